//! The clock: the time that programs read, the processes that wait for it, and the timeslice.

use std::collections::BTreeMap;
use std::sync::atomic::Ordering;
use std::sync::{Mutex, OnceLock};
use std::thread::Thread;
use std::time::{Duration, Instant, SystemTime};

use crate::frame::Frame;
use crate::sync::lock;
use crate::{Alternative, Machine};

/// Microseconds between ticks. Each tick wakes a thread, which costs about 1% of a core.
const TICK: u64 = 1000;

/// A deadline, and a serial number that keeps equal deadlines in order.
pub(crate) type TimerKey = (u64, u64);

/// What waits for a time.
pub(crate) enum Wakeup {
    Process(Frame),
    Alternative(Alternative),
}

#[derive(Default)]
struct Queue {
    waiting: BTreeMap<TimerKey, Wakeup>,
    serial: u64,
    /// When the clock's thread will wake by itself, if it will.
    alarm: Option<u64>,
    stopped: bool,
}

pub(crate) struct Timers {
    start: Instant,
    /// The time at `start`. It comes from the calendar, so that nodes agree as well as their
    /// machines do.
    origin: u64,
    queue: Mutex<Queue>,
    thread: OnceLock<Thread>,
}

impl Timers {
    pub(crate) fn new() -> Timers {
        let origin = SystemTime::UNIX_EPOCH
            .elapsed()
            .unwrap_or_default()
            .as_nanos() as u64;
        Timers {
            start: Instant::now(),
            origin,
            queue: Mutex::default(),
            thread: OnceLock::new(),
        }
    }

    /// The time in microseconds. Programs see its low 32 bits.
    pub(crate) fn now(&self) -> u64 {
        self.nanos() / 1000
    }

    pub(crate) fn nanos(&self) -> u64 {
        self.origin + self.start.elapsed().as_nanos() as u64
    }

    /// When the clock will be `AFTER` a program's time, unless it already is.
    pub(crate) fn deadline(&self, after: i32) -> Option<u64> {
        let now = self.now();
        let ahead = u64::try_from(after.wrapping_sub(now as i32)).ok()?;
        Some(now + ahead + 1)
    }

    pub(crate) fn add(&self, deadline: u64, wakeup: Wakeup) -> TimerKey {
        let mut queue = lock(&self.queue);
        queue.serial += 1;
        let key = (deadline, queue.serial);
        queue.waiting.insert(key, wakeup);
        if queue.alarm.is_none_or(|alarm| deadline < alarm) {
            queue.alarm = Some(deadline);
            drop(queue);
            self.wake_clock();
        }
        key
    }

    /// False if the timer has gone off.
    pub(crate) fn cancel(&self, key: TimerKey) -> bool {
        lock(&self.queue).waiting.remove(&key).is_some()
    }

    /// Whether no timer is set and `test` holds, with none going off in between.
    pub(crate) fn if_none(&self, test: impl FnOnce() -> bool) -> bool {
        let queue = lock(&self.queue);
        queue.waiting.is_empty() && test()
    }

    pub(crate) fn wake_clock(&self) {
        if let Some(thread) = self.thread.get() {
            thread.unpark();
        }
    }

    pub(crate) fn stop(&self) {
        lock(&self.queue).stopped = true;
        self.wake_clock();
    }

    /// The clock's thread. It ticks only while workers are busy, so an idle machine uses no CPU.
    pub(crate) fn keep_time(&self, machine: &Machine) {
        self.thread.get_or_init(std::thread::current);
        let mut next_tick = None;
        loop {
            let mut queue = lock(&self.queue);
            if queue.stopped {
                return;
            }
            let now = self.now();
            while let Some(due) = queue
                .waiting
                .first_entry()
                .filter(|first| first.key().0 <= now)
            {
                match due.remove() {
                    Wakeup::Process(frame) => {
                        machine.answer(frame, true);
                        machine.wake(frame);
                    }
                    Wakeup::Alternative(alternative) => machine.signal(alternative),
                }
            }
            next_tick = match next_tick {
                Some(tick) if tick <= now => {
                    machine.note_loops();
                    machine
                        .ticks
                        .fetch_add(now - tick + TICK, Ordering::Relaxed);
                    machine.pool.tick(machine).then_some(now + TICK)
                }
                tick => tick.or(Some(now + TICK)),
            };
            let first = queue.waiting.first_key_value().map(|(key, _)| key.0);
            let alarm = first.into_iter().chain(next_tick).min();
            queue.alarm = alarm;
            drop(queue);
            match alarm {
                Some(alarm) => std::thread::park_timeout(Duration::from_micros(alarm - now)),
                None => std::thread::park(),
            }
        }
    }
}
