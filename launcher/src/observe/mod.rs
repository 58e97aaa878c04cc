//! Showing the user what a run did: statistics, traces, the report and the status line.
//!
//! - `tap` listens to each node's session, and fills a `record` on the launcher's `clock`.
//! - `subject` has the program's own names and lines.
//! - `stats` sums a record up, and `timeline` puts its events in order.
//! - `perfetto`, `otlp`, `report` and `status_line` present them; `drawing` draws the network.
//! - `proposal` turns statistics into a mapping.

mod clock;
mod destination;
pub(crate) mod drawing;
mod otlp;
mod perfetto;
pub(crate) mod proposal;
mod record;
mod report;
pub(crate) mod stats;
mod status_line;
pub(crate) mod subject;
mod tap;
mod timeline;
pub(crate) mod words;

use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use clap::{Args, ValueEnum, ValueHint, value_parser};
use occrun_proto::bytecode::Program;
use occrun_proto::observe::{Level, Settings};

pub(crate) use status_line::make_way;

use crate::config::Config;
use crate::exit::{Error, Exit, say};
use crate::nodes::Node;
use crate::plan::Plan;
use destination::Destination;
use record::Record;
use stats::Stats;
use subject::Subject;
use timeline::Timeline;

#[derive(Clone, Debug, Args)]
#[group(id = "observing")]
#[command(next_help_heading = "Observing")]
pub(crate) struct Flags {
    /// End with each processor's time, each link's traffic, the hottest lines and the bottleneck
    #[arg(long, value_name = "FORMAT", num_args = 0..=1, require_equals = true)]
    #[arg(default_missing_value = "table")]
    stats: Option<StatsFormat>,
    /// Write the statistics to this file, as JSON
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    stats_file: Option<PathBuf>,
    /// Write a web page with the network, a timeline, the statistics and the source
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    report: Option<PathBuf>,
    /// Write a trace that Perfetto opens
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    trace: Option<PathBuf>,
    /// Keep this many runs, waits and transfers of each node, for --trace and --report
    #[arg(long, value_name = "N", default_value_t = 250_000)]
    #[arg(value_parser = value_parser!(u32).range(1..=4_000_000))]
    trace_limit: u32,
    /// Send the spans of the launcher and the nodes to this OTLP/HTTP collector
    #[arg(long, value_name = "URL")]
    otlp: Option<otlp::Url>,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum StatsFormat {
    /// Columns to read
    Table,
    /// One line of JSON
    Json,
}

/// Follows one run, from before its nodes start until after they have gone.
pub(crate) struct Observer {
    stats: Option<StatsFormat>,
    stats_file: Option<Destination>,
    report: Option<Destination>,
    trace: Option<Destination>,
    exporter: Option<otlp::Exporter>,
    /// None if nothing is to be made of the run.
    settings: Option<Settings>,
    record: Shared,
}

/// The record, which the taps write and the status line reads.
#[derive(Clone)]
struct Shared(Arc<Mutex<Record>>);

impl Shared {
    fn lock(&self) -> MutexGuard<'_, Record> {
        self.0.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// A step of the launcher's work, which lasts until this is dropped.
pub(crate) struct Phase {
    name: &'static str,
    start: u64,
    record: Shared,
}

impl Drop for Phase {
    fn drop(&mut self) {
        let mut record = self.record.lock();
        let (name, start, end) = (self.name, self.start, record.now());
        record.phases.push(record::Phase { name, start, end });
    }
}

impl Observer {
    /// Fails if a file could not be written, so that no run is wasted.
    pub(crate) fn new(flags: &Flags, program: &Path) -> Result<Self, Error> {
        let files = [
            ("--stats-file", &flags.stats_file),
            ("--report", &flags.report),
            ("--trace", &flags.trace),
        ];
        let [stats_file, report, trace] = Destination::check(files, program)?;
        let exporter = otlp::Exporter::new(flags.otlp.as_ref());
        let level = if report.is_some() || trace.is_some() {
            Some(Level::Events)
        } else if flags.stats.is_some() || stats_file.is_some() {
            Some(Level::Totals)
        } else {
            exporter.is_some().then_some(Level::Phases)
        };
        let settings = level.map(|level| Settings {
            level: level.into(),
            most_events: flags.trace_limit,
        });
        let record = Record::new(Subject::named(program));
        Ok(Self {
            stats: flags.stats,
            stats_file,
            report,
            trace,
            exporter,
            settings,
            record: Shared(Arc::new(Mutex::new(record))),
        })
    }

    pub(crate) fn phase(&self, name: &'static str) -> Phase {
        let (start, record) = (self.record.lock().now(), self.record.clone());
        Phase {
            name,
            start,
            record,
        }
    }

    /// Listens to the nodes' sessions from now on, unless there is nobody to tell.
    pub(crate) fn watch(
        &self,
        program: &Program,
        plan: &Plan,
        config: &Config,
        nodes: &mut [Node],
    ) {
        let has_status_line = status_line::is_wanted();
        if self.settings.is_none() && !has_status_line {
            return;
        }
        let shapes: Vec<_> = nodes.iter().map(|node| node.shape.clone()).collect();
        let mut record = self.record.lock();
        record.subject.set_cluster(&shapes, config);
        if self.settings.is_some() {
            record.subject.set_program(program, plan);
        }
        record.nodes.resize_with(nodes.len(), Default::default);
        for (index, node) in nodes.iter_mut().enumerate() {
            tap::install(index, &mut node.session, self.settings, self.record.clone());
        }
        if has_status_line {
            status_line::start(self.record.clone());
        }
    }

    /// Writes all that was asked for, however the run ended.
    pub(crate) fn finish(&self, result: Result<(), Error>) -> Result<(), Error> {
        status_line::end();
        if self.settings.is_none() {
            return result;
        }
        let mut ending = result.err().unwrap_or(Error::rendered(Exit::Success, ""));
        let mut record = self.record.lock();
        record.close();
        let stats = Stats::measured(&record, ending.exit);
        let mut failures = Vec::new();
        if let Some(file) = &self.stats_file {
            failures.extend(file.write(|out| out.write_all(stats.json().as_bytes())));
        }
        let mut remarks = String::new();
        if self.trace.is_some() || self.report.is_some() {
            let timeline = Timeline::new(&record);
            if let Some(file) = &self.trace {
                failures.extend(file.write(|out| perfetto::write(&record, &timeline, &stats, out)));
            }
            if let Some(file) = &self.report {
                let page = report::page(&record, &timeline, &stats, &ending);
                failures.extend(file.write(|out| out.write_all(page.as_bytes())));
            }
            remarks.extend(timeline.loss(&record).map(|loss| format!("note: {loss}\n")));
        }
        if let Some(Err(why)) = self.exporter.as_ref().map(|e| e.export(&record, &ending)) {
            remarks += &format!("warning: {why}\n");
        }
        for failure in failures {
            remarks += &failure.text;
            if ending.exit.code() == 0 {
                ending.exit = failure.exit;
            }
        }
        match self.stats.filter(|_| record.milestones.started.is_some()) {
            Some(StatsFormat::Table) => remarks += &stats.table(crate::logging::colour()),
            Some(StatsFormat::Json) => remarks += &stats.json(),
            None => {}
        }
        if record.error_line_is_open && ending.text.is_empty() && !remarks.is_empty() {
            ending.text.push('\n');
        }
        ending.text += &remarks;
        if ending.exit != Exit::Success {
            return Err(ending);
        }
        say(&ending.text);
        Ok(())
    }
}
