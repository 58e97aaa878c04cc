//! A link whose ends meet in a channel word of its own, without the embedder.

use occrun_proto::bytecode::SiteId;

use crate::sync::AtomicUsize;

/// One end's part in a rendezvous.
#[derive(Clone, Copy, Debug)]
pub struct Visit {
    /// Whether it is the output.
    pub outputs: bool,
    /// Where it is in the source.
    pub site: Option<SiteId>,
    /// Whether its item counts: it is an input, or it ends a message.
    pub counts: bool,
}

/// Keeps the accounts of a bypassed link. Its times may lag by as much as a tick.
pub trait Meter: Send + Sync {
    /// An end is about to wait.
    fn waits(&self, now: u64, visit: Visit);

    /// An end has stopped waiting without meeting the other, if it was waiting at all.
    fn withdraws(&self, now: u64, outputs: bool);

    /// An end has found the other waiting, and some bytes have passed. The flags say whether that
    /// completes its own item, and the other's.
    fn meets(&self, now: u64, visit: Visit, bytes: usize, completes: [bool; 2]);
}

/// What the channel's own word points to. That keeps native code from meeting there unseen.
#[repr(align(128))]
pub(crate) struct Bypass {
    /// It stands for the channel's word, and becomes the link if the embedder is needed after all.
    pub(crate) word: AtomicUsize,
    pub(crate) link: u32,
    pub(crate) meter: Box<dyn Meter>,
}
