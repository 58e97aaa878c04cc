//! What a worker does for a process that native code cannot do itself.

use occrun_proto::bytecode::{Failure, FaultKind};

use super::alternation::Alternation;
use super::communication::Meeting;
use super::timers::Wakeup;
use super::worker::Worker;
use crate::context::Guards;
use crate::frame::Frame;
use crate::native::{Point, Request};
use crate::process::Action;
use crate::sync::lock;
use crate::{Captures, Channel, Debt, Process, State, Want};

impl Worker<'_> {
    /// Serves a request or a failure. Gives the process to run next, unless it now waits.
    pub(crate) fn serve(&mut self, process: Process) -> Option<Process> {
        let machine = self.machine;
        let Some(point) = process.point() else {
            return self.fail(process);
        };
        let frame = process.frame;
        if process.debt.is_some() && !point.request.is_allowed_in_debt() {
            return self.settle(process);
        }
        match &point.request {
            Request::Output { .. } | Request::Input { .. } => {
                return self.communicate(process, point);
            }
            Request::Now => frame.set_data(machine.timers.now()),
            Request::Delay => {
                if let Some(deadline) = machine.timers.deadline(frame.data() as i32) {
                    self.ask(&process, |_| Want::Timer);
                    machine.timers.add(deadline, Wakeup::Process(frame));
                    return None;
                }
            }
            Request::AltWait if process.debt.is_some() => {
                return self.wait_in_debt(frame, point, process.debt);
            }
            Request::AltWait if !self.wait_for_guards(frame, point, None) => return None,
            Request::Par(par) if par.has_branches() => {
                self.start_branches(frame, par);
                return None;
            }
            Request::PlacedPar(id) => {
                let par = machine.placed(*id)?;
                // SAFETY: the code made this record, in a frame that waits until the embedder is done.
                let captures = unsafe { Captures::read(par, frame.data() as *const u64) };
                let run = |process| {
                    machine
                        .embedder
                        .run_placed_par(machine, *id, captures, process)
                };
                return self.hand_over(process, |_| Want::Nothing, run);
            }
            Request::Yield => {
                // A hog would otherwise wait for a tick, however often this process gives way.
                self.hogs()
                    .pop_front()
                    .inspect(|&hog| self.queue().push_back(hog));
                self.wake(frame);
                self.pass_turn();
                return None;
            }
            Request::MemoryMap => match machine.memory_map(machine.processor_of(frame)) {
                Ok(address) => frame.set_data(address as u64),
                Err(_) => return self.invalid(process, FaultKind::Address),
            },
            Request::End => {
                self.terminate(frame);
                return None;
            }
            Request::AltStart if process.debt.is_some() => return self.alternate(process),
            Request::Settle
            | Request::AltStart
            | Request::AltWait
            | Request::Par(_)
            | Request::Start
            | Request::Call { .. } => {}
        }
        Some(process.done())
    }

    /// Serves the request of a process with no debt, if it is one of the commonest and needs no
    /// embedder. Says whether the process goes on.
    #[inline]
    pub(crate) fn serve_at_once(&mut self, frame: Frame, point: &Point) -> Option<bool> {
        match &point.request {
            Request::Output { word, .. } | Request::Input { word, .. }
                if word.is_some() || frame.transfer().bytes > 0 =>
            {
                match self.meet(frame, point) {
                    Meeting::Done => return Some(true),
                    Meeting::Waits => {}
                    Meeting::Link(_) | Meeting::TooShort | Meeting::Clash => return None,
                }
            }
            Request::Settle | Request::AltStart => return Some(true),
            Request::AltWait => return Some(self.wait_for_guards(frame, point, None)),
            Request::Par(par) if par.has_branches() => self.start_branches(frame, par),
            Request::End => self.terminate(frame),
            _ => return None,
        }
        Some(false)
    }

    /// If the process must settle first, it scans its guards again afterwards.
    fn wait_in_debt(&mut self, frame: Frame, point: &Point, debt: Option<Debt>) -> Option<Process> {
        let Some(allowed) = self.alternate(Process::new(frame, Action::Continue, debt)) else {
            self.local().guards.take();
            return None;
        };
        (self.wait_for_guards(frame, point, allowed.debt)).then_some(allowed)
    }

    /// True if a guard may be ready already, so that the process goes on.
    fn wait_for_guards(&mut self, frame: Frame, point: &Point, debt: Option<Debt>) -> bool {
        let machine = self.machine;
        let mut channels = std::mem::take(&mut self.guards);
        let (mut deadline, mut due) = (None::<u64>, false);
        channels.clear();
        for &guard in self.local().guards.take() {
            if guard & Guards::TIMER == 0 {
                channels.push(Channel::at(guard as usize));
            } else if let Some(time) = machine.timers.deadline((guard >> 32) as i32) {
                deadline = Some(deadline.map_or(time, |earliest| earliest.min(time)));
            } else {
                due = true;
            }
        }
        let goes_on = due || {
            if machine.tracer.is_some() {
                let process = Process::new(frame, Action::Request(point.into()), debt);
                self.ask_guards(&process, &channels, deadline.is_some());
            }
            let spare = self.spare_alternation.take();
            let alternation = spare.unwrap_or_else(|| Alternation::new(machine));
            let ready = alternation.wait(machine, self.access, (frame, debt), &channels, deadline);
            ready.map(|ready| self.end_alternation(ready)).is_some()
        };
        self.guards = channels;
        goes_on
    }

    /// Gives the frame of the process that waited.
    pub(crate) fn end_alternation(&mut self, mut alternation: Box<Alternation>) -> Frame {
        let frame = alternation.end(self.machine, self.access);
        self.machine.answer(frame, true);
        self.spare_alternation = Some(alternation);
        frame
    }

    fn terminate(&mut self, frame: Frame) {
        let machine = self.machine;
        frame.set_resume(0);
        if let Some(parent) = frame.parent() {
            if parent.join() {
                self.send_back(parent);
            }
            return;
        }
        let root = lock(&machine.roots).remove(&frame.address());
        if let Some(root) = root {
            if let Some(tracer) = &machine.tracer {
                tracer.finished(machine.nanos(), root.processor);
            }
            machine.embedder.finished(machine, root.ticket);
        }
    }

    /// Makes a process fail at its request.
    pub(crate) fn invalid(&self, process: Process, kind: FaultKind) -> Option<Process> {
        let site = process.site()?;
        let failure = Failure {
            kind,
            values: vec![],
            site,
            calls: vec![],
            processor: None,
        };
        Some(Process::new(
            process.frame,
            Action::Fail(Box::new(failure)),
            process.debt,
        ))
    }

    fn fail(&mut self, mut process: Process) -> Option<Process> {
        let machine = self.machine;
        let (frame, in_debt) = (process.frame, process.debt.is_some());
        let Action::Fail(failure) = &mut process.action else {
            return Some(process);
        };
        let state = if in_debt {
            State::Settling
        } else {
            State::Stopped
        };
        lock(&machine.aside).insert(frame, (state, failure.site));
        if in_debt {
            return self.settle(process);
        }
        failure.processor = machine.processor_of(frame);
        let calls = frame
            .ancestors()
            .filter_map(|call| machine.site_at(call.resume()));
        failure.calls.extend(calls);
        let failure = (**failure).clone();
        self.ask(&process, |_| Want::Nothing);
        machine.embedder.failed(machine, failure);
        None
    }

    /// Has a preempted process settle its debt. Gives it back if that takes no wait.
    pub(crate) fn settle_in_loop(&mut self, mut process: Process) -> Option<Process> {
        let machine = self.machine;
        let level = self.counted_level(process.frame);
        if let Action::Preempted(preempted) = &mut process.action {
            preempted.settling = true;
            lock(&machine.aside).insert(process.frame, (State::Settling, preempted.site));
        }
        let settled = self.settle(process);
        self.count_out(level.filter(|_| settled.is_none()));
        settled
    }
}
