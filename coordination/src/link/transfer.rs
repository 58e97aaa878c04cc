//! Moving bytes from writers to readers, and acknowledgements back.

use occrun_proto::job::Stream;

use super::ends::{HeldBack, Link, Waiting, Writer};
use super::outbox::Outbox;

use super::{Exchange, Lane, Limits, Offset, RunAhead, Settings};
use crate::runtime::{Debt, LinkId, Party, Runtime};

/// Something to wake. Wakes wait until the links are consistent, because the last user of a
/// channel may free its word as soon as it runs.
pub(super) enum Wake<R: Runtime> {
    Resume(R::Process),
    Retry(R::Process),
    Signal(R::Alternative),
}

impl<R: Runtime> Exchange<R> {
    /// Moves every changed link on as far as it goes, then wakes what that has freed.
    pub(super) fn run(&mut self, runtime: &R) {
        self.advance_changed(runtime);
        self.wake(runtime);
    }

    pub(super) fn advance_changed(&mut self, runtime: &R) {
        while let Some(id) = self.changed.pop() {
            self.advance(runtime, id);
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
        let Some(link) = self.links.get(&id) else {
            return;
        };
        let (writes, reads) = (link.writer.is_some(), link.reader.is_some());
        let may_retire = link.loans == 0 && link.console.is_none();
        // With both ends here, each acknowledgement may make room for more.
        loop {
            if writes {
                self.push(id);
            }
            if !(reads && self.serve(id)) {
                break;
            }
        }
        if writes {
            self.release(id);
        }
        if may_retire
            && self.links[&id]
                .writer
                .as_ref()
                .is_none_or(Writer::is_settled)
        {
            self.remove(runtime, id);
        }
    }

    /// Sends as much of a waiting output, or of the console's input, as the window allows.
    fn push(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let console = link.console.filter(|_| link.is_console_input());
        let Some(writer) = &mut link.writer else {
            return;
        };
        let room = room(writer, &self.settings.limits, self.under_way);
        if let Some(stream) = console {
            if stream == Stream::Keyboard && writer.wanted > writer.sent {
                self.console.demand_keyboard();
            }
            let bytes = self.console.give(stream, room);
            self.under_way += send(link, &bytes, &self.settings, &mut self.outbox);
            if stream == Stream::FromServer && !bytes.is_empty() {
                self.changed.extend(self.console.link(Stream::ToServer));
            }
        } else if let Some((mut process, waiting)) = writer.waiter.take() {
            if waiting == Waiting::Output {
                let message = process.message();
                let part = &message[..message.len().min(room)];
                let count = send(link, part, &self.settings, &mut self.outbox);
                self.under_way += count;
                process.advance(count as usize);
            }
            if let Some(writer) = &mut link.writer {
                writer.waiter = Some((process, waiting));
            }
        }
    }

    /// Gives what has come to whatever waits for it. Says whether a writer here has been told.
    fn serve(&mut self, id: LinkId) -> bool {
        let Some(link) = self.links.get_mut(&id) else {
            return false;
        };
        let console = link.console.filter(|_| link.is_console_output());
        let Some(reader) = &mut link.reader else {
            return false;
        };
        let before = reader.inbox.start();
        let mut needs = None;
        if let Some(stream) = console {
            reader.inbox.take(|bytes| self.console.take(stream, bytes));
        } else if let Some(process) = reader.waiter.as_mut().filter(|process| process.holds()) {
            let end = before + process.remaining() as Offset;
            if reader.inbox.end() >= end {
                reader
                    .inbox
                    .slices()
                    .take_while(|bytes| process.fill(bytes) > 0)
                    .for_each(drop);
            } else if !reader.inbox.is_empty() {
                needs = Some(end);
            }
        } else if let Some(process) = &mut reader.waiter {
            reader.inbox.take(|bytes| process.fill(bytes));
        }
        let debt = reader.waiter.as_ref().and_then(Party::debt);
        let finished = reader.waiter.take_if(|process| process.remaining() == 0);
        if !reader.inbox.is_empty() {
            self.wakes
                .extend(reader.alternatives.drain(..).map(Wake::Signal));
        } else if reader.source == Some(Stream::Keyboard) && reader.is_awaited() {
            needs = Some(reader.inbox.end() + 1);
        }
        let taken = reader.inbox.start();

        let held_back = taken > before && debt.is_some_and(|debt| self.hold_back(debt, id, taken));
        if let Some(mut process) = finished {
            process.set_debt(debt.filter(|_| held_back));
            self.wakes.push(Wake::Resume(process));
        }
        if let Some(offset) = needs {
            self.want(id, offset);
        }
        taken > before && !held_back && self.acknowledge(id, taken)
    }

    /// Makes an acknowledgement wait for a debt, unless the debt is settled.
    pub(super) fn hold_back(&mut self, debt: Debt, link: LinkId, offset: Offset) -> bool {
        let writer = self
            .links
            .get_mut(&LinkId(debt.0))
            .and_then(|link| link.writer.as_mut());
        let Some(writer) = writer.filter(|writer| !writer.is_settled()) else {
            return false;
        };
        match writer.held.back_mut() {
            Some(last) if (last.after, last.link) == (writer.sent, link) => last.offset = offset,
            _ => writer.held.push_back(HeldBack {
                after: writer.sent,
                link,
                offset,
            }),
        }
        true
    }

    /// Lets the writer know that the bytes before `offset` are taken: at once if it is here, which
    /// gives true, or else with the next frames that leave.
    pub(super) fn acknowledge(&mut self, id: LinkId, offset: Offset) -> bool {
        let Some(link) = self.links.get_mut(&id) else {
            return false;
        };
        let Some(reader) = link
            .reader
            .as_mut()
            .filter(|reader| offset > reader.released)
        else {
            return false;
        };
        let news = offset - std::mem::replace(&mut reader.released, offset);
        if let Some(writer) = &mut link.writer {
            reader.reported = offset;
            self.under_way -= writer.acknowledge(offset);
            return true;
        }
        self.owed_bytes += news;
        if !std::mem::replace(&mut reader.owes, true) {
            self.owing.push(id);
        }
        false
    }

    /// Asks the writer for the bytes before `offset`, once.
    pub(super) fn want(&mut self, id: LinkId, offset: Offset) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let Some(reader) = link.reader.as_mut().filter(|reader| offset > reader.wanted) else {
            return;
        };
        reader.wanted = offset;
        if let Some(writer) = &mut link.writer {
            writer.wanted = writer.wanted.max(offset);
            self.changed.push(id);
        } else {
            let to = if reader.source.is_some() {
                link.key.home()
            } else {
                reader.sender
            };
            self.outbox
                .put(to, Lane::Quick, |frames| frames.wanted(link.key, offset));
        }
    }

    /// Lets go of what waited for outputs that are now pushed or taken.
    fn release(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let Some(writer) = &mut link.writer else {
            return;
        };
        let settled = writer.is_settled();
        let remembers = writer.sites.len() < self.settings.limits.history;
        // An extended input that spans several items takes none until it has seen them all.
        let is_wanted = writer.wanted > writer.sent;
        let run_ahead = self.settings.run_ahead;
        let free = writer
            .waiter
            .take_if(|(process, waiting)| match (*waiting, run_ahead) {
                (Waiting::Settling, _) => settled,
                (Waiting::Output, _) if process.remaining() > 0 => false,
                (Waiting::Output, RunAhead::Never) => settled || (is_wanted && process.has_more()),
                (Waiting::Output, RunAhead::WithinMessage) => settled || process.has_more(),
                (Waiting::Output, RunAhead::Always) => settled || remembers,
            });
        if let Some((mut process, waiting)) = free {
            process.set_debt((!settled).then_some(Debt(id.0)));
            self.wakes.push(match waiting {
                Waiting::Output => Wake::Resume(process),
                Waiting::Settling => Wake::Retry(process),
            });
        }
        if !writer.held.is_empty() {
            self.release_held(id);
        }
    }

    fn release_held(&mut self, id: LinkId) {
        while let Some(writer) = self
            .links
            .get_mut(&id)
            .and_then(|link| link.writer.as_mut())
            && let Some(held) = writer.held.pop_front_if(|held| held.after <= writer.taken)
        {
            if self.acknowledge(held.link, held.offset) {
                self.changed.push(held.link);
            }
        }
    }
}

/// How many more bytes a writer may push, when the whole node has `under_way` bytes out.
pub(super) fn room<P>(writer: &Writer<P>, limits: &Limits, under_way: u64) -> usize {
    let share = writer.sent - writer.taken + limits.budget.saturating_sub(under_way);
    let limit = writer.taken + share.clamp(limits.reserve, limits.window);
    limit.max(writer.wanted).saturating_sub(writer.sent) as usize
}

/// Pushes bytes from a link's writer, which is here, and gives their number.
pub(super) fn send<R: Runtime>(
    link: &mut Link<R>,
    bytes: &[u8],
    settings: &Settings,
    outbox: &mut Outbox,
) -> u64 {
    let to = link
        .hint
        .filter(|&node| node != settings.node)
        .unwrap_or(link.towards_reader());
    let Some(writer) = link.writer.as_mut().filter(|_| !bytes.is_empty()) else {
        return 0;
    };
    let offset = writer.sent;
    writer.sent += bytes.len() as Offset;
    if let Some(reader) = &mut link.reader {
        reader.sender = settings.node;
        reader.inbox.insert_copy(offset, bytes);
    } else {
        let lane = Lane::for_backlog(writer.sent - writer.taken, settings.limits.reserve);
        outbox.put(to, lane, |frames| {
            frames.data(link.key, offset, settings.node, bytes)
        });
    }
    bytes.len() as u64
}
