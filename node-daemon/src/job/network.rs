//! Driving the connections from the VM's workers.

use std::collections::BTreeSet;
use std::os::fd::AsFd;
use std::sync::atomic::Ordering;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use bytes::Bytes;
use occrun_proto::job::{Connected, NodeId, Peer};
use occrun_vm::{Machine, Poll};
use rustix::event::PollFlags;

use super::host::{Node, State, lock};
use super::pace::Spin;
use super::relief::Relief;
use crate::link::Lane;
use crate::mesh::{Event, Mesh, Socket};

/// The most links that the report of a lost peer names.
const NAMED_LINKS: usize = 8;

/// A busy worker goes on receiving for at most this many rounds at each tick.
const ROUNDS: usize = 16;

pub(super) struct Network {
    socket: Arc<Socket>,
    driver: Mutex<Driver>,
    pub(super) relief: Relief,
}

struct Driver {
    mesh: Mesh,
    /// The neighbours that are not yet connected, until the launcher is told that all are.
    awaited: Option<BTreeSet<NodeId>>,
    /// While a worker sleeps: until when, and whether it watches for room in the socket.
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
            relief: Relief::new()?,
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
        let is_computing = lock(&node.state).eagerness.end(Instant::now());
        let mut driver = lock(&self.driver);
        if why == Poll::Tick {
            self.relief.tick(is_computing);
            for _ in 0..ROUNDS {
                if driver.receive(node, machine) == Round::Nothing {
                    break;
                }
            }
        }
        driver.flush(node);
        drop(driver);
        lock(&node.state).eagerness.begin(Instant::now());
    }

    pub(super) fn wait(&self, node: &Node, machine: &Machine) {
        self.relief.worker_waits();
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
                let links = &state.links;
                let at_once =
                    links.has_frames() && (links.frames_are_due() || state.eagerness.spend());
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
        self.relief.worker_leaves();
        lock(&node.state).eagerness.begin(Instant::now());
    }

    /// The relief thread's work.
    pub(super) fn relieve(&self, node: &Node, machine: &Machine) {
        self.relief.serve(self.socket.as_fd(), || {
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
            .links
            .drain_frames(|to, lane, bytes| self.mesh.queue(to, lane, bytes));
        drop(state);
        self.mesh.transmit();
        // A worker that sleeps must learn of a timer that is earlier than it knows.
        if let Some((until, watches_room)) = self.sleeper {
            let is_late = self
                .mesh
                .deadline()
                .is_some_and(|due| until.is_none_or(|until| due < until));
            if is_late || (self.mesh.is_stalled() && !watches_room) || self.mesh.has_events() {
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
        let mut state = lock(&node.state);
        let woken = state.links.woken();
        let (mut placed, mut connected, mut fault) = (false, false, None);
        for event in self.mesh.events() {
            match event {
                Event::Bytes(from, lane, bytes) if fault.is_none() => {
                    match deliver(&mut state, machine, from, lane, bytes) {
                        Ok(any) => placed |= any,
                        Err(reason) => fault = Some(reason),
                    }
                }
                Event::Bytes(..) => {}
                Event::Connected => connected = true,
                Event::Lost(mut lost) => {
                    lost.links = state.links.names_towards(NodeId(lost.peer));
                    lost.links.truncate(NAMED_LINKS);
                    (node.report)(lost.into());
                }
            }
        }
        let has_work = placed || state.links.woken() != woken;
        drop(state);
        node.pending.store(true, Ordering::Relaxed);
        node.stir();
        if connected {
            self.check_connected(node);
        }
        if let Some(reason) = fault {
            node.abort(machine, reason);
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

/// Gives the links bytes from a peer. Says whether there was a message about placements in them.
fn deliver(
    state: &mut State,
    machine: &Machine,
    from: NodeId,
    lane: Lane,
    mut bytes: Bytes,
) -> Result<bool, String> {
    let State {
        links, placements, ..
    } = state;
    let mut any = false;
    let blame = |error| format!("node {from} sent {error}");
    while let Some(message) = links
        .receive(machine, from, lane, &mut bytes)
        .map_err(blame)?
    {
        placements
            .receive((machine, links), from, &message)
            .map_err(|error| error.to_string())?;
        any = true;
    }
    Ok(any)
}
