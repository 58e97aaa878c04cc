//! Goes through every schedule of a program, with the reference's own transitions.
//!
//! The search is breadth first over the choices that `schedule` leaves, so its traces are short.
//! As it grows it also sends a few long `walk`s ahead, which find what lies too deep for it.

mod outcomes;
mod schedule;
mod states;
mod transcript;
mod walk;

pub use outcomes::{Outcome, outcomes};
pub use schedule::Schedules;
use schedule::{Rest, Scheduler};
use states::{StateId, States};
pub use transcript::Output;
use transcript::{Lengths, Transcript};

use crate::reference::{Configuration, Doubt, Fault, Log, Semantics, Transition};
use crate::trace::Trace;
use crate::{Limit, Limits, Model, Progress};

/// How many events at the end of a run are kept for its trace.
const TRACE_EVENTS: usize = 20_000;

/// Walks are sent ahead when this many states are stored, and at each doubling after that.
const FIRST_WALKS: u32 = 2048;

/// What a search finds.
#[derive(Debug)]
pub enum Verdict {
    /// No schedule leads to deadlock or to a run-time error.
    Proven {
        /// What it writes.
        output: Output,
        /// Whether any schedule leads to termination.
        can_end: bool,
    },
    /// One leads to deadlock.
    Deadlock(Trace),
    /// One leads to this error.
    Error(Fault, Trace),
    /// None that was tried goes wrong, but a limit was reached.
    Unfinished(Limit),
    /// None goes wrong, as far as each could be followed.
    Undecided(Doubt),
}

/// Explores the program. `on_progress` is told often how far it has come.
pub fn verify<'p>(
    model: &'p Model,
    schedules: Schedules,
    limits: Limits,
    on_progress: &'p mut dyn FnMut(Progress),
) -> (Verdict, Progress) {
    let (mut semantics, start) = Semantics::start(model, limits);
    semantics.meter.on_progress = Some(on_progress);
    let mut search = Search {
        scheduler: Scheduler {
            semantics,
            schedules,
            survives_faults: false,
        },
        start,
        states: States::default(),
        arrivals: Vec::new(),
        transcript: Transcript::default(),
        doubt: None,
    };
    let verdict = match search.run() {
        Ok(verdict) => verdict,
        Err(Stop::Limit(limit)) => Verdict::Unfinished(limit),
        Err(Stop::Found(path)) => search.explain(&path),
    };
    (verdict, search.scheduler.semantics.meter.read())
}

/// Why a search ends early.
enum Stop {
    /// These choices lead to deadlock or an error.
    Found(Vec<Transition>),
    Limit(Limit),
}

impl From<Limit> for Stop {
    fn from(limit: Limit) -> Self {
        Self::Limit(limit)
    }
}

/// How a state was first reached.
struct Arrival {
    from: Option<(StateId, Transition)>,
    lengths: Lengths,
}

struct Search<'p> {
    scheduler: Scheduler<'p>,
    start: Configuration<'p>,
    states: States<'p>,
    /// Indexed by [`StateId`].
    arrivals: Vec<Arrival>,
    transcript: Transcript,
    doubt: Option<Doubt>,
}

impl<'p> Search<'p> {
    fn run(&mut self) -> Result<Verdict, Stop> {
        self.reach(self.start.clone(), None)?;
        let (mut next, mut walks_at) = (0, FIRST_WALKS);
        while next < self.states.len() {
            self.expand(next)?;
            next += 1;
            self.scheduler.semantics.meter.progress.open = self.states.len() - next;
            if self.states.len() >= walks_at {
                self.walk_ahead(walks_at)?;
                walks_at = walks_at.saturating_mul(2);
            }
        }
        if let Some(doubt) = self.doubt.take() {
            return Ok(Verdict::Undecided(doubt));
        }
        let can_end = self.transcript.end.is_some();
        let ends_unevenly = match self.transcript.uneven {
            Some(state) if can_end => self.walks_to_the_end(state)?,
            _ => false,
        };
        let output = std::mem::take(&mut self.transcript).conclude(ends_unevenly);
        Ok(Verdict::Proven { output, can_end })
    }

    fn expand(&mut self, state: StateId) -> Result<(), Stop> {
        let configuration = self.states.get(state);
        let moves = self.scheduler.moves(&configuration);
        let first = self.scheduler.persistent(&configuration, &moves);
        let first = first.unwrap_or_default();
        let mut leads_on = false;
        for &transition in first {
            leads_on |= self.reach(configuration.clone(), Some((state, transition)))? > state;
        }
        // Otherwise the other processes could be put off for ever, all round a cycle.
        if !leads_on {
            for &transition in moves.iter().filter(|it| !first.contains(it)) {
                self.reach(configuration.clone(), Some((state, transition)))?;
            }
        }
        Ok(())
    }

    /// Makes a move, and stores the state at which that comes to rest.
    fn reach(
        &mut self,
        mut configuration: Configuration<'p>,
        from: Option<(StateId, Transition)>,
    ) -> Result<StateId, Stop> {
        let (source, transition) = from.unzip();
        let rest = self.scheduler.make(&mut configuration, transition)?;
        if let Rest::Failed(_) = rest {
            return Err(Stop::Found(self.path(from)));
        }
        let before = source.map_or([0; 2], |it| self.arrivals[it as usize].lengths);
        let lengths = self.transcript.write(before, &configuration.output);
        let meter = &mut self.scheduler.semantics.meter;
        let (state, is_new) = self.states.add(&configuration, 0, source, meter)?;
        if configuration.has_ended() {
            self.transcript.terminate(lengths);
        }
        if !is_new {
            if self.arrivals[state as usize].lengths != lengths {
                self.transcript.uneven.get_or_insert(state);
            }
            return Ok(state);
        }
        self.arrivals.push(Arrival { from, lengths });
        if self.doubt.is_none() {
            self.doubt = configuration.doubt().cloned();
        }
        match self.is_deadlock(&configuration, rest) {
            true => Err(Stop::Found(self.path(from))),
            false => Ok(state),
        }
    }

    fn is_deadlock(&self, configuration: &Configuration, rest: Rest) -> bool {
        rest == Rest::Still
            && !configuration.has_ended()
            && self.scheduler.moves(configuration).is_empty()
            && configuration.doubt().is_none()
    }

    fn path(&self, last: Option<(StateId, Transition)>) -> Vec<Transition> {
        let moves = std::iter::successors(last, |(state, _)| self.arrivals[*state as usize].from);
        let mut path: Vec<Transition> = moves.map(|(_, transition)| transition).collect();
        path.reverse();
        path
    }

    /// Runs a path that goes wrong again, and this time notes what happens.
    fn explain(&mut self, path: &[Transition]) -> Verdict {
        let meter = &mut self.scheduler.semantics.meter;
        let progress = meter.progress;
        meter.limits.time = std::time::Duration::MAX;
        meter.limits.memory = u64::MAX;
        // Describing an event costs more than the rest of it, so they are counted first.
        let replayed = self
            .replay(path, usize::MAX)
            .and_then(|(log, ..)| self.replay(path, log.seen.saturating_sub(TRACE_EVENTS)));
        let semantics = &mut self.scheduler.semantics;
        semantics.meter.progress = progress;
        let (log, end) = match replayed {
            Ok(replayed) => replayed,
            Err(limit) => return Verdict::Unfinished(limit),
        };
        let failure = end.faults().next();
        let trace = Trace::new(semantics.model, log, &end, failure.map(|it| it.0));
        match failure {
            Some((_, fault)) => Verdict::Error(fault.clone(), trace),
            None => Verdict::Deadlock(trace),
        }
    }

    fn replay(
        &mut self,
        path: &[Transition],
        skip: usize,
    ) -> Result<(Log, Configuration<'p>), Limit> {
        self.scheduler.semantics.log = Some(Log {
            skip,
            ..Log::default()
        });
        let mut configuration = self.start.clone();
        for transition in std::iter::once(None).chain(path.iter().copied().map(Some)) {
            self.scheduler.make(&mut configuration, transition)?;
        }
        let log = self.scheduler.semantics.log.take().unwrap_or_default();
        Ok((log, configuration))
    }
}
