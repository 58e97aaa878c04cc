//! Running the binary, with a bound on how long it may take.
//!
//! ```ignore
//! let folder = Folder::new();
//! let program = folder.write("hello.occ", "screen ! 'h'");
//! assert_eq!(occrun(["--nodes", "2"]).arg(program).run().success(), "h");
//! occrun([repository("tests/programs/deadlock.occ")]).run().fails(4, &["deadlock"]);
//! ```

use std::ffi::OsStr;
use std::io::{Read, Write};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, Stdio};
use std::sync::{Arc, Mutex};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};

/// Generous, because the machine may be loaded. It only turns a hang into a failure.
const TIME_LIMIT: Duration = Duration::from_secs(120);

pub(crate) const BINARY: &str = env!("CARGO_BIN_EXE_occrun");

/// A path from the root of the repository.
pub(crate) fn repository(path: impl AsRef<Path>) -> PathBuf {
    let mut folders = Path::new(env!("CARGO_MANIFEST_DIR")).ancestors();
    let root = folders.find(|folder| folder.join("LICENSE").exists());
    root.unwrap().join(path)
}

/// Polls until `condition` gives something.
#[track_caller]
pub(crate) fn eventually<T>(what: &str, mut condition: impl FnMut() -> Option<T>) -> T {
    let start = Instant::now();
    loop {
        if let Some(value) = condition() {
            return value;
        }
        assert!(start.elapsed() < TIME_LIMIT, "gave up waiting for {what}");
        std::thread::sleep(
            Duration::from_millis(2) + start.elapsed().min(Duration::from_secs(1)) / 50,
        );
    }
}

/// A temporary folder.
pub(crate) struct Folder(tempfile::TempDir);

impl Folder {
    pub(crate) fn new() -> Self {
        Self(tempfile::tempdir().unwrap())
    }

    pub(crate) fn path(&self) -> &Path {
        self.0.path()
    }

    /// Writes a file, and gives its path.
    pub(crate) fn write(&self, name: &str, contents: impl AsRef<[u8]>) -> PathBuf {
        let path = self.path().join(name);
        std::fs::create_dir_all(path.parent().unwrap()).unwrap();
        std::fs::write(&path, contents).unwrap();
        path
    }
}

/// A command that has yet to be run.
pub(crate) struct Occrun {
    pub(crate) command: Command,
    input: Option<Vec<u8>>,
}

/// `occrun` with these arguments, empty input, and none of the caller's `OCCRUN_*` settings.
pub(crate) fn occrun(arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Occrun {
    program(BINARY, arguments)
}

/// Any other program, in the same way.
pub(crate) fn program(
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
    Occrun {
        command,
        input: None,
    }
}

impl Occrun {
    pub(crate) fn arg(mut self, argument: impl AsRef<OsStr>) -> Self {
        self.command.arg(argument);
        self
    }

    pub(crate) fn args(mut self, arguments: impl IntoIterator<Item = impl AsRef<OsStr>>) -> Self {
        self.command.args(arguments);
        self
    }

    pub(crate) fn env(mut self, name: &str, value: impl AsRef<OsStr>) -> Self {
        self.command.env(name, value);
        self
    }

    pub(crate) fn current_dir(mut self, folder: impl AsRef<Path>) -> Self {
        self.command.current_dir(folder);
        self
    }

    pub(crate) fn input(mut self, bytes: impl Into<Vec<u8>>) -> Self {
        self.command.stdin(Stdio::piped());
        self.input = Some(bytes.into());
        self
    }

    /// Keeps the input open until [`Running::end_input`].
    pub(crate) fn open_input(mut self) -> Self {
        self.command.stdin(Stdio::piped());
        self
    }

    #[track_caller]
    pub(crate) fn run(self) -> Finished {
        self.start().finish()
    }

    pub(crate) fn start(mut self) -> Running {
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
pub(crate) struct Running {
    pub(crate) child: Child,
    pub(crate) stdout: Capture,
    pub(crate) stderr: Capture,
    description: String,
}

impl Running {
    pub(crate) fn end_input(&mut self) {
        self.child.stdin = None;
    }

    pub(crate) fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    #[track_caller]
    pub(crate) fn finish(mut self) -> Finished {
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
pub(crate) struct Capture {
    bytes: Arc<Mutex<Vec<u8>>>,
    reader: JoinHandle<Option<()>>,
}

impl Capture {
    pub(crate) fn new(pipe: Option<impl Read + Send + 'static>) -> Self {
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

    pub(crate) fn text(&self) -> String {
        String::from_utf8_lossy(&self.bytes.lock().unwrap()).into()
    }

    /// Waits for a whole line that holds `words`, and gives the rest of it.
    #[track_caller]
    pub(crate) fn wait_for(&self, words: &str) -> String {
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
pub(crate) struct Finished {
    /// `None` if a signal ended it.
    pub(crate) code: Option<i32>,
    pub(crate) stdout: String,
    /// Standard output exactly.
    pub(crate) bytes: Vec<u8>,
    pub(crate) stderr: String,
    description: String,
}

impl Finished {
    /// Asserts an exit status of 0, and gives the output.
    #[track_caller]
    pub(crate) fn success(self) -> String {
        self.fails(0, &[]).stdout
    }

    /// Asserts the exit status, and that standard error holds each of `words`.
    #[track_caller]
    pub(crate) fn fails(self, code: i32, words: &[&str]) -> Self {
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
