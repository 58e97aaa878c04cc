//! Comparisons, and the masks that they give.

use occrun_proto::bytecode::kernel::{Mask, Operation};
use occrun_proto::bytecode::{BinaryOp, Comparison, StepId, Type};

use super::Legaliser;
use crate::kernel::lanes::{Function, Id, Logic, Op};
use crate::kernel::ranges::{Range, constant};

impl Legaliser<'_> {
    /// The lanes in which a step is not zero.
    pub(super) fn mask(&mut self, id: StepId) -> Id {
        if let Some(&mask) = self.body.masks.get(&id) {
            return mask;
        }
        let is_truth = |step| matches!(self.range(step), Range(0.., ..=1));
        let mask = match self.kernel.steps[id.index()].operation {
            Operation::Compare(op @ (Comparison::Equal | Comparison::NotEqual), a, b)
                if is_truth(a) && constant(self.kernel, b) == Some(0) =>
            {
                let mask = self.mask(a);
                match op {
                    Comparison::Equal => self.not(mask),
                    _ => mask,
                }
            }
            Operation::Compare(op, a, b) => self.compare_steps(op, a, b),
            Operation::Binary(op @ (BinaryOp::And | BinaryOp::Or), a, b)
                if is_truth(a) && is_truth(b) =>
            {
                let (a, b, both) = (self.mask(a), self.mask(b), op == BinaryOp::And);
                self.mask_logic(if both { Logic::And } else { Logic::Or }, a, b)
            }
            _ => {
                let (number, zero) = (self.number(id), self.constant(0));
                self.compare(Comparison::NotEqual, number, zero)
            }
        };
        self.body.masks.insert(id, mask);
        mask
    }

    /// The lanes that have a trip, and in which a mask lets something happen. `None` is all of them.
    pub(super) fn enabled(&mut self, mask: Mask) -> Option<Id> {
        let Some(mask) = mask else {
            return self.body.active;
        };
        let mask = self.mask(mask);
        Some(self.if_active(mask))
    }

    pub(super) fn if_active(&mut self, mask: Id) -> Id {
        match self.body.active {
            Some(active) => self.mask_logic(Logic::And, mask, active),
            None => mask,
        }
    }

    fn compare_steps(&mut self, op: Comparison, left: StepId, right: StepId) -> Id {
        let (ty, a, b) = (self.kernel.ty(left), self.number(left), self.number(right));
        if ty.is_real() {
            return self.compare_reals(op, ty, a, b);
        }
        let natural = self.range(left).0 >= 0 && self.range(right).0 >= 0;
        let op = match op {
            Comparison::Less if self.lane() == 1 => Comparison::LessUnsigned,
            Comparison::LessOrEqual if self.lane() == 1 => Comparison::LessOrEqualUnsigned,
            Comparison::LessUnsigned if natural && self.lane() > 1 => Comparison::Less,
            Comparison::LessOrEqualUnsigned if natural && self.lane() > 1 => {
                Comparison::LessOrEqual
            }
            op => op,
        };
        self.compare(op, a, b)
    }

    pub(super) fn compare_reals(&mut self, op: Comparison, ty: Type, a: Id, b: Id) -> Id {
        let [a, b] = [a, b].map(|real| match ty.bytes() < self.lane() {
            true => self.make(Op::Function(Function::Promote, Type::F64, real)),
            false => real,
        });
        self.make(Op::CompareReals(op, false, a, b))
    }

    /// Compares whole lanes.
    pub(super) fn compare(&mut self, op: Comparison, a: Id, b: Id) -> Id {
        use Comparison as C;
        let opposite = match op {
            _ if self.has_avx512() => return self.make(Op::Compare(op, a, b)),
            C::Equal | C::Less => return self.make(Op::Compare(op, a, b)),
            C::LessUnsigned => {
                let sign = 1 << (self.bits() - 1);
                let [a, b] = [a, b].map(|side| self.with_bits(Logic::Xor, side, sign));
                return self.compare(C::Less, a, b);
            }
            C::NotEqual => self.compare(C::Equal, a, b),
            C::LessOrEqual => self.compare(C::Less, b, a),
            C::LessOrEqualUnsigned => self.compare(C::LessUnsigned, b, a),
        };
        self.not(opposite)
    }

    pub(super) fn is_negative(&mut self, value: Id) -> Id {
        let zero = self.constant(0);
        self.compare(Comparison::Less, value, zero)
    }

    pub(super) fn not(&mut self, mask: Id) -> Id {
        let op = match self.program.ops[mask] {
            Op::MaskNot(inner) => return inner,
            Op::CompareReals(op, negated, a, b) => Op::CompareReals(op, !negated, a, b),
            Op::Compare(op, a, b) if self.has_avx512() => Op::Compare(op.opposite(), b, a),
            _ => Op::MaskNot(mask),
        };
        self.make(op)
    }

    pub(super) fn mask_logic(&mut self, op: Logic, a: Id, b: Id) -> Id {
        match a == b {
            true => a,
            false => self.make(Op::MaskLogic(op, a, b)),
        }
    }

    pub(super) fn select(&mut self, mask: Id, then: Id, otherwise: Id) -> Id {
        self.make(match self.program.ops[mask] {
            Op::MaskNot(inner) => Op::Select(inner, otherwise, then),
            _ => Op::Select(mask, then, otherwise),
        })
    }
}
