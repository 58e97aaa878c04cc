//! Bounds on the integers of a kernel, and the narrowest lane that holds all its values.

use occrun_proto::bytecode::kernel::{Kernel, Operation, Rule, Step};
use occrun_proto::bytecode::{BinaryOp, CheckedOp, Conversion, StepId, Type, Value};

/// The least and the greatest value.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Range(pub(super) i128, pub(super) i128);

impl Range {
    /// A real counts as an integer of its size.
    pub(super) fn of(ty: Type) -> Range {
        let half = 1 << (8 * ty.bytes() - 1);
        match ty {
            Type::I8 => Range(0, 255),
            _ => Range(-half, half - 1),
        }
    }

    pub(super) fn fits(self, ty: Type) -> bool {
        Range::of(ty).0 <= self.0 && self.1 <= Range::of(ty).1
    }

    pub(super) fn apply(self, op: CheckedOp, other: Range) -> Range {
        match op {
            CheckedOp::Add => Range(self.0 + other.0, self.1 + other.1),
            CheckedOp::Subtract => Range(self.0 - other.1, self.1 - other.0),
            CheckedOp::Multiply => {
                let mut ends = [self.0, self.1]
                    .map(|a| [a * other.0, a * other.1])
                    .concat();
                ends.sort_unstable();
                Range(ends[0], ends[3])
            }
        }
    }

    pub(super) fn magnitude(self) -> i128 {
        self.0.abs().max(self.1.abs())
    }

    /// The size of the smallest signed integer that holds it.
    fn bytes(self) -> u32 {
        let ty = [Type::I16, Type::I32].into_iter().find(|&ty| self.fits(ty));
        ty.map_or(8, Type::bytes)
    }
}

/// The operation that gives the same result when there is no overflow.
pub(super) fn exact(op: BinaryOp) -> Option<CheckedOp> {
    match op {
        BinaryOp::Add => Some(CheckedOp::Add),
        BinaryOp::Subtract => Some(CheckedOp::Subtract),
        BinaryOp::Multiply => Some(CheckedOp::Multiply),
        _ => None,
    }
}

/// The value of a step that is an integer constant.
pub(super) fn constant(kernel: &Kernel, step: StepId) -> Option<i64> {
    let Step { ty, operation } = kernel.steps[step.index()];
    match operation {
        Operation::Const(bits) => match Value::from_bits(ty, bits) {
            Value::Integer(value) => Some(value),
            _ => None,
        },
        _ => None,
    }
}

/// The range of each step, on the trips that use its value.
pub(super) fn ranges(kernel: &Kernel) -> Vec<Range> {
    use Operation as O;
    let mut ranges: Vec<Range> = Vec::new();
    for (&Step { ty, operation }, id) in kernel.steps.iter().zip((0..).map(StepId)) {
        let (of, all) = (|step: StepId| ranges[step.index()], Range::of(ty));
        let range = match operation {
            _ if ty.is_real() => None,
            O::Const(_) => constant(kernel, id).map(|value| Range(value.into(), value.into())),
            O::Compare(..) | O::Check(..) => Some(Range(0, 1)),
            O::Select(_, a, b) => Some(Range(of(a).0.min(of(b).0), of(a).1.max(of(b).1))),
            O::Exact(op, a, b) | O::Checked(op, a, b, _) => {
                let Range(least, most) = of(a).apply(op, of(b));
                Some(Range(least.clamp(all.0, all.1), most.clamp(all.0, all.1)))
            }
            O::Binary(op, a, b) => binary(op, ty, of(a), of(b), constant(kernel, b)),
            O::Convert(Conversion::SignExtend, a) if kernel.ty(a) == Type::I8 => {
                Some(Range(-128, 127))
            }
            O::Convert(Conversion::ZeroExtend, a) if of(a).0 < 0 => {
                Some(Range(0, (1 << (8 * kernel.ty(a).bytes())) - 1))
            }
            O::Convert(Conversion::SignExtend | Conversion::ZeroExtend | Conversion::Narrow, a) => {
                Some(of(a))
            }
            _ => None,
        };
        ranges.push(range.filter(|range| range.fits(ty)).unwrap_or(all));
    }
    ranges
}

/// Bounds that hold if they fit the type.
fn binary(op: BinaryOp, ty: Type, a: Range, b: Range, constant: Option<i64>) -> Option<Range> {
    use BinaryOp as B;
    let (natural, bits) = (a.0 >= 0 && b.0 >= 0, 8 * ty.bytes());
    let places = constant.map(|places| places as u32 % bits);
    let divisor = constant.filter(|&divisor| divisor > 0).map(i128::from);
    let rest = (b.magnitude() - 1).max(0);
    Some(match op {
        B::Add | B::Subtract | B::Multiply => a.apply(exact(op)?, b),
        B::And if natural => Range(0, a.1.min(b.1)),
        B::And if a.0 >= 0 => Range(0, a.1),
        B::And if b.0 >= 0 => Range(0, b.1),
        B::Or | B::Xor if natural => Range(
            0,
            (a.1.max(b.1) as u128 + 1).next_power_of_two() as i128 - 1,
        ),
        B::ShiftLeft => Range(a.0 << places?, a.1 << places?),
        B::ShiftRight if a.0 >= 0 => Range(0, a.1 >> places.unwrap_or(0)),
        B::ShiftRight => Range(0, ((1 << bits) - 1) >> places?),
        B::Divide | B::DivideUnsigned => Range(a.0 / divisor?, a.1 / divisor?),
        B::Remainder => Range(a.0.clamp(-rest, 0), a.1.clamp(0, rest)),
        B::RemainderUnsigned => Range(0, a.1.clamp(0, rest)),
        _ => return None,
    })
}

/// The bytes in a lane: enough for every value, and for the way that each is worked out.
pub(super) fn lane_bytes(kernel: &Kernel, ranges: &[Range]) -> u32 {
    use {BinaryOp as B, Operation as O};
    let needs = kernel.steps.iter().zip(ranges).map(|(step, range)| {
        let (of, whole) = (|step: StepId| ranges[step.index()], step.ty.bytes());
        let working = match step.operation {
            _ if step.ty.is_real() => whole,
            O::Checked(op, a, b, _) if !of(a).apply(op, of(b)).fits(step.ty) => {
                whole.max(if op == CheckedOp::Multiply { 4 } else { 2 })
            }
            O::Checked(CheckedOp::Multiply, ..)
            | O::Exact(CheckedOp::Multiply, ..)
            | O::Binary(B::Multiply, ..) => 2,
            O::Binary(B::Add | B::Subtract | B::And | B::Or | B::Xor, ..) => 1,
            O::Binary(B::ShiftLeft | B::ShiftRight | B::ShiftRightSigned, a, b) => {
                match constant(kernel, b) {
                    Some(0..16) if of(a).0 >= 0 => 2,
                    Some(_) => whole.max(2),
                    None => whole.max(4),
                }
            }
            O::Binary(_, _, divisor) if constant(kernel, divisor) > Some(0) => 4,
            O::Binary(..) => 8,
            _ => 1,
        };
        working.max(range.bytes().min(whole))
    });
    let stored = kernel.stores.iter().map(|it| kernel.ty(it.value).bytes());
    let carried = kernel.carried.iter().map(|carry| {
        let whole = kernel.parameters[carry.initial as usize].bytes();
        match carry.rule {
            Rule::Recurrence { .. } | Rule::Minimum | Rule::Maximum => whole.max(2),
            _ => whole,
        }
    });
    needs.chain(stored).chain(carried).fold(1, u32::max)
}
