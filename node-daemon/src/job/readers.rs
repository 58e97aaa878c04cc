//! Threads that help to decrypt when much comes from several peers at once.
//!
//! Each worker encrypts what it sends, but only one waits on the socket. Without these, a node
//! with many cores would receive no faster than one core decrypts.

use std::sync::{Condvar, Mutex, PoisonError};

use super::embedder::lock;

/// More than these would only wait for the one thread that empties the socket.
const MOST: usize = 7;

#[derive(Debug, Default)]
pub(super) struct Readers {
    state: Mutex<State>,
    called: Condvar,
}

#[derive(Debug, Default)]
struct State {
    is_called: bool,
    has_ended: bool,
}

impl Readers {
    /// How many a node should have.
    pub(super) fn count(threads: usize, nodes: u32) -> usize {
        let at_once = threads.min(nodes.saturating_sub(1) as usize);
        at_once.saturating_sub(1).min(MOST)
    }

    /// Has one more of them read.
    pub(super) fn call(&self) {
        lock(&self.state).is_called = true;
        self.called.notify_one();
    }

    /// Calls `read` each time that this thread is called, until [`Readers::end`].
    pub(super) fn serve(&self, mut read: impl FnMut()) {
        loop {
            let is_idle = |state: &mut State| !state.is_called && !state.has_ended;
            let state = self.called.wait_while(lock(&self.state), is_idle);
            let mut state = state.unwrap_or_else(PoisonError::into_inner);
            if state.has_ended {
                return;
            }
            state.is_called = false;
            drop(state);
            read();
        }
    }

    pub(super) fn end(&self) {
        lock(&self.state).has_ended = true;
        self.called.notify_all();
    }
}
