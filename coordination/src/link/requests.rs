//! What processes ask of their links.
//!
//! A request leaves the process waiting at its end of the link, moves the links on as far as they
//! go, and then sees whether that has woken the process.

use occrun_proto::job::Stream;

use super::ends::{Waiting, Writer};
use super::transfer::Wake;
use super::{Exchange, RunAhead};
use crate::runtime::{LinkId, Party, Runtime, Step};

impl<R: Runtime> Exchange<R> {
    /// A process outputs an item.
    pub fn output(&mut self, runtime: &R, id: LinkId, process: R::Process) -> Step<R::Process> {
        if self.debt_of(&process).is_some_and(|(debt, _)| debt != id) {
            return self.settle(process);
        }
        let Some(link) = self.links.get_mut(&id) else {
            return Step::Retry(process);
        };
        let is_console = link.is_console_input();
        let Some(writer) = link
            .writer
            .as_mut()
            .filter(|w| w.waiter.is_none() && !is_console)
        else {
            return Step::Shared(process);
        };
        if let Some(site) = self.origins.of(&process) {
            writer.note_site(site);
        }
        let caller = process.id();
        writer.waiter = Some((process, Waiting::Output));
        self.answer(runtime, id, caller)
    }

    /// A process inputs an item.
    pub fn input(&mut self, runtime: &R, id: LinkId, process: R::Process) -> Step<R::Process> {
        if !self.may_input(id, &process) {
            return self.settle(process);
        }
        let Some(link) = self.links.get_mut(&id) else {
            return Step::Retry(process);
        };
        let is_console = link.is_console_output();
        let Some(reader) = link
            .reader
            .as_mut()
            .filter(|r| r.waiter.is_none() && !is_console)
        else {
            return Step::Shared(process);
        };
        let caller = process.id();
        reader.waiter = Some(process);
        self.answer(runtime, id, caller)
    }

    /// Holds a process until its outputs have been taken.
    pub fn settle(&mut self, mut process: R::Process) -> Step<R::Process> {
        let id = self.debt_of(&process).map(|(id, _)| id);
        let writer = id.and_then(|id| self.links.get_mut(&id)?.writer.as_mut());
        match writer {
            Some(writer) if writer.waiter.is_some() => Step::Shared(process),
            Some(writer) => {
                writer.waiter = Some((process, Waiting::Settling));
                Step::Held
            }
            None => {
                process.set_debt(None);
                Step::Retry(process)
            }
        }
    }

    /// Whether an output waits on a link. Asking this of the keyboard asks for input.
    pub fn ready(&mut self, runtime: &R, id: LinkId) -> bool {
        let Some(reader) = self.links.get(&id).and_then(|link| link.reader.as_ref()) else {
            return false;
        };
        if reader.source == Some(Stream::Keyboard) && reader.inbox.is_empty() {
            self.want(id, reader.inbox.end() + 1);
            self.run(runtime);
            return self.has_bytes(id);
        }
        !reader.inbox.is_empty()
    }

    /// Keeps an alternative until the link is ready, or gives it back if it is so now, or gone.
    pub fn enable(
        &mut self,
        runtime: &R,
        id: LinkId,
        alternative: R::Alternative,
    ) -> Option<R::Alternative> {
        if self.ready(runtime, id) {
            return Some(alternative);
        }
        // With the input end elsewhere the guard is not this process's to wait on. Its input
        // cannot be reached, so all that matters is that the alternative comes back.
        let Some(reader) = self
            .links
            .get_mut(&id)
            .and_then(|link| link.reader.as_mut())
        else {
            return Some(alternative);
        };
        reader.alternatives.push(alternative);
        None
    }

    /// Gives back an alternative, unless it has been signalled.
    pub fn disable(
        &mut self,
        id: LinkId,
        is_it: impl Fn(&R::Alternative) -> bool,
    ) -> Option<R::Alternative> {
        let reader = self.links.get_mut(&id)?.reader.as_mut()?;
        let position = reader.alternatives.iter().position(is_it)?;
        Some(reader.alternatives.swap_remove(position))
    }

    /// The link on which a process has outputs that are not yet taken.
    pub(super) fn debt_of(&self, process: &R::Process) -> Option<(LinkId, &Writer<R::Process>)> {
        let id = LinkId(process.debt()?.0);
        let writer = self.links.get(&id)?.writer.as_ref()?;
        (!writer.is_settled()).then_some((id, writer))
    }

    /// A process that has run ahead may make a plain input, but not one that others could notice
    /// before its acknowledgement: a demand for the keyboard, or the start of an extended input.
    pub(super) fn may_input(&self, id: LinkId, process: &R::Process) -> bool {
        let Some((_, writer)) = self.debt_of(process) else {
            return true;
        };
        let reader = self.links.get(&id).and_then(|link| link.reader.as_ref());
        self.settings.run_ahead == RunAhead::Always
            && writer.held.len() < self.settings.limits.history
            && !process.holds()
            && reader.is_some_and(|reader| reader.source != Some(Stream::Keyboard))
    }

    fn has_bytes(&self, id: LinkId) -> bool {
        let reader = self.links.get(&id).and_then(|link| link.reader.as_ref());
        reader.is_some_and(|reader| !reader.inbox.is_empty())
    }

    fn answer(
        &mut self,
        runtime: &R,
        id: LinkId,
        caller: <R::Process as Party>::Id,
    ) -> Step<R::Process> {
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
