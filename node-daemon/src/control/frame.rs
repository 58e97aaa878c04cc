//! Length-prefixed protobuf messages on a byte stream.

use std::io;
use std::time::Duration;

use bytes::{Buf, BytesMut};
use prost::Message;
use tokio::io::{AsyncRead, AsyncReadExt};

/// The longest message, which must hold an image with the largest constant tables.
pub const MAX_FRAME: usize = 512 << 20;

/// The longest first message of a session.
pub const MAX_GREETING: usize = 4 << 10;

const LENGTH_BYTES: usize = 4;
const READ_BYTES: usize = 16 << 10;

/// Silence is counted in this many waits, so that time during which this process was itself
/// suspended counts as one wait at most.
const WAITS: u32 = 20;

/// Why no message could be read.
#[derive(Debug, thiserror::Error)]
pub enum FrameError {
    /// The stream ended.
    #[error("the connection was closed")]
    Closed,
    /// Not one byte came for this long.
    #[error("nothing was heard for {0:.0?}")]
    Silent(Duration),
    /// The length is refused before any of the message is stored.
    #[error("a frame of {length} bytes is over the limit of {limit}")]
    Oversized {
        /// The length that the frame claims.
        length: usize,
        /// The most that is allowed.
        limit: usize,
    },
    /// The bytes are not a message.
    #[error("a frame is damaged: {0}")]
    Damaged(#[from] prost::DecodeError),
    /// The stream failed.
    #[error(transparent)]
    Io(#[from] io::Error),
}

/// The frame that holds a message.
pub fn encode(message: &impl Message) -> Vec<u8> {
    let length = message.encoded_len();
    let mut frame = Vec::with_capacity(LENGTH_BYTES + length);
    // A length that does not fit is still over every reader's limit.
    frame.extend(u32::try_from(length).unwrap_or(u32::MAX).to_le_bytes());
    message.encode(&mut frame).expect("a Vec has room");
    frame
}

/// Finds frames in the bytes that it is given. It holds only bytes that have really arrived.
#[derive(Debug, Default)]
pub struct Decoder {
    buffer: BytesMut,
}

impl Decoder {
    /// Takes more of the stream.
    pub fn push(&mut self, bytes: &[u8]) {
        self.buffer.extend_from_slice(bytes);
    }

    /// The next message, if all of it has arrived.
    pub fn next<M: Message + Default>(&mut self, limit: usize) -> Result<Option<M>, FrameError> {
        let Some(&length) = self.buffer.first_chunk() else {
            return Ok(None);
        };
        let length = u32::from_le_bytes(length) as usize;
        if length > limit {
            return Err(FrameError::Oversized { length, limit });
        }
        if self.buffer.len() < LENGTH_BYTES + length {
            return Ok(None);
        }
        self.buffer.advance(LENGTH_BYTES);
        let frame = self.buffer.split_to(length);
        if length > READ_BYTES {
            // Otherwise the rest would keep the large allocation alive.
            self.buffer = BytesMut::from(&self.buffer[..]);
        }
        Ok(Some(M::decode(frame)?))
    }
}

/// Reads messages from an asynchronous stream.
#[derive(Debug)]
pub struct FrameReader<R> {
    stream: R,
    decoder: Decoder,
}

impl<R: AsyncRead + Unpin> FrameReader<R> {
    /// Reads from the start of a frame.
    pub fn new(stream: R) -> Self {
        Self {
            stream,
            decoder: Decoder::default(),
        }
    }

    /// The next message. `patience` bounds the gaps between bytes, so that a long message on a
    /// slow path is not taken for silence. Cancelling it loses nothing.
    pub async fn next<M: Message + Default>(
        &mut self,
        limit: usize,
        patience: Option<Duration>,
    ) -> Result<M, FrameError> {
        let mut waits = 0;
        loop {
            if let Some(message) = self.decoder.next(limit)? {
                return Ok(message);
            }
            self.decoder.buffer.reserve(READ_BYTES);
            let read = self.stream.read_buf(&mut self.decoder.buffer);
            let count = match patience {
                None => read.await?,
                Some(patience) => match tokio::time::timeout(patience / WAITS, read).await {
                    Ok(count) => count?,
                    Err(_) if waits + 1 == WAITS => return Err(FrameError::Silent(patience)),
                    Err(_) => {
                        waits += 1;
                        continue;
                    }
                },
            };
            if count == 0 {
                return Err(FrameError::Closed);
            }
            waits = 0;
        }
    }

    /// The rest of the stream, as bytes.
    pub fn into_rest(self) -> impl AsyncRead + Unpin {
        AsyncReadExt::chain(io::Cursor::new(self.decoder.buffer), self.stream)
    }
}

#[cfg(test)]
mod tests {
    use occrun_proto::control::{Hello, ToNode};
    use occrun_proto::job::{Load, ToJob};

    use super::*;

    fn samples() -> Vec<ToNode> {
        let hello = Hello {
            version: "1.2.3".into(),
            threads: 4,
            ..Hello::default()
        };
        let load = |bytes| Load {
            image: vec![7; bytes],
            ..Load::default()
        };
        let [small, large] = [100, 2 * READ_BYTES].map(|bytes| ToJob::from(load(bytes)).into());
        vec![
            hello.into(),
            small,
            ToNode::default(),
            large,
            ToNode::default(),
        ]
    }

    #[test]
    fn messages_survive_any_split() {
        let stream: Vec<u8> = samples().iter().flat_map(encode).collect();
        for piece in [1, 2, 3, 5, 1000, stream.len()] {
            let (mut decoder, mut messages) = (Decoder::default(), Vec::<ToNode>::new());
            for bytes in stream.chunks(piece) {
                decoder.push(bytes);
                messages.extend(std::iter::from_fn(|| decoder.next(MAX_FRAME).unwrap()));
            }
            assert_eq!(messages, samples());
        }
    }

    #[test]
    fn a_claimed_length_allocates_nothing() {
        let mut decoder = Decoder::default();
        decoder.push(&(MAX_FRAME as u32).to_le_bytes());
        assert!(decoder.next::<ToNode>(MAX_FRAME).unwrap().is_none());
        assert!(decoder.buffer.capacity() < 100);
        let refused = decoder.next::<ToNode>(MAX_GREETING);
        assert!(matches!(refused, Err(FrameError::Oversized { .. })));
    }

    /// `FUZZ_ROUNDS` makes it a long run.
    #[test]
    fn mutated_streams_give_messages_or_errors() {
        let rounds = std::env::var("FUZZ_ROUNDS").map_or(5_000, |n| n.parse().unwrap());
        let original: Vec<u8> = samples()[..3].iter().flat_map(encode).collect();
        let (mut random, mut refused) = (fastrand::Rng::with_seed(1), 0);
        for _ in 0..rounds {
            let mut stream = original.clone();
            for _ in 0..random.usize(1..6) {
                let at = random.usize(..stream.len());
                match random.u8(..3) {
                    0 => stream[at] = random.u8(..),
                    1 => stream.insert(at, random.u8(..)),
                    _ => drop(stream.remove(at)),
                }
            }
            let mut decoder = Decoder::default();
            decoder.push(&stream);
            let mut results = std::iter::from_fn(|| decoder.next::<ToNode>(MAX_FRAME).transpose());
            refused += usize::from(results.any(|result| result.is_err()));
            assert!(decoder.buffer.capacity() <= 2 * stream.len());
        }
        assert!(0 < refused && refused < rounds);
    }
}
