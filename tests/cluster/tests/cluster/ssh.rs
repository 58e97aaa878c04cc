//! Nodes started through OpenSSH servers.

use std::path::PathBuf;

use occrun_e2e::{Occrun, Running, binary};
use rustix::process::Signal;

use crate::expected;
use crate::network::{LAUNCHER, Network, SWITCH};

/// Hosts `one` and `two`, whose login scripts print, and whose home folders have awkward names.
struct Lab {
    network: Network,
    _servers: [Running; 2],
}

impl Lab {
    fn new() -> Self {
        let network = Network::new(2);
        let folder = network.folder.path().display().to_string();
        network.sh(
            LAUNCHER,
            "mkdir -p /run/sshd
             for key in user host; do ssh-keygen -q -t ed25519 -N '' -f $key; done
             echo 10.77.0.1,10.77.0.2 $(cat host.pub) >known_hosts",
        );
        let client = format!(
            "Host one\nHostName 10.77.0.1\nHost two behind\nHostName 10.77.0.2\nHost behind\nProxyJump one\n\
             Host *\nPort 2222\nIdentityFile {folder}/user\nUserKnownHostsFile {folder}/known_hosts\n\
             BatchMode yes\nStrictHostKeyChecking yes\n"
        );
        network.folder.write("ssh_config", client);
        let server = |host| {
            let login = "echo Welcome; echo You have mail >&2; printf 'no newline'; PATH=\"$HOME/bin:$PATH\"";
            network
                .folder
                .write(&format!("{}/.bashrc", home(host)), login);
            let config = format!(
                "Port 2222\nHostKey {folder}/host\nAuthorizedKeysFile {folder}/user.pub\nStrictModes no\n\
                 PidFile none\nUsePAM yes\nSetEnv \"HOME={folder}/{}\"\n",
                home(host)
            );
            let config = network.folder.write(&format!("sshd{host}"), config);
            let server = network
                .on(host, ["/usr/sbin/sshd", "-De", "-f"])
                .arg(config)
                .start();
            server.stderr.wait_for("Server listening");
            server
        };
        let _servers = [1, 2].map(server);
        network.describe(&["ssh = 'root@one'", "ssh = 'two'"]);
        Self { network, _servers }
    }

    fn configured(&self, command: Occrun) -> Occrun {
        let config = self.network.folder.path().join("ssh_config");
        command.env("OCCRUN_SSH_COMMAND", format!("ssh -F {}", config.display()))
    }

    fn job(&self, program: &str) -> Occrun {
        self.configured(self.network.job(program))
    }

    /// Runs the farm, and gives what occrun said.
    #[track_caller]
    fn farm(&self) -> String {
        let run = self.job("programs/farm.occ").run().fails(0, &[]);
        assert_eq!(run.stdout, expected("farm"));
        run.stderr
    }

    fn install(&self, host: u8, name: &str, target: &str) {
        let folder = self.home(host).join("bin");
        std::fs::create_dir_all(&folder).unwrap();
        std::os::unix::fs::symlink(target, folder.join(name)).unwrap();
    }

    fn home(&self, host: u8) -> PathBuf {
        self.network.folder.path().join(home(host))
    }
}

fn home(host: u8) -> String {
    format!("home {host} $(false);*")
}

#[test]
#[ignore = "needs root and OpenSSH"]
fn the_binary_is_uploaded_only_where_it_is_missing() {
    let lab = Lab::new();
    lab.install(1, "occrun", binary());
    lab.install(2, "occrun", "/bin/false");
    let said = lab.farm();
    assert!(
        said.contains("uploading occrun to h2") && !said.contains("h1"),
        "{said}"
    );
    assert_eq!(lab.farm(), "");
    lab.network.wait_until_no_job_is_left();

    let cache = std::fs::read_dir(lab.home(2).join(".cache/occrun")).unwrap();
    let cached: Vec<_> = cache.map(|file| file.unwrap().path()).collect();
    assert_eq!(cached.len(), 1);
    std::fs::write(&cached[0], "cut short").unwrap();
    assert!(lab.farm().contains("uploading occrun to h2"));
}

#[test]
#[ignore = "needs root and OpenSSH"]
fn a_home_that_cannot_be_written_is_not_needed() {
    let lab = Lab::new();
    let folder = &lab.network.folder;
    folder.write(&format!("{}/.cache", home(2)), "a file in the way");
    folder.write(&format!("{}/.bashrc", home(2)), "export TMPDIR=\"$HOME\"");
    lab.farm();
    let fallback = std::fs::read_dir(lab.home(2).join("occrun-0")).unwrap();
    assert_eq!(fallback.count(), 1);
}

#[test]
#[ignore = "needs root and OpenSSH"]
fn a_hostfile_gives_hosts_and_threads() {
    let lab = Lab::new();
    lab.network
        .folder
        .write("hosts", "one slots=3\ntwo slots=2\nlocalhost slots=1\n");
    let command =
        |name| lab.configured(lab.network.on(LAUNCHER, [binary(), name, "--hosts=hosts"]));
    let shape = command("run").arg(crate::repository("tests/faults/shape.occ"));
    assert_eq!(shape.run().success(), "nodes 3\nthreads 6\n");
    assert_eq!(
        command("status").run().success().matches(" up\n").count(),
        3
    );
}

#[test]
#[ignore = "needs root and OpenSSH"]
fn a_host_behind_a_jump_host_needs_no_other_route() {
    let lab = Lab::new();
    lab.network.drop_arriving(2, "ip saddr 10.77.0.9");
    lab.network.drop_arriving(2, "ip6 saddr fd77::9");
    lab.network.describe(&["ssh = 'one'", "ssh = 'behind'"]);
    lab.farm();
}

#[test]
#[ignore = "needs root and OpenSSH"]
fn nothing_is_left_when_the_launcher_is_killed_or_cut_off() {
    let lab = Lab::new();
    for signal in [Some(Signal::INT), Some(Signal::KILL), None] {
        let job = lab
            .job("faults/ticker.occ")
            .arg("--partition-limit=2")
            .open_input()
            .start();
        job.stdout.wait_for("tick 2");
        assert_eq!(lab.network.job_processes(), 2);
        if let Some(signal) = signal {
            job.signal(signal);
        } else {
            lab.network.sh(SWITCH, "ip link set port9 nomaster");
            job.finish().fails(5, &["node `h", "cut off"]);
        }
        lab.network.wait_until_no_job_is_left();
    }
}

#[test]
#[ignore = "needs root and OpenSSH"]
fn failures_say_what_is_wrong() {
    let lab = Lab::new();
    let fails = |node, words| {
        lab.network.describe(&[node]);
        lab.job("programs/farm.occ")
            .run()
            .fails(5, &["node `h1`", words]);
    };
    fails("ssh = 'one;touch marker'", "255");
    assert!(!lab.network.folder.path().join("marker").exists());
    lab.network
        .folder
        .write("uname", "#!/bin/sh\necho Plan9 mips\n");
    lab.network.sh(2, "chmod +x uname");
    lab.install(
        2,
        "uname",
        lab.network.folder.path().join("uname").to_str().unwrap(),
    );
    fails(
        "ssh = 'two'",
        "it is Plan9 mips, and this occrun is built for Linux",
    );
    lab.network.folder.write("known_hosts", "");
    fails("ssh = 'one'", "Host key verification failed");
}
