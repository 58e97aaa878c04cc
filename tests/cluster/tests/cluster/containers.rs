//! Three daemons in containers, and a launcher in a fourth.

use occrun_e2e::{eventually, repository};
use testcontainers::ImageExt;
use testcontainers::core::WaitFor;
use testcontainers::runners::SyncRunner;

use crate::docker::{Site, Started, inspect, outcome, processes};
use crate::{expected, sh};

struct Cluster {
    daemons: Vec<Started>,
    site: Site,
}

impl Cluster {
    /// Each daemon has a CPU limit of one core.
    fn new() -> Self {
        let (site, mut file) = (Site::new(), "key_file = '/keys/cluster.key'\n".to_owned());
        let daemon = |index| {
            let name = format!("{}-{index}", site.network);
            file += &format!(
                "[[node]]\nname = 'd{index}'\naddress = '{name}'\nprocessors = [{index}]\n"
            );
            (site.container().with_container_name(name))
                .with_cmd(["daemon", "--key-file=/keys/cluster.key"])
                .with_mount(site.mount("keys", "/keys"))
                .with_host_config_modifier(|host| host.nano_cpus = Some(1_000_000_000))
                .with_ready_conditions(vec![WaitFor::message_on_stderr("listening on")])
                .start()
                .unwrap()
        };
        let daemons = (0..3).map(daemon).collect();
        site.folder.write("keys/cluster.toml", file);
        Self { daemons, site }
    }

    fn launch(&self, arguments: &[&str]) -> Started {
        (self.site.container())
            .with_cmd(
                ["--hosts=/keys/cluster.toml"]
                    .iter()
                    .chain(arguments)
                    .copied(),
            )
            .with_mount(self.site.mount("keys", "/keys"))
            .with_mount(self.site.mount(repository("tests"), "/work"))
            .start()
            .unwrap()
    }

    fn ticker(&self, ticks: &str) -> Started {
        let job = self.launch(&["faults/ticker.occ", "--partition-limit=3", ticks]);
        eventually("a tick", || {
            (!job.stdout_to_vec().unwrap().is_empty()).then_some(())
        });
        job
    }
}

/// Only the first process and the daemon are left: no job, and no zombie.
#[track_caller]
fn becomes_idle(daemon: &Started) {
    eventually("an idle daemon", || {
        (processes(daemon).len() == 2).then_some(())
    });
}

#[test]
#[ignore = "needs Docker"]
fn the_samples_give_their_exact_output() {
    let cluster = Cluster::new();
    for name in ["farm", "heat"] {
        let job = cluster.launch(&[&format!("programs/{name}.occ")]);
        assert_eq!(outcome(&job), (0, expected(name), String::new()));
    }
    let busy = cluster.launch(&["faults/busy.occ", "--threads=2", "--partition-limit=2"]);
    assert_eq!(outcome(&busy), (0, ".".into(), String::new()));
    let shape = outcome(&cluster.launch(&["faults/shape.occ"])).1;
    assert_eq!(
        shape, "nodes 3\nthreads 3\n",
        "threads follow the CPU limit"
    );
    assert_eq!(
        inspect(&cluster.daemons[0], "{{.Config.User}}"),
        "65532:65532"
    );
}

#[test]
#[ignore = "needs Docker"]
fn a_frozen_or_killed_container_is_named() {
    let cluster = Cluster::new();
    let victim = cluster.daemons[1].id();
    for (fault, remedy) in [("pause", "unpause"), ("kill", "start")] {
        let job = cluster.ticker("-DTICKS=100000");
        sh(&format!("docker {fault} {victim}"));
        let (status, _, log) = outcome(&job);
        assert!(status == 5 && log.contains("node `d1`"), "{status}: {log}");
        sh(&format!("docker {remedy} {victim}"));
        cluster.daemons.iter().for_each(becomes_idle);
    }
}

#[test]
#[ignore = "needs Docker"]
fn the_first_process_reaps_orphans_and_drains_on_sigterm() {
    let cluster = Cluster::new();
    let daemon = &cluster.daemons[0];
    // This leaves an orphan inside the container, which ends soon after.
    let first = inspect(daemon, "{{.State.Pid}}");
    sh(&format!(
        "nsenter --target {first} --pid setsid --fork sleep 0.1"
    ));
    becomes_idle(daemon);

    let job = cluster.ticker("-DTICKS=500");
    sh(&format!("docker kill --signal TERM {}", daemon.id()));
    crate::assert_every_tick(&outcome(&job).1);
    assert_eq!(outcome(daemon).0, 0);
}
