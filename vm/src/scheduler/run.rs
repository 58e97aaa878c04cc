//! One run of native code: the stack that it gets, what it may do itself, and how it ends.

use std::sync::atomic::Ordering::Relaxed;

use super::forecast::{LONG, Outlook};
use super::profile::Recorder;
use super::task;
use super::worker::Worker;
use crate::context::NO_LOOP;
use crate::context::stack::{Exit, Preempted, Stack};
use crate::frame::Frame;
use crate::inbox::Activity;
use crate::level::Level;
use crate::native::{Point, Request, Returned};
use crate::process::Action;
use crate::rendezvous::Access;
use crate::sync::lock;
use crate::{Debt, Process};

impl<'m> Worker<'m> {
    /// Runs native code, which may switch processes by itself. Gives the process that it ends in,
    /// if that needs the worker.
    pub(crate) fn enter(&mut self, process: Process) -> Option<Process> {
        let machine = self.machine;
        let (frame, mut debt) = (process.frame, process.debt);
        let resume = matches!(process.action, Action::Continue).then(|| frame.resume());
        let outlook = resume.map_or(Outlook::Long, |resume| self.outlook(resume));
        let is_shown = outlook != Outlook::Short && self.spreads();
        if is_shown {
            if resume.is_some() && self.should_defer(outlook) {
                self.requeue(process);
                return None;
            }
            self.share();
        }
        let (mut stack, ticks) = self.stack_for(process)?;

        let slow = self.set_pace(debt);
        let is_timed = self.times(outlook);
        let began = machine.ticks.load(Relaxed);
        let start = is_timed.then(|| machine.nanos());
        let mut exit = stack.run(self.context, frame.address());
        if !(is_timed || self.overdue || self.is_apart || machine.tracer.is_some()) {
            while let Exit::Returned(code) = exit
                && let Some(next) = self.transfer_at_once(code, &mut debt)
            {
                exit = stack.run(self.context, next.address());
            }
        }
        if is_timed {
            self.now = machine.nanos();
        }
        if is_shown {
            self.inbox().show(Activity::Busy);
        }
        if !matches!(exit, Exit::Polled { .. }) {
            self.rejoin();
        }

        let nanos = start.map(|start| self.now - start);
        if let Some(nanos) = nanos.filter(|_| self.grain.is_sampling()) {
            let has_rival = nanos >= LONG && self.has_rival();
            if self.grain.record(nanos, has_rival) {
                self.context.attention.store(1, Relaxed);
            }
        }
        let is_proven = (resume.zip(nanos))
            .is_some_and(|(resume, nanos)| self.forecast.learn(resume, nanos >= LONG));
        let process = self.leave(stack, exit, debt, (frame, ticks))?;
        if is_proven && slow {
            self.forecast.add_computer(&machine.code, process.frame);
        }
        if machine.recorder.is_some() {
            self.record(&process, began, start);
        }
        match process.point() {
            Some(point) if process.debt.is_none() && !self.overdue => {
                self.hurry(process.frame, point)
            }
            _ => Some(process),
        }
    }

    #[inline]
    fn outlook(&self, resume: usize) -> Outlook {
        match self.spreads() || self.machine.recorder.is_some() {
            true => self.forecast.outlook(resume),
            false => Outlook::Short,
        }
    }

    fn has_spans(&self) -> bool {
        (self.machine.recorder.as_ref()).is_some_and(Recorder::has_spans)
    }

    /// Whether the next run is timed.
    #[inline]
    fn times(&self, outlook: Outlook) -> bool {
        let is_profiled = || outlook == Outlook::Long || self.timed_runs > 0 || self.has_spans();
        self.grain.is_sampling()
            || outlook == Outlook::Unsure
            || self.machine.recorder.is_some() && is_profiled()
    }

    /// Tells native code whether to leave every communication to the worker, and gives that.
    #[inline]
    fn set_pace(&mut self, debt: Option<Debt>) -> bool {
        let slow = self.access == Access::Shared
            || debt.is_some()
            || self.exact_runs > 0
            || self.overdue
            || self.grain.is_sampling()
            || self.has_spans();
        self.context.slow.store(slow.into(), Relaxed);
        self.local().debt = debt;
        slow
    }

    /// Serves a request of a process with no debt, and goes on with whatever is runnable for as long
    /// as its runs are short and its requests common. That needs no more of a process than its
    /// frame. Gives a process that needs more.
    fn hurry(&mut self, frame: Frame, point: &Point) -> Option<Process> {
        let machine = self.machine;
        let (mut frame, mut request) = (frame, Some(point));
        loop {
            if let Some(point) = request.take() {
                let level = self.counted_level(frame);
                let Some(goes_on) = self.serve_at_once(frame, point) else {
                    return Some(Process::new(frame, Action::Request(point.into()), None));
                };
                self.run_end.set(None);
                if !goes_on {
                    self.count_out(level);
                    frame = self.next()?;
                }
            }
            if frame.resume() == machine.code.task_stub {
                let Some(alternation) = task::open_plain_alternation(frame) else {
                    return Some(self.open(frame));
                };
                frame = self.end_alternation(alternation);
            }
            let is_short = self.outlook(frame.resume()) == Outlook::Short;
            if !is_short
                || self.times(Outlook::Short)
                || self.wants_attention()
                || self.stack.is_none()
            {
                return Some(Process::new(frame, Action::Continue, None));
            }
            if self.admit(frame, frame, |frame| frame).is_none() {
                frame = self.next()?;
                continue;
            }

            self.set_pace(None);
            self.exact_runs = self.exact_runs.saturating_sub(1);
            self.context.within.store(NO_LOOP, Relaxed);
            let began = machine.ticks.load(Relaxed);
            let exit = self.stack.as_mut()?.run(self.context, frame.address());
            let (Exit::Returned(code), false) = (exit, self.wants_attention()) else {
                let stack = self.stack.take()?;
                let process = self.leave(stack, exit, None, (frame, 0))?;
                if machine.recorder.is_some() {
                    self.record(&process, began, None);
                }
                return Some(process);
            };
            // SAFETY: as in `leave`.
            frame = unsafe { Frame::at(self.local().current) };
            match machine.code.returned(code) {
                Returned::Dry => return None,
                Returned::Task => {}
                Returned::Request(point) => request = Some(point),
            }
        }
    }

    /// The process that a run has ended in, if any. The run began in `frame`, which had computed
    /// for `ticks`.
    #[inline]
    fn leave(
        &mut self,
        stack: Stack,
        exit: Exit,
        debt: Option<Debt>,
        (frame, ticks): (Frame, u32),
    ) -> Option<Process> {
        let machine = self.machine;
        let (frame, action) = match exit {
            Exit::Returned(code) => {
                if let Some(old) = self.stack.replace(stack) {
                    machine.stacks.give_back(old);
                }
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
                if let Some(level) = self.level_of(current) {
                    level.preempted.fetch_add(1, Relaxed);
                }
                let preempted = Preempted {
                    stack,
                    site,
                    within: self.context.within.load(Relaxed),
                    guards: self.local().guards.set_aside(),
                    ticks: if current == frame { ticks } else { 0 },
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
        Some(Process::new(frame, action, debt))
    }

    fn level_of(&self, frame: Frame) -> Option<&'m Level> {
        self.machine.code.prioritised.then(|| Level::of(frame))
    }

    /// The stack that a process runs on, and the ticks that it has been computing for. If there is
    /// none to be had, the process waits while one that has a stack runs.
    #[inline]
    fn stack_for(&mut self, process: Process) -> Option<(Stack, u32)> {
        let (machine, frame) = (self.machine, process.frame);
        if let Action::Preempted(preempted) = process.action {
            if preempted.settling {
                lock(&machine.aside).remove(&frame);
            }
            if let Some(guards) = preempted.guards {
                self.local().guards = guards;
            }
            if let Some(level) = self.level_of(frame) {
                level.preempted.fetch_sub(1, Relaxed);
            }
            self.context.within.store(preempted.within, Relaxed);
            return Some((preempted.stack, preempted.ticks));
        }
        self.context.within.store(NO_LOOP, Relaxed);
        let stack = self.stack.take().or_else(|| {
            let kept = self.level_of(frame).map(|l| l.preempted.load(Relaxed));
            machine.stacks.take(machine.code.enter, kept).ok()
        });
        if stack.is_none() {
            self.inbox().show(Activity::Busy);
            self.requeue(process);
            (self.hogs().pop_front()).inspect(|&hog| self.queue().push_front(hog));
        }
        Some((stack?, 0))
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
            self.context.slow.store(1, Relaxed);
        }
        Some(frame)
    }
}
