//! Making, accepting and losing connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use occrun_proto::job::{LostPeer, NodeId};
use quinn_proto::{Connection, ConnectionHandle, Incoming};

use super::Event;
use super::directory::{Directory, Entry, Work};
use super::peer::{Dial, Move, State};
use super::session::Session;
use super::tuning::{self, Path};
use crate::credentials::Key;

/// How long the higher-numbered of two nodes leaves the dialling to the lower. After that it
/// dials too, since a firewall may let connections through one way only.
const PRECEDENCE: Duration = Duration::from_millis(300);

/// Beyond one for each node, how many connections may be open that have not said who they are.
const STRANGERS: usize = 32;

impl Directory {
    /// Connects to a peer that is also connecting to this node.
    pub(super) fn meet(&mut self, peer: NodeId) {
        let wait = if self.node < peer {
            Duration::ZERO
        } else {
            PRECEDENCE
        };
        if matches!(self.peers[peer.index()].state, State::Unneeded) {
            self.dial(peer, Instant::now() + wait);
        }
    }

    pub(super) fn dial(&mut self, peer: NodeId, start: Instant) {
        self.peers[peer.index()].state = State::Dialling(Dial::new(start, self.patience.limit));
        self.go_on_dialling(peer, Instant::now());
    }

    pub(super) fn go_on_dialling(&mut self, id: NodeId, now: Instant) {
        while let peer = &mut self.peers[id.index()]
            && let State::Dialling(dial) = &mut peer.state
        {
            match dial.next(&peer.addresses, now) {
                Move::Try(address) => {
                    if let Err(cause) = self.connect(id, address, now) {
                        self.address_failed(id, cause, now);
                    }
                }
                Move::WaitUntil(time) => return self.deadline.lower_to(time),
                Move::GiveUp => {
                    let silence = "nothing answered; is UDP blocked between the two?";
                    let cause = dial.cause.take().unwrap_or(silence.into());
                    let addresses = peer.addresses[..dial.tried].to_vec();
                    self.lose(id, false, &addresses, cause);
                }
            }
        }
    }

    fn connect(&mut self, peer: NodeId, address: SocketAddr, now: Instant) -> Result<(), String> {
        let address = self
            .socket
            .route(address)
            .ok_or("the two have no IP version in common")?;
        let (transport, path) = tuning::transport(&self.socket, address);
        let mut config = self.client.clone();
        config.transport_config(transport);
        let attempt = self
            .endpoint
            .connect(now, config, address, Key::SERVER_NAME);
        self.open(
            attempt.map_err(|error| error.to_string())?,
            Some(peer),
            path,
            now,
        );
        Ok(())
    }

    pub(super) fn accept(&mut self, incoming: Incoming, now: Instant) {
        let strangers = self
            .entries
            .values()
            .filter(|s| s.peer.or(s.dialled).is_none())
            .count();
        let allowed = STRANGERS + self.peers.len();
        self.send_space.clear();
        if strangers >= 2 * allowed {
            return self.endpoint.ignore(incoming);
        }
        // Past half the allowance, a caller must first show that its address is its own.
        if strangers >= allowed && !incoming.remote_address_validated() {
            return match self.endpoint.retry(incoming, &mut self.send_space) {
                Ok(transmit) => self.respond(&transmit),
                Err(error) => self.endpoint.ignore(error.into_incoming()),
            };
        }
        let (transport, path) = tuning::transport(&self.socket, incoming.remote_address());
        let mut config = self.server.clone();
        config.transport_config(transport);
        match self
            .endpoint
            .accept(incoming, now, &mut self.send_space, Some(Arc::new(config)))
        {
            Ok(accepted) => self.open(accepted, None, path, now),
            Err(error) => error
                .response
                .iter()
                .for_each(|transmit| self.respond(transmit)),
        }
    }

    fn open(
        &mut self,
        (handle, connection): (ConnectionHandle, Connection),
        dialled: Option<NodeId>,
        path: Path,
        now: Instant,
    ) {
        let (node, nodes) = (self.node, self.peers.len());
        let session = Session::new(
            (handle, connection),
            (node, nodes),
            path,
            self.patience,
            now,
        );
        self.add(session, dialled);
    }

    /// The far side of a session has said that it is the node `id`.
    pub(super) fn greeted(&mut self, handle: ConnectionHandle, id: NodeId, now: Instant) {
        let dialled = self.entries.get_mut(&handle).and_then(|entry| {
            entry.peer = Some(id);
            entry.dialled.take()
        });
        if let Some(dialled) = dialled.filter(|&dialled| dialled != id) {
            self.address_failed(dialled, format!("the address leads to node {id}"), now);
        }
        let Some(peer) = self.peers.get_mut(id.index()).filter(|_| id != self.node) else {
            // Both ends of a connection to this node itself stay open until each has been greeted.
            return;
        };
        if matches!(peer.state, State::Unneeded | State::Dialling(_)) {
            peer.state = State::Connected(handle);
            self.list(handle, Work::Send);
            self.connect_directly();
            self.events.push(Event::Connected);
            tracing::debug!(node = %self.node, peer = %id, "connected");
        }
        // The peer cannot have chosen a connection on which this side has not greeted it.
        let needless = |entry: &Entry| entry.dialled == Some(id) && entry.is_handshaking;
        let needless: Vec<_> = self
            .entries
            .iter()
            .filter(|(_, s)| needless(s))
            .map(|(&h, _)| h)
            .collect();
        needless
            .into_iter()
            .for_each(|handle| self.close(handle, String::new(), now));
    }

    /// Gives each peer that is connected a socket of its own, if they are few.
    pub(super) fn connect_directly(&self) {
        for peer in self.peers.iter().filter(|_| self.has_few_peers) {
            if let State::Connected(handle) = peer.state
                && let Some(entry) = self.entries.get(&handle)
                && self.socket.direct().all(|it| it.peer != entry.address)
            {
                (self.socket).connect((entry.address, entry.own), entry.is_fragmented);
            }
        }
    }

    /// Ends a session, which loses its peer if it was the one in use.
    pub(super) fn close(&mut self, handle: ConnectionHandle, cause: String, now: Instant) {
        let Some(entry) = self.entries.get_mut(&handle) else {
            return;
        };
        entry.must_close = true;
        let (dialled, id, address) = (entry.dialled.take(), entry.peer, entry.address);
        self.list(handle, Work::Send);
        let state = id
            .and_then(|id| self.peers.get(id.index()))
            .map(|peer| &peer.state);
        match (id, state, dialled) {
            (Some(id), Some(&State::Connected(chosen)), _) if chosen == handle => {
                self.lose(id, true, &[address], cause);
            }
            (_, _, Some(dialled)) => self.address_failed(dialled, cause, now),
            _ => {}
        }
    }

    fn address_failed(&mut self, id: NodeId, cause: String, now: Instant) {
        let peer = &mut self.peers[id.index()];
        if let State::Dialling(dial) = &mut peer.state {
            dial.fail(peer.addresses.len(), cause, now);
            self.deadline.lower_to(now);
        }
    }

    /// Remembers why the system would not send to a peer, in case no address works.
    pub(super) fn note_cause(&mut self, handle: ConnectionHandle, error: &std::io::Error) {
        if let Some(id) = self.entries.get(&handle).and_then(|entry| entry.dialled)
            && let State::Dialling(dial) = &mut self.peers[id.index()].state
        {
            dial.cause.get_or_insert_with(|| match error.kind() {
                std::io::ErrorKind::PermissionDenied => {
                    "a firewall on the sender blocks UDP".into()
                }
                _ => format!("UDP cannot be sent there: {error}"),
            });
        }
    }

    fn lose(&mut self, id: NodeId, was_connected: bool, addresses: &[SocketAddr], cause: String) {
        self.peers[id.index()].state = State::Lost;
        let show = |a: &SocketAddr| SocketAddr::new(a.ip().to_canonical(), a.port()).to_string();
        let addresses = addresses.iter().map(show).collect();
        let lost = LostPeer {
            peer: id.0,
            was_connected,
            addresses,
            cause,
            links: Vec::new(),
        };
        self.events.push(Event::Lost(lost));
    }
}
