//! `occrun status`: a greeting to each node, and what it answers.

use occrun_node_daemon::control::VERSION;
use occrun_report::table::table;

use super::exit::{Failure, print};
use super::progress::Progress;
use super::{cli, target};
use crate::event::Listener;
use crate::nodes::{Launch, Node, Purpose, Unreachable};

pub(super) async fn show(flags: &cli::Cluster) -> Result<(), Failure> {
    if flags.hosts.is_none() && flags.nodes.is_none() && !flags.slurm {
        return Err(Failure::usage("name the nodes to ask, with --hosts FILE"));
    }
    let cluster = target::cluster(flags)?;
    let progress = Progress::new(&cluster);
    let listener = Listener::new(move |event| progress.show(event));
    let launch = Launch::new(cluster, Purpose::Status, listener.clone())?;
    let nodes = launch.contact_all().await;
    listener.finish();
    let unfit = nodes
        .iter()
        .filter(|node| node.as_ref().map_or(true, |n| obstacle(n).is_some()));
    let (unfit, all) = (unfit.count(), nodes.len());
    let heading = ["node", "version", "threads", "round trip", "jobs", "state"];
    let text = table(heading, nodes.iter().map(row));
    launch.close().await;
    print(text)?;
    match unfit {
        0 => Ok(()),
        _ => Err(Failure::node(format!(
            "{unfit} of {all} nodes cannot take a job"
        ))),
    }
}

/// Why a node that answers is of no use.
fn obstacle(node: &Node) -> Option<String> {
    if node.welcome.version != VERSION {
        return Some(format!("wrong version: this is occrun {VERSION}"));
    }
    let draining = node
        .welcome
        .daemon
        .as_ref()
        .is_some_and(|daemon| daemon.draining);
    draining.then(|| "draining".into())
}

fn row(node: &Result<Node, Unreachable>) -> [String; 6] {
    let none = || "-".to_owned();
    match node {
        Ok(node) => [
            node.shape.name.clone(),
            node.welcome.version.clone(),
            node.shape.threads.to_string(),
            format!("{:.2} ms", node.round_trip.as_secs_f64() * 1000.0),
            (node.welcome.daemon.as_ref()).map_or_else(none, |daemon| {
                format!("{} of {}", daemon.jobs, daemon.max_jobs)
            }),
            obstacle(node).unwrap_or("up".into()),
        ],
        Err(Unreachable { name, cause }) => {
            let cause = cause.lines().map(str::trim).collect::<Vec<_>>().join(" ");
            [
                name.clone(),
                none(),
                none(),
                none(),
                none(),
                format!("down: {cause}"),
            ]
        }
    }
}
