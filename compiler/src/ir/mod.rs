//! The intermediate form between the checked tree and bytecode.
//!
//! Control is structured, so what dominates a statement is simply what encloses or precedes it.
//! Operations with no effect are not statements: they are nodes of a [`Graph`], shared wherever
//! they are equal, and get a place only when bytecode is emitted. A value that a statement defines
//! may be used until the end of the region that holds the statement.
//!
//! Lowering keeps scalars in [`Variable`]s. The optimiser replaces those by values that
//! [`Construct`]s carry, which is static single assignment.

mod builder;
mod fold;
mod graph;

use occrun_proto::bytecode::{ChannelDeclaration, Fault, Instruction, Reg, SiteId, Type};

pub(crate) use builder::Builder;
pub(crate) use fold::wrapping;
pub(crate) use graph::{Graph, Op};

/// A node of a [`Graph`]. It is a `Reg` so that a statement can be a bytecode instruction.
pub(crate) type Value = Reg;

/// A scalar that may be set many times.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
pub(crate) struct Variable(pub(crate) usize);

/// Names a [`Construct`] within its procedure.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) struct Label(pub(crate) usize);

/// Statements in order. Control never runs off the end.
pub(crate) type Region = Vec<Statement>;

/// What becomes one bytecode function.
#[derive(Clone, Debug, Default)]
pub(crate) struct Procedure {
    pub(crate) name: String,
    /// Declared `INLINE`.
    pub(crate) inline: bool,
    /// It touches a name that parallel processes may share.
    pub(crate) shared: bool,
    pub(crate) parameters: Vec<Value>,
    pub(crate) results: Vec<Type>,
    pub(crate) locals: u64,
    pub(crate) channels: Vec<ChannelDeclaration>,
    pub(crate) variables: Vec<Type>,
    /// How many labels are taken.
    pub(crate) labels: usize,
    pub(crate) graph: Graph,
    pub(crate) code: Region,
}

#[derive(Clone, Debug)]
pub(crate) enum Statement {
    /// An instruction that has an effect, may fail, or reads memory.
    Do(Instruction),
    /// A good place to compute a value, if anything needs it.
    Let(Value),
    /// A condition that is known to hold.
    Assume(Value),
    Get {
        to: Value,
        variable: Variable,
    },
    Set {
        variable: Variable,
        value: Value,
    },
    /// Control goes on to the next statement only if the condition is zero.
    If {
        condition: Value,
        then: Region,
    },
    Switch {
        selector: Value,
        cases: Vec<(Vec<i64>, Region)>,
        default: Region,
    },
    Construct(Box<Construct>),
    /// Leaves a block or starts a loop's next trip, with one argument for each carried value.
    Jump {
        label: Label,
        arguments: Vec<Value>,
    },
    Return(Vec<Value>),
    Fail(Fault),
}

/// A region that is the target of jumps from inside it.
#[derive(Clone, Debug)]
pub(crate) struct Construct {
    pub(crate) label: Label,
    pub(crate) shape: Shape,
    /// The variables from outside that the body sets.
    pub(crate) assigned: Vec<Variable>,
    pub(crate) carried: Vec<Carried>,
    pub(crate) body: Region,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum Shape {
    /// A jump goes to the statement after it.
    Block,
    /// A jump goes back to its start. It is left only by a jump to an outer construct.
    Loop(Trips),
    /// A loop that goes on to the statement after it when its trips are done.
    For(Trips, Counter),
}

/// What decides whether, and how, a loop polls.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Trips {
    pub(crate) site: SiteId,
    /// It makes no more than this many.
    pub(crate) most: u64,
}

/// The `I32` index of a counted loop. The count is not negative, and no index overflows.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Counter {
    pub(crate) index: Value,
    pub(crate) start: Value,
    pub(crate) count: Value,
}

/// A value that jumps hand to a construct. A block has only the result.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Carried {
    /// On the first trip.
    pub(crate) initial: Value,
    /// On this trip.
    pub(crate) current: Value,
    /// After the construct.
    pub(crate) result: Value,
}

impl Carried {
    /// What a block carries.
    pub(crate) fn out(result: Value) -> Carried {
        Carried {
            initial: result,
            current: result,
            result,
        }
    }
}

impl Shape {
    pub(crate) fn trips(self) -> Option<Trips> {
        match self {
            Shape::Block => None,
            Shape::Loop(trips) | Shape::For(trips, _) => Some(trips),
        }
    }
}

impl Statement {
    pub(crate) fn load(to: Value, address: Value) -> Statement {
        Statement::Do(Instruction::Load {
            to,
            address,
            offset: 0,
        })
    }

    pub(crate) fn store(address: Value, value: Value) -> Statement {
        Statement::Do(Instruction::Store {
            value,
            address,
            offset: 0,
        })
    }

    /// The regions directly inside it, to change them.
    pub(crate) fn regions_mut(&mut self) -> impl Iterator<Item = &mut Region> {
        let (cases, last) = match self {
            Statement::If { then, .. } => (&mut [][..], Some(then)),
            Statement::Switch { cases, default, .. } => (&mut cases[..], Some(default)),
            Statement::Construct(construct) => (&mut [][..], Some(&mut construct.body)),
            _ => (&mut [][..], None),
        };
        cases.iter_mut().map(|case| &mut case.1).chain(last)
    }

    /// The regions directly inside it.
    pub(crate) fn regions(&self) -> impl Iterator<Item = &Region> {
        let (cases, last) = match self {
            Statement::If { then, .. } => (&[][..], Some(then)),
            Statement::Switch { cases, default, .. } => (&cases[..], Some(default)),
            Statement::Construct(construct) => (&[][..], Some(&construct.body)),
            _ => (&[][..], None),
        };
        cases.iter().map(|case| &case.1).chain(last)
    }
}

/// Visits every statement of a region, each before those inside it.
pub(crate) fn walk<'a>(region: &'a [Statement], visit: &mut impl FnMut(&'a Statement)) {
    for statement in region {
        visit(statement);
        statement.regions().for_each(|inner| walk(inner, visit));
    }
}
