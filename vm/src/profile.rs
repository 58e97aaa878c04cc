//! Records where a machine's time goes.

use std::collections::HashMap;
use std::sync::Mutex;

use occrun_proto::bytecode::{ProcessorId, SiteId};

use crate::native::Request;
use crate::process::Action;
use crate::sync::lock;

/// Runs of one processor on one worker make one span if they are less than this many nanoseconds
/// apart, since so short a gap is the runtime's own work and no wait.
const SPAN_GAP: u64 = 2_000;

/// What a machine records.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Profiling {
    /// Nothing, at no cost.
    #[default]
    Off,
    /// A [`Sample`] for each busy worker at each tick.
    Samples,
    /// Samples, and a [`Span`] for each time that a processor runs. Every communication then goes
    /// through the runtime and reads the clock.
    Spans {
        /// How many spans a worker keeps until they are taken. Later ones are counted and dropped.
        most: usize,
    },
}

/// Time spent computing at one place.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Sample {
    /// The processor.
    pub processor: Option<ProcessorId>,
    /// The head of the loop that was running, or else the next communication.
    pub site: Option<SiteId>,
    /// An estimate of the time, in microseconds.
    pub micros: u64,
}

/// A time during which a worker ran the processes of one processor.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Span {
    /// The processor.
    pub processor: Option<ProcessorId>,
    /// The worker.
    pub worker: usize,
    /// When it began, by [`Machine::nanos`](crate::Machine::nanos).
    pub start: u64,
    /// When it ended.
    pub end: u64,
    /// Why it ended.
    pub pause: Pause,
    /// Where it ended.
    pub site: Option<SiteId>,
}

/// Why a process stopped running.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Pause {
    Output,
    Input,
    Alternation,
    Timer,
    Par,
    Preempted,
    Terminated,
    Failed,
}

impl Pause {
    pub(crate) fn of(action: &Action, request: Option<&Request>) -> Pause {
        match (action, request) {
            (Action::Fail(_), _) => Pause::Failed,
            (_, Some(Request::Output { .. })) => Pause::Output,
            (_, Some(Request::Input { .. })) => Pause::Input,
            (_, Some(Request::AltStart | Request::AltWait)) => Pause::Alternation,
            (_, Some(Request::Now | Request::Delay)) => Pause::Timer,
            (_, Some(Request::Par(_) | Request::Place(_))) => Pause::Par,
            (_, Some(Request::End)) => Pause::Terminated,
            _ => Pause::Preempted,
        }
    }
}

/// What has been recorded.
#[derive(Clone, Debug, Default)]
pub struct Profile {
    /// The samples, summed by processor and site.
    pub samples: Vec<Sample>,
    /// The spans, in order of time for each worker.
    pub spans: Vec<Span>,
    /// How many spans there was no room for.
    pub dropped_spans: u64,
}

#[derive(Default)]
struct Log {
    samples: HashMap<(Option<ProcessorId>, Option<SiteId>), u64>,
    spans: Vec<Span>,
    /// The latest span, which the next run may extend.
    open: Option<Span>,
    dropped_spans: u64,
}

impl Log {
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
    pub(crate) most_spans: Option<usize>,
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

    pub(crate) fn sample(&self, worker: usize, sample: Sample) {
        let mut log = lock(&self.logs[worker]);
        *log.samples
            .entry((sample.processor, sample.site))
            .or_default() += sample.micros;
    }

    pub(crate) fn span(&self, mut span: Span) {
        let mut log = lock(&self.logs[span.worker]);
        match log.open {
            Some(open) if open.processor == span.processor && span.start < open.end + SPAN_GAP => {
                span.start = open.start;
            }
            _ => log.close(self.most_spans.unwrap_or(0)),
        }
        log.open = Some(span);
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
            profile.spans.append(&mut log.spans);
            profile.dropped_spans += log.dropped_spans;
        }
        profile
    }
}
