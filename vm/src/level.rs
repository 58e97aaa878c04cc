//! The run queues of the priorities of a processor.

use std::cell::{Cell, UnsafeCell};
use std::collections::VecDeque;
use std::ptr;
use std::sync::atomic::AtomicUsize;

use crate::census::Census;
use crate::frame::Frame;
use crate::run_queue::RunQueue;

/// The runnable processes of one priority or, while workers share, of one worker.
///
/// In an image with a `PRI PAR`, a frame's tag is the address of its level. Of two levels of a
/// ladder, the one with the lower address has the higher priority.
#[repr(C)]
pub(crate) struct Level {
    /// First, so that native code can take a level's address for its queue's.
    queue: UnsafeCell<RunQueue>,
    /// The next in its ladder's list.
    below: Cell<*const Level>,
    /// Null for a worker's own level.
    ladder: *const Ladder,
    /// Native code adds a process to the queue itself if this is set.
    pub(crate) is_listed: Cell<bool>,
    /// Processes that have used up a timeslice. They run when the queue is empty, and in between.
    hogs: UnsafeCell<VecDeque<Frame>>,
    /// How many of its processes keep a stack.
    pub(crate) preempted: AtomicUsize,
}

/// The levels of a processor, highest first.
///
/// A worker that runs alone keeps processes in their levels, and nobody else touches those. While
/// workers share, the levels are empty and the census says who may run.
pub(crate) struct Ladder {
    levels: Box<[Level]>,
    /// A list, highest first, with every level that runs or has processes.
    top: Cell<*const Level>,
    /// The level that was listed last, from which the next search can often start.
    latest: Cell<*const Level>,
    /// Whether the worker is running it, or has it waiting for its turn.
    pub(crate) has_turn: Cell<bool>,
    pub(crate) census: Census<Frame>,
}

// SAFETY: see the type's comment. The pool's lock orders one lone worker after another.
unsafe impl Sync for Ladder {}
// SAFETY: its pointers are into itself, and it is boxed.
unsafe impl Send for Ladder {}

/// # Safety
/// The pointer must be null, or to a level of a live machine.
unsafe fn level<'m>(pointer: *const Level) -> Option<&'m Level> {
    // SAFETY: the caller's promise.
    unsafe { pointer.as_ref() }
}

impl Level {
    /// Its queue must be reset once it has stopped moving.
    pub(crate) fn new(ladder: *const Ladder) -> Level {
        Level {
            queue: UnsafeCell::default(),
            below: Cell::new(ptr::null()),
            ladder,
            is_listed: Cell::new(false),
            hogs: UnsafeCell::default(),
            preempted: AtomicUsize::new(0),
        }
    }

    /// The level of a process, in an image whose frames have tags.
    pub(crate) fn of<'m>(frame: Frame) -> &'m Level {
        // SAFETY: a tag is the address of a level, which lives as long as the machine.
        unsafe { &*(frame.tag() as *const Level) }
    }

    pub(crate) fn tag(&self) -> usize {
        ptr::from_ref(self) as usize
    }

    pub(crate) fn ladder(&self) -> Option<&Ladder> {
        // SAFETY: a ladder outlives its levels.
        unsafe { self.ladder.as_ref() }
    }

    /// Its ladder's census, unless it has no other level to compete with.
    pub(crate) fn census(&self) -> Option<&Census<Frame>> {
        let ladder = self.ladder().filter(|ladder| ladder.levels.len() > 1)?;
        Some(&ladder.census)
    }

    pub(crate) fn outranks(&self, other: &Level) -> bool {
        self.ladder == other.ladder && self.tag() < other.tag()
    }

    /// # Safety
    /// The caller must be the one worker that may use the level, and drop the result before any
    /// other use of it.
    #[expect(clippy::mut_from_ref, reason = "the worker has sole use of the cell")]
    pub(crate) unsafe fn queue(&self) -> &mut RunQueue {
        // SAFETY: the caller's promise.
        unsafe { &mut *self.queue.get() }
    }

    /// # Safety
    /// As for [`Level::queue`].
    #[expect(clippy::mut_from_ref, reason = "the worker has sole use of the cell")]
    pub(crate) unsafe fn hogs(&self) -> &mut VecDeque<Frame> {
        // SAFETY: the caller's promise.
        unsafe { &mut *self.hogs.get() }
    }

    /// # Safety
    /// No other thread may be using the level.
    pub(crate) unsafe fn runnable(&self) -> impl Iterator<Item = Frame> {
        // SAFETY: the caller's promise.
        let (queue, hogs) = unsafe { (&*self.queue.get(), &*self.hogs.get()) };
        queue.frames().chain(hogs.iter().copied())
    }

    pub(crate) fn is_listed(&self) -> bool {
        self.is_listed.get()
    }
}

impl Ladder {
    pub(crate) fn new(levels: usize) -> Box<Ladder> {
        let mut ladder = Box::new(Ladder {
            levels: Box::default(),
            top: Cell::new(ptr::null()),
            latest: Cell::new(ptr::null()),
            has_turn: Cell::new(false),
            census: Census::new(),
        });
        let address = &raw const *ladder;
        ladder.levels = (0..levels.max(1)).map(|_| Level::new(address)).collect();
        for level in &mut ladder.levels {
            level.queue.get_mut().reset();
        }
        ladder
    }

    pub(crate) fn levels(&self) -> &[Level] {
        &self.levels
    }

    /// Whether no higher level is listed.
    pub(crate) fn is_top(&self, level: &Level) -> bool {
        ptr::eq(self.top.get(), level)
    }

    /// Lists a level that is not listed.
    #[inline]
    pub(crate) fn list(&self, new: &Level) {
        // SAFETY: the list holds this ladder's levels.
        let higher = |pointer| unsafe { level(pointer) }.filter(|level| level.tag() < new.tag());
        let mut link = &self.top;
        if let Some(top) = higher(link.get()) {
            let latest = higher(self.latest.replace(new)).filter(|latest| latest.is_listed());
            link = &latest.unwrap_or(top).below;
            while let Some(above) = higher(link.get()) {
                link = &above.below;
            }
        }
        new.below.set(link.replace(new));
        new.is_listed.set(true);
    }

    /// Lists a level above the top one.
    #[inline]
    pub(crate) fn push(&self, new: &Level, top: &Level) {
        new.below.set(top);
        new.is_listed.set(true);
        self.top.set(new);
    }

    /// If the top level is empty and the next has a queue, unlists the one and gives the other.
    ///
    /// # Safety
    /// As for [`Ladder::highest`], and `top` must be the top level, with an empty queue.
    #[inline]
    pub(crate) unsafe fn pop(&self, top: &Level) -> Option<&Level> {
        // SAFETY: the list holds this ladder's levels, which the caller may use.
        unsafe {
            let next = level(top.below.get())?;
            (top.hogs().is_empty() && !next.queue().is_empty()).then(|| {
                top.is_listed.set(false);
                self.top.set(next);
                next
            })
        }
    }

    /// The highest level that has processes. Those above it leave the list.
    ///
    /// # Safety
    /// The caller must be a worker that runs alone, and is between two processes.
    #[inline]
    pub(crate) unsafe fn highest(&self) -> Option<&Level> {
        loop {
            // SAFETY: the list holds this ladder's levels, which the caller may use.
            unsafe {
                let top = level(self.top.get())?;
                if !top.queue().is_empty() || !top.hogs().is_empty() {
                    return Some(top);
                }
                top.is_listed.set(false);
                self.top.set(top.below.get());
            }
        }
    }
}
