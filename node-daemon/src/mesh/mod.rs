//! A node's QUIC connections to the other nodes of its job: two ordered lanes of bytes to each.
//!
//! Nothing here blocks or has a thread. Whichever worker is free drives it, so a message goes
//! from the socket to its process with no hand-over.

mod dialling;
mod interfaces;
mod peer;
mod session;
mod socket;
#[cfg(test)]
mod tests;
mod tuning;

use std::io;
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use occrun_coordination::link::Lane;
use occrun_proto::job::{LostPeer, NodeId};
use quinn_proto::{
    ClientConfig, ConnectionHandle, DatagramEvent, Endpoint, ServerConfig, Transmit,
};
use rustc_hash::FxHashMap;

use crate::credentials::Key;
use peer::{Peer, State};
use session::{News, Patience, Session};
use socket::Datagram;

pub(crate) use socket::Socket;

/// The ALPN name. It changes with the layout of frames.
const PROTOCOL: &[u8] = b"occrun-link/2";

/// How many batches of datagrams are received before the links and the processes get a turn.
const BATCHES: usize = 2;

/// What has happened.
#[derive(Debug)]
pub(crate) enum Event {
    /// One more peer is connected.
    Connected,
    Bytes(NodeId, Lane, Bytes),
    Lost(LostPeer),
}

pub(crate) struct Mesh {
    node: NodeId,
    socket: Arc<Socket>,
    endpoint: Endpoint,
    client: ClientConfig,
    server: ServerConfig,
    patience: Patience,
    peers: Vec<Peer>,
    sessions: FxHashMap<ConnectionHandle, Box<Session>>,
    /// The sessions that may have something to send.
    listed: Vec<ConnectionHandle>,
    /// No timer runs out before this.
    deadline: Option<Instant>,
    events: Vec<Event>,
    receive_space: Vec<u8>,
    /// Whether nothing had come at the last look, so that the next seldom finds two datagrams.
    was_empty: bool,
    send_space: Vec<u8>,
    /// Datagrams that the socket had no room for.
    stalled: Option<(Transmit, Vec<u8>)>,
}

impl Mesh {
    /// A node that only holders of `key` can connect to. `limit` is the longest partition that it
    /// survives, and the time that a peer has to answer at first.
    pub(crate) fn new(
        node: NodeId,
        nodes: u32,
        socket: Arc<Socket>,
        key: &Key,
        limit: Duration,
    ) -> Mesh {
        let server = key.server_config(PROTOCOL);
        let config = Arc::new(tuning::endpoint());
        Mesh {
            node,
            endpoint: Endpoint::new(
                config,
                Some(Arc::new(server.clone())),
                !socket.may_fragment(),
                None,
            ),
            socket,
            client: key.client_config(PROTOCOL),
            server,
            patience: Patience { limit },
            peers: (0..nodes).map(|_| Peer::default()).collect(),
            sessions: FxHashMap::default(),
            listed: Vec::new(),
            deadline: None,
            events: Vec::new(),
            receive_space: Socket::receive_space(),
            was_empty: false,
            send_space: Vec::new(),
            stalled: None,
        }
    }

    /// Says where each node may be found.
    pub(crate) fn set_addresses(&mut self, addresses: impl Iterator<Item = Vec<SocketAddr>>) {
        for (peer, addresses) in self.peers.iter_mut().zip(addresses) {
            peer.addresses = addresses;
        }
    }

    pub(crate) fn is_connected(&self, peer: NodeId) -> bool {
        matches!(self.peers[peer.index()].state, State::Connected(_))
    }

    /// Queues bytes for a peer, and connects to it if need be.
    pub(crate) fn queue(&mut self, to: NodeId, lane: Lane, bytes: Bytes) {
        let peer = &mut self.peers[to.index()];
        peer.backlog[lane as usize].push_back(bytes);
        match peer.state {
            State::Connected(handle) => self.list(handle),
            State::Unneeded => self.dial(to, Instant::now()),
            State::Dialling(_) | State::Lost => {}
        }
    }

    pub(crate) fn has_events(&self) -> bool {
        !self.events.is_empty()
    }

    pub(crate) fn events(&mut self) -> impl Iterator<Item = Event> {
        self.events.drain(..)
    }

    /// When [`Mesh::receive`] must next be called, even if nothing comes.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadline
    }

    /// Whether [`Mesh::transmit`] must be called when the socket has room again.
    pub(crate) fn is_stalled(&self) -> bool {
        self.stalled.is_some()
    }

    /// Takes in some of what has come, and acts on timers. Says whether anything had come.
    pub(crate) fn receive(&mut self) -> bool {
        let socket = self.socket.clone();
        let mut space = std::mem::take(&mut self.receive_space);
        let mut arrival = None;
        for _ in 0..BATCHES {
            let mut now = None;
            let more = socket.receive(&mut space, self.was_empty, |datagram| {
                self.datagram(*now.get_or_insert_with(Instant::now), datagram);
            });
            arrival = now.or(arrival);
            if !more {
                break;
            }
        }
        self.receive_space = space;
        self.was_empty = arrival.is_none();
        let now = arrival.unwrap_or_else(Instant::now);
        if self.deadline.is_some_and(|deadline| deadline <= now) {
            self.expire(now);
        }
        let mut index = 0;
        while let Some(&handle) = self.listed.get(index) {
            self.poll(handle, now);
            index += 1;
        }
        arrival.is_some()
    }

    /// Sends all that can be sent.
    pub(crate) fn transmit(&mut self) {
        if let Some((transmit, bytes)) = self.stalled.take()
            && is_full(&self.socket.send(&transmit, &bytes))
        {
            self.stalled = Some((transmit, bytes));
        }
        while self.stalled.is_none()
            && let Some(handle) = self.listed.pop()
        {
            self.transmit_on(handle);
        }
    }

    fn transmit_on(&mut self, handle: ConnectionHandle) {
        let Some(session) = self.sessions.get_mut(&handle) else {
            return;
        };
        if let Some(peer) = session
            .peer
            .and_then(|peer| self.peers.get_mut(peer.index()))
            && matches!(peer.state, State::Connected(chosen) if chosen == handle)
        {
            session.write(&mut peer.backlog);
        }
        let segments = self.socket.segments(session.connection.current_mtu());
        let mut unreachable = None;
        let now = Instant::now();
        session.is_listed = false;
        while let Some(transmit) = session.poll_transmit(now, segments, &mut self.send_space) {
            let result = self.socket.send(&transmit, &self.send_space);
            if is_full(&result) {
                self.stalled = Some((transmit, std::mem::take(&mut self.send_space)));
                // It goes behind the others, so that one busy peer does not starve them.
                session.is_listed = true;
                self.listed.insert(0, handle);
                break;
            }
            unreachable = result.err().filter(|_| session.peer.is_none());
        }
        let (deadline, dialled) = (session.deadline(), session.dialled);
        self.wake_by(deadline);
        if let Some((peer, error)) = dialled.zip(unreachable) {
            self.note_cause(peer, &error);
        }
    }

    fn datagram(&mut self, now: Instant, datagram: Datagram) {
        let Datagram {
            from,
            to,
            ecn,
            bytes,
        } = datagram;
        self.send_space.clear();
        match self
            .endpoint
            .handle(now, from, to, ecn, bytes, &mut self.send_space)
        {
            Some(DatagramEvent::ConnectionEvent(handle, event)) => {
                if let Some(session) = self.sessions.get_mut(&handle) {
                    session.hear(now);
                    session.connection.handle_event(event);
                    self.list(handle);
                }
            }
            Some(DatagramEvent::NewConnection(incoming)) => self.accept(incoming, now),
            Some(DatagramEvent::Response(transmit)) => self.respond(&transmit),
            None => {}
        }
    }

    /// Sends an answer that belongs to no connection. If it is lost, it is asked for again.
    fn respond(&self, transmit: &Transmit) {
        let _ = self.socket.send(transmit, &self.send_space);
    }

    fn list(&mut self, handle: ConnectionHandle) {
        if let Some(session) = self.sessions.get_mut(&handle)
            && !std::mem::replace(&mut session.is_listed, true)
        {
            self.listed.push(handle);
        }
    }

    fn wake_by(&mut self, time: Instant) {
        self.deadline = Some(self.deadline.map_or(time, |deadline| deadline.min(time)));
    }

    fn expire(&mut self, now: Instant) {
        self.deadline = None;
        let deadlines: Vec<_> = self
            .sessions
            .iter_mut()
            .map(|(&h, s)| (h, s.deadline()))
            .collect();
        for (handle, deadline) in deadlines {
            if deadline > now {
                self.wake_by(deadline);
            } else if self
                .sessions
                .get_mut(&handle)
                .is_some_and(|session| session.expire(now))
            {
                let seconds = self.patience.limit.as_secs_f64();
                self.close(
                    handle,
                    format!("nothing has come from it for over {seconds} s"),
                    now,
                );
            } else {
                self.list(handle);
            }
        }
        (0..self.peers.len() as u32).for_each(|peer| self.go_on_dialling(NodeId(peer), now));
    }

    fn poll(&mut self, handle: ConnectionHandle, now: Instant) {
        let Some(session) = self.sessions.get_mut(&handle) else {
            return;
        };
        while let Some(event) = session.connection.poll_endpoint_events() {
            if let Some(answer) = self.endpoint.handle_event(handle, event) {
                session.connection.handle_event(answer);
            }
        }
        let (own, nodes) = (self.node, self.peers.len());
        let (mut greeted, mut closed) = (None, None);
        session.poll(own, |news| match news {
            News::Greeted(peer) => greeted = Some(peer),
            News::Bytes(peer, lane, bytes) if peer != own && peer.index() < nodes => {
                self.events.push(Event::Bytes(peer, lane, bytes));
            }
            News::Bytes(..) => {}
            News::Closed(error) => closed = Some(error),
        });
        let is_drained = session.connection.is_drained();
        if let Some(peer) = greeted {
            self.greeted(handle, peer, now);
        }
        if let Some(error) = closed {
            self.close(handle, dialling::explain(&error), now);
        }
        if is_drained {
            self.sessions.remove(&handle);
        }
    }
}

fn is_full(result: &io::Result<()>) -> bool {
    result
        .as_ref()
        .is_err_and(|error| error.kind() == io::ErrorKind::WouldBlock)
}
