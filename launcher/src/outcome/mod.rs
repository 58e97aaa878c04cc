//! How a job ended, and what its processes were doing.

mod fault;
mod snapshot;

use std::sync::{Arc, OnceLock};
use std::time::Duration;
use std::{fmt, io};

use occrun_proto::bytecode::SiteId;
use occrun_proto::job::{LostPeer, NodeId};
use occrun_report::explain::Explainer;

pub use fault::Fault;
pub use snapshot::{Activity, Process, Snapshot};

use crate::diagnostic::Location;
use crate::program::Program;

/// How a job ended.
#[derive(Debug)]
#[non_exhaustive]
#[must_use = "the program may have failed"]
pub enum Outcome {
    /// The program terminated.
    Terminated,
    /// The program called `so.exit` with this status.
    Exited(u8),
    /// A process met a run-time error or `STOP`.
    Failed(Fault),
    /// No process could go on.
    #[non_exhaustive]
    Deadlock {
        /// What each was waiting for.
        snapshot: Snapshot,
        /// Whether a process had stopped on a run-time error, which is then the likely cause.
        follows_fault: bool,
    },
    /// The caller cancelled the job.
    Cancelled,
    /// The job reached its time limit.
    #[non_exhaustive]
    TimedOut {
        /// The limit.
        limit: Duration,
        /// What the processes were doing, if the program was running and its nodes answered.
        snapshot: Option<Snapshot>,
    },
    /// A node was lost, or could not go on.
    #[non_exhaustive]
    NodeFailed {
        /// The node's name.
        node: String,
        /// Why.
        cause: String,
    },
    /// Two nodes could not reach each other.
    LinkFailed(LinkFailure),
    /// This process was suspended for so long that the nodes gave the job up.
    Suspended(Duration),
    /// The program's output could not be written.
    OutputFailed(io::Error),
}

impl Outcome {
    /// Whether the program terminated, or exited with status 0.
    pub fn is_success(&self) -> bool {
        matches!(self, Self::Terminated | Self::Exited(0))
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Terminated => f.write_str("the program terminated"),
            Self::Exited(status) => write!(f, "the program exited with status {status}"),
            Self::Failed(fault) => fault.fmt(f),
            Self::Deadlock { snapshot, .. } => snapshot.fmt(f),
            Self::Cancelled => f.write_str("the job was cancelled"),
            Self::TimedOut { limit, .. } => write!(f, "timed out after {limit:?}"),
            Self::NodeFailed { node, cause } => write!(f, "node `{node}` failed: {cause}"),
            Self::LinkFailed(failure) => failure.fmt(f),
            Self::Suspended(time) => write!(
                f,
                "the launcher was suspended for {:.1} s, which is past the partition limit, so the nodes gave the job up",
                time.as_secs_f64()
            ),
            Self::OutputFailed(error) => write!(f, "cannot write the output: {error}"),
        }
    }
}

/// One node's account of a peer that it could not reach, or lost.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct LinkFailure {
    /// The node that noticed.
    pub node: String,
    /// The other node.
    pub peer: String,
    /// Whether the two were ever connected.
    pub was_connected: bool,
    /// The peer's addresses that were tried, or the one in use.
    pub addresses: Vec<String>,
    /// The likely cause.
    pub cause: String,
    /// The names of some channels between the two.
    pub channels: Vec<String>,
}

impl LinkFailure {
    pub(crate) fn new(names: &Names, node: NodeId, lost: LostPeer) -> Self {
        Self {
            node: names.node(node).into(),
            peer: names.node(NodeId(lost.peer)).into(),
            was_connected: lost.was_connected,
            addresses: lost.addresses,
            cause: lost.cause,
            channels: lost.links,
        }
    }
}

impl fmt::Display for LinkFailure {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self {
            node, peer, cause, ..
        } = self;
        let verb = match self.was_connected {
            true => "lost its link to",
            false => "cannot reach",
        };
        let addresses = self.addresses.join(", ");
        write!(
            f,
            "node `{node}` {verb} node `{peer}` at {addresses}: {cause}"
        )?;
        if !self.channels.is_empty() {
            write!(f, "\n  channels between them: {}", self.channels.join(", "))?;
        }
        Ok(())
    }
}

/// What turns the numbers in a node's reports into node names and source lines.
pub(crate) struct Names {
    program: Program,
    nodes: Vec<String>,
    /// Made when it is first needed, because it copies the source.
    explainer: OnceLock<Explainer>,
}

impl Names {
    pub(crate) fn new(program: Program, nodes: Vec<String>) -> Arc<Self> {
        Arc::new(Self {
            program,
            nodes,
            explainer: OnceLock::new(),
        })
    }

    pub(crate) fn node(&self, node: NodeId) -> &str {
        self.nodes
            .get(node.index())
            .map_or("unknown", String::as_str)
    }

    fn explainer(&self) -> &Explainer {
        (self.explainer).get_or_init(|| Explainer::new(self.program.bytecode()))
    }

    /// Where a site is or, if it is in a built-in library, the user's call that led there.
    fn locate(&self, site: SiteId, calls: &[SiteId]) -> Option<Location> {
        let chain = self.explainer().chain(site, calls);
        let own = chain
            .iter()
            .find(|found| !found.built_in)
            .or(chain.first())?;
        Some(Location {
            file: own.file.into(),
            line: own.line,
        })
    }
}
