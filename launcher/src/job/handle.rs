//! The caller's side of a running job.

use std::io;
use std::thread::JoinHandle;

use tokio::sync::mpsc::{UnboundedSender, unbounded_channel};
use tracing::Span;

use super::launch::Setup;
use super::requests::Request;
use crate::error::Error;
use crate::outcome::{Outcome, Snapshot};

/// The job's thread builds reports and frees programs, as a main thread would.
const STACK_BYTES: usize = 8 << 20;

/// A job that has been started. Dropping it cancels it, and waits until it has ended.
#[derive(Debug)]
#[must_use = "dropping a job cancels it"]
pub struct Job {
    handle: JobHandle,
    /// Only [`Job::wait`] and `drop` take it.
    thread: Option<JoinHandle<Result<Outcome, Error>>>,
}

/// Cancels or inspects a [`Job`] from any thread. Dropping it does nothing.
#[derive(Clone, Debug)]
pub struct JobHandle(UnboundedSender<Request>);

impl Job {
    pub(super) fn spawn(setup: Setup, span: Span) -> io::Result<Self> {
        let (requests, inbox) = unbounded_channel();
        let thread = std::thread::Builder::new().name("launcher".into());
        let run = move || span.in_scope(|| setup.run(inbox));
        Ok(Self {
            thread: Some(thread.stack_size(STACK_BYTES).spawn(run)?),
            handle: JobHandle(requests),
        })
    }

    /// Waits until the job has ended, its output is written and its nodes have stopped.
    ///
    /// # Errors
    ///
    /// [`Error::Unreachable`], [`Error::System`], or an error of
    /// [`Source::compile`](crate::Source::compile). In each case the program never began.
    pub fn wait(mut self) -> Result<Outcome, Error> {
        let thread = self.thread.take().expect("a job is waited for once");
        (thread.join()).unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    }

    /// Whether the job has ended, so that [`wait`](Self::wait) would return at once.
    pub fn is_finished(&self) -> bool {
        self.thread.as_ref().is_none_or(JoinHandle::is_finished)
    }

    /// See [`JobHandle::cancel`].
    pub fn cancel(&self) {
        self.handle.cancel();
    }

    /// See [`JobHandle::inspect`].
    pub fn inspect(&self) -> Option<Snapshot> {
        self.handle.inspect()
    }

    /// A handle for other threads.
    pub fn handle(&self) -> JobHandle {
        self.handle.clone()
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        if let Some(thread) = self.thread.take() {
            self.cancel();
            // A listener that owns the job drops it on the job's own thread.
            if thread.thread().id() != std::thread::current().id() {
                let _ = thread.join();
            }
        }
    }
}

impl JobHandle {
    /// Tells every node to stop, and returns at once. The job ends with [`Outcome::Cancelled`],
    /// unless it has ended already. A node that does not answer, or a writer that is blocked, is
    /// given up after two seconds.
    pub fn cancel(&self) {
        let _ = self.0.send(Request::Cancel);
    }

    /// Cancels the job or, if it is being cancelled already, gives up what it is waiting for.
    pub(crate) fn interrupt(&self) {
        let _ = self.0.send(Request::Interrupt);
    }

    /// Asks the nodes what each process is doing, and waits for their answers. The job goes on.
    ///
    /// Gives `None` before [`Event::Started`](crate::Event::Started), and once the job is ending.
    pub fn inspect(&self) -> Option<Snapshot> {
        let (reply, answer) = std::sync::mpsc::channel();
        self.0.send(Request::Inspect(reply)).ok()?;
        answer.recv().ok()
    }
}
