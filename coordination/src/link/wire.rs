//! What comes from, and goes to, other nodes and the launcher.

use bytes::Bytes;
use occrun_proto::job::{Credit, FromJob, Input, NodeId, Status, Stream};

use super::frame::Frame;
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
            match self.decoders[from.index()][lane as usize].next(bytes)? {
                Some(Frame::Data {
                    link,
                    offset,
                    sender,
                    bytes,
                }) => {
                    self.data(link, offset, sender, bytes, lane)?;
                }
                Some(Frame::Taken { link, offset }) => self.taken(from, link, offset)?,
                Some(Frame::Wanted { link, offset }) => self.wanted(link, offset),
                Some(Frame::Message(message)) => break Some(message),
                None => break None,
            }
            self.advance_changed(runtime);
        };
        self.received += (before - bytes.len()) as u64;
        self.wake(runtime);
        Ok(message)
    }

    fn data(
        &mut self,
        key: LinkKey,
        offset: Offset,
        sender: NodeId,
        bytes: Bytes,
        lane: Lane,
    ) -> Result<(), FrameError> {
        let id = self.ids.get(&key).copied();
        let link = id.and_then(|id| self.links.get_mut(&id));
        let onward = link
            .as_ref()
            .map_or(key.home(), |link| link.towards_reader());
        if let Some(reader) = link.and_then(|link| link.reader.as_mut()) {
            let limit = reader
                .wanted
                .max(reader.inbox.start() + self.settings.limits.window);
            let fits = offset >= reader.inbox.end() && offset + bytes.len() as Offset <= limit;
            if !fits || sender.0 >= self.settings.nodes {
                return Err(FrameError::Unexpected);
            }
            reader.sender = sender;
            reader.inbox.insert(offset, bytes);
            self.changed.extend(id);
        } else if self.is_peer(onward) {
            self.outbox.put(onward, lane, |frames| {
                frames.data(key, offset, sender, &bytes)
            });
        } else {
            return Err(FrameError::Unexpected);
        }
        Ok(())
    }

    /// An acknowledgement may be overtaken by a later one, and so find the writer gone.
    fn taken(&mut self, from: NodeId, key: LinkKey, offset: Offset) -> Result<(), FrameError> {
        if let Some(&id) = self.ids.get(&key)
            && let Some(link) = self.links.get_mut(&id)
            && let Some(writer) = link.writer.as_mut().filter(|writer| offset > writer.taken)
        {
            if offset > writer.sent {
                return Err(FrameError::Unexpected);
            }
            self.under_way -= writer.acknowledge(offset);
            link.hint = Some(from);
            self.changed.push(id);
        }
        Ok(())
    }

    fn wanted(&mut self, key: LinkKey, offset: Offset) {
        if let Some(&id) = self.ids.get(&key)
            && let Some(writer) = self
                .links
                .get_mut(&id)
                .and_then(|link| link.writer.as_mut())
        {
            writer.wanted = writer.wanted.max(offset);
            self.changed.push(id);
        }
    }

    pub(super) fn is_peer(&self, node: NodeId) -> bool {
        node.0 < self.settings.nodes && node != self.settings.node
    }

    /// Whether there is anything to send to other nodes.
    pub fn has_frames(&self) -> bool {
        self.outbox.queued() > 0 || !self.owing.is_empty()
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

    fn report_all(&mut self) {
        while let Some(id) = self.owing.pop() {
            self.report(id);
        }
        self.owed_bytes = 0;
    }

    /// Queues the acknowledgement that a link owes.
    pub(super) fn report(&mut self, id: LinkId) {
        let Some(link) = self.links.get_mut(&id) else {
            return;
        };
        let Some(reader) = &mut link.reader else {
            return;
        };
        reader.owes = false;
        if reader.reported < reader.released {
            reader.reported = reader.released;
            let encode =
                |frames: &mut super::frame::Encoder| frames.taken(link.key, reader.reported);
            self.outbox.put(reader.sender, Lane::Quick, encode);
        }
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
        self.changed.extend(self.console.link(stream));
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
