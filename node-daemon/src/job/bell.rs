//! Waking the worker that waits for I/O.

use std::io::{self, Read, Write};
use std::os::fd::{AsFd, BorrowedFd};
use std::os::unix::net::UnixStream;
use std::sync::atomic::{AtomicU8, Ordering};
use std::time::Duration;

use rustix::event::{PollFd, PollFlags, Timespec};

const QUIET: u8 = 0;
const RUNG: u8 = 1;
const ASLEEP: u8 = 2;

/// Ringing costs a system call only if the listener is asleep. There is one listener at a time.
#[derive(Debug)]
pub(super) struct Bell {
    state: AtomicU8,
    ringer: UnixStream,
    listener: UnixStream,
}

impl Bell {
    pub(super) fn new() -> io::Result<Bell> {
        let (ringer, listener) = UnixStream::pair()?;
        ringer.set_nonblocking(true)?;
        listener.set_nonblocking(true)?;
        Ok(Bell {
            state: AtomicU8::new(QUIET),
            ringer,
            listener,
        })
    }

    pub(super) fn ring(&self) {
        if self.state.swap(RUNG, Ordering::SeqCst) == ASLEEP {
            // If there is no room for the byte, the listener has others to wake it.
            let _ = (&self.ringer).write(&[0]);
        }
    }

    /// Whether it has rung since this was last asked.
    pub(super) fn has_rung(&self) -> bool {
        self.state.load(Ordering::SeqCst) == RUNG
            && self.state.swap(QUIET, Ordering::SeqCst) == RUNG
    }

    /// Sleeps until it rings, something comes to a socket, or the time has passed. It may wake early.
    pub(super) fn sleep<'a>(
        &'a self,
        sockets: impl IntoIterator<Item = BorrowedFd<'a>>,
        time: Option<Duration>,
    ) {
        let change = |from, to| {
            self.state
                .compare_exchange(from, to, Ordering::SeqCst, Ordering::SeqCst)
        };
        if change(QUIET, ASLEEP).is_err() {
            return;
        }
        let all = [self.listener.as_fd()].into_iter().chain(sockets);
        let mut waited = Vec::from_iter(all.map(|fd| PollFd::from_borrowed_fd(fd, PollFlags::IN)));
        let time = time.and_then(|time| Timespec::try_from(time).ok());
        // A signal only wakes it early.
        let _ = rustix::event::poll(&mut waited, time.as_ref());
        let _ = change(ASLEEP, QUIET);
        if !waited[0].revents().is_empty() {
            let _ = (&self.listener).read(&mut [0; 16]);
        }
    }
}
