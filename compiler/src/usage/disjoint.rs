//! Proofs that two parts of an array are distinct, or are not, that go through no indices.

use super::access::{Binder, Range, Step};
use super::environment::Environment;
use super::term::Term;
use crate::tree::Dyadic;

/// Each pair of ranges, one from each path, in the same dimension.
fn facing<'a>(a: &'a [Step], b: &'a [Step]) -> impl Iterator<Item = (&'a Range, &'a Range)> {
    let pairs = |(a, b): (&'a Step, &'a Step)| a.iter().flat_map(|a| b.iter().map(move |b| (a, b)));
    a.iter().zip(b).flat_map(pairs)
}

impl Environment {
    fn at_most(&self, term: &Term, bound: &Term) -> bool {
        self.value(&term.minus(bound)).most <= 0
    }

    /// Whether two paths certainly have nothing in common.
    pub(crate) fn are_disjoint(&self, a: &[Step], b: &[Step]) -> bool {
        let is_empty = |range: &Range| self.at_most(&range.high, &range.low);
        let apart = |(a, b): (&Range, &Range)| {
            self.at_most(&a.high, &b.low) || self.at_most(&b.high, &a.low) || residues_differ(a, b)
        };
        facing(a, b).any(apart) || a.iter().chain(b).flatten().any(is_empty)
    }

    /// Whether two paths certainly have something in common, unless one is out of range.
    pub(crate) fn must_overlap(&self, a: &[Step], b: &[Step]) -> bool {
        let meet = |(a, b): (&Range, &Range)| {
            self.at_most(&a.low.offset(1), &b.high) && self.at_most(&b.low.offset(1), &a.high)
        };
        facing(a, b).all(meet)
    }

    /// Whether `a` in any replica is certainly distinct from `b` in every other.
    pub(crate) fn separates_replicas(&self, binder: &Binder, a: &[Step], b: &[Step]) -> bool {
        let Some(step) = binder.step.as_constant() else {
            return false;
        };
        let apart = |(a, b): (&Range, &Range)| {
            self.strides_past(binder, step, a, b)
                || a == b && (tiles(binder, step, a) || self.rotates(binder, step, a))
        };
        let hull = |path: &[Step]| -> Vec<Step> {
            let widen = |step: &Step| step.iter().map(|range| binder.hull(range)).collect();
            path.iter().map(widen).collect()
        };
        facing(a, b).any(apart) || self.are_disjoint(&hull(a), &hull(b))
    }

    /// `a[(2 * i) + 1]`: both ranges fit in the distance that they move from one replica to the next.
    fn strides_past(&self, binder: &Binder, step: i64, a: &Range, b: &Range) -> bool {
        let slopes = [&a.low, &a.high, &b.low, &b.high].map(|term| term.slope(binder.index));
        let stride = slopes[0].and_then(|slope| slope.checked_mul(step)?.checked_abs());
        stride.is_some_and(|stride| {
            slopes.iter().all(|slope| *slope == slopes[0])
                && stride > 0
                && self.at_most(&a.high, &b.low.offset(stride))
                && self.at_most(&b.high, &a.low.offset(stride))
        })
    }

    /// `c[(i + 1) \ n]`: no more than `n` consecutive numbers have distinct remainders.
    fn rotates(&self, binder: &Binder, step: i64, range: &Range) -> bool {
        let operands = range
            .as_point()
            .and_then(|at| at.operands_of(Dyadic::Remainder));
        operands.is_some_and(|(dividend, modulus)| {
            matches!((dividend.slope(binder.index), step), (Some(1 | -1), 1 | -1))
                && !modulus.mentions(binder.index)
                && self.at_most(&binder.count, modulus)
        })
    }
}

/// `[a FROM i * n FOR n]`: each replica's range ends where the next one's starts.
fn tiles(binder: &Binder, step: i64, range: &Range) -> bool {
    let next = Term::from(binder.index).offset(step);
    range.high.is_rigid() && range.low.with(binder.index, &next) == range.high
}

/// `a[t \ 2]` and `a[(t + 1) \ 2]`.
fn residues_differ(a: &Range, b: &Range) -> bool {
    let differ = || {
        let (a, b) = (a.as_point()?, b.as_point()?);
        let (x, modulus) = a.operands_of(Dyadic::Remainder)?;
        let (y, other_modulus) = b.operands_of(Dyadic::Remainder)?;
        let gap = x
            .minus(y)
            .as_constant()?
            .checked_rem(modulus.as_constant()?)?;
        Some(modulus == other_modulus && a.constant_part() == b.constant_part() && gap != 0)
    };
    differ().unwrap_or(false)
}
