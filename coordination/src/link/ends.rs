//! The state of one link on one node.

use std::collections::VecDeque;

use occrun_proto::job::{NodeId, Stream};

use super::inbox::Inbox;
use super::origin::OriginId;
use super::{LinkKey, Offset};
use crate::runtime::{LinkId, Runtime};

/// A link that has its home on this node, or an end that this node has borrowed.
pub(super) struct Link<R: Runtime> {
    pub(super) key: LinkKey,
    pub(super) word: R::Word,
    /// The output end, if it is here.
    pub(super) writer: Option<Writer<R::Process>>,
    /// The input end, if it is here.
    pub(super) reader: Option<Reader<R>>,
    /// Where this node has lent the input end, for each loan of it that is out, innermost last.
    pub(super) lent_to: Vec<NodeId>,
    /// Where the input end was last known to be.
    pub(super) hint: Option<NodeId>,
    /// Loans of either end, to or from this node, that are not yet over.
    pub(super) loans: u32,
    /// The console stream that one of its ends is, on the first node.
    pub(super) console: Option<Stream>,
    pub(super) name: String,
}

impl<R: Runtime> Link<R> {
    pub(super) fn new(key: LinkKey, word: R::Word, name: String) -> Link<R> {
        Link {
            key,
            word,
            writer: None,
            reader: None,
            lent_to: Vec::new(),
            hint: None,
            loans: 0,
            console: None,
            name,
        }
    }

    /// The node that is nearer than this one to the input end, which is not here. Loans nest, so
    /// following these from any node leads to the home and then down to the end.
    pub(super) fn towards_reader(&self) -> NodeId {
        self.lent_to.last().copied().unwrap_or(self.key.home())
    }

    /// Whether the console has the output end.
    pub(super) fn is_console_input(&self) -> bool {
        matches!(self.console, Some(Stream::Keyboard | Stream::FromServer))
    }

    /// Whether the console has the input end.
    pub(super) fn is_console_output(&self) -> bool {
        self.console.is_some() && !self.is_console_input()
    }
}

/// The output end.
pub(super) struct Writer<P> {
    /// The bytes before this have been pushed towards the input end.
    pub(super) sent: Offset,
    /// The bytes before this have been taken.
    pub(super) taken: Offset,
    /// An input needs the bytes before this, whatever the window.
    pub(super) wanted: Offset,
    /// Where each output that is not all taken starts, and its site. Repeats of a site are left
    /// out. The first is where the process would be if it did not run ahead.
    pub(super) sites: VecDeque<(Offset, OriginId)>,
    /// Inputs that the process made while it ran ahead, in order.
    pub(super) held: VecDeque<HeldBack>,
    pub(super) waiter: Option<(P, Waiting)>,
}

/// Why a process waits at an output end.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Waiting {
    /// For its output to be pushed and, unless it may run ahead, taken.
    Output,
    /// For its earlier outputs to be taken, to ask for something else again.
    Settling,
}

/// An acknowledgement that must wait for outputs that came before its input.
pub(super) struct HeldBack {
    /// It may go when this much of the output link is taken.
    pub(super) after: Offset,
    pub(super) link: LinkId,
    pub(super) offset: Offset,
}

impl<P> Writer<P> {
    pub(super) fn at(offset: Offset) -> Writer<P> {
        Writer {
            sent: offset,
            taken: offset,
            wanted: offset,
            sites: VecDeque::new(),
            held: VecDeque::new(),
            waiter: None,
        }
    }

    pub(super) fn is_settled(&self) -> bool {
        self.taken == self.sent
    }

    pub(super) fn note_site(&mut self, site: OriginId) {
        if self.sites.back().is_none_or(|last| last.1 != site) {
            self.sites.push_back((self.sent, site));
        }
        self.forget_sites();
    }

    /// Notes that the bytes before `offset` are taken, and says how many are news.
    pub(super) fn acknowledge(&mut self, offset: Offset) -> u64 {
        let news = offset.min(self.sent).saturating_sub(self.taken);
        self.taken += news;
        self.forget_sites();
        news
    }

    fn forget_sites(&mut self) {
        while self.sites.get(1).is_some_and(|next| next.0 <= self.taken) {
            self.sites.pop_front();
        }
    }
}

/// The input end.
pub(super) struct Reader<R: Runtime> {
    pub(super) inbox: Inbox,
    /// The node that the bytes in the inbox, and those not yet acknowledged, came from.
    pub(super) sender: NodeId,
    /// The bytes before this are taken and nothing holds back their acknowledgement.
    pub(super) released: Offset,
    /// The bytes before this have been acknowledged.
    pub(super) reported: Offset,
    /// The bytes before this have been asked for.
    pub(super) wanted: Offset,
    /// The console stream that it reads.
    pub(super) source: Option<Stream>,
    /// Whether it is among the links that owe an acknowledgement.
    pub(super) owes: bool,
    pub(super) waiter: Option<R::Process>,
    pub(super) alternatives: Vec<R::Alternative>,
}

impl<R: Runtime> Reader<R> {
    pub(super) fn at(offset: Offset, sender: NodeId, source: Option<Stream>) -> Reader<R> {
        Reader {
            inbox: Inbox::at(offset),
            sender,
            released: offset,
            reported: offset,
            wanted: offset,
            source,
            owes: false,
            waiter: None,
            alternatives: Vec::new(),
        }
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.waiter.is_some() || !self.alternatives.is_empty()
    }
}
