//! The link port.

use std::io::{self, IoSliceMut};
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, BorrowedFd};

use bytes::BytesMut;
use quinn_proto::{EcnCodepoint, Transmit};
use quinn_udp::{RecvMeta, UdpSocketState};
use socket2::{Domain, SockRef, Type};

use super::fragment::Reassembly;

/// The largest UDP payload over IPv4, and so the most that one system call sends or receives.
pub(super) const MAX_DATAGRAM: usize = 65_507;

/// How many datagrams, or batches of them, one system call receives.
const BATCH: usize = 4;

/// The socket buffers that are asked for. The system may give less.
const BUFFER: usize = 4 << 20;

/// A QUIC packet that has come.
pub(super) struct Packet {
    pub(super) from: SocketAddr,
    pub(super) to: Option<IpAddr>,
    pub(super) ecn: Option<EcnCodepoint>,
    pub(super) bytes: BytesMut,
}

/// A UDP socket that never blocks, with segmentation offload where the system has it.
#[derive(Debug)]
pub(crate) struct Socket {
    socket: UdpSocket,
    state: UdpSocketState,
    address: SocketAddr,
}

impl Socket {
    /// Binds the first free port of a range: on one address, or else on every interface, for
    /// both IPv6 and IPv4 if the system has both.
    pub(crate) fn bind(ip: Option<IpAddr>, ports: RangeInclusive<u16>) -> io::Result<Socket> {
        let on = |ip: IpAddr| {
            let mut result = Err(io::Error::new(
                io::ErrorKind::InvalidInput,
                "the range is empty",
            ));
            for port in ports.clone() {
                result = Socket::bind_to(SocketAddr::new(ip, port));
                if !result
                    .as_ref()
                    .is_err_and(|error| error.kind() == io::ErrorKind::AddrInUse)
                {
                    break;
                }
            }
            result
        };
        match ip {
            Some(ip) => on(ip),
            None => on(Ipv6Addr::UNSPECIFIED.into()).or_else(|_| on(Ipv4Addr::UNSPECIFIED.into())),
        }
    }

    fn bind_to(address: SocketAddr) -> io::Result<Socket> {
        let socket = socket2::Socket::new(Domain::for_address(address), Type::DGRAM, None)?;
        if address.is_ipv6() && address.ip().is_unspecified() {
            socket.set_only_v6(false)?;
        }
        socket.bind(&address.into())?;
        // Smaller buffers cost only speed.
        let _ = socket.set_recv_buffer_size(BUFFER);
        let _ = socket.set_send_buffer_size(BUFFER);
        let socket = UdpSocket::from(socket);
        let state = UdpSocketState::new((&socket).into())?;
        Ok(Socket {
            address: socket.local_addr()?,
            socket,
            state,
        })
    }

    pub(crate) fn port(&self) -> u16 {
        self.address.port()
    }

    /// The addresses that peers may find this socket at.
    pub(crate) fn addresses(&self) -> Vec<IpAddr> {
        if !self.address.ip().is_unspecified() {
            return vec![self.address.ip()];
        }
        let mut all = super::interfaces::addresses();
        all.retain(|&ip| self.route(SocketAddr::new(ip, 0)).is_some());
        all
    }

    /// An address in this socket's own family, if the socket can send to it.
    pub(super) fn route(&self, address: SocketAddr) -> Option<SocketAddr> {
        let ip = match (self.address.ip(), address.ip().to_canonical()) {
            (IpAddr::V6(own), IpAddr::V4(ip)) if own.is_unspecified() => ip.to_ipv6_mapped().into(),
            (own, ip) if own.is_ipv4() == ip.is_ipv4() => ip,
            _ => return None,
        };
        Some(SocketAddr::new(ip, address.port()))
    }

    pub(super) fn may_fragment(&self) -> bool {
        self.state.may_fragment()
    }

    /// How many datagrams of a size one system call can send.
    pub(super) fn segments(&self, size: usize) -> usize {
        self.state
            .max_gso_segments()
            .min(MAX_DATAGRAM / size)
            .max(1)
    }

    /// The bytes that can wait to be received.
    pub(super) fn capacity(&self) -> usize {
        SockRef::from(&self.socket)
            .recv_buffer_size()
            .unwrap_or(BUFFER)
    }

    /// Sends one datagram, or several of `stride` bytes. An error comes with the bytes that were sent.
    pub(super) fn send(
        &self,
        transmit: &Transmit,
        bytes: &[u8],
        stride: Option<usize>,
    ) -> Result<(), (io::Error, usize)> {
        let most = stride.map_or(MAX_DATAGRAM, |stride| stride * self.segments(stride));
        for (contents, sent) in bytes.chunks(most).zip((0..).step_by(most)) {
            let transmit = quinn_udp::Transmit {
                destination: transmit.destination,
                ecn: (transmit.ecn).and_then(|ecn| quinn_udp::EcnCodepoint::from_bits(ecn as u8)),
                contents,
                segment_size: stride.filter(|&stride| stride < contents.len()),
                src_ip: transmit.src_ip,
            };
            let result = self.state.try_send((&self.socket).into(), &transmit);
            result.map_err(|error| (error, sent))?;
        }
        Ok(())
    }
}

/// Takes packets from a socket.
pub(super) struct Receiver {
    space: Vec<u8>,
    /// Whether nothing had come at the last look. The next then asks for one datagram, which is quicker.
    was_empty: bool,
    reassembly: Reassembly,
    packets: Vec<Packet>,
}

impl Receiver {
    pub(super) fn new() -> Receiver {
        Receiver {
            space: vec![0; BATCH << 16],
            was_empty: false,
            reassembly: Reassembly::default(),
            packets: Vec::new(),
        }
    }

    /// Receives one batch of datagrams, and says whether there were any.
    pub(super) fn receive(&mut self, socket: &Socket) -> bool {
        let mut parts = self.space.chunks_mut(1 << 16);
        let mut buffers: [_; BATCH] =
            std::array::from_fn(|_| IoSliceMut::new(parts.next().unwrap_or_default()));
        let mut metas = [RecvMeta::default(); BATCH];
        let most = if self.was_empty { 1 } else { BATCH };
        let received =
            (socket.state).recv((&socket.socket).into(), &mut buffers[..most], &mut metas);
        let count = received.unwrap_or(0);
        for (meta, buffer) in metas.iter().zip(&buffers).take(count) {
            let datagrams = buffer[..meta.len].chunks(meta.stride.max(1));
            let whole = datagrams.filter_map(|datagram| self.reassembly.add(meta.addr, datagram));
            self.packets.extend(whole.map(|bytes| Packet {
                from: meta.addr,
                to: meta.dst_ip,
                ecn: meta.ecn.and_then(|ecn| EcnCodepoint::from_bits(ecn as u8)),
                bytes,
            }));
        }
        self.was_empty = count == 0;
        count > 0
    }

    /// Gives the packets that have been received.
    pub(super) fn packets(&mut self) -> impl Iterator<Item = Packet> {
        self.packets.drain(..)
    }
}

impl AsFd for Socket {
    fn as_fd(&self) -> BorrowedFd<'_> {
        self.socket.as_fd()
    }
}
