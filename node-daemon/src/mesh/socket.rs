//! The link port.

use std::io;
use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr, UdpSocket};
use std::ops::RangeInclusive;
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::OnceLock;

use quinn_proto::Transmit;
use quinn_udp::UdpSocketState;
use socket2::{Domain, SockRef, Type};

use super::direct::{self, Direct};

/// The largest UDP payload over IPv4, and so the most that one system call sends or receives.
pub(super) const MAX_DATAGRAM: usize = 65_507;

/// The socket buffers that are asked for. The system may give less.
const BUFFER: usize = 4 << 20;

/// A UDP socket that never blocks, with segmentation offload where the system has it.
#[derive(Debug)]
pub(crate) struct Socket {
    pub(super) socket: UdpSocket,
    pub(super) state: UdpSocketState,
    address: SocketAddr,
    direct: [OnceLock<Direct>; direct::MOST],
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
            direct: Default::default(),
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
            (IpAddr::V6(_), IpAddr::V6(_)) => return Some(address),
            (IpAddr::V6(own), IpAddr::V4(ip)) if own.is_unspecified() => ip.to_ipv6_mapped().into(),
            (own, ip) if own.is_ipv4() == ip.is_ipv4() => ip,
            _ => return None,
        };
        Some(SocketAddr::new(ip, address.port()))
    }

    /// Gives a peer a socket of its own, if the system allows one more. `ends` are its address, and
    /// the one that it knows this node by.
    pub(super) fn connect(&self, ends: (SocketAddr, Option<IpAddr>), is_fragmented: bool) {
        // The port is bound by now, so no other job's search for a free one can come to share it.
        if let Some(free) = self.direct.iter().find(|direct| direct.get().is_none())
            && SockRef::from(&self.socket).set_reuse_port(true).is_ok()
            && let Ok(direct) = Direct::connect(self.address, ends, is_fragmented, BUFFER)
        {
            free.get_or_init(|| direct);
        }
    }

    /// All that must be polled to learn that something has come.
    pub(crate) fn descriptors(&self) -> impl Iterator<Item = BorrowedFd<'_>> {
        let direct = self.direct().map(|direct| direct.socket.as_fd());
        direct.chain([self.socket.as_fd()])
    }

    pub(super) fn direct(&self) -> impl Iterator<Item = &Direct> {
        self.direct.iter().map_while(OnceLock::get)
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
        if let Some(direct) = self
            .direct()
            .find(|it| it.suits(transmit, bytes.len(), stride))
            && rustix::net::send(&direct.socket, bytes, rustix::net::SendFlags::empty()).is_ok()
        {
            return Ok(());
        }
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
