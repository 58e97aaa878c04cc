//! One line on the terminal that says how a long run is going.
//!
//! It is drawn only on a line of its own, and whatever writes to the terminal first erases it.

use std::io::{IsTerminal, stderr, stdin, stdout};
use std::os::fd::{AsFd, BorrowedFd};
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use rustix::fs::{FileType, fstat};
use rustix::termios::{tcgetpgrp, tcgetwinsize};

use super::record::Record;
use super::{Shared, words};

/// How long the program must have run, and how long the terminal must have been quiet.
const LONG_RUN: Duration = Duration::from_secs(2);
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

pub(crate) struct Screen {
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
        let line = match crate::logging::colour() {
            true => format!("{ERASE}\x1b[2m{text}\x1b[0m"),
            false => format!("{ERASE}{text}"),
        };
        self.is_shown |= rustix::io::write(stderr(), line.as_bytes()).is_ok();
    }
}

fn screen() -> MutexGuard<'static, Screen> {
    SCREEN.lock().unwrap_or_else(PoisonError::into_inner)
}

/// Erases the status line, and keeps it away for as long as the result is held. Hold that while
/// writing these bytes to this file.
pub(crate) fn make_way(file: BorrowedFd<'_>, bytes: &[u8]) -> Option<MutexGuard<'static, Screen>> {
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

/// Whatever reads a pipe may write to the same terminal, unseen. So may a log.
pub(super) fn is_wanted() -> bool {
    let kind = |stat: rustix::fs::Stat| FileType::from_raw_mode(stat.st_mode);
    stderr().is_terminal()
        && !matches!(
            fstat(stdout().as_fd()).map(kind),
            Ok(FileType::Fifo | FileType::Socket)
        )
        && std::env::var_os("TERM").is_none_or(|name| name != "dumb")
        && !tracing::enabled!(tracing::Level::INFO)
}

pub(super) fn start(record: Shared) {
    IS_ACTIVE.store(true, Ordering::Relaxed);
    std::thread::spawn(move || {
        let mut before = (0, 0);
        while IS_ACTIVE.load(Ordering::Relaxed) {
            std::thread::sleep(PERIOD);
            let text = status(&record.lock(), &mut before);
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
    // A writer that a stopped terminal holds up has erased the line, and must not hold up the exit.
    for _ in 0..200 {
        if let Ok(mut screen) = SCREEN.try_lock() {
            return screen.erase();
        }
        std::thread::sleep(Duration::from_millis(1));
    }
}

/// `before` is a recent time, and how many messages there had been by then.
fn status(record: &Record, before: &mut (u64, u64)) -> Option<String> {
    let now = record.now();
    let elapsed = Duration::from_nanos(now - record.milestones.started?);
    let rate = words::share(record.messages - before.1, now - before.0) * 1e9;
    if elapsed < LONG_RUN / 2 || now - before.0 > 8 * LONG_RUN.as_nanos() as u64 {
        *before = (now, record.messages);
    }
    let is_typing = record.awaits_keyboard && stdin().is_terminal();
    if elapsed < LONG_RUN || is_typing || record.milestones.stopping.is_some() {
        return None;
    }
    let (seconds, nodes) = (elapsed.as_secs(), &record.subject.nodes);
    let threads = nodes.iter().map(|node| u64::from(node.threads)).sum();
    let busy: f64 = record.nodes.iter().map(|node| node.busy_cores).sum();
    let mut text = format!(
        "occrun: running {}:{:02} on {}, {:.1} of {} busy",
        seconds / 60,
        seconds % 60,
        words::counted(nodes.len() as u64, "node"),
        busy.min(threads as f64),
        words::counted(threads, "thread"),
    );
    if record.messages > 0 {
        text += &format!(", {}/s", words::counted(rate as u64, "message"));
    }
    Some(text)
}
