use loom::sync::Arc;
use loom::thread;

use crate::pool::{Bell, Load, Mode, Pool, Rest};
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
    // These workers check in or rest after every batch of jobs.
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

    fn work(&self, me: usize, load: Load) {
        loop {
            self.rest(me);
            let Some(mut orders) = self.pool.check_in(me, load, || {}) else {
                return;
            };
            if orders.mode == Mode::Apart {
                self.pool.rejoin(self, me);
            }
            while let Some(job) = orders.mail.pop() {
                let seen = self.memory.0.get();
                if orders.mode == Mode::Alone {
                    self.memory.0.set(seen + 1);
                }
                if job == Job::Forks {
                    match self.pool.offer(self, me, Job::Plain) {
                        Ok(()) => orders.mode = Mode::Sharing,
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

fn spawn(node: &Arc<Node>, me: usize, load: Load) -> thread::JoinHandle<()> {
    let node = node.clone();
    thread::spawn(move || node.work(me, load))
}

/// A lost wake-up would deadlock, and a worker that is wrongly alone would race on the memory.
#[test]
fn all_work_is_done_and_a_lone_worker_is_alone() {
    for load in [Load::Fine, Load::Coarse, Load::Hog] {
        let mut builder = loom::model::Builder::new();
        builder.preemption_bound = Some(2);
        builder.check(move || {
            let node = Node::new(2, 3);
            let workers = [spawn(&node, 0, Load::Fine), spawn(&node, 1, load)];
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
        let worker = spawn(&node, 0, Load::Fine);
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

/// Two active workers, of which the first has fine-grained processes and the second a hog.
fn one_alone_and_one_apart() -> Arc<Node> {
    let node = Node::new(2, 0);
    let mode = |me, load| node.pool.check_in(me, load, || {}).unwrap().mode;
    node.pool.deliver(&*node, Job::Plain, Some(0));
    assert_eq!(mode(0, Load::Fine), Mode::Alone);
    assert!(node.pool.offer(&*node, 0, Job::Plain).is_ok());
    assert_eq!(mode(0, Load::Fine), Mode::Sharing);
    assert_eq!(mode(1, Load::Hog), Mode::Apart);
    assert_eq!(mode(0, Load::Fine), Mode::Alone);
    node
}

#[test]
fn a_worker_rejoins_only_once_the_lone_one_shares_or_rests() {
    for rests in [false, true] {
        check(move || {
            let node = one_alone_and_one_apart();
            let apart = node.clone();
            let apart = thread::spawn(move || {
                apart.pool.rejoin(&*apart, 1);
                apart.memory.0.get()
            });
            node.memory.0.set(1);
            let prepare = || node.memory.0.set(2);
            if rests {
                node.pool.rest(&*node, 0);
            } else {
                while node.pool.check_in(0, Load::Fine, prepare).unwrap().mode == Mode::Alone {
                    thread::yield_now();
                }
            }
            assert_eq!(apart.join().unwrap(), if rests { 1 } else { 2 });
        });
    }
}
