//! One job on one node.
//!
//! The job's own thread takes the launcher's messages. The VM's workers do all the rest, through
//! `embedder`: they drive the job's protocols, and the `network` that carries their frames. While
//! they all compute, the `io_thread` receives for them, and `readers` help when much comes.

mod bell;
mod embedder;
mod flush_policy;
mod io_thread;
mod load;
mod network;
mod readers;
mod running;
mod spin;
mod view;
mod vm;

use std::sync::{Arc, mpsc};

use occrun_proto::job::{Aborted, FromJob, Stop, Stopped, ToJob, to_job::Message};

use running::Running;

/// Where a job's messages for the launcher go.
type Report = dyn Fn(FromJob) + Send + Sync;

/// What the job's own thread acts on.
enum Command {
    Launcher(ToJob),
    /// The node may have become idle.
    Stirred,
}

/// A job on this node, with no transport to its launcher: it takes and gives messages.
///
/// It runs on threads of its own. Dropping it stops it, without waiting.
#[derive(Debug)]
pub struct Job {
    commands: mpsc::Sender<Command>,
}

impl Job {
    /// Makes a job that waits for its `Load` message.
    ///
    /// `report` is given each message for the launcher, in order, on any thread. It must not
    /// block or call the job; credit bounds what it is given. `Stopped` is the last message.
    ///
    /// # Safety
    /// The job runs the image of its `Load` message in this process, and nothing checks the
    /// addresses that bytecode computes. So either this process's compiler made the image, or the
    /// process exists only to run it.
    pub unsafe fn spawn(report: impl Fn(FromJob) + Send + Sync + 'static) -> Job {
        let report: Arc<Report> = Arc::new(report);
        let (commands, inbox) = mpsc::channel();
        let (own_report, own_commands) = (report.clone(), commands.clone());
        let thread = std::thread::Builder::new()
            .name("job".into())
            .stack_size(STACK);
        if let Err(error) = thread.spawn(move || serve(&inbox, &own_commands, &own_report)) {
            report(
                Aborted {
                    reason: format!("cannot start a thread: {error}"),
                }
                .into(),
            );
            report(Stopped {}.into());
        }
        Job { commands }
    }

    /// Gives the job a message from the launcher. It never blocks.
    pub fn send(&self, message: ToJob) {
        // A job that has stopped has no use for messages.
        let _ = self.commands.send(Command::Launcher(message));
    }
}

impl Drop for Job {
    fn drop(&mut self) {
        self.send(Stop {}.into());
    }
}

/// The job's thread compiles the image, which wants as much stack as a main thread has.
const STACK: usize = 8 << 20;

fn serve(inbox: &mpsc::Receiver<Command>, commands: &mpsc::Sender<Command>, report: &Arc<Report>) {
    let abort = |reason: String| report(Aborted { reason }.into());
    let mut messages = inbox.iter().filter_map(|command| match command {
        Command::Launcher(message) => Some(message.message),
        Command::Stirred => None,
    });
    match messages.next().flatten() {
        Some(Message::Stop(_)) => return report(Stopped {}.into()),
        Some(Message::Load(load)) => {
            let run = || Running::load(load, commands, report).map(|job| job.serve(inbox));
            match contain(run) {
                Ok(()) => return,
                Err(reason) => abort(reason),
            }
        }
        _ => abort("the job was not given an image first".into()),
    }
    messages.find(|message| matches!(message, Some(Message::Stop(_))));
    report(Stopped {}.into());
}

/// Turns a panic into an error, so that the launcher is not left waiting.
fn contain<T>(action: impl FnOnce() -> Result<T, String>) -> Result<T, String> {
    std::panic::catch_unwind(std::panic::AssertUnwindSafe(action))
        .unwrap_or_else(|_| Err("occrun has an internal error".into()))
}
