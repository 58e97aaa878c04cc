//! Moving a link on as far as it goes: bytes from its writer to its reader.

use occrun_proto::job::Stream;

use super::debt::{Dependant, Obligation};
use super::ends::Writer;
use super::frame::{Gate, Piece};
use super::local::{ALLOWANCE, MAX_ALLOWANCE};
use super::{Exchange, Lane, Offset, RunAhead};
use crate::runtime::{LinkId, Party, Runtime};

/// Something to wake. Wakes wait until the links are consistent, because the last user of a
/// channel may free its word as soon as it runs.
pub(super) enum Wake<R: Runtime> {
    Resume(R::Process),
    Retry(R::Process),
    Signal(R::Alternative),
}

impl<R: Runtime> Exchange<R> {
    /// Moves all that has changed on as far as it goes, then wakes what that has freed.
    pub(super) fn run(&mut self, runtime: &R) {
        self.advance_changed(runtime);
        self.wake(runtime);
    }

    pub(super) fn advance_changed(&mut self, runtime: &R) {
        while let Some(changed) = self.changed.pop() {
            match changed {
                Dependant::Link(id) => self.advance(runtime, id),
                Dependant::Account(debt) => self.advance_account(debt),
            }
        }
    }

    pub(super) fn wake(&mut self, runtime: &R) {
        self.woken += self.wakes.len() as u64;
        for wake in self.wakes.drain(..) {
            match wake {
                Wake::Resume(process) => runtime.resume(process),
                Wake::Retry(process) => runtime.retry(process),
                Wake::Signal(alternative) => runtime.signal(alternative),
            }
        }
    }

    pub(super) fn advance(&mut self, runtime: &R, id: LinkId) {
        let Some(link) = self.links.get(id) else {
            return;
        };
        let (writes, reads) = (link.writer.is_some(), link.reader.is_some());
        let may_retire = link.loans == 0 && link.console.is_none();
        if writes {
            self.pay(id);
            self.release_output(id);
        }
        let is_local = writes && reads && self.links.get(id).is_some_and(|link| link.is_local());
        if !(is_local && self.meet(id)) {
            if writes {
                self.push(id);
                self.release_output(id);
            }
            if reads {
                self.release_held(id);
                self.serve(id);
            }
        }
        let awaits_debtor = is_local && self.awaits_debtor(id);
        let input = self.links.reader(id).and_then(|r| r.waiter.as_ref());
        let is_needed = awaits_debtor || input.is_some_and(Party::holds);
        if may_retire && !is_needed && self.links.writer(id).is_none_or(Writer::is_quiet) {
            self.remove(runtime, id);
        }
    }

    /// How many more bytes a writer may push.
    pub(super) fn room(&self, writer: &Writer<R::Process>) -> usize {
        let limits = &self.settings.limits;
        let share = writer.sent - writer.taken + limits.budget.saturating_sub(self.under_way);
        let limit = writer.taken + share.clamp(limits.reserve, limits.window);
        limit.max(writer.wanted).saturating_sub(writer.sent) as usize
    }

    /// Sends as much of a waiting output, or of the console's input, as the window allows.
    fn push(&mut self, id: LinkId) {
        let Some(link) = self.links.get(id) else {
            return;
        };
        let Some(writer) = &link.writer else {
            return;
        };
        let room = self.room(writer);
        if let Some(stream) = link.console.filter(|_| link.is_console_input()) {
            if stream == Stream::Keyboard && writer.wanted > writer.sent {
                self.console.demand_keyboard();
            }
            let bytes = self.console.give(stream, room);
            self.send(id, None, &bytes);
            if stream == Stream::FromServer && !bytes.is_empty() {
                let requests = self.console.link(Stream::ToServer);
                self.changed.extend(requests.map(Dependant::Link));
            }
        } else if room > 0
            && let Some(writer) = self.links.writer_mut(id)
            && let Some(mut process) = writer.waiter.take_if(|process| process.remaining() > 0)
        {
            self.send_item(id, &mut process, room);
            self.links.seat(id, true, process);
        }
    }

    /// Sends some bytes of a process's item, for which it is then in debt unless they are promised.
    pub(super) fn send_item(&mut self, id: LinkId, process: &mut R::Process, most: usize) {
        let gate = (self.refresh(process)).and_then(|debt| self.close_gate(id, debt));
        let count = process.remaining().min(most);
        self.send(id, gate, &process.message()[..count]);
        process.advance(count);
        let Some(link) = self.links.get_mut(id) else {
            return;
        };
        let Some(writer) = &mut link.writer else {
            return;
        };
        let (word, offset) = (link.word, writer.sent);
        if process.remaining() == 0 {
            writer.latest.add_item(process, offset);
            writer.allowance = MAX_ALLOWANCE.min(writer.allowance + ALLOWANCE);
        }
        let obligation = Obligation { link: id, offset };
        // Nothing else can have changed what is paid, or what the link waits for.
        if writer.promised > writer.paid || writer.notice.is_some() || gate.is_some() {
            self.pay(id);
            if self.links.is_paid(obligation) {
                self.refresh(process);
                return;
            }
        }
        self.incur(process, (word, true), obligation);
    }

    /// Pushes bytes from a link's writer, which is here.
    fn send(&mut self, id: LinkId, gate: Option<Gate>, bytes: &[u8]) {
        let Some(link) = self.links.get_mut(id).filter(|_| !bytes.is_empty()) else {
            return;
        };
        let (sender, to) = (self.settings.node, link.destination(self.settings.node));
        let Some(writer) = &mut link.writer else {
            return;
        };
        let offset = writer.sent;
        writer.sent += bytes.len() as Offset;
        self.under_way += bytes.len() as u64;
        if let Some(reader) = &mut link.reader {
            reader.sender = sender;
            gate.inspect(|&gate| reader.add_gate(offset, gate));
            reader.inbox.insert_copy(offset, bytes);
        } else {
            let lane = Lane::for_backlog(writer.sent - writer.taken, self.settings.limits.reserve);
            let piece = Piece {
                link: link.key,
                offset,
                sender,
                gate,
            };
            (self.outbox).put(to, lane, |frames| frames.data(piece, bytes));
        }
    }

    /// Lets a process go on whose item has all been sent, as soon as it may.
    fn release_output(&mut self, id: LinkId) {
        let Some(writer) = self.links.writer_mut(id) else {
            return;
        };
        let is_paid = writer.paid == writer.sent;
        // An extended input that spans several items takes none until it has seen them all.
        let is_wanted = writer.wanted > writer.sent;
        let may_go_on = |process: &mut R::Process| match self.settings.run_ahead {
            _ if process.remaining() > 0 => false,
            RunAhead::Never => is_paid || (is_wanted && process.has_more()),
            RunAhead::WithinMessage => is_paid || process.has_more(),
            RunAhead::Always => true,
        };
        if let Some(mut process) = writer.waiter.take_if(may_go_on) {
            self.refresh(&mut process);
            self.wakes.push(Wake::Resume(process));
        }
    }

    /// Gives what may be shown to whatever waits for it.
    fn serve(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(id) else {
            return;
        };
        let console = link.console.filter(|_| link.is_console_output());
        let Some(reader) = &mut link.reader else {
            return;
        };
        if let Some(mut process) = reader.waiter.take() {
            match process.holds() {
                true => self.show(id, &mut process),
                false => self.give(id, &mut process),
            }
            match process.remaining() {
                0 => self.wakes.push(Wake::Resume(process)),
                _ => self.links.seat(id, false, process),
            }
        } else if let Some(stream) = console {
            let most = self.visible(id, None, self.settings.limits.credit as usize);
            if let Some(reader) = self.links.reader_mut(id).filter(|_| most > 0) {
                (reader.inbox).take(most, |bytes| self.console.take(stream, bytes));
                self.note_taken(id, None);
            }
        } else if reader.alternatives.is_empty() {
            return;
        }
        self.tend_waiters(id, console.is_some());
    }

    /// Gives a plain input what there is for it.
    fn give(&mut self, id: LinkId, process: &mut R::Process) {
        let debt = self.refresh(process);
        let most = self.visible(id, debt, process.remaining());
        if let Some(reader) = self.links.reader_mut(id).filter(|_| most > 0) {
            reader.inbox.take(most, |bytes| process.fill(bytes));
            self.note_taken(id, debt);
        }
    }

    /// Shows an extended input its bytes once they have all come, and leaves them on the link.
    fn show(&mut self, id: LinkId, process: &mut R::Process) {
        let length = process.remaining();
        let shown = self.visible(id, None, length);
        let Some(reader) = self.links.reader(id) else {
            return;
        };
        if shown == length {
            let slices = reader.inbox.slices();
            (slices.take_while(|bytes| process.fill(bytes) > 0)).for_each(drop);
        } else if shown > 0 {
            self.want(id, reader.inbox.start() + length as Offset);
        }
    }

    /// Signals the `ALT`s that may now choose a link, and asks for what its other waiters lack.
    fn tend_waiters(&mut self, id: LinkId, is_console: bool) {
        let Some(reader) = self.links.reader_mut(id) else {
            return;
        };
        if !reader.inbox.is_empty() {
            // An `ALT` may pass a gate that is closed to others, so it has to look for itself.
            (self.wakes).extend(reader.alternatives.drain(..).map(Wake::Signal));
            if is_console || reader.waiter.is_some() {
                self.await_gate(id);
            }
        } else if reader.source == Some(Stream::Keyboard) && reader.is_awaited() {
            let offset = reader.inbox.end() + 1;
            self.want(id, offset);
        }
        if self.has_promise(id) {
            self.has_news(id, true);
        }
    }

    /// Asks the writer for the bytes before `offset`, once.
    pub(super) fn want(&mut self, id: LinkId, offset: Offset) {
        let Some(link) = self.links.get_mut(id) else {
            return;
        };
        let Some(reader) = link.reader.as_mut().filter(|reader| offset > reader.wanted) else {
            return;
        };
        reader.wanted = offset;
        if let Some(writer) = &mut link.writer {
            writer.wanted = writer.wanted.max(offset);
            self.changed.push(Dependant::Link(id));
        } else {
            let to = match reader.source {
                Some(_) => link.key.home(),
                None => reader.sender,
            };
            (self.outbox).put(to, Lane::Quick, |frames| frames.wanted(link.key, offset));
        }
    }
}
