//! The system's limits and signals: nothing panics, nothing outlives its job, and the right party is blamed.

use std::process::Stdio;
use std::time::Duration;

use occrun_e2e::{
    Capture, Folder, Occrun, Process, all_end, binary, eventually, occrun, program, repository,
};
use rustix::process::Signal;

use crate::daemons::Cluster;

fn limited(limit: &str, flags: &[&str]) -> Occrun {
    let script = format!("ulimit {limit} && exec \"$@\"");
    program("sh", ["-c", &script, "sh"])
        .arg(binary())
        .args(flags)
        .arg(repository("tests/programs/farm.occ"))
}

#[test]
fn a_low_limit_is_lived_with_or_named() {
    for limit in [
        "-v 307200",
        "-v 200000",
        "-d 20000",
        "-n 6",
        "-n 9",
        "-n 14",
    ] {
        for flags in [&[][..], &["--nodes", "2"]] {
            let run = limited(limit, flags).run();
            let is_named = matches!(run.code, Some(2 | 3 | 5))
                && run.stderr.contains(&format!("(ulimit {})", &limit[..2]));
            assert!(run.code == Some(0) || is_named, "{limit}: {}", run.stderr);
            assert!(!run.stderr.contains("panicked"), "{limit}: {}", run.stderr);
        }
    }
    limited("-v 307200", &["check"]).run().success();
    limited("-Sn 20", &["--nodes", "8", "--threads", "1"])
        .run()
        .success();
}

#[test]
fn a_full_disk_is_no_fault_of_the_command_line() {
    let source = repository("tests/programs/farm.occ");
    for flags in [
        &["--trace"][..],
        &["--report"],
        &["--stats-file"],
        &["build", "-o"],
    ] {
        occrun(flags)
            .arg("/dev/full")
            .arg(&source)
            .run()
            .fails(1, &["No space left"]);
        occrun(flags)
            .arg("/no/such/folder")
            .arg(&source)
            .run()
            .fails(2, &["cannot write"]);
    }
}

#[test]
fn local_nodes_are_suspended_with_their_launcher_for_any_time() {
    let command =
        occrun(["--nodes=3", "--partition-limit=2s"]).arg(repository("tests/faults/ticker.occ"));
    let mut running = command.open_input().start();
    running.stdout.wait_for("tick 2");
    let mut all = Process::from(&running).children();
    all.push(Process::from(&running));
    running.signal(Signal::TSTP);
    eventually("all to stop", || {
        all.iter().all(|process| process.is_stopped()).then_some(())
    });
    std::thread::sleep(Duration::from_secs(3));
    running.signal(Signal::CONT);
    running.stdout.wait_for("tick 20");
    running.end_input();
    running.finish().success();
}

#[test]
fn a_launcher_that_was_suspended_blames_no_daemon() {
    let cluster = Cluster::new(2, &[]);
    let running = cluster.ticker(&["--partition-limit=2s"]);
    running.signal(Signal::STOP);
    all_end(&Process::from(&cluster.daemons[0]).children());
    std::thread::sleep(Duration::from_secs(1));
    running.signal(Signal::CONT);
    let finished = running
        .finish()
        .fails(5, &["the launcher was suspended for"]);
    assert!(!finished.stderr.contains("node `"), "{}", finished.stderr);
}

#[test]
fn a_node_that_dies_is_named_while_the_output_is_blocked() {
    let folder = Folder::new();
    let source = "PLACED PAR\n  PROCESSOR 0\n    WHILE TRUE\n      screen ! 'x'\n  PROCESSOR 1\n    WHILE TRUE\n      SKIP\n";
    let (reader, writer) = std::io::pipe().unwrap();
    let mut command = occrun(["--nodes=2"]).arg(folder.write("flood.occ", source));
    command.command.stdout(Stdio::from(writer));
    let running = command.start();
    let is_full = || rustix::io::ioctl_fionread(&reader).unwrap() > 32 << 10;
    eventually("the pipe to fill", || is_full().then_some(()));
    std::thread::sleep(Duration::from_millis(500));
    Process::from(&running).children()[1].signal(Signal::KILL);
    running.stderr.wait_for("SIGKILL");
    let _output = Capture::new(Some(reader));
    assert_eq!(
        running
            .finish()
            .fails(5, &[])
            .stderr
            .matches("SIGKILL")
            .count(),
        1
    );
}

#[test]
fn a_command_ends_with_its_job() {
    let folder = Folder::new();
    let source = "#INCLUDE \"hostio.inc\"\n#USE \"hostio.lib\"\nPROC main (CHAN OF SP fs, ts)\n  INT32 status:\n  BYTE result:\n  \
        SEQ\n    so.system (fs, ts, \"\", status, result)\n    ASSERT ((status = 1) AND (result = spr.ok))\n    \
        so.system (fs, ts, \"sleep 200 & echo started; sleep 200; true\", status, result)\n:\n";
    let source = folder.write("command.occ", source);
    for signal in [Signal::TERM, Signal::KILL] {
        let running = occrun(["--allow-system"]).arg(&source).start();
        running.stdout.wait_for("started");
        let children = Process::from(&running).children();
        let grandchildren = children.iter().flat_map(|child| child.children());
        let all: Vec<_> = grandchildren.chain(children.clone()).collect();
        running.signal(signal);
        // Its pipes stay open for as long as any command is left.
        running.finish();
        all_end(&all);
    }
}

#[test]
fn arguments_that_are_too_long_get_a_warning() {
    let command = occrun([repository("tests/hostio/squares.occ")]).args(["--", &"a".repeat(900)]);
    let stderr = command.run().stderr;
    assert!(
        stderr.contains("900 bytes") && stderr.contains("limit of 507"),
        "{stderr}"
    );
}
