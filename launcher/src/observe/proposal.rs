//! `occrun plan --from-stats`: a mapping for the load and traffic that a run measured.

use std::collections::BTreeMap;
use std::fmt::Write;
use std::path::Path;

use occrun_compiler::mapping::{Capacity, Weights, map_processors};
use occrun_proto::bytecode::{Link, Network, ProcessorId};
use serde_json::Value;

use super::stats::{Stats, VERSION};
use super::subject::{NodeEntry, Party, Reach, Subject, node_entries};
use super::words::{self, counted, percent, share};
use crate::config::{Config, Member};
use crate::exit::Error;
use crate::plan::NodeShape;

/// Loads are compared in this many steps up to the greatest, so that processors which differ only
/// by the noise of sampling are free to go wherever their links lead.
const LOAD_STEPS: u64 = 24;

pub(crate) struct Proposal {
    /// The measurements, with each processor on its proposed node.
    pub(crate) stats: Stats,
    comment: String,
}

/// Reads what `--stats=json` or `--stats-file` wrote. Other lines of standard error are passed over.
pub(crate) fn read(path: &Path) -> Result<Stats, Error> {
    let name = path.display();
    let bytes =
        std::fs::read(path).map_err(|e| Error::usage(format!("cannot read {name}: {e}")))?;
    let text = occrun_compiler::decode_text(&bytes).text;
    let bad = |why: String| Error::usage(format!("{name} {why}"));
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
pub(crate) fn check_program(stats: &Stats, subject: &Subject) -> Result<(), Error> {
    let measured = stats.processors.iter().map(|stats| stats.processor.id);
    let measured = measured.filter(|id| id.number().is_some());
    let own = subject.processors.iter().map(|processor| processor.id);
    if measured.clone().eq(own.clone()) {
        return Ok(());
    }
    Err(Error::usage(format!(
        "the statistics are for processors {}, and {} has {}; measure it again on this cluster",
        words::parties(measured),
        subject.program,
        Some(words::parties(own))
            .filter(|own| !own.is_empty())
            .unwrap_or("none".into()),
    )))
}

impl Proposal {
    /// For these nodes, or else for the nodes of the run.
    pub(crate) fn new(
        mut stats: Stats,
        nodes: Option<&[NodeShape]>,
        config: &Config,
    ) -> Result<Self, Error> {
        let (network, weights) = weigh(&stats);
        let (entries, mut capacities): (Vec<_>, Vec<_>) = match nodes {
            Some(nodes) => {
                let capacities = nodes.iter().map(|node| node.capacity(&network.processors));
                (node_entries(nodes, config), capacities.collect())
            }
            None => {
                let capacity = |threads| Capacity {
                    threads,
                    pinned: Vec::new(),
                };
                let entries = stats.nodes.iter().map(|node| &node.entry);
                entries.map(|it| (it.clone(), capacity(it.threads))).unzip()
            }
        };
        if entries.len() < 2 {
            return Err(Error::usage(
                "one node leaves nothing to choose; name a cluster with --hosts or --nodes",
            ));
        }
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

    /// A whole cluster.toml, which keeps the key file and what else its nodes had.
    pub(crate) fn toml(&self, config: &Config) -> String {
        // A JSON string is a TOML string too.
        let quoted = |text: &str| Value::from(text).to_string();
        let mut text = self.comment.clone();
        if let Some(path) = config
            .key_file
            .as_deref()
            .and_then(|p| std::path::absolute(p).ok())
        {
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
            let member = config.members.iter().find(|member| member.name == *name);
            if let Some(Member {
                advertise, ports, ..
            }) = member
            {
                text.extend(
                    advertise
                        .iter()
                        .map(|host| format!("advertise = {}\n", quoted(host))),
                );
                text.extend(ports.iter().map(|ports| format!("ports = \"{ports}\"\n")));
            }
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
    // A step is worth many of the least load, which the mapping gives to an idle processor.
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
