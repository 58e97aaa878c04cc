//! Bounds on terms, given bounds on their symbols, and the enumeration of replicators' indices.

use std::collections::HashMap;
use std::sync::Arc;

use super::access::{Binder, Context, Step};
use super::term::{Atom, Symbol, Term};
use crate::constant::fold;
use crate::interval::Interval;
use crate::limits;
use crate::tree::{Dyadic, Scalar};

/// The work has gone past [`limits::USAGE_CASES`].
#[derive(Debug, Clone, Copy)]
pub(crate) struct TooManyCases;

/// The subscripts `start..end` of one dimension.
pub(crate) type Run = (u32, u32);

/// All of a dimension.
pub(crate) const WHOLE: Run = (0, u32::MAX);

/// What symbols and constant tables stand for, and how much work the check has done.
#[derive(Debug, Default)]
pub(crate) struct Environment {
    /// A later binding hides an earlier. A symbol with none may be anything.
    bindings: Vec<(Symbol, Interval)>,
    /// The address of a byte is its table's position here, times 2³², plus its offset.
    tables: Vec<Arc<[u8]>>,
    addresses: HashMap<*const u8, i64>,
    cases: usize,
}

impl Environment {
    pub(crate) fn address_of(&mut self, table: &Arc<[u8]>) -> Term {
        let address = self.addresses.entry(table.as_ptr()).or_insert_with(|| {
            self.tables.push(table.clone());
            (self.tables.len() as i64 - 1) << 32
        });
        (*address).into()
    }

    /// The constant table whose addresses have these top 32 bits.
    pub(crate) fn table(&self, number: u32) -> Option<&[u8]> {
        Some(self.tables.get(number as usize)?)
    }

    pub(crate) fn bind(&mut self, symbol: Symbol, value: Interval) {
        self.bindings.push((symbol, value));
    }

    pub(crate) fn unbind(&mut self) {
        self.bindings.pop();
    }

    pub(crate) fn with_bindings<T>(
        &mut self,
        bindings: impl Iterator<Item = (Symbol, Interval)>,
        work: impl FnOnce(&mut Self) -> T,
    ) -> T {
        let outer = self.bindings.len();
        self.bindings.extend(bindings);
        let result = work(self);
        self.bindings.truncate(outer);
        result
    }

    /// Counts work against the limit.
    pub(crate) fn spend(&mut self, cases: usize) -> Result<(), TooManyCases> {
        self.cases = self.cases.saturating_add(cases);
        if self.cases > limits::USAGE_CASES {
            Err(TooManyCases)
        } else {
            Ok(())
        }
    }

    pub(crate) fn value(&self, term: &Term) -> Interval {
        let mut sum = Interval::from(term.constant_part());
        if term.parts().is_empty() {
            return sum;
        }
        for (atom, coefficient) in term.parts() {
            // This is the inner loop of enumeration. An atom's bounds are within `Interval::ANY`, so
            // each product takes one 64-bit multiplication, where `Interval::times` would take many.
            let value = self.atom(atom);
            let scale = |bound: i128| i128::from(bound as i64) * i128::from(*coefficient);
            let (a, b) = (scale(value.least), scale(value.most));
            sum = sum.plus(if *coefficient < 0 {
                Interval::new(b, a)
            } else {
                Interval::new(a, b)
            });
        }
        sum.clamped()
    }

    fn atom(&self, atom: &Atom) -> Interval {
        match atom {
            Atom::Unknown => Interval::ANY,
            Atom::Symbol(symbol) => {
                let binding = self.bindings.iter().rfind(|(bound, _)| bound == symbol);
                binding.map_or(Interval::ANY, |(_, value)| *value)
            }
            Atom::Apply(operator, left, right) => {
                self.value(left).dyadic(*operator, self.value(right))
            }
            Atom::Load(scalar, address) => {
                let loaded = self
                    .value(address)
                    .exact()
                    .and_then(|at| self.load(*scalar, at));
                loaded.map_or(Interval::ANY, Interval::from)
            }
        }
    }

    fn load(&self, scalar: Scalar, address: i64) -> Option<i64> {
        let table = self.tables.get(usize::try_from(address >> 32).ok()?)?;
        let bytes = table
            .get(address as u32 as usize..)?
            .get(..scalar.size() as usize)?;
        Some(fold::integer_from_bytes(bytes, scalar))
    }

    /// Bounds on every index of a replicator.
    pub(crate) fn indices(&self, binder: &Binder) -> Interval {
        let count = self.value(&binder.count).most.max(1);
        let steps = Interval::new(0, count - 1);
        let travel = steps.dyadic(Dyadic::Multiply, self.value(&binder.step));
        self.value(&binder.start).dyadic(Dyadic::Add, travel)
    }

    /// Each index of a replicator, if they are known.
    pub(crate) fn exact_indices(
        &self,
        binder: &Binder,
    ) -> Option<impl Iterator<Item = i64> + use<>> {
        let exact = |term| self.value(term).exact();
        let (start, count, step) = (
            exact(&binder.start)?,
            exact(&binder.count)?,
            exact(&binder.step)?,
        );
        Some((0..count).map(move |turn| start.saturating_add(turn.saturating_mul(step))))
    }

    /// Calls `visit` with the indices of `context` bound, wherever its guards may hold. A
    /// replicator whose indices are not known is visited once, with bounds on them.
    pub(crate) fn for_each(
        &mut self,
        context: &Context,
        visit: &mut impl FnMut(&mut Self) -> Result<(), TooManyCases>,
    ) -> Result<(), TooManyCases> {
        self.descend(&context.binders, &context.guards, visit)
    }

    fn descend(
        &mut self,
        binders: &[Binder],
        guards: &[Term],
        visit: &mut impl FnMut(&mut Self) -> Result<(), TooManyCases>,
    ) -> Result<(), TooManyCases> {
        let Some((outermost, inner)) = binders.split_last() else {
            self.spend(1)?;
            let excluded = guards
                .iter()
                .any(|guard| self.value(guard).exact() == Some(0));
            return if excluded { Ok(()) } else { visit(self) };
        };
        let mut with_index = |this: &mut Self, index: Interval| {
            this.bind(outermost.index, index);
            let result = this.descend(inner, guards, visit);
            this.unbind();
            result
        };
        let Some(mut indices) = self.exact_indices(outermost) else {
            return with_index(self, self.indices(outermost));
        };
        self.spend_on_replicator(outermost)?;
        indices.try_for_each(|index| with_index(self, index.into()))
    }

    /// Counts all of a replicator's indices in advance, so that a huge one is refused at once.
    pub(crate) fn spend_on_replicator(&mut self, binder: &Binder) -> Result<(), TooManyCases> {
        self.spend(self.value(&binder.count).least.try_into().unwrap_or(0))
    }

    /// The subscripts that a step may take, and whether its bounds are known exactly. `None` if
    /// there are none.
    pub(crate) fn run(&self, step: &Step) -> Option<(Run, bool)> {
        let clamp = |bound: i128| bound.clamp(0, u32::MAX.into()) as u32;
        let ((mut start, mut end), mut exact) = (WHOLE, true);
        for range in step {
            let (low, high) = (self.value(&range.low), self.value(&range.high));
            start = start.max(clamp(low.least));
            end = end.min(clamp(high.most));
            exact &= low.is_singleton() && high.is_singleton();
        }
        (start < end).then_some(((start, end), exact))
    }
}
