//! Single long runs through the states, which store nothing.

use std::collections::HashMap;

use super::schedule::Rest;
use super::states::StateId;
use super::{Search, Stop};
use crate::reference::{ThreadId, Transition};

/// The moves of a walk that looks for the program's end.
const TO_THE_END: u32 = 100_000;

/// How a walk picks its moves.
enum Gait {
    /// The process that has waited longest moves, so all keep in step. That is how a ring of them
    /// comes to hold one resource each.
    InTurn(HashMap<ThreadId, usize>),
    Random(fastrand::Rng),
}

impl Gait {
    fn pick(&mut self, moves: &[Transition], time: usize) -> Option<Transition> {
        match self {
            Self::InTurn(moved) => {
                let next = *moves.iter().min_by_key(|it| moved.get(&it.thread))?;
                moved.insert(next.thread, time);
                Some(next)
            }
            Self::Random(random) => random.choice(moves).copied(),
        }
    }
}

impl Search<'_> {
    /// Looks for trouble, with about a quarter of the work that `states` states have taken.
    pub(super) fn walk_ahead(&mut self, states: u32) -> Result<(), Stop> {
        let length = states.isqrt() * 8;
        self.walk(0, Gait::InTurn(HashMap::new()), states / 2)?;
        for seed in 0..(states / 2 / length).max(1) {
            let random = fastrand::Rng::with_seed((states + seed).into());
            self.walk(0, Gait::Random(random), length)?;
        }
        Ok(())
    }

    pub(super) fn walks_to_the_end(&mut self, from: StateId) -> Result<bool, Stop> {
        self.walk(from, Gait::Random(fastrand::Rng::with_seed(0)), TO_THE_END)
    }

    /// Whether the program terminates within `length` moves.
    fn walk(&mut self, from: StateId, mut gait: Gait, length: u32) -> Result<bool, Stop> {
        let mut path = self.path(self.arrivals[from as usize].from);
        let mut configuration = self.states.get(from);
        for _ in 0..length {
            let Some(next) = gait.pick(&self.scheduler.moves(&configuration), path.len()) else {
                break;
            };
            path.push(next);
            configuration.output = Default::default();
            let rest = self.scheduler.make(&mut configuration, Some(next))?;
            if matches!(rest, Rest::Failed(_)) || self.is_deadlock(&configuration, rest) {
                return Err(Stop::Found(path));
            }
        }
        Ok(configuration.has_ended())
    }
}
