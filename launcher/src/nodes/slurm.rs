//! Nodes on the machines of a Slurm allocation.
//!
//! One `srun` starts a task on each machine. A task is a daemon for this run alone: it takes its
//! key from standard input, says where it listens, and exits when that input closes.

use std::collections::BTreeMap;
use std::net::{IpAddr, Ipv6Addr, SocketAddr};
use std::path::Path;
use std::sync::Arc;
use std::time::Duration;

use occrun_node_daemon::credentials::Key;
use occrun_node_daemon::daemon::{Daemon, Limits, Settings};
use occrun_proto::control::Hello;
use tokio::io::{AsyncBufReadExt, AsyncWriteExt, BufReader};
use tokio::task::JoinSet;
use tokio::time::timeout;

use super::addresses::source_towards;
use super::helper::{Helper, MARK, next_marked};
use super::session::{Greeted, Reader};
use super::{ANSWER_TIMEOUT, Launch, Node, START_TIMEOUT, Unreachable, standing};
use crate::config::values::{Address, MAX_NODES, PortRange};
use crate::config::{Kind, Member};
use crate::exit::Error;

/// How long srun has to end its step once its input is closed.
const STEP_ENDING: Duration = Duration::from_secs(4);

/// What a task says of itself.
struct Task {
    name: String,
    /// Its address on the route to the launcher's machine, if it found one, and then its name.
    addresses: Vec<Address>,
}

/// The allocation that this process runs in.
pub(crate) fn allocation() -> Result<Kind, Error> {
    const VARIABLE: &str = "SLURM_JOB_CPUS_PER_NODE";
    let text = std::env::var(VARIABLE).map_err(|_| {
        Error::usage(format!(
            "--slurm needs an allocation, and {VARIABLE} is not set; run it under sbatch or salloc"
        ))
    })?;
    let granted = expand_counts(&text).map(Kind::Slurm);
    granted.ok_or_else(|| Error::usage(format!("cannot understand {VARIABLE}={text}")))
}

/// Slurm writes 72, 72 and 36 as `72(x2),36`.
fn expand_counts(text: &str) -> Option<Vec<u32>> {
    let mut counts = Vec::new();
    for run in text.split(',') {
        let (count, times) = run.split_once("(x").unwrap_or((run, "1)"));
        let times = times.strip_suffix(')')?.parse().ok()?;
        let times = (1..=MAX_NODES as usize).contains(&times).then_some(times)?;
        counts.extend(std::iter::repeat_n(count.parse::<u32>().ok()?, times));
    }
    Some(counts)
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
    let binary = std::env::current_exe().map_err(|error| format!("cannot find occrun: {error}"))?;
    let mut command = launch.config.srun_command.command();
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

/// `occrun slurm-task`
pub(crate) async fn task(ports: Option<PortRange>) -> Result<(), Error> {
    let mut input = BufReader::new(tokio::io::stdin()).lines();
    let line = input.next_line().await.ok().flatten().unwrap_or_default();
    let key = Key::parse(&line, Path::new("standard input")).map_err(Error::usage)?;
    let variable = |name| std::env::var(name).unwrap_or_default();
    let (index, name) = (variable("SLURM_NODEID"), variable("SLURMD_NODENAME"));
    let Some(daemon) = listen(&key, ports) else {
        return crate::print(format!("\n{MARK}no UDP port is free on {name}\n"));
    };
    let port = daemon.address().port();
    let launcher = variable("SLURM_LAUNCH_NODE_IPADDR").parse::<IpAddr>().ok();
    let own = launcher
        .and_then(source_towards)
        .map(|ip| SocketAddr::new(ip, port));
    let own = own.map(|address| format!("{address} ")).unwrap_or_default();
    crate::print(format!("\n{MARK}task {index} {name} {own}{name}:{port}\n"))?;
    while let Ok(Some(_)) = input.next_line().await {}
    daemon.shut_down().await;
    Ok(())
}

fn listen(key: &Key, ports: Option<PortRange>) -> Option<Daemon> {
    ports.map_or(0..=0, |ports| ports.0).find_map(|port| {
        let settings = Settings {
            key: key.clone(),
            listen: (Ipv6Addr::UNSPECIFIED, port).into(),
            http: None,
            advertised: Vec::new(),
            ports: None,
            limits: Limits {
                jobs: 1,
                default_threads: 1,
                threads: None,
                memory: None,
            },
        };
        Daemon::start(settings).ok()
    })
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn repeated_counts_are_expanded() {
        assert_eq!(expand_counts("72(x2),36"), Some(vec![72, 72, 36]));
        assert!(
            ["", "4(x", "4(x0)", "a"]
                .iter()
                .all(|text| expand_counts(text).is_none())
        );
    }
}
