//! Keys, and the mutual TLS that proves one is held.
//!
//! A [`Key`] is a shared secret. A cluster key admits its holder to standing daemons; a job's key,
//! made afresh for each run, admits that job's nodes to each other.

mod key_file;
mod tls;

use ring::rand::{SecureRandom, SystemRandom};

pub use key_file::KeyFileError;

/// A shared secret. It never shows itself in a log.
#[derive(Clone)]
pub struct Key([u8; Key::BYTES]);

impl Key {
    /// The length of the secret.
    pub const BYTES: usize = 32;

    /// Makes a new key.
    pub fn generate() -> Self {
        let mut secret = [0; Self::BYTES];
        SystemRandom::new()
            .fill(&mut secret)
            .expect("the system has a source of random bytes");
        Self(secret)
    }

    /// The key with this secret, if it has the right length.
    pub fn from_secret(secret: &[u8]) -> Option<Self> {
        secret.try_into().ok().map(Self)
    }

    /// The secret itself, for handing to a node.
    pub fn secret(&self) -> &[u8; Self::BYTES] {
        &self.0
    }
}

/// A number that nothing else is likely to have chosen.
pub fn random_id() -> u64 {
    let random = Key::generate();
    u64::from_le_bytes(std::array::from_fn(|i| random.0[i]))
}

impl std::fmt::Debug for Key {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str("Key(..)")
    }
}
