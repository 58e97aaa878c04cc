//! Bounds on a number that may not be known exactly.

use crate::tree::Dyadic;

/// The least and the greatest that a number can be.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Interval {
    pub(crate) least: i64,
    pub(crate) greatest: i64,
}

impl From<i64> for Interval {
    fn from(value: i64) -> Self {
        Self {
            least: value,
            greatest: value,
        }
    }
}

impl Interval {
    pub(crate) const ANY: Self = Self {
        least: i64::MIN,
        greatest: i64::MAX,
    };

    /// Clamping is sound because arithmetic that leaves the widest type is an error.
    pub(crate) fn clamped(least: i128, greatest: i128) -> Self {
        let clamp = |value: i128| value.clamp(i64::MIN.into(), i64::MAX.into()) as i64;
        Self {
            least: clamp(least),
            greatest: clamp(greatest),
        }
    }

    pub(crate) fn exact(self) -> Option<i64> {
        (self.least == self.greatest).then_some(self.least)
    }

    /// Bounds on an operation that is monotonic in each operand.
    fn corners(self, other: Self, operation: impl Fn(i128, i128) -> i128) -> Self {
        let values = [
            (self.least, other.least),
            (self.least, other.greatest),
            (self.greatest, other.least),
            (self.greatest, other.greatest),
        ]
        .map(|(left, right)| operation(left.into(), right.into()));
        let least = values.into_iter().fold(i128::MAX, i128::min);
        Self::clamped(least, values.into_iter().fold(i128::MIN, i128::max))
    }

    /// Bounds on `self operator other`. Operators that depend on the width take it as 32 bits.
    pub(crate) fn apply(self, operator: Dyadic, other: Self) -> Self {
        use Dyadic::*;
        match operator {
            Add => self.corners(other, |a, b| a + b),
            Subtract => self.corners(other, |a, b| a - b),
            Multiply => self.corners(other, |a, b| a * b),
            Divide if other.least > 0 || other.greatest < 0 => self.corners(other, |a, b| a / b),
            Divide => Self::ANY,
            Remainder => self.remainder(other),
            WrappingAdd => self.apply(Add, other).wrapped(),
            WrappingSubtract => self.apply(Subtract, other).wrapped(),
            WrappingMultiply => self.apply(Multiply, other).wrapped(),
            And => self.corners(other, |a, b| (a > 0 && b > 0).into()),
            Or => self.corners(other, |a, b| (a > 0 || b > 0).into()),
            Less => self.corners(other, |a, b| (a < b).into()),
            LessOrEqual => self.corners(other, |a, b| (a <= b).into()),
            Greater => other.apply(Less, self),
            GreaterOrEqual => other.apply(LessOrEqual, self),
            Equal => self
                .apply(LessOrEqual, other)
                .apply(And, other.apply(LessOrEqual, self)),
            NotEqual => self.apply(Less, other).apply(Or, other.apply(Less, self)),
            After => self.apply(WrappingSubtract, other).apply(Greater, 0.into()),
            BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight => self.bitwise(operator, other),
        }
    }

    fn remainder(self, divisor: Self) -> Self {
        if let (Some(value), Some(divisor)) = (self.exact(), divisor.exact()) {
            return value.checked_rem(divisor).map_or(Self::ANY, Self::from);
        }
        let largest = divisor
            .least
            .saturating_abs()
            .max(divisor.greatest.saturating_abs());
        let largest = (largest - 1).max(0);
        Self {
            least: self.least.clamp(-largest, 0),
            greatest: self.greatest.clamp(0, largest),
        }
    }

    fn wrapped(self) -> Self {
        let fits = i32::try_from(self.least).is_ok() && i32::try_from(self.greatest).is_ok();
        match self.exact() {
            _ if fits => self,
            Some(value) => i64::from(value as i32).into(),
            None => Self::ANY,
        }
    }

    fn bitwise(self, operator: Dyadic, other: Self) -> Self {
        let (Some(left), Some(right)) = (self.exact(), other.exact()) else {
            let masks = [self, other].into_iter().filter(|mask| mask.least >= 0);
            return match masks.map(|mask| mask.greatest).min() {
                Some(greatest) if operator == Dyadic::BitAnd => Self { least: 0, greatest },
                _ => Self::ANY,
            };
        };
        let bits = i64::from(left as u32);
        let value = match operator {
            Dyadic::BitAnd => left & right,
            Dyadic::BitOr => left | right,
            Dyadic::BitXor => left ^ right,
            _ if !(0..=32).contains(&right) => return Self::ANY,
            Dyadic::ShiftLeft => bits << right,
            _ => bits >> right,
        };
        Self::from(value).wrapped()
    }
}
