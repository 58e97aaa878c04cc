//! What a job's VM sees of the world: links, placements and the console.

use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError, mpsc};
use std::time::Instant;

use occrun_coordination::runtime;
use occrun_proto::bytecode::{Failure, PlacedParId};
use occrun_proto::job::FromJob;
use occrun_vm::{
    Alternative, AlternativeId, Captures, Channel, Debt, Embedder, LinkId, Machine, Poll, Process,
    Step, Ticket,
};
use ref_cast::RefCast;

use super::bell::Bell;
use super::network::Network;
use super::pace::FlushPolicy;
use super::vm::{self, Vm, VmCaptures, VmProcess};
use super::{Command, Report};

/// The job's protocols, on the VM.
pub(super) type Protocols = occrun_coordination::node::Node<Vm>;

/// All that the workers of a job share. Whoever needs both locks takes the network's first.
pub(super) struct Node {
    pub(super) state: Mutex<State>,
    /// A job of one node has none.
    pub(super) network: Option<Network>,
    pub(super) bell: Bell,
    pub(super) report: Arc<Report>,
    /// Whether the job's own thread has been asked to look at the node's status.
    pub(super) stirred: AtomicBool,
    pub(super) commands: mpsc::Sender<Command>,
    /// Whether the links or the console have something to send. It spares a worker that runs dry
    /// the lock.
    pub(super) pending: AtomicBool,
}

pub(super) struct State {
    pub(super) protocols: Protocols,
    pub(super) flush_policy: FlushPolicy,
}

/// Locks a mutex. A worker that panics ends the job, and its last words need the lock too.
pub(super) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}

impl Node {
    /// Acts on the protocols, and sends the launcher whatever they have told it.
    pub(super) fn with_protocols<T>(&self, action: impl FnOnce(&mut Protocols) -> T) -> T {
        let protocols = &mut lock(&self.state).protocols;
        let result = action(protocols);
        protocols.drain_reports().for_each(&*self.report);
        result
    }

    /// Sends the launcher a message, after all the output that came before it.
    pub(super) fn tell(&self, message: impl Into<FromJob>) {
        self.with_protocols(|protocols| protocols.tell(message));
    }

    /// Ends the job on this node, and tells the launcher why.
    pub(super) fn abort(&self, machine: &Machine, reason: impl ToString) {
        self.with_protocols(|protocols| protocols.abort(Vm::ref_cast(machine), reason));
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
        state.protocols.flush_console();
        state.protocols.drain_reports().for_each(&*self.report);
    }

    /// Lets a worker act on the protocols, and sends what that leaves if it should not wait.
    fn act<T>(&self, action: impl FnOnce(&mut Protocols) -> (T, Haste)) -> T {
        let mut state = lock(&self.state);
        let State {
            protocols,
            flush_policy,
        } = &mut *state;
        let (result, haste) = action(protocols);
        let has_frames = protocols.links.has_frames();
        if !has_frames && !protocols.links.console_has_messages() {
            return result;
        }
        self.pending.store(true, Ordering::Relaxed);
        if protocols.links.console_is_due() {
            protocols.flush_console();
            protocols.drain_reports().for_each(&*self.report);
        }
        flush_policy.count_request();
        let now = has_frames
            && match haste {
                Haste::Now => true,
                Haste::IfComputing => {
                    protocols.links.frames_are_due()
                        || (protocols.links.has_urgent_frames() && flush_policy.spend())
                }
                Haste::No => protocols.links.frames_are_due(),
            };
        drop(state);
        if now {
            let start = Instant::now();
            self.flush();
            lock(&self.state).flush_policy.discount(start.elapsed());
        }
        result
    }

    /// As [`Node::act`], for an action that may have told the launcher something.
    fn act_and_report(&self, haste: Haste, action: impl FnOnce(&mut Protocols)) {
        self.act(|protocols| {
            action(protocols);
            (protocols.drain_reports().for_each(&*self.report), haste)
        });
    }

    /// Makes a request of the links that may hold the process.
    fn request(
        &self,
        machine: &Machine,
        haste: Haste,
        request: impl FnOnce(&mut Protocols, &Vm) -> runtime::Step<VmProcess>,
    ) -> Step {
        let runtime = Vm::ref_cast(machine);
        let step = self.act(|protocols| (request(protocols, runtime), haste));
        vm::step(step).unwrap_or_else(|process| {
            self.with_protocols(|protocols| protocols.clashed(runtime, &process));
            Step::Held
        })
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

fn id(link: LinkId) -> runtime::LinkId {
    runtime::LinkId(link.0)
}

// SAFETY: a node serves one machine, and all that it is handed stays in its protocols. They are
// never used again once the machine's threads have been joined. They drop the captures of a
// `PLACED PAR` before they resume its process.
unsafe impl Embedder for Node {
    fn at_once(
        &self,
        machine: &Machine,
        link: LinkId,
        outputs: bool,
        process: &mut Process,
    ) -> bool {
        let (haste, process) = (Haste::after(process), VmProcess::ref_cast_mut(process));
        let vm = Vm::ref_cast(machine);
        self.act(|protocols| {
            let done = protocols
                .links
                .transfer_at_once(vm, (id(link), outputs), process);
            (done, if done { haste } else { Haste::No })
        })
    }

    fn communicate(
        &self,
        machine: &Machine,
        link: LinkId,
        outputs: bool,
        process: Process,
    ) -> Step {
        self.request(machine, Haste::after(&process), |protocols, vm| {
            protocols
                .links
                .communicate(vm, (id(link), outputs), VmProcess(process))
        })
    }

    fn communicate_locally(
        &self,
        machine: &Machine,
        channel: Channel,
        outputs: bool,
        process: Process,
    ) -> Step {
        self.request(machine, Haste::No, |protocols, vm| {
            protocols
                .links
                .communicate_locally(vm, (channel, outputs), VmProcess(process))
        })
    }

    fn expect(&self, link: LinkId, acceptance: &[u64]) {
        lock(&self.state)
            .protocols
            .links
            .expect(id(link), acceptance);
    }

    fn alternate(&self, machine: &Machine, process: Process) -> Step {
        self.request(machine, Haste::No, |protocols, _| {
            protocols.links.alternate(VmProcess(process))
        })
    }

    fn ready(&self, machine: &Machine, link: LinkId, debt: Option<Debt>) -> bool {
        let (vm, debt) = (Vm::ref_cast(machine), vm::debt(debt));
        self.act(|protocols| (protocols.links.ready(vm, id(link), debt), Haste::No))
    }

    fn enable(
        &self,
        machine: &Machine,
        link: LinkId,
        debt: Option<Debt>,
        alternative: Alternative,
    ) -> Option<Alternative> {
        let (vm, guard) = (Vm::ref_cast(machine), (id(link), vm::debt(debt)));
        self.act(|protocols| (protocols.links.enable(vm, guard, alternative), Haste::No))
    }

    fn disable(&self, _: &Machine, link: LinkId, alt: AlternativeId) -> Option<Alternative> {
        let links = &mut lock(&self.state).protocols.links;
        links.disable(id(link), |alternative| alternative.id() == alt)
    }

    fn settle(&self, machine: &Machine, process: Process) -> Step {
        self.request(machine, Haste::IfComputing, |protocols, _| {
            protocols.links.settle(VmProcess(process))
        })
    }

    fn run_placed_par(
        &self,
        machine: &Machine,
        par: PlacedParId,
        captures: Captures,
        process: Process,
    ) -> Step {
        let (vm, captures) = (Vm::ref_cast(machine), VmCaptures(Arc::new(captures)));
        self.act_and_report(Haste::Now, |protocols| {
            protocols.run_placed_par(vm, par, captures, VmProcess(process));
        });
        Step::Held
    }

    fn finished(&self, machine: &Machine, ticket: Ticket) {
        self.act_and_report(Haste::IfComputing, |protocols| {
            protocols.finished(Vm::ref_cast(machine), runtime::Ticket(ticket.0));
        });
    }

    fn failed(&self, machine: &Machine, failure: Failure) {
        self.with_protocols(|protocols| protocols.failed(Vm::ref_cast(machine), &failure));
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
