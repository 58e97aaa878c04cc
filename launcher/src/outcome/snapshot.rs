//! What a job's processes are doing at one moment.

use std::fmt;
use std::sync::Arc;

use occrun_proto::bytecode::SiteId;
use occrun_proto::job;
use occrun_report::deadlock::{deadlock_report, live_report};

use super::Names;
use crate::diagnostic::Location;

/// The processes of a job at one moment. It displays as a table, with any cycle of waits.
#[derive(Clone)]
pub struct Snapshot {
    names: Arc<Names>,
    nodes: Vec<job::Snapshot>,
    is_deadlock: bool,
}

/// A process, other than one that only waits for the branches of its `PAR`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Process {
    /// The name of its node.
    pub node: String,
    /// The number of its `PROCESSOR`, unless it is outside every placement.
    pub processor: Option<i32>,
    /// What it is doing.
    pub activity: Activity,
    /// Where. Within a built-in library, that is the program's call of it.
    pub location: Option<Location>,
    /// How many processes this stands for. A node that has very many lists those alike as one.
    pub count: u64,
}

/// What a [`Process`] is doing.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Activity {
    /// Computing, or ready to.
    Running,
    /// Waiting to input.
    Input,
    /// Waiting to output.
    Output,
    /// Waiting in an `ALT`.
    Alt,
    /// Waiting for a time.
    Delay,
    /// Stopped for good.
    Stopped,
}

impl Snapshot {
    pub(crate) fn live(names: &Arc<Names>, nodes: Vec<job::Snapshot>) -> Self {
        Self {
            names: names.clone(),
            nodes,
            is_deadlock: false,
        }
    }

    pub(crate) fn deadlocked(names: &Arc<Names>, nodes: Vec<job::Snapshot>) -> Self {
        Self {
            is_deadlock: true,
            ..Self::live(names, nodes)
        }
    }

    /// The processes, node by node.
    pub fn processes(&self) -> Vec<Process> {
        let mut processes = Vec::new();
        for (node, snapshot) in self.names.nodes.iter().zip(&self.nodes) {
            let single = snapshot.processes.iter().map(|process| (process, 1));
            let crowds = snapshot.crowds.iter();
            let crowds = crowds.filter_map(|crowd| Some((crowd.sample.as_ref()?, crowd.count)));
            let describe = |(process, count)| self.describe(node, process, count);
            processes.extend(single.chain(crowds).map(describe));
        }
        processes
    }

    fn describe(&self, node: &str, process: &job::Process, count: u64) -> Process {
        let calls = process.path.iter().rev().map(|step| SiteId(step.site));
        let calls: Vec<_> = calls.collect();
        Process {
            node: node.into(),
            processor: process.processor,
            activity: match process.activity() {
                job::Activity::Running => Activity::Running,
                job::Activity::Input => Activity::Input,
                job::Activity::Output => Activity::Output,
                job::Activity::Alt => Activity::Alt,
                job::Activity::Delay => Activity::Delay,
                job::Activity::Stopped => Activity::Stopped,
            },
            location: self.names.locate(SiteId(process.site), &calls),
            count,
        }
    }
}

impl fmt::Display for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let report = match self.is_deadlock {
            true => deadlock_report,
            false => live_report,
        };
        let text = report(
            self.names.program.bytecode(),
            &self.names.nodes,
            &self.nodes,
        );
        f.write_str(text.trim_end())
    }
}

impl fmt::Debug for Snapshot {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_list().entries(self.processes()).finish()
    }
}
