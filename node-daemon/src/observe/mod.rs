//! What a job records about itself, for the launcher's statistics and traces.
//!
//! - `ledger`: follows every wait and transfer as it happens.
//! - `accounts`: the totals and the bounded lists of events that it keeps.
//! - `meter`: counts for the links that the VM serves itself.

mod accounts;
mod ledger;
mod meter;

use std::sync::Arc;
use std::time::Instant;

use occrun_proto::job::Load;
use occrun_proto::observe::{
    Doer, Level, Observation, Occupation, Origin, Packer, ProcessorTotals, Run, SiteTotals,
};
use occrun_vm::{Machine, Options, Profiling};
use rustix::time::{ClockId, clock_gettime};

use accounts::Allowance;
pub(crate) use ledger::Ledger;

/// Answers the launcher's questions about one job.
pub(crate) struct Observer {
    /// None unless totals are kept.
    pub(crate) ledger: Option<Arc<Ledger>>,
    /// Whether the launcher wants a last observation.
    pub(crate) is_wanted: bool,
    profiling: Profiling,
    load_start: Instant,
    /// Until it has been reported.
    origin: Option<Origin>,
    runs: Allowance,
}

impl Observer {
    /// Call this when the job's image has come.
    pub(crate) fn new(load: &Load) -> Observer {
        let settings = load.observe.unwrap_or_default();
        let most = settings.most_events as usize;
        let (profiling, events) = match settings.level() {
            Level::Phases => (Profiling::Off, None),
            Level::Totals => (Profiling::Samples, None),
            Level::Events => (Profiling::Spans { most }, Some(most)),
        };
        let ledger = || Arc::new(Ledger::new(load.node, events));
        Observer {
            ledger: (profiling != Profiling::Off).then(ledger),
            is_wanted: load.observe.is_some(),
            profiling,
            load_start: Instant::now(),
            origin: None,
            runs: Allowance::new(most),
        }
    }

    /// The options of a machine that this can observe.
    pub(crate) fn options(&self, threads: usize) -> Options {
        Options {
            threads,
            profiling: self.profiling,
            tracer: self.ledger.clone().map(|ledger| ledger as _),
        }
    }

    /// Call this when the image is native code.
    pub(crate) fn loaded(&mut self, machine: &Machine) {
        let (now, taken) = (machine.nanos(), self.load_start.elapsed());
        self.origin = Some(Origin {
            host: rustix::system::uname().nodename().to_string_lossy().into(),
            process_id: std::process::id(),
            load_ns: taken.as_nanos() as u64,
            load_end: now,
        });
    }

    /// What has happened since the last call.
    pub(crate) fn observe(&mut self, machine: &Machine, last: bool) -> Observation {
        let cpu = clock_gettime(ClockId::ProcessCPUTime);
        let mut observation = Observation {
            now: machine.nanos(),
            last,
            cpu_ns: cpu.tv_sec as u64 * 1_000_000_000 + cpu.tv_nsec as u64,
            origin: self.origin.take(),
            ..Observation::default()
        };
        if let Some(ledger) = &self.ledger {
            ledger.drain(&mut observation);
            self.add_profile(machine, &mut observation);
        }
        observation
    }

    fn add_profile(&mut self, machine: &Machine, observation: &mut Observation) {
        let mut profile = machine.take_profile();
        let computing = profile
            .computing
            .iter()
            .map(|&(id, computing_ns)| ProcessorTotals {
                processor: id.map(|id| id.0),
                computing_ns,
                ..ProcessorTotals::default()
            });
        observation.processors.extend(computing);
        let samples = profile.samples.iter().map(|sample| SiteTotals {
            processor: sample.processor.map(|id| id.0),
            site: sample.site.map(|id| id.0),
            occupation: Occupation::Computing.into(),
            ns: sample.micros * 1000,
        });
        observation.sites.extend(samples);
        // A worker that drops spans has kept a whole allowance of earlier ones.
        profile.spans.sort_by_key(|span| span.end);
        let latest = profile
            .spans
            .last()
            .map_or(observation.now, |span| span.end);
        let mut runs = Packer::default();
        for span in profile.spans {
            if self.runs.spend(span.end) {
                runs.push(&Run {
                    doer: Doer {
                        processor: span.processor.map(|id| id.0),
                        site: span.site.map(|id| id.0),
                    },
                    start: span.start,
                    ns: span.end - span.start,
                });
            }
        }
        observation.runs = runs.take();
        self.runs.lose(profile.dropped_spans, latest);
        self.runs.report(observation);
    }
}
