//! Mapping a program to nodes, and the commands that stop short of running it.

use std::collections::BTreeMap;
use std::path::Path;

use occrun_compiler::mapping::{Capacity, Weights, map_processors};
use occrun_node_daemon::control::default_threads;
use occrun_proto::bytecode::{ProcessorId, Program};
use occrun_proto::job::NodeId;

use crate::cli;
use crate::config::values::ProcessorRange;
use crate::config::{Config, Kind, Member};
use crate::exit::{Error, say};
use crate::program::ProgramFile;
use crate::table::table;

/// What compiling and mapping need to know of a node.
#[derive(Clone, Debug)]
pub(crate) struct NodeShape {
    pub(crate) name: String,
    pub(crate) threads: u32,
    pub(crate) pinned: Vec<ProcessorRange>,
}

/// Where each processor runs, and the code that each node gets.
pub(crate) struct Plan {
    pub(crate) mapping: BTreeMap<ProcessorId, NodeId>,
    pub(crate) images: Vec<Vec<u8>>,
}

impl Plan {
    pub(crate) fn new(program: &Program, nodes: &[NodeShape]) -> Self {
        let capacity = |node: &NodeShape| {
            let is_pinned = |id: &ProcessorId| node.pinned.iter().any(|r| r.0.contains(&id.0));
            let processors = program.network.processors.iter().copied();
            Capacity {
                threads: node.threads,
                pinned: processors.filter(is_pinned).collect(),
            }
        };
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
    let (program, ..) = compile_offline(&flags.target)?;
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
pub(crate) fn show(target: &cli::Target) -> Result<(), Error> {
    let (program, nodes, guessed) = compile_offline(target)?;
    if guessed {
        say(
            "note: no node was contacted; one without `threads` is taken to be like this machine\n",
        );
    }
    let plan = Plan::new(&program, &nodes);
    crate::print(node_table(&plan, &nodes) + &link_table(&program, &plan, &nodes))
}

/// Compiles for the cluster as its file describes it. Also says whether threads were guessed.
fn compile_offline(target: &cli::Target) -> Result<(Program, Vec<NodeShape>, bool), Error> {
    let config = Config::load(&target.cluster)?;
    let nodes: Vec<_> = config.members.iter().flat_map(expected_nodes).collect();
    let program = ProgramFile::read(&target.source)?.program(&nodes)?;
    let is_guess = |m: &Member| m.threads.is_none() && !matches!(m.kind, Kind::Slurm(_));
    Ok((program, nodes, config.members.iter().any(is_guess)))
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
                runs(hosted),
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

/// Ascending numbers, with each run folded: `0, 10-19`.
fn runs(numbers: &[i32]) -> String {
    let fold = |run: &[i32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let runs: Vec<_> = numbers.chunk_by(|a, b| a + 1 == *b).map(fold).collect();
    if runs.is_empty() {
        "none".into()
    } else {
        runs.join(", ")
    }
}
