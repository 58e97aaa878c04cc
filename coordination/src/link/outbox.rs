//! The frames that wait to go to each node.

use bytes::Bytes;
use occrun_proto::job::NodeId;

use super::frame::Encoder;

/// One of the two ordered streams of bytes from a node to a peer. Frames on the quick lane
/// overtake those on the bulk lane, so a large message does not hold up other links.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub enum Lane {
    /// For links with little under way, and for acknowledgements.
    Quick,
    /// For the rest.
    Bulk,
}

impl Lane {
    /// The lanes, in order.
    pub const BOTH: [Lane; 2] = [Lane::Quick, Lane::Bulk];

    /// The lane for a frame that leaves its link with this many bytes under way.
    pub(super) fn for_backlog(bytes: u64, quick_limit: u64) -> Lane {
        if bytes <= quick_limit {
            Lane::Quick
        } else {
            Lane::Bulk
        }
    }
}

#[derive(Debug)]
pub(super) struct Outbox {
    /// For each node, once it has been sent anything.
    lanes: Vec<Option<Box<[Encoder; 2]>>>,
    /// The lanes that are not empty.
    filled: Vec<(NodeId, Lane)>,
    queued: usize,
    /// Every byte that has been queued since the job began.
    total: u64,
}

impl Outbox {
    pub(super) fn new(nodes: u32) -> Outbox {
        let lanes = (0..nodes).map(|_| Default::default()).collect();
        Outbox {
            lanes,
            filled: Vec::new(),
            queued: 0,
            total: 0,
        }
    }

    pub(super) fn queued(&self) -> usize {
        self.queued
    }

    pub(super) fn total(&self) -> u64 {
        self.total
    }

    /// Adds frames for a node of the job.
    pub(super) fn put(&mut self, to: NodeId, lane: Lane, encode: impl FnOnce(&mut Encoder)) {
        let encoder = &mut self.lanes[to.index()].get_or_insert_default()[lane as usize];
        let before = encoder.len();
        encode(encoder);
        if before == 0 {
            self.filled.push((to, lane));
        }
        self.queued += encoder.len() - before;
        self.total += (encoder.len() - before) as u64;
    }

    pub(super) fn drain(&mut self, mut send: impl FnMut(NodeId, Lane, Bytes)) {
        for (to, lane) in self.filled.drain(..) {
            let lanes = self.lanes[to.index()].get_or_insert_default();
            send(to, lane, lanes[lane as usize].take());
        }
        self.queued = 0;
    }
}
