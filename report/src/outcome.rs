//! What the user is told of how a job ended.

use std::cell::OnceCell;

use occrun_compiler::MessageFormat;
use occrun_proto::bytecode::{Failure, Program};
use occrun_proto::job::{LostPeer, NodeId, Snapshot};

use crate::deadlock::{deadlock_report, live_report};
use crate::explain::Explainer;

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

/// Puts what a job's nodes report into words.
pub struct Reporter<'a> {
    program: &'a Program,
    names: Vec<String>,
    format: MessageFormat,
    /// Made at the first error, because it copies the source.
    explainer: OnceCell<Explainer>,
}

impl<'a> Reporter<'a> {
    /// `names` are those of the nodes, in the order of their ids.
    pub fn new(program: &'a Program, names: Vec<String>, format: MessageFormat) -> Self {
        Self {
            program,
            names,
            format,
            explainer: OnceCell::new(),
        }
    }

    /// The whole report of a run-time error. Under `--error-mode stop` it is a warning.
    pub fn failure(&self, node: NodeId, failure: &Failure) -> String {
        let explainer = self.explainer.get_or_init(|| Explainer::new(self.program));
        explainer.failure(failure, Some(self.name(node)), self.format)
    }

    /// The whole report of a deadlock.
    pub fn deadlock(&self, snapshots: &[Snapshot]) -> String {
        deadlock_report(self.program, &self.names, snapshots)
    }

    /// What each process of a running job is doing.
    pub fn view(&self, snapshots: &[Snapshot]) -> String {
        live_report(self.program, &self.names, snapshots)
    }

    /// The message for a failed node, without `error:` or a newline.
    pub fn node_failed(&self, node: NodeId, reason: &str) -> String {
        format!("node `{}` failed: {reason}", self.name(node))
    }

    /// The message for a failed link, without `error:` or a final newline.
    pub fn lost_peer(&self, node: NodeId, lost: &LostPeer) -> String {
        let (node, peer) = (self.name(node), self.name(NodeId(lost.peer)));
        let verb = if lost.was_connected {
            "lost its link to"
        } else {
            "cannot reach"
        };
        let addresses = lost.addresses.join(", ");
        let mut text = format!(
            "node `{node}` {verb} node `{peer}` at {addresses}: {}",
            lost.cause
        );
        if !lost.links.is_empty() {
            text += &format!("\n  channels between them: {}", lost.links.join(", "));
        }
        text
    }

    fn name(&self, node: NodeId) -> &str {
        self.names
            .get(node.index())
            .map_or("unknown", String::as_str)
    }
}
