//! Exit statuses, and the errors that lead to them.

use std::io::{self, Write};
use std::time::Duration;

/// The exit statuses that scripts may rely on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Exit {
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
    pub(crate) fn code(self) -> i32 {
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
const LAST_WORDS: Duration = Duration::from_secs(2);

/// Why a command failed.
#[derive(Debug)]
pub(crate) struct Error {
    pub(crate) exit: Exit,
    /// All that is to be written to standard error.
    pub(crate) text: String,
}

impl Error {
    /// An error whose text is ready to print.
    pub(crate) fn rendered(exit: Exit, text: impl Into<String>) -> Self {
        let text = text.into();
        Self { exit, text }
    }

    pub(crate) fn new(exit: Exit, message: impl std::fmt::Display) -> Self {
        Self::rendered(exit, format!("error: {message}\n"))
    }

    /// A bad command line or configuration.
    pub(crate) fn usage(message: impl std::fmt::Display) -> Self {
        Self::new(Exit::Usage, message)
    }

    /// A node or link failed.
    pub(crate) fn node(message: impl std::fmt::Display) -> Self {
        Self::new(Exit::Node, message)
    }

    /// Standard output failed. A closed pipe is no news, as with any other command.
    pub(crate) fn output(error: &io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::BrokenPipe => Self::rendered(Exit::OutputClosed, ""),
            _ => Self::new(Exit::RunTime, format!("cannot write the output: {error}")),
        }
    }

    /// Prints the error.
    pub(crate) fn report(self) -> Exit {
        let exit = self.exit;
        if matches!(exit, Exit::Timeout | Exit::Interrupted | Exit::Terminated) {
            std::thread::spawn(move || {
                std::thread::sleep(LAST_WORDS);
                std::process::exit(exit.code());
            });
        }
        say(&self.text);
        exit
    }
}

/// Writes to standard error. If that fails there is nowhere left to complain.
pub(crate) fn say(text: &str) {
    let _way = crate::observe::make_way(rustix::stdio::stderr(), text.as_bytes());
    let _ = io::stderr().write_all(text.as_bytes());
}
