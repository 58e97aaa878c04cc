//! Typed register bytecode: what the compiler makes and the VM loads.
//!
//! A [`Program`] is a whole compiled program. An [`Image`] is the part of its code that one node
//! can reach; it keeps the program's numbering, so an id means the same on every node.
//!
//! A `.ocb` file stores these types by the names of their fields and variants, so they can grow:
//!
//! - A new variant may go anywhere.
//! - A new field needs `#[serde(default)]`, and its default must mean what older files meant.
//! - What is renamed keeps its stored name with `#[serde(rename)]`. Nothing stored is removed, or
//!   changes its type or its meaning: add a new variant or field beside it.
//! - No field may be skipped when it is written, because images are sent by position.
//!
//! The test `formats` holds the types to the first three, and says when [`FORMAT_VERSION`] must rise.

mod blocking;
mod encoding;
mod fault;
mod function;
mod ids;
mod instruction;
mod intrinsic;
pub mod kernel;
mod listing;
mod ownership;
mod placement;
mod program;
mod slice;
mod verify;

pub use encoding::{DecodeError, FORMAT_VERSION};
pub use fault::{Failure, Fault, FaultKind, Value};
pub use function::{Block, ChannelDeclaration, Function, Terminator, Type};
pub use ids::{
    BlockId, ChannelsId, ConstantId, FileId, FunctionId, PlacedParId, ProcessorId, Reg, SiteId,
    StepId, TermId,
};
pub use instruction::{
    BinaryOp, Branch, CheckedOp, Comparison, Conversion, Instruction, Replicas, UnaryOp,
};
pub use intrinsic::Intrinsic;
pub use kernel::{Kernel, Remark};
pub use ownership::{
    Arguments, Channels, Claim, Operator, Owner, Ownership, Replicator, Start, Term,
};
pub use placement::{
    Capture, CaptureKind, Direction, End, Extent, Link, Network, PlacedPar, Placement, Variant,
};
pub use program::{ConsoleChannel, Entry, ErrorMode, Image, Program, Site, SourceFile};
pub use verify::{
    MAX_CALL_DEPTH, MAX_FUNCTION_ITEMS, MAX_PARAMETERS, MAX_WORKSPACE_BYTES, VerifyError,
};
