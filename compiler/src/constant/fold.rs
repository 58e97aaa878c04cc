//! Arithmetic at compile time, bit for bit as the machine does it at run time.

use std::sync::Arc;

use crate::tree::{Constant, Dyadic, Monadic, Rounding, Scalar, Type};

/// Why an operation has no value.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Invalid {
    Overflow,
    DivisionByZero,
    ShiftCount,
    /// A conversion to a type that cannot hold the value.
    OutOfRange,
}

type Folded = Result<Constant, Invalid>;

/// Whether an operator can take it. An infinity or NaN, made by retyping, is left to run time.
pub(crate) fn is_ordinary(constant: &Constant) -> bool {
    match constant {
        Constant::Real32(value) => value.is_finite(),
        Constant::Real64(value) => value.is_finite(),
        _ => true,
    }
}

/// The value of the low bits of `value` in a type that is not real.
pub(crate) fn wrap(value: i128, ty: Scalar) -> i64 {
    match ty {
        Scalar::Bool | Scalar::Byte => (value as u8).into(),
        Scalar::Int16 => (value as i16).into(),
        Scalar::Int32 => (value as i32).into(),
        _ => value as i64,
    }
}

pub(crate) fn fits(value: i128, ty: Scalar) -> bool {
    ty.range()
        .is_some_and(|(least, most)| (least.into()..=most.into()).contains(&value))
}

fn checked(value: i128, ty: Scalar, fault: Invalid) -> Folded {
    if fits(value, ty) {
        Ok(Constant::Int(value as i64))
    } else {
        Err(fault)
    }
}

fn finite(value: Constant, fault: Invalid) -> Folded {
    if is_ordinary(&value) {
        Ok(value)
    } else {
        Err(fault)
    }
}

pub(crate) fn monadic(operator: Monadic, operand: &Constant, ty: Scalar) -> Folded {
    match (operator, operand) {
        (Monadic::Negate, Constant::Int(value)) => {
            checked(-i128::from(*value), ty, Invalid::Overflow)
        }
        (Monadic::WrappingNegate, Constant::Int(value)) => {
            Ok(Constant::Int(wrap(-i128::from(*value), ty)))
        }
        (Monadic::BitNot, Constant::Int(value)) => Ok(Constant::Int(wrap((!value).into(), ty))),
        (_, Constant::Int(value)) => Ok(Constant::Int(value ^ 1)),
        // The manual defines `-x` as `0 - x`, so there is no negative zero to be had this way.
        (_, Constant::Real32(value)) => Ok(Constant::Real32(0.0 - value)),
        (_, Constant::Real64(value)) => Ok(Constant::Real64(0.0 - value)),
        (_, Constant::Bytes(_)) => unreachable!("operators take only scalars"),
    }
}

/// `ty` is the type of the left operand.
pub(crate) fn dyadic(operator: Dyadic, left: &Constant, right: &Constant, ty: Scalar) -> Folded {
    macro_rules! real {
        ($variant:path, $a:expr, $b:expr, $remainder:path) => {
            finite(
                $variant(match operator {
                    Dyadic::Add => $a + $b,
                    Dyadic::Subtract => $a - $b,
                    Dyadic::Multiply => $a * $b,
                    Dyadic::Divide | Dyadic::Remainder if *$b == 0.0 => {
                        return Err(Invalid::DivisionByZero)
                    }
                    Dyadic::Divide => $a / $b,
                    Dyadic::Remainder => $remainder(*$a, *$b),
                    _ => return Ok(compare(operator, $a, $b)),
                }),
                Invalid::Overflow,
            )
        };
    }
    match (left, right) {
        (Constant::Int(a), Constant::Int(b)) => integer(operator, (*a).into(), (*b).into(), ty),
        (Constant::Real32(a), Constant::Real32(b)) => {
            real!(Constant::Real32, a, b, libm::remainderf)
        }
        (Constant::Real64(a), Constant::Real64(b)) => {
            real!(Constant::Real64, a, b, libm::remainder)
        }
        _ => unreachable!("operators take scalars of one type"),
    }
}

fn compare<T: PartialOrd>(operator: Dyadic, a: T, b: T) -> Constant {
    Constant::Int(i64::from(match operator {
        Dyadic::Equal => a == b,
        Dyadic::NotEqual => a != b,
        Dyadic::Less => a < b,
        Dyadic::LessOrEqual => a <= b,
        Dyadic::Greater => a > b,
        _ => a >= b,
    }))
}

fn integer(operator: Dyadic, a: i128, b: i128, ty: Scalar) -> Folded {
    let bits = ty.size() * 8;
    let unsigned = |value: i128| value & ((1 << bits) - 1);
    let wrapped = match operator {
        Dyadic::Add => return checked(a + b, ty, Invalid::Overflow),
        Dyadic::Subtract => return checked(a - b, ty, Invalid::Overflow),
        Dyadic::Multiply => return checked(a * b, ty, Invalid::Overflow),
        Dyadic::Divide | Dyadic::Remainder if b == 0 => return Err(Invalid::DivisionByZero),
        Dyadic::Divide => return checked(a / b, ty, Invalid::Overflow),
        Dyadic::Remainder => a % b,
        Dyadic::WrappingAdd => a + b,
        Dyadic::WrappingSubtract => a - b,
        Dyadic::WrappingMultiply => a * b,
        Dyadic::BitAnd | Dyadic::And => a & b,
        Dyadic::BitOr | Dyadic::Or => a | b,
        Dyadic::BitXor => a ^ b,
        Dyadic::ShiftLeft | Dyadic::ShiftRight if !(0..=bits.into()).contains(&b) => {
            return Err(Invalid::ShiftCount);
        }
        Dyadic::ShiftLeft => a << b,
        Dyadic::ShiftRight => unsigned(a) >> b,
        Dyadic::After => {
            return Ok(Constant::Int(
                (1..1 << (bits - 1)).contains(&unsigned(a - b)).into(),
            ));
        }
        _ => return Ok(compare(operator, a, b)),
    };
    Ok(Constant::Int(wrap(wrapped, ty)))
}

pub(crate) fn convert(value: &Constant, to: Scalar, rounding: Rounding) -> Folded {
    let truncating = rounding == Rounding::Trunc;
    let real = match *value {
        Constant::Real32(value) => f64::from(value),
        Constant::Real64(value) => value,
        Constant::Int(value) if to.is_real() => {
            let precision = if to == Scalar::Real32 {
                f32::MANTISSA_DIGITS
            } else {
                f64::MANTISSA_DIGITS
            };
            let magnitude = value.unsigned_abs();
            let lost = if truncating {
                (64 - magnitude.leading_zeros()).saturating_sub(precision)
            } else {
                0
            };
            let kept = i128::from(magnitude >> lost << lost) * i128::from(value.signum());
            return Ok(if to == Scalar::Real32 {
                Constant::Real32(kept as f32)
            } else {
                Constant::Real64(kept as f64)
            });
        }
        Constant::Int(value) => return checked(value.into(), to, Invalid::OutOfRange),
        Constant::Bytes(_) => unreachable!("only scalars are converted"),
    };
    match to {
        Scalar::Real64 => Ok(Constant::Real64(real)),
        Scalar::Real32 if truncating && real.abs() >= 2_f64.powi(f32::MAX_EXP) => {
            Err(Invalid::OutOfRange)
        }
        Scalar::Real32 => {
            let nearest = real as f32;
            let overshot = truncating && f64::from(nearest).abs() > real.abs();
            let value = f32::from_bits(nearest.to_bits() - u32::from(overshot));
            finite(Constant::Real32(value), Invalid::OutOfRange)
        }
        _ => checked(
            if truncating {
                real.trunc()
            } else {
                real.round_ties_even()
            } as i128,
            to,
            Invalid::OutOfRange,
        ),
    }
}

/// A constant as it lies in memory.
pub(crate) fn to_bytes(constant: &Constant, ty: &Type) -> Arc<[u8]> {
    match constant {
        Constant::Int(value) => value.to_le_bytes()[..ty.size().unwrap_or(8) as usize].into(),
        Constant::Real32(value) => value.to_le_bytes().into(),
        Constant::Real64(value) => value.to_le_bytes().into(),
        Constant::Bytes(bytes) => bytes.clone(),
    }
}

/// The constant of a type that lies in `bytes`. `None` for a `BOOL` that is neither 0 nor 1.
pub(crate) fn from_bytes(bytes: Arc<[u8]>, ty: &Type) -> Option<Constant> {
    let Some(scalar) = ty.scalar() else {
        return Some(Constant::Bytes(bytes));
    };
    let bits = integer_from_bytes(&bytes, scalar);
    Some(match scalar {
        Scalar::Bool if bits > 1 => return None,
        Scalar::Real32 => Constant::Real32(f32::from_bits(bits as u32)),
        Scalar::Real64 => Constant::Real64(f64::from_bits(bits as u64)),
        _ => Constant::Int(bits),
    })
}

/// The integer of a type that lies in `bytes`, or the bits of a real.
pub(crate) fn integer_from_bytes(bytes: &[u8], ty: Scalar) -> i64 {
    let bits = bytes
        .iter()
        .rfold(0_u64, |bits, &byte| bits << 8 | u64::from(byte));
    wrap(bits.into(), ty)
}
