//! What `--stats`, `--report`, `--trace` and `--otlp` make of a run, and its status line.

use std::path::Path;
use std::time::SystemTime;

use occrun_proto::observe::{Level, Settings};
use occrun_report::outcome::Ending;
use occrun_report::record::Record;
use occrun_report::stats::Stats;
use occrun_report::timeline::{Messages, Timeline, Tracks};
use occrun_report::{page, perfetto};

use super::cli::{self, StatsFormat};
use super::destination::Destination;
use super::exit::{Exit, Failure, say};
use super::{logging, status_line};
use crate::job::Recorder;
use crate::telemetry::Exporter;

/// Follows one run, from before its nodes start until after they have gone.
pub(super) struct Observer {
    stats: Option<StatsFormat>,
    stats_file: Option<Destination>,
    report: Option<Destination>,
    trace: Option<Destination>,
    exporter: Option<Exporter>,
    has_status_line: bool,
    /// None if nothing is to be made of the run.
    recorder: Option<Recorder>,
    /// When the recorder's clock began.
    began_at: SystemTime,
}

impl Observer {
    /// Fails if a file could not be written, so that no run is wasted.
    pub(super) fn new(
        flags: &cli::Observing,
        program: &Path,
        exporter: Option<Exporter>,
    ) -> Result<Self, Failure> {
        let files = [
            ("--stats-file", &flags.stats_file),
            ("--report", &flags.report),
            ("--trace", &flags.trace),
        ];
        let [stats_file, report, trace] = Destination::check(files, program)?;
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
        let has_status_line = status_line::is_wanted();
        let is_recorded = settings.is_some() || has_status_line;
        Ok(Self {
            stats: flags.stats,
            stats_file,
            report,
            trace,
            exporter,
            has_status_line,
            recorder: is_recorded.then(|| Recorder::new(program, settings)),
            began_at: SystemTime::now(),
        })
    }

    pub(super) fn recorder(&self) -> Option<Recorder> {
        self.recorder.clone()
    }

    /// Shows the status line from now on, if there is to be one.
    pub(super) fn start(&self) {
        if let Some(recorder) = self.recorder().filter(|_| self.has_status_line) {
            status_line::start(recorder);
        }
    }

    /// Writes all that was asked for, however the run ended.
    pub(super) fn finish(&self, failure: Option<Failure>) -> Result<(), Failure> {
        status_line::end();
        let Some(recorder) = self.recorder.as_ref().filter(|it| it.settings().is_some()) else {
            return failure.map_or(Ok(()), Err);
        };
        let mut ending = failure.unwrap_or(Failure::rendered(Exit::Success, ""));
        let mut record = recorder.record();
        record.close(recorder.now());
        let stats = Stats::measured(&record, ending.exit.code());
        let mut failures = Vec::new();
        if let Some(file) = &self.stats_file {
            failures.extend(file.write(|out| out.write_all(stats.json().as_bytes())));
        }
        let mut remarks = String::new();
        if self.trace.is_some() || self.report.is_some() {
            let timeline = timeline(&record);
            if let Some(file) = &self.trace {
                failures.extend(file.write(|out| perfetto::write(&record, &timeline, &stats, out)));
            }
            if let Some(file) = &self.report {
                let page = page::html(&record, &timeline, &stats, kind(ending.exit), &ending.text);
                failures.extend(file.write(|out| out.write_all(page.as_bytes())));
            }
            remarks.extend(timeline.loss(&record).map(|loss| format!("note: {loss}\n")));
        }
        if let Some(exporter) = &self.exporter
            && let Err(why) =
                exporter.export(&record, self.began_at, ending.exit.code(), &ending.text)
        {
            remarks += &format!("warning: {why}\n");
        }
        for failure in failures {
            remarks += &failure.text;
            if ending.exit.code() == 0 {
                ending.exit = failure.exit;
            }
        }
        match self.stats.filter(|_| record.has_started()) {
            Some(StatsFormat::Table) => remarks += &stats.table(logging::colour()),
            Some(StatsFormat::Json) => remarks += &stats.json(),
            None => {}
        }
        if record.error_line_is_open() && ending.text.is_empty() && !remarks.is_empty() {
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

/// Each half is slow to make, so each has a thread.
fn timeline(record: &Record) -> Timeline {
    std::thread::scope(|scope| {
        let messages = scope.spawn(|| Messages::new(record));
        let tracks = Tracks::new(record);
        let messages = messages
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic));
        Timeline::new(record, tracks, messages)
    })
}

fn kind(exit: Exit) -> Ending {
    match exit {
        Exit::Success | Exit::Program(0) => Ending::Terminated,
        Exit::Deadlock => Ending::Deadlock,
        Exit::Compile => Ending::NotCompiled,
        Exit::Node => Ending::NodeFailed,
        Exit::Timeout => Ending::TimedOut,
        Exit::Interrupted | Exit::Terminated | Exit::OutputClosed => Ending::Interrupted,
        _ => Ending::Failed,
    }
}
