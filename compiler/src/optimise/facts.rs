//! What is known of the integers at one point of a procedure, and what follows from it.

use occrun_proto::bytecode::{BinaryOp, CheckedOp, Comparison, Type};

use super::linear::Linear;
use super::scoped::{Mark, Scoped};
use crate::interval::Interval;
use crate::ir::{Graph, Op, Value};

/// How far below a value its bounds are worked out again, to take in newer facts.
const DEPTH: u32 = 2;
/// How many relations are kept for each value.
const RELATIONS: usize = 4;
/// How many sums one proof may try.
const PROOF_STEPS: u32 = 24;

#[derive(Default)]
pub(super) struct Facts {
    bounds: Scoped<Interval>,
    /// Sums that are known not to be negative, each filed under its most recently defined value.
    relations: Scoped<Vec<Linear>>,
    /// The exact operation that the result of a checked one equals.
    meanings: Scoped<Value>,
    /// The result of the checked operation that an exact one equals.
    results: Scoped<Value>,
}

impl Facts {
    pub(super) fn mark(&self) -> [Mark; 4] {
        [
            self.bounds.mark(),
            self.relations.mark(),
            self.meanings.mark(),
            self.results.mark(),
        ]
    }

    pub(super) fn restore(&mut self, [bounds, relations, meanings, results]: [Mark; 4]) {
        self.bounds.restore(bounds);
        self.relations.restore(relations);
        self.meanings.restore(meanings);
        self.results.restore(results);
    }

    pub(super) fn meaning(&self, value: Value) -> Value {
        *self.meanings.get(value.index()).unwrap_or(&value)
    }

    /// The result of the checked operation that has already computed this exact one.
    pub(super) fn result(&self, exact: Value) -> Option<Value> {
        self.results.get(exact.index()).copied()
    }

    pub(super) fn equate(&mut self, result: Value, exact: Value) {
        self.meanings.set(result.index(), exact);
        self.results.set(exact.index(), result);
    }

    pub(super) fn interval(&self, graph: &Graph, value: Value) -> Interval {
        self.interval_within(graph, value, DEPTH)
    }

    fn interval_within(&self, graph: &Graph, value: Value, depth: u32) -> Interval {
        let derived = match graph.ty(value).range() {
            None => return Interval::of(Type::I64),
            Some(_) => Interval::derive(graph, value, |operand| match depth {
                0 => Interval::of(graph.ty(operand)),
                _ => self.interval_within(graph, operand, depth - 1),
            }),
        };
        let known = self.bounds.get(value.index());
        known.map_or(derived, |&known| derived.meet(known))
    }

    pub(super) fn sum_interval(&self, graph: &Graph, sum: &Linear) -> Interval {
        let add = |total: Interval, &(value, factor): &(Value, i128)| {
            total.plus(self.interval(graph, value).times(Interval::exactly(factor)))
        };
        sum.terms.iter().fold(Interval::exactly(sum.constant), add)
    }

    /// Records that a value is within these bounds.
    pub(super) fn narrow(&mut self, graph: &Graph, value: Value, bounds: Interval) {
        let bounds = self.interval(graph, value).meet(bounds);
        self.bounds.set(value.index(), bounds);
    }

    /// Records that a sum is not negative.
    pub(super) fn relate(&mut self, graph: &Graph, sum: Linear) {
        let Some((&(newest, factor), others)) = sum.terms.split_last() else {
            return;
        };
        let rest = Linear {
            terms: others.to_vec(),
            constant: sum.constant,
        };
        let slack = self.sum_interval(graph, &rest).most;
        let bounds = match slack.div_euclid(factor.abs()) {
            bound if factor > 0 => Interval::new(-bound, i128::MAX),
            bound => Interval::new(i128::MIN, bound),
        };
        self.narrow(graph, newest, bounds);
        if !others.is_empty() {
            let older = self.relations.get(newest.index()).into_iter().flatten();
            let kept = std::iter::once(sum).chain(older.take(RELATIONS - 1).cloned());
            let kept = kept.collect();
            self.relations.set(newest.index(), kept);
        }
    }

    /// Whether a sum cannot be negative. It cancels the newest value against a relation or bounds
    /// it, and goes on with the rest.
    fn proves(&self, graph: &Graph, mut sum: Linear, steps: &mut u32) -> bool {
        while *steps > 0 {
            *steps -= 1;
            if self.sum_interval(graph, &sum).least >= 0 {
                return true;
            }
            let Some(&(newest, factor)) = sum.terms.last() else {
                break;
            };
            for relation in self.relations.get(newest.index()).into_iter().flatten() {
                let own = relation.terms[relation.terms.len() - 1].1;
                if factor % own == 0
                    && factor / own > 0
                    && let Some(rest) = sum.plus(graph, relation, -factor / own)
                    && self.proves(graph, rest, steps)
                {
                    return true;
                }
            }
            let term = self
                .interval(graph, newest)
                .times(Interval::exactly(factor));
            sum.constant = sum.constant.saturating_add(term.least);
            sum.terms.pop();
        }
        false
    }

    /// Whether `a + margin <= b`.
    fn is_ordered(&self, graph: &Graph, a: Value, b: Value, margin: i128) -> bool {
        let (low, high) = (self.interval(graph, a), self.interval(graph, b));
        if low.most + margin <= high.least || low.least + margin > high.most {
            return low.most + margin <= high.least;
        }
        let mut gap = Linear::of(graph, self, &[(b, 1), (a, -1)]);
        gap.constant -= margin;
        self.proves(graph, gap, &mut { PROOF_STEPS })
    }

    pub(super) fn is_natural(&self, graph: &Graph, value: Value) -> bool {
        let proved = || {
            let sum = Linear::of(graph, self, &[(value, 1)]);
            self.proves(graph, sum, &mut { PROOF_STEPS })
        };
        self.interval(graph, value).least >= 0 || proved()
    }

    /// Whether an operation cannot overflow.
    pub(super) fn fits(&self, graph: &Graph, op: CheckedOp, a: Value, b: Value) -> bool {
        let all = Interval::of(graph.ty(a));
        let bounds = self.interval(graph, a).apply(op, self.interval(graph, b));
        let clears = |sign: i128, limit: i128| {
            let factor = match op {
                CheckedOp::Add => sign,
                CheckedOp::Subtract => -sign,
                CheckedOp::Multiply => return false,
            };
            let mut room = Linear::of(graph, self, &[(a, sign), (b, factor)]);
            room.constant -= sign * limit;
            self.proves(graph, room, &mut { PROOF_STEPS })
        };
        (bounds.least >= all.least || clears(1, all.least))
            && (bounds.most <= all.most || clears(-1, all.most))
    }

    /// Whether an integer is other than zero, if that is known.
    pub(super) fn decide(&self, graph: &Graph, condition: Value) -> Option<bool> {
        use Comparison as C;
        let bounds = self.interval(graph, condition);
        if bounds.is_singleton() || bounds.least > 0 {
            return Some(bounds.least != 0);
        }
        let Op::Compare(op, a, b) = graph.op(condition) else {
            return None;
        };
        graph.ty(a).range()?;
        let ordered = |a, b, margin| self.is_ordered(graph, a, b, margin);
        let margin = i128::from(matches!(op, C::Less | C::LessUnsigned));
        match op {
            C::Equal | C::NotEqual if ordered(a, b, 1) || ordered(b, a, 1) => {
                Some(op == C::NotEqual)
            }
            C::Equal | C::NotEqual => {
                (ordered(a, b, 0) && ordered(b, a, 0)).then_some(op == C::Equal)
            }
            C::LessUnsigned | C::LessOrEqualUnsigned => {
                (ordered(a, b, margin) && self.is_natural(graph, a)).then_some(true)
            }
            _ if ordered(a, b, margin) => Some(true),
            _ => ordered(b, a, 1 - margin).then_some(false),
        }
    }

    /// Records whether an integer is other than zero.
    pub(super) fn assume(&mut self, graph: &Graph, condition: Value, truth: bool) {
        if truth {
            self.exclude(graph, condition, 0);
        } else {
            self.narrow(graph, condition, Interval::exactly(0));
        }
        match graph.op(condition) {
            Op::Binary(op, a, b) if truth == (op == BinaryOp::And) && graph.is_truth(condition) => {
                self.assume(graph, a, truth);
                self.assume(graph, b, truth);
            }
            Op::Compare(op, a, b) if graph.ty(a).range().is_some() => {
                self.assume_comparison(graph, op, a, b, truth);
            }
            _ => {}
        }
    }

    fn assume_comparison(
        &mut self,
        graph: &Graph,
        op: Comparison,
        a: Value,
        b: Value,
        truth: bool,
    ) {
        use Comparison as C;
        let strict = matches!(op, C::Less | C::LessUnsigned);
        let (low, high) = if truth { (a, b) } else { (b, a) };
        match op {
            C::Equal | C::NotEqual if truth == (op == C::Equal) => {
                self.order(graph, a, b, 0);
                self.order(graph, b, a, 0);
            }
            C::Equal | C::NotEqual => {
                if let Some(value) = graph.as_int(b) {
                    self.exclude(graph, a, value.into());
                }
            }
            C::Less | C::LessOrEqual => self.order(graph, low, high, (strict == truth).into()),
            _ if self.is_natural(graph, high) => {
                self.narrow(graph, low, Interval::new(0, i128::MAX));
                self.relate(graph, Linear::of(graph, self, &[(low, 1)]));
                self.order(graph, low, high, (strict == truth).into());
            }
            _ => {}
        }
    }

    /// Records that a value is not this number.
    fn exclude(&mut self, graph: &Graph, value: Value, number: i128) {
        let Interval { least, most } = self.interval(graph, value);
        let inner = Interval::new(
            least + i128::from(least == number),
            most - i128::from(most == number),
        );
        self.narrow(graph, value, inner);
    }

    /// Records that `a + margin <= b`.
    fn order(&mut self, graph: &Graph, a: Value, b: Value, margin: i128) {
        let (low, high) = (self.interval(graph, a), self.interval(graph, b));
        self.narrow(graph, a, Interval::new(i128::MIN, high.most - margin));
        self.narrow(graph, b, Interval::new(low.least + margin, i128::MAX));
        let mut gap = Linear::of(graph, self, &[(b, 1), (a, -1)]);
        gap.constant -= margin;
        self.relate(graph, gap);
    }
}
