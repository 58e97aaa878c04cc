//! Exit statuses, and the messages that go with them.

use std::io::{self, Write};
use std::time::Duration;

use occrun_compiler::MessageFormat;

use super::limits;
use super::status_line::make_way;
use crate::Error;

/// The exit statuses that scripts may rely on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Exit {
    Success,
    RunTime,
    Usage,
    Compile,
    Deadlock,
    Node,
    /// `occrun verify` has found nothing wrong, but has not tried everything.
    NotProven,
    Timeout,
    Interrupted,
    OutputClosed,
    Terminated,
    /// What the program gave to `so.exit`.
    Program(u8),
}

impl Exit {
    pub(super) fn code(self) -> i32 {
        match self {
            Self::Success => 0,
            Self::RunTime => 1,
            Self::Usage => 2,
            Self::Compile => 3,
            Self::Deadlock => 4,
            Self::Node => 5,
            Self::NotProven => 6,
            Self::Timeout => 124,
            Self::Interrupted => 130,
            Self::OutputClosed => 141,
            Self::Terminated => 143,
            Self::Program(status) => status.into(),
        }
    }
}

/// How long a cancelled run waits for a standard error that nobody reads.
const REPORT_LIMIT: Duration = Duration::from_secs(2);

/// Why a command failed.
#[derive(Debug)]
pub(super) struct Failure {
    pub(super) exit: Exit,
    /// All that is to be written to standard error.
    pub(super) text: String,
}

impl Failure {
    /// An error whose text is ready to print.
    pub(super) fn rendered(exit: Exit, text: impl Into<String>) -> Self {
        let text = text.into();
        Self { exit, text }
    }

    pub(super) fn new(exit: Exit, message: impl std::fmt::Display) -> Self {
        Self::rendered(exit, format!("error: {message}\n"))
    }

    /// A bad command line or configuration.
    pub(super) fn usage(message: impl std::fmt::Display) -> Self {
        Self::new(Exit::Usage, message)
    }

    /// A node or link failed.
    pub(super) fn node(message: impl std::fmt::Display) -> Self {
        Self::new(Exit::Node, message)
    }

    /// Standard output failed. A closed pipe is no news, as with any other command.
    pub(super) fn output(error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::rendered(Exit::OutputClosed, ""),
            _ => Self::new(Exit::RunTime, format!("cannot write the output: {error}")),
        }
    }

    /// A file could not be written. That is the command line's fault only if the path is.
    pub(super) fn unwritten(error: &io::Error, what: impl std::fmt::Display) -> Self {
        use io::ErrorKind::*;
        let exit = match error.kind() {
            NotFound | PermissionDenied | AlreadyExists | NotADirectory | IsADirectory
            | ReadOnlyFilesystem | InvalidFilename | InvalidInput => Exit::Usage,
            _ => Exit::RunTime,
        };
        Self::new(exit, format!("{what}: {error}"))
    }

    /// Prints the error.
    pub(super) fn report(self) -> Exit {
        let exit = self.exit;
        if matches!(exit, Exit::Timeout | Exit::Interrupted | Exit::Terminated) {
            std::thread::spawn(move || {
                std::thread::sleep(REPORT_LIMIT);
                std::process::exit(exit.code());
            });
        }
        say(&self.text);
        if let Some(note) = limits::behind(&self.text) {
            say(&note);
        }
        exit
    }
}

/// Writes to standard error. If that fails there is nowhere left to complain.
pub(super) fn say(text: &str) {
    let _way = make_way(rustix::stdio::stderr(), text.as_bytes());
    let _ = io::stderr().write_all(text.as_bytes());
}

/// Writes a command's result to standard output.
pub(super) fn print(text: impl AsRef<[u8]>) -> Result<(), Failure> {
    let mut output = io::stdout();
    let written = output
        .write_all(text.as_ref())
        .and_then(|()| output.flush());
    written.map_err(|error| Failure::output(&error))
}

impl Failure {
    /// The library's error in the command's terms, which are flags.
    pub(super) fn explain(error: Error, format: MessageFormat) -> Self {
        match error {
            Error::Compile(diagnostics) => {
                let text: String = diagnostics.iter().map(|d| d.render(format)).collect();
                Self::rendered(Exit::Compile, text)
            }
            Error::Load { .. } => Self::new(Exit::Compile, error),
            Error::Unreachable { .. } | Error::System(_) => Self::node(error),
            Error::Read { .. } | Error::Config(_) | Error::NoNodeBinary { .. } => {
                Self::usage(error)
            }
            Error::NoAllocation => Self::usage(
                "--slurm needs an allocation, and SLURM_JOB_CPUS_PER_NODE is not set; \
                 run it under sbatch or salloc",
            ),
            Error::AlreadyCompiled { path, setting } => {
                let flag = match setting {
                    "define" => "-D".into(),
                    "optimise" => "--no-optimise".into(),
                    _ => format!("--{}", setting.replace('_', "-")),
                };
                let path = path.display();
                Self::usage(format!(
                    "{path} is already compiled: give {flag} to `occrun build`"
                ))
            }
            Error::Folder { path, cause } => {
                Self::usage(format!("--allow-dir {}: {cause}", path.display()))
            }
        }
    }
}

/// For an error that has no diagnostics, so that their format does not matter.
impl From<Error> for Failure {
    fn from(error: Error) -> Self {
        Self::explain(error, MessageFormat::Plain)
    }
}
