//! The loop that joins a job's coordinator to its nodes, its services and its caller.

use std::collections::VecDeque;
use std::io::ErrorKind;
use std::sync::Arc;
use std::sync::mpsc::Sender;
use std::time::Duration;

use occrun_coordination::coordinator::{Action, Coordinator, Outcome as Verdict};
use occrun_proto::job::{self, FromJob, NodeId, Stream, ToJob};
use tokio::sync::mpsc::{UnboundedReceiver, UnboundedSender, unbounded_channel};
use tokio::time::Instant;
use tracing::info;

use super::recorder::Recorder;
use super::requests::{Request, Requests};
use super::services::{Done, Services};
use super::spans::Spans;
use super::suspension::{GLANCE, Suspension};
use crate::event::{Event, Listener};
use crate::nodes::{Session, after};
use crate::outcome::{Fault, LinkFailure, Names, Outcome, Snapshot};

/// How long each step of a cancellation may take: the last snapshot, the nodes' stopping, and the
/// last of the output.
const CANCELLING: Duration = Duration::from_secs(2);

/// How often the nodes of a recorded job are asked what they have seen.
const OBSERVING: Duration = Duration::from_millis(250);

/// How long the news of a failure waits for the output that came before it.
const REPORTING: Duration = Duration::from_secs(1);

/// A node's message, or why it is lost.
type Report = (NodeId, Result<Box<FromJob>, String>);

pub(super) struct Driver {
    coordinator: Coordinator,
    orders: Vec<UnboundedSender<ToJob>>,
    reports: UnboundedReceiver<Report>,
    names: Arc<Names>,
    services: Services,
    listener: Listener,
    recorder: Option<Recorder>,
    spans: Spans,
    partition_limit: Duration,
    stage: Stage,
    /// When to stop waiting for this stage.
    deadline: Option<Instant>,
    /// Why the launcher is ending the job, if it is.
    cancelled: Option<Outcome>,
    /// Those who wait for a snapshot, in order.
    inspectors: VecDeque<Sender<Snapshot>>,
    /// Whether a process has stopped on a run-time error.
    any_stopped: bool,
    suspension: Suspension,
    /// How long this process had slept when the job began to stop, if that was too long.
    overslept: Option<Duration>,
    /// When to tell the caller of a failure, if the job has not ended by then.
    report_at: Option<Instant>,
}

#[derive(PartialEq)]
enum Stage {
    Running,
    /// The time limit has passed, and the job is stopped once it has given a snapshot.
    LastSnapshot,
    Stopping,
    /// The nodes are done, but not all output may be written.
    Flushing(Verdict),
}

impl Driver {
    pub(super) fn new(
        coordinator: Coordinator,
        sessions: Vec<Session>,
        names: Arc<Names>,
        services: Services,
        listener: Listener,
        recorder: Option<Recorder>,
        partition_limit: Duration,
    ) -> Self {
        let (sender, reports) = unbounded_channel();
        let mut orders = Vec::new();
        for (node, session) in (0..).map(NodeId).zip(sessions) {
            let (mut reports, sender) = (session.reports, sender.clone());
            orders.push(session.orders);
            tokio::spawn(async move {
                while let Some(report) = reports.recv().await {
                    let _ = sender.send((node, report.map(Box::new)));
                }
                let _ = sender.send((node, Err("its session ended".into())));
            });
        }
        Self {
            spans: Spans::new((0..orders.len() as u32).map(|node| names.node(NodeId(node)))),
            coordinator,
            orders,
            reports,
            names,
            services,
            listener,
            recorder,
            partition_limit,
            stage: Stage::Running,
            deadline: None,
            cancelled: None,
            inspectors: VecDeque::new(),
            any_stopped: false,
            suspension: Suspension::new(partition_limit),
            overslept: None,
            report_at: None,
        }
    }

    pub(super) async fn run(mut self, mut requests: Requests) -> Outcome {
        let time_until = |at: Instant| at.saturating_duration_since(Instant::now());
        let mut observe_at = self.recorder.as_ref().map(|_| Instant::now() + OBSERVING);
        let mut glances = tokio::time::interval_at(Instant::now() + GLANCE, GLANCE);
        glances.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
        loop {
            for progress in self.coordinator.progress() {
                self.spans.progress(&progress);
                if let Some(recorder) = &mut self.recorder {
                    recorder.progress(progress);
                }
            }
            while let Some(action) = self.coordinator.poll() {
                self.act(action);
            }
            if self.is_done() {
                return self.conclude();
            }
            tokio::select! {
                biased;
                request = requests.next() => self.obey(request),
                _ = glances.tick() => self.glance(),
                () = after(self.deadline.map(time_until)) => self.give_up(),
                () = after(observe_at.map(time_until)) => {
                    self.coordinator.observe();
                    observe_at = Some(Instant::now() + OBSERVING);
                }
                done = self.services.next() => self.follow_up(done),
                Some((node, report)) = self.reports.recv() => match report {
                    Ok(report) => self.coordinator.handle(node, *report),
                    Err(reason) => self.lose(node, reason),
                },
            }
        }
    }

    fn glance(&mut self) {
        self.suspension.note_awake();
        if self.report_at.take_if(|at| *at <= Instant::now()).is_some()
            && let Some(failure) = self.failure()
        {
            self.listener.tell(Event::FailedWhileWriting(&failure));
        }
    }

    /// A request to the iserver is waited for only if the program terminated.
    fn is_done(&self) -> bool {
        matches!(&self.stage, Stage::Flushing(verdict)
            if !self.services.is_writing()
                && (!self.services.is_serving() || *verdict != Verdict::Terminated))
    }

    fn act(&mut self, action: Action) {
        self.spans.note(&action);
        if let Some(recorder) = &self.recorder {
            recorder.note(&action);
        }
        match action {
            Action::Send(node, order) => drop(self.orders[node.index()].send(order)),
            Action::Started => {
                info!("started the program");
                self.listener.tell(Event::Started);
            }
            Action::Output(stream @ (Stream::Screen | Stream::Error), bytes) => {
                self.services.write(stream, bytes);
            }
            Action::Output(_, requests) => self.services.serve(requests),
            Action::ReadKeyboard => self.services.read_keyboard(),
            Action::Warning(node, failure) => {
                self.any_stopped = true;
                self.services
                    .tell_stopped(Fault::new(&self.names, node, failure));
            }
            Action::Snapshot(nodes) => self.show(nodes),
            Action::Stopping => self.enter(Stage::Stopping),
            Action::Finished(verdict) => self.enter(Stage::Flushing(verdict)),
        }
    }

    fn follow_up(&mut self, done: Done) {
        match done {
            Done::Written(stream, count) => self.coordinator.written(stream, count),
            Done::Told => {}
            Done::Typed(bytes) => {
                if let Some(recorder) = &self.recorder {
                    recorder.record().set_awaits_keyboard(false);
                }
                match bytes.is_empty() {
                    true => self.coordinator.end_input(),
                    false => self.coordinator.input(Stream::Keyboard, &bytes),
                }
            }
            // In this order, so that the job never looks deadlocked in between.
            Done::Served(count, replies) => {
                self.coordinator.input(Stream::FromServer, &replies);
                self.coordinator.written(Stream::ToServer, count);
            }
            Done::End(outcome) => self.cancel(outcome),
        }
    }

    fn obey(&mut self, request: Request) {
        match request {
            Request::Inspect(reply) => {
                if self.cancelled.is_none() && self.coordinator.snapshot() {
                    self.inspectors.push_back(reply);
                }
            }
            Request::Interrupt | Request::TimeOut(_) if self.cancelled.is_some() => self.give_up(),
            Request::Cancel | Request::Interrupt => self.cancel(Outcome::Cancelled),
            Request::TimeOut(limit) => {
                let outcome = Outcome::TimedOut {
                    limit,
                    snapshot: None,
                };
                if !self.coordinator.snapshot() {
                    return self.cancel(outcome);
                }
                self.cancelled = Some(outcome);
                self.enter(Stage::LastSnapshot);
            }
        }
    }

    /// Gives a snapshot to whoever asked first. The time limit asks last.
    fn show(&mut self, nodes: Vec<job::Snapshot>) {
        let taken = Snapshot::live(&self.names, nodes);
        if let Some(inspector) = self.inspectors.pop_front() {
            let _ = inspector.send(taken);
        } else if let Some(Outcome::TimedOut { snapshot, .. }) = &mut self.cancelled {
            *snapshot = Some(taken);
            self.coordinator.stop();
        }
    }

    fn lose(&mut self, node: NodeId, reason: String) {
        self.coordinator.node_lost(node, reason);
        self.spans.end_node(node);
    }

    fn cancel(&mut self, outcome: Outcome) {
        if self.cancelled.is_none() {
            self.cancelled = Some(outcome);
            self.deadline = Some(Instant::now() + CANCELLING);
            self.coordinator.stop();
        }
    }

    fn enter(&mut self, stage: Stage) {
        let limit = match stage {
            _ if self.cancelled.is_some() => Some(CANCELLING),
            // Output may still be on its way, through a partition that will heal.
            Stage::Stopping => Some(self.partition_limit + CANCELLING),
            _ => None,
        };
        if self.stage == Stage::Running {
            self.overslept = self.suspension.explanation();
        }
        if let Stage::Flushing(_) = stage {
            self.inspectors.clear();
            self.report_at = Some(Instant::now() + REPORTING);
        }
        self.deadline = limit.map(|limit| Instant::now() + limit);
        self.stage = stage;
    }

    /// Stops waiting for the present stage.
    fn give_up(&mut self) {
        match self.stage {
            Stage::Running | Stage::LastSnapshot => self.coordinator.stop(),
            Stage::Stopping => {
                for node in (0..self.orders.len() as u32).map(NodeId) {
                    self.lose(node, "it does not answer".into());
                }
            }
            Stage::Flushing(_) => self.services.abandon(),
        }
    }

    /// A cancellation is the outcome even if the job failed too. But a closed pipe is only the
    /// reader's loss of interest, and does not hide a failure.
    fn conclude(self) -> Outcome {
        match (self.failure(), self.cancelled) {
            (failure, None) => failure.unwrap_or(Outcome::Terminated),
            (None, Some(cancelled)) => cancelled,
            (Some(failure), Some(Outcome::OutputFailed(error)))
                if error.kind() == ErrorKind::BrokenPipe =>
            {
                failure
            }
            (Some(failure), Some(cancelled)) => {
                self.listener.tell(Event::AlsoFailed(&failure));
                cancelled
            }
        }
    }

    fn failure(&self) -> Option<Outcome> {
        let Stage::Flushing(verdict) = &self.stage else {
            return None;
        };
        let names = &self.names;
        if let (Some(time), Verdict::NodeFailed(..) | Verdict::LinkFailed(..)) =
            (self.overslept, verdict)
        {
            return Some(Outcome::Suspended(time));
        }
        Some(match verdict.clone() {
            Verdict::Terminated | Verdict::Cancelled => return None,
            Verdict::Failed(node, failure) => Outcome::Failed(Fault::new(names, node, failure)),
            Verdict::Deadlock(nodes) => Outcome::Deadlock {
                snapshot: Snapshot::deadlocked(names, nodes),
                follows_fault: self.any_stopped,
            },
            Verdict::NodeFailed(node, cause) => Outcome::NodeFailed {
                node: names.node(node).into(),
                cause,
            },
            Verdict::LinkFailed(node, lost) => {
                Outcome::LinkFailed(LinkFailure::new(names, node, lost))
            }
        })
    }
}
