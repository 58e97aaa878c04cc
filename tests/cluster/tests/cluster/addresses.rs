//! How nodes find each other: families, names, interfaces, advertised addresses and ports.

use crate::network::{LAUNCHER, Network, SWITCH};

#[test]
#[ignore = "needs root, for network namespaces"]
fn families_and_kinds_of_node_can_be_mixed() {
    let network = Network::new(2);
    let _daemons = [network.daemon(1, &[]), network.daemon(2, &[])];
    let _beside_the_launcher = network.daemon(LAUNCHER, &["--listen=[::1]:7400"]);
    network.describe(&[
        "local = true",
        "address = '10.77.0.1'",
        "address = 'fd77::2'",
        "address = '::1'",
    ]);
    network.runs("farm");
    network.describe(&["local = true", "address = '::1'"]);
    network.runs("farm");
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_name_with_several_addresses_needs_only_one_to_work() {
    let network = Network::new(2);
    let _daemons = [
        network.daemon(1, &["--listen=10.77.0.1"]),
        network.daemon(2, &[]),
    ];
    network.name_hosts("fd77::1 one\n10.77.0.50 one\n10.77.0.1 one\n10.77.0.2 two\n");
    network.describe(&["address = 'one'", "address = 'two'"]);
    network.runs("farm");
    network.describe(&["address = 'three'"]);
    network
        .job("programs/farm.occ")
        .run()
        .fails(5, &["cannot find the host `three`"]);
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_group_counts_a_daemon_with_two_addresses_once() {
    let network = Network::new(2);
    let _daemons = [1, 2].map(|host| network.daemon(host, &["--threads=2"]));
    network.name_hosts("fd77::1 all\nfd77::2 all\n10.77.0.1 all\n10.77.0.2 all\n");
    let run = |count| {
        let group = format!("key_file = 'cluster.key'\n[[group]]\ndns = 'all'\ncount = {count}\n");
        network.folder.write("cluster.toml", group);
        network
            .job("faults/shape.occ")
            .arg("--start-timeout=2")
            .run()
    };
    assert_eq!(run(2).success(), "nodes 2\nthreads 4\n");
    run(3).fails(5, &["2 of 3 daemons"]);
}

/// The launcher's network does not carry traffic between the nodes. Each also has an address that
/// is the same on all, as docker0's is, and the same link port.
#[test]
#[ignore = "needs root, for network namespaces"]
fn peers_are_found_on_another_interface() {
    let network = Network::new(3);
    network.sh(SWITCH, "ip link add back up type bridge");
    for n in 1..=3 {
        let host = network.namespace(n);
        network.sh(
            SWITCH,
            &format!("ip link add back{n} up master back type veth peer name eth1 netns {host}"),
        );
        network.sh(n, "ip address add 10.76.0.1/24 dev eth0");
        network.sh(
            n,
            &format!("ip address add 10.78.0.{n}/24 dev eth1; ip link set eth1 up"),
        );
        network.drop_arriving(n, "iifname eth0 udp dport 7500");
    }
    let _daemons = [1, 2, 3].map(|host| network.daemon(host, &["--ports=7500"]));
    network.describe(&[
        "address = '10.77.0.1'",
        "address = '10.77.0.2'",
        "address = '10.77.0.3'",
    ]);
    network.runs("heat");
}

/// Peers can reach each node only by an address that none of its interfaces has, as behind NAT.
#[test]
#[ignore = "needs root, for network namespaces"]
fn an_advertised_address_is_used() {
    let network = Network::new(2);
    for n in 1..=2 {
        network.sh(
            n,
            &format!(
                "ip route add local 10.79.0.{n} dev lo; ip route add 10.79.0.0/24 dev eth0
             nft add table ip nat
             nft add chain ip nat out '{{ type nat hook postrouting priority 100; }}'
             nft add rule ip nat out ip daddr 10.79.0.0/24 snat to 10.79.0.{n}"
            ),
        );
        network.drop_arriving(n, "udp dport != 7400 ip daddr 10.77.0.0/24");
        network.drop_arriving(n, "meta nfproto ipv6");
    }
    let _daemons = [
        network.daemon(1, &["--advertise=10.79.0.1"]),
        network.daemon(2, &[]),
    ];
    network.describe(&[
        "address = '10.77.0.1'",
        "address = '10.77.0.2'\nadvertise = '10.79.0.2'",
    ]);
    network.runs("farm");
}

#[test]
#[ignore = "needs root, for network namespaces"]
fn a_fixed_port_range_passes_a_firewall() {
    let network = Network::new(2);
    for host in [1, 2] {
        network.drop_arriving(host, "udp dport != 7400-7401");
    }
    let _daemons = [
        network.daemon(1, &["--ports=7401-7401"]),
        network.daemon(2, &[]),
    ];
    network.describe(&[
        "address = '10.77.0.1'",
        "address = '10.77.0.2'\nports = 7401",
    ]);
    network.runs("farm");
    let _holder = network.ticker(&[]);
    network.job("programs/farm.occ").run().fails(5, &["7401"]);
}
