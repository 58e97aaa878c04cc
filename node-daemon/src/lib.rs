//! Jobs on a node, and the links between nodes.
//!
//! - [`credentials`]: keys, and mutual TLS between their holders.
//! - [`job`]: one job on one node.
//! - [`coordinator`]: the launcher's side of a job.
//! - [`control`]: sessions between the launcher and a node.
//! - [`job_process`]: the process that a job runs in.
//! - [`daemon`]: the standing daemon, which admits jobs and starts their processes.
//! - `link`: the link protocol.
//! - `mesh`: the QUIC connections that carry it.
//! - `observe`: what a job records for statistics and traces.

pub mod control;
pub mod coordinator;
pub mod credentials;
pub mod daemon;
pub mod job;
pub mod job_process;
mod link;
mod mesh;
mod observe;
#[cfg(test)]
mod simulation;
