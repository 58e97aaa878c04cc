use loom::sync::Arc;
use loom::thread;

use crate::pool::{Bell, Pool, Rest};
use crate::sync::{AtomicUsize, Condvar, Mutex, Ordering, lock, wait};
use crate::{Unguarded, check};

/// A piece of work.
#[derive(Clone, Copy, PartialEq)]
enum Job {
    Plain,
    /// It makes a plain job, which its worker offers to another.
    Forks,
}

struct Node {
    pool: Pool<Job>,
    interrupted: Mutex<bool>,
    io: Condvar,
    /// Jobs that are yet to be done. Whoever does the last stops the pool.
    left: AtomicUsize,
    /// Written by a worker that runs alone, and read by any other: a channel word's stand-in.
    memory: Unguarded,
}

impl Bell for Node {
    // These workers check in after every job.
    fn attend(&self, _: usize) {}

    fn interrupt(&self) {
        *lock(&self.interrupted) = true;
        self.io.notify_one();
    }

    fn start_clock(&self) {}
}

impl Node {
    fn new(workers: usize, jobs: usize) -> Arc<Node> {
        Arc::new(Node {
            pool: Pool::new(workers),
            interrupted: Mutex::new(false),
            io: Condvar::new(),
            left: AtomicUsize::new(jobs),
            memory: Unguarded::default(),
        })
    }

    fn rest(&self, me: usize) {
        loop {
            match self.pool.rest(self, me).0 {
                Rest::CheckIn => return,
                Rest::Spin => {}
                Rest::Park => self.pool.park(me),
                Rest::Wait => {
                    let mut interrupted = lock(&self.interrupted);
                    while !std::mem::take(&mut *interrupted) {
                        interrupted = wait(&self.io, interrupted);
                    }
                }
            }
        }
    }

    fn work(&self, me: usize, coarse: bool) {
        loop {
            self.rest(me);
            let Some(mut orders) = self.pool.check_in(me, coarse) else {
                return;
            };
            while let Some(job) = orders.mail.pop() {
                let seen = self.memory.0.get();
                if !orders.sharing {
                    self.memory.0.set(seen + 1);
                }
                if job == Job::Forks {
                    match self.pool.offer(self, me, Job::Plain) {
                        Ok(()) => orders.sharing = true,
                        Err(job) => orders.mail.push(job),
                    }
                }
                if self.left.fetch_sub(1, Ordering::Relaxed) == 1 {
                    self.pool.stop(self);
                }
            }
        }
    }
}

fn spawn(node: &Arc<Node>, me: usize, coarse: bool) -> thread::JoinHandle<()> {
    let node = node.clone();
    thread::spawn(move || node.work(me, coarse))
}

/// A lost wake-up would deadlock, and a worker that is wrongly alone would race on the memory.
#[test]
fn all_work_is_done_and_a_lone_worker_is_alone() {
    for coarse in [false, true] {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = Some(2);
        builder.check(move || {
            let node = Node::new(2, 3);
            let workers = [spawn(&node, 0, false), spawn(&node, 1, coarse)];
            node.pool.deliver(&*node, Job::Forks, None);
            node.pool.deliver(&*node, Job::Plain, None);
            for worker in workers {
                worker.join().unwrap();
            }
            assert_eq!(node.left.load(Ordering::Relaxed), 0);
        });
    }
}

#[test]
fn no_worker_runs_during_a_pause() {
    check(|| {
        let node = Node::new(1, 2);
        let worker = spawn(&node, 0, false);
        node.pool.deliver(&*node, Job::Forks, None);
        let (done, waiting) = node
            .pool
            .while_paused(&*node, |mail| (node.memory.0.get(), mail.len()));
        assert!(
            matches!((done, waiting), (0, 1) | (2, 0)),
            "{done} done, {waiting} waiting"
        );
        worker.join().unwrap();
    });
}
