//! `occrun verify`, and the runtime against the reference.

use std::ops::Range;
use std::path::Path;
use std::time::Duration;

use occrun_compiler::with_deep_stack;
use occrun_e2e::differential::{Campaign, Tally};
use occrun_e2e::{Folder, binary, occrun, repository};

const PHILOSOPHERS: &str = "examples/verify/philosophers.occ";
const SAME: &str = "the output is the same under every schedule";

/// Asserts the exit status, and that the verdict holds each of `words`.
#[track_caller]
fn verify(arguments: &[&str], code: i32, words: &[&str]) -> String {
    let run = occrun(["verify"]).args(arguments);
    let verdict = run
        .current_dir(repository(""))
        .run()
        .fails(code, &[])
        .stdout;
    for word in words {
        assert!(verdict.contains(word), "no `{word}` in:\n{verdict}");
    }
    verdict
}

#[track_caller]
fn verify_source(source: &str, flags: &[&str], code: i32, words: &[&str]) -> String {
    let folder = Folder::new();
    let path = folder.write("test.occ", source);
    verify(&[flags, &[path.to_str().unwrap()]].concat(), code, words)
}

#[test]
fn a_failed_assertion_shows_both_sides() {
    let source =
        "PROC main ()\n  INT n:\n  SEQ\n    n := 3\n    ASSERT ((n > 0) AND ((n + 1) = 5))\n:\n";
    let sides = "the left side is 4, and the right side is 5";
    verify_source(source, &[], 1, &[sides]);
}

#[test]
fn philosophers_deadlock_unless_they_have_a_butler() {
    let trace = verify(&[PHILOSOPHERS], 4, &["deadlock is possible"]);
    for seat in 0..5 {
        assert!(trace.contains(&format!("left[{seat}] ! take")), "{trace}");
    }
    verify(
        &["-DBUTLER", PHILOSOPHERS],
        0,
        &["proven: no deadlock", "never terminates"],
    );
}

#[test]
fn the_samples_get_their_verdicts() {
    verify(
        &["tests/programs/deadlock.occ"],
        4,
        &["(line 8)  waits to output", "ring[1]"],
    );
    verify(
        &["tests/programs/overflow.occ"],
        1,
        &["overflow", "overflow.occ:"],
    );
    verify(&["tests/programs/sieve.occ"], 0, &[SAME, "one run"]);
    verify(&["examples/verify/farm.occ"], 0, &[SAME, " states"]);
}

#[test]
fn heat_is_proven_in_one_run() {
    verify(&["tests/programs/heat.occ"], 0, &[SAME, "one run"]);
}

#[test]
fn a_deadlock_that_ordinary_runs_miss_is_found() {
    let (folder, rare) = (Folder::new(), "examples/verify/rare.occ");
    let source = std::fs::read_to_string(repository(rare)).unwrap();
    let (definitions, network) = source.split_once("\n[2]CHAN OF INT log:").unwrap();
    let network = network.replace('\n', "\n  ");
    let repeated = format!("{definitions}\nSEQ run = 0 FOR 1000\n  [2]CHAN OF INT log:{network}");
    occrun([folder.write("rare.occ", repeated)]).run().success();
    verify(&[rare], 4, &["deadlock is possible"]);
}

#[test]
fn a_limit_is_never_a_proof() {
    for (limit, name) in [
        ("--max-states=50", "--max-states"),
        ("--max-memory=1M", "--max-memory"),
        ("--timeout=0.05", "--timeout"),
    ] {
        let verdict = verify(&["-DBUTLER", "-DSEATS=14", limit, PHILOSOPHERS], 6, &[name]);
        assert!(verdict.starts_with("not proven"), "{verdict}");
    }
}

#[test]
fn output_that_depends_on_the_schedule_is_told() {
    let source = "\
[2]CHAN OF BYTE c:
PAR
  c[0] ! 'a'
  c[1] ! 'b'
  SEQ n = 0 FOR 2
    ALT i = 0 FOR 2
      BYTE b:
      c[i] ? b
        screen ! b
";
    verify_source(source, &[], 0, &["the output differs"]);
}

#[test]
fn a_timeout_may_always_fire_and_a_clock_reading_is_unknown() {
    let timeout = "\
CHAN OF INT c:
TIMER clock:
PAR
  c ! 1
  INT x:
  SEQ
    clock ? x
    PRI ALT
      c ? x
        SKIP
      clock ? AFTER x PLUS 100000000
        SKIP
";
    verify_source(
        timeout,
        &[],
        4,
        &["times out", "(line 4)  waits to output on c"],
    );
    let reading = "TIMER clock:\nINT x:\nSEQ\n  clock ? x\n  ASSERT (x <> 7)";
    verify_source(reading, &[], 6, &["not proven", "test.occ:5"]);
}

#[test]
fn an_extended_input_of_several_outputs_is_not_proven() {
    let source = "\
CHAN OF ANY c:
PAR
  SEQ i = 0 FOR 2
    c ! \"ab\"
  [4]BYTE b:
  c ?? b
    SKIP
";
    verify_source(source, &[], 6, &["not proven", "test.occ:6"]);
}

#[test]
fn the_keyboard_gives_the_input_file() {
    let folder = Folder::new();
    let source = "BYTE key:\nSEQ\n  keyboard ? key\n  ASSERT (key <> 'q')";
    let input = folder.write("keys", "q");
    verify_source(source, &[], 0, &["input was empty"]);
    verify_source(
        source,
        &["--input", input.to_str().unwrap()],
        1,
        &["test.occ:4"],
    );
}

#[test]
fn steps_show_the_labels_and_rules() {
    let source = "CHAN OF INT c:\nPAR\n  c ! 6 * 7\n  INT x:\n  c ? x";
    let words = [
        "--τ (c ! 42)-->",
        "PAR-communicate",
        "the program has terminated",
    ];
    verify_source(source, &["--steps"], 0, &words);
}

fn hold_to_the_reference(seeds: Range<u64>) {
    let folder = Folder::new();
    let campaign = Campaign {
        binary: Path::new(binary()),
        folder: folder.path(),
        shrinking: Duration::from_secs(20),
        is_brief: false,
    };
    let mut tally = Tally::default();
    with_deep_stack(|| {
        campaign.run(seeds, &mut tally, &mut |found| {
            panic!("{}\n{}", found.account, found.source)
        })
    })
    .unwrap();
    assert!(tally.cases >= 100, "{tally}");
    let kinds = [tally.nondeterministic, tally.deadlocking, tally.failing];
    assert!(kinds.iter().all(|&count| count >= 3), "{tally}");
}

#[test]
fn the_runtime_does_only_what_the_reference_allows() {
    hold_to_the_reference(0..104);
}

/// A test of its own, so that it runs beside the first.
#[test]
fn the_runtime_does_only_what_the_reference_allows_on_more_seeds() {
    hold_to_the_reference(104..208);
}
