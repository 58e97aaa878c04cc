//! Runs occam bytecode as native code. It knows no source language and no network. This crate is
//! internal to occrun, and its API may change in any release.
//!
//! A [`Machine`] loads an image and runs its processes on a pool of workers. Its [`Embedder`]
//! supplies links, placements and I/O. Each module uses only those below it in this list.
//!
//! - `scheduler` runs processes, and serves their requests.
//! - `process` is a process between two runs of its code.
//! - `native` compiles bytecode with Cranelift. The code does the common cases of a rendezvous and
//!   a context switch itself, and returns to its worker with a request for all else.
//! - `context` is the part of a worker that native code uses: its stack, and the `level` of
//!   priority whose `run_queue` it runs.
//! - `frame`, `captures`, `workspace`, `channel` and `bypass` are the memory that a process lives in.
//! - `rendezvous`, `signals`, `census`, `inbox` and `pool` are the concurrent protocols of a channel
//!   word, of an `ALT` that waits, of priorities and of the workers. They are built on `sync` alone,
//!   so loom can check them.

mod bypass;
mod captures;
mod census;
mod channel;
mod context;
mod frame;
mod inbox;
mod kernel;
mod level;
mod native;
mod pool;
mod process;
mod rendezvous;
mod run_queue;
mod scheduler;
mod signals;
mod sync;
mod workspace;

pub use bypass::{Meter, Visit};
pub use captures::Captures;
pub use channel::{Channel, Debt, LinkId};
pub use native::LoadError;
pub use process::{Process, ProcessId};
pub use scheduler::{
    Alternative, AlternativeId, DeclaredChannels, Embedder, Machine, Options, PathStep, Poll,
    ProcessView, Profile, Profiling, Question, Sample, Snapshot, Span, State, Step, Ticket, Tracer,
    Want,
};
pub use workspace::StartError;
