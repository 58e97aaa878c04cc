//! Expressions, and the elements that stand for variables, channels, timers and ports.

use std::sync::Arc;

use super::{NameId, Primitive, Process, RoutineId, Specification, Type};
use crate::Span;

/// Something that yields one value of a data type.
#[derive(Debug, Clone)]
pub struct Expression {
    /// What it computes.
    pub kind: ExpressionKind,
    /// The type of its value.
    pub ty: Type,
    /// Where it is written.
    pub span: Span,
}

impl Expression {
    /// The value of a constant `BOOL`, `BYTE` or integer.
    pub fn as_int(&self) -> Option<i64> {
        match self.kind {
            ExpressionKind::Constant(Constant::Int(value)) => Some(value),
            _ => None,
        }
    }
}

/// The forms of [`Expression`].
#[derive(Debug, Clone)]
pub enum ExpressionKind {
    /// A value known at compile time.
    Constant(Constant),
    /// The present value of a variable or a part of one.
    Element(Box<Element>),
    /// The operand has the type of the result.
    Monadic(Monadic, Box<Expression>),
    /// Both operands have one scalar type, but for a shift's count, which is an `INT`.
    Dyadic(Dyadic, Box<Expression>, Box<Expression>),
    /// From one scalar type to another, checked for range. Only a conversion from or to a real
    /// looks at the rounding.
    Convert(Rounding, Box<Expression>),
    /// The length of an array of any kind, where that is open or its subscripts need checking.
    /// It does not read the array.
    Size(Box<Element>),
    /// The size in bytes of an open array of data. It does not read the array.
    BytesIn(Box<Element>),
    /// An array from its components, or a record from its fields in the order of declaration.
    Table(Vec<Expression>),
    /// A call of a function with one result.
    Call(Box<Call>),
    /// A value process with one result.
    ValueProcess(Box<ValueProcess>),
}

/// A value known at compile time.
#[derive(Debug, Clone, PartialEq)]
pub enum Constant {
    /// A `BOOL`, `BYTE` or integer, within the range of its type.
    Int(i64),
    /// A `REAL32`.
    Real32(f32),
    /// A `REAL64`.
    Real64(f64),
    /// An array or record as it lies in memory. Uses of one named constant share the allocation.
    Bytes(Arc<[u8]>),
}

/// An operator with one operand.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Monadic {
    /// `-`, checked for overflow.
    Negate,
    /// `MINUS`, which wraps.
    WrappingNegate,
    /// `~` and `BITNOT`
    BitNot,
    /// `NOT`
    Not,
}

/// An operator with two operands.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Dyadic {
    /// `+`, checked for overflow like the next four.
    Add,
    /// `-`
    Subtract,
    /// `*`
    Multiply,
    /// `/`
    Divide,
    /// `\` and `REM`. For reals it is the IEEE remainder.
    Remainder,
    /// `PLUS`
    WrappingAdd,
    /// `MINUS`
    WrappingSubtract,
    /// `TIMES`
    WrappingMultiply,
    /// `/\` and `BITAND`
    BitAnd,
    /// `\/` and `BITOR`
    BitOr,
    /// `><`
    BitXor,
    /// `<<`. The count must be from 0 to the width of the type, inclusive.
    ShiftLeft,
    /// `>>`, which shifts zeros in. The count is limited as for `<<`.
    ShiftRight,
    /// `AND`, which evaluates its right operand only if the left is true.
    And,
    /// `OR`, which evaluates its right operand only if the left is false.
    Or,
    /// `=`
    Equal,
    /// `<>`
    NotEqual,
    /// `<`
    Less,
    /// `<=`
    LessOrEqual,
    /// `>`
    Greater,
    /// `>=`
    GreaterOrEqual,
    /// `AFTER`: `(a MINUS b) > 0`, with the difference taken as signed.
    After,
}

impl Dyadic {
    /// Whether it gives a `BOOL` whatever its operands are.
    pub fn is_comparison(self) -> bool {
        use Dyadic::*;
        matches!(
            self,
            Equal | NotEqual | Less | LessOrEqual | Greater | GreaterOrEqual | After
        )
    }
}

/// How a conversion treats a value that its result type cannot hold exactly.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub enum Rounding {
    /// To the nearest, ties to even. Also stands for an exact conversion.
    Round,
    /// Towards zero.
    Trunc,
}

/// A variable, channel, timer or port, or an array or part of one.
#[derive(Debug, Clone)]
pub struct Element {
    /// How it is reached.
    pub kind: ElementKind,
    /// Its type.
    pub ty: Type,
    /// Where it is written.
    pub span: Span,
}

impl Element {
    /// The name that it is, or is a part of. `None` for a table or a computed value.
    pub fn root(&self) -> Option<NameId> {
        match &self.kind {
            ElementKind::Name(name) => Some(*name),
            ElementKind::Subscript { array, .. } | ElementKind::Segment { array, .. } => {
                array.root()
            }
            ElementKind::Field { record, .. } => record.root(),
            ElementKind::Table(_) | ElementKind::Value(_) => None,
        }
    }
}

/// The forms of [`Element`]. Subscripts and bounds are `INT`s. Those that are constant have been
/// checked against every length that is known.
#[derive(Debug, Clone)]
pub enum ElementKind {
    /// All of a name.
    Name(NameId),
    /// `array[index]`
    Subscript {
        /// The whole.
        array: Box<Element>,
        /// Which component.
        index: Box<Expression>,
    },
    /// `record[field]`
    Field {
        /// The whole.
        record: Box<Element>,
        /// A position in [`super::Record::fields`].
        field: usize,
    },
    /// `[array FROM start FOR count]`
    Segment {
        /// The whole.
        array: Box<Element>,
        /// The first component.
        start: Box<Expression>,
        /// `None` takes the rest of the array.
        count: Option<Box<Expression>>,
    },
    /// `[a, b]`: an array made of existing channels, or of existing arrays of channels.
    Table(Vec<Element>),
    /// A constant, table or function result that is subscripted, sliced or measured. Never written.
    Value(Box<Expression>),
}

/// A call of a procedure or function.
#[derive(Debug, Clone)]
pub struct Call {
    /// What is called.
    pub callee: Callee,
    /// One for each formal parameter. A length that the formal fixes and the actual leaves open is
    /// checked at run time.
    pub arguments: Vec<Argument>,
    /// The whole call.
    pub span: Span,
}

/// What a [`Call`] calls.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Callee {
    /// A routine written in occam.
    Routine(RoutineId),
    /// A routine that the machine provides.
    Primitive(Primitive),
}

/// An actual parameter.
#[derive(Debug, Clone)]
pub enum Argument {
    /// For a `VAL` formal.
    Value(Expression),
    /// For a variable, channel, timer or port.
    Reference(Element),
}

/// `VALOF`. It changes no variable from outside, and has no `PAR`, `ALT` or communication.
#[derive(Debug, Clone)]
pub struct ValueProcess {
    /// In scope for the body and the results.
    pub specifications: Vec<Specification>,
    /// Runs first.
    pub body: Process,
    /// What follows `RESULT`.
    pub results: Values,
}

/// The right side of an assignment, or the results of a value process.
#[derive(Debug, Clone)]
pub enum Values {
    /// One value from each expression.
    List(Vec<Expression>),
    /// A function with two or more results.
    Call(Box<Call>),
    /// A value process with two or more results.
    ValueProcess(Box<ValueProcess>),
}
