//! A handle on a channel word.

use crate::LinkId;
use crate::rendezvous::Word;
use crate::sync::{AtomicUsize, Ordering};

/// The address of a channel word.
///
/// It is valid while its owner is: the process that declared it, the [`Captures`](crate::Captures)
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
    pub fn link(self) -> Option<LinkId> {
        match Word::load(self.word()) {
            Word::Link(link) => Some(LinkId(link)),
            _ => None,
        }
    }

    pub(crate) fn word<'owner>(self) -> &'owner AtomicUsize {
        // SAFETY: a valid handle is the address of an aligned word.
        unsafe { AtomicUsize::from_ptr(self.0 as *mut usize) }
    }

    pub(crate) fn replace(self, word: Word) -> Word {
        Word::decode(self.word().swap(word.encode(), Ordering::AcqRel))
    }
}
