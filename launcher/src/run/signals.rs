//! What can interrupt a run from outside: signals and the time limit.

use std::pin::Pin;
use std::time::Duration;

use tokio::signal::unix::{Signal, SignalKind, signal};
use tokio::time::{Sleep, sleep};

use crate::exit::{Error, Exit};

/// Something that happened outside the job.
pub(super) enum Interruption {
    /// SIGQUIT: show what the job is doing, and go on.
    Inspect,
    /// End the job with this error.
    Cancel(Error),
}

pub(super) struct Interruptions {
    interrupt: Signal,
    terminate: Signal,
    quit: Signal,
    deadline: Option<(Duration, Pin<Box<Sleep>>)>,
}

impl Interruptions {
    /// From now on, none of these signals ends the process by itself.
    pub(super) fn new(timeout: Option<Duration>) -> Result<Self, Error> {
        Ok(Self {
            interrupt: listen(SignalKind::interrupt())?,
            terminate: listen(SignalKind::terminate())?,
            quit: listen(SignalKind::quit())?,
            deadline: timeout.map(|limit| (limit, Box::pin(sleep(limit)))),
        })
    }

    pub(super) async fn next(&mut self) -> Interruption {
        let expiry = async {
            let Some((limit, timer)) = &mut self.deadline else {
                return std::future::pending().await;
            };
            timer.await;
            *limit
        };
        let error = tokio::select! {
            _ = self.quit.recv() => return Interruption::Inspect,
            _ = self.interrupt.recv() => Error::rendered(Exit::Interrupted, "occrun: interrupted\n"),
            _ = self.terminate.recv() => Error::rendered(Exit::Terminated, "occrun: terminated\n"),
            limit = expiry => Error::new(Exit::Timeout, format!("timed out after {limit:?}")),
        };
        self.deadline = None;
        Interruption::Cancel(error)
    }

    /// Waits for something that comes before or after the job, unless the run is cancelled first.
    pub(super) async fn unless_cancelled<T>(
        &mut self,
        work: impl Future<Output = Result<T, Error>>,
    ) -> Result<T, Error> {
        let cancelled = async {
            loop {
                match self.next().await {
                    Interruption::Cancel(error) => return error,
                    Interruption::Inspect => super::console::say_aside(super::NOT_RUNNING.into()),
                }
            }
        };
        tokio::select! {
            biased;
            error = cancelled => Err(error),
            result = work => result,
        }
    }
}

pub(crate) fn listen(kind: SignalKind) -> Result<Signal, Error> {
    signal(kind).map_err(|error| Error::node(format!("cannot handle signals: {error}")))
}

/// Returns after `time`, or never.
pub(crate) async fn after(time: Option<Duration>) {
    match time {
        Some(time) => sleep(time).await,
        None => std::future::pending().await,
    }
}
