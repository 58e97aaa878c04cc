//! Loss, delay, small packets, partitions and killed processes, with standing daemons.

use std::thread::sleep;
use std::time::Duration;

use occrun_e2e::{Running, repository};
use rustix::process::{Signal, kill_process};

use crate::assert_every_tick;
use crate::network::{LAUNCHER, Network, SWITCH};

fn three_daemons() -> (Network, [Running; 3]) {
    let network = Network::new(3);
    network.describe(&[
        "address = '10.77.0.1'",
        "address = '10.77.0.2'",
        "address = '10.77.0.3'",
    ]);
    let daemons = [1, 2, 3].map(|host| network.daemon(host, &["--threads=1"]));
    (network, daemons)
}

/// The pipeline's messages are of many packets each.
#[track_caller]
fn runs_the_pipeline(network: &Network) {
    let pipeline = repository("examples/pipeline.occ");
    let job = network.job(pipeline.to_str().unwrap()).arg("-DBLOCKS=10");
    assert_eq!(job.run().success(), "78498 primes below 1000000\n");
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn five_percent_loss_changes_nothing() {
    let (network, _daemons) = three_daemons();
    for host in [1, 2, 3, LAUNCHER] {
        network.drop_arriving(host, "meta l4proto udp numgen random mod 100 < 5 counter");
    }
    network.runs("farm");
    network.runs("heat");
    runs_the_pipeline(&network);
    assert!(!network.sh(2, "nft list ruleset").contains("packets 0 "));
}

/// The hosts believe in 1500 bytes, and the bridge drops what is larger without a word.
#[test]
#[ignore = "needs root, for network namespaces"]
fn a_path_mtu_of_1280_changes_nothing() {
    let (network, _daemons) = three_daemons();
    for host in [1, 2, 3, LAUNCHER] {
        network.sh(SWITCH, &format!("ip link set port{host} mtu 1280"));
        // Otherwise a batch of packets crosses as one, whatever their size.
        network.sh(host, "ip link set eth0 gso_max_segs 1");
    }
    network.runs("farm");
    runs_the_pipeline(&network);
    network.describe(&[
        "address = 'fd77::1'",
        "address = 'fd77::2'",
        "address = 'fd77::3'",
    ]);
    runs_the_pipeline(&network);
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn delay_and_reordering_change_nothing() {
    let (network, _daemons) = three_daemons();
    // Host 2 is joined to the bridge through a wire that delays each packet by 1 to 5 ms.
    network.sh(
        SWITCH,
        "ip tuntap add near mode tap; ip tuntap add far mode tap
         ip link add br1 up type bridge
         ip link set port2 master br1; ip link set near up master br1; ip link set far up master br0
         vde_switch --daemon --hub --tap near --sock $PWD/hub </dev/null >wire.log 2>&1
         setsid -f sh -c 'sleep infinity | wirefilter -v $PWD/hub:tap://far -N -d 3+2' </dev/null >>wire.log 2>&1",
    );
    network.runs("farm");
    network.runs("merge");
    runs_the_pipeline(&network);
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_short_partition_changes_nothing() {
    let (network, _daemons) = three_daemons();
    for host in [1, 2] {
        let mut job = network.ticker(&[]);
        network.sh(SWITCH, &format!("ip link set port{host} nomaster"));
        job.end_input();
        sleep(Duration::from_secs(7));
        assert!(job.child.try_wait().unwrap().is_none());
        network.sh(SWITCH, &format!("ip link set port{host} master br0"));
        assert_every_tick(&job.finish().success());
    }
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_node_that_is_cut_off_is_named_and_ends_its_own_job() {
    let (network, _daemons) = three_daemons();
    let job = network.ticker(&["--partition-limit=3s"]);
    assert_eq!(network.job_processes(), 3);
    network.sh(SWITCH, "ip link set port2 nomaster");
    job.finish().fails(5, &["node `h2`"]);
    network.wait_until_no_job_is_left();
    network.sh(SWITCH, "ip link set port2 master br0");
    network.runs("farm");
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_killed_job_process_is_named_and_a_killed_launcher_leaves_none() {
    let (network, _daemons) = three_daemons();
    // With a limit that the test cannot wait out, each end must be told.
    let ticker = || network.ticker(&["--partition-limit=1h"]);
    let job = ticker();
    kill_process(network.job_processes_on(2)[0], Signal::KILL).unwrap();
    job.finish().fails(5, &["node `h2`", "SIGKILL"]);
    network.wait_until_no_job_is_left();
    for signal in [Signal::INT, Signal::TERM, Signal::KILL] {
        let job = ticker();
        job.signal(signal);
        job.finish();
        network.wait_until_no_job_is_left();
    }
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_link_that_is_cut_is_named() {
    let (network, _daemons) = three_daemons();
    let job = network.ticker(&["--partition-limit=3s"]);
    network.drop_arriving(2, "ip saddr 10.77.0.3");
    job.finish()
        .fails(5, &["lost its link", "`h2`", "`h3`", "ring[1]"]);
    network.wait_until_no_job_is_left();
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn blocked_udp_is_diagnosed_at_start_up() {
    let (network, _daemons) = three_daemons();
    let job = || {
        network
            .job("faults/ticker.occ")
            .args(["--start-timeout=3", "--partition-limit=3"])
    };
    network.drop_arriving(2, "udp dport 7400");
    job()
        .run()
        .fails(5, &["node `h2`", "10.77.0.2:7400", "UDP"]);
    network.heal(2);
    network.drop_arriving(2, "ip saddr 10.77.0.3");
    network.drop_arriving(2, "ip6 saddr fd77::3");
    let run = job()
        .run()
        .fails(5, &["cannot reach", "`h2`", "`h3`", "10.77.0.", "UDP"]);
    assert_eq!(run.stdout, "");
    network.wait_until_no_job_is_left();
}
