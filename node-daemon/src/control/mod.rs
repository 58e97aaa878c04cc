//! Sessions between the launcher and a node: their frames, and the QUIC that reaches a daemon.

mod frame;
mod quic;

use std::ops::RangeInclusive;

pub use frame::{Decoder, FrameError, FrameReader, MAX_FRAME, MAX_GREETING, encode};
pub use quic::{DialError, Dialled, PROTOCOL, dial, port_is_closed};
pub(crate) use quic::{bind, listen};

/// What a launcher and a node must agree on: the release, and the revision of its messages.
pub const VERSION: &str = concat!(env!("CARGO_PKG_VERSION"), "+p2");

/// The port of a daemon whose address names none.
pub const DEFAULT_PORT: u16 = 7400;

/// The UDP ports that a node may bind for its links.
pub type Ports = RangeInclusive<u16>;

/// Why a node will not work with a launcher of this version, if it will not.
pub(crate) fn version_mismatch(launcher: &str) -> Option<String> {
    (launcher != VERSION).then(|| {
        format!(
            "wrong version: the node is occrun {VERSION} and the launcher is occrun {}",
            launcher.escape_debug()
        )
    })
}

/// The cores that this process may use, within its affinity mask and its cgroup's CPU limit.
pub fn default_threads() -> u32 {
    std::thread::available_parallelism().map_or(1, |cores| cores.get() as u32)
}
