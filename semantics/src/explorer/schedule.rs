//! The partial-order reduction: which schedules need to be tried.
//!
//! By the usage rules, a step that is no `ALT`'s choice changes nothing that another process uses,
//! and stays possible until it is taken. It can only take a choice away from a `PRI ALT`, by making
//! an output ready, and that output could as well have been late. So such steps are all taken at
//! once, in any one order, and the search branches only where nothing but choices is left.

use crate::Limit;
use crate::reference::alternation::Senders;
use crate::reference::configuration::Control;
use crate::reference::{Configuration, Semantics, ThreadId, Transition};

/// The steps that one thread takes before the next has its turn.
const TURN: u32 = 256;

/// The steps that are taken before the first look for a cycle, and between two looks.
const STRIDE: u64 = 64;

/// Which schedules a search tries.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Schedules {
    /// Those that differ in the choices of `ALT`s. It needs [`crate::Model::is_disjoint`].
    Reduced,
    /// Every interleaving of the reference's transitions.
    All,
}

/// Where a run comes to rest.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(super) enum Rest {
    /// Only choices are left, if anything is.
    Still,
    /// Some processes go round a cycle for ever, and the others have only choices left.
    Cycling,
    /// This thread has failed.
    Failed(ThreadId),
}

pub(super) struct Scheduler<'p> {
    pub(super) semantics: Semantics<'p>,
    pub(super) schedules: Schedules,
    /// Whether the other processes go on after one has failed.
    pub(super) survives_faults: bool,
}

impl<'p> Scheduler<'p> {
    /// The transitions that must be tried from a configuration at rest.
    pub(super) fn moves(&self, configuration: &Configuration) -> Vec<Transition> {
        if self.schedules == Schedules::All {
            return self.semantics.transitions(configuration);
        }
        let mut moves = Vec::new();
        for (thread, state) in configuration.live() {
            if let Control::Alternation(alternation) = &state.control {
                let guards = (self.semantics).eligible_guards(
                    configuration,
                    alternation,
                    Senders::MayBeLate,
                );
                moves.extend(guards.map(|guard| Transition { thread, guard }));
            }
        }
        moves
    }

    /// The part of `moves` that belongs to an `ALT` whose guards are all ready. No other process
    /// can add to its choices or take one away, so it may as well choose first.
    pub(super) fn persistent<'m>(
        &self,
        configuration: &Configuration,
        moves: &'m [Transition],
    ) -> Option<&'m [Transition]> {
        let is_complete = |own: &&[Transition]| match &configuration.thread(own[0].thread).control {
            Control::Alternation(alternation) => {
                let mut guards = alternation.guards.iter();
                guards.all(|guard| self.semantics.is_ready(configuration, guard))
            }
            _ => false,
        };
        let groups = moves.chunk_by(|a, b| a.thread == b.thread);
        let groups = groups.filter(|_| self.schedules == Schedules::Reduced);
        groups.filter(is_complete).min_by_key(|own| own.len())
    }

    /// Takes one of the [`Self::moves`], if there is one, and then every step that is no choice.
    pub(super) fn make(
        &mut self,
        configuration: &mut Configuration<'p>,
        transition: Option<Transition>,
    ) -> Result<Rest, Limit> {
        // When to look for a cycle depends on the slots, and must not depend on the way here.
        while configuration.threads.pop_if(|it| it.is_none()).is_some() {}
        self.semantics.woken.clear();
        let is_reduced = self.schedules == Schedules::Reduced;
        if let Some(transition) = transition {
            let more = if is_reduced { TURN } else { 0 };
            self.semantics.advance(configuration, transition, more)?;
            if self.has_failed(configuration, transition.thread) {
                return Ok(Rest::Failed(transition.thread));
            }
        }
        if !is_reduced {
            return Ok(Rest::Still);
        }
        let semantics = &self.semantics;
        let runnable = configuration.live();
        let runnable = runnable.filter(|(_, thread)| semantics.can_proceed(configuration, thread));
        self.semantics.woken = runnable.map(|(id, _)| id).collect();
        self.run_rounds(configuration)
    }

    /// Runs rounds, in each of which every thread that can go on has a turn. Brent's method tells
    /// when they have come back to an earlier configuration.
    fn run_rounds(&mut self, configuration: &mut Configuration<'p>) -> Result<Rest, Limit> {
        let mut round = Vec::new();
        let (mut earlier, mut looks) = (None, 0_u64);
        let mut last_look = self.semantics.meter.progress.steps;
        while !self.semantics.woken.is_empty() {
            std::mem::swap(&mut round, &mut self.semantics.woken);
            for thread in round.drain(..) {
                if !self.can_proceed(configuration, thread) {
                    continue;
                }
                let transition = Transition { thread, guard: 0 };
                self.semantics.advance(configuration, transition, TURN)?;
                if self.has_failed(configuration, thread) {
                    return Ok(Rest::Failed(thread));
                }
                if self.can_proceed(configuration, thread) {
                    self.semantics.woken.push(thread);
                }
            }
            let steps = self.semantics.meter.progress.steps;
            if steps - last_look < STRIDE + 4 * configuration.threads.len() as u64 {
                continue;
            }
            let now = (&configuration.threads, configuration.typed);
            if (earlier.as_ref()).is_some_and(|(threads, typed)| (threads, *typed) == now) {
                return Ok(Rest::Cycling);
            }
            (last_look, looks) = (steps, looks + 1);
            if looks.is_power_of_two() {
                earlier = Some((now.0.clone(), now.1));
            }
            if looks.is_multiple_of(64) {
                self.semantics.meter.afford(configuration.size())?;
            }
        }
        Ok(Rest::Still)
    }

    fn can_proceed(&self, configuration: &Configuration, id: ThreadId) -> bool {
        let thread = configuration.get(id);
        thread.is_some_and(|thread| self.semantics.can_proceed(configuration, thread))
    }

    fn has_failed(&self, configuration: &Configuration, id: ThreadId) -> bool {
        let control = configuration.get(id).map(|thread| &thread.control);
        !self.survives_faults && matches!(control, Some(Control::Aborted(_)))
    }
}
