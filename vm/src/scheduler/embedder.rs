//! What the VM needs from whoever runs it: links, placements and a way to wait for I/O.

use occrun_proto::bytecode::{Failure, PlacedParId};

use crate::{Alternative, AlternativeId, Captures, Channel, Debt, LinkId, Machine, Process};

/// The embedder's number for a process that it started.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct Ticket(pub u64);

/// What became of a process that the embedder was handed.
#[derive(Debug)]
#[must_use]
pub enum Step {
    /// What it asked for is done, and it goes on.
    Done(Process),
    /// It asks again: its debt is settled, or its channel is no longer marked.
    Retry(Process),
    /// The embedder keeps it, for [`Machine::resume`] or [`Machine::retry`].
    Held,
}

/// Why a worker calls [`Embedder::poll`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Poll {
    /// It has nothing left to run. If that stays so, it waits or sleeps next.
    Dry,
    /// It is busy, and about a millisecond has passed.
    Tick,
}

/// The world outside a [`Machine`].
///
/// Workers call these methods, several at once. The machine holds no lock while they do, except
/// that [`Embedder::interrupt`] may be called from inside any method of the machine.
///
/// # Safety
/// A [`Process`], an [`Alternative`] and the [`Captures`] of a `PLACED PAR` point into the memory of
/// the machine that handed them over. They must go back to that machine only, and must not be used
/// once it is dropped. Captures must not be used once their process has been resumed.
pub unsafe trait Embedder: Send + Sync {
    /// A process outputs [`Process::message`] on a link, or inputs from it until
    /// [`Process::fill`] has given it all its bytes.
    fn communicate(&self, machine: &Machine, link: LinkId, outputs: bool, process: Process)
    -> Step;

    /// Does a whole output or input if that takes no wait, and says whether it did. It is only a
    /// quicker way to [`Step::Done`].
    fn at_once(
        &self,
        machine: &Machine,
        link: LinkId,
        outputs: bool,
        process: &mut Process,
    ) -> bool;

    /// A process with a debt inputs or outputs on a channel that is no link. Make it one, or have
    /// the process settle. An extended input that wants more than one output comes here too, with
    /// no debt, and needs a link.
    fn communicate_locally(
        &self,
        machine: &Machine,
        channel: Channel,
        outputs: bool,
        process: Process,
    ) -> Step;

    /// The next inputs on a link take whole any message that this
    /// [acceptance](occrun_proto::acceptance) accepts.
    fn expect(&self, link: LinkId, acceptance: &[u64]);

    /// A process with a debt is about to scan the guards of a plain `ALT`, or to wait on them. It
    /// may if it is done. Otherwise have it settle.
    fn alternate(&self, machine: &Machine, process: Process) -> Step;

    /// Whether an `ALT` with this debt may choose a link. If the link has just been unmarked, the
    /// answer is no.
    fn ready(&self, machine: &Machine, link: LinkId, debt: Option<Debt>) -> bool;

    /// An `ALT` waits on a link. Keep the alternative for [`Machine::signal`], or give it back if
    /// the link is ready or no longer marked.
    fn enable(
        &self,
        machine: &Machine,
        link: LinkId,
        debt: Option<Debt>,
        alternative: Alternative,
    ) -> Option<Alternative>;

    /// An `ALT` has stopped waiting. Give back its alternative, unless it has been taken out to be
    /// signalled; in that case the worker spins until it is.
    fn disable(&self, machine: &Machine, link: LinkId, id: AlternativeId) -> Option<Alternative>;

    /// A process with a debt is about to do something visible. Retry it when some of the debt is
    /// paid, and clear the debt if all is.
    fn settle(&self, machine: &Machine, process: Process) -> Step;

    /// A process runs a `PLACED PAR`, and is done when all the placements have terminated. The
    /// captures, and the channels in them, are valid until then.
    fn run_placed_par(
        &self,
        machine: &Machine,
        par: PlacedParId,
        captures: Captures,
        process: Process,
    ) -> Step;

    /// A process that the embedder started has terminated.
    fn finished(&self, machine: &Machine, ticket: Ticket);

    /// A process is invalid and has stopped. The others go on unless the embedder stops the machine.
    fn failed(&self, machine: &Machine, failure: Failure);

    /// Sends and receives what can be, without blocking. Another worker may be in [`Embedder::wait`].
    fn poll(&self, machine: &Machine, why: Poll);

    /// Does I/O until a process has been started, resumed or signalled, or until
    /// [`Embedder::interrupt`]; it may also return early. At most one worker waits at a time, and
    /// whenever no worker is running a process, one does.
    fn wait(&self, machine: &Machine);

    /// Makes the current call of [`Embedder::wait`] return, or the next one. It must take no lock that
    /// the embedder holds while it calls the machine.
    fn interrupt(&self);

    /// The last busy worker has run dry. [`Machine::is_quiescent`] may now be true.
    fn idle(&self, machine: &Machine);
}
