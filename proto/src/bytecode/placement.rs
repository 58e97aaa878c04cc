//! What a `PLACED PAR` starts, and which channel ends go with each placement.

use serde::{Deserialize, Serialize};

use super::{FunctionId, ProcessorId, SiteId};

/// An outermost `PLACED PAR`, with those directly inside it flattened into it.
///
/// The names that its placements take from outside are its captures. The code that runs it makes
/// a record of 8-byte words: for each capture in turn, an address and then the length of each
/// dimension. A value's address is that of its bytes. A channel's is that of a table with the
/// address of each element's word, in row-major order; a single channel has a table of one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct PlacedPar {
    /// Where it is.
    pub site: SiteId,
    /// The names that its placements use.
    pub captures: Vec<Capture>,
    /// The captures, each an `INT`, on which its counts, processor numbers or ends depend.
    pub keys: Vec<u32>,
    /// Its placements, for each value of the keys that the program can reach it with.
    pub variants: Vec<Variant>,
}

/// A name that a placement takes from outside.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Capture {
    /// The name in the source.
    pub name: String,
    /// What its elements are.
    pub kind: CaptureKind,
    /// How many dimensions it has.
    pub rank: u32,
}

/// What the elements of a capture are.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum CaptureKind {
    /// Values, which are copied to other nodes.
    Value {
        /// The size of one element.
        bytes: u64,
    },
    /// Channels, whose ends are lent to other nodes.
    Channel,
}

/// The placements of a `PLACED PAR` for one value of its keys.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Variant {
    /// The value of each key.
    pub key: Vec<i32>,
    /// The placements, with replicators expanded.
    pub placements: Vec<Placement>,
}

/// One `PROCESSOR`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Placement {
    /// Its number.
    pub processor: ProcessorId,
    /// Its code, which replicas share. It takes the address of the captures, then the indices.
    pub function: FunctionId,
    /// The index of each replicator around it, outermost first.
    pub indices: Vec<i32>,
    /// The value captures that it reads.
    pub values: Vec<u32>,
    /// The channel ends that it may use.
    pub ends: Vec<End>,
}

/// One end of some elements of a captured channel.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct End {
    /// The capture.
    pub capture: u32,
    /// Which end.
    pub direction: Direction,
    /// The subscripts in each leading dimension. Later dimensions are taken whole.
    pub extents: Vec<Extent>,
}

/// An end of a channel.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash, Serialize, Deserialize)]
pub enum Direction {
    /// The end that inputs.
    Input,
    /// The end that outputs.
    Output,
}

/// A run of subscripts. It may reach past the end of its dimension, which cuts it short.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub struct Extent {
    /// The first subscript.
    pub start: u32,
    /// The subscript after the last.
    pub end: u32,
}

impl Extent {
    /// A whole dimension.
    pub const ALL: Extent = Extent {
        start: 0,
        end: u32::MAX,
    };
}

impl End {
    /// The row-major position of each element, in an array of these dimensions.
    pub fn elements(&self, dimensions: &[u64]) -> Vec<u64> {
        let extents = self.extents.iter().chain(std::iter::repeat(&Extent::ALL));
        dimensions
            .iter()
            .zip(extents)
            .fold(vec![0], |outer, (&length, extent)| {
                let subscripts = u64::from(extent.start)..length.min(extent.end.into());
                outer
                    .iter()
                    .flat_map(|row| subscripts.clone().map(move |i| row * length + i))
                    .collect()
            })
    }
}

/// The processors of a whole program and the links between them.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Network {
    /// Every processor, in order.
    pub processors: Vec<ProcessorId>,
    /// Every link.
    pub links: Vec<Link>,
}

/// A channel whose ends are on different processors. `None` is the code outside every placement.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Link {
    /// The declared name with its subscripts, such as `ring[2]`.
    pub name: String,
    /// The processor that outputs.
    pub from: Option<ProcessorId>,
    /// The processor that inputs.
    pub to: Option<ProcessorId>,
}
