//! Records where a machine's time goes.

use std::collections::{BTreeMap, HashMap};
use std::sync::Mutex;
use std::sync::atomic::Ordering::Relaxed;

use occrun_proto::bytecode::{ProcessorId, SiteId};

use super::tracer::RunEnd;
use super::worker::Worker;
use crate::context::NO_LOOP;
use crate::sync::lock;
use crate::{Machine, Process};

/// A run's time goes to the processor that it ends in, so after a run of this many nanoseconds the
/// next ones may not switch processes. Fine-grained processes soon use those up, and are then in
/// effect sampled, at full speed.
const LONG_RUN: u64 = 10_000;
const EXACT_RUNS: u32 = 64;

/// After a tick or a rest, this many runs are timed. Short ones after that are only sampled, since
/// reading the clock would cost more than they do.
pub(crate) const TIMED_RUNS: u32 = 64;

/// Runs of one processor on one worker make one span if they are less than this many nanoseconds
/// apart, since so short a gap is the runtime's own work and no wait.
const SPAN_GAP: u64 = 2_000;

/// What a machine records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profiling {
    /// Nothing, at no cost.
    #[default]
    Off,
    /// Each processor's time in native code, and a [`Sample`] for each busy worker at each tick.
    Samples,
    /// Samples, and a [`Span`] for each time that a processor runs. Every communication then goes
    /// through the runtime and reads the clock.
    Spans {
        /// How many spans a worker keeps until they are taken. Later ones are counted and dropped.
        most: usize,
    },
}

/// Time spent computing at one site.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample {
    /// The processor.
    pub processor: Option<ProcessorId>,
    /// The innermost loop that was running or, if that can block, the next communication.
    pub site: Option<SiteId>,
    /// An estimate of the time, in microseconds.
    pub micros: u64,
}

/// A time during which a worker ran the processes of one processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The processor.
    pub processor: Option<ProcessorId>,
    /// When it began, by [`Machine::nanos`](crate::Machine::nanos).
    pub start: u64,
    /// When it ended.
    pub end: u64,
    /// Where it ended.
    pub site: Option<SiteId>,
}

/// What has been recorded.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    /// Nanoseconds that processors have computed for. One may come once for each worker.
    pub computing: Vec<(Option<ProcessorId>, u64)>,
    /// The samples, summed by processor and site.
    pub samples: Vec<Sample>,
    /// The spans, in order of time for each worker.
    pub spans: Vec<Span>,
    /// How many spans there was no room for.
    pub dropped_spans: u64,
}

#[derive(Default)]
#[repr(align(128))]
struct Log {
    computing: BTreeMap<Option<ProcessorId>, u64>,
    samples: HashMap<(Option<ProcessorId>, Option<SiteId>), u64>,
    spans: Vec<Span>,
    /// The latest span, which the next run may extend.
    open: Option<Span>,
    dropped_spans: u64,
}

impl Log {
    fn add_span(&mut self, mut span: Span, most: usize) {
        match self.open {
            Some(open) if open.processor == span.processor && span.start < open.end + SPAN_GAP => {
                span.start = open.start;
            }
            _ => self.close(most),
        }
        self.open = Some(span);
    }

    fn close(&mut self, most: usize) {
        match self.open.take() {
            Some(span) if self.spans.len() < most => self.spans.push(span),
            Some(_) => self.dropped_spans += 1,
            None => {}
        }
    }
}

/// A log for each worker.
pub(crate) struct Recorder {
    logs: Vec<Mutex<Log>>,
    /// None unless spans are recorded.
    most_spans: Option<usize>,
}

impl Recorder {
    pub(crate) fn new(profiling: Profiling, workers: usize) -> Option<Recorder> {
        let most_spans = match profiling {
            Profiling::Off => return None,
            Profiling::Samples => None,
            Profiling::Spans { most } => Some(most),
        };
        Some(Recorder {
            logs: (0..workers).map(|_| Mutex::default()).collect(),
            most_spans,
        })
    }

    pub(crate) fn has_spans(&self) -> bool {
        self.most_spans.is_some()
    }

    pub(crate) fn take(&self) -> Profile {
        let mut profile = Profile::default();
        for log in &self.logs {
            let mut log = std::mem::take(&mut *lock(log));
            log.close(self.most_spans.unwrap_or(0));
            let sample = |((processor, site), micros)| Sample {
                processor,
                site,
                micros,
            };
            profile.samples.extend(log.samples.into_iter().map(sample));
            profile.computing.extend(log.computing);
            profile.spans.append(&mut log.spans);
            profile.dropped_spans += log.dropped_spans;
        }
        profile
    }
}

impl Machine {
    /// Called by the clock just before it ticks.
    pub(crate) fn note_loops(&self) {
        for context in self.contexts.iter().filter(|_| self.recorder.is_some()) {
            let within = context.within.load(Relaxed);
            context.within_at_tick.store(within, Relaxed);
        }
    }
}

impl Worker<'_> {
    /// Reads the clock, if meters may want the time.
    pub(crate) fn note_time(&mut self) {
        if self.machine.tracer.is_some() {
            self.now = self.machine.nanos();
        }
    }

    /// Adds to the profile the run of native code that has just ended in `process`. It began at
    /// `ticks`, and if it was timed, at `start`.
    pub(crate) fn record(&mut self, process: &Process, ticks: u64, start: Option<u64>) {
        let machine = self.machine;
        let micros = machine.ticks.load(Relaxed) - ticks;
        let nanos = start.map_or(1000 * micros, |start| self.now - start);
        self.timed_runs = self.timed_runs.saturating_sub(1);
        self.exact_runs = match nanos {
            LONG_RUN.. => EXACT_RUNS,
            _ => self.exact_runs.saturating_sub(1),
        };
        self.run_end.set(None);
        let Some(recorder) = machine.recorder.as_ref().filter(|_| nanos > 0) else {
            return;
        };
        let (processor, site) = (machine.processor_of(process.frame), process.site());
        let mut log = lock(&recorder.logs[self.index]);
        *log.computing.entry(processor).or_default() += nanos;
        if let Some(start) = start {
            let (frame, end) = (process.frame, self.now);
            self.run_end.set(Some(RunEnd { frame, nanos: end }));
            if let Some(most) = recorder.most_spans {
                let span = Span {
                    processor,
                    start,
                    end,
                    site,
                };
                log.add_span(span, most);
            }
        }
        if micros > 0 {
            let within = self.context.within_at_tick.load(Relaxed);
            let site = (within != NO_LOOP).then_some(SiteId(within)).or(site);
            *log.samples.entry((processor, site)).or_default() += micros;
        }
    }
}
