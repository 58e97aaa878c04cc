//! The race between an `ALT` that goes to sleep and the guards that wake it.

use crate::sync::{AtomicUsize, Ordering, yield_now};

/// Counts the signals that an alternation has had, and says whether it went to sleep before them.
///
/// Only the first signal after it sleeps wakes it. A signaller touches it just once, so it may be
/// freed or reused as soon as the count shows that every signal on its way has come.
#[derive(Debug)]
pub(crate) struct Signals(AtomicUsize);

const ASLEEP: usize = 1;
const ONE_SIGNAL: usize = 2;

impl Signals {
    pub(crate) fn new() -> Signals {
        Signals(AtomicUsize::new(0))
    }

    /// True if the caller must wake the alternation.
    pub(crate) fn raise(&self) -> bool {
        self.0.fetch_add(ONE_SIGNAL, Ordering::AcqRel) == ASLEEP
    }

    /// False if a signal came first, so that nobody will wake the alternation.
    pub(crate) fn sleep(&self) -> bool {
        self.0
            .compare_exchange(0, ASLEEP, Ordering::AcqRel, Ordering::Acquire)
            .is_ok()
    }

    /// Waits until `expected` signals have come, and starts afresh.
    pub(crate) fn reset(&self, expected: usize) {
        while self.0.load(Ordering::Acquire) / ONE_SIGNAL < expected {
            yield_now();
        }
        self.0.store(0, Ordering::Relaxed);
    }
}
