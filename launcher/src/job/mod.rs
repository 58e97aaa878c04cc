//! Starting a job, and driving it to its end.
//!
//! - `builder`: what to run, with which streams and permissions.
//! - `handle`: the caller's side of a running job.
//! - `launch`: the job's thread, which contacts the nodes, compiles, and starts the `driver`.
//! - `driver`: joins the coordinator to the nodes, the `requests` of the caller, and the `services`
//!   that block: the console and the iserver.
//! - `recorder`, `spans`: what is kept of the job for statistics and for `tracing`.

mod builder;
mod driver;
mod handle;
mod launch;
mod recorder;
mod requests;
mod services;
mod spans;
mod suspension;

pub use builder::{JobBuilder, Output};
pub use handle::{Job, JobHandle};
pub(crate) use launch::block_on;
pub(crate) use recorder::Recorder;
