//! Typed register bytecode: what the compiler makes and the VM loads.
//!
//! A [`Program`] is a whole compiled program. An [`Image`] is the part of its code that one node
//! can reach; it keeps the program's numbering, so an id means the same on every node.
//!
//! These types are stored by position: a new variant goes last, and any other change needs a new
//! format version.

mod encoding;
mod fault;
mod function;
mod ids;
mod instruction;
mod intrinsic;
mod listing;
mod placement;
mod program;
mod slice;
mod verify;

pub use encoding::{DecodeError, FORMAT_VERSION};
pub use fault::{Failure, Fault, FaultKind, Value};
pub use function::{Block, ChannelDeclaration, Function, Terminator, Type};
pub use ids::{BlockId, ConstantId, FileId, FunctionId, PlacedParId, ProcessorId, Reg, SiteId};
pub use instruction::{
    BinaryOp, Branch, CheckedOp, Comparison, Conversion, Instruction, Replicas, UnaryOp,
};
pub use intrinsic::Intrinsic;
pub use placement::{
    Capture, CaptureKind, Direction, End, Extent, Link, Network, PlacedPar, Placement, Variant,
};
pub use program::{ConsoleChannel, Entry, ErrorMode, Image, Program, Site, SourceFile};
pub use verify::{
    MAX_CALL_DEPTH, MAX_FUNCTION_ITEMS, MAX_PARAMETERS, MAX_WORKSPACE_BYTES, VerifyError,
};
