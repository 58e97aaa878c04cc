//! An executable semantics of occam, after Camilleri's "An operational semantics for occam"
//! (Cambridge technical report 144, called "the report" here). It works on the checked tree, and
//! shares with the VM only the mathematical and text routines of `Intrinsic::apply`.
//!
//! This crate is internal to occrun, and its interface may change in any release.
//!
//! - [`statics`]: the report's section 5, which commands are well formed.
//! - [`reference`]: its section 6, the labelled transitions. [`Rule`] names them.
//! - [`explorer`]: every schedule of a program, for `occrun verify`.
//! - [`trace`], [`steps`]: runs as a user reads them.

#![forbid(unsafe_code)]

pub mod explorer;
mod meter;
mod model;
pub mod reference;
mod rule;
pub mod statics;
pub mod steps;
pub mod trace;

pub use meter::{Limit, Limits, Progress};
pub use model::Model;
pub use rule::Rule;
