//! Listens to one node's session, and asks the node what it has seen.
//!
//! The tap stands between the driver and the session, so that an unobserved run has none of this.

use std::time::Duration;

use occrun_proto::job::{FromJob, Stream, ToJob, from_job, to_job};
use occrun_proto::observe::{Observe, Settings};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use super::Shared;
use crate::nodes::Session;

/// How often a node is asked. It keeps events only until then.
const PERIOD: Duration = Duration::from_millis(250);

/// How many questions follow one another at once, to set the clock of even a short run.
const FIRST_QUESTIONS: u32 = 4;

struct Tap {
    node: usize,
    settings: Option<Settings>,
    record: Shared,
    /// When to ask next. None while a question is out, and unless the job is loaded.
    due: Option<Instant>,
    /// When the unanswered question was sent.
    asked: Option<u64>,
    questions: u32,
    is_stopping: bool,
}

pub(super) fn install(
    node: usize,
    session: &mut Session,
    settings: Option<Settings>,
    record: Shared,
) {
    let (driver_orders, mut from_driver) = mpsc::unbounded_channel::<ToJob>();
    let (to_driver, driver_reports) = mpsc::unbounded_channel();
    let to_node = std::mem::replace(&mut session.orders, driver_orders);
    let mut from_node = std::mem::replace(&mut session.reports, driver_reports);
    let mut tap = Tap {
        node,
        settings,
        record,
        due: None,
        asked: None,
        questions: 0,
        is_stopping: false,
    };
    tokio::spawn(async move {
        loop {
            tokio::select! {
                biased;
                () = sleep_until(tap.due.unwrap_or_else(Instant::now)), if tap.due.is_some() => {
                    let _ = to_node.send(tap.ask());
                }
                order = from_driver.recv() => {
                    let Some(mut order) = order else { return };
                    tap.order(&mut order);
                    let _ = to_node.send(order);
                }
                report = from_node.recv() => {
                    let Some(report) = report else { return };
                    if let Some(report) = report.map(|report| tap.report(report)).transpose() {
                        let _ = to_driver.send(report);
                    }
                    if tap.is_hurried() {
                        let _ = to_node.send(tap.ask());
                    }
                }
            }
        }
    });
}

impl Tap {
    fn is_hurried(&self) -> bool {
        self.due.is_some() && self.settings.is_some() && self.questions < FIRST_QUESTIONS
    }

    fn ask(&mut self) -> ToJob {
        self.questions = self.questions.saturating_add(1);
        (self.due, self.asked) = (None, Some(self.record.lock().now()));
        Observe {}.into()
    }

    fn ask_later(&mut self) {
        self.due = (!self.is_stopping).then(|| Instant::now() + PERIOD);
    }

    fn order(&mut self, order: &mut ToJob) {
        use to_job::Message;
        let record = &mut *self.record.lock();
        let (now, milestones) = (record.now(), &mut record.milestones);
        match &mut order.message {
            Some(Message::Load(load)) => {
                load.observe = self.settings;
                milestones.uploading.get_or_insert(now);
            }
            Some(Message::Connect(_)) => milestones.linking = milestones.linking.or(Some(now)),
            Some(Message::Start(_)) => milestones.started = Some(now),
            Some(Message::Input(input)) if input.stream() == Stream::Keyboard => {
                record.awaits_keyboard = false;
            }
            Some(Message::Stop(_)) => {
                milestones.stopping.get_or_insert(now);
                record.nodes[self.node].stopping = Some(now);
                (self.due, self.is_stopping) = (None, true);
            }
            _ => {}
        }
    }

    /// Gives the report back, unless it is of no use to the driver.
    fn report(&mut self, report: FromJob) -> Option<FromJob> {
        use from_job::Message;
        let shared = self.record.clone();
        let mut record = shared.lock();
        let now = record.now();
        if let Some(Message::Observation(observation)) = report.message {
            let node = &mut record.nodes[self.node];
            let asked = self.asked.take().or(node.stopping).unwrap_or(now);
            node.clock.observe(asked, observation.now, now);
            record.add(self.node, observation);
            self.ask_later();
            return None;
        }
        match &report.message {
            Some(Message::Loaded(_)) => self.ask_later(),
            Some(Message::Output(output)) if output.stream() == Stream::Error => {
                record.error_line_is_open = !output.bytes.ends_with(b"\n");
            }
            Some(Message::WantInput(_)) => record.awaits_keyboard = true,
            Some(Message::Failed(failed) | Message::Warning(failed)) => {
                record.failure = record.failure.take().or_else(|| failed.failure());
            }
            Some(Message::Snapshot(snapshot)) if self.settings.is_some() => {
                record.nodes[self.node].snapshot = snapshot.clone();
            }
            Some(Message::Stopped(_)) => record.nodes[self.node].stopped = Some(now),
            _ => {}
        }
        Some(report)
    }
}
