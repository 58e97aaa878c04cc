//! Whether a worker's processes compute enough between communications to be worth sharing.
//!
//! A rendezvous takes a few nanoseconds on one core and a hundred or more between two, so
//! processes that only chat are fastest left together. After each tick the worker times its next
//! few runs of native code. Only the code is timed, so the cost of sharing never passes for work.

use std::time::Duration;

/// How many runs make a sample.
const RUNS: u32 = 32;
/// A sample is coarse if it takes this long: 400 ns a run.
const COARSE: Duration = Duration::from_nanos(400 * RUNS as u64);
/// How many fine samples in a row end a coarse spell. One may be just a burst of messages.
const DOUBTS: u32 = 3;

#[derive(Debug)]
pub(crate) struct Grain {
    /// The runs left in this sample.
    runs: u32,
    time: Duration,
    fine_samples: u32,
}

impl Grain {
    /// Starts as coarse, so that the first `PAR` of a program spreads at once.
    pub(crate) fn new() -> Grain {
        Grain {
            runs: RUNS,
            time: Duration::ZERO,
            fine_samples: 0,
        }
    }

    pub(crate) fn is_coarse(&self) -> bool {
        self.fine_samples < DOUBTS
    }

    pub(crate) fn is_sampling(&self) -> bool {
        self.runs > 0
    }

    pub(crate) fn start_sample(&mut self) {
        if !self.is_sampling() {
            (self.runs, self.time) = (RUNS, Duration::ZERO);
        }
    }

    /// Adds a run to the sample. True if the verdict has changed.
    pub(crate) fn record(&mut self, run: Duration) -> bool {
        let was_coarse = self.is_coarse();
        self.time += run;
        self.runs -= 1;
        if self.time >= COARSE {
            (self.runs, self.fine_samples) = (0, 0);
        } else if self.runs == 0 && was_coarse {
            self.fine_samples += 1;
            if self.is_coarse() {
                self.start_sample();
            }
        }
        was_coarse != self.is_coarse()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn feed(grain: &mut Grain, nanos: u64, most: u32) -> u32 {
        grain.start_sample();
        let mut runs = 0;
        while grain.is_sampling() && runs < most {
            grain.record(Duration::from_nanos(nanos));
            runs += 1;
        }
        runs
    }

    #[test]
    fn chatter_turns_fine_and_one_long_run_turns_coarse() {
        let mut grain = Grain::new();
        assert_eq!(feed(&mut grain, 50, 1000), RUNS * DOUBTS);
        assert!(!grain.is_coarse());
        assert_eq!(feed(&mut grain, 1_000_000, 1000), 1);
        assert!(grain.is_coarse());
    }

    #[test]
    fn a_burst_of_messages_leaves_a_farm_coarse() {
        let mut grain = Grain::new();
        feed(&mut grain, 50, 2 * RUNS);
        assert!(grain.is_coarse());
    }
}
