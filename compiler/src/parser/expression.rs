//! Expressions, elements and value processes.

use super::types::{is_base_type, primitive};
use super::{Context, Parser};
use crate::lexer::Kind;
use crate::session::{Fallible, Reported};
use crate::syntax::{
    Expression, ExpressionKind, Identifier, Measured, Replicator, Scoped, ValueProcess,
};
use crate::tree::{Direction, Dyadic, Monadic, Rounding};
use crate::{Diagnostic, Dialect, Span};

pub(super) fn monadic(kind: Kind) -> Option<Monadic> {
    Some(match kind {
        Kind::Subtract => Monadic::Negate,
        Kind::Minus => Monadic::WrappingNegate,
        Kind::Tilde | Kind::BitNot => Monadic::BitNot,
        Kind::Not => Monadic::Not,
        _ => return None,
    })
}

pub(super) fn dyadic(kind: Kind) -> Option<Dyadic> {
    Some(match kind {
        Kind::Add => Dyadic::Add,
        Kind::Subtract => Dyadic::Subtract,
        Kind::Multiply => Dyadic::Multiply,
        Kind::Divide => Dyadic::Divide,
        Kind::Backslash | Kind::Rem => Dyadic::Remainder,
        Kind::Plus => Dyadic::WrappingAdd,
        Kind::Minus => Dyadic::WrappingSubtract,
        Kind::Times => Dyadic::WrappingMultiply,
        Kind::Wedge | Kind::BitAnd => Dyadic::BitAnd,
        Kind::Vee | Kind::BitOr => Dyadic::BitOr,
        Kind::Xor => Dyadic::BitXor,
        Kind::ShiftLeft => Dyadic::ShiftLeft,
        Kind::ShiftRight => Dyadic::ShiftRight,
        Kind::And => Dyadic::And,
        Kind::Or => Dyadic::Or,
        Kind::Equal => Dyadic::Equal,
        Kind::NotEqual => Dyadic::NotEqual,
        Kind::Less => Dyadic::Less,
        Kind::LessOrEqual => Dyadic::LessOrEqual,
        Kind::Greater => Dyadic::Greater,
        Kind::GreaterOrEqual => Dyadic::GreaterOrEqual,
        Kind::After => Dyadic::After,
        _ => return None,
    })
}

impl Parser<'_, '_> {
    pub(super) fn finish(&self, kind: ExpressionKind, start: Span) -> Expression {
        Expression::new(kind, self.since(start))
    }

    pub(super) fn expressions(&mut self) -> Fallible<Vec<Expression>> {
        self.separated(Kind::Comma, Self::expression)
    }

    /// What a `WHILE` or a choice tests.
    pub(super) fn condition(&mut self) -> Fallible<Expression> {
        if self.dialect == Dialect::Occam1 {
            self.truth()
        } else {
            self.expression()
        }
    }

    pub(super) fn expression(&mut self) -> Fallible<Expression> {
        if self.dialect == Dialect::Occam1 {
            return self.word();
        }
        let expression = self.nested(Self::operation)?;
        if !self.at_defined_operator() && dyadic(self.peek()).is_none() {
            return Ok(expression);
        }
        let last = match &expression.kind {
            ExpressionKind::Dyadic(_, _, right) => Some(right.span),
            _ => None,
        };
        Err(self.needs_parentheses(expression.span, last))
    }

    fn operation(&mut self) -> Fallible<Expression> {
        let start = self.span();
        if !self.at_negative_literal()
            && let Some(kind) = self.prefixed()?
        {
            return Ok(self.finish(kind, start));
        }
        let mut left = self.operand()?;
        if self.at_defined_operator() {
            return self
                .defined_operation(Some(left))
                .map(|kind| self.finish(kind, start));
        }
        let Some(operator) = dyadic(self.peek()) else {
            return Ok(left);
        };
        loop {
            self.advance();
            let right = self.operand()?;
            left = self.finish(
                ExpressionKind::Dyadic(operator, Box::new(left), Box::new(right)),
                start,
            );
            if !matches!(operator, Dyadic::And | Dyadic::Or)
                || dyadic(self.peek()) != Some(operator)
            {
                return Ok(left);
            }
            self.deepen()?;
        }
    }

    /// The operations that start with an operator or a type.
    fn prefixed(&mut self) -> Fallible<Option<ExpressionKind>> {
        if self.at_defined_operator() {
            return self.defined_operation(None).map(Some);
        }
        if let Some(operator) = monadic(self.peek()) {
            self.advance();
            return Ok(Some(ExpressionKind::Monadic(
                operator,
                Box::new(self.operand()?),
            )));
        }
        Ok(Some(if self.eat(Kind::Size) {
            ExpressionKind::Size(self.measured(Self::operand)?)
        } else if self.eat(Kind::MostPos) {
            ExpressionKind::MostPos(self.ty()?)
        } else if self.eat(Kind::MostNeg) {
            ExpressionKind::MostNeg(self.ty()?)
        } else if self.at_conversion() {
            let ty = self.ty()?;
            let rounding = if self.eat(Kind::Round) {
                Some(Rounding::Round)
            } else {
                self.eat(Kind::Trunc).then_some(Rounding::Trunc)
            };
            ExpressionKind::Convert(ty, rounding, Box::new(self.operand()?))
        } else {
            return Ok(None);
        }))
    }

    fn at_conversion(&self) -> bool {
        use Kind::*;
        match (self.peek(), self.peek_at(1)) {
            (Name(_), Name(_)) => !self.ends_expression(1),
            (Name(_), next) => matches!(
                next,
                Round
                    | Trunc
                    | Decimal(_)
                    | Hexadecimal(_)
                    | Real(_)
                    | Character(_)
                    | String(_)
                    | True
                    | False
                    | BytesIn
                    | OffsetOf
            ),
            (first, _) => primitive(first).is_some(),
        }
    }

    /// Whether a name is a word that may follow an expression: `STEP`, or the type of a processor.
    fn ends_expression(&self, ahead: usize) -> bool {
        let is_last = matches!(
            self.peek_at(ahead + 1),
            Kind::Line | Kind::End | Kind::Close | Kind::Colon | Kind::Comma
        );
        match self.word_at(ahead) {
            Some("STEP") => !is_last,
            _ => is_last && self.previous().kind == Kind::Processor,
        }
    }

    /// In the 2.0 draft the sign is part of a literal.
    fn at_negative_literal(&self) -> bool {
        self.dialect == Dialect::Draft
            && self.peek() == Kind::Subtract
            && matches!(self.peek_at(1), Kind::Decimal(_))
    }

    fn measured(&mut self, operand: fn(&mut Self) -> Fallible<Expression>) -> Fallible<Measured> {
        let base = self.past_brackets(0);
        let is_type = match base {
            0 => primitive(self.peek()).is_some() && self.peek_at(1) == Kind::Close,
            _ => is_base_type(self.peek_at(base)) && self.word_at(base) != Some("STEP"),
        };
        if is_type {
            return self.ty().map(Measured::Type);
        }
        let start = self.span();
        let mut measured = operand(self)?;
        // What is measured cannot start an input or output, so a mark may end the expression.
        if let Some(direction) = self.direction() {
            measured = self.finish(
                ExpressionKind::Directed(Box::new(measured), direction),
                start,
            );
        }
        Ok(Measured::Operand(Box::new(measured)))
    }

    pub(super) fn operand(&mut self) -> Fallible<Expression> {
        let depth = self.depth;
        let start = self.span();
        let mut operand = match self.expression_part() {
            Some(part) => part,
            None => self.primary().map(|kind| self.finish(kind, start))?,
        };
        loop {
            let kind = if self.eat(Kind::OpenSquare) {
                self.deepen()?;
                let index = self.expression()?;
                if self.peek() == Kind::Comma {
                    let error = self.error_here("each subscript has its own brackets");
                    return self.refuse(error.help("write `a[i][j]`"));
                }
                self.expect(Kind::CloseSquare)?;
                ExpressionKind::Subscript(Box::new(operand), Box::new(index))
            } else if self.at_direction_mark()
                && let Some(direction) = self.direction()
            {
                ExpressionKind::Directed(Box::new(operand), direction)
            } else {
                self.depth = depth;
                return Ok(operand);
            };
            operand = self.finish(kind, start);
        }
    }

    fn at_direction_mark(&self) -> bool {
        use Kind::*;
        matches!(
            self.peek_at(1),
            Comma | Close | CloseSquare | Colon | From | For
        )
    }

    /// KRoC's `?` or `!` after the name of a channel.
    pub(super) fn direction(&mut self) -> Option<Direction> {
        let direction = match self.peek() {
            Kind::Query => Direction::Input,
            Kind::Bang => Direction::Output,
            _ => return None,
        };
        // Unlike an input or output, it does not continue its line.
        let span = self.span();
        self.position += 1;
        self.extension(span, "a direction mark", Dialect::Kroc);
        Some(direction)
    }

    fn primary(&mut self) -> Fallible<ExpressionKind> {
        let start = self.span();
        let literal = match self.peek() {
            Kind::Decimal(value) => ExpressionKind::Decimal(value),
            Kind::Hexadecimal(value) => ExpressionKind::Hexadecimal(value),
            Kind::Character(value) => ExpressionKind::Character(value),
            Kind::Real(text) => ExpressionKind::Real(text),
            Kind::True => ExpressionKind::Truth(true),
            Kind::False => ExpressionKind::Truth(false),
            Kind::String(index) => {
                ExpressionKind::String(self.session.strings[index as usize].clone())
            }
            _ => return self.compound_primary(),
        };
        self.advance();
        self.decorated(literal, start)
    }

    fn compound_primary(&mut self) -> Fallible<ExpressionKind> {
        match self.peek() {
            Kind::Name(_) => {
                let name = self.identifier()?;
                if self.peek() != Kind::Open {
                    return Ok(ExpressionKind::Name(name));
                }
                Ok(ExpressionKind::Call(
                    name,
                    self.parenthesised(Self::expression)?,
                ))
            }
            Kind::Open => self.in_parentheses(),
            Kind::OpenSquare => self.in_brackets(),
            Kind::BytesIn => {
                self.advance();
                self.expect(Kind::Open)?;
                let measured = self.measured(Self::expression)?;
                self.expect(Kind::Close)?;
                Ok(ExpressionKind::BytesIn(measured))
            }
            Kind::OffsetOf => {
                self.advance();
                self.expect(Kind::Open)?;
                let record = self.ty()?;
                self.expect(Kind::Comma)?;
                let field = self.identifier()?;
                self.expect(Kind::Close)?;
                Ok(ExpressionKind::OffsetOf(record, field))
            }
            _ if self.at_negative_literal() => {
                self.advance();
                Ok(ExpressionKind::Monadic(
                    Monadic::Negate,
                    Box::new(self.operand()?),
                ))
            }
            kind if monadic(kind).is_some()
                || self.at_defined_operator()
                || primitive(kind).is_some()
                || matches!(kind, Kind::Size | Kind::MostPos | Kind::MostNeg) =>
            {
                let operator = self.session.sources.text(self.span());
                let error = self
                    .error_here("an operation needs parentheses to be an operand")
                    .help(format!("write `({operator} ...)`"));
                self.refuse(error)
            }
            _ => self.expected("an expression"),
        }
    }

    /// A literal or table, with the type that may follow it.
    fn decorated(&mut self, literal: ExpressionKind, start: Span) -> Fallible<ExpressionKind> {
        let span = self.since(start);
        let ty = if self.eat(Kind::Open) {
            let ty = self.ty()?;
            self.expect(Kind::Close)?;
            ty
        } else if self.peek() == Kind::Underscore {
            let underscore = self.advance();
            self.extension(underscore, "a type after `_`", Dialect::Draft);
            self.ty()?
        } else {
            return Ok(literal);
        };
        Ok(ExpressionKind::Decorated(
            Box::new(Expression::new(literal, span)),
            ty,
        ))
    }

    fn in_parentheses(&mut self) -> Fallible<ExpressionKind> {
        self.advance();
        if self.peek() != Kind::Valof && !self.at_specification(Context::Expression) {
            let inner = self.expression()?;
            self.expect(Kind::Close)?;
            return Ok(ExpressionKind::Parenthesised(Box::new(inner)));
        }
        let column = self.token_at(self.position).column;
        let outer = std::mem::replace(&mut self.indent, column);
        let value_process = self.nested(Self::value_process);
        self.indent = outer;
        let value_process = value_process?;
        if self.peek() == Kind::Line && self.peek_at(1) == Kind::Close {
            self.position += 1;
        }
        self.expect(Kind::Close)?;
        Ok(ExpressionKind::ValueProcess(Box::new(value_process)))
    }

    /// Specifications, `VALOF`, a process and `RESULT`.
    pub(super) fn value_process(&mut self) -> Fallible<Scoped<ValueProcess>> {
        let mut specifications = Vec::new();
        self.specifications(Context::Process, &mut specifications)?;
        let valof = self.span();
        self.expect(Kind::Valof)?;
        self.end_line()?;
        let outer = self.indent;
        let is_inside = |parser: &Self| parser.next_indent().is_some_and(|next| next > outer);
        if !is_inside(self) || self.peek_at(1) == Kind::Result {
            let error = Diagnostic::error(valof, "VALOF needs a process indented under it");
            return self.refuse(error.help("to do nothing before RESULT, write SKIP"));
        }
        self.start_line(outer + super::INDENT);
        let failures = self.failures;
        let body = self.recovering(Self::process)?;
        if is_inside(self) {
            self.start_line(self.indent);
        } else if self.failures == failures {
            return self.refuse(Diagnostic::error(
                valof,
                "this VALOF has no RESULT indented under it",
            ));
        }
        if !self.eat(Kind::Result) {
            if self.failures > failures {
                return Err(Reported);
            }
            let error = self.error_here("VALOF takes one process, and then RESULT");
            return self.refuse(error.help("put several processes under a SEQ"));
        }
        let item = ValueProcess {
            body,
            results: self.expressions()?,
        };
        self.was_broken = false;
        Ok(Scoped {
            specifications,
            item,
        })
    }

    /// A table, a segment or an array constructor.
    fn in_brackets(&mut self) -> Fallible<ExpressionKind> {
        let start = self.advance();
        if self.eat(Kind::CloseSquare) {
            self.extension(self.since(start), "an empty table", Dialect::Kroc);
            return self.decorated(ExpressionKind::Table(Vec::new()), start);
        }
        let first = self.expression()?;
        if self.peek() == Kind::For
            && let ExpressionKind::Dyadic(Dyadic::Equal, left, right) = &first.kind
            && let ExpressionKind::Name(index) = left.kind
        {
            let replicator = self.replicator_from(index, (**right).clone())?;
            self.extension(start, "an array constructor", Dialect::Kroc);
            self.expect(Kind::Bar)?;
            let component = self.expression()?;
            self.expect(Kind::CloseSquare)?;
            return Ok(ExpressionKind::Constructor(
                Box::new(replicator),
                Box::new(component),
            ));
        }
        if matches!(self.peek(), Kind::From | Kind::For) {
            let start = self.expression_after(Kind::From)?;
            let count = self.expression_after(Kind::For)?;
            self.expect(Kind::CloseSquare)?;
            return Ok(ExpressionKind::Segment {
                array: Box::new(first),
                start,
                count,
            });
        }
        let mut components = vec![first];
        if self.eat(Kind::Comma) {
            components.extend(self.expressions()?);
        }
        if !self.eat(Kind::CloseSquare) {
            return self.expected("`,` or `]`");
        }
        self.decorated(ExpressionKind::Table(components), start)
    }

    fn expression_after(&mut self, keyword: Kind) -> Fallible<Option<Box<Expression>>> {
        self.eat(keyword)
            .then(|| self.expression().map(Box::new))
            .transpose()
    }

    /// The rest of a replicator, from its `FOR`.
    pub(super) fn replicator_from(
        &mut self,
        index: Identifier,
        start: Expression,
    ) -> Fallible<Replicator> {
        self.expect(Kind::For)?;
        let count = self.expression()?;
        let mut step = None;
        if self.eat_word("STEP") {
            self.extension(self.previous().span, "STEP", Dialect::Kroc);
            step = Some(self.expression()?);
        }
        Ok(Replicator {
            index,
            start,
            count,
            step,
        })
    }
}
