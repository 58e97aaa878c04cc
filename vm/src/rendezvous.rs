//! The protocol of a channel word.
//!
//! Whoever comes first leaves its address in the word and is suspended. Whoever comes second then
//! has the first to itself: it copies the message, empties the word and wakes the first.

use crate::sync::{AtomicUsize, Ordering};

/// The low bits of a word, which tell what the rest is.
pub(crate) const TAG_MASK: usize = 7;
/// The tag of [`Word::Output`]. [`Word::Input`] has none.
pub(crate) const OUTPUT_TAG: usize = 4;
/// The tag of [`Word::Link`].
pub(crate) const LINK_TAG: usize = 2;
const ALT_TAG: usize = 1;
/// The tag of a channel's own word while it points to another word that stands for it. Native code
/// takes it for a link.
pub(crate) const BYPASS_TAG: usize = LINK_TAG | 1;

/// What a channel word holds. Addresses are 8-aligned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Word {
    Empty,
    /// The frame of a process that waits to input.
    Input(usize),
    /// The frame of a process that waits to output.
    Output(usize),
    /// An alternation that waits for an output.
    Alt(usize),
    /// The embedder looks after this channel.
    Link(u32),
}

impl Word {
    pub(crate) fn decode(bits: usize) -> Word {
        let address = bits & !TAG_MASK;
        match bits & TAG_MASK {
            0 if address == 0 => Word::Empty,
            0 => Word::Input(address),
            OUTPUT_TAG => Word::Output(address),
            ALT_TAG => Word::Alt(address),
            _ => Word::Link((bits >> 3) as u32),
        }
    }

    pub(crate) fn encode(self) -> usize {
        match self {
            Word::Empty => 0,
            Word::Input(frame) => frame,
            Word::Output(frame) => frame | OUTPUT_TAG,
            Word::Alt(alternation) => alternation | ALT_TAG,
            Word::Link(link) => (link as usize) << 3 | LINK_TAG,
        }
    }

    pub(crate) fn load(word: &AtomicUsize) -> Word {
        Word::decode(word.load(Ordering::Acquire))
    }
}

/// Whether another worker may be using channel words at the same time.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Access {
    /// None can, so plain loads and stores will do.
    Sole,
    Shared,
}

impl Access {
    /// Replaces what the caller has just seen in the word, unless it has changed since.
    fn replace(self, word: &AtomicUsize, seen: Word, new: Word) -> bool {
        match self {
            Access::Sole => {
                word.store(new.encode(), Ordering::Relaxed);
                true
            }
            Access::Shared => word
                .compare_exchange(
                    seen.encode(),
                    new.encode(),
                    Ordering::AcqRel,
                    Ordering::Acquire,
                )
                .is_ok(),
        }
    }
}

/// What a process found at a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Arrival {
    /// Nobody. It is in the word now, and may already have been woken.
    First,
    /// An alternation, which it must signal. It is in the word now, as for `First`.
    Chooser(usize),
    /// Its partner, which stays in the word until [`release`].
    Partner(usize),
    Link(u32),
    /// Another process at its own end.
    Clash,
}

/// A process comes to a channel as `me`, an input or an output.
pub(crate) fn arrive(word: &AtomicUsize, me: Word, access: Access) -> Arrival {
    loop {
        let seen = Word::load(word);
        let arrival = match (seen, me) {
            (Word::Empty, _) => Arrival::First,
            (Word::Alt(alternation), Word::Output(_)) => Arrival::Chooser(alternation),
            (Word::Input(partner), Word::Output(_)) | (Word::Output(partner), Word::Input(_)) => {
                return Arrival::Partner(partner);
            }
            (Word::Link(link), _) => return Arrival::Link(link),
            _ => return Arrival::Clash,
        };
        if access.replace(word, seen, me) {
            return arrival;
        }
    }
}

/// Empties the word. It must come before the partner is woken.
pub(crate) fn release(word: &AtomicUsize) {
    word.store(Word::Empty.encode(), Ordering::Release);
}

/// What an alternation found at a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Enabled {
    /// Nobody, and it is in the word now.
    Waiting,
    /// Itself, from an earlier guard, or another process that inputs.
    Already,
    /// An output.
    Ready,
    Link(u32),
}

/// Puts an alternation in the word, unless something is there.
pub(crate) fn enable(word: &AtomicUsize, alternation: usize, access: Access) -> Enabled {
    loop {
        match Word::load(word) {
            Word::Empty if access.replace(word, Word::Empty, Word::Alt(alternation)) => {
                return Enabled::Waiting;
            }
            Word::Empty => {}
            Word::Output(_) => return Enabled::Ready,
            Word::Link(link) => return Enabled::Link(link),
            Word::Alt(_) | Word::Input(_) => return Enabled::Already,
        }
    }
}

/// Takes an alternation out of the word. False means that another took it out, to signal it.
pub(crate) fn disable(word: &AtomicUsize, alternation: usize, access: Access) -> bool {
    let mine = Word::Alt(alternation);
    Word::load(word) == mine && access.replace(word, mine, Word::Empty)
}
