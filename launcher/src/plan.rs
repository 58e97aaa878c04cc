//! Mapping a program to nodes, and the commands that stop short of running it.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};

use clap::{Args, ValueEnum, ValueHint};
use occrun_compiler::mapping::{Capacity, Weights, map_processors};
use occrun_node_daemon::control::default_threads;
use occrun_proto::bytecode::{ProcessorId, Program};
use occrun_proto::job::NodeId;

use crate::cli;
use crate::config::values::ProcessorRange;
use crate::config::{Config, Kind, Member};
use crate::exit::{Error, say};
use crate::observe::drawing::{self, Marks};
use crate::observe::proposal::{self, Proposal};
use crate::observe::stats::Stats;
use crate::observe::subject::Subject;
use crate::observe::words::runs;
use crate::program::ProgramFile;
use crate::table::table;

#[derive(Debug, Args)]
#[group(id = "planning")]
#[command(mut_arg("program", |arg| arg.required(false).required_unless_present("from_stats")))]
pub(crate) struct Flags {
    /// How the plan is written
    #[arg(long, value_name = "FORMAT", default_value = "text")]
    format: Format,
    /// Propose a mapping for the load and traffic in this file, from --stats-file or --stats=json
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    from_stats: Option<PathBuf>,
    #[command(flatten)]
    target: cli::Target,
}

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Format {
    /// Tables or, with --from-stats, cluster.toml
    Text,
    /// A graph for Graphviz
    Dot,
    /// A picture
    Svg,
    /// The nodes, processors and links, for scripts
    Json,
}

/// What compiling and mapping need to know of a node.
#[derive(Clone, Debug)]
pub(crate) struct NodeShape {
    pub(crate) name: String,
    pub(crate) threads: u32,
    pub(crate) pinned: Vec<ProcessorRange>,
}

impl NodeShape {
    pub(crate) fn capacity(&self, processors: &[ProcessorId]) -> Capacity {
        let is_pinned = |id: &ProcessorId| self.pinned.iter().any(|r| r.0.contains(&id.0));
        Capacity {
            threads: self.threads,
            pinned: processors.iter().copied().filter(is_pinned).collect(),
        }
    }
}

/// Where each processor runs, and the code that each node gets.
pub(crate) struct Plan {
    pub(crate) mapping: BTreeMap<ProcessorId, NodeId>,
    pub(crate) images: Vec<Vec<u8>>,
}

impl Plan {
    pub(crate) fn new(program: &Program, nodes: &[NodeShape]) -> Self {
        let capacity = |node: &NodeShape| node.capacity(&program.network.processors);
        let capacities: Vec<_> = nodes.iter().map(capacity).collect();
        let homes = map_processors(&program.network, &capacities, &Weights::default());
        let image = |node| program.image_for(node == 0, |id| homes.get(&id) == Some(&node));
        Self {
            images: (0..nodes.len()).map(|node| image(node).encode()).collect(),
            mapping: homes
                .iter()
                .map(|(&id, &node)| (id, NodeId(node as u32)))
                .collect(),
        }
    }
}

/// `occrun check`
pub(crate) fn check(target: &cli::Target) -> Result<(), Error> {
    compile_offline(target).map(drop)
}

/// `occrun build`
pub(crate) fn build(flags: &cli::Build) -> Result<(), Error> {
    let source = flags.target.source.path();
    let default = Path::new(source.file_name().unwrap_or_default()).with_extension("ocb");
    let output = flags.output.clone().or((!flags.listing).then_some(default));
    let program = compile_offline(&flags.target)?;
    if let Some(output) = output {
        let name = output.display();
        if output
            .canonicalize()
            .is_ok_and(|path| source.canonicalize().ok() == Some(path))
        {
            return Err(Error::usage(format!(
                "{name} is the program itself; name another with -o"
            )));
        }
        std::fs::write(&output, program.encode())
            .map_err(|error| Error::usage(format!("cannot write {name}: {error}")))?;
    }
    if flags.listing {
        crate::print(program.image.to_string())?;
    }
    Ok(())
}

/// `occrun plan`
pub(crate) fn show(flags: &Flags) -> Result<(), Error> {
    let (source, cluster) = (&flags.target.source, &flags.target.cluster);
    let config = Config::load(cluster)?;
    let nodes: Vec<_> = config.members.iter().flat_map(expected_nodes).collect();
    let planned = || {
        let program = ProgramFile::read(source)?.program(&nodes)?;
        let (plan, mut subject) = (Plan::new(&program, &nodes), Subject::named(source.path()));
        subject.set_cluster(&nodes, &config);
        subject.set_program(&program, &plan);
        Ok::<_, Error>((program, plan, subject))
    };
    let is_guess = |m: &Member| m.threads.is_none() && !matches!(m.kind, Kind::Slurm(_));
    if config.members.iter().any(is_guess) {
        say(
            "note: no node was contacted; one without `threads` is taken to be like this machine\n",
        );
    }
    let (stats, text) = if let Some(path) = &flags.from_stats {
        let stats = proposal::read(path)?;
        if source.program.is_some() {
            proposal::check_program(&stats, &planned()?.2)?;
        }
        let is_named = config.members.iter().all(|m| m.kind != Kind::InProcess);
        let proposal = Proposal::new(stats, is_named.then_some(&nodes[..]), &config)?;
        let text = proposal.toml(&config);
        (proposal.stats, text)
    } else {
        let (program, plan, subject) = planned()?;
        let text = node_table(&plan, &nodes) + &link_table(&program, &plan, &nodes);
        (Stats::planned(&subject), text)
    };
    crate::print(match flags.format {
        Format::Text => text,
        Format::Dot => drawing::dot(&stats),
        Format::Svg => drawing::svg(&stats, &Marks::default()),
        Format::Json => stats.network_json(),
    })
}

/// Compiles for the cluster as its file describes it.
fn compile_offline(target: &cli::Target) -> Result<Program, Error> {
    let config = Config::load(&target.cluster)?;
    let nodes: Vec<_> = config.members.iter().flat_map(expected_nodes).collect();
    ProgramFile::read(&target.source)?.program(&nodes)
}

fn expected_nodes(member: &Member) -> Vec<NodeShape> {
    let shape = |name, granted: Option<u32>| NodeShape {
        name,
        threads: member.threads.or(granted).unwrap_or_else(default_threads),
        pinned: member.pinned.clone(),
    };
    let nth = |index: u32, granted| shape(format!("{}[{index}]", member.name), granted);
    match &member.kind {
        Kind::Group(_, count) => (0..count.unwrap_or(1)).map(|i| nth(i, None)).collect(),
        Kind::Slurm(granted) => (0..).zip(granted).map(|(i, &n)| nth(i, Some(n))).collect(),
        _ => vec![shape(member.name.clone(), None)],
    }
}

fn node_table(plan: &Plan, nodes: &[NodeShape]) -> String {
    let mut hosted = vec![Vec::new(); nodes.len()];
    for (processor, node) in &plan.mapping {
        hosted[node.index()].push(processor.0);
    }
    let rows = nodes
        .iter()
        .zip(&plan.images)
        .zip(&hosted)
        .map(|((node, image), hosted)| {
            let size = format!("{} bytes", image.len());
            [
                node.name.clone(),
                node.threads.to_string(),
                size,
                Some(runs(hosted).join(", "))
                    .filter(|runs| !runs.is_empty())
                    .unwrap_or("none".into()),
            ]
        });
    table(["node", "threads", "image", "processors"], rows)
}

fn link_table(program: &Program, plan: &Plan, nodes: &[NodeShape]) -> String {
    let home = |end: Option<ProcessorId>| {
        let node = end.and_then(|id| plan.mapping.get(&id));
        node.copied().unwrap_or(NodeId::FIRST)
    };
    let describe = |end: Option<ProcessorId>| {
        let who = end.map_or("unplaced".into(), |id| format!("processor {id}"));
        format!("{who} on {}", nodes[home(end).index()].name)
    };
    let links = &program.network.links;
    let crossing = links
        .iter()
        .filter(|link| home(link.from) != home(link.to))
        .count();
    let rows = links
        .iter()
        .map(|link| [link.name.clone(), describe(link.from), describe(link.to)]);
    let listed = match links.len() {
        0 => String::new(),
        _ => format!("\n{}", table(["link", "from", "to"], rows)),
    };
    let (processors, links) = (plan.mapping.len(), links.len());
    format!("{listed}\nprocessors: {processors}, links: {links}, links between nodes: {crossing}\n")
}
