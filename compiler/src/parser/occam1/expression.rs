//! occam 1's expressions. Every value is a word, which here is an `INT`; `TRUE` is all ones, and
//! arithmetic wraps round.

use crate::lexer::Kind;
use crate::parser::Parser;
use crate::parser::expression::dyadic;
use crate::parser::translation::Parts;
use crate::session::Fallible;
use crate::syntax::{Expression, ExpressionKind, Primitive, Type, TypeKind};
use crate::tree::{Dyadic, Monadic};
use crate::{Diagnostic, Span};

/// A translated expression. Truth values stay `BOOL` until something needs them as a word.
enum Value {
    Word(Expression),
    Truth(Expression),
}

/// What can be assigned, input or output.
pub(super) enum Element {
    /// A name, or one word of a vector.
    Word(Expression),
    /// `vector[BYTE index]`
    Byte {
        vector: Expression,
        index: Expression,
    },
    /// `vector[start FOR count]`, perhaps with `BYTE`.
    Slice {
        vector: Expression,
        of_bytes: bool,
        start: Expression,
        count: Expression,
    },
}

pub(super) fn int_type(span: Span) -> Type {
    Type {
        kind: TypeKind::Primitive(Primitive::Int),
        span,
    }
}

fn operation(operator: Dyadic, left: Expression, right: Expression) -> Expression {
    let span = left.span.to(right.span);
    Expression::new(
        ExpressionKind::Dyadic(operator, Box::new(left), Box::new(right)),
        span,
    )
}

fn monadic(operator: Monadic, operand: Expression, span: Span) -> Expression {
    Expression::new(ExpressionKind::Monadic(operator, Box::new(operand)), span)
}

impl Value {
    fn word(self) -> Expression {
        match self {
            Self::Word(word) => word,
            Self::Truth(truth) => {
                let span = truth.span;
                let bit = ExpressionKind::Convert(int_type(span), None, Box::new(truth));
                monadic(Monadic::WrappingNegate, Expression::new(bit, span), span)
            }
        }
    }

    fn truth(self) -> Expression {
        match self {
            Self::Truth(truth) => truth,
            Self::Word(word) => {
                let zero = Expression::new(ExpressionKind::Decimal(0), word.span);
                operation(Dyadic::NotEqual, word, zero)
            }
        }
    }

    fn apply(operator: Dyadic, left: Self, right: Self) -> Self {
        let on_words = match operator {
            Dyadic::And | Dyadic::Or => {
                return Self::Truth(operation(operator, left.truth(), right.truth()));
            }
            Dyadic::Add => Dyadic::WrappingAdd,
            Dyadic::Subtract => Dyadic::WrappingSubtract,
            Dyadic::Multiply => Dyadic::WrappingMultiply,
            other => other,
        };
        let result = operation(on_words, left.word(), right.word());
        if operator.is_comparison() {
            Self::Truth(result)
        } else {
            Self::Word(result)
        }
    }
}

impl Parser<'_, '_> {
    /// An expression as an `INT`, or a vector as an array of them.
    pub(in crate::parser) fn word(&mut self) -> Fallible<Expression> {
        self.nested(Self::value).map(Value::word)
    }

    /// An expression as a `BOOL`: true unless it is zero.
    pub(in crate::parser) fn truth(&mut self) -> Fallible<Expression> {
        self.nested(Self::value).map(Value::truth)
    }

    fn value(&mut self) -> Fallible<Value> {
        let start = self.span();
        let mut left = if self.eat(Kind::Subtract) {
            let operand = self.simple_value()?.word();
            let is_literal = matches!(operand.kind, ExpressionKind::Decimal(_));
            Value::Word(monadic(
                if is_literal {
                    Monadic::Negate
                } else {
                    Monadic::WrappingNegate
                },
                operand,
                self.since(start),
            ))
        } else if self.eat(Kind::Not) {
            match self.simple_value()? {
                Value::Word(word) => Value::Word(monadic(Monadic::BitNot, word, self.since(start))),
                Value::Truth(truth) => {
                    Value::Truth(monadic(Monadic::Not, truth, self.since(start)))
                }
            }
        } else {
            self.simple_value()?
        };
        let Some(operator) = dyadic(self.peek()) else {
            return Ok(left);
        };
        use Dyadic::{Add, And, BitAnd, BitOr, BitXor, Multiply, Or};
        let is_associative = matches!(
            operator,
            Add | Multiply | BitAnd | BitOr | BitXor | And | Or
        );
        loop {
            self.advance();
            let right = self.simple_value()?;
            left = match operator {
                Dyadic::ShiftLeft | Dyadic::ShiftRight => {
                    Value::Word(self.shift(operator, left.word(), right.word())?)
                }
                _ => Value::apply(operator, left, right),
            };
            match dyadic(self.peek()) {
                None => return Ok(left),
                Some(next) if next == operator && is_associative => self.deepen()?,
                Some(_) => return Err(self.needs_parentheses(self.since(start), None)),
            }
        }
    }

    /// A count beyond the word shifts every bit out.
    fn shift(
        &mut self,
        operator: Dyadic,
        word: Expression,
        count: Expression,
    ) -> Fallible<Expression> {
        let span = word.span.to(count.span);
        let symbol = if operator == Dyadic::ShiftLeft {
            "<<"
        } else {
            ">>"
        };
        let shifted =
            |count| format!("(E0 {symbol} ({count} /\\ 31)) /\\ (-(INT (({count} >> 5) = 0)))");
        let source = match count.kind {
            ExpressionKind::Decimal(..=32) => return Ok(operation(operator, word, count)),
            ExpressionKind::Decimal(_) | ExpressionKind::Name(_) => shifted("E1"),
            _ => format!(
                "(VAL places IS E1:\n VALOF\n   SKIP\n   RESULT {}\n)",
                shifted("places")
            ),
        };
        self.translate_expression(&source, Parts::of([word, count]), span)
    }

    fn simple_value(&mut self) -> Fallible<Value> {
        let span = self.span();
        let literal = match self.peek() {
            Kind::Decimal(value) => ExpressionKind::Decimal(value),
            Kind::Hexadecimal(value) => ExpressionKind::Hexadecimal(value),
            Kind::Character(value) => ExpressionKind::Decimal(value.into()),
            Kind::True | Kind::False => {
                let truth = ExpressionKind::Truth(self.peek() == Kind::True);
                return Ok(Value::Truth(Expression::new(truth, self.advance())));
            }
            Kind::Open => {
                self.advance();
                let inner = self.nested(Self::value)?;
                self.expect(Kind::Close)?;
                return Ok(inner);
            }
            Kind::Subtract if let Kind::Decimal(value) = self.peek_at(1) => {
                self.advance();
                let magnitude = Expression::new(ExpressionKind::Decimal(value), self.advance());
                return Ok(Value::Word(monadic(
                    Monadic::Negate,
                    magnitude,
                    self.since(span),
                )));
            }
            _ if self.eat_word("NOW") => {
                self.reads_clock = true;
                return Ok(Value::Word(self.private("now", span)));
            }
            _ => {
                let element = self.element()?;
                return self.value_of(element, self.since(span)).map(Value::Word);
            }
        };
        Ok(Value::Word(Expression::new(literal, self.advance())))
    }

    pub(super) fn value_of(&mut self, element: Element, span: Span) -> Fallible<Expression> {
        match element {
            Element::Word(word) => Ok(word),
            // This form is constant if the vector and the index are.
            Element::Byte { vector, index }
                if matches!(
                    index.kind,
                    ExpressionKind::Decimal(_) | ExpressionKind::Name(_)
                ) =>
            {
                self.translate_expression(
                    "(E0[E1 >> 2] >> ((E1 /\\ 3) << 3)) /\\ #FF",
                    Parts::of([vector, index]),
                    span,
                )
            }
            Element::Byte { vector, index } => {
                let source =
                    "(VAL []BYTE bytes RETYPES E0:\n VALOF\n   SKIP\n   RESULT INT bytes[E1]\n)";
                self.translate_expression(source, Parts::of([vector, index]), span)
            }
            Element::Slice {
                vector,
                of_bytes: false,
                start,
                count,
            } => self.translate_expression(
                "[E0 FROM E1 FOR E2]",
                Parts::of([vector, start, count]),
                span,
            ),
            Element::Slice { .. } => self.refuse(Diagnostic::error(
                span,
                "a slice of bytes can only be assigned, input or output",
            )),
        }
    }

    /// A name, string or table, perhaps with a subscript.
    pub(super) fn element(&mut self) -> Fallible<Element> {
        let span = self.span();
        let vector = match self.peek() {
            Kind::String(index) => self.string_vector(index)?,
            Kind::Name(_) if self.eat_word("TABLE") => self.table_vector(span)?,
            Kind::Name(_) => Expression::new(ExpressionKind::Name(self.identifier()?), span),
            _ => return self.expected("an expression"),
        };
        if !self.eat(Kind::OpenSquare) {
            return Ok(Element::Word(vector));
        }
        let of_bytes = self.eat(Kind::Byte);
        let index = self.word()?;
        let count = self.eat(Kind::For).then(|| self.word()).transpose()?;
        self.expect(Kind::CloseSquare)?;
        Ok(match count {
            Some(count) => Element::Slice {
                vector,
                of_bytes,
                start: index,
                count,
            },
            None if of_bytes => Element::Byte { vector, index },
            None => Element::Word(self.finish(
                ExpressionKind::Subscript(Box::new(vector), Box::new(index)),
                span,
            )),
        })
    }

    /// A string is a vector of bytes whose first is the number of the rest.
    fn string_vector(&mut self, index: u32) -> Fallible<Expression> {
        let text = self.session.strings[index as usize].clone();
        let Ok(length) = u8::try_from(text.len()) else {
            return self.fail("a string of occam 1 holds at most 255 bytes");
        };
        let span = self.advance();
        let bytes: Vec<u8> = std::iter::once(length)
            .chain(text.iter().copied())
            .collect();
        let words = bytes.chunks(4).map(|word| {
            let bits = word
                .iter()
                .rev()
                .fold(0, |bits, &byte| bits << 8 | u64::from(byte));
            Expression::new(ExpressionKind::Hexadecimal(bits), span)
        });
        Ok(Expression::new(
            ExpressionKind::Table(words.collect()),
            span,
        ))
    }

    /// After `TABLE`.
    fn table_vector(&mut self, start: Span) -> Fallible<Expression> {
        self.expect(Kind::OpenSquare)?;
        let of_bytes = self.eat(Kind::Byte);
        let mut components = self.separated(Kind::Comma, Self::word)?;
        self.expect(Kind::CloseSquare)?;
        if of_bytes {
            let mut bytes = components.into_iter().peekable();
            components = Vec::new();
            while let Some(span) = bytes.peek().map(|first| first.span) {
                let word = [(); 4].map(|()| {
                    bytes
                        .next()
                        .unwrap_or(Expression::new(ExpressionKind::Decimal(0), span))
                });
                let source = "((E0 /\\ #FF) \\/ ((E1 /\\ #FF) << 8)) \\/ (((E2 /\\ #FF) << 16) \\/ (E3 << 24))";
                components.push(self.translate_expression(source, Parts::of(word), span)?);
            }
        }
        Ok(self.finish(ExpressionKind::Table(components), start))
    }
}
