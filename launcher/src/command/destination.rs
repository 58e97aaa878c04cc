//! The files that a run's results are written to.

use std::fs::{File, OpenOptions};
use std::io::{self, BufWriter, Write};
use std::path::{Path, PathBuf};

use super::exit::Failure;

/// A file with one of these after `--trace` means that its own name was forgotten, as in
/// `--trace prog.occ`. It must not be overwritten.
const SOURCE_EXTENSIONS: [&str; 4] = ["occ", "inc", "ocb", "toml"];

pub(super) struct Destination {
    flag: &'static str,
    path: PathBuf,
}

impl Destination {
    /// Makes sure that each flag's file can be written. It changes none of them.
    pub(super) fn check<const N: usize>(
        files: [(&'static str, &Option<PathBuf>); N],
        program: &Path,
    ) -> Result<[Option<Self>; N], Failure> {
        let files = files.map(|(flag, path)| path.clone().map(|path| Self { flag, path }));
        let mut taken = vec![("the program", identity(program))];
        for file in files.iter().flatten() {
            let (flag, name, identity) = (file.flag, file.path.display(), identity(&file.path));
            let is_special = identity
                .metadata()
                .is_ok_and(|m| !m.is_file() && !m.is_dir());
            if is_special {
                continue;
            }
            if let Some((user, _)) = taken.iter().find(|(_, other)| *other == identity) {
                return Err(Failure::usage(format!(
                    "{flag} and {user} are both {name}; name another file"
                )));
            }
            let extension = file.path.extension().unwrap_or_default();
            let is_source = |known: &&str| extension.eq_ignore_ascii_case(known);
            if SOURCE_EXTENSIONS.iter().any(is_source) {
                return Err(Failure::usage(format!(
                    "{flag} takes the file to write, and {name} looks like one to keep"
                )));
            }
            probe(&file.path).map_err(|error| file.error(&error))?;
            taken.push((flag, identity));
        }
        Ok(files)
    }

    /// Gives the error, if there is one.
    pub(super) fn write(
        &self,
        contents: impl FnOnce(&mut dyn Write) -> io::Result<()>,
    ) -> Option<Failure> {
        let written = File::create(&self.path).and_then(|file| {
            let mut out = BufWriter::with_capacity(256 << 10, file);
            contents(&mut out).and_then(|()| out.flush())
        });
        written.err().map(|error| self.error(&error))
    }

    fn error(&self, error: &io::Error) -> Failure {
        let (flag, name) = (self.flag, self.path.display());
        Failure::unwritten(error, format!("cannot write {name} for {flag}"))
    }
}

fn identity(path: &Path) -> PathBuf {
    let resolved = path.canonicalize().or_else(|_| std::path::absolute(path));
    resolved.unwrap_or_else(|_| path.into())
}

fn probe(path: &Path) -> io::Result<()> {
    match File::create_new(path) {
        Ok(_) => std::fs::remove_file(path),
        Err(error) if error.kind() == io::ErrorKind::AlreadyExists => {
            OpenOptions::new().append(true).create(true).open(path)?;
            Ok(())
        }
        Err(error) => Err(error),
    }
}
