//! `PRI PAR`: a process runs only while none of higher priority on its processor can.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;

use occrun_proto::bytecode::ProcessorId;

use crate::frame::{Frame, Tag};
use crate::sync::lock;

/// The processes of one priority that are running or ready to.
#[derive(Default)]
struct Level {
    runnable: usize,
    /// Those that wait for a higher level to empty.
    held: Vec<Frame>,
}

/// Counts the runnable processes of each processor and priority. Only an image with a `PRI PAR`
/// has one, and its processes make a request for every communication.
#[derive(Default)]
pub(crate) struct Priorities(Mutex<HashMap<Option<ProcessorId>, BTreeMap<u64, Level>>>);

impl Priorities {
    /// A process has become runnable. True if one of lower priority may be running.
    pub(crate) fn enter(&self, tag: Tag) -> bool {
        let mut processors = lock(&self.0);
        let levels = processors.entry(tag.processor()).or_default();
        let outranks = levels
            .first_key_value()
            .is_some_and(|(&top, _)| tag.priority() < top);
        levels.entry(tag.priority()).or_default().runnable += 1;
        outranks
    }

    /// A process has blocked or ended. Gives those that may now run.
    pub(crate) fn leave(&self, tag: Tag) -> Vec<Frame> {
        let mut processors = lock(&self.0);
        let levels = processors.entry(tag.processor()).or_default();
        match levels.get_mut(&tag.priority()) {
            Some(Level {
                runnable: runnable @ 2..,
                ..
            }) => *runnable -= 1,
            _ => drop(levels.remove(&tag.priority())),
        }
        levels
            .values_mut()
            .next()
            .map(|top| std::mem::take(&mut top.held))
            .unwrap_or_default()
    }

    /// Gives back a runnable process if it may run. Else keeps it, in the form that `park` gives.
    pub(crate) fn admit<P>(
        &self,
        tag: Tag,
        process: P,
        park: impl FnOnce(P) -> Frame,
    ) -> Option<P> {
        let mut processors = lock(&self.0);
        let levels = processors.entry(tag.processor()).or_default();
        if levels.range(..tag.priority()).next().is_none() {
            return Some(process);
        }
        levels
            .entry(tag.priority())
            .or_default()
            .held
            .push(park(process));
        None
    }

    pub(crate) fn held(&self) -> Vec<Frame> {
        let processors = lock(&self.0);
        let levels = processors.values().flat_map(BTreeMap::values);
        levels
            .flat_map(|level| level.held.iter().copied())
            .collect()
    }
}
