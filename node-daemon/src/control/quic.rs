//! Control connections to standing daemons.

use std::io;
use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::sync::Arc;
use std::time::Duration;

use quinn::{Connection, ConnectionError, Endpoint, EndpointConfig, TransportConfig};
use socket2::{Domain, Socket, Type};

use crate::credentials::Key;

/// The ALPN name. It has no version, because versions are compared where both can be named.
pub const PROTOCOL: &[u8] = b"occrun-control";

/// QUIC assumes 333 ms, and would wait a second to repeat a lost first packet.
const INITIAL_RTT: Duration = Duration::from_millis(50);

/// What a daemon holds for one connection that it has not read.
const RECEIVE_WINDOW: u32 = 1 << 20;

/// A daemon's own limit on silence. A launcher asks for less, and the lesser holds.
const LONGEST_SILENCE: Duration = Duration::from_secs(24 * 3600);

/// Handshakes that wait to be accepted, and the bytes of further packets kept for each.
const WAITING_HANDSHAKES: usize = 256;
const WAITING_BYTES: u64 = 4 << 10;

/// QUIC's error codes for TLS alerts (RFC 9001, section 4.8).
const TLS_ALERTS: std::ops::Range<u64> = 0x100..0x200;
const NO_APPLICATION_PROTOCOL: u64 = 0x100 + 120;

/// A connection to a daemon that holds the key.
#[derive(Debug)]
pub struct Dialled {
    /// The connection.
    pub connection: Connection,
    /// Its socket.
    pub endpoint: Endpoint,
}

impl Dialled {
    /// Whether the connection ended because the daemon fell silent.
    pub fn timed_out(&self) -> bool {
        self.connection.close_reason() == Some(ConnectionError::TimedOut)
    }
}

/// Why a daemon could not be connected to.
#[derive(Debug, thiserror::Error)]
pub enum DialError {
    /// The handshake failed on the key.
    #[error("wrong key: the daemon holds a different cluster key")]
    WrongKey,
    /// It speaks QUIC, but not to us.
    #[error("what answers there is not an occrun daemon")]
    Foreign,
    /// It was silent.
    #[error("no answer: UDP to that port may be blocked, or the host is down")]
    NoAnswer,
    /// Its host said that the port is closed.
    #[error("nothing listens on that UDP port; is `occrun daemon` running there?")]
    Closed,
    /// This machine cannot send there.
    #[error(transparent)]
    Socket(#[from] io::Error),
    /// Anything else.
    #[error(transparent)]
    Quic(ConnectionError),
}

impl From<ConnectionError> for DialError {
    fn from(error: ConnectionError) -> Self {
        let code = match &error {
            ConnectionError::TransportError(error) => error.code.into(),
            ConnectionError::ConnectionClosed(close) => close.error_code.into(),
            ConnectionError::TimedOut => return Self::NoAnswer,
            _ => 0,
        };
        match code {
            NO_APPLICATION_PROTOCOL => Self::Foreign,
            code if TLS_ALERTS.contains(&code) => Self::WrongKey,
            _ => Self::Quic(error),
        }
    }
}

/// Connects to a daemon. Each side drops the connection when the other is silent for `patience`.
pub async fn dial(
    address: SocketAddr,
    key: &Key,
    patience: Duration,
) -> Result<Dialled, DialError> {
    let mut transport = transport(patience, 0);
    transport.keep_alive_interval(Some(patience / 20));
    let mut config = key.client_config(PROTOCOL);
    config.transport_config(Arc::new(transport));
    let endpoint = Endpoint::client(wildcard(address))?;
    let connecting = endpoint.connect_with(config, address, Key::SERVER_NAME);
    let connection = connecting.map_err(io::Error::other)?.await?;
    Ok(Dialled {
        connection,
        endpoint,
    })
}

/// Whether the host reports within `wait` that nothing listens at `address`. QUIC's own socket
/// is not connected, so the system does not give it such reports.
pub async fn port_is_closed(address: SocketAddr, wait: Duration) -> io::Result<bool> {
    let socket = UdpSocket::bind(wildcard(address))?;
    socket.connect(address)?;
    // A firewall on this machine refuses the packet at once, which is no word from the host.
    let _ = socket.send(&[0]);
    tokio::time::sleep(wait).await;
    let error = socket.take_error()?;
    Ok(error.is_some_and(|error| error.kind() == io::ErrorKind::ConnectionRefused))
}

/// Binds a daemon's port.
pub(crate) fn listen(address: SocketAddr, key: &Key) -> io::Result<Endpoint> {
    let mut config = key.server_config(PROTOCOL);
    config
        .transport_config(Arc::new(transport(LONGEST_SILENCE, 1)))
        .max_incoming(WAITING_HANDSHAKES)
        .incoming_buffer_size(WAITING_BYTES);
    let socket = bind(address, Type::DGRAM)?;
    let runtime = Arc::new(quinn::TokioRuntime);
    Endpoint::new(
        EndpointConfig::default(),
        Some(config),
        socket.into(),
        runtime,
    )
}

fn transport(patience: Duration, streams: u8) -> TransportConfig {
    let mut transport = TransportConfig::default();
    transport
        .initial_rtt(INITIAL_RTT)
        .max_idle_timeout(patience.min(LONGEST_SILENCE).try_into().ok())
        .max_concurrent_bidi_streams(streams.into())
        .max_concurrent_uni_streams(0u8.into())
        .datagram_receive_buffer_size(None)
        .receive_window(RECEIVE_WINDOW.into());
    transport
}

fn wildcard(peer: SocketAddr) -> SocketAddr {
    match peer {
        SocketAddr::V4(_) => (Ipv4Addr::UNSPECIFIED, 0).into(),
        SocketAddr::V6(_) => (Ipv6Addr::UNSPECIFIED, 0).into(),
    }
}

/// Binds a socket. `[::]` serves IPv4 too, and only IPv4 on a host without IPv6.
pub(crate) fn bind(address: SocketAddr, kind: Type) -> io::Result<Socket> {
    let everywhere = address.ip() == Ipv6Addr::UNSPECIFIED;
    let socket = match Socket::new(Domain::for_address(address), kind, None) {
        Err(_) if everywhere => return bind((Ipv4Addr::UNSPECIFIED, address.port()).into(), kind),
        socket => socket?,
    };
    if everywhere {
        socket.set_only_v6(false)?;
    }
    socket.set_reuse_address(kind == Type::STREAM)?;
    socket.set_nonblocking(true)?;
    socket.bind(&address.into())?;
    Ok(socket)
}
