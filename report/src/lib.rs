//! Internal to occrun: reports, statistics, traces and drawings. Its API may change in any release.
//!
//! The crate is pure. It opens no file or socket, reads no clock and starts no thread: the caller
//! gives it facts and times, and gets text or bytes.
//!
//! - How a job ended: [`outcome`], with [`explain`] for a run-time error and [`deadlock`] for a deadlock.
//! - What was measured: a [`record`] of a [`subject`], with each node's `clock` put on the launcher's.
//! - What follows from a record: its [`stats`], and a [`timeline`] of its events.
//! - Showing those: [`status`], [`page`], [`perfetto`] and [`drawing`].
//! - What the optimiser made of a program's [`loops`].
//! - Mappings: the tables of a [`plan`], and a [`proposal`] from statistics.
//! - Formatting: [`table`] and [`words`].

#![forbid(unsafe_code)]

mod clock;
pub mod deadlock;
pub mod drawing;
pub mod explain;
pub mod loops;
pub mod outcome;
pub mod page;
pub mod perfetto;
pub mod plan;
pub mod proposal;
pub mod record;
pub mod stats;
pub mod status;
pub mod subject;
pub mod table;
pub mod timeline;
pub mod words;
