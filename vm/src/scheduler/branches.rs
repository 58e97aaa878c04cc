//! Starts the branches of a `PAR` that native code has left to its worker.

use std::ops::Range;

use super::worker::Worker;
use crate::frame::Frame;
use crate::level::Level;
use crate::native::{BranchFrames, Code, Par};
use crate::run_queue::Batch;

/// How many bytes of frames are worth a thread to set them up. That is mostly page faults.
const BYTES_PER_THREAD: u64 = 8 << 20;

/// The replicas of one branch.
#[derive(Clone, Copy)]
struct Replicas<'a> {
    code: &'a Code,
    parent: Frame,
    branch: &'a BranchFrames,
    /// The replicator's base and step.
    index: (u32, u32),
}

impl Replicas<'_> {
    fn frame(&self, replica: u32) -> Frame {
        (self.parent).child(self.branch.offset + u64::from(replica) * self.branch.stride)
    }

    /// Makes the frames of some replicas ready to start, each linked to the next.
    fn set_up(&self, replicas: Range<u32>) {
        let (unit, (base, step)) = (self.code.unit(self.branch.unit), self.index);
        let home = unit.parameters.first().copied().flatten();
        for replica in replicas {
            let frame = self.frame(replica);
            frame.set_next(frame.child(self.branch.stride).address());
            frame.set_resume(unit.start);
            frame.set_up(self.parent.address());
            let index = base.wrapping_add(step.wrapping_mul(replica));
            home.inspect(|&home| frame.set_register(home, index.into()));
        }
    }

    fn set_up_on(&self, threads: u32) {
        let count = self.branch.count;
        let size = count.div_ceil(threads);
        let part = |start: u32| start..count.min(start.saturating_add(size));
        std::thread::scope(|scope| {
            for start in (size..count).step_by(size as usize) {
                let set_up = move || self.set_up(part(start));
                let helper = std::thread::Builder::new().spawn_scoped(scope, set_up);
                if helper.is_err() {
                    set_up();
                }
            }
            self.set_up(part(0));
        });
    }
}

impl Worker<'_> {
    pub(crate) fn start_branches(&mut self, parent: Frame, par: &Par) {
        let (machine, code) = (self.machine, &self.machine.code);
        parent.set_data(par.branches.iter().map(|b| u64::from(b.count)).sum());
        parent.set_worker(self.spreads().then_some(self.index));
        let mut tag = code.prioritised.then(|| parent.tag());
        for branch in par.branches.iter().filter(|branch| branch.count > 0) {
            // The code leaves the replicator's base and step in the first replica's header.
            let replicator = parent.child(branch.offset).data();
            let index = (replicator as u32, (replicator >> 32) as u32);
            let replicas = Replicas {
                code,
                parent,
                branch,
                index,
            };
            match branch.stride * u64::from(branch.count) / BYTES_PER_THREAD {
                ..2 => replicas.set_up(0..branch.count),
                worth => replicas.set_up_on(worth.min(1 + machine.pool.hungry() as u64) as u32),
            }
            let batch = Batch::linked(replicas.frame(0), replicas.frame(branch.count - 1));
            let Some(tag) = &mut tag else {
                self.queue().append(batch);
                continue;
            };
            for frame in batch.frames() {
                frame.set_tag(*tag);
                if par.prioritised {
                    *tag += code.unit(branch.unit).levels as usize * size_of::<Level>();
                }
                self.wake(frame);
            }
        }
    }
}
