//! The elementary functions: libm's values, with the manual's results outside each domain.

use super::format::{Format, Nan};

type Function = fn(f64) -> f64;

/// A function that every number, infinite or not, may be given.
pub(super) fn total(format: Format, x: u64, function: Function) -> u64 {
    format.apply([x], |[x]| Ok(function(x)))
}

pub(super) fn logarithm(format: Format, x: u64, function: Function) -> u64 {
    format.apply([x], |[x]| {
        let defined = x > 0.0 && x.is_finite();
        defined.then(|| function(x)).ok_or(Nan::Undefined)
    })
}

/// libm reduces any finite argument exactly, so the domain is wider than the manual asks.
pub(super) fn periodic(format: Format, x: u64, function: Function) -> u64 {
    format.apply([x], |[x]| {
        x.is_finite().then(|| function(x)).ok_or(Nan::Inexact)
    })
}

/// The inverse of the sine or the cosine.
pub(super) fn inverse(format: Format, x: u64, function: Function) -> u64 {
    format.apply([x], |[x]| {
        (x.abs() <= 1.0).then(|| function(x)).ok_or(Nan::Undefined)
    })
}

/// The angle of the point (x, y): the arguments are in the opposite order to C's.
pub(super) fn polar_angle(format: Format, x: u64, y: u64) -> u64 {
    format.apply([x, y], |[x, y]| {
        if (x == 0.0 && y == 0.0) || (x.is_infinite() && y.is_infinite()) {
            return Err(Nan::Undefined);
        }
        // The range leaves out minus pi, which is what a negative zero would give.
        Ok(libm::atan2(if y == 0.0 { 0.0 } else { y }, x))
    })
}

pub(super) fn power(format: Format, x: u64, y: u64) -> u64 {
    format.apply([x, y], |[x, y]| {
        if x < 0.0 || (x == 0.0 && y <= 0.0) || (x.is_infinite() && y.abs() < 1.0) {
            Err(Nan::Undefined)
        } else if (x == 0.0 || x == 1.0) && y.is_infinite() {
            Err(Nan::Unstable)
        } else {
            Ok(libm::pow(x.abs(), y))
        }
    })
}
