//! A kernel as operations on whole vectors, each about one machine instruction.
//!
//! All the lanes of a program have one size. A narrower integer fills its lane, extended as its
//! type says. An `F32` in a lane of eight bytes lies in the low half.

use occrun_proto::bytecode::kernel::Access;
use occrun_proto::bytecode::{Comparison, Type};

/// A kind of vector.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Width {
    /// What Cranelift has on every machine.
    Portable,
    Avx2,
    Avx512,
}

impl Width {
    pub(crate) fn bytes(self) -> u32 {
        match self {
            Width::Portable => 16,
            Width::Avx2 => 32,
            Width::Avx512 => 64,
        }
    }
}

/// A position in [`Program::ops`].
pub(super) type Id = usize;

pub(crate) struct Program {
    pub(crate) width: Width,
    /// The bytes in a lane.
    pub(super) lane: u32,
    pub(super) ops: Vec<Op>,
    /// What runs once: all that is the same on every trip, and each variable's first value.
    pub(super) prologue: Vec<Id>,
    /// What does one vector of trips. It changes nothing until it is past its last way out.
    pub(super) body: Vec<Id>,
    /// The same for fewer trips than there are lanes, if that is worth having.
    pub(super) partial: Option<Vec<Id>>,
    /// What writes the results.
    pub(super) epilogue: Vec<Id>,
    /// The access that gains most from being aligned.
    pub(super) aligned: Option<Access>,
}

impl Program {
    pub(crate) fn lanes(&self) -> u32 {
        self.width.bytes() / self.lane
    }
}

/// Which memory the lanes go to.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Place {
    /// They lie side by side, from the address of the first trip.
    Dense(Access),
    /// They all have one address.
    Same(Access),
    /// Each is reached by itself.
    Strided(Access),
    /// Each is reached by itself, `scale` times its lane of `position` past an argument.
    Gathered {
        origin: u32,
        position: Id,
        scale: i32,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Logic {
    And,
    Or,
    Xor,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Arithmetic {
    Add,
    Subtract,
    /// Not of bytes, and of eight bytes only with AVX-512.
    Multiply,
    /// Of reals only.
    Divide,
    /// Signed. Not of bytes, and of eight-byte integers only with AVX-512.
    Minimum,
    Maximum,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Shift {
    Left,
    Right,
    /// Of eight bytes only with AVX-512.
    RightSigned,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(super) enum Function {
    Sqrt,
    Nearest,
    Truncate,
    /// From an integer of the real's size: of eight bytes only with AVX-512.
    FromInteger,
    /// The other way. What does not fit gives any value.
    ToInteger,
    /// From an `F32` in a lane of eight bytes to an `F64`.
    Promote,
    /// The other way.
    Demote,
}

/// A `u32` is the size of the parts that an operation works on, which need not be the lanes.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub(super) enum Op {
    /// The low bytes of a word of the arguments, in every lane.
    Argument(u32),
    /// Eight bytes, repeated.
    Const(u64),
    /// The bytes of a whole vector.
    Table(Vec<u8>),
    /// The index of the vector's first trip, in every lane.
    Index,
    /// How many trips a partial vector has, in every lane.
    Count,
    /// What `Set` last gave it. The number tells one variable from another.
    Variable(usize),
    Logic(Logic, Id, Id),
    Integer(Arithmetic, u32, Id, Id),
    /// The whole products of the low halves of each eight bytes, signed if it says so.
    WideProduct(bool, Id, Id),
    Shift(Shift, u32, Id, u32),
    /// By a count that is the same in every lane.
    ShiftBy(Shift, Id, Id),
    Real(Arithmetic, Type, Id, Id),
    Function(Function, Type, Id),
    /// Signed. Without AVX-512 it is `Equal` or `Less`.
    Compare(Comparison, Id, Id),
    /// With `true`, its opposite.
    CompareReals(Comparison, bool, Id, Id),
    MaskLogic(Logic, Id, Id),
    MaskNot(Id),
    Select(Id, Id, Id),
    /// Without AVX-512: picks bytes within each sixteen, by their positions there.
    Shuffle(Id, Id),
    /// With AVX-512: picks lanes from the first vector and the third, by their positions in both.
    Permute(Id, Id, Id),
    /// Moves this many bytes down over the lowest, and leaves anything in the others.
    Lower(u32, Id),
    /// Lanes that are masked off hold anything.
    Load(Place, Type, Option<Id>),
    /// Adds each lane of each term, trip by trip, to the first lane of `start`, and leaves the loop
    /// if that is not finite. With no lane set in `any`, every term is a negative zero.
    SumInOrder {
        ty: Type,
        start: Id,
        terms: Vec<Id>,
        any: Option<Id>,
    },
    /// Leaves the loop if any lane of a mask is set.
    LeaveIf(Id),
    /// Without AVX-512, dense values that are narrower than a lane have been shuffled together.
    Store(Place, Type, Option<Id>, Id),
    /// Gives a variable a value.
    Set(Id, Id),
    /// Writes the low eight bytes to a word of the results.
    Result(u32, Id),
}

impl Op {
    pub(super) fn is_mask(&self) -> bool {
        matches!(
            self,
            Op::Compare(..) | Op::CompareReals(..) | Op::MaskLogic(..) | Op::MaskNot(_)
        )
    }

    pub(super) fn operands(&self) -> Vec<Id> {
        let of_place = |place: Place| match place {
            Place::Gathered { position, .. } => Some(position),
            _ => None,
        };
        match *self {
            Op::Argument(_) | Op::Const(_) | Op::Table(_) => Vec::new(),
            Op::Index | Op::Count | Op::Variable(_) => Vec::new(),
            Op::Shift(_, _, a, _)
            | Op::Function(_, _, a)
            | Op::MaskNot(a)
            | Op::Lower(_, a)
            | Op::LeaveIf(a)
            | Op::Set(_, a)
            | Op::Result(_, a) => vec![a],
            Op::Logic(_, a, b)
            | Op::Integer(_, _, a, b)
            | Op::WideProduct(_, a, b)
            | Op::ShiftBy(_, a, b)
            | Op::Real(_, _, a, b)
            | Op::Compare(_, a, b)
            | Op::CompareReals(_, _, a, b)
            | Op::MaskLogic(_, a, b)
            | Op::Shuffle(a, b) => vec![a, b],
            Op::Select(a, b, c) | Op::Permute(a, b, c) => vec![a, b, c],
            Op::Load(place, _, mask) => of_place(place).into_iter().chain(mask).collect(),
            Op::Store(_, _, mask, value) => mask.into_iter().chain([value]).collect(),
            Op::SumInOrder {
                start,
                ref terms,
                any,
                ..
            } => terms.iter().copied().chain([start]).chain(any).collect(),
        }
    }
}
