//! The launcher's side of a job, as a state machine with no I/O and no clock.
//!
//! Give a [`Coordinator`] each message from a node, and after each call carry out every
//! [`Action`] that [`Coordinator::poll`] gives, in order. [`Action::Finished`] is the last.

mod observing;
mod quiescence;

use std::collections::{BTreeMap, BTreeSet, VecDeque};
use std::net::{IpAddr, SocketAddr};

use occrun_proto::bytecode::{Failure, Network, ProcessorId};
use occrun_proto::job::{self, FromJob, NodeId, Snapshot, Stream, ToJob, from_job::Message};

pub use observing::Progress;
use observing::Questions;
use quiescence::{Quiescence, Verdict};

/// The most bytes in one input message.
const MAX_INPUT: usize = 64 << 10;

/// What to run, and where.
#[derive(Clone, Debug, Default)]
pub struct JobPlan {
    /// The nodes, in order. There is at least one.
    pub nodes: Vec<NodePlan>,
    /// The node of each processor.
    pub mapping: BTreeMap<ProcessorId, NodeId>,
    /// The program's links, which say which nodes to connect before it starts.
    pub network: Network,
}

/// One node of a [`JobPlan`].
#[derive(Clone, Debug, Default)]
pub struct NodePlan {
    /// Its image and settings. The coordinator fills in `node` and `nodes`.
    pub load: job::Load,
    /// Where its peers should look for it first: its advertised address, or the one that the
    /// launcher reached it by. The node's own list of its interfaces is tried after these.
    pub addresses: Vec<IpAddr>,
}

/// Something for the launcher to do.
#[derive(Clone, Debug, PartialEq)]
pub enum Action {
    /// Send a message to a node.
    Send(NodeId, ToJob),
    /// Every node is loaded and connected, and the program has been started.
    Started,
    /// Write and flush these bytes, or give them to the file server, and then call
    /// [`Coordinator::written`]. For the file server, that is after giving it any replies.
    Output(Stream, Vec<u8>),
    /// Read standard input once, and call [`Coordinator::input`] or [`Coordinator::end_input`].
    ReadKeyboard,
    /// A process on this node became invalid and stopped, and the others go on.
    Warning(NodeId, Failure),
    /// The answer to [`Coordinator::snapshot`], for each node.
    Snapshot(Vec<Snapshot>),
    /// The outcome is known and the nodes are being stopped. Give up on any that takes too
    /// long with [`Coordinator::node_lost`].
    Stopping,
    /// Every node has stopped or is lost, and all output has been given.
    Finished(Outcome),
}

/// How a job ended.
#[derive(Clone, Debug, PartialEq)]
pub enum Outcome {
    /// The program terminated.
    Terminated,
    /// A process on this node was invalid.
    Failed(NodeId, Failure),
    /// No process can go on. There is a snapshot for each node.
    Deadlock(Vec<Snapshot>),
    /// This node refused the job, could not go on with it, or was lost, for this reason.
    NodeFailed(NodeId, String),
    /// This node could not reach a peer, or lost it.
    LinkFailed(NodeId, job::LostPeer),
    /// [`Coordinator::stop`] was called.
    Cancelled,
}

#[derive(Debug, PartialEq)]
enum Phase {
    Loading,
    Connecting,
    Running,
    /// The job is deadlocked, and its snapshots are being collected.
    Examining,
    Stopping(Outcome),
    Finished,
}

#[derive(Debug, Default)]
struct Node {
    addresses: Vec<IpAddr>,
    port: Option<u16>,
    connected: bool,
    stopped: bool,
    /// Snapshots that have come, and wait for those of the other nodes.
    snapshots: VecDeque<Snapshot>,
    questions: Questions,
}

/// The life cycle of one job, and the detection of its deadlock.
#[derive(Debug)]
pub struct Coordinator {
    phase: Phase,
    nodes: Vec<Node>,
    mapping: BTreeMap<ProcessorId, NodeId>,
    pairs: BTreeSet<(NodeId, NodeId)>,
    quiescence: Quiescence,
    /// Snapshots asked for by [`Coordinator::snapshot`] and not yet given.
    views_wanted: usize,
    is_observed: bool,
    progress: Vec<Progress>,
    actions: VecDeque<Action>,
}

impl Coordinator {
    /// Begins a job. Its first actions send each node its image.
    pub fn new(plan: JobPlan) -> Coordinator {
        let count = plan.nodes.len();
        let mut coordinator = Coordinator {
            phase: Phase::Loading,
            nodes: Vec::new(),
            pairs: linked_pairs(&plan),
            mapping: plan.mapping,
            quiescence: Quiescence::new(count),
            views_wanted: 0,
            is_observed: plan.nodes.iter().any(|node| node.load.observe.is_some()),
            progress: Vec::new(),
            actions: VecDeque::new(),
        };
        coordinator.note(Progress::Loading);
        for (node, NodePlan { load, addresses }) in (0..).zip(plan.nodes) {
            coordinator.nodes.push(Node {
                addresses,
                ..Node::default()
            });
            coordinator.send(
                NodeId(node),
                job::Load {
                    node,
                    nodes: count as u32,
                    ..load
                },
            );
        }
        coordinator
    }

    /// The next thing to do.
    pub fn poll(&mut self) -> Option<Action> {
        self.actions.pop_front()
    }

    /// Takes a message from a node.
    pub fn handle(&mut self, node: NodeId, message: FromJob) {
        if self.nodes.get(node.index()).is_none_or(|node| node.stopped) {
            return;
        }
        let Some(message) = message.message else {
            return self.end(Outcome::NodeFailed(
                node,
                "it sent an unknown message".into(),
            ));
        };
        match message {
            Message::Loaded(loaded) => self.loaded(node, &loaded),
            Message::Connected(_) => self.connected(node),
            Message::Output(output) => {
                if output.stream() == Stream::ToServer {
                    self.quiescence.server_given(output.bytes.len());
                }
                self.actions
                    .push_back(Action::Output(output.stream(), output.bytes));
            }
            Message::WantInput(_) if self.phase == Phase::Running => {
                self.actions.push_back(Action::ReadKeyboard);
            }
            Message::WantInput(_) => {}
            Message::Observation(observation) => self.observed(node, observation),
            Message::Terminated(_) => self.end(Outcome::Terminated),
            Message::Failed(failed) => self.end(match failed.failure() {
                Some(failure) => Outcome::Failed(node, failure),
                None => Outcome::NodeFailed(node, "it sent a damaged error report".into()),
            }),
            Message::Warning(failed) => {
                self.actions.extend(
                    failed
                        .failure()
                        .map(|failure| Action::Warning(node, failure)),
                );
            }
            Message::Status(status) => self.status(node, &status),
            Message::Snapshot(snapshot) => self.snapshot_taken(node, snapshot),
            Message::Stopped(_) => self.stopped(node),
            Message::LostPeer(lost) => self.end(Outcome::LinkFailed(node, lost)),
            Message::Aborted(aborted) => self.end(Outcome::NodeFailed(node, aborted.reason)),
        }
    }

    /// Says that nothing more will be heard from a node. After its last message this is harmless.
    pub fn node_lost(&mut self, node: NodeId, reason: String) {
        if self
            .nodes
            .get(node.index())
            .is_some_and(|node| !node.stopped)
        {
            self.nodes[node.index()].stopped = true;
            self.end(Outcome::NodeFailed(node, reason));
            self.finish_if_stopped();
        }
    }

    /// Gives the program bytes from the keyboard or the file server.
    pub fn input(&mut self, stream: Stream, bytes: &[u8]) {
        for part in bytes.chunks(MAX_INPUT) {
            self.wake_first(job::Input {
                stream: stream.into(),
                bytes: part.to_vec(),
                end: false,
            });
        }
    }

    /// Says that standard input has ended.
    pub fn end_input(&mut self) {
        self.wake_first(job::Input {
            stream: Stream::Keyboard.into(),
            bytes: Vec::new(),
            end: true,
        });
    }

    /// Says that the bytes of an [`Action::Output`] have been dealt with. Until then the job is
    /// not deadlocked, and it has only a bounded number of such bytes outstanding.
    pub fn written(&mut self, stream: Stream, bytes: usize) {
        if stream == Stream::ToServer {
            self.quiescence.server_dealt_with(bytes);
        }
        self.wake_first(job::Credit {
            stream: stream.into(),
            bytes: bytes as u64,
        });
    }

    /// Asks for an [`Action::Snapshot`] of the live job. Gives false if the job is not running.
    pub fn snapshot(&mut self) -> bool {
        let running = self.phase == Phase::Running;
        if running {
            self.views_wanted += 1;
            self.broadcast(job::TakeSnapshot {});
        }
        running
    }

    /// Ends the job with [`Outcome::Cancelled`], unless it has an outcome already.
    pub fn stop(&mut self) {
        self.end(Outcome::Cancelled);
    }

    fn send(&mut self, node: NodeId, message: impl Into<ToJob>) {
        if !self.nodes[node.index()].stopped {
            self.actions.push_back(Action::Send(node, message.into()));
        }
    }

    fn broadcast(&mut self, message: impl Into<ToJob> + Copy) {
        (0..self.nodes.len() as u32).for_each(|node| self.send(NodeId(node), message));
    }

    fn wake_first(&mut self, message: impl Into<ToJob>) {
        if self.phase == Phase::Running {
            self.quiescence.count_sent();
            self.send(NodeId::FIRST, message);
        }
    }

    fn loaded(&mut self, id: NodeId, loaded: &job::Loaded) {
        if self.phase != Phase::Loading {
            return;
        }
        let node = &mut self.nodes[id.index()];
        node.port = Some(loaded.port as u16);
        for address in loaded
            .addresses
            .iter()
            .filter_map(|address| address.parse().ok())
        {
            if !node.addresses.contains(&address) {
                node.addresses.push(address);
            }
        }
        self.note(Progress::Loaded(id));
        self.ask_at_first(id);
        let Some(peers) = self
            .nodes
            .iter()
            .map(Node::peer)
            .collect::<Option<Vec<_>>>()
        else {
            return;
        };
        self.phase = Phase::Connecting;
        self.note(Progress::Linking);
        let processors: BTreeMap<_, _> = self.mapping.iter().map(|(p, n)| (p.0, n.0)).collect();
        for node in (0..self.nodes.len() as u32).map(NodeId) {
            let pairs = self
                .pairs
                .range((node, NodeId::FIRST)..=(node, NodeId(u32::MAX)));
            let neighbours = pairs.map(|pair| pair.1.0).collect();
            let (peers, processors) = (peers.clone(), processors.clone());
            self.send(
                node,
                job::Connect {
                    peers,
                    processors,
                    neighbours,
                },
            );
        }
    }

    fn connected(&mut self, node: NodeId) {
        self.nodes[node.index()].connected = true;
        self.note(Progress::Linked(node));
        if self.phase == Phase::Connecting && self.nodes.iter().all(|node| node.connected) {
            self.phase = Phase::Running;
            self.wake_first(job::Start {});
            self.actions.push_back(Action::Started);
        }
    }

    fn status(&mut self, node: NodeId, status: &job::Status) {
        if !matches!(self.phase, Phase::Connecting | Phase::Running) {
            return;
        }
        match self.quiescence.report(node, status) {
            Verdict::Probe(round) if self.phase == Phase::Running => {
                self.broadcast(job::Probe { round });
            }
            Verdict::Stuck if self.phase == Phase::Running => {
                self.phase = Phase::Examining;
                self.broadcast(job::TakeSnapshot {});
            }
            _ => {}
        }
    }

    fn snapshot_taken(&mut self, node: NodeId, snapshot: Snapshot) {
        let wanted = self.views_wanted + usize::from(self.phase == Phase::Examining);
        let snapshots = &mut self.nodes[node.index()].snapshots;
        if snapshots.len() < wanted {
            snapshots.push_back(snapshot);
        }
        if self.nodes.iter().any(|node| node.snapshots.is_empty()) {
            return;
        }
        let all = self
            .nodes
            .iter_mut()
            .filter_map(|node| node.snapshots.pop_front())
            .collect();
        if self.views_wanted > 0 {
            self.views_wanted -= 1;
            self.actions.push_back(Action::Snapshot(all));
        } else {
            self.end(Outcome::Deadlock(all));
        }
    }

    fn end(&mut self, outcome: Outcome) {
        match (&mut self.phase, &outcome) {
            // A node that dies may be missed by a peer first, but its own loss says more.
            (Phase::Stopping(Outcome::LinkFailed(_, lost)), Outcome::NodeFailed(node, _))
                if lost.peer == node.0 =>
            {
                self.phase = Phase::Stopping(outcome);
            }
            (Phase::Stopping(_) | Phase::Finished, _) => {}
            _ => {
                self.phase = Phase::Stopping(outcome);
                self.broadcast(job::Stop {});
                self.actions.push_back(Action::Stopping);
            }
        }
    }

    /// Once the job is ending, a node that stops has only done as it was told.
    fn stopped(&mut self, node: NodeId) {
        self.nodes[node.index()].stopped = true;
        self.note(Progress::Stopped(node));
        if !matches!(self.phase, Phase::Stopping(_)) {
            self.end(Outcome::NodeFailed(node, "it stopped the job".into()));
        }
        self.finish_if_stopped();
    }

    fn finish_if_stopped(&mut self) {
        if self.nodes.iter().all(|node| node.stopped)
            && let Phase::Stopping(outcome) = std::mem::replace(&mut self.phase, Phase::Finished)
        {
            self.actions.push_back(Action::Finished(outcome));
        }
    }
}

impl Node {
    fn peer(&self) -> Option<job::Peer> {
        let port = self.port?;
        let addresses = self
            .addresses
            .iter()
            .map(|&ip| SocketAddr::new(ip, port).to_string());
        Some(job::Peer {
            addresses: addresses.collect(),
        })
    }
}

/// The nodes that share a link, and the first node with each that it starts placements on.
/// Each pair is there both ways round.
fn linked_pairs(plan: &JobPlan) -> BTreeSet<(NodeId, NodeId)> {
    let node = |processor: Option<ProcessorId>| {
        processor
            .and_then(|p| plan.mapping.get(&p).copied())
            .unwrap_or(NodeId::FIRST)
    };
    let linked = plan
        .network
        .links
        .iter()
        .map(|link| (node(link.from), node(link.to)));
    let started = plan.mapping.values().map(|&node| (NodeId::FIRST, node));
    linked
        .chain(started)
        .filter(|(a, b)| a != b)
        .flat_map(|(a, b)| [(a, b), (b, a)])
        .collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The outcome when node 0 misses node 1, and then node 1 ends in some way.
    fn after_a_lost_link(end: impl FnOnce(&mut Coordinator)) -> Option<Outcome> {
        let nodes = vec![NodePlan::default(); 2];
        let mut coordinator = Coordinator::new(JobPlan {
            nodes,
            ..JobPlan::default()
        });
        coordinator.handle(
            NodeId(0),
            job::LostPeer {
                peer: 1,
                ..Default::default()
            }
            .into(),
        );
        coordinator.handle(NodeId(0), job::Stopped {}.into());
        end(&mut coordinator);
        std::iter::from_fn(|| coordinator.poll()).find_map(|action| match action {
            Action::Finished(outcome) => Some(outcome),
            _ => None,
        })
    }

    #[test]
    fn a_link_is_blamed_only_if_both_its_nodes_live() {
        let lives = after_a_lost_link(|job| job.handle(NodeId(1), job::Stopped {}.into()));
        assert!(matches!(lives, Some(Outcome::LinkFailed(NodeId(0), _))));
        let dies = after_a_lost_link(|job| job.node_lost(NodeId(1), "it died".into()));
        assert_eq!(dies, Some(Outcome::NodeFailed(NodeId(1), "it died".into())));
    }
}
