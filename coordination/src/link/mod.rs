//! The link protocol, as a state machine with no I/O and no clock.
//!
//! A link is a stream of bytes. Its writer pushes them, within a window, and its reader
//! acknowledges an offset once inputs have taken every byte before it. An output has happened when
//! its last byte is acknowledged. `docs/links.md` explains the design.
//!
//! - `requests`: what processes ask for.
//! - `transfer`: moving bytes and acknowledgements, and run-ahead.
//! - `loan`: ends that move between nodes.
//! - `observed`: channels within a node that are links only so that they can be observed.
//! - `wire`: what comes from and goes to other nodes and the launcher.

mod console;
mod ends;
mod frame;
mod inbox;
mod loan;
mod observed;
mod origin;
mod outbox;
mod requests;
mod shortcuts;
mod transfer;
mod wire;

use std::sync::Arc;

use bytes::Bytes;
use occrun_proto::job::{NodeId, Status, Stream};

use rustc_hash::FxHashMap;

use crate::runtime::{LinkId, Party, Runtime};
use console::Console;
use ends::Link;
use frame::Decoder;
use origin::Origins;
use outbox::Outbox;
use transfer::Wake;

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
    /// The most sites, and the most held-back acknowledgements, that one link remembers.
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
    links: FxHashMap<LinkId, Box<Link<R>>>,
    ids: FxHashMap<LinkKey, LinkId>,
    /// How many links this node has known. Ids come from it, so a stale id finds nothing.
    serial: u64,
    /// Words that borrowed ends no longer need.
    spare_words: Vec<R::Word>,
    origins: Origins,
    console: Console,
    outbox: Outbox,
    decoders: Vec<[Decoder; 2]>,
    /// Bytes from other nodes, and messages from the launcher.
    received: u64,
    /// The status that the launcher was last given.
    reported: Option<Status>,
    /// Bytes that were output here and are not yet taken.
    under_way: u64,
    /// Links that may be able to move on.
    changed: Vec<LinkId>,
    /// Links that owe an acknowledgement, and how many bytes it is for in all.
    owing: Vec<LinkId>,
    owed_bytes: u64,
    /// Bytes that follow an input end once its message is sent: its new node, the link, their
    /// offset and their sender.
    passing: Vec<(NodeId, LinkKey, Offset, NodeId, Bytes)>,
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
            links: FxHashMap::default(),
            ids: FxHashMap::default(),
            serial: 0,
            spare_words: Vec::new(),
            origins: Origins::default(),
            console: Console::new(settings.limits.credit),
            outbox: Outbox::new(settings.nodes),
            decoders: (0..settings.nodes).map(|_| Default::default()).collect(),
            received: 0,
            reported: None,
            under_way: 0,
            changed: Vec::new(),
            owing: Vec::new(),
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
        let mut readers = self.links.values().filter_map(|link| link.reader.as_ref());
        readers.any(|reader| reader.source == Some(stream) && reader.is_awaited())
    }

    /// Every link of this node.
    pub fn views(&self) -> impl Iterator<Item = LinkView<'_, R>> {
        self.links.values().map(|link| LinkView {
            key: link.key,
            word: link.word,
            name: &link.name,
            is_console: link.console.is_some(),
        })
    }

    /// The waiting processes that have run ahead, each with the output that it would be at if it
    /// had not.
    pub fn debtors(&self) -> impl Iterator<Item = (&R::Process, LinkKey, &Origin)> {
        let waiters = self.links.values().flat_map(|link| {
            let writer = link
                .writer
                .as_ref()
                .and_then(|writer| writer.waiter.as_ref());
            let reader = link
                .reader
                .as_ref()
                .and_then(|reader| reader.waiter.as_ref());
            writer.map(|waiter| &waiter.0).into_iter().chain(reader)
        });
        waiters.filter_map(|process| {
            let link = self.links.get(&LinkId(process.debt()?.0))?;
            let writer = link.writer.as_ref().filter(|writer| !writer.is_settled())?;
            Some((
                process,
                link.key,
                self.origins.get(writer.sites.front()?.1)?,
            ))
        })
    }

    /// The names of the links that are known to join this node to a peer.
    pub fn names_towards(&self, peer: NodeId) -> Vec<String> {
        let joins = |link: &&Link<R>| match &link.reader {
            Some(reader) => link.writer.is_none() && reader.sender == peer,
            None => link.writer.is_some() && link.hint.unwrap_or(link.towards_reader()) == peer,
        };
        let links = self.links.values().map(|link| &**link).filter(joins);
        let mut names: Vec<_> = links.map(|link| link.name.clone()).collect();
        names.sort();
        names
    }

    /// Adds a link, and marks its word.
    fn insert(&mut self, runtime: &R, link: Link<R>) -> LinkId {
        let id = loop {
            self.serial += 1;
            if !self.links.contains_key(&LinkId(self.serial as u32)) {
                break LinkId(self.serial as u32);
            }
        };
        self.observer()
            .inspect(|observer| observer.opened(id, link.key, &link.name));
        runtime.mark(link.word, id);
        self.ids.insert(link.key, id);
        self.links.insert(id, Box::new(link));
        id
    }

    /// Removes a link, unmarks its word, and sends whatever waited on it back to that word.
    fn remove(&mut self, runtime: &R, id: LinkId) {
        let Some(link) = self.links.remove(&id) else {
            return;
        };
        self.ids.remove(&link.key);
        self.observer().inspect(|observer| observer.closed(id));
        runtime.unmark(link.word);
        if link.key.home() != self.settings.node {
            self.spare_words.push(link.word);
        }
        if let Some(reader) = link.reader {
            self.wakes.extend(reader.waiter.map(Wake::Retry));
            self.wakes
                .extend(reader.alternatives.into_iter().map(Wake::Signal));
        }
    }
}
