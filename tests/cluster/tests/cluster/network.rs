//! Hosts in network namespaces, on a bridge that has a namespace of its own.
//!
//! Host `n` has the addresses 10.77.0.`n` and fd77::`n`. The launcher runs on host 9.

use std::ffi::OsStr;

use occrun_e2e::{Folder, Occrun, Running, binary, eventually, occrun, program, repository};
use rustix::process::{Pid, Signal, kill_process};

use crate::{expected, sh, unique_name};

pub(crate) const LAUNCHER: u8 = 9;
pub(crate) const SWITCH: u8 = 0;

pub(crate) struct Network {
    name: String,
    hosts: Vec<u8>,
    pub(crate) folder: Folder,
}

impl Network {
    /// Hosts 1 to `count`, and the launcher's.
    pub(crate) fn new(count: u8) -> Self {
        let network = Self {
            name: unique_name(),
            hosts: (1..=count).chain([LAUNCHER]).collect(),
            folder: Folder::new(),
        };
        let switch = network.namespace(SWITCH);
        sh(&format!(
            "ip netns add {switch}; ip -n {switch} link add br0 up type bridge"
        ));
        for &n in &network.hosts {
            let host = network.namespace(n);
            sh(&format!(
                "ip netns add {host}
                 ip -n {switch} link add port{n} up master br0 type veth peer name eth0 netns {host}
                 ip -n {host} address add 10.77.0.{n}/24 dev eth0
                 ip -n {host} address add fd77::{n}/64 dev eth0 nodad
                 ip -n {host} link set lo up
                 ip -n {host} link set eth0 up"
            ));
        }
        occrun(["keygen"])
            .current_dir(network.folder.path())
            .run()
            .success();
        network
    }

    pub(crate) fn namespace(&self, host: u8) -> String {
        format!("{}-{host}", self.name)
    }

    /// A command on a host, in the network's folder.
    pub(crate) fn on(
        &self,
        host: u8,
        words: impl IntoIterator<Item = impl AsRef<OsStr>>,
    ) -> Occrun {
        let command = program("ip", ["netns", "exec", &self.namespace(host)]);
        command.args(words).current_dir(self.folder.path())
    }

    #[track_caller]
    pub(crate) fn sh(&self, host: u8, script: &str) -> String {
        self.on(host, ["sh", "-ec", script]).run().success()
    }

    /// Drops the packets arriving at a host that match an nftables expression.
    pub(crate) fn drop_arriving(&self, host: u8, matching: &str) {
        let chain = "chain arriving { type filter hook prerouting priority raw;";
        self.sh(
            host,
            &format!("echo 'table inet faults {{ {chain} {matching} drop; }}; }}' | nft -f -"),
        );
    }

    pub(crate) fn heal(&self, host: u8) {
        self.sh(host, "nft flush ruleset");
    }

    /// Gives the launcher's host this /etc/hosts.
    pub(crate) fn name_hosts(&self, lines: &str) {
        let folder = format!("/etc/netns/{}", self.namespace(LAUNCHER));
        std::fs::create_dir_all(&folder).unwrap();
        std::fs::write(format!("{folder}/hosts"), lines).unwrap();
    }

    pub(crate) fn daemon(&self, host: u8, flags: &[&str]) -> Running {
        let command = self.on(host, [binary(), "daemon", "--key-file=cluster.key"]);
        let daemon = command.args(flags).start();
        daemon.stderr.wait_for("listening on");
        daemon
    }

    /// Writes the cluster file: nodes h1, h2 and so on with these keys, and a processor on each.
    pub(crate) fn describe(&self, nodes: &[&str]) {
        let node = |(i, keys)| {
            format!(
                "[[node]]\nname = 'h{}'\nprocessors = [{i}]\n{keys}\n",
                i + 1
            )
        };
        let nodes: String = nodes.iter().enumerate().map(node).collect();
        self.folder
            .write("cluster.toml", format!("key_file = 'cluster.key'\n{nodes}"));
    }

    pub(crate) fn job(&self, program: &str) -> Occrun {
        let command = self.on(LAUNCHER, [binary(), "--hosts=cluster.toml"]);
        command.arg(repository("tests").join(program))
    }

    #[track_caller]
    pub(crate) fn runs(&self, sample: &str) {
        let output = self.job(&format!("programs/{sample}.occ")).run().success();
        assert_eq!(output, expected(sample));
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

    fn processes(&self, host: u8) -> Vec<i32> {
        let listing = program("ip", ["netns", "pids", &self.namespace(host)]).run();
        listing
            .stdout
            .lines()
            .map(|pid| pid.parse().unwrap())
            .collect()
    }

    /// The processes on a host that run a job, or a Slurm task.
    pub(crate) fn job_processes_on(&self, host: u8) -> Vec<Pid> {
        let is_job = |pid: &i32| {
            let words = std::fs::read_to_string(format!("/proc/{pid}/cmdline")).unwrap_or_default();
            matches!(words.split('\0').nth(1), Some("node" | "slurm-task"))
        };
        let jobs = self.processes(host).into_iter().filter(is_job);
        jobs.filter_map(Pid::from_raw).collect()
    }

    /// How many of those there are on all hosts.
    pub(crate) fn job_processes(&self) -> usize {
        let count = |&host| self.job_processes_on(host).len();
        self.hosts.iter().map(count).sum()
    }

    #[track_caller]
    pub(crate) fn wait_until_no_job_is_left(&self) {
        eventually("job processes to end", || {
            (self.job_processes() == 0).then_some(())
        });
    }
}

impl Drop for Network {
    fn drop(&mut self) {
        for &host in self.hosts.iter().chain(&[SWITCH]) {
            for pid in self.processes(host).into_iter().filter_map(Pid::from_raw) {
                let _ = kill_process(pid, Signal::KILL);
            }
            program("ip", ["netns", "delete", &self.namespace(host)]).run();
        }
        let _ = std::fs::remove_dir_all(format!("/etc/netns/{}", self.namespace(LAUNCHER)));
    }
}
