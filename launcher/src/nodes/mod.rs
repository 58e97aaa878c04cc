//! Starting or contacting the nodes of a cluster, all at once.

mod addresses;
mod group;
mod guard;
mod helper;
mod session;
mod slurm;
mod ssh;
mod standing;

use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use occrun_node_daemon::control::VERSION;
use occrun_node_daemon::credentials::{Key, random_id};
use occrun_node_daemon::job_process;
use occrun_proto::control::{Hello, Welcome};
use tokio::sync::{OnceCell, watch};
use tokio::task::JoinSet;
use tracing::{Instrument, info, info_span};

pub(crate) use addresses::{link_addresses, source_towards};
pub(crate) use helper::MARK;
pub(crate) use session::{Session, after};

use crate::cluster::values::resolve_advertised;
use crate::cluster::{Cluster, Kind, Member, NodeShape};
use crate::error::Error;
use crate::event::{Event, Listener};
use guard::Guard;
use session::{Carrier, Greeted};

/// How long a standing daemon has to answer, and how long anything has that must first be started.
const ANSWER_TIMEOUT: Duration = Duration::from_secs(10);
const START_TIMEOUT: Duration = Duration::from_secs(120);

/// Heartbeats in one partition limit.
const HEARTBEATS: u32 = 20;

/// How long sessions have to end in good order when the launcher is done.
const CLOSING: Duration = Duration::from_secs(5);

/// What the nodes are wanted for.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) enum Purpose {
    Job,
    Status,
}

/// A node that has answered.
pub(crate) struct Node {
    pub(crate) shape: NodeShape,
    pub(crate) welcome: Welcome,
    pub(crate) round_trip: Duration,
    pub(crate) session: Session,
    /// The address that the launcher reached it by, unless it started it on this machine.
    reached: Option<IpAddr>,
    advertised: Vec<IpAddr>,
}

/// A node that has not answered.
#[derive(Debug)]
pub(crate) struct Unreachable {
    pub(crate) name: String,
    pub(crate) cause: String,
}

/// What the nodes of one run have in common.
pub(crate) struct Launch {
    pub(crate) cluster: Cluster,
    purpose: Purpose,
    run: u64,
    cluster_key: Option<Key>,
    guard: Guard,
    upload: OnceCell<Result<ssh::Binary, String>>,
    listener: Listener,
    /// Turns true when the launcher is done. Whatever must be cleaned up holds a receiver.
    closing: watch::Sender<bool>,
}

impl Launch {
    /// Checks that the cluster has the key and the binary that its members need.
    pub(crate) fn new(
        cluster: Cluster,
        purpose: Purpose,
        listener: Listener,
    ) -> Result<Arc<Self>, Error> {
        let standing = cluster.members.iter().find(|member| member.is_standing());
        let cluster_key = match (standing, &cluster.key_file) {
            (None, _) => None,
            (Some(_), Some(path)) => Some(Key::load(path).map_err(Error::config)?),
            (Some(member), None) => {
                return Err(Error::config(format!(
                    "`{}` is a standing daemon, which needs the cluster key: set `key_file`",
                    member.name
                )));
            }
        };
        let is_started = |m: &&Member| !m.is_standing() && m.kind != Kind::InProcess;
        if let (Some(member), None) = (
            cluster.members.iter().find(is_started),
            &cluster.node_binary,
        ) {
            return Err(Error::NoNodeBinary {
                node: member.name.clone(),
            });
        }
        let run = random_id();
        let guard = match (&cluster_key, &cluster.node_binary, purpose) {
            (Some(key), Some(binary), Purpose::Job) => Guard::start(binary, key, run),
            _ => Guard::default(),
        };
        Ok(Arc::new(Self {
            cluster,
            purpose,
            run,
            cluster_key,
            guard,
            upload: OnceCell::new(),
            listener,
            closing: watch::Sender::new(false),
        }))
    }

    /// Every node, in order, or the first failure.
    pub(crate) async fn start(self: &Arc<Self>) -> Result<Vec<Node>, Error> {
        let nodes: Result<Vec<_>, _> = self.contact_all().await.into_iter().collect();
        let nodes = nodes
            .map_err(|Unreachable { name, cause }| Error::Unreachable { node: name, cause })?;
        self.listener.tell(Event::Connected);
        Ok(nodes)
    }

    /// Ends every session, and waits until the processes that were started here have gone.
    pub(crate) async fn close(&self) {
        self.closing.send_replace(true);
        let _ = tokio::time::timeout(CLOSING, self.closing.closed()).await;
        if self.cluster_key.is_some() {
            // quinn sends a connection's closing packet from a task of its own, which must get to run.
            tokio::time::sleep(Duration::from_millis(2)).await;
        }
        self.guard.dismiss();
    }

    /// What became of every node, in order. For a job, it gives up at the first failure.
    pub(crate) async fn contact_all(self: &Arc<Self>) -> Vec<Result<Node, Unreachable>> {
        let mut pending = JoinSet::new();
        let total = self.cluster.members.len();
        for (index, member) in self.cluster.members.iter().enumerate() {
            let span = info_span!(
                "connection",
                occrun.node = member.name,
                occrun.transport = member.kind.transport()
            );
            let launch = self.clone();
            let contact =
                async move { (index, launch.contact(&launch.cluster.members[index]).await) };
            pending.spawn(contact.instrument(span));
        }
        let mut found = Vec::new();
        while let Some(joined) = pending.join_next().await {
            let (index, nodes) = joined.expect("contacting a node does not panic");
            let failed = nodes.iter().any(Result::is_err);
            found.push((index, nodes));
            self.listener.tell(Event::Connecting {
                done: found.len(),
                total,
            });
            if failed && self.purpose == Purpose::Job {
                break;
            }
        }
        found.sort_by_key(|(index, _)| *index);
        found.into_iter().flat_map(|(_, nodes)| nodes).collect()
    }

    async fn contact(self: &Arc<Self>, member: &Member) -> Vec<Result<Node, Unreachable>> {
        let greeted = match &member.kind {
            Kind::Group(address, count) => {
                return group::gather(self, member, address, *count).await;
            }
            Kind::Slurm(granted) => return slurm::start(self, member, granted).await,
            Kind::InProcess => Ok(Greeted::in_process(member.threads.unwrap_or(1))),
            Kind::Local => self.start_local(member).await,
            Kind::Ssh(destination) => ssh::start(self, member, destination).await,
            Kind::Daemon(address) => standing::contact(self, member, address).await,
        };
        vec![self.admit(member, member.name.clone(), greeted).await]
    }

    async fn start_local(&self, member: &Member) -> Result<Greeted, String> {
        let mut child = job_process::spawn_from(self.cluster.binary())
            .map_err(|error| format!("cannot start its process: {error}"))?;
        if let Some(process) = child.id() {
            self.listener.tell(Event::Spawned {
                node: &member.name,
                process,
            });
        }
        let (output, input) = session::pipes(&mut child);
        let limit = self.start_timeout(START_TIMEOUT);
        let greeting = session::greet(
            output,
            input,
            Carrier::Local(child),
            self.hello(member),
            limit,
        );
        greeting.await.map_err(|refused| refused.reason)
    }

    /// Makes a node of one that has been greeted, and keeps its session alive from now on.
    async fn admit(
        &self,
        member: &Member,
        name: String,
        greeted: Result<Greeted, String>,
    ) -> Result<Node, Unreachable> {
        let failed = |cause| Unreachable {
            name: name.clone(),
            cause,
        };
        let greeted = greeted.map_err(failed)?;
        let (welcome, round_trip, reached) =
            (greeted.welcome.clone(), greeted.round_trip, greeted.reached);
        let session = greeted.open(self);
        let advertised = resolve_advertised(member.advertise.as_deref()).await;
        let mut advertised = advertised.map_err(|error| failed(error.to_string()))?;
        let own = welcome.daemon.iter().flat_map(|daemon| &daemon.advertised);
        advertised.extend(own.filter_map(|address| address.parse::<IpAddr>().ok()));
        info!(name, threads = welcome.threads, "a node is ready");
        Ok(Node {
            shape: NodeShape {
                name,
                threads: welcome.threads,
                pinned: member.pinned_ranges(),
            },
            welcome,
            round_trip,
            session,
            reached,
            advertised,
        })
    }

    fn hello(&self, member: &Member) -> Hello {
        let ports = member.ports.as_ref().map_or(0..=0, |ports| ports.0.clone());
        Hello {
            version: VERSION.into(),
            status_only: self.purpose == Purpose::Status,
            threads: member.threads.unwrap_or(0),
            heartbeat_ms: self.heartbeat().as_millis() as u32,
            // A local job process has only a pipe to the launcher, which cannot be cut.
            patience_ms: match member.kind {
                Kind::Local => 0,
                _ => self.stream_patience().as_millis() as u32,
            },
            run: self.run,
            abandon: false,
            first_port: (*ports.start()).into(),
            last_port: (*ports.end()).into(),
        }
    }

    fn start_timeout(&self, default: Duration) -> Duration {
        self.cluster.start_timeout.unwrap_or(default)
    }

    fn heartbeat(&self) -> Duration {
        self.cluster.partition_limit / HEARTBEATS
    }

    /// How long a node may be silent. A partition within the limit can begin just before one
    /// heartbeat and end just after another, so the silence is two heartbeats longer.
    fn patience(&self) -> Duration {
        self.cluster.partition_limit + 2 * self.heartbeat()
    }

    /// The same for a node behind ssh. TCP doubles its wait before each retransmission, so it may
    /// stay silent for as long again after a partition heals.
    fn stream_patience(&self) -> Duration {
        2 * self.patience()
    }
}
