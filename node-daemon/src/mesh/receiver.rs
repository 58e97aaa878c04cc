//! Taking packets from the link port.

use std::io::IoSliceMut;
use std::net::{IpAddr, SocketAddr};

use bytes::BytesMut;
use quinn_proto::EcnCodepoint;
use quinn_udp::RecvMeta;

use super::direct::{self, Direct};
use super::fragment::Reassembly;
use super::socket::Socket;

/// How many datagrams, or batches of them, one system call receives.
const BATCH: usize = 4;

/// A socket is busy for this many looks after it has had something.
const BUSY: u32 = 4096;

/// A hurried look takes in a socket that is not busy only once in this many.
const SELDOM: u32 = 16;

/// A QUIC packet that has come.
pub(super) struct Packet {
    pub(super) from: SocketAddr,
    pub(super) to: Option<IpAddr>,
    pub(super) ecn: Option<EcnCodepoint>,
    pub(super) bytes: BytesMut,
}

pub(super) struct Receiver {
    space: Vec<u8>,
    looks: u32,
    /// For each socket, the last look that found something.
    found: [u32; direct::MOST + 1],
    reassembly: Reassembly,
    packets: Vec<Packet>,
}

impl Receiver {
    pub(super) fn new() -> Receiver {
        Receiver {
            space: vec![0; BATCH << 16],
            looks: 0,
            found: Default::default(),
            reassembly: Reassembly::default(),
            packets: Vec::new(),
        }
    }

    /// Receives a batch of datagrams, and says whether there were any. A look that `is_hurried`
    /// will soon be followed by another, so it may pass over the sockets that have been quiet.
    pub(super) fn receive(&mut self, socket: &Socket, is_hurried: bool) -> bool {
        self.looks = self.looks.wrapping_add(1);
        let is_thorough = !is_hurried || self.looks.is_multiple_of(SELDOM);
        let (mut any, has_one) = (false, socket.direct().next().is_none());
        for (index, direct) in [None]
            .into_iter()
            .chain(socket.direct().map(Some))
            .enumerate()
        {
            let quiet_for = self.looks.wrapping_sub(self.found[index]);
            if is_thorough || has_one || (quiet_for < BUSY && !any) {
                // Asking for one is quicker, and a second seldom comes so soon after a silence.
                let most = if quiet_for > 1 && is_hurried {
                    1
                } else {
                    BATCH
                };
                if self.receive_from(socket, direct, most) {
                    (any, self.found[index]) = (true, self.looks);
                }
            }
        }
        any
    }

    /// Gives the packets that have been received.
    pub(super) fn packets(&mut self) -> impl Iterator<Item = Packet> {
        self.packets.drain(..)
    }

    fn receive_from(&mut self, port: &Socket, direct: Option<&Direct>, most: usize) -> bool {
        let mut parts = self.space.chunks_mut(1 << 16);
        let mut buffers: [_; BATCH] =
            std::array::from_fn(|_| IoSliceMut::new(parts.next().unwrap_or_default()));
        let mut metas = [RecvMeta::default(); BATCH];
        let (socket, state) =
            direct.map_or((&port.socket, &port.state), |it| (&it.socket, &it.state));
        let count = (state.recv(socket.into(), &mut buffers[..most], &mut metas)).unwrap_or(0);
        for (meta, buffer) in metas.iter().zip(&buffers).take(count) {
            // QUIC knows each address in the family of the first socket.
            let (from, to) = match direct {
                Some(direct) => (port.route(meta.addr).unwrap_or(meta.addr), direct.own),
                None => (meta.addr, meta.dst_ip),
            };
            let ecn = meta.ecn.and_then(|ecn| EcnCodepoint::from_bits(ecn as u8));
            let datagrams = buffer[..meta.len].chunks(meta.stride.max(1));
            let whole = datagrams.filter_map(|datagram| self.reassembly.add(from, datagram));
            (self.packets).extend(whole.map(|bytes| Packet {
                from,
                to,
                ecn,
                bytes,
            }));
        }
        count > 0
    }
}
