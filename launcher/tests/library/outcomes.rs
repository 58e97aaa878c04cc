//! The ways in which a job ends.

use std::sync::{Arc, Mutex};

use occrun::{Activity, ErrorMode, Outcome};

use super::*;

const DIVISION: &str = "\
PLACED PAR
  PROCESSOR 0
    SKIP
  PROCESSOR 1
    BYTE key:
    SEQ
      keyboard ? key
      screen ! BYTE (7 / (255 - (INT key)))";

#[test]
fn one_program_runs_on_every_cluster_and_from_its_bytes() {
    let compiled = Source::new("ring.occ", RING).compile(&Cluster::in_process());
    let compiled = compiled.unwrap();
    let alone = Cluster::builder().node_binary(BINARY).build().unwrap();
    for cluster in [alone, local_nodes(2)] {
        let loaded = Source::new("ring.ocb", compiled.to_bytes());
        for job in [JobBuilder::new(&compiled), JobBuilder::from_source(loaded)] {
            let output = job.output(&cluster).unwrap();
            assert!(matches!(output.outcome, Outcome::Terminated));
            assert_eq!(output.stdout, b"14\n");
        }
    }
}

#[test]
fn jobs_run_at_once_and_keep_their_own_output() {
    let clusters = each_cluster();
    std::thread::scope(|scope| {
        for (digit, cluster) in (0..6).zip(clusters.iter().cycle()) {
            scope.spawn(move || {
                let source = source("SEQ i = 0 FOR 100\n  screen ! BYTE (48 + ##DIGIT)");
                let source = source.define("DIGIT", Some(&digit.to_string()));
                let output = JobBuilder::from_source(source).output(cluster).unwrap();
                assert_eq!(output.stdout, [b'0' + digit; 100]);
            });
        }
    });
}

#[test]
fn a_fault_says_what_and_where() {
    let hosts = tempfile::NamedTempFile::new().unwrap();
    let text = "[[node]]\nlocal = true\n[[node]]\nlocal = true\nname = 'far'\nprocessors = [1]\n";
    std::fs::write(&hosts, text).unwrap();
    let cluster = Cluster::builder()
        .hosts_file(hosts.path())
        .node_binary(BINARY);
    let output = JobBuilder::new(&program(DIVISION)).output(&cluster.build().unwrap());
    let Outcome::Failed(fault) = output.unwrap().outcome else {
        panic!("it did not fail");
    };
    assert_eq!(fault.message(), "division of 7 by zero");
    assert_eq!(fault.location().unwrap().to_string(), "test.occ:9");
    assert_eq!((fault.node(), fault.processor()), ("far", Some(1)));
}

#[test]
fn a_stopped_process_is_an_event_and_the_cause_of_the_deadlock() {
    let events = Arc::new(Mutex::new(Vec::new()));
    let seen = events.clone();
    let job = JobBuilder::from_source(source(DIVISION).error_mode(ErrorMode::Stop));
    let job = job.on_event(move |event| {
        seen.lock().unwrap().push(match event {
            Event::ProcessStopped(fault) => fault.message(),
            Event::Compiled(_) => "Compiled".into(),
            other => format!("{other:?}"),
        });
    });
    let output = job.output(&Cluster::in_process()).unwrap();
    assert!(matches!(
        output.outcome,
        Outcome::Deadlock {
            follows_fault: true,
            ..
        }
    ));
    assert_eq!(output.stderr, b"", "the library writes nothing of its own");
    let expected = [
        "Connected",
        "Compiled",
        "Started",
        "division of 7 by zero",
        "Finished",
    ];
    assert_eq!(events.lock().unwrap()[1..], expected);
}

#[test]
fn a_deadlock_lists_its_processes() {
    let body = "CHAN OF INT a, b:\nINT x, y:\nPAR\n  SEQ\n    a ? x\n    b ! x\n  SEQ\n    b ? y\n    a ! y";
    let output = JobBuilder::new(&program(body)).output(&Cluster::in_process());
    let Outcome::Deadlock {
        snapshot,
        follows_fault: false,
        ..
    } = output.unwrap().outcome
    else {
        panic!("it did not deadlock");
    };
    let processes = snapshot.processes();
    assert!(processes.iter().all(|p| p.activity == Activity::Input));
    let mut lines: Vec<_> = processes
        .iter()
        .map(|p| p.location.as_ref().unwrap().line)
        .collect();
    lines.sort();
    assert_eq!(lines, [6, 9]);
    assert!(snapshot.to_string().contains("a cycle of 2 waits"));
}

#[test]
fn so_exit_gives_its_status() {
    let job = JobBuilder::from_source(hostio_source("so.exit (fs, ts, 7 (INT32))"));
    let outcome = job.output(&Cluster::in_process()).unwrap().outcome;
    assert!(matches!(outcome, Outcome::Exited(7)) && !outcome.is_success());
}
