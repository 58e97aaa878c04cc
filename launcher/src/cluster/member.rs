//! The entries of a cluster, and the nodes that they stand for.

use std::net::SocketAddr;
use std::ops::RangeInclusive;

use occrun_node_daemon::control::default_threads;
use occrun_report::subject::Reach;

use super::values::{Address, PortRange, ProcessorRange};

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

/// What compiling and mapping need to know of a node.
#[derive(Clone, Debug)]
pub(crate) struct NodeShape {
    pub(crate) name: String,
    pub(crate) threads: u32,
    pub(crate) pinned: Vec<RangeInclusive<i32>>,
}

impl Kind {
    /// Its name in spans.
    pub(crate) fn transport(&self) -> &'static str {
        match self {
            Self::InProcess | Self::Local => "local",
            Self::Ssh(_) => "ssh",
            Self::Daemon(_) | Self::Group(..) => "daemon",
            Self::Slurm(_) => "slurm",
        }
    }
}

impl Member {
    pub(super) fn new(name: impl Into<String>, kind: Kind) -> Self {
        Self {
            name: name.into(),
            kind,
            threads: None,
            pinned: Vec::new(),
            advertise: None,
            ports: None,
        }
    }

    /// Whether it runs on this machine.
    pub(crate) fn is_local(&self) -> bool {
        matches!(self.kind, Kind::Local | Kind::InProcess)
    }

    /// Whether its nodes are daemons that run already.
    pub(crate) fn is_standing(&self) -> bool {
        matches!(self.kind, Kind::Daemon(_) | Kind::Group(..))
    }

    pub(crate) fn pinned_ranges(&self) -> Vec<RangeInclusive<i32>> {
        self.pinned.iter().map(|range| range.0.clone()).collect()
    }

    /// How the node of this name is reached, if it is this member or one of its group.
    pub(super) fn reach(&self, node: &str) -> Option<Reach> {
        let rest = node.strip_prefix(&self.name)?;
        match &self.kind {
            Kind::Group(address, _) => {
                let ip = rest.strip_prefix('[')?.strip_suffix(']')?.parse().ok()?;
                Some(Reach::Address(
                    SocketAddr::new(ip, address.port).to_string(),
                ))
            }
            _ if !rest.is_empty() => None,
            Kind::InProcess | Kind::Local => Some(Reach::Local),
            Kind::Ssh(destination) => Some(Reach::Ssh(destination.clone())),
            Kind::Daemon(address) => Some(Reach::Address(address.to_string())),
            Kind::Slurm(_) => None,
        }
    }

    /// A node whose threads are not given is taken to be like this machine.
    pub(super) fn expected_nodes(&self) -> Vec<NodeShape> {
        let shape = |name, granted: Option<u32>| NodeShape {
            name,
            threads: self.threads.or(granted).unwrap_or_else(default_threads),
            pinned: self.pinned_ranges(),
        };
        let nth = |index: u32, granted| shape(format!("{}[{index}]", self.name), granted);
        match &self.kind {
            Kind::Group(_, count) => (0..count.unwrap_or(1)).map(|i| nth(i, None)).collect(),
            Kind::Slurm(granted) => (0..).zip(granted).map(|(i, &n)| nth(i, Some(n))).collect(),
            _ => vec![shape(self.name.clone(), None)],
        }
    }
}
