//! The part of a worker that native code uses, through a pinned register.

pub(crate) mod stack;
mod turns;

use std::cell::{Cell, UnsafeCell};
use std::collections::VecDeque;
use std::ptr::NonNull;
use std::sync::atomic::{AtomicU8, AtomicU32, AtomicUsize, Ordering};

use crate::channel::{Debt, LinkId};
use crate::level::{Ladder, Level};
use stack::Yielder;

/// What `Context::within` holds outside every loop that never blocks.
pub(crate) const NO_LOOP: u32 = u32::MAX;

/// What native code asks of links without leaving its stack.
pub(crate) trait Links {
    fn is_ready(&self, link: LinkId, debt: Option<Debt>) -> bool;
    fn expect(&self, link: LinkId, acceptance: &[u64]);
}

/// One worker's context. Only its own thread touches it, but for the atomics, and for a snapshot
/// while the worker is paused.
#[repr(C, align(128))]
pub(crate) struct Context {
    /// First, so that the context's address is that of an empty queue's tail.
    pub(crate) own: Level,
    /// The level that it runs. That is its own, unless [`Local::is_ranked`].
    pub(crate) level: Cell<*const Level>,
    /// Set by any thread to make the worker check in. Loops poll it.
    pub(crate) attention: AtomicU8,
    /// Set while native code must leave every communication to the worker. It follows `attention`,
    /// so that one load tests both.
    pub(crate) slow: AtomicU8,
    /// In a profile, native code keeps here the site of the loop that it is in, and the clock
    /// copies that at each tick.
    pub(crate) within: AtomicU32,
    pub(crate) within_at_tick: AtomicU32,
    /// While it shares, the tag of the latest process that it ran under a `PRI PAR`, or zero.
    pub(crate) admitted_level: AtomicUsize,
    pub(crate) local: UnsafeCell<Local>,
}

// SAFETY: see the type's comment.
unsafe impl Sync for Context {}
// SAFETY: its pointers are set by the thread that uses them.
unsafe impl Send for Context {}

#[repr(C)]
pub(crate) struct Local {
    /// The frame that makes a request.
    pub(crate) current: usize,
    /// The result of a helper whose calling convention has none.
    pub(crate) answer: u64,
    pub(crate) guards: Guards,
    pub(crate) links: Option<NonNull<dyn Links>>,
    /// The debt of the process that runs.
    pub(crate) debt: Option<Debt>,
    pub(crate) yielder: *const Yielder,
    /// Whether processes wait in the queues of their levels.
    pub(crate) is_ranked: bool,
    /// If so, the other ladders that have any.
    pub(crate) turns: VecDeque<*const Ladder>,
}

/// The guards enabled so far for the next wait of an `ALT`: a stack that native code pushes.
///
/// An entry is a channel's address, or a time in the high half with [`Guards::TIMER`] set.
#[derive(Debug, Default)]
#[repr(C)]
pub(crate) struct Guards {
    pub(crate) base: usize,
    pub(crate) top: usize,
    pub(crate) end: usize,
    entries: Vec<u64>,
}

impl Guards {
    pub(crate) const TIMER: u64 = 1;

    fn len(&self) -> usize {
        (self.top - self.base) / 8
    }

    pub(crate) fn grow(&mut self) {
        let len = self.len();
        self.entries.resize((2 * len).max(64), 0);
        let range = self.entries.as_mut_ptr_range();
        (self.base, self.end) = (range.start as usize, range.end as usize);
        self.top = self.base + 8 * len;
    }

    /// Empties the stack, giving what was on it.
    pub(crate) fn take(&mut self) -> &[u64] {
        let len = self.len();
        self.top = self.base;
        &self.entries[..len]
    }

    /// Moves the entries out, if there are any, for a process that is preempted between guards.
    pub(crate) fn set_aside(&mut self) -> Option<Guards> {
        (self.len() > 0).then(|| std::mem::take(self))
    }
}

impl Context {
    pub(crate) fn new() -> Context {
        Context {
            own: Level::new(std::ptr::null()),
            level: Cell::new(std::ptr::null()),
            admitted_level: AtomicUsize::new(0),
            attention: AtomicU8::new(0),
            slow: AtomicU8::new(1),
            within: AtomicU32::new(NO_LOOP),
            within_at_tick: AtomicU32::new(NO_LOOP),
            local: UnsafeCell::new(Local {
                current: 0,
                answer: 0,
                guards: Guards::default(),
                links: None,
                debt: None,
                yielder: std::ptr::null(),
                is_ranked: false,
                turns: VecDeque::new(),
            }),
        }
    }

    /// Only its worker may call this.
    pub(crate) fn level(&self) -> &Level {
        // SAFETY: the worker sets it when it starts, and levels live as long as the machine.
        unsafe { &*self.level.get() }
    }

    pub(crate) fn admitted(&self) -> Option<&Level> {
        // SAFETY: it is zero or a tag.
        unsafe { (self.admitted_level.load(Ordering::Relaxed) as *const Level).as_ref() }
    }

    /// # Safety
    /// The caller must be the context's worker, and drop the result before any other use of it.
    #[expect(clippy::mut_from_ref, reason = "the worker has sole use of the cell")]
    pub(crate) unsafe fn local(&self) -> &mut Local {
        // SAFETY: the caller's promise.
        unsafe { &mut *self.local.get() }
    }
}
