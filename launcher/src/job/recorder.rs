//! Keeping a job's record, from which statistics, traces and the status line are made.

use std::collections::BTreeMap;
use std::path::Path;
use std::sync::{Arc, Mutex, MutexGuard};
use std::time::Instant;

use occrun_coordination::coordinator::{Action, Outcome, Progress};
use occrun_proto::job::{NodeId, Stream, to_job};
use occrun_proto::observe::Settings;
use occrun_report::record::Record;
use occrun_report::subject::{NodeEntry, Subject};

use crate::console::lock;
use crate::plan::Plan;
use crate::program::Program;

/// A record and its clock, which the job writes and its caller reads. A clone shares them.
#[derive(Clone)]
pub(crate) struct Recorder {
    record: Arc<Mutex<Record>>,
    began: Instant,
    /// What the nodes measure. With none, they give only what the status line needs.
    settings: Option<Settings>,
    /// When each unanswered request for an observation was sent. Only the job's clone has any.
    asked: BTreeMap<NodeId, u64>,
}

/// A step of the launcher's work, which lasts until this is dropped.
pub(super) struct Phase<'a> {
    name: &'static str,
    start: u64,
    recorder: &'a Recorder,
}

impl Drop for Phase<'_> {
    fn drop(&mut self) {
        let time = self.start..self.recorder.now();
        self.recorder.record().add_phase(self.name, time);
    }
}

impl Recorder {
    pub(crate) fn new(program: &Path, settings: Option<Settings>) -> Self {
        Self {
            record: Arc::new(Mutex::new(Record::new(Subject::named(program)))),
            began: Instant::now(),
            settings,
            asked: BTreeMap::new(),
        }
    }

    pub(crate) fn record(&self) -> MutexGuard<'_, Record> {
        lock(&self.record)
    }

    /// Nanoseconds on the record's clock.
    pub(crate) fn now(&self) -> u64 {
        self.began.elapsed().as_nanos() as u64
    }

    pub(crate) fn settings(&self) -> Option<Settings> {
        self.settings
    }

    pub(super) fn phase(&self, name: &'static str) -> Phase<'_> {
        Phase {
            name,
            start: self.now(),
            recorder: self,
        }
    }

    pub(super) fn describe(&self, nodes: Vec<NodeEntry>, program: &Program, plan: &Plan) {
        let mut record = self.record();
        record.set_nodes(nodes);
        if self.settings.is_some() {
            record.set_program(program.bytecode(), &plan.mapping);
        }
    }

    pub(super) fn progress(&mut self, progress: Progress) {
        let (now, mut record) = (self.now(), lock(&self.record));
        match progress {
            Progress::Loading => record.uploading(now),
            Progress::Linking => record.linking(now),
            Progress::Asked(node) => drop(self.asked.insert(node, now)),
            Progress::Observed(node, observation) => {
                record.observed(node, self.asked.remove(&node), *observation, now);
            }
            Progress::Stopped(node) => record.stopped(node, now),
            Progress::Loaded(_) | Progress::Linked(_) => {}
        }
    }

    /// Keeps what reports need of an action.
    pub(super) fn note(&self, action: &Action) {
        let (now, mut record) = (self.now(), self.record());
        match action {
            Action::Send(node, order) => match order.message {
                Some(to_job::Message::Start(_)) => record.started(now),
                Some(to_job::Message::Stop(_)) => record.stopping(*node, now),
                _ => {}
            },
            Action::Output(Stream::Error, bytes) => record.wrote_error(bytes),
            Action::ReadKeyboard => record.set_awaits_keyboard(true),
            Action::Warning(_, failure) | Action::Finished(Outcome::Failed(_, failure)) => {
                record.failed(failure.clone());
            }
            Action::Snapshot(nodes) | Action::Finished(Outcome::Deadlock(nodes))
                if self.settings.is_some() =>
            {
                for (node, snapshot) in (0..).map(NodeId).zip(nodes) {
                    record.set_snapshot(node, snapshot.clone());
                }
            }
            _ => {}
        }
    }
}
