//! Bounds on an integer.

use occrun_proto::bytecode::{BinaryOp, CheckedOp, Conversion, Type, UnaryOp};

use crate::ir::{Graph, Op, Value};

/// Both bounds are included. Arithmetic on them does not wrap.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Interval {
    pub(super) least: i128,
    pub(super) most: i128,
}

impl Interval {
    pub(super) const BOOLEAN: Interval = Interval::new(0, 1);

    pub(super) const fn new(least: i128, most: i128) -> Interval {
        Interval { least, most }
    }

    pub(super) fn exactly(value: i128) -> Interval {
        Interval::new(value, value)
    }

    /// All the values of a type. Anything but an integer counts as an `I64`.
    pub(super) fn of(ty: Type) -> Interval {
        let range = ty.range().unwrap_or(i64::MIN..=i64::MAX);
        Interval::new((*range.start()).into(), (*range.end()).into())
    }

    pub(super) fn single(self) -> Option<i128> {
        (self.least == self.most).then_some(self.least)
    }

    pub(super) fn fits(self, ty: Type) -> bool {
        let all = Interval::of(ty);
        all.least <= self.least && self.most <= all.most
    }

    /// The values in both. If there are none the code cannot be reached, and any answer is sound.
    pub(super) fn meet(self, other: Interval) -> Interval {
        let both = Interval::new(self.least.max(other.least), self.most.min(other.most));
        if both.least <= both.most { both } else { self }
    }

    pub(super) fn join(self, other: Interval) -> Interval {
        Interval::new(self.least.min(other.least), self.most.max(other.most))
    }

    pub(super) fn plus(self, other: Interval) -> Interval {
        Interval::new(
            self.least.saturating_add(other.least),
            self.most.saturating_add(other.most),
        )
    }

    pub(super) fn times(self, other: Interval) -> Interval {
        let product = |a: i128, b| Interval::exactly(a.saturating_mul(b));
        let row = |a| product(a, other.least).join(product(a, other.most));
        row(self.least).join(row(self.most))
    }

    pub(super) fn apply(self, op: CheckedOp, other: Interval) -> Interval {
        match op {
            CheckedOp::Add => self.plus(other),
            CheckedOp::Subtract => self.plus(Interval::new(-other.most, -other.least)),
            CheckedOp::Multiply => self.times(other),
        }
    }

    /// Bounds on an integer, from those that `operand` gives for what it is made of.
    pub(super) fn derive(graph: &Graph, value: Value, operand: impl Fn(Value) -> Self) -> Self {
        let ty = graph.ty(value);
        let all = Interval::of(ty);
        let derived = match graph.op(value) {
            Op::Const(value) => Some(Interval::exactly(value.into())),
            Op::Compare(..) => Some(Interval::BOOLEAN),
            Op::Exact(op, a, b) => Some(all.meet(operand(a).apply(op, operand(b)))),
            Op::Binary(op, a, b) => Interval::binary(op, ty, operand(a), operand(b)),
            Op::Select(_, a, b) => Some(operand(a).join(operand(b))),
            Op::Unary(UnaryOp::LeadingZeros | UnaryOp::CountOnes, _) => {
                Some(Interval::new(0, (8 * ty.bytes()).into()))
            }
            Op::Convert(Conversion::Narrow, a) => Some(operand(a)),
            Op::Convert(_, a) if keeps_number(graph, value) => Some(operand(a)),
            _ => None,
        };
        derived.filter(|bounds| bounds.fits(ty)).unwrap_or(all)
    }

    /// Bounds on a result, which hold if they fit its type.
    pub(super) fn binary(op: BinaryOp, ty: Type, a: Interval, b: Interval) -> Option<Interval> {
        use BinaryOp as B;
        let natural = a.least >= 0 && b.least >= 0;
        let width = i128::from(8 * ty.bytes());
        let places = b.single().filter(|places| (0..width).contains(places));
        let ones = |most: i128| ((most as u128 + 1).next_power_of_two() - 1) as i128;
        Some(match op {
            B::Add => a.plus(b),
            B::Subtract => a.apply(CheckedOp::Subtract, b),
            B::Multiply => a.times(b),
            B::And if natural => Interval::new(0, a.most.min(b.most)),
            B::And if a.least >= 0 => Interval::new(0, a.most),
            B::And if b.least >= 0 => Interval::new(0, b.most),
            B::Or if natural => Interval::new(a.least.max(b.least), ones(a.most.max(b.most))),
            B::Xor if natural => Interval::new(0, ones(a.most.max(b.most))),
            B::ShiftLeft => a.times(Interval::exactly(1 << places?)),
            B::ShiftRight if a.least >= 0 => match places {
                Some(places) => Interval::new(a.least >> places, a.most >> places),
                None => Interval::new(0, a.most),
            },
            B::ShiftRight => Interval::new(0, ((1 << width) - 1) >> places?),
            B::DivideUnsigned | B::RemainderUnsigned if !natural => return None,
            B::Divide | B::Remainder if ty == Type::I8 => return None,
            B::Divide | B::DivideUnsigned if b.least >= 0 => {
                let [small, large] = [b.least.max(1), b.most.max(1)];
                Interval::new(
                    (a.least / small).min(a.least / large),
                    (a.most / small).max(a.most / large),
                )
            }
            B::Remainder | B::RemainderUnsigned => {
                let most = (b.least.abs().max(b.most.abs()) - 1).max(0);
                Interval::new(a.least.clamp(-most, 0), a.most.clamp(0, most))
            }
            _ => return None,
        })
    }
}

/// Whether a value is another integer, widened to the same number.
pub(super) fn keeps_number(graph: &Graph, value: Value) -> bool {
    match graph.op(value) {
        Op::Convert(Conversion::SignExtend, from) => graph.ty(from) != Type::I8,
        Op::Convert(Conversion::ZeroExtend, from) => graph.ty(from) == Type::I8,
        _ => false,
    }
}
