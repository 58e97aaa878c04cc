//! Links and deadlock across nodes.

mod damage;
mod run_ahead;

use std::fs;
use std::path::{Path, PathBuf};

use occrun_e2e::{Finished, Folder, Occrun, eventually, occrun, repository};
use rustix::process::Signal;

/// The programs in a folder that have a file with this extension beside them.
fn programs(folder: &str, extension: &str) -> Vec<PathBuf> {
    let files = fs::read_dir(repository(folder))
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let chosen = files.filter(|path| path.extension().is_some_and(|found| found == extension));
    let mut programs: Vec<_> = chosen.map(|path| path.with_extension("occ")).collect();
    programs.sort();
    assert!(!programs.is_empty());
    programs
}

fn beside(program: &Path, extension: &str) -> String {
    fs::read_to_string(program.with_extension(extension)).unwrap_or_default()
}

/// Runs a program in its own folder, on its `.in` file.
fn run(program: &Path, flags: &[&str]) -> Finished {
    let job = occrun(flags).arg(program.file_name().unwrap());
    job.current_dir(program.parent().unwrap())
        .input(beside(program, "in"))
        .run()
}

fn source(folder: &Folder, flags: &[&str], text: &str) -> Occrun {
    occrun(flags).arg(folder.write("job.occ", text))
}

#[test]
fn an_overflow_is_named_after_the_output_before_it() {
    let words = ["overflow.occ:19", "processor 2, node node1"];
    let finished = run(
        &repository("tests/programs/overflow.occ"),
        &["--nodes", "2"],
    )
    .fails(1, &words);
    assert_eq!(finished.stdout.lines().nth(10), Some("factorial 39916800"));
}

/// The language tests run these in one process and on three nodes.
#[test]
fn links_behave_alike_on_five_nodes_with_run_ahead_and_without() {
    for program in programs("tests/language/links", "occ") {
        let status = if beside(&program, "occ").contains("-- exit: 4") {
            4
        } else {
            0
        };
        let ahead = run(&program, &["--nodes", "5"]).fails(status, &[]);
        let plain = run(&program, &["--nodes", "5", "--no-run-ahead"]).fails(status, &[]);
        assert_eq!(ahead.stdout, beside(&program, "out"), "{program:?}");
        assert_eq!((ahead.stdout, ahead.stderr), (plain.stdout, plain.stderr));
    }
}

/// Each `NAME.err` is the report in one process. On nodes, only the column of nodes may differ.
#[test]
fn a_deadlock_is_reported_at_the_same_lines_wherever_it_runs() {
    let without_nodes = |report: &str| {
        let is_node = |word: &&str| word.starts_with("node") || *word == "local";
        report
            .split_whitespace()
            .filter(|word| !is_node(word))
            .collect::<Vec<_>>()
            .join(" ")
    };
    for program in programs("tests/deadlock", "err") {
        let expected = beside(&program, "err");
        assert_eq!(run(&program, &[]).fails(4, &[]).stderr, expected);
        for flags in [&["--nodes", "3"][..], &["--nodes", "3", "--no-run-ahead"]] {
            let report = run(&program, flags).fails(4, &["node0"]).stderr;
            assert_eq!(without_nodes(&report), without_nodes(&expected));
        }
    }
    let words = ["a cycle of 3 waits", "output on ring[2]"];
    run(&repository("tests/programs/deadlock.occ"), &[]).fails(4, &words);
}

#[test]
fn a_computation_and_a_timer_are_no_deadlock() {
    let program = "\
CHAN OF INT c:
PLACED PAR
  PROCESSOR 1
    INT x:
    SEQ i = 0 FOR 2
      c ? x
  PROCESSOR 2
    TIMER clock:
    INT now, x:
    SEQ
      x := 1
      SEQ i = 0 FOR 200000000
        x := (x TIMES 1103515245) >< i
      c ! x
      clock ? now
      clock ? AFTER now PLUS 500000
      c ! x
";
    source(&Folder::new(), &["--nodes", "2"], program)
        .run()
        .success();
}

#[test]
fn a_wait_for_the_keyboard_is_no_deadlock() {
    let program = "\
CHAN OF BYTE c:
PLACED PAR
  PROCESSOR 1
    BYTE b:
    c ? b
  PROCESSOR 2
    BYTE b:
    SEQ
      keyboard ? b
      c ! b
";
    let folder = Folder::new();
    let mut job = source(&folder, &["--nodes", "2", "--timeout", "2"], program);
    job.command.stdin(std::process::Stdio::piped());
    job.run().fails(124, &[]);
}

/// The sender's 4 GB can stay nowhere but in its own array until they are taken.
#[cfg(target_os = "linux")]
#[test]
fn a_slow_receiver_holds_its_sender_back() {
    let program = "\
CHAN OF [1000000]BYTE c:
PLACED PAR
  PROCESSOR 1
    [1000000]BYTE block:
    TIMER clock:
    INT now:
    SEQ
      c ? block
      screen ! '*n'
      clock ? now
      clock ? AFTER now PLUS 1000000000
      c ? block
  PROCESSOR 2
    [1000000]BYTE block:
    SEQ
      SEQ i = 0 FOR SIZE block
        block[i] := 0
      SEQ i = 0 FOR 4000
        c ! block
";
    let folder = Folder::new();
    let job = source(&folder, &["--nodes", "2"], program).start();
    job.stdout.wait_for("");
    eventually("the sender to wait", || {
        job.signal(Signal::QUIT);
        job.stderr.wait_for("the job's processes");
        job.stderr.text().contains("output on c").then_some(())
    });
    let tasks = fs::read_dir(format!("/proc/{}/task", job.child.id())).unwrap();
    let children = |task: PathBuf| fs::read_to_string(task.join("children")).unwrap_or_default();
    let nodes: String = tasks.map(|task| children(task.unwrap().path())).collect();
    assert!(nodes.split_whitespace().count() >= 2);
    for node in nodes.split_whitespace() {
        let status = fs::read_to_string(format!("/proc/{node}/status")).unwrap();
        let peak = status
            .split_once("VmHWM:")
            .unwrap()
            .1
            .split_whitespace()
            .next();
        assert!(peak.unwrap().parse::<u64>().unwrap() < 200_000, "{status}");
    }
    job.signal(Signal::TERM);
    job.finish().fails(143, &[]);
}
