//! From the symbolic claims in the table of owners to runs of declared channels.
//!
//! A subscript that is not known stands for every subscript, so the runs always hold all that a
//! process may use. The table may come from a damaged file: an id that leads nowhere is unknown.

use std::cell::Cell;
use std::ops::Range;
use std::rc::Rc;

use occrun_proto::bytecode::{
    Arguments, Channels, ChannelsId, Claim, Direction, End, Ownership, Replicator, Term, TermId,
};

/// The steps that one report may take, which bounds its time and its memory.
const BUDGET: u64 = 100_000_000;

/// The steps that it costs to keep a run.
const RUN_COST: u64 = 20;

/// The deepest nest of terms, views or replicators that is followed.
const DEPTH: u32 = 400;

/// Every subscript of a dimension.
const WHOLE: Range<i64> = 0..u32::MAX as i64;

/// The values of symbols and parameters, as the calls and `PAR`s on the way to a process give them.
#[derive(Default)]
pub(super) struct Scope<'a> {
    outer: Option<Rc<Scope<'a>>>,
    values: Vec<(TermId, Option<i64>)>,
    channels: &'a [(ChannelsId, ChannelsId)],
}

impl<'a> Scope<'a> {
    pub(super) fn with(self: &Rc<Self>, values: Vec<(TermId, Option<i64>)>) -> Rc<Scope<'a>> {
        Rc::new(Scope {
            outer: Some(self.clone()),
            values,
            channels: &[],
        })
    }

    fn chain(&self) -> impl Iterator<Item = &Scope<'a>> {
        std::iter::successors(Some(self), |scope| scope.outer.as_deref())
    }
}

/// One end of channels that lie side by side in a declaration.
#[derive(Clone, Debug)]
pub(super) struct Run {
    pub(super) declared: ChannelsId,
    pub(super) direction: Direction,
    /// Their positions in row-major order.
    pub(super) elements: Range<u64>,
    /// Nothing unknown has widened it, so the usage check has denied it to every other branch.
    pub(super) is_precise: bool,
}

/// One end of a box of channels in some view.
#[derive(Clone)]
struct Selection {
    direction: Direction,
    /// For each leading dimension. Later ones are taken whole.
    subscripts: Vec<Range<i64>>,
    is_precise: bool,
}

impl Selection {
    /// Stands for subscripts that are not known.
    fn any(&mut self) -> Range<i64> {
        self.is_precise = false;
        WHOLE
    }

    fn take_first(&mut self) -> Range<i64> {
        match self.subscripts.is_empty() {
            true => WHOLE,
            false => self.subscripts.remove(0),
        }
    }

    fn forget(&mut self) {
        self.is_precise &= self.subscripts.is_empty();
        self.subscripts.clear();
    }
}

/// Evaluates the table within a budget.
pub(super) struct Evaluator<'a> {
    table: &'a Ownership,
    budget: Cell<u64>,
    gave_up: Cell<bool>,
}

impl<'a> Evaluator<'a> {
    pub(super) fn new(table: &'a Ownership) -> Evaluator<'a> {
        Evaluator {
            table,
            budget: Cell::new(BUDGET),
            gave_up: Cell::new(false),
        }
    }

    /// Whether some work has been left undone, so that a list of runs may lack some.
    pub(super) fn gave_up(&self) -> bool {
        self.gave_up.get()
    }

    /// Pays for some steps, and says whether it could.
    pub(super) fn spend(&self, steps: u64) -> bool {
        self.budget.set(self.budget.get().saturating_sub(steps));
        self.insist(self.budget.get() > 0)
    }

    /// Gives its argument, and notes that work is left undone if that is false.
    pub(super) fn insist(&self, can_go_on: bool) -> bool {
        self.gave_up.set(self.gave_up.get() || !can_go_on);
        can_go_on
    }

    /// The scope inside a call.
    pub(super) fn call(&self, scope: &Rc<Scope<'a>>, arguments: &'a Arguments) -> Rc<Scope<'a>> {
        let values = arguments.values.iter();
        Rc::new(Scope {
            outer: Some(scope.clone()),
            values: values
                .map(|&(formal, actual)| (formal, self.value(scope, actual)))
                .collect(),
            channels: &arguments.channels,
        })
    }

    /// The scope inside the replica at a position.
    pub(super) fn replica(
        &self,
        scope: &Rc<Scope<'a>>,
        replicator: &Replicator,
        position: i64,
    ) -> Rc<Scope<'a>> {
        let index = || {
            let distance = self.value(scope, replicator.step)?.checked_mul(position)?;
            self.value(scope, replicator.start)?.checked_add(distance)
        };
        scope.with(vec![(replicator.index, index())])
    }

    pub(super) fn value(&self, scope: &Scope<'a>, term: TermId) -> Option<i64> {
        self.nested_value(scope, term, DEPTH)
    }

    fn nested_value(&self, scope: &Scope<'a>, id: TermId, depth: u32) -> Option<i64> {
        let depth = depth.checked_sub(1).filter(|_| self.spend(1))?;
        let value = |term| self.nested_value(scope, term, depth);
        match *self.table.terms.get(id.index())? {
            Term::Constant(constant) => Some(constant),
            Term::Unknown => None,
            Term::Symbol => {
                let mut bindings = scope.chain().flat_map(|scope| &scope.values);
                bindings.find(|(symbol, _)| *symbol == id)?.1
            }
            Term::Apply(operator, left, right) => operator.apply(value(left)?, value(right)?),
            Term::Wrap(term) => Some((value(term)? as i32).into()),
            Term::Load { address, bytes } => {
                let address = value(address)?;
                let table = self.table.tables.get(&u32::try_from(address >> 32).ok()?)?;
                match *table.get(address as u32 as usize..)?.get(..bytes.into())? {
                    [byte] => Some(byte.into()),
                    [a, b] => Some(i16::from_le_bytes([a, b]).into()),
                    [a, b, c, d] => Some(i32::from_le_bytes([a, b, c, d]).into()),
                    ref long => Some(i64::from_le_bytes(long.try_into().ok()?)),
                }
            }
        }
    }

    /// The runs that a branch claims.
    pub(super) fn claimed(&self, scope: &Rc<Scope<'a>>, claims: &[Claim]) -> Vec<Run> {
        let mut runs = Vec::new();
        for claim in claims {
            if self.insist(claim.replicators.len() < DEPTH as usize) {
                self.expand(scope, claim, &claim.replicators, &mut runs);
            }
        }
        runs
    }

    /// The runs that a placement is given.
    pub(super) fn given(
        &self,
        scope: &Scope<'a>,
        captures: &[ChannelsId],
        ends: &[End],
    ) -> Vec<Run> {
        let mut runs = Vec::new();
        for end in ends {
            let extents = end.extents.iter();
            let selection = Selection {
                direction: end.direction,
                subscripts: extents.map(|it| it.start.into()..it.end.into()).collect(),
                is_precise: true,
            };
            if let Some(&view) = captures.get(end.capture as usize) {
                self.resolve(scope, view, selection, DEPTH, &mut runs);
            }
        }
        runs
    }

    fn expand(
        &self,
        scope: &Rc<Scope<'a>>,
        claim: &Claim,
        replicators: &[Replicator],
        runs: &mut Vec<Run>,
    ) {
        if let [outermost, inner @ ..] = replicators {
            let Some(count) = self.value(scope, outermost.count) else {
                return self.expand(
                    &scope.with(vec![(outermost.index, None)]),
                    claim,
                    inner,
                    runs,
                );
            };
            for position in (0..count).take_while(|_| self.spend(1)) {
                self.expand(
                    &self.replica(scope, outermost, position),
                    claim,
                    inner,
                    runs,
                );
            }
            return;
        }
        let mut is_precise = true;
        let mut value_or = |term, widest| {
            let value = self.value(scope, term);
            is_precise &= value.is_some();
            value.unwrap_or(widest)
        };
        if claim.guards.iter().any(|&guard| value_or(guard, 1) == 0) {
            return;
        }
        let subscripts = claim.subscripts.iter().map(|ranges| {
            ranges.iter().fold(WHOLE, |all, &(start, end)| {
                all.start.max(value_or(start, WHOLE.start))..all.end.min(value_or(end, WHOLE.end))
            })
        });
        let selection = Selection {
            direction: claim.direction,
            subscripts: subscripts.collect(),
            is_precise,
        };
        self.resolve(scope, claim.channels, selection, DEPTH, runs);
    }

    /// Follows a selection in a view back to the declarations that the view is made of.
    fn resolve(
        &self,
        scope: &Scope<'a>,
        view: ChannelsId,
        mut selection: Selection,
        depth: u32,
        runs: &mut Vec<Run>,
    ) {
        if selection.subscripts.iter().any(Range::is_empty)
            || !self.insist(depth > 0)
            || !self.spend(1)
        {
            return;
        }
        let value = |term: &TermId| self.value(scope, *term);
        let mut next =
            |view: &ChannelsId, selection| self.resolve(scope, *view, selection, depth - 1, runs);
        match self.table.channels.get(view.index()) {
            None | Some(Channels::Nothing) => {}
            Some(Channels::Declared { dimensions, .. }) => {
                let lengths: Vec<i64> = dimensions.iter().map(|&length| length.into()).collect();
                let rows = self.rows(&selection.subscripts, &lengths);
                runs.extend(rows.into_iter().map(|row| Run {
                    declared: view,
                    direction: selection.direction,
                    elements: row.start as u64..row.end as u64,
                    is_precise: selection.is_precise,
                }));
            }
            Some(Channels::Parameter) => {
                let mut bindings = scope.chain().flat_map(|scope| scope.channels);
                match bindings.find(|(formal, _)| *formal == view) {
                    Some((_, actual)) => next(actual, selection),
                    None => self.gave_up.set(true),
                }
            }
            Some(Channels::Component { array, index }) => {
                let at =
                    value(index).map_or_else(|| selection.any(), |at| at..at.saturating_add(1));
                selection.subscripts.insert(0, at);
                next(array, selection);
            }
            Some(Channels::Segment { array, start, end }) => {
                let within = selection.take_first();
                let end = value(end).unwrap_or_else(|| selection.any().end);
                let moved = match value(start) {
                    Some(by) => {
                        within.start.saturating_add(by)..within.end.saturating_add(by).min(end)
                    }
                    None => selection.any().start..end,
                };
                selection.subscripts.insert(0, moved);
                next(array, selection);
            }
            Some(Channels::Table(entries)) => {
                let chosen = selection.take_first();
                let entries = entries.iter().take(chosen.end.max(0) as usize);
                for entry in entries.skip(chosen.start.max(0) as usize) {
                    next(entry, selection.clone());
                }
            }
            Some(Channels::Reshaped { array, lengths }) => {
                // The first length only cuts the selection short, as the array's own length will.
                let lengths = lengths.iter().enumerate().map(|(dimension, length)| {
                    value(length).or((dimension == 0).then_some(WHOLE.end))
                });
                let Some(lengths) = lengths.collect::<Option<Vec<_>>>() else {
                    selection.forget();
                    return next(array, selection);
                };
                for row in self.rows(&selection.subscripts, &lengths) {
                    next(
                        array,
                        Selection {
                            subscripts: vec![row],
                            ..selection
                        },
                    );
                }
            }
            Some(Channels::Opaque(array)) => {
                selection.forget();
                next(array, selection);
            }
        }
    }

    /// The row-major positions of a box in an array of these lengths, as few runs.
    fn rows(&self, subscripts: &[Range<i64>], lengths: &[i64]) -> Vec<Range<i64>> {
        let mut rows = Vec::from_iter(std::iter::once(0..1i64));
        for (dimension, &length) in lengths.iter().enumerate() {
            let chosen = subscripts.get(dimension).unwrap_or(&WHOLE);
            let (start, end) = (chosen.start.max(0), chosen.end.min(length));
            let at = |row: i64, subscript| row.saturating_mul(length).saturating_add(subscript);
            rows = if start >= end {
                Vec::new()
            } else if end - start == length {
                rows.iter()
                    .map(|run| at(run.start, 0)..at(run.end, 0))
                    .collect()
            } else {
                let each = rows
                    .into_iter()
                    .flatten()
                    .take_while(|_| self.spend(RUN_COST));
                each.map(|row| at(row, start)..at(row, end)).collect()
            };
        }
        rows
    }
}

/// Runs with their claimants, sorted so that those that hold an element are found quickly.
pub(super) struct RunIndex<T> {
    /// Each has the greatest end among the runs of its declaration and direction up to itself.
    runs: Vec<(Run, T, u64)>,
}

impl<T: Copy> RunIndex<T> {
    pub(super) fn new(runs: impl Iterator<Item = (Run, T)>) -> RunIndex<T> {
        let mut runs: Vec<_> = runs.map(|(run, claimant)| (run, claimant, 0)).collect();
        runs.sort_by_key(|(run, ..)| (run.declared, run.direction, run.elements.start));
        for group in runs
            .chunk_by_mut(|(a, ..), (b, ..)| (a.declared, a.direction) == (b.declared, b.direction))
        {
            let mut greatest = 0;
            for (run, _, reach) in group {
                greatest = run.elements.end.max(greatest);
                *reach = greatest;
            }
        }
        RunIndex { runs }
    }

    /// Each claimant of an end, and whether its claim is precise.
    pub(super) fn claimants(&self, end: ChannelEnd) -> impl Iterator<Item = (T, bool)> {
        let key = (end.declared, end.direction, end.element);
        let after = self
            .runs
            .partition_point(|(run, ..)| (run.declared, run.direction, run.elements.start) <= key);
        let near = self.runs[..after]
            .iter()
            .rev()
            .take_while(move |(run, _, reach)| {
                (run.declared, run.direction) == (end.declared, end.direction)
                    && *reach > end.element
            });
        near.filter(move |(run, ..)| run.holds(end))
            .map(|(run, claimant, _)| (*claimant, run.is_precise))
    }
}

/// One end of one declared channel.
#[derive(Clone, Copy, Debug)]
pub(super) struct ChannelEnd {
    pub(super) declared: ChannelsId,
    pub(super) direction: Direction,
    /// Its position in row-major order.
    pub(super) element: u64,
}

impl Run {
    pub(super) fn holds(&self, end: ChannelEnd) -> bool {
        (self.declared, self.direction) == (end.declared, end.direction)
            && self.elements.contains(&end.element)
    }
}
