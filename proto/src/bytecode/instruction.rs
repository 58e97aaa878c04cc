//! The instruction set.

use serde::{Deserialize, Serialize};

use super::{ConstantId, Fault, FunctionId, Intrinsic, Kernel, PlacedParId, Reg, SiteId};

/// One step of a block. `to` is always the register that is set.
///
/// A `channel` register holds the address of a channel word. The two ends of a channel must agree
/// on words or bytes: a word meets a word of the same type, while bytes are a stream that the
/// two ends may cut differently.
///
/// An `ALT` is a loop: `AltStart`; test each guard with `Ready` or `Now`, and leave the loop by a
/// plain input at the first that is ready; else `Enable` each guard, `AltWait`, and go round.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Instruction {
    /// A scalar constant, from the low bytes of `bits`.
    Const { to: Reg, bits: u64 },
    /// A copy of a register of the same type.
    Copy { to: Reg, from: Reg },
    /// An operation that cannot fail.
    Unary { op: UnaryOp, to: Reg, from: Reg },
    /// An operation that cannot fail, on two scalars or vectors of the type of `to`.
    Binary {
        op: BinaryOp,
        to: Reg,
        left: Reg,
        right: Reg,
    },
    /// Integer arithmetic that fails if the result does not fit.
    Checked {
        op: CheckedOp,
        to: Reg,
        left: Reg,
        right: Reg,
        site: SiteId,
    },
    /// Compares two scalars of one type, giving an `I8` of 0 or 1.
    Compare {
        op: Comparison,
        to: Reg,
        left: Reg,
        right: Reg,
    },
    /// `then` if the integer `condition` is not zero, else `otherwise`.
    Select {
        to: Reg,
        condition: Reg,
        then: Reg,
        otherwise: Reg,
    },
    /// Changes a value to the type of `to`.
    Convert { op: Conversion, to: Reg, from: Reg },
    /// Raises the fault if the integer `ok` is zero.
    Check { ok: Reg, fault: Fault },
    /// Reads memory, at any alignment.
    Load { to: Reg, address: Reg, offset: i32 },
    /// Writes memory, at any alignment.
    Store {
        value: Reg,
        address: Reg,
        offset: i32,
    },
    /// Copies `bytes` (an `I64`) bytes. The two ranges may overlap.
    Move {
        destination: Reg,
        source: Reg,
        bytes: Reg,
    },
    /// Sets `bytes` (an `I64`) bytes to the `I8` in `value`.
    Fill {
        destination: Reg,
        value: Reg,
        bytes: Reg,
    },
    /// An address among this function's locals. It is free to compute again, so a register that
    /// holds it need not be saved across a wait.
    Local { to: Reg, offset: u64 },
    /// In a branch of a `PAR`: an address among the locals of the function that runs the `PAR`.
    /// It takes one load to compute again. A function that has it is never the target of a `Call`.
    Outer { to: Reg, offset: u64 },
    /// The address of constant bytes, 8-aligned.
    Constant { to: Reg, constant: ConstantId },
    /// Calls a function.
    Call {
        function: FunctionId,
        arguments: Vec<Reg>,
        results: Vec<Reg>,
        site: SiteId,
    },
    /// Calls a function of the VM.
    Intrinsic {
        op: Intrinsic,
        to: Reg,
        arguments: Vec<Reg>,
    },
    /// Does the first trips of a loop in vectors, as many as the first result says.
    Kernel {
        kernel: Box<Kernel>,
        arguments: Vec<Reg>,
        results: Vec<Reg>,
    },
    /// Outputs a scalar as a word. `more` says that another item of the same message follows.
    Output {
        channel: Reg,
        value: Reg,
        more: bool,
        site: SiteId,
    },
    /// Inputs a word. With `hold`, the channel must be ready, and its output stays waiting until
    /// the same input is made again without `hold`.
    Input {
        channel: Reg,
        to: Reg,
        hold: bool,
        site: SiteId,
    },
    /// Outputs `bytes` (an `I64`) bytes. With none it does nothing.
    OutputBytes {
        channel: Reg,
        address: Reg,
        bytes: Reg,
        more: bool,
        site: SiteId,
    },
    /// Inputs `bytes` (an `I64`) bytes. With none it does nothing; address 0 throws them away.
    InputBytes {
        channel: Reg,
        address: Reg,
        bytes: Reg,
        hold: bool,
        site: SiteId,
    },
    /// Reads the clock into an `I32`.
    Now { to: Reg, site: SiteId },
    /// Waits until the clock is `AFTER` the `I32` in `until`.
    Delay { until: Reg, site: SiteId },
    /// Begins an `ALT`. With `runs_ahead` it may choose any guard that is ready, whenever it looks,
    /// so a process in debt need not settle first.
    AltStart {
        #[serde(default)]
        runs_ahead: bool,
        site: SiteId,
    },
    /// Waits until every output that the process has run ahead of is certain to be taken.
    Settle { site: SiteId },
    /// Whether the channel is a link at the moment, as an `I8` of 0 or 1.
    IsLink { to: Reg, channel: Reg },
    /// Promises that the next inputs on the channel take whole any message that an
    /// [`acceptance`](crate::acceptance) accepts. It has `clauses` words, at an aligned address.
    Expect {
        channel: Reg,
        address: Reg,
        clauses: u8,
    },
    /// Whether an output waits on the channel, as an `I8` of 0 or 1.
    Ready { to: Reg, channel: Reg },
    /// Adds a channel to those that the next `AltWait` waits for.
    Enable { channel: Reg },
    /// Adds a time, as for `Delay`, to those that the next `AltWait` waits for.
    EnableTimer { until: Reg },
    /// Waits until something enabled may be ready. With nothing enabled it waits for ever.
    AltWait { site: SiteId },
    /// Runs the branches and waits for them all. With `prioritised`, each branch and each replica
    /// has a lower priority than the one before.
    Par {
        branches: Vec<Branch>,
        prioritised: bool,
        site: SiteId,
    },
    /// Runs the placements of a `PLACED PAR` and waits for them all. `captures` is the address of
    /// the record that [`PlacedPar`](super::PlacedPar) describes.
    PlacedPar {
        par: PlacedParId,
        captures: Reg,
        site: SiteId,
    },
    /// Lets other processes run.
    Yield { site: SiteId },
    /// The address of this processor's memory map: [`Instruction::MEMORY_MAP_BYTES`] private bytes
    /// that start as zero.
    MemoryMap { to: Reg, site: SiteId },
}

/// A branch of a `PAR`: a function with no results.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Branch {
    /// Its code. It has no parameter, or one `I32` for the index if it is replicated.
    pub function: FunctionId,
    /// How it is replicated, if it is.
    pub replicas: Option<Replicas>,
}

/// The replicator of a branch.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Replicas {
    /// The first index, an `I32`.
    pub base: Reg,
    /// What each index adds to the one before, an `I32`.
    pub step: Reg,
    /// How many there are.
    pub count: u32,
}

/// An operation on one value. The result has its type unless the comment says otherwise.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum UnaryOp {
    /// Flips every bit of an integer.
    Not,
    /// Negates a real, or an integer modulo its size.
    Negate,
    /// Clears the sign of a real.
    Abs,
    /// The square root of a real.
    Sqrt,
    /// Rounds a real to a whole number, ties to even.
    Nearest,
    /// Rounds a real to a whole number, towards zero.
    Truncate,
    /// Counts the leading zero bits of an integer scalar.
    LeadingZeros,
    /// Counts the set bits of an integer scalar.
    CountOnes,
    /// Makes a vector with the scalar in every lane.
    Splat,
    /// Whether any bit of a vector is set, as an `I8` of 0 or 1.
    AnySet,
    /// A copy of an integer scalar for a loop to use. The VM neither moves nor removes it, so the
    /// loop can keep it in a machine register even if the original is spilled.
    LoopCopy,
}

/// An operation on two values. Integers wrap, and reals follow IEEE 754.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum BinaryOp {
    /// The sum.
    Add,
    /// The difference.
    Subtract,
    /// The product. Not for `I8x16`.
    Multiply,
    /// The quotient of reals or signed scalars. The code has ruled out an integer divisor of 0,
    /// and the most negative value over -1.
    Divide,
    /// The remainder of signed scalars. The code has ruled out a divisor of 0.
    Remainder,
    /// The quotient of unsigned scalars. The code has ruled out a divisor of 0.
    DivideUnsigned,
    /// The remainder of unsigned scalars. The code has ruled out a divisor of 0.
    RemainderUnsigned,
    /// Bitwise and, of any type.
    And,
    /// Bitwise or, of any type.
    Or,
    /// Bitwise exclusive or, of any type.
    Xor,
    /// Shifts left. In all shifts `right` is an `I32`, taken modulo the width of a lane.
    ShiftLeft,
    /// Shifts right, bringing in zeros.
    ShiftRight,
    /// Shifts right, bringing in copies of the top bit.
    ShiftRightSigned,
}

/// Integer arithmetic with an overflow check: unsigned for `I8`, else signed.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum CheckedOp {
    Add,
    Subtract,
    Multiply,
}

/// A comparison. `Less` and `LessOrEqual` are unsigned for `I8`, signed for other integers, and
/// false for a NaN.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Comparison {
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
    LessUnsigned,
    LessOrEqualUnsigned,
}

impl Comparison {
    /// The comparison of two integers, the other way round, that holds when this does not.
    pub fn opposite(self) -> Comparison {
        use Comparison as C;
        match self {
            C::Equal => C::NotEqual,
            C::NotEqual => C::Equal,
            C::Less => C::LessOrEqual,
            C::LessOrEqual => C::Less,
            C::LessUnsigned => C::LessOrEqualUnsigned,
            C::LessOrEqualUnsigned => C::LessUnsigned,
        }
    }
}

/// A change of type that cannot fail.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
pub enum Conversion {
    /// To a wider integer, copying the top bit.
    SignExtend,
    /// To a wider integer, filling with zeros.
    ZeroExtend,
    /// To a narrower integer, keeping the low bits.
    Narrow,
    /// From `I32` or `I64` to the nearest real.
    IntegerToReal,
    /// From a real to `I32` or `I64`, towards zero. It saturates, and a NaN gives 0.
    RealToInteger,
    /// From one real type to the other, to the nearest value.
    RealToReal,
    /// To another type of the same size, keeping the bits.
    Bits,
}

/// Applies `$visit` to each register that an instruction reads, by shared or by mutable reference.
macro_rules! for_each_read {
    ($instruction:expr, $visit:expr) => {{
        use Instruction as I;
        match $instruction {
            I::Copy { from: a, .. }
            | I::Unary { from: a, .. }
            | I::Convert { from: a, .. }
            | I::Load { address: a, .. }
            | I::Input { channel: a, .. }
            | I::Ready { channel: a, .. }
            | I::IsLink { channel: a, .. }
            | I::Enable { channel: a }
            | I::Delay { until: a, .. }
            | I::EnableTimer { until: a }
            | I::PlacedPar { captures: a, .. } => [a].into_iter().for_each($visit),
            I::Binary {
                left: a, right: b, ..
            }
            | I::Checked {
                left: a, right: b, ..
            }
            | I::Compare {
                left: a, right: b, ..
            }
            | I::Store {
                value: a,
                address: b,
                ..
            }
            | I::Expect {
                channel: a,
                address: b,
                ..
            }
            | I::Output {
                channel: a,
                value: b,
                ..
            } => [a, b].into_iter().for_each($visit),
            I::Select {
                condition: a,
                then: b,
                otherwise: c,
                ..
            }
            | I::Move {
                destination: a,
                source: b,
                bytes: c,
            }
            | I::Fill {
                destination: a,
                value: b,
                bytes: c,
            }
            | I::OutputBytes {
                channel: a,
                address: b,
                bytes: c,
                ..
            }
            | I::InputBytes {
                channel: a,
                address: b,
                bytes: c,
                ..
            } => [a, b, c].into_iter().for_each($visit),
            I::Check {
                ok,
                fault: Fault { values, .. },
            } => std::iter::once(ok).chain(values).for_each($visit),
            I::Call { arguments, .. }
            | I::Intrinsic { arguments, .. }
            | I::Kernel { arguments, .. } => IntoIterator::into_iter(arguments).for_each($visit),
            I::Par { branches, .. } => IntoIterator::into_iter(branches)
                .flat_map(|Branch { replicas, .. }| replicas)
                .flat_map(|Replicas { base, step, .. }| [base, step])
                .for_each($visit),
            I::Const { .. }
            | I::Local { .. }
            | I::Outer { .. }
            | I::Constant { .. }
            | I::Now { .. }
            | I::AltStart { .. }
            | I::Settle { .. }
            | I::AltWait { .. }
            | I::Yield { .. }
            | I::MemoryMap { .. } => {}
        }
    }};
}

/// The registers that an instruction sets, as a slice that `$one` makes of a single register.
macro_rules! writes {
    ($instruction:expr, $one:path) => {{
        use Instruction as I;
        match $instruction {
            I::Const { to, .. }
            | I::Copy { to, .. }
            | I::Unary { to, .. }
            | I::Binary { to, .. }
            | I::Checked { to, .. }
            | I::Compare { to, .. }
            | I::Select { to, .. }
            | I::Convert { to, .. }
            | I::Load { to, .. }
            | I::Local { to, .. }
            | I::Outer { to, .. }
            | I::Constant { to, .. }
            | I::Intrinsic { to, .. }
            | I::Input { to, .. }
            | I::Now { to, .. }
            | I::Ready { to, .. }
            | I::IsLink { to, .. }
            | I::MemoryMap { to, .. } => $one(to),
            I::Call { results, .. } | I::Kernel { results, .. } => results,
            _ => Default::default(),
        }
    }};
}

/// The site of an instruction, by shared or by mutable reference.
macro_rules! site {
    ($instruction:expr) => {{
        use Instruction as I;
        match $instruction {
            I::Checked { site, .. }
            | I::Check {
                fault: Fault { site, .. },
                ..
            }
            | I::Call { site, .. }
            | I::Output { site, .. }
            | I::Input { site, .. }
            | I::OutputBytes { site, .. }
            | I::InputBytes { site, .. }
            | I::Now { site, .. }
            | I::Delay { site, .. }
            | I::AltStart { site, .. }
            | I::Settle { site }
            | I::AltWait { site }
            | I::Par { site, .. }
            | I::PlacedPar { site, .. }
            | I::Yield { site }
            | I::MemoryMap { site, .. } => Some(site),
            _ => None,
        }
    }};
}

impl Instruction {
    /// The size of a processor's memory map.
    pub const MEMORY_MAP_BYTES: u64 = 1 << 26;

    /// Visits each register that it reads.
    pub fn for_each_read(&self, mut visit: impl FnMut(Reg)) {
        for_each_read!(self, |reg: &Reg| visit(*reg));
    }

    /// Visits each register that it reads, to change it.
    pub fn for_each_read_mut(&mut self, visit: impl FnMut(&mut Reg)) {
        for_each_read!(self, visit);
    }

    /// Its position in the source, if it has one.
    pub fn site(&self) -> Option<SiteId> {
        site!(self).copied()
    }

    /// Its position in the source, if it has one, to change it.
    pub fn site_mut(&mut self) -> Option<&mut SiteId> {
        site!(self)
    }

    /// The registers that it sets.
    pub fn writes(&self) -> &[Reg] {
        writes!(self, std::slice::from_ref)
    }

    /// The registers that it sets, to change them.
    pub fn writes_mut(&mut self) -> &mut [Reg] {
        writes!(self, std::slice::from_mut)
    }
}
