//! Noticing that this process has been suspended, which the nodes cannot tell from a partition.

use std::time::Duration;

use tokio::time::Instant;

/// How often the driver looks at the clock.
pub(super) const GLANCE: Duration = Duration::from_millis(500);

/// How long after waking a lost node is put down to the sleep.
const AFTERMATH: Duration = Duration::from_secs(3);

pub(super) struct Suspension {
    partition_limit: Duration,
    last_awake: Instant,
    /// The last sleep that was too long, and when it ended.
    slept: Option<(Duration, Instant)>,
}

impl Suspension {
    pub(super) fn new(partition_limit: Duration) -> Self {
        Self {
            partition_limit,
            last_awake: Instant::now(),
            slept: None,
        }
    }

    /// Call it at least every [`GLANCE`].
    pub(super) fn note_awake(&mut self) {
        let now = Instant::now();
        let gap = now - std::mem::replace(&mut self.last_awake, now);
        if gap > self.partition_limit.max(2 * GLANCE) {
            self.slept = Some((gap, now));
        }
    }

    /// The length of a sleep that explains a loss which has just been noticed.
    pub(super) fn explanation(&mut self) -> Option<Duration> {
        self.note_awake();
        self.slept
            .filter(|(_, woke)| woke.elapsed() < AFTERMATH)
            .map(|(time, _)| time)
    }
}
