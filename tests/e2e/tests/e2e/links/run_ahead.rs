//! That processes do run ahead of links, in each of the three ways, unless they are told not to.

use std::time::Duration;

use occrun_e2e::{Process, eventually, occrun, repository};
use rustix::process::Signal;

/// Asserts which outputs of `promises.occ` end while the node of their inputs is frozen.
fn assert_ended_unheard(flags: &[&str], expected: &str) {
    let program = repository("tests/e2e/tests/e2e/links/promises.occ");
    let job = occrun(["--nodes=2", "--threads=1"]).args(flags);
    let mut job = job.arg(program).open_input().start();
    job.stdout.wait_for("");
    let receiver = Process::from(&job).children()[1];
    receiver.signal(Signal::STOP);
    eventually("the node to stop", || receiver.is_stopped().then_some(()));
    job.end_input();
    let letters = || job.stdout.text().replace('\n', "");
    eventually(expected, || letters().starts_with(expected).then_some(()));
    std::thread::sleep(Duration::from_millis(300));
    assert_eq!(letters(), expected);
    receiver.signal(Signal::CONT);
    assert_eq!(job.finish().success().replace('\n', ""), "abcdefghi");
}

#[cfg(target_os = "linux")]
#[test]
fn an_output_that_a_waiting_input_is_sure_to_take_ends_at_once() {
    assert_ended_unheard(&[], "abcdefgh");
    assert_ended_unheard(&["--no-optimise"], "abcdefgh");
    assert_ended_unheard(&["--no-run-ahead"], "");
}

/// How many messages a program that deadlocks has gone past on a link.
fn sent(program: &str, flags: &[&str], link: &str) -> u64 {
    let job = occrun(["--nodes=3", "--threads=1", "--stats"]).args(flags);
    let program = repository(format!("tests/deadlock/{program}.occ"));
    let report = job.arg(program).run().fails(4, &["messages"]).stderr;
    let rows = report.lines().skip_while(|row| !row.contains("messages"));
    let mut rows = rows
        .skip(1)
        .map(|row| Vec::from_iter(row.split_whitespace()));
    let row = rows.find(|row| row.first() == Some(&link));
    row.map_or(0, |row| row[3].parse().unwrap())
}

#[test]
fn an_output_in_debt_travels_behind_a_gate() {
    assert_eq!(sent("gates", &[], "other"), 1);
    assert_eq!(sent("gates", &["--no-run-ahead"], "other"), 0);
}

#[test]
fn a_local_process_feeds_a_link_that_is_in_debt() {
    assert!(sent("spread", &[], "link") > 4);
    assert_eq!(sent("spread", &["--no-run-ahead"], "link"), 3);
}
