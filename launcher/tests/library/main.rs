//! The public API, as a program that embeds occrun uses it.

mod control;
mod errors;
mod outcomes;
mod streams;

use std::sync::mpsc;
use std::time::Duration;

use occrun::{Cluster, Event, Job, JobBuilder, Program, Source};

const BINARY: &str = env!("CARGO_BIN_EXE_occrun");
const RING: &str = include_str!("../../examples/ring.occ");

/// Longer than anything here takes on a busy machine.
const PATIENCE: Duration = Duration::from_secs(60);

fn local_nodes(count: u32) -> Cluster {
    let builder = Cluster::builder().local_nodes(count).threads(1);
    builder.node_binary(BINARY).build().unwrap()
}

fn each_cluster() -> [Cluster; 2] {
    [Cluster::in_process(), local_nodes(2)]
}

/// `test.occ`, whose line 1 is `heading` and whose body begins at line 2.
fn wrapped(heading: &str, body: &str) -> Source {
    let body: String = body.lines().map(|line| format!("  {line}\n")).collect();
    Source::new("test.occ", format!("{heading}\n{body}:\n"))
}

fn source(body: &str) -> Source {
    wrapped("PROC test (CHAN OF BYTE keyboard, screen, error)", body)
}

fn hostio_source(body: &str) -> Source {
    let heading = "#INCLUDE \"hostio.inc\"\n#USE \"hostio.lib\"\nPROC test (CHAN OF SP fs, ts)";
    wrapped(heading, body)
}

fn program(body: &str) -> Program {
    source(body).compile(&Cluster::in_process()).unwrap()
}

/// Starts a job, and waits until its program has begun.
fn started(job: JobBuilder, cluster: &Cluster) -> Job {
    let (sender, begun) = mpsc::channel();
    let job = job.on_event(move |event| {
        if let Event::Started = event {
            sender.send(()).unwrap();
        }
    });
    let job = job.start(cluster).unwrap();
    begun.recv_timeout(PATIENCE).unwrap();
    job
}
