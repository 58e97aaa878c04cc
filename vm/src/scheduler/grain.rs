//! Whether a worker's processes compute enough between communications to be worth sharing.
//!
//! A rendezvous takes a few nanoseconds on one core and a hundred or more between two, so
//! processes that only chat are fastest left together. After each tick the worker times its next
//! few runs of native code. Only the code is timed, so the cost of sharing never passes for work.

use super::forecast::LONG;

/// How many runs make a sample.
const RUNS: u32 = 64;
/// A sample is coarse if it takes this many nanoseconds: 400 a run.
const COARSE: u64 = 400 * RUNS as u64;
/// A long run counts this many times if another could have gone on beside it.
const PARALLEL_WORTH: u64 = 4;
/// How many fine samples in a row end a coarse spell. One may be just a burst of messages.
const DOUBTS: u32 = 3;
/// A fine spell ends with a sample this long, or with two coarse ones: one may be an interrupt.
const CONVINCING: u64 = 8 * COARSE;

#[derive(Debug)]
pub(crate) struct Grain {
    /// The runs left in this sample.
    runs: u32,
    nanos: u64,
    is_coarse: bool,
    /// How many samples in a row have gone against the verdict.
    dissent: u32,
}

impl Grain {
    /// With several workers it starts as coarse, so that the first `PAR` spreads at once.
    pub(crate) fn new(workers: usize) -> Grain {
        Grain {
            runs: if workers > 1 { RUNS } else { 0 },
            nanos: 0,
            is_coarse: workers > 1,
            dissent: 0,
        }
    }

    pub(crate) fn is_coarse(&self) -> bool {
        self.is_coarse
    }

    pub(crate) fn is_sampling(&self) -> bool {
        self.runs > 0
    }

    pub(crate) fn start_sample(&mut self) {
        if !self.is_sampling() {
            (self.runs, self.nanos) = (RUNS, 0);
        }
    }

    /// Adds a run to the sample. True if the verdict has changed.
    pub(crate) fn record(&mut self, nanos: u64, has_rival: bool) -> bool {
        let is_parallel = has_rival && nanos >= LONG;
        self.nanos += nanos * if is_parallel { PARALLEL_WORTH } else { 1 };
        self.runs -= 1;
        let seems_coarse = self.nanos >= COARSE;
        if self.runs > 0 && !seems_coarse {
            return false;
        }
        self.runs = 0;
        if seems_coarse == self.is_coarse {
            self.dissent = 0;
            return false;
        }
        self.dissent += 1;
        let is_enough = match seems_coarse {
            true => self.dissent == 2 || nanos >= CONVINCING,
            false => self.dissent == DOUBTS,
        };
        match is_enough {
            true => (self.is_coarse, self.dissent) = (seems_coarse, 0),
            false => self.start_sample(),
        }
        is_enough
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Runs of these lengths, over and over until the sampling ends. Gives how many that took.
    fn feed(grain: &mut Grain, lengths: &[u64], has_rival: bool, most: usize) -> u32 {
        grain.start_sample();
        let mut runs = 0;
        for &nanos in lengths.iter().cycle().take(most) {
            if grain.is_sampling() {
                grain.record(nanos, has_rival);
                runs += 1;
            }
        }
        runs
    }

    fn fine() -> Grain {
        let mut grain = Grain::new(2);
        assert_eq!(feed(&mut grain, &[50], false, 1000), RUNS * DOUBTS);
        assert!(!grain.is_coarse());
        grain
    }

    #[test]
    fn chatter_turns_fine_and_one_long_run_turns_coarse() {
        let mut grain = fine();
        assert_eq!(feed(&mut grain, &[1_000_000], false, 1000), 1);
        assert!(grain.is_coarse());
    }

    #[test]
    fn a_burst_of_messages_leaves_a_farm_coarse() {
        let mut grain = Grain::new(2);
        feed(&mut grain, &[50], false, 2 * RUNS as usize);
        assert!(grain.is_coarse());
    }

    #[test]
    fn an_interrupt_leaves_chatter_fine() {
        let (mut grain, mut lengths) = (fine(), [50; 1000]);
        lengths[3] = 30_000;
        feed(&mut grain, &lengths, true, 1000);
        assert!(!grain.is_coarse());
    }

    #[test]
    fn short_steps_are_shared_only_if_they_can_overlap() {
        let step = [1500, 30, 30, 30, 30, 30, 30, 30, 30];
        for has_rival in [false, true] {
            let mut grain = fine();
            feed(&mut grain, &step, has_rival, 1000);
            assert_eq!(grain.is_coarse(), has_rival);
        }
    }
}
