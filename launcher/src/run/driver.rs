//! The loop that joins a job's coordinator to its nodes, the console and the signals.

use std::time::Duration;

use occrun_node_daemon::coordinator::{Action, Coordinator, JobPlan, Outcome};
use occrun_proto::job::{NodeId, Stream, ToJob};
use tokio::sync::mpsc::{self, UnboundedReceiver, UnboundedSender};
use tokio::time::Instant;
use tracing::info;

use super::console::{Console, say_aside};
use super::host::{Host, Served};
use super::outcome::Reporter;
use super::signals::{Interruption, Interruptions, after};
use super::{Event, NOT_RUNNING};
use crate::exit::{Error, Exit};
use crate::host::Grants;
use crate::nodes::Session;

/// How long each step of a cancellation may take: the view of the job, the nodes' stopping, and
/// the last of the output.
const CANCELLING: Duration = Duration::from_secs(2);

pub(super) struct Driver<'a> {
    coordinator: Coordinator,
    orders: Vec<UnboundedSender<ToJob>>,
    events: UnboundedReceiver<Event>,
    console: Console,
    host: Host,
    reporter: Reporter<'a>,
    partition_limit: Duration,
    stage: Stage,
    /// When to stop waiting for this stage.
    deadline: Option<Instant>,
    /// Why the launcher is ending the job, if it is.
    cancelled: Option<Error>,
    /// What it was doing when its time ran out.
    last_view: String,
}

#[derive(PartialEq)]
enum Stage {
    Running,
    /// Its time is up, and it is stopped once it has been looked at.
    LastLook,
    Stopping,
    /// The nodes are done, but not all output may be written.
    Flushing(Outcome),
}

impl<'a> Driver<'a> {
    pub(super) fn new(
        job: JobPlan,
        sessions: Vec<Session>,
        reporter: Reporter<'a>,
        partition_limit: Duration,
        grants: Grants,
    ) -> Self {
        let (sender, events) = mpsc::unbounded_channel();
        let mut orders = Vec::new();
        for (node, session) in (0..).map(NodeId).zip(sessions) {
            let (mut reports, sender) = (session.reports, sender.clone());
            orders.push(session.orders);
            tokio::spawn(async move {
                while let Some(report) = reports.recv().await {
                    let _ = sender.send(Event::Node(node, report.map(Box::new)));
                }
                let _ = sender.send(Event::Node(node, Err("its session ended".into())));
            });
        }
        Self {
            coordinator: Coordinator::new(job),
            orders,
            events,
            host: Host::new(grants, sender.clone()),
            console: Console::new(sender),
            reporter,
            partition_limit,
            stage: Stage::Running,
            deadline: None,
            cancelled: None,
            last_view: String::new(),
        }
    }

    pub(super) async fn run(mut self, interruptions: &mut Interruptions) -> Result<(), Error> {
        loop {
            while let Some(action) = self.coordinator.poll() {
                self.act(action);
            }
            if let (Stage::Flushing(outcome), 0) = (&self.stage, self.console.unwritten)
                && (self.host.unserved == 0 || *outcome != Outcome::Terminated)
            {
                return self
                    .reporter
                    .conclude(outcome, self.cancelled, &self.last_view);
            }
            let time_left = self
                .deadline
                .map(|at| at.saturating_duration_since(Instant::now()));
            tokio::select! {
                biased;
                interruption = interruptions.next() => self.interrupt(interruption),
                () = after(time_left) => self.give_up(),
                Some(event) = self.events.recv() => self.handle(event),
            }
        }
    }

    fn act(&mut self, action: Action) {
        match action {
            Action::Send(node, order) => drop(self.orders[node.index()].send(order)),
            Action::Started => info!("started the program"),
            Action::Output(stream @ (Stream::Screen | Stream::Error), bytes) => {
                self.console.write(stream, bytes);
            }
            Action::Output(_, requests) => self.host.serve(requests),
            Action::ReadKeyboard => self.console.read(),
            Action::Warning(node, failure) => {
                self.console.remark(self.reporter.stopped(node, &failure));
            }
            Action::Snapshot(snapshots) if self.stage == Stage::LastLook => {
                self.last_view = self.reporter.view(&snapshots);
                self.coordinator.stop();
            }
            Action::Snapshot(snapshots) => say_aside(self.reporter.view(&snapshots)),
            Action::Stopping => self.enter(Stage::Stopping),
            Action::Finished(outcome, ..) => self.enter(Stage::Flushing(outcome)),
        }
    }

    fn handle(&mut self, event: Event) {
        match event {
            Event::Node(node, Ok(report)) => self.coordinator.handle(node, *report),
            Event::Node(node, Err(reason)) => self.coordinator.node_lost(node, reason),
            Event::Typed(bytes) if bytes.is_empty() => self.coordinator.end_input(),
            Event::Typed(bytes) => self.coordinator.input(Stream::Keyboard, &bytes),
            Event::Served(Served { taken, replies }) => {
                self.host.unserved -= 1;
                match replies {
                    // In this order, so that the job never looks deadlocked in between.
                    Ok(replies) => {
                        self.coordinator.input(Stream::FromServer, &replies);
                        self.coordinator.written(Stream::ToServer, taken);
                    }
                    Err(end) => self.cancel(end),
                }
            }
            Event::Written(result) => {
                self.console.unwritten -= 1;
                match result {
                    Ok(Some((stream, count))) => self.coordinator.written(stream, count),
                    Ok(None) => {}
                    Err(error) => self.cancel(Error::output(&error)),
                }
            }
        }
    }

    fn interrupt(&mut self, interruption: Interruption) {
        match interruption {
            Interruption::Inspect if self.coordinator.snapshot() => {}
            Interruption::Inspect => say_aside(NOT_RUNNING.into()),
            Interruption::Cancel(_) if self.cancelled.is_some() => self.give_up(),
            Interruption::Cancel(error)
                if error.exit == Exit::Timeout && self.coordinator.snapshot() =>
            {
                self.cancelled = Some(error);
                self.enter(Stage::LastLook);
            }
            Interruption::Cancel(error) => self.cancel(error),
        }
    }

    fn cancel(&mut self, error: Error) {
        if self.cancelled.is_none() {
            self.cancelled = Some(error);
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
        self.deadline = limit.map(|limit| Instant::now() + limit);
        self.stage = stage;
    }

    /// Stops waiting for the present stage.
    fn give_up(&mut self) {
        match self.stage {
            Stage::Running | Stage::LastLook => self.coordinator.stop(),
            Stage::Stopping => {
                for node in (0..self.orders.len() as u32).map(NodeId) {
                    self.coordinator
                        .node_lost(node, "it does not answer".into());
                }
            }
            Stage::Flushing(_) => (self.console.unwritten, self.host.unserved) = (0, 0),
        }
    }
}
