//! A job leaves nothing behind in its caller's process. This counts all the threads and files of
//! the process, so it is the only test of its binary.

use std::sync::mpsc;
use std::time::{Duration, Instant};

use occrun::{Cluster, Event, JobBuilder, Source};

const BUSY: &str = "\
PROC busy (CHAN OF BYTE keyboard, screen)
  PLACED PAR i = 0 FOR 4
    PROCESSOR i
      [1000000]INT table:
      WHILE TRUE
        SEQ j = 0 FOR SIZE table
          table[j] := i PLUS j
:
";

/// The process's threads and open files.
fn held() -> [usize; 2] {
    ["task", "fd"].map(|what| {
        std::fs::read_dir(format!("/proc/self/{what}"))
            .unwrap()
            .count()
    })
}

#[test]
fn dropped_jobs_leave_no_thread_file_or_process() {
    let nodes = Cluster::builder()
        .local_nodes(2)
        .node_binary(env!("CARGO_BIN_EXE_occrun"));
    let clusters = [Cluster::in_process(), nodes.build().unwrap()];
    let run_and_drop = |cluster: &Cluster| {
        let (sender, events) = mpsc::channel();
        let job = JobBuilder::from_source(Source::new("busy.occ", BUSY));
        let job = job.on_event(move |event| _ = sender.send(matches!(event, Event::Started)));
        let job = job.start(cluster).unwrap();
        assert!(events.iter().any(|has_started| has_started));
        assert!(job.inspect().is_some());
    };
    let [threads, files] = held();
    clusters.iter().cycle().take(8).for_each(run_and_drop);

    // tokio keeps one pair of sockets for the life of the process.
    let is_clean = || held()[0] == threads && held()[1] <= files + 2;
    // Threads that have done their work may take a moment to exit.
    let deadline = Instant::now() + Duration::from_secs(10);
    while !is_clean() && Instant::now() < deadline {
        std::thread::sleep(Duration::from_millis(10));
    }
    assert!(is_clean(), "{:?} became {:?}", [threads, files], held());
    let any_child = rustix::process::wait(rustix::process::WaitOptions::NOHANG);
    assert_eq!(any_child.unwrap_err(), rustix::io::Errno::CHILD);
}
