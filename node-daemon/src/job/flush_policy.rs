//! When a busy worker stops to send, or to look at the socket.
//!
//! Frames leave when a worker runs dry, so that an acknowledgement and a notice ride with the
//! message, and a stream shares packets. But if the processes go on to compute, a peer is kept
//! waiting for as long. So this learns which requests are followed by computation, and sends after
//! those. On a node that only communicates it does nothing but sample the clock.

use std::time::{Duration, Instant};

/// A gap between two requests that is this long is computation.
const COMPUTATION: Duration = Duration::from_micros(5);

/// After a computation, each of this many requests is timed. Then only one in [`SAMPLE`] is.
const ALERT: u32 = 64;
const SAMPLE: u32 = 16;

/// The computation that earns one packet, which is many times what the packet costs.
const EARNS_A_PACKET: Duration = Duration::from_micros(50);
const MAX_EARNED: Duration = EARNS_A_PACKET.saturating_mul(32);

/// The least time between two looks at the socket for an `ALT`.
const BETWEEN_LOOKS: Duration = Duration::from_micros(8);

/// How many times in a row a request must have been followed at once by another, to count on that.
const TRUSTED: u8 = 3;

/// What a process has just asked of a link.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Request {
    Output(u32),
    Input(u32),
    /// An `ALT` found nothing on the link, so it waits for the network, and a reply is likely to
    /// be what that waits for.
    Guard(u32),
    /// One that another is sure to follow at once, such as an item in the middle of a message.
    Item,
    Other,
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(super) struct Advice {
    pub(super) send: bool,
    pub(super) receive: bool,
}

#[derive(Debug)]
pub(super) struct FlushPolicy {
    /// When the clock was last read, and how many requests there have been since.
    since: Instant,
    requests: u32,
    alert: u32,
    earned: Duration,
    looked: Instant,
    /// For requests by their hash, how many times in a row no computation has followed.
    quick: [u8; 256],
    latest: Option<u8>,
    /// The longest computation since the last tick.
    longest: Duration,
}

impl FlushPolicy {
    pub(super) fn new(now: Instant) -> FlushPolicy {
        FlushPolicy {
            since: now,
            requests: 0,
            alert: 0,
            earned: Duration::ZERO,
            looked: now,
            quick: [0; 256],
            latest: None,
            longest: Duration::ZERO,
        }
    }

    /// What to do after a request. `is_urgent` says that a peer may wait for what is queued.
    pub(super) fn advise(
        &mut self,
        request: Request,
        is_urgent: bool,
        clock: impl FnOnce() -> Instant,
    ) -> Advice {
        self.requests += 1;
        if self.alert == 0 && self.requests < SAMPLE {
            return Advice::default();
        }
        let now = clock();
        self.pause(now);
        let (kind, link) = match request {
            _ if self.alert == 0 => return Advice::default(),
            Request::Item => return Advice::default(),
            Request::Output(link) => (0, link),
            Request::Input(link) => (1, link),
            Request::Guard(link) => (2, link),
            Request::Other => (3, 0),
        };
        let hash = *self.latest.insert((link << 2 | kind) as u8);
        let is_guard = matches!(request, Request::Guard(_));
        let mut send = is_urgent && self.quick[usize::from(hash)] < TRUSTED;
        if send && !is_guard {
            send = self.spend();
        }
        let receive = is_guard && now >= self.looked + BETWEEN_LOOKS;
        if receive {
            self.looked = now;
        }
        Advice { send, receive }
    }

    /// Whether recent computation has earned a packet, which is then spent.
    pub(super) fn spend(&mut self) -> bool {
        let left = self.earned.checked_sub(EARNS_A_PACKET);
        left.map(|left| self.earned = left).is_some()
    }

    /// The processes have stopped running, and the worker is about to use the network.
    pub(super) fn pause(&mut self, now: Instant) {
        let gap = now.saturating_duration_since(std::mem::replace(&mut self.since, now));
        let each = gap / std::mem::take(&mut self.requests).max(1);
        // Of several requests, each may be followed by a little, or one by much.
        let is_computation = each >= COMPUTATION || gap >= COMPUTATION + SAMPLE * COMPUTATION / 8;
        if let Some(hash) = self.latest.take() {
            let quick = &mut self.quick[usize::from(hash)];
            *quick = if is_computation {
                0
            } else {
                quick.saturating_add(1)
            };
        }
        self.alert = self.alert.saturating_sub(1);
        if is_computation {
            (self.alert, self.longest) = (ALERT, self.longest.max(gap));
            self.earned = MAX_EARNED.min(self.earned + gap);
        }
    }

    /// The worker has used the network, and the processes run again.
    pub(super) fn resume(&mut self, now: Instant) {
        self.since = now;
    }

    /// The longest that the processes have computed without a request, since this was last asked.
    pub(super) fn take_longest(&mut self) -> Duration {
        std::mem::take(&mut self.longest)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The advice in the last of many rounds, for requests that each have a gap in microseconds after.
    fn learnt(round: &[(Request, u64)]) -> Vec<Advice> {
        let mut now = Instant::now();
        let mut policy = FlushPolicy::new(now);
        let mut advise = |&(request, gap): &(Request, u64)| {
            let advice = policy.advise(request, true, || now);
            now += Duration::from_micros(gap) + Duration::from_nanos(100);
            advice
        };
        let rounds: Vec<Vec<_>> = (0..50)
            .map(|_| round.iter().map(&mut advise).collect())
            .collect();
        rounds[49].clone()
    }

    #[test]
    fn frames_leave_only_before_a_computation() {
        let advice = learnt(&[(Request::Input(1), 0), (Request::Output(2), 200)]);
        assert_eq!([advice[0].send, advice[1].send], [false, true]);
    }

    #[test]
    fn a_stream_is_left_to_share_packets() {
        let advice = learnt(&[(Request::Output(1), 0); 100]);
        assert_eq!(advice, [Advice::default(); 100]);
        let sends = learnt(&[(Request::Output(1), 10); 100])
            .into_iter()
            .filter(|it| it.send);
        assert!((20..=21).contains(&sends.count()));
    }

    #[test]
    fn a_farmer_beside_a_worker_looks_at_the_socket_between_tasks() {
        let advice = learnt(&[(Request::Guard(1), 0), (Request::Guard(2), 20)]);
        assert!(advice[0].receive && !advice[0].send && advice[1].send && !advice[1].receive);
    }
}
