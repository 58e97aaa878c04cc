//! Meshes on loopback, driven in turn by one thread.

use std::net::{Ipv4Addr, UdpSocket};

use super::*;

/// Generous, because the machine may be loaded.
const PATIENT: Duration = Duration::from_secs(60);

fn mesh(node: u32, key: u8, limit: Duration) -> Mesh {
    let socket = Socket::bind(Some(Ipv4Addr::LOCALHOST.into()), 0..=0).unwrap();
    let key = Key::from_secret(&[key; 32]).unwrap();
    Mesh::new(NodeId(node), 3, socket, &key, limit)
}

fn address(mesh: &Mesh) -> SocketAddr {
    (Ipv4Addr::LOCALHOST, mesh.socket.port()).into()
}

/// Has node 0 send bytes to node 1, at the first of these addresses that works.
fn send(mesh: &Mesh, addresses: &[SocketAddr], bytes: &[u8]) {
    mesh.connect([Vec::new(), addresses.to_vec()].into_iter(), [].into_iter());
    mesh.queue(NodeId(1), Lane::Quick, Bytes::copy_from_slice(bytes));
}

/// The next event other than a connection, and the position of its mesh.
fn next_event(meshes: &[&Mesh]) -> (usize, Event) {
    let start = Instant::now();
    loop {
        for (position, mesh) in meshes.iter().enumerate() {
            let mut events = Vec::new();
            mesh.receive(Instant::now(), false, |event| events.push(event));
            mesh.transmit(|event| events.push(event));
            if let Some(event) = events
                .into_iter()
                .find(|event| !matches!(event, Event::Connected))
            {
                return (position, event);
            }
        }
        assert!(start.elapsed() < PATIENT, "nothing happened");
        std::thread::sleep(Duration::from_millis(1));
    }
}

#[test]
fn a_node_of_another_job_is_refused_and_the_job_goes_on() {
    let (own, stranger, node) = (
        mesh(0, 1, PATIENT),
        mesh(0, 2, PATIENT),
        mesh(1, 1, PATIENT),
    );
    send(&stranger, &[address(&node)], b"forged");
    let event = next_event(&[&stranger, &node]);
    assert!(
        matches!(&event, (0, Event::Lost(lost)) if lost.cause.contains("another key")),
        "{event:?}"
    );
    assert!(!node.is_connected(NodeId(0)));

    send(&own, &[address(&node)], b"real");
    let event = next_event(&[&own, &node]);
    assert!(
        matches!(&event, (1, Event::Bytes(NodeId(0), _, bytes)) if bytes == "real"),
        "{event:?}"
    );
}

#[test]
fn a_silent_address_is_passed_over_or_named() {
    let hole = UdpSocket::bind((Ipv4Addr::LOCALHOST, 0)).unwrap();
    let hole = hole.local_addr().unwrap();
    let (first, second) = (mesh(0, 1, PATIENT), mesh(1, 1, PATIENT));
    send(&first, &[hole, address(&second)], b"found");
    assert!(matches!(
        next_event(&[&first, &second]),
        (1, Event::Bytes(..))
    ));

    let hasty = mesh(0, 1, Duration::from_millis(300));
    send(&hasty, &[hole], b"lost");
    let (_, Event::Lost(lost)) = next_event(&[&hasty]) else {
        panic!("bytes came from nowhere");
    };
    assert_eq!(lost.addresses, [hole.to_string()]);
    assert!(
        lost.cause.contains("UDP blocked") && !lost.was_connected,
        "{lost:?}"
    );
}

#[test]
fn one_connection_goes_on_while_a_thread_is_busy_with_another() {
    let [first, hub, second] = [0, 1, 2].map(|node| mesh(node, 1, PATIENT));
    send(&first, &[address(&hub)], b"first");
    let (start, mut meanwhile) = (Instant::now(), None);
    while meanwhile.is_none() {
        assert!(start.elapsed() < PATIENT, "nothing came");
        first.receive(Instant::now(), false, drop);
        first.transmit(drop);
        hub.transmit(drop);
        // The hub's first session is taken for as long as its bytes are being delivered.
        hub.receive(Instant::now(), false, |event| {
            if let Event::Bytes(..) = event {
                send(&second, &[address(&hub)], b"second");
                meanwhile = Some(next_event(&[&second, &hub]));
            }
        });
    }
    let is_second = |bytes: &Bytes| bytes == "second";
    assert!(matches!(meanwhile, Some((1, Event::Bytes(NodeId(2), _, bytes))) if is_second(&bytes)));
}
