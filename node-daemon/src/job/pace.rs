//! When to send at once, and how long to poll before sleeping.

use std::time::{Duration, Instant};

/// About what it costs to send a packet.
const PACKET: Duration = Duration::from_micros(15);

/// A stretch of work is computation if it lasts this, and [`PER_REQUEST`] for each request.
const COMPUTATION: Duration = Duration::from_micros(40);
const PER_REQUEST: Duration = Duration::from_micros(4);

/// The most packets that can be earned in advance.
const MAX_EARNED: u32 = 32;

/// Decides whether frames wait for the worker to run dry.
///
/// Waiting lets an acknowledgement ride with its reply, and a stream share packets. But if the
/// process goes on to compute, its peer is kept waiting for as long. So a node that has lately
/// been computing earns the right to send at once, and a node that only communicates does not.
#[derive(Debug)]
pub(super) struct FlushPolicy {
    /// When the present stretch of work began.
    since: Instant,
    requests: u32,
    earned: u32,
}

impl FlushPolicy {
    pub(super) fn new() -> FlushPolicy {
        FlushPolicy {
            since: Instant::now(),
            requests: 0,
            earned: 0,
        }
    }

    /// Notes that a process has used a link.
    pub(super) fn count_request(&mut self) {
        self.requests = self.requests.saturating_add(1);
    }

    /// Whether to send now, although there is work to do.
    pub(super) fn spend(&mut self) -> bool {
        self.earned
            .checked_sub(1)
            .map(|left| self.earned = left)
            .is_some()
    }

    /// Begins a stretch of work.
    pub(super) fn begin(&mut self, now: Instant) {
        (self.since, self.requests) = (now, 0);
    }

    /// Leaves time that went on the network out of the stretch.
    pub(super) fn discount(&mut self, time: Duration) {
        self.since += time;
    }

    /// Ends a stretch of work, and begins the next. Says whether it was computation.
    pub(super) fn end(&mut self, now: Instant) -> bool {
        let stretch = now.saturating_duration_since(self.since);
        let is_computation = stretch > COMPUTATION + PER_REQUEST * self.requests;
        if is_computation {
            let packets = stretch.div_duration_f32(4 * PACKET).ceil() as u32;
            self.earned = self.earned.saturating_add(packets).min(MAX_EARNED);
        }
        self.begin(now);
        is_computation
    }
}

/// How long a worker with nothing to do polls the socket before it sleeps.
///
/// Waking a sleeping core takes longer than a message takes to cross a fast network, so a short
/// wait is best polled through. Polling that does not end in work is halved each time.
#[derive(Debug, Default)]
pub(super) struct Spin {
    time: Duration,
    /// The polls that are left before the next offer of the core.
    unyielding: u32,
}

impl Spin {
    const LONGEST: Duration = Duration::from_micros(400);
    /// A yield that lasts this long has let another thread run.
    const TAKEN: Duration = Duration::from_micros(6);
    /// A yield delays a message as much as a poll does, so a core that nobody else wants is offered
    /// only after this many polls.
    const POLLS: u32 = 48;

    /// Whether to offer the core before the next poll.
    pub(super) fn should_yield(&mut self) -> bool {
        self.unyielding = self.unyielding.saturating_sub(1);
        self.unyielding == 0
    }

    /// Notes how long a yield took.
    pub(super) fn yielded(&mut self, time: Duration) {
        self.unyielding = if time < Spin::TAKEN { Spin::POLLS } else { 0 };
    }

    pub(super) fn time(&self) -> Duration {
        self.time
    }

    /// Notes how long it was until something came.
    pub(super) fn waited(&mut self, time: Duration) {
        self.time = if time <= Spin::LONGEST {
            Spin::LONGEST
        } else {
            self.time / 2
        };
    }
}
