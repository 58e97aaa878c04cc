//! `occrun plan --format` and `--from-stats`

use occrun_e2e::{Folder, repository};
use serde_json::{Value, json};

use super::{FARM, PIPELINE, items, observed};

/// Version 1, from a run of `benches/programs/skewed.occ` on two nodes. It must always be read.
const STORED: &str = "tests/observe/skewed.json";

fn plan(arguments: &[&str]) -> String {
    observed(["plan"]).args(arguments).run().success()
}

#[test]
fn every_format_has_the_network() {
    let json: Value = serde_json::from_str(&plan(&["--nodes=2", "--format=json", FARM])).unwrap();
    let names: Value = items(&json["processors"])
        .iter()
        .map(|p| p["name"].clone())
        .collect();
    assert_eq!(
        names,
        json!(["farmer", "worker", "worker", "worker", "worker"])
    );
    let links = items(&json["links"]);
    assert_eq!(links.len(), 9);
    assert!(links.contains(&json!({"name": "reply[2]", "from": 3, "to": 0})));
    assert!(links.contains(&json!({"name": "screen", "from": 0, "to": "console"})));

    let dot = plan(&["--nodes=2", "--format=dot", FARM]);
    assert_eq!(dot.matches(" -> ").count(), 9);
    assert_eq!(dot.matches("subgraph cluster_").count(), 2);
    assert!(dot.contains(r#""3" -> "0" [label="reply[2]"];"#), "{dot}");

    let svg = plan(&["--nodes=2", "--format=svg", FARM]);
    let count = |svg: &str| {
        ["node", "processors", "links"].map(|a| svg.matches(&format!("data-{a}=")).count())
    };
    assert_eq!(count(&svg), [2, 5, 9]);
    let ring = plan(&["--nodes=4", "--format=svg", "tests/observe/ring.occ"]);
    assert_eq!(count(&ring)[..2], [4, 5]);
}

#[test]
fn the_proposal_parts_the_heavy_stages_and_is_a_cluster_file() {
    let folder = Folder::new();
    let proposal = plan(&["--from-stats", STORED]);
    let hosts = folder.write("cluster.toml", &proposal);
    let program = "benches/programs/skewed.occ";
    let homes = |cluster: &str| {
        let json: Value =
            serde_json::from_str(&plan(&[cluster, "--format=json", program])).unwrap();
        let node = |p: &Value| p["node"].as_u64().unwrap();
        items(&json["processors"])
            .iter()
            .map(node)
            .collect::<Vec<_>>()
    };
    let (default, proposed) = (
        homes("--nodes=2"),
        homes(&format!("--hosts={}", hosts.display())),
    );
    assert_eq!(default[1], default[2]);
    assert_ne!(proposed[1], proposed[2], "{proposal}");
    let cuts = proposed
        .windows(2)
        .filter(|pair| pair[0] != pair[1])
        .count();
    assert_eq!(cuts, 1, "{proposal}");
}

#[test]
fn the_proposal_keeps_the_nodes_and_pins_of_a_named_cluster() {
    let folder = Folder::new();
    let nodes =
        "[[node]]\nlocal = true\n[[node]]\nssh = \"me@lab\"\nthreads = 1\nprocessors = [7]\n";
    let hosts = folder.write("cluster.toml", nodes);
    let proposal = plan(&["--from-stats", STORED, "--hosts", hosts.to_str().unwrap()]);
    let (_, lab) = proposal.split_once("ssh = \"me@lab\"").unwrap();
    assert!(lab.contains('7'), "{proposal}");
}

#[test]
fn statistics_are_read_as_people_save_them() {
    let folder = Folder::new();
    let run = observed(["--nodes=2", "--stats=json", "-DITEMS=2", PIPELINE]).run();
    let line = run.fails(0, &[]).stderr;
    let pretty = format!("{:#}", serde_json::from_str::<Value>(&line).unwrap());
    let wide = format!("\u{feff}{pretty}").replace('\n', "\r\n");
    let saved = [
        line.clone().into_bytes(),
        format!("warning: of something\nhalf a line{line}").into_bytes(),
        wide.encode_utf16().flat_map(u16::to_le_bytes).collect(),
    ];
    let propose = |bytes| {
        plan(&[
            "--from-stats",
            folder.write("s", bytes).to_str().unwrap(),
            PIPELINE,
        ])
    };
    let [clean, logged, wide] = saved.map(propose);
    assert!(clean.contains("[[node]]"));
    assert_eq!([&logged, &wide], [&clean; 2]);
}

#[test]
fn bad_statistics_are_explained() {
    let (folder, stored) = (
        Folder::new(),
        std::fs::read_to_string(repository(STORED)).unwrap(),
    );
    let changed = |pointer: &str, value: Value| {
        let mut stats: Value = serde_json::from_str(&stored).unwrap();
        *stats.pointer_mut(pointer).unwrap() = value;
        stats.to_string()
    };
    for (text, words) in [
        (String::new(), "is not JSON"),
        (stored[..stored.len() / 2].into(), "is not JSON"),
        ("{}".into(), "missing field"),
        (changed("/version", json!(2)), "is version 2"),
        (
            changed("/processors/0/node", json!(9)),
            "on a node that it does not list",
        ),
        (changed("/processors", json!([])), "no PROCESSOR"),
    ] {
        let file = folder.write("bad.json", text);
        let run = observed(["plan", "--from-stats"]).arg(file).run();
        run.fails(2, &["bad.json", words]);
    }
    let other = observed(["plan", "--from-stats", STORED, FARM]).run();
    other.fails(2, &["for processors 0-7", "has 0-4"]);
    observed(["plan"]).run().fails(2, &["PROGRAM"]);
}
