//! Listening for signals.

use tokio::signal::unix::{Signal, SignalKind, signal};

use super::exit::Failure;

/// From now on, this signal does not end the process by itself.
pub(super) fn listen(kind: SignalKind) -> Result<Signal, Failure> {
    signal(kind).map_err(|error| Failure::node(format!("cannot handle signals: {error}")))
}
