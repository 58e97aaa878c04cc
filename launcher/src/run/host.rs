//! The thread that the host server runs on, since any request may block for ever.

use std::io::{self, IsTerminal};
use std::sync::{Arc, Mutex, Weak, mpsc};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::stdio::{stderr, stdin, stdout};
use tokio::runtime::Handle;
use tokio::sync::mpsc::UnboundedSender;

use super::Event;
use super::console::{READ_BYTES, patiently, write_all};
use super::terminal::Terminal;
use crate::exit::{Error, Exit};
use crate::host::{Console, Grants, Reading, Server};

/// What came of some bytes of requests.
pub(super) struct Served {
    /// How many they were.
    pub(super) taken: usize,
    /// The replies, or why the run must end.
    pub(super) replies: Result<Vec<u8>, Error>,
}

pub(super) struct Host {
    /// The thread takes these, when the first request starts it.
    unstarted: Option<(Grants, mpsc::Receiver<Vec<u8>>, UnboundedSender<Event>)>,
    requests: mpsc::Sender<Vec<u8>>,
    /// Owned here, so that the terminal is put back even while the thread waits for a key.
    terminal: Arc<Mutex<Option<Terminal>>>,
    /// How many calls of [`Host::serve`] have no [`Event::Served`] yet.
    pub(super) unserved: usize,
}

impl Host {
    pub(super) fn new(grants: Grants, events: UnboundedSender<Event>) -> Self {
        let (requests, queue) = mpsc::channel();
        Self {
            unstarted: Some((grants, queue, events)),
            requests,
            terminal: Arc::default(),
            unserved: 0,
        }
    }

    pub(super) fn serve(&mut self, bytes: Vec<u8>) {
        if let Some((grants, queue, events)) = self.unstarted.take() {
            let streams = StandardStreams {
                terminal: Arc::downgrade(&self.terminal),
                runtime: Handle::current(),
                is_typed: io::stdin().is_terminal(),
                failure: None,
            };
            let server = Server::new(grants, streams);
            std::thread::spawn(move || serve_in_order(server, queue, &events));
        }
        self.unserved += 1;
        let _ = self.requests.send(bytes);
    }
}

fn serve_in_order(
    mut server: Server<StandardStreams>,
    queue: mpsc::Receiver<Vec<u8>>,
    events: &UnboundedSender<Event>,
) {
    for bytes in queue {
        let replies = server.serve(&bytes);
        let exit = server.exit_status.map(Exit::Program);
        let end = server.console().failure.take();
        let end = end.or(exit.map(|exit| Error::rendered(exit, "")));
        let _ = events.send(Event::Served(Served {
            taken: bytes.len(),
            replies: end.map_or(Ok(replies), Err),
        }));
    }
}

struct StandardStreams {
    terminal: Weak<Mutex<Option<Terminal>>>,
    runtime: Handle,
    is_typed: bool,
    /// `so.write.string` and its kin have no result, so lost output must end the run.
    failure: Option<Error>,
}

impl StandardStreams {
    /// Sets the terminal up for this kind of reading, and gives the key that then ends the input.
    fn prepare(&self, reading: Reading) -> Option<u8> {
        let shared = self.terminal.upgrade().filter(|_| self.is_typed)?;
        let mut terminal = shared.lock().ok()?;
        if reading == Reading::Lines {
            *terminal = None;
        } else if terminal.is_none() {
            let _context = self.runtime.enter();
            *terminal = Terminal::unbuffer();
        }
        terminal.as_ref().map(Terminal::end_key)
    }
}

impl Console for StandardStreams {
    fn read(&mut self, reading: Reading) -> Option<Vec<u8>> {
        let end_key = self.prepare(reading);
        if reading == Reading::KeysIfAny {
            let input = stdin();
            let files = &mut [PollFd::new(&input, PollFlags::IN)];
            poll(files, Some(&Timespec::default()))
                .ok()
                .filter(|&ready| ready > 0)?;
        }
        let mut buffer = vec![0; READ_BYTES];
        let read = patiently(stdin(), PollFlags::IN, || {
            rustix::io::read(stdin(), &mut buffer[..])
        });
        buffer.truncate(read.unwrap_or(0));
        buffer.retain(|&byte| Some(byte) != end_key);
        Some(buffer)
    }

    fn write(&mut self, to_error: bool, bytes: &[u8]) -> io::Result<()> {
        let result = write_all(if to_error { stderr() } else { stdout() }, bytes);
        result.inspect_err(|error| self.failure = Some(Error::output(error)))
    }

    fn is_terminal(&self, stream: i32) -> bool {
        let standard = [stdin(), stdout(), stderr()];
        standard
            .get(stream as usize)
            .is_some_and(IsTerminal::is_terminal)
    }
}
