//! Functions that the VM provides because occam cannot express them exactly.

use serde::{Deserialize, Serialize};

use super::Type;

/// A pure function of scalars with one result. None can fail: the code checks around it.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Intrinsic {
    /// The IEEE remainder of two `F32`s.
    Remainder32,
    /// The IEEE remainder of two `F64`s.
    Remainder64,
}

impl Intrinsic {
    /// The types of the arguments, at most four, and of the result.
    pub fn signature(self) -> (&'static [Type], Type) {
        match self {
            Intrinsic::Remainder32 => (&[Type::F32, Type::F32], Type::F32),
            Intrinsic::Remainder64 => (&[Type::F64, Type::F64], Type::F64),
        }
    }

    /// Applies the function. Each value is its bits, in the low bytes of a `u64`; the other bytes
    /// of an argument, and arguments past the last, are zero.
    pub fn apply(self, arguments: [u64; 4]) -> u64 {
        let single = |i: usize| f32::from_bits(arguments[i] as u32);
        let double = |i: usize| f64::from_bits(arguments[i]);
        match self {
            Intrinsic::Remainder32 => libm::remainderf(single(0), single(1)).to_bits().into(),
            Intrinsic::Remainder64 => libm::remainder(double(0), double(1)).to_bits(),
        }
    }
}
