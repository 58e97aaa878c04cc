//! Loops whose trips may run side by side, described with no width of vector.

use serde::{Deserialize, Serialize};

use super::{BinaryOp, CheckedOp, Comparison, Conversion, SiteId, StepId, Type, UnaryOp};

/// What each trip of a counted loop does, as operations on scalars.
///
/// A trip works out its steps in order, then makes its stores and passes on its carried values.
/// The VM does as many of the first trips as it likes, perhaps none, but never one in which a check
/// fails. The code that follows does the others, and so raises any error.
///
/// The code has made sure that among any [`Kernel::MOST_LANES`] successive trips no load reads what
/// an earlier trip stores, and that no two stores overlap.
#[derive(Clone, Debug, Default, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Kernel {
    /// The types of its arguments. The first two are the `I32` index of the first trip, and the
    /// `I32` count of trips, which is positive.
    pub parameters: Vec<Type>,
    /// A bound on that count.
    pub most_trips: u32,
    /// Each uses only earlier ones.
    pub steps: Vec<Step>,
    /// What it writes to memory.
    pub stores: Vec<Store>,
    /// What passes from trip to trip.
    pub carried: Vec<Carry>,
}

impl Kernel {
    /// The most trips that run side by side.
    pub const MOST_LANES: i64 = 64;
    /// The most steps, and the most arguments, stores, carried values or terms of one.
    pub const MAX_STEPS: usize = 1024;

    /// The type of a step's value.
    pub fn ty(&self, step: StepId) -> Type {
        self.steps[step.index()].ty
    }

    /// The types of its results: the count of trips done, then each carried value after them.
    pub fn results(&self) -> Vec<Type> {
        let carried = self.carried.iter();
        let carried = carried.map(|carry| self.parameters[carry.initial as usize]);
        std::iter::once(Type::I32).chain(carried).collect()
    }
}

/// An integer step. On a trip where it is zero, what it masks has no effect and touches no memory.
pub type Mask = Option<StepId>;

/// One operation of a kernel, and the scalar type of its value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the type's comment covers its fields")]
pub struct Step {
    pub ty: Type,
    pub operation: Operation,
}

/// What a step does. Most mean what the instruction of the same name means.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Operation {
    /// The argument at this position.
    Argument(u32),
    /// A constant, from the low bytes.
    Const(u64),
    /// The `I32` index of the trip.
    Index,
    /// What the recurrence at this position of [`Kernel::carried`] is as the trip starts.
    Carried(u32),
    /// One of `Not`, `Negate`, `Abs`, `Sqrt`, `Nearest` and `Truncate`.
    Unary(UnaryOp, StepId),
    /// The count of a shift is an argument or a constant. The divisor of an `I64` is a positive
    /// constant. An unsigned division has no negative operand, and a signed one no `I8`.
    Binary(BinaryOp, StepId, StepId),
    /// Integer arithmetic that does not overflow wherever its result is used.
    Exact(CheckedOp, StepId, StepId),
    /// Integer arithmetic, with a check that the result fits.
    Checked(CheckedOp, StepId, StepId, Mask),
    /// An `I8` of 0 or 1.
    Compare(Comparison, StepId, StepId),
    /// The second step if the first is not zero, else the third.
    Select(StepId, StepId, StepId),
    /// Any conversion but from `I64` to `F32`.
    Convert(Conversion, StepId),
    /// From a real to `I32` or `I64`, towards zero. It fits wherever its result is used.
    Whole(StepId),
    /// Reads memory.
    Load(Access, Mask),
    /// Reads the memory that is `scale` times `position` bytes past the argument `origin`.
    Gather {
        origin: u32,
        position: StepId,
        scale: i32,
        mask: Mask,
    },
    /// Checks that an integer is not zero. It has no value to use.
    Check(StepId, Mask),
}

/// An address that moves by the same amount on each trip.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Access {
    /// The position of an argument that is an address.
    pub origin: u32,
    /// The bytes from there, for an index of zero.
    pub offset: i32,
    /// The bytes that each unit of the index adds.
    pub stride: i32,
}

/// A write to memory.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Store {
    pub access: Access,
    pub value: StepId,
    pub mask: Mask,
}

/// A value that each trip passes to the next.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub struct Carry {
    /// The position of the argument that it starts as.
    pub initial: u32,
    /// How a trip changes it.
    pub rule: Rule,
    /// The steps that a trip takes into it, in order. A recurrence has none.
    pub terms: Vec<(StepId, Mask)>,
}

/// How a carried value changes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Rule {
    /// An integer is multiplied by one constant and added to another, and wraps.
    Recurrence { multiplier: i64, increment: i64 },
    /// Integers wrap. Reals are added in order, with a check that the sum is finite.
    Sum,
    /// A sum of signed integers, with a check that it fits after each term.
    CheckedSum,
    /// Bitwise and.
    And,
    /// Bitwise or.
    Or,
    /// Bitwise exclusive or.
    Xor,
    /// The least. Steps check that no real is a NaN or a negative zero.
    Minimum,
    /// The greatest. Steps check that no real is a NaN or a negative zero.
    Maximum,
}

/// What the optimiser made of an innermost loop, or of a routine that it left alone.
#[derive(Clone, Debug, PartialEq, Eq, Serialize, Deserialize)]
pub struct Remark {
    /// The loop.
    pub site: SiteId,
    /// Why it has no vectors, as a clause; or nothing if it has them.
    pub obstacle: Option<String>,
}

impl std::fmt::Display for Remark {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match &self.obstacle {
            None => f.write_str("vectors"),
            Some(obstacle) => write!(f, "no vectors: {obstacle}"),
        }
    }
}
