//! The session with one node, whatever carries it: the greeting, heartbeats and the clean-up.

use std::net::IpAddr;
use std::time::{Duration, Instant};

use occrun_node_daemon::control::{
    self, Dialled, FrameError, FrameReader, MAX_FRAME, MAX_GREETING, VERSION,
};
use occrun_node_daemon::job::Job;
use occrun_node_daemon::job_process::describe_exit;
use occrun_proto::control::{FromNode, Hello, Refused, ToNode, Welcome, from_node::Message};
use occrun_proto::job::{FromJob, ToJob, from_job};
use tokio::io::{AsyncRead, AsyncWrite, AsyncWriteExt};
use tokio::process::Child;
use tokio::sync::{mpsc, watch};
use tokio::time::{sleep, timeout};

use super::Launch;
use super::helper::Helper;

/// How long a process has to exit once its output has ended or its input is closed.
pub(super) const EXITING: Duration = Duration::from_secs(1);

pub(super) type Reader = Box<dyn AsyncRead + Send + Unpin>;
pub(super) type Writer = Box<dyn AsyncWrite + Send + Unpin>;

/// A job's messages to and from one node. The job's flow control bounds both queues.
pub(crate) struct Session {
    pub(crate) orders: mpsc::UnboundedSender<ToJob>,
    /// An error says why the node is lost, and is the last.
    pub(crate) reports: mpsc::UnboundedReceiver<Result<FromJob, String>>,
}

/// What a session's bytes travel by.
pub(super) enum Carrier {
    Local(Child),
    Ssh(Helper),
    Quic(Dialled),
}

/// A node that has welcomed the launcher.
pub(super) struct Greeted {
    pub(super) welcome: Welcome,
    pub(super) round_trip: Duration,
    pub(super) reached: Option<IpAddr>,
    /// `None` for the node inside this process.
    streams: Option<Streams>,
}

struct Streams {
    reader: FrameReader<Reader>,
    writer: Writer,
    carrier: Carrier,
}

/// A child's standard output and input, which must both be piped.
pub(super) fn pipes(child: &mut Child) -> (Reader, Writer) {
    let (output, input) = child
        .stdout
        .take()
        .zip(child.stdin.take())
        .expect("both are piped");
    (Box::new(output), Box::new(input))
}

pub(super) async fn greet(
    reader: Reader,
    mut writer: Writer,
    mut carrier: Carrier,
    hello: Hello,
    limit: Duration,
) -> Result<Greeted, Refused> {
    let (mut reader, asked) = (FrameReader::new(reader), Instant::now());
    // If this fails, so will the read, and that can say more.
    let _ = writer
        .write_all(&control::encode(&ToNode::from(hello)))
        .await;
    loop {
        match reader
            .next(MAX_GREETING, Some(limit))
            .await
            .map(|frame: FromNode| frame.message)
        {
            Ok(None) => {}
            Ok(Some(Message::Welcome(welcome))) => {
                return Ok(Greeted {
                    welcome,
                    round_trip: asked.elapsed(),
                    reached: None,
                    streams: Some(Streams {
                        reader,
                        writer,
                        carrier,
                    }),
                });
            }
            Ok(Some(Message::Refused(refused))) => {
                let reason = format!("it refused the job: {}", refused.reason);
                return Err(Refused { reason, ..refused });
            }
            Ok(Some(Message::Job(_))) => return Err(Refused::because("it did not greet us")),
            Err(error) => return Err(Refused::because(carrier.explain(error).await)),
        }
    }
}

impl Greeted {
    pub(super) fn in_process(threads: u32) -> Self {
        Self {
            welcome: Welcome {
                version: VERSION.into(),
                threads,
                daemon: None,
            },
            round_trip: Duration::ZERO,
            reached: None,
            streams: None,
        }
    }

    /// Carries the job's messages until the node stops or is lost, or the launcher is done.
    pub(super) fn open(self, launch: &Launch) -> Session {
        let (orders, mut to_send) = mpsc::unbounded_channel();
        let (received, reports) = mpsc::unbounded_channel();
        if let Some(streams) = self.streams {
            let (heartbeat, patience) = match streams.carrier {
                Carrier::Local(_) => (None, launch.patience()),
                Carrier::Quic(_) => (Some(launch.heartbeat()), launch.patience()),
                Carrier::Ssh(_) => (Some(launch.heartbeat()), launch.stream_patience()),
            };
            let closing = launch.closing.subscribe();
            tokio::spawn(streams.carry(to_send, received, heartbeat, patience, closing));
        } else {
            let report = move |report| drop(received.send(Ok(report)));
            #[expect(unsafe_code, reason = "the job runs native code in this process")]
            // SAFETY: `JobBuilder::start` leaves a node in this process only for a program that
            // this process's compiler made.
            let job = unsafe { Job::spawn(report) };
            tokio::spawn(async move {
                while let Some(order) = to_send.recv().await {
                    job.send(order);
                }
            });
        }
        Session { orders, reports }
    }
}

impl Streams {
    async fn carry(
        self,
        orders: mpsc::UnboundedReceiver<ToJob>,
        reports: mpsc::UnboundedSender<Result<FromJob, String>>,
        heartbeat: Option<Duration>,
        patience: Duration,
        mut closing: watch::Receiver<bool>,
    ) {
        let Self {
            mut reader,
            writer,
            mut carrier,
        } = self;
        let stopped = tokio::select! {
            biased;
            result = receive(&mut reader, &mut carrier, &reports, patience) => {
                result.map_err(|reason| drop(reports.send(Err(reason)))).is_ok()
            }
            () = send(writer, orders, heartbeat) => false,
            _ = closing.wait_for(|&closing| closing) => false,
        };
        if stopped && matches!(carrier, Carrier::Quic(_)) {
            // A daemon ends the stream once it has room for the next job.
            let _ = reader.next::<FromNode>(MAX_GREETING, Some(EXITING)).await;
        }
        carrier.close().await;
    }
}

/// Passes on the node's reports up to its last, or gives the reason why it is lost.
async fn receive(
    reader: &mut FrameReader<Reader>,
    carrier: &mut Carrier,
    reports: &mpsc::UnboundedSender<Result<FromJob, String>>,
    patience: Duration,
) -> Result<(), String> {
    loop {
        match reader
            .next(MAX_FRAME, Some(patience))
            .await
            .map(|frame: FromNode| frame.message)
        {
            Ok(None | Some(Message::Welcome(_))) => {}
            Ok(Some(Message::Job(report))) => {
                let is_last = matches!(report.message, Some(from_job::Message::Stopped(_)));
                let _ = reports.send(Ok(report));
                if is_last {
                    return Ok(());
                }
            }
            Ok(Some(Message::Refused(refused))) => return Err(refused.reason),
            Err(error) => return Err(carrier.explain(error).await),
        }
    }
}

/// Returns after `time`, or never.
pub(crate) async fn after(time: Option<Duration>) {
    match time {
        Some(time) => sleep(time).await,
        None => std::future::pending().await,
    }
}

/// Never returns, because only the reading side can tell why a node has gone.
async fn send(
    mut writer: Writer,
    mut orders: mpsc::UnboundedReceiver<ToJob>,
    heartbeat: Option<Duration>,
) {
    loop {
        let message = tokio::select! {
            Some(order) = orders.recv() => ToNode::from(order),
            () = after(heartbeat) => ToNode::default(),
        };
        if writer.write_all(&control::encode(&message)).await.is_err() {
            return std::future::pending().await;
        }
    }
}

impl Carrier {
    /// Why the node's messages have ended.
    async fn explain(&mut self, error: FrameError) -> String {
        const SILENCE: &str = "it is frozen, down or cut off";
        match (self, &error) {
            (Self::Local(_), FrameError::Silent(_)) => {
                format!("{error}: its job process is frozen")
            }
            (Self::Local(child), FrameError::Closed) => {
                match timeout(EXITING, child.wait()).await {
                    Ok(Ok(status)) => format!("its job process {}", describe_exit(status)),
                    _ => error.to_string(),
                }
            }
            (Self::Ssh(_), FrameError::Silent(_)) => format!("{error}: {SILENCE}"),
            (Self::Ssh(ssh), FrameError::Closed) => ssh.explain_exit().await,
            (Self::Quic(dialled), _) => {
                let address = dialled.connection.remote_address();
                match (&error, dialled.connection.close_reason()) {
                    (FrameError::Io(_), Some(_)) if dialled.timed_out() => {
                        format!("the daemon at {address} stopped answering: {SILENCE}")
                    }
                    (FrameError::Silent(_), _) => format!("{error} from {address}: {SILENCE}"),
                    (_, Some(reason)) => format!("the connection to {address} ended: {reason}"),
                    (_, None) => format!("{error}, from {address}"),
                }
            }
            _ => error.to_string(),
        }
    }

    async fn close(self) {
        match self {
            Self::Local(mut child) => drop(child.kill().await),
            Self::Ssh(ssh) => ssh.close(EXITING).await,
            Self::Quic(dialled) => dialled.connection.close(0u8.into(), b""),
        }
    }
}
