//! Tests on several hosts: network namespaces and containers that the tests make themselves, with
//! no route to anywhere else.

mod addresses;
mod compose;
mod containers;
mod docker;
mod kubernetes;
mod network;
mod network_faults;
mod slurm;
mod ssh;
mod systemd;

use std::sync::atomic::{AtomicU32, Ordering};

use occrun_e2e::{program, repository};

/// Runs a shell script that must succeed, and gives its output.
#[track_caller]
fn sh(script: &str) -> String {
    program("sh", ["-ec", script]).run().success().trim().into()
}

/// A name that no other test, in this run or another, has.
fn unique_name() -> String {
    static NEXT: AtomicU32 = AtomicU32::new(0);
    let count = NEXT.fetch_add(1, Ordering::Relaxed);
    format!("occrun{}x{count}", std::process::id())
}

/// What a sample program must print.
fn expected(name: &str) -> String {
    std::fs::read_to_string(repository(format!("tests/programs/{name}.out"))).unwrap()
}

/// Asserts that this is all of a ticker's output, with no tick lost or repeated.
#[track_caller]
fn assert_every_tick(output: &str) {
    let ticks = output.strip_suffix("done\n").unwrap().lines();
    assert!(
        (1..)
            .zip(ticks)
            .all(|(n, line)| line == format!("tick {n}")),
        "{output}"
    );
}
