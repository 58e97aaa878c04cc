//! Drives a job on a node: its VM, its QUIC connections and its process. This crate is internal to
//! occrun, and its API may change in any release.
//!
//! - [`credentials`]: keys, and mutual TLS between their holders.
//! - [`job`]: one job on one node, which joins the VM and the mesh to the job's protocols.
//! - [`control`]: sessions between the launcher and a node.
//! - [`job_process`]: the process that a job runs in.
//! - [`daemon`]: the standing daemon, which admits jobs and starts their processes.
//! - `mesh`: the QUIC connections between the nodes of a job.
//! - `observe`: what a job records for statistics and traces.

pub mod control;
pub mod credentials;
pub mod daemon;
pub mod job;
pub mod job_process;
mod mesh;
mod observe;
