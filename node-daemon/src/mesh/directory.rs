//! A node's peers and sessions, and what waits for each.

use std::collections::VecDeque;
use std::net::{IpAddr, SocketAddr};
use std::sync::Arc;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::{Duration, Instant};

use bytes::Bytes;
use occrun_proto::job::NodeId;
use quinn_proto::{
    ClientConfig, ConnectionEvent, ConnectionHandle, DatagramEvent, Endpoint, ServerConfig,
    Transmit,
};
use rustc_hash::FxHashMap;

use super::peer::{Peer, State};
use super::receiver::Packet;
use super::session::{Patience, Session};
use super::socket::Socket;
use super::{Event, Lane, PROTOCOL, tuning};
use crate::credentials::Key;

/// This many bytes take about as long to decrypt as another thread takes to wake.
const BACKLOG: usize = 32 << 10;

/// A time before which no timer runs out. Only the directory sets it, but any thread may look.
pub(super) struct Deadline {
    epoch: Instant,
    nanos: AtomicU64,
}

impl Deadline {
    const NONE: u64 = u64::MAX;

    pub(super) fn get(&self) -> Option<Instant> {
        let nanos = self.nanos.load(Ordering::SeqCst);
        (nanos != Deadline::NONE).then(|| self.epoch + Duration::from_nanos(nanos))
    }

    pub(super) fn has_passed(&self, now: Instant) -> bool {
        self.get().is_some_and(|deadline| deadline <= now)
    }

    pub(super) fn lower_to(&self, time: Instant) {
        let nanos = time.saturating_duration_since(self.epoch).as_nanos() as u64;
        if nanos < self.nanos.load(Ordering::Relaxed) {
            self.nanos.store(nanos, Ordering::SeqCst);
        }
    }
}

/// What a session can be waiting for a thread to do.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Work {
    Read,
    Send,
}

/// What is known of a session even while a thread has it.
pub(super) struct Entry {
    /// None while a thread has it.
    session: Option<Box<Session>>,
    pub(super) address: SocketAddr,
    /// The address that it was accepted on.
    pub(super) own: Option<IpAddr>,
    pub(super) is_fragmented: bool,
    /// The node that was dialled, until the far side has said who it is.
    pub(super) dialled: Option<NodeId>,
    pub(super) peer: Option<NodeId>,
    pub(super) is_handshaking: bool,
    pub(super) must_close: bool,
    incoming: Vec<ConnectionEvent>,
    incoming_bytes: usize,
    deadline: Option<Instant>,
    /// For each kind of [`Work`], whether it is in that list.
    is_listed: [bool; 2],
    /// Likewise, whether that work is left to the thread that has the session.
    is_left: [bool; 2],
}

pub(super) struct Directory {
    pub(super) node: NodeId,
    pub(super) socket: Arc<Socket>,
    pub(super) endpoint: Endpoint,
    pub(super) client: ClientConfig,
    pub(super) server: ServerConfig,
    pub(super) patience: Patience,
    pub(super) peers: Vec<Peer>,
    /// Whether its neighbours are few enough for each to have a socket.
    pub(super) has_few_peers: bool,
    pub(super) entries: FxHashMap<ConnectionHandle, Entry>,
    /// The sessions that wait for each kind of [`Work`].
    lists: [VecDeque<ConnectionHandle>; 2],
    pub(super) deadline: Arc<Deadline>,
    pub(super) events: Vec<Event>,
    pub(super) send_space: Vec<u8>,
}

impl Directory {
    pub(super) fn new(
        node: NodeId,
        nodes: u32,
        socket: Arc<Socket>,
        key: &Key,
        limit: Duration,
    ) -> Directory {
        let (server, config) = (key.server_config(PROTOCOL), Arc::new(tuning::endpoint()));
        let (accepting, discovers) = (Some(Arc::new(server.clone())), !socket.may_fragment());
        Directory {
            node,
            endpoint: Endpoint::new(config, accepting, discovers, None),
            socket,
            client: key.client_config(PROTOCOL),
            server,
            patience: Patience { limit },
            peers: (0..nodes).map(|_| Peer::default()).collect(),
            has_few_peers: false,
            entries: FxHashMap::default(),
            lists: Default::default(),
            deadline: Arc::new(Deadline {
                epoch: Instant::now(),
                nanos: AtomicU64::new(Deadline::NONE),
            }),
            events: Vec::new(),
            send_space: Vec::new(),
        }
    }

    pub(super) fn add(&mut self, session: Session, dialled: Option<NodeId>) {
        let handle = session.handle;
        let entry = Entry {
            address: session.connection.remote_address(),
            own: session.connection.local_ip(),
            is_fragmented: session.path.is_fragmented,
            session: Some(Box::new(session)),
            dialled,
            peer: None,
            is_handshaking: true,
            must_close: false,
            incoming: Vec::new(),
            incoming_bytes: 0,
            deadline: None,
            is_listed: [false; 2],
            is_left: [false; 2],
        };
        self.entries.insert(handle, entry);
        self.list(handle, Work::Send);
    }

    pub(super) fn queue(&mut self, to: NodeId, lane: Lane, bytes: Bytes) {
        let peer = &mut self.peers[to.index()];
        peer.backlog[lane as usize].push_back(bytes);
        match peer.state {
            State::Connected(handle) => self.list(handle, Work::Send),
            State::Unneeded => self.dial(to, Instant::now()),
            State::Dialling(_) | State::Lost => {}
        }
    }

    pub(super) fn route(&mut self, now: Instant, packet: Packet) {
        let Packet {
            from,
            to,
            ecn,
            bytes,
        } = packet;
        let length = bytes.len();
        self.send_space.clear();
        match (self.endpoint).handle(now, from, to, ecn, bytes, &mut self.send_space) {
            Some(DatagramEvent::ConnectionEvent(handle, event)) => {
                if let Some(entry) = self.entries.get_mut(&handle) {
                    entry.incoming.push(event);
                    entry.incoming_bytes += length;
                    self.list(handle, Work::Read);
                }
            }
            Some(DatagramEvent::NewConnection(incoming)) => self.accept(incoming, now),
            Some(DatagramEvent::Response(transmit)) => self.respond(&transmit),
            None => {}
        }
    }

    /// Sends an answer that belongs to no connection. If it is lost, it is asked for again.
    pub(super) fn respond(&self, transmit: &Transmit) {
        let _ = (self.socket).send(transmit, &self.send_space[..transmit.size], None);
    }

    /// Lists the sessions whose timers have run out, and goes on dialling.
    pub(super) fn expire(&mut self, now: Instant) {
        self.deadline.nanos.store(Deadline::NONE, Ordering::SeqCst);
        let mut due = Vec::new();
        for (&handle, entry) in &mut self.entries {
            match entry.deadline.take_if(|deadline| *deadline <= now) {
                Some(_) => due.push(handle),
                None => (entry.deadline.iter()).for_each(|&time| self.deadline.lower_to(time)),
            }
        }
        (due.into_iter()).for_each(|handle| self.list(handle, Work::Read));
        (0..self.peers.len() as u32).for_each(|peer| self.go_on_dialling(NodeId(peer), now));
    }

    pub(super) fn list(&mut self, handle: ConnectionHandle, work: Work) {
        if let Some(entry) = self.entries.get_mut(&handle)
            && !std::mem::replace(&mut entry.is_listed[work as usize], true)
        {
            self.lists[work as usize].push_back(handle);
        }
    }

    /// Whether the sessions that wait to be read have enough to be worth another thread.
    pub(super) fn has_backlog(&self) -> bool {
        let listed = self.lists[Work::Read as usize].iter();
        let entries = listed.filter_map(|handle| self.entries.get(handle));
        entries.map(|entry| entry.incoming_bytes).sum::<usize>() >= BACKLOG
    }

    /// Takes out the next session that waits for this work, and that no other thread has.
    pub(super) fn check_out_next(&mut self, work: Work) -> Option<Box<Session>> {
        while let Some(handle) = self.lists[work as usize].pop_front() {
            if let Some(entry) = self.entries.get_mut(&handle) {
                (entry.is_listed[work as usize], entry.is_left[work as usize]) = (false, true);
                if let Some(session) = entry.session.take() {
                    return Some(self.hand_out(session));
                }
            }
        }
        None
    }

    /// Gives a session all that waits for it.
    fn hand_out(&mut self, mut session: Box<Session>) -> Box<Session> {
        let Some(entry) = self.entries.get_mut(&session.handle) else {
            return session;
        };
        let [reads, sends] = std::mem::take(&mut entry.is_left);
        if reads {
            session.incoming.append(&mut entry.incoming);
            entry.incoming_bytes = 0;
        }
        (session.sends, session.must_close) = (sends, std::mem::take(&mut entry.must_close));
        if let Some(peer) = entry.peer.and_then(|peer| self.peers.get_mut(peer.index()))
            && matches!(peer.state, State::Connected(chosen) if chosen == session.handle)
        {
            for (own, queued) in session.backlog.iter_mut().zip(&mut peer.backlog) {
                own.append(queued);
            }
        }
        session
    }

    /// Takes a session back, with its news. It comes out again if more work was left to its thread.
    pub(super) fn check_in(&mut self, mut session: Box<Session>) -> Option<Box<Session>> {
        let (handle, news) = (session.handle, std::mem::take(&mut session.news));
        while let Some(event) = session.connection.poll_endpoint_events() {
            if let Some(answer) = self.endpoint.handle_event(handle, event) {
                session.connection.handle_event(answer);
                session.sends = false;
            }
        }
        if !session.sends {
            self.list(handle, Work::Send);
        }
        if let Some(peer) = news.greeted {
            self.greeted(handle, peer, Instant::now());
        }
        if let Some(error) = news.unreachable {
            self.note_cause(handle, &error);
        }
        if let Some(cause) = news.ended {
            self.close(handle, cause, Instant::now());
        }
        if session.connection.is_drained() {
            self.entries.remove(&handle);
            return None;
        }
        let entry = self.entries.get_mut(&handle)?;
        entry.address = session.connection.remote_address();
        entry.is_handshaking = session.connection.is_handshaking();
        self.deadline
            .lower_to(*entry.deadline.insert(session.deadline()));
        if entry.is_left == [false; 2] {
            entry.session = Some(session);
            return None;
        }
        Some(self.hand_out(session))
    }
}
