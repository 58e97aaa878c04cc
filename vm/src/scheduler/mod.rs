//! A machine's workers, and all that they do for processes that native code cannot.
//!
//! - `machine` is the loaded image and its processes, and `embedder` the world outside it.
//! - `worker` decides what to run next, and `grain` tells it whether sharing work would pay.
//! - `requests` serves a process that has returned to its worker, with `alternation` for an `ALT`
//!   that waits, `timers` for the clock and `priority` for `PRI PAR`.
//! - `task` lets a process that needs such help wait in a run queue.
//! - `snapshot` reports on every process, and `profile` and `tracer` on where the time goes.

mod alternation;
mod embedder;
mod grain;
mod machine;
mod priority;
mod profile;
mod requests;
mod snapshot;
mod task;
mod timers;
mod tracer;
mod worker;

pub use alternation::{Alternative, AlternativeId};
pub use embedder::{Embedder, Poll, Step, Ticket};
pub use machine::{Machine, Options};
pub use profile::{Profile, Profiling, Sample, Span};
pub use snapshot::{DeclaredChannels, PathStep, ProcessView, Snapshot, State};
pub use tracer::{Question, Tracer, Want};
