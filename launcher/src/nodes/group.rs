//! Groups: the standing daemons behind one DNS name, which may still be starting.

use std::collections::{BTreeMap, BTreeSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use occrun_proto::control::{Hello, Refused};
use tokio::task::JoinSet;
use tokio::time::{Instant, sleep, timeout};

use super::{ANSWER_TIMEOUT, Launch, Node, Purpose, START_TIMEOUT, Unreachable, standing};
use crate::cluster::Member;
use crate::cluster::values::Address;
use crate::event::Event;

/// How long one round waits for an address, and the pause before the name is looked up again.
const ROUND: Duration = Duration::from_secs(3);
const PAUSE: Duration = Duration::from_millis(500);

/// What one look at a group found.
#[derive(Default)]
struct Census {
    /// One address for each daemon that answered, even if it has several.
    ready: BTreeSet<SocketAddr>,
    failed: BTreeMap<SocketAddr, Refused>,
}

/// Waits until `count` daemons can take a job, and then joins all that can. While it waits it
/// reserves none of them, so two launchers cannot starve each other.
pub(super) async fn gather(
    launch: &Arc<Launch>,
    member: &Member,
    name: &Address,
    count: Option<u32>,
) -> Vec<Result<Node, Unreachable>> {
    let limit = launch.start_timeout(START_TIMEOUT);
    let (deadline, mut announced) = (Instant::now() + limit, None);
    loop {
        let (census, lookup) = match timeout(ANSWER_TIMEOUT, name.resolve()).await {
            Ok(Ok(addresses)) => (take_census(launch, addresses).await, None),
            Ok(Err(error)) => (Census::default(), Some(error.to_string())),
            Err(_) => (
                Census::default(),
                Some("the name server does not answer".into()),
            ),
        };
        let ready = census.ready.len();
        let wanted = count.map_or((ready + census.failed.len()).max(1), |count| count as usize);
        let hopeless = census.failed.values().any(|refused| !refused.temporary);
        let enough = ready >= wanted;
        if launch.purpose == Purpose::Job && enough && !hopeless {
            return join_all(launch, member, census.ready).await;
        }
        let mut shortfall = format!("{ready} of {wanted} daemons at {name} are ready");
        if launch.purpose == Purpose::Job && !hopeless && Instant::now() < deadline {
            if announced.replace(ready) != Some(ready) {
                launch.listener.tell(Event::WaitingForDaemons {
                    address: &name.to_string(),
                    ready,
                    wanted,
                });
            }
            sleep(PAUSE).await;
            continue;
        }
        shortfall.extend(lookup.map(|why| format!("\n  {why}")));
        let failed = |name, cause| Err(Unreachable { name, cause });
        if launch.purpose == Purpose::Job {
            shortfall.extend(
                census
                    .failed
                    .values()
                    .map(|refused| format!("\n  {}", refused.reason)),
            );
            return vec![failed(member.name.clone(), shortfall)];
        }
        let missing = ready + census.failed.len() < wanted;
        let mut nodes = join_all(launch, member, census.ready).await;
        let down = census.failed.into_iter();
        nodes.extend(down.map(|(at, refused)| failed(node_name(member, at), refused.reason)));
        nodes.extend(missing.then(|| failed(member.name.clone(), shortfall)));
        return nodes;
    }
}

async fn take_census(launch: &Arc<Launch>, addresses: Vec<SocketAddr>) -> Census {
    let mut queries = JoinSet::new();
    for address in addresses {
        let launch = launch.clone();
        queries.spawn(async move { (address, query(&launch, address).await) });
    }
    let answers: BTreeMap<_, _> = queries.join_all().await.into_iter().collect();
    let (mut census, mut instances) = (Census::default(), BTreeSet::new());
    for (address, answer) in answers {
        match answer {
            Ok(instance) if instances.insert(instance) => drop(census.ready.insert(address)),
            Ok(_) => {}
            Err(refused) => drop(census.failed.insert(address, refused)),
        }
    }
    census
}

/// The instance of the daemon at `address`, if it has room for a job.
async fn query(launch: &Launch, address: SocketAddr) -> Result<u64, Refused> {
    let key = launch
        .cluster_key
        .as_ref()
        .expect("a launch with daemons has a key");
    let hello = Hello {
        status_only: true,
        ..Hello::default()
    };
    let greeted = standing::join(launch, &[address], key, hello, ROUND).await?;
    let daemon = greeted.welcome.daemon.unwrap_or_default();
    if launch.purpose == Purpose::Job && (daemon.draining || daemon.jobs >= daemon.max_jobs) {
        let why = if daemon.draining {
            "draining"
        } else {
            "at its limit of jobs"
        };
        return Err(Refused {
            reason: format!("the daemon at {address} is {why}"),
            temporary: true,
        });
    }
    Ok(daemon.instance)
}

async fn join_all(
    launch: &Arc<Launch>,
    member: &Member,
    addresses: BTreeSet<SocketAddr>,
) -> Vec<Result<Node, Unreachable>> {
    let mut joins = JoinSet::new();
    for address in addresses {
        let (launch, member) = (launch.clone(), member.clone());
        joins.spawn(async move {
            let at = Address {
                host: address.ip().to_string(),
                port: address.port(),
            };
            let greeted = standing::contact(&launch, &member, &at).await;
            (
                address,
                launch
                    .admit(&member, node_name(&member, address), greeted)
                    .await,
            )
        });
    }
    let nodes: BTreeMap<_, _> = joins.join_all().await.into_iter().collect();
    nodes.into_values().collect()
}

fn node_name(member: &Member, address: SocketAddr) -> String {
    format!("{}[{}]", member.name, address.ip())
}
