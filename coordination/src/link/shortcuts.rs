//! The commonest requests of a stream: an output that runs ahead, and an input whose bytes have come.
//!
//! Each does just what `requests` and `transfer` would, where the other end is on another node and
//! no process is woken. If it gives false, the request must be made in the ordinary way.

use super::transfer::{room, send};
use super::{Exchange, Offset, RunAhead};
use crate::runtime::{Debt, LinkId, Party, Runtime};

impl<R: Runtime> Exchange<R> {
    /// Makes a whole output if that takes no wait, and says whether it did.
    pub fn output_at_once(&mut self, id: LinkId, process: &mut R::Process) -> bool {
        let limits = &self.settings.limits;
        let Some(link) = self.links.get_mut(&id) else {
            return false;
        };
        let Some(writer) = &mut link.writer else {
            return false;
        };
        let length = process.remaining();
        let can = self.settings.run_ahead == RunAhead::Always
            && process.debt().is_none_or(|debt| debt.0 == id.0)
            && link.reader.is_none()
            && link.loans > 0
            && writer.waiter.is_none()
            && writer.sites.len() + 1 < limits.history
            && (1..=room(writer, limits, self.under_way)).contains(&length)
            && link.console.is_none();
        if !can {
            return false;
        }
        if let Some(site) = self.origins.of(process) {
            writer.note_site(site);
        }
        self.under_way += send(link, process.message(), &self.settings, &mut self.outbox);
        process.advance(length);
        process.set_debt(Some(Debt(id.0)));
        true
    }

    /// Makes a whole input if that takes no wait, and says whether it did.
    pub fn input_at_once(&mut self, id: LinkId, process: &mut R::Process) -> bool {
        if process.holds() || !self.may_input(id, process) {
            return false;
        }
        let Some(link) = self.links.get_mut(&id) else {
            return false;
        };
        let Some(reader) = &mut link.reader else {
            return false;
        };
        let waiting = reader.inbox.end() - reader.inbox.start();
        let can = (1..=waiting).contains(&(process.remaining() as Offset))
            && link.writer.is_none()
            && link.loans > 0
            && reader.waiter.is_none()
            && reader.alternatives.is_empty()
            && reader.source.is_none()
            && link.console.is_none();
        if !can {
            return false;
        }
        reader.inbox.take(|bytes| process.fill(bytes));
        let taken = reader.inbox.start();
        let debt = process.debt();
        if !debt.is_some_and(|debt| self.hold_back(debt, id, taken)) {
            process.set_debt(None);
            self.acknowledge(id, taken);
        }
        true
    }
}
