//! Real arithmetic, and conversions.

use occrun_proto::bytecode::kernel::Operation;
use occrun_proto::bytecode::{BinaryOp, Comparison, Conversion, StepId, Type, UnaryOp};

use super::Legaliser;
use crate::kernel::lanes::{Arithmetic, Function, Id, Logic, Op, Shift};
use crate::kernel::ranges::Range;

/// The `F64`s near this are the integers, and their low bits count from it in two's complement.
const ROUNDER: f64 = (3u64 << 51) as f64;
const TWO_TO_32: f64 = (1u64 << 32) as f64;

impl Legaliser<'_> {
    pub(super) fn real_constant(&mut self, ty: Type, value: f64) -> Id {
        self.constant(match ty {
            Type::F32 => (value as f32).to_bits().into(),
            _ => value.to_bits().into(),
        })
    }

    fn function(&mut self, function: Function, ty: Type, value: Id) -> Id {
        self.make(Op::Function(function, ty, value))
    }

    /// An operation on an `F64` and a constant.
    fn with_real(&mut self, op: Arithmetic, value: Id, constant: f64) -> Id {
        let constant = self.real_constant(Type::F64, constant);
        self.make(Op::Real(op, Type::F64, value, constant))
    }

    pub(super) fn real_unary(&mut self, op: UnaryOp, ty: Type, a: StepId) -> Id {
        let (a, sign) = (self.number(a), 1 << (8 * ty.bytes() - 1));
        match op {
            UnaryOp::Negate => self.with_bits(Logic::Xor, a, sign),
            UnaryOp::Abs => self.with_bits(Logic::And, a, sign - 1),
            UnaryOp::Sqrt => self.function(Function::Sqrt, ty, a),
            UnaryOp::Nearest => self.function(Function::Nearest, ty, a),
            _ => self.function(Function::Truncate, ty, a),
        }
    }

    pub(super) fn real_binary(&mut self, op: BinaryOp, ty: Type, a: StepId, b: StepId) -> Id {
        let op = match op {
            BinaryOp::Add => Arithmetic::Add,
            BinaryOp::Subtract => Arithmetic::Subtract,
            BinaryOp::Multiply => Arithmetic::Multiply,
            BinaryOp::Divide => Arithmetic::Divide,
            _ => return self.bitwise(op, a, b),
        };
        let (a, b) = (self.number(a), self.number(b));
        self.make(Op::Real(op, ty, a, b))
    }

    /// The `F64` quotient of two `I32`s is never rounded up to a whole number, so this is exact.
    pub(super) fn quotient_of_words(&mut self, a: Id, b: Id) -> Id {
        let [a, b] = [a, b].map(|word| self.small_to_real(word));
        let quotient = self.make(Op::Real(Arithmetic::Divide, Type::F64, a, b));
        let whole = self.function(Function::Truncate, Type::F64, quotient);
        self.small_to_integer(whole)
    }

    pub(super) fn convert(&mut self, op: Conversion, to: Type, step: StepId) -> Id {
        let (from, range, value) = (self.kernel.ty(step), self.range(step), self.number(step));
        match op {
            Conversion::SignExtend if from == Type::I8 => self.sign_extend(from, value),
            Conversion::ZeroExtend if range.0 < 0 => self.zero_extend(from, value),
            Conversion::Narrow if !range.fits(to) => self.wrap(to, value),
            Conversion::Bits if to == Type::I32 => self.wrap(to, value),
            Conversion::RealToReal if to == Type::F64 => {
                self.function(Function::Promote, to, value)
            }
            Conversion::RealToReal => self.function(Function::Demote, to, value),
            Conversion::IntegerToReal => self.integer_to_real(to, value, range),
            Conversion::RealToInteger => self.real_to_integer(to, step, true),
            _ => value,
        }
    }

    /// An integer of at most 51 bits, as an `F64`.
    fn small_to_real(&mut self, value: Id) -> Id {
        if self.has_avx512() {
            return self.function(Function::FromInteger, Type::F64, value);
        }
        let rounder = self.real_constant(Type::F64, ROUNDER);
        let sum = self.add(value, rounder);
        self.with_real(Arithmetic::Subtract, sum, ROUNDER)
    }

    /// A whole `F64` of at most 51 bits, as an integer.
    fn small_to_integer(&mut self, value: Id) -> Id {
        let sum = self.with_real(Arithmetic::Add, value, ROUNDER);
        let rounder = self.real_constant(Type::F64, ROUNDER);
        self.subtract(sum, rounder)
    }

    fn integer_to_real(&mut self, to: Type, value: Id, range: Range) -> Id {
        if to == Type::F32 {
            // An `I32` is whole in the low half of a wider lane.
            return self.function(Function::FromInteger, to, value);
        }
        if self.has_avx512() || range.magnitude() < 1 << 51 {
            return self.small_to_real(value);
        }
        // Both halves are exact, so their sum is rounded once.
        let high = self.shift(Shift::RightSigned, value, 32);
        let low = self.zero_extend(Type::I32, value);
        let [high, low] = [high, low].map(|half| self.small_to_real(half));
        let high = self.with_real(Arithmetic::Multiply, high, TWO_TO_32);
        self.make(Op::Real(Arithmetic::Add, Type::F64, high, low))
    }

    /// If it `saturates`, a NaN gives 0.
    pub(super) fn real_to_integer(&mut self, to: Type, mut step: StepId, saturates: bool) -> Id {
        let mut from = self.kernel.ty(step);
        if let Operation::Unary(UnaryOp::Truncate, real) = self.kernel.steps[step.index()].operation
        {
            step = real;
        }
        let mut value = self.number(step);
        if from.bytes() < self.lane() {
            (from, value) = (
                Type::F64,
                self.function(Function::Promote, Type::F64, value),
            );
        }
        let mut result = match to {
            _ if from == Type::F32 || self.has_avx512() => {
                self.function(Function::ToInteger, from, value)
            }
            Type::I32 => {
                let whole = self.function(Function::Truncate, from, value);
                self.small_to_integer(whole)
            }
            _ => self.large_to_integer(value),
        };
        if !saturates {
            return result;
        }
        let Range(least, most) = Range::of(to);
        let [low, high] = [least, most + 1].map(|end| self.real_constant(from, end as f64));
        for (op, a, b, instead) in [
            (Comparison::Less, value, low, least),
            (Comparison::LessOrEqual, high, value, most),
            (Comparison::NotEqual, value, value, 0),
        ] {
            let (outside, instead) = (self.compare_reals(op, from, a, b), self.constant(instead));
            result = self.select(outside, instead, result);
        }
        result
    }

    /// Splits an `F64` exactly into a multiple of 2^32 and a rest, and converts each.
    fn large_to_integer(&mut self, value: Id) -> Id {
        let whole = self.function(Function::Truncate, Type::F64, value);
        let high = self.with_real(Arithmetic::Multiply, whole, TWO_TO_32.recip());
        let high = self.function(Function::Truncate, Type::F64, high);
        let multiple = self.with_real(Arithmetic::Multiply, high, TWO_TO_32);
        let low = self.make(Op::Real(Arithmetic::Subtract, Type::F64, whole, multiple));
        let [high, low] = [high, low].map(|part| self.small_to_integer(part));
        let high = self.shift(Shift::Left, high, 32);
        self.add(high, low)
    }
}
