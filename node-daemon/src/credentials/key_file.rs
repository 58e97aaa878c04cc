//! The stored form of a key: one line, `occrun-key-v1:` and then the secret in hexadecimal.

use std::fs::{File, OpenOptions};
use std::io::{self, Read, Write};
use std::os::unix::fs::{OpenOptionsExt, PermissionsExt};
use std::path::{Path, PathBuf};

use super::Key;

const PREFIX: &str = "occrun-key-v";
const VERSION: &str = "1";

/// Far more than any key file holds, so that naming the wrong file reads little of it.
const MAX_FILE_BYTES: u64 = 4096;

/// The group may read, because Kubernetes hands a Secret to a non-root pod through its group.
const FORBIDDEN_MODE: u32 = 0o027;

/// Why a key could not be read or written. No message quotes the file's contents.
#[derive(Debug, thiserror::Error)]
pub enum KeyFileError {
    /// The system would not read it.
    #[error("cannot read the key file {0}: {1}")]
    Read(PathBuf, io::Error),
    /// The system would not write it.
    #[error("cannot write the key file {0}: {1}")]
    Write(PathBuf, io::Error),
    /// A key is never overwritten.
    #[error("{0} already exists; remove it first if you mean to replace the key")]
    Exists(PathBuf),
    /// Its mode is too wide.
    #[error("the key file {0} is open to other users (mode {1:03o}); run `chmod 600 {0}`")]
    Exposed(PathBuf, u32),
    /// It is something else, or damaged.
    #[error("{0} is not an occrun key; make one with `occrun keygen`")]
    Malformed(PathBuf),
    /// It is in a later format.
    #[error("{0} is a key in format {1}, and this occrun reads format {VERSION}")]
    Version(PathBuf, u32),
}

impl Key {
    /// Reads a key file, which must be private.
    pub fn load(path: &Path) -> Result<Self, KeyFileError> {
        let failed = |error| KeyFileError::Read(path.into(), error);
        let file = File::open(path).map_err(failed)?;
        let metadata = file.metadata().map_err(failed)?;
        let mode = metadata.permissions().mode() & 0o777;
        if metadata.is_file() && mode & FORBIDDEN_MODE != 0 {
            return Err(KeyFileError::Exposed(path.into(), mode));
        }
        let mut bytes = Vec::new();
        let mut start = file.take(MAX_FILE_BYTES);
        start.read_to_end(&mut bytes).map_err(failed)?;
        Self::parse(&String::from_utf8_lossy(&bytes), path)
    }

    /// Writes a new file that only its owner can read.
    pub fn save(&self, path: &Path) -> Result<(), KeyFileError> {
        let mut options = OpenOptions::new();
        let created = options.write(true).create_new(true).mode(0o600).open(path);
        let written = created.and_then(|mut file| file.write_all(self.to_line().as_bytes()));
        written.map_err(|error| match error.kind() {
            io::ErrorKind::AlreadyExists => KeyFileError::Exists(path.into()),
            _ => KeyFileError::Write(path.into(), error),
        })
    }

    /// The text of a key file.
    pub fn to_line(&self) -> String {
        let digits: String = self.0.iter().map(|byte| format!("{byte:02x}")).collect();
        format!("{PREFIX}{VERSION}:{digits}\n")
    }

    /// Reads the text of a key file. `origin` is for messages.
    pub fn parse(text: &str, origin: &Path) -> Result<Self, KeyFileError> {
        let malformed = || KeyFileError::Malformed(origin.into());
        let line = text.trim_start_matches('\u{feff}').trim();
        let rest = line.strip_prefix(PREFIX).ok_or_else(malformed)?;
        let (version, digits) = rest.split_once(':').ok_or_else(malformed)?;
        if version != VERSION {
            let version = version.parse().map_err(|_| malformed())?;
            return Err(KeyFileError::Version(origin.into(), version));
        }
        let digit = |byte: u8| char::from(byte).to_digit(16);
        let secret: Option<Vec<u8>> = (digits.as_bytes().chunks(2))
            .map(|pair| Some((digit(pair[0])? * 16 + digit(*pair.get(1)?)?) as u8))
            .collect();
        (secret.as_deref().and_then(Self::from_secret)).ok_or_else(malformed)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const VERSION_1: &str =
        "occrun-key-v1:000102030405060708090a0b0c0d0e0f101112131415161718191a1b1c1d1e1f\n";

    fn parse(text: &str) -> Result<Key, KeyFileError> {
        Key::parse(text, Path::new("k"))
    }

    #[test]
    fn version_1_reads_and_writes() {
        let key = parse(VERSION_1).unwrap();
        assert_eq!(key.secret(), &std::array::from_fn(|i| i as u8));
        assert_eq!(key.to_line(), VERSION_1);
    }

    #[test]
    fn a_key_survives_an_editor() {
        let edited = format!("\u{feff}{} \r\n\r\n", VERSION_1.trim());
        assert_eq!(parse(&edited).unwrap().to_line(), VERSION_1);
    }

    #[test]
    fn every_truncation_is_refused() {
        for length in 0..VERSION_1.trim().len() {
            let result = parse(&VERSION_1[..length]);
            assert!(matches!(result, Err(KeyFileError::Malformed(_))));
        }
    }

    #[test]
    fn a_later_format_is_named() {
        let result = parse("occrun-key-v2:00");
        assert!(matches!(result, Err(KeyFileError::Version(_, 2))));
    }
}
