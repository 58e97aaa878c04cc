//! Integer arithmetic, and its checks.

use occrun_proto::bytecode::kernel::{Mask, Operation};
use occrun_proto::bytecode::{BinaryOp, CheckedOp, Comparison, StepId, Type, UnaryOp};

use super::Legaliser;
use crate::kernel::lanes::{Arithmetic, Id, Logic, Op, Shift};
use crate::kernel::ranges::{Range, constant, exact};

const LOW_HALF: u64 = 0xFFFF_FFFF;

impl Legaliser<'_> {
    /// Keeps the low bits of each lane, and extends them as their type says.
    pub(super) fn wrap(&mut self, ty: Type, value: Id) -> Id {
        match ty {
            _ if ty.bytes() >= self.lane() => value,
            Type::I8 => self.zero_extend(ty, value),
            _ => self.sign_extend(ty, value),
        }
    }

    pub(super) fn zero_extend(&mut self, ty: Type, value: Id) -> Id {
        match ty.bytes() < self.lane() {
            true => self.with_bits(Logic::And, value, (1 << (8 * ty.bytes())) - 1),
            false => value,
        }
    }

    pub(super) fn sign_extend(&mut self, ty: Type, value: Id) -> Id {
        let (low, sign) = (self.zero_extend(ty, value), 1 << (8 * ty.bytes() - 1));
        let (biased, bias) = (self.with_bits(Logic::Xor, low, sign), self.constant(sign));
        self.subtract(biased, bias)
    }

    pub(super) fn shift(&mut self, shift: Shift, value: Id, places: u32) -> Id {
        if places == 0 {
            return value;
        }
        if shift == Shift::RightSigned && self.lane() == 8 && !self.has_avx512() {
            let (low, sign) = (self.shift(Shift::Right, value, places), 1 << (63 - places));
            let (biased, bias) = (self.with_bits(Logic::Xor, low, sign), self.constant(sign));
            return self.subtract(biased, bias);
        }
        self.make(Op::Shift(shift, self.lane(), value, places))
    }

    /// The high half of each eight bytes, in the low half.
    fn high_half(&mut self, value: Id) -> Id {
        match self.program.ops[value] {
            Op::Const(bits) => self.make(Op::Const(bits >> 32)),
            _ => self.make(Op::Shift(Shift::Right, 8, value, 32)),
        }
    }

    pub(super) fn multiply(&mut self, a: Id, b: Id) -> Id {
        if self.lane() < 8 || self.has_avx512() {
            return self.make(Op::Integer(Arithmetic::Multiply, self.lane(), a, b));
        }
        let (high_a, high_b) = (self.high_half(a), self.high_half(b));
        let [low, left, right] = [(a, b), (high_a, b), (a, high_b)]
            .map(|(x, y)| self.make(Op::WideProduct(false, x, y)));
        let middle = self.add(left, right);
        let middle = self.shift(Shift::Left, middle, 32);
        self.add(low, middle)
    }

    /// The high half of each product, in lanes of four bytes or eight.
    fn high_product(&mut self, signed: bool, a: Id, b: Id) -> Id {
        let (high_a, high_b) = (self.high_half(a), self.high_half(b));
        if self.lane() == 4 {
            let even = self.make(Op::WideProduct(signed, a, b));
            let odd = self.make(Op::WideProduct(signed, high_a, high_b));
            let (even, upper) = (self.high_half(even), self.make(Op::Const(!LOW_HALF)));
            let odd = self.logic(Logic::And, odd, upper);
            return self.logic(Logic::Or, even, odd);
        }
        let [low, left, right, high] = [(a, b), (high_a, b), (a, high_b), (high_a, high_b)]
            .map(|(x, y)| self.make(Op::WideProduct(false, x, y)));
        let carry = self.high_half(low);
        let left = self.add(left, carry);
        let rest = self.with_bits(Logic::And, left, LOW_HALF.into());
        let right = self.add(right, rest);
        let mut product = high;
        for part in [left, right] {
            let carry = self.high_half(part);
            product = self.add(product, carry);
        }
        for (x, y) in [(a, b), (b, a)].into_iter().filter(|_| signed) {
            let (negative, less) = (self.is_negative(x), self.subtract(product, y));
            product = self.select(negative, less, product);
        }
        product
    }

    /// Whether a choice between two integers is of the lesser or of the greater.
    pub(super) fn as_extreme(&self, condition: StepId, a: StepId, b: StepId) -> Option<Arithmetic> {
        use Comparison::{Less, LessOrEqual};
        match self.kernel.steps[condition.index()].operation {
            _ if self.lane() == 1 || self.kernel.ty(a).is_real() => None,
            Operation::Compare(Less | LessOrEqual, x, y) if (x, y) == (a, b) => {
                Some(Arithmetic::Minimum)
            }
            Operation::Compare(Less | LessOrEqual, x, y) if (x, y) == (b, a) => {
                Some(Arithmetic::Maximum)
            }
            _ => None,
        }
    }

    /// The lesser or the greater.
    pub(super) fn extreme(&mut self, op: Arithmetic, a: Id, b: Id) -> Id {
        if self.lane() < 8 || self.has_avx512() {
            return self.make(Op::Integer(op, self.lane(), a, b));
        }
        let less = self.compare(Comparison::Less, a, b);
        match op {
            Arithmetic::Minimum => self.select(less, a, b),
            _ => self.select(less, b, a),
        }
    }

    /// The magnitude, as an unsigned number.
    pub(super) fn magnitude(&mut self, value: Id) -> Id {
        let negated = self.negate(value);
        self.extreme(Arithmetic::Maximum, value, negated)
    }

    pub(super) fn integer_unary(&mut self, op: UnaryOp, ty: Type, a: StepId) -> Id {
        let a = self.number(a);
        match op {
            UnaryOp::Not if ty == Type::I8 => self.with_bits(Logic::Xor, a, 255),
            UnaryOp::Not => self.with_bits(Logic::Xor, a, -1),
            _ => {
                let negated = self.negate(a);
                self.wrap(ty, negated)
            }
        }
    }

    /// Arithmetic on whole lanes.
    pub(super) fn arithmetic(&mut self, op: CheckedOp, left: StepId, right: StepId) -> Id {
        let is_word = [left, right].map(|side| self.range(side).fits(Type::I32)) == [true; 2];
        let (a, b) = (self.number(left), self.number(right));
        match op {
            CheckedOp::Add => self.add(a, b),
            CheckedOp::Subtract => self.subtract(a, b),
            CheckedOp::Multiply if self.lane() == 8 && is_word => {
                self.make(Op::WideProduct(true, a, b))
            }
            CheckedOp::Multiply => self.multiply(a, b),
        }
    }

    pub(super) fn integer_binary(&mut self, op: BinaryOp, id: StepId, a: StepId, b: StepId) -> Id {
        use BinaryOp as B;
        let ty = self.kernel.ty(id);
        let result = match op {
            B::And | B::Or | B::Xor => return self.bitwise(op, a, b),
            B::Divide | B::DivideUnsigned => return self.quotient(op == B::Divide, a, b),
            B::Remainder | B::RemainderUnsigned => return self.remainder(op == B::Remainder, a, b),
            B::ShiftLeft => self.shift_step(Shift::Left, a, b),
            B::ShiftRight => self.shift_step(Shift::Right, a, b),
            B::ShiftRightSigned => self.shift_step(Shift::RightSigned, a, b),
            _ => self.arithmetic(exact(op).expect("the others are above"), a, b),
        };
        match self.range(id) == Range::of(ty) {
            true => self.wrap(ty, result),
            false => result,
        }
    }

    pub(super) fn bitwise(&mut self, op: BinaryOp, a: StepId, b: StepId) -> Id {
        let (a, b) = (self.number(a), self.number(b));
        match op {
            BinaryOp::And => self.logic(Logic::And, a, b),
            BinaryOp::Or => self.logic(Logic::Or, a, b),
            _ => self.logic(Logic::Xor, a, b),
        }
    }

    fn shift_step(&mut self, shift: Shift, step: StepId, count: StepId) -> Id {
        let (ty, value) = (self.kernel.ty(step), self.number(step));
        let value = match shift {
            Shift::Right if self.range(step).0 < 0 => self.zero_extend(ty, value),
            Shift::RightSigned if ty == Type::I8 => self.sign_extend(ty, value),
            _ => value,
        };
        let most = 8 * ty.bytes() - 1;
        if let Some(places) = constant(self.kernel, count) {
            return self.shift(shift, value, places as u32 & most);
        }
        let count = self.number(count);
        let count = self.with_bits(Logic::And, count, most.into());
        self.make(Op::ShiftBy(shift, value, count))
    }

    fn quotient(&mut self, signed: bool, left: StepId, right: StepId) -> Id {
        let (range, a) = (self.range(left), self.number(left));
        let Some(divisor @ 1..) = constant(self.kernel, right) else {
            let b = self.number(right);
            return self.quotient_of_words(a, b);
        };
        if !signed || range.0 >= 0 {
            return self.natural_quotient(a, range.1.max(0) as u128, divisor as u128);
        }
        let magnitude = self.magnitude(a);
        let quotient = self.natural_quotient(magnitude, range.magnitude() as u128, divisor as u128);
        let (negative, negated) = (self.is_negative(a), self.negate(quotient));
        self.select(negative, negated, quotient)
    }

    /// Divides a number from 0 to `most` by multiplying, as Granlund and Montgomery do.
    fn natural_quotient(&mut self, value: Id, most: u128, divisor: u128) -> Id {
        let logarithm = divisor.next_power_of_two().ilog2();
        if divisor.is_power_of_two() {
            return self.shift(Shift::Right, value, logarithm);
        }
        let places = most.next_power_of_two().ilog2() + logarithm;
        let factor = (1u128 << places).div_ceil(divisor);
        if places < self.bits() && (most * factor) >> self.bits() == 0 {
            let by = self.constant(factor as i128);
            let product = match self.lane() == 8 && most.max(factor) <= LOW_HALF.into() {
                true => self.make(Op::WideProduct(false, value, by)),
                false => self.multiply(value, by),
            };
            return self.shift(Shift::Right, product, places);
        }
        let factor = (1u128 << (self.bits() - 1 + logarithm)).div_ceil(divisor);
        let factor = self.constant(factor as i128);
        let high = self.high_product(false, value, factor);
        self.shift(Shift::Right, high, logarithm - 1)
    }

    fn remainder(&mut self, signed: bool, left: StepId, right: StepId) -> Id {
        let (a, b) = (self.number(left), self.number(right));
        if let Some(divisor @ 1..) = constant(self.kernel, right)
            && divisor.count_ones() == 1
            && (!signed || self.range(left).0 >= 0)
        {
            return self.with_bits(Logic::And, a, (divisor - 1).into());
        }
        let quotient = self.quotient(signed, left, right);
        let whole = self.multiply(quotient, b);
        self.subtract(a, whole)
    }

    pub(super) fn checked(&mut self, op: CheckedOp, left: StepId, right: StepId, mask: Mask) -> Id {
        let (ty, result) = (self.kernel.ty(left), self.arithmetic(op, left, right));
        let (a, b, all) = (self.number(left), self.number(right), Range::of(ty));
        if self.range(left).apply(op, self.range(right)).fits(ty) {
            return result;
        }
        let factor = constant(self.kernel, right).filter(|&factor| factor > 0);
        let failed = match (op, factor) {
            _ if ty.bytes() < self.lane() => self.is_outside(result, all),
            (CheckedOp::Multiply, Some(factor)) => {
                let factor = i128::from(factor);
                self.is_outside(a, Range(all.0 / factor, all.1 / factor))
            }
            (CheckedOp::Multiply, None) => {
                let high = self.high_product(true, a, b);
                let sign = self.shift(Shift::RightSigned, result, self.bits() - 1);
                self.compare(Comparison::NotEqual, high, sign)
            }
            _ => {
                let other = if op == CheckedOp::Add { result } else { a };
                let turned = self.logic(Logic::Xor, result, a);
                let unlike = self.logic(Logic::Xor, other, b);
                let signs = self.logic(Logic::And, turned, unlike);
                self.fail_if_negative(signs, mask);
                return result;
            }
        };
        self.fail(failed, mask);
        result
    }

    fn is_outside(&mut self, value: Id, Range(least, most): Range) -> Id {
        let (least, span) = (self.constant(least), self.constant(most - least));
        let above = self.subtract(value, least);
        self.compare(Comparison::LessUnsigned, span, above)
    }
}
