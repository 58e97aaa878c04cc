//! A thread that runs processes: what it runs next.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ptr::NonNull;
use std::sync::atomic::Ordering;

use super::alternation::Alternation;
use super::forecast::Forecast;
use super::grain::Grain;
use super::machine::{SEAT, Seat};
use super::profile::TIMED_RUNS;
use super::sharing::Mail;
use super::task::{self, Runnable};
use super::tracer::RunEnd;
use crate::context::stack::Stack;
use crate::context::{Context, Local};
use crate::frame::Frame;
use crate::pool::{Load, Mode};
use crate::process::Action;
use crate::rendezvous::Access;
use crate::run_queue::RunQueue;
use crate::{Channel, Machine, Poll, Process};

/// A process that runs through this many ticks without a request is a hog.
const HOG_TICKS: u32 = 2;
/// Hogs take turns of this many ticks when nothing else is ready, which spares their caches.
const HOG_TURN: u32 = 8;
/// A hog with a debt settles after this many ticks, so that it cannot hide a deadlock for long.
const SETTLE_TICKS: u32 = 100;

pub(crate) struct Worker<'m> {
    pub(crate) machine: &'m Machine,
    pub(crate) context: &'m Context,
    pub(crate) index: usize,
    pub(crate) access: Access,
    /// Whether it may only compute, since another worker may be running alone.
    pub(crate) is_apart: bool,
    pub(crate) grain: Grain,
    pub(crate) forecast: Forecast,
    /// How often in a row a long run has given way to short ones.
    pub(crate) deferrals: u32,
    /// Whether it has had only short runs since it was last hungry.
    pub(crate) is_starved: bool,
    /// None while its last stack is with a preempted process.
    pub(crate) stack: Option<Stack>,
    seen_ticks: u64,
    /// Whether the running process's timeslice is over, so that it yields at its next request.
    pub(crate) overdue: bool,
    pub(crate) spare_alternation: Option<Box<Alternation>>,
    pub(crate) guards: Vec<Channel>,
    /// For how many more runs a profile keeps native code from switching processes.
    pub(crate) exact_runs: u32,
    /// How many more runs a profile times, however short they are.
    pub(crate) timed_runs: u32,
    /// Its latest reading of the clock.
    pub(crate) now: u64,
    pub(crate) run_end: Cell<Option<RunEnd>>,
}

impl<'m> Worker<'m> {
    pub(crate) fn new(machine: &'m Machine, index: usize) -> std::io::Result<Worker<'m>> {
        Ok(Worker {
            machine,
            context: &machine.contexts[index],
            index,
            access: Access::Shared,
            is_apart: false,
            grain: Grain::new(machine.contexts.len()),
            forecast: Forecast::default(),
            deferrals: 0,
            is_starved: false,
            stack: Some(machine.stacks.take(machine.code.enter, Some(0))?),
            seen_ticks: 0,
            overdue: false,
            spare_alternation: None,
            guards: Vec::new(),
            exact_runs: 0,
            timed_runs: 0,
            now: 0,
            run_end: Cell::new(None),
        })
    }

    pub(crate) fn queue(&mut self) -> &mut RunQueue {
        // SAFETY: this is the context's worker, and the borrow of `self` ends before any other use.
        unsafe { self.context.level().queue() }
    }

    pub(crate) fn local(&mut self) -> &mut Local {
        // SAFETY: as for `queue`.
        unsafe { self.context.local() }
    }

    pub(crate) fn hogs(&mut self) -> &mut VecDeque<Frame> {
        // SAFETY: as for `queue`.
        unsafe { self.context.level().hogs() }
    }

    pub(crate) fn wants_attention(&self) -> bool {
        self.context.attention.load(Ordering::Relaxed) != 0
    }

    pub(crate) fn sit(&self, active: bool) {
        SEAT.set(Some(Seat {
            machine: self.machine,
            worker: self.index,
            active,
        }));
    }

    /// Makes a process, or a task, runnable here.
    pub(crate) fn wake(&mut self, frame: Frame) {
        // SAFETY: this is that worker.
        unsafe { self.machine.enqueue(self.index, frame, Some(self.index)) };
    }

    pub(crate) fn run(mut self) {
        self.local().links = Some(NonNull::from(self.machine));
        self.context.level.set(&self.context.own);
        self.queue().reset();
        self.rest();
        let mut running = self.check_in(None);
        while running {
            running = match self.next() {
                Some(frame) => self.dispatch(frame),
                None => self.run_dry(),
            };
        }
        SEAT.set(None);
    }

    #[inline]
    pub(crate) fn next(&mut self) -> Option<Frame> {
        if self.is_ranked() {
            // SAFETY: this is the context's worker, and it runs alone.
            unsafe { self.context.select() };
        } else if self.queue().is_empty() {
            self.collect(self.inbox());
        }
        self.queue().pop_front().or_else(|| self.hogs().pop_front())
    }

    /// Waits for something to run. False if the machine has stopped.
    fn run_dry(&mut self) -> bool {
        self.machine.embedder.poll(self.machine, Poll::Dry);
        if !self.queue().is_empty() || !self.local().turns.is_empty() {
            return true;
        }
        if !self.spin() {
            self.rest();
        }
        !self.queue().is_empty() || self.check_in(None)
    }

    /// Runs a process until it waits or must give way. False if the machine has stopped.
    fn dispatch(&mut self, frame: Frame) -> bool {
        let (machine, mut process) = (self.machine, self.open(frame));
        loop {
            process = match process.action {
                Action::Request(_) | Action::Fail(_) => {
                    let level = self.counted_level(process.frame);
                    let Some(next) = self.serve(process) else {
                        self.overdue = false;
                        self.count_out(level);
                        return true;
                    };
                    next
                }
                _ if self.wants_attention() => return self.check_in(Some(process)),
                Action::Continue if std::mem::take(&mut self.overdue) => {
                    self.requeue(process);
                    return true;
                }
                _ => {
                    let park = |process| task::enqueueable(&machine.code, process);
                    let admitted = self.admit(process.frame, process, park);
                    match admitted.and_then(|process| self.enter(process)) {
                        Some(next) => next,
                        None => return true,
                    }
                }
            };
        }
    }

    pub(crate) fn open(&mut self, frame: Frame) -> Process {
        self.run_end.set(None);
        match task::open(&self.machine.code, frame) {
            Runnable::Process(process) => process,
            Runnable::Alternation(alternation) => {
                let debt = alternation.debt;
                Process::new(self.end_alternation(alternation), Action::Continue, debt)
            }
        }
    }

    pub(crate) fn requeue(&mut self, process: Process) {
        let frame = task::enqueueable(&self.machine.code, process);
        self.queue().push_back(frame);
    }

    /// Stops standing apart, if it does.
    pub(crate) fn rejoin(&mut self) {
        if std::mem::take(&mut self.is_apart) {
            self.machine.pool.rejoin(self.machine, self.index);
            self.inbox().open();
        }
    }

    fn load(&mut self) -> Load {
        let machine = self.machine;
        if !self.grain.is_coarse() {
            return Load::Fine;
        }
        // A census, or the embedder, may need a worker to do more for a hog than let it compute.
        let is_free = |hog: Frame| {
            let is_counted = || task::level(&machine.code, hog).census().is_some();
            task::parked(hog).is_some_and(|process| process.debt.is_none())
                && !(machine.priorities.is_some() && is_counted())
        };
        let only_computes = !self.is_ranked()
            && self.queue().is_empty()
            && self.hogs().front().copied().is_some_and(is_free)
            && (self.hogs().len() == 1 || machine.pool.hungry() == 0);
        match only_computes && self.inbox().close() {
            true => Load::Hog,
            false => Load::Coarse,
        }
    }

    /// Answers the attention flag. False if the machine has stopped.
    fn check_in(&mut self, current: Option<Process>) -> bool {
        let machine = self.machine;
        self.context.attention.swap(0, Ordering::AcqRel);
        let ticks = machine.ticks.load(Ordering::Relaxed);
        let ticked = std::mem::replace(&mut self.seen_ticks, ticks) != ticks && current.is_some();
        let computes = |process: &Process| matches!(process.action, Action::Preempted(_));
        let was_computing = current.as_ref().is_some_and(computes);
        if let Some(process) = current {
            self.set_aside(process, ticked);
        }

        let load = self.load();
        let Some(orders) = (machine.pool).check_in(self.index, load, || self.unrank_all()) else {
            return false;
        };
        self.is_apart = orders.mode == Mode::Apart;
        if load != Load::Hog || !orders.mail.is_empty() {
            self.rejoin();
        }
        if !self.is_apart {
            self.inbox().open();
        }
        self.collect(self.inbox());
        self.access = Access::Shared;
        if orders.mode == Mode::Alone {
            self.access = Access::Sole;
            self.rank_all();
        }
        self.note_time();
        self.timed_runs = TIMED_RUNS;

        // What has been woken from outside goes before a computation, since others may wait on it.
        let overtakes = was_computing && !self.overdue;
        let overtaken = overtakes.then(|| self.queue().take_all());
        let first = (orders.mail.first()).and_then(|mail| mail.batch.frames().next());
        orders.mail.into_iter().for_each(|mail| self.accept(mail));
        (overtaken.flatten().into_iter()).for_each(|batch| self.queue().append(batch));
        if ticked && !self.is_apart {
            machine.embedder.poll(machine, Poll::Tick);
        }
        if ticked {
            self.start_sample();
            self.pass_turn();
        }
        if let Some(first) = first.filter(|_| was_computing && self.is_ranked()) {
            // SAFETY: this is the context's worker, and it runs alone.
            unsafe { self.context.jump_turn(task::level(&machine.code, first)) };
        }
        if !self.grain.is_coarse() {
            self.gather();
        }
        true
    }

    pub(crate) fn start_sample(&mut self) {
        if self.machine.contexts.len() > 1 {
            self.grain.start_sample();
        }
    }

    fn accept(&mut self, mail: Mail) {
        if self.is_ranked() || self.machine.priorities.is_some() && !mail.is_counted {
            mail.batch.frames().for_each(|frame| self.wake(frame));
        } else {
            self.queue().append(mail.batch);
        }
    }

    /// Puts the running process where it will be found when its turn comes.
    fn set_aside(&mut self, mut process: Process, ticked: bool) {
        let mut ticks = None;
        if let Action::Preempted(preempted) = &mut process.action {
            preempted.ticks = preempted.ticks.saturating_add(ticked.into());
            ticks = Some(preempted.ticks);
        }
        if ticks >= Some(SETTLE_TICKS) && process.debt.is_some() {
            let Some(settled) = self.settle_in_loop(process) else {
                return;
            };
            process = settled;
        }
        let frame = task::enqueueable(&self.machine.code, process);
        match ticks {
            Some(ticks @ HOG_TICKS..) => {
                if ticked && ticks % HOG_TURN == 0 {
                    self.hogs().push_back(frame);
                    self.machine.pool.appoint_waiter();
                } else {
                    self.hogs().push_front(frame);
                }
                return;
            }
            // Mail may be why the loop was interrupted, and must not wait for it to end.
            Some(_) if !ticked && self.queue().is_empty() => self.hogs().push_front(frame),
            Some(_) => {
                self.queue().push_front(frame);
                self.overdue |= ticked;
            }
            None if ticked => self.queue().push_back(frame),
            None => self.queue().push_front(frame),
        }
        if ticked && let Some(hog) = self.hogs().pop_front() {
            self.queue().push_back(hog);
        }
    }
}
