//! The process that one job runs in, on every kind of node but the launcher's own.
//!
//! It holds a session on its standard input and output, with the launcher, ssh or a daemon at the
//! other end. It exits when the job stops, when its input closes, or when the launcher falls silent.

use std::fs::File;
use std::io::{self, Read, Write};
use std::os::fd::AsFd;
use std::os::unix::process::{CommandExt, ExitStatusExt};
use std::process::{ExitStatus, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;

use occrun_proto::control::{FromNode, Hello, Refused, ToNode, Welcome, from_node, to_node};
use occrun_proto::job::{from_job, to_job};
use rustix::event::{PollFd, PollFlags, Timespec, poll};

use crate::control::{self, Decoder, FrameError, MAX_FRAME, MAX_GREETING};
use crate::job::Job;

/// The argument that makes the `occrun` binary call [`serve`].
pub const SUBCOMMAND: &str = "node";

/// Starts a job process from this very binary, even if its file has since been replaced.
/// Call it on a thread that outlives the job: the system kills the process when that thread ends.
pub fn spawn() -> io::Result<tokio::process::Child> {
    spawn_from(&this_binary_file()?)
}

/// Starts a job process from an `occrun` binary, on such a thread as [`spawn`] needs.
pub fn spawn_from(binary: &std::path::Path) -> io::Result<tokio::process::Child> {
    let mut command = std::process::Command::new(binary);
    command.arg0("occrun").arg(SUBCOMMAND);
    command.stdin(Stdio::piped()).stdout(Stdio::piped());
    // The terminal's signals are for its parent, which ends the job in good order.
    command.process_group(0);
    let mut command = tokio::process::Command::from(command);
    command.kill_on_drop(true).spawn()
}

/// A command that runs this very binary.
pub fn this_binary() -> io::Result<std::process::Command> {
    let mut command = std::process::Command::new(this_binary_file()?);
    command.arg0("occrun");
    Ok(command)
}

/// Where this very binary can be read.
pub fn this_binary_file() -> io::Result<std::path::PathBuf> {
    if cfg!(target_os = "linux") {
        Ok("/proc/self/exe".into())
    } else {
        std::env::current_exe()
    }
}

/// How a process ended, to follow its name in a message.
pub fn describe_exit(status: ExitStatus) -> String {
    match (status.code(), status.signal()) {
        (_, Some(libc::SIGKILL)) => "was killed (SIGKILL), perhaps for lack of memory".into(),
        (Some(code), _) => format!("exited with status {code}"),
        _ => format!("was ended by {status}"),
    }
}

/// Runs one job and exits.
pub fn serve() -> ! {
    #[cfg(target_os = "linux")]
    bind_to_parent();
    let (outbox, to_send) = mpsc::channel();
    let mut input = Input::default();
    let error = match input.next(MAX_GREETING) {
        Ok(Some(to_node::Message::Hello(hello))) => {
            let heartbeat = milliseconds(hello.heartbeat_ms);
            std::thread::spawn(move || send_all(&to_send, heartbeat));
            input.patience = milliseconds(hello.patience_ms);
            run(&hello, &mut input, &outbox)
        }
        _ => {
            eprintln!("error: `occrun {SUBCOMMAND}` is for occrun itself to start");
            std::process::exit(2);
        }
    };
    if let Some(reason) = error {
        let _ = outbox.send(Refused::because(reason).into());
        // The sending thread exits once that is written, unless nobody reads it.
        std::thread::sleep(Duration::from_secs(2));
    }
    std::process::exit(1)
}

/// Closed input is enough for a live process; the death signal also ends one that is stopped.
#[cfg(target_os = "linux")]
fn bind_to_parent() {
    let _ = rustix::process::set_parent_process_death_signal(Some(rustix::process::Signal::KILL));
    // Started as /proc/self/exe, it would be listed as `exe`.
    let _ = std::fs::write("/proc/self/comm", "occrun");
}

/// Gives the reason why the session cannot go on, or `None` if nobody is left to tell.
fn run(hello: &Hello, input: &mut Input, outbox: &mpsc::Sender<FromNode>) -> Option<String> {
    if let Some(mismatch) = control::version_mismatch(&hello.version) {
        return Some(mismatch);
    }
    let threads = match hello.threads {
        0 => control::default_threads(),
        threads => threads,
    };
    let welcome = Welcome {
        version: control::VERSION.into(),
        threads,
        daemon: None,
    };
    outbox.send(welcome.into()).ok()?;
    let reports = outbox.clone();
    // SAFETY: this process does nothing but run the launcher's image.
    let job = unsafe { Job::spawn(move |message| drop(reports.send(message.into()))) };
    loop {
        match input.next(MAX_FRAME) {
            Ok(Some(to_node::Message::Job(mut message))) => {
                if let Some(to_job::Message::Load(load)) = &mut message.message {
                    load.threads = threads;
                    (load.first_port, load.last_port) = (hello.first_port, hello.last_port);
                }
                job.send(message);
            }
            Ok(Some(to_node::Message::Hello(_))) => return Some("a second greeting came".into()),
            Ok(None) => {}
            Err(FrameError::Closed | FrameError::Io(_)) => return None,
            Err(error) => return Some(format!("the launcher's session failed: {error}")),
        }
    }
}

/// Writes each message, or a heartbeat when there is none, and exits after the last.
fn send_all(messages: &mpsc::Receiver<FromNode>, heartbeat: Option<Duration>) -> io::Result<()> {
    // Not `io::stdout`, which would split frames at newlines.
    let mut output = File::from(io::stdout().as_fd().try_clone_to_owned()?);
    loop {
        let message = match messages.recv_timeout(heartbeat.unwrap_or(Duration::MAX)) {
            Ok(message) => message,
            Err(RecvTimeoutError::Timeout) => FromNode::default(),
            Err(RecvTimeoutError::Disconnected) => return Ok(()),
        };
        if output.write_all(&control::encode(&message)).is_err() {
            std::process::exit(1);
        }
        match message.message {
            Some(from_node::Message::Refused(_)) => std::process::exit(1),
            Some(from_node::Message::Job(job)) => {
                if let Some(from_job::Message::Stopped(_)) = job.message {
                    std::process::exit(0);
                }
            }
            _ => {}
        }
    }
}

fn milliseconds(count: u32) -> Option<Duration> {
    (count > 0).then(|| Duration::from_millis(count.into()))
}

/// The messages on standard input.
#[derive(Default)]
struct Input {
    decoder: Decoder,
    patience: Option<Duration>,
}

impl Input {
    /// The next message, or `None` for a heartbeat.
    fn next(&mut self, limit: usize) -> Result<Option<to_node::Message>, FrameError> {
        // Larger than the buffer of `io::stdin`, which therefore never holds bytes back from `poll`.
        let mut bytes = [0; 16 << 10];
        loop {
            if let Some(ToNode { message }) = self.decoder.next(limit)? {
                return Ok(message);
            }
            self.wait()?;
            match io::stdin().read(&mut bytes) {
                Ok(0) => return Err(FrameError::Closed),
                Ok(count) => self.decoder.push(&bytes[..count]),
                Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
                Err(error) => return Err(error.into()),
            }
        }
    }

    fn wait(&self) -> Result<(), FrameError> {
        let Some(patience) = self.patience else {
            return Ok(());
        };
        let (stdin, timeout) = (io::stdin(), Timespec::try_from(patience).ok());
        let wait = || poll(&mut [PollFd::new(&stdin, PollFlags::IN)], timeout.as_ref());
        match rustix::io::retry_on_intr(wait).map_err(io::Error::from)? {
            0 => Err(FrameError::Silent(patience)),
            _ => Ok(()),
        }
    }
}
