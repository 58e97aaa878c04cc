//! The threads that serve a program's console and its iserver requests.
//!
//! Reading, writing and any request may block for ever, so each has a thread, started when it is
//! first needed. The job is given credit only for what has been written, so a slow reader of the
//! output slows the job.

use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::{Arc, mpsc};

use occrun_proto::job::Stream;
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};

use crate::console::{Console, Reading, Sink};
use crate::event::{Event, Listener};
use crate::iserver::{Commands, Denial, Grants, MOST_DATA, Server};
use crate::outcome::{Fault, Outcome};

/// What a thread has done.
pub(super) enum Done {
    /// This many bytes of the stream are written.
    Written(Stream, usize),
    /// The caller has been told of a stopped process.
    Told,
    /// Bytes from the keyboard. None at all means that it has ended.
    Typed(Vec<u8>),
    /// This many bytes of iserver requests have these replies.
    Served(usize, Vec<u8>),
    /// The output has failed or the program has exited, so the job must end.
    End(Outcome),
}

/// What the output thread does, in order.
enum Writing {
    Output(Stream, Vec<u8>),
    Stopped(Fault),
}

#[derive(Clone, Copy)]
enum Service {
    Output,
    Keyboard,
    Iserver,
}

pub(super) struct Services {
    console: Arc<dyn Console>,
    /// The iserver's thread takes these.
    grants: Option<Grants>,
    commands: Commands,
    listener: Listener,
    output: Option<mpsc::Sender<Writing>>,
    keyboard: Option<mpsc::Sender<()>>,
    iserver: Option<mpsc::Sender<Vec<u8>>>,
    results: UnboundedSender<(Service, Done)>,
    done: UnboundedReceiver<(Service, Done)>,
    /// By [`Service`], how many tasks have not been done yet.
    pending: [usize; 3],
}

impl Drop for Services {
    fn drop(&mut self) {
        self.commands.end();
    }
}

impl Services {
    pub(super) fn new(console: Arc<dyn Console>, grants: Grants, listener: Listener) -> Self {
        let (results, done) = unbounded_channel();
        Self {
            console,
            commands: grants.commands.clone(),
            grants: Some(grants),
            listener,
            output: None,
            keyboard: None,
            iserver: None,
            results,
            done,
            pending: [0; 3],
        }
    }

    /// The result of the next task to be done.
    pub(super) async fn next(&mut self) -> Done {
        let (service, done) = self.done.recv().await.expect("this holds a sender");
        self.pending[service as usize] -= 1;
        done
    }

    pub(super) fn is_writing(&self) -> bool {
        self.pending[Service::Output as usize] > 0
    }

    pub(super) fn is_serving(&self) -> bool {
        self.pending[Service::Iserver as usize] > 0
    }

    /// Stops counting the tasks that are not done. Call [`next`](Self::next) no more.
    pub(super) fn abandon(&mut self) {
        self.pending = [0; 3];
    }

    /// Writes to the screen or the error channel.
    pub(super) fn write(&mut self, stream: Stream, bytes: Vec<u8>) {
        self.queue(Writing::Output(stream, bytes));
    }

    /// Tells the caller of a stopped process, after the output so far.
    pub(super) fn tell_stopped(&mut self, fault: Fault) {
        self.queue(Writing::Stopped(fault));
    }

    /// Asks for one [`Done::Typed`]. A program that never reads leaves the input alone.
    pub(super) fn read_keyboard(&mut self) {
        if self.keyboard.is_none() {
            let console = self.console.clone();
            let read =
                move |()| Done::Typed(console.read(Reading::KeyboardChannel).unwrap_or_default());
            self.keyboard = Some(self.spawn(Service::Keyboard, read));
        }
        submit(
            &self.keyboard,
            (),
            &mut self.pending[Service::Keyboard as usize],
        );
    }

    /// Gives the iserver more bytes of requests.
    pub(super) fn serve(&mut self, requests: Vec<u8>) {
        if let Some(grants) = self.grants.take() {
            let mut server = Server::new(grants, self.console.clone());
            let listener = self.listener.clone();
            let answer = move |requests: Vec<u8>| answer(&mut server, &requests, &listener);
            self.iserver = Some(self.spawn(Service::Iserver, answer));
        }
        submit(
            &self.iserver,
            requests,
            &mut self.pending[Service::Iserver as usize],
        );
    }

    fn queue(&mut self, writing: Writing) {
        if self.output.is_none() {
            let (console, listener) = (self.console.clone(), self.listener.clone());
            let write = move |writing| write(writing, &*console, &listener);
            self.output = Some(self.spawn(Service::Output, write));
        }
        submit(
            &self.output,
            writing,
            &mut self.pending[Service::Output as usize],
        );
    }

    /// Starts a thread that does each task that it is sent, until the job ends.
    fn spawn<T: Send + 'static>(
        &self,
        service: Service,
        mut work: impl FnMut(T) -> Done + Send + 'static,
    ) -> mpsc::Sender<T> {
        let ((tasks, queue), results) = (mpsc::channel(), self.results.clone());
        std::thread::spawn(move || {
            for task in queue.iter().take_while(|_| !results.is_closed()) {
                // The caller's code runs here, and the job must not wait for it after a panic.
                let done = catch_unwind(AssertUnwindSafe(|| work(task))).unwrap_or_else(|_| {
                    let error = io::Error::other("a stream or listener of the job panicked");
                    Done::End(Outcome::OutputFailed(error))
                });
                let _ = results.send((service, done));
            }
        });
        tasks
    }
}

fn submit<T>(thread: &Option<mpsc::Sender<T>>, task: T, pending: &mut usize) {
    let is_sent = thread
        .as_ref()
        .is_some_and(|tasks| tasks.send(task).is_ok());
    *pending += usize::from(is_sent);
}

fn write(writing: Writing, console: &dyn Console, listener: &Listener) -> Done {
    match writing {
        Writing::Output(stream, bytes) => {
            let sink = match stream {
                Stream::Screen => Sink::Stdout,
                _ => Sink::Stderr,
            };
            match console.write(sink, &bytes) {
                Ok(()) => Done::Written(stream, bytes.len()),
                Err(error) => Done::End(Outcome::OutputFailed(error)),
            }
        }
        Writing::Stopped(fault) => {
            listener.tell(Event::ProcessStopped(&fault));
            Done::Told
        }
    }
}

fn answer(server: &mut Server, requests: &[u8], listener: &Listener) -> Done {
    let replies = server.serve(requests);
    for denial in server.denials.drain(..) {
        listener.tell(match &denial {
            Denial::File(path) => Event::FileDenied(path),
            Denial::Command(command) => Event::CommandDenied(command),
            Denial::TooLong(what, length) => Event::TooLong {
                what,
                length: *length,
                limit: MOST_DATA,
            },
        });
    }
    let end = server.take_output_error().map(Outcome::OutputFailed);
    match end.or(server.exit_status.map(Outcome::Exited)) {
        Some(outcome) => Done::End(outcome),
        None => Done::Served(requests.len(), replies),
    }
}
