//! `--stats`

use occrun_e2e::{Folder, Occrun, repository};
use serde_json::{Value, json};

use super::{PIPELINE, items, observed};

fn measure(run: Occrun) -> Value {
    let finished = run.arg("--stats=json").run().fails(0, &[]);
    serde_json::from_str(&finished.stderr).unwrap()
}

fn links(stats: &Value) -> Value {
    let row = |l: &Value| json!([l["name"], l["from"], l["to"], l["messages"], l["bytes"]]);
    items(&stats["links"]).iter().map(row).collect()
}

fn line_with(words: &str) -> usize {
    let source = std::fs::read_to_string(repository(PIPELINE)).unwrap();
    source.lines().position(|l| l.contains(words)).unwrap() + 1
}

#[test]
fn links_carry_what_the_program_sent_on_any_number_of_nodes() {
    let expected = json!([
        ["raw", 0, 1, 7, 77],
        ["fed", 1, 2, 7, 77],
        ["ground", 2, 3, 7, 28],
        ["screen", 3, "console", 1, 1]
    ]);
    for cluster in ["--threads=1", "--threads=3", "--nodes=2", "--nodes=4"] {
        let stats = measure(observed([cluster, "-DITEMS=7", PIPELINE]));
        assert_eq!(links(&stats), expected, "{cluster}");
    }
}

#[test]
fn every_kind_of_message_counts_the_same_within_a_node() {
    let expected = json!([
        ["variant", 0, 1, 600, 2600],
        ["counted", 0, 1, 300, 2400],
        ["untyped", 0, 1, 600, 1200],
        ["onward", 1, 2, 300, 1200]
    ]);
    for cluster in ["--threads=1", "--threads=3", "--nodes=2", "--nodes=3"] {
        let stats = measure(observed([cluster, "tests/observe/messages.occ"]));
        assert_eq!(links(&stats), expected, "{cluster}");
    }
}

#[test]
fn a_link_has_its_declared_name_over_every_run_of_its_placed_par() {
    let stats = measure(observed(["--nodes=2", "tests/programs/phases.occ"]));
    let expected = json!([
        ["c[0]", 1, "unplaced", 3, 24],
        ["c[1]", 2, "unplaced", 3, 24],
        ["c[2]", 3, "unplaced", 3, 24],
        ["screen", "unplaced", "console", 32, 32]
    ]);
    assert_eq!(links(&stats), expected);
}

#[test]
fn the_slow_stage_and_its_line_are_named() {
    for cluster in ["--threads=1", "--nodes=3"] {
        let stats = measure(observed([
            cluster,
            "-DITEMS=8",
            "-DWORK=40000000",
            PIPELINE,
        ]));
        let bottleneck = &stats["bottleneck"];
        assert_eq!(bottleneck["processors"], json!([2]), "{stats}");
        assert_eq!(bottleneck["at"]["line"], line_with("-- slow"), "{stats}");
        assert_eq!(stats["lines"][0]["routine"], "grind");
        for processor in items(&stats["processors"]) {
            let parts = ["computing", "queued", "input", "output", "timer", "idle"];
            let part = |name| processor[format!("{name}_ns")].as_u64().unwrap();
            let whole: u64 = parts.map(part).iter().sum();
            assert_eq!(whole, stats["run_ns"].as_u64().unwrap());
        }
    }
}

#[test]
fn the_table_ends_with_the_bottleneck() {
    let run = observed(["--stats", PIPELINE, "-DITEMS=8", "-DWORK=40000000"]).run();
    let finished = run.fails(0, &["2 grind", "receiver blocked", "SEQ k = 0"]);
    let sentence = finished.stderr.lines().last().unwrap();
    assert!(sentence.starts_with("The bottleneck is processor 2 (grind): it computed"));
    assert!(sentence.ends_with(&format!("pipeline.occ:{}.", line_with("-- slow"))));
    assert!(!finished.stderr.contains('\x1b'));
    assert_eq!(finished.stdout, "\n");
}

#[test]
fn a_stage_that_sleeps_is_named_too() {
    let source = "\
CHAN OF INT c:
PLACED PAR
  PROCESSOR 0
    SEQ i = 0 FOR 2
      c ! i
  PROCESSOR 1
    TIMER clock:
    INT x:
    SEQ i = 0 FOR 2
      SEQ
        c ? x
        clock ? x
        clock ? AFTER x PLUS 400000
";
    let folder = Folder::new();
    let stats = measure(observed([folder.write("sleep.occ", source)]));
    let found = &stats["bottleneck"];
    let found = json!([found["kind"], found["processors"], found["at"]["line"]]);
    assert_eq!(found, json!(["timer", [1], 13]), "{stats}");
}

#[test]
fn replicas_fold_to_keep_the_table_short() {
    let run = observed(["--stats", "--nodes=2", "tests/observe/ring.occ"]).run();
    let finished = run.fails(0, &["ring ×500", "10,000"]);
    assert!(finished.stderr.lines().count() < 25, "{}", finished.stderr);
}

#[test]
fn a_bad_file_is_refused_before_the_run_and_nothing_is_overwritten() {
    let folder = Folder::new();
    let program = folder.write("hello", "screen ! 'h'");
    let other = folder.write("other.occ", "SKIP");
    let refused = |arguments: &[&str], words: &str| {
        let run = observed(arguments).arg("hello").current_dir(folder.path());
        assert_eq!(run.run().fails(2, &[words]).stdout, "");
    };
    refused(
        &["--report", "./hello"],
        "--report and the program are both",
    );
    refused(&["--trace", "other.occ"], "looks like one to keep");
    refused(
        &["--trace=x", "--report=x"],
        "--trace and --report are both",
    );
    refused(&["--stats-file", "no/such"], "cannot write no/such");
    assert_eq!(std::fs::read(program).unwrap(), b"screen ! 'h'");
    assert_eq!(std::fs::read(other).unwrap(), b"SKIP");
    assert!(!folder.path().join("x").exists());
}
