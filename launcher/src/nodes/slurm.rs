//! Nodes on the machines of a Slurm allocation.
//!
//! One `srun` starts a task on each machine. A task is a daemon for this run alone: it takes its
//! key from standard input, says where it listens, and exits when that input closes.

use std::collections::BTreeMap;
use std::sync::Arc;
use std::time::Duration;

use occrun_node_daemon::credentials::Key;
use occrun_proto::control::Hello;
use tokio::io::{AsyncWriteExt, BufReader};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::helper::{Helper, next_marked};
use super::session::{Greeted, Reader};
use super::{ANSWER_TIMEOUT, Launch, Node, START_TIMEOUT, Unreachable, standing};
use crate::cluster::Member;
use crate::cluster::values::Address;

/// How long srun has to end its step once its input is closed.
const STEP_ENDING: Duration = Duration::from_secs(4);

/// What a task says of itself.
struct Task {
    name: String,
    /// Its address on the route to the launcher's machine, if it found one, and then its name.
    addresses: Vec<Address>,
}

pub(super) async fn start(
    launch: &Arc<Launch>,
    member: &Member,
    granted: &[u32],
) -> Vec<Result<Node, Unreachable>> {
    let key = Key::generate();
    let tasks = match start_tasks(launch, member, granted.len(), &key).await {
        Ok(tasks) => tasks,
        Err(cause) => {
            let name = member.name.clone();
            return vec![Err(Unreachable { name, cause })];
        }
    };
    let mut joins = JoinSet::new();
    for ((index, task), &granted) in tasks.into_iter().zip(granted) {
        let (launch, member, key) = (launch.clone(), member.clone(), key.clone());
        joins.spawn(async move {
            let hello = Hello {
                threads: member.threads.unwrap_or(granted),
                ..launch.hello(&member)
            };
            let greeted = task.join(&launch, &key, hello).await;
            (index, launch.admit(&member, task.name, greeted).await)
        });
    }
    let nodes: BTreeMap<_, _> = joins.join_all().await.into_iter().collect();
    nodes.into_values().collect()
}

async fn start_tasks(
    launch: &Launch,
    member: &Member,
    count: usize,
    key: &Key,
) -> Result<BTreeMap<usize, Task>, String> {
    // The other machines need its real path, on a file system that they share with this one.
    let binary = launch.cluster.binary().canonicalize();
    let binary = binary.map_err(|error| format!("cannot find occrun: {error}"))?;
    let mut command = launch.cluster.srun_command.command();
    command
        .args([format!("--nodes={count}"), format!("--ntasks={count}")])
        .args([
            "--ntasks-per-node=1",
            "--whole",
            "--cpu-bind=none",
            "--mpi=none",
        ])
        .args(["--input=all", "--job-name=occrun"])
        .args([binary.as_os_str(), "slurm-task".as_ref()])
        .args(
            member
                .ports
                .as_ref()
                .map(|ports| format!("--ports={ports}")),
        )
        // The terminal's signals are for the launcher.
        .process_group(0);
    let (mut srun, mut output, mut input) = Helper::spawn(command)?;
    // If this fails, srun has ended and will say why.
    let _ = input.write_all(key.to_line().as_bytes()).await;
    let limit = launch.start_timeout(START_TIMEOUT);
    let tasks = match timeout(limit, read_tasks(&mut output, count)).await {
        Ok(Ok(tasks)) => Ok(tasks),
        Ok(Err(Some(why))) => Err(why),
        Ok(Err(None)) => Err(srun.explain_exit().await),
        Err(_) => Err(format!(
            "srun did not start all {count} tasks within {limit:.0?}"
        )),
    };
    let mut closing = launch.closing.subscribe();
    tokio::spawn(async move {
        let _ = closing.wait_for(|&closing| closing).await;
        drop(input);
        srun.close(STEP_ENDING).await;
        drop((output, closing));
    });
    tasks
}

/// An error of `None` means that srun has ended, and will say why.
async fn read_tasks(
    output: &mut BufReader<Reader>,
    count: usize,
) -> Result<BTreeMap<usize, Task>, Option<String>> {
    let mut tasks = BTreeMap::new();
    while tasks.len() < count {
        let line = next_marked(output).await.ok_or(None)?;
        let task = Task::parse(&line).ok_or_else(|| format!("a task said: {line}"))?;
        tasks.extend([task]);
    }
    Ok(tasks)
}

impl Task {
    fn parse(line: &str) -> Option<(usize, Self)> {
        let mut words = line.strip_prefix("task ")?.split(' ');
        let (index, name) = (words.next()?.parse().ok()?, words.next()?.to_owned());
        let addresses = words.filter_map(|word| word.parse().ok()).collect();
        Some((index, Self { name, addresses }))
    }

    async fn join(&self, launch: &Launch, key: &Key, hello: Hello) -> Result<Greeted, String> {
        let mut cause = String::new();
        for address in &self.addresses {
            let limit = launch.start_timeout(ANSWER_TIMEOUT);
            let greeted = match address.resolve().await {
                Ok(found) => standing::join(launch, &found, key, hello.clone(), limit).await,
                Err(_) if !cause.is_empty() => continue,
                Err(error) => return Err(error.to_string()),
            };
            match greeted {
                Ok(greeted) => return Ok(greeted),
                Err(refused) => cause = refused.reason,
            }
        }
        Err(cause)
    }
}
