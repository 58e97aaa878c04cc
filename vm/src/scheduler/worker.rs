//! A thread that runs processes: what it runs next, and when it shares or sleeps.

use std::cell::Cell;
use std::collections::VecDeque;
use std::ptr::NonNull;
use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::alternation::Alternation;
use super::grain::Grain;
use super::machine::{SEAT, Seat};
use super::task::{self, Runnable};
use super::tracer::RunEnd;
use crate::context::stack::{Exit, Preempted, Stack};
use crate::context::{Context, Local, NO_LOOP};
use crate::frame::Frame;
use crate::native::{Request, Returned};
use crate::pool::Rest;
use crate::process::Action;
use crate::rendezvous::Access;
use crate::run_queue::{Batch, RunQueue};
use crate::sync::lock;
use crate::{Channel, Debt, Machine, Poll, Process};

/// How long a worker that has run dry spins, in case a busy one shares. A sleep and a wake-up take
/// about as long.
const SPIN: Duration = Duration::from_micros(30);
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
    grain: Grain,
    /// None while its last stack is with a preempted process.
    stack: Option<Stack>,
    seen_ticks: u64,
    /// Whether the running process's timeslice is over, so that it yields at its next request.
    overdue: bool,
    pub(crate) spare_alternation: Option<Box<Alternation>>,
    pub(crate) guards: Vec<Channel>,
    /// For how many more runs a profile keeps native code from switching processes.
    pub(crate) exact_runs: u32,
    pub(crate) run_end: Cell<Option<RunEnd>>,
}

impl<'m> Worker<'m> {
    pub(crate) fn new(machine: &'m Machine, index: usize) -> std::io::Result<Worker<'m>> {
        Ok(Worker {
            machine,
            context: &machine.contexts[index],
            index,
            access: Access::Shared,
            grain: Grain::new(),
            stack: Some(machine.stacks.take(machine.code.enter)?),
            seen_ticks: 0,
            overdue: false,
            spare_alternation: None,
            guards: Vec::new(),
            exact_runs: 0,
            run_end: Cell::new(None),
        })
    }

    pub(crate) fn queue(&mut self) -> &mut RunQueue {
        // SAFETY: this is the context's worker, and the borrow of `self` ends before any other use.
        unsafe { self.context.queue() }
    }

    pub(crate) fn local(&mut self) -> &mut Local {
        // SAFETY: as for `queue`.
        unsafe { self.context.local() }
    }

    fn hogs(&mut self) -> &mut VecDeque<Frame> {
        &mut self.local().hogs
    }

    fn wants_attention(&self) -> bool {
        self.context.attention.load(Ordering::Relaxed) != 0
    }

    fn sit(&self, active: bool) {
        SEAT.set(Some(Seat {
            machine: self.machine,
            worker: self.index,
            active,
        }));
    }

    pub(crate) fn run(mut self) {
        self.local().links = Some(NonNull::from(self.machine));
        self.queue().reset();
        self.sit(false);
        self.rest();
        let mut running = self.check_in(None);
        while running {
            running = match self.queue().pop_front().or_else(|| self.hogs().pop_front()) {
                Some(frame) => self.dispatch(frame),
                None => {
                    self.machine.embedder.poll(self.machine, Poll::Dry);
                    !self.queue().is_empty() || {
                        self.rest();
                        self.check_in(None)
                    }
                }
            };
        }
        SEAT.set(None);
    }

    /// Sleeps until there is mail, or the machine stops.
    fn rest(&mut self) {
        let machine = self.machine;
        self.sit(false);
        loop {
            let (rest, was_last) = machine.pool.rest(machine, self.index);
            if was_last {
                machine.embedder.idle(machine);
            }
            match rest {
                Rest::CheckIn => break,
                Rest::Wait => machine.embedder.wait(machine),
                Rest::Park => machine.pool.park(self.index),
                Rest::Spin => {
                    let start = Instant::now();
                    while !self.wants_attention() && start.elapsed() < SPIN {
                        std::hint::spin_loop();
                    }
                    self.grain.start_sample();
                }
            }
        }
        self.sit(true);
    }

    /// Runs a process until it waits or must give way. False if the machine has stopped.
    fn dispatch(&mut self, frame: Frame) -> bool {
        let machine = self.machine;
        let mut process = self.open(frame);
        loop {
            let tag = machine
                .priorities
                .as_ref()
                .map(|levels| (levels, process.frame.tag()));
            let next = match process.action {
                Action::Request(_) | Action::Fail(_) => self.serve(process),
                _ if self.wants_attention() => return self.check_in(Some(process)),
                Action::Continue if std::mem::take(&mut self.overdue) => {
                    self.requeue(process);
                    return true;
                }
                _ => {
                    if let Some((levels, tag)) = tag {
                        let park = |process| task::enqueueable(&machine.code, process);
                        let Some(admitted) = levels.admit(tag, process, park) else {
                            return true;
                        };
                        process = admitted;
                    }
                    let Some(next) = self.enter(process) else {
                        return true;
                    };
                    Some(next)
                }
            };
            let Some(next) = next else {
                self.overdue = false;
                let released = tag
                    .map(|(levels, tag)| levels.leave(tag))
                    .unwrap_or_default();
                released
                    .into_iter()
                    .for_each(|frame| self.queue().push_back(frame));
                return true;
            };
            process = next;
        }
    }

    fn open(&mut self, frame: Frame) -> Process {
        self.run_end.set(None);
        match task::open(&self.machine.code, frame) {
            Runnable::Process(process) => process,
            Runnable::Alternation(alternation) => self.end_alternation(alternation),
        }
    }

    pub(crate) fn requeue(&mut self, process: Process) {
        let frame = task::enqueueable(&self.machine.code, process);
        self.queue().push_back(frame);
    }

    /// Runs native code, which may switch processes by itself. Gives the process that it ends in,
    /// if that needs the worker.
    fn enter(&mut self, process: Process) -> Option<Process> {
        let machine = self.machine;
        if self.grain.is_coarse() && self.access == Access::Shared {
            self.share();
        }
        let (frame, mut debt) = (process.frame, process.debt);
        let within = match &process.action {
            Action::Preempted(preempted) => preempted.within,
            _ => NO_LOOP,
        };
        let (mut stack, ticks) = match process.action {
            Action::Preempted(preempted) => {
                if preempted.settling {
                    lock(&machine.aside).remove(&frame);
                }
                if let Some(guards) = preempted.guards {
                    self.local().guards = guards;
                }
                (preempted.stack, preempted.ticks)
            }
            _ => match self
                .stack
                .take()
                .or_else(|| machine.stacks.take(machine.code.enter).ok())
            {
                Some(stack) => (stack, 0),
                None => {
                    self.requeue(process);
                    self.hogs()
                        .pop_front()
                        .inspect(|&hog| self.queue().push_front(hog));
                    return None;
                }
            },
        };

        let sampling = self.grain.is_sampling() && machine.contexts.len() > 1;
        let slow = self.access == Access::Shared
            || debt.is_some()
            || machine.code.tagged
            || self.exact_runs > 0
            || sampling
            || self.overdue;
        if self.context.slow.load(Ordering::Relaxed) != u8::from(slow) {
            self.context.slow.store(slow.into(), Ordering::Relaxed);
        }
        self.local().debt = debt;
        let start = sampling.then(Instant::now);
        let began = (machine.recorder.is_some()).then(|| self.begin_run(within));
        let mut exit = stack.run(self.context, frame.address());
        if !(sampling || self.overdue || machine.code.tagged || machine.tracer.is_some()) {
            while let Exit::Returned(code) = exit
                && let Some(next) = self.transfer_at_once(code, &mut debt)
            {
                exit = stack.run(self.context, next.address());
            }
        }
        if start.is_some_and(|start| self.grain.record(start.elapsed())) {
            self.context.attention.store(1, Ordering::Relaxed);
        }

        let (frame, action) = match exit {
            Exit::Returned(code) => {
                self.stack
                    .replace(stack)
                    .into_iter()
                    .for_each(|old| machine.stacks.give_back(old));
                // SAFETY: native code stores its frame before it returns with anything but `Dry`.
                let current = unsafe { Frame::at(self.local().current) };
                match machine.code.returned(code) {
                    Returned::Dry => return None,
                    Returned::Task => return Some(self.open(current)),
                    Returned::Request(point) => (current, Action::Request(point.into())),
                }
            }
            Exit::Polled { safepoint, base } => {
                let (current, site) = machine.code.locate(safepoint, base, |_| {});
                let guards = self.local().guards.set_aside();
                let ticks = if current == frame { ticks } else { 0 };
                let preempted = Preempted {
                    stack,
                    site,
                    within: self.context.within.load(Ordering::Relaxed),
                    guards,
                    ticks,
                    settling: false,
                };
                (current, Action::Preempted(Box::new(preempted)))
            }
            Exit::Failed {
                safepoint,
                base,
                values,
            } => {
                machine.stacks.discard(stack);
                self.local().guards.take();
                let (current, failure) = machine.code.failure(safepoint, base, values);
                (current, Action::Fail(Box::new(failure)))
            }
        };
        let process = Process::new(frame, action, debt);
        if let Some(began) = began {
            self.record(&process, began);
        }
        Some(process)
    }

    /// If native code has returned for a link that needs no wait, serves it. Gives the frame that
    /// goes on.
    fn transfer_at_once(&mut self, code: u32, debt: &mut Option<Debt>) -> Option<Frame> {
        let Returned::Request(point) = self.machine.code.returned(code) else {
            return None;
        };
        if !point.request.is_communication() || self.wants_attention() {
            return None;
        }
        // SAFETY: native code stores its frame before it returns with a request.
        let frame = unsafe { Frame::at(self.local().current) };
        let link = frame.channel().marked()?;
        let outputs = matches!(point.request, Request::Output { .. });
        let mut process = Process::new(frame, Action::Request(point.into()), *debt);
        if !self
            .machine
            .embedder
            .at_once(self.machine, link, outputs, &mut process)
        {
            return None;
        }
        (*debt, self.local().debt) = (process.debt, process.debt);
        if debt.is_some() {
            self.context.slow.store(1, Ordering::Relaxed);
        }
        Some(frame)
    }

    /// Gives idle workers their part of what waits here.
    fn share(&mut self) {
        while let hungry @ 1.. = self.machine.pool.hungry() {
            let hog = self.hogs().pop_back().map(Batch::of);
            let Some(batch) = hog.or_else(|| self.queue().take_part(hungry + 1)) else {
                return;
            };
            if !self.offer(batch) || hungry == 1 {
                return;
            }
        }
    }

    fn offer(&mut self, batch: Batch) -> bool {
        match self.machine.pool.offer(self.machine, self.index, batch) {
            Ok(()) => self.access = Access::Shared,
            Err(batch) => {
                self.queue().append(batch);
                return false;
            }
        }
        true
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

        let Some(orders) = machine.pool.check_in(self.index, self.grain.is_coarse()) else {
            return false;
        };
        self.access = if orders.sharing {
            Access::Shared
        } else {
            Access::Sole
        };
        // What has been woken from outside goes before a computation, since others may wait on it.
        let overtaken = (was_computing && !self.overdue).then(|| self.queue().take_all());
        for batch in orders.mail.into_iter().chain(overtaken.flatten()) {
            self.queue().append(batch);
        }
        if ticked {
            machine.embedder.poll(machine, Poll::Tick);
            self.grain.start_sample();
        }
        if !self.grain.is_coarse() {
            self.gather();
        }
        true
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

    /// With fine-grained processes: keeps them on one worker, and any hog on another.
    fn gather(&mut self) {
        if self.queue().is_empty() {
            return;
        }
        if self.hogs().is_empty() {
            if self.access == Access::Shared
                && let Some(batch) = self.queue().take_all()
                && let Err(batch) = self.machine.pool.retreat(self.machine, self.index, batch)
            {
                self.queue().append(batch);
            }
        } else if self.machine.pool.hungry() > 0
            && let Some(hog) = self.hogs().pop_back()
        {
            self.offer(Batch::of(hog));
        }
    }
}
