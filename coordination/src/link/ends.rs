//! The state of one link on one node.

use std::collections::VecDeque;

use occrun_proto::job::{NodeId, Stream};

use super::debt::{Dependant, Obligations};
use super::frame::{Gate, Notice};
use super::inbox::Inbox;
use super::notice::LatestMessage;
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
    /// Whether it is among the links that have something to tell their other end.
    pub(super) has_news: bool,
    /// None for a local channel that is a link only while a process in debt waits on it.
    pub(super) name: Option<String>,
}

impl<R: Runtime> Link<R> {
    pub(super) fn new(key: LinkKey, word: R::Word) -> Link<R> {
        Link {
            key,
            word,
            writer: None,
            reader: None,
            lent_to: Vec::new(),
            hint: None,
            loans: 0,
            console: None,
            has_news: false,
            name: None,
        }
    }

    pub(super) fn name(&self) -> &str {
        self.name.as_deref().unwrap_or_default()
    }

    /// The node that is nearer than this one to the input end, which is not here. Loans nest, so
    /// following these from any node leads to the home and then down to the end.
    pub(super) fn towards_reader(&self) -> NodeId {
        self.lent_to.last().copied().unwrap_or(self.key.home())
    }

    /// Where this node, `own`, sends what is meant for the input end.
    pub(super) fn destination(&self, own: NodeId) -> NodeId {
        let hint = self.hint.filter(|&node| node != own);
        hint.unwrap_or(self.towards_reader())
    }

    /// Whether the console has the output end.
    pub(super) fn is_console_input(&self) -> bool {
        matches!(self.console, Some(Stream::Keyboard | Stream::FromServer))
    }

    /// Whether the console has the input end.
    pub(super) fn is_console_output(&self) -> bool {
        self.console.is_some() && !self.is_console_input()
    }

    /// Whether processes of this node have both ends and nothing is under way, so that they can
    /// meet as on a plain channel.
    pub(super) fn is_local(&self) -> bool {
        let is_quiet = self.writer.as_ref().is_some_and(Writer::is_quiet);
        is_quiet && self.reader.is_some() && self.console.is_none()
    }
}

/// The output end.
pub(super) struct Writer<P> {
    /// The bytes before this have been pushed towards the input end.
    pub(super) sent: Offset,
    /// The bytes before this have been taken.
    pub(super) taken: Offset,
    /// An input has promised to take the bytes before this, once they are shown to it.
    pub(super) promised: Offset,
    /// The outputs before this have happened, or are certain to. Nobody is in debt for them.
    pub(super) paid: Offset,
    /// An input needs the bytes before this, whatever the window.
    pub(super) wanted: Offset,
    /// Where each output starts that was made in debt, and that debt, until it is paid.
    pub(super) gates: VecDeque<(Offset, Obligations)>,
    /// The last gate that has opened, unless the input end has been told.
    pub(super) opened: Option<Offset>,
    /// A notice that cannot be acted on yet.
    pub(super) notice: Option<Notice>,
    pub(super) latest: LatestMessage,
    /// What waits for `paid` to reach an offset.
    pub(super) dependants: Vec<(Offset, Dependant)>,
    /// How many more local meetings and `ALT`s may be made on a debt to this link.
    pub(super) allowance: u32,
    pub(super) waiter: Option<P>,
}

impl<P> Writer<P> {
    pub(super) fn at(offset: Offset) -> Writer<P> {
        Writer {
            sent: offset,
            taken: offset,
            promised: offset,
            paid: offset,
            wanted: offset,
            gates: VecDeque::new(),
            opened: None,
            notice: None,
            latest: LatestMessage::at(offset),
            dependants: Vec::new(),
            allowance: 0,
            waiter: None,
        }
    }

    /// Whether all that it has sent is known to be taken, and paid for.
    pub(super) fn is_quiet(&self) -> bool {
        self.taken == self.sent && self.paid == self.sent
    }

    /// Notes that the bytes before `offset` are taken, and says how many are news.
    pub(super) fn acknowledge(&mut self, offset: Offset) -> u64 {
        let news = offset.min(self.sent).saturating_sub(self.taken);
        self.taken += news;
        news
    }
}

/// The input end.
pub(super) struct Reader<R: Runtime> {
    pub(super) inbox: Inbox,
    /// In order, the offsets from which bytes may not be shown until something else has happened.
    pub(super) gates: VecDeque<(Offset, Gate)>,
    /// The writer has said that every gate before this is open.
    pub(super) cleared: Offset,
    /// The node that the bytes in the inbox, and those not yet acknowledged, came from.
    pub(super) sender: NodeId,
    /// In order, the ends of inputs that were made in debt, each with that debt.
    pub(super) held: VecDeque<(Offset, Obligations)>,
    /// The serial number of the account of the process that last made an input in debt.
    pub(super) taker: Option<u64>,
    /// The bytes before this are taken, and nothing holds back their acknowledgement.
    pub(super) released: Offset,
    /// The links that wait for `released` to rise.
    pub(super) dependants: Vec<LinkId>,
    /// The bytes before this have been acknowledged.
    pub(super) reported: Offset,
    /// The bytes before this have been asked for.
    pub(super) wanted: Offset,
    /// The bytes before this have been promised.
    pub(super) promised: Offset,
    /// Whether the latest promise was of a whole message, whose end only the writer knows.
    pub(super) has_accepted: bool,
    /// The offset of a message, and which messages the input there accepts.
    pub(super) acceptance: (Offset, Vec<u64>),
    /// The console stream that it reads.
    pub(super) source: Option<Stream>,
    pub(super) waiter: Option<R::Process>,
    pub(super) alternatives: Vec<R::Alternative>,
}

impl<R: Runtime> Reader<R> {
    pub(super) fn at(offset: Offset, sender: NodeId, source: Option<Stream>) -> Reader<R> {
        Reader {
            inbox: Inbox::at(offset),
            gates: VecDeque::new(),
            cleared: offset,
            sender,
            held: VecDeque::new(),
            taker: None,
            released: offset,
            dependants: Vec::new(),
            reported: offset,
            wanted: offset,
            promised: offset,
            has_accepted: false,
            acceptance: (offset, Vec::new()),
            source,
            waiter: None,
            alternatives: Vec::new(),
        }
    }

    pub(super) fn is_awaited(&self) -> bool {
        self.waiter.is_some() || !self.alternatives.is_empty()
    }

    /// Notes a gate. It comes with the byte that it stands before, so perhaps out of order.
    pub(super) fn add_gate(&mut self, offset: Offset, gate: Gate) {
        let before = self.gates.iter().rposition(|other| other.0 < offset);
        (self.gates).insert(before.map_or(0, |before| before + 1), (offset, gate));
    }
}
