//! Signals, dead and frozen nodes, and trouble with standard output, on local nodes.

use std::io::Read;
use std::time::Duration;

use occrun_e2e::{Occrun, Process, Running, all_end, eventually, occrun, repository};
use rustix::process::Signal;

fn job(flags: &[&str], program: &str) -> Occrun {
    occrun(flags).arg(repository("tests/faults").join(program))
}

/// A job on three nodes that runs until its input ends, and its job processes.
fn ticker(flags: &[&str]) -> (Running, Vec<Process>) {
    let running = job(flags, "ticker.occ")
        .arg("--nodes=3")
        .open_input()
        .start();
    running.stdout.wait_for("tick 2");
    let nodes = Process::from(&running).children();
    assert_eq!(nodes.len(), 3);
    (running, nodes)
}

#[test]
fn a_signal_to_the_launcher_leaves_no_process() {
    for (signal, code) in [
        (Signal::INT, Some(130)),
        (Signal::TERM, Some(143)),
        (Signal::KILL, None),
    ] {
        let (running, nodes) = ticker(&[]);
        // Not even one that cannot notice.
        nodes[2].signal(Signal::STOP);
        running.signal(signal);
        assert_eq!(running.finish().code, code);
        all_end(&nodes);
    }
}

#[test]
fn a_killed_or_frozen_node_is_named() {
    for (signal, cause) in [(Signal::KILL, "SIGKILL"), (Signal::STOP, "frozen")] {
        let (running, nodes) = ticker(&["--partition-limit=3s"]);
        nodes[1].signal(signal);
        running.finish().fails(5, &["node `node", cause]);
        assert!(nodes.iter().all(|node| !node.is_running()));
    }
}

#[test]
fn a_pause_within_the_limit_changes_nothing() {
    let (mut running, nodes) = ticker(&[]);
    nodes[1].signal(Signal::STOP);
    std::thread::sleep(Duration::from_secs(1));
    nodes[1].signal(Signal::CONT);
    running.stdout.wait_for("tick 20");
    running.end_input();
    let output = running.finish().success();
    let ticks = output.strip_suffix("done\n").unwrap().lines();
    assert!(
        (1..)
            .zip(ticks)
            .all(|(n, line)| line == format!("tick {n}"))
    );
}

#[test]
fn a_suspended_launcher_does_not_blame_its_nodes() {
    let (mut running, _) = ticker(&["--partition-limit=2s"]);
    running.signal(Signal::STOP);
    std::thread::sleep(Duration::from_secs(3));
    running.signal(Signal::CONT);
    running.end_input();
    assert!(running.finish().success().ends_with("done\n"));
}

#[test]
fn a_busy_node_is_not_taken_for_dead() {
    let flags = ["--nodes=3", "--threads=2", "--partition-limit=1500ms"];
    assert_eq!(job(&flags, "busy.occ").run().success(), ".");
}

#[test]
fn sigquit_shows_the_job_and_lets_it_go_on() {
    let (mut running, _) = ticker(&[]);
    running.signal(Signal::QUIT);
    running.stderr.wait_for("ticker.occ");
    running.end_input();
    assert!(running.finish().success().ends_with("done\n"));
}

#[test]
fn a_timeout_shows_the_job_and_exits_124() {
    let start = |nodes| {
        job(nodes, "ticker.occ")
            .arg("--timeout=4")
            .open_input()
            .start()
    };
    for running in [&[][..], &["--nodes=3"]].map(start) {
        running
            .finish()
            .fails(124, &["timed out after 4s", "ticker.occ"]);
    }
}

#[test]
fn a_slow_output_slows_the_job_and_a_closed_one_ends_it() {
    for nodes in [&[][..], &["--nodes=2"]] {
        let (mut reader, writer) = std::io::pipe().unwrap();
        let mut command = job(nodes, "flood.occ");
        command.command.stdout(writer);
        let running = command.start();
        reader.read_exact(&mut [0; 1000]).unwrap();
        let mut processes = Process::from(&running).children();
        processes.push(Process::from(&running));
        let total = |measure: fn(Process) -> u64| processes.iter().copied().map(measure).sum();
        let before: u64 = total(Process::peak_megabytes);
        eventually("the job to come to rest", || {
            let ticks = total(Process::cpu_ticks);
            std::thread::sleep(Duration::from_millis(500));
            (total(Process::cpu_ticks) == ticks).then_some(())
        });
        let after = total(Process::peak_megabytes);
        assert!(after <= before + 8, "{before} MB became {after} MB");
        drop(reader);
        assert_eq!(running.finish().fails(141, &[]).stderr, "");
        all_end(&processes);
    }
}

#[test]
fn a_stuck_output_does_not_hold_up_a_signal() {
    let (mut reader, writer) = std::io::pipe().unwrap();
    let mut command = job(&["--nodes=2"], "flood.occ");
    command
        .command
        .stdout(writer.try_clone().unwrap())
        .stderr(writer);
    let running = command.start();
    reader.read_exact(&mut [0]).unwrap();
    running.signal(Signal::TERM);
    running.finish().fails(143, &[]);
}

#[test]
fn a_full_disk_is_an_error() {
    let mut command = job(&[], "shape.occ");
    command
        .command
        .stdout(std::fs::File::create("/dev/full").unwrap());
    command
        .run()
        .fails(1, &["cannot write the output", "No space"]);
}
