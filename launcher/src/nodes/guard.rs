//! Telling standing daemons that the launcher is dead.
//!
//! When a process is killed, the system closes its pipes and its TCP connections, but sends nothing
//! for QUIC. A daemon would take the silence for a partition, and keep the job up to the limit. So
//! a guard process waits for the launcher to go, and tells the daemons if it was not dismissed.

use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::Mutex;

use occrun_node_daemon::credentials::Key;

/// The guard process, if there is one. Its input is the key, the run, and an address a line.
#[derive(Default)]
pub(super) struct Guard(Mutex<Option<Child>>);

impl Guard {
    pub(super) fn start(binary: &Path, key: &Key, run: u64) -> Self {
        let mut command = Command::new(binary);
        command.arg0("occrun").arg("daemon-guard").process_group(0);
        command.stdout(Stdio::null()).stderr(Stdio::null());
        let child = command.stdin(Stdio::piped()).spawn();
        let guard = Self(Mutex::new(child.ok()));
        guard.write(&format!("{}{run}\n", key.to_line()));
        guard
    }

    /// Adds a daemon to those that must be told.
    pub(super) fn remember(&self, daemon: SocketAddr) {
        self.write(&format!("{daemon}\n"));
    }

    pub(super) fn dismiss(&self) {
        if let Some(mut child) = self.0.lock().ok().and_then(|mut child| child.take()) {
            let _ = child.kill().and_then(|()| child.wait());
        }
    }

    fn write(&self, text: &str) {
        if let Ok(mut child) = self.0.lock()
            && let Some(input) = child.as_mut().and_then(|child| child.stdin.as_mut())
        {
            let _ = input.write_all(text.as_bytes());
        }
    }
}
