//! The VM as the runtime of the job's protocols.

use std::sync::Arc;

use occrun_coordination::runtime::{
    Captures, Debt, LinkId, Party, Runtime, StartError, Step, Ticket,
};
use occrun_proto::bytecode::{ConsoleChannel, PlacedPar, PlacedParId, Placement, SiteId};
use occrun_vm::{self as vm, Alternative, Channel, Machine, ProcessId};
use ref_cast::RefCast;

#[derive(RefCast)]
#[repr(transparent)]
pub(super) struct Vm(Machine);

#[derive(RefCast)]
#[repr(transparent)]
pub(super) struct VmProcess(pub(super) vm::Process);

/// It is not shared until it is complete.
pub(super) struct VmCaptures(pub(super) Arc<vm::Captures>);

/// The VM's form of a step, or the process that clashed with another.
pub(super) fn step(step: Step<VmProcess>) -> Result<vm::Step, VmProcess> {
    match step {
        Step::Done(process) => Ok(vm::Step::Done(process.0)),
        Step::Retry(process) => Ok(vm::Step::Retry(process.0)),
        Step::Held => Ok(vm::Step::Held),
        Step::Shared(process) => Err(process),
    }
}

pub(super) fn debt(debt: Option<vm::Debt>) -> Option<Debt> {
    debt.map(|debt| Debt(debt.0))
}

fn start_error(error: vm::StartError) -> StartError {
    StartError(error.to_string())
}

impl Party for VmProcess {
    type Id = ProcessId;

    fn id(&self) -> ProcessId {
        self.0.id()
    }

    fn site(&self) -> Option<SiteId> {
        self.0.site()
    }

    fn callers(&self) -> impl Iterator<Item = usize> {
        self.0.callers()
    }

    fn debt(&self) -> Option<Debt> {
        debt(self.0.debt())
    }

    fn set_debt(&mut self, debt: Option<Debt>) {
        self.0.set_debt(debt.map(|debt| vm::Debt(debt.0)));
    }

    fn has_more(&self) -> bool {
        self.0.has_more()
    }

    fn holds(&self) -> bool {
        self.0.holds()
    }

    fn remaining(&self) -> usize {
        self.0.remaining()
    }

    fn message(&self) -> &[u8] {
        self.0.message()
    }

    fn scalar(&self) -> Option<u64> {
        self.0.scalar()
    }

    fn advance(&mut self, bytes: usize) {
        self.0.advance(bytes);
    }

    fn fill(&mut self, bytes: &[u8]) -> usize {
        self.0.fill(bytes)
    }
}

impl VmCaptures {
    fn unshared(&mut self) -> &mut vm::Captures {
        Arc::get_mut(&mut self.0).expect("no placement has captures that are still being set")
    }
}

impl Captures<Channel> for VmCaptures {
    fn dimensions(&self, capture: u32) -> Option<&[u64]> {
        self.0.dimensions(capture)
    }

    fn value(&self, capture: u32) -> Option<&[u8]> {
        self.0.value(capture)
    }

    fn value_mut(&mut self, capture: u32) -> Option<&mut [u8]> {
        self.unshared().value_mut(capture)
    }

    fn channel(&self, capture: u32, element: u64) -> Option<Channel> {
        self.0.channel(capture, element)
    }

    fn set_channel(&mut self, capture: u32, element: u64, word: Channel) -> Option<()> {
        self.unshared().set_channel(capture, element, word)
    }

    fn new_channel(&mut self) -> Channel {
        self.unshared().new_channel()
    }
}

// This type is private, and only the job's protocols are given one. The unsafe blocks below rely
// on what `Runtime` says of them, which the simulation checks.
impl Runtime for Vm {
    type Process = VmProcess;
    type Alternative = Alternative;
    type Word = Channel;
    type Captures = VmCaptures;

    fn resume(&self, process: VmProcess) {
        self.0.resume(process.0);
    }

    fn retry(&self, process: VmProcess) {
        self.0.retry(process.0);
    }

    fn signal(&self, alternative: Alternative) {
        self.0.signal(alternative);
    }

    fn is_quiescent(&self) -> bool {
        self.0.is_quiescent()
    }

    fn stop(&self) {
        self.0.stop();
    }

    fn new_word(&self) -> Channel {
        self.0.new_channel()
    }

    fn link_of(&self, word: Channel) -> Option<LinkId> {
        // SAFETY: the protocols use a word only while it is live.
        unsafe { word.link() }.map(|link| LinkId(link.0))
    }

    fn mark(&self, word: Channel, link: LinkId) {
        // SAFETY: the word is live, and is either new or one of whose ends the caller has.
        unsafe { self.0.mark(word, vm::LinkId(link.0)) };
    }

    fn bypass(&self, word: Channel, link: LinkId) {
        // SAFETY: the protocols promise just what the machine asks.
        unsafe { self.0.bypass(word, vm::LinkId(link.0)) };
    }

    fn unmark(&self, word: Channel) {
        // SAFETY: a link is removed before the last process that could free its word goes on.
        unsafe { self.0.unmark(word) };
    }

    fn console_channels(&self) -> Option<&[ConsoleChannel]> {
        self.0.entry().map(|entry| &entry.channels[..])
    }

    fn start_entry(&self, words: &[Channel], ticket: Ticket) -> Result<(), StartError> {
        // SAFETY: the words are from `new_word`, so they live as long as the machine.
        unsafe { self.0.start_entry(words, vm::Ticket(ticket.0)) }.map_err(start_error)
    }

    fn placed(&self, par: PlacedParId) -> Option<&PlacedPar> {
        self.0.placed(par)
    }

    fn new_captures(
        &self,
        par: &PlacedPar,
        dimensions: &[Vec<u64>],
    ) -> Result<VmCaptures, StartError> {
        let captures = vm::Captures::new(par, dimensions).map_err(start_error)?;
        Ok(VmCaptures(Arc::new(captures)))
    }

    fn start_placement(
        &self,
        placement: &Placement,
        captures: &Arc<VmCaptures>,
        ticket: Ticket,
    ) -> Result<(), StartError> {
        let ticket = vm::Ticket(ticket.0);
        // SAFETY: the placement is this machine's own. Its captures were made by the process that
        // waits for it, or copied from those by a node that holds the job's key.
        unsafe { self.0.start_placement(placement, &captures.0, ticket) }.map_err(start_error)
    }
}
