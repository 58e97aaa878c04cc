//! What a job's VM sees of the world: links, placements and the console.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Instant;

use occrun_proto::bytecode::{ErrorMode, Failure, FaultKind, PlacedParId};
use occrun_proto::job::{Aborted, Failed, FromJob, Terminated, from_job::Message};
use occrun_vm::{
    Alternative, AlternativeId, Captures, Host, LinkId, Machine, Poll, Process, Step, Ticket,
};

use super::bell::Bell;
use super::network::Network;
use super::pace::Eagerness;
use super::placement::{ENTRY, Placements};
use super::{Command, Report};
use crate::link::{self, Exchange};

/// All that the workers of a job share. Whoever needs both locks takes the network's first.
pub(super) struct Node {
    pub(super) state: Mutex<State>,
    /// A job of one node has none.
    pub(super) network: Option<Network>,
    pub(super) bell: Bell,
    pub(super) report: Arc<Report>,
    pub(super) error_mode: ErrorMode,
    /// Whether the job's own thread has been asked to look at the node's status.
    pub(super) stirred: AtomicBool,
    pub(super) commands: mpsc::Sender<Command>,
    /// Whether the links or the console have something to send. It spares a worker that runs dry
    /// the lock.
    pub(super) pending: AtomicBool,
}

pub(super) struct State {
    pub(super) links: Exchange<Machine>,
    pub(super) placements: Placements,
    pub(super) eagerness: Eagerness,
}

/// Locks a mutex. A worker that panics ends the job, and its last words need the lock too.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Node {
    /// Sends the launcher a message, after all the output that came before it.
    pub(super) fn tell(&self, message: impl Into<FromJob>) {
        let mut state = lock(&self.state);
        state.links.drain_console(&*self.report);
        (self.report)(message.into());
    }

    /// Ends the job on this node, and tells the launcher why.
    pub(super) fn abort(&self, machine: &Machine, reason: impl ToString) {
        machine.stop();
        self.tell(Aborted {
            reason: reason.to_string(),
        });
    }

    /// Has the node's status looked at in a moment.
    pub(super) fn stir(&self) {
        if !self.stirred.load(Ordering::SeqCst) && !self.stirred.swap(true, Ordering::SeqCst) {
            // Once the job's thread has ended, nobody wants the status.
            let _ = self.commands.send(Command::Stirred);
        }
    }

    /// Sends all that waits to be sent, to the launcher and to other nodes.
    pub(super) fn flush(&self) {
        match &self.network {
            Some(network) => network.flush(self),
            None => self.flush_console(&mut lock(&self.state)),
        }
    }

    pub(super) fn flush_console(&self, state: &mut State) {
        self.pending.store(false, Ordering::Relaxed);
        state.links.drain_console(&*self.report);
    }

    /// Lets a worker act on the state, and sends what that leaves if it should not wait.
    fn act<T>(&self, action: impl FnOnce(&mut State) -> (T, Haste)) -> T {
        let mut state = lock(&self.state);
        let (result, haste) = action(&mut state);
        let has_frames = state.links.has_frames();
        if !has_frames && !state.links.console_has_messages() {
            return result;
        }
        self.pending.store(true, Ordering::Relaxed);
        if state.links.console_is_due() {
            state.links.drain_console(&*self.report);
        }
        state.eagerness.count_request();
        let now = has_frames
            && match haste {
                Haste::Now => true,
                Haste::IfComputing => state.links.frames_are_due() || state.eagerness.spend(),
                Haste::No => state.links.frames_are_due(),
            };
        drop(state);
        if now {
            let start = Instant::now();
            self.flush();
            lock(&self.state).eagerness.discount(start.elapsed());
        }
        result
    }

    fn step(&self, machine: &Machine, step: link::Step<Process>) -> Step {
        match step {
            link::Step::Done(process) => Step::Done(process),
            link::Step::Retry(process) => Step::Retry(process),
            link::Step::Held => Step::Held,
            link::Step::Shared(process) => {
                match process.site() {
                    Some(site) => {
                        let (kind, values, calls) =
                            (FaultKind::ChannelShared, Vec::new(), Vec::new());
                        self.failed(
                            machine,
                            Failure {
                                kind,
                                values,
                                site,
                                calls,
                                processor: None,
                            },
                        );
                    }
                    None => self.abort(machine, "two processes use one end of a link at once"),
                }
                Step::Held
            }
        }
    }
}

/// How soon frames should leave.
enum Haste {
    Now,
    IfComputing,
    No,
}

impl Haste {
    /// After an item of a message.
    fn after(process: &Process) -> Haste {
        match process.has_more() {
            true => Haste::No,
            false => Haste::IfComputing,
        }
    }
}

impl Host for Node {
    fn at_once(&self, link: LinkId, process: &mut Process, outputs: bool) -> bool {
        let haste = Haste::after(process);
        self.act(|state| {
            let done = match outputs {
                true => state.links.output_at_once(link, process),
                false => state.links.input_at_once(link, process),
            };
            (done, if done { haste } else { Haste::No })
        })
    }

    fn output(&self, machine: &Machine, link: LinkId, process: Process) -> Step {
        let haste = Haste::after(&process);
        self.step(
            machine,
            self.act(|state| (state.links.output(machine, link, process), haste)),
        )
    }

    fn input(&self, machine: &Machine, link: LinkId, process: Process) -> Step {
        let step = self.act(|state| {
            (
                state.links.input(machine, link, process),
                Haste::IfComputing,
            )
        });
        self.step(machine, step)
    }

    fn ready(&self, machine: &Machine, link: LinkId) -> bool {
        self.act(|state| (state.links.ready(machine, link), Haste::No))
    }

    fn enable(
        &self,
        machine: &Machine,
        link: LinkId,
        alternative: Alternative,
    ) -> Option<Alternative> {
        self.act(|state| (state.links.enable(machine, link, alternative), Haste::No))
    }

    fn disable(&self, _: &Machine, link: LinkId, id: AlternativeId) -> Option<Alternative> {
        lock(&self.state)
            .links
            .disable(link, |alternative| alternative.id() == id)
    }

    fn settle(&self, machine: &Machine, process: Process) -> Step {
        let step = self.act(|state| (state.links.settle(process), Haste::IfComputing));
        self.step(machine, step)
    }

    fn place(
        &self,
        machine: &Machine,
        par: PlacedParId,
        captures: Captures,
        process: Process,
    ) -> Step {
        let result = self.act(
            |State {
                 links, placements, ..
             }| {
                (
                    placements.place((machine, links), par, captures, process),
                    Haste::Now,
                )
            },
        );
        result.unwrap_or_else(|error| self.abort(machine, error));
        Step::Held
    }

    fn finished(&self, machine: &Machine, ticket: Ticket) {
        if ticket == ENTRY {
            return self.tell(Terminated {});
        }
        let result = self.act(
            |State {
                 links, placements, ..
             }| {
                (
                    placements.finished((machine, links), ticket),
                    Haste::IfComputing,
                )
            },
        );
        result.unwrap_or_else(|error| self.abort(machine, error));
    }

    fn failed(&self, machine: &Machine, failure: Failure) {
        let failed = Failed::new(&failure);
        if self.error_mode == ErrorMode::Stop {
            self.tell(FromJob {
                message: Some(Message::Warning(failed)),
            });
        } else {
            machine.stop();
            self.tell(failed);
        }
    }

    fn poll(&self, machine: &Machine, why: Poll) {
        match &self.network {
            Some(network) => network.poll(self, machine, why),
            None if self.pending.load(Ordering::Relaxed) => self.flush(),
            None => {}
        }
    }

    fn wait(&self, machine: &Machine) {
        match &self.network {
            Some(network) => network.wait(self, machine),
            None => {
                while !self.bell.has_rung() {
                    self.bell.sleep(None, None);
                }
            }
        }
    }

    fn interrupt(&self) {
        self.bell.ring();
    }

    fn idle(&self, _: &Machine) {
        self.stir();
    }
}
