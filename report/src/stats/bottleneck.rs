//! What held a run back, in a sentence.

use occrun_proto::observe::Occupation;
use serde::{Deserialize, Serialize};

use super::{LinkStats, ProcessorStats, Profile, Stats};
use crate::subject::{Line, Party};
use crate::words::{self, counted, percent, share};

/// A shorter run has too few samples to tell anything by.
const SHORTEST_RUN_NS: u64 = 10_000_000;

/// The exit status of a deadlocked run.
const DEADLOCK_STATUS: i32 = 4;

/// Whatever is busy for this much of a run limits it.
const BUSY: f64 = 0.6;

/// Processors with this much of the busiest one's load are as much to blame.
const NEARLY: f64 = 0.75;

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Bottleneck {
    pub(crate) kind: Kind,
    pub(crate) sentence: String,
    pub(crate) processors: Vec<Party>,
    pub(crate) at: Option<Line>,
}

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub(crate) enum Kind {
    /// Some processors compute while the others wait for them.
    Computing,
    /// A node has more work than threads.
    Node,
    Timer,
    Console,
    Communication,
    None,
}

struct Search<'a> {
    stats: &'a Stats,
    profile: &'a Profile,
}

pub(super) fn find(stats: &Stats, profile: &Profile) -> Bottleneck {
    let search = Search { stats, profile };
    let none = |sentence: String| Bottleneck {
        kind: Kind::None,
        sentence,
        processors: Vec::new(),
        at: None,
    };
    let took = words::time(stats.run_ns);
    if stats.run_ns < SHORTEST_RUN_NS {
        return none(format!(
            "The run took {took}, too short to have a bottleneck."
        ));
    }
    let found = (search.saturated_node())
        .or_else(|| search.busy_processors(BUSY))
        .or_else(|| search.console())
        .or_else(|| search.turns())
        .or_else(|| search.communication())
        .or_else(|| search.busy_processors(0.01));
    found.unwrap_or_else(|| none(format!("Nothing computed or communicated for {took}.")))
}

fn ids(group: &[&ProcessorStats]) -> Vec<Party> {
    group.iter().map(|stats| stats.processor.id).collect()
}

fn names(group: &[&ProcessorStats]) -> String {
    words::processors(&group.iter().map(|s| &s.processor).collect::<Vec<_>>())
}

fn mostly_at(at: &Option<Line>) -> String {
    at.as_ref()
        .map_or(String::new(), |line| format!(", mostly at {line}"))
}

/// The processors whose load is near the greatest.
fn heaviest<'a>(
    all: impl Iterator<Item = &'a ProcessorStats> + Clone,
    load: impl Fn(&ProcessorStats) -> u64,
) -> Vec<&'a ProcessorStats> {
    let most = all.clone().map(&load).max().unwrap_or(0);
    all.filter(|p| share(load(p), most) >= NEARLY).collect()
}

impl Search<'_> {
    fn share(&self, ns: u64) -> f64 {
        share(ns, self.stats.run_ns)
    }

    fn node_use(&self, node: usize) -> f64 {
        let node = &self.stats.nodes[node];
        self.share(node.computing_ns) / f64::from(node.entry.threads.max(1))
    }

    fn hottest(&self, group: &[&ProcessorStats]) -> Option<Line> {
        self.profile.top(&ids(group), &[Occupation::Computing])
    }

    /// A saturated node, whose load comes from several processors.
    fn saturated_node(&self) -> Option<Bottleneck> {
        let nodes = 0..self.stats.nodes.len();
        let by_use = |a: &usize, b: &usize| self.node_use(*a).total_cmp(&self.node_use(*b));
        let (busiest, idlest) = (nodes.clone().max_by(by_use)?, nodes.clone().min_by(by_use)?);
        let (most, least) = (self.node_use(busiest), self.node_use(idlest));
        let all = self.stats.processors.iter();
        let is_even = least >= NEARLY * most;
        let crowd = all.filter(|p| is_even || p.processor.node == busiest);
        let queued = crowd.clone().map(|p| self.share(p.time.queued_ns));
        let longest = crowd.clone().map(|p| self.share(p.time.computing_ns));
        let top = heaviest(crowd, |p| p.time.computing_ns);
        let is_one = top.len() == 1 && longest.fold(0.0, f64::max) >= BUSY * most;
        if most < BUSY || is_one || queued.sum::<f64>() < 0.25 {
            return None;
        }
        // Replicas that get unequal shares of a node are still blamed together.
        let is_akin = |p: &&ProcessorStats| {
            (is_even || p.processor.node == busiest)
                && top.iter().any(|t| t.processor.is_like(&p.processor))
        };
        let group: Vec<_> = self.stats.processors.iter().filter(is_akin).collect();
        let (at, name) = (self.hottest(&group), |node: usize| {
            &self.stats.nodes[node].entry.name
        });
        let (who, mostly) = (names(&group), mostly_at(&at));
        let sentence = if is_even {
            let threads = self.stats.nodes.iter().map(|n| u64::from(n.entry.threads));
            let mean = nodes.clone().map(|n| self.node_use(n)).sum::<f64>() / nodes.len() as f64;
            format!(
                "The bottleneck is computing: {who} kept {} busy for {} of the run{mostly}, and \
                 would use more.",
                counted(threads.sum(), "thread"),
                percent(mean.min(1.0)),
            )
        } else {
            format!(
                "The bottleneck is node {}: {who} kept it busy for {} of the run{mostly}, while {} \
                 was busy for {}.",
                name(busiest),
                percent(most.min(1.0)),
                name(idlest),
                percent(least),
            )
        };
        Some(Bottleneck {
            kind: Kind::Node,
            sentence,
            processors: ids(&group),
            at,
        })
    }

    /// Processors that compute, or wait for a time, for at least this share of the run. A timer
    /// comes second, since a process may tick away beside the work without holding it up.
    fn busy_processors(&self, least: f64) -> Option<Bottleneck> {
        let all = self.stats.processors.iter();
        let is_busy = |ns: u64| self.share(ns) >= least;
        let computes = all.clone().any(|p| is_busy(p.time.computing_ns));
        let load =
            |p: &ProcessorStats| p.time.computing_ns + if computes { 0 } else { p.time.timer_ns };
        let group = heaviest(all, load);
        if !group.iter().any(|p| is_busy(load(p))) {
            return None;
        }
        let time = super::Time::mean(group.iter().map(|p| &p.time));
        let (kind, occupation, verb, ns) = if computes || time.computing_ns >= time.timer_ns {
            (
                Kind::Computing,
                Occupation::Computing,
                "computed",
                time.computing_ns,
            )
        } else {
            (
                Kind::Timer,
                Occupation::Timer,
                "waited on a timer",
                time.timer_ns,
            )
        };
        let at = self.profile.top(&ids(&group), &[occupation]);
        let subject = if group.len() == 1 { "it" } else { "each" };
        let amount = match self.share(ns) {
            threads @ 1.05.. => format!("on {threads:.1} threads throughout the run"),
            share => format!("for {} of the run", percent(share.min(1.0))),
        };
        let (who, mostly) = (names(&group), mostly_at(&at));
        Some(Bottleneck {
            kind,
            sentence: format!("The bottleneck is {who}: {subject} {verb} {amount}{mostly}."),
            processors: ids(&group),
            at,
        })
    }

    fn console(&self) -> Option<Bottleneck> {
        let blocked = |link: &&LinkStats| link.input_blocked_ns.max(link.output_blocked_ns);
        let links = self.stats.links.iter().filter(|link| link.is_console());
        let link = links.max_by_key(blocked)?;
        let (waited, name) = (self.share(blocked(&link)), &link.route.name);
        (waited >= BUSY).then(|| Bottleneck {
            kind: Kind::Console,
            sentence: format!(
                "The bottleneck is outside the program: it waited on {name} for {} of the run{}.",
                percent(waited.min(1.0)),
                mostly_at(&link.used_at),
            ),
            processors: vec![link.route.from.max(link.route.to)],
            at: link.used_at.clone(),
        })
    }

    /// Processors that take turns: one is nearly always computing, but each does little.
    fn turns(&self) -> Option<Bottleneck> {
        let all = self.stats.processors.iter();
        let total: f64 = all.clone().map(|p| self.share(p.time.computing_ns)).sum();
        if total < BUSY {
            return None;
        }
        // Each of those that take turns has little, so the heaviest may be so only by chance.
        let mean = total / all.len() as f64;
        let takes_turns = |p: &&ProcessorStats| self.share(p.time.computing_ns) >= mean / 2.0;
        let group: Vec<&ProcessorStats> = all.filter(takes_turns).collect();
        if group.len() == 1 {
            return self.busy_processors(self.share(group[0].time.computing_ns));
        }
        let at = self.hottest(&group);
        let each = super::Time::mean(group.iter().map(|p| &p.time)).computing_ns;
        Some(Bottleneck {
            kind: Kind::Computing,
            sentence: format!(
                "The bottleneck is that {} wait for one another: each computed for only {} of the \
                 run{}.",
                names(&group),
                percent(self.share(each)),
                mostly_at(&at),
            ),
            processors: ids(&group),
            at,
        })
    }

    fn communication(&self) -> Option<Bottleneck> {
        let stats = self.stats;
        let links = stats.links.iter().filter(|link| link.messages > 0);
        let link = links.max_by_key(|link| (stats.crosses(link), link.traffic()))?;
        // A run that deadlocks after few messages spent its time being stuck, not on its links.
        let was_stuck = stats.exit == DEADLOCK_STATUS && link.messages < 100;
        let longest = stats.processors.iter().map(|p| p.time.computing_ns).max()?;
        let (name, from, to) = (&link.route.name, link.route.from, link.route.to);
        (!was_stuck).then(|| Bottleneck {
            kind: Kind::Communication,
            sentence: format!(
                "The bottleneck is communication: no processor computed for more than {} of the \
                 run, and the busiest link, {name}, carried {} ({}) from {from} to {to}{}.",
                percent(self.share(longest).max(0.01)),
                counted(link.messages, "message"),
                words::bytes(link.bytes),
                link.used_at
                    .as_ref()
                    .map_or(String::new(), |at| format!(" at {at}")),
            ),
            processors: Vec::new(),
            at: link.used_at.clone(),
        })
    }
}
