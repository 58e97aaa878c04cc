//! What links need from whatever runs the processes: the VM, or a simulation of it.

use occrun_proto::bytecode::SiteId;
use occrun_vm::{Debt, LinkId};

/// A suspended process, at an input, at an output, or waiting to settle.
/// The methods are those of [`occrun_vm::Process`].
pub(crate) trait Party {
    type Id: Copy + Eq;

    fn id(&self) -> Self::Id;
    fn site(&self) -> Option<SiteId>;
    fn callers(&self) -> impl Iterator<Item = usize>;
    fn debt(&self) -> Option<Debt>;
    fn set_debt(&mut self, debt: Option<Debt>);
    fn has_more(&self) -> bool;
    fn holds(&self) -> bool;
    fn remaining(&self) -> usize;
    fn message(&self) -> &[u8];
    fn advance(&mut self, bytes: usize);
    fn fill(&mut self, bytes: &[u8]) -> usize;
}

/// A scheduler and its channel words. The methods are those of [`occrun_vm::Machine`].
pub(crate) trait Runtime {
    type Process: Party;
    type Alternative;
    type Word: Copy;

    fn resume(&self, process: Self::Process);
    fn retry(&self, process: Self::Process);
    fn signal(&self, alternative: Self::Alternative);
    fn new_word(&self) -> Self::Word;
    fn link_of(&self, word: Self::Word) -> Option<LinkId>;
    fn mark(&self, word: Self::Word, link: LinkId);
    fn unmark(&self, word: Self::Word);
}

/// What became of a process that asked for something.
pub(crate) enum Step<P> {
    /// It is done.
    Done(P),
    /// It must ask again.
    Retry(P),
    /// It waits.
    Held,
    /// It is invalid: another process has that end of the channel.
    Shared(P),
}

/// Something to wake. Wakes wait until the links are consistent, because the last user of a
/// channel may free its word as soon as it runs.
pub(super) enum Wake<R: Runtime> {
    Resume(R::Process),
    Retry(R::Process),
    Signal(R::Alternative),
}
