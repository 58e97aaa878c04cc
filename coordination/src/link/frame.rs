//! The frames that nodes exchange, in a fixed little-endian layout.
//!
//! | tag | fields | then |
//! |---|---|---|
//! | 1, data | link `u64`, offset `u64`, sender `u32`, length `u32` | the bytes |
//! | 2, taken | link `u64`, offset `u64` | |
//! | 3, wanted | link `u64`, offset `u64` | |
//! | 4, message | length `u32` | the bytes |

use bytes::{Buf, BufMut, Bytes};
use occrun_proto::job::NodeId;

use super::{LinkKey, Offset};

const DATA: u8 = 1;
const TAKEN: u8 = 2;
const WANTED: u8 = 3;
const MESSAGE: u8 = 4;
const MAX_HEADER: usize = 25;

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

/// A frame, or for data any part of one.
#[derive(Clone, Debug, PartialEq)]
pub(super) enum Frame {
    /// Bytes that were output on the node `sender`.
    Data {
        link: LinkKey,
        offset: Offset,
        sender: NodeId,
        bytes: Bytes,
    },
    /// Inputs have taken every byte before the offset.
    Taken { link: LinkKey, offset: Offset },
    /// An input cannot go on until it has every byte before the offset.
    Wanted { link: LinkKey, offset: Offset },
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

    pub(super) fn data(&mut self, link: LinkKey, offset: Offset, sender: NodeId, bytes: &[u8]) {
        for (part, offset) in bytes.chunks(MAX_DATA).zip((offset..).step_by(MAX_DATA)) {
            // A link has a new sender only once all its data is taken, so senders never mix.
            let open = self.open.take().filter(|open| {
                (open.link, open.end) == (link, offset)
                    && self.bytes.len() - open.start + part.len() <= MAX_DATA
            });
            let start = open.map(|open| open.start).unwrap_or_else(|| {
                self.header(DATA, link, offset);
                self.bytes.put_u32_le(sender.0);
                self.bytes.put_u32_le(0);
                self.bytes.len()
            });
            self.bytes.extend_from_slice(part);
            let length = (self.bytes.len() - start) as u32;
            self.bytes[start - 4..start].copy_from_slice(&length.to_le_bytes());
            self.open = Some(OpenData {
                link,
                end: offset + part.len() as Offset,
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

    /// The message is at most [`MAX_MESSAGE`] bytes.
    pub(super) fn message(&mut self, message: &[u8]) {
        self.open = None;
        self.bytes.put_u8(MESSAGE);
        self.bytes.put_u32_le(message.len() as u32);
        self.bytes.extend_from_slice(message);
    }

    fn header(&mut self, tag: u8, link: LinkKey, offset: Offset) {
        self.open = None;
        // Room for an acknowledgement and a short reply, the commonest batch.
        self.bytes.reserve(128);
        self.bytes.put_u8(tag);
        self.bytes.put_u64_le(link.0);
        self.bytes.put_u64_le(offset);
    }
}

/// Finds the frames in a stream of bytes, however it is cut.
#[derive(Debug, Default)]
pub(super) struct Decoder {
    header: Vec<u8>,
    body: Option<Body>,
}

#[derive(Debug)]
enum Body {
    Data {
        link: LinkKey,
        offset: Offset,
        sender: NodeId,
        left: usize,
    },
    Message {
        bytes: Vec<u8>,
        left: usize,
    },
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
        let tag = *self.header.first().unwrap_or(&input[0]);
        let length = match tag {
            DATA => MAX_HEADER,
            TAKEN | WANTED => 17,
            MESSAGE => 5,
            _ => return Err(FrameError::Kind(tag)),
        };
        let count = input.len().min(length - self.header.len());
        self.header.extend_from_slice(&input[..count]);
        input.advance(count);
        if self.header.len() < length {
            return Ok(None);
        }
        let mut fields = &self.header[1..];
        let frame = if tag == MESSAGE {
            let left = bounded(fields.get_u32_le(), MAX_MESSAGE)?;
            self.body = (left > 0).then_some(Body::Message {
                bytes: Vec::new(),
                left,
            });
            (left == 0).then(|| Frame::Message(Vec::new()))
        } else {
            let (link, offset) = (LinkKey(fields.get_u64_le()), fields.get_u64_le());
            match tag {
                _ if offset > MAX_OFFSET => return Err(FrameError::Unexpected),
                TAKEN => Some(Frame::Taken { link, offset }),
                WANTED => Some(Frame::Wanted { link, offset }),
                _ => {
                    let sender = NodeId(fields.get_u32_le());
                    let left = bounded(fields.get_u32_le(), MAX_DATA)?;
                    self.body = (left > 0).then_some(Body::Data {
                        link,
                        offset,
                        sender,
                        left,
                    });
                    None
                }
            }
        };
        self.header.clear();
        Ok(frame)
    }

    fn read_body(&mut self, body: Body, input: &mut Bytes) -> Option<Frame> {
        match body {
            Body::Data {
                link,
                offset,
                sender,
                left,
            } => {
                let bytes = input.split_to(left.min(input.len()));
                let (next, left) = (offset + bytes.len() as Offset, left - bytes.len());
                self.body = (left > 0).then_some(Body::Data {
                    link,
                    offset: next,
                    sender,
                    left,
                });
                Some(Frame::Data {
                    link,
                    offset,
                    sender,
                    bytes,
                })
            }
            Body::Message { mut bytes, left } => {
                let count = left.min(input.len());
                bytes.extend_from_slice(&input[..count]);
                input.advance(count);
                if count == left {
                    return Some(Frame::Message(bytes));
                }
                self.body = Some(Body::Message {
                    bytes,
                    left: left - count,
                });
                None
            }
        }
    }
}

fn bounded(length: u32, limit: usize) -> Result<usize, FrameError> {
    let length = length as usize;
    if length <= limit {
        Ok(length)
    } else {
        Err(FrameError::Oversized(length))
    }
}
