//! Running a command, with a bound on how long it may take.

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;

use rustix::process::{Pid, Signal, kill_process};

use crate::{binary, eventually, signals};

/// A command that has yet to be run.
pub struct Occrun {
    /// For what the methods here do not set.
    pub command: Command,
    input: Option<Vec<u8>>,
}

/// `occrun` with these arguments, empty input, and none of the caller's `OCCRUN_*` settings or
/// ignored or blocked signals.
pub fn occrun(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Occrun {
    program(binary(), arguments)
}

/// Any other program, in the same way.
pub fn program(
    name: impl AsRef<OsStr>,
    arguments: impl IntoIterator<Item = impl AsRef<OsStr>>,
) -> Occrun {
    let mut command = Command::new(name);
    command.args(arguments);
    command
        .stdin(Stdio::null())
        .stdout(Stdio::piped())
        .stderr(Stdio::piped());
    for (name, _) in std::env::vars_os() {
        if name.as_encoded_bytes().starts_with(b"OCCRUN_") {
            command.env_remove(name);
        }
    }
    // SAFETY: the closure makes only calls that are allowed between `fork` and `exec`.
    unsafe { command.pre_exec(signals::reset()) };
    Occrun {
        command,
        input: None,
    }
}

impl Occrun {
    /// Adds an argument.
    pub fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.command.arg(argument);
        self
    }

    /// Adds arguments.
    pub fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(arguments);
        self
    }

    /// Sets an environment variable.
    pub fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    /// Sets the folder that it runs in.
    pub fn current_dir(mut self, folder: impl AsRef<Path>) -> Self {
        self.command.current_dir(folder);
        self
    }

    /// Gives it these bytes as its whole input.
    pub fn input(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.command.stdin(Stdio::piped());
        self.input = Some(bytes.into());
        self
    }

    /// Keeps the input open until [`Running::end_input`].
    pub fn open_input(mut self) -> Self {
        self.command.stdin(Stdio::piped());
        self
    }

    /// Runs it to its end.
    #[track_caller]
    pub fn run(self) -> Finished {
        self.start().finish()
    }

    /// Starts it, and collects its output.
    pub fn start(mut self) -> Running {
        let mut child = self.command.spawn().unwrap();
        if let Some(input) = self.input {
            let mut pipe = child.stdin.take().unwrap();
            std::thread::spawn(move || pipe.write_all(&input));
        }
        Running {
            stdout: Capture::new(child.stdout.take()),
            stderr: Capture::new(child.stderr.take()),
            description: format!("{:?}", self.command.get_args().collect::<Vec<_>>()),
            child,
        }
    }
}

/// A process, which is killed if the test ends before it does.
pub struct Running {
    /// The process itself.
    pub child: Child,
    /// Its standard output so far.
    pub stdout: Capture,
    /// Its standard error so far.
    pub stderr: Capture,
    description: String,
}

impl Running {
    /// Closes its standard input.
    pub fn end_input(&mut self) {
        self.child.stdin = None;
    }

    /// Sends it a signal.
    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    /// Waits for it to end, and for its output to close.
    #[track_caller]
    pub fn finish(mut self) -> Finished {
        let status = eventually(&self.description, || self.child.try_wait().unwrap());
        let bytes = self.stdout.finish();
        Finished {
            code: status.code(),
            stdout: String::from_utf8_lossy(&bytes).into(),
            bytes,
            stderr: String::from_utf8_lossy(&self.stderr.finish()).into(),
            description: self.description.clone(),
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        let _ = self.child.kill().and_then(|()| self.child.wait());
        if std::thread::panicking() && !self.stderr.text().is_empty() {
            eprintln!("{} said:\n{}", self.description, self.stderr.text());
        }
    }
}

/// What has come down a pipe so far.
pub struct Capture {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<Option<()>>,
}

impl Capture {
    /// Starts to read a pipe, on a thread of its own.
    pub fn new(pipe: Option<impl Read + Send + 'static>) -> Self {
        let bytes = Arc::<Mutex<Vec<u8>>>::default();
        let sink = bytes.clone();
        let reader = std::thread::spawn(move || {
            let (mut pipe, mut buffer) = (pipe?, [0; 16 << 10]);
            while let count @ 1.. = pipe.read(&mut buffer).ok()? {
                sink.lock().unwrap().extend(&buffer[..count]);
            }
            None
        });
        Self { bytes, reader }
    }

    /// All that has come, as text.
    pub fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes.lock().unwrap()).into()
    }

    /// Waits for a whole line that holds `words`, and gives the rest of it.
    #[track_caller]
    pub fn wait_for(&self, words: &str) -> String {
        eventually(words, || {
            let (ended, text) = (self.reader.is_finished(), self.text());
            let rest = text
                .split_once(words)
                .and_then(|(_, rest)| rest.split_once('\n'));
            assert!(rest.is_some() || !ended, "`{words}` never came in:\n{text}");
            rest.map(|(line, _)| line.to_owned())
        })
    }

    /// The pipe stays open for as long as any process that inherited it is left.
    #[track_caller]
    fn finish(&self) -> Vec<u8> {
        eventually("a pipe to close", || {
            self.reader.is_finished().then_some(())
        });
        std::mem::take(&mut self.bytes.lock().unwrap())
    }
}

/// A process that has ended.
pub struct Finished {
    /// `None` if a signal ended it.
    pub code: Option<i32>,
    /// Standard output as text.
    pub stdout: String,
    /// Standard output exactly.
    pub bytes: Vec<u8>,
    /// Standard error as text.
    pub stderr: String,
    description: String,
}

impl Finished {
    /// Asserts an exit status of 0, and gives the output.
    #[track_caller]
    pub fn success(self) -> String {
        self.fails(0, &[]).stdout
    }

    /// Asserts the exit status, and that standard error holds each of `words`.
    #[track_caller]
    pub fn fails(self, code: i32, words: &[&str]) -> Self {
        let (description, stderr) = (&self.description, &self.stderr);
        assert_eq!(self.code, Some(code), "{description} said:\n{stderr}");
        for word in words {
            assert!(
                stderr.contains(word),
                "{description} did not say `{word}`:\n{stderr}"
            );
        }
        self
    }
}

#[cfg(test)]
mod tests {
    use super::program;

    #[test]
    fn a_child_has_no_signal_ignored_or_blocked() {
        let signals = [libc::SIGHUP, libc::SIGINT, libc::SIGTSTP, libc::SIGRTMAX()];
        // SAFETY: no handler is installed, and a set of zeros is an empty one.
        unsafe {
            let mut set = std::mem::zeroed();
            for signal in signals {
                libc::signal(signal, libc::SIG_IGN);
                libc::sigaddset(&mut set, signal);
            }
            libc::pthread_sigmask(libc::SIG_BLOCK, &set, std::ptr::null_mut());
        }
        let status = program("cat", ["/proc/self/status"]).run().success();
        for field in ["SigIgn:", "SigBlk:"] {
            let mask = status.lines().find_map(|line| line.strip_prefix(field));
            let mask = u64::from_str_radix(mask.unwrap().trim(), 16).unwrap();
            for signal in signals {
                assert_eq!(mask >> (signal - 1) & 1, 0, "{field} {signal}");
            }
        }
    }
}
