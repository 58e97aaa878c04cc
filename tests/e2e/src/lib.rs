//! The harness of occrun's end-to-end tests, here and in `tests/cluster`. It is internal to occrun.
//!
//! ```text
//! let folder = Folder::new();
//! let program = folder.write("hello.occ", "screen ! 'h'");
//! assert_eq!(occrun(["--nodes", "2"]).arg(program).run().success(), "h");
//! occrun([repository("tests/programs/deadlock.occ")]).run().fails(4, &["deadlock"]);
//! ```
//!
//! - `binary`: building the `occrun` that is tested.
//! - `command`, `signals`: running it, or any other program.
//! - `processes`, `waiting`: looking at it while it runs.
//! - `files`: its inputs.
//! - `differential`: generated programs, on which it must agree with the reference semantics.

mod binary;
mod command;
#[cfg(feature = "differential")]
pub mod differential;
mod files;
mod processes;
mod signals;
mod waiting;

pub use binary::binary;
pub use command::{Capture, Finished, Occrun, Running, occrun, program};
pub use files::{Folder, repository};
pub use processes::{Process, all_end};
pub use waiting::eventually;
