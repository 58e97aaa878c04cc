//! All that occrun stores or sends.
//!
//! This crate is internal to occrun: its Rust API may change in any release. The public API is the
//! `occrun` library.
//!
//! - [`bytecode`]: compiled programs, and the images that nodes load.
//! - [`job`]: the messages between the launcher and one job on one node.
//! - [`control`]: the session that carries them.
//! - [`observe`]: what a job reports for statistics and traces.
//! - [`peer`]: the messages about placements between the nodes of a job.

#![forbid(unsafe_code)]

pub mod acceptance;
pub mod bytecode;
pub mod control;
pub mod job;
pub mod observe;
pub mod peer;
