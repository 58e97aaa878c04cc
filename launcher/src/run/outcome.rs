//! What the user is told of a job, and the exit status that goes with it.

use std::cell::OnceCell;

use occrun_compiler::{Explainer, MessageFormat};
use occrun_node_daemon::coordinator::Outcome;
use occrun_proto::bytecode::{Failure, Program};
use occrun_proto::job::{LostPeer, NodeId, Snapshot};

use crate::deadlock::{deadlock_report, live_report};
use crate::exit::{Error, Exit};

pub(super) struct Reporter<'a> {
    program: &'a Program,
    names: Vec<String>,
    format: MessageFormat,
    explainer: OnceCell<Explainer>,
    /// Whether any process has stopped on an error, under `--error-mode stop`.
    any_stopped: bool,
}

impl<'a> Reporter<'a> {
    pub(super) fn new(program: &'a Program, names: Vec<String>, format: MessageFormat) -> Self {
        Self {
            program,
            names,
            format,
            explainer: OnceCell::new(),
            any_stopped: false,
        }
    }

    /// The report of a process that stopped on an error while the others go on.
    pub(super) fn stopped(&mut self, node: NodeId, failure: &Failure) -> String {
        self.any_stopped = true;
        self.failure(node, failure)
    }

    /// What a live job is doing.
    pub(super) fn view(&self, snapshots: &[Snapshot]) -> String {
        live_report(self.program, &self.names, snapshots)
    }

    /// How the run ends. What the program did wrong is told even if it was also cancelled.
    pub(super) fn conclude(
        &self,
        outcome: &Outcome,
        cancelled: Option<Error>,
        last_view: &str,
    ) -> Result<(), Error> {
        match (self.error(outcome), cancelled) {
            (None, None) => Ok(()),
            (Some(error), None) => Err(error),
            (Some(error), Some(cancelled)) if cancelled.exit == Exit::OutputClosed => Err(error),
            (error, Some(cancelled)) => {
                let before = error.map(|error| error.text).unwrap_or_default();
                Err(Error::rendered(
                    cancelled.exit,
                    before + &cancelled.text + last_view,
                ))
            }
        }
    }

    fn error(&self, outcome: &Outcome) -> Option<Error> {
        Some(match outcome {
            Outcome::Terminated | Outcome::Cancelled => return None,
            Outcome::Failed(node, failure) => {
                Error::rendered(Exit::RunTime, self.failure(*node, failure))
            }
            Outcome::Deadlock(snapshots) => {
                // A stopped process holds up all that depend on it, but its error is the cause.
                let exit = if self.any_stopped {
                    Exit::RunTime
                } else {
                    Exit::Deadlock
                };
                Error::rendered(exit, deadlock_report(self.program, &self.names, snapshots))
            }
            Outcome::NodeFailed(node, reason) => {
                Error::node(format!("node `{}` failed: {reason}", self.name(*node)))
            }
            Outcome::LinkFailed(node, lost) => Error::node(self.lost_peer(*node, lost)),
        })
    }

    fn failure(&self, node: NodeId, failure: &Failure) -> String {
        let explainer = self.explainer.get_or_init(|| Explainer::new(self.program));
        explainer.failure(failure, Some(self.name(node)), self.format)
    }

    fn lost_peer(&self, node: NodeId, lost: &LostPeer) -> String {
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
