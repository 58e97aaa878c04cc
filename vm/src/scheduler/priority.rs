//! `PRI PAR`: a process runs only while none of higher priority on its processor can.
//!
//! A worker that runs alone keeps each process in the queue of its level, and runs the highest.
//! Workers that share keep all levels in their own queues, and ask the processor's census.

use std::collections::HashMap;
use std::sync::Mutex;
use std::sync::atomic::{Ordering, fence};

use occrun_proto::bytecode::ProcessorId;

use super::task;
use super::worker::Worker;
use crate::Machine;
use crate::context::Context;
use crate::frame::Frame;
use crate::level::{Ladder, Level};
use crate::native::Code;
use crate::pool::Bell;
use crate::sync::lock;

/// The ladders of an image with a `PRI PAR`.
pub(crate) struct Priorities {
    /// For all the processors that have one priority, so that they meet as if there were no other.
    flat: Box<Ladder>,
    ladders: Mutex<HashMap<Option<ProcessorId>, Box<Ladder>>>,
}

impl Priorities {
    pub(crate) fn new() -> Priorities {
        Priorities {
            flat: Ladder::new(1),
            ladders: Mutex::default(),
        }
    }

    /// The tag of a processor's highest priority.
    pub(crate) fn first(&self, code: &Code, processor: Option<ProcessorId>) -> usize {
        let Some(&levels) = code.levels.get(&processor) else {
            return self.flat.levels()[0].tag();
        };
        let mut ladders = lock(&self.ladders);
        let ladder = ladders.entry(processor);
        let ladder = ladder.or_insert_with(|| Ladder::new(levels as usize));
        ladder.levels()[0].tag()
    }

    /// # Safety
    /// No worker may be running.
    pub(crate) unsafe fn runnable(&self) -> Vec<Frame> {
        let mut frames = Vec::new();
        for ladder in lock(&self.ladders).values().chain([&self.flat]) {
            frames.extend(ladder.census.held());
            for level in ladder.levels() {
                // SAFETY: the caller's promise.
                frames.extend(unsafe { level.runnable() });
            }
        }
        frames
    }
}

impl Machine {
    /// Counts an entry of a run queue as runnable, and interrupts the workers that it outranks.
    pub(crate) fn count_in(&self, entry: Frame, except: Option<usize>) {
        let level = task::level(&self.code, entry);
        if !level.census().is_some_and(|c| c.enter(level.tag())) {
            return;
        }
        // With the fence in `admit`: that sees this process, or this sees that one.
        fence(Ordering::SeqCst);
        for (worker, context) in self.contexts.iter().enumerate() {
            let outranked = || {
                context
                    .admitted()
                    .is_some_and(|other| level.outranks(other))
            };
            if Some(worker) != except && outranked() {
                self.attend(worker);
            }
        }
    }

    /// Puts a woken process, or a task, where a worker will find it.
    ///
    /// # Safety
    /// The caller must be that worker, and hold no borrow of a queue.
    pub(crate) unsafe fn enqueue(&self, worker: usize, entry: Frame, except: Option<usize>) {
        let context = &self.contexts[worker];
        // SAFETY: the caller's promise.
        unsafe {
            if self.priorities.is_none() {
                context.own.queue().push_back(entry);
            } else if context.local().is_ranked {
                self.rank(context, entry).queue().push_back(entry);
            } else {
                self.count_in(entry, except);
                context.own.queue().push_back(entry);
            }
        }
    }

    /// The level of an entry, listed. The caller must be the context's worker, and run alone.
    unsafe fn rank(&self, context: &Context, entry: Frame) -> &Level {
        let level = task::level(&self.code, entry);
        // SAFETY: the caller's promise.
        unsafe { context.list(level) };
        level
    }
}

impl<'m> Worker<'m> {
    /// Whether it keeps processes in the queues of their levels.
    pub(crate) fn is_ranked(&mut self) -> bool {
        self.local().is_ranked
    }

    /// The level in whose census a process is counted, if it is.
    pub(crate) fn counted_level(&mut self, frame: Frame) -> Option<&'m Level> {
        let is_counted = self.machine.priorities.is_some() && !self.is_ranked();
        (is_counted.then(|| Level::of(frame))).filter(|level| level.census().is_some())
    }

    /// Gives back a process if no higher priority keeps it from running. Else it waits, in the form
    /// that `park` gives.
    #[inline]
    pub(crate) fn admit<P>(
        &mut self,
        frame: Frame,
        process: P,
        park: impl FnOnce(P) -> Frame,
    ) -> Option<P> {
        let (machine, context) = (self.machine, self.context);
        if machine.priorities.is_none() {
            return Some(process);
        }
        if context.is_outranked() {
            self.queue().push_front(park(process));
            return None;
        }
        let Some(level) = self.counted_level(frame) else {
            return Some(process);
        };
        if context.admitted_level.load(Ordering::Relaxed) != level.tag() {
            (context.admitted_level).store(level.tag(), Ordering::Relaxed);
            fence(Ordering::SeqCst);
        }
        level.census()?.admit(level.tag(), process, park)
    }

    /// A counted process has blocked or ended.
    #[inline]
    pub(crate) fn count_out(&mut self, level: Option<&Level>) {
        if let Some(level) = level
            && let Some(census) = level.census()
        {
            for entry in census.leave(level.tag()) {
                self.queue().push_back(entry);
            }
        }
    }

    /// Moves every runnable process to its level. The worker must have come to run alone.
    pub(crate) fn rank_all(&mut self) {
        let (machine, context) = (self.machine, self.context);
        let Some(priorities) = machine.priorities.as_ref().filter(|_| !self.is_ranked()) else {
            return;
        };
        let mut entries: Vec<Frame> = std::iter::from_fn(|| self.queue().pop_front()).collect();
        let ladders = lock(&priorities.ladders);
        entries.extend(ladders.values().flat_map(|ladder| ladder.census.clear()));
        self.local().is_ranked = true;
        // SAFETY: this is the context's worker, and it runs alone.
        unsafe {
            for entry in entries {
                machine.rank(context, entry).queue().push_back(entry);
            }
            for hog in std::mem::take(context.own.hogs()) {
                machine.rank(context, hog).hogs().push_back(hog);
            }
        }
    }

    /// Moves every runnable process to the worker's own level, before any other worker can run.
    pub(crate) fn unrank_all(&mut self) {
        let (machine, context) = (self.machine, self.context);
        while self.is_ranked() {
            // SAFETY: this is the context's worker, and it still runs alone.
            unsafe {
                context.select();
                let level = context.level();
                if level.ladder().is_none() {
                    self.local().is_ranked = false;
                    return;
                }
                (level.runnable()).for_each(|entry| machine.count_in(entry, Some(self.index)));
                context.own.hogs().append(level.hogs());
                if let Some(batch) = level.queue().take_all() {
                    context.own.queue().append(batch);
                }
            }
        }
    }

    /// Lets the next processor run, if the worker takes them in turns.
    pub(crate) fn pass_turn(&mut self) {
        if self.is_ranked() {
            // SAFETY: this is the context's worker, and it runs alone.
            unsafe { self.context.pass_turn() };
        }
    }
}
