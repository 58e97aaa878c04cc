//! The syntax tree, which every dialect parses to. Names are not yet resolved, so `a[b]` may be a
//! subscript or a field, and `f (x)` a call or a conversion.

use std::rc::Rc;

use crate::Span;
use crate::session::Symbol;
use crate::tree::{Direction, Dyadic, Monadic, ParKind, Rounding, Scalar};

/// One use of a name.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Identifier {
    pub(crate) symbol: Symbol,
    pub(crate) span: Span,
}

/// Something and the specifications before it.
#[derive(Debug, Clone)]
pub(crate) struct Scoped<T> {
    pub(crate) specifications: Vec<Specification>,
    pub(crate) item: T,
}

/// A file with all that it includes: specifications, and perhaps a bare process.
pub(crate) type Unit = Scoped<Option<Process>>;

/// A primitive data type. `INT` and `INT32` are different types of the same size.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Primitive {
    Int,
    Sized(Scalar),
}

impl Primitive {
    pub(crate) fn scalar(self) -> Scalar {
        match self {
            Self::Int => Scalar::Int32,
            Self::Sized(scalar) => scalar,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct Type {
    pub(crate) kind: TypeKind,
    pub(crate) span: Span,
}

#[derive(Debug, Clone)]
pub(crate) enum TypeKind {
    Primitive(Primitive),
    Named(Identifier),
    Array(Option<Box<Expression>>, Box<Type>),
    Channel(Box<SimpleProtocol>),
    Timer,
    Port(Box<Type>),
    /// The 2.0 draft's `PROC (specifiers)`. Each is marked if it is `VAL`.
    Procedure(Vec<(bool, Type)>),
}

#[derive(Debug, Clone)]
pub(crate) enum SimpleProtocol {
    Any(Span),
    /// A data type, or the name of a protocol.
    Value(Type),
    /// `count::[]component`
    Counted(Type, Type),
}

#[derive(Debug, Clone)]
pub(crate) struct Expression {
    pub(crate) kind: ExpressionKind,
    pub(crate) span: Span,
    /// Set when nothing in it fixes its type, so that its context must.
    pub(crate) untyped: Option<Untyped>,
}

/// What an undecorated literal is when its context says nothing. Of two, the greater wins.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Untyped {
    Integer,
    Byte,
    Real,
    Truth,
}

#[derive(Debug, Clone)]
pub(crate) enum ExpressionKind {
    Name(Identifier),
    Decimal(u64),
    Hexadecimal(u64),
    Character(u8),
    Real(Symbol),
    Truth(bool),
    String(Rc<[u8]>),
    Table(Vec<Expression>),
    /// KRoC's `[i = 0 FOR n | component]`
    Constructor(Box<Replicator>, Box<Expression>),
    /// A literal or table, and the type in parentheses after it.
    Decorated(Box<Expression>, Type),
    Parenthesised(Box<Expression>),
    Subscript(Box<Expression>, Box<Expression>),
    Segment {
        array: Box<Expression>,
        start: Option<Box<Expression>>,
        count: Option<Box<Expression>>,
    },
    /// KRoC's `channel?` and `channel!`
    Directed(Box<Expression>, Direction),
    Monadic(Monadic, Box<Expression>),
    Dyadic(Dyadic, Box<Expression>, Box<Expression>),
    /// One of the symbols that mean only what a program defines, and its one or two operands.
    Operator(Identifier, Vec<Expression>),
    Convert(Type, Option<Rounding>, Box<Expression>),
    Size(Measured),
    BytesIn(Measured),
    /// In transputer code: the operand as a machine word, or a word as the type that is wanted.
    Word(Box<Expression>),
    OffsetOf(Type, Identifier),
    MostPos(Type),
    MostNeg(Type),
    Call(Identifier, Vec<Expression>),
    ValueProcess(Box<Scoped<ValueProcess>>),
    /// Something that the parser has reported.
    Broken,
}

/// The operand of `SIZE` or `BYTESIN`. A type that is just a name is parsed as an expression.
#[derive(Debug, Clone)]
pub(crate) enum Measured {
    Operand(Box<Expression>),
    Type(Type),
}

impl Expression {
    pub(crate) fn new(kind: ExpressionKind, span: Span) -> Self {
        use ExpressionKind as Kind;
        let untyped = match &kind {
            Kind::Decimal(_) | Kind::Hexadecimal(_) => Some(Untyped::Integer),
            Kind::Character(_) | Kind::String(_) => Some(Untyped::Byte),
            Kind::Real(_) => Some(Untyped::Real),
            Kind::Truth(_) => Some(Untyped::Truth),
            Kind::Table(components) => components
                .iter()
                .try_fold(Untyped::Integer, |so_far, next| {
                    Some(so_far.max(next.untyped?))
                }),
            Kind::Parenthesised(inner)
            | Kind::Monadic(_, inner)
            | Kind::Constructor(_, inner)
            | Kind::Subscript(inner, _)
            | Kind::Segment { array: inner, .. }
            | Kind::Dyadic(Dyadic::ShiftLeft | Dyadic::ShiftRight, inner, _) => inner.untyped,
            Kind::Dyadic(operator, ..) if operator.is_comparison() => Some(Untyped::Truth),
            Kind::Dyadic(_, left, right) => left.untyped.zip(right.untyped).map(|(a, b)| a.max(b)),
            _ => None,
        };
        Self {
            kind,
            span,
            untyped,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) struct ValueProcess {
    pub(crate) body: Process,
    pub(crate) results: Vec<Expression>,
}

#[derive(Debug, Clone)]
pub(crate) struct Replicator {
    pub(crate) index: Identifier,
    pub(crate) start: Expression,
    pub(crate) count: Expression,
    pub(crate) step: Option<Expression>,
}

#[derive(Debug, Clone)]
pub(crate) struct Process {
    pub(crate) kind: ProcessKind,
    /// Its first line.
    pub(crate) span: Span,
}

#[derive(Debug, Clone)]
pub(crate) enum ProcessKind {
    Skip,
    Stop,
    Assign(Vec<Expression>, Vec<Expression>),
    Input(Box<Input>),
    Output(Box<Expression>, Vec<Item>),
    Seq(Construction<Process>),
    Par(ParKind, Construction<Process>),
    Processor(Box<Expression>, Box<Process>),
    If(Construction<Scoped<Choice>>),
    Case(Box<Expression>, Vec<Scoped<CaseOption>>),
    While(Box<Expression>, Box<Process>),
    Alt(Alternation),
    Call(Identifier, Vec<Expression>),
    Block(Box<Scoped<Process>>),
    Broken(Box<Broken>),
}

impl Process {
    pub(crate) fn is_broken(&self) -> bool {
        matches!(self.kind, ProcessKind::Broken(_))
    }
}

/// A line that does not parse, and what can be made of the lines under it.
#[derive(Debug, Clone, Default)]
pub(crate) struct Broken {
    /// The names that it seems to specify for what follows it.
    pub(crate) specified: Vec<Identifier>,
    /// Those that it seems to specify for its components: parameters and indices.
    pub(crate) inner: Vec<Identifier>,
    pub(crate) components: Vec<Process>,
}

/// The components of a `SEQ`, `PAR`, `IF` or `ALT`. With a replicator there is exactly one.
#[derive(Debug, Clone)]
pub(crate) struct Construction<T> {
    pub(crate) replicator: Option<Box<Replicator>>,
    pub(crate) components: Vec<T>,
}

#[derive(Debug, Clone)]
pub(crate) enum Choice {
    Guarded(Expression, Process),
    Nested(Construction<Scoped<Choice>>),
    Broken(Process),
}

#[derive(Debug, Clone)]
pub(crate) struct CaseOption {
    /// Empty for `ELSE`.
    pub(crate) values: Vec<Expression>,
    pub(crate) body: Process,
    pub(crate) span: Span,
}

#[derive(Debug, Clone)]
pub(crate) struct Alternation {
    pub(crate) priority: bool,
    pub(crate) construction: Construction<Scoped<Alternative>>,
}

#[derive(Debug, Clone)]
pub(crate) enum Alternative {
    Guarded(Box<Guarded>),
    Nested(Alternation),
    Broken(Process),
}

#[derive(Debug, Clone)]
pub(crate) struct Guarded {
    pub(crate) condition: Option<Expression>,
    /// `None` is `SKIP`.
    pub(crate) input: Option<Input>,
    pub(crate) body: Process,
    pub(crate) span: Span,
}

#[derive(Debug, Clone)]
pub(crate) struct Input {
    pub(crate) source: Expression,
    pub(crate) kind: InputKind,
}

#[derive(Debug, Clone)]
pub(crate) enum InputKind {
    /// The items, and the process that an extended input runs during the rendezvous.
    Items(Vec<Item>, Option<Process>),
    After(Expression),
    Case(Vec<Scoped<Variant>>),
}

#[derive(Debug, Clone)]
pub(crate) struct Variant {
    /// `None` if its line does not parse.
    pub(crate) tag: Option<Identifier>,
    pub(crate) items: Vec<Item>,
    pub(crate) during: Option<Process>,
    pub(crate) body: Process,
    pub(crate) span: Span,
}

/// One part of an input or output: `value`, or `count :: value`.
#[derive(Debug, Clone)]
pub(crate) struct Item {
    pub(crate) count: Option<Expression>,
    pub(crate) value: Expression,
}

#[derive(Debug, Clone)]
pub(crate) struct Specification {
    pub(crate) kind: SpecificationKind,
    /// Its first line.
    pub(crate) span: Span,
    /// All its lines.
    pub(crate) extent: Span,
}

impl Specification {
    pub(crate) fn new(kind: SpecificationKind, span: Span) -> Self {
        Self {
            kind,
            span,
            extent: span,
        }
    }
}

#[derive(Debug, Clone)]
pub(crate) enum SpecificationKind {
    Declare(Type, Vec<Identifier>),
    /// A configuration's `NODE`s: `INT`s, or arrays of them, that number processors.
    Nodes(Type, Vec<Identifier>),
    Abbreviate(Box<Abbreviation>),
    Routine(Rc<Routine>),
    DataType(Identifier, Type),
    Record {
        name: Identifier,
        packed: bool,
        fields: Vec<(Type, Vec<Identifier>)>,
    },
    Protocol(Identifier, Vec<SimpleProtocol>),
    VariantProtocol(Identifier, Vec<(Identifier, Vec<SimpleProtocol>)>),
    Place(Box<Expression>, Allocation),
    /// `#USE`, with the name between its quotes.
    Use(Symbol),
    Shared(Vec<Identifier>),
    PermitAliases(Vec<Identifier>),
    Broken(Box<Broken>),
}

#[derive(Debug, Clone)]
pub(crate) struct Abbreviation {
    pub(crate) mode: Mode,
    pub(crate) specifier: Option<Type>,
    pub(crate) name: Identifier,
    pub(crate) direction: Option<Direction>,
    pub(crate) relation: Relation,
    pub(crate) value: Expression,
}

/// The word before an abbreviation or a formal parameter.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Mode {
    /// None, or KRoC's `RESULT`.
    Reference,
    Value,
    /// KRoC's `INITIAL`: a new variable that starts with a value.
    Initial,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Relation {
    Is,
    Retypes,
    Reshapes,
}

#[derive(Debug, Clone)]
pub(crate) struct Routine {
    pub(crate) name: Identifier,
    pub(crate) inline: bool,
    pub(crate) formals: Vec<Formal>,
    pub(crate) body: RoutineBody,
    /// The whole definition.
    pub(crate) span: Span,
}

#[derive(Debug, Clone)]
pub(crate) enum RoutineBody {
    Process(Process),
    /// The result types, and what computes them.
    Function(Vec<Type>, Scoped<ValueProcess>),
}

#[derive(Debug, Clone)]
pub(crate) struct Formal {
    pub(crate) mode: Mode,
    pub(crate) specifier: Type,
    pub(crate) name: Identifier,
    pub(crate) direction: Option<Direction>,
}

#[derive(Debug, Clone)]
pub(crate) enum Allocation {
    At(Box<Expression>),
    /// The 2.0 draft's `IN array`, and its `WORKSPACE array`, which places the array in itself.
    In(Box<Expression>),
    /// Advice on where to keep it, which changes nothing here.
    Hint,
}
