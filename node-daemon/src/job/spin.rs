//! How long to poll before sleeping.

use std::time::Duration;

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
