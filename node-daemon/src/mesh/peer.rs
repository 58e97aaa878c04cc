//! Another node: the addresses to try for it, and the bytes that wait for it.

use std::collections::VecDeque;
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use bytes::Bytes;
use quinn_proto::ConnectionHandle;

/// How long each address has before the next is tried as well.
const STAGGER: Duration = Duration::from_millis(100);

#[derive(Debug, Default)]
pub(super) struct Peer {
    /// The likeliest first.
    pub(super) addresses: Vec<SocketAddr>,
    pub(super) state: State,
    pub(super) backlog: [VecDeque<Bytes>; 2],
}

#[derive(Debug, Default)]
pub(super) enum State {
    #[default]
    Unneeded,
    Dialling(Dial),
    /// All that is sent to the peer goes by this one connection, so each lane stays in order.
    Connected(ConnectionHandle),
    Lost,
}

/// An attempt to connect, by each address in turn.
#[derive(Debug)]
pub(super) struct Dial {
    /// How many addresses have been tried.
    pub(super) tried: usize,
    /// How many of those have failed for good, and the last one's reason.
    failed: usize,
    pub(super) cause: Option<String>,
    next_try: Instant,
    give_up: Instant,
}

/// What a [`Dial`] does next.
pub(super) enum Move {
    Try(SocketAddr),
    WaitUntil(Instant),
    GiveUp,
}

impl Dial {
    pub(super) fn new(start: Instant, limit: Duration) -> Dial {
        Dial {
            tried: 0,
            failed: 0,
            cause: None,
            next_try: start,
            give_up: start + limit,
        }
    }

    pub(super) fn next(&mut self, addresses: &[SocketAddr], now: Instant) -> Move {
        match addresses.get(self.tried) {
            _ if now >= self.give_up => Move::GiveUp,
            Some(&address) if now >= self.next_try => {
                self.tried += 1;
                self.next_try = now + STAGGER;
                Move::Try(address)
            }
            Some(_) => Move::WaitUntil(self.next_try),
            None => Move::WaitUntil(self.give_up),
        }
    }

    /// Notes that an address has failed. The peer may yet connect from its side, so even when all
    /// have failed the attempt lasts a moment more.
    pub(super) fn fail(&mut self, addresses: usize, cause: String, now: Instant) {
        self.failed += 1;
        self.cause = Some(cause);
        self.next_try = now;
        if self.failed >= addresses {
            self.give_up = self.give_up.min(now + 10 * STAGGER);
        }
    }
}
