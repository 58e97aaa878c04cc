//! The program's keyboard, screen and error channels.
//!
//! Reading and writing may block for ever, so each has a thread, started when it is first needed.
//! The job is given credit only for what has been written, so a slow reader slows the job.

use std::io::{self, IsTerminal};
use std::os::fd::BorrowedFd;
use std::sync::mpsc;

use occrun_proto::job::Stream;
use rustix::event::{PollFd, PollFlags, poll};
use rustix::io::Errno;
use rustix::stdio::{stderr, stdin, stdout};
use tokio::sync::mpsc::UnboundedSender;

use super::Event;
use super::terminal::Terminal;

pub(super) const READ_BYTES: usize = 64 << 10;

/// Something to write, in its turn.
enum Writing {
    Output(Stream, Vec<u8>),
    Remark(String),
}

pub(super) struct Console {
    events: UnboundedSender<Event>,
    writer: Option<mpsc::Sender<Writing>>,
    reader: Option<mpsc::Sender<()>>,
    terminal: Option<Terminal>,
    /// How many writings have no [`Event::Written`] yet.
    pub(super) unwritten: usize,
}

impl Console {
    pub(super) fn new(events: UnboundedSender<Event>) -> Self {
        Self {
            events,
            writer: None,
            reader: None,
            terminal: None,
            unwritten: 0,
        }
    }

    /// Writes the program's output.
    pub(super) fn write(&mut self, stream: Stream, bytes: Vec<u8>) {
        self.queue(Writing::Output(stream, bytes));
    }

    /// Writes occrun's own words to standard error, after the output so far.
    pub(super) fn remark(&mut self, text: String) {
        self.queue(Writing::Remark(text));
    }

    /// Asks for one [`Event::Typed`]. A program that never reads leaves the terminal alone.
    pub(super) fn read(&mut self) {
        let reader = self.reader.get_or_insert_with(|| {
            self.terminal = io::stdin().is_terminal().then(Terminal::unbuffer).flatten();
            let end_key = self.terminal.as_ref().map(Terminal::end_key);
            let ((requests, asked), events) = (mpsc::channel(), self.events.clone());
            std::thread::spawn(move || read_on_request(&asked, end_key, &events));
            requests
        });
        let _ = reader.send(());
    }

    fn queue(&mut self, writing: Writing) {
        let writer = self.writer.get_or_insert_with(|| {
            let ((writer, queue), events) = (mpsc::channel(), self.events.clone());
            std::thread::spawn(move || write_in_order(queue, &events));
            writer
        });
        self.unwritten += 1;
        let _ = writer.send(writing);
    }
}

/// Writes to standard error out of turn, since the program's output may be held up.
pub(super) fn say_aside(text: String) {
    std::thread::spawn(move || crate::exit::say(&text));
}

fn write_in_order(queue: mpsc::Receiver<Writing>, events: &UnboundedSender<Event>) {
    for writing in queue {
        let result = match writing {
            Writing::Output(stream, bytes) => {
                let file = if stream == Stream::Screen {
                    stdout()
                } else {
                    stderr()
                };
                write_all(file, &bytes).map(|()| Some((stream, bytes.len())))
            }
            Writing::Remark(text) => write_all(stderr(), text.as_bytes()).map(|()| None),
        };
        let _ = events.send(Event::Written(result));
    }
}

fn read_on_request(
    asked: &mpsc::Receiver<()>,
    end_key: Option<u8>,
    events: &UnboundedSender<Event>,
) {
    let (mut buffer, mut ended) = (vec![0; READ_BYTES], false);
    for () in asked {
        let mut count = 0;
        if !ended {
            let read = patiently(stdin(), PollFlags::IN, || {
                rustix::io::read(stdin(), &mut buffer[..])
            });
            // An input that cannot be read, such as a closed one, has ended.
            count = read.unwrap_or(0);
            let end = buffer[..count]
                .iter()
                .position(|&byte| Some(byte) == end_key);
            (ended, count) = (end.is_some(), end.unwrap_or(count));
        }
        let _ = events.send(Event::Typed(buffer[..count].to_vec()));
    }
}

pub(super) fn write_all(file: BorrowedFd<'_>, mut bytes: &[u8]) -> io::Result<()> {
    let _way = crate::observe::make_way(file, bytes);
    while !bytes.is_empty() {
        bytes = &bytes[patiently(file, PollFlags::OUT, || rustix::io::write(file, bytes))?..];
    }
    Ok(())
}

/// Makes a system call block, even if another process has set the file not to.
pub(super) fn patiently(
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
