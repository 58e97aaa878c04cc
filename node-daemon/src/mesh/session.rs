//! One QUIC connection to another node.
//!
//! Each side opens one stream for each lane, and starts each with its own node number. An address
//! may lead to another node of the job than the one that was dialled, so that number is what
//! says who the peer is.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::io;
use std::time::{Duration, Instant};

use bytes::{Buf, Bytes};
use occrun_proto::job::NodeId;
use quinn_proto::{
    Connection, ConnectionError, ConnectionEvent, ConnectionHandle, Dir, StreamEvent, StreamId,
    Transmit, VarInt,
};

use super::socket::Socket;
use super::tuning::Path;
use super::{Event, Lane, fragment};

const GREETING: usize = 4;

/// How soon to try again when the socket has no room.
const STALL: Duration = Duration::from_micros(50);

/// What a session has to tell the directory.
#[derive(Default)]
pub(super) struct News {
    /// The peer has said who it is.
    pub(super) greeted: Option<NodeId>,
    /// Why the system would not send to a peer that has never answered.
    pub(super) unreachable: Option<io::Error>,
    /// Why the session is over.
    pub(super) ended: Option<String>,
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
    pub(super) handle: ConnectionHandle,
    pub(super) connection: Connection,
    /// What the next [`Session::serve`] is to do: take in these packets, give QUIC these bytes of
    /// each lane, send, and close.
    pub(super) incoming: Vec<ConnectionEvent>,
    pub(super) backlog: [VecDeque<Bytes>; 2],
    pub(super) sends: bool,
    pub(super) must_close: bool,
    pub(super) news: News,
    /// This node, and how many the job has.
    own: (NodeId, usize),
    peer: Option<NodeId>,
    pub(super) path: Path,
    streams: Option<[StreamId; 2]>,
    greetings: [Vec<u8>; 2],
    patience: Patience,
    heard: Instant,
    pinged: Instant,
    /// Whether the next packet goes whatever the congestion window.
    insists: bool,
    /// The number of the last packet that was sent in fragments.
    fragmented: u16,
    stalled: Option<Stalled>,
    due: Instant,
}

/// Datagrams that the socket had no room for.
struct Stalled {
    transmit: Transmit,
    bytes: Vec<u8>,
    stride: Option<usize>,
    retry: Instant,
}

thread_local! {
    /// Room for packets, and for their fragments.
    static SEND_SPACE: RefCell<[Vec<u8>; 2]> = RefCell::default();
}

impl Session {
    pub(super) fn new(
        (handle, connection): (ConnectionHandle, Connection),
        own: (NodeId, usize),
        path: Path,
        patience: Patience,
        now: Instant,
    ) -> Session {
        Session {
            handle,
            connection,
            incoming: Vec::new(),
            backlog: Default::default(),
            sends: false,
            must_close: false,
            news: News::default(),
            own,
            peer: None,
            path,
            streams: None,
            greetings: Default::default(),
            patience,
            heard: now,
            pinged: now,
            insists: false,
            fragmented: 0,
            stalled: None,
            due: now,
        }
    }

    /// Does all that it has been given to do, and acts on its timers.
    pub(super) fn serve(&mut self, socket: &Socket, tell: &mut impl FnMut(Event)) {
        let now = Instant::now();
        if !self.incoming.is_empty() {
            self.hear(now);
            (self.incoming.drain(..)).for_each(|event| self.connection.handle_event(event));
        }
        if self.due <= now {
            self.expire(now);
        }
        if self.must_close {
            (self.connection).close(now, VarInt::from_u32(0), Bytes::new());
        }
        self.poll(tell);
        if self.sends {
            self.write();
            SEND_SPACE.with_borrow_mut(|space| self.transmit(socket, now, space));
        }
    }

    /// Notes that a datagram has come. After a long silence this side's window may be full of
    /// lost packets, and only an answer to a new one will show that they are lost.
    fn hear(&mut self, now: Instant) {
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

    /// When it must next be served, even if nothing comes.
    pub(super) fn deadline(&mut self) -> Instant {
        let retry = self.stalled.as_ref().map(|stalled| stalled.retry);
        let others = [self.connection.poll_timeout(), retry]
            .into_iter()
            .flatten();
        self.due = others.fold(self.next_ping(), Instant::min);
        self.due
    }

    fn expire(&mut self, now: Instant) {
        // A timer that is this late shows that this process was suspended, and could hear nothing.
        let late = now.saturating_duration_since(self.next_ping());
        if late > self.patience.quiet() {
            self.heard = (self.heard + late).min(now);
        }
        self.connection.handle_timeout(now);
        if now >= self.next_ping() {
            self.ping(now);
        }
        if now >= self.heard + self.patience.lost() && !self.connection.is_closed() {
            let seconds = self.patience.limit.as_secs_f64();
            self.news.ended = Some(format!("nothing has come from it for over {seconds} s"));
        }
    }

    fn transmit(&mut self, socket: &Socket, now: Instant, [packets, fragments]: &mut [Vec<u8>; 2]) {
        if let Some(Stalled {
            transmit,
            bytes,
            stride,
            ..
        }) = self.stalled.take()
        {
            self.send(socket, transmit, &bytes, stride);
        }
        let mtu = usize::from(self.connection.current_mtu());
        let segments = match self.path.is_fragmented && mtu > fragment::MIN_PAYLOAD {
            true => socket.segments(fragment::MIN_PAYLOAD) / fragment::MAX_FRAGMENTS,
            false => socket.segments(mtu),
        };
        while self.stalled.is_none()
            && let Some(transmit) = self.poll_transmit(now, segments.max(1), packets)
        {
            let (bytes, stride) = (&packets[..transmit.size], transmit.segment_size);
            let size = stride.unwrap_or(bytes.len());
            if self.path.is_fragmented && size > fragment::MIN_PAYLOAD {
                let stride = fragment::split(bytes, size, &mut self.fragmented, fragments);
                self.send(socket, transmit, fragments, Some(stride));
            } else {
                self.send(socket, transmit, bytes, stride);
            }
        }
    }

    fn poll_transmit(
        &mut self,
        now: Instant,
        segments: usize,
        buffer: &mut Vec<u8>,
    ) -> Option<Transmit> {
        buffer.clear();
        if std::mem::take(&mut self.insists) {
            return (self.path.lifted).during(|| self.connection.poll_transmit(now, 1, buffer));
        }
        self.connection.poll_transmit(now, segments, buffer)
    }

    /// To QUIC, any failure but a full socket is a lost packet.
    fn send(&mut self, socket: &Socket, transmit: Transmit, bytes: &[u8], stride: Option<usize>) {
        match socket.send(&transmit, bytes, stride) {
            Err((error, sent)) if error.kind() == io::ErrorKind::WouldBlock => {
                let (bytes, retry) = (bytes[sent..].to_vec(), Instant::now() + STALL);
                self.stalled = Some(Stalled {
                    transmit,
                    bytes,
                    stride,
                    retry,
                });
            }
            Err((error, _)) if self.peer.is_none() => self.news.unreachable = Some(error),
            _ => {}
        }
    }

    /// Gives QUIC as much of each lane's backlog as it will take.
    fn write(&mut self) {
        for (&stream, pieces) in self.streams.iter().flatten().zip(&mut self.backlog) {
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

    fn poll(&mut self, tell: &mut impl FnMut(Event)) {
        use quinn_proto::Event;
        while let Some(event) = self.connection.poll() {
            match event {
                Event::Connected => self.greet(self.own.0),
                Event::ConnectionLost { reason } => self.news.ended = Some(explain(&reason)),
                Event::Stream(StreamEvent::Opened { dir }) => {
                    while let Some(stream) = self.connection.streams().accept(dir) {
                        self.read(stream, tell);
                    }
                }
                Event::Stream(StreamEvent::Readable { id }) => self.read(id, tell),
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

    fn read(&mut self, id: StreamId, tell: &mut impl FnMut(Event)) {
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
                self.news.greeted = Some(peer);
            }
            if let Some(peer) = self.peer.filter(|_| !bytes.is_empty())
                && peer != self.own.0
                && peer.index() < self.own.1
            {
                tell(Event::Bytes(peer, lane, bytes));
            }
        }
        // The session is polled for packets to send in any case.
        let _ = chunks.finalize();
    }
}

/// The likely cause of a connection's end, for a user.
fn explain(error: &ConnectionError) -> String {
    /// QUIC's error codes for TLS alerts, and the alert for an unknown ALPN name.
    const TLS: std::ops::Range<u64> = 0x100..0x200;
    const NO_PROTOCOL: u64 = 0x100 + 120;

    let code = match error {
        ConnectionError::TransportError(error) => error.code.into(),
        ConnectionError::ConnectionClosed(close) => close.error_code.into(),
        _ => 0,
    };
    match code {
        NO_PROTOCOL => "what answered is another program, or another version of occrun".into(),
        code if TLS.contains(&code) => {
            "what answered has another key, so is not of this job".into()
        }
        _ => format!("the connection ended: {error}"),
    }
}
