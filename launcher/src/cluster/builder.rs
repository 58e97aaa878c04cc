//! Describing a cluster.

use std::fmt::Display;
use std::ops::RangeInclusive;
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::time::Duration;

use figment::Figment;
use occrun_node_daemon::control::default_threads;

use super::cluster_file::ClusterFile;
use super::settings::{self, Settings};
use super::values::{Count, PortRange};
use super::{Cluster, Kind, Member, allocation, hostfile, text};
use crate::error::Error;

/// Describes a [`Cluster`]. With no setting, that is one node inside the caller's process.
///
/// The last of [`local_nodes`](Self::local_nodes), [`hosts_file`](Self::hosts_file) and
/// [`slurm`](Self::slurm) chooses the nodes. The other settings override those of the file.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct ClusterBuilder {
    machines: Machines,
    node_binary: Option<PathBuf>,
    reads_environment: bool,
    threads: Option<u32>,
    key_file: Option<PathBuf>,
    partition_limit: Option<Duration>,
    start_timeout: Option<Duration>,
    ports: Option<RangeInclusive<u16>>,
}

#[derive(Clone, Debug, Default)]
enum Machines {
    #[default]
    InProcess,
    Local(u32),
    File(PathBuf),
    Slurm,
}

impl ClusterBuilder {
    /// Uses this many node processes on this machine.
    pub fn local_nodes(mut self, count: u32) -> Self {
        self.machines = Machines::Local(count);
        self
    }

    /// Uses the nodes of a cluster.toml, or of an MPI hostfile.
    pub fn hosts_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.machines = Machines::File(path.into());
        self
    }

    /// Uses every machine of the Slurm allocation that this process runs in.
    pub fn slurm(mut self) -> Self {
        self.machines = Machines::Slurm;
        self
    }

    /// Names the `occrun` command that local, ssh and Slurm nodes are started from. It must be of
    /// the same release as this library. A bare name is looked for in `PATH`.
    ///
    /// Standing daemons need none, but with one they learn at once if the caller is killed.
    pub fn node_binary(mut self, path: impl Into<PathBuf>) -> Self {
        self.node_binary = Some(path.into());
        self
    }

    /// Whether `OCCRUN_*` variables override the hosts file, as they do for the command. By
    /// default they are not read.
    pub fn read_environment(mut self, read: bool) -> Self {
        self.reads_environment = read;
        self
    }

    /// Sets the worker threads on each node, from 1 to 1024. By default a node uses its host's
    /// cores, which the nodes on this machine share.
    pub fn threads(mut self, count: u32) -> Self {
        self.threads = Some(count);
        self
    }

    /// Names the cluster key, which standing daemons need.
    pub fn key_file(mut self, path: impl Into<PathBuf>) -> Self {
        self.key_file = Some(path.into());
        self
    }

    /// Sets how long a node or link may be silent, from 200 ms to 6 hours. The default is 10 s.
    pub fn partition_limit(mut self, limit: Duration) -> Self {
        self.partition_limit = Some(limit);
        self
    }

    /// Sets how long a node has to start or answer. The default is 10 s for a daemon's address,
    /// and otherwise 2 minutes.
    pub fn start_timeout(mut self, limit: Duration) -> Self {
        self.start_timeout = Some(limit);
        self
    }

    /// Sets the UDP ports that nodes use for links. By default they use any.
    pub fn ports(mut self, ports: RangeInclusive<u16>) -> Self {
        self.ports = Some(ports);
        self
    }

    /// Reads the hosts file and checks every setting. It contacts no node.
    ///
    /// # Errors
    ///
    /// [`Error::Read`], [`Error::Config`] or [`Error::NoAllocation`].
    pub fn build(self) -> Result<Cluster, Error> {
        let variables = match self.reads_environment {
            true => settings::variables(),
            false => Figment::new(),
        };
        let (mut settings, mut members) = self.machines.load(&variables)?;
        let seconds = |time: Duration| time.as_secs_f64();
        let ports = self.ports.clone().map(PortRange);
        replace(&mut settings.threads, checked("threads", self.threads)?);
        replace(&mut settings.ports, checked("ports", ports)?);
        let start_timeout = checked("start_timeout", self.start_timeout.map(seconds))?;
        let partition_limit = checked("partition_limit", self.partition_limit.map(seconds))?;
        inherit(
            &mut members,
            &settings,
            self.threads.is_some() || variables.contains("threads"),
            self.ports.is_some() || variables.contains("ports"),
        );
        Ok(Cluster {
            members,
            node_binary: self.node_binary.map(find_command),
            key_file: self.key_file.or(settings.key_file),
            timeout: settings.timeout.map(|limit| limit.0),
            run_ahead: settings.run_ahead,
            partition_limit: partition_limit.unwrap_or(settings.partition_limit).0,
            start_timeout: start_timeout.or(settings.start_timeout).map(|t| t.0),
            ssh_command: settings.ssh_command,
            srun_command: settings.srun_command,
        })
    }
}

impl Machines {
    fn load(&self, variables: &Figment) -> Result<(Settings, Vec<Member>), Error> {
        let members = match self {
            Self::InProcess => vec![Member::new("local", Kind::InProcess)],
            Self::Local(count) => {
                checked::<Count>("local_nodes", Some(count))?;
                let local = |index| Member::new(format!("node{index}"), Kind::Local);
                (0..*count).map(local).collect()
            }
            Self::Slurm => vec![Member::new("slurm", Kind::Slurm(allocation::cores()?))],
            Self::File(path) => {
                let text = text::read(path)?;
                if is_toml(path, &text) {
                    let file = ClusterFile::parse(path, &text)?;
                    let settings = Settings::merge(Some(&file), variables)?;
                    let members = file.members(&settings.node, &settings.group)?;
                    return Ok((settings, members));
                }
                hostfile::parse(path, &text)?
            }
        };
        Ok((Settings::merge(None, variables)?, members))
    }
}

/// Holds a builder's value to the limits that the same setting has in a file.
fn checked<T: FromStr<Err: Display>>(
    setting: &str,
    value: Option<impl Display>,
) -> Result<Option<T>, Error> {
    let parsed = value.map(|value| value.to_string().parse()).transpose();
    parsed.map_err(|why| Error::config(format!("bad value for `{setting}`: {why}")))
}

fn replace<T>(setting: &mut Option<T>, value: Option<T>) {
    *setting = value.or(setting.take());
}

/// Gives each member its threads and ports. Its own override those at the top of the file, but
/// not those of a variable or the builder. Nodes on this machine share its cores.
fn inherit(members: &mut [Member], top: &Settings, threads_forced: bool, ports_forced: bool) {
    let sharers = members.iter().filter(|member| member.is_local()).count() as u32;
    let share = std::cell::LazyCell::new(|| (default_threads() / sharers).max(1));
    for member in members {
        let own = member.threads.filter(|_| !threads_forced);
        let asked = own.or(top.threads.map(|threads| threads.0));
        member.threads = asked.or_else(|| member.is_local().then(|| *share));
        let own = member.ports.take().filter(|_| !ports_forced);
        member.ports = own.or_else(|| top.ports.clone());
    }
}

/// A cluster file needs a table, and no line of a hostfile begins with one.
fn is_toml(path: &Path, text: &str) -> bool {
    path.extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("toml"))
        || text.lines().any(|line| line.trim_start().starts_with("[["))
}

/// The file that a shell would run for this name. An ssh node needs the file, to upload it.
fn find_command(name: PathBuf) -> PathBuf {
    if name.parent() != Some(Path::new("")) {
        return name;
    }
    let folders = std::env::var_os("PATH").unwrap_or_default();
    let mut files = std::env::split_paths(&folders).map(|folder| folder.join(&name));
    files.find(|file| file.is_file()).unwrap_or(name)
}
