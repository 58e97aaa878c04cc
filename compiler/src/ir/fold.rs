//! Constant folding and algebraic identities, applied to each value as it is made.
//!
//! Nothing here changes a bit of any result: reals are never reassociated, and an operation that
//! gives a NaN is left for the machine.

use occrun_proto::bytecode::{BinaryOp, CheckedOp, Comparison, Conversion, Type, UnaryOp};

use super::{Graph, Op, Value};

/// The operation that gives the same result when there is no overflow.
pub(crate) fn wrapping(op: CheckedOp) -> BinaryOp {
    match op {
        CheckedOp::Add => BinaryOp::Add,
        CheckedOp::Subtract => BinaryOp::Subtract,
        CheckedOp::Multiply => BinaryOp::Multiply,
    }
}

fn unsigned(ty: Type, value: i64) -> u64 {
    value as u64 & (u64::MAX >> (64 - 8 * ty.bytes()))
}

fn signed(ty: Type, value: i64) -> i64 {
    let unused = 64 - 8 * ty.bytes();
    value << unused >> unused
}

impl Graph {
    /// Puts the operands of a commutative operation in one order, with a constant last.
    pub(super) fn ordered(&self, ty: Type, op: Op) -> Op {
        use BinaryOp::{Add, And, Multiply, Or, Xor};
        let rank = |value: Value| (self.as_int(value).is_some(), value);
        match op {
            Op::Binary(op @ (Add | Multiply | And | Or | Xor), a, b)
                if !ty.is_real() && rank(a) > rank(b) =>
            {
                Op::Binary(op, b, a)
            }
            Op::Binary(op @ (Add | Multiply), a, b)
                if self.as_real(a).is_some_and(f64::is_finite) =>
            {
                Op::Binary(op, b, a)
            }
            Op::Exact(op @ (CheckedOp::Add | CheckedOp::Multiply), a, b) if rank(a) > rank(b) => {
                Op::Exact(op, b, a)
            }
            Op::Compare(op @ (Comparison::Equal | Comparison::NotEqual), a, b)
                if rank(a) > rank(b) =>
            {
                Op::Compare(op, b, a)
            }
            _ => op,
        }
    }

    /// A simpler value that equals the operation, if there is one.
    pub(super) fn fold(&mut self, ty: Type, op: Op) -> Option<Value> {
        match op {
            Op::Unary(op, a) => self.fold_unary(ty, op, a),
            Op::Binary(op, a, b) if ty.is_real() => self.fold_real(ty, op, a, b),
            Op::Binary(op, a, b) => self.fold_integer(ty, op, a, b),
            Op::Exact(op, a, b) => self.fold_exact(ty, op, a, b),
            Op::Compare(op, a, b) => self.fold_comparison(op, a, b),
            Op::Select(_, a, b) if a == b => Some(a),
            Op::Select(condition, a, b) => self.fold_choice(condition, a, b),
            Op::Convert(op, a) => self.fold_conversion(ty, op, a),
            _ => None,
        }
    }

    /// Whether a value is made of comparisons, and so is 0 or 1.
    pub(crate) fn is_truth(&self, value: Value) -> bool {
        match self.op(value) {
            Op::Compare(..) => true,
            Op::Const(0 | 1) => self.ty(value) == Type::I8,
            Op::Binary(BinaryOp::And | BinaryOp::Or, a, b) => {
                let is_comparison = |part| matches!(self.op(part), Op::Compare(..));
                is_comparison(a) && self.is_truth(b) || is_comparison(b) && self.is_truth(a)
            }
            _ => false,
        }
    }

    fn fold_choice(&mut self, condition: Value, a: Value, b: Value) -> Option<Value> {
        if let Some(truth) = self.as_int(condition) {
            return Some(if truth != 0 { a } else { b });
        }
        if !self.is_truth(a) || !self.is_truth(b) {
            return None;
        }
        let holds = self.compare_int(Comparison::NotEqual, condition, 0);
        let fails = self.not(condition);
        Some(match (self.as_int(a), self.as_int(b)) {
            (Some(1), Some(0)) => holds,
            (Some(0), Some(1)) => fails,
            (Some(0), _) => self.binary(BinaryOp::And, fails, b),
            (Some(_), _) => self.binary(BinaryOp::Or, holds, b),
            (_, Some(0)) => self.binary(BinaryOp::And, holds, a),
            (_, Some(_)) => self.binary(BinaryOp::Or, fails, a),
            (None, None) => return None,
        })
    }

    fn number(&mut self, ty: Type, value: f64) -> Option<Value> {
        (!value.is_nan()).then(|| self.real(ty, value))
    }

    fn fold_unary(&mut self, ty: Type, op: UnaryOp, a: Value) -> Option<Value> {
        if let Some(x) = self.as_real(a) {
            return match op {
                UnaryOp::Negate => self.number(ty, -x),
                UnaryOp::Abs => self.number(ty, x.abs()),
                UnaryOp::Nearest => self.number(ty, x.round_ties_even()),
                UnaryOp::Truncate => self.number(ty, x.trunc()),
                _ => None,
            };
        }
        let x = self.as_int(a)?;
        let result = match op {
            UnaryOp::Not => !x,
            UnaryOp::Negate => x.wrapping_neg(),
            UnaryOp::CountOnes => unsigned(ty, x).count_ones().into(),
            UnaryOp::LeadingZeros => (unsigned(ty, x).leading_zeros() + 8 * ty.bytes() - 64).into(),
            _ => return None,
        };
        Some(self.int(ty, result))
    }

    /// `REAL32` arithmetic is done in `f64`. For `+ - * /`, rounding the result to 53 bits and then
    /// to 24 is the same as rounding it once to 24.
    fn fold_real(&mut self, ty: Type, op: BinaryOp, a: Value, b: Value) -> Option<Value> {
        let y = self.as_real(b)?;
        let Some(x) = self.as_real(a) else {
            // A power of two within these bounds has an exact reciprocal in either type.
            let is_power = y.to_bits() << 12 == 0 && (1e-30..1e30).contains(&y.abs());
            return match op {
                BinaryOp::Multiply if y == 2.0 => Some(self.add(a, a)),
                BinaryOp::Divide if is_power => {
                    let reciprocal = self.real(ty, y.recip());
                    Some(self.binary(BinaryOp::Multiply, a, reciprocal))
                }
                _ => None,
            };
        };
        match op {
            BinaryOp::Add => self.number(ty, x + y),
            BinaryOp::Subtract => self.number(ty, x - y),
            BinaryOp::Multiply => self.number(ty, x * y),
            BinaryOp::Divide => self.number(ty, x / y),
            _ => None,
        }
    }

    fn fold_integer(&mut self, ty: Type, op: BinaryOp, a: Value, b: Value) -> Option<Value> {
        use BinaryOp as B;
        if a == b && matches!(op, B::Subtract | B::Xor) {
            return Some(self.int(ty, 0));
        }
        let y = self.as_int(b)?;
        if let Some(x) = self.as_int(a) {
            return Some(self.int(ty, evaluate(ty, op, x, y)?));
        }
        match (op, y) {
            (B::Add | B::Or | B::Xor | B::ShiftLeft | B::ShiftRight | B::ShiftRightSigned, 0)
            | (B::Multiply | B::Divide | B::DivideUnsigned, 1) => Some(a),
            (B::Multiply | B::And, 0) => Some(b),
            (B::And, 1) if matches!(self.op(a), Op::Compare(..)) => Some(a),
            (B::Subtract, _) => Some(self.offset(a, y.wrapping_neg())),
            (B::Add, _) => {
                let (base, offset) = self.split_offset(a);
                (base != a).then(|| self.offset(base, offset.wrapping_add(y)))
            }
            _ => None,
        }
    }

    fn fold_exact(&mut self, ty: Type, op: CheckedOp, a: Value, b: Value) -> Option<Value> {
        let y = self.as_int(b)?;
        let fits = |n: &i64| ty.range().is_some_and(|range| range.contains(n));
        match (op, y, self.op(a)) {
            (_, _, Op::Const(_)) | (_, 0, _) | (CheckedOp::Multiply, 1, _) => {
                Some(self.binary(wrapping(op), a, b))
            }
            (CheckedOp::Subtract, ..) => {
                let negated = self.int(ty, y.checked_neg().filter(fits)?);
                Some(self.make(ty, Op::Exact(CheckedOp::Add, a, negated)))
            }
            (CheckedOp::Add, _, Op::Exact(CheckedOp::Add, base, offset)) => {
                let sum = self.int(ty, self.as_int(offset)?.checked_add(y).filter(fits)?);
                Some(self.make(ty, Op::Exact(CheckedOp::Add, base, sum)))
            }
            _ => None,
        }
    }

    fn fold_comparison(&mut self, op: Comparison, a: Value, b: Value) -> Option<Value> {
        use Comparison as C;
        let ty = self.ty(a);
        let order = if ty.is_real() {
            self.as_real(a)?.partial_cmp(&self.as_real(b)?)?
        } else if a == b {
            std::cmp::Ordering::Equal
        } else if let Op::Compare(inner, x, y) = self.op(a) {
            return match (op, self.as_int(b)?) {
                (C::NotEqual, 0) | (C::Equal, 1) => Some(a),
                (C::Equal, 0) | (C::NotEqual, 1) => self.opposite(inner, x, y),
                _ => None,
            };
        } else {
            let (x, y) = (self.as_int(a)?, self.as_int(b)?);
            match op {
                C::LessUnsigned | C::LessOrEqualUnsigned => unsigned(ty, x).cmp(&unsigned(ty, y)),
                _ => x.cmp(&y),
            }
        };
        let holds = match op {
            C::Equal => order.is_eq(),
            C::NotEqual => order.is_ne(),
            C::Less | C::LessUnsigned => order.is_lt(),
            C::LessOrEqual | C::LessOrEqualUnsigned => order.is_le(),
        };
        Some(self.int(Type::I8, holds.into()))
    }

    fn opposite(&mut self, op: Comparison, a: Value, b: Value) -> Option<Value> {
        let is_equality = matches!(op, Comparison::Equal | Comparison::NotEqual);
        (is_equality || !self.ty(a).is_real()).then(|| self.compare(op.opposite(), b, a))
    }

    fn fold_conversion(&mut self, to: Type, op: Conversion, a: Value) -> Option<Value> {
        use Conversion as C;
        let from = self.ty(a);
        match (op, self.op(a)) {
            _ if from == to => Some(a),
            (C::SignExtend, Op::Const(x)) => Some(self.int(to, signed(from, x))),
            (C::ZeroExtend, Op::Const(x)) => Some(self.int(to, unsigned(from, x) as i64)),
            (C::Narrow | C::Bits, Op::Const(x)) => Some(self.int(to, x)),
            (C::IntegerToReal, Op::Const(x)) if to == Type::F32 => {
                self.number(to, (x as f32).into())
            }
            (C::IntegerToReal, Op::Const(x)) => self.number(to, x as f64),
            (C::RealToReal, Op::Const(_)) => self.number(to, self.as_real(a)?),
            (C::RealToInteger, Op::Const(_)) => {
                let x = self.as_real(a)?;
                Some(self.int(
                    to,
                    if to == Type::I32 {
                        (x as i32).into()
                    } else {
                        x as i64
                    },
                ))
            }
            (C::Bits, Op::Convert(C::Bits, x)) => Some(self.convert(op, to, x)),
            (C::Narrow, Op::Convert(C::SignExtend | C::ZeroExtend, x)) if self.ty(x) == to => {
                Some(x)
            }
            (C::SignExtend, Op::Convert(inner @ (C::SignExtend | C::ZeroExtend), x)) => {
                Some(self.convert(inner, to, x))
            }
            _ => None,
        }
    }
}

/// The low bits of an integer operation, unless it would trap.
fn evaluate(ty: Type, op: BinaryOp, x: i64, y: i64) -> Option<i64> {
    let places = y as u32 % (8 * ty.bytes());
    Some(match op {
        BinaryOp::Add => x.wrapping_add(y),
        BinaryOp::Subtract => x.wrapping_sub(y),
        BinaryOp::Multiply => x.wrapping_mul(y),
        BinaryOp::Divide => signed(ty, x).checked_div(signed(ty, y))?,
        BinaryOp::Remainder => signed(ty, x).checked_rem(signed(ty, y))?,
        BinaryOp::DivideUnsigned => unsigned(ty, x).checked_div(unsigned(ty, y))? as i64,
        BinaryOp::RemainderUnsigned => unsigned(ty, x).checked_rem(unsigned(ty, y))? as i64,
        BinaryOp::And => x & y,
        BinaryOp::Or => x | y,
        BinaryOp::Xor => x ^ y,
        BinaryOp::ShiftLeft => x << places,
        BinaryOp::ShiftRight => (unsigned(ty, x) >> places) as i64,
        BinaryOp::ShiftRightSigned => signed(ty, x) >> places,
    })
}
