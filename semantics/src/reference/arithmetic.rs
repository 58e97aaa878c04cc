//! The operators and conversions of occam 2.1. An integer result is worked out exactly, and then
//! held to its type's range.

use occrun_compiler::library::Primitive;
use occrun_compiler::tree::{Dyadic, Monadic, Rounding, Scalar};
use occrun_proto::bytecode::UnaryOp;

/// A scalar, or what is wrong.
pub(crate) type Outcome = Result<i64, String>;

/// The value of a real's bits.
pub(crate) fn real(ty: Scalar, bits: i64) -> f64 {
    match ty {
        Scalar::Real32 => f32::from_bits(bits as u32).into(),
        _ => f64::from_bits(bits as u64),
    }
}

/// The bits of the nearest real. Rounding twice does no harm to a `REAL32` that is the result of
/// one operation, since a `REAL64` has more than twice its digits.
fn nearest(ty: Scalar, value: f64) -> i64 {
    match ty {
        Scalar::Real32 => (value as f32).to_bits().into(),
        _ => value.to_bits() as i64,
    }
}

fn sign_bit(ty: Scalar) -> i64 {
    1 << (8 * ty.size() - 1)
}

/// A value modulo the size of its type.
pub(crate) fn wrap(ty: Scalar, value: i64) -> i64 {
    match ty {
        Scalar::Bool | Scalar::Byte => (value as u8).into(),
        Scalar::Int16 => (value as i16).into(),
        Scalar::Int32 => (value as i32).into(),
        Scalar::Real32 => (value as u32).into(),
        Scalar::Int64 | Scalar::Real64 => value,
    }
}

/// A value's bits, with zeros above them.
fn unsigned(ty: Scalar, value: i64) -> u64 {
    value as u64 & u64::MAX >> (64 - 8 * ty.size())
}

fn fit(ty: Scalar, exact: i128) -> Option<i64> {
    let (least, most) = ty.range()?;
    (i64::try_from(exact).ok()).filter(|value| (least..=most).contains(value))
}

pub(crate) fn monadic(op: Monadic, ty: Scalar, a: i64) -> Outcome {
    Ok(match op {
        _ if ty.is_real() => a ^ sign_bit(ty),
        Monadic::Negate => return dyadic(Dyadic::Subtract, ty, 0, a),
        Monadic::WrappingNegate => wrap(ty, a.wrapping_neg()),
        Monadic::BitNot => wrap(ty, !a),
        Monadic::Not => (a == 0).into(),
    })
}

/// `ty` is the type of `a`.
#[inline]
pub(crate) fn dyadic(op: Dyadic, ty: Scalar, a: i64, b: i64) -> Outcome {
    if ty.is_real() {
        return real_dyadic(op, ty, real(ty, a), real(ty, b));
    }
    let checked = |exact: i128, sign: char| {
        fit(ty, exact)
            .ok_or_else(|| format!("arithmetic overflow: {a} {sign} {b} does not fit {ty}"))
    };
    let (x, y) = (i128::from(a), i128::from(b));
    let width = 8 * i64::from(ty.size());
    Ok(match op {
        Dyadic::Add => checked(x + y, '+')?,
        Dyadic::Subtract => checked(x - y, '-')?,
        Dyadic::Multiply => checked(x * y, '*')?,
        Dyadic::Divide | Dyadic::Remainder if b == 0 => {
            return Err(format!("division of {a} by zero"));
        }
        Dyadic::Divide => checked(x / y, '/')?,
        Dyadic::Remainder => a.wrapping_rem(b),
        Dyadic::WrappingAdd => wrap(ty, a.wrapping_add(b)),
        Dyadic::WrappingSubtract => wrap(ty, a.wrapping_sub(b)),
        Dyadic::WrappingMultiply => wrap(ty, a.wrapping_mul(b)),
        Dyadic::BitAnd | Dyadic::And => a & b,
        Dyadic::BitOr | Dyadic::Or => a | b,
        Dyadic::BitXor => a ^ b,
        Dyadic::ShiftLeft | Dyadic::ShiftRight if !(0..=width).contains(&b) => {
            return Err(format!("shift by {b} places of a value of {width} bits"));
        }
        Dyadic::ShiftLeft => wrap(ty, (x << b) as i64),
        Dyadic::ShiftRight => wrap(ty, (u128::from(unsigned(ty, a)) >> b) as i64),
        Dyadic::After => (a.wrapping_sub(b) << (64 - width) > 0).into(),
        _ => relation(op, a, b),
    })
}

fn real_dyadic(op: Dyadic, ty: Scalar, a: f64, b: f64) -> Outcome {
    let result = match op {
        Dyadic::Add => a + b,
        Dyadic::Subtract => a - b,
        Dyadic::Multiply => a * b,
        Dyadic::Divide => a / b,
        Dyadic::Remainder => libm::remainder(a, b),
        _ => return Ok(relation(op, a, b)),
    };
    let bits = nearest(ty, result);
    match real(ty, bits) {
        value if value.is_finite() => Ok(bits),
        value => Err(format!("real arithmetic on {a:?} and {b:?} gives {value}")),
    }
}

fn relation<T: PartialOrd>(op: Dyadic, a: T, b: T) -> i64 {
    i64::from(match op {
        Dyadic::Equal => a == b,
        Dyadic::NotEqual => a != b,
        Dyadic::Less => a < b,
        Dyadic::LessOrEqual => a <= b,
        Dyadic::Greater => a > b,
        _ => a >= b,
    })
}

/// Whether the operator is valid for every left operand, given what is known of the right.
pub(crate) fn is_total(op: Dyadic, ty: Scalar, right: Option<i64>) -> bool {
    match op {
        Dyadic::Add | Dyadic::Subtract | Dyadic::Multiply => false,
        Dyadic::Divide | Dyadic::Remainder => !ty.is_real() && right.is_some_and(|b| b > 0),
        Dyadic::ShiftLeft | Dyadic::ShiftRight => {
            right.is_some_and(|b| dyadic(op, ty, 0, b).is_ok())
        }
        _ => true,
    }
}

/// Whether every value of one type converts to the other.
pub(crate) fn is_widening(from: Scalar, to: Scalar) -> bool {
    from <= to
}

pub(crate) fn convert(rounding: Rounding, from: Scalar, to: Scalar, a: i64) -> Outcome {
    let is_trunc = rounding == Rounding::Trunc;
    let result = match (from.is_real(), to.is_real()) {
        _ if from == to => Some(a),
        (false, false) => fit(to, a.into()),
        (false, true) => {
            let bits = match to {
                Scalar::Real32 => (a as f32).to_bits().into(),
                _ => nearest(to, a as f64),
            };
            // The real next to another on the side of zero has bits that are less by one.
            let overshot = (real(to, bits) as i128).abs() > i128::from(a).abs();
            Some(bits - i64::from(is_trunc && overshot))
        }
        (true, false) => {
            let value = real(from, a);
            let whole = match rounding {
                Rounding::Round => value.round_ties_even(),
                Rounding::Trunc => value.trunc(),
            };
            fit(to, whole as i128).filter(|_| whole.is_finite())
        }
        (true, true) if to == Scalar::Real64 => Some(nearest(to, real(from, a))),
        (true, true) => {
            let value = real(from, a);
            let bits = nearest(to, value);
            let bits = bits - i64::from(is_trunc && real(to, bits).abs() > value.abs());
            let fits = real(to, bits).is_finite() && value.abs() < 2f64.powi(f32::MAX_EXP);
            fits.then_some(bits)
        }
    };
    result.ok_or_else(|| format!("conversion overflow: {} does not fit {to}", show(from, a)))
}

/// A function that the libraries rest on. The intrinsics are defined by their one portable
/// implementation.
pub(crate) fn primitive(primitive: Primitive, arguments: &[i64]) -> Option<i64> {
    let (types, result) = (primitive.parameters(), primitive.result()?);
    let mut bits = [0; 4];
    for ((bits, &ty), &argument) in bits.iter_mut().zip(&types).zip(arguments) {
        *bits = unsigned(ty, argument);
    }
    let on_real = |f: fn(f64) -> f64| nearest(result, f(real(result, arguments[0])));
    Some(match primitive {
        Primitive::Intrinsic(intrinsic) => wrap(result, intrinsic.apply(bits) as i64),
        Primitive::Unary(UnaryOp::Abs, ty) => arguments[0] & !sign_bit(ty),
        Primitive::Unary(UnaryOp::Sqrt, _) => on_real(f64::sqrt),
        Primitive::Unary(UnaryOp::Nearest, _) => on_real(f64::round_ties_even),
        Primitive::Unary(UnaryOp::CountOnes, _) => bits[0].count_ones().into(),
        Primitive::Unary(UnaryOp::LeadingZeros, ty) => {
            (bits[0].leading_zeros() + 8 * ty.size() - 64).into()
        }
        _ => return None,
    })
}

/// A scalar as occam writes it.
pub(crate) fn show(ty: Scalar, value: i64) -> String {
    match (ty, value as u8) {
        (Scalar::Bool, 0) => "FALSE".into(),
        (Scalar::Bool, _) => "TRUE".into(),
        (Scalar::Byte, byte) => format!("'{}'", escape(&[byte])),
        (Scalar::Real32, _) => format!("{:?}", real(ty, value) as f32),
        (Scalar::Real64, _) => format!("{:?}", real(ty, value)),
        _ => value.to_string(),
    }
}

/// Bytes as they stand between quotes.
pub(crate) fn escape(bytes: &[u8]) -> String {
    let one = |&byte: &u8| match byte {
        b'\n' => "*n".to_owned(),
        b'*' | b'\'' | b'"' => format!("*{}", byte as char),
        b' '..=b'~' => (byte as char).into(),
        _ => format!("*#{byte:02X}"),
    };
    bytes.iter().map(one).collect()
}
