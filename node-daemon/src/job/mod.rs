//! One job on one node.

use std::sync::mpsc;

use occrun_proto::job::{Aborted, FromJob, Stopped, ToJob, to_job::Message};

/// A job on this node, with no transport to its launcher: it takes and gives messages.
///
/// It runs on threads of its own. Dropping it stops it, without waiting.
#[derive(Debug)]
pub struct Job {
    messages: mpsc::Sender<ToJob>,
}

impl Job {
    /// Makes a job that waits for its `Load` message.
    ///
    /// `report` is given each message for the launcher, in order, on any thread. It must not
    /// block or call the job; credit bounds what it is given. `Stopped` is the last message.
    pub fn new(report: impl Fn(FromJob) + Send + Sync + 'static) -> Job {
        let (messages, inbox) = mpsc::channel::<ToJob>();
        std::thread::spawn(move || {
            for message in inbox {
                match message.message {
                    Some(Message::Stop(_)) => break,
                    _ => report(
                        Aborted {
                            reason: "this build has no VM".into(),
                        }
                        .into(),
                    ),
                }
            }
            report(Stopped::default().into());
        });
        Job { messages }
    }

    /// Gives the job a message from the launcher. It never blocks.
    pub fn send(&self, message: ToJob) {
        // A job that has stopped has no use for messages.
        let _ = self.messages.send(message);
    }
}
