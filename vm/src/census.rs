//! Which processes of a processor may run while workers share them.

use std::collections::BTreeMap;

use crate::sync::{AtomicUsize, Mutex, Ordering, lock};

/// The processes of one priority that are running or ready to.
struct Count<P> {
    runnable: usize,
    /// Those that wait for a higher priority to have none.
    held: Vec<P>,
}

/// Counts the runnable processes of each priority. A lower number is a higher priority.
pub(crate) struct Census<P> {
    counts: Mutex<BTreeMap<usize, Count<P>>>,
    /// The highest priority in `counts`, so that its processes start without the lock.
    highest: AtomicUsize,
}

impl<P: Copy> Census<P> {
    pub(crate) fn new() -> Census<P> {
        Census {
            counts: Mutex::new(BTreeMap::new()),
            highest: AtomicUsize::new(usize::MAX),
        }
    }

    /// A process has become runnable. True if one of lower priority may be running.
    pub(crate) fn enter(&self, priority: usize) -> bool {
        let mut counts = lock(&self.counts);
        let count = counts.entry(priority).or_insert(Count {
            runnable: 0,
            held: Vec::new(),
        });
        count.runnable += 1;
        let highest = self.highest.load(Ordering::Relaxed);
        if priority < highest {
            self.highest.store(priority, Ordering::Relaxed);
        }
        priority < highest && highest != usize::MAX
    }

    /// A process has blocked or ended. Gives those that may now run.
    pub(crate) fn leave(&self, priority: usize) -> Vec<P> {
        let mut counts = lock(&self.counts);
        if let Some(count) = counts.get_mut(&priority).filter(|count| count.runnable > 1) {
            count.runnable -= 1;
            return Vec::new();
        }
        counts.remove(&priority);
        let (highest, released) = match counts.iter_mut().next() {
            Some((&highest, count)) => (highest, std::mem::take(&mut count.held)),
            None => (usize::MAX, Vec::new()),
        };
        self.highest.store(highest, Ordering::Release);
        released
    }

    /// Gives back a runnable process if it may run. Else keeps it, in the form that `park` gives.
    pub(crate) fn admit<Q>(
        &self,
        priority: usize,
        process: Q,
        park: impl FnOnce(Q) -> P,
    ) -> Option<Q> {
        if priority <= self.highest.load(Ordering::Acquire) {
            return Some(process);
        }
        let mut counts = lock(&self.counts);
        let is_outranked = self.highest.load(Ordering::Relaxed) < priority;
        match counts.get_mut(&priority).filter(|_| is_outranked) {
            Some(count) => count.held.push(park(process)),
            None => return Some(process),
        }
        None
    }

    pub(crate) fn held(&self) -> Vec<P> {
        let counts = lock(&self.counts);
        counts.values().flat_map(|c| &c.held).copied().collect()
    }

    /// Forgets every count, and gives the processes that it held.
    pub(crate) fn clear(&self) -> Vec<P> {
        let counts = std::mem::take(&mut *lock(&self.counts));
        self.highest.store(usize::MAX, Ordering::Relaxed);
        counts.into_values().flat_map(|count| count.held).collect()
    }
}
