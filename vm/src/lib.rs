//! Runs occam bytecode as native code. It knows no source language and no network.
//!
//! A [`Machine`] loads an image and runs its processes on a pool of workers. Its [`Host`] supplies
//! links, placements and I/O.
//!
//! - `native` compiles bytecode with Cranelift. The code does the common cases of a rendezvous and
//!   a context switch itself, and returns to its worker with a request for all else.
//! - `frame`, `workspace` and `channel` are the memory that a process lives in.
//! - `worker` runs processes from its `run_queue`, on a `stack`, and `requests` serves them.
//!   `grain` tells it whether its processes are worth sharing with the `pool`.
//! - `rendezvous` and `signals` are the lock-free protocols of a channel word and an `alternation`.
//! - `timers` is the clock, `priority` serves `PRI PAR`, `snapshot` reports on every process, and
//!   `profile` and `watch` record where the time goes.

mod alternation;
mod captures;
mod channel;
mod context;
mod frame;
mod grain;
mod host;
mod machine;
mod native;
mod pool;
mod priority;
mod process;
mod profile;
mod rendezvous;
mod requests;
mod run_queue;
mod signals;
mod snapshot;
mod stack;
mod sync;
mod task;
mod timers;
mod watch;
mod worker;
mod workspace;

pub use alternation::{Alternative, AlternativeId};
pub use captures::Captures;
pub use channel::Channel;
pub use host::{Debt, Host, LinkId, Poll, Step, Ticket};
pub use machine::{Machine, Options, StartError};
pub use native::LoadError;
pub use process::{Process, ProcessId};
pub use profile::{Profile, Profiling, Sample, Span};
pub use snapshot::{DeclaredChannels, PathStep, ProcessView, Snapshot, State};
pub use watch::{Question, Want, Watcher};
