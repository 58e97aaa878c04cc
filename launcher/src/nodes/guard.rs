//! Telling standing daemons that the launcher is dead.
//!
//! When a process is killed, the system closes its pipes and its TCP connections, but sends nothing
//! for QUIC. A daemon would take the silence for a partition, and keep the job up to the limit. So
//! a guard process waits for the launcher to go, and tells the daemons if it was not dismissed.

use std::io::Write;
use std::net::SocketAddr;
use std::os::unix::process::CommandExt;
use std::path::Path;
use std::process::{Child, Stdio};
use std::sync::Mutex;
use std::time::Duration;

use occrun_node_daemon::control::{dial, encode};
use occrun_node_daemon::credentials::Key;
use occrun_node_daemon::job_process::this_binary;
use occrun_proto::control::{Hello, ToNode};
use tokio::task::JoinSet;

use crate::exit::Error;

/// A daemon that is not told within this time is left to notice for itself.
const TELLING: Duration = Duration::from_secs(3);

/// The guard process, if there is one. Its input is the key, the run, and an address a line.
#[derive(Default)]
pub(super) struct Guard(Mutex<Option<Child>>);

impl Guard {
    pub(super) fn start(key: &Key, run: u64) -> Self {
        let child = this_binary().and_then(|mut command| {
            command.arg("daemon-guard").process_group(0);
            command.stdout(Stdio::null()).stderr(Stdio::null());
            command.stdin(Stdio::piped()).spawn()
        });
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

/// `occrun daemon-guard`
pub(crate) async fn serve() -> Result<(), Error> {
    let orders = std::io::read_to_string(std::io::stdin()).map_err(Error::usage)?;
    let mut lines = orders.lines();
    let key = lines.next().unwrap_or_default();
    let key = Key::parse(key, Path::new("standard input")).map_err(Error::usage)?;
    let run = lines.next().unwrap_or_default();
    let run = run.parse().map_err(Error::usage)?;
    let telling: JoinSet<_> = (lines.filter_map(|line| line.parse().ok()))
        .map(|daemon| tell(daemon, key.clone(), run))
        .collect();
    let _ = tokio::time::timeout(TELLING, telling.join_all()).await;
    Ok(())
}

async fn tell(daemon: SocketAddr, key: Key, run: u64) -> Option<()> {
    let dialled = dial(daemon, &key, TELLING).await.ok()?;
    let (mut writer, mut reader) = dialled.connection.open_bi().await.ok()?;
    let hello = Hello {
        run,
        abandon: true,
        ..Hello::default()
    };
    writer.write_all(&encode(&ToNode::from(hello))).await.ok()?;
    // The daemon ends the stream once it has heard.
    reader.read_to_end(0).await.ok().map(drop)
}
