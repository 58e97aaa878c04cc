//! One QUIC connection to another node.
//!
//! Each side opens one stream for each lane, and starts each with its own node number. An address
//! may lead to another node of the job than the one that was dialled, so that number is what
//! says who the peer is.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use occrun_proto::job::NodeId;
use quinn_proto::{Connection, ConnectionError, Dir, Event, StreamEvent, StreamId, Transmit};

use super::Lane;
use super::tuning::Override;

const GREETING: usize = 4;

/// What a session has to tell.
pub(super) enum News {
    /// The peer has said who it is.
    Greeted(NodeId),
    Bytes(NodeId, Lane, Bytes),
    Closed(ConnectionError),
}

/// When to worry about a silent peer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Patience {
    /// The longest partition that is survived.
    pub(super) limit: Duration,
}

impl Patience {
    /// The silence after which a peer is pinged.
    fn quiet(self) -> Duration {
        self.limit / 10
    }

    /// The time between pings that are not answered.
    fn retry(self) -> Duration {
        self.limit / 50
    }

    /// The silence after which a peer is lost. A partition may begin just before the first ping,
    /// and end just after another.
    fn lost(self) -> Duration {
        self.limit + self.quiet() + self.retry()
    }
}

pub(super) struct Session {
    pub(super) connection: Connection,
    /// The node that was dialled, if this side dialled.
    pub(super) dialled: Option<NodeId>,
    pub(super) peer: Option<NodeId>,
    /// Whether it is among the sessions that may have something to send.
    pub(super) is_listed: bool,
    lifted: Override,
    streams: Option<[StreamId; 2]>,
    greetings: [Vec<u8>; 2],
    patience: Patience,
    heard: Instant,
    pinged: Instant,
    /// Whether the next packet goes whatever the congestion window.
    insists: bool,
}

impl Session {
    pub(super) fn new(
        connection: Connection,
        dialled: Option<NodeId>,
        lifted: Override,
        patience: Patience,
        now: Instant,
    ) -> Session {
        Session {
            connection,
            dialled,
            peer: None,
            is_listed: false,
            lifted,
            streams: None,
            greetings: Default::default(),
            patience,
            heard: now,
            pinged: now,
            insists: false,
        }
    }

    /// Notes that a datagram has come. After a long silence this side's window may be full of
    /// lost packets, and only an answer to a new one will show that they are lost.
    pub(super) fn hear(&mut self, now: Instant) {
        if now > self.heard + self.patience.quiet() + 2 * self.patience.retry() {
            self.ping(now);
        }
        self.heard = now;
    }

    fn ping(&mut self, now: Instant) {
        self.connection.ping();
        (self.pinged, self.insists) = (now, true);
    }

    fn next_ping(&self) -> Instant {
        (self.heard + self.patience.quiet()).max(self.pinged + self.patience.retry())
    }

    pub(super) fn deadline(&mut self) -> Instant {
        let ping = self.next_ping();
        self.connection
            .poll_timeout()
            .map_or(ping, |timeout| timeout.min(ping))
    }

    /// Acts on the timers that have run out, and says whether the peer is lost.
    pub(super) fn expire(&mut self, now: Instant) -> bool {
        self.connection.handle_timeout(now);
        if now >= self.next_ping() {
            self.ping(now);
        }
        now >= self.heard + self.patience.lost()
    }

    pub(super) fn poll_transmit(
        &mut self,
        now: Instant,
        segments: usize,
        buffer: &mut Vec<u8>,
    ) -> Option<Transmit> {
        buffer.clear();
        if std::mem::take(&mut self.insists) {
            return self
                .lifted
                .during(|| self.connection.poll_transmit(now, 1, buffer));
        }
        self.connection.poll_transmit(now, segments, buffer)
    }

    /// Gives QUIC as much of each lane's backlog as it will take.
    pub(super) fn write(&mut self, backlog: &mut [VecDeque<Bytes>; 2]) {
        for (&stream, pieces) in self.streams.iter().flatten().zip(backlog) {
            while !pieces.is_empty()
                && let Ok(written) = self
                    .connection
                    .send_stream(stream)
                    .write_chunks(pieces.make_contiguous())
            {
                pieces.drain(..written.chunks);
            }
        }
    }

    pub(super) fn poll(&mut self, own: NodeId, mut tell: impl FnMut(News)) {
        while let Some(event) = self.connection.poll() {
            match event {
                Event::Connected => self.greet(own),
                Event::ConnectionLost { reason } => tell(News::Closed(reason)),
                Event::Stream(StreamEvent::Opened { dir }) => {
                    while let Some(stream) = self.connection.streams().accept(dir) {
                        self.read(stream, &mut tell);
                    }
                }
                Event::Stream(StreamEvent::Readable { id }) => self.read(id, &mut tell),
                _ => {}
            }
        }
    }

    fn greet(&mut self, own: NodeId) {
        let mut open = |priority| {
            let id = self.connection.streams().open(Dir::Uni)?;
            let mut stream = self.connection.send_stream(id);
            stream.set_priority(priority).ok()?;
            (stream.write(&own.0.to_le_bytes()) == Ok(GREETING)).then_some(id)
        };
        self.streams = open(1).zip(open(0)).map(Into::into);
    }

    fn read(&mut self, id: StreamId, tell: &mut impl FnMut(News)) {
        let Some(&lane) = Lane::BOTH.get(id.index() as usize) else {
            return;
        };
        let greeting = &mut self.greetings[lane as usize];
        let mut stream = self.connection.recv_stream(id);
        let Ok(mut chunks) = stream.read(true) else {
            return;
        };
        while let Ok(Some(chunk)) = chunks.next(usize::MAX) {
            let mut bytes = chunk.bytes;
            let count = bytes.len().min(GREETING - greeting.len());
            greeting.extend_from_slice(&bytes[..count]);
            bytes.advance(count);
            if let (None, Ok(number)) = (self.peer, greeting[..].try_into()) {
                let peer = NodeId(u32::from_le_bytes(number));
                self.peer = Some(peer);
                tell(News::Greeted(peer));
            }
            if let Some(peer) = self.peer.filter(|_| !bytes.is_empty()) {
                tell(News::Bytes(peer, lane, bytes));
            }
        }
        // The session is polled for packets to send in any case.
        let _ = chunks.finalize();
    }
}
