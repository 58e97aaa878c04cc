//! One line on the terminal that says how a long run is going.
//!
//! It is drawn only on a line of its own, and whatever writes to the terminal first erases it.

use std::io::{IsTerminal, stderr, stdin, stdout};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard};
use std::time::{Duration, Instant};

use occrun_report::status::Status;
use rustix::fs::{FileType, fstat};
use rustix::termios::{tcgetpgrp, tcgetwinsize};

use super::logging;
use crate::console::lock;
use crate::job::Recorder;

/// How long nothing must have been written to the terminal.
const QUIET: Duration = Duration::from_millis(400);
const PERIOD: Duration = Duration::from_millis(250);

const ERASE: &str = "\r\x1b[K";

static IS_ACTIVE: AtomicBool = AtomicBool::new(false);
static SCREEN: Mutex<Screen> = Mutex::new(Screen {
    is_shown: false,
    is_mid_line: false,
    is_taken: false,
    written: None,
});

pub(super) struct Screen {
    is_shown: bool,
    is_mid_line: bool,
    /// The program moves the cursor itself, so no line is known to be free.
    is_taken: bool,
    written: Option<Instant>,
}

impl Screen {
    fn erase(&mut self) {
        if std::mem::take(&mut self.is_shown) {
            let _ = rustix::io::write(stderr(), ERASE.as_bytes());
        }
    }

    fn is_free(&self) -> bool {
        // A job in the background must leave the terminal alone. One with no controlling terminal
        // is in nobody's way.
        let is_behind = tcgetpgrp(stderr()).is_ok_and(|it| it != rustix::process::getpgrp());
        let is_quiet = self.written.is_none_or(|time| time.elapsed() >= QUIET);
        is_quiet && !self.is_mid_line && !self.is_taken && !is_behind
    }

    fn draw(&mut self, text: &str) {
        let columns = tcgetwinsize(stderr()).map_or(0, |size| usize::from(size.ws_col));
        let room = columns.checked_sub(1).unwrap_or(79);
        let text: String = text.chars().take(room).collect();
        let line = match logging::colour() {
            true => format!("{ERASE}\x1b[2m{text}\x1b[0m"),
            false => format!("{ERASE}{text}"),
        };
        self.is_shown |= rustix::io::write(stderr(), line.as_bytes()).is_ok();
    }
}

fn screen() -> MutexGuard<'static, Screen> {
    lock(&SCREEN)
}

/// Erases the status line, and keeps it away for as long as the result is held. Hold that while
/// writing these bytes to this file.
pub(super) fn make_way(file: BorrowedFd<'_>, bytes: &[u8]) -> Option<MutexGuard<'static, Screen>> {
    if bytes.is_empty() || !IS_ACTIVE.load(Ordering::Relaxed) || !file.is_terminal() {
        return None;
    }
    let mut screen = screen();
    screen.erase();
    screen.is_mid_line = !bytes.ends_with(b"\n");
    screen.is_taken |= moves_cursor(bytes);
    screen.written = Some(Instant::now());
    Some(screen)
}

/// Whether there is an escape sequence that does more than set a colour.
fn moves_cursor(bytes: &[u8]) -> bool {
    let mut sequences = bytes.split(|&byte| byte == 0x1b).skip(1);
    sequences.any(|rest| {
        let command = rest.iter().find(|byte| byte.is_ascii_alphabetic());
        command.is_some_and(|&command| command != b'm')
    })
}

/// Not if the output is piped or logs are on: either may write to the terminal without erasing it.
pub(super) fn is_wanted() -> bool {
    let kind = |stat: rustix::fs::Stat| FileType::from_raw_mode(stat.st_mode);
    stderr().is_terminal()
        && !matches!(
            fstat(stdout().as_fd()).map(kind),
            Ok(FileType::Fifo | FileType::Socket)
        )
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
        && !logging::is_verbose()
}

pub(super) fn start(recorder: Recorder) {
    IS_ACTIVE.store(true, Ordering::Relaxed);
    std::thread::spawn(move || {
        let mut status = Status::default();
        while IS_ACTIVE.load(Ordering::Relaxed) {
            std::thread::sleep(PERIOD);
            let text = status.text(&recorder.record(), recorder.now(), stdin().is_terminal());
            let mut screen = screen();
            match text.filter(|_| IS_ACTIVE.load(Ordering::Relaxed) && screen.is_free()) {
                Some(text) => screen.draw(&text),
                None => screen.erase(),
            }
        }
    });
}

pub(super) fn end() {
    if !IS_ACTIVE.swap(false, Ordering::Relaxed) {
        return;
    }
    // A writer may hold the lock for ever, if the terminal is stopped. It has erased the line itself.
    for _ in 0..200 {
        if let Ok(mut screen) = SCREEN.try_lock() {
            return screen.erase();
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}
