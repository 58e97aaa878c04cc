//! How active workers pass each other processes without a lock.

use crate::sync::{AtomicUsize, Ordering};

const EMPTY: usize = 0;
const CLOSED: usize = 1;

/// What a worker is doing. It is only a hint to the others.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Activity {
    /// It will look in its inbox in a moment.
    Busy,
    /// It is in a long run of native code.
    Computing,
    /// It is in a long run, and other processes wait behind that.
    Backlogged,
    /// It has just run dry, and expects its own processes back.
    Waiting,
    /// It has waited long enough to want any process.
    Hungry,
}

/// A stack of addresses, linked through what they point to. Anyone may push one or take them all.
///
/// Its worker closes it before it rests, so nothing is ever left with a worker that sleeps.
#[repr(align(128))]
pub(crate) struct Inbox {
    top: AtomicUsize,
    activity: AtomicUsize,
}

impl Inbox {
    pub(crate) fn new() -> Inbox {
        Inbox {
            top: AtomicUsize::new(CLOSED),
            activity: AtomicUsize::new(Activity::Busy as usize),
        }
    }

    /// Only its worker may open or close it.
    pub(crate) fn open(&self) {
        if self.top.load(Ordering::Relaxed) == CLOSED {
            self.top.store(EMPTY, Ordering::Relaxed);
        }
    }

    /// False if it has mail, and so stays open.
    pub(crate) fn close(&self) -> bool {
        let relaxed = Ordering::Relaxed;
        let result = self.top.compare_exchange(EMPTY, CLOSED, relaxed, relaxed);
        matches!(result, Ok(_) | Err(CLOSED))
    }

    /// False if it is closed. `link` makes the item point to the one before it, or to zero.
    pub(crate) fn post(&self, item: usize, link: impl Fn(usize)) -> bool {
        let mut top = EMPTY;
        while top != CLOSED {
            link(top);
            match (self.top).compare_exchange(top, item, Ordering::AcqRel, Ordering::Relaxed) {
                Ok(_) => return true,
                Err(seen) => top = seen,
            }
        }
        false
    }

    /// The latest item, or zero.
    pub(crate) fn peek(&self) -> usize {
        match self.top.load(Ordering::Relaxed) {
            CLOSED => EMPTY,
            top => top,
        }
    }

    /// Takes every item, and gives the latest, or zero.
    pub(crate) fn take(&self) -> usize {
        loop {
            let top = self.peek();
            let take =
                || (self.top).compare_exchange(top, EMPTY, Ordering::AcqRel, Ordering::Relaxed);
            if top == EMPTY || take().is_ok() {
                return top;
            }
        }
    }

    pub(crate) fn activity(&self) -> Activity {
        use Activity::{Backlogged, Busy, Computing, Hungry, Waiting};
        [Busy, Computing, Backlogged, Waiting, Hungry][self.activity.load(Ordering::Relaxed)]
    }

    pub(crate) fn show(&self, activity: Activity) {
        self.activity.store(activity as usize, Ordering::Relaxed);
    }

    /// Whether its worker was hungry. If so, it is the caller's to feed.
    pub(crate) fn claim(&self) -> bool {
        let (hungry, busy) = (Activity::Hungry as usize, Activity::Busy as usize);
        let relaxed = Ordering::Relaxed;
        self.activity() == Activity::Hungry
            && (self
                .activity
                .compare_exchange(hungry, busy, relaxed, relaxed))
            .is_ok()
    }
}
