//! The messages between the launcher and one job on one node, generated from `job.proto`.

use std::fmt;

use crate::bytecode::Failure;
use crate::observe::{self, Observation, Observe};

#[allow(
    missing_docs,
    clippy::large_enum_variant,
    reason = "job.proto documents these types"
)]
mod generated {
    include!(concat!(env!("OUT_DIR"), "/occrun.job.rs"));
}

pub use generated::*;

/// A node's position among the nodes of a job.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub struct NodeId(pub u32);

impl NodeId {
    /// The node that runs the program's entry and holds its console.
    pub const FIRST: NodeId = NodeId(0);

    /// The id as a position in a table.
    pub fn index(self) -> usize {
        self.0 as usize
    }
}

impl fmt::Display for NodeId {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl fmt::Debug for JobKey {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("JobKey(..)")
    }
}

impl Failed {
    /// Encodes a failure.
    pub fn new(failure: &Failure) -> Failed {
        Failed {
            failure: postcard::to_stdvec(failure).unwrap_or_default(),
        }
    }

    /// The failure, unless it is damaged.
    pub fn failure(&self) -> Option<Failure> {
        postcard::from_bytes(&self.failure).ok()
    }
}

/// Lets each message be sent as `message.into()`.
macro_rules! wrap {
    ($outer:ident, $module:ident: $($name:ident),*) => {$(
        impl From<$name> for $outer {
            fn from(message: $name) -> $outer {
                $outer { message: Some($module::Message::$name(message)) }
            }
        }
    )*};
}

wrap!(ToJob, to_job: Load, Connect, Start, Input, Credit, Probe, TakeSnapshot, Stop, Observe);
wrap!(FromJob, from_job: Loaded, Connected, Output, WantInput, Terminated, Failed, Status);
wrap!(FromJob, from_job: Snapshot, Stopped, LostPeer, Aborted, Observation);
