//! `occrun plan --from-stats`: a mapping for the load and traffic that a run measured.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::ops::RangeInclusive;
use std::path::Path;

use occrun_coordination::mapping::{Capacity, Weights, map_processors};
use occrun_proto::bytecode::{Link, Network, ProcessorId};
use serde_json::Value;

use crate::stats::{Stats, VERSION};
use crate::subject::{NodeEntry, Party, Reach, Subject};
use crate::words::{self, counted, percent, share};

/// Loads are compared in this many steps up to the greatest, so that processors which differ only
/// by the noise of sampling are free to go wherever their links lead.
const LOAD_STEPS: u64 = 24;

/// A mapping that balances the measured load, and then cuts the traffic between nodes.
pub struct Proposal {
    /// The measurements, with each processor on its proposed node.
    pub stats: Stats,
    comment: String,
}

/// A node that processors may be mapped to.
#[derive(Clone, Debug)]
pub struct Candidate {
    /// Its name and threads, and how it is reached.
    pub entry: NodeEntry,
    /// The numbers of the processors that must run on it.
    pub pinned: Vec<RangeInclusive<i32>>,
}

/// The keys of a node in cluster.toml that a proposal copies unchanged.
#[derive(Clone, Debug, Default)]
pub struct KeptKeys {
    /// The value of `advertise`.
    pub advertise: Option<String>,
    /// The value of `ports`.
    pub ports: Option<String>,
}

/// Why no mapping can be proposed.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// The file does not hold usable statistics.
    #[error("{file} {why}")]
    BadFile {
        /// Its name.
        file: String,
        /// The rest of a sentence about it.
        why: String,
    },
    /// The statistics are of another program.
    #[error(
        "the statistics are for processors {measured}, and {program} has {own}; measure it again on this cluster"
    )]
    OtherProgram {
        /// The processors in the statistics.
        measured: String,
        /// The program's name.
        program: String,
        /// The program's processors.
        own: String,
    },
    /// There are fewer than two nodes.
    #[error("one node leaves nothing to choose; name a cluster with --hosts or --nodes")]
    OneNode,
}

/// Parses what `--stats=json` or `--stats-file` wrote, ignoring other lines of standard error.
/// `path` only names the file in errors.
pub fn parse(path: &Path, bytes: &[u8]) -> Result<Stats, Error> {
    let name = path.display();
    let text = occrun_compiler::decode_text(bytes).text;
    let bad = |why: String| Error::BadFile {
        file: name.to_string(),
        why,
    };
    let lines = text
        .lines()
        .rev()
        .filter_map(|line| Some(&line[line.find("{\"version\"")?..]));
    let mut candidates = [text.as_str()].into_iter().chain(lines);
    let Some(value) = candidates.find_map(|text| serde_json::from_str::<Value>(text).ok()) else {
        let error = serde_json::from_str::<Value>(&text)
            .err()
            .map(|e| e.to_string());
        return Err(bad(format!(
            "is not JSON: {}\n  = help: make one with `occrun --stats-file {name} PROGRAM`",
            error.unwrap_or_default()
        )));
    };
    if let Some(version) = value.get("version").filter(|&version| version != VERSION) {
        return Err(bad(format!(
            "is version {version}, and this occrun reads version {VERSION}"
        )));
    }
    let mut stats: Stats = serde_json::from_value(value)
        .map_err(|error| bad(format!("is not the statistics of a run: {error}")))?;
    stats.processors.sort_by_key(|stats| stats.processor.id);
    if !stats
        .processors
        .iter()
        .any(|p| p.processor.id.number().is_some())
    {
        return Err(bad("has no PROCESSOR to place".into()));
    }
    if let Some(lost) = stats
        .processors
        .iter()
        .find(|p| p.processor.node >= stats.nodes.len())
    {
        let id = lost.processor.id;
        return Err(bad(format!(
            "puts processor {id} on a node that it does not list"
        )));
    }
    if stats.run_ns == 0 {
        return Err(bad("is from a program that never started".into()));
    }
    Ok(stats)
}

/// The statistics must be of this program, or the mapping would leave some of it out.
pub fn check_program(stats: &Stats, subject: &Subject) -> Result<(), Error> {
    let measured = stats.processors.iter().map(|stats| stats.processor.id);
    let measured = measured.filter(|id| id.number().is_some());
    let own = subject.processors.iter().map(|processor| processor.id);
    if measured.clone().eq(own.clone()) {
        return Ok(());
    }
    let own = Some(words::parties(own)).filter(|own| !own.is_empty());
    Err(Error::OtherProgram {
        measured: words::parties(measured),
        program: subject.program.clone(),
        own: own.unwrap_or("none".into()),
    })
}

impl Proposal {
    /// For these nodes, or else for the nodes of the run.
    pub fn new(mut stats: Stats, nodes: Option<Vec<Candidate>>) -> Result<Self, Error> {
        let (network, weights) = weigh(&stats);
        let measured = stats.nodes.iter().map(|node| Candidate {
            entry: node.entry.clone(),
            pinned: Vec::new(),
        });
        let nodes = nodes.unwrap_or_else(|| measured.collect());
        if nodes.len() < 2 {
            return Err(Error::OneNode);
        }
        let capacity = |node: &Candidate| Capacity::new(node.entry.threads, &node.pinned, &network);
        let mut capacities: Vec<_> = nodes.iter().map(capacity).collect();
        let entries = nodes.into_iter().map(|node| node.entry).collect();
        // A file that pins everything is an earlier proposal, which this one replaces.
        let pins: usize = capacities.iter().map(|node| node.pinned.len()).sum();
        if pins >= network.processors.len() {
            capacities.iter_mut().for_each(|node| node.pinned.clear());
        }
        let before = summary(&stats);
        let homes = map_processors(&network, &capacities, &weights);
        stats.remap(entries, |party| {
            let home = party.number().and_then(|id| homes.get(&ProcessorId(id)));
            home.copied().unwrap_or(0)
        });
        let (program, after) = (stats.program.escape_debug(), summary(&stats));
        let comment =
            format!("# A mapping for {program}.\n# measured: {before}\n# proposed: {after}\n");
        Ok(Self { stats, comment })
    }

    /// A whole cluster.toml. `key_file` should be absolute, and `kept` is asked by a node's name.
    pub fn toml(&self, key_file: Option<&Path>, kept: impl Fn(&str) -> KeptKeys) -> String {
        // A JSON string is a TOML string too.
        let quoted = |text: &str| Value::from(text).to_string();
        let mut text = self.comment.clone();
        if let Some(path) = key_file {
            _ = writeln!(text, "\nkey_file = {}", quoted(&path.to_string_lossy()));
        }
        for (index, node) in self.stats.nodes.iter().enumerate() {
            let NodeEntry {
                name,
                threads,
                reach,
            } = &node.entry;
            let reach = match reach {
                Some(Reach::Local) => "local = true".into(),
                Some(Reach::Ssh(destination)) => format!("ssh = {}", quoted(destination)),
                Some(Reach::Address(address)) => format!("address = {}", quoted(address)),
                None => "# give its `ssh` or `address` here".into(),
            };
            _ = writeln!(
                text,
                "\n[[node]]\nname = {}\n{reach}\nthreads = {threads}",
                quoted(name)
            );
            let KeptKeys { advertise, ports } = kept(name);
            text.extend(advertise.map(|host| format!("advertise = {}\n", quoted(&host))));
            text.extend(ports.map(|ports| format!("ports = {}\n", quoted(&ports))));
            let own = self
                .stats
                .processors
                .iter()
                .filter(|p| p.processor.node == index);
            let numbers: Vec<_> = own.filter_map(|p| p.processor.id.number()).collect();
            let item = |run: String| {
                if run.parse::<i32>().is_ok() {
                    run
                } else {
                    quoted(&run)
                }
            };
            let items: Vec<_> = words::runs(&numbers).into_iter().map(item).collect();
            _ = writeln!(text, "processors = [{}]", items.join(", "));
        }
        text
    }
}

fn weigh(stats: &Stats) -> (Network, Weights) {
    let id = |party: Party| party.number().map(ProcessorId);
    let loads = stats
        .processors
        .iter()
        .map(|p| (id(p.processor.id), p.time.computing_ns));
    let greatest = loads.clone().map(|(_, ns)| ns).max().unwrap_or(0);
    // Steps are scaled up, so that the load of 1 which the mapping gives an idle processor is slight.
    let weight = |ns| match (share(ns, greatest) * LOAD_STEPS as f64).round() as u64 {
        0 => (share(ns, greatest) * (LOAD_STEPS << 16) as f64) as u64,
        steps => steps << 16,
    };
    let load: BTreeMap<_, _> = loads.map(|(id, ns)| (id, weight(ns))).collect();
    let links = stats.links.iter().map(|link| Link {
        name: link.route.name.clone(),
        from: id(link.route.from),
        to: id(link.route.to),
    });
    let network = Network {
        processors: load.keys().copied().flatten().collect(),
        links: links.collect(),
    };
    let traffic = stats.links.iter().map(|link| link.traffic()).collect();
    (network, Weights { load, traffic })
}

fn summary(stats: &Stats) -> String {
    let loads = stats.nodes.iter().map(|node| node.computing_ns);
    let total = loads.clone().fold(0, u64::saturating_add);
    let crossing = stats.links.iter().filter(|link| stats.crosses(link));
    let (messages, bytes) = crossing.fold((0_u64, 0_u64), |(messages, bytes), link| {
        (
            messages.saturating_add(link.messages),
            bytes.saturating_add(link.bytes),
        )
    });
    format!(
        "{} of the computing on the busiest of {}; {} ({}) between nodes",
        percent(share(loads.max().unwrap_or(0), total)),
        counted(stats.nodes.len() as u64, "node"),
        counted(messages, "message"),
        words::bytes(bytes),
    )
}
