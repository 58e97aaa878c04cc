//! The cluster to run on: defaults, then the hosts file, then `OCCRUN_*` variables, then the
//! builder's own settings.

mod allocation;
mod builder;
mod cluster_file;
mod hostfile;
mod member;
mod settings;
mod text;
pub(crate) mod values;

use std::path::{Path, PathBuf};
use std::time::Duration;

use occrun_report::subject::NodeEntry;

pub use builder::ClusterBuilder;
pub(crate) use member::{Kind, Member, NodeShape};
use values::CommandLine;

/// The nodes that a job runs on, and how they are reached.
///
/// It is only a description: each job starts or contacts the nodes for itself, so many jobs may
/// share one.
#[derive(Clone, Debug)]
pub struct Cluster {
    /// Where the nodes come from, in order.
    pub(crate) members: Vec<Member>,
    pub(crate) node_binary: Option<PathBuf>,
    pub(crate) key_file: Option<PathBuf>,
    pub(crate) timeout: Option<Duration>,
    pub(crate) run_ahead: bool,
    pub(crate) partition_limit: Duration,
    pub(crate) start_timeout: Option<Duration>,
    pub(crate) ssh_command: CommandLine,
    pub(crate) srun_command: CommandLine,
}

impl Cluster {
    /// One node inside the caller's process, with a worker thread for each core.
    pub fn in_process() -> Self {
        let cluster = Self::builder().build();
        cluster.expect("the default settings are valid")
    }

    /// Begins the description of any other cluster.
    pub fn builder() -> ClusterBuilder {
        ClusterBuilder::default()
    }

    /// The nodes as their description has them, without contacting any.
    pub(crate) fn expected_nodes(&self) -> Vec<NodeShape> {
        let members = self.members.iter();
        members.flat_map(Member::expected_nodes).collect()
    }

    /// The same cluster, with a node process in place of a node inside the caller's.
    pub(crate) fn out_of_process(mut self) -> Self {
        let inside = self
            .members
            .iter_mut()
            .filter(|m| m.kind == Kind::InProcess);
        inside.for_each(|member| member.kind = Kind::Local);
        self
    }

    /// A node as reports list it.
    pub(crate) fn node_entry(&self, node: &NodeShape) -> NodeEntry {
        NodeEntry {
            name: node.name.clone(),
            threads: node.threads,
            reach: self
                .members
                .iter()
                .find_map(|member| member.reach(&node.name)),
        }
    }

    /// The binary for a member that must be started from one.
    pub(crate) fn binary(&self) -> &Path {
        let binary = self.node_binary.as_deref();
        binary.expect("a launch checks that there is a binary if a member needs one")
    }
}
