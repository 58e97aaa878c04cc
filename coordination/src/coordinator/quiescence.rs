//! Exact detection of a job that can do nothing more.
//!
//! An idle node stays idle until it receives something. So if every node reports itself idle
//! twice with the same counts, and every second report was asked for after every first had come,
//! all were idle at the moment between. If the counts balance, nothing was in flight then.

use occrun_proto::job::{NodeId, Status};

/// The counts of an idle node.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
struct Counts {
    sent: u64,
    received: u64,
    awaits_server: bool,
}

/// What the latest report has shown.
#[derive(Debug, PartialEq, Eq)]
pub(super) enum Verdict {
    /// Nothing yet.
    Unknown,
    /// The job may be stuck: probe every node with this round.
    Probe(u64),
    /// The job is stuck.
    Stuck,
}

/// The launcher's view of which nodes are idle.
#[derive(Debug)]
pub(super) struct Quiescence {
    latest: Vec<Option<Counts>>,
    /// Messages from the launcher that can wake a node.
    sent: u64,
    /// Bytes of requests that the file server has yet to deal with.
    requests: usize,
    round: u64,
    /// The nodes that have yet to confirm their counts, while a round is open.
    unconfirmed: Option<Vec<bool>>,
}

impl Quiescence {
    pub(super) fn new(nodes: usize) -> Quiescence {
        Quiescence {
            latest: vec![None; nodes],
            sent: 0,
            requests: 0,
            round: 0,
            unconfirmed: None,
        }
    }

    /// Counts a message from the launcher that can wake a node.
    pub(super) fn count_sent(&mut self) {
        self.sent += 1;
        self.unconfirmed = None;
    }

    pub(super) fn server_given(&mut self, bytes: usize) {
        self.requests += bytes;
    }

    pub(super) fn server_dealt_with(&mut self, bytes: usize) {
        self.requests = self.requests.saturating_sub(bytes);
    }

    pub(super) fn report(&mut self, node: NodeId, status: &Status) -> Verdict {
        let counts = status.idle.then_some(Counts {
            sent: status.sent,
            received: status.received,
            awaits_server: status.awaits_server,
        });
        if std::mem::replace(&mut self.latest[node.index()], counts) != counts {
            self.unconfirmed = None;
        }
        if let Some(unconfirmed) = &mut self.unconfirmed {
            unconfirmed[node.index()] &= status.round != self.round;
            return if unconfirmed.contains(&true) {
                Verdict::Unknown
            } else {
                Verdict::Stuck
            };
        }
        if !self.is_balanced() {
            return Verdict::Unknown;
        }
        self.round += 1;
        self.unconfirmed = Some(vec![true; self.latest.len()]);
        Verdict::Probe(self.round)
    }

    fn is_balanced(&self) -> bool {
        let in_flight = self.latest.iter().try_fold(self.sent, |sum, counts| {
            counts.map(|counts| sum.wrapping_add(counts.sent).wrapping_sub(counts.received))
        });
        let awaits_server = self
            .latest
            .iter()
            .flatten()
            .any(|counts| counts.awaits_server);
        in_flight == Some(0) && !(awaits_server && self.requests > 0)
    }
}
