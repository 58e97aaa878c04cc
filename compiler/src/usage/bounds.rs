//! Bounds on the results of occam's operators.

use crate::interval::Interval;
use crate::tree::Dyadic;

impl Interval {
    /// Cut down to the widest type. That is sound because arithmetic which leaves it is an error.
    pub(super) fn clamped(self) -> Self {
        let fits = |bound| i64::try_from(bound).is_ok();
        if fits(self.least) && fits(self.most) {
            return self;
        }
        let clamp = |bound: i128| bound.clamp(Self::ANY.least, Self::ANY.most);
        Self::new(clamp(self.least), clamp(self.most))
    }

    /// Bounds on `self operator other`. Operators that depend on the width take it as 32 bits.
    pub(crate) fn dyadic(self, operator: Dyadic, other: Self) -> Self {
        use Dyadic::*;
        match operator {
            Add => self.plus(other).clamped(),
            Subtract => self.minus(other).clamped(),
            Multiply => self.times(other).clamped(),
            Divide => self.divided_by(other).map_or(Self::ANY, Self::clamped),
            Remainder => match self.exact().zip(other.exact()) {
                Some((value, divisor)) => value.checked_rem(divisor).map_or(Self::ANY, Self::from),
                None => self.remainder(other),
            },
            WrappingAdd => self.dyadic(Add, other).wrapped(),
            WrappingSubtract => self.dyadic(Subtract, other).wrapped(),
            WrappingMultiply => self.dyadic(Multiply, other).wrapped(),
            And => self.corners(other, |a, b| (a > 0 && b > 0).into()),
            Or => self.corners(other, |a, b| (a > 0 || b > 0).into()),
            Less => self.corners(other, |a, b| (a < b).into()),
            LessOrEqual => self.corners(other, |a, b| (a <= b).into()),
            Greater => other.dyadic(Less, self),
            GreaterOrEqual => other.dyadic(LessOrEqual, self),
            Equal => self
                .dyadic(LessOrEqual, other)
                .dyadic(And, other.dyadic(LessOrEqual, self)),
            NotEqual => self
                .dyadic(Less, other)
                .dyadic(Or, other.dyadic(Less, self)),
            After => self
                .dyadic(WrappingSubtract, other)
                .dyadic(Greater, 0.into()),
            BitAnd | BitOr | BitXor | ShiftLeft | ShiftRight => self.bitwise(operator, other),
        }
    }

    /// The result in 32 bits, of an operation that wraps.
    fn wrapped(self) -> Self {
        let fits = i32::try_from(self.least).is_ok() && i32::try_from(self.most).is_ok();
        match self.exact() {
            _ if fits => self,
            Some(value) => i64::from(value as i32).into(),
            None => Self::ANY,
        }
    }

    fn bitwise(self, operator: Dyadic, other: Self) -> Self {
        let (Some(left), Some(right)) = (self.exact(), other.exact()) else {
            let masks = [self, other].into_iter().filter(|mask| mask.least >= 0);
            return match masks.map(|mask| mask.most).min() {
                Some(most) if operator == Dyadic::BitAnd => Self::new(0, most),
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
