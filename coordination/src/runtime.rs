//! What a node's protocols need from whatever runs its processes: the VM, or a simulation of it.

use std::sync::Arc;

use occrun_proto::bytecode::{ConsoleChannel, PlacedPar, PlacedParId, Placement, SiteId};

/// A link's number on one node. A stale one finds nothing.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct LinkId(pub u32);

/// The number under which the program's entry, or a group of placements, was started.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

/// The number of the account of a process that has run ahead of an output.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Debt(pub u32);

/// A suspended process: at an input, at an output, or waiting to settle its debt.
///
/// A message is a series of items, and each input or output transfers one.
pub trait Party {
    /// Tells the suspended processes of a node apart.
    type Id: Copy + Eq;

    /// Its id.
    fn id(&self) -> Self::Id;
    /// Where it is in the source.
    fn site(&self) -> Option<SiteId>;
    /// The calls and `PAR`s that led there, innermost first, in the runtime's own terms.
    fn callers(&self) -> impl Iterator<Item = usize>;
    /// Its debt.
    fn debt(&self) -> Option<Debt>;
    /// Sets or clears its debt.
    fn set_debt(&mut self, debt: Option<Debt>);
    /// Whether it outputs an item that another of the same message follows.
    fn has_more(&self) -> bool;
    /// Whether its input only looks, as an extended input does, and leaves the bytes on the link.
    fn holds(&self) -> bool;
    /// How many bytes of its item are still to be transferred.
    fn remaining(&self) -> usize;
    /// Those bytes, if it outputs.
    fn message(&self) -> &[u8];
    /// The value of the item that it outputs, without sign, if that is a tag, a count or a primitive.
    fn scalar(&self) -> Option<u64>;
    /// Notes that some bytes have been transferred.
    fn advance(&mut self, bytes: usize);
    /// Gives its input as many of these bytes as it still wants, and says how many that was.
    fn fill(&mut self, bytes: &[u8]) -> usize;
}

/// The values and channels that the placements of a `PLACED PAR` take from outside.
///
/// Methods give `None` for a capture or an element that is out of range or of the wrong kind.
pub trait Captures<Word> {
    /// The length of each dimension of a capture.
    fn dimensions(&self, capture: u32) -> Option<&[u64]>;
    /// The bytes of a value.
    fn value(&self, capture: u32) -> Option<&[u8]>;
    /// The bytes of a value, to set them.
    fn value_mut(&mut self, capture: u32) -> Option<&mut [u8]>;
    /// An element of a captured channel, by its row-major position, if it is set.
    fn channel(&self, capture: u32, element: u64) -> Option<Word>;
    /// Sets an element of a captured channel.
    fn set_channel(&mut self, capture: u32, element: u64, word: Word) -> Option<()>;
    /// Makes an empty channel that lives as long as these captures.
    fn new_channel(&mut self) -> Word;
}

/// Why the runtime could not start a process, in words for the user.
#[derive(Debug, thiserror::Error)]
#[error("{0}")]
pub struct StartError(pub String);

/// A scheduler, its channel words and its code.
///
/// A word is freed when the process that declared it leaves its scope. So the protocols use a word
/// only while some process that could name it is suspended, or has a debt on it.
pub trait Runtime {
    /// A suspended process.
    type Process: Party;
    /// One guard's right to wake a waiting `ALT`.
    type Alternative;
    /// A channel.
    type Word: Copy + Ord;
    /// What placements take from outside.
    type Captures: Captures<Self::Word>;

    /// Lets a process go on, its request done.
    fn resume(&self, process: Self::Process);
    /// Lets a process make its request again.
    fn retry(&self, process: Self::Process);
    /// Wakes an `ALT`, so that it tests its guards again.
    fn signal(&self, alternative: Self::Alternative);
    /// Whether no process can run and none awaits a time.
    fn is_quiescent(&self) -> bool;
    /// Stops every process.
    fn stop(&self);

    /// Makes an empty channel that lives as long as the runtime.
    fn new_word(&self) -> Self::Word;
    /// The link that a word is marked as.
    fn link_of(&self, word: Self::Word) -> Option<LinkId>;
    /// Marks a word as a link. Whatever waits on it asks again.
    fn mark(&self, word: Self::Word, link: LinkId);
    /// An unused link has both ends with placements that are about to start, and stays until they
    /// have terminated. They may meet without the protocols, until one does so in debt.
    fn bypass(&self, _word: Self::Word, _link: LinkId) {}
    /// Makes a marked word an empty channel.
    fn unmark(&self, word: Self::Word);

    /// What the entry's parameters are connected to, if the program starts on this node.
    fn console_channels(&self) -> Option<&[ConsoleChannel]>;
    /// Starts the program, with a word for each of those.
    fn start_entry(&self, words: &[Self::Word], ticket: Ticket) -> Result<(), StartError>;
    /// A `PLACED PAR` of this node's code.
    fn placed(&self, par: PlacedParId) -> Option<&PlacedPar>;
    /// Makes captures of these dimensions, with every value zero and no channel set.
    fn new_captures(
        &self,
        par: &PlacedPar,
        dimensions: &[Vec<u64>],
    ) -> Result<Self::Captures, StartError>;
    /// Starts a placement. The captures have every channel and value that it uses.
    fn start_placement(
        &self,
        placement: &Placement,
        captures: &Arc<Self::Captures>,
        ticket: Ticket,
    ) -> Result<(), StartError>;
}

/// What became of a process that asked for something.
pub enum Step<P> {
    /// It is done.
    Done(P),
    /// It must ask again.
    Retry(P),
    /// It waits.
    Held,
    /// It is invalid: another process has that end of the channel.
    Shared(P),
}
