//! Jobs on a node, and the links between nodes.
//!
//! - [`credentials`]: keys, and mutual TLS between their holders.
//! - [`job`]: one job on one node.
//! - [`coordinator`]: the launcher's side of a job.

pub mod coordinator;
pub mod credentials;
pub mod job;
