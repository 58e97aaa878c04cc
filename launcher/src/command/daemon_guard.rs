//! `occrun daemon-guard`: the process that tells standing daemons when their launcher has died.

use std::net::SocketAddr;
use std::path::Path;
use std::time::Duration;

use occrun_node_daemon::control::{dial, encode};
use occrun_node_daemon::credentials::Key;
use occrun_proto::control::{Hello, ToNode};
use tokio::task::JoinSet;

use super::exit::Failure;

/// A daemon that is not told within this time is left to notice for itself.
const TELLING: Duration = Duration::from_secs(3);

/// Reads the key, the run and the daemons' addresses, and tells each daemon when the input ends.
pub(super) async fn serve() -> Result<(), Failure> {
    let orders = std::io::read_to_string(std::io::stdin()).map_err(Failure::usage)?;
    let mut lines = orders.lines();
    let key = lines.next().unwrap_or_default();
    let key = Key::parse(key, Path::new("standard input")).map_err(Failure::usage)?;
    let run = lines.next().unwrap_or_default();
    let run = run.parse().map_err(Failure::usage)?;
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
