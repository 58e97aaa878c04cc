//! The process's own standard streams, as a job's console.

use std::io::{self, IsTerminal};
use std::os::fd::BorrowedFd;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{LazyLock, Mutex};

use rustix::event::{PollFd, PollFlags, Timespec, poll};
use rustix::io::Errno;
use rustix::stdio::{stderr, stdin, stdout};

use super::status_line::make_way;
use super::terminal::Terminal;
use crate::console::{Console, READ_BYTES, Reading, Sink, lock};

pub(super) struct StandardStreams {
    mode: Mutex<Mode>,
    is_typed: LazyLock<bool>,
    /// Whether the key that ends the keyboard channel has been typed.
    has_ended: AtomicBool,
}

/// How the terminal is set, if standard input is one.
enum Mode {
    Original,
    Unbuffered(Terminal),
    /// The job has ended, and a thread that still reads must not change the terminal again.
    Restored,
}

impl StandardStreams {
    pub(super) fn new() -> Self {
        Self {
            mode: Mutex::new(Mode::Original),
            is_typed: LazyLock::new(|| stdin().is_terminal()),
            has_ended: AtomicBool::new(false),
        }
    }

    /// Runs `suspend` with the terminal as it was found.
    pub(super) fn suspending(&self, suspend: impl FnOnce()) {
        match &*lock(&self.mode) {
            Mode::Unbuffered(terminal) => terminal.lend(suspend),
            _ => suspend(),
        }
    }

    /// Sets the terminal up for this kind of reading, and gives the key that then ends the input.
    fn prepare(&self, reading: Reading) -> Option<u8> {
        let mut mode = lock(&self.mode);
        match (&*mode, reading) {
            (Mode::Unbuffered(_), Reading::Lines) => *mode = Mode::Original,
            (Mode::Original, _) if reading != Reading::Lines && *self.is_typed => {
                *mode = Mode::Unbuffered(Terminal::unbuffer()?);
            }
            _ => {}
        }
        match &*mode {
            Mode::Unbuffered(terminal) => Some(terminal.end_key()),
            _ => None,
        }
    }
}

impl Console for StandardStreams {
    fn read(&self, reading: Reading) -> Option<Vec<u8>> {
        if self.has_ended.load(Ordering::Relaxed) {
            return Some(Vec::new());
        }
        let (end_key, input) = (self.prepare(reading), stdin());
        if reading == Reading::KeysIfAny {
            let files = &mut [PollFd::new(&input, PollFlags::IN)];
            let ready = poll(files, Some(&Timespec::default()));
            ready.ok().filter(|&ready| ready > 0)?;
        }
        let mut buffer = vec![0; READ_BYTES];
        let read = blocking(input, PollFlags::IN, || {
            rustix::io::read(input, &mut buffer[..])
        });
        buffer.truncate(read.unwrap_or(0));
        if let Some(end) = end_key.and_then(|key| buffer.iter().position(|&byte| byte == key)) {
            if reading == Reading::KeyboardChannel {
                self.has_ended.store(true, Ordering::Relaxed);
                buffer.truncate(end);
            }
            buffer.retain(|&byte| Some(byte) != end_key);
        }
        Some(buffer)
    }

    fn write(&self, sink: Sink, mut bytes: &[u8]) -> io::Result<()> {
        let file = match sink {
            Sink::Stdout => stdout(),
            Sink::Stderr => stderr(),
        };
        let _way = make_way(file, bytes);
        while !bytes.is_empty() {
            bytes = &bytes[blocking(file, PollFlags::OUT, || rustix::io::write(file, bytes))?..];
        }
        Ok(())
    }

    fn is_terminal(&self, stream: i32) -> bool {
        let standard = [stdin(), stdout(), stderr()];
        standard
            .get(stream as usize)
            .is_some_and(IsTerminal::is_terminal)
    }

    fn close(&self) {
        *lock(&self.mode) = Mode::Restored;
    }
}

/// Makes a system call block, even if another process has set the file not to.
fn blocking(
    file: BorrowedFd<'_>,
    ready: PollFlags,
    mut call: impl FnMut() -> Result<usize, Errno>,
) -> io::Result<usize> {
    loop {
        match call() {
            Err(Errno::INTR) => {}
            Err(Errno::AGAIN) => drop(poll(&mut [PollFd::new(&file, ready)], None)),
            result => return Ok(result?),
        }
    }
}
