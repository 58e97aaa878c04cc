//! The bytes of one link that have come and that no input has taken.

use std::collections::{BTreeMap, VecDeque};

use bytes::{Buf, Bytes, BytesMut};

use super::Offset;

/// Shorter pieces are copied, so that a few bytes never keep a whole datagram alive.
const SHARE_FROM: usize = 1024;

/// Pieces may come in any order, by different lanes and through different nodes.
#[derive(Debug, Default)]
pub(super) struct Inbox {
    /// The offset of the next byte to take.
    start: Offset,
    /// The offset of the first byte that has not come.
    end: Offset,
    /// The bytes from `start` to `end` are these, and then `tail`.
    pieces: VecDeque<Bytes>,
    tail: BytesMut,
    early: BTreeMap<Offset, Bytes>,
}

impl Inbox {
    pub(super) fn at(offset: Offset) -> Inbox {
        Inbox {
            start: offset,
            end: offset,
            ..Inbox::default()
        }
    }

    pub(super) fn start(&self) -> Offset {
        self.start
    }

    pub(super) fn end(&self) -> Offset {
        self.end
    }

    pub(super) fn is_empty(&self) -> bool {
        self.start == self.end
    }

    /// Adds a piece that starts at or after [`Inbox::end`].
    pub(super) fn insert(&mut self, offset: Offset, bytes: Bytes) {
        if bytes.len() < SHARE_FROM {
            self.insert_copy(offset, &bytes);
        } else if offset == self.end {
            self.append(bytes);
            self.close_gaps();
        } else {
            self.early.insert(offset, bytes);
        }
    }

    /// Adds a copy of a piece that starts at or after [`Inbox::end`].
    pub(super) fn insert_copy(&mut self, offset: Offset, bytes: &[u8]) {
        if offset == self.end {
            self.tail.extend_from_slice(bytes);
            self.end += bytes.len() as Offset;
            self.close_gaps();
        } else {
            self.early.insert(offset, Bytes::copy_from_slice(bytes));
        }
    }

    /// The bytes that can be taken, in order.
    pub(super) fn slices(&self) -> impl Iterator<Item = &[u8]> {
        self.pieces
            .iter()
            .map(|piece| &piece[..])
            .chain([&self.tail[..]])
    }

    /// Offers up to `most` bytes in order to `taker`, which says how many it took, until it leaves
    /// some.
    pub(super) fn take(&mut self, mut most: usize, mut taker: impl FnMut(&[u8]) -> usize) {
        while let Some(piece) = self.pieces.front_mut() {
            let count = taker(&piece[..piece.len().min(most)]);
            self.start += count as Offset;
            most -= count;
            if count < piece.len() {
                return piece.advance(count);
            }
            self.pieces.pop_front();
        }
        let count = taker(&self.tail[..self.tail.len().min(most)]);
        self.start += count as Offset;
        self.tail.advance(count);
    }

    /// Moves an empty inbox on, past bytes that went straight to their input.
    pub(super) fn skip_to(&mut self, offset: Offset) {
        (self.start, self.end) = (offset, offset);
    }

    /// Every piece with its offset, to pass them on.
    pub(super) fn into_pieces(self) -> impl Iterator<Item = (Offset, Bytes)> {
        let pieces = self.pieces.into_iter().chain([self.tail.freeze()]);
        let placed = pieces
            .filter(|piece| !piece.is_empty())
            .scan(self.start, |offset, piece| {
                let start = std::mem::replace(offset, *offset + piece.len() as Offset);
                Some((start, piece))
            });
        placed.chain(self.early)
    }

    fn append(&mut self, bytes: Bytes) {
        if !self.tail.is_empty() {
            self.pieces.push_back(self.tail.split().freeze());
        }
        self.end += bytes.len() as Offset;
        self.pieces.push_back(bytes);
    }

    fn close_gaps(&mut self) {
        while let Some(piece) = self
            .early
            .first_entry()
            .filter(|piece| *piece.key() == self.end)
        {
            let bytes = piece.remove();
            self.append(bytes);
        }
    }
}
