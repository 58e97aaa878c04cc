//! A handle on a channel word.

use crate::bypass::Bypass;
use crate::rendezvous::{BYPASS_TAG, TAG_MASK, Word};
use crate::sync::{AtomicUsize, Ordering};

/// The embedder's number for a marked channel word. See [`Machine::mark`](crate::Machine::mark).
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u32);

/// The embedder's note that a process has run ahead of an output that may yet not happen.
///
/// A process with a debt never waits in a channel word. Its inputs, outputs and plain `ALT`s go to
/// the embedder, which sees the debt. Before anything else that others could see, it must
/// [`settle`](crate::Embedder::settle): a `PRI ALT`, a timer, a `PAR`, an error, termination, or
/// more of a very long computation.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Debt(pub u32);

/// The address of a channel word.
///
/// It is live while its owner is: the process that declared it, the [`Captures`](crate::Captures)
/// or the [`Machine`](crate::Machine) that made it. After that only its address may be used.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Channel(usize);

impl Channel {
    pub(crate) fn at(address: usize) -> Channel {
        Channel(address)
    }

    /// The address, which tells the live channels of a node apart.
    pub fn address(self) -> usize {
        self.0
    }

    /// The link that it is marked as.
    ///
    /// # Safety
    /// The channel must be live.
    pub unsafe fn link(self) -> Option<LinkId> {
        self.marked()
    }

    /// As [`Channel::link`], for the scheduler, which has its channels from suspended processes.
    pub(crate) fn marked(self) -> Option<LinkId> {
        match Word::load(self.word()) {
            Word::Link(link) => Some(LinkId(link)),
            _ => None,
        }
    }

    /// The word in which processes meet.
    pub(crate) fn word<'owner>(self) -> &'owner AtomicUsize {
        (self.bypass()).map_or(self.own_word(), |bypass| &bypass.word)
    }

    pub(crate) fn own_word<'owner>(self) -> &'owner AtomicUsize {
        // SAFETY: a live handle is the address of an aligned word.
        unsafe { AtomicUsize::from_ptr(self.0 as *mut usize) }
    }

    pub(crate) fn bypass<'owner>(self) -> Option<&'owner Bypass> {
        let bits = self.own_word().load(Ordering::Relaxed);
        // SAFETY: a bypass is there before the processes that use it start, and until they end.
        (bits & TAG_MASK == BYPASS_TAG).then(|| unsafe { &*((bits - BYPASS_TAG) as *const Bypass) })
    }

    /// The link that a tracer knows it as.
    pub(crate) fn traced(self) -> Option<LinkId> {
        (self.bypass().map(|bypass| LinkId(bypass.link))).or_else(|| self.marked())
    }

    pub(crate) fn replace(self, word: Word) -> Word {
        Word::decode(self.word().swap(word.encode(), Ordering::AcqRel))
    }
}
