//! What comes from, and goes to, other nodes and the launcher.

use bytes::Bytes;
use occrun_proto::job::{Credit, FromJob, Input, NodeId, Status, Stream};

use super::debt::Dependant;
use super::frame::{Frame, Piece};
use super::{Exchange, FrameError, Lane, LinkKey, Offset};
use crate::runtime::{LinkId, Runtime};

/// Frames are not gathered past about one large datagram.
const BATCH: usize = 60 << 10;

impl<R: Runtime> Exchange<R> {
    /// Takes bytes that a peer sent on one lane, up to and including the next message about
    /// placements. Deal with that message and call again; with none, all the bytes are used.
    pub(crate) fn receive(
        &mut self,
        runtime: &R,
        from: NodeId,
        lane: Lane,
        bytes: &mut Bytes,
    ) -> Result<Option<Vec<u8>>, FrameError> {
        let before = bytes.len();
        let message = loop {
            let decoders = self.decoders[from.index()].get_or_insert_default();
            match decoders[lane as usize].next(bytes)? {
                Some(Frame::Data(piece, bytes)) => self.data(piece, bytes, lane)?,
                Some(Frame::Taken(link, offset)) => self.taken(from, link, offset)?,
                Some(Frame::Wanted(link, offset)) => self.wanted(link, offset),
                Some(Frame::Cleared(link, offset)) => self.cleared(link, offset),
                Some(Frame::Ready(link, notice)) => self.ready_noticed(link, notice),
                Some(Frame::Message(message)) => break Some(message),
                None => break None,
            }
            self.advance_changed(runtime);
        };
        self.received += (before - bytes.len()) as u64;
        self.wake(runtime);
        Ok(message)
    }

    fn data(&mut self, piece: Piece, bytes: Bytes, lane: Lane) -> Result<(), FrameError> {
        let id = self.links.find(piece.link);
        let link = id.and_then(|id| self.links.get_mut(id));
        let onward = (link.as_ref()).map_or(piece.link.home(), |link| link.towards_reader());
        if let Some(reader) = link.and_then(|link| link.reader.as_mut()) {
            let limit = (reader.wanted).max(reader.inbox.start() + self.settings.limits.window);
            let end = piece.offset + bytes.len() as Offset;
            let fits = piece.offset >= reader.inbox.end() && end <= limit;
            if !fits || piece.sender.0 >= self.settings.nodes {
                return Err(FrameError::Unexpected);
            }
            reader.sender = piece.sender;
            (piece.gate).inspect(|&gate| reader.add_gate(piece.offset, gate));
            reader.inbox.insert(piece.offset, bytes);
            self.changed.extend(id.map(Dependant::Link));
        } else if self.is_peer(onward) {
            (self.outbox).put(onward, lane, |frames| frames.data(piece, &bytes));
        } else {
            return Err(FrameError::Unexpected);
        }
        Ok(())
    }

    /// An acknowledgement may be overtaken by a later one, and so find the writer gone.
    fn taken(&mut self, from: NodeId, key: LinkKey, offset: Offset) -> Result<(), FrameError> {
        if let Some(id) = self.links.find(key)
            && let Some(link) = self.links.get_mut(id)
            && let Some(writer) = link.writer.as_mut().filter(|writer| offset > writer.taken)
        {
            if offset > writer.sent {
                return Err(FrameError::Unexpected);
            }
            self.under_way -= writer.acknowledge(offset);
            link.hint = Some(from);
            self.changed.push(Dependant::Link(id));
        }
        Ok(())
    }

    fn wanted(&mut self, key: LinkKey, offset: Offset) {
        if let Some(id) = self.links.find(key)
            && let Some(writer) = self.links.writer_mut(id)
        {
            writer.wanted = writer.wanted.max(offset);
            self.changed.push(Dependant::Link(id));
        }
    }

    pub(super) fn is_peer(&self, node: NodeId) -> bool {
        node.0 < self.settings.nodes && node != self.settings.node
    }

    /// Whether there is anything to send to other nodes.
    pub fn has_frames(&self) -> bool {
        self.outbox.queued() > 0 || !self.news.is_empty()
    }

    /// Whether a process on another node may be waiting for any of that.
    pub fn has_urgent_frames(&self) -> bool {
        self.outbox.queued() > 0 || self.news_is_urgent
    }

    /// Whether enough is gathered that waiting for more would only stall the links.
    pub fn frames_are_due(&self) -> bool {
        self.outbox.queued() >= BATCH || self.owed_bytes >= self.settings.limits.window / 8
    }

    /// Gives all that there is to send to other nodes.
    pub fn drain_frames(&mut self, send: impl FnMut(NodeId, Lane, Bytes)) {
        self.report_all();
        self.outbox.drain(send);
    }

    /// Notes that a link has something to tell its other end. It is put into frames only when they
    /// leave, so that the latest news stands for all before it.
    pub(super) fn has_news(&mut self, id: LinkId, is_urgent: bool) {
        self.news_is_urgent |= is_urgent;
        if let Some(link) = self.links.get_mut(id)
            && !std::mem::replace(&mut link.has_news, true)
        {
            self.news.push(id);
        }
    }

    fn report_all(&mut self) {
        while let Some(id) = self.news.pop() {
            self.report(id);
        }
        (self.owed_bytes, self.news_is_urgent) = (0, false);
    }

    /// Queues a link's news: an acknowledgement and a notice, or the gates that have opened.
    pub(super) fn report(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(id) else {
            return;
        };
        link.has_news = false;
        if let Some(reader) = link.reader.as_mut().filter(|r| r.reported < r.released) {
            reader.reported = reader.released;
            let (key, offset) = (link.key, reader.reported);
            (self.outbox).put(reader.sender, Lane::Quick, |frames| {
                frames.taken(key, offset)
            });
        }
        self.report_ready(id);
        self.report_opened(id);
    }

    /// Counts the launcher's `Start`, which wakes the node as a frame might.
    pub(crate) fn count_start(&mut self) {
        self.received += 1;
    }

    pub(crate) fn console_input(&mut self, runtime: &R, input: &Input) {
        self.console.input(input.stream(), &input.bytes, input.end);
        self.console_changed(runtime, input.stream());
    }

    pub(crate) fn console_credit(&mut self, runtime: &R, credit: &Credit) {
        self.console.credit(credit.stream(), credit.bytes);
        self.console_changed(runtime, credit.stream());
    }

    fn console_changed(&mut self, runtime: &R, stream: Stream) {
        self.received += 1;
        (self.changed).extend(self.console.link(stream).map(Dependant::Link));
        self.run(runtime);
    }

    /// Whether the console has anything for the launcher.
    pub fn console_has_messages(&self) -> bool {
        self.console.has_messages()
    }

    /// Whether the console has gathered a batch of output.
    pub fn console_is_due(&self) -> bool {
        self.console.is_full()
    }

    /// Gives the console's messages for the launcher.
    pub(crate) fn drain_console(&mut self, report: impl FnMut(FromJob)) {
        self.console.drain(report);
    }

    /// The answer to a probe or, with round 0, news of an idle node, if there is any. `quiescent`
    /// says that no process can run or awaits a time. Drain the console before sending it.
    pub(crate) fn status(&mut self, round: u64, quiescent: bool) -> Option<Status> {
        self.report_all();
        let idle = quiescent && !self.console.awaits_credit() && !self.awaits(Stream::Keyboard);
        let status = Status {
            round: 0,
            idle,
            sent: self.outbox.total(),
            received: self.received,
            awaits_server: idle && self.awaits(Stream::FromServer),
        };
        (round != 0 || (idle && self.reported != Some(status))).then(|| {
            self.reported = Some(status);
            Status { round, ..status }
        })
    }
}
