//! Ready notices: an input that waits promises to take what comes.
//!
//! A plain input can neither be withdrawn nor choose another channel, so the rendezvous is certain
//! and the output need not wait to hear of it. A notice that is lost to a moving end costs only
//! time, since the acknowledgement still follows.

use occrun_proto::acceptance::{MAX_CLAUSES, accepts};

use super::debt::Dependant;
use super::frame::Notice;
use super::{Exchange, Lane, LinkKey, Offset, RunAhead};
use crate::runtime::{LinkId, Party, Runtime};

/// What an output end remembers of its latest message, to judge it by a notice that comes later.
pub(super) struct LatestMessage {
    start: Offset,
    /// Once its last item has been sent.
    end: Option<Offset>,
    scalars: Vec<u64>,
}

impl LatestMessage {
    pub(super) fn at(start: Offset) -> LatestMessage {
        LatestMessage {
            start,
            end: None,
            scalars: Vec::new(),
        }
    }

    /// Adds the item that a process has just finished, which ends at `offset`.
    pub(super) fn add_item(&mut self, process: &impl Party, offset: Offset) {
        if let Some(end) = self.end {
            self.start = end;
            self.scalars.clear();
        }
        self.scalars.extend(process.scalar());
        self.end = (!process.has_more()).then_some(offset);
    }
}

impl<R: Runtime> Exchange<R> {
    /// Says which whole messages the input that is about to begin on a link will take.
    pub fn expect(&mut self, id: LinkId, acceptance: &[u64]) {
        if let Some(reader) = self.links.reader_mut(id)
            && acceptance.len() <= MAX_CLAUSES
        {
            (reader.acceptance.0, reader.has_accepted) = (reader.inbox.start(), false);
            acceptance.clone_into(&mut reader.acceptance.1);
        }
    }

    /// Whether an input waits that has not yet made its promise.
    pub(super) fn has_promise(&self, id: LinkId) -> bool {
        let link = self.links.get(id).filter(|link| link.writer.is_none());
        let Some(reader) = link.and_then(|link| link.reader.as_ref()) else {
            return false;
        };
        let is_new = |process: &R::Process| {
            !process.holds() && reader.inbox.start() + process.remaining() as u64 > reader.promised
        };
        reader.waiter.as_ref().is_some_and(is_new)
            && reader.source.is_none()
            && self.settings.run_ahead == RunAhead::Always
            && self.is_peer(reader.sender)
    }

    /// Sends the notice of an input that waits.
    ///
    /// A process in debt is at its input only if the debt is paid. The writer's node can tell that
    /// for itself if the debt is for one link that ends there. Otherwise the notice waits.
    pub(super) fn report_ready(&mut self, id: LinkId) {
        let Some(reader) = self.links.reader(id).filter(|_| self.has_promise(id)) else {
            return;
        };
        let (to, debt) = (reader.sender, reader.waiter.as_ref().and_then(Party::debt));
        let mut unpaid = self.unpaid(debt);
        let (first, is_only) = (unpaid.next(), unpaid.next().is_none());
        drop(unpaid);
        let mut after = None;
        if let Some(first) = first {
            let link = self.links.get(first.link).filter(|link| {
                is_only && link.reader.is_none() && link.destination(self.settings.node) == to
            });
            let Some(link) = link else {
                return self.await_payment(first, Dependant::Link(id));
            };
            after = Some((link.key, first.offset));
        }
        let Some(link) = self.links.get_mut(id) else {
            return;
        };
        if let Some(reader) = &mut link.reader
            && let Some(process) = &reader.waiter
        {
            let start = reader.inbox.start();
            reader.promised = start + process.remaining() as Offset;
            let (at, acceptance) = &reader.acceptance;
            let acceptance = if *at == start { &acceptance[..] } else { &[] };
            reader.has_accepted = !acceptance.is_empty();
            self.outbox.put(to, Lane::Quick, |frames| {
                frames.ready(link.key, start..reader.promised, after, acceptance);
            });
        }
    }

    /// Takes a notice from the input end.
    pub(super) fn ready_noticed(&mut self, key: LinkKey, notice: Notice) {
        if let Some(id) = self.links.find(key)
            && let Some(writer) = self.links.writer_mut(id)
        {
            writer.notice = Some(notice);
            self.changed.push(Dependant::Link(id));
        }
    }

    /// Counts as promised what the output end's notice covers, once its condition holds.
    pub(super) fn honour_notice(&mut self, id: LinkId) {
        let Some(notice) = self.links.writer(id).and_then(|w| w.notice.as_ref()) else {
            return;
        };
        if let Some((key, offset)) = notice.after {
            let reader = self.links.find(key).and_then(|id| self.links.reader(id));
            if reader.is_none_or(|reader| reader.released < offset) {
                return self.await_release(key, id);
            }
        }
        let Some(writer) = self.links.writer_mut(id) else {
            return;
        };
        let Some(mut notice) = writer.notice.take() else {
            return;
        };
        writer.promised = writer.promised.max(notice.bytes.end);
        let latest = &writer.latest;
        match latest.end {
            _ if notice.acceptance.is_empty() || latest.start > notice.bytes.start => {}
            Some(end) if latest.start == notice.bytes.start => {
                if accepts(&notice.acceptance, &latest.scalars) {
                    writer.promised = writer.promised.max(end);
                }
            }
            _ => {
                notice.after = None;
                writer.notice = Some(notice);
            }
        }
    }
}
