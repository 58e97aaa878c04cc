//! A loaded job, and its answers to the launcher.

use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use occrun_proto::bytecode::{ConsoleChannel, ProcessorId};
use occrun_proto::job::{Connect, Connected, Load, NodeId, Stopped, Stream, to_job::Message};
use occrun_vm::Machine;

use super::host::{Node, lock};
use super::placement::ENTRY;
use super::{Command, Report, contain, load, view};
use crate::observe::Observer;

/// How long after it may have become idle a node looks at its status. It bounds both the time to
/// find a deadlock and the rate of reports from a job that is often idle for an instant.
const STATUS_DELAY: Duration = Duration::from_millis(40);

pub(super) struct Running {
    id: NodeId,
    nodes: u32,
    node: Arc<Node>,
    machine: Arc<Machine>,
    threads: Vec<JoinHandle<()>>,
    /// Whether the launcher has said where everything is.
    is_mapped: bool,
    observer: Observer,
}

impl Running {
    /// Loads a job, starts its workers and tells the launcher.
    pub(super) fn load(
        message: Load,
        commands: &mpsc::Sender<Command>,
        report: &Arc<Report>,
    ) -> Result<Running, String> {
        let mut observer = Observer::new(&message);
        let (node, machine, loaded) =
            load::load(&message, &observer, commands, report).map_err(|e| e.to_string())?;
        observer.loaded(&machine);
        let machine = Arc::new(machine);
        let mut running = Running {
            id: NodeId(message.node),
            nodes: message.nodes,
            node,
            machine,
            threads: Vec::new(),
            is_mapped: false,
            observer,
        };
        report(loaded.into());
        running.spawn("worker 0", |_, machine| {
            machine
                .run()
                .map_err(|error| format!("cannot start its workers: {error}"))
        })?;
        if running.node.network.is_some() {
            running.spawn("relief", |node, machine| {
                node.network
                    .iter()
                    .for_each(|network| network.relieve(node, machine));
                Ok(())
            })?;
        }
        Ok(running)
    }

    /// Starts a thread whose failure ends the job.
    fn spawn(
        &mut self,
        name: &str,
        work: fn(&Node, &Machine) -> Result<(), String>,
    ) -> Result<(), String> {
        let (node, machine) = (self.node.clone(), self.machine.clone());
        let thread = std::thread::Builder::new()
            .name(name.into())
            .spawn(move || {
                contain(|| work(&node, &machine))
                    .unwrap_or_else(|reason| node.abort(&machine, reason));
            });
        self.threads
            .push(thread.map_err(|error| format!("cannot start a thread: {error}"))?);
        Ok(())
    }

    /// Answers the launcher until it stops the job.
    pub(super) fn serve(mut self, inbox: &mpsc::Receiver<Command>) {
        let mut look_at: Option<Instant> = None;
        loop {
            let command = match look_at.map(|time| time.checked_duration_since(Instant::now())) {
                None => inbox.recv().ok(),
                Some(time) => time.and_then(|time| inbox.recv_timeout(time).ok()),
            };
            match command.map(|command| match command {
                Command::Launcher(message) => Some(message.message),
                Command::Stirred => None,
            }) {
                Some(Some(Some(Message::Stop(_)))) => break,
                Some(Some(message)) => {
                    self.handle(message)
                        .unwrap_or_else(|reason| self.node.abort(&self.machine, reason));
                }
                Some(None) => look_at = Some(Instant::now() + STATUS_DELAY),
                None => {
                    look_at = None;
                    self.node.stirred.store(false, Ordering::SeqCst);
                    self.report_status(0);
                }
            }
        }
        self.halt();
        if self.observer.is_wanted {
            self.node.tell(self.observer.observe(&self.machine, true));
        }
        self.node.tell(Stopped {});
    }

    fn handle(&mut self, message: Option<Message>) -> Result<(), String> {
        let (node, machine) = (&*self.node, &*self.machine);
        match message {
            Some(Message::Connect(connect)) if !self.is_mapped => self.connect(&connect)?,
            Some(Message::Start(_)) => self.start()?,
            Some(Message::Input(input)) => lock(&node.state).links.console_input(machine, &input),
            Some(Message::Credit(credit)) => {
                lock(&node.state).links.console_credit(machine, &credit)
            }
            Some(Message::Observe(_)) => {
                (node.report)(self.observer.observe(machine, false).into())
            }
            Some(Message::Probe(probe)) => self.report_status(probe.round),
            Some(Message::TakeSnapshot(_)) => node.tell(view::snapshot(self.id, node, machine)),
            _ => return Err("the launcher sent a message that it did not expect".into()),
        }
        self.node.flush();
        self.node.stir();
        Ok(())
    }

    fn connect(&mut self, connect: &Connect) -> Result<(), String> {
        let mut named = connect.processors.values().chain(&connect.neighbours);
        if named.any(|&node| node >= self.nodes) || connect.neighbours.contains(&self.id.0) {
            return Err("the launcher named a node that is not among its peers".into());
        }
        let mapping = connect
            .processors
            .iter()
            .map(|(&p, &node)| (ProcessorId(p), NodeId(node)));
        lock(&self.node.state).placements.set_mapping(mapping);
        self.is_mapped = true;
        match &self.node.network {
            Some(network) => {
                let neighbours = connect
                    .neighbours
                    .iter()
                    .map(|&node| NodeId(node))
                    .collect();
                network.connect(&self.node, &connect.peers, neighbours);
            }
            None => self.node.tell(Connected {}),
        }
        Ok(())
    }

    fn start(&self) -> Result<(), String> {
        let entry = self.machine.entry().ok_or("its image has no entry")?;
        let mut state = lock(&self.node.state);
        let open = |channel: &ConsoleChannel| {
            let (stream, name) = match channel {
                ConsoleChannel::Keyboard => (Stream::Keyboard, "keyboard"),
                ConsoleChannel::Screen => (Stream::Screen, "screen"),
                ConsoleChannel::Error => (Stream::Error, "error"),
                ConsoleChannel::FromServer => (Stream::FromServer, "fs"),
                ConsoleChannel::ToServer => (Stream::ToServer, "ts"),
            };
            state.links.open_console(&self.machine, stream, name)
        };
        let channels: Vec<_> = entry.channels.iter().map(open).collect();
        state.links.count_start();
        self.machine
            .start_entry(&channels, ENTRY)
            .map_err(|error| error.to_string())
    }

    /// Answers a probe or, with round 0, reports an idle node that the launcher does not know of.
    ///
    /// Whatever wakes a process from outside does so under the lock, and is counted under it. So
    /// the counts and the machine's state are of one moment.
    fn report_status(&self, round: u64) {
        let mut state = lock(&self.node.state);
        if self.is_mapped
            && let Some(status) = state.links.status(round, self.machine.is_quiescent())
        {
            state.links.drain_console(&*self.node.report);
            (self.node.report)(status.into());
        }
    }

    fn halt(&mut self) {
        self.machine.stop();
        if let Some(network) = &self.node.network {
            network.relief.end();
        }
        for thread in self.threads.drain(..) {
            // The thread contains its own panics.
            let _ = thread.join();
        }
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        self.halt();
    }
}
