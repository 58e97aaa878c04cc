//! Run-time errors: as the code states them, and as a node reports them.

use serde::{Deserialize, Serialize};

use super::{ProcessorId, Reg, SiteId, Type};

/// A run-time error that the code may raise.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Fault {
    /// What is wrong.
    pub kind: FaultKind,
    /// The values at fault, as the kind lists them: scalars, at most [`Fault::MAX_VALUES`].
    pub values: Vec<Reg>,
    /// Where.
    pub site: SiteId,
}

impl Fault {
    /// The most values that a fault carries.
    pub const MAX_VALUES: usize = 3;
}

/// Why a process is invalid. Each comment ends with the values that come with it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum FaultKind {
    /// `STOP`.
    Stop,
    /// An integer sum does not fit: the two operands.
    AddOverflow,
    /// An integer difference does not fit: the two operands.
    SubtractOverflow,
    /// An integer product does not fit: the two operands.
    MultiplyOverflow,
    /// An integer quotient does not fit: the two operands.
    DivideOverflow,
    /// An integer division by zero: the dividend.
    DivideByZero,
    /// A real result is infinite or not a number: the result.
    NotFinite,
    /// A value does not fit the type that it is converted to: the value.
    Conversion,
    /// A shift is negative or longer than its operand: the count, the operand's bits.
    Shift,
    /// A subscript is outside its array: the subscript, the array's size.
    Subscript,
    /// A segment is outside its array: the base, the count, the array's size.
    Segment,
    /// Two arrays must be of one size: the size wanted, the size given.
    SizeMismatch,
    /// The count of a counted array is negative or too great: the count, the array's size.
    Count,
    /// A replicator's count is negative or its index would overflow: the base, the count.
    Replicator,
    /// No choice of an `IF` is true.
    NoChoice,
    /// No option of a `CASE` matches: the selector.
    NoOption,
    /// A case input has no variant for the tag that came: the tag's number.
    NoVariant,
    /// A retyping or reshaping does not fit its source: the source's bytes.
    Retype,
    /// A retyping is not aligned for its new type: the alignment.
    Alignment,
    /// Two names are given to one variable or channel.
    Alias,
    /// `ASSERT` was given `FALSE`: the two sides, if it is a comparison that is false.
    Assertion,
    /// A placed address is outside the processor's memory map: the address.
    Address,
    /// Two processes use one end of a channel at once.
    ChannelShared,
    /// A library routine was given an argument outside its domain.
    Domain,
}

/// A scalar value, as a report carries it.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Value {
    /// Any integer, `BYTE` or `BOOL`.
    Integer(i64),
    /// A `REAL32`.
    Real32(f32),
    /// A `REAL64`.
    Real64(f64),
}

impl Value {
    /// Reads the low bytes of `bits` as a value of the scalar type `ty`.
    pub fn from_bits(ty: Type, bits: u64) -> Value {
        match ty {
            Type::I8 => Value::Integer((bits as u8).into()),
            Type::I16 => Value::Integer((bits as i16).into()),
            Type::I32 => Value::Integer((bits as i32).into()),
            Type::F32 => Value::Real32(f32::from_bits(bits as u32)),
            Type::F64 => Value::Real64(f64::from_bits(bits)),
            _ => Value::Integer(bits as i64),
        }
    }
}

/// A run-time error that has happened.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Failure {
    /// What was wrong.
    pub kind: FaultKind,
    /// The values at fault.
    pub values: Vec<Value>,
    /// Where.
    pub site: SiteId,
    /// The calls and `PAR`s that led there, innermost first, as far back as the placement.
    /// Calls that were inlined are found through [`Site::inlined_at`](super::Site::inlined_at).
    pub calls: Vec<SiteId>,
    /// The processor, unless the process is outside every placement.
    pub processor: Option<ProcessorId>,
}
