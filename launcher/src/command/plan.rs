//! `occrun plan`: where a program's processors would run, or where they had better.

use std::path::Path;

use occrun_report::drawing::{self, Marks};
use occrun_report::plan::tables;
use occrun_report::proposal::{self, Candidate, KeptKeys, Proposal};
use occrun_report::stats::Stats;
use occrun_report::subject::Subject;

use super::cli::{self, PlanFormat};
use super::exit::{Failure, print, say};
use super::target;
use crate::cluster::{Kind, Member, NodeShape};
use crate::plan::Plan;
use crate::{Cluster, Error};

pub(super) fn show(flags: &cli::Plan) -> Result<(), Failure> {
    let source = &flags.target.source;
    let cluster = target::cluster(&flags.target.cluster)?;
    let is_guess = |m: &Member| m.threads.is_none() && !matches!(m.kind, Kind::Slurm(_));
    if cluster.members.iter().any(is_guess) {
        say(
            "note: no node was contacted; one without `threads` is taken to be like this machine\n",
        );
    }
    let (stats, text) = match &flags.from_stats {
        Some(path) => propose(path, source, &cluster)?,
        None => {
            let (subject, text) = plan(source, &cluster)?;
            (Stats::planned(&subject), text)
        }
    };
    print(match flags.format {
        PlanFormat::Text => text,
        PlanFormat::Dot => drawing::dot(&stats),
        PlanFormat::Svg => drawing::svg(&stats, &Marks::default()),
        PlanFormat::Json => stats.network_json(),
    })
}

/// The program as it would be mapped, and its tables.
fn plan(flags: &cli::Source, cluster: &Cluster) -> Result<(Subject, String), Failure> {
    let format = target::message_format(flags);
    let program = target::compile(&target::source(flags)?, cluster, format)?;
    let (program, nodes) = (program.bytecode(), cluster.expected_nodes());
    let plan = Plan::new(program, &nodes);
    let entries: Vec<_> = nodes.iter().map(|node| cluster.node_entry(node)).collect();
    let sizes: Vec<_> = plan.images.iter().map(Vec::len).collect();
    let text = tables(&program.network, &plan.mapping, &entries, &sizes);
    let mut subject = Subject::named(flags.path());
    subject.set_nodes(entries);
    subject.set_program(program, &plan.mapping);
    Ok((subject, text))
}

/// The measurements with a better mapping, and the cluster.toml that gives it.
fn propose(
    path: &Path,
    source: &cli::Source,
    cluster: &Cluster,
) -> Result<(Stats, String), Failure> {
    let bytes = std::fs::read(path).map_err(|cause| Error::read(path, cause))?;
    let stats = proposal::parse(path, &bytes).map_err(Failure::usage)?;
    if source.program.is_some() {
        proposal::check_program(&stats, &plan(source, cluster)?.0).map_err(Failure::usage)?;
    }
    let candidate = |node: NodeShape| Candidate {
        entry: cluster.node_entry(&node),
        pinned: node.pinned,
    };
    // With no cluster named, the proposal is for the nodes that were measured.
    let is_named = cluster.members.iter().all(|m| m.kind != Kind::InProcess);
    let nodes = is_named.then(|| {
        cluster
            .expected_nodes()
            .into_iter()
            .map(candidate)
            .collect()
    });
    let proposal = Proposal::new(stats, nodes).map_err(Failure::usage)?;
    let kept = |name: &str| {
        let member = cluster.members.iter().find(|member| member.name == name);
        member.map_or_else(KeptKeys::default, |member| KeptKeys {
            advertise: member.advertise.clone(),
            ports: member.ports.as_ref().map(ToString::to_string),
        })
    };
    let key_file = cluster
        .key_file
        .as_ref()
        .and_then(|path| std::path::absolute(path).ok());
    let text = proposal.toml(key_file.as_deref(), kept);
    Ok((proposal.stats, text))
}
