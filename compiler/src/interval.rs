//! Interval arithmetic on integers, shared by the usage check and the optimiser.

/// The integers from `least` to `most`, both included.
///
/// The bounds are wider than any occam type, so arithmetic on them does not wrap. It saturates, and
/// each user decides what a result outside its own type means.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub(crate) struct Interval {
    pub(crate) least: i128,
    pub(crate) most: i128,
}

impl From<i64> for Interval {
    fn from(value: i64) -> Self {
        Self::exactly(value.into())
    }
}

impl Interval {
    /// Every value of the widest integer type.
    pub(crate) const ANY: Self = Self::new(i64::MIN as i128, i64::MAX as i128);

    pub(crate) const BOOLEAN: Self = Self::new(0, 1);

    pub(crate) const fn new(least: i128, most: i128) -> Self {
        Self { least, most }
    }

    pub(crate) fn exactly(value: i128) -> Self {
        Self::new(value, value)
    }

    pub(crate) fn is_singleton(self) -> bool {
        self.least == self.most
    }

    /// Its value, if it has only one and the widest integer type holds that.
    pub(crate) fn exact(self) -> Option<i64> {
        let value = self.is_singleton().then_some(self.least)?;
        value.try_into().ok()
    }

    pub(crate) fn is_within(self, outer: Self) -> bool {
        outer.least <= self.least && self.most <= outer.most
    }

    /// The values in both. If there are none the code cannot be reached, and any answer is sound.
    pub(crate) fn meet(self, other: Self) -> Self {
        let both = Self::new(self.least.max(other.least), self.most.min(other.most));
        if both.least <= both.most { both } else { self }
    }

    /// The smallest interval that holds both.
    pub(crate) fn join(self, other: Self) -> Self {
        Self::new(self.least.min(other.least), self.most.max(other.most))
    }

    /// Bounds on an operation that is monotonic in each operand, and so has its extremes where the
    /// operands have theirs.
    pub(crate) fn corners(self, other: Self, operation: impl Fn(i128, i128) -> i128) -> Self {
        let corner = |a, b| Self::exactly(operation(a, b));
        let edge = |a| corner(a, other.least).join(corner(a, other.most));
        edge(self.least).join(edge(self.most))
    }

    pub(crate) fn plus(self, other: Self) -> Self {
        Self::new(
            self.least.saturating_add(other.least),
            self.most.saturating_add(other.most),
        )
    }

    pub(crate) fn minus(self, other: Self) -> Self {
        Self::new(
            self.least.saturating_sub(other.most),
            self.most.saturating_sub(other.least),
        )
    }

    pub(crate) fn times(self, other: Self) -> Self {
        self.corners(other, i128::saturating_mul)
    }

    /// Bounds on a quotient that is rounded towards zero. `None` if the divisor may be zero.
    pub(crate) fn divided_by(self, divisor: Self) -> Option<Self> {
        (divisor.least > 0 || divisor.most < 0).then(|| self.corners(divisor, i128::saturating_div))
    }

    /// Bounds on a remainder, which has the sign of the dividend.
    pub(crate) fn remainder(self, divisor: Self) -> Self {
        let magnitude = divisor
            .least
            .saturating_abs()
            .max(divisor.most.saturating_abs());
        let largest = (magnitude - 1).max(0);
        Self::new(self.least.clamp(-largest, 0), self.most.clamp(0, largest))
    }
}

#[cfg(test)]
mod tests {
    use super::Interval;

    #[test]
    fn arithmetic_holds_every_result() {
        let intervals = || (-4..=4).flat_map(|a| (a..=4).map(move |b| Interval::new(a, b)));
        for (a, b) in intervals().flat_map(|a| intervals().map(move |b| (a, b))) {
            for (x, y) in (a.least..=a.most).flat_map(|x| (b.least..=b.most).map(move |y| (x, y))) {
                let holds = |bounds, value| Interval::exactly(value).is_within(bounds);
                assert!(holds(a.plus(b), x + y), "{a:?} + {b:?}");
                assert!(holds(a.minus(b), x - y), "{a:?} - {b:?}");
                assert!(holds(a.times(b), x * y), "{a:?} * {b:?}");
                assert!(y == 0 || holds(a.remainder(b), x % y), "{a:?} % {b:?}");
                let quotient = a.divided_by(b);
                assert!(quotient.is_none_or(|it| holds(it, x / y)), "{a:?} / {b:?}");
            }
        }
    }
}
