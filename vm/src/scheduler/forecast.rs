//! Which runs of native code will be long, going by earlier runs from the same point.

use rustc_hash::{FxHashMap, FxHashSet};

use super::task;
use crate::frame::Frame;
use crate::native::{Code, UnitId};

/// A run is long from this many nanoseconds, which is about what it costs to move a process.
pub(crate) const LONG: u64 = 600;

/// A point's score rises with each long run and falls with each short one. At zero its runs are
/// taken to be short, and otherwise long. At either end they need no more timing.
const UNKNOWN: u8 = 2;
const RISE: u8 = 3;
const SURE: u8 = 12;

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Outlook {
    Short,
    Unsure,
    Long,
}

/// What one worker has learnt.
#[derive(Default)]
pub(crate) struct Forecast {
    /// By the address that a run starts from.
    scores: FxHashMap<usize, u8>,
    /// The branches and placements that compute.
    computers: FxHashSet<UnitId>,
}

impl Forecast {
    pub(crate) fn outlook(&self, resume: usize) -> Outlook {
        match self.scores.get(&resume) {
            Some(0) => Outlook::Short,
            Some(&SURE) => Outlook::Long,
            _ => Outlook::Unsure,
        }
    }

    /// The outlook for an entry of a run queue.
    pub(crate) fn of_entry(&self, code: &Code, entry: Frame) -> Outlook {
        match entry.resume() {
            resume if resume != code.task_stub => self.outlook(resume),
            _ if task::is_preempted(entry) => Outlook::Long,
            _ => Outlook::Short,
        }
    }

    /// True if this run makes it sure that runs from there are long.
    pub(crate) fn learn(&mut self, resume: usize, is_long: bool) -> bool {
        let score = self.scores.entry(resume).or_insert(UNKNOWN);
        let before = *score;
        *score = match is_long {
            true => (before + RISE).min(SURE),
            false => before.saturating_sub(1),
        };
        before < SURE && *score == SURE
    }

    /// Notes that processes like the one in this frame compute.
    pub(crate) fn add_computer(&mut self, code: &Code, frame: Frame) {
        self.computers.extend(code.process_unit(frame));
    }

    /// Whether a process has enough in its worker's cache to be worth keeping there.
    pub(crate) fn computes(&self, code: &Code, frame: Frame) -> bool {
        (code.process_unit(frame)).is_some_and(|unit| self.computers.contains(&unit))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn after(runs: &[bool]) -> Outlook {
        let mut forecast = Forecast::default();
        for &is_long in runs {
            forecast.learn(8, is_long);
        }
        forecast.outlook(8)
    }

    #[test]
    fn a_few_runs_settle_a_point() {
        assert_eq!(after(&[]), Outlook::Unsure);
        assert_eq!(after(&[false; 2]), Outlook::Short);
        assert_eq!(after(&[true; 4]), Outlook::Long);
    }

    #[test]
    fn one_interrupted_run_is_soon_forgotten() {
        assert_eq!(after(&[false, false, true]), Outlook::Unsure);
        let runs = [false, false, true, false, false, false];
        assert_eq!(after(&runs), Outlook::Short);
    }
}
