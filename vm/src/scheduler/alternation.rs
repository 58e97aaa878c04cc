//! An `ALT` that found no guard ready, and waits.

use super::snapshot::State;
use super::task;
use super::timers::{TimerKey, Wakeup};
use crate::frame::{Frame, Header};
use crate::rendezvous::{self, Access, Enabled};
use crate::signals::Signals;
use crate::{Channel, Debt, LinkId, Machine};

/// One guard's right to wake a waiting `ALT`. It must be signalled or given back.
#[derive(Debug)]
#[must_use]
pub struct Alternative(usize);

/// Tells which `ALT` an [`Alternative`] belongs to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct AlternativeId(usize);

impl Alternative {
    /// # Safety
    /// The caller must have taken the address out of a channel word.
    pub(crate) unsafe fn at(address: usize) -> Alternative {
        Alternative(address)
    }

    /// Which `ALT` it belongs to.
    pub fn id(&self) -> AlternativeId {
        AlternativeId(self.0)
    }

    /// Gives the task that ends the wait, if this is the signal that must enqueue it.
    pub(crate) fn signal(self) -> Option<Frame> {
        let alternation = self.0 as *const Alternation;
        // SAFETY: an alternation stays until each of its alternatives is signalled or given back,
        // and it starts with a header.
        unsafe { (*alternation).signals.raise().then(|| Frame::at(self.0)) }
    }
}

/// The guards that a process waits on. It stands in the run queue for the process, as a task,
/// because the guards must be disabled before the process goes on.
#[repr(C)]
pub(crate) struct Alternation {
    header: Header,
    signals: Signals,
    channels: Vec<Channel>,
    links: Vec<(Channel, LinkId)>,
    timer: Option<TimerKey>,
    pub(crate) debt: Option<Debt>,
}

impl Alternation {
    pub(crate) fn new(machine: &Machine) -> Box<Alternation> {
        Box::new(Alternation {
            header: task::header(&machine.code, task::ALTERNATION),
            signals: Signals::new(),
            channels: Vec::new(),
            links: Vec::new(),
            timer: None,
            debt: None,
        })
    }

    /// Enables the guards. If one turns out to be ready, the alternation comes back to be ended.
    pub(crate) fn wait(
        mut self: Box<Self>,
        machine: &Machine,
        access: Access,
        (process, debt): (Frame, Option<Debt>),
        guards: &[Channel],
        deadline: Option<u64>,
    ) -> Option<Box<Alternation>> {
        (self.header.up, self.debt) = (process.address(), debt);
        let this = Box::into_raw(self);
        let address = this as usize;
        process.set_data(address as u64);
        // SAFETY: until `sleep`, signallers touch only the `signals` field.
        let (channels, links, timer) = unsafe {
            (
                &mut (*this).channels,
                &mut (*this).links,
                &mut (*this).timer,
            )
        };
        let ready = guards.iter().any(|&channel| {
            match rendezvous::enable(channel.word(), address, access) {
                Enabled::Waiting => channels.push(channel),
                Enabled::Already => {}
                Enabled::Ready => return true,
                Enabled::Link(link) if links.contains(&(channel, LinkId(link))) => {}
                Enabled::Link(link) => {
                    if machine
                        .embedder
                        .enable(machine, LinkId(link), debt, Alternative(address))
                        .is_some()
                    {
                        return true;
                    }
                    links.push((channel, LinkId(link)));
                }
            }
            false
        });
        if let Some(deadline) = deadline.filter(|_| !ready) {
            *timer = Some(
                machine
                    .timers
                    .add(deadline, Wakeup::Alternative(Alternative(address))),
            );
        }
        // SAFETY: if it does not sleep, nobody enqueues it, so it is still ours.
        unsafe { (ready || !(*this).signals.sleep()).then(|| Box::from_raw(this)) }
    }

    /// Disables the guards, leaving the alternation fit for another wait. Gives the process.
    pub(crate) fn end(&mut self, machine: &Machine, access: Access) -> Frame {
        let address = std::ptr::from_mut(self) as usize;
        let mut taken = 0;
        for channel in self.channels.drain(..) {
            taken += usize::from(!rendezvous::disable(channel.word(), address, access));
        }
        for (_, link) in self.links.drain(..) {
            let kept = machine
                .embedder
                .disable(machine, link, AlternativeId(address));
            taken += usize::from(kept.is_none());
        }
        if let Some(key) = self.timer.take() {
            taken += usize::from(!machine.timers.cancel(key));
        }
        self.signals.reset(taken);
        // SAFETY: `wait` stored the frame of the suspended process.
        let process = unsafe { Frame::at(self.header.up) };
        process.set_data(0);
        process
    }

    /// # Safety
    /// `address` must be that of an alternation that waits, and no worker may be running.
    pub(crate) unsafe fn describe(address: u64) -> State {
        // SAFETY: the caller's promise.
        let this = unsafe { &*(address as *const Alternation) };
        let links = this.links.iter().map(|link| &link.0);
        let channels = this.channels.iter().chain(links).copied().collect();
        State::Alternation {
            channels,
            timer: this.timer.is_some(),
            debt: this.debt,
        }
    }
}
