//! What reaches a job from outside: the caller's requests, and its time limit.

use std::pin::Pin;
use std::sync::mpsc::Sender;
use std::time::Duration;

use tokio::sync::mpsc::UnboundedReceiver;
use tokio::time::{Sleep, sleep};

use crate::outcome::{Outcome, Snapshot};

pub(super) enum Request {
    /// Send a snapshot here, and go on. Dropping the sender says that there is none.
    Inspect(Sender<Snapshot>),
    Cancel,
    /// As `Cancel`, but a second one stops the wait for nodes or output.
    Interrupt,
    /// This time limit has passed.
    TimeOut(Duration),
}

pub(super) struct Requests {
    inbox: UnboundedReceiver<Request>,
    deadline: Option<(Duration, Pin<Box<Sleep>>)>,
}

impl Requests {
    pub(super) fn new(inbox: UnboundedReceiver<Request>, timeout: Option<Duration>) -> Self {
        let deadline = timeout.map(|limit| (limit, Box::pin(sleep(limit))));
        Self { inbox, deadline }
    }

    pub(super) async fn next(&mut self) -> Request {
        let expiry = async {
            let Some((limit, timer)) = &mut self.deadline else {
                return std::future::pending().await;
            };
            timer.await;
            *limit
        };
        let request = tokio::select! {
            Some(request) = self.inbox.recv() => request,
            limit = expiry => Request::TimeOut(limit),
        };
        if !matches!(request, Request::Inspect(_)) {
            self.deadline = None;
        }
        request
    }

    /// Waits until a job that has no program running yet is ended from outside.
    pub(super) async fn early_end(&mut self) -> Outcome {
        loop {
            match self.next().await {
                Request::Inspect(_) => {}
                Request::Cancel | Request::Interrupt => return Outcome::Cancelled,
                Request::TimeOut(limit) => {
                    return Outcome::TimedOut {
                        limit,
                        snapshot: None,
                    };
                }
            }
        }
    }
}
