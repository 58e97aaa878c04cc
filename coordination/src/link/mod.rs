//! The link protocol, as a state machine with no I/O and no clock.
//!
//! A link is a stream of bytes. Its writer pushes them, within a window, and its reader
//! acknowledges an offset once inputs have taken every byte before it. An output has happened when
//! its last byte is acknowledged, or promised. `docs/links.md` explains the design.
//!
//! - `table` and `ends`: the state of each link.
//! - `requests`: what processes ask for, and `transfer`: moving their bytes.
//! - `debt`: running ahead of an output. `notice`, `gate` and `local` are the three ways in which a
//!   process avoids waiting for it, and `origin` lets a report show where it would be.
//! - `loan`: ends that move between nodes.
//! - `wire`: what comes from and goes to other nodes and the launcher, through `frame`, `inbox`,
//!   `outbox` and `console`.
//! - `observed`: what statistics need.

mod console;
mod debt;
mod ends;
mod frame;
mod gate;
mod inbox;
mod loan;
mod local;
mod notice;
mod observed;
mod origin;
mod outbox;
mod requests;
mod table;
mod transfer;
mod wire;

use std::sync::Arc;

use bytes::Bytes;
use occrun_proto::job::{NodeId, Status, Stream};

use crate::runtime::{LinkId, Runtime};
use console::Console;
use debt::{Accounts, Dependant};
use ends::{Link, Reader, Writer};
use frame::{Decoder, Piece};
use origin::Origins;
use outbox::Outbox;
use table::Table;
use transfer::Wake;

pub use debt::TruePosition;
pub(crate) use frame::{FrameError, MAX_MESSAGE};
pub(crate) use loan::LoanError;
pub use observed::LinkObserver;
pub use origin::Origin;
pub use outbox::Lane;

/// A count of the bytes that a link has carried.
type Offset = u64;

/// A link's name on every node: its home, and a number that the home never uses again.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkKey(pub u64);

impl LinkKey {
    const SERIAL_BITS: u32 = 48;

    /// The most nodes that a key can tell apart, with its top bit left clear.
    pub const MAX_NODES: u32 = 1 << 15;

    fn new(home: NodeId, serial: u64) -> LinkKey {
        LinkKey(u64::from(home.0) << Self::SERIAL_BITS | serial)
    }

    /// The node that has the channel's declaration.
    pub fn home(self) -> NodeId {
        NodeId((self.0 >> Self::SERIAL_BITS) as u32)
    }
}

/// How far a process may go past an output that is not yet taken.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum RunAhead {
    /// Not at all: processes may share variables, and could tell.
    Never,
    /// To the end of the message.
    WithinMessage,
    /// For as long as nobody could tell.
    Always,
}

/// What bounds the memory of messages that are not yet taken.
#[derive(Clone, Copy, Debug)]
pub struct Limits {
    /// The most bytes under way on one link.
    pub window: u64,
    /// The bytes that each link may have under way, whatever the others have. They go by the
    /// quick lane.
    pub reserve: u64,
    /// The most bytes under way on all the links that a node outputs on, beyond their reserves.
    pub budget: u64,
    /// The most steps that one debt remembers, and the most acknowledgements that one link holds
    /// back.
    pub history: usize,
    /// The most bytes of one console stream that the launcher may have yet to deal with.
    pub credit: u64,
}

impl Default for Limits {
    fn default() -> Limits {
        Limits {
            window: 4 << 20,
            reserve: 16 << 10,
            budget: 64 << 20,
            history: 1 << 15,
            credit: 256 << 10,
        }
    }
}

/// How a node's links behave. Every node of a job has the same limits.
#[derive(Clone, Copy, Debug)]
pub struct Settings {
    /// This node.
    pub node: NodeId,
    /// How many the job has.
    pub nodes: u32,
    /// How far processes may run ahead.
    pub run_ahead: RunAhead,
    /// The bounds on memory.
    pub limits: Limits,
}

/// All the links of one node.
pub struct Exchange<R: Runtime> {
    settings: Settings,
    links: Table<R>,
    accounts: Accounts<R>,
    /// Words that borrowed ends no longer need.
    spare_words: Vec<R::Word>,
    origins: Origins,
    console: Console,
    outbox: Outbox,
    decoders: Vec<Option<Box<[Decoder; 2]>>>,
    /// Bytes from other nodes, and messages from the launcher.
    received: u64,
    /// The status that the launcher was last given.
    reported: Option<Status>,
    /// Bytes that were output here and are not yet taken.
    under_way: u64,
    /// What may be able to move on.
    changed: Vec<Dependant>,
    /// Links that have something to tell their other ends, and whether a process may wait for it.
    news: Vec<LinkId>,
    news_is_urgent: bool,
    /// How many bytes are taken and not yet acknowledged.
    owed_bytes: u64,
    /// Bytes that follow an input end to its new node, once its message is sent.
    passing: Vec<(NodeId, Piece, Bytes)>,
    wakes: Vec<Wake<R>>,
    /// How many processes and `ALT`s have been woken.
    woken: u64,
    observer: Option<Arc<dyn LinkObserver>>,
}

/// A link as reports show it.
pub struct LinkView<'a, R: Runtime> {
    /// Its name on every node.
    pub key: LinkKey,
    /// Its channel on this node.
    pub word: R::Word,
    /// Its name in the program.
    pub name: &'a str,
    /// Whether the console has one of its ends.
    pub is_console: bool,
}

impl<R: Runtime> Exchange<R> {
    pub(crate) fn new(settings: Settings, observer: Option<Arc<dyn LinkObserver>>) -> Exchange<R> {
        Exchange {
            settings,
            links: Table::new(),
            accounts: Accounts::new(),
            spare_words: Vec::new(),
            origins: Origins::default(),
            console: Console::new(settings.limits.credit),
            outbox: Outbox::new(settings.nodes),
            decoders: (0..settings.nodes).map(|_| Default::default()).collect(),
            received: 0,
            reported: None,
            under_way: 0,
            changed: Vec::new(),
            news: Vec::new(),
            news_is_urgent: false,
            owed_bytes: 0,
            passing: Vec::new(),
            wakes: Vec::new(),
            woken: 0,
            observer,
        }
    }

    /// How many processes and `ALT`s the links have woken so far.
    pub(crate) fn woken(&self) -> u64 {
        self.woken
    }

    /// Whether some process waits to input from a console stream.
    fn awaits(&self, stream: Stream) -> bool {
        let mut readers = self.links.iter().filter_map(|link| link.reader.as_ref());
        readers.any(|reader| reader.source == Some(stream) && reader.is_awaited())
    }

    /// Every link of this node.
    pub fn views(&self) -> impl Iterator<Item = LinkView<'_, R>> {
        self.links.iter().map(|link| LinkView {
            key: link.key,
            word: link.word,
            name: link.name(),
            is_console: link.console.is_some(),
        })
    }

    /// Every process that waits at a link, or to settle.
    pub fn waiters(&self) -> impl Iterator<Item = &R::Process> {
        let at_links = self.links.iter().flat_map(|link| {
            let output = link.writer.as_ref().and_then(|w| w.waiter.as_ref());
            let input = link.reader.as_ref().and_then(|r| r.waiter.as_ref());
            output.into_iter().chain(input)
        });
        at_links.chain(self.accounts.settling())
    }

    /// The names of the links that are known to join this node to a peer.
    pub fn names_towards(&self, peer: NodeId) -> Vec<String> {
        let joins = |link: &&Link<R>| match &link.reader {
            Some(reader) => link.writer.is_none() && reader.sender == peer,
            None => link.writer.is_some() && link.hint.unwrap_or(link.towards_reader()) == peer,
        };
        let links = self.links.iter().filter(joins);
        let mut names: Vec<_> = links.map(|link| link.name().to_owned()).collect();
        names.sort();
        names
    }

    /// The link that a channel of this node is, which it becomes now if it is none.
    fn make_link(&mut self, runtime: &R, word: R::Word) -> LinkId {
        runtime.link_of(word).unwrap_or_else(|| {
            let node = self.settings.node;
            let mut link = Link::new(LinkKey::new(node, self.links.serial()), word);
            link.writer = Some(Writer::at(0));
            link.reader = Some(Reader::at(0, node, None));
            let id = self.links.insert(link);
            runtime.mark(word, id);
            id
        })
    }

    /// Gives a link its name, unless it has one. From then on the observer knows of it.
    fn name_link(&mut self, id: LinkId, name: impl FnOnce() -> String) {
        let Some(link) = self.links.get_mut(id).filter(|link| link.name.is_none()) else {
            return;
        };
        let name = link.name.insert(name());
        if let Some(observer) = &self.observer {
            observer.opened(id, link.key, name);
            (link.writer.as_ref()).inspect(|writer| observer.moved(id, true, writer.sent));
            (link.reader.as_ref()).inspect(|reader| observer.moved(id, false, reader.released));
        }
    }

    /// Removes a link, unmarks its word, and sends whatever waited on it back to that word.
    fn remove(&mut self, runtime: &R, id: LinkId) {
        let Some(link) = self.links.remove(id) else {
            return;
        };
        if let Some(observer) = self.observer().filter(|_| link.name.is_some()) {
            observer.closed(id);
        }
        runtime.unmark(link.word);
        if link.key.home() != self.settings.node {
            self.spare_words.push(link.word);
        }
        if let Some(writer) = link.writer {
            self.wakes.extend(writer.waiter.map(Wake::Retry));
        }
        if let Some(reader) = link.reader {
            self.wakes.extend(reader.waiter.map(Wake::Retry));
            (self.wakes).extend(reader.alternatives.into_iter().map(Wake::Signal));
        }
    }
}
