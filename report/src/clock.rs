//! Puts each node's times on the launcher's clock.
//!
//! This is Cristian's algorithm. A node reads its clock between the launcher's request and its own
//! reply, so the shortest round trip gives the best estimate of the offset. Clocks also drift, so
//! the best reading of every few seconds is kept, and the offset is interpolated between them.

/// Drift within this many nanoseconds is small beside a round trip.
const WINDOW: u64 = 5_000_000_000;

/// A round trip this many times as long as the shortest is an outlier.
const OUTLIER: u64 = 4;

#[derive(Debug, Default)]
pub(crate) struct Clock {
    /// In order of time, one for each window.
    readings: Vec<Reading>,
}

#[derive(Clone, Copy, Debug)]
struct Reading {
    node_time: u64,
    /// The launcher's time less the node's.
    offset: i64,
    round_trip: u64,
}

impl Clock {
    /// The node's clock read `node_time` at some moment between `asked` and `answered`.
    pub(crate) fn observe(&mut self, asked: u64, node_time: u64, answered: u64) {
        let round_trip = answered.saturating_sub(asked);
        let reading = Reading {
            node_time,
            offset: (asked + round_trip / 2).wrapping_sub(node_time) as i64,
            round_trip,
        };
        match self.readings.last_mut() {
            Some(last) if last.node_time / WINDOW >= node_time / WINDOW => {
                if round_trip < last.round_trip {
                    *last = reading;
                }
            }
            _ => self.readings.push(reading),
        }
    }

    /// Discards readings with a long round trip. Call this after the last one.
    pub(crate) fn discard_outliers(&mut self) {
        let quickest = self.readings.iter().map(|r| r.round_trip).min();
        let limit = quickest.unwrap_or(0).saturating_mul(OUTLIER);
        self.readings.retain(|r| r.round_trip <= limit);
    }

    pub(crate) fn launcher_time(&self, node_time: u64) -> u64 {
        let after = self.readings.partition_point(|r| r.node_time <= node_time);
        let offset = match (self.readings[..after].last(), self.readings.get(after)) {
            (Some(a), Some(b)) => {
                let part = (node_time - a.node_time) as f64 / (b.node_time - a.node_time) as f64;
                let change = b.offset.saturating_sub(a.offset) as f64 * part;
                a.offset.saturating_add(change as i64)
            }
            (Some(only), None) | (None, Some(only)) => only.offset,
            (None, None) => 0,
        };
        node_time.saturating_add_signed(offset)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn follows_a_drifting_clock_and_ignores_slow_answers() {
        // It began seven seconds late, and gains a tenth of a millisecond every second.
        let node = |time: u64| (time - 7_000_000_000) + (time - 7_000_000_000) / 10_000;
        let mut clock = Clock::default();
        for step in 0..400 {
            let asked = 8_000_000_000 + step * 250_000_000;
            let is_slow = step % 3 == 1 || (100..160).contains(&step);
            let back = if is_slow { 40_000_000 } else { 100_000 };
            clock.observe(asked, node(asked + 100_000), asked + 100_000 + back);
        }
        clock.discard_outliers();
        for time in [9, 30, 41, 77, 100].map(|seconds| seconds * 1_000_000_000) {
            assert!(clock.launcher_time(node(time)).abs_diff(time) < 1_000);
        }
    }
}
