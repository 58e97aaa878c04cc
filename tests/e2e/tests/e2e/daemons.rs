//! Standing daemons on loopback: their jobs, limits, status and shutdown.

use std::fs;
use std::io::{Read, Write};
use std::net::{TcpStream, UdpSocket};
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;

use occrun_e2e::{Folder, Occrun, Process, Running, all_end, eventually, occrun, repository};
use rustix::process::Signal;

/// Daemons named d0, d1 and so on, with their key and cluster file.
pub(crate) struct Cluster {
    pub(crate) folder: Folder,
    pub(crate) key: PathBuf,
    pub(crate) daemons: Vec<Running>,
    pub(crate) addresses: Vec<String>,
}

impl Cluster {
    pub(crate) fn new(count: usize, flags: &[&str]) -> Self {
        Self::listening("127.0.0.1:0", count, flags)
    }

    fn listening(address: &str, count: usize, flags: &[&str]) -> Self {
        let folder = Folder::new();
        let key = folder.path().join("cluster.key");
        occrun(["keygen", "-o"]).arg(&key).run().success();
        let daemon = || {
            occrun(["daemon", "--listen", address, "--key-file"])
                .arg(&key)
                .args(flags)
        };
        let daemons: Vec<_> = (0..count).map(|_| daemon().start()).collect();
        let address = |daemon: &Running| {
            let rest = daemon.stderr.wait_for("listening on ");
            rest.split([' ', '"']).next().unwrap().to_owned()
        };
        let addresses = daemons.iter().map(address).collect();
        let cluster = Self {
            folder,
            key,
            daemons,
            addresses,
        };
        cluster.describe(&cluster.addresses);
        cluster
    }

    fn describe(&self, addresses: &[String]) {
        let node = |(i, at)| {
            format!("[[node]]\nname = \"d{i}\"\naddress = \"{at}\"\nprocessors = [{i}]\n")
        };
        let nodes: String = addresses.iter().enumerate().map(node).collect();
        self.folder.write(
            "cluster.toml",
            format!("key_file = \"cluster.key\"\n{nodes}"),
        );
    }

    fn command(&self, name: &str) -> Occrun {
        occrun([name, "--hosts"]).arg(self.folder.path().join("cluster.toml"))
    }

    pub(crate) fn job(&self, program: &str) -> Occrun {
        self.command("run").arg(repository("tests").join(program))
    }

    /// A job that has started, and runs until its input ends.
    pub(crate) fn ticker(&self, flags: &[&str]) -> Running {
        let job = self
            .job("faults/ticker.occ")
            .args(flags)
            .open_input()
            .start();
        job.stdout.wait_for("tick 2");
        job
    }

    pub(crate) fn job_processes(&self) -> Vec<Process> {
        self.daemons
            .iter()
            .flat_map(|daemon| Process::from(daemon).children())
            .collect()
    }

    #[track_caller]
    pub(crate) fn runs_a_good_job(&self) {
        let expected = fs::read_to_string(repository("tests/programs/farm.out")).unwrap();
        assert_eq!(self.job("programs/farm.occ").run().success(), expected);
    }

    fn get(&self, path: &str) -> String {
        let address = self.daemons[0].stderr.wait_for("serving HTTP on ");
        let (mut stream, mut response) = (TcpStream::connect(address).unwrap(), String::new());
        write!(stream, "GET {path} HTTP/1.1\r\nHost: test\r\n\r\n").unwrap();
        stream.read_to_string(&mut response).unwrap();
        response
    }
}

#[track_caller]
fn ends_well(mut ticker: Running) {
    ticker.end_input();
    assert!(ticker.finish().success().ends_with("done\n"));
}

#[test]
fn the_farm_runs_on_daemons_and_leaves_nothing() {
    let cluster = Cluster::new(3, &["--max-jobs", "1", "-vvv"]);
    // A job's place is free by the time its launcher exits.
    (0..2).for_each(|_| cluster.runs_a_good_job());
    assert!(cluster.job_processes().is_empty());
    let key = fs::read_to_string(&cluster.key).unwrap();
    assert!(!cluster.daemons[0].stderr.text().contains(&key[14..40]));
}

#[test]
fn ipv6_and_host_names_work() {
    Cluster::listening("[::1]:0", 2, &[]).runs_a_good_job();
    let cluster = Cluster::new(2, &[]);
    let by_name = cluster
        .addresses
        .iter()
        .map(|at| at.replace("127.0.0.1", "localhost"));
    cluster.describe(&by_name.collect::<Vec<_>>());
    cluster.runs_a_good_job();
}

#[test]
fn jobs_run_side_by_side_up_to_the_limit() {
    let cluster = Cluster::new(2, &["--max-jobs", "2", "--max-threads", "2"]);
    let first = cluster.ticker(&[]);
    let greedy = cluster.job("programs/farm.occ").arg("--threads=3").run();
    greedy.fails(5, &["node `d", "3 threads", "--max-threads"]);
    let second = cluster.ticker(&["--threads=2"]);
    assert_eq!(cluster.job_processes().len(), 4);
    cluster
        .job("programs/farm.occ")
        .run()
        .fails(5, &["limit of 2 jobs"]);
    [first, second].into_iter().for_each(ends_well);
}

#[test]
fn a_job_over_its_memory_is_ended_and_the_others_go_on() {
    let cluster = Cluster::new(1, &["--max-memory", "150M"]);
    let other = cluster.ticker(&[]);
    cluster
        .job("faults/hog.occ")
        .run()
        .fails(5, &["node `d0`", "memory limit of 150 MiB"]);
    ends_well(other);
}

#[test]
fn sigterm_drains_and_then_exits() {
    let mut cluster = Cluster::new(1, &["--http", "127.0.0.1:0"]);
    let job = cluster.ticker(&[]);
    assert!(cluster.get("/readyz").starts_with("HTTP/1.1 200"));
    cluster.daemons[0].signal(Signal::TERM);
    eventually("draining", || {
        cluster
            .get("/readyz")
            .starts_with("HTTP/1.1 503")
            .then_some(())
    });
    assert!(cluster.get("/healthz").starts_with("HTTP/1.1 200"));
    cluster
        .job("programs/farm.occ")
        .run()
        .fails(5, &["draining"]);
    let metrics = cluster.get("/metrics");
    for sample in [
        "occrun_jobs 1",
        "occrun_draining 1",
        "occrun_jobs_refused_total 1",
    ] {
        assert!(metrics.lines().any(|line| line == sample), "{metrics}");
    }
    ends_well(job);
    cluster.daemons.remove(0).finish().success();
}

#[test]
fn a_drain_can_be_cut_short() {
    let mut cluster = Cluster::new(1, &["--drain-timeout", "100ms"]);
    let job = cluster.ticker(&[]);
    cluster.daemons[0].signal(Signal::TERM);
    job.finish().fails(5, &["node `d0`", "shut down"]);
    cluster.daemons.remove(0).finish().success();
}

#[test]
fn a_killed_or_frozen_daemon_or_job_process_is_named() {
    let suffer = |kills_daemon, signal| {
        let cluster = Cluster::new(3, &[]);
        let job = cluster.ticker(&["--partition-limit", "3s"]);
        let processes = cluster.job_processes();
        let victim = if kills_daemon {
            Process::from(&cluster.daemons[1])
        } else {
            processes[1]
        };
        victim.signal(signal);
        job.finish().fails(5, &["node `d1`"]);
        all_end(&processes);
    };
    std::thread::scope(|scope| {
        for signal in [Signal::KILL, Signal::STOP] {
            scope.spawn(move || suffer(true, signal));
            scope.spawn(move || suffer(false, signal));
        }
    });
}

#[test]
fn no_job_outlives_its_launcher() {
    let cluster = Cluster::new(2, &[]);
    for signal in [Signal::INT, Signal::TERM, Signal::HUP, Signal::KILL] {
        // With a limit that the test cannot wait out, the daemons must be told.
        let job = cluster.ticker(&["--partition-limit=1h"]);
        let processes = cluster.job_processes();
        job.signal(signal);
        job.finish();
        all_end(&processes);
    }
    let broken = cluster.folder.write("broken.occ", "x := 1\n");
    cluster
        .command("run")
        .arg("--partition-limit=1h")
        .arg(broken)
        .run()
        .fails(3, &[]);
    eventually("the daemons to be idle", || {
        cluster.job_processes().is_empty().then_some(())
    });
}

#[test]
fn a_node_that_cannot_be_reached_is_diagnosed() {
    let cluster = Cluster::new(1, &[]);
    let silent = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = silent.local_addr().unwrap().to_string();
    cluster.describe(std::slice::from_ref(&address));
    let job = || cluster.job("programs/farm.occ");
    job()
        .arg("--start-timeout=1")
        .run()
        .fails(5, &["node `d0`", &address, "UDP", "blocked"]);
    // Connected elsewhere, it keeps its port from other tests, and the system refuses the rest.
    silent.connect(&cluster.addresses[0]).unwrap();
    job()
        .run()
        .fails(5, &["node `d0`", &address, "nothing listens"]);
}

#[test]
fn status_shows_each_node_and_fails_if_one_is_down() {
    let mut cluster = Cluster::new(2, &["--threads", "3"]);
    let job = cluster.ticker(&[]);
    let status = cluster.command("status").run().success();
    let words: Vec<_> = status.lines().nth(2).unwrap().split_whitespace().collect();
    assert!(
        matches!(words[..], ["d1", _, "3", _, "ms", "1", "of", "16", "up"]),
        "{status}"
    );
    assert!(words[1].starts_with(env!("CARGO_PKG_VERSION")));
    ends_well(job);
    cluster.daemons.pop();
    let status = cluster
        .command("status")
        .run()
        .fails(5, &["1 of 2 nodes"])
        .stdout;
    assert!(
        status.contains("up\n") && status.contains("down: cannot connect"),
        "{status}"
    );
}

#[test]
fn a_daemon_needs_a_private_key() {
    let cluster = Cluster::new(0, &[]);
    assert_eq!(
        fs::metadata(&cluster.key).unwrap().permissions().mode() & 0o777,
        0o600
    );
    occrun(["keygen", "-o"])
        .arg(&cluster.key)
        .run()
        .fails(2, &["already exists"]);
    let daemon = || occrun(["daemon", "--listen", "127.0.0.1:0"]);
    daemon().run().fails(2, &["--key-file"]);
    daemon()
        .args(["--key-file", "/dev/null"])
        .run()
        .fails(2, &["not an occrun key"]);
    fs::set_permissions(&cluster.key, fs::Permissions::from_mode(0o644)).unwrap();
    daemon()
        .arg("--key-file")
        .arg(&cluster.key)
        .run()
        .fails(2, &["chmod 600"]);
}

#[test]
fn the_key_is_found_with_backslashes_and_in_another_case() {
    let cluster = Cluster::new(1, &[]);
    let keys = cluster.folder.path().join("MY KEYS");
    fs::create_dir(&keys).unwrap();
    fs::rename(&cluster.key, keys.join("CLUSTER.KEY")).unwrap();
    let node = format!("[[node]]\naddress = '{}'", cluster.addresses[0]);
    let file = format!("key_file = 'my keys\\cluster.key'\n{node}");
    cluster.folder.write("cluster.toml", file);
    cluster.runs_a_good_job();
}

#[test]
fn a_daemon_can_log_json() {
    let cluster = Cluster::new(1, &["--log-format", "json"]);
    cluster.runs_a_good_job();
    cluster.daemons[0].stderr.wait_for("the job ended");
    let log = cluster.daemons[0].stderr.text();
    let parse = |line| serde_json::from_str(line).unwrap();
    let lines: Vec<serde_json::Value> = log.lines().map(parse).collect();
    assert!(
        lines
            .iter()
            .any(|line| line["message"] == "started a job" && line["pid"].is_u64())
    );
}
