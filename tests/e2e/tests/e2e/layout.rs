//! Dependencies point one way, between crates and between a crate's top-level modules.

mod crates;
mod modules;

use std::collections::{BTreeMap, VecDeque};
use std::sync::LazyLock;

use occrun_e2e::{program, repository};
use serde_json::Value;

/// For each node, the nodes that it depends on, each with where it says so.
type Graph = BTreeMap<String, BTreeMap<String, String>>;

/// Runs a Cargo command that only reads the workspace.
fn cargo(arguments: &[&str]) -> String {
    let command = program(env!("CARGO"), arguments).current_dir(repository(""));
    command.run().success()
}

/// The workspace's packages, as `cargo metadata` describes them.
fn packages() -> &'static [Value] {
    static METADATA: LazyLock<Value> = LazyLock::new(|| {
        serde_json::from_str(&cargo(&["metadata", "--no-deps", "--format-version=1"])).unwrap()
    });
    METADATA["packages"].as_array().unwrap()
}

/// The nodes of a shortest circle through `start`, which is both the first and the last.
fn circle<'a>(graph: &'a Graph, start: &'a str) -> Option<Vec<&'a str>> {
    let (mut paths, mut seen) = (VecDeque::from([vec![start]]), Vec::new());
    while let Some(path) = paths.pop_front() {
        for next in graph
            .get(*path.last()?)
            .into_iter()
            .flat_map(|to| to.keys())
        {
            let longer = [&path[..], &[next]].concat();
            if next == start {
                return Some(longer);
            } else if !seen.contains(&next) {
                seen.push(next);
                paths.push_back(longer);
            }
        }
    }
    None
}

/// Enough circles to show every node that is on one, each as a line for each of its edges.
fn circles(graph: &Graph) -> Vec<String> {
    let (mut shown, mut circles) = (Vec::new(), Vec::new());
    for start in graph.keys() {
        if let Some(nodes) = circle(graph, start).filter(|_| !shown.contains(&&**start)) {
            let edge = |pair: &[&str]| {
                let (from, to) = (pair[0], pair[1]);
                format!("{from} uses {to} in {}\n", graph[from][to])
            };
            circles.push(nodes.windows(2).map(edge).collect());
            shown.extend(nodes);
        }
    }
    circles
}
