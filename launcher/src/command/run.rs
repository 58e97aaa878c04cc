//! `occrun run`: a job on the standard streams, which signals cancel or inspect.

use std::ffi::OsStr;
use std::os::unix::ffi::OsStrExt;
use std::sync::{Arc, Mutex, OnceLock};
use std::thread::JoinHandle;

use occrun_compiler::MessageFormat;
use rustix::process::{self, Pid, kill_process};
use tokio::signal::unix::{Signal, SignalKind};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use super::exit::{Exit, Failure, say};
use super::observing::Observer;
use super::progress::Progress;
use super::signals::listen;
use super::stdio::StandardStreams;
use super::{cli, ending, target};
use crate::console::{Console, Sink, lock};
use crate::telemetry::Exporter;
use crate::{Event, JobBuilder, JobHandle, Outcome};

const NOT_RUNNING: &str = "occrun: the program is not running yet, or has ended\n";

/// What the job's threads tell the main one.
enum Notice {
    /// The job must end for this reason.
    Cancel(Failure),
    Finished,
}

/// Shows a job's events to the user.
struct Display {
    format: MessageFormat,
    progress: Progress,
    streams: Arc<StandardStreams>,
    notices: UnboundedSender<Notice>,
    /// The report of a failure that was not the job's outcome.
    earlier_failure: OnceLock<String>,
    /// The thread that reports a failure without waiting for the output, and what it says.
    early_report: Mutex<Option<(JoinHandle<()>, String)>>,
    /// The nodes that are processes of this machine.
    local_nodes: Mutex<Vec<Pid>>,
}

pub(super) async fn run(flags: cli::Run, exporter: Option<Exporter>) -> Result<(), Failure> {
    let cluster = target::cluster(&flags.target.cluster)?;
    let source = target::source(&flags.target.source)?;
    let mut signals = Signals::listen()?;
    let observer = Observer::new(&flags.observe, flags.target.source.path(), exporter)?;
    let (notices, inbox) = unbounded_channel();
    let display = Arc::new(Display {
        format: target::message_format(&flags.target.source),
        progress: Progress::new(&cluster),
        streams: Arc::new(StandardStreams::new()),
        notices,
        earlier_failure: OnceLock::new(),
        early_report: Mutex::default(),
        local_nodes: Mutex::default(),
    });
    let listener = display.clone();
    let job = configure(JobBuilder::from_source(source), &flags)
        .console(display.streams.clone())
        .recorder(observer.recorder())
        .on_event(move |event| listener.show(event))
        .start(&cluster)?;
    observer.start();
    let cancellation = signals.relay(&job.handle(), &display, inbox).await;
    let failure = match job.wait() {
        Err(error) => Some(Failure::explain(error, display.format)),
        Ok(Outcome::Cancelled) => cancellation,
        Ok(outcome) => ending::describe(&outcome, display.format),
    };
    observer.finish(failure.map(|mut failure| {
        let earlier = display.earlier_failure.get().map_or("", String::as_str);
        failure.text.insert_str(0, earlier);
        display.leave_out_early_report(&mut failure);
        failure
    }))
}

fn configure(mut job: JobBuilder, flags: &cli::Run) -> JobBuilder {
    if let Some(limit) = flags.timeout {
        job = job.timeout(limit.0);
    }
    if flags.no_run_ahead {
        job = job.run_ahead(false);
    }
    let allowed = &flags.iserver;
    for variable in &allowed.env {
        let mut parts = variable
            .as_bytes()
            .splitn(2, |&byte| byte == b'=')
            .map(OsStr::from_bytes);
        let name = parts.next().unwrap_or_default();
        if let Some(value) = parts
            .next()
            .map(Into::into)
            .or_else(|| std::env::var_os(name))
        {
            job = job.env(name, value);
        }
    }
    let job = allowed.allow_dir.iter().fold(job, JobBuilder::allow_dir);
    job.allow_system(allowed.allow_system)
        .args(&allowed.arguments)
}

impl Display {
    fn show(&self, event: Event<'_>) {
        self.progress.show(event);
        match event {
            Event::Compiled(program) => target::warn(program, self.format),
            Event::ProcessStopped(fault) => self.warn(&fault.render(self.format)),
            Event::FileDenied(path) => self.warn(&format!(
                "warning: the program may not use {path:?}, which is outside the working folder: \
                 --allow-dir adds a folder\n"
            )),
            Event::CommandDenied(command) => self.warn(&format!(
                "warning: the program may not run {command:?}: --allow-system lets it\n"
            )),
            Event::TooLong {
                what,
                length,
                limit,
            } => self.warn(&format!(
                "warning: the program cannot read {what}, which has {length} bytes: \
                 the iserver's protocol has a limit of {limit}\n"
            )),
            Event::Spawned { process, .. } => {
                lock(&self.local_nodes).extend(Pid::from_raw(process as i32))
            }
            // On a thread of its own, since standard error may be blocked too.
            Event::FailedWhileWriting(outcome) => {
                if let Some(Failure { text, .. }) = ending::describe(outcome, self.format) {
                    let said = text.clone();
                    *lock(&self.early_report) =
                        Some((std::thread::spawn(move || say(&said)), text));
                }
            }
            Event::AlsoFailed(outcome) => {
                if let Some(failure) = ending::describe(outcome, self.format) {
                    let _ = self.earlier_failure.set(failure.text);
                }
            }
            Event::Finished => drop(self.notices.send(Notice::Finished)),
            _ => {}
        }
    }

    fn leave_out_early_report(&self, failure: &mut Failure) {
        if let Some((thread, text)) = lock(&self.early_report).take() {
            if failure.text == text {
                let _ = thread.join();
            }
            failure.text = failure.text.replacen(&text, "", 1);
        }
    }

    /// Stops this process and its nodes, which the terminal's signals do not reach, and returns
    /// when it is resumed.
    fn suspend(&self) {
        let signal_nodes = |signal| {
            // One that has ended is no longer a child, and its id may be another's.
            let is_running = |node: &&Pid| {
                let options = process::WaitIdOptions::EXITED
                    | process::WaitIdOptions::NOHANG
                    | process::WaitIdOptions::NOWAIT;
                process::waitid(process::WaitId::Pid(**node), options).is_ok()
            };
            for &node in lock(&self.local_nodes).iter().filter(is_running) {
                let _ = kill_process(node, signal);
            }
        };
        self.streams.suspending(|| {
            signal_nodes(process::Signal::STOP);
            let _ = kill_process(process::getpid(), process::Signal::STOP);
            signal_nodes(process::Signal::CONT);
        });
    }

    /// A warning is part of the job's output, so losing it ends the job too.
    fn warn(&self, text: &str) {
        if let Err(error) = self.streams.write(Sink::Stderr, text.as_bytes()) {
            let _ = self.notices.send(Notice::Cancel(Failure::output(&error)));
        }
    }
}

struct Signals {
    interrupt: Signal,
    terminate: Signal,
    quit: Signal,
    suspend: Signal,
}

impl Signals {
    /// From now on, none of these signals ends the process by itself.
    fn listen() -> Result<Self, Failure> {
        Ok(Self {
            interrupt: listen(SignalKind::interrupt())?,
            terminate: listen(SignalKind::terminate())?,
            quit: listen(SignalKind::quit())?,
            suspend: listen(SignalKind::from_raw(libc::SIGTSTP))?,
        })
    }

    /// Passes signals on until the job has finished. Gives the first reason for cancelling it.
    async fn relay(
        &mut self,
        job: &JobHandle,
        display: &Display,
        mut notices: UnboundedReceiver<Notice>,
    ) -> Option<Failure> {
        let mut first = None;
        loop {
            let reason = tokio::select! {
                _ = self.interrupt.recv() => {
                    job.interrupt();
                    Failure::rendered(Exit::Interrupted, "occrun: interrupted\n")
                }
                _ = self.terminate.recv() => {
                    job.interrupt();
                    Failure::rendered(Exit::Terminated, "occrun: terminated\n")
                }
                _ = self.quit.recv() => {
                    show_processes(job.clone());
                    continue;
                }
                _ = self.suspend.recv() => {
                    display.suspend();
                    continue;
                }
                notice = notices.recv() => {
                    let Some(Notice::Cancel(reason)) = notice else { return first };
                    job.cancel();
                    reason
                }
            };
            first.get_or_insert(reason);
        }
    }
}

/// On a thread of its own, since the nodes may be slow and standard error may be blocked.
fn show_processes(job: JobHandle) {
    std::thread::spawn(move || match job.inspect() {
        Some(snapshot) => say(&format!("{snapshot}\n")),
        None => say(NOT_RUNNING),
    });
}
