//! Which process owns each channel end, as the usage check found it.
//!
//! A channel word tells who waits on it, but not who is to come. This table gives the ends that
//! each branch of each `PAR` may use. Subscripts are terms in replicator indices and parameters, so
//! its size follows the source, whatever the number of replicas. The calls and `PAR`s that lead to
//! a process give those symbols their values.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

use super::{ChannelsId, Direction, FunctionId, PlacedParId, SiteId, TermId};

/// The table of a whole program. Nodes do not need it, and the verifier does not check it: a reader
/// must bound its work, and take an id that leads nowhere as unknown.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Ownership {
    /// What each function starts, as it was before any inlining. A function that leads to no `PAR`
    /// is left out. A function starts only those with lower ids.
    pub starts: BTreeMap<FunctionId, Vec<Start>>,
    /// By [`TermId`].
    pub terms: Vec<Term>,
    /// By [`ChannelsId`].
    pub channels: Vec<Channels>,
    /// The constant tables that [`Term::Load`] reads, by the top 32 bits of their addresses.
    pub tables: BTreeMap<u32, Vec<u8>>,
}

/// A construct that starts processes, or a call that leads to one.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Start {
    /// A call.
    Call {
        site: SiteId,
        function: FunctionId,
        arguments: Arguments,
    },
    /// A `PAR`, with its branches in the order of its instruction.
    Par { site: SiteId, branches: Vec<Owner> },
    /// A `PLACED PAR`, whose placements list their own ends. It has the value of each key, the
    /// channels that each capture is, and the index symbols of each placement's function.
    Placed {
        par: PlacedParId,
        keys: Vec<TermId>,
        captures: Vec<ChannelsId>,
        indices: BTreeMap<FunctionId, Vec<TermId>>,
    },
}

/// What a call gives the parameters that the table mentions.
#[derive(Clone, Debug, Default, PartialEq, Serialize, Deserialize)]
pub struct Arguments {
    /// Each [`Term::Symbol`], and its value in the caller.
    pub values: Vec<(TermId, TermId)>,
    /// Each [`Channels::Parameter`], and what it is in the caller.
    pub channels: Vec<(ChannelsId, ChannelsId)>,
}

/// A branch of a `PAR`.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Owner {
    /// Its code.
    pub function: FunctionId,
    /// How it is replicated, if it is.
    pub replicator: Option<Replicator>,
    /// Every end from outside the branch that it, or anything that it starts, may use.
    pub claims: Vec<Claim>,
}

/// `index = start FOR count STEP step`, where the index is a [`Term::Symbol`].
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it all")]
pub struct Replicator {
    pub index: TermId,
    pub start: TermId,
    pub count: TermId,
    pub step: TermId,
}

/// One end of some channels, for each index of the replicators at which no guard is zero.
#[derive(Clone, Debug, PartialEq, Serialize, Deserialize)]
pub struct Claim {
    /// The channel or array.
    pub channels: ChannelsId,
    /// Which end.
    pub direction: Direction,
    /// For each leading dimension, the subscripts that lie in all of these ranges. A range is its
    /// first subscript and the one after its last. Later dimensions are taken whole.
    pub subscripts: Vec<Vec<(TermId, TermId)>>,
    /// Outermost first.
    pub replicators: Vec<Replicator>,
    /// The conditions.
    pub guards: Vec<TermId>,
}

/// A channel or an array of them, as a view of declared ones.
#[derive(Clone, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Channels {
    /// All of one declaration.
    Declared { name: String, dimensions: Vec<u32> },
    /// A formal parameter.
    Parameter,
    /// `array[index]`
    Component { array: ChannelsId, index: TermId },
    /// The components of `array` from `start` up to, but not including, `end`.
    Segment {
        array: ChannelsId,
        start: TermId,
        end: TermId,
    },
    /// `[a, b]`
    Table(Vec<ChannelsId>),
    /// An `array` of one dimension, seen as one of these `lengths`.
    Reshaped {
        array: ChannelsId,
        lengths: Vec<TermId>,
    },
    /// The same channels, in a shape that is not known.
    Opaque(ChannelsId),
    /// Nothing that two processes of the program share: a console channel, or a value.
    Nothing,
}

/// An integer. A `BOOL` is 0 or 1.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "each variant's comment covers its fields")]
pub enum Term {
    /// A number.
    Constant(i64),
    /// An index or a parameter, told from others by its id. It is unknown until it is given a value.
    Symbol,
    /// It depends on a variable.
    Unknown,
    /// An operation on two terms.
    Apply(Operator, TermId, TermId),
    /// The low 32 bits of a term, as an `INT`.
    Wrap(TermId),
    /// The little-endian integer at an address in [`Ownership::tables`]. One byte is unsigned.
    Load { address: TermId, bytes: u8 },
}

/// An operation of occam. Shifts are of 32 bits, and the rest are of unbounded integers.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[expect(missing_docs, reason = "the names say it all")]
pub enum Operator {
    Add,
    Subtract,
    Multiply,
    Divide,
    Remainder,
    And,
    Or,
    Xor,
    ShiftLeft,
    ShiftRight,
    Equal,
    NotEqual,
    Less,
    LessOrEqual,
}

impl Operator {
    /// The result, unless the operation is invalid.
    pub fn apply(self, left: i64, right: i64) -> Option<i64> {
        let bits = u64::from(left as u32);
        let places = (0..=32).contains(&right).then_some(right);
        match self {
            Operator::Add => left.checked_add(right),
            Operator::Subtract => left.checked_sub(right),
            Operator::Multiply => left.checked_mul(right),
            Operator::Divide => left.checked_div(right),
            Operator::Remainder => left.checked_rem(right),
            Operator::And => Some(left & right),
            Operator::Or => Some(left | right),
            Operator::Xor => Some(left ^ right),
            Operator::ShiftLeft => Some(((bits << places?) as i32).into()),
            Operator::ShiftRight => Some(((bits >> places?) as i32).into()),
            Operator::Equal => Some((left == right).into()),
            Operator::NotEqual => Some((left != right).into()),
            Operator::Less => Some((left < right).into()),
            Operator::LessOrEqual => Some((left <= right).into()),
        }
    }
}

impl Start {
    /// The functions that it starts.
    pub fn functions(&self) -> Vec<FunctionId> {
        match self {
            Start::Call { function, .. } => vec![*function],
            Start::Par { branches, .. } => branches.iter().map(|owner| owner.function).collect(),
            Start::Placed { indices, .. } => indices.keys().copied().collect(),
        }
    }
}
