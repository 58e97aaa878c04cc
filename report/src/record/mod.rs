//! All that the launcher has heard of a run.

mod traffic;

use std::collections::{BTreeMap, HashMap};
use std::ops::Range;

use occrun_proto::bytecode::{Failure, ProcessorId, Program};
use occrun_proto::job::{NodeId, Snapshot};
use occrun_proto::observe::{
    EndTotals, LinkTotals, Observation, Occupation, Origin, ProcessorTotals, Run, Transfer, Wait,
    unpack,
};

use crate::clock::Clock;
use crate::subject::{NodeEntry, Party, Route, Subject};
pub(crate) use traffic::Traffic;
use traffic::{OpenLink, add};

/// The measurements of one run.
///
/// The caller gives every time, in nanoseconds since a moment of its choice before the run. Only a
/// node's own events are on that node's clock. A [`NodeId`] must be among [`Record::set_nodes`].
pub struct Record {
    pub(crate) subject: Subject,
    /// When the record was closed.
    pub(crate) ended: u64,
    pub(crate) phases: Vec<Phase>,
    pub(crate) milestones: Milestones,
    pub(crate) nodes: Vec<NodeRecord>,
    pub(crate) processors: BTreeMap<Party, ProcessorTotals>,
    /// Time by processor, site and occupation.
    pub(crate) sites: HashMap<(Party, Option<u32>, Occupation), u64>,
    /// It is complete once the record is closed.
    pub(crate) links: BTreeMap<Route, Traffic>,
    /// The names of the links that events may refer to.
    pub(crate) link_names: HashMap<u64, String>,
    /// Links that some node may still report on, by key.
    open_links: HashMap<u64, OpenLink>,
    pub(crate) messages: u64,
    /// The first run-time error.
    pub(crate) failure: Option<Failure>,
    pub(crate) awaits_keyboard: bool,
    /// Whether the program has left a line unfinished on standard error.
    pub(crate) error_line_is_open: bool,
}

/// A step of a run, on the launcher's clock.
#[derive(Clone, Copy, Debug)]
pub struct Phase {
    /// One of `connect`, `compile`, `upload`, `load`, `link`, `run` and `stop`.
    pub name: &'static str,
    /// When it began.
    pub start: u64,
    /// When it ended.
    pub end: u64,
}

/// What one node did in a run, on the launcher's clock.
#[derive(Debug)]
pub struct NodeSummary<'a> {
    /// Its name and threads.
    pub entry: &'a NodeEntry,
    /// Its host and process, if it ever reported.
    pub origin: Option<&'a Origin>,
    /// The numbers of its processors, ascending.
    pub processors: Vec<i32>,
    /// The CPU time of its process.
    pub cpu_ns: u64,
    /// Whether it never said that it had stopped.
    pub was_lost: bool,
    /// Its `load` and `run`, as far as it got.
    pub phases: Vec<Phase>,
}

/// When the first order of each kind was sent.
#[derive(Default)]
pub(crate) struct Milestones {
    pub(crate) uploading: Option<u64>,
    pub(crate) linking: Option<u64>,
    pub(crate) started: Option<u64>,
    pub(crate) stopping: Option<u64>,
}

#[derive(Default)]
pub(crate) struct NodeRecord {
    pub(crate) clock: Clock,
    pub(crate) origin: Option<Origin>,
    pub(crate) cpu_ns: u64,
    /// How many cores it kept busy between its last two observations.
    pub(crate) busy_cores: f64,
    /// When it made its latest observation, on its own clock and on the launcher's.
    pub(crate) observed: u64,
    heard: u64,
    /// When the previous observation arrived. The latest one covers all that happened before this.
    heard_before: u64,
    pub(crate) stopping: Option<u64>,
    pub(crate) stopped: Option<u64>,
    /// The packed events of each observation that had any.
    runs: Vec<Vec<u8>>,
    waits: Vec<Vec<u8>>,
    transfers: Vec<Vec<u8>>,
    pub(crate) dropped: u64,
    pub(crate) dropped_from: Option<u64>,
    /// The latest view of its processes.
    pub(crate) snapshot: Snapshot,
}

impl Record {
    /// The record of a run that has not begun.
    pub fn new(subject: Subject) -> Self {
        Self {
            subject,
            ended: 0,
            phases: Vec::new(),
            milestones: Milestones::default(),
            nodes: Vec::new(),
            processors: BTreeMap::new(),
            sites: HashMap::new(),
            links: BTreeMap::new(),
            link_names: HashMap::new(),
            open_links: HashMap::new(),
            messages: 0,
            failure: None,
            awaits_keyboard: false,
            error_line_is_open: false,
        }
    }

    /// Names the nodes, in the order of their ids.
    pub fn set_nodes(&mut self, nodes: Vec<NodeEntry>) {
        self.nodes.resize_with(nodes.len(), NodeRecord::default);
        self.subject.set_nodes(nodes);
    }

    /// Gives the program and its mapping. This copies the program, and the status line needs neither.
    pub fn set_program(&mut self, program: &Program, mapping: &BTreeMap<ProcessorId, NodeId>) {
        self.subject.set_program(program, mapping);
    }

    /// Adds `connect` or `compile`. The later phases follow from the calls below.
    pub fn add_phase(&mut self, name: &'static str, Range { start, end }: Range<u64>) {
        self.phases.push(Phase { name, start, end });
    }

    /// A node was sent its image.
    pub fn uploading(&mut self, now: u64) {
        self.milestones.uploading.get_or_insert(now);
    }

    /// A node was told to connect to its peers.
    pub fn linking(&mut self, now: u64) {
        self.milestones.linking.get_or_insert(now);
    }

    /// The program was started.
    pub fn started(&mut self, now: u64) {
        self.milestones.started = Some(now);
    }

    /// A node was told to stop.
    pub fn stopping(&mut self, node: NodeId, now: u64) {
        self.milestones.stopping.get_or_insert(now);
        self.nodes[node.index()].stopping = Some(now);
    }

    /// A node said that it has stopped.
    pub fn stopped(&mut self, node: NodeId, now: u64) {
        self.nodes[node.index()].stopped = Some(now);
    }

    /// A process met a run-time error. Only the first is kept.
    pub fn failed(&mut self, failure: Failure) {
        self.failure.get_or_insert(failure);
    }

    /// A node listed its processes. Only its latest list is kept.
    pub fn set_snapshot(&mut self, node: NodeId, snapshot: Snapshot) {
        self.nodes[node.index()].snapshot = snapshot;
    }

    /// The program began or ceased to wait for the keyboard.
    pub fn set_awaits_keyboard(&mut self, awaits: bool) {
        self.awaits_keyboard = awaits;
    }

    /// The program wrote these bytes to standard error.
    pub fn wrote_error(&mut self, bytes: &[u8]) {
        self.error_line_is_open = !bytes.ends_with(b"\n");
    }

    /// A node answered the request that was sent at `asked`. Its last observation answers the order
    /// to stop, and needs no `asked`.
    pub fn observed(
        &mut self,
        node: NodeId,
        asked: Option<u64>,
        mut observation: Observation,
        now: u64,
    ) {
        let node = node.index();
        let asked = asked.or(self.nodes[node].stopping).unwrap_or(now);
        self.nodes[node].clock.observe(asked, observation.now, now);
        for more in &observation.processors {
            let totals = self.processors.entry(more.processor.into()).or_default();
            add(&mut totals.alive_ns, more.alive_ns);
            add(&mut totals.computing_ns, more.computing_ns);
            add(&mut totals.input_ns, more.input_ns);
            add(&mut totals.output_ns, more.output_ns);
            add(&mut totals.timer_ns, more.timer_ns);
            add(&mut totals.idle_ns, more.idle_ns);
        }
        for more in &observation.sites {
            let key = (more.processor.into(), more.site, more.occupation());
            add(self.sites.entry(key).or_default(), more.ns);
        }
        let has_events = !observation.transfers.is_empty() || !observation.waits.is_empty();
        for link in std::mem::take(&mut observation.links) {
            if has_events {
                let name = self.link_names.entry(link.key);
                name.or_insert_with(|| link.name.clone());
            }
            self.add_link(link, now);
        }
        self.nodes[node].add(observation, now);
        // Each run of a PLACED PAR may make new links. To bound memory, a retired link is added to
        // the totals once every node has had the chance to report on it.
        let all_heard = self.nodes.iter().map(|node| node.heard_before).min();
        self.sum_links(|link| link.retired.is_some_and(|at| Some(at) <= all_heard));
    }

    fn add_link(&mut self, totals: LinkTotals, now: u64) {
        let link = self.open_links.entry(totals.key).or_default();
        link.name = totals.name;
        link.retired = link.retired.or(totals.retired.then_some(now));
        for more in totals.ends {
            add(&mut self.messages, if more.output { more.count } else { 0 });
            let same =
                |end: &&mut EndTotals| (end.processor, end.output) == (more.processor, more.output);
            let Some(end) = link.ends.iter_mut().find(same) else {
                link.ends.push(more);
                continue;
            };
            end.site = end.site.or(more.site);
            add(&mut end.count, more.count);
            add(&mut end.bytes, more.bytes);
            add(&mut end.blocked_ns, more.blocked_ns);
        }
    }

    fn sum_links(&mut self, is_over: impl Fn(&OpenLink) -> bool) {
        for (key, link) in self.open_links.extract_if(|_, link| is_over(link)) {
            for (from, to, more) in link.routes() {
                let route = self.subject.route(&link.name, from, to);
                if let Some(name) = self.link_names.get_mut(&key) {
                    name.clone_from(&route.name);
                }
                let traffic = self.links.entry(route).or_default();
                traffic.site = more.site.or(traffic.site);
                add(&mut traffic.messages, more.messages);
                add(&mut traffic.bytes, more.bytes);
                add(&mut traffic.output_blocked_ns, more.output_blocked_ns);
                add(&mut traffic.input_blocked_ns, more.input_blocked_ns);
            }
        }
    }

    /// Call this when nothing more will be heard.
    pub fn close(&mut self, now: u64) {
        self.ended = now;
        self.sum_links(|_| true);
        self.nodes
            .iter_mut()
            .for_each(|node| node.clock.discard_outliers());
        let loads = self.nodes.iter().filter_map(NodeRecord::load);
        let loading = loads.map(|load| load.start).max();
        let stopped = self.nodes.iter().filter_map(|node| node.stopped).max();
        let starts = [
            ("upload", self.milestones.uploading),
            ("load", loading),
            ("link", self.milestones.linking),
            ("run", self.milestones.started),
            ("stop", self.milestones.stopping),
        ];
        let mut end = stopped.unwrap_or(self.ended);
        let earliest = self.milestones.uploading.unwrap_or(0);
        for (name, start) in starts.into_iter().rev() {
            if let Some(start) = start.map(|start| start.max(earliest).min(end)) {
                self.phases.push(Phase { name, start, end });
                end = start;
            }
        }
        self.phases.sort_by_key(|phase| (phase.start, phase.end));
    }

    /// Whether the program was started.
    pub fn has_started(&self) -> bool {
        self.milestones.started.is_some()
    }

    /// Whether the program has left a line unfinished on standard error.
    pub fn error_line_is_open(&self) -> bool {
        self.error_line_is_open
    }

    /// The launcher's phases. They are complete, and in order, once the record is closed.
    pub fn phases(&self) -> &[Phase] {
        &self.phases
    }

    /// What each node did, once the record is closed.
    pub fn node_summaries(&self) -> impl ExactSizeIterator<Item = NodeSummary<'_>> {
        let nodes = self.nodes.iter().zip(&self.subject.nodes).enumerate();
        nodes.map(|(index, (node, entry))| {
            let processors = self.subject.processors.iter().filter(|p| p.node == index);
            let run = self.milestones.started.map(|start| Phase {
                name: "run",
                start,
                end: node.clock.launcher_time(node.observed).max(start),
            });
            NodeSummary {
                entry,
                origin: node.origin.as_ref(),
                processors: processors.filter_map(|p| p.id.number()).collect(),
                cpu_ns: node.cpu_ns,
                was_lost: node.stopped.is_none(),
                phases: node.load().into_iter().chain(run).collect(),
            }
        })
    }

    /// When the program ran, as the launcher saw it.
    pub(crate) fn run(&self) -> Option<Phase> {
        let run = self.phases.iter().find(|phase| phase.name == "run");
        run.copied()
    }
}

impl NodeRecord {
    fn add(&mut self, observation: Observation, now: u64) {
        let cpu = observation.cpu_ns.saturating_sub(self.cpu_ns);
        self.busy_cores = cpu as f64 / observation.now.saturating_sub(self.observed).max(1) as f64;
        (self.cpu_ns, self.observed) = (observation.cpu_ns, observation.now);
        (self.heard_before, self.heard) = (self.heard, now);
        self.origin = self.origin.take().or(observation.origin);
        let any = |events: Vec<u8>| (!events.is_empty()).then_some(events);
        self.runs.extend(any(observation.runs));
        self.waits.extend(any(observation.waits));
        self.transfers.extend(any(observation.transfers));
        add(&mut self.dropped, observation.dropped);
        self.dropped_from = self.dropped_from.or(observation.dropped_from);
    }

    pub(crate) fn runs(&self) -> impl Iterator<Item = Run> {
        self.runs.iter().flat_map(|bytes| unpack(bytes))
    }

    pub(crate) fn waits(&self) -> impl Iterator<Item = Wait> {
        self.waits.iter().flat_map(|bytes| unpack(bytes))
    }

    pub(crate) fn transfers(&self) -> impl Iterator<Item = Transfer> {
        self.transfers.iter().flat_map(|bytes| unpack(bytes))
    }

    /// When it turned its image into native code.
    pub(crate) fn load(&self) -> Option<Phase> {
        let origin = self.origin.as_ref()?;
        let end = self.clock.launcher_time(origin.load_end);
        Some(Phase {
            name: "load",
            start: end.saturating_sub(origin.load_ns),
            end,
        })
    }
}
