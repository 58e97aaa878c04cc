//! How processes pass from one worker to another, and how a worker waits for them.
//!
//! A process that computes has an affinity for the worker whose cache has its data. Whoever wakes it sends
//! it back there, and that worker spins for it. It moves only when it would otherwise wait behind
//! a long run while another worker has nothing to do.

use std::sync::atomic::Ordering;
use std::time::{Duration, Instant};

use super::forecast::Outlook;
use super::worker::Worker;
use crate::Poll;
use crate::frame::Frame;
use crate::inbox::{Activity, Inbox};
use crate::pool::{Bell, Rest};
use crate::rendezvous::Access;
use crate::run_queue::{Batch, chain};

/// How long a worker that has run dry waits for its own processes, before it wants others'.
const PATIENCE: Duration = Duration::from_micros(3);
/// A worker that has not come for its mail by now has lost its core, perhaps to the one that waits.
const OVERDUE: Duration = Duration::from_micros(40);
/// How long a worker spins while another is busy. It is several times as long as a wake-up takes,
/// or two workers that wait for each other would sleep in turn for ever.
const SPIN: Duration = Duration::from_micros(250);
/// How far into its queue a worker looks, to see what kind of runs wait there.
const LOOKAHEAD: usize = 8;
/// How often a long run gives way to short ones before it goes ahead.
const MOST_DEFERRALS: u32 = 8;

/// Processes that come to a worker through the pool.
pub(crate) struct Mail {
    pub(crate) batch: Batch,
    /// Whether they were runnable already, and so are in their censuses.
    pub(crate) is_counted: bool,
}

fn post(inbox: &Inbox, frame: Frame) -> bool {
    inbox.post(frame.address(), |next| frame.set_next(next))
}

impl<'m> Worker<'m> {
    pub(crate) fn inbox(&self) -> &'m Inbox {
        &self.machine.inboxes[self.index]
    }

    /// Whether it keeps the processes that compute here, and gives others away.
    pub(crate) fn spreads(&self) -> bool {
        self.access == Access::Shared && self.grain.is_coarse() && !self.is_apart
    }

    fn active_workers(&self) -> usize {
        self.machine.contexts.len() - self.machine.pool.hungry()
    }

    /// Makes runnable a process that waited in a channel or for its branches, on its own worker if
    /// it has one.
    pub(crate) fn send_back(&mut self, frame: Frame) {
        let machine = self.machine;
        let away = |&worker: &usize| worker != self.index && self.access == Access::Shared;
        let worker = frame.worker().filter(away);
        let Some(inbox) = worker.and_then(|worker| machine.inboxes.get(worker)) else {
            return self.wake(frame);
        };
        if machine.priorities.is_some() {
            machine.count_in(frame, Some(self.index));
        }
        let is_better_moved = machine.pool.hungry() > 0
            && matches!(inbox.activity(), Activity::Computing | Activity::Backlogged);
        if is_better_moved || !post(inbox, frame) {
            self.queue().push_back(frame);
        }
    }

    /// Moves all that is in an inbox to the run queue. False if there was nothing.
    #[inline]
    pub(crate) fn collect(&mut self, inbox: &Inbox) -> bool {
        let latest = inbox.take();
        if latest != 0 {
            // SAFETY: an inbox holds runnable frames, and these are now ours.
            let latest = unsafe { Frame::at(latest) };
            latest.prefetch_neighbours();
            self.queue().append(Batch::reversed(latest));
        }
        latest != 0
    }

    fn has_queued(&mut self, test: impl Fn(Outlook) -> bool) -> bool {
        let mut entries = self.queue().frames().take(LOOKAHEAD);
        entries.any(|entry| test(self.forecast.of_entry(&self.machine.code, entry)))
    }

    /// Whether another long run could go on beside the one that has just ended.
    pub(crate) fn has_rival(&mut self) -> bool {
        self.active_workers() > 1
            || self.has_queued(|other| other != Outlook::Short)
            || !self.local().turns.is_empty()
    }

    /// Whether a run should wait for shorter ones, which other workers may be waiting for. Those of
    /// unknown length go first too: if they were always given away, it would never be known.
    pub(crate) fn should_defer(&mut self, outlook: Outlook) -> bool {
        self.collect(self.inbox());
        let defers = self.deferrals < MOST_DEFERRALS && self.has_queued(|other| other < outlook);
        self.deferrals = if defers { self.deferrals + 1 } else { 0 };
        defers
    }

    fn has_backlog(&mut self) -> bool {
        !self.queue().is_empty() || !self.hogs().is_empty()
    }

    fn take_share(&mut self, takers: usize) -> Option<Batch> {
        let hog = self.hogs().pop_back().map(Batch::of);
        hog.or_else(|| self.queue().take_part(takers + 1))
    }

    /// Before a long run, gives idle workers their part of what would wait behind it.
    pub(crate) fn share(&mut self) {
        self.is_starved = false;
        if self.has_backlog() {
            self.feed_spinners();
            while let hungry @ 1.. = self.machine.pool.hungry()
                && let Some(batch) = self.take_share(hungry)
                && self.offer(batch)
            {}
        }
        let activity = match self.has_backlog() {
            true => Activity::Backlogged,
            false => Activity::Computing,
        };
        self.inbox().show(activity);
    }

    fn feed_spinners(&mut self) {
        let machine = self.machine;
        let mut inboxes = machine.inboxes.iter();
        for spinners in (1..=machine.hungry_spinners.load(Ordering::Relaxed)).rev() {
            if self.has_backlog()
                && let Some(inbox) = inboxes.find(|inbox| inbox.claim())
                && let Some(batch) = self.take_share(spinners + machine.pool.hungry())
            {
                for frame in batch.frames() {
                    if !post(inbox, frame) {
                        self.queue().push_back(frame);
                    }
                }
            }
        }
    }

    fn offer(&mut self, batch: Batch) -> bool {
        let is_counted = true;
        let mail = Mail { batch, is_counted };
        match self.machine.pool.offer(self.machine, self.index, mail) {
            Ok(()) => self.access = Access::Shared,
            Err(mail) => {
                self.queue().append(mail.batch);
                return false;
            }
        }
        true
    }

    /// With fine-grained processes: keeps them on one worker, and any hog on another.
    pub(crate) fn gather(&mut self) {
        if self.is_ranked() || self.queue().is_empty() {
            return;
        }
        let (machine, is_counted) = (self.machine, true);
        if self.hogs().is_empty() {
            if self.access == Access::Shared
                && let Some(batch) = self.queue().take_all()
                && let Err(mail) =
                    (machine.pool).retreat(machine, self.index, Mail { batch, is_counted })
            {
                self.queue().append(mail.batch);
            }
        } else if machine.pool.hungry() > 0
            && let Some(hog) = self.hogs().pop_back()
        {
            self.offer(Batch::of(hog));
        }
    }

    /// Spins while another worker may yet send it something. False if it should rest.
    pub(crate) fn spin(&mut self) -> bool {
        if !self.spreads() || self.active_workers() == 1 {
            return false;
        }
        let (machine, inbox) = (self.machine, self.inbox());
        inbox.show(Activity::Waiting);
        let mut next_look = if self.is_starved {
            Duration::ZERO
        } else {
            PATIENCE
        };
        let (start, mut is_hungry) = (Instant::now(), false);
        let is_called = 'spin: loop {
            for _ in 0..16 {
                if self.collect(inbox) || self.wants_attention() {
                    break 'spin true;
                }
                std::hint::spin_loop();
            }
            let waited = start.elapsed();
            if waited < next_look {
                continue;
            }
            next_look = waited + PATIENCE.max(waited / 4);
            if !std::mem::replace(&mut is_hungry, true) {
                machine.hungry_spinners.fetch_add(1, Ordering::Relaxed);
            }
            inbox.show(Activity::Hungry);
            let may_come = self.look_around(waited);
            machine.embedder.poll(machine, Poll::Dry);
            if !self.queue().is_empty() || !may_come || waited > SPIN {
                break !self.queue().is_empty();
            }
            if waited > OVERDUE {
                std::thread::yield_now();
            }
        };
        inbox.show(Activity::Busy);
        if is_hungry {
            self.is_starved = true;
            machine.hungry_spinners.fetch_sub(1, Ordering::Relaxed);
        }
        self.note_time();
        is_called
    }

    /// Takes, or asks for, processes that wait behind a long run. False if every worker is idle.
    fn look_around(&mut self, waited: Duration) -> bool {
        let (machine, mut idle) = (self.machine, 0);
        for (worker, inbox) in machine.inboxes.iter().enumerate() {
            let activity = inbox.activity();
            let computes = matches!(activity, Activity::Computing | Activity::Backlogged);
            if (computes || waited > OVERDUE) && self.collect(inbox) {
                return true;
            }
            match activity {
                Activity::Backlogged => {
                    machine.attend(worker);
                    return true;
                }
                Activity::Waiting | Activity::Hungry if inbox.peek() == 0 => idle += 1,
                _ => {}
            }
        }
        idle < self.active_workers()
    }

    /// Sleeps until there is mail, or the machine stops.
    pub(crate) fn rest(&mut self) {
        let machine = self.machine;
        if !self.inbox().close() {
            return;
        }
        self.unrank_all();
        self.context.admitted_level.store(0, Ordering::Relaxed);
        self.sit(false);
        loop {
            let (rest, was_last) = machine.pool.rest(machine, self.index);
            if was_last {
                machine.embedder.idle(machine);
            }
            match rest {
                Rest::CheckIn => break,
                Rest::Wait => machine.embedder.wait(machine),
                Rest::Park => machine.pool.park(self.index),
            }
            if !was_last {
                self.start_sample();
            }
        }
        self.sit(true);
    }
}

/// The processes in an inbox, for a snapshot. No worker may be running.
pub(crate) fn posted(inbox: &Inbox) -> impl Iterator<Item = Frame> + use<> {
    chain(inbox.peek())
}
