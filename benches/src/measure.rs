//! Runs a command, and measures its time and memory.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::time::Instant;

use crate::suite::FOLDER;

#[derive(Clone, Copy)]
pub(crate) struct Measurement {
    pub(crate) seconds: f64,
    /// The peak resident size of the largest process, in millions of bytes.
    pub(crate) megabytes: f64,
}

impl Measurement {
    pub(crate) fn median(runs: &[Measurement]) -> Measurement {
        let median = |part: fn(&Measurement) -> f64| {
            let mut values: Vec<f64> = runs.iter().map(part).collect();
            values.sort_by(f64::total_cmp);
            values[values.len() / 2]
        };
        Measurement {
            seconds: median(|run| run.seconds),
            megabytes: median(|run| run.megabytes),
        }
    }
}

/// Runs commands with occrun on the path, and `$OUT` as a folder for what they build.
pub(crate) struct Shell {
    variables: Vec<(OsString, OsString)>,
    out: tempfile::TempDir,
}

impl Shell {
    pub(crate) fn new(
        occrun: Option<&Path>,
        variables: &BTreeMap<String, String>,
    ) -> Result<Shell, String> {
        let own = std::env::current_exe().map_err(|error| error.to_string())?;
        let own = own.parent().ok_or("this binary is in no folder")?;
        let out =
            tempfile::tempdir_in(own).map_err(|error| format!("{}: {error}", own.display()))?;
        let inherited = std::env::var_os("PATH").unwrap_or_default();
        let occrun = occrun.map_or(own.join("occrun"), PathBuf::from);
        let link = out.path().join("occrun");
        (occrun.canonicalize())
            .and_then(|binary| std::os::unix::fs::symlink(binary, &link))
            .map_err(|error| format!("{}: {error}", occrun.display()))?;
        let folders = [out.path().into(), own.into()].into_iter();
        let folders = folders.chain(std::env::split_paths(&inherited));
        let path = std::env::join_paths(folders).map_err(|error| error.to_string())?;
        let mut all = vec![
            ("PATH".into(), path),
            ("OUT".into(), out.path().into()),
            ("OCCRUN".into(), link.into()),
        ];
        all.extend(
            variables
                .iter()
                .map(|(name, value)| (name.into(), value.into())),
        );
        Ok(Shell {
            variables: all,
            out,
        })
    }

    /// Gives the cost of a command that must print `expected`.
    pub(crate) fn check(&self, command: &str, expected: &str) -> Result<Measurement, String> {
        match self.run(command)? {
            (output, measurement) if output == expected => Ok(measurement),
            (output, _) => Err(format!("`{command}` printed {output:?}, not {expected:?}")),
        }
    }

    /// Gives the command's output and cost. If it writes `seconds N` on standard error, as the MPI
    /// peers and the rig do to leave out their start-up, that is taken as its time.
    pub(crate) fn run(&self, command: &str) -> Result<(String, Measurement), String> {
        let failed = |error: std::io::Error| format!("`{command}`: {error}");
        let (stdout, stderr) = (
            self.out.path().join("stdout"),
            self.out.path().join("stderr"),
        );
        let mut shell = Command::new("sh");
        shell
            .args(["-c", command])
            .envs(self.variables.iter().cloned())
            .current_dir(FOLDER)
            .stdin(Stdio::null());
        shell.stdout(File::create(&stdout).map_err(failed)?);
        shell.stderr(File::create(&stderr).map_err(failed)?);

        let start = Instant::now();
        let (status, kibibytes) = reap(shell.spawn().map_err(failed)?.id()).map_err(failed)?;
        let elapsed = start.elapsed().as_secs_f64();

        let errors = std::fs::read_to_string(stderr).map_err(failed)?;
        if status != 0 {
            return Err(format!("`{command}` failed:\n{errors}"));
        }
        let reported = errors
            .lines()
            .find_map(|line| line.strip_prefix("seconds ")?.parse().ok());
        let measurement = Measurement {
            seconds: reported.unwrap_or(elapsed),
            megabytes: kibibytes as f64 * 1024.0 / 1e6,
        };
        Ok((
            std::fs::read_to_string(stdout).map_err(failed)?,
            measurement,
        ))
    }
}

/// Waits for a child. Gives its status, and the peak resident size of it or of any descendant.
fn reap(child: u32) -> std::io::Result<(i32, libc::c_long)> {
    let mut status = 0;
    // SAFETY: `rusage` is plain integers, and both pointers are to live values.
    let (reaped, usage) = unsafe {
        let mut usage: libc::rusage = std::mem::zeroed();
        (
            libc::wait4(child as libc::pid_t, &mut status, 0, &mut usage),
            usage,
        )
    };
    if reaped < 0 {
        Err(std::io::Error::last_os_error())
    } else {
        Ok((status, usage.ru_maxrss))
    }
}
