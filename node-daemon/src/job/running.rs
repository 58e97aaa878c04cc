//! A loaded job, and its answers to the launcher.

use std::sync::atomic::Ordering;
use std::sync::{Arc, mpsc};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use occrun_coordination::node::Chore;
use occrun_proto::job::{Connected, Load, NodeId, Stopped, ToJob};
use occrun_vm::Machine;
use ref_cast::RefCast;

use super::embedder::{Node, Protocols};
use super::readers::Readers;
use super::vm::Vm;
use super::{Command, Report, contain, load, view};
use crate::observe::Observer;

/// How long after it may have become idle a node looks at its status. It bounds both the time to
/// find a deadlock and the rate of reports from a job that is often idle for an instant.
const STATUS_DELAY: Duration = Duration::from_millis(40);

pub(super) struct Running {
    id: NodeId,
    node: Arc<Node>,
    machine: Arc<Machine>,
    threads: Vec<JoinHandle<()>>,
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
            node,
            machine,
            threads: Vec::new(),
            observer,
        };
        let readers = Readers::count(loaded.threads as usize, message.nodes);
        report(loaded.into());
        running.spawn("worker 0", |_, machine| {
            machine
                .run()
                .map_err(|error| format!("cannot start its workers: {error}"))
        })?;
        if running.node.network.is_some() {
            running.spawn("io", |node, machine| {
                node.network
                    .iter()
                    .for_each(|network| network.serve_io(node, machine));
                Ok(())
            })?;
        }
        for _ in 0..readers {
            running.spawn("reader", |node, machine| {
                (node.network.iter()).for_each(|network| network.serve_backlog(node, machine));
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
            match command {
                Some(Command::Launcher(order)) => {
                    if !self.obey(order) {
                        break;
                    }
                }
                Some(Command::Stirred) => look_at = Some(Instant::now() + STATUS_DELAY),
                None => {
                    look_at = None;
                    self.node.stirred.store(false, Ordering::SeqCst);
                    let vm = Vm::ref_cast(&self.machine);
                    (self.node).with_protocols(|protocols| protocols.report_status(vm, 0));
                }
            }
        }
        self.halt();
        if self.observer.is_wanted {
            self.node.tell(self.observer.observe(&self.machine, true));
        }
        self.node.tell(Stopped {});
    }

    /// Carries out an order of the launcher. Says whether the job goes on.
    fn obey(&mut self, order: ToJob) -> bool {
        let (node, machine) = (&*self.node, &*self.machine);
        let obey = |protocols: &mut Protocols| protocols.obey(Vm::ref_cast(machine), order.message);
        match node.with_protocols(obey) {
            Some(Chore::Stop) => return false,
            Some(Chore::Connect(connect)) => match &node.network {
                Some(network) => {
                    let neighbours = connect.neighbours.into_iter().map(NodeId).collect();
                    network.connect(node, &connect.peers, neighbours);
                }
                None => node.tell(Connected {}),
            },
            Some(Chore::Observe) => (node.report)(self.observer.observe(machine, false).into()),
            Some(Chore::Snapshot) => node.tell(view::snapshot(self.id, node, machine)),
            None => {}
        }
        node.flush(machine);
        node.stir();
        true
    }

    fn halt(&mut self) {
        self.machine.stop();
        if let Some(network) = &self.node.network {
            network.io_thread.end();
            network.readers.end();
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
