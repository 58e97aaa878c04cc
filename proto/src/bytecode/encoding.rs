//! The stored form of programs and images.
//!
//! A file is a header and a postcard body. The header is a magic number of eight bytes, then in
//! little-endian order the format version (4 bytes), the body's length (8) and its CRC-32 (4).
//! Every item of the body takes at least one byte, so decoding allocates in proportion to it.

use serde::Serialize;
use serde::de::DeserializeOwned;

use super::{Image, Program, VerifyError};

/// The version that this build writes, and the only one that it reads.
pub const FORMAT_VERSION: u32 = 1;

/// As in PNG, the first byte is not text and the last two show up a change of line endings.
const PROGRAM_MAGIC: [u8; 8] = *b"\x89OCCPR\r\n";
const IMAGE_MAGIC: [u8; 8] = *b"\x89OCCIM\r\n";
const HEADER_BYTES: usize = 24;

/// Why bytes are not a program or an image.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
pub enum DecodeError {
    /// The magic number is wrong.
    #[error("it is not compiled occam")]
    Foreign,
    /// Another release wrote it.
    #[error(
        "it has format version {0}, but this occrun reads version {FORMAT_VERSION}: \
         build it again from its source"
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
        encode(PROGRAM_MAGIC, self)
    }

    /// Reads and verifies the contents of a `.ocb` file.
    pub fn decode(bytes: &[u8]) -> Result<Program, DecodeError> {
        let program: Program = decode(PROGRAM_MAGIC, bytes)?;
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
        encode(IMAGE_MAGIC, self)
    }

    /// Reads and verifies what [`Image::encode`] wrote.
    pub fn decode(bytes: &[u8]) -> Result<Image, DecodeError> {
        let image: Image = decode(IMAGE_MAGIC, bytes)?;
        image.verify()?;
        Ok(image)
    }
}

fn encode(magic: [u8; 8], value: &impl Serialize) -> Vec<u8> {
    let body = postcard::to_stdvec(value).expect("postcard can write every bytecode type");
    let length = (body.len() as u64).to_le_bytes();
    let checksum = crc32fast::hash(&body).to_le_bytes();
    [
        &magic[..],
        &FORMAT_VERSION.to_le_bytes(),
        &length,
        &checksum,
        &body,
    ]
    .concat()
}

fn decode<T: DeserializeOwned>(magic: [u8; 8], bytes: &[u8]) -> Result<T, DecodeError> {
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
    if version != FORMAT_VERSION {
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
    match postcard::take_from_bytes(body) {
        Ok((value, [])) => Ok(value),
        _ => Err(DecodeError::Damaged("its contents are malformed")),
    }
}
