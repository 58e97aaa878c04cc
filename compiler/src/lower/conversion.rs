//! Conversions between the primitive types.

use occrun_proto::bytecode::{BinaryOp, Comparison, Conversion, FaultKind, Type, UnaryOp};

use super::expression::type_of;
use super::{Lowering, register_type};
use crate::Span;
use crate::ir::Value;
use crate::tree::{Expression, Rounding, Scalar};

impl Lowering<'_> {
    pub(super) fn conversion(
        &mut self,
        rounding: Rounding,
        operand: &Expression,
        whole: &Expression,
    ) -> Value {
        let value = self.scalar(operand);
        let to = whole.ty.scalar().expect("a conversion gives a scalar");
        match (type_of(operand).is_real(), to.range()) {
            (false, Some(range)) => self.integer_to_integer(value, to, range, whole.span),
            (false, None) => self.integer_to_real(value, register_type(to), rounding),
            (true, Some(range)) => self.real_to_integer(value, to, range, rounding, whole.span),
            (true, None) => self.real_to_real(value, register_type(to), rounding, whole.span),
        }
    }

    fn integer_to_integer(
        &mut self,
        value: Value,
        to: Scalar,
        (least, most): (i64, i64),
        span: Span,
    ) -> Value {
        let from = self.code.ty(value);
        if from.range().is_some_and(|range| *range.end() > most) {
            let above = self.code.offset(value, -least);
            let fits = self
                .code
                .compare_int(Comparison::LessOrEqualUnsigned, above, most - least);
            self.check(fits, FaultKind::Conversion, &[value], span);
        }
        self.code.resize(register_type(to), value)
    }

    fn integer_to_real(&mut self, mut value: Value, to: Type, rounding: Rounding) -> Value {
        let precision = if to == Type::F32 {
            f32::MANTISSA_DIGITS
        } else {
            f64::MANTISSA_DIGITS
        };
        let bits = 8 * self.code.ty(value).bytes();
        if bits < 32 {
            value = self.code.resize(Type::I32, value);
        } else if rounding == Rounding::Trunc && bits > precision {
            value = self.code.widen(value);
            value = self.leading_bits(value, precision);
        }
        self.code.convert(Conversion::IntegerToReal, to, value)
    }

    /// An `I64` with all but the first `count` bits of its magnitude cleared.
    fn leading_bits(&mut self, value: Value, count: u32) -> Value {
        let code = &mut self.code;
        let negative = code.compare_int(Comparison::Less, value, 0);
        let negated = code.unary(UnaryOp::Negate, value);
        let magnitude = code.select(negative, negated, value);
        let nonzero = code.with_int(BinaryOp::Or, magnitude, 1);
        let zeros = code.unary(UnaryOp::LeadingZeros, nonzero);
        let zeros = code.resize(Type::I32, zeros);
        let top = code.int(Type::I64, -1 << (64 - count));
        let mask = code.binary(BinaryOp::ShiftRight, top, zeros);
        let kept = code.binary(BinaryOp::And, magnitude, mask);
        let negated = code.unary(UnaryOp::Negate, kept);
        code.select(negative, negated, kept)
    }

    fn real_to_integer(
        &mut self,
        value: Value,
        to: Scalar,
        (least, most): (i64, i64),
        rounding: Rounding,
        span: Span,
    ) -> Value {
        let op = if rounding == Rounding::Round {
            UnaryOp::Nearest
        } else {
            UnaryOp::Truncate
        };
        let (from, whole) = (self.code.ty(value), self.code.unary(op, value));
        // Both bounds are zero or a power of two, so they are exact.
        let [low, high] =
            [least as f64, most as f64 + 1.0].map(|bound| self.code.real(from, bound));
        for (op, left, right) in [
            (Comparison::LessOrEqual, low, whole),
            (Comparison::Less, whole, high),
        ] {
            let fits = self.code.compare(op, left, right);
            self.check(fits, FaultKind::Conversion, &[value], span);
        }
        let word = if to == Scalar::Int64 {
            Type::I64
        } else {
            Type::I32
        };
        let integer = self.code.convert(Conversion::RealToInteger, word, whole);
        self.code.resize(register_type(to), integer)
    }

    fn real_to_real(&mut self, value: Value, to: Type, rounding: Rounding, span: Span) -> Value {
        let nearest = self.code.convert(Conversion::RealToReal, to, value);
        if to.bytes() >= self.code.ty(value).bytes() {
            return nearest;
        }
        if rounding == Rounding::Round {
            let finite = self.code.is_finite(nearest);
            self.check(finite, FaultKind::Conversion, &[value], span);
            return nearest;
        }
        let magnitude = self.code.unary(UnaryOp::Abs, value);
        let limit = self.code.real(Type::F64, 2f64.powi(f32::MAX_EXP));
        let fits = self.code.compare(Comparison::Less, magnitude, limit);
        self.check(fits, FaultKind::Conversion, &[value], span);
        // If the nearest is further from zero, the answer is the real just before it.
        let code = &mut self.code;
        let back = code.convert(Conversion::RealToReal, Type::F64, nearest);
        let back = code.unary(UnaryOp::Abs, back);
        let overshot = code.compare(Comparison::Less, magnitude, back);
        let step = code.resize(Type::I32, overshot);
        let bits = code.convert(Conversion::Bits, Type::I32, nearest);
        let bits = code.binary(BinaryOp::Subtract, bits, step);
        code.convert(Conversion::Bits, to, bits)
    }
}
