//! Being the first process of a container, which inherits every orphan and must reap it.
//!
//! Reaping any child would take the statuses of job processes from under the daemon. So the first
//! process starts the daemon as its child, passes signals on to it, and does nothing but reap.

use std::os::unix::process::ExitStatusExt;
use std::process::ExitStatus;

use occrun_node_daemon::job_process::this_binary;
use rustix::process::{Pid, Signal, WaitOptions, kill_process, wait};
use tokio::signal::unix::SignalKind;

use super::exit::Failure;
use super::signals::listen;
use crate::job::block_on;

/// Returns at once in any other process. The first exits as its child does.
pub(super) fn supervise_if_first_process() -> Result<(), Failure> {
    if std::process::id() != 1 {
        return Ok(());
    }
    block_on(async {
        let mut terminate = listen(SignalKind::terminate())?;
        let mut interrupt = listen(SignalKind::interrupt())?;
        let mut child_ended = listen(SignalKind::child())?;
        let daemon = this_binary()
            .and_then(|mut command| command.args(std::env::args_os().skip(1)).spawn())
            .map(|child| Pid::from_child(&child))
            .map_err(|error| Failure::node(format!("cannot start the daemon: {error}")))?;
        loop {
            tokio::select! {
                _ = terminate.recv() => drop(kill_process(daemon, Signal::TERM)),
                _ = interrupt.recv() => drop(kill_process(daemon, Signal::INT)),
                _ = child_ended.recv() => reap(daemon),
            }
        }
    })?
}

fn reap(daemon: Pid) {
    while let Ok(Some((pid, status))) = wait(WaitOptions::NOHANG) {
        if pid == daemon {
            let status = ExitStatus::from_raw(status.as_raw());
            std::process::exit(status.code().unwrap_or(128 + status.signal().unwrap_or(0)));
        }
    }
}
