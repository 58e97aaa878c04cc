//! Where each node binds its link port, and where its peers look for it first.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, UdpSocket};

use super::Node;

/// One node's part in the network.
#[derive(Debug, PartialEq)]
pub(crate) struct LinkAddresses {
    /// `None` is every interface.
    pub(crate) bind: Option<IpAddr>,
    /// Tried before the node's own list of its interfaces.
    pub(crate) likeliest: Vec<IpAddr>,
}

/// A job that is wholly on this machine stays on loopback. In any other, a node is first sought
/// where it says it is, and then on the network that the launcher shares with the other machines.
pub(crate) fn link_addresses(nodes: &[Node]) -> Vec<LinkAddresses> {
    let reached = |node: &Node| {
        node.reached
            .map_or(Ipv4Addr::LOCALHOST.into(), |ip| ip.to_canonical())
    };
    // ssh may reach a loopback address of another machine, through a tunnel.
    let is_here = |node: &Node| {
        reached(node).is_loopback() && (node.reached.is_none() || node.welcome.daemon.is_some())
    };
    let stays_here = nodes.iter().all(|node| {
        is_here(node)
            && node.advertised.is_empty()
            && reached(node).is_ipv4() == reached(&nodes[0]).is_ipv4()
    });
    let outward = nodes
        .iter()
        .map(reached)
        .find(|ip| !ip.is_loopback())
        .and_then(source_towards);
    let addresses = |node: &Node| {
        let seen = outward.filter(|_| reached(node).is_loopback());
        let mut likeliest = node.advertised.clone();
        likeliest.push(seen.unwrap_or(reached(node)));
        LinkAddresses {
            bind: stays_here.then(|| reached(node)),
            likeliest,
        }
    };
    nodes.iter().map(addresses).collect()
}

/// This machine's address on its route to `peer`. Nothing is sent.
pub(crate) fn source_towards(peer: IpAddr) -> Option<IpAddr> {
    let any: IpAddr = match peer {
        IpAddr::V4(_) => Ipv4Addr::UNSPECIFIED.into(),
        IpAddr::V6(_) => Ipv6Addr::UNSPECIFIED.into(),
    };
    let socket = UdpSocket::bind((any, 0)).ok()?;
    socket
        .connect((peer, occrun_node_daemon::control::DEFAULT_PORT))
        .ok()?;
    Some(socket.local_addr().ok()?.ip())
}
