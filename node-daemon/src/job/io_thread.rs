//! Receiving while every worker computes.
//!
//! A computing worker looks at the socket only once a millisecond, which is too long for a peer
//! that waits for its next task. So meanwhile another thread sleeps on the socket. It stands down
//! when a worker is free to wait, and on a node that only communicates, where handing each
//! message over would cost more than it saved.

use std::io;
use std::sync::atomic::{AtomicBool, Ordering};

use super::bell::Bell;
use crate::mesh::Socket;

#[derive(Debug)]
pub(super) struct IoThread {
    /// Whether a worker is waiting on the socket itself.
    is_spare: AtomicBool,
    /// Whether the latest tick, since the last wait, found a worker computing.
    has_computed: AtomicBool,
    is_on_duty: AtomicBool,
    has_ended: AtomicBool,
    bell: Bell,
}

impl IoThread {
    pub(super) fn new() -> io::Result<IoThread> {
        Ok(IoThread {
            is_spare: AtomicBool::new(false),
            has_computed: AtomicBool::new(false),
            is_on_duty: AtomicBool::new(false),
            has_ended: AtomicBool::new(false),
            bell: Bell::new()?,
        })
    }

    /// Calls `receive` whenever something comes while it is on duty, until [`IoThread::end`].
    pub(super) fn serve(&self, socket: &Socket, mut receive: impl FnMut()) {
        ask_for_short_slices();
        let is_on_duty = || self.is_on_duty.load(Ordering::SeqCst);
        while !self.has_ended.load(Ordering::SeqCst) {
            self.bell
                .sleep(socket.descriptors().filter(|_| is_on_duty()), None);
            if !self.bell.has_rung() && is_on_duty() {
                receive();
            }
        }
    }

    pub(super) fn tick(&self, is_computing: bool) {
        self.has_computed.store(is_computing, Ordering::Relaxed);
        self.set_duty(is_computing && !self.is_spare.load(Ordering::Relaxed));
    }

    pub(super) fn worker_waits(&self) {
        self.is_spare.store(true, Ordering::Relaxed);
        self.set_duty(false);
    }

    /// A node that computed before its wait will most likely do so again.
    pub(super) fn worker_leaves(&self) {
        self.is_spare.store(false, Ordering::Relaxed);
        self.set_duty(self.has_computed.swap(false, Ordering::Relaxed));
    }

    /// Has it look again at which sockets there are.
    pub(super) fn rouse(&self) {
        self.bell.ring();
    }

    pub(super) fn end(&self) {
        self.has_ended.store(true, Ordering::SeqCst);
        self.bell.ring();
    }

    fn set_duty(&self, duty: bool) {
        if !self.is_on_duty.swap(duty, Ordering::SeqCst) && duty {
            self.bell.ring();
        }
    }
}

/// Since Linux 6.12 a thread with a short timeslice preempts the others when it wakes, where it would
/// otherwise wait for up to a few milliseconds. Older kernels ignore the request.
fn ask_for_short_slices() {
    const NANOSECONDS: u64 = 100_000;
    let size = size_of::<libc::sched_attr>();
    // SAFETY: `sched_attr` is plain integers, and each call is given a live one of that size.
    unsafe {
        let mut attributes: libc::sched_attr = std::mem::zeroed();
        if libc::syscall(libc::SYS_sched_getattr, 0, &raw mut attributes, size, 0) == 0
            && attributes.sched_policy == libc::SCHED_OTHER as u32
        {
            attributes.sched_runtime = NANOSECONDS;
            libc::syscall(libc::SYS_sched_setattr, 0, &raw const attributes, 0);
        }
    }
}
