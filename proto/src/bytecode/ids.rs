//! The kinds of number that bytecode refers to things by.

use serde::{Deserialize, Serialize};

macro_rules! ids {
    ($($(#[$doc:meta])* $name:ident,)*) => {$(
        $(#[$doc])*
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
        pub struct $name(pub u32);

        impl $name {
            /// The id as a position in a table.
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

ids! {
    /// A register of a function.
    Reg,
    /// A block of a function.
    BlockId,
    /// A step of a kernel.
    StepId,
    /// A function of a program.
    FunctionId,
    /// A run of constant bytes of a program.
    ConstantId,
    /// A `PLACED PAR` of a program.
    PlacedParId,
    /// An entry in a program's table of source positions.
    SiteId,
    /// A source file of a program.
    FileId,
    /// A term in the table of owners.
    TermId,
    /// A channel, or an array of them, in the table of owners.
    ChannelsId,
}

/// The number that follows `PROCESSOR`.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub struct ProcessorId(pub i32);

impl std::fmt::Display for ProcessorId {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        self.0.fmt(f)
    }
}
