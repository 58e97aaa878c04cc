//! Expressions: operators and conversions.
//!
//! An undecorated literal takes its type from a hint: the type that its context wants. A hint is
//! never enforced here; whoever gave it compares the result with what it needs.

use super::operator::Resolution;
use super::types::Ty;
use super::{Checker, element};
use crate::constant::fold::{self, Invalid};
use crate::session::{Fallible, Reported};
use crate::syntax::{self, ExpressionKind as Syntax, Untyped};
use crate::tree::{Constant, Dyadic, Expression, ExpressionKind, Monadic, Rounding, Scalar};
use crate::{Diagnostic, Span};

/// A checked expression with the type that the source sees. An element that is not data, such as a
/// channel, travels in one too until its user takes it out.
#[derive(Debug, Clone)]
pub(super) struct Term {
    pub(super) expression: Expression,
    pub(super) ty: Ty,
}

impl Term {
    pub(super) fn new(kind: ExpressionKind, ty: Ty, span: Span) -> Self {
        Self {
            expression: Expression {
                kind,
                ty: ty.erase(),
                span,
            },
            ty,
        }
    }

    pub(super) fn of_constant(constant: Constant, ty: Ty, span: Span) -> Self {
        Self::new(ExpressionKind::Constant(constant), ty, span)
    }

    pub(super) fn int(value: i64, span: Span) -> Self {
        Self::of_constant(Constant::Int(value), Ty::INT, span)
    }

    pub(super) fn span(&self) -> Span {
        self.expression.span
    }

    pub(super) fn constant(&self) -> Option<&Constant> {
        match &self.expression.kind {
            ExpressionKind::Constant(constant) => Some(constant),
            _ => None,
        }
    }

    fn is_constant(&self) -> bool {
        self.constant().is_some()
    }

    fn foldable(&self) -> Option<&Constant> {
        self.constant()
            .filter(|constant| fold::is_ordinary(constant))
    }

    /// The same value as a type of the same layout, and as written at `span`.
    pub(super) fn seen_as(mut self, ty: Ty, span: Span) -> Self {
        self.expression.span = span;
        Self { ty, ..self }
    }
}

/// The type of undecorated literals whose context says nothing.
pub(super) fn default_type(untyped: Option<Untyped>) -> Option<Ty> {
    match untyped? {
        Untyped::Integer => Some(Ty::INT),
        Untyped::Byte => Some(Ty::BYTE),
        Untyped::Real | Untyped::Truth => None,
    }
}

impl Checker<'_, '_> {
    /// An expression of any data type.
    pub(super) fn value(
        &mut self,
        expression: &syntax::Expression,
        hint: Option<&Ty>,
    ) -> Fallible<Term> {
        let term = self.term(expression, hint)?;
        if !term.ty.is_data() {
            let error = Diagnostic::error(
                expression.span,
                format!(
                    "{} is {}, which has no value",
                    self.quote(expression.span),
                    term.ty
                ),
            );
            return self.refuse(error.help("to get a value from it, input one with `?`"));
        }
        Ok(term)
    }

    /// An expression that must be of type `wanted`.
    pub(super) fn value_of(
        &mut self,
        expression: &syntax::Expression,
        wanted: &Ty,
    ) -> Fallible<Expression> {
        let term = self.value(expression, Some(wanted))?;
        if let (Syntax::Call(routine, _), false) = (&expression.kind, wanted.matches(&term.ty)) {
            let error = self.mismatch(wanted, &term.ty, term.span());
            return self.refuse(self.advise_other_precision(error, *routine, wanted, &term.ty));
        }
        self.require(wanted, &term.ty, term.span())?;
        Ok(term.expression)
    }

    /// The value of an expression made of constants and calls of constant functions.
    pub(super) fn evaluate(&self, expression: &Expression) -> Option<Constant> {
        let value_of = |name: crate::tree::NameId| self.facts[name.0 as usize].value.clone();
        crate::constant::evaluate(expression, &self.routines, &value_of)
    }

    /// Replaces an expression by its value, if [`Self::evaluate`] finds one.
    pub(super) fn make_constant(&self, expression: &mut Expression) {
        if let Some(constant) = self.evaluate(expression) {
            expression.kind = ExpressionKind::Constant(constant);
        }
    }

    /// A value that must be known at compile time. `what` names it for a message.
    pub(super) fn known(&mut self, value: &Expression, what: &str) -> Fallible<i64> {
        match self.evaluate(value) {
            Some(Constant::Int(value)) => Ok(value),
            _ => {
                let error = Diagnostic::error(value.span, format!("{what} must be a constant"));
                self.refuse(error.label("this is known only at run time"))
            }
        }
    }

    pub(super) fn require(&mut self, wanted: &Ty, found: &Ty, span: Span) -> Fallible<()> {
        if wanted.matches(found) {
            Ok(())
        } else {
            self.refuse(self.mismatch(wanted, found, span))
        }
    }

    /// An expression, or an element of any type.
    pub(super) fn term(
        &mut self,
        expression: &syntax::Expression,
        hint: Option<&Ty>,
    ) -> Fallible<Term> {
        let span = expression.span;
        match &expression.kind {
            Syntax::Broken => Err(Reported),
            Syntax::Name(name) => self.named(*name),
            Syntax::Decimal(_)
            | Syntax::Hexadecimal(_)
            | Syntax::Character(_)
            | Syntax::Real(_)
            | Syntax::Truth(_)
            | Syntax::String(_) => self.literal(expression, hint, false),
            Syntax::Table(components) => self.table(components, hint, span),
            Syntax::Constructor(replicator, component) => {
                self.constructor(replicator, component, hint, span)
            }
            Syntax::Decorated(literal, ty) => {
                let ty = self.data_type(ty)?;
                let term = self.value(literal, Some(&ty))?;
                if !ty.matches(&term.ty) {
                    return self.fail(
                        span,
                        format!(
                            "{} cannot be a literal of type {ty}",
                            self.quote(literal.span)
                        ),
                    );
                }
                Ok(term.seen_as(ty, span))
            }
            Syntax::Parenthesised(inner) => self.value(inner, hint),
            Syntax::Subscript(whole, index) => self.subscript(whole, index, hint, span),
            Syntax::Segment {
                array,
                start,
                count,
            } => self.segment(array, start.as_deref(), count.as_deref(), hint, span),
            Syntax::Directed(channel, direction) => self.directed(channel, *direction),
            Syntax::Monadic(operator, operand) => self.monadic(*operator, operand, hint, span),
            Syntax::Dyadic(operator, left, right) => self.unless_folded(
                |checker| checker.dyadic(*operator, left, right, hint, span),
                Term::is_constant,
            ),
            Syntax::Operator(operator, operands) => {
                self.defined_operation(*operator, operands, span)
            }
            Syntax::Convert(ty, rounding, operand) => {
                let ty = self.data_type(ty)?;
                self.convert(ty, *rounding, operand, span)
            }
            Syntax::Size(measured) => {
                self.unless_folded(|checker| checker.size(measured, span), Term::is_constant)
            }
            Syntax::BytesIn(measured) => self.unless_folded(
                |checker| checker.bytes_in(measured, span),
                Term::is_constant,
            ),
            Syntax::Word(operand) => self.word(operand, hint.unwrap_or(&Ty::INT), span),
            Syntax::OffsetOf(record, field) => {
                let ty = self.data_type(record)?;
                let position = self.field(&ty, *field, record.span)?.0;
                Ok(Term::int(
                    element::field_offset(&ty.erase(), position).into(),
                    span,
                ))
            }
            Syntax::MostPos(ty) => self.extreme(ty, |(_, most)| most, span),
            Syntax::MostNeg(ty) => self.extreme(ty, |(least, _)| least, span),
            Syntax::Call(..) | Syntax::ValueProcess(_) => self.single_result(expression),
        }
    }

    /// Reports a constant operation that is invalid, unless it is never evaluated.
    pub(super) fn invalid(&mut self, error: Diagnostic) -> Fallible<()> {
        if self.unit.unevaluated {
            Ok(())
        } else {
            self.refuse(error)
        }
    }

    /// The folded value if there is one, or else the operation itself.
    fn operation(
        &mut self,
        folded: Option<Result<Constant, Invalid>>,
        kind: ExpressionKind,
        ty: Ty,
        span: Span,
    ) -> Fallible<Term> {
        match folded {
            Some(Ok(constant)) => return Ok(Term::of_constant(constant, ty, span)),
            Some(Err(invalid)) => self.invalid(match invalid {
                Invalid::Overflow if ty.is_whole_number() => {
                    Diagnostic::error(span, format!("this overflows {ty}"))
                        .help("use a wider type, or PLUS, MINUS and TIMES, which wrap round")
                }
                Invalid::Overflow => Diagnostic::error(span, format!("this overflows {ty}")),
                Invalid::DivisionByZero => Diagnostic::error(span, "this divides by zero"),
                Invalid::ShiftCount => Diagnostic::error(
                    span,
                    format!("a shift of {ty} must be by 0 to {} places", ty.extent() * 8),
                ),
                Invalid::OutOfRange => {
                    Diagnostic::error(span, format!("this value is outside the range of {ty}"))
                }
            })?,
            None => {}
        }
        Ok(Term::new(kind, ty, span))
    }

    fn operand_scalar(
        &mut self,
        operand: &Term,
        operator: &str,
        applies: impl Fn(Scalar) -> bool,
    ) -> Fallible<Scalar> {
        if let Some(scalar) = operand.ty.scalar().filter(|&scalar| applies(scalar)) {
            return Ok(scalar);
        }
        let error = Diagnostic::error(
            operand.span(),
            format!("`{operator}` does not apply to {}", operand.ty),
        );
        self.refuse(match (operator, operand.ty.scalar()) {
            ("AND" | "OR" | "NOT", Some(_)) => {
                error.help("the operators on bits are `/\\`, `\\/`, `><` and `~`")
            }
            ("/\\" | "\\/" | "><" | "~", Some(Scalar::Bool)) => {
                error.help("the operators on BOOL are AND, OR, NOT, `=` and `<>`")
            }
            ("=" | "<>", None) => error.help("compare arrays and records one part at a time"),
            _ => error,
        })
    }

    fn monadic(
        &mut self,
        operator: Monadic,
        operand: &syntax::Expression,
        hint: Option<&Ty>,
        span: Span,
    ) -> Fallible<Term> {
        let spelling = match operator {
            Monadic::Negate => "-",
            Monadic::WrappingNegate => "MINUS",
            Monadic::BitNot => "~",
            Monadic::Not => "NOT",
        };
        let [checked, _] = match self.resolve(spelling, &[operand], hint, true, span)? {
            Resolution::Defined(term) => return Ok(term),
            Resolution::Predefined(checked) => checked,
        };
        if operator == Monadic::Negate
            && let Some(term) = self.negative_literal(operand, hint)?
        {
            let ty = term.ty.clone();
            return Ok(term.seen_as(ty, span));
        }
        let operand = checked.map_or_else(|| self.value(operand, hint), Ok)?;
        let scalar = self.operand_scalar(&operand, spelling, |scalar| match operator {
            Monadic::Negate => !matches!(scalar, Scalar::Bool | Scalar::Byte),
            Monadic::WrappingNegate | Monadic::BitNot => {
                scalar != Scalar::Bool && !scalar.is_real()
            }
            Monadic::Not => scalar == Scalar::Bool,
        })?;
        let folded = operand
            .foldable()
            .map(|value| fold::monadic(operator, value, scalar));
        self.operation(
            folded,
            ExpressionKind::Monadic(operator, Box::new(operand.expression)),
            operand.ty,
            span,
        )
    }

    fn dyadic(
        &mut self,
        operator: Dyadic,
        left: &syntax::Expression,
        right: &syntax::Expression,
        hint: Option<&Ty>,
        span: Span,
    ) -> Fallible<Term> {
        let (spelling, applies) = describe(operator);
        let checked = match self.resolve(spelling, &[left, right], hint, true, span)? {
            Resolution::Defined(term) => return Ok(term),
            Resolution::Predefined(checked) => checked,
        };
        let operand_hint = hint.filter(|_| !operator.is_comparison());
        let (left, right) = self.operands(operator, left, right, operand_hint, checked)?;
        let scalar = self.operand_scalar(&left, spelling, applies)?;
        if is_shift(operator) {
            self.require(&Ty::INT, &right.ty, right.span())?;
        } else if !left.ty.matches(&right.ty) {
            return self.refuse(self.operand_mismatch(spelling, &left, &right));
        }
        let ty = match operator.is_comparison() {
            true => hint
                .filter(|hint| hint.scalar() == Some(Scalar::Bool))
                .cloned()
                .unwrap_or(Ty::BOOL),
            false => left.ty.clone(),
        };
        if decides(operator, &left) {
            return Ok(left.seen_as(ty, span));
        }
        let folded = match (left.foldable(), right.foldable()) {
            (Some(left), Some(right)) => Some(fold::dyadic(operator, left, right, scalar)),
            (None, Some(count)) if is_shift(operator) => {
                fold::dyadic(operator, &Constant::Int(0), count, scalar)
                    .err()
                    .map(Err)
            }
            _ => None,
        };
        let kind = ExpressionKind::Dyadic(
            operator,
            Box::new(left.expression),
            Box::new(right.expression),
        );
        self.operation(folded, kind, ty, span)
    }

    /// Checks first the operand that has a type of its own, so that the other can take it.
    /// Either may have been checked already.
    pub(super) fn operands(
        &mut self,
        operator: Dyadic,
        left: &syntax::Expression,
        right: &syntax::Expression,
        hint: Option<&Ty>,
        [checked_left, checked_right]: [Option<Term>; 2],
    ) -> Fallible<(Term, Term)> {
        let check_left = |checker: &mut Self, hint: Option<&Ty>| {
            checked_left.map_or_else(|| checker.value(left, hint), Ok)
        };
        let check_right = |checker: &mut Self, hint: Option<&Ty>| {
            checked_right.map_or_else(|| checker.value(right, hint), Ok)
        };
        if is_shift(operator) {
            return Ok((check_left(self, hint)?, check_right(self, Some(&Ty::INT))?));
        }
        let is_logical = matches!(operator, Dyadic::And | Dyadic::Or);
        if left.untyped.is_some() && right.untyped.is_none() && !is_logical {
            let right = check_right(self, hint)?;
            return Ok((check_left(self, Some(&right.ty))?, right));
        }
        let default = default_type(left.untyped.max(right.untyped));
        let mut first = check_left(self, hint.or(default.as_ref()))?;
        let outer = self.unit.unevaluated;
        self.unit.unevaluated |= decides(operator, &first);
        let second = check_right(self, Some(&first.ty));
        self.unit.unevaluated = outer;
        let second = second?;
        if left.untyped == Some(Untyped::Truth) && first.ty.scalar() == second.ty.scalar() {
            first.ty = second.ty.clone();
        }
        Ok((first, second))
    }

    pub(super) fn convert(
        &mut self,
        ty: Ty,
        rounding: Option<Rounding>,
        operand: &syntax::Expression,
        span: Span,
    ) -> Fallible<Term> {
        let operand = self.value(operand, None)?;
        let (Some(from), Some(to)) = (operand.ty.scalar(), ty.scalar()) else {
            let error = Diagnostic::error(
                span,
                format!("there is no conversion from {} to {ty}", operand.ty),
            );
            return self.refuse(error.help(
                "only primitive types are converted; RETYPES gives the same bytes another type",
            ));
        };
        let has_real = from.is_real() || to.is_real();
        if has_real && (from == Scalar::Bool || to == Scalar::Bool) {
            return self.fail(
                span,
                format!("there is no conversion from {} to {ty}", operand.ty),
            );
        }
        let narrows_in_draft =
            self.unit.dialect == crate::Dialect::Draft && from.is_real() && to.is_real();
        if rounding.is_none() && needs_rounding(from, to) && !narrows_in_draft {
            let error = Diagnostic::error(
                span,
                format!(
                    "a conversion from {} to {ty} must say how it rounds",
                    operand.ty
                ),
            );
            return self.refuse(error.help(format!("write `{ty} ROUND` or `{ty} TRUNC`")));
        }
        if rounding.is_some() && !has_real && from != to {
            return self.fail(
                span,
                "ROUND and TRUNC are only for conversions from or to a real type",
            );
        }
        if from == to {
            return Ok(operand.seen_as(ty, span));
        }
        let rounding = rounding.unwrap_or(Rounding::Round);
        let folded = operand
            .foldable()
            .map(|value| fold::convert(value, to, rounding));
        self.operation(
            folded,
            ExpressionKind::Convert(rounding, Box::new(operand.expression)),
            ty,
            span,
        )
    }

    fn extreme(
        &mut self,
        ty: &syntax::Type,
        pick: fn((i64, i64)) -> i64,
        span: Span,
    ) -> Fallible<Term> {
        let ty = self.data_type(ty)?;
        match ty
            .scalar()
            .filter(|_| ty.is_whole_number())
            .and_then(Scalar::range)
        {
            Some(range) => Ok(Term::of_constant(Constant::Int(pick(range)), ty, span)),
            None => self.fail(
                span,
                format!("MOSTPOS and MOSTNEG apply to BYTE and the integer types, not to {ty}"),
            ),
        }
    }
}

fn is_shift(operator: Dyadic) -> bool {
    matches!(operator, Dyadic::ShiftLeft | Dyadic::ShiftRight)
}

/// Whether a constant left operand decides an `AND` or `OR`.
fn decides(operator: Dyadic, left: &Term) -> bool {
    matches!(
        (operator, left.expression.as_int()),
        (Dyadic::And, Some(0)) | (Dyadic::Or, Some(1))
    )
}

pub(super) fn needs_rounding(from: Scalar, to: Scalar) -> bool {
    from.is_real() != to.is_real() || (from, to) == (Scalar::Real64, Scalar::Real32)
}

/// How an operator is spelt, and the types that it applies to.
fn describe(operator: Dyadic) -> (&'static str, fn(Scalar) -> bool) {
    let any: fn(Scalar) -> bool = |_| true;
    let truth = |scalar| scalar == Scalar::Bool;
    let number = |scalar| scalar != Scalar::Bool;
    let whole = |scalar: Scalar| scalar != Scalar::Bool && !scalar.is_real();
    match operator {
        Dyadic::Equal => ("=", any),
        Dyadic::NotEqual => ("<>", any),
        Dyadic::And => ("AND", truth),
        Dyadic::Or => ("OR", truth),
        Dyadic::Add => ("+", number),
        Dyadic::Subtract => ("-", number),
        Dyadic::Multiply => ("*", number),
        Dyadic::Divide => ("/", number),
        Dyadic::Remainder => ("\\", number),
        Dyadic::Less => ("<", number),
        Dyadic::LessOrEqual => ("<=", number),
        Dyadic::Greater => (">", number),
        Dyadic::GreaterOrEqual => (">=", number),
        Dyadic::WrappingAdd => ("PLUS", whole),
        Dyadic::WrappingSubtract => ("MINUS", whole),
        Dyadic::WrappingMultiply => ("TIMES", whole),
        Dyadic::BitAnd => ("/\\", whole),
        Dyadic::BitOr => ("\\/", whole),
        Dyadic::BitXor => ("><", whole),
        Dyadic::ShiftLeft => ("<<", whole),
        Dyadic::ShiftRight => (">>", whole),
        Dyadic::After => ("AFTER", whole),
    }
}
