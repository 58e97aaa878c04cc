//! Totals, and bounded lists of events.

use occrun_proto::bytecode::ProcessorId;
use occrun_proto::observe::{Doer, EndTotals, Observation, Occupation, ProcessorTotals};

/// How many more events of one kind may be reported. The first ones are kept, so that a trace is
/// complete up to a known time.
#[derive(Debug)]
pub(super) struct Allowance {
    left: usize,
    dropped: u64,
    dropped_from: Option<u64>,
}

impl Allowance {
    pub(super) fn new(left: usize) -> Allowance {
        Allowance {
            left,
            dropped: 0,
            dropped_from: None,
        }
    }

    /// Whether there is room for an event that ends at this time.
    pub(super) fn spend(&mut self, time: u64) -> bool {
        let has_room = self.left > 0;
        self.left -= usize::from(has_room);
        self.lose(u64::from(!has_room), time);
        has_room
    }

    pub(super) fn lose(&mut self, events: u64, time: u64) {
        if events > 0 {
            self.dropped += events;
            self.dropped_from.get_or_insert(time);
        }
    }

    pub(super) fn report(&mut self, observation: &mut Observation) {
        observation.dropped += std::mem::take(&mut self.dropped);
        let times = observation.dropped_from.into_iter();
        observation.dropped_from = times.chain(self.dropped_from).min();
    }
}

/// A processor's time since the last observation.
#[derive(Debug, Default)]
pub(super) struct ProcessorAccount {
    /// The time up to which the totals are made.
    counted: u64,
    pub(super) placements: u32,
    /// How many of its processes wait, by [`Occupation`].
    waiting: [u32; 5],
    totals: ProcessorTotals,
}

impl ProcessorAccount {
    /// Brings the totals up to `now`. Workers read the clock before they have the ledger, so
    /// `now` may be a little in the past.
    pub(super) fn advance(&mut self, now: u64) -> &mut Self {
        let ns = now.saturating_sub(self.counted);
        self.counted += ns;
        if self.placements == 0 {
            return self;
        }
        let totals = &mut self.totals;
        totals.alive_ns += ns;
        let waits = [
            (Occupation::Output, &mut totals.output_ns),
            (Occupation::Input, &mut totals.input_ns),
            (Occupation::Timer, &mut totals.timer_ns),
            (Occupation::Idle, &mut totals.idle_ns),
        ];
        for (kind, total) in waits {
            if self.waiting[kind as usize] > 0 {
                *total += ns;
                break;
            }
        }
        self
    }

    pub(super) fn waiting(&mut self, occupation: Occupation) -> &mut u32 {
        &mut self.waiting[occupation as usize]
    }

    pub(super) fn take(&mut self, processor: Option<ProcessorId>) -> Option<ProcessorTotals> {
        let totals = std::mem::take(&mut self.totals);
        (totals.alive_ns > 0).then_some(ProcessorTotals {
            processor: processor.map(|id| id.0),
            ..totals
        })
    }
}

/// A link's use since the last observation.
#[derive(Debug, Default)]
pub(super) struct LinkAccount {
    pub(super) key: u64,
    pub(super) name: String,
    /// Whether the link has left this node.
    pub(super) closed: bool,
    pub(super) ends: Vec<EndTotals>,
    /// The processors that were last given its input and its output.
    pub(super) holders: [Option<ProcessorId>; 2],
    /// How many bytes the link has carried, as each end knows it.
    pub(super) input_offset: u64,
    pub(super) output_offset: u64,
    /// The time and offset at which a message began that has more items to come.
    pub(super) message: Option<(u64, u64)>,
    /// The latest output, which is where a process that has run ahead of it really waits.
    pub(super) outputter: Option<Doer>,
}

impl LinkAccount {
    pub(super) fn end(&mut self, processor: Option<ProcessorId>, output: bool) -> &mut EndTotals {
        let processor = processor.map(|id| id.0);
        let is_it = |end: &EndTotals| (end.processor, end.output) == (processor, output);
        let position = self.ends.iter().rposition(is_it).unwrap_or_else(|| {
            self.ends.push(EndTotals {
                processor,
                output,
                ..EndTotals::default()
            });
            self.ends.len() - 1
        });
        &mut self.ends[position]
    }
}
