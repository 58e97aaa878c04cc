//! What a worker does for a process that native code cannot do itself.

use occrun_proto::bytecode::{Failure, FaultKind};

use super::alternation::Alternation;
use super::timers::Wakeup;
use super::worker::Worker;
use crate::context::Guards;
use crate::frame::Frame;
use crate::native::{Par, Request};
use crate::process::Action;
use crate::rendezvous::{self, Arrival, Word};
use crate::sync::lock;
use crate::{Alternative, Captures, Channel, LinkId, Process, State, Want};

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
            Request::Output { word, .. } => {
                return self.communicate(process, Word::Output(frame.address()), word.is_some());
            }
            Request::Input { word, .. } => {
                return self.communicate(process, Word::Input(frame.address()), word.is_some());
            }
            Request::Now => frame.set_data(machine.timers.now()),
            Request::Delay => {
                if let Some(deadline) = machine.timers.deadline(frame.data() as i32) {
                    self.ask(&process, |_| Want::Timer);
                    machine.timers.add(deadline, Wakeup::Process(frame));
                    return None;
                }
            }
            Request::AltWait => return self.wait_for_guards(process),
            Request::Par(par) if par.branches.iter().any(|branch| branch.count > 0) => {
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
                self.local()
                    .hogs
                    .pop_front()
                    .inspect(|&hog| self.queue().push_back(hog));
                machine.wake(frame);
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
            | Request::Par(_)
            | Request::Start
            | Request::Call { .. } => {}
        }
        Some(process.done())
    }

    fn communicate(&mut self, mut process: Process, me: Word, word: bool) -> Option<Process> {
        let machine = self.machine;
        let (frame, outputs) = (process.frame, matches!(me, Word::Output(_)));
        let channel = frame.channel().word();
        if !word && frame.transfer().bytes == 0 {
            self.pass_empty_item(&process, outputs);
        }
        while word || frame.transfer().bytes > 0 {
            let arrival = match (process.debt, Word::load(channel)) {
                (_, Word::Link(link)) => Arrival::Link(link),
                (Some(_), _) => {
                    let step = (machine.embedder).communicate_locally(
                        machine,
                        frame.channel(),
                        outputs,
                        process,
                    );
                    return self.take_back(step);
                }
                (None, _) => rendezvous::arrive(channel, me, self.access),
            };
            let partner = match arrival {
                Arrival::First => return None,
                Arrival::Chooser(alternation) => {
                    // SAFETY: we took it out of the word.
                    machine.signal(unsafe { Alternative::at(alternation) });
                    return None;
                }
                Arrival::Link(link) => {
                    let link = LinkId(link);
                    let want = |process: &Process| Want::transfer(link, process, outputs);
                    return self.hand_over(process, want, |process| {
                        machine
                            .embedder
                            .communicate(machine, link, outputs, process)
                    });
                }
                Arrival::Clash => return self.invalid(process, FaultKind::ChannelShared),
                // SAFETY: it is suspended until we release it.
                Arrival::Partner(partner) => unsafe { Frame::at(partner) },
            };
            let (from, to) = if outputs {
                (frame, partner)
            } else {
                (partner, frame)
            };
            let count = copy_message(from, to, word);
            if process.holds() {
                break;
            }
            if !word {
                process.advance(count);
                partner.set_transfer(partner.transfer().after(count));
            }
            if word || partner.transfer().bytes == 0 {
                rendezvous::release(channel);
                machine.wake(partner);
            }
            if word {
                break;
            }
        }
        Some(process.done())
    }

    fn wait_for_guards(&mut self, mut process: Process) -> Option<Process> {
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
        if process.debt.is_some() {
            // If it must settle, it scans its guards again afterwards.
            let action = std::mem::replace(&mut process.action, Action::Continue);
            let Some(allowed) = self.alternate(process) else {
                self.guards = channels;
                return None;
            };
            process = Process::new(allowed.frame, action, allowed.debt);
        }
        let next = if due {
            Some(process.done())
        } else {
            self.ask_guards(&process, &channels, deadline.is_some());
            let spare = self.spare_alternation.take();
            let alternation = spare.unwrap_or_else(|| Alternation::new(machine));
            let ready = alternation.wait(
                machine,
                self.access,
                (process.frame, process.debt),
                &channels,
                deadline,
            );
            ready.map(|alternation| self.end_alternation(alternation))
        };
        self.guards = channels;
        next
    }

    pub(crate) fn end_alternation(&mut self, mut alternation: Box<Alternation>) -> Process {
        let frame = alternation.end(self.machine, self.access);
        self.machine.answer(frame, true);
        let process = Process::new(frame, Action::Continue, alternation.debt);
        self.spare_alternation = Some(alternation);
        process
    }

    fn start_branches(&mut self, parent: Frame, par: &Par) {
        let machine = self.machine;
        parent.set_data(
            par.branches
                .iter()
                .map(|branch| u64::from(branch.count))
                .sum(),
        );
        let mut tag = machine.code.tagged.then(|| parent.tag());
        for branch in par.branches.iter().filter(|branch| branch.count > 0) {
            let unit = machine.code.unit(branch.unit);
            let home = unit.parameters.first().copied().flatten();
            // The code leaves the replicator's base and step in the first replica's header.
            let replicator = parent.child(branch.offset).data();
            let (mut index, step) = (replicator as u32, (replicator >> 32) as u32);
            for replica in 0..u64::from(branch.count) {
                let frame = parent.child(branch.offset + replica * branch.stride);
                frame.set_resume(unit.start);
                frame.set_up(parent.address());
                home.inspect(|&home| frame.set_home(home, index.into()));
                index = index.wrapping_add(step);
                if let Some(tag) = &mut tag {
                    frame.set_tag(*tag);
                    *tag = tag.lowered(if par.prioritised { unit.levels } else { 0 });
                    machine.wake(frame);
                } else {
                    self.queue().push_back(frame);
                }
            }
        }
    }

    fn terminate(&mut self, frame: Frame) {
        let machine = self.machine;
        frame.set_resume(0);
        if let Some(parent) = frame.parent() {
            if parent.join() {
                machine.wake(parent);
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
    fn invalid(&self, process: Process, kind: FaultKind) -> Option<Process> {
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
        let tag = machine
            .priorities
            .as_ref()
            .map(|levels| (levels, process.frame.tag()));
        if let Action::Preempted(preempted) = &mut process.action {
            preempted.settling = true;
            lock(&machine.aside).insert(process.frame, (State::Settling, preempted.site));
        }
        let settled = self.settle(process);
        if let (None, Some((levels, tag))) = (&settled, tag) {
            levels
                .leave(tag)
                .into_iter()
                .for_each(|frame| self.queue().push_back(frame));
        }
        settled
    }
}

/// Copies a word, or as many bytes as both frames have left, and gives that count.
fn copy_message(from: Frame, to: Frame, word: bool) -> usize {
    if word {
        to.set_data(from.data());
        return 0;
    }
    let (source, destination) = (from.transfer(), to.transfer());
    let count = source.bytes.min(destination.bytes);
    // SAFETY: both processes are at this rendezvous, and gave these ranges.
    unsafe { destination.write(source.address, count) };
    count
}
