//! What a job tells its caller as it goes.

use std::ffi::OsStr;
use std::path::Path;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};

use crate::outcome::{Fault, Outcome};
use crate::program::Program;

/// Something that has happened to a job. See [`JobBuilder::on_event`](crate::JobBuilder::on_event).
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub enum Event<'a> {
    /// One more entry of the cluster has answered or failed. A group, or a Slurm allocation, is one
    /// entry.
    #[non_exhaustive]
    Connecting {
        /// How many entries have.
        done: usize,
        /// How many there are.
        total: usize,
    },
    /// Too few daemons of a group are ready, and the job waits for more.
    #[non_exhaustive]
    WaitingForDaemons {
        /// The group's DNS name and port.
        address: &'a str,
        /// How many are ready.
        ready: usize,
        /// How many the job needs.
        wanted: usize,
    },
    /// The node binary is being copied to an ssh host. The first of these has sent nothing.
    #[non_exhaustive]
    Uploading {
        /// The node's name.
        node: &'a str,
        /// The bytes sent so far.
        sent: usize,
        /// The size of the binary.
        size: usize,
    },
    /// A node has been started as a process of this machine, in a process group of its own.
    #[non_exhaustive]
    Spawned {
        /// The node's name.
        node: &'a str,
        /// The id of its process.
        process: u32,
    },
    /// Every node has answered.
    Connected,
    /// The job has compiled its source.
    Compiled(&'a Program),
    /// Every node has its code and its links, and the program has begun.
    Started,
    /// A process met a run-time error under [`ErrorMode::Stop`](crate::ErrorMode::Stop), and the
    /// others go on. This comes after the output before it has been written.
    ProcessStopped(&'a Fault),
    /// The program was refused a file outside the folders that it is allowed.
    FileDenied(&'a Path),
    /// The program was refused a command, since it is not allowed to run any.
    CommandDenied(&'a OsStr),
    /// The program asked for something that does not fit in a packet of the iserver's protocol.
    #[non_exhaustive]
    TooLong {
        /// The command line, or a variable.
        what: &'a str,
        /// Its length in bytes.
        length: usize,
        /// The most that fit.
        limit: usize,
    },
    /// The job has failed in this way, and cannot end until a writer that is blocked takes the last
    /// of its output.
    FailedWhileWriting(&'a Outcome),
    /// The job had failed in this way, but its outcome is another: it was cancelled, say, while
    /// its last output was being written.
    AlsoFailed(&'a Outcome),
    /// The job is over, so [`Job::wait`](crate::Job::wait) will return at once. This is always the
    /// last event.
    Finished,
}

type Callback = dyn Fn(Event<'_>) + Send + Sync;

/// The caller's function for events, shared by the threads of a job.
#[derive(Clone, Default)]
pub(crate) struct Listener {
    callback: Option<Arc<Callback>>,
    is_finished: Arc<AtomicBool>,
}

impl Listener {
    pub(crate) fn new(callback: impl Fn(Event<'_>) + Send + Sync + 'static) -> Self {
        Self {
            callback: Some(Arc::new(callback)),
            is_finished: Arc::default(),
        }
    }

    /// Does nothing once the job has finished, since a thread that was blocked may outlast it.
    pub(crate) fn tell(&self, event: Event<'_>) {
        if let Some(callback) = self.callback.as_ref().filter(|_| !self.is_finished()) {
            callback(event);
        }
    }

    pub(crate) fn is_finished(&self) -> bool {
        self.is_finished.load(Ordering::Acquire)
    }

    pub(crate) fn finish(&self) {
        self.is_finished.store(true, Ordering::Release);
        if let Some(callback) = &self.callback {
            callback(Event::Finished);
        }
    }
}
