//! A socket on the link port that is connected to one peer.
//!
//! The kernel remembers a connected socket's route, which takes a fifth off a round trip on a fast
//! network. But each socket has to be polled, so only a node with few peers has these.

use std::io;
use std::net::{IpAddr, SocketAddr, UdpSocket};
use std::os::fd::AsRawFd;

use quinn_proto::{EcnCodepoint, Transmit};
use quinn_udp::UdpSocketState;
use socket2::{Domain, Type};

use super::fragment::MIN_PAYLOAD;

/// The most that a node has.
pub(super) const MOST: usize = 3;

#[derive(Debug)]
pub(super) struct Direct {
    pub(super) socket: UdpSocket,
    pub(super) state: UdpSocketState,
    /// As QUIC knows them.
    pub(super) peer: SocketAddr,
    pub(super) own: Option<IpAddr>,
    /// The size of the datagrams that the kernel cuts each write into, if it does.
    stride: Option<usize>,
}

impl Direct {
    /// The socket that is bound to `port` must allow it to be shared.
    pub(super) fn connect(
        port: SocketAddr,
        (peer, own): (SocketAddr, Option<IpAddr>),
        is_fragmented: bool,
        buffer: usize,
    ) -> io::Result<Direct> {
        let remote = SocketAddr::new(peer.ip().to_canonical(), peer.port());
        let local = match own.unwrap_or(port.ip()).to_canonical() {
            ip if ip.is_unspecified() && remote.is_ipv4() => std::net::Ipv4Addr::UNSPECIFIED.into(),
            ip => ip,
        };
        let socket = socket2::Socket::new(Domain::for_address(remote), Type::DGRAM, None)?;
        socket.set_reuse_port(true)?;
        socket.set_recv_buffer_size(buffer)?;
        socket.set_send_buffer_size(buffer)?;
        match remote {
            SocketAddr::V4(_) => socket.set_tos_v4(EcnCodepoint::Ect0 as u32)?,
            SocketAddr::V6(_) => socket.set_tclass_v6(EcnCodepoint::Ect0 as u32)?,
        }
        let state = UdpSocketState::new((&socket).into())?;
        let stride = (is_fragmented && set_stride(&socket)).then_some(MIN_PAYLOAD);
        socket.bind(&SocketAddr::new(local, port.port()).into())?;
        socket.connect(&remote.into())?;
        Ok(Direct {
            socket: socket.into(),
            state,
            peer,
            own,
            stride,
        })
    }

    /// Whether one plain write to this socket makes just these datagrams.
    pub(super) fn suits(&self, transmit: &Transmit, length: usize, stride: Option<usize>) -> bool {
        let is_cut_right = match stride.filter(|&stride| stride < length) {
            None => self.stride.is_none_or(|own| length <= own),
            several => several == self.stride,
        };
        is_cut_right
            && transmit.destination == self.peer
            && transmit.ecn == Some(EcnCodepoint::Ect0)
    }
}

fn set_stride(socket: &socket2::Socket) -> bool {
    let (stride, size) = (MIN_PAYLOAD as libc::c_int, size_of::<libc::c_int>() as u32);
    let (fd, value) = (socket.as_raw_fd(), (&raw const stride).cast());
    // SAFETY: the option takes an integer, and is given a live one.
    unsafe { libc::setsockopt(fd, libc::SOL_UDP, libc::UDP_SEGMENT, value, size) == 0 }
}
