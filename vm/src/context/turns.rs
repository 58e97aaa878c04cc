//! Which level a worker takes its processes from, while it runs alone in an image with a `PRI PAR`.
//!
//! It runs the highest level of one ladder, and the other ladders wait for their turns.
//!
//! # Safety
//! Each method must be called by the context's worker, while it runs alone.

use std::ptr;

use super::Context;
use crate::frame::Frame;
use crate::level::{Ladder, Level};

impl Context {
    /// Notes that a level is about to have processes.
    #[inline]
    pub(crate) unsafe fn list(&self, level: &Level) {
        if let Some(ladder) = level.ladder().filter(|_| !level.is_listed()) {
            ladder.list(level);
            if !ladder.has_turn.replace(true) {
                // SAFETY: see the module's comment.
                unsafe { self.await_turn(ladder) };
            }
        }
    }

    #[inline(never)]
    unsafe fn await_turn(&self, ladder: &Ladder) {
        // SAFETY: see the module's comment.
        unsafe { self.local() }.turns.push_back(ladder);
    }

    /// Whether the running process must give way to one of higher priority.
    pub(crate) fn is_outranked(&self) -> bool {
        let level = self.level();
        level.ladder().is_some_and(|ladder| !ladder.is_top(level))
    }

    /// Goes to the level that runs next or, if all are empty, to the worker's own.
    #[inline]
    pub(crate) unsafe fn select(&self) {
        let mut next = self.level().ladder();
        // SAFETY: see the module's comment. Ladders live as long as the machine.
        unsafe {
            loop {
                if let Some(ladder) = next {
                    if let Some(level) = ladder.highest() {
                        return self.level.set(level);
                    }
                    ladder.has_turn.set(false);
                }
                let Some(ladder) = self.local().turns.pop_front() else {
                    return self.level.set(&self.own);
                };
                next = Some(&*ladder);
            }
        }
    }

    /// Has the next [`Context::select`] go to the next ladder, if another waits.
    pub(crate) unsafe fn pass_turn(&self) {
        // SAFETY: see the module's comment.
        let turns = &mut unsafe { self.local() }.turns;
        if let Some(next) = turns.pop_front() {
            turns.extend(self.level().ladder().map(ptr::from_ref));
            // SAFETY: ladders live as long as the machine.
            self.level.set(&unsafe { &*next }.levels()[0]);
        }
    }

    /// Has the next [`Context::select`] go to this level's ladder, if that waits for its turn.
    pub(crate) unsafe fn jump_turn(&self, level: &Level) {
        // SAFETY: see the module's comment.
        let turns = &mut unsafe { self.local() }.turns;
        let ladder = level.ladder().map(ptr::from_ref);
        if let Some(position) = turns.iter().rposition(|&other| Some(other) == ladder) {
            turns.remove(position);
            (self.level().ladder()).inspect(|&running| turns.push_front(running));
            self.level.set(level);
        }
    }

    /// The running process, which is ready to resume, has met one whose level is not listed. Gives
    /// the one that goes on.
    #[inline]
    pub(crate) unsafe fn wake_across(&self, running: Frame, partner: Frame) -> Frame {
        let (mine, theirs) = (Level::of(running), Level::of(partner));
        // SAFETY: see the module's comment. Native code meets only while its level is the top one.
        unsafe {
            if let Some(ladder) = mine.ladder().filter(|_| theirs.outranks(mine)) {
                ladder.push(theirs, mine);
                mine.queue().push_front(running);
                self.level.set(theirs);
                return partner;
            }
            self.wake_below(partner);
        }
        running
    }

    #[inline(never)]
    unsafe fn wake_below(&self, partner: Frame) {
        let level = Level::of(partner);
        // SAFETY: see the module's comment.
        unsafe {
            self.list(level);
            level.queue().push_back(partner);
        }
    }

    /// Native code has emptied the queue of its level. Takes the first process of the next one's.
    #[inline]
    pub(crate) unsafe fn next_level(&self, emptied: &Level) -> Option<Frame> {
        // SAFETY: see the module's comment. Native code switches only while its level is the top one.
        unsafe {
            let Some(next) = emptied.ladder()?.pop(emptied) else {
                return self.next_ladder();
            };
            self.level.set(next);
            next.queue().pop_front()
        }
    }

    #[inline(never)]
    unsafe fn next_ladder(&self) -> Option<Frame> {
        // SAFETY: see the module's comment.
        unsafe {
            self.select();
            self.level().queue().pop_front()
        }
    }
}
