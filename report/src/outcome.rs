//! How a job ended.

/// The ways of ending that a report tells apart.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Ending {
    /// The program terminated, or exited with status 0.
    Terminated,
    /// No process could go on.
    Deadlock,
    /// The program has errors.
    NotCompiled,
    /// A node or a link failed.
    NodeFailed,
    /// The time limit passed.
    TimedOut,
    /// A signal came, or the output was closed.
    Interrupted,
    /// Anything else, such as a run-time error.
    Failed,
}

impl Ending {
    pub(crate) fn label(self) -> &'static str {
        match self {
            Self::Terminated => "terminated",
            Self::Deadlock => "deadlock",
            Self::NotCompiled => "does not compile",
            Self::NodeFailed => "node failed",
            Self::TimedOut => "timed out",
            Self::Interrupted => "interrupted",
            Self::Failed => "failed",
        }
    }
}
