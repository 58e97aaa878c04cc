//! The keys at the top of cluster.toml, with their defaults and their `OCCRUN_*` variables.

use std::path::PathBuf;

use figment::Figment;
use figment::providers::{Env, Serialized};
use figment::util::map;
use serde::Deserialize;

use super::cluster_file::{ClusterFile, GroupTable, NodeTable};
use super::values::{CommandLine, PartitionLimit, PortRange, Seconds, Threads};
use crate::error::Error;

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

#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields)]
pub(super) struct Settings {
    pub(super) key_file: Option<PathBuf>,
    pub(super) threads: Option<Threads>,
    pub(super) timeout: Option<Seconds>,
    pub(super) run_ahead: bool,
    pub(super) partition_limit: PartitionLimit,
    pub(super) start_timeout: Option<Seconds>,
    pub(super) ports: Option<PortRange>,
    pub(super) ssh_command: CommandLine,
    pub(super) srun_command: CommandLine,
    #[serde(default)]
    pub(super) node: Vec<NodeTable>,
    #[serde(default)]
    pub(super) group: Vec<GroupTable>,
}

/// The settings that this process's environment gives.
pub(super) fn variables() -> Figment {
    Figment::from(Env::prefixed("OCCRUN_").only(&VARIABLES))
}

impl Settings {
    pub(super) fn merge(file: Option<&ClusterFile>, variables: &Figment) -> Result<Self, Error> {
        let layers = defaults().merge(file.map(ClusterFile::figment).unwrap_or_default());
        let merged = layers.merge(variables).extract();
        let mut settings: Self = merged.map_err(|error| explain(&error, variables, file))?;
        if let Some(file) = file
            && !variables.contains("key_file")
        {
            settings.key_file = settings.key_file.map(|path| file.resolve(&path));
        }
        Ok(settings)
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
        _ => Error::config(format!("OCCRUN_{}: {}", top.to_uppercase(), error.kind)),
    }
}
