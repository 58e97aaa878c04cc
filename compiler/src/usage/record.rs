//! What the walk keeps about channels, from which the table of their owners is made.

use std::collections::HashMap;

use super::access::{Binder, Mode, Region};
use super::location::Location;
use super::term::{Symbol, Term};
use super::uses::Uses;
use crate::Span;
use crate::tree::{NameId, ParId, RoutineId};

#[derive(Debug, Default)]
pub(crate) struct Record {
    pub(crate) branches: Vec<RecordedBranch>,
    /// The calls of `PROC`s.
    pub(crate) calls: Vec<RecordedCall>,
    /// What each abbreviation of an element stands for.
    pub(crate) abbreviations: HashMap<NameId, Location>,
    /// What each symbol of an abbreviation stands for.
    pub(crate) definitions: HashMap<Symbol, Term>,
}

/// A branch of a `PAR` that is not placed.
#[derive(Debug)]
pub(crate) struct RecordedBranch {
    pub(crate) par: ParId,
    pub(crate) position: usize,
    pub(crate) replicator: Option<Binder>,
    /// Its inputs and outputs on channels from outside it.
    pub(crate) ends: Vec<(NameId, Mode, Region)>,
}

#[derive(Debug)]
pub(crate) struct RecordedCall {
    /// `None` is the main process.
    pub(crate) caller: Option<RoutineId>,
    pub(crate) callee: RoutineId,
    pub(crate) span: Span,
    /// The values of the symbols of the callee's parameters.
    pub(crate) values: Vec<(Symbol, Term)>,
    /// What each of its parameters stands for.
    pub(crate) references: Vec<Location>,
}

impl Record {
    pub(super) fn par(&mut self, par: ParId, replicator: &Option<Binder>, branches: &[Uses]) {
        for (position, uses) in branches.iter().enumerate() {
            let ends = uses.accesses.iter().flat_map(|(&name, accesses)| {
                let ends = accesses
                    .iter()
                    .filter(|it| matches!(it.mode, Mode::Input | Mode::Output));
                ends.map(move |access| (name, access.mode, access.region.clone()))
            });
            self.branches.push(RecordedBranch {
                par,
                position,
                replicator: replicator.clone(),
                ends: ends.collect(),
            });
        }
    }
}
