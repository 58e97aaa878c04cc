//! One use of a variable or channel: which part of it, in what way, and under what conditions.

use super::term::{Symbol, Term};
use super::unset::UnsetRead;
use crate::Span;
use crate::tree::Dyadic;

/// More conditions than this on one access are forgotten, which only widens it.
pub(crate) const GUARDS: usize = 12;

/// What is done to an element.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) enum Mode {
    Read,
    Write,
    Input,
    Output,
    /// Either direction of a port.
    Port,
}

impl Mode {
    /// Whether two parallel processes may not use one element in these two ways.
    pub(crate) fn excludes(self, other: Self) -> bool {
        match (self, other) {
            (Self::Read, Self::Read) => false,
            (Self::Read, Self::Write) | (Self::Write, Self::Read) => true,
            _ => self == other,
        }
    }
}

/// The subscripts from `low` up to, but not including, `high`.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Range {
    pub(crate) low: Term,
    pub(crate) high: Term,
}

impl Range {
    pub(crate) fn point(at: Term) -> Self {
        Self {
            high: at.offset(1),
            low: at,
        }
    }

    pub(crate) fn as_point(&self) -> Option<&Term> {
        (self.low.is_rigid() && self.low.offset(1) == self.high).then_some(&self.low)
    }

    pub(crate) fn as_constants(&self) -> Option<(i64, i64)> {
        self.low.as_constant().zip(self.high.as_constant())
    }

    pub(crate) fn mentions(&self, symbol: Symbol) -> bool {
        self.low.mentions(symbol) || self.high.mentions(symbol)
    }
}

/// The subscripts in one dimension, or the fields of a record, that lie in all of these ranges.
/// A subscript of a segment has two: its own, and the segment's, which bounds it if it is unknown.
pub(crate) type Step = Vec<Range>;

/// A replicator.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub(crate) struct Binder {
    pub(crate) index: Symbol,
    pub(crate) start: Term,
    pub(crate) count: Term,
    pub(crate) step: Term,
}

impl Binder {
    /// The least and the greatest index.
    pub(crate) fn extremes(&self) -> (Term, Term) {
        let last = self.start.plus(&self.count.offset(-1).times(&self.step));
        match self.step.as_constant() {
            Some(0..) => (self.start.clone(), last),
            Some(_) => (last, self.start.clone()),
            None => (Term::unknown(), Term::unknown()),
        }
    }

    /// A range that holds `range` for every index.
    pub(crate) fn hull(&self, range: &Range) -> Range {
        if !range.mentions(self.index) {
            return range.clone();
        }
        let (least, greatest) = self.extremes();
        let bound = |term: &Term, rising: &Term, falling: &Term| match term.slope(self.index) {
            Some(0..) => term.with(self.index, rising),
            Some(_) => term.with(self.index, falling),
            None => term.with(self.index, &Term::unknown()),
        };
        Range {
            low: bound(&range.low, &least, &greatest),
            high: bound(&range.high, &greatest, &least),
        }
    }

    /// Whether the hull of `range` has no gaps.
    fn sweeps(&self, range: &Range) -> bool {
        let stride = || {
            let slope = range.low.slope(self.index)?;
            (range.high.slope(self.index)? == slope).then_some(())?;
            slope.checked_mul(self.step.as_constant()?)?.checked_abs()
        };
        let width = range.high.minus(&range.low).as_constant();
        stride()
            .zip(width)
            .is_some_and(|(stride, width)| stride <= width)
    }
}

/// Something made of terms.
pub(crate) trait Terms {
    fn terms(&self) -> impl Iterator<Item = &Term>;

    fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term>;

    fn mentions(&self, symbol: Symbol) -> bool {
        self.terms().any(|term| term.mentions(symbol))
    }

    fn substitute(&mut self, values: &impl Fn(Symbol) -> Option<Term>) {
        for term in self.terms_mut() {
            *term = term.substitute(values);
        }
    }
}

/// The symbols of `terms`, but for the indices of `binders`. Sorted.
pub(crate) fn free_symbols<'a>(
    terms: impl Iterator<Item = &'a Term>,
    binders: &[Binder],
) -> Vec<Symbol> {
    let mut symbols = Vec::new();
    for term in terms {
        term.any_symbol(&mut |symbol| {
            symbols.push(symbol);
            false
        });
    }
    symbols.sort_unstable();
    symbols.dedup();
    symbols.retain(|symbol| binders.iter().all(|binder| binder.index != *symbol));
    symbols
}

impl Terms for Binder {
    fn terms(&self) -> impl Iterator<Item = &Term> {
        [&self.start, &self.count, &self.step].into_iter()
    }

    fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        [&mut self.start, &mut self.count, &mut self.step].into_iter()
    }
}

/// When something happens: for each index of the replicators at which the guards are true.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Context {
    /// Innermost first.
    pub(crate) binders: Vec<Binder>,
    pub(crate) guards: Vec<Term>,
}

impl Context {
    pub(crate) fn guard(&mut self, condition: &Term) {
        let informative = condition.is_rigid() && condition.as_constant() != Some(1);
        if informative && self.guards.len() < GUARDS && !self.guards.contains(condition) {
            self.guards.push(condition.clone());
        }
    }

    /// Drops the guards that say nothing. False if one can never hold.
    pub(crate) fn simplify(&mut self) -> bool {
        self.guards
            .retain(|guard| guard.is_rigid() && guard.as_constant() != Some(1));
        self.guards
            .iter()
            .all(|guard| guard.as_constant() != Some(0))
    }

    /// Leaves the scope of an index on which nothing but guards depend.
    pub(crate) fn discard(&mut self, binder: &Binder) {
        self.guards.retain(|guard| !guard.mentions(binder.index));
        self.guard(&Term::apply(Dyadic::Greater, &binder.count, &0.into()));
    }

    pub(crate) fn binders_mention(&self, symbol: Symbol) -> bool {
        self.binders.iter().any(|binder| binder.mentions(symbol))
    }
}

impl Terms for Context {
    fn terms(&self) -> impl Iterator<Item = &Term> {
        self.binders
            .iter()
            .flat_map(Binder::terms)
            .chain(&self.guards)
    }

    fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        self.binders
            .iter_mut()
            .flat_map(Binder::terms_mut)
            .chain(&mut self.guards)
    }
}

/// The parts of a name that an access touches.
#[derive(Debug, Clone, Default, PartialEq, Eq, Hash)]
pub(crate) struct Region {
    /// Outermost first. What lies below the last step is touched whole.
    pub(crate) path: Vec<Step>,
    pub(crate) context: Context,
    /// For a channel used in a placement, the number of the innermost one.
    pub(crate) processor: Option<Term>,
}

impl Region {
    pub(crate) fn ranges(&self) -> impl Iterator<Item = &Range> {
        self.path.iter().flatten()
    }

    pub(crate) fn free_symbols(&self) -> Vec<Symbol> {
        free_symbols(self.terms(), &self.context.binders)
    }

    /// A path without the region's own indices that holds all of it.
    pub(crate) fn hull(&self) -> Vec<Step> {
        let widen = |range: &Range| {
            let binders = self.context.binders.iter();
            binders.fold(range.clone(), |range, binder| binder.hull(&range))
        };
        self.path
            .iter()
            .map(|step| step.iter().map(widen).collect())
            .collect()
    }

    /// Becomes the union of itself over every index of `binder`. The replicator is kept only if no
    /// range can stand for it.
    pub(crate) fn replicate(&mut self, binder: &Binder) {
        let index = binder.index;
        let placed_by = self
            .processor
            .as_ref()
            .is_some_and(|number| number.mentions(index));
        if !placed_by && !self.context.binders_mention(index) {
            let guarded = self
                .context
                .guards
                .iter()
                .any(|guard| guard.mentions(index));
            let mut moving = self
                .path
                .iter_mut()
                .flatten()
                .filter(|range| range.mentions(index));
            match (moving.next(), moving.next()) {
                (None, _) => return self.context.discard(binder),
                (Some(range), None) if !guarded && binder.sweeps(range) => {
                    let is_point = range.as_point().is_some();
                    *range = binder.hull(range);
                    // The hull of no points is empty by itself.
                    if !is_point {
                        self.context.discard(binder);
                    }
                    return;
                }
                _ => {}
            }
        }
        self.context.binders.push(binder.clone());
    }
}

impl Terms for Region {
    fn terms(&self) -> impl Iterator<Item = &Term> {
        let bounds = self.ranges().flat_map(|range| [&range.low, &range.high]);
        bounds.chain(self.context.terms()).chain(&self.processor)
    }

    fn terms_mut(&mut self) -> impl Iterator<Item = &mut Term> {
        let bounds = self
            .path
            .iter_mut()
            .flatten()
            .flat_map(|r| [&mut r.low, &mut r.high]);
        bounds
            .chain(self.context.terms_mut())
            .chain(&mut self.processor)
    }
}

/// One use of a name.
#[derive(Debug, Clone)]
pub(crate) struct Access {
    pub(crate) mode: Mode,
    pub(crate) region: Region,
    /// The element, argument or call in the routine that is being checked.
    pub(crate) span: Span,
    /// The element that is really used, which may be in another routine.
    pub(crate) origin: Span,
    /// The element's position in the walk's list of them, while its subscripts are in scope.
    pub(crate) element: Option<usize>,
    pub(crate) unset_read: UnsetRead,
}
