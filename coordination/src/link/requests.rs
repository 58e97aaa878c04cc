//! What processes ask of their links.
//!
//! A request that cannot be met at once leaves the process waiting at its end of the link, moves
//! the links on as far as they go, and then sees whether that has woken the process.

use occrun_proto::job::Stream;

use super::transfer::Wake;
use super::{Exchange, RunAhead};
use crate::runtime::{Debt, LinkId, Party, Runtime, Step};

impl<R: Runtime> Exchange<R> {
    /// A process outputs or inputs an item.
    pub fn communicate(
        &mut self,
        runtime: &R,
        (id, outputs): (LinkId, bool),
        mut process: R::Process,
    ) -> Step<R::Process> {
        if self.transfer_at_once(runtime, (id, outputs), &mut process) {
            return Step::Done(process);
        }
        let Some(link) = self.links.get(id) else {
            return Step::Retry(process);
        };
        let is_free = match outputs {
            true => {
                !link.is_console_input() && matches!(&link.writer, Some(w) if w.waiter.is_none())
            }
            false => {
                !link.is_console_output() && matches!(&link.reader, Some(r) if r.waiter.is_none())
            }
        };
        let is_local = link.is_local();
        match self.refresh(&mut process) {
            None if is_free => {}
            None => return Step::Shared(process),
            Some(_) if !is_free || process.holds() => return self.settle(process),
            Some(debt) if !self.has_room_for_history(debt) => {
                return self.await_room_for_history(process);
            }
            Some(debt) if is_local && !self.may_meet(debt) => return self.settle(process),
            // Others would notice a demand for the keyboard.
            Some(_) if !outputs && (self.is_keyboard(id) || !self.has_room_to_hold(id)) => {
                return self.settle(process);
            }
            Some(_) => {}
        }
        self.wait_at(runtime, id, outputs, process)
    }

    /// Transfers a whole item if that takes no wait, and says whether it did. If not, nothing has
    /// changed. These are the commonest requests of a stream.
    pub fn transfer_at_once(
        &mut self,
        runtime: &R,
        (id, outputs): (LinkId, bool),
        process: &mut R::Process,
    ) -> bool {
        let is_done = match outputs {
            true => self.output_at_once(id, process),
            false => self.input_at_once(id, process),
        };
        if !self.changed.is_empty() {
            self.run(runtime);
        }
        is_done
    }

    /// Whether a guard on a link is ready, for an `ALT` with this debt. Asking this of the
    /// keyboard asks for input, unless there is a debt.
    pub fn ready(&mut self, runtime: &R, id: LinkId, debt: Option<Debt>) -> bool {
        let Some(link) = self.links.get(id) else {
            return false;
        };
        if link.is_local() {
            return self.is_offered(id, debt);
        }
        if let Some(reader) = &link.reader
            && reader.source == Some(Stream::Keyboard)
            && reader.inbox.is_empty()
            && self.unpaid(debt).next().is_none()
        {
            self.want(id, reader.inbox.end() + 1);
            self.run(runtime);
        }
        self.visible(id, debt, 1) > 0
    }

    /// Keeps an alternative until the link may be ready. Gives it back if the `ALT` should scan its
    /// guards again now.
    pub fn enable(
        &mut self,
        runtime: &R,
        (id, debt): (LinkId, Option<Debt>),
        alternative: R::Alternative,
    ) -> Option<R::Alternative> {
        // In debt it may not ask for keys, so it scans until its allowance is spent, and settles.
        let is_stuck = self.is_keyboard(id) && self.unpaid(debt).next().is_some();
        if is_stuck || self.ready(runtime, id, debt) {
            return Some(alternative);
        }
        // With the input end elsewhere the guard is not this process's to wait on. Its input
        // cannot be reached, so all that matters is that the alternative comes back.
        let Some(reader) = self.links.reader_mut(id) else {
            return Some(alternative);
        };
        reader.alternatives.push(alternative);
        self.await_gate(id);
        None
    }

    /// Gives back an alternative, unless it has been signalled.
    pub fn disable(
        &mut self,
        id: LinkId,
        is_it: impl Fn(&R::Alternative) -> bool,
    ) -> Option<R::Alternative> {
        let reader = self.links.reader_mut(id)?;
        let position = reader.alternatives.iter().position(is_it)?;
        Some(reader.alternatives.swap_remove(position))
    }

    fn output_at_once(&mut self, id: LinkId, process: &mut R::Process) -> bool {
        let can = self.links.get(id).is_some_and(|link| {
            let writer = link.writer.as_ref().filter(|w| w.waiter.is_none());
            let fits = |writer| (1..=self.room(writer)).contains(&process.remaining());
            link.reader.is_none() && link.console.is_none() && writer.is_some_and(fits)
        });
        let can = can
            && self.settings.run_ahead == RunAhead::Always
            && (process.debt()).is_none_or(|debt| self.has_room_for_history(debt));
        if can {
            self.send_item(id, process, usize::MAX);
        }
        can
    }

    fn input_at_once(&mut self, id: LinkId, process: &mut R::Process) -> bool {
        let length = process.remaining();
        let is_plain = self.links.get(id).is_some_and(|link| {
            let reader = link.reader.as_ref().filter(|reader| !reader.is_awaited());
            reader.is_some() && !link.is_console_output() && !process.holds() && length > 0
        });
        if !is_plain {
            return false;
        }
        let debt = process.debt();
        let can = self.visible(id, debt, length) == length
            && (debt.is_none() || self.has_room_to_hold(id));
        if let Some(reader) = self.links.reader_mut(id).filter(|_| can) {
            reader.inbox.take(length, |bytes| process.fill(bytes));
            let debt = self.refresh(process);
            self.note_taken(id, debt);
        }
        can
    }

    fn has_room_to_hold(&self, id: LinkId) -> bool {
        let reader = self.links.reader(id);
        reader.is_some_and(|reader| reader.held.len() < self.settings.limits.history)
    }

    fn is_keyboard(&self, id: LinkId) -> bool {
        (self.links.reader(id)).is_some_and(|reader| reader.source == Some(Stream::Keyboard))
    }

    /// Leaves a process at an end that is here and free, and gives it back if it need not wait.
    pub(super) fn wait_at(
        &mut self,
        runtime: &R,
        id: LinkId,
        outputs: bool,
        process: R::Process,
    ) -> Step<R::Process> {
        let caller = process.id();
        self.links.seat(id, outputs, process);
        // An `ALT` that is in debt itself may be able to see an output that others cannot.
        if let Some(link) = self.links.get_mut(id).filter(|l| outputs && l.is_local())
            && let Some(reader) = &mut link.reader
        {
            (self.wakes).extend(reader.alternatives.drain(..).map(Wake::Signal));
        }
        self.advance(runtime, id);
        self.advance_changed(runtime);
        let position = self.wakes.iter().position(|wake| match wake {
            Wake::Resume(process) | Wake::Retry(process) => process.id() == caller,
            Wake::Signal(_) => false,
        });
        let step = match position.map(|position| self.wakes.remove(position)) {
            Some(Wake::Resume(process)) => Step::Done(process),
            Some(Wake::Retry(process)) => Step::Retry(process),
            _ => Step::Held,
        };
        self.wake(runtime);
        step
    }
}
