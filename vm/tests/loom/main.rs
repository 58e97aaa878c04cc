//! Model checks of the VM's concurrent protocols: its own source files, built on loom's primitives.

#![allow(
    dead_code,
    reason = "the VM uses more of these modules than the models do"
)]

#[path = "../../src/census.rs"]
mod census;
#[path = "../../src/inbox.rs"]
mod inbox;
#[path = "../../src/pool.rs"]
mod pool;
#[path = "../../src/rendezvous.rs"]
mod rendezvous;
#[path = "../../src/signals.rs"]
mod signals;

mod channel_models;
mod pool_models;
mod sharing_models;

mod sync {
    pub(crate) use loom::sync::atomic::{AtomicUsize, Ordering};
    pub(crate) use loom::sync::{Condvar, Mutex, MutexGuard};
    pub(crate) use loom::thread::yield_now;

    pub(crate) fn lock<T>(mutex: &Mutex<T>) -> MutexGuard<'_, T> {
        mutex.lock().unwrap()
    }

    pub(crate) fn wait<'a, T>(condition: &Condvar, guard: MutexGuard<'a, T>) -> MutexGuard<'a, T> {
        condition.wait(guard).unwrap()
    }
}

/// Memory that loom reports a race on unless the protocol orders its uses.
#[derive(Default)]
struct Unguarded(loom::cell::Cell<u32>);

// SAFETY: loom checks every access.
unsafe impl Sync for Unguarded {}

/// Explores every schedule with up to three preemptions.
fn check(model: impl Fn() + Send + Sync + 'static) {
    let mut builder = loom::model::Builder::new();
    builder.preemption_bound = Some(3);
    builder.check(model);
}
