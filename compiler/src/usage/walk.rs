//! The state of the walk that records each use of a name.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::OverlapChecks;
use super::access::{Access, Binder, Mode, Region};
use super::alias::{Exemption, Locks};
use super::call::Summary;
use super::ends::Ends;
use super::environment::Environment;
use super::location::Location;
use super::obligation::Obligations;
use super::record::Record;
use super::scope::{Definition, Frame};
use super::term::{Symbol, Term};
use super::unset::UnsetRead;
use super::uses::Uses;
use crate::tree::*;
use crate::{Diagnostic, Span};

/// The results of the walk.
#[derive(Debug)]
pub(crate) struct Findings {
    pub(crate) errors: Vec<Diagnostic>,
    pub(crate) warnings: Vec<Diagnostic>,
    pub(crate) overlaps: OverlapChecks,
    pub(crate) obligations: Obligations,
    pub(crate) environment: Environment,
    pub(crate) record: Record,
}

pub(super) struct Walker<'p> {
    pub(super) program: &'p Program,
    /// The uses of the process that is being walked, so far.
    pub(super) uses: Uses,
    /// Indexed by [`RoutineId`].
    pub(super) summaries: Vec<Option<Rc<Summary>>>,
    /// Holds bounds on each index in scope.
    pub(super) environment: Environment,
    pub(super) obligations: Obligations,
    pub(super) locks: Locks,
    pub(super) ends: Ends,
    pub(super) record: Record,
    /// What [`Access::element`] refers to.
    pub(super) elements: Vec<&'p Element>,
    /// Counts declarations, locks and frames, to tell which came first.
    pub(super) clock: usize,
    /// When each name was declared.
    pub(super) declared: Vec<usize>,
    pub(super) frame: Frame,
    /// What the symbols of abbreviations stand for.
    pub(super) definitions: HashMap<Symbol, Definition>,
    /// The pragmas that abbreviations inherit.
    pub(super) exemptions: HashMap<NameId, Exemption>,
    /// What variables hold, while a function's result is being worked out.
    pub(super) contents: HashMap<NameId, Term>,
    /// The names that have been met inside [`Walker::mentioned_by`]. `None` outside it.
    pub(super) mentions: Option<Vec<(NameId, Span)>>,
    pub(super) overlaps: OverlapChecks,
    /// The names of `PLACE ... AT`, which may be set under another name.
    pub(super) placed_at: HashSet<NameId>,
    pub(super) errors: Vec<Diagnostic>,
    pub(super) warnings: Vec<Diagnostic>,
}

pub(crate) fn walk(program: &Program) -> Findings {
    let mut walker = Walker {
        program,
        uses: Uses::default(),
        summaries: vec![None; program.routines.len()],
        environment: Environment::default(),
        obligations: Obligations::default(),
        locks: Locks::default(),
        ends: Ends::default(),
        record: Record::default(),
        elements: Vec::new(),
        clock: 0,
        declared: vec![0; program.names.len()],
        frame: Frame::default(),
        definitions: HashMap::new(),
        exemptions: HashMap::new(),
        contents: HashMap::new(),
        mentions: None,
        overlaps: OverlapChecks::default(),
        placed_at: HashSet::new(),
        errors: Vec::new(),
        warnings: Vec::new(),
    };
    let mut uses = walker.collect_uses(|walker| walker.visit_process(&program.main));
    for channel in uses.accesses.keys().copied().collect::<Vec<_>>() {
        walker.end_declaration(channel, &mut uses);
    }
    let Walker {
        mut errors,
        warnings,
        overlaps,
        mut obligations,
        mut environment,
        ends,
        record,
        ..
    } = walker;
    errors.extend(ends.errors());
    errors.extend(
        obligations
            .record_instances(uses.pending, &mut environment)
            .err(),
    );
    Findings {
        errors,
        warnings,
        overlaps,
        obligations,
        environment,
        record,
    }
}

impl<'p> Walker<'p> {
    pub(super) fn tick(&mut self) -> usize {
        self.clock += 1;
        self.clock
    }

    /// Runs `walk` and gives the uses that it records, without adding them to `self.uses`.
    pub(super) fn collect_uses(&mut self, walk: impl FnOnce(&mut Self)) -> Uses {
        self.collect_uses_with(walk).0
    }

    pub(super) fn collect_uses_with<T>(&mut self, walk: impl FnOnce(&mut Self) -> T) -> (Uses, T) {
        let earlier = std::mem::take(&mut self.uses);
        let result = walk(self);
        (std::mem::replace(&mut self.uses, earlier), result)
    }

    /// The names that `walk` meets, directly or in what it calls.
    pub(super) fn mentioned_by<T>(
        &mut self,
        walk: impl FnOnce(&mut Self) -> T,
    ) -> (Vec<(NameId, Span)>, T) {
        let outer = self.mentions.replace(Vec::new());
        let result = walk(self);
        let mut inner = std::mem::replace(&mut self.mentions, outer).unwrap_or_default();
        inner.sort_by_key(|(name, _)| *name);
        inner.dedup_by_key(|(name, _)| *name);
        inner
            .iter()
            .for_each(|&(name, span)| self.mention(name, span));
        (inner, result)
    }

    pub(super) fn mention(&mut self, name: NameId, span: Span) {
        if let Some(mentions) = &mut self.mentions {
            mentions.push((name, span));
        }
    }

    /// Brings an index into scope. The caller unbinds it from the environment.
    pub(super) fn bind(&mut self, replicator: &'p Replicator) -> Binder {
        let mut value = |expression: &'p Expression| {
            self.visit_expression(expression);
            self.term(expression)
        };
        let binder = Binder {
            index: Symbol::Value(replicator.index),
            start: value(&replicator.start),
            count: value(&replicator.count),
            step: replicator.step.as_ref().map_or(1.into(), value),
        };
        self.declare(replicator.index);
        self.environment
            .bind(binder.index, self.environment.indices(&binder));
        binder
    }

    /// Gives the result as a term.
    pub(super) fn value_process(&mut self, valof: &'p ValueProcess) -> Term {
        let scope = self.open(&valof.specifications);
        let mut uses = self.collect_uses(|this| {
            this.visit_process(&valof.body);
            this.visit_values(&valof.results);
        });
        let result = self.function_result(valof);
        let outside = self.close(scope, &mut [&mut uses]);
        self.uses.merge(uses);
        result.substitute(&|symbol| outside.get(&symbol).cloned())
    }

    /// Records a use of a whole element.
    pub(super) fn record_use(&mut self, element: &'p Element, mode: Mode) {
        for (name, access) in self.accesses(element, mode) {
            self.respect_locks(name, &access, 0);
            self.uses.add(name, access);
        }
    }

    /// What using a whole element would do. Only what its subscripts read is recorded.
    pub(super) fn accesses(&mut self, element: &'p Element, mode: Mode) -> Vec<(NameId, Access)> {
        let location = self.locate(element);
        self.whole(element, &location, mode)
    }

    pub(super) fn whole(
        &mut self,
        element: &'p Element,
        location: &Location,
        mode: Mode,
    ) -> Vec<(NameId, Access)> {
        if let (ElementKind::Table(entries), Location::Table(locations)) = (&element.kind, location)
        {
            let entries = entries.iter().zip(locations);
            return entries
                .flat_map(|(entry, location)| self.whole(entry, location, mode))
                .collect();
        }
        let position = element.root().map(|_| self.elements.len());
        self.elements.push(element);
        let mut accesses = Vec::new();
        location.project(Region::default(), &mut |name, region| {
            let span = element.span;
            let unset_read = if mode == Mode::Read {
                UnsetRead::Always
            } else {
                UnsetRead::No
            };
            accesses.push((
                name,
                Access {
                    mode,
                    region,
                    span,
                    origin: span,
                    element: position,
                    unset_read,
                },
            ));
        });
        accesses
    }
}
