//! One node's side of a job: its links and placements, and what it tells the launcher.
//!
//! Give a [`Node`] the launcher's orders, the bytes from its peers and the requests of its
//! processes. After each call, send on what [`Node::drain_reports`] and
//! [`Exchange::drain_frames`] give.

use std::sync::Arc;

use bytes::Bytes;
use occrun_proto::bytecode::{
    ConsoleChannel, ErrorMode, Failure, FaultKind, PlacedParId, ProcessorId,
};
use occrun_proto::job::{
    Aborted, Connect, Failed, FromJob, NodeId, Stream, Terminated, from_job, to_job::Message,
};

use crate::link::{Exchange, Lane, LinkObserver, Settings};
use crate::placement::{ENTRY, Group, Placements};
use crate::runtime::{Party, Runtime, Ticket};

/// What the launcher has asked for that takes a socket, a clock or the runtime's own knowledge.
#[derive(Debug, PartialEq)]
pub enum Chore {
    /// Connect to the neighbours, and then [tell](Node::tell) the launcher `Connected`.
    Connect(Connect),
    /// Tell the launcher an `Observation`.
    Observe,
    /// Tell the launcher a `Snapshot`.
    Snapshot,
    /// End the job, and tell the launcher `Stopped`.
    Stop,
}

/// A job on one node, from when its image is loaded.
pub struct Node<R: Runtime> {
    /// Its links, which processes use directly.
    pub links: Exchange<R>,
    placements: Placements<R>,
    settings: Settings,
    error_mode: ErrorMode,
    /// Whether the launcher has said where everything is.
    is_mapped: bool,
    /// After a fault its links may be in any state, so it takes no more frames.
    has_aborted: bool,
    reports: Vec<FromJob>,
}

impl<R: Runtime> Node<R> {
    /// A node that awaits the launcher's `Connect`.
    pub fn new(
        settings: Settings,
        error_mode: ErrorMode,
        observer: Option<Arc<dyn LinkObserver>>,
    ) -> Node<R> {
        Node {
            links: Exchange::new(settings, observer),
            placements: Placements::new(settings.node),
            settings,
            error_mode,
            is_mapped: false,
            has_aborted: false,
            reports: Vec::new(),
        }
    }

    /// Carries out an order of the launcher, or gives what is left to do.
    pub fn obey(&mut self, runtime: &R, order: Option<Message>) -> Option<Chore> {
        match order {
            Some(Message::Connect(connect)) if !self.is_mapped => {
                return self.map(runtime, connect);
            }
            Some(Message::Start(_)) => self.start(runtime),
            Some(Message::Input(input)) => self.links.console_input(runtime, &input),
            Some(Message::Credit(credit)) => self.links.console_credit(runtime, &credit),
            Some(Message::Probe(probe)) => self.report_status(runtime, probe.round),
            Some(Message::Observe(_)) => return Some(Chore::Observe),
            Some(Message::TakeSnapshot(_)) => return Some(Chore::Snapshot),
            Some(Message::Stop(_)) => return Some(Chore::Stop),
            _ => self.abort(
                runtime,
                "the launcher sent a message that it did not expect",
            ),
        }
        None
    }

    /// Takes bytes that a peer sent on one lane. Says whether a process may now have work to do.
    pub fn receive(&mut self, runtime: &R, from: NodeId, lane: Lane, mut bytes: Bytes) -> bool {
        if self.has_aborted {
            return false;
        }
        let (woken, mut has_placed) = (self.links.woken(), false);
        let fault = loop {
            match self.links.receive(runtime, from, lane, &mut bytes) {
                Ok(None) => match self.placements.make_moves(runtime, &mut self.links) {
                    Ok(has_moved) => return has_moved || has_placed || self.links.woken() != woken,
                    Err(error) => break error.to_string(),
                },
                Ok(Some(message)) => {
                    match (self.placements).receive(runtime, &mut self.links, from, &message) {
                        Ok(()) => has_placed = true,
                        Err(error) => break error.to_string(),
                    }
                }
                Err(error) => break format!("node {from} sent {error}"),
            }
        };
        self.abort(runtime, fault);
        false
    }

    /// A process runs a `PLACED PAR`. It is resumed when all the placements have terminated.
    pub fn run_placed_par(
        &mut self,
        runtime: &R,
        par: PlacedParId,
        captures: R::Captures,
        process: R::Process,
    ) {
        let result = (self.placements).run(runtime, &mut self.links, (par, captures), process);
        result.unwrap_or_else(|error| self.abort(runtime, error));
    }

    /// The entry, or a placement, has terminated.
    pub fn finished(&mut self, runtime: &R, ticket: Ticket) {
        if ticket == ENTRY {
            return self.tell(Terminated {});
        }
        let result = self.placements.finished(runtime, &mut self.links, ticket);
        result.unwrap_or_else(|error| self.abort(runtime, error));
    }

    /// A process is invalid. In stop mode the others go on.
    pub fn failed(&mut self, runtime: &R, failure: &Failure) {
        let failed = Failed::new(failure);
        if self.error_mode == ErrorMode::Stop {
            let message = Some(from_job::Message::Warning(failed));
            self.tell(FromJob { message });
        } else {
            runtime.stop();
            self.tell(failed);
        }
    }

    /// A process has found another at its end of a link.
    pub fn clashed(&mut self, runtime: &R, process: &R::Process) {
        let Some(site) = process.site() else {
            return self.abort(runtime, "two processes use one end of a link at once");
        };
        let failure = Failure {
            kind: FaultKind::ChannelShared,
            values: Vec::new(),
            site,
            calls: Vec::new(),
            processor: None,
        };
        self.failed(runtime, &failure);
    }

    /// Ends the job on this node, and tells the launcher why.
    pub fn abort(&mut self, runtime: &R, reason: impl ToString) {
        runtime.stop();
        self.has_aborted = true;
        let reason = reason.to_string();
        self.tell(Aborted { reason });
    }

    /// Answers a probe or, with round 0, reports an idle node that the launcher does not know of.
    ///
    /// Whatever wakes a process from outside goes through this node and is counted by it. So the
    /// counts and the runtime's state are of one moment.
    pub fn report_status(&mut self, runtime: &R, round: u64) {
        if self.is_mapped
            && let Some(status) = self.links.status(round, runtime.is_quiescent())
        {
            self.tell(status);
        }
    }

    /// Queues a message for the launcher, after all the output that came before it.
    pub fn tell(&mut self, message: impl Into<FromJob>) {
        self.flush_console();
        self.reports.push(message.into());
    }

    /// Queues the console's output for the launcher, without waiting for more.
    pub fn flush_console(&mut self) {
        self.links.drain_console(|report| self.reports.push(report));
    }

    /// Gives the messages that are queued for the launcher, in order.
    pub fn drain_reports(&mut self) -> impl Iterator<Item = FromJob> {
        self.reports.drain(..)
    }

    /// The groups of placements that run here.
    pub fn groups(&self) -> impl Iterator<Item = &Group<R>> {
        self.placements.groups()
    }

    fn map(&mut self, runtime: &R, connect: Connect) -> Option<Chore> {
        let Settings { node, nodes, .. } = self.settings;
        let mut named = connect.processors.values().chain(&connect.neighbours);
        if named.any(|&named| named >= nodes) || connect.neighbours.contains(&node.0) {
            let reason = "the launcher named a node that is not among its peers";
            self.abort(runtime, reason);
            return None;
        }
        let mapping = connect.processors.iter();
        (self.placements).set_mapping(mapping.map(|(&p, &node)| (ProcessorId(p), NodeId(node))));
        self.is_mapped = true;
        Some(Chore::Connect(connect))
    }

    fn start(&mut self, runtime: &R) {
        let Some(channels) = runtime.console_channels() else {
            return self.abort(runtime, "its image has no entry");
        };
        let open = |channel: &ConsoleChannel| {
            let (stream, name) = match channel {
                ConsoleChannel::Keyboard => (Stream::Keyboard, "keyboard"),
                ConsoleChannel::Screen => (Stream::Screen, "screen"),
                ConsoleChannel::Error => (Stream::Error, "error"),
                ConsoleChannel::FromServer => (Stream::FromServer, "fs"),
                ConsoleChannel::ToServer => (Stream::ToServer, "ts"),
            };
            self.links.open_console(runtime, stream, name)
        };
        let words: Vec<_> = channels.iter().map(open).collect();
        self.links.count_start();
        (runtime.start_entry(&words, ENTRY)).unwrap_or_else(|error| self.abort(runtime, error));
    }
}
