//! Large QUIC packets over a network of small datagrams.
//!
//! On Ethernet, QUIC's work for each packet costs more than encrypting it. So a packet may be as
//! large as a few jumbo frames, and travels as fragments that every path carries. If large packets
//! keep being lost, QUIC itself goes back to ones that need no fragments.
//!
//! A fragment is a zero byte, which starts no QUIC packet; the fragments' size `u16`; its position
//! `u8`; the packet's length `u16`; the packet's number `u16`; and its part of the packet.

use std::collections::VecDeque;
use std::net::SocketAddr;

use bytes::{Buf, BufMut, BytesMut};

/// The payload that every QUIC path carries.
pub(super) const MIN_PAYLOAD: usize = 1200;

const MARK: u8 = 0;
const HEADER: usize = 8;
const MAX_PART: usize = MIN_PAYLOAD - HEADER;

/// The fragments of the largest packet. Four such packets fill one system call.
pub(super) const MAX_FRAGMENTS: usize = 13;
pub(super) const MAX_PACKET: usize = MAX_FRAGMENTS * MAX_PART;

/// The most packets that may be partly here. Past that, the oldest is taken to be lost.
const MAX_PARTIAL: usize = 256;

/// Cuts packets of `size` bytes, of which the last may be shorter, into datagrams that are alike
/// in the same way, as segmentation offload needs. Gives the size of those.
pub(super) fn split(packets: &[u8], size: usize, number: &mut u16, out: &mut Vec<u8>) -> usize {
    // Every packet but the last is padded to whole fragments, so those are made as even as can be.
    let part = match packets.len() > size {
        true => size.div_ceil(size.div_ceil(MAX_PART)),
        false => MAX_PART,
    };
    out.clear();
    for packet in packets.chunks(size) {
        *number = number.wrapping_add(1);
        for (position, bytes) in (0..).zip(packet.chunks(part)) {
            out.resize(out.len().next_multiple_of(HEADER + part), 0);
            out.put_u8(MARK);
            out.put_u16_le(part as u16);
            out.put_u8(position);
            out.put_u16_le(packet.len() as u16);
            out.put_u16_le(*number);
            out.extend_from_slice(bytes);
        }
    }
    HEADER + part
}

/// Puts packets together from their fragments, in whatever order those come. QUIC checks the
/// result, so a false fragment can only lose a packet.
#[derive(Default)]
pub(super) struct Reassembly {
    partial: VecDeque<Partial>,
}

struct Partial {
    /// The sender, and the header but for the position.
    id: (SocketAddr, [u16; 3]),
    /// A bit for each fragment that has come.
    present: u32,
    bytes: BytesMut,
}

impl Reassembly {
    /// Takes a datagram. Gives the packet that it is, or that it completes.
    pub(super) fn add(&mut self, from: SocketAddr, mut datagram: &[u8]) -> Option<BytesMut> {
        if datagram.len() < HEADER || datagram[0] != MARK {
            return Some(datagram.into());
        }
        datagram.advance(1);
        let (part, position) = (datagram.get_u16_le(), datagram.get_u8());
        let (length, number) = (datagram.get_u16_le(), datagram.get_u16_le());
        let id = (from, [part, length, number]);
        let [part, position, length] = [part, position.into(), length].map(usize::from);
        let count = length.div_ceil(part.max(1));
        if position >= count || count > MAX_FRAGMENTS || length > MAX_PACKET {
            return None;
        }
        let start = position * part;
        let bytes = datagram.get(..part.min(length - start))?;
        let index = self.partial.iter().rposition(|partial| partial.id == id);
        let index = index.unwrap_or_else(|| self.begin(id, length));
        let partial = &mut self.partial[index];
        if start == partial.bytes.len() {
            partial.bytes.extend_from_slice(bytes);
        } else {
            let end = start + bytes.len();
            partial.bytes.resize(partial.bytes.len().max(end), 0);
            partial.bytes[start..end].copy_from_slice(bytes);
        }
        partial.present |= 1 << position;
        let is_whole = partial.present == (1 << count) - 1;
        is_whole.then(|| self.partial.remove(index).map(|whole| whole.bytes))?
    }

    fn begin(&mut self, id: (SocketAddr, [u16; 3]), length: usize) -> usize {
        if self.partial.len() == MAX_PARTIAL {
            self.partial.pop_front();
        }
        let (present, bytes) = (0, BytesMut::with_capacity(length));
        self.partial.push_back(Partial { id, present, bytes });
        self.partial.len() - 1
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn sender(port: u16) -> SocketAddr {
        (std::net::Ipv4Addr::LOCALHOST, port).into()
    }

    #[test]
    fn packets_come_whole_in_any_order_unless_a_fragment_is_lost() {
        let mut rng = fastrand::Rng::with_seed(1);
        for _ in 0..300 {
            let size = rng.usize(MIN_PAYLOAD + 1..=MAX_PACKET);
            let bytes: Vec<u8> = (0..rng.usize(size..4 * size)).map(|_| rng.u8(..)).collect();
            let mut out = Vec::new();
            let stride = split(&bytes, size, &mut rng.u16(..), &mut out);
            assert!(stride <= MIN_PAYLOAD);
            // The second sender's numbers are the same, and its first fragment is lost.
            let whole = out.chunks(stride).map(|datagram| (1, datagram));
            let lossy = out.chunks(stride).skip(1).map(|datagram| (2, datagram));
            let mut datagrams: Vec<_> = whole.chain(lossy).collect();
            rng.shuffle(&mut datagrams);
            let mut reassembly = Reassembly::default();
            let add = |(port, bytes)| Some((port, reassembly.add(sender(port), bytes)?.to_vec()));
            let mut packets: Vec<_> = datagrams.into_iter().filter_map(add).collect();
            let from = |port| {
                bytes
                    .chunks(size)
                    .map(move |packet| (port, packet.to_vec()))
            };
            let mut expected: Vec<_> = from(1).chain(from(2).skip(1)).collect();
            packets.sort();
            expected.sort();
            assert!(packets == expected);
        }
    }

    #[test]
    fn damaged_fragments_take_bounded_memory() {
        let (mut rng, mut out) = (fastrand::Rng::with_seed(2), Vec::new());
        let stride = split(&[7; 5000], 5000, &mut 0, &mut out);
        let mut reassembly = Reassembly::default();
        for _ in 0..20_000 {
            let mut datagram = out[..rng.usize(HEADER..=stride)].to_vec();
            datagram.resize(rng.usize(HEADER..2 * stride), 0);
            (0..2).for_each(|_| datagram[rng.usize(1..HEADER)] = rng.u8(..));
            reassembly.add(sender(1), &datagram);
        }
        assert_eq!(reassembly.partial.len(), MAX_PARTIAL);
    }
}
