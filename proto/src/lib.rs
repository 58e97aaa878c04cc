//! All that occrun stores or sends.
//!
//! - [`bytecode`]: compiled programs, and the images that nodes load.
//! - [`job`]: the messages between the launcher and one job on one node.
//! - [`control`]: the session that carries them.
//! - [`observe`]: what a job reports for statistics and traces.
//! - [`peer`]: the messages about placements between the nodes of a job.

pub mod bytecode;
pub mod control;
pub mod job;
pub mod observe;
pub mod peer;
