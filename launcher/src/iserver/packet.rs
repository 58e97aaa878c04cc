//! The packets of the `SP` protocol, as the INMOS iserver laid them out.
//!
//! Each is an `INT16` count and that many bytes: a tag or a result, then little-endian integers and
//! counted strings, padded to an even size of at least 6.

use std::io;

const LEAST_BYTES: usize = 6;
const MOST_BYTES: usize = 510;

/// The longest string that fits in a reply, after the result and the count.
pub(crate) const MOST_DATA: usize = MOST_BYTES - 3;

/// Why a request failed: the `spr.` constants of `hostio.inc`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Refusal {
    NotImplemented = 1,
    Failed = 128,
    NoPrivilege = 131,
    NoResource = 132,
    NoFile = 133,
    Truncated = 134,
    BadStream = 135,
    NotAvailable = 137,
    EndOfFile = 138,
    BadParameters = 141,
}

impl From<io::Error> for Refusal {
    fn from(error: io::Error) -> Self {
        match error.kind() {
            io::ErrorKind::NotFound => Self::NoFile,
            io::ErrorKind::PermissionDenied => Self::NoPrivilege,
            io::ErrorKind::StorageFull | io::ErrorKind::QuotaExceeded => Self::NoResource,
            _ => Self::Failed,
        }
    }
}

/// Cuts a stream of bytes into packets.
#[derive(Default)]
pub(super) struct Framer(Vec<u8>);

impl Framer {
    /// The packets that these bytes complete.
    pub(super) fn push(&mut self, bytes: &[u8]) -> Vec<Vec<u8>> {
        self.0.extend(bytes);
        let (mut packets, mut rest) = (Vec::new(), Fields(&self.0));
        let mut left = rest.0.len();
        while let Ok(packet) = rest.string() {
            packets.push(packet.to_vec());
            left = rest.0.len();
        }
        self.0.drain(..self.0.len() - left);
        packets
    }
}

/// What has yet to be read of a request.
pub(super) struct Fields<'a>(pub(super) &'a [u8]);

impl<'a> Fields<'a> {
    fn take<const N: usize>(&mut self) -> Result<[u8; N], Refusal> {
        let (field, rest) = self.0.split_first_chunk().ok_or(Refusal::BadParameters)?;
        self.0 = rest;
        Ok(*field)
    }

    pub(super) fn byte(&mut self) -> Result<u8, Refusal> {
        self.take().map(u8::from_le_bytes)
    }

    pub(super) fn count(&mut self) -> Result<usize, Refusal> {
        self.take().map(u16::from_le_bytes).map(usize::from)
    }

    pub(super) fn int(&mut self) -> Result<i32, Refusal> {
        self.take().map(i32::from_le_bytes)
    }

    pub(super) fn string(&mut self) -> Result<&'a [u8], Refusal> {
        let count = self.count()?;
        self.0.split_off(..count).ok_or(Refusal::BadParameters)
    }
}

/// The fields of a reply that succeeded.
#[derive(Default)]
pub(super) struct Reply(Vec<u8>);

impl Reply {
    pub(super) fn bytes(mut self, bytes: &[u8]) -> Self {
        self.0.extend(bytes);
        self
    }

    pub(super) fn count(self, count: usize) -> Self {
        self.bytes(&(count as u16).to_le_bytes())
    }

    pub(super) fn int(self, value: i32) -> Self {
        self.bytes(&value.to_le_bytes())
    }

    pub(super) fn string(self, bytes: &[u8]) -> Self {
        self.count(bytes.len()).bytes(bytes)
    }
}

/// The bytes to send. Programs have room for no more than one packet, so a longer reply fails.
pub(super) fn encode(reply: Result<Reply, Refusal>) -> Vec<u8> {
    let mut packet = match reply {
        Ok(Reply(fields)) if fields.len() < MOST_BYTES => [&[0], &fields[..]].concat(),
        Ok(_) => vec![Refusal::Truncated as u8],
        Err(refusal) => vec![refusal as u8],
    };
    packet.resize(packet.len().next_multiple_of(2).max(LEAST_BYTES), 0);
    Reply::default().string(&packet).0
}
