//! Compiles an image to native code with Cranelift.
//!
//! A function that never blocks becomes an ordinary native function. One that may block is cut
//! where it does, into pieces that each take the frame and end in a tail call: to another piece, or
//! to the next process's. So a context switch is a jump.
//!
//! - `flow` cuts a function into segments, `liveness` finds the registers that cross them, and
//!   `regions` groups them into pieces.
//! - `layout` finds the functions that block and lays out their frames.
//! - `translate` emits a piece, with `arithmetic`, `memory`, `kernels` and `concurrency` for the
//!   instructions.
//! - `helpers` are the calls from native code to Rust, and `module` drives Cranelift.
//! - `link` puts it all together, and `code` is the result.

mod arithmetic;
mod code;
mod concurrency;
mod flow;
mod helpers;
mod kernels;
mod layout;
mod link;
mod liveness;
mod memory;
mod module;
mod regions;
mod translate;

pub(crate) use code::{BranchFrames, Code, Par, Point, Request, Returned};
pub(crate) use layout::UnitId;

/// Why an image could not be loaded.
#[derive(Debug, thiserror::Error)]
pub enum LoadError {
    /// The image is not well formed.
    #[error("the image is not valid: {0}")]
    Invalid(String),
    /// A function's frame could not exist in any memory.
    #[error("the workspace of `{0}` is too large")]
    TooLarge(String),
    /// Cranelift does not support this machine, or could not make the code.
    #[error("native code could not be made: {0}")]
    Native(String),
}

impl LoadError {
    fn native(error: impl std::fmt::Display) -> LoadError {
        LoadError::Native(error.to_string())
    }
}
