//! Asking the nodes what they have seen, for statistics, traces and the status line.

use occrun_proto::job::NodeId;
use occrun_proto::observe::{Observation, Observe};

use super::{Coordinator, Phase};

/// How many questions follow one another at once, so that even a short run gives enough round
/// trips to set a node's clock by.
const FIRST_QUESTIONS: u32 = 4;

/// A step of the job, for a launcher that keeps a record.
#[derive(Clone, Debug, PartialEq)]
pub enum Progress {
    /// The images are being sent.
    Loading,
    /// This node has compiled its image.
    Loaded(NodeId),
    /// The nodes are being told to connect to each other.
    Linking,
    /// This node has reached all its neighbours.
    Linked(NodeId),
    /// This node is being asked for an observation. It has one question at a time.
    Asked(NodeId),
    /// This node's answer or, once it has been told to stop, its last observation.
    Observed(NodeId, Box<Observation>),
    /// This node has stopped in good order.
    Stopped(NodeId),
}

/// The questions to one node.
#[derive(Debug, Default)]
pub(super) struct Questions {
    asked: u32,
    is_open: bool,
}

impl Coordinator {
    /// Asks for an observation from each node that is loaded and has answered the last question.
    /// A node keeps its events only until then, so call this a few times a second.
    pub fn observe(&mut self) {
        (0..self.nodes.len() as u32).for_each(|node| self.ask(NodeId(node)));
    }

    /// Gives the steps since the last call. Call it before each round of [`Coordinator::poll`], and
    /// take that moment as their time.
    pub fn progress(&mut self) -> impl Iterator<Item = Progress> {
        self.progress.drain(..)
    }

    pub(super) fn observed(&mut self, node: NodeId, observation: Observation) {
        self.nodes[node.index()].questions.is_open = false;
        self.note(Progress::Observed(node, Box::new(observation)));
        self.ask_at_first(node);
    }

    pub(super) fn ask_at_first(&mut self, node: NodeId) {
        if self.is_observed && self.nodes[node.index()].questions.asked < FIRST_QUESTIONS {
            self.ask(node);
        }
    }

    pub(super) fn note(&mut self, progress: Progress) {
        self.progress.push(progress);
    }

    fn ask(&mut self, id: NodeId) {
        let node = &mut self.nodes[id.index()];
        let is_ending = matches!(self.phase, Phase::Stopping(_) | Phase::Finished);
        if node.port.is_some() && !node.questions.is_open && !is_ending {
            node.questions.asked = node.questions.asked.saturating_add(1);
            node.questions.is_open = true;
            self.note(Progress::Asked(id));
            self.send(id, Observe {});
        }
    }
}
