//! Compile occam programs, and run them in this process, on this machine or across a cluster.
//!
//! Read a [`Source`], choose a [`Cluster`], and start a [`Job`] with a [`JobBuilder`]. Then wait
//! for the job's [`Outcome`], cancel it, or take a [`Snapshot`] of it.
//!
//! ```
//! use occrun::{Cluster, JobBuilder, Outcome, Source};
//!
//! let text = "PROC hello (CHAN OF BYTE keyboard, screen)\n  screen ! '!'\n:\n";
//! let cluster = Cluster::in_process();
//! let program = Source::new("hello.occ", text).compile(&cluster)?;
//! let output = JobBuilder::new(&program).output(&cluster)?;
//! assert!(matches!(output.outcome, Outcome::Terminated));
//! assert_eq!(output.stdout, b"!");
//! # Ok::<(), occrun::Error>(())
//! ```
//!
//! The library prints nothing of its own, handles no signal and never exits the process. Each job
//! has its own threads, so the caller needs no async runtime, and may run many jobs at once. Logs
//! and spans go to [`tracing`].
//!
//! The default feature `command` builds the `occrun` command. A user of the library can turn it off.

// The modules, each of which uses only those above it:
//
// - `diagnostic`, `error`: what is wrong with a program, and why a job cannot start.
// - `cluster`: the nodes to run on, from a hosts file, variables and a builder.
// - `program`, `plan`: compiling or loading a program, and mapping it to nodes.
// - `outcome`, `event`: what a caller learns of a job.
// - `console`: a job's standard streams.
// - `iserver`: the files and other services that `hostio.lib` asks for.
// - `nodes`: starting or contacting nodes, and the session with each.
// - `job`: starting a job, and driving it to its end.
// - `telemetry`: exporting spans.
// - `command`: flags, messages, signals, the terminal and the exit status.

#![deny(unsafe_code)]
#![cfg_attr(
    not(feature = "command"),
    allow(
        dead_code,
        unused_imports,
        reason = "only the command uses some internals"
    )
)]

mod cluster;
#[cfg(feature = "command")]
#[doc(hidden)]
pub mod command;
mod console;
mod diagnostic;
mod error;
mod event;
mod iserver;
mod job;
mod nodes;
mod outcome;
mod plan;
mod program;
#[cfg(feature = "command")]
mod telemetry;

pub use cluster::{Cluster, ClusterBuilder};
pub use diagnostic::{Diagnostic, Location};
pub use error::{ConfigError, Error};
pub use event::Event;
pub use job::{Job, JobBuilder, JobHandle, Output};
pub use outcome::{Activity, Fault, LinkFailure, Outcome, Process, Snapshot};
pub use program::{Dialect, ErrorMode, Program, Source};
