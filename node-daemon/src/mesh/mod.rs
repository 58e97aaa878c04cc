//! A node's QUIC connections to the other nodes of its job: two ordered lanes of bytes to each.
//!
//! Nothing here blocks or has a thread. Whichever worker is free drives it, so a message goes from
//! the socket to its process with no hand-over. A worker takes a `session` out of the `directory`
//! to work on it, so connections to different peers are encrypted and decrypted at the same time.

mod dialling;
mod direct;
mod directory;
mod fragment;
mod interfaces;
mod peer;
mod receiver;
mod session;
mod socket;
#[cfg(test)]
mod tests;
mod tuning;

use std::net::SocketAddr;
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use bytes::Bytes;
use occrun_coordination::link::Lane;
use occrun_proto::job::{LostPeer, NodeId};

use crate::credentials::Key;
use directory::{Deadline, Directory, Work};
use peer::State;
use receiver::Receiver;

pub(crate) use socket::Socket;

/// The ALPN name. It changes with the layout of frames.
const PROTOCOL: &[u8] = b"occrun-link/2";

/// What has happened.
#[derive(Debug)]
pub(crate) enum Event {
    /// One more peer is connected.
    Connected,
    /// One thread at a time is given a peer's bytes, so they stay in order.
    Bytes(NodeId, Lane, Bytes),
    Lost(LostPeer),
    /// Other connections have so much to read that another thread should [`Mesh::read`] too.
    Backlog,
}

pub(crate) struct Mesh {
    socket: Arc<Socket>,
    /// One thread at a time takes datagrams from the socket, so that they stay in order.
    receiver: Mutex<Receiver>,
    /// It is never held while a packet is encrypted, decrypted or sent.
    directory: Mutex<Directory>,
    deadline: Arc<Deadline>,
}

impl Mesh {
    /// A node that only holders of `key` can connect to. `limit` is the longest partition that it
    /// survives, and the time that a peer has to answer at first.
    pub(crate) fn new(
        node: NodeId,
        nodes: u32,
        socket: Socket,
        key: &Key,
        limit: Duration,
    ) -> Mesh {
        let socket = Arc::new(socket);
        let directory = Directory::new(node, nodes, socket.clone(), key, limit);
        Mesh {
            socket,
            receiver: Mutex::new(Receiver::new()),
            deadline: directory.deadline.clone(),
            directory: Mutex::new(directory),
        }
    }

    pub(crate) fn socket(&self) -> &Socket {
        &self.socket
    }

    /// Says where each node may be found, and connects to the neighbours, which do likewise.
    pub(crate) fn connect(
        &self,
        addresses: impl Iterator<Item = Vec<SocketAddr>>,
        neighbours: impl Iterator<Item = NodeId>,
    ) {
        let mut directory = self.directory();
        for (peer, addresses) in directory.peers.iter_mut().zip(addresses) {
            peer.addresses = addresses;
        }
        let neighbours: Vec<_> = neighbours.collect();
        directory.has_few_peers = neighbours.len() <= direct::MOST;
        (neighbours.into_iter()).for_each(|peer| directory.meet(peer));
        directory.connect_directly();
    }

    pub(crate) fn is_connected(&self, peer: NodeId) -> bool {
        let state = &self.directory().peers[peer.index()].state;
        matches!(state, State::Connected(_))
    }

    /// Queues bytes for a peer, and connects to it if need be.
    pub(crate) fn queue(&self, to: NodeId, lane: Lane, bytes: Bytes) {
        self.directory().queue(to, lane, bytes);
    }

    /// When [`Mesh::receive`] must next be called, even if nothing comes.
    pub(crate) fn deadline(&self) -> Option<Instant> {
        self.deadline.get()
    }

    /// Takes in some of what has come, and acts on timers. Says whether there was anything to do,
    /// in which case [`Mesh::transmit`] should follow soon. A caller that `is_hurried` must call
    /// again before it sleeps.
    pub(crate) fn receive(&self, now: Instant, is_hurried: bool, tell: impl FnMut(Event)) -> bool {
        let mut receiver = self.receiver.lock().unwrap_or_else(PoisonError::into_inner);
        let has_come = receiver.receive(&self.socket, is_hurried);
        let is_due = self.deadline.has_passed(now);
        if !has_come && !is_due {
            return false;
        }
        let mut directory = self.directory();
        (receiver.packets()).for_each(|packet| directory.route(now, packet));
        drop(receiver);
        if is_due {
            directory.expire(now);
        }
        self.work(directory, Work::Read, tell);
        true
    }

    /// Reads the connections that have packets waiting, and that no other thread has.
    pub(crate) fn read(&self, tell: impl FnMut(Event)) {
        self.work(self.directory(), Work::Read, tell);
    }

    /// Sends all that can be sent. It may have to read too, for a thread that found a connection
    /// taken.
    pub(crate) fn transmit(&self, tell: impl FnMut(Event)) {
        self.work(self.directory(), Work::Send, tell);
    }

    fn work<'a>(
        &'a self,
        mut directory: MutexGuard<'a, Directory>,
        work: Work,
        mut tell: impl FnMut(Event),
    ) {
        let mut next = directory.check_out_next(work);
        while let Some(mut session) = next {
            let has_backlog = work == Work::Read && directory.has_backlog();
            drop(directory);
            if has_backlog {
                tell(Event::Backlog);
            }
            session.serve(&self.socket, &mut tell);
            directory = self.directory();
            next = (directory.check_in(session)).or_else(|| directory.check_out_next(work));
        }
        let events = std::mem::take(&mut directory.events);
        drop(directory);
        events.into_iter().for_each(tell);
    }

    fn directory(&self) -> MutexGuard<'_, Directory> {
        self.directory
            .lock()
            .unwrap_or_else(PoisonError::into_inner)
    }
}
