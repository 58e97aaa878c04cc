//! Ordered outputs: a process in debt outputs at once, but behind a gate.
//!
//! The bytes travel, and the input end shows them only when the gate is open. The sending node says
//! so once the debt is paid. If the debt is just for one link whose input end is on the receiving
//! node too, that node sees it for itself, and no round trip is lost.

use super::debt::{Dependant, Obligations};
use super::frame::Gate;
use super::{Exchange, Lane, LinkKey, Offset};
use crate::runtime::{Debt, LinkId, Runtime};

impl<R: Runtime> Exchange<R> {
    /// Puts a gate before the next bytes of a link, if the debt has anything that is not for that
    /// link. The gate then stands for that part of the debt.
    pub(super) fn close_gate(&mut self, id: LinkId, debt: Debt) -> Option<Gate> {
        let owed = &mut self.accounts[debt].owed;
        if owed.iter().all(|obligation| obligation.link == id) {
            return None;
        }
        let mut others = std::mem::take(owed);
        others.retain(|obligation| obligation.link != id);
        let gate = match others[..] {
            [only] => (self.links.get(only.link)).map(|link| Gate::After(link.key, only.offset)),
            _ => None,
        };
        let writer = self.links.writer_mut(id)?;
        writer.gates.push_back((writer.sent, others));
        Some(gate.unwrap_or(Gate::Opaque))
    }

    /// At the output end, opens the gates whose debts are paid.
    pub(super) fn open_gates(&mut self, id: LinkId) {
        let mut opened = None;
        while let Some((offset, debt)) = self.links.writer(id).and_then(|w| w.gates.front()) {
            if let Some(unpaid) = self.links.first_unpaid(debt) {
                self.await_payment(unpaid, Dependant::Link(id));
                break;
            }
            opened = Some(*offset);
            self.links.writer_mut(id).map(|w| w.gates.pop_front());
        }
        let Some((offset, link)) = opened.and_then(|at| Some((at, self.links.get_mut(id)?))) else {
            return;
        };
        match (&mut link.reader, &mut link.writer) {
            (Some(reader), _) => reader.cleared = reader.cleared.max(offset + 1),
            (None, Some(writer)) if writer.taken <= offset => {
                writer.opened = Some(offset);
                self.has_news(id, true);
            }
            _ => {}
        }
    }

    /// Tells the input end which gates have opened, unless it has plainly seen that itself.
    pub(super) fn report_opened(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(id) else {
            return;
        };
        let (key, to) = (link.key, link.destination(self.settings.node));
        let Some(writer) = &mut link.writer else {
            return;
        };
        let Some(offset) = writer.opened.take().filter(|&gate| writer.taken <= gate) else {
            return;
        };
        (self.outbox).put(to, Lane::Quick, |frames| frames.cleared(key, offset + 1));
    }

    /// Notes that the gates of a link before an offset are open, or passes that on.
    pub(super) fn cleared(&mut self, key: LinkKey, offset: Offset) {
        let link = self.links.find(key).and_then(|id| self.links.get(id));
        let onward = link.map_or(key.home(), |link| link.towards_reader());
        if let Some(id) = self.links.find(key)
            && let Some(reader) = self.links.reader_mut(id)
        {
            reader.cleared = reader.cleared.max(offset);
            self.changed.push(Dependant::Link(id));
        } else if self.is_peer(onward) {
            (self.outbox).put(onward, Lane::Quick, |frames| frames.cleared(key, offset));
        }
    }

    /// How many bytes, up to `most`, the input end may show to a process with this debt.
    pub(super) fn visible(&self, id: LinkId, debt: Option<Debt>, most: usize) -> usize {
        let Some(reader) = self.links.reader(id) else {
            return 0;
        };
        let start = reader.inbox.start();
        let end = reader.inbox.end().min(start.saturating_add(most as Offset));
        let gates = reader.gates.iter().take_while(|gate| gate.0 < end);
        let mut gates = gates.filter(|gate| gate.0 >= reader.cleared);
        let closed = gates.find(|gate| !self.is_open(gate.1, debt));
        closed.map_or(end, |gate| gate.0).saturating_sub(start) as usize
    }

    /// A process may also pass a gate that waits for an input which it has itself made in debt,
    /// since that input has happened by the time that this one does.
    fn is_open(&self, gate: Gate, debt: Option<Debt>) -> bool {
        let Gate::After(key, offset) = gate else {
            return false;
        };
        let reader = self.links.find(key).and_then(|id| self.links.reader(id));
        reader.is_some_and(|reader| {
            let is_taker =
                debt.is_some_and(|debt| reader.taker == Some(self.accounts[debt].serial));
            reader.released >= offset || (is_taker && reader.inbox.start() >= offset)
        })
    }

    /// Has an input end looked at again when the first gate that is closed to all may have opened.
    pub(super) fn await_gate(&mut self, id: LinkId) {
        let Some(reader) = self.links.reader(id) else {
            return;
        };
        let mut gates = reader.gates.iter().filter(|gate| gate.0 >= reader.cleared);
        if let Some(&(_, Gate::After(key, _))) = gates.find(|gate| !self.is_open(gate.1, None)) {
            self.await_release(key, id);
        }
    }

    /// Has a link looked at again when more of another is taken, if its input end is here.
    pub(super) fn await_release(&mut self, awaited: LinkKey, dependant: LinkId) {
        if let Some(id) = self.links.find(awaited)
            && let Some(reader) = self.links.reader_mut(id)
            && !reader.dependants.contains(&dependant)
        {
            reader.dependants.push(dependant);
        }
    }

    /// Notes that inputs have taken bytes, and acknowledges them once the taker's debt is paid.
    pub(super) fn note_taken(&mut self, id: LinkId, debt: Option<Debt>) {
        let Some(reader) = self.links.reader_mut(id) else {
            return;
        };
        let offset = reader.inbox.start();
        while reader.gates.pop_front_if(|gate| gate.0 < offset).is_some() {}
        let account = debt.map(|debt| &self.accounts[debt]);
        reader.taker = account.map(|account| account.serial);
        let owed = account.map_or(&[][..], |account| &account.owed);
        match reader.held.back_mut() {
            None if owed.is_empty() => return self.release(id, offset),
            Some(last) if last.1[..] == *owed => return last.0 = offset,
            _ => reader
                .held
                .push_back((offset, Obligations::from_slice(owed))),
        }
        if reader.held.len() == 1 {
            self.release_held(id);
        }
    }

    /// Acknowledges the inputs whose debts are paid.
    pub(super) fn release_held(&mut self, id: LinkId) {
        let mut released = None;
        while let Some((offset, debt)) = self.links.reader(id).and_then(|r| r.held.front()) {
            if let Some(unpaid) = self.links.first_unpaid(debt) {
                self.await_payment(unpaid, Dependant::Link(id));
                break;
            }
            released = Some(*offset);
            self.links.reader_mut(id).map(|r| r.held.pop_front());
        }
        released.into_iter().for_each(|at| self.release(id, at));
    }

    /// Lets the writer know that the bytes before `offset` are taken: at once if it is here, or
    /// else with the next frames that leave.
    fn release(&mut self, id: LinkId, offset: Offset) {
        let Some(link) = self.links.get_mut(id) else {
            return;
        };
        let Some(reader) = link.reader.as_mut().filter(|r| offset > r.released) else {
            return;
        };
        let news = offset - std::mem::replace(&mut reader.released, offset);
        (self.changed).extend(reader.dependants.drain(..).map(Dependant::Link));
        if let Some(writer) = &mut link.writer {
            reader.reported = offset;
            self.under_way -= writer.acknowledge(offset);
            self.changed.push(Dependant::Link(id));
        } else {
            self.owed_bytes += news;
            // No process waits for the acknowledgement of what was promised.
            let is_urgent = offset > reader.promised && !reader.has_accepted;
            self.has_news(id, is_urgent);
        }
    }
}
