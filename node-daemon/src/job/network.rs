//! Driving the connections from the VM's workers.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use occrun_proto::job::{Connected, NodeId, Peer};
use occrun_vm::{Machine, Poll};
use ref_cast::RefCast;
use rustix::event::PollFlags;

use super::embedder::{Node, lock};
use super::io_thread::IoThread;
use super::pace::Spin;
use super::vm::Vm;
use crate::mesh::{Event, Mesh, Socket};

/// The most links that the report of a lost peer names.
const NAMED_LINKS: usize = 8;

/// A busy worker goes on receiving for at most this many rounds at each tick.
const ROUNDS: usize = 16;

pub(super) struct Network {
    socket: Arc<Socket>,
    driver: Mutex<Driver>,
    pub(super) io_thread: IoThread,
}

struct Driver {
    mesh: Mesh,
    /// The neighbours that are not yet connected, until the launcher is told that all are.
    awaited: Option<BTreeSet<NodeId>>,
    /// While a worker sleeps: until when, and whether it waits for room in the socket.
    sleeper: Option<(Option<Instant>, bool)>,
    spin: Spin,
}

/// What one round of receiving led to.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Round {
    Nothing,
    Traffic,
    /// There are processes to run.
    Work,
}

impl Network {
    pub(super) fn new(socket: Arc<Socket>, mesh: Mesh) -> std::io::Result<Network> {
        let driver = Driver {
            mesh,
            awaited: None,
            sleeper: None,
            spin: Spin::default(),
        };
        Ok(Network {
            socket,
            driver: Mutex::new(driver),
            io_thread: IoThread::new()?,
        })
    }

    /// Connects to the neighbours, and tells the launcher when that is done.
    pub(super) fn connect(&self, node: &Node, peers: &[Peer], neighbours: BTreeSet<NodeId>) {
        let mut driver = lock(&self.driver);
        let parse = |peer: &Peer| {
            peer.addresses
                .iter()
                .filter_map(|a| a.parse().ok())
                .collect()
        };
        driver.mesh.set_addresses(peers.iter().map(parse));
        neighbours.iter().for_each(|&peer| driver.mesh.meet(peer));
        driver.awaited = Some(neighbours);
        driver.check_connected(node);
        driver.flush(node);
    }

    pub(super) fn flush(&self, node: &Node) {
        lock(&self.driver).flush(node);
    }

    pub(super) fn poll(&self, node: &Node, machine: &Machine, why: Poll) {
        let is_computing = lock(&node.state).flush_policy.end(Instant::now());
        let mut driver = lock(&self.driver);
        if why == Poll::Tick {
            self.io_thread.tick(is_computing);
            for _ in 0..ROUNDS {
                if driver.receive(node, machine) == Round::Nothing {
                    break;
                }
            }
        }
        driver.flush(node);
        drop(driver);
        lock(&node.state).flush_policy.begin(Instant::now());
    }

    pub(super) fn wait(&self, node: &Node, machine: &Machine) {
        self.io_thread.worker_waits();
        let mut last_traffic = Instant::now();
        while !node.bell.has_rung() {
            let mut driver = lock(&self.driver);
            driver.sleeper = None;
            let round = driver.receive(node, machine);
            let now = Instant::now();
            if round != Round::Nothing {
                driver
                    .spin
                    .waited(now - std::mem::replace(&mut last_traffic, now));
            }
            if round == Round::Work {
                // What is owed rides with whatever the processes send, unless they compute first.
                let mut state = lock(&node.state);
                let links = &state.protocols.links;
                let at_once = links.has_frames()
                    && (links.frames_are_due()
                        || (links.has_urgent_frames() && state.flush_policy.spend()));
                drop(state);
                if at_once {
                    driver.flush(node);
                }
                break;
            }
            if round == Round::Traffic || node.pending.load(Ordering::Relaxed) {
                driver.flush(node);
            } else {
                driver.mesh.transmit();
            }
            if now - last_traffic < driver.spin.time() {
                // Where nodes share a core, the peer that this one waits for gets it.
                if driver.spin.should_yield() {
                    drop(driver);
                    let start = Instant::now();
                    std::thread::yield_now();
                    lock(&self.driver).spin.yielded(start.elapsed());
                }
            } else if round == Round::Nothing && !driver.mesh.has_events() {
                let (deadline, stalled) = (driver.mesh.deadline(), driver.mesh.is_stalled());
                driver.sleeper = Some((deadline, stalled));
                drop(driver);
                let flags = if stalled {
                    PollFlags::IN | PollFlags::OUT
                } else {
                    PollFlags::IN
                };
                let time = deadline.map(|deadline| deadline.saturating_duration_since(now));
                node.bell.sleep(Some((self.socket.as_fd(), flags)), time);
            }
        }
        self.io_thread.worker_leaves();
        lock(&node.state).flush_policy.begin(Instant::now());
    }

    /// The I/O thread's work.
    pub(super) fn serve_io(&self, node: &Node, machine: &Machine) {
        self.io_thread.serve(self.socket.as_fd(), || {
            let mut driver = lock(&self.driver);
            driver.receive(node, machine);
            driver.flush(node);
        });
    }
}

impl Driver {
    fn flush(&mut self, node: &Node) {
        let mut state = lock(&node.state);
        node.flush_console(&mut state);
        state
            .protocols
            .links
            .drain_frames(|to, lane, bytes| self.mesh.queue(to, lane, bytes));
        drop(state);
        self.mesh.transmit();
        // A worker that sleeps must learn of a timer that is earlier than it knows.
        if let Some((until, awaits_room)) = self.sleeper {
            let is_late = self
                .mesh
                .deadline()
                .is_some_and(|due| until.is_none_or(|until| due < until));
            if is_late || (self.mesh.is_stalled() && !awaits_room) || self.mesh.has_events() {
                self.sleeper = None;
                node.bell.ring();
            }
        }
    }

    fn receive(&mut self, node: &Node, machine: &Machine) -> Round {
        let traffic = self.mesh.receive();
        if !self.mesh.has_events() {
            return if traffic {
                Round::Traffic
            } else {
                Round::Nothing
            };
        }
        let (mut has_work, mut connected) = (false, false);
        node.with_protocols(|protocols| {
            for event in self.mesh.events() {
                match event {
                    Event::Bytes(from, lane, bytes) => {
                        has_work |= protocols.receive(Vm::ref_cast(machine), from, lane, bytes);
                    }
                    Event::Connected => connected = true,
                    Event::Lost(mut lost) => {
                        lost.links = protocols.links.names_towards(NodeId(lost.peer));
                        lost.links.truncate(NAMED_LINKS);
                        protocols.tell(lost);
                    }
                }
            }
        });
        node.pending.store(true, Ordering::Relaxed);
        node.stir();
        if connected {
            self.check_connected(node);
        }
        if has_work {
            Round::Work
        } else {
            Round::Traffic
        }
    }

    fn check_connected(&mut self, node: &Node) {
        let all = |peers: &mut BTreeSet<NodeId>| peers.iter().all(|&p| self.mesh.is_connected(p));
        if self.awaited.take_if(all).is_some() {
            node.tell(Connected {});
        }
    }
}
