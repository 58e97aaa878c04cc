//! What a search may spend, and what it has spent.

use std::time::{Duration, Instant};

/// Where a search gives up.
#[derive(Debug, Clone, Copy)]
pub struct Limits {
    /// Stored states.
    pub states: u32,
    /// Bytes of stored states and of the program's own data.
    pub memory: u64,
    /// Time since the search began.
    pub time: Duration,
}

impl Default for Limits {
    fn default() -> Self {
        Self {
            states: 10_000_000,
            memory: 2 << 30,
            time: Duration::from_secs(300),
        }
    }
}

/// The one of the [`Limits`] that was reached.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Limit {
    /// [`Limits::states`]
    States,
    /// [`Limits::memory`]
    Memory,
    /// [`Limits::time`]
    Time,
}

/// How far a search has come.
#[derive(Debug, Clone, Copy, Default)]
pub struct Progress {
    /// States that are stored.
    pub states: u32,
    /// Those of them whose successors are yet to be found.
    pub open: u32,
    /// Transitions taken.
    pub steps: u64,
    /// The bytes that the stored states hold.
    pub memory: u64,
    /// Since the search began.
    pub elapsed: Duration,
}

pub(crate) struct Meter<'a> {
    pub(crate) limits: Limits,
    pub(crate) progress: Progress,
    pub(crate) on_progress: Option<&'a mut dyn FnMut(Progress)>,
    start: Instant,
}

impl Meter<'_> {
    /// The clock is read once in this many steps.
    const PERIOD: u64 = 1 << 12;

    pub(crate) fn new(limits: Limits) -> Self {
        Self {
            limits,
            progress: Progress::default(),
            on_progress: None,
            start: Instant::now(),
        }
    }

    #[inline]
    pub(crate) fn count_step(&mut self) -> Result<(), Limit> {
        self.progress.steps += 1;
        if !self.progress.steps.is_multiple_of(Self::PERIOD) {
            return Ok(());
        }
        let progress = self.read();
        if let Some(on_progress) = &mut self.on_progress {
            on_progress(progress);
        }
        match progress.elapsed > self.limits.time {
            true => Err(Limit::Time),
            false => Ok(()),
        }
    }

    /// Whether there is room for `bytes` beside the stored states.
    pub(crate) fn afford(&self, bytes: u64) -> Result<(), Limit> {
        match self.progress.memory.saturating_add(bytes) > self.limits.memory {
            true => Err(Limit::Memory),
            false => Ok(()),
        }
    }

    pub(crate) fn read(&self) -> Progress {
        Progress {
            elapsed: self.start.elapsed(),
            ..self.progress
        }
    }
}
