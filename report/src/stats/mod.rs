//! A run summed up. These types are the stored form of `--stats=json`.

mod bottleneck;
mod table;

use std::collections::{BTreeMap, HashMap, HashSet};

use occrun_proto::observe::Occupation;
use serde::{Deserialize, Serialize};

use crate::record::{Record, Traffic};
use crate::subject::{Line, NodeEntry, Party, Processor, Route, Subject};
pub(crate) use bottleneck::Bottleneck;

/// It changes when a field goes or changes its meaning, and not when one is added.
pub(crate) const VERSION: u32 = 1;

/// The fixed overhead of a message, as an equivalent number of bytes.
const MESSAGE_COST: u64 = 256;

/// The statistics of a run, or the network of a program that has not run.
#[derive(Debug, Default, Serialize, Deserialize)]
pub struct Stats {
    pub(crate) version: u32,
    pub(crate) program: String,
    pub(crate) exit: i32,
    /// From the program's start to its end.
    pub(crate) run_ns: u64,
    pub(crate) bottleneck: Option<Bottleneck>,
    pub(crate) phases: Vec<PhaseStats>,
    pub(crate) nodes: Vec<NodeStats>,
    pub(crate) processors: Vec<ProcessorStats>,
    pub(crate) links: Vec<LinkStats>,
    /// The hottest first.
    pub(crate) lines: Vec<LineStats>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct PhaseStats {
    pub(crate) name: String,
    pub(crate) ns: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct NodeStats {
    #[serde(flatten)]
    pub(crate) entry: NodeEntry,
    pub(crate) computing_ns: u64,
    /// All the CPU time of its process.
    pub(crate) cpu_ns: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct ProcessorStats {
    #[serde(flatten)]
    pub(crate) processor: Processor,
    #[serde(flatten)]
    pub(crate) time: Time,
    /// Where it computed most, and where it waited most.
    pub(crate) hottest: Option<Line>,
    pub(crate) most_blocked: Option<Line>,
}

/// These add up to the run, except that a processor on several threads may compute for longer.
#[derive(Clone, Copy, Debug, Default, Serialize, Deserialize)]
pub(crate) struct Time {
    pub(crate) computing_ns: u64,
    /// Able to run, while its node's threads did something else.
    pub(crate) queued_ns: u64,
    pub(crate) input_ns: u64,
    pub(crate) output_ns: u64,
    pub(crate) timer_ns: u64,
    /// Not started, finished, stopped, or waiting for a `PLACED PAR`.
    pub(crate) idle_ns: u64,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct LinkStats {
    #[serde(flatten)]
    pub(crate) route: Route,
    pub(crate) messages: u64,
    pub(crate) bytes: u64,
    pub(crate) output_blocked_ns: u64,
    pub(crate) input_blocked_ns: u64,
    /// Where its sender outputs, or else where its receiver inputs.
    pub(crate) used_at: Option<Line>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct LineStats {
    #[serde(flatten)]
    pub(crate) location: Line,
    pub(crate) routine: String,
    pub(crate) text: String,
    pub(crate) computing_ns: u64,
    pub(crate) blocked_ns: u64,
    /// If an innermost loop starts here: whether it has vectors, or why not.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub(crate) vectors: Option<String>,
}

impl Time {
    /// In the order in which tables and bars show them.
    pub(crate) fn parts(&self) -> [(&'static str, u64); 6] {
        [
            ("computing", self.computing_ns),
            ("queued", self.queued_ns),
            ("input", self.input_ns),
            ("output", self.output_ns),
            ("timer", self.timer_ns),
            ("idle", self.idle_ns),
        ]
    }

    pub(crate) fn mean<'a>(times: impl ExactSizeIterator<Item = &'a Time> + Clone) -> Time {
        let mean = |part: fn(&Time) -> u64| {
            let sum: u128 = times.clone().map(|time| u128::from(part(time))).sum();
            (sum / times.len().max(1) as u128) as u64
        };
        Time {
            computing_ns: mean(|time| time.computing_ns),
            queued_ns: mean(|time| time.queued_ns),
            input_ns: mean(|time| time.input_ns),
            output_ns: mean(|time| time.output_ns),
            timer_ns: mean(|time| time.timer_ns),
            idle_ns: mean(|time| time.idle_ns),
        }
    }
}

impl LinkStats {
    fn new(route: Route, traffic: Traffic) -> Self {
        Self {
            route,
            messages: traffic.messages,
            bytes: traffic.bytes,
            output_blocked_ns: traffic.output_blocked_ns,
            input_blocked_ns: traffic.input_blocked_ns,
            used_at: None,
        }
    }

    /// Its messages and bytes as one figure.
    pub(crate) fn traffic(&self) -> u64 {
        let messages = self.messages.saturating_mul(MESSAGE_COST);
        messages.saturating_add(self.bytes)
    }

    pub(crate) fn is_console(&self) -> bool {
        self.route.from == Party::Console || self.route.to == Party::Console
    }
}

/// Time at each line, for each processor and occupation.
struct Profile(BTreeMap<(Party, Occupation), BTreeMap<Line, u64>>);

impl Profile {
    /// The line at which these processors spent most time on these things.
    fn top(&self, parties: &[Party], occupations: &[Occupation]) -> Option<Line> {
        let mut totals = BTreeMap::<&Line, u64>::new();
        let keys = (parties.iter()).flat_map(|&party| occupations.iter().map(move |&o| (party, o)));
        for (line, ns) in keys.filter_map(|key| self.0.get(&key)).flatten() {
            let total = totals.entry(line).or_default();
            *total = total.saturating_add(*ns);
        }
        let top = totals.into_iter().max_by_key(|&(_, ns)| ns);
        top.map(|(line, _)| line.clone())
    }
}

impl Stats {
    /// The network of a program that has not run.
    pub fn planned(subject: &Subject) -> Self {
        let link = |route: &Route| LinkStats::new(route.clone(), Traffic::default());
        let processors = subject.processors.iter().cloned();
        let mut stats = Self {
            version: VERSION,
            program: subject.program.clone(),
            nodes: subject.nodes.iter().cloned().map(NodeStats::new).collect(),
            processors: processors.map(ProcessorStats::new).collect(),
            links: subject.links.iter().map(link).collect(),
            ..Self::default()
        };
        stats.add_unplaced(false);
        stats
    }

    /// Sums up a closed record, of a run that ended with this exit status.
    pub fn measured(record: &Record, exit: i32) -> Self {
        let mut stats = Self::planned(&record.subject);
        stats.exit = exit;
        let phase = |phase: &crate::record::Phase| PhaseStats {
            name: phase.name.into(),
            ns: phase.end - phase.start,
        };
        stats.phases = record.phases.iter().map(phase).collect();
        let Some(run) = record.run() else {
            return stats;
        };
        let alive = record.processors.values().map(|totals| totals.alive_ns);
        stats.run_ns = alive.max().unwrap_or(run.end - run.start).max(1);
        let profile = stats.add_lines(record);
        stats.add_links(record);
        stats.add_processors(record, &profile);
        stats.bottleneck = Some(bottleneck::find(&stats, &profile));
        stats
    }

    /// The stored form, as one line.
    pub fn json(&self) -> String {
        serde_json::to_string(self).unwrap_or_default() + "\n"
    }

    /// Whether a link's ends are on different nodes.
    pub(crate) fn crosses(&self, link: &LinkStats) -> bool {
        let node = |party| {
            let found = self
                .processors
                .binary_search_by_key(&party, |p| p.processor.id);
            found.map_or(0, |at| self.processors[at].processor.node)
        };
        node(link.route.from) != node(link.route.to)
    }

    /// Moves the processors, with their computing, to other nodes.
    pub(crate) fn remap(&mut self, nodes: Vec<NodeEntry>, home: impl Fn(Party) -> usize) {
        self.nodes = nodes.into_iter().map(NodeStats::new).collect();
        for stats in &mut self.processors {
            stats.processor.node = home(stats.processor.id);
            let total = &mut self.nodes[stats.processor.node].computing_ns;
            *total = total.saturating_add(stats.time.computing_ns);
        }
    }

    /// The network without its measurements, as one line of JSON.
    pub fn network_json(&self) -> String {
        let object = serde_json::json!({
            "version": VERSION,
            "program": self.program,
            "nodes": Vec::from_iter(self.nodes.iter().map(|node| &node.entry)),
            "processors": Vec::from_iter(self.processors.iter().map(|stats| &stats.processor)),
            "links": Vec::from_iter(self.links.iter().map(|link| &link.route)),
        });
        format!("{object}\n")
    }

    /// Lists the code outside every placement, unless all that it does is to start them.
    fn add_unplaced(&mut self, is_busy: bool) {
        let has_end =
            |link: &LinkStats| [link.route.from, link.route.to].contains(&Party::Unplaced);
        let first = self.processors.first().map(|first| first.processor.id);
        let is_wanted = is_busy || first.is_none() || self.links.iter().any(has_end);
        if is_wanted && first != Some(Party::Unplaced) && !self.nodes.is_empty() {
            let unplaced = Processor::unnamed(Party::Unplaced, 0);
            self.processors.insert(0, ProcessorStats::new(unplaced));
        }
    }

    fn add_lines(&mut self, record: &Record) -> Profile {
        let (mut profile, mut lines) = (Profile(BTreeMap::new()), BTreeMap::new());
        let compiled = record.subject.compiled.as_ref();
        let verdicts =
            compiled.map(|(program, explainer)| crate::loops::verdicts(program, explainer));
        let mut verdicts = verdicts.unwrap_or_default();
        for (&(party, site, occupation), &ns) in &record.sites {
            let Some(location) = site.and_then(|site| record.subject.locate(site, &[])) else {
                continue;
            };
            let line = lines
                .entry(Line::from(location))
                .or_insert_with(|| LineStats {
                    location: location.into(),
                    routine: location.routine.into(),
                    text: location.text.into(),
                    computing_ns: 0,
                    blocked_ns: 0,
                    vectors: verdicts.remove(&location.into()),
                });
            let total = match occupation {
                Occupation::Computing => &mut line.computing_ns,
                _ => &mut line.blocked_ns,
            };
            *total = total.saturating_add(ns);
            let own = profile.0.entry((party, occupation)).or_default();
            let own = own.entry(location.into()).or_default();
            *own = own.saturating_add(ns);
        }
        self.lines = lines.into_values().collect();
        (self.lines).sort_by_key(|line| std::cmp::Reverse((line.computing_ns, line.blocked_ns)));
        profile
    }

    /// The plan gives the order, and the links that were never used.
    fn add_links(&mut self, record: &Record) {
        let planned = self.links.iter().map(|link| link.route.clone());
        let planned: HashMap<_, _> = planned.zip(0..).collect();
        let mut renamed = HashSet::new();
        for (route, &traffic) in &record.links {
            let mut link = LinkStats::new(route.clone(), traffic);
            let location = traffic
                .site
                .and_then(|site| record.subject.locate(site, &[]));
            link.used_at = location.map(Line::from);
            match planned.get(route) {
                Some(&position) => self.links[position] = link,
                None if route.from != route.to && link.used_at.is_some() => {
                    renamed.insert((route.from, route.to));
                    self.links.push(link);
                }
                None => {}
            }
        }
        self.links.retain(|link| {
            let is_listed_twice = renamed.contains(&(link.route.from, link.route.to));
            link.used_at.is_some() || !(is_listed_twice || link.is_console())
        });
    }

    fn add_processors(&mut self, record: &Record, profile: &Profile) {
        let unplaced = record.processors.get(&Party::Unplaced);
        let busy = unplaced.map_or(0, |totals| totals.computing_ns.max(totals.timer_ns));
        self.add_unplaced(busy > self.run_ns / 100);
        for stats in &mut self.processors {
            let id = stats.processor.id;
            let totals = record.processors.get(&id).copied().unwrap_or_default();
            let Some(node) = self.nodes.get_mut(stats.processor.node) else {
                continue;
            };
            let most = totals.alive_ns.saturating_mul(node.entry.threads.into());
            let computing_ns = totals.computing_ns.min(most);
            node.computing_ns = node.computing_ns.saturating_add(computing_ns);
            // One of its processes may wait while another computes, and that counts as computing.
            let room = totals.alive_ns.saturating_sub(computing_ns);
            let waits = [
                totals.input_ns,
                totals.output_ns,
                totals.timer_ns,
                totals.idle_ns,
            ];
            let scale = (room as f64 / waits.iter().sum::<u64>().max(1) as f64).min(1.0);
            let waits = waits.map(|ns| (ns as f64 * scale) as u64);
            stats.time = Time {
                computing_ns,
                queued_ns: room.saturating_sub(waits.iter().sum()),
                input_ns: waits[0],
                output_ns: waits[1],
                timer_ns: waits[2],
                idle_ns: waits[3] + self.run_ns.saturating_sub(totals.alive_ns),
            };
            stats.hottest = profile.top(&[id], &[Occupation::Computing]);
            let blocked = [Occupation::Input, Occupation::Output, Occupation::Timer];
            stats.most_blocked = profile.top(&[id], &blocked);
        }
        for (stats, node) in self.nodes.iter_mut().zip(&record.nodes) {
            stats.cpu_ns = node.cpu_ns;
        }
    }
}

impl NodeStats {
    fn new(entry: NodeEntry) -> Self {
        Self {
            entry,
            computing_ns: 0,
            cpu_ns: 0,
        }
    }
}

impl ProcessorStats {
    fn new(processor: Processor) -> Self {
        Self {
            processor,
            time: Time::default(),
            hottest: None,
            most_blocked: None,
        }
    }
}

/// Items with equal keys together, in the order in which each key first comes.
pub(crate) fn grouped<T, K: std::hash::Hash + Eq>(
    items: impl IntoIterator<Item = T>,
    key: impl Fn(&T) -> K,
) -> Vec<Vec<T>> {
    let (mut positions, mut groups) = (HashMap::new(), Vec::<Vec<T>>::new());
    for item in items {
        let position = *positions.entry(key(&item)).or_insert(groups.len());
        groups.resize_with(groups.len().max(position + 1), Vec::new);
        groups[position].push(item);
    }
    groups
}
