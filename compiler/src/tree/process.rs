//! Processes and specifications.

use super::{Call, Element, Expression, NameId, RoutineId, Tag, Values};
use crate::Span;

/// A process.
#[derive(Debug, Clone)]
pub struct Process {
    /// What it does.
    pub kind: ProcessKind,
    /// Its first line.
    pub span: Span,
}

/// The forms of [`Process`].
#[derive(Debug, Clone)]
pub enum ProcessKind {
    /// `SKIP`
    Skip,
    /// `STOP`
    Stop,
    /// Every value and every target's subscripts are evaluated before any target is changed.
    /// Open lengths are compared at run time.
    Assign {
        /// One or more variables.
        targets: Vec<Element>,
        /// As many values.
        values: Values,
    },
    /// Any form of `?`.
    Input(Box<Input>),
    /// One message on a channel.
    Output {
        /// The channel.
        channel: Element,
        /// Present for a variant protocol.
        tag: Option<Tag>,
        /// In order.
        items: Vec<OutputItem>,
    },
    /// `port ! value`
    PortOutput {
        /// The port.
        port: Element,
        /// Of the port's data type.
        value: Expression,
    },
    /// `SEQ`
    Seq(Vec<Process>),
    /// `SEQ i = ...`
    ReplicatedSeq(Box<Replicator>, Box<Process>),
    /// `IF`, which stops if no choice is true.
    If(Vec<Choice>),
    /// `CASE`
    Case(Box<Case>),
    /// `WHILE`
    While(Expression, Box<Process>),
    /// Any form of `PAR`.
    Par(Box<Par>),
    /// `PROCESSOR number`. It stands only as a branch of a `PLACED PAR`, perhaps inside a
    /// [`ProcessKind::Block`].
    Processor {
        /// An `INT`, not necessarily constant.
        number: Expression,
        /// What runs there.
        body: Box<Process>,
    },
    /// `ALT` or `PRI ALT`.
    Alt {
        /// Whether the outermost `ALT` is `PRI`.
        priority: bool,
        /// In order.
        alternatives: Vec<Alternative>,
    },
    /// A call of a procedure.
    Call(Call),
    /// Specifications, each in scope for those after it, and the process that they are for.
    Block(Vec<Specification>, Box<Process>),
}

/// `index = start FOR count STEP step`. All are `INT`s, evaluated once. A negative count is an
/// error, and so is an index that would overflow.
#[derive(Debug, Clone)]
pub struct Replicator {
    /// Of kind [`super::NameKind::Index`].
    pub index: NameId,
    /// The first value.
    pub start: Expression,
    /// How many values.
    pub count: Expression,
    /// `None` is 1.
    pub step: Option<Expression>,
}

/// Tells one `PAR` of a program from every other.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct ParId(pub u32);

/// A parallel construction.
#[derive(Debug, Clone)]
pub struct Par {
    /// Unique in the program.
    pub id: ParId,
    /// Plain, `PRI` or `PLACED`.
    pub kind: ParKind,
    /// If present, there is exactly one branch. The count is constant unless the `PAR` is placed,
    /// in which case placement evaluates it in context.
    pub replicator: Option<Replicator>,
    /// For a `PLACED PAR`, each is a [`ProcessKind::Processor`] or another `PLACED PAR`, perhaps
    /// inside a [`ProcessKind::Block`].
    pub branches: Vec<Process>,
}

/// The keyword before `PAR`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum ParKind {
    /// `PAR`
    Plain,
    /// `PRI PAR`: earlier branches come first.
    Priority,
    /// `PLACED PAR`. A `PROCESSOR` that stands alone is one of these with one branch.
    Placed,
}

/// A component of an `IF`.
#[derive(Debug, Clone)]
pub enum Choice {
    /// A condition and its process.
    Guarded(Expression, Process),
    /// A nested `IF`. If none of its choices is true, the search goes on after it.
    Nested(Vec<Choice>),
    /// A nested or outermost `IF i = ...`.
    Replicated(Box<Replicator>, Box<Choice>),
    /// Specifications before a choice.
    Block(Vec<Specification>, Box<Choice>),
}

/// A selection, which stops if nothing matches and there is no `ELSE`.
#[derive(Debug, Clone)]
pub struct Case {
    /// A `BOOL`, `BYTE` or integer.
    pub selector: Expression,
    /// Specifications before an option have moved into its process.
    pub options: Vec<CaseOption>,
    /// `ELSE`
    pub otherwise: Option<Process>,
}

/// One option of a [`Case`].
#[derive(Debug, Clone)]
pub struct CaseOption {
    /// No value occurs twice in one `CASE`.
    pub values: Vec<i64>,
    /// What runs on a match.
    pub body: Process,
}

/// A component of an `ALT`.
#[derive(Debug, Clone)]
pub enum Alternative {
    /// A guard and its process.
    Guarded(Box<Guarded>),
    /// A nested `ALT` or `PRI ALT`.
    Nested {
        /// Whether it is `PRI`.
        priority: bool,
        /// In order.
        alternatives: Vec<Alternative>,
    },
    /// A nested or outermost `ALT i = ...`.
    Replicated(Box<Replicator>, Box<Alternative>),
    /// Specifications before an alternative.
    Block(Vec<Specification>, Box<Alternative>),
}

/// `condition & input`, and the process below it.
#[derive(Debug, Clone)]
pub struct Guarded {
    /// `None` is `TRUE`.
    pub condition: Option<Expression>,
    /// `None` is `SKIP`. A timer read and a port input are always ready.
    pub input: Option<Input>,
    /// Runs after the input. `SKIP` after a variant input that has its own processes.
    pub body: Process,
    /// The guard's line.
    pub span: Span,
}

/// The forms of `?`.
#[derive(Debug, Clone)]
pub enum Input {
    /// One message of a simple or sequential protocol, or of `ANY`.
    Channel {
        /// The channel.
        channel: Element,
        /// In order: a later item's subscripts see what an earlier item received.
        items: Vec<InputItem>,
        /// For the extended input `??`: runs after the items arrive, while the sender still waits.
        during: Option<Process>,
    },
    /// `? CASE`, which stops on a tag that has no variant. A tagged input has one variant whose
    /// body is `SKIP`.
    Variant {
        /// The channel.
        channel: Element,
        /// No tag occurs twice.
        variants: Vec<Variant>,
    },
    /// `timer ? target`
    Time {
        /// The timer.
        timer: Element,
        /// An `INT` variable.
        target: Element,
    },
    /// `timer ? AFTER time`
    Delay {
        /// The timer.
        timer: Element,
        /// An `INT`.
        time: Expression,
    },
    /// `port ? target`
    Port {
        /// The port.
        port: Element,
        /// A variable of the port's data type.
        target: Element,
    },
}

/// One case of a variant input.
#[derive(Debug, Clone)]
pub struct Variant {
    /// In scope for the items and both processes. They take effect once the tag has matched.
    pub specifications: Vec<Specification>,
    /// Which messages it takes.
    pub tag: Tag,
    /// What follows the tag.
    pub items: Vec<InputItem>,
    /// For `?? CASE`: runs after the items arrive, while the sender still waits.
    pub during: Option<Process>,
    /// Runs last.
    pub body: Process,
    /// The tag's line.
    pub span: Span,
}

/// Where one part of a message goes.
#[derive(Debug, Clone)]
pub enum InputItem {
    /// A variable. If its length is open, it is compared with the protocol's at run time.
    Variable(Element),
    /// `count :: array`. The count is stored before the array's subscripts are evaluated, which
    /// lets them use it (appendix P). A count beyond the array's length is an error.
    Counted {
        /// A `BYTE` or integer variable.
        count: Element,
        /// Its first `count` components are overwritten.
        array: Element,
    },
}

/// One part of a message.
#[derive(Debug, Clone)]
pub enum OutputItem {
    /// A value. If its length is open, it is compared with the protocol's at run time.
    Value(Expression),
    /// `count :: array`. A count that is negative or beyond the array's length is an error.
    Counted {
        /// A `BYTE` or integer.
        count: Expression,
        /// Its first `count` components are sent.
        array: Expression,
    },
}

/// Something that introduces a name, or places one.
#[derive(Debug, Clone)]
pub struct Specification {
    /// What it does.
    pub kind: SpecificationKind,
    /// Its first line.
    pub span: Span,
}

/// The forms of [`Specification`].
#[derive(Debug, Clone)]
pub enum SpecificationKind {
    /// A new variable, channel, timer or port, or an array of known length of them.
    Declare(NameId),
    /// `name IS element`, or `RETYPES` or `RESHAPES`.
    Abbreviate {
        /// The new name.
        name: NameId,
        /// What it stands for.
        element: Element,
        /// How the two types are related.
        view: View,
        /// See [`ComputedLength`]. Nearly always empty.
        lengths: Vec<ComputedLength>,
    },
    /// `VAL name IS value`, or `RETYPES` or `RESHAPES`, where the value is not constant.
    Value {
        /// The new name.
        name: NameId,
        /// What it stands for.
        value: Expression,
        /// How the two types are related.
        view: View,
        /// See [`ComputedLength`]. Nearly always empty.
        lengths: Vec<ComputedLength>,
    },
    /// The definition of a routine.
    Routine(RoutineId),
    /// `PLACE name ...`. The name is declared earlier in the same list of specifications.
    Place(NameId, Allocation),
}

/// How an abbreviation's type is related to that of what it abbreviates.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum View {
    /// `IS`: the same type. A length that only the name fixes is checked at run time.
    Same,
    /// `RETYPES` or `RESHAPES`: the same bytes, or the same channels, as another type. At most one
    /// of the name's open lengths is not a [`ComputedLength`], and follows from the size.
    /// Sizes that are not both known, and
    /// the alignment of a variable, are checked at run time.
    Retyped,
}

/// A length in the specifier of a retyping that is known only at run time, as in
/// `[rows][]INT grid RESHAPES cells:`. The name's type has it open. A negative one is an error.
#[derive(Debug, Clone)]
pub struct ComputedLength {
    /// Which dimension, counted from the outermost.
    pub dimension: usize,
    /// An `INT`.
    pub length: Expression,
}

/// Where `PLACE` puts a name.
#[derive(Debug, Clone)]
pub enum Allocation {
    /// `AT address`: an `INT` that counts words in the processor's private memory map. For a
    /// channel or timer it has no effect.
    At(Expression),
    /// `IN WORKSPACE` or `AT WORKSPACE n`, which is only a hint.
    Workspace,
    /// `IN VECSPACE`, which is only a hint.
    Vecspace,
}
