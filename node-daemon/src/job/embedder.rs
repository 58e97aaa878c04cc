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
use super::flush_policy::{Advice, FlushPolicy, Request};
use super::network::{Network, Round};
use super::vm::{self, Vm, VmCaptures, VmProcess};
use super::{Command, Report};

/// The job's protocols, on the VM.
pub(super) type Protocols = occrun_coordination::node::Node<Vm>;

/// All that the workers of a job share.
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
    pub(super) fn flush(&self, machine: &Machine) {
        match &self.network {
            Some(network) => _ = network.flush(self, machine),
            None => self.flush_console(&mut lock(&self.state)),
        }
    }

    pub(super) fn flush_console(&self, state: &mut State) {
        self.pending.store(false, Ordering::Relaxed);
        state.protocols.flush_console();
        state.protocols.drain_reports().for_each(&*self.report);
    }

    /// Lets a worker act on the protocols, and then uses the network if that should not wait. Says
    /// whether anything was received.
    fn act<T>(
        &self,
        machine: &Machine,
        action: impl FnOnce(&mut Protocols) -> (T, Request),
    ) -> (T, bool) {
        let mut state = lock(&self.state);
        let State {
            protocols,
            flush_policy,
        } = &mut *state;
        let (result, request) = action(protocols);
        if protocols.links.has_frames() || protocols.links.console_has_messages() {
            self.pending.store(true, Ordering::Relaxed);
        }
        if protocols.links.console_is_due() {
            protocols.flush_console();
            protocols.drain_reports().for_each(&*self.report);
        }
        let Some(network) = &self.network else {
            return (result, false);
        };
        let is_urgent = protocols.links.has_urgent_frames();
        let mut advice = flush_policy.advise(request, is_urgent, Instant::now);
        advice.send |= protocols.links.frames_are_due();
        if advice == Advice::default() {
            return (result, false);
        }
        let now = Instant::now();
        drop(state);
        if advice.send {
            network.flush(self, machine);
        }
        let has_received =
            advice.receive && network.receive(self, machine, (now, true)) != Round::Nothing;
        lock(&self.state).flush_policy.resume(Instant::now());
        (result, has_received)
    }

    /// Makes a request of the links that may hold the process.
    fn request(
        &self,
        machine: &Machine,
        kind: Request,
        request: impl FnOnce(&mut Protocols, &Vm) -> runtime::Step<VmProcess>,
    ) -> Step {
        let runtime = Vm::ref_cast(machine);
        let (step, _) = self.act(machine, |protocols| (request(protocols, runtime), kind));
        vm::step(step).unwrap_or_else(|process| {
            self.with_protocols(|protocols| protocols.clashed(runtime, &process));
            Step::Held
        })
    }
}

fn kind(link: LinkId, outputs: bool, process: &Process) -> Request {
    match outputs {
        true if process.has_more() => Request::Item,
        true => Request::Output(link.0),
        false => Request::Input(link.0),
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
        let (kind, process) = (
            kind(link, outputs, process),
            VmProcess::ref_cast_mut(process),
        );
        let (vm, end) = (Vm::ref_cast(machine), (id(link), outputs));
        let attempt =
            |protocols: &mut Protocols| match protocols.links.transfer_at_once(vm, end, process) {
                true => (true, kind),
                false => (false, Request::Item),
            };
        self.act(machine, attempt).0
    }

    fn communicate(
        &self,
        machine: &Machine,
        link: LinkId,
        outputs: bool,
        process: Process,
    ) -> Step {
        self.request(machine, kind(link, outputs, &process), |protocols, vm| {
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
        self.request(machine, Request::Other, |protocols, vm| {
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
        self.request(machine, Request::Item, |protocols, _| {
            protocols.links.alternate(VmProcess(process))
        })
    }

    fn ready(&self, machine: &Machine, link: LinkId, debt: Option<Debt>) -> bool {
        let (vm, debt) = (Vm::ref_cast(machine), vm::debt(debt));
        let test = |protocols: &mut Protocols| match protocols.links.ready(vm, id(link), debt) {
            true => (true, Request::Item),
            false => (false, Request::Guard(link.0)),
        };
        match self.act(machine, test) {
            (false, true) => self.act(machine, test).0,
            (is_ready, _) => is_ready,
        }
    }

    fn enable(
        &self,
        machine: &Machine,
        link: LinkId,
        debt: Option<Debt>,
        alternative: Alternative,
    ) -> Option<Alternative> {
        let (vm, guard) = (Vm::ref_cast(machine), (id(link), vm::debt(debt)));
        let enable = |it: &mut Protocols| {
            (
                it.links.enable(vm, guard, alternative),
                Request::Guard(link.0),
            )
        };
        self.act(machine, enable).0
    }

    fn disable(&self, _: &Machine, link: LinkId, alt: AlternativeId) -> Option<Alternative> {
        let links = &mut lock(&self.state).protocols.links;
        links.disable(id(link), |alternative| alternative.id() == alt)
    }

    fn settle(&self, machine: &Machine, process: Process) -> Step {
        self.request(machine, Request::Other, |protocols, _| {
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
        self.with_protocols(|protocols| {
            protocols.run_placed_par(vm, par, captures, VmProcess(process));
        });
        self.flush(machine);
        Step::Held
    }

    fn finished(&self, machine: &Machine, ticket: Ticket) {
        self.act(machine, |protocols| {
            protocols.finished(Vm::ref_cast(machine), runtime::Ticket(ticket.0));
            (
                protocols.drain_reports().for_each(&*self.report),
                Request::Other,
            )
        });
    }

    fn failed(&self, machine: &Machine, failure: Failure) {
        self.with_protocols(|protocols| protocols.failed(Vm::ref_cast(machine), &failure));
    }

    fn poll(&self, machine: &Machine, why: Poll) {
        match &self.network {
            Some(network) => network.poll(self, machine, why),
            None if self.pending.load(Ordering::Relaxed) => self.flush(machine),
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
