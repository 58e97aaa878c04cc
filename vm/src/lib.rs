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
//! - `context` is the part of a worker that native code uses: its `run_queue` and its stack.
//! - `frame`, `captures`, `workspace` and `channel` are the memory that a process lives in.
//! - `rendezvous`, `signals` and `pool` are the concurrent protocols of a channel word, of an
//!   `ALT` that waits and of the workers. They are built on `sync` alone, so loom can check them.

mod captures;
mod channel;
mod context;
mod frame;
mod native;
mod pool;
mod process;
mod rendezvous;
mod run_queue;
mod scheduler;
mod signals;
mod sync;
mod workspace;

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
