//! The operators, and the checks that they need.

use occrun_proto::bytecode::{
    BinaryOp, CheckedOp, Comparison, Conversion, FaultKind, Instruction, Intrinsic, Type, UnaryOp,
};

use super::Lowering;
use super::expression::type_of;
use crate::Span;
use crate::ir::{Value, wrapping};
use crate::tree::{Dyadic, Expression, ExpressionKind, Monadic};

impl Lowering<'_> {
    /// An operator on a truth value or an integer.
    pub(super) fn monadic(&mut self, op: Monadic, operand: &Expression, span: Span) -> Value {
        let value = self.scalar(operand);
        match op {
            Monadic::Negate => {
                let zero = self.code.int(type_of(operand), 0);
                self.checked(CheckedOp::Subtract, zero, value, span)
            }
            Monadic::WrappingNegate => self.code.unary(UnaryOp::Negate, value),
            Monadic::BitNot => self.code.unary(UnaryOp::Not, value),
            Monadic::Not => self.code.not(value),
        }
    }

    /// An operator that evaluates both its operands, and does not give a real.
    pub(super) fn dyadic(&mut self, op: Dyadic, left: Value, right: Value, span: Span) -> Value {
        match op {
            Dyadic::Add => self.checked(CheckedOp::Add, left, right, span),
            Dyadic::Subtract => self.checked(CheckedOp::Subtract, left, right, span),
            Dyadic::Multiply => self.checked(CheckedOp::Multiply, left, right, span),
            Dyadic::Divide | Dyadic::Remainder => self.division(op, left, right, span),
            Dyadic::WrappingAdd => self.code.add(left, right),
            Dyadic::WrappingSubtract => self.code.binary(BinaryOp::Subtract, left, right),
            Dyadic::WrappingMultiply => self.code.binary(BinaryOp::Multiply, left, right),
            Dyadic::BitAnd | Dyadic::And => self.code.binary(BinaryOp::And, left, right),
            Dyadic::BitOr | Dyadic::Or => self.code.binary(BinaryOp::Or, left, right),
            Dyadic::BitXor => self.code.binary(BinaryOp::Xor, left, right),
            Dyadic::ShiftLeft => self.shift(BinaryOp::ShiftLeft, left, right, span),
            Dyadic::ShiftRight => self.shift(BinaryOp::ShiftRight, left, right, span),
            Dyadic::Equal => self.code.compare(Comparison::Equal, left, right),
            Dyadic::NotEqual => self.code.compare(Comparison::NotEqual, left, right),
            Dyadic::Less => self.code.compare(Comparison::Less, left, right),
            Dyadic::LessOrEqual => self.code.compare(Comparison::LessOrEqual, left, right),
            Dyadic::Greater => self.code.compare(Comparison::Less, right, left),
            Dyadic::GreaterOrEqual => self.code.compare(Comparison::LessOrEqual, right, left),
            Dyadic::After => self.after(left, right),
        }
    }

    pub(super) fn after(&mut self, left: Value, right: Value) -> Value {
        let mut difference = self.code.binary(BinaryOp::Subtract, left, right);
        if self.code.ty(difference) == Type::I8 {
            difference = self
                .code
                .convert(Conversion::SignExtend, Type::I32, difference);
        }
        let ty = self.code.ty(difference);
        let zero = self.code.int(ty, 0);
        self.code.compare(Comparison::Less, zero, difference)
    }

    fn checked(&mut self, op: CheckedOp, left: Value, right: Value, span: Span) -> Value {
        if !self.is_checked() {
            return self.code.binary(wrapping(op), left, right);
        }
        let (ty, site) = (self.code.ty(left), self.site(span));
        self.code.define(ty, |to| Instruction::Checked {
            op,
            to,
            left,
            right,
            site,
        })
    }

    fn division(&mut self, op: Dyadic, left: Value, right: Value, span: Span) -> Value {
        let ty = self.code.ty(left);
        let nonzero = self.code.compare_int(Comparison::NotEqual, right, 0);
        self.require(nonzero, FaultKind::DivideByZero, &[left], span);
        let op = match (op, ty) {
            (Dyadic::Divide, Type::I8) => BinaryOp::DivideUnsigned,
            (Dyadic::Divide, _) => BinaryOp::Divide,
            (_, Type::I8) => BinaryOp::RemainderUnsigned,
            _ => BinaryOp::Remainder,
        };
        if op == BinaryOp::Divide && matches!(self.code.as_int(right), None | Some(-1)) {
            let most_negative = i64::MIN >> (64 - 8 * ty.bytes());
            let left_fits = self
                .code
                .compare_int(Comparison::NotEqual, left, most_negative);
            let right_fits = self.code.compare_int(Comparison::NotEqual, right, -1);
            let fits = self.code.binary(BinaryOp::Or, left_fits, right_fits);
            self.require(fits, FaultKind::DivideOverflow, &[left, right], span);
        }
        self.code.divide(op, left, right)
    }

    /// A shift by the whole width is valid and gives zero, which no machine's shift does.
    fn shift(&mut self, op: BinaryOp, value: Value, count: Value, span: Span) -> Value {
        let ty = self.code.ty(value);
        let width = self.code.int(Type::I32, (8 * ty.bytes()).into());
        let valid = self
            .code
            .compare(Comparison::LessOrEqualUnsigned, count, width);
        self.check(valid, FaultKind::Shift, &[count, width], span);
        let partial = self.code.compare(Comparison::LessUnsigned, count, width);
        let (shifted, zero) = (self.code.binary(op, value, count), self.code.int(ty, 0));
        self.code.select(partial, shifted, zero)
    }

    /// An operation on reals. Most operations pass an infinity or a NaN on to their result, so
    /// one check of the outermost operation covers those inside it.
    pub(super) fn real(&mut self, expression: &Expression) -> Value {
        let (value, computed) = self.unchecked_real(expression);
        if computed {
            let finite = self.code.is_finite(value);
            self.check(finite, FaultKind::NotFinite, &[value], expression.span);
        }
        value
    }

    /// Also tells whether any arithmetic went into the value.
    fn unchecked_real(&mut self, expression: &Expression) -> (Value, bool) {
        let ty = type_of(expression);
        let (op, left, right) = match &expression.kind {
            ExpressionKind::Dyadic(op, left, right) => (*op, left, right),
            ExpressionKind::Monadic(_, operand) => {
                let (value, computed) = self.unchecked_real(operand);
                // `-x` is `0 - x`, which never gives a negative zero.
                let zero = self.code.real(ty, 0.0);
                return (self.code.binary(BinaryOp::Subtract, zero, value), computed);
            }
            _ => return (self.scalar(expression), false),
        };
        let left = self.unchecked_real(left).0;
        let right = match op {
            // An infinite divisor gives a finite result.
            Dyadic::Divide | Dyadic::Remainder => self.scalar(right),
            _ => self.unchecked_real(right).0,
        };
        let op = match op {
            Dyadic::Add => BinaryOp::Add,
            Dyadic::Subtract => BinaryOp::Subtract,
            Dyadic::Multiply => BinaryOp::Multiply,
            Dyadic::Divide => BinaryOp::Divide,
            _ => {
                let op = if ty == Type::F32 {
                    Intrinsic::Remainder32
                } else {
                    Intrinsic::Remainder64
                };
                let arguments = vec![left, right];
                return (
                    self.code
                        .define(ty, |to| Instruction::Intrinsic { op, to, arguments }),
                    true,
                );
            }
        };
        (self.code.binary(op, left, right), true)
    }
}
