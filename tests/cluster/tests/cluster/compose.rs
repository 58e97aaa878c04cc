//! The Compose file, with daemons that are found through their service's name.

use occrun_e2e::{Occrun, program, repository};

use crate::docker::IMAGE;
use crate::unique_name;

struct Project(String);

impl Project {
    fn compose(&self, words: &str) -> Occrun {
        let file = repository("deploy/docker/compose.yaml");
        let command = program("docker-compose", ["-p", &self.0, "-f"]).arg(file);
        command.args(words.split(' ')).env("OCCRUN_IMAGE", IMAGE)
    }
}

impl Drop for Project {
    fn drop(&mut self) {
        self.compose("down --volumes --remove-orphans --timeout 1")
            .run();
    }
}

#[test]
#[ignore = "needs Docker"]
fn the_launcher_waits_for_a_daemon_that_starts_late() {
    let project = Project(unique_name());
    project.compose("up -d --scale daemon=2").run().success();
    let job = project
        .compose("run --rm -T launcher --threads=2 tests/faults/shape.occ")
        .start();
    job.stderr.wait_for("waiting: 2 of 3 daemons");
    project
        .compose("up -d --no-recreate --scale daemon=3")
        .run()
        .success();
    assert_eq!(job.finish().success(), "nodes 3\nthreads 6\n");
    assert!(
        project
            .compose("run --rm -T launcher")
            .run()
            .success()
            .contains("@@@@@@@@")
    );
}
