//! Version 1 of the `.ocb` format, frozen.
//!
//! Its body is these types in postcard, which stores fields and variants by position. So their
//! order and their types must never change. Their names are not in the file: they are the names of
//! version 2, which is how one becomes the other.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// Rewrites the body of a version 1 file as that of a version 2 file, unless it is malformed.
pub(super) fn upgrade(body: &[u8]) -> Option<Vec<u8>> {
    super::read_by_position::<Program>(body).map(|program| super::write_by_name(&program))
}

macro_rules! frozen {
    ($($keyword:tt $name:ident $body:tt)*) => {$(
        #[derive(Serialize, Deserialize)]
        $keyword $name $body
    )*};
}

frozen! {
    struct Program { image: Image, network: Network, sites: Vec<Site>, files: Vec<SourceFile> }
    struct Image {
        entry: Option<Entry>, error_mode: ErrorMode, usage_checked: bool,
        functions: BTreeMap<u32, Function>, constants: BTreeMap<u32, Vec<u8>>,
        placed: BTreeMap<u32, PlacedPar>,
    }
    struct Entry { function: u32, channels: Vec<ConsoleChannel> }
    enum ConsoleChannel { Keyboard, Screen, Error, FromServer, ToServer }
    enum ErrorMode { Halt, Stop, Undefined }
    struct Site { file: u32, start: u32, end: u32, routine: String, inlined_at: Option<u32> }
    struct SourceFile { name: String, text: String, built_in: bool }
    enum Type { I8, I16, I32, I64, F32, F64, I8x16, I16x8, I32x4, I64x2, F32x4, F64x2 }
    struct Function {
        name: String, parameters: u32, results: Vec<Type>, registers: Vec<Type>, locals: u64,
        channels: Vec<ChannelDeclaration>, blocks: Vec<Block>,
    }
    struct ChannelDeclaration { name: String, site: u32, offset: u64, dimensions: Vec<u32> }
    struct Block {
        instructions: Vec<Instruction>, terminator: Terminator, poll: Option<u32>,
        within: Option<u32>, cold: bool,
    }
    enum Terminator {
        Jump(u32),
        Branch { condition: u32, then: u32, otherwise: u32 },
        Switch { selector: u32, cases: Vec<(i64, u32)>, default: u32 },
        Return(Vec<u32>), Fail(Fault),
    }
    enum Instruction {
        Const { to: u32, bits: u64 },
        Copy { to: u32, from: u32 },
        Unary { op: UnaryOp, to: u32, from: u32 },
        Binary { op: BinaryOp, to: u32, left: u32, right: u32 },
        Checked { op: CheckedOp, to: u32, left: u32, right: u32, site: u32 },
        Compare { op: Comparison, to: u32, left: u32, right: u32 },
        Select { to: u32, condition: u32, then: u32, otherwise: u32 },
        Convert { op: Conversion, to: u32, from: u32 },
        Check { ok: u32, fault: Fault },
        Load { to: u32, address: u32, offset: i32 },
        Store { value: u32, address: u32, offset: i32 },
        Move { destination: u32, source: u32, bytes: u32 },
        Fill { destination: u32, value: u32, bytes: u32 },
        Local { to: u32, offset: u64 },
        Outer { to: u32, offset: u64 },
        Constant { to: u32, constant: u32 },
        Call { function: u32, arguments: Vec<u32>, results: Vec<u32>, site: u32 },
        Intrinsic { op: Intrinsic, to: u32, arguments: Vec<u32> },
        Output { channel: u32, value: u32, more: bool, site: u32 },
        Input { channel: u32, to: u32, hold: bool, site: u32 },
        OutputBytes { channel: u32, address: u32, bytes: u32, more: bool, site: u32 },
        InputBytes { channel: u32, address: u32, bytes: u32, hold: bool, site: u32 },
        Now { to: u32, site: u32 },
        Delay { until: u32, site: u32 },
        AltStart { site: u32 },
        Ready { to: u32, channel: u32 },
        Enable { channel: u32 },
        EnableTimer { until: u32 },
        AltWait { site: u32 },
        Par { branches: Vec<Branch>, prioritised: bool, site: u32 },
        PlacedPar { par: u32, captures: u32, site: u32 },
        Yield { site: u32 },
        MemoryMap { to: u32, site: u32 },
    }
    struct Branch { function: u32, replicas: Option<Replicas> }
    struct Replicas { base: u32, step: u32, count: u32 }
    enum UnaryOp {
        Not, Negate, Abs, Sqrt, Nearest, Truncate, LeadingZeros, CountOnes, Splat, AnySet, LoopCopy,
    }
    enum BinaryOp {
        Add, Subtract, Multiply, Divide, Remainder, DivideUnsigned, RemainderUnsigned, And, Or, Xor,
        ShiftLeft, ShiftRight, ShiftRightSigned,
    }
    enum CheckedOp { Add, Subtract, Multiply }
    enum Comparison { Equal, NotEqual, Less, LessOrEqual, LessUnsigned, LessOrEqualUnsigned }
    enum Conversion {
        SignExtend, ZeroExtend, Narrow, IntegerToReal, RealToInteger, RealToReal, Bits,
    }
    enum Intrinsic {
        Remainder32, Remainder64, Operate32, Operate64, Compare32, Compare64, Scale32, Scale64,
        Logb32, Logb64, NextAfter32, NextAfter64, BinaryExponent, Log32, Log64, CommonLog32,
        CommonLog64, Exp32, Exp64, Power32, Power64, Sin32, Sin64, Cos32, Cos64, Tan32, Tan64,
        Asin32, Asin64, Acos32, Acos64, Atan32, Atan64, PolarAngle32, PolarAngle64, Sinh32, Sinh64,
        Cosh32, Cosh64, Tanh32, Tanh64, DecimalExponent, ToDecimal, FromDecimal,
    }
    struct Fault { kind: FaultKind, values: Vec<u32>, site: u32 }
    enum FaultKind {
        Stop, AddOverflow, SubtractOverflow, MultiplyOverflow, DivideOverflow, DivideByZero,
        NotFinite, Conversion, Shift, Subscript, Segment, SizeMismatch, Count, Replicator, NoChoice,
        NoOption, NoVariant, Retype, Alignment, Alias, Assertion, Address, ChannelShared, Domain,
    }
    struct PlacedPar { site: u32, captures: Vec<Capture>, keys: Vec<u32>, variants: Vec<Variant> }
    struct Capture { name: String, kind: CaptureKind, rank: u32 }
    enum CaptureKind { Value { bytes: u64 }, Channel }
    struct Variant { key: Vec<i32>, placements: Vec<Placement> }
    struct Placement {
        processor: i32, function: u32, indices: Vec<i32>, values: Vec<u32>, ends: Vec<End>,
    }
    struct End { capture: u32, direction: Direction, extents: Vec<Extent> }
    enum Direction { Input, Output }
    struct Extent { start: u32, end: u32 }
    struct Network { processors: Vec<i32>, links: Vec<Link> }
    struct Link { name: String, from: Option<i32>, to: Option<i32> }
}
