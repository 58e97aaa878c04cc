//! The `tracing` spans of a job's later phases, and of its nodes.

use occrun_coordination::coordinator::{Action, Progress};
use occrun_proto::job::NodeId;
use tracing::{Span, info_span};

/// Each span is a child of the one that is current, which is the job's. Dropping a span ends it.
pub(super) struct Spans {
    phase: Span,
    nodes: Vec<Span>,
}

impl Spans {
    /// Begins `upload`, in which the nodes are sent their images and load them.
    pub(super) fn new<'a>(nodes: impl Iterator<Item = &'a str>) -> Self {
        Self {
            phase: info_span!("upload"),
            nodes: nodes
                .map(|name| info_span!("node", occrun.node = name))
                .collect(),
        }
    }

    pub(super) fn progress(&mut self, progress: &Progress) {
        match progress {
            Progress::Linking => self.next_phase(|| info_span!("link")),
            Progress::Stopped(node) => self.end_node(*node),
            _ => {}
        }
    }

    pub(super) fn note(&mut self, action: &Action) {
        match action {
            Action::Started => self.next_phase(|| info_span!("run")),
            Action::Stopping => self.next_phase(|| info_span!("stop")),
            Action::Finished(_) => self.next_phase(Span::none),
            _ => {}
        }
    }

    /// The node has stopped, or is lost.
    pub(super) fn end_node(&mut self, node: NodeId) {
        self.nodes[node.index()] = Span::none();
    }

    /// The old span ends before the new one begins, so that phases never overlap.
    fn next_phase(&mut self, begin: fn() -> Span) {
        self.phase = Span::none();
        self.phase = begin();
    }
}
