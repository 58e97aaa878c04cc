//! The protocols of a job, as state machines with no socket, clock, thread or VM. This crate is
//! internal to occrun, and its API may change in any release.
//!
//! - [`coordinator`]: the launcher's side of a job: its life cycle, deadlock detection, observing.
//! - [`node`]: one node's side, which joins its links and placements to the launcher.
//! - [`link`]: channels between nodes.
//! - [`placement`]: running a `PLACED PAR` across nodes.
//! - [`runtime`]: what all those need from whatever runs the processes.
//! - [`mapping`]: which node each processor goes to.
//! - `simulation`: the tests, which run the same machines under a simulated network.

#![forbid(unsafe_code)]

pub mod coordinator;
pub mod link;
pub mod mapping;
pub mod node;
pub mod placement;
pub mod runtime;
#[cfg(test)]
mod simulation;
