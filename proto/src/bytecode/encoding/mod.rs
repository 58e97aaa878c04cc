//! The stored form of programs, and the form in which images are sent.
//!
//! Both are a header and a body. The header is a magic number of eight bytes, then in little-endian
//! order the format version (4 bytes), the body's length (8) and its CRC-32 (4).
//!
//! - A program must open in every later release, so its body is MessagePack with each field and
//!   variant named. One reader serves every version from 2 on; `version1` upgrades the first.
//! - An image goes only to a node of the same release, so its body is postcard, which names nothing
//!   and is smaller and faster.
//!
//! In both, every item takes at least one byte, so decoding allocates in proportion to the body.

mod version1;

use std::ops::RangeInclusive;

use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};

use super::{Image, Program, VerifyError};

/// The version that this build writes. It reads programs of this version and of every earlier one.
pub const FORMAT_VERSION: u32 = 2;

/// As in PNG, the first byte is not text and the last two show up a change of line endings.
const PROGRAM_MAGIC: [u8; 8] = *b"\x89OCCPR\r\n";
const IMAGE_MAGIC: [u8; 8] = *b"\x89OCCIM\r\n";
const HEADER_BYTES: usize = 24;

/// Deeper than any program, whose types do not recurse. It bounds the stack that a bad file takes.
const MAX_NESTING: usize = 64;

const MALFORMED: DecodeError = DecodeError::Damaged("its contents are malformed");

/// Why bytes are not a program or an image.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// The magic number is wrong.
    #[error("it is not compiled occam")]
    Foreign,
    /// Another release wrote it.
    #[error(
        "it has format version {0}, but this occrun writes version {FORMAT_VERSION} and cannot read \
         that one: build it again from its source"
    )]
    Version(u32),
    /// The end is missing.
    #[error("it is cut short: it has {found} bytes of at least {expected}")]
    Truncated {
        /// How many bytes there are.
        found: u64,
        /// How many the header calls for.
        expected: u64,
    },
    /// The bytes have changed since they were written.
    #[error("it is damaged: {0}")]
    Damaged(&'static str),
    /// It decodes, but breaks the rules of bytecode.
    #[error("its bytecode is invalid: {0}")]
    Invalid(#[from] VerifyError),
}

impl Program {
    /// The contents of a `.ocb` file.
    pub fn encode(&self) -> Vec<u8> {
        with_header(PROGRAM_MAGIC, &write_by_name(self))
    }

    /// Reads and verifies the contents of a `.ocb` file.
    pub fn decode(bytes: &[u8]) -> Result<Program, DecodeError> {
        let program = match check_header(PROGRAM_MAGIC, 1..=FORMAT_VERSION, bytes)? {
            (1, body) => version1::upgrade(body).and_then(|body| read_by_name(&body)),
            (_, body) => read_by_name(body),
        };
        let program = program.ok_or(MALFORMED)?;
        program.verify()?;
        Ok(program)
    }

    /// Whether a file is meant as a compiled program, sound or not, rather than as source.
    pub fn is_encoded(bytes: &[u8]) -> bool {
        bytes.starts_with(&PROGRAM_MAGIC[..4])
    }
}

impl Image {
    /// The bytes that are sent to a node.
    pub fn encode(&self) -> Vec<u8> {
        let body = postcard::to_stdvec(self).expect("postcard can write every bytecode type");
        with_header(IMAGE_MAGIC, &body)
    }

    /// Reads and verifies what [`Image::encode`] wrote.
    pub fn decode(bytes: &[u8]) -> Result<Image, DecodeError> {
        let (_, body) = check_header(IMAGE_MAGIC, FORMAT_VERSION..=FORMAT_VERSION, bytes)?;
        let image: Image = read_by_position(body).ok_or(MALFORMED)?;
        image.verify()?;
        Ok(image)
    }
}

fn with_header(magic: [u8; 8], body: &[u8]) -> Vec<u8> {
    let length = (body.len() as u64).to_le_bytes();
    let checksum = crc32fast::hash(body).to_le_bytes();
    [
        &magic[..],
        &FORMAT_VERSION.to_le_bytes(),
        &length,
        &checksum,
        body,
    ]
    .concat()
}

/// Gives the version and the body.
fn check_header(
    magic: [u8; 8],
    versions: RangeInclusive<u32>,
    bytes: &[u8],
) -> Result<(u32, &[u8]), DecodeError> {
    let found = bytes.len() as u64;
    if !bytes.starts_with(&magic) && !magic.starts_with(bytes) {
        return Err(match bytes.starts_with(&magic[..6]) {
            true => DecodeError::Damaged("it has been copied as text"),
            false => DecodeError::Foreign,
        });
    }
    let Some((header, body)) = bytes.split_at_checked(HEADER_BYTES) else {
        return Err(DecodeError::Truncated {
            found,
            expected: HEADER_BYTES as u64,
        });
    };
    let number = |field: &[u8]| {
        field
            .iter()
            .rev()
            .fold(0, |n, &byte| n << 8 | u64::from(byte))
    };
    let version = number(&header[8..12]) as u32;
    if !versions.contains(&version) {
        return Err(DecodeError::Version(version));
    }
    let expected = number(&header[12..20]).saturating_add(HEADER_BYTES as u64);
    if found < expected {
        return Err(DecodeError::Truncated { found, expected });
    }
    if found > expected {
        return Err(DecodeError::Damaged("there are bytes after its end"));
    }
    if u64::from(crc32fast::hash(body)) != number(&header[20..24]) {
        return Err(DecodeError::Damaged("its checksum does not match"));
    }
    Ok((version, body))
}

fn write_by_name(value: &impl Serialize) -> Vec<u8> {
    rmp_serde::to_vec_named(value).expect("MessagePack can hold every bytecode type")
}

fn read_by_name(mut body: &[u8]) -> Option<Program> {
    let mut reader = rmp_serde::Deserializer::new(&mut body);
    reader.set_max_depth(MAX_NESTING);
    let program = Program::deserialize(&mut reader).ok()?;
    body.is_empty().then_some(program)
}

fn read_by_position<T: DeserializeOwned>(body: &[u8]) -> Option<T> {
    let (value, rest) = postcard::take_from_bytes(body).ok()?;
    rest.is_empty().then_some(value)
}
