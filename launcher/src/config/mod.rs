//! The cluster to run on: defaults, then the hosts file, then `OCCRUN_*` variables, then flags.

mod cluster_file;
mod hostfile;
mod text;
pub(crate) mod values;

use std::path::{Path, PathBuf};

use figment::Figment;
use figment::providers::{Env, Serialized};
use figment::util::map;
use occrun_node_daemon::control::default_threads;
use serde::Deserialize;

use crate::cli;
use crate::exit::Error;
use cluster_file::ClusterFile;
use values::{Address, CommandLine, PartitionLimit, PortRange, ProcessorRange, Seconds, Threads};

/// The settings that have variables. Others that begin `OCCRUN_` are left alone, because
/// Kubernetes makes some for any Service named occrun.
const VARIABLES: [&str; 9] = [
    "key_file",
    "threads",
    "timeout",
    "run_ahead",
    "partition_limit",
    "start_timeout",
    "ports",
    "ssh_command",
    "srun_command",
];

/// All the settings of a run.
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Config {
    pub(crate) key_file: Option<PathBuf>,
    pub(crate) threads: Option<Threads>,
    pub(crate) timeout: Option<Seconds>,
    pub(crate) run_ahead: bool,
    pub(crate) partition_limit: PartitionLimit,
    pub(crate) start_timeout: Option<Seconds>,
    pub(crate) ports: Option<PortRange>,
    pub(crate) ssh_command: CommandLine,
    pub(crate) srun_command: CommandLine,
    #[serde(default)]
    node: Vec<cluster_file::NodeTable>,
    #[serde(default)]
    group: Vec<cluster_file::GroupTable>,
    /// Where the nodes come from, in order.
    #[serde(skip)]
    pub(crate) members: Vec<Member>,
}

/// A node, or a set of nodes that is found when the job starts.
#[derive(Clone, Debug)]
pub(crate) struct Member {
    pub(crate) name: String,
    pub(crate) kind: Kind,
    pub(crate) threads: Option<u32>,
    pub(crate) pinned: Vec<ProcessorRange>,
    pub(crate) advertise: Option<String>,
    pub(crate) ports: Option<PortRange>,
}

/// How a [`Member`] is reached.
#[derive(Clone, Debug, PartialEq)]
pub(crate) enum Kind {
    InProcess,
    Local,
    Ssh(String),
    Daemon(Address),
    /// Every address of a name, once there are this many.
    Group(Address, Option<u32>),
    /// The threads granted on each machine of the allocation.
    Slurm(Vec<u32>),
}

impl Member {
    fn new(name: impl Into<String>, kind: Kind) -> Self {
        Self {
            name: name.into(),
            kind,
            threads: None,
            pinned: Vec::new(),
            advertise: None,
            ports: None,
        }
    }
}

impl Config {
    pub(crate) fn load(flags: &cli::Cluster) -> Result<Self, Error> {
        let text = flags.hosts.as_deref().map(text::read).transpose()?;
        let hosts = flags.hosts.as_deref().zip(text.as_deref());
        let file = hosts.filter(|(path, text)| is_toml(path, text));
        let file = file
            .map(|(path, text)| ClusterFile::parse(path, text))
            .transpose()?;

        let variables = Figment::from(Env::prefixed("OCCRUN_").only(&VARIABLES));
        let layers = defaults().merge(file.as_ref().map(ClusterFile::figment).unwrap_or_default());
        let mut config: Config = (layers.merge(&variables).extract())
            .map_err(|error| explain(&error, &variables, file.as_ref()))?;
        if let Some(file) = &file
            && !variables.contains("key_file")
        {
            config.key_file = config.key_file.map(|path| file.resolve(&path));
        }
        config.apply(flags);

        config.members = match (&file, hosts, flags.nodes) {
            (Some(file), ..) => file.members(&config.node, &config.group)?,
            (_, Some((path, text)), _) => hostfile::parse(path, text)?,
            (.., Some(count)) => {
                let local = |index| Member::new(format!("node{index}"), Kind::Local);
                (0..count).map(local).collect()
            }
            _ if flags.slurm => vec![Member::new("slurm", crate::nodes::slurm::allocation()?)],
            _ => vec![Member::new("local", Kind::InProcess)],
        };
        config.settle_members(
            flags.threads.is_some() || variables.contains("threads"),
            flags.ports.is_some() || variables.contains("ports"),
        );
        Ok(config)
    }

    fn apply(&mut self, flags: &cli::Cluster) {
        self.key_file = flags.key_file.clone().or(self.key_file.take());
        self.threads = flags.threads.or(self.threads);
        self.ports = flags.ports.clone().or(self.ports.take());
        self.start_timeout = flags.start_timeout.or(self.start_timeout);
        self.partition_limit = flags.partition_limit.unwrap_or(self.partition_limit);
    }

    /// Gives each member its threads and ports. Its own beat those at the top of the file, but
    /// not those of a variable or a flag. Nodes on this machine share its cores.
    fn settle_members(&mut self, threads_forced: bool, ports_forced: bool) {
        let is_here = |member: &Member| matches!(member.kind, Kind::Local | Kind::InProcess);
        let sharers = self.members.iter().filter(|member| is_here(member)).count() as u32;
        let share = std::cell::LazyCell::new(|| (default_threads() / sharers).max(1));
        for member in &mut self.members {
            let own = member.threads.filter(|_| !threads_forced);
            let asked = own.or(self.threads.map(|threads| threads.0));
            member.threads = asked.or_else(|| is_here(member).then(|| *share));
            let own = member.ports.take().filter(|_| !ports_forced);
            member.ports = own.or_else(|| self.ports.clone());
        }
    }
}

fn defaults() -> Figment {
    let texts = map!["partition_limit" => "10s", "ssh_command" => "ssh", "srun_command" => "srun"];
    Figment::from(Serialized::defaults(texts)).merge(("run_ahead", true))
}

/// Names the variable, or the key and line, that a bad value came from.
fn explain(error: &figment::Error, variables: &Figment, file: Option<&ClusterFile>) -> Error {
    let top = error.path.first().map_or("", String::as_str);
    match file {
        Some(file) if top.is_empty() || !variables.contains(top) => file.explain(error),
        _ => Error::usage(format!("OCCRUN_{}: {}", top.to_uppercase(), error.kind)),
    }
}

/// A cluster file needs a table, and no line of a hostfile begins with one.
fn is_toml(path: &Path, text: &str) -> bool {
    path.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
        || text.lines().any(|line| line.trim_start().starts_with("[["))
}
