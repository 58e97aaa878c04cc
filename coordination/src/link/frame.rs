//! The frames that nodes exchange, in a fixed little-endian layout.
//!
//! Every frame but a message starts with its tag, a link `u64` and an offset `u64`. A condition is
//! another link `u64` and an offset `u64`; its link has every bit set if there is none to name.
//!
//! | tag | further fields | then |
//! |---|---|---|
//! | 1, data | sender `u32`, length `u32` | the bytes |
//! | 2, taken | | |
//! | 3, wanted | | |
//! | 4, message | length `u32` | the bytes |
//! | 5, gated data | a condition, sender `u32`, length `u32` | the bytes |
//! | 6, cleared | | |
//! | 7, ready | end `u64`, a condition, count `u8` | that many clauses, each a `u64` |

use std::ops::Range;

use bytes::{Buf, BufMut, Bytes};
use occrun_proto::job::NodeId;

use super::{LinkKey, Offset};

const DATA: u8 = 1;
const TAKEN: u8 = 2;
const WANTED: u8 = 3;
const MESSAGE: u8 = 4;
const GATED_DATA: u8 = 5;
const CLEARED: u8 = 6;
const READY: u8 = 7;

/// The length of a ready frame before its clauses.
const READY_FIELDS: usize = 42;

const NO_LINK: u64 = u64::MAX;

/// The longest data frame. Nothing is allocated by this length: bytes are passed on as they come.
const MAX_DATA: usize = 1 << 24;

/// The longest message. Its memory grows only as its bytes come.
pub(crate) const MAX_MESSAGE: usize = 1 << 31;

/// No link carries this many bytes, and sums of smaller offsets cannot overflow.
pub(super) const MAX_OFFSET: Offset = 1 << 62;

/// What a peer sent that it should not have.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(crate) enum FrameError {
    #[error("a frame of the unknown kind {0}")]
    Kind(u8),
    #[error("an oversized frame of {0} bytes")]
    Oversized(usize),
    #[error("a frame that does not fit the state of its link")]
    Unexpected,
}

/// What must happen before the bytes from some offset on may be shown.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Gate {
    /// The bytes before this offset of another link must be taken.
    After(LinkKey, Offset),
    /// Something that only the sender can tell.
    Opaque,
}

/// Where some bytes belong.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) struct Piece {
    pub(super) link: LinkKey,
    pub(super) offset: Offset,
    /// The node that they were output on.
    pub(super) sender: NodeId,
    /// What stands before the first of them.
    pub(super) gate: Option<Gate>,
}

/// The promise of an input that waits.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Notice {
    /// The bytes that it takes, whatever they are.
    pub(super) bytes: Range<Offset>,
    /// It holds only once the bytes before this offset of another link are taken.
    pub(super) after: Option<(LinkKey, Offset)>,
    /// If those bytes start a message, the messages that it takes whole.
    pub(super) acceptance: Vec<u64>,
}

/// A frame, or for data any part of one.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Frame {
    Data(Piece, Bytes),
    /// Inputs have taken every byte before the offset.
    Taken(LinkKey, Offset),
    /// An input cannot go on until it has every byte before the offset.
    Wanted(LinkKey, Offset),
    /// Every gate before the offset is open.
    Cleared(LinkKey, Offset),
    Ready(LinkKey, Notice),
    /// A message about placements.
    Message(Vec<u8>),
}

/// Frames that wait to be sent. Consecutive outputs on one link share a frame.
#[derive(Debug, Default)]
pub(super) struct Encoder {
    bytes: Vec<u8>,
    open: Option<OpenData>,
}

/// The last frame, if it is data.
#[derive(Debug)]
struct OpenData {
    link: LinkKey,
    end: Offset,
    /// Where its bytes start; its length is just before.
    start: usize,
}

impl Encoder {
    pub(super) fn len(&self) -> usize {
        self.bytes.len()
    }

    pub(super) fn take(&mut self) -> Bytes {
        self.open = None;
        std::mem::take(&mut self.bytes).into()
    }

    pub(super) fn data(&mut self, mut piece: Piece, bytes: &[u8]) {
        for part in bytes.chunks(MAX_DATA) {
            // A link has a new sender only once all its data is taken, so senders never mix.
            let open = self.open.take().filter(|open| {
                (open.link, open.end, None) == (piece.link, piece.offset, piece.gate)
                    && self.bytes.len() - open.start + part.len() <= MAX_DATA
            });
            let start = open.map_or_else(|| self.data_header(piece), |open| open.start);
            self.bytes.extend_from_slice(part);
            let length = (self.bytes.len() - start) as u32;
            self.bytes[start - 4..start].copy_from_slice(&length.to_le_bytes());
            (piece.offset, piece.gate) = (piece.offset + part.len() as Offset, None);
            self.open = Some(OpenData {
                link: piece.link,
                end: piece.offset,
                start,
            });
        }
    }

    pub(super) fn taken(&mut self, link: LinkKey, offset: Offset) {
        self.header(TAKEN, link, offset);
    }

    pub(super) fn wanted(&mut self, link: LinkKey, offset: Offset) {
        self.header(WANTED, link, offset);
    }

    pub(super) fn cleared(&mut self, link: LinkKey, offset: Offset) {
        self.header(CLEARED, link, offset);
    }

    /// The fields are those of a [`Notice`].
    pub(super) fn ready(
        &mut self,
        link: LinkKey,
        bytes: Range<Offset>,
        after: Option<(LinkKey, Offset)>,
        acceptance: &[u64],
    ) {
        self.header(READY, link, bytes.start);
        self.bytes.put_u64_le(bytes.end);
        self.condition(after);
        self.bytes.put_u8(acceptance.len() as u8);
        (acceptance.iter()).for_each(|&clause| self.bytes.put_u64_le(clause));
    }

    /// The message is at most [`MAX_MESSAGE`] bytes.
    pub(super) fn message(&mut self, message: &[u8]) {
        self.open = None;
        self.bytes.put_u8(MESSAGE);
        self.bytes.put_u32_le(message.len() as u32);
        self.bytes.extend_from_slice(message);
    }

    /// Gives where the frame's bytes start.
    fn data_header(&mut self, piece: Piece) -> usize {
        let tag = piece.gate.map_or(DATA, |_| GATED_DATA);
        self.header(tag, piece.link, piece.offset);
        match piece.gate {
            Some(Gate::After(link, offset)) => self.condition(Some((link, offset))),
            Some(Gate::Opaque) => self.condition(None),
            None => {}
        }
        self.bytes.put_u32_le(piece.sender.0);
        self.bytes.put_u32_le(0);
        self.bytes.len()
    }

    fn condition(&mut self, after: Option<(LinkKey, Offset)>) {
        let (link, offset) = after.unwrap_or((LinkKey(NO_LINK), 0));
        self.bytes.put_u64_le(link.0);
        self.bytes.put_u64_le(offset);
    }

    fn header(&mut self, tag: u8, link: LinkKey, offset: Offset) {
        self.open = None;
        // Room for a short reply, an acknowledgement and a notice, the commonest batch.
        self.bytes.reserve(160);
        self.bytes.put_u8(tag);
        self.bytes.put_u64_le(link.0);
        self.bytes.put_u64_le(offset);
    }
}

/// Finds the frames in a stream of bytes, however it is cut.
#[derive(Debug, Default)]
pub(super) struct Decoder {
    /// The start of a header that the last input ended in.
    header: Vec<u8>,
    body: Option<Body>,
}

#[derive(Debug)]
enum Body {
    Data { piece: Piece, left: usize },
    Message { bytes: Vec<u8>, left: usize },
}

impl Decoder {
    /// Takes the next frame from `input`. With none, it has used all the input.
    pub(super) fn next(&mut self, input: &mut Bytes) -> Result<Option<Frame>, FrameError> {
        while !input.is_empty() {
            let frame = match self.body.take() {
                Some(body) => self.read_body(body, input),
                None => self.read_header(input)?,
            };
            if frame.is_some() {
                return Ok(frame);
            }
        }
        Ok(None)
    }

    fn read_header(&mut self, input: &mut Bytes) -> Result<Option<Frame>, FrameError> {
        if self.header.is_empty() {
            let length = header_length(input)?;
            if length <= input.len() {
                let frame = parse(&input[..length], &mut self.body);
                input.advance(length);
                return frame;
            }
            self.header.push(input.get_u8());
        }
        let count = (header_length(&self.header)? - self.header.len()).min(input.len());
        self.header.extend_from_slice(&input[..count]);
        input.advance(count);
        if self.header.len() < header_length(&self.header)? {
            return Ok(None);
        }
        let frame = parse(&self.header, &mut self.body);
        self.header.clear();
        frame
    }

    fn read_body(&mut self, body: Body, input: &mut Bytes) -> Option<Frame> {
        match body {
            Body::Data { piece, left } => {
                let bytes = input.split_to(left.min(input.len()));
                let rest = Piece {
                    offset: piece.offset + bytes.len() as Offset,
                    gate: None,
                    ..piece
                };
                let left = left - bytes.len();
                self.body = (left > 0).then_some(Body::Data { piece: rest, left });
                Some(Frame::Data(piece, bytes))
            }
            Body::Message { mut bytes, left } => {
                let count = left.min(input.len());
                bytes.extend_from_slice(&input[..count]);
                input.advance(count);
                if count == left {
                    return Some(Frame::Message(bytes));
                }
                let left = left - count;
                self.body = Some(Body::Message { bytes, left });
                None
            }
        }
    }
}

/// The length of the header that these bytes start, as far as they show it.
fn header_length(start: &[u8]) -> Result<usize, FrameError> {
    match start[0] {
        MESSAGE => Ok(5),
        TAKEN | WANTED | CLEARED => Ok(17),
        DATA => Ok(25),
        GATED_DATA => Ok(41),
        READY => Ok(READY_FIELDS + 8 * usize::from(*start.get(READY_FIELDS - 1).unwrap_or(&0))),
        tag => Err(FrameError::Kind(tag)),
    }
}

/// Reads a whole header, which is either a frame or the start of a body.
fn parse(mut fields: &[u8], body: &mut Option<Body>) -> Result<Option<Frame>, FrameError> {
    let tag = fields.get_u8();
    if tag == MESSAGE {
        let (bytes, left) = (Vec::new(), bounded(fields.get_u32_le(), MAX_MESSAGE)?);
        *body = (left > 0).then_some(Body::Message { bytes, left });
        return Ok((left == 0).then(|| Frame::Message(Vec::new())));
    }
    let (link, offset) = (LinkKey(fields.get_u64_le()), read_offset(&mut fields)?);
    Ok(match tag {
        TAKEN => Some(Frame::Taken(link, offset)),
        WANTED => Some(Frame::Wanted(link, offset)),
        CLEARED => Some(Frame::Cleared(link, offset)),
        READY => {
            let notice = Notice {
                bytes: offset..read_offset(&mut fields)?,
                after: read_condition(&mut fields)?,
                acceptance: Vec::from_iter((0..fields.get_u8()).map(|_| fields.get_u64_le())),
            };
            Some(Frame::Ready(link, notice))
        }
        _ => {
            let condition = (tag == GATED_DATA).then(|| read_condition(&mut fields));
            let gate = |after: Option<_>| after.map_or(Gate::Opaque, |(l, at)| Gate::After(l, at));
            let piece = Piece {
                link,
                offset,
                gate: condition.transpose()?.map(gate),
                sender: NodeId(fields.get_u32_le()),
            };
            let left = bounded(fields.get_u32_le(), MAX_DATA)?;
            *body = (left > 0).then_some(Body::Data { piece, left });
            None
        }
    })
}

fn read_offset(fields: &mut &[u8]) -> Result<Offset, FrameError> {
    let offset = Some(fields.get_u64_le()).filter(|&offset| offset <= MAX_OFFSET);
    offset.ok_or(FrameError::Unexpected)
}

fn read_condition(fields: &mut &[u8]) -> Result<Option<(LinkKey, Offset)>, FrameError> {
    let (link, offset) = (fields.get_u64_le(), read_offset(fields)?);
    Ok((link != NO_LINK).then_some((LinkKey(link), offset)))
}

fn bounded(length: u32, limit: usize) -> Result<usize, FrameError> {
    let length = length as usize;
    if length <= limit {
        Ok(length)
    } else {
        Err(FrameError::Oversized(length))
    }
}
