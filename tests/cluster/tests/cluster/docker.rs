//! What the container tests share: the image, a private network and a cluster key.

use occrun_e2e::{Folder, eventually, occrun, program};
use testcontainers::core::{AccessMode, Mount};
use testcontainers::{Container, ContainerRequest, GenericImage, ImageExt};

use crate::{sh, unique_name};

/// Built by .ci/steps/cluster, with deploy/docker/build.sh.
pub(crate) const IMAGE: &str = "occrun-test";

pub(crate) type Started = Container<GenericImage>;

/// A Docker network with no route out, and a folder with `keys/cluster.key`.
pub(crate) struct Site {
    pub(crate) network: String,
    pub(crate) folder: Folder,
}

impl Site {
    pub(crate) fn new() -> Self {
        let site = Self {
            network: unique_name(),
            folder: Folder::new(),
        };
        sh(&format!(
            "docker network create --internal {}",
            site.network
        ));
        let key = site.folder.write(
            "keys/cluster.key",
            occrun(["keygen", "-o-"]).run().success(),
        );
        sh(&format!("chown 0:65532 {0}; chmod 440 {0}", key.display()));
        site
    }

    pub(crate) fn container(&self) -> ContainerRequest<GenericImage> {
        GenericImage::new(IMAGE, "latest").with_network(&self.network)
    }

    /// Mounts a folder of this site, or an absolute one.
    pub(crate) fn mount(&self, folder: impl AsRef<std::path::Path>, at: &str) -> Mount {
        let source = self.folder.path().join(folder);
        Mount::bind_mount(source.to_str().unwrap(), at).with_access_mode(AccessMode::ReadOnly)
    }
}

impl Drop for Site {
    fn drop(&mut self) {
        program("docker", ["network", "rm", &self.network]).run();
    }
}

pub(crate) fn inspect(container: &Started, template: &str) -> String {
    sh(&format!(
        "docker inspect -f '{template}' {}",
        container.id()
    ))
}

/// Waits for a container to end, and gives its exit status, output and log.
pub(crate) fn outcome(container: &Started) -> (i64, String, String) {
    let status = eventually("a container to end", || container.exit_code().unwrap());
    let text = |bytes| String::from_utf8(bytes).unwrap();
    (
        status,
        text(container.stdout_to_vec().unwrap()),
        text(container.stderr_to_vec().unwrap()),
    )
}

/// The state and command line of each process in a container.
pub(crate) fn processes(container: &Started) -> Vec<String> {
    let first = inspect(container, "{{.State.Pid}}");
    let namespace = sh(&format!("ps -o pidns= -p {first}"));
    let all = sh("ps -e -o pidns=,stat=,args=");
    let inside = all
        .lines()
        .filter_map(|line| line.trim().strip_prefix(&namespace));
    inside.map(|line| line.trim().into()).collect()
}
