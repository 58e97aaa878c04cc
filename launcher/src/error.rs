//! Why a program cannot be read or compiled, or a job cannot start.

use std::path::{Path, PathBuf};
use std::{fmt, io};

use crate::diagnostic::Diagnostic;

/// What went wrong before a job reached its nodes. All that happens later is an
/// [`Outcome`](crate::Outcome).
#[derive(Debug, thiserror::Error)]
#[non_exhaustive]
pub enum Error {
    /// A program or a hosts file cannot be read.
    #[error("cannot read {}: {cause}", path.display())]
    #[non_exhaustive]
    Read {
        /// The file.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// A setting of the cluster is wrong or missing.
    #[error(transparent)]
    Config(#[from] ConfigError),
    /// A Slurm cluster was asked for outside an allocation.
    #[error("there is no Slurm allocation: SLURM_JOB_CPUS_PER_NODE is not set")]
    NoAllocation,
    /// A node needs a process of its own, and the cluster names no binary to start that from.
    #[error("node `{node}` needs a process of its own: name the occrun command with `node_binary`")]
    #[non_exhaustive]
    NoNodeBinary {
        /// The node's name.
        node: String,
    },
    /// The program does not compile. These are its errors and warnings, in the order found.
    #[error("{}", paragraphs(.0))]
    Compile(Vec<Diagnostic>),
    /// A compiled program is damaged, or from a later release.
    #[error("cannot load {}: {cause}", path.display())]
    #[non_exhaustive]
    Load {
        /// The file.
        path: PathBuf,
        /// What is wrong with it.
        cause: String,
    },
    /// A compiled program was given a setting that only the compiler can apply.
    #[error("{} is already compiled, so `{setting}` cannot apply", path.display())]
    #[non_exhaustive]
    AlreadyCompiled {
        /// The file.
        path: PathBuf,
        /// The method of [`Source`](crate::Source) that was called.
        setting: &'static str,
    },
    /// A folder that the program was to be allowed cannot be opened.
    #[error("cannot open the folder {}: {cause}", path.display())]
    #[non_exhaustive]
    Folder {
        /// The folder.
        path: PathBuf,
        /// What the system said.
        cause: io::Error,
    },
    /// A node could not be started or contacted, or it refused the job.
    #[error("node `{node}`: {cause}")]
    #[non_exhaustive]
    Unreachable {
        /// The node's name.
        node: String,
        /// Why.
        cause: String,
    },
    /// The system refused a thread or a file descriptor.
    #[error("cannot start: {0}")]
    System(io::Error),
}

impl Error {
    /// A bad setting that has no line in a file.
    pub(crate) fn config(message: impl fmt::Display) -> Self {
        Self::Config(ConfigError {
            message: message.to_string(),
            line: None,
        })
    }

    pub(crate) fn read(path: &Path, cause: io::Error) -> Self {
        let path = path.into();
        Self::Read { path, cause }
    }
}

fn paragraphs(diagnostics: &[Diagnostic]) -> String {
    let each: Vec<_> = diagnostics.iter().map(Diagnostic::to_string).collect();
    each.join("\n\n")
}

/// A bad setting. If it is in a hosts file, it displays with its line.
#[derive(Clone, Debug)]
pub struct ConfigError {
    pub(crate) message: String,
    pub(crate) line: Option<Box<BadLine>>,
}

/// The line of a hosts file that a [`ConfigError`] points at.
#[derive(Clone, Debug)]
pub(crate) struct BadLine {
    pub(crate) path: PathBuf,
    pub(crate) number: usize,
    pub(crate) text: String,
    pub(crate) help: Option<String>,
}

impl ConfigError {
    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.message
    }

    /// The file and the line, counted from 1, if the setting is in a file.
    pub fn position(&self) -> Option<(&Path, usize)> {
        self.line.as_ref().map(|line| (&*line.path, line.number))
    }
}

impl fmt::Display for ConfigError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.message)?;
        let Some(line) = &self.line else {
            return Ok(());
        };
        let (path, number, text) = (line.path.display(), line.number, &line.text);
        let margin = " ".repeat(number.to_string().len());
        write!(
            f,
            "\n{margin}--> {path}:{number}\n{margin} |\n{number} | {text}"
        )?;
        match &line.help {
            Some(help) => write!(f, "\n{margin} = help: {help}"),
            None => Ok(()),
        }
    }
}

impl std::error::Error for ConfigError {}
