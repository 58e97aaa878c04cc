//! `occrun daemon` and `occrun keygen`.

use std::path::Path;

use occrun_node_daemon::control::{VERSION, default_threads};
use occrun_node_daemon::credentials::Key;
use occrun_node_daemon::daemon::{Daemon, Limits, Settings};
use tokio::signal::unix::SignalKind;
use tracing::info;

use super::cli;
use super::exit::{Failure, print, say};
use super::signals::listen;
use crate::cluster::values::resolve_advertised;
use crate::nodes::after;

/// What `OCCRUN_LOG` and JSON logs call the daemon.
pub(super) const LOG_TARGET: &str = "occrun::daemon";

pub(super) fn keygen(output: &Path, if_missing: bool) -> Result<(), Failure> {
    if if_missing && output.exists() {
        return Key::load(output).map(drop).map_err(Failure::usage);
    }
    let key = Key::generate();
    if output == Path::new("-") {
        return print(key.to_line());
    }
    key.save(output).map_err(Failure::usage)?;
    let name = output.display();
    say(&format!(
        "wrote {name}; whoever holds it can run code as your daemons' user\n"
    ));
    Ok(())
}

/// Serves until SIGTERM has drained the jobs. SIGINT, or a second SIGTERM, ends them at once.
pub(super) async fn serve(flags: cli::Daemon) -> Result<(), Failure> {
    let mut terminate = listen(SignalKind::terminate())?;
    let mut interrupt = listen(SignalKind::interrupt())?;
    let settings = settings(&flags).await?;
    let threads = settings.limits.default_threads;
    let daemon = Daemon::start(settings).map_err(Failure::usage)?;
    info!(
        target: LOG_TARGET,
        version = VERSION,
        threads,
        "listening on {}",
        daemon.address()
    );
    let drained = async {
        terminate.recv().await;
        info!(target: LOG_TARGET, "draining");
        tokio::select! {
            () = daemon.drain() => {}
            () = after(flags.drain_timeout.map(|limit| limit.0)) => {}
            _ = terminate.recv() => {}
        }
    };
    tokio::select! {
        () = drained => {}
        _ = interrupt.recv() => {}
    }
    daemon.shut_down().await;
    info!(target: LOG_TARGET, "exiting");
    Ok(())
}

async fn settings(flags: &cli::Daemon) -> Result<Settings, Failure> {
    let advertised = resolve_advertised(flags.advertise.as_deref()).await;
    Ok(Settings {
        key: Key::load(&flags.key_file).map_err(Failure::usage)?,
        listen: flags.listen.resolve().await.map_err(Failure::usage)?[0],
        http: flags.http,
        advertised: advertised.map_err(Failure::usage)?,
        ports: flags.ports.clone().map(|ports| ports.0),
        limits: Limits {
            jobs: flags.max_jobs,
            default_threads: flags
                .threads
                .map_or_else(default_threads, |threads| threads.0),
            threads: flags.max_threads.map(|threads| threads.0),
            memory: flags.max_memory.map(|bytes| bytes.0),
        },
    })
}
