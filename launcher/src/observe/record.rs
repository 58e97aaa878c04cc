//! All that the launcher has heard of a run.

use std::collections::{BTreeMap, HashMap};
use std::time::{Instant, SystemTime};

use occrun_proto::bytecode::Failure;
use occrun_proto::job::Snapshot;
use occrun_proto::observe::{
    EndTotals, LinkTotals, Observation, Occupation, Origin, ProcessorTotals, Run, Transfer, Wait,
    unpack,
};

use super::clock::Clock;
use super::subject::{Party, Route, Subject};

/// The names that a node gives to the links between the program and the launcher.
const CONSOLE_LINKS: [&str; 5] = ["keyboard", "screen", "error", "fs", "ts"];

/// Times are nanoseconds since `began`, except in a node's events.
pub(super) struct Record {
    pub(super) subject: Subject,
    began: Instant,
    pub(super) began_at: SystemTime,
    /// When the record was closed.
    pub(super) ended: u64,
    pub(super) phases: Vec<Phase>,
    pub(super) milestones: Milestones,
    pub(super) nodes: Vec<NodeRecord>,
    pub(super) processors: BTreeMap<Party, ProcessorTotals>,
    /// Time by processor, site and occupation.
    pub(super) sites: HashMap<(Party, Option<u32>, Occupation), u64>,
    /// It is complete once the record is closed.
    pub(super) links: BTreeMap<Route, Traffic>,
    /// The names of the links that events may refer to.
    pub(super) link_names: HashMap<u64, String>,
    /// Links that some node may still report on, by key.
    open_links: HashMap<u64, OpenLink>,
    pub(super) messages: u64,
    /// The first run-time error.
    pub(super) failure: Option<Failure>,
    pub(super) awaits_keyboard: bool,
    /// Whether the program has left a line unfinished on standard error.
    pub(super) error_line_is_open: bool,
}

#[derive(Clone, Copy)]
pub(super) struct Phase {
    pub(super) name: &'static str,
    pub(super) start: u64,
    pub(super) end: u64,
}

/// When the first order of each kind was sent.
#[derive(Default)]
pub(super) struct Milestones {
    pub(super) uploading: Option<u64>,
    pub(super) linking: Option<u64>,
    pub(super) started: Option<u64>,
    pub(super) stopping: Option<u64>,
}

#[derive(Default)]
pub(super) struct NodeRecord {
    pub(super) clock: Clock,
    pub(super) origin: Option<Origin>,
    pub(super) cpu_ns: u64,
    /// How many cores it kept busy between its last two observations.
    pub(super) busy_cores: f64,
    /// When it made its latest observation, on its own clock and on the launcher's.
    pub(super) observed: u64,
    heard: u64,
    /// When the one before that came. The latest was asked for after this.
    heard_before: u64,
    pub(super) stopping: Option<u64>,
    pub(super) stopped: Option<u64>,
    /// The packed events of each observation that had any.
    runs: Vec<Vec<u8>>,
    waits: Vec<Vec<u8>>,
    transfers: Vec<Vec<u8>>,
    pub(super) dropped: u64,
    pub(super) dropped_from: Option<u64>,
    /// The latest view of its processes.
    pub(super) snapshot: Snapshot,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Traffic {
    pub(super) messages: u64,
    pub(super) bytes: u64,
    pub(super) output_blocked_ns: u64,
    pub(super) input_blocked_ns: u64,
    /// Where its sender outputs, or else where its receiver inputs.
    pub(super) site: Option<u32>,
}

#[derive(Default)]
struct OpenLink {
    name: String,
    ends: Vec<EndTotals>,
    /// When the launcher heard that it is no longer in use.
    retired: Option<u64>,
}

impl Record {
    pub(super) fn new(subject: Subject) -> Self {
        Self {
            subject,
            began: Instant::now(),
            began_at: SystemTime::now(),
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

    pub(super) fn now(&self) -> u64 {
        self.began.elapsed().as_nanos() as u64
    }

    pub(super) fn add(&mut self, node: usize, mut observation: Observation) {
        let now = self.now();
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
            let place = (more.processor.into(), more.site, more.occupation());
            add(self.sites.entry(place).or_default(), more.ns);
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
        // Each run of a PLACED PAR may make new links, so they cannot all be kept apart for ever.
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
    pub(super) fn close(&mut self) {
        self.ended = self.now();
        self.sum_links(|_| true);
        self.nodes.iter_mut().for_each(|node| node.clock.settle());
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

    /// When the program ran, as the launcher saw it.
    pub(super) fn run(&self) -> Option<Phase> {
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

    pub(super) fn runs(&self) -> impl Iterator<Item = Run> {
        self.runs.iter().flat_map(|bytes| unpack(bytes))
    }

    pub(super) fn waits(&self) -> impl Iterator<Item = Wait> {
        self.waits.iter().flat_map(|bytes| unpack(bytes))
    }

    pub(super) fn transfers(&self) -> impl Iterator<Item = Transfer> {
        self.transfers.iter().flat_map(|bytes| unpack(bytes))
    }

    /// When it turned its image into native code.
    pub(super) fn load(&self) -> Option<Phase> {
        let origin = self.origin.as_ref()?;
        let end = self.clock.launcher_time(origin.load_end);
        Some(Phase {
            name: "load",
            start: end.saturating_sub(origin.load_ns),
            end,
        })
    }
}

impl OpenLink {
    /// Who sent how much to whom. If an end changed hands, the order of the bytes says who met whom.
    fn routes(&self) -> Vec<(Party, Party, Traffic)> {
        let is_console = CONSOLE_LINKS.contains(&self.name.as_str());
        let side = |output: bool| {
            let ends = self.ends.iter().filter(|end| end.output == output);
            let mut ends: Vec<_> = ends.map(|end| (Party::from(end.processor), *end)).collect();
            if ends.is_empty() && is_console {
                ends.push((Party::Console, EndTotals::default()));
            } else if ends.is_empty() {
                ends.push((Party::Unplaced, EndTotals::default()));
            }
            ends
        };
        let (senders, receivers) = (side(true), side(false));
        let (mut sender, mut receiver, mut routes) = (0, 0, Vec::new());
        let (mut sent, mut received) = (senders[0].1, receivers[0].1);
        loop {
            let (more_senders, more_receivers) =
                (sender + 1 < senders.len(), receiver + 1 < receivers.len());
            let sender_ends = !more_receivers || (more_senders && sent.bytes <= received.bytes);
            let receiver_ends = !more_senders || (more_receivers && received.bytes <= sent.bytes);
            let bytes = match senders[sender].0 {
                Party::Console => received.bytes,
                _ if sender_ends => sent.bytes,
                _ => received.bytes.min(sent.bytes),
            };
            let out = split_off(&mut sent, bytes, sender_ends);
            let into = split_off(&mut received, bytes, receiver_ends);
            let traffic = Traffic {
                messages: match senders[sender].0 {
                    Party::Console => into.count,
                    _ => out.count,
                },
                bytes,
                output_blocked_ns: out.blocked_ns,
                input_blocked_ns: into.blocked_ns,
                site: out.site.or(into.site),
            };
            routes.push((senders[sender].0, receivers[receiver].0, traffic));
            if !more_senders && !more_receivers {
                return routes;
            }
            if sender_ends && more_senders {
                sender += 1;
                sent = senders[sender].1;
            }
            if receiver_ends && more_receivers {
                receiver += 1;
                received = receivers[receiver].1;
            }
        }
    }
}

/// Takes from an end's totals the part that goes with so many of its bytes, or all that is left.
fn split_off(end: &mut EndTotals, bytes: u64, all: bool) -> EndTotals {
    if all {
        return std::mem::take(end);
    }
    let bytes = bytes.min(end.bytes);
    let part = |whole: u64| u128::from(whole) * u128::from(bytes) / u128::from(end.bytes.max(1));
    let (count, blocked_ns) = (part(end.count) as u64, part(end.blocked_ns) as u64);
    end.count -= count;
    end.blocked_ns -= blocked_ns;
    end.bytes -= bytes;
    EndTotals {
        count,
        blocked_ns,
        ..*end
    }
}

/// Totals are held far below overflow, so that no node's figures can make a later sum overflow.
fn add(total: &mut u64, more: u64) {
    *total = total.saturating_add(more).min(1 << 56);
}

#[cfg(test)]
mod tests {
    use super::*;

    fn routes(name: &str, ends: &[(i32, bool, u64)]) -> Vec<(String, String, u64)> {
        let end = |&(processor, output, count): &(i32, bool, u64)| EndTotals {
            processor: Some(processor),
            output,
            count,
            bytes: 4 * count,
            ..EndTotals::default()
        };
        let link = OpenLink {
            name: name.into(),
            ends: ends.iter().map(end).collect(),
            retired: None,
        };
        let text = |(from, to, traffic): (Party, Party, Traffic)| {
            (from.to_string(), to.to_string(), traffic.messages)
        };
        link.routes().into_iter().map(text).collect()
    }

    #[test]
    fn traffic_follows_ends_that_change_hands() {
        let route = |from: &str, to: &str, messages| (from.to_owned(), to.to_owned(), messages);
        let ends = [(1, true, 5), (2, true, 5), (3, false, 2), (4, false, 8)];
        let expected = [route("1", "3", 2), route("1", "4", 3), route("2", "4", 5)];
        assert_eq!(routes("c", &ends), expected);
        assert_eq!(routes("c", &[(1, true, 0)]), [route("1", "unplaced", 0)]);
        let typed = routes("keyboard", &[(1, false, 2), (2, false, 3)]);
        assert_eq!(typed, [route("console", "1", 2), route("console", "2", 3)]);
    }
}
