//! An executable semantics of occam, after Camilleri's "An operational semantics for occam"
//! (Cambridge technical report 144, called "the report" here). It works on the checked tree, and
//! shares no code with lowering or the VM.
//!
//! - [`statics`]: the report's section 5, which commands are well formed.
//! - [`reference`]: its section 6, the labelled transitions. [`Rule`] names them.
//! - [`explorer`]: every schedule of a program, for `occrun verify`.
//! - [`trace`], [`steps`]: runs as a user reads them.
//! - [`differential`]: generated programs, on which the runtime must agree with the reference.

pub mod differential;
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
