//! What the system knows of its network interfaces and routes.

use std::net::{IpAddr, Ipv4Addr, Ipv6Addr, SocketAddr};

/// The addresses of the interfaces that are up, IPv4 first. Loopback is given only if there is
/// nothing else, and link-local IPv6 never: on another machine they would mean something else.
pub(super) fn addresses() -> Vec<IpAddr> {
    let interfaces = if_addrs::get_if_addrs().unwrap_or_default();
    let up = interfaces.iter().filter(|interface| interface.is_oper_up());
    let mut all: Vec<IpAddr> = up.map(if_addrs::Interface::ip).collect();
    all.retain(|ip| !matches!(ip, IpAddr::V6(ip) if ip.is_unicast_link_local()));
    if !all.iter().all(IpAddr::is_loopback) {
        all.retain(|ip| !ip.is_loopback());
    }
    all.sort_by_key(IpAddr::is_ipv6);
    all
}

/// The first hop towards a peer.
#[derive(Clone, Copy, Debug)]
pub(super) struct Route {
    /// The largest UDP payload that it carries.
    pub(super) payload: usize,
    /// Whether the peer is on this machine, so that the first hop is the whole path.
    pub(super) is_local: bool,
}

/// Looks a route up. Connecting a UDP socket sends nothing.
#[cfg(target_os = "linux")]
pub(super) fn route(peer: SocketAddr) -> Option<Route> {
    use rustix::net::sockopt::{ip_mtu, ipv6_mtu};

    let ip = peer.ip().to_canonical();
    let any: IpAddr = if ip.is_ipv4() {
        Ipv4Addr::UNSPECIFIED.into()
    } else {
        Ipv6Addr::UNSPECIFIED.into()
    };
    let socket = std::net::UdpSocket::bind((any, 0)).ok()?;
    socket.connect((ip, peer.port())).ok()?;
    let (mtu, headers) = if ip.is_ipv4() {
        (ip_mtu(&socket), 28)
    } else {
        (ipv6_mtu(&socket), 48)
    };
    Some(Route {
        payload: (mtu.ok()? as usize).checked_sub(headers)?,
        is_local: ip.is_loopback() || socket.local_addr().ok()?.ip() == ip,
    })
}

/// Looks a route up, where the system allows it.
#[cfg(not(target_os = "linux"))]
pub(super) fn route(_: SocketAddr) -> Option<Route> {
    None
}
