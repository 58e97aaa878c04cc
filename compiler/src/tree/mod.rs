//! The checked tree: a program with every name resolved, every expression typed and every constant
//! folded. All dialects arrive here, and later passes know none of them.
//!
//! - Named types are replaced by what they name, and `INT` is [`Scalar::Int32`].
//! - A `VAL` abbreviation of a constant is replaced by its value wherever it is used, and leaves no
//!   [`Specification`]. Protocol and type definitions leave none either.
//! - Lists are flat, and nesting is bounded by [`crate::limits::NESTING`], so a pass that runs inside
//!   [`crate::with_deep_stack`] may recurse freely.

mod expression;
mod primitive;
mod process;
mod types;
mod visit;

use std::ops::Index;

pub use expression::*;
pub use primitive::Primitive;
pub use process::*;
pub use types::*;
pub use visit::{Role, Visitor, VisitorMut};

use crate::{SourceMap, Span};

/// A whole checked program.
#[derive(Debug)]
pub struct Program {
    /// Every file that a [`Span`] may point into.
    pub sources: SourceMap,
    /// Indexed by [`NameId`].
    pub names: Vec<Name>,
    /// Indexed by [`RoutineId`]. A routine comes after all that it calls or contains.
    pub routines: Vec<Routine>,
    /// The outermost specifications around the bare process, or around a call of the last `PROC`.
    pub main: Process,
    /// The only names that are free in `main`.
    pub console: Console,
    /// Which static checks the source leaves on.
    pub checks: Checks,
    /// Whether one `PLACED PAR` may name a processor twice, as the toolset's `CONFIG` may.
    pub repeats_processors: bool,
    /// The name of each test: an outermost `PROC` of the main file that starts with `test.` and has
    /// no parameters.
    pub tests: Vec<Span>,
}

/// The channels that join a program to the outside world. Those that it does not have are `None`.
#[derive(Debug, Clone, Default)]
pub struct Console {
    /// `CHAN OF BYTE`, read by the program.
    pub keyboard: Option<NameId>,
    /// `CHAN OF BYTE`, written by the program.
    pub screen: Option<NameId>,
    /// `CHAN OF BYTE`, written by the program.
    pub error: Option<NameId>,
    /// `CHAN OF SP`, read by the program: the toolset's `fs`.
    pub from_server: Option<NameId>,
    /// `CHAN OF SP`, written by the program: the toolset's `ts`.
    pub to_server: Option<NameId>,
}

/// The checks of appendix E, which `#OPTION` or a dialect can turn off.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Checks {
    /// The rules for variables and channels in parallel.
    pub usage: bool,
    /// The rules for abbreviations and parameters.
    pub alias: bool,
}

/// One declaration of a name. Two declarations never share an id, however they are spelt.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct NameId(pub u32);

/// A variable, value, channel, timer or port that exists at run time.
#[derive(Debug, Clone)]
pub struct Name {
    /// As the source spells it.
    pub text: String,
    /// Where it is declared.
    pub span: Span,
    /// How it came to be.
    pub kind: NameKind,
    /// Only abbreviations and parameters can have open lengths.
    pub ty: Type,
    /// A channel that is marked `?` or `!`. The checker has already held its uses to that.
    pub direction: Option<Direction>,
    /// `#PRAGMA SHARED`: exempt from the usage check.
    pub shared: bool,
    /// `#PRAGMA PERMITALIASES`: exempt from the alias check.
    pub permit_aliases: bool,
}

/// How a [`Name`] is introduced.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum NameKind {
    /// By [`SpecificationKind::Declare`].
    Declared,
    /// By [`SpecificationKind::Abbreviate`].
    Reference,
    /// By [`SpecificationKind::Value`].
    Value,
    /// A formal parameter that takes an [`Argument::Reference`].
    ReferenceParameter,
    /// A formal parameter that takes an [`Argument::Value`].
    ValueParameter,
    /// The index of a [`Replicator`].
    Index,
    /// One of the [`Console`] channels.
    Console,
}

/// An end of a channel.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Direction {
    /// `?`
    Input,
    /// `!`
    Output,
}

/// A position in [`Program::routines`].
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct RoutineId(pub u32);

/// A `PROC` or `FUNCTION`, at any depth of nesting.
#[derive(Debug, Clone)]
pub struct Routine {
    /// As the source spells it.
    pub name: String,
    /// Its name in its heading.
    pub span: Span,
    /// Declared `INLINE`.
    pub inline: bool,
    /// The formal parameters, in order.
    pub parameters: Vec<NameId>,
    /// The names from outside that it, or anything that it calls, mentions. Sorted.
    pub free_names: Vec<NameId>,
    /// A function's result types, none of them open. Empty for a `PROC`.
    pub results: Vec<Type>,
    /// What a call does.
    pub body: RoutineBody,
}

/// The body of a [`Routine`].
#[derive(Debug, Clone)]
pub enum RoutineBody {
    /// A `PROC`.
    Process(Process),
    /// A `FUNCTION`. The short form `IS ...` is a value process whose body is `SKIP`.
    Function(ValueProcess),
}

impl Index<NameId> for Program {
    type Output = Name;

    fn index(&self, id: NameId) -> &Name {
        &self.names[id.0 as usize]
    }
}

impl Index<RoutineId> for Program {
    type Output = Routine;

    fn index(&self, id: RoutineId) -> &Routine {
        &self.routines[id.0 as usize]
    }
}
