//! A machine's workers, and all that they do for processes that native code cannot.
//!
//! - `machine` is the loaded image and its processes, and `embedder` the world outside it.
//! - `worker` decides what to run next, and `run` runs it.
//! - `sharing` passes processes between workers. `grain` says whether that would pay, and
//!   `forecast` which runs will be long.
//! - `requests` serves a process that has returned to its worker, with `communication` for a
//!   channel, `alternation` for an `ALT` that waits, `timers` for the clock, `branches` for a `PAR`
//!   and `priority` for a `PRI PAR`.
//! - `task` lets a process that needs such help wait in a run queue.
//! - `snapshot` reports on every process, and `profile` and `tracer` on where the time goes.

mod alternation;
mod branches;
mod communication;
mod embedder;
mod forecast;
mod grain;
mod machine;
mod priority;
mod profile;
mod requests;
mod run;
mod sharing;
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
