//! A job's standard input, output and error.

use std::io::{self, Read, Write};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::thread::JoinHandle;

/// The most that one read takes.
pub(crate) const READ_BYTES: usize = 64 << 10;

/// How a program wants standard input.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Reading {
    /// With the terminal's own echo and editing.
    Lines,
    /// Each key as it is typed.
    Keys,
    /// As `Keys`, but without waiting.
    KeysIfAny,
    /// As `Keys`, for the keyboard channel, whose end is final.
    KeyboardChannel,
}

/// One of the two outputs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Sink {
    Stdout,
    Stderr,
}

/// The standard streams. One thread may write while another waits to read.
pub(crate) trait Console: Send + Sync {
    /// Some input, no bytes at its end, or `None` if there is none yet. An input that cannot be
    /// read has ended.
    fn read(&self, reading: Reading) -> Option<Vec<u8>>;

    /// Writes and flushes all the bytes.
    fn write(&self, sink: Sink, bytes: &[u8]) -> io::Result<()>;

    /// Whether the standard stream of this number is a terminal.
    fn is_terminal(&self, _stream: i32) -> bool {
        false
    }

    /// The job has ended. This must not wait for a read or a write that is blocked.
    fn close(&self) {}
}

type Reader = Box<dyn Read + Send>;
type Writer = Box<dyn Write + Send>;

/// A console made of the caller's own reader and writers.
pub(crate) struct CallerStreams {
    input: Mutex<Option<Input>>,
    /// By [`Sink`]. A writer is dropped when the job ends, so that a pipe's reader sees the end.
    outputs: [Mutex<Option<Writer>>; 2],
    is_closed: AtomicBool,
}

enum Input {
    Idle(Reader),
    /// A `Read` cannot be polled, so a poll leaves a thread reading ahead.
    ReadingAhead(JoinHandle<(Reader, Vec<u8>)>),
}

impl Default for CallerStreams {
    fn default() -> Self {
        let outputs: [Writer; 2] = [Box::new(io::stdout()), Box::new(io::stderr())];
        Self {
            input: Mutex::new(None),
            outputs: outputs.map(|writer| Mutex::new(Some(writer))),
            is_closed: AtomicBool::new(false),
        }
    }
}

impl CallerStreams {
    pub(crate) fn set_input(&mut self, reader: Reader) {
        self.input = Mutex::new(Some(Input::Idle(reader)));
    }

    pub(crate) fn set_output(&mut self, sink: Sink, writer: Writer) {
        self.outputs[sink as usize] = Mutex::new(Some(writer));
    }
}

impl Console for CallerStreams {
    fn read(&self, reading: Reading) -> Option<Vec<u8>> {
        let mut input = lock(&self.input);
        let is_poll = reading == Reading::KeysIfAny;
        let read = match input.take() {
            None => None,
            Some(Input::Idle(reader)) if is_poll => {
                let thread = std::thread::spawn(move || read_some(reader));
                *input = Some(Input::ReadingAhead(thread));
                return None;
            }
            Some(Input::ReadingAhead(thread)) if is_poll && !thread.is_finished() => {
                *input = Some(Input::ReadingAhead(thread));
                return None;
            }
            Some(Input::Idle(reader)) => Some(read_some(reader)),
            Some(Input::ReadingAhead(thread)) => thread.join().ok(),
        };
        let (reader, bytes) = read.unzip();
        *input = reader.map(Input::Idle);
        Some(bytes.unwrap_or_default())
    }

    fn write(&self, sink: Sink, bytes: &[u8]) -> io::Result<()> {
        let result = match lock(&self.outputs[sink as usize]).as_mut() {
            Some(writer) => writer.write_all(bytes).and_then(|()| writer.flush()),
            None => Err(io::ErrorKind::BrokenPipe.into()),
        };
        // The job may have ended while this write held the writer.
        if self.is_closed.load(Ordering::SeqCst) {
            self.close();
        }
        result
    }

    fn close(&self) {
        self.is_closed.store(true, Ordering::SeqCst);
        for mut output in self.outputs.iter().flat_map(Mutex::try_lock) {
            *output = None;
        }
    }
}

fn read_some(mut reader: Reader) -> (Reader, Vec<u8>) {
    let mut buffer = vec![0; READ_BYTES];
    let count = loop {
        match reader.read(&mut buffer) {
            Err(error) if error.kind() == io::ErrorKind::Interrupted => {}
            result => break result.unwrap_or(0),
        }
    };
    buffer.truncate(count);
    (reader, buffer)
}

/// Locks a mutex whose contents a panic cannot leave half changed.
pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
    mutex.lock().unwrap_or_else(PoisonError::into_inner)
}
