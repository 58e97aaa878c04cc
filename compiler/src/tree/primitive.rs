//! The routines that have no source.

use occrun_proto::bytecode::{self, Intrinsic, UnaryOp};

use super::Scalar;

/// A routine that becomes one instruction. All its parameters are `VAL` scalars, and a function
/// may call any but `Reschedule`.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Primitive {
    /// A function of the VM.
    Intrinsic(Intrinsic),
    /// A function from this type to the same type, which cannot fail.
    Unary(UnaryOp, Scalar),
    /// `PROC ASSERT (VAL BOOL)`: `FALSE` is an `Assertion` fault.
    Assert,
    /// `PROC require (VAL BOOL)`: `FALSE` is a `Domain` fault.
    Require,
    /// `PROC RESCHEDULE ()`: a `Yield`.
    Reschedule,
}

impl Primitive {
    /// The types of the parameters. `Int32` stands for `INT`.
    pub fn parameters(self) -> Vec<Scalar> {
        match self {
            Self::Intrinsic(intrinsic) => intrinsic.signature().0.iter().map(scalar).collect(),
            Self::Unary(_, ty) => vec![ty],
            Self::Assert | Self::Require => vec![Scalar::Bool],
            Self::Reschedule => Vec::new(),
        }
    }

    /// Its heading in occam, and each parameter in that.
    pub(crate) fn heading(self, name: &str) -> (String, Vec<String>) {
        let parameter = |(ty, name)| format!("VAL {ty} {name}");
        let parameters: Vec<_> = self
            .parameters()
            .into_iter()
            .zip('a'..)
            .map(parameter)
            .collect();
        let kind = self
            .result()
            .map_or("PROC".to_owned(), |ty| format!("{ty} FUNCTION"));
        (
            format!("{kind} {name} ({})", parameters.join(", ")),
            parameters,
        )
    }

    /// The type of a function's result, or `None` for a procedure.
    pub fn result(self) -> Option<Scalar> {
        match self {
            Self::Intrinsic(intrinsic) => Some(scalar(&intrinsic.signature().1)),
            Self::Unary(_, ty) => Some(ty),
            Self::Assert | Self::Require | Self::Reschedule => None,
        }
    }
}

/// Intrinsics take no vectors, and their only `I8`s are truth values.
fn scalar(ty: &bytecode::Type) -> Scalar {
    match ty {
        bytecode::Type::I8 => Scalar::Bool,
        bytecode::Type::I16 => Scalar::Int16,
        bytecode::Type::I32 => Scalar::Int32,
        bytecode::Type::F32 => Scalar::Real32,
        bytecode::Type::F64 => Scalar::Real64,
        _ => Scalar::Int64,
    }
}
