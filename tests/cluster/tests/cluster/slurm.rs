//! A Slurm cluster of two machines, with its controller on the launcher's host.

use std::path::Path;

use occrun_e2e::{Occrun, Running, binary, eventually, repository};
use rustix::process::Signal;

use crate::network::{LAUNCHER, Network};
use crate::{expected, sh};

struct Slurm {
    network: Network,
    servers: Vec<Running>,
}

impl Slurm {
    fn new() -> Self {
        let mut slurm = Self {
            network: Network::new(2),
            servers: Vec::new(),
        };
        let folder = slurm.network.folder.path().display().to_string();
        let config = format!(
            "ClusterName=test\nSlurmctldHost={}(10.77.0.9)\nSlurmUser=root\n\
             AuthInfo=socket={folder}/munge.socket\nStateSaveLocation={folder}/state\n\
             SlurmctldPidFile={folder}/slurmctld.pid\nSlurmdPidFile={folder}/%n.pid\n\
             SlurmdSpoolDir={folder}/%n\nProctrackType=proctrack/linuxproc\nTaskPlugin=task/none\n\
             SelectType=select/cons_tres\nSelectTypeParameters=CR_CPU\nMailProg=/bin/true\n\
             SlurmdParameters=config_overrides\nSchedulerParameters=batch_sched_delay=0\n\
             NodeName=n1 NodeAddr=10.77.0.1 CPUs=3\nNodeName=n2 NodeAddr=10.77.0.2 CPUs=4\n\
             PartitionName=all Nodes=n1,n2 Default=YES\n",
            sh("hostname -s")
        );
        slurm.network.folder.write("slurm.conf", config);
        // No cgroups are used, but slurmd would look for them to choose a version.
        let cgroups = "CgroupPlugin=cgroup/v1\n";
        slurm.network.folder.write("cgroup.conf", cgroups);
        sh(&format!(
            "cd {folder}; chmod 755 .; mkdir state n1 n2; mungekey -k munge.key"
        ));
        let files = [
            ("socket", "socket"),
            ("key-file", "key"),
            ("pid-file", "pid"),
            ("seed-file", "seed"),
        ];
        let files = files.map(|(flag, name)| format!("--{flag}={folder}/munge.{name}"));
        let munge = slurm
            .on(LAUNCHER, &["munged", "--foreground", "--force"])
            .args(files)
            .start();
        munge.stderr.wait_for("Created");
        slurm.servers = vec![
            munge,
            slurm.on(LAUNCHER, &["slurmctld", "-D"]).start(),
            slurm.on(1, &["slurmd", "-D", "-N", "n1"]).start(),
            slurm.on(2, &["slurmd", "-D", "-N", "n2"]).start(),
        ];
        slurm.wait_until_idle();
        slurm
    }

    fn on(&self, host: u8, words: &[&str]) -> Occrun {
        let binaries = Path::new(binary()).parent().unwrap().display();
        let path = format!("{binaries}:{}", std::env::var("PATH").unwrap());
        let config = self.network.folder.path().join("slurm.conf");
        self.network
            .on(host, words)
            .env("SLURM_CONF", config)
            .env("PATH", path)
    }

    fn wait_until_idle(&self) {
        let states = || {
            self.on(LAUNCHER, &["sinfo", "-h", "-o", "%D %t"])
                .run()
                .stdout
        };
        eventually("idle machines", || (states() == "2 idle\n").then_some(()));
    }

    /// Runs the example batch script, and gives all that the job printed.
    fn sbatch(&self, flag: &str, program: &str) -> String {
        let command = self.on(LAUNCHER, &["sbatch", "--wait", "--output=job.out", flag]);
        let run = command
            .args(["deploy/slurm/occrun.sbatch", program].map(repository))
            .run();
        let output = std::fs::read_to_string(self.network.folder.path().join("job.out")).unwrap();
        assert_eq!(run.code, Some(0), "{output}");
        output
    }
}

#[test]
#[ignore = "needs root and Slurm"]
fn a_job_runs_on_its_allocation_with_the_cpus_granted() {
    let slurm = Slurm::new();
    assert_eq!(
        slurm.sbatch("--nodes=2", "tests/programs/farm.occ"),
        expected("farm")
    );
    assert_eq!(
        slurm.sbatch("--cpus-per-task=2", "tests/faults/shape.occ"),
        "nodes 2\nthreads 4\n"
    );
    assert_eq!(
        slurm.sbatch("--exclusive", "tests/faults/shape.occ"),
        "nodes 2\nthreads 7\n"
    );
    assert_eq!(slurm.network.job_processes(), 0);
}

/// The allocation outlives the launcher here, so it is not Slurm that cleans up.
#[test]
#[ignore = "needs root and Slurm"]
fn nothing_is_left_when_the_launcher_is_killed() {
    let slurm = Slurm::new();
    let script = "occrun --slurm -DTICKS=100000 $0 & echo launcher $!; read line";
    let salloc = slurm.on(LAUNCHER, &["salloc", "--nodes=2", "sh", "-c", script]);
    let shell = salloc
        .arg(repository("tests/faults/ticker.occ"))
        .open_input()
        .start();
    let launcher = shell.stdout.wait_for("launcher ").parse().unwrap();
    shell.stdout.wait_for("tick 2");
    assert_eq!(slurm.network.job_processes(), 4);
    let launcher = rustix::process::Pid::from_raw(launcher).unwrap();
    rustix::process::kill_process(launcher, Signal::KILL).unwrap();
    slurm.network.wait_until_no_job_is_left();
}
