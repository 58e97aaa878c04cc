//! Every way in which a small program can end.

use std::collections::BTreeSet;
use std::fmt;

use indexmap::IndexSet;
use rustc_hash::FxBuildHasher;

use super::schedule::{Rest, Scheduler, Schedules};
use super::states::States;
use crate::reference::configuration::Control;
use crate::reference::{Configuration, Semantics};
use crate::trace::situation;
use crate::{Limit, Limits, Model};

/// A configuration that has no transition. As in the report, a process that fails stops, and the
/// others go on for as long as they can.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Outcome {
    /// What is on the screen.
    pub screen: Vec<u8>,
    /// Whether the program has terminated.
    pub terminated: bool,
    /// The line of each error, and how many bytes were on the screen for certain when it happened.
    pub faults: BTreeSet<(u32, u32)>,
    /// The lines of the processes that are left: those that wait, and those that have failed.
    pub left: BTreeSet<u32>,
    /// Whether some process could not be followed.
    pub is_in_doubt: bool,
}

/// The outcomes of all the schedules that end.
pub fn outcomes(
    model: &Model,
    schedules: Schedules,
    limits: Limits,
) -> Result<BTreeSet<Outcome>, Limit> {
    let (mut semantics, start) = Semantics::start(model, limits);
    semantics.tracks_causes = true;
    let mut scheduler = Scheduler {
        semantics,
        schedules,
        survives_faults: true,
    };
    let mut states = States::default();
    let mut screens = IndexSet::<Vec<u8>, FxBuildHasher>::default();
    let mut outcomes = BTreeSet::new();
    let mut stack = vec![(start, None, None)];
    while let Some((mut configuration, source, transition)) = stack.pop() {
        let rest = scheduler.make(&mut configuration, transition)?;
        let screen = screens.insert_full(configuration.output[0].clone()).0 as u32;
        let meter = &mut scheduler.semantics.meter;
        let (state, true) = states.add(&configuration, screen, source, meter)? else {
            continue;
        };
        let moves = scheduler.moves(&configuration);
        if moves.is_empty() && rest == Rest::Still {
            outcomes.insert(outcome(model, &configuration));
        }
        let mut stored = states.get(state);
        stored.output = configuration.output;
        let moves = scheduler.persistent(&stored, &moves).unwrap_or(&moves);
        stack.extend(
            moves
                .iter()
                .map(|&it| (stored.clone(), Some(state), Some(it))),
        );
    }
    Ok(outcomes)
}

fn outcome(model: &Model, configuration: &Configuration) -> Outcome {
    let faults = configuration.live();
    let faults = faults.filter_map(|(_, thread)| match &thread.control {
        Control::Aborted(fault) => Some((model.line(fault.span), thread.heard)),
        _ => None,
    });
    let left = situation(model, configuration, None);
    Outcome {
        left: left
            .iter()
            .map(|(actor, _)| model.line(actor.span))
            .collect(),
        screen: configuration.output[0].clone(),
        terminated: configuration.has_ended(),
        faults: faults.collect(),
        is_in_doubt: configuration.doubt().is_some(),
    }
}

impl fmt::Display for Outcome {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "\"{}\", then ", self.screen.escape_ascii())?;
        match (self.terminated, self.faults.is_empty()) {
            (true, _) => write!(f, "termination"),
            (false, true) => write!(f, "deadlock at lines {:?}", self.left),
            (false, false) => write!(
                f,
                "errors at (line, bytes written) {:?}, with processes left at {:?}",
                self.faults, self.left
            ),
        }
    }
}
