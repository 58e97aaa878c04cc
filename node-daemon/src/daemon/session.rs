//! One launcher's session with the daemon: its greeting, and then its job's process.

use std::net::SocketAddr;
use std::time::{Duration, Instant};

use occrun_proto::control::{
    DaemonState, FromNode, Hello, Refused, ToNode, Welcome, from_node, to_node,
};
use occrun_proto::job::from_job;
use quinn::{Connection, RecvStream, SendStream};
use tokio::io::AsyncWriteExt;
use tokio::process::{Child, ChildStdin, ChildStdout};
use tokio::sync::{broadcast, mpsc};
use tokio::time::timeout;
use tracing::{info, warn};

use super::{HANDSHAKE_LIMIT, Shared, metrics};
use crate::control::{self, FrameReader, MAX_FRAME, MAX_GREETING};
use crate::job_process;

/// How often a job's memory is compared with its limit. It can overshoot by what it touches in
/// this time, some tens of megabytes.
const MEMORY_CHECK: Duration = Duration::from_millis(10);

/// How a job came to its end.
enum End {
    /// The job process has said all that there is to say.
    Finished,
    LauncherGone,
    /// The launcher has yet to be told this.
    Failed(String),
}

pub(super) async fn serve(connection: Connection, shared: &Shared) {
    let Ok(Ok((mut stream, input))) = timeout(HANDSHAKE_LIMIT, connection.accept_bi()).await else {
        return;
    };
    // All goes through one writer, so that ending a job never cuts a frame short.
    let (outbox, mut to_send) = mpsc::channel::<FromNode>(1);
    let answering = async move {
        let peer = peer(&connection);
        if let Err(refused) = answer(&connection, input, &outbox, shared).await {
            warn!(%peer, reason = refused.reason, "refused a job");
            shared.metrics.refused.add(1);
            let _ = outbox.send(refused.into()).await;
        }
    };
    let sending = async move {
        while let Some(message) = to_send.recv().await {
            if stream.write_all(&control::encode(&message)).await.is_err() {
                return;
            }
        }
        finish(stream).await;
    };
    tokio::join!(answering, sending);
}

/// The launcher's address. An IPv4 one is shown as such, though it came to an IPv6 socket.
fn peer(connection: &Connection) -> SocketAddr {
    let address = connection.remote_address();
    (address.ip().to_canonical(), address.port()).into()
}

/// Waits until the launcher has all of the stream, since closing the connection discards the rest.
async fn finish(mut stream: SendStream) {
    if stream.finish().is_ok() {
        let _ = stream.stopped().await;
    }
}

async fn answer(
    connection: &Connection,
    input: RecvStream,
    outbox: &mpsc::Sender<FromNode>,
    shared: &Shared,
) -> Result<(), Refused> {
    let mut input = FrameReader::new(input);
    let mut hello = read_hello(&mut input).await?;
    if hello.abandon {
        let _ = shared.abandoned.send(hello.run);
        return Ok(());
    }
    if hello.status_only {
        let threads = shared.settings.limits.grant_threads(hello.threads)?;
        let _ = outbox.send(welcome(threads, shared).into()).await;
        return Ok(());
    }
    if let Some(mismatch) = control::version_mismatch(&hello.version) {
        return Err(Refused::because(mismatch));
    }
    let slot = shared.admission.admit(hello.threads)?;
    hello.threads = slot.threads;
    if let Some(ports) = &shared.settings.ports {
        (hello.first_port, hello.last_port) = ((*ports.start()).into(), (*ports.end()).into());
    }
    let mut child = job_process::spawn()
        .map_err(|error| Refused::because(format!("cannot start a job process: {error}")))?;
    let (pid, started) = (child.id().unwrap_or_default(), Instant::now());
    // If the machine runs out of memory, the system should take a job and spare the daemon.
    let _ = std::fs::write(format!("/proc/{pid}/oom_score_adj"), "1000");
    info!(pid, peer = %peer(connection), threads = slot.threads, "started a job");
    shared.metrics.started.add(1);

    let mut evicting = shared.evicting.subscribe();
    let abandoned = abandonment(hello.run, shared.abandoned.subscribe());
    let (stdin, stdout) = (child.stdin.take(), child.stdout.take());
    let end = tokio::select! {
        end = relay_reports(stdout, &mut child, outbox, shared) => end,
        () = relay_orders(hello, input, stdin) => End::LauncherGone,
        _ = connection.closed() => End::LauncherGone,
        () = abandoned => {
            connection.close(0u8.into(), b"the run was abandoned");
            End::LauncherGone
        }
        reason = over_memory(pid, shared.settings.limits.memory) => End::Failed(reason),
        _ = evicting.wait_for(|&evicting| evicting) => End::Failed("the daemon was shut down".into()),
    };
    let _ = child.kill().await;
    drop(slot);
    shared
        .metrics
        .job_milliseconds
        .add(started.elapsed().as_millis() as u64);
    match end {
        End::Finished => info!(pid, "the job ended"),
        End::LauncherGone => info!(pid, "ended the job, because its launcher has gone"),
        End::Failed(reason) => {
            warn!(pid, reason, "the job failed");
            shared.metrics.failed.add(1);
            let _ = outbox.send(Refused::because(reason).into()).await;
        }
    }
    Ok(())
}

async fn read_hello(input: &mut FrameReader<RecvStream>) -> Result<Hello, Refused> {
    match input
        .next::<ToNode>(MAX_GREETING, Some(HANDSHAKE_LIMIT))
        .await
    {
        Ok(ToNode {
            message: Some(to_node::Message::Hello(hello)),
        }) => Ok(hello),
        Ok(_) => Err(Refused::because("the session did not open with a greeting")),
        Err(error) => Err(Refused::because(error.to_string())),
    }
}

fn welcome(threads: u32, shared: &Shared) -> Welcome {
    let load = shared.admission.load();
    let advertised = shared.settings.advertised.iter();
    Welcome {
        version: control::VERSION.into(),
        threads,
        daemon: Some(DaemonState {
            instance: shared.instance,
            jobs: load.jobs,
            max_jobs: shared.settings.limits.jobs,
            draining: load.draining,
            advertised: advertised.map(ToString::to_string).collect(),
        }),
    }
}

/// Passes on the launcher's bytes unread, so that a large image costs the daemon no memory.
/// Returns when the launcher's stream ends.
async fn relay_orders(hello: Hello, input: FrameReader<RecvStream>, stdin: Option<ChildStdin>) {
    let mut rest = input.into_rest();
    if let Some(mut stdin) = stdin {
        let _ = stdin
            .write_all(&control::encode(&ToNode::from(hello)))
            .await;
        let _ = tokio::io::copy(&mut rest, &mut stdin).await;
    }
    // If it was the job process that went, its last reports are still to be relayed.
    let _ = tokio::io::copy(&mut rest, &mut tokio::io::sink()).await;
}

async fn relay_reports(
    stdout: Option<ChildStdout>,
    child: &mut Child,
    outbox: &mpsc::Sender<FromNode>,
    shared: &Shared,
) -> End {
    let mut reports = FrameReader::new(stdout.expect("a job process's output is piped"));
    while let Ok(mut report) = reports.next::<FromNode>(MAX_FRAME, None).await {
        let mut is_last = false;
        match &mut report.message {
            Some(from_node::Message::Welcome(own)) => *own = welcome(own.threads, shared),
            Some(from_node::Message::Refused(refused)) => {
                return End::Failed(refused.reason.clone());
            }
            Some(from_node::Message::Job(job)) => {
                is_last = matches!(job.message, Some(from_job::Message::Stopped(_)));
            }
            None => {}
        }
        if outbox.send(report).await.is_err() {
            return End::LauncherGone;
        }
        if is_last {
            return End::Finished;
        }
    }
    End::Failed(match timeout(Duration::from_secs(1), child.wait()).await {
        Ok(Ok(status)) => format!("its job process {}", job_process::describe_exit(status)),
        _ => "its job process sent a damaged message".into(),
    })
}

/// Returns once the launcher of this run is reported dead.
async fn abandonment(run: u64, mut reports: broadcast::Receiver<u64>) {
    while reports.recv().await != Ok(run) {}
}

/// Returns, with the reason, once the process holds more than `limit`. Address space cannot be
/// capped instead, because the VM reserves far more than it touches.
async fn over_memory(pid: u32, limit: Option<u64>) -> String {
    let Some(limit) = limit else {
        return std::future::pending().await;
    };
    while metrics::resident_bytes(pid).is_none_or(|bytes| bytes <= limit) {
        tokio::time::sleep(MEMORY_CHECK).await;
    }
    let megabytes = limit as f64 / f64::from(1 << 20);
    format!("the job went over the daemon's memory limit of {megabytes:.0} MiB (--max-memory)")
}
