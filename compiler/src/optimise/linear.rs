//! Integers as sums of multiples of other integers.

use occrun_proto::bytecode::{BinaryOp, CheckedOp, Type};

use super::bounds::keeps_number;
use super::facts::Facts;
use crate::ir::{Graph, Op, Value};

/// How many operations one value is taken apart into.
const OPERATIONS: u32 = 24;
/// No factor grows past this, so sums of terms cannot overflow.
pub(super) const LARGEST_FACTOR: i128 = 1 << 40;

#[derive(Clone, Debug, Default)]
pub(super) struct Linear {
    /// Each value once, oldest first, with a factor that is not zero.
    pub(super) terms: Vec<(Value, i128)>,
    pub(super) constant: i128,
}

struct Expansion<'a> {
    graph: &'a Graph,
    facts: &'a Facts,
    /// The sum need only be right modulo 2^64.
    modular: bool,
    fuel: u32,
    sum: Linear,
}

impl Linear {
    /// The sum of these multiples, as a true number.
    pub(super) fn of(graph: &Graph, facts: &Facts, multiples: &[(Value, i128)]) -> Linear {
        Linear::expand(graph, facts, multiples, false)
    }

    /// A sum that wraps to an address.
    pub(super) fn of_address(graph: &Graph, facts: &Facts, address: Value) -> Linear {
        Linear::expand(graph, facts, &[(address, 1)], true)
    }

    fn expand(graph: &Graph, facts: &Facts, multiples: &[(Value, i128)], modular: bool) -> Linear {
        let mut expansion = Expansion {
            graph,
            facts,
            modular,
            fuel: OPERATIONS,
            sum: Linear::default(),
        };
        for &(value, factor) in multiples {
            expansion.add(value, factor);
        }
        expansion.sum
    }

    pub(super) fn add_term(&mut self, graph: &Graph, value: Value, factor: i128) {
        let rank = |value: Value| (graph.age(value), value);
        match self
            .terms
            .binary_search_by_key(&rank(value), |term| rank(term.0))
        {
            Ok(found) => self.terms[found].1 += factor,
            Err(place) => self.terms.insert(place, (value, factor)),
        }
        self.terms.retain(|term| term.1 != 0);
    }

    /// This plus a multiple of another sum.
    pub(super) fn plus(&self, graph: &Graph, other: &Linear, factor: i128) -> Option<Linear> {
        let mut sum = self.clone();
        sum.constant = sum
            .constant
            .checked_add(other.constant.checked_mul(factor)?)?;
        for &(value, inner) in &other.terms {
            let factor = inner.checked_mul(factor)?;
            (factor.abs() <= LARGEST_FACTOR).then(|| sum.add_term(graph, value, factor))?;
        }
        Some(sum)
    }

    /// The sum as an `I64`, grouped so that what changes least often is added first.
    pub(super) fn build(&self, graph: &mut Graph) -> Value {
        let mut sum = graph.int(Type::I64, 0);
        for &(value, factor) in &self.terms {
            let wide = graph.widen(value);
            let term = graph.with_int(BinaryOp::Multiply, wide, factor.abs() as i64);
            let op = match factor {
                ..0 => BinaryOp::Subtract,
                _ => BinaryOp::Add,
            };
            sum = graph.binary(op, sum, term);
        }
        graph.offset(sum, self.constant as i64)
    }
}

impl Expansion<'_> {
    fn add(&mut self, value: Value, factor: i128) {
        let graph = self.graph;
        if let Some(constant) = graph.as_int(value) {
            return self.sum.constant += i128::from(constant) * factor;
        }
        let wraps = self.modular && graph.ty(value) == Type::I64;
        let (op, a, b) = match graph.op(self.facts.meaning(value)) {
            _ if self.fuel == 0 => return self.sum.add_term(graph, value, factor),
            Op::Convert(_, from) if keeps_number(graph, value) => return self.add(from, factor),
            Op::Exact(op, a, b) => (op, a, b),
            Op::Binary(BinaryOp::Add, a, b) if wraps => (CheckedOp::Add, a, b),
            Op::Binary(BinaryOp::Subtract, a, b) if wraps => (CheckedOp::Subtract, a, b),
            Op::Binary(BinaryOp::Multiply, a, b) if wraps => (CheckedOp::Multiply, a, b),
            _ => return self.sum.add_term(graph, value, factor),
        };
        self.fuel -= 1;
        match (op, graph.as_int(b).map(|by| i128::from(by) * factor)) {
            (CheckedOp::Multiply, Some(product)) if product.abs() <= LARGEST_FACTOR => {
                self.add(a, product);
            }
            (CheckedOp::Multiply, _) => self.sum.add_term(graph, value, factor),
            _ => {
                self.add(a, factor);
                self.add(
                    b,
                    if op == CheckedOp::Add {
                        factor
                    } else {
                        -factor
                    },
                );
            }
        }
    }
}
