//! Driving the connections from the VM's workers.

use std::collections::BTreeSet;
use std::sync::Mutex;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use occrun_proto::job::{Connected, NodeId, Peer};
use occrun_vm::{Machine, Poll};
use ref_cast::RefCast;

use super::embedder::{Node, lock};
use super::io_thread::IoThread;
use super::readers::Readers;
use super::spin::Spin;
use super::vm::Vm;
use crate::mesh::{Event, Mesh};

/// The most links that the report of a lost peer names.
const NAMED_LINKS: usize = 8;

/// A busy worker goes on receiving for at most this many rounds at each tick.
const ROUNDS: usize = 32;

/// Processes that compute for this long without a request leave the socket to the I/O thread.
const UNATTENDED: Duration = Duration::from_micros(150);

pub(super) struct Network {
    mesh: Mesh,
    /// The neighbours that are not yet connected, until the launcher is told that all are.
    awaited: Mutex<Option<BTreeSet<NodeId>>>,
    /// Only the one worker that waits uses this.
    spin: Mutex<Spin>,
    /// Whether that worker sleeps, and until when.
    is_asleep: AtomicBool,
    alarm: Mutex<Option<Instant>>,
    /// Whether QUIC may have acknowledgements to send.
    has_received: AtomicBool,
    pub(super) io_thread: IoThread,
    pub(super) readers: Readers,
}

/// What one round of receiving or sending led to.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Round {
    Nothing,
    Traffic,
    /// There are processes to run.
    Work,
}

impl Network {
    pub(super) fn new(mesh: Mesh) -> std::io::Result<Network> {
        Ok(Network {
            mesh,
            awaited: Mutex::default(),
            spin: Mutex::default(),
            is_asleep: AtomicBool::new(false),
            alarm: Mutex::default(),
            has_received: AtomicBool::new(false),
            io_thread: IoThread::new()?,
            readers: Readers::default(),
        })
    }

    /// Connects to the neighbours, and tells the launcher when that is done.
    pub(super) fn connect(&self, node: &Node, peers: &[Peer], neighbours: BTreeSet<NodeId>) {
        let parse = |peer: &Peer| Vec::from_iter(peer.addresses.iter().flat_map(|it| it.parse()));
        (self.mesh).connect(peers.iter().map(parse), neighbours.iter().copied());
        *lock(&self.awaited) = Some(neighbours);
        self.check_connected(node);
    }

    /// Sends all that waits to be sent.
    pub(super) fn flush(&self, node: &Node, machine: &Machine) -> Round {
        // Sending may read for another thread, and what is read may call for an answer.
        let rounds = std::iter::repeat_with(|| self.flush_once(node, machine));
        let busy = rounds.take_while(|&round| round != Round::Nothing).max();
        self.wake_sleeper_if_late(node);
        busy.unwrap_or(Round::Nothing)
    }

    fn flush_once(&self, node: &Node, machine: &Machine) -> Round {
        let mut state = lock(&node.state);
        node.flush_console(&mut state);
        // Under the lock, so that the frames of two workers stay in order.
        (state.protocols.links).drain_frames(|to, lane, bytes| self.mesh.queue(to, lane, bytes));
        drop(state);
        self.has_received.store(false, Ordering::Relaxed);
        let mut round = Round::Nothing;
        (self.mesh).transmit(|event| round = round.max(self.handle(node, machine, event)));
        round
    }

    pub(super) fn receive(
        &self,
        node: &Node,
        machine: &Machine,
        (now, is_hurried): (Instant, bool),
    ) -> Round {
        let mut round = Round::Traffic;
        let handle = |event| round = round.max(self.handle(node, machine, event));
        if !self.mesh.receive(now, is_hurried, handle) {
            return Round::Nothing;
        }
        self.has_received.store(true, Ordering::Relaxed);
        round
    }

    pub(super) fn poll(&self, node: &Node, machine: &Machine, why: Poll) {
        let now = Instant::now();
        let mut state = lock(&node.state);
        state.flush_policy.pause(now);
        let longest = (why == Poll::Tick).then(|| state.flush_policy.take_longest());
        drop(state);
        if let Some(longest) = longest {
            self.io_thread.tick(longest >= UNATTENDED);
            let rounds = std::iter::repeat_with(|| self.receive(node, machine, (now, false)));
            rounds.take(ROUNDS).find(|&round| round == Round::Nothing);
        }
        if self.has_unsent(node) {
            self.flush(node, machine);
        }
        lock(&node.state).flush_policy.resume(Instant::now());
    }

    pub(super) fn wait(&self, node: &Node, machine: &Machine) {
        self.io_thread.worker_waits();
        let mut spin = lock(&self.spin);
        let mut last_traffic = Instant::now();
        let mut now = last_traffic;
        while !node.bell.has_rung() {
            let is_spinning = now - last_traffic < spin.time();
            let round = self.receive(node, machine, (now, is_spinning));
            if round != Round::Nothing {
                spin.waited(now - std::mem::replace(&mut last_traffic, now));
            }
            // What is owed rides with whatever the processes send.
            if round == Round::Work
                || (self.has_unsent(node) && self.flush(node, machine) == Round::Work)
            {
                break;
            }
            if !is_spinning && round == Round::Nothing {
                self.sleep(node, now);
            } else if spin.should_yield() {
                // Where nodes share a core, the peer that this one waits for gets it.
                let start = Instant::now();
                std::thread::yield_now();
                spin.yielded(start.elapsed());
            }
            now = Instant::now();
        }
        drop(spin);
        self.io_thread.worker_leaves();
        let mut state = lock(&node.state);
        let links = &state.protocols.links;
        if links.frames_are_due() || (links.has_urgent_frames() && state.flush_policy.spend()) {
            drop(state);
            self.flush(node, machine);
            state = lock(&node.state);
        }
        state.flush_policy.resume(Instant::now());
    }

    /// The I/O thread's work.
    pub(super) fn serve_io(&self, node: &Node, machine: &Machine) {
        self.io_thread.serve(self.mesh.socket(), || {
            // A process that has been woken preempts the computation, and will send its answer.
            if self.receive(node, machine, (Instant::now(), false)) == Round::Traffic {
                self.flush(node, machine);
            }
        });
    }

    /// A reader's work.
    pub(super) fn serve_backlog(&self, node: &Node, machine: &Machine) {
        self.readers.serve(|| {
            self.mesh
                .read(|event| _ = self.handle(node, machine, event));
            self.flush(node, machine);
        });
    }

    fn has_unsent(&self, node: &Node) -> bool {
        node.pending.load(Ordering::Relaxed) || self.has_received.load(Ordering::Relaxed)
    }

    fn sleep(&self, node: &Node, now: Instant) {
        let mut alarm = lock(&self.alarm);
        self.is_asleep.store(true, Ordering::SeqCst);
        *alarm = self.mesh.deadline();
        let time = alarm.map(|deadline| deadline.saturating_duration_since(now));
        drop(alarm);
        node.bell.sleep(self.mesh.socket().descriptors(), time);
        self.is_asleep.store(false, Ordering::SeqCst);
    }

    /// A worker that sleeps must learn of a timer that is earlier than it knows.
    fn wake_sleeper_if_late(&self, node: &Node) {
        if self.is_asleep.load(Ordering::SeqCst)
            && let Some(due) = self.mesh.deadline()
            && lock(&self.alarm).is_none_or(|alarm| due < alarm)
        {
            node.bell.ring();
        }
    }

    fn handle(&self, node: &Node, machine: &Machine, event: Event) -> Round {
        match event {
            Event::Bytes(from, lane, bytes) => {
                let vm = Vm::ref_cast(machine);
                let has_work = node.with_protocols(|it| it.receive(vm, from, lane, bytes));
                node.pending.store(true, Ordering::Relaxed);
                node.stir();
                if has_work {
                    return Round::Work;
                }
            }
            Event::Connected => self.check_connected(node),
            Event::Lost(mut lost) => node.with_protocols(|protocols| {
                lost.links = protocols.links.names_towards(NodeId(lost.peer));
                lost.links.truncate(NAMED_LINKS);
                protocols.tell(lost);
            }),
            Event::Backlog => self.readers.call(),
        }
        Round::Traffic
    }

    fn check_connected(&self, node: &Node) {
        // There may be a new socket to sleep on.
        node.bell.ring();
        self.io_thread.rouse();
        let all = |peers: &mut BTreeSet<NodeId>| {
            while peers.first().is_some_and(|&p| self.mesh.is_connected(p)) {
                peers.pop_first();
            }
            peers.is_empty()
        };
        if lock(&self.awaited).take_if(all).is_some() {
            node.tell(Connected {});
        }
    }
}
