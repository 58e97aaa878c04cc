//! What each `PLACED PAR` starts, and the network that results.

mod expand;
mod hoist;
mod network;

pub(crate) use hoist::hoist_links;
pub(crate) use network::NetworkBuilder;

use occrun_proto::bytecode::{End, ProcessorId};

use crate::tree::{Expression, NameId};
pub use crate::usage::template::Body;

/// A `PLACED PAR` with those directly inside it flattened into it. Its counts and processor
/// numbers are already worked out, so no code need evaluate them.
#[derive(Debug, Clone)]
pub struct PlacedPar {
    /// The values and channels from outside that its bodies mention, or that anything they call
    /// does. Sorted.
    pub captures: Vec<NameId>,
    /// `INT`s, to be evaluated just before the construct, that choose among its variants. Each
    /// stands for one more value capture, which no placement reads.
    pub keys: Vec<Expression>,
    /// One for each `PROCESSOR` in the source.
    pub bodies: Vec<Body>,
    /// One for each value of the keys. There is none if the program cannot reach the construct.
    pub variants: Vec<Variant>,
}

/// The placements of a [`PlacedPar`] for one value of its keys.
#[derive(Debug, Clone, PartialEq)]
pub struct Variant {
    /// The value of each key.
    pub key: Vec<i32>,
    /// With replicators expanded.
    pub placements: Vec<Placement>,
}

/// One replica of a [`Body`].
#[derive(Debug, Clone, PartialEq)]
pub struct Placement {
    /// Its number.
    pub processor: ProcessorId,
    /// A position in [`PlacedPar::bodies`].
    pub body: usize,
    /// The value of each of [`Body::indices`].
    pub indices: Vec<i32>,
    /// The channel ends that it may use.
    pub ends: Vec<End>,
}
