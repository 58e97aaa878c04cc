//! Bounds on the results of the bytecode's integer operations.

use occrun_proto::bytecode::{BinaryOp, CheckedOp, Conversion, Type, UnaryOp};

use crate::interval::Interval;
use crate::ir::{Graph, Op, Value};

impl Interval {
    /// All the values of a type. Anything but an integer counts as an `I64`.
    pub(super) fn of(ty: Type) -> Interval {
        let range = ty.range().unwrap_or(i64::MIN..=i64::MAX);
        Interval::new((*range.start()).into(), (*range.end()).into())
    }

    pub(super) fn fits(self, ty: Type) -> bool {
        self.is_within(Interval::of(ty))
    }

    pub(super) fn apply(self, op: CheckedOp, other: Interval) -> Interval {
        match op {
            CheckedOp::Add => self.plus(other),
            CheckedOp::Subtract => self.minus(other),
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
        let places = b
            .exact()
            .map(i128::from)
            .filter(|places| (0..width).contains(places));
        let ones = |most: i128| ((most as u128 + 1).next_power_of_two() - 1) as i128;
        Some(match op {
            B::Add => a.plus(b),
            B::Subtract => a.minus(b),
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
                a.divided_by(Interval::new(b.least.max(1), b.most.max(1)))?
            }
            B::Remainder | B::RemainderUnsigned => a.remainder(b),
            _ => return None,
        })
    }
}

/// Whether a value is a widening conversion that leaves the number unchanged.
pub(super) fn keeps_number(graph: &Graph, value: Value) -> bool {
    match graph.op(value) {
        Op::Convert(Conversion::SignExtend, from) => graph.ty(from) != Type::I8,
        Op::Convert(Conversion::ZeroExtend, from) => graph.ty(from) == Type::I8,
        _ => false,
    }
}
