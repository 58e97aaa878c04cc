//! The two IEEE formats, and the NaNs by which occam tells one error from another.

/// `REAL32` or `REAL64`. Both are computed in `f64`, which holds every `f32` and has enough extra
/// bits that rounding a sum, product or quotient twice does no harm.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Format {
    Single,
    Double,
}

/// Why a result is not a number. Each value is the fraction of the `REAL32` NaN.
#[derive(Clone, Copy, Debug)]
pub(super) enum Nan {
    ZeroOverZero = 0x40_0000,
    InfinityOverInfinity = 0x20_0000,
    ZeroTimesInfinity = 0x10_0000,
    OppositeInfinities = 0x08_0000,
    RemainderOfInfinity = 0x00_4000,
    RemainderByZero = 0x00_2000,
    Undefined = 0x10,
    Unstable = 0x08,
    Inexact = 0x04,
}

impl Format {
    pub(super) fn new(single: bool) -> Self {
        if single { Self::Single } else { Self::Double }
    }

    pub(super) fn value(self, bits: u64) -> f64 {
        match self {
            Self::Single => f32::from_bits(bits as u32).into(),
            Self::Double => f64::from_bits(bits),
        }
    }

    /// The bits of the nearest value in this format.
    pub(super) fn round(self, value: f64) -> u64 {
        match self {
            Self::Single => (value as f32).to_bits().into(),
            Self::Double => value.to_bits(),
        }
    }

    /// The exponent of the least normal number.
    pub(super) fn least_exponent(self) -> i32 {
        match self {
            Self::Single => f32::MIN_EXP - 1,
            Self::Double => f64::MIN_EXP - 1,
        }
    }

    fn nan(self, nan: Nan) -> u64 {
        let shift = match self {
            Self::Single => 0,
            Self::Double => f64::MANTISSA_DIGITS - f32::MANTISSA_DIGITS,
        };
        self.round(f64::INFINITY) | (nan as u64) << shift
    }

    /// Applies `function` to numbers. The first argument that is a NaN is the result, bit for bit,
    /// because processors differ in what they would make of it.
    pub(super) fn apply<const N: usize>(
        self,
        arguments: [u64; N],
        function: impl FnOnce([f64; N]) -> Result<f64, Nan>,
    ) -> u64 {
        let values = arguments.map(|bits| self.value(bits));
        if let Some(at) = values.iter().position(|value| value.is_nan()) {
            return arguments[at];
        }
        function(values).map_or_else(|nan| self.nan(nan), |value| self.round(value))
    }
}
