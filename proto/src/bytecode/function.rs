//! Functions, their blocks and the types of their registers.

use serde::{Deserialize, Serialize};

use super::{BlockId, Fault, Instruction, Reg, SiteId};

/// The type of a register.
///
/// `I8` is unsigned and holds `BYTE` and `BOOL` (0 or 1). The wider integers are signed.
/// An address is an `I64`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Type {
    I8,
    I16,
    I32,
    I64,
    F32,
    F64,
    I8x16,
    I16x8,
    I32x4,
    I64x2,
    F32x4,
    F64x2,
}

impl Type {
    /// The type of an address.
    pub const ADDRESS: Type = Type::I64;

    /// The size of a value in memory.
    pub fn bytes(self) -> u32 {
        match self {
            Type::I8 => 1,
            Type::I16 => 2,
            Type::I32 | Type::F32 => 4,
            Type::I64 | Type::F64 => 8,
            _ => 16,
        }
    }

    /// The type of one lane of a vector; a scalar is its own lane.
    pub fn lane(self) -> Type {
        match self {
            Type::I8x16 => Type::I8,
            Type::I16x8 => Type::I16,
            Type::I32x4 => Type::I32,
            Type::I64x2 => Type::I64,
            Type::F32x4 => Type::F32,
            Type::F64x2 => Type::F64,
            scalar => scalar,
        }
    }

    /// The vector whose lanes are of this type.
    pub fn vector(self) -> Type {
        match self {
            Type::I8 => Type::I8x16,
            Type::I16 => Type::I16x8,
            Type::I32 => Type::I32x4,
            Type::I64 => Type::I64x2,
            Type::F32 => Type::F32x4,
            Type::F64 => Type::F64x2,
            vector => vector,
        }
    }

    /// Whether the type has several lanes.
    pub fn is_vector(self) -> bool {
        self.lane() != self
    }

    /// The values of an integer scalar.
    pub fn range(self) -> Option<std::ops::RangeInclusive<i64>> {
        match self {
            Type::I8 => Some(0..=255),
            Type::I16 => Some(i16::MIN.into()..=i16::MAX.into()),
            Type::I32 => Some(i32::MIN.into()..=i32::MAX.into()),
            Type::I64 => Some(i64::MIN..=i64::MAX),
            _ => None,
        }
    }

    /// Whether the lanes are real numbers.
    pub fn is_real(self) -> bool {
        matches!(self.lane(), Type::F32 | Type::F64)
    }
}

/// A `PROC`, a `FUNCTION`, a branch of a `PAR` or a placement.
///
/// Registers may be assigned many times; one that is read before it is set holds any value.
/// Calls never recurse, so the VM can lay out every frame when it loads an image. It also works
/// out which functions can block, and which registers need a place in the frame.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Function {
    /// The name in the source, for profiles and listings.
    pub name: String,
    /// How many of the first registers are parameters.
    pub parameters: u32,
    /// The types of the values that it returns.
    pub results: Vec<Type>,
    /// The type of each register.
    pub registers: Vec<Type>,
    /// The bytes of workspace that [`Instruction::Local`] addresses. They start 8-aligned and hold
    /// any value on entry.
    pub locals: u64,
    /// The channels among the locals. No two overlap.
    pub channels: Vec<ChannelDeclaration>,
    /// The code. It starts at block 0.
    pub blocks: Vec<Block>,
}

/// Where a declared channel, or array of channels, lies among a function's locals.
///
/// A channel is one 8-byte word, which the code sets to zero at its declaration.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct ChannelDeclaration {
    /// The name in the source.
    pub name: String,
    /// The declaration.
    pub site: SiteId,
    /// The offset of the first word.
    pub offset: u64,
    /// The length of each dimension; none for a single channel.
    pub dimensions: Vec<u32>,
}

/// Instructions that run in order, and where control goes after them.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Block {
    /// The instructions.
    pub instructions: Vec<Instruction>,
    /// The way out.
    pub terminator: Terminator,
    /// Set on the head of a loop that may run long: the VM lets other processes in here, and
    /// reports a process that it finds here as running at this site. A loop that is known to
    /// end within about a millisecond, or that communicates on every trip, needs none.
    pub poll: Option<SiteId>,
    /// The innermost loop around it, unless that can block. A profile counts its time there.
    pub within: Option<SiteId>,
    /// It seldom runs, so its code is best kept out of the way.
    pub cold: bool,
}

/// How a block ends.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Terminator {
    /// Go to a block.
    Jump(BlockId),
    /// Go to `then` if the integer `condition` is not zero.
    Branch {
        condition: Reg,
        then: BlockId,
        otherwise: BlockId,
    },
    /// Go to the case whose value equals the integer `selector`. Values are distinct, and within
    /// the range of the selector's type.
    Switch {
        selector: Reg,
        cases: Vec<(i64, BlockId)>,
        default: BlockId,
    },
    /// Return these results. In a branch or placement, terminate.
    Return(Vec<Reg>),
    /// The process is invalid, or is `STOP`.
    Fail(Fault),
}

impl Terminator {
    /// The blocks that control may go to, with repeats.
    pub fn successors(&self) -> Vec<BlockId> {
        match self {
            Terminator::Jump(to) => vec![*to],
            Terminator::Branch {
                then, otherwise, ..
            } => vec![*then, *otherwise],
            Terminator::Switch { cases, default, .. } => {
                cases.iter().map(|case| case.1).chain([*default]).collect()
            }
            Terminator::Return(_) | Terminator::Fail(_) => Vec::new(),
        }
    }

    /// The registers that it reads.
    pub fn reads(&self) -> &[Reg] {
        match self {
            Terminator::Jump(_) => &[],
            Terminator::Branch { condition: reg, .. }
            | Terminator::Switch { selector: reg, .. } => std::slice::from_ref(reg),
            Terminator::Return(values) | Terminator::Fail(Fault { values, .. }) => values,
        }
    }
}
