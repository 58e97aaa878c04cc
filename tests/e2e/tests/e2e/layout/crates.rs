//! Which crate may depend on which. docs/architecture.md gives the reasons.

use super::{cargo, packages};

/// Each crate of the product, and those of the workspace that it may name as dependencies.
const MAY_USE: [(&str, &[&str]); 9] = [
    ("occrun-proto", &[]),
    ("occrun-compiler", &["proto"]),
    ("occrun-vm", &["proto"]),
    ("occrun-coordination", &["proto"]),
    ("occrun-node-daemon", &["proto", "vm", "coordination"]),
    ("occrun-report", &["proto", "compiler", "coordination"]),
    ("occrun-semantics", &["proto", "compiler"]),
    ("occrun-editor", &["compiler"]),
    (
        "occrun",
        &[
            "proto",
            "compiler",
            "coordination",
            "editor",
            "node-daemon",
            "report",
            "semantics",
        ],
    ),
];

/// They test the product, and may use any part of it.
const TOOLS: [&str; 2] = ["occrun-benches", "occrun-e2e"];

#[test]
fn each_crate_uses_only_those_below_it() {
    for package in packages() {
        let name = package["name"].as_str().unwrap();
        if TOOLS.contains(&name) {
            continue;
        }
        let (_, allowed) = (MAY_USE.iter().find(|(listed, _)| *listed == name))
            .unwrap_or_else(|| panic!("give {name} its row in MAY_USE"));
        for dependency in package["dependencies"].as_array().unwrap() {
            if dependency["path"].is_string() && dependency["kind"] != "dev" {
                let used = dependency["name"].as_str().unwrap();
                let is_allowed = allowed.contains(&used.trim_start_matches("occrun-"));
                assert!(is_allowed, "{name} must not depend on {used}");
            }
        }
    }
}

/// Asserts that a crate depends on none whose name starts with one of `banned`, even through others.
#[track_caller]
fn assert_free_of(name: &str, banned: &[&str]) {
    let tree = cargo(&[
        "tree",
        "--offline",
        "--edges=normal",
        "--prefix=none",
        "-p",
        name,
    ]);
    assert!(tree.starts_with(name), "{tree}");
    let is_banned = |line: &&str| banned.iter().any(|start| line.starts_with(start));
    let found: Vec<&str> = tree.lines().skip(1).filter(is_banned).collect();
    assert!(found.is_empty(), "{name} must not depend on {found:#?}");
}

#[test]
fn the_pure_crates_have_no_network_runtime_or_code_generator() {
    for name in [
        "proto",
        "compiler",
        "coordination",
        "editor",
        "report",
        "semantics",
    ] {
        let banned = ["occrun-vm", "tokio", "quinn", "cranelift"];
        assert_free_of(&format!("occrun-{name}"), &banned);
    }
}

#[test]
fn the_vm_knows_no_network() {
    assert_free_of("occrun-vm", &["tokio", "quinn"]);
}
