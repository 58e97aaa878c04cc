//! What each `PLACED PAR` starts, and the network that results.

mod hoist;
mod network;
mod template;

pub(crate) use hoist::hoist_links;
pub(crate) use network::{NetworkBuilder, Wiring};
pub(crate) use template::{BodyTemplate, Template};

use occrun_proto::bytecode::{End, ProcessorId};

use crate::Span;
use crate::tree::{Expression, NameId, Process};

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

/// The code of a `PROCESSOR`, which its replicas share.
#[derive(Debug, Clone)]
pub struct Body {
    /// The `PROCESSOR` line.
    pub span: Span,
    /// The index of each placed replicator around it, outermost first.
    pub indices: Vec<NameId>,
    /// Its process, inside the specifications that stand between the `PLACED PAR` and it. Only
    /// captures and `indices` are free in it.
    pub process: Process,
    /// The positions in [`PlacedPar::captures`] of the values that it mentions.
    pub values: Vec<u32>,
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
