//! Making, accepting and losing connections.

use std::net::SocketAddr;
use std::sync::Arc;
use std::time::{Duration, Instant};

use bytes::Bytes;
use occrun_proto::job::{LostPeer, NodeId};
use quinn_proto::{Connection, ConnectionError, ConnectionHandle, Incoming, VarInt};

use super::peer::{Dial, Move, State};
use super::session::Session;
use super::tuning::{self, Override};
use super::{Event, Mesh};
use crate::credentials::Key;

/// How long the higher-numbered of two nodes leaves the dialling to the lower. After that it
/// dials too, since a firewall may let connections through one way only.
const PRECEDENCE: Duration = Duration::from_millis(300);

/// Beyond one for each node, how many connections may be open that have not said who they are.
const STRANGERS: usize = 32;

impl Mesh {
    /// Connects to a peer that is also connecting to this node.
    pub(crate) fn meet(&mut self, peer: NodeId) {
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
                Move::WaitUntil(time) => return self.wake_by(time),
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
        let (transport, lifted) = tuning::transport(&self.socket, address);
        let mut config = self.client.clone();
        config.transport_config(transport);
        let attempt = self
            .endpoint
            .connect(now, config, address, Key::SERVER_NAME);
        self.open(
            attempt.map_err(|error| error.to_string())?,
            Some(peer),
            lifted,
            now,
        );
        Ok(())
    }

    pub(super) fn accept(&mut self, incoming: Incoming, now: Instant) {
        let strangers = self
            .sessions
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
        let (transport, lifted) = tuning::transport(&self.socket, incoming.remote_address());
        let mut config = self.server.clone();
        config.transport_config(transport);
        match self
            .endpoint
            .accept(incoming, now, &mut self.send_space, Some(Arc::new(config)))
        {
            Ok(accepted) => self.open(accepted, None, lifted, now),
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
        lifted: Override,
        now: Instant,
    ) {
        let session = Session::new(connection, dialled, lifted, self.patience, now);
        self.sessions.insert(handle, Box::new(session));
        self.list(handle);
    }

    /// The far side of a session has said that it is the node `id`.
    pub(super) fn greeted(&mut self, handle: ConnectionHandle, id: NodeId, now: Instant) {
        let dialled = self
            .sessions
            .get_mut(&handle)
            .and_then(|session| session.dialled.take());
        if let Some(dialled) = dialled.filter(|&dialled| dialled != id) {
            self.address_failed(dialled, format!("the address leads to node {id}"), now);
        }
        let Some(peer) = self.peers.get_mut(id.index()).filter(|_| id != self.node) else {
            // Both ends of a connection to this node itself stay open until each has been greeted.
            return;
        };
        if matches!(peer.state, State::Unneeded | State::Dialling(_)) {
            peer.state = State::Connected(handle);
            self.events.push(Event::Connected);
            tracing::debug!(node = %self.node, peer = %id, "connected");
        }
        // The peer cannot have chosen a connection on which this side has not greeted it.
        let needless = |s: &Session| s.dialled == Some(id) && s.connection.is_handshaking();
        let needless: Vec<_> = self
            .sessions
            .iter()
            .filter(|(_, s)| needless(s))
            .map(|(&h, _)| h)
            .collect();
        needless
            .into_iter()
            .for_each(|handle| self.close(handle, String::new(), now));
    }

    /// Ends a session, which loses its peer if it was the one in use.
    pub(super) fn close(&mut self, handle: ConnectionHandle, cause: String, now: Instant) {
        let Some(session) = self.sessions.get_mut(&handle) else {
            return;
        };
        session
            .connection
            .close(now, VarInt::from_u32(0), Bytes::new());
        let (dialled, id, address) = (
            session.dialled.take(),
            session.peer,
            session.connection.remote_address(),
        );
        self.list(handle);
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
            self.wake_by(now);
        }
    }

    /// Remembers why the system would not send to a peer, in case no address works.
    pub(super) fn note_cause(&mut self, id: NodeId, error: &std::io::Error) {
        if let State::Dialling(dial) = &mut self.peers[id.index()].state {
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

/// The likely cause of a connection's end, for a user.
pub(super) fn explain(error: &ConnectionError) -> String {
    /// QUIC's error codes for TLS alerts, and the alert for an unknown ALPN name.
    const TLS: std::ops::Range<u64> = 0x100..0x200;
    const NO_PROTOCOL: u64 = 0x100 + 120;

    let code = match error {
        ConnectionError::TransportError(error) => error.code.into(),
        ConnectionError::ConnectionClosed(close) => close.error_code.into(),
        _ => 0,
    };
    match code {
        NO_PROTOCOL => "what answered is another program, or another version of occrun".into(),
        code if TLS.contains(&code) => {
            "what answered has another key, so is not of this job".into()
        }
        _ => format!("the connection ended: {error}"),
    }
}
