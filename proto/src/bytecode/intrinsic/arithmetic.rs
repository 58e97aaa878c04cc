//! IEEE arithmetic with no error checks, in any rounding mode.
//!
//! The processor always rounds to nearest. The other modes find on which side of that result the
//! exact one lies, and step to the neighbour if they must.

use std::cmp::Ordering;

use super::format::{Format, Nan};

const TO_ZERO: u64 = 0;
const TO_PLUS_INFINITY: u64 = 2;
const TO_MINUS_INFINITY: u64 = 3;

const ADD: u64 = 0;
const SUBTRACT: u64 = 1;
const MULTIPLY: u64 = 2;

/// `x op y`, with the codes of `IEEE32OP`.
pub(super) fn operate(format: Format, x: u64, rounding: u64, op: u64, y: u64) -> u64 {
    format.apply([x, y], |[x, y]| {
        let y = if op == SUBTRACT { -y } else { y };
        let is_sum = op == ADD || op == SUBTRACT;
        let (wide, nan) = match op {
            _ if is_sum => (x + y, Nan::OppositeInfinities),
            MULTIPLY => (x * y, Nan::ZeroTimesInfinity),
            _ if x == 0.0 => (x / y, Nan::ZeroOverZero),
            _ => (x / y, Nan::InfinityOverInfinity),
        };
        if wide.is_nan() {
            return Err(nan);
        }
        if is_sum && wide == 0.0 && rounding == TO_MINUS_INFINITY {
            return Ok(-(-x - y));
        }
        let bits = format.round(wide);
        let nearest = format.value(bits);
        let is_exact = |operand: f64| operand == 0.0 || operand.is_infinite();
        if is_exact(x) || is_exact(y) {
            return Ok(nearest);
        }
        let magnitude = match op {
            _ if nearest.is_infinite() => Ordering::Less,
            _ if is_sum => compare_sum(x, y, nearest),
            MULTIPLY => compare_product(x, y, nearest),
            _ => compare_product(nearest, y, x).reverse(),
        };
        let away_from_zero = match rounding {
            TO_ZERO => false,
            TO_PLUS_INFINITY => nearest.is_sign_positive(),
            TO_MINUS_INFINITY => nearest.is_sign_negative(),
            _ => return Ok(nearest),
        };
        Ok(format.value(match magnitude {
            Ordering::Greater if away_from_zero => bits + 1,
            Ordering::Less if !away_from_zero => bits - 1,
            _ => bits,
        }))
    })
}

/// Compares the magnitude of the exact `x + y` with that of its rounded value.
fn compare_sum(x: f64, y: f64, rounded: f64) -> Ordering {
    let (large, small) = if x.abs() >= y.abs() { (x, y) } else { (y, x) };
    let sum = large + small;
    let lost = (small - (sum - large)) * sum.signum();
    let by_lost = lost.partial_cmp(&0.0).unwrap_or(Ordering::Equal);
    sum.abs().total_cmp(&rounded.abs()).then(by_lost)
}

/// Compares the magnitude of the exact `a * b` with that of `c`. All are finite.
fn compare_product(a: f64, b: f64, c: f64) -> Ordering {
    let ((a, a_exponent), (b, b_exponent), (c, c_exponent)) = (split(a), split(b), split(c));
    normalise(a * b, a_exponent + b_exponent).cmp(&normalise(c, c_exponent))
}

/// A magnitude as an integer and a power of two.
fn split(value: f64) -> (u128, i32) {
    let (fraction, exponent) = libm::frexp(value.abs());
    let digits = f64::MANTISSA_DIGITS as i32;
    (libm::scalbn(fraction, digits) as u128, exponent - digits)
}

/// A form that sorts as the value does.
fn normalise(integer: u128, exponent: i32) -> Option<(i32, u128)> {
    let zeros = integer.leading_zeros();
    (integer != 0).then(|| (exponent - zeros as i32, integer << zeros))
}

pub(super) fn remainder(format: Format, x: u64, y: u64) -> u64 {
    format.apply([x, y], |[x, y]| {
        if x.is_infinite() {
            Err(Nan::RemainderOfInfinity)
        } else if y == 0.0 {
            Err(Nan::RemainderByZero)
        } else {
            Ok(libm::remainder(x, y))
        }
    })
}

/// -1, 0 or 1, or 2 if the two are unordered.
pub(super) fn compare(format: Format, x: u64, y: u64) -> i32 {
    let order = format.value(x).partial_cmp(&format.value(y));
    order.map_or(2, |order| order as i32)
}

pub(super) fn scale(format: Format, x: u64, power: i32) -> u64 {
    format.apply([x], |[x]| Ok(libm::scalbn(x, power)))
}

pub(super) fn logb(format: Format, x: u64) -> u64 {
    format.apply([x], |[x]| {
        Ok(if x == 0.0 {
            f64::NEG_INFINITY
        } else if x.is_infinite() {
            f64::INFINITY
        } else {
            libm::ilogb(x).max(format.least_exponent()).into()
        })
    })
}

pub(super) fn next_after(format: Format, x: u64, y: u64) -> u64 {
    format.apply([x, y], |[x, y]| {
        Ok(match format {
            _ if x == y => x,
            Format::Single => libm::nextafterf(x as f32, y as f32).into(),
            Format::Double => libm::nextafter(x, y),
        })
    })
}
