//! occam 1's assignments, inputs, outputs, calls and guards. A channel carries one word at a time.

use super::expression::{Element, int_type};
use crate::lexer::Kind;
use crate::parser::Parser;
use crate::parser::translation::Parts;
use crate::session::Fallible;
use crate::syntax::{
    Alternative, Expression, ExpressionKind, Guarded, Input, InputKind, Item, Process, ProcessKind,
    Scoped, Type, TypeKind,
};
use crate::{Diagnostic, Span};

/// An input as a guard can have it, with the specifications that it needs, and what must be done
/// afterwards to finish it.
type Opening = (Scoped<Input>, Vec<Process>);

impl Parser<'_, '_> {
    pub(in crate::parser) fn occam1_action(&mut self, span: Span) -> Fallible<ProcessKind> {
        if self.at_input() {
            let (
                Scoped {
                    specifications,
                    item,
                },
                mut rest,
            ) = self.occam1_input()?;
            rest.insert(
                0,
                Process {
                    kind: ProcessKind::Input(Box::new(item)),
                    span,
                },
            );
            return Ok(Process::from(Scoped {
                specifications,
                item: Process::sequence(rest, span),
            })
            .kind);
        }
        if self.peek_at(1) == Kind::Open {
            return Ok(ProcessKind::Call(
                self.identifier()?,
                self.parenthesised(Self::word)?,
            ));
        }
        match self.element()? {
            target if self.eat(Kind::Becomes) => Ok(self.occam1_assignment(target, span)?.kind),
            Element::Word(channel) if self.eat(Kind::Bang) => {
                let outputs = self.separated(Kind::Semicolon, |parser| {
                    parser.output_of(channel.clone(), span)
                })?;
                Ok(Process::sequence(outputs, span).kind)
            }
            Element::Word(Expression {
                kind: ExpressionKind::Name(name),
                ..
            }) if self.at_line_end() => Ok(ProcessKind::Call(name, Vec::new())),
            _ => self.expected("`:=`, `?` or `!`"),
        }
    }

    fn at_input(&self) -> bool {
        self.word_at(0) == Some("WAIT") || self.peek_at(self.past_brackets(1)) == Kind::Query
    }

    /// Whether a slice comes next: it is the only operand with `FOR` in its outermost brackets.
    fn at_slice(&self) -> bool {
        let mut depth = 0;
        (1..self.past_brackets(1)).any(|ahead| {
            let kind = self.peek_at(ahead);
            depth += i32::from(kind == Kind::OpenSquare) - i32::from(kind == Kind::CloseSquare);
            depth == 1 && kind == Kind::For
        })
    }

    fn occam1_assignment(&mut self, target: Element, span: Span) -> Fallible<Process> {
        let Element::Slice {
            vector,
            of_bytes: true,
            start,
            count,
        } = target
        else {
            let value = self.word()?;
            return self.store(target, value, span);
        };
        let Element::Slice {
            vector: from,
            of_bytes: true,
            start: first,
            count: length,
        } = self.element()?
        else {
            return self.refuse(Diagnostic::error(
                span,
                "a slice of bytes is assigned from another",
            ));
        };
        let source = "[]BYTE to RETYPES E0:\nVAL []BYTE from RETYPES E3:\n[to FROM E1 FOR E2] := [from FROM E4 FOR E5]";
        self.translate(
            source,
            Parts::of([vector, start, count, from, first, length]),
            span,
        )
    }

    fn store(&mut self, target: Element, value: Expression, span: Span) -> Fallible<Process> {
        if let Element::Byte { vector, index } = target {
            let source = "[]BYTE to RETYPES E0:\nto[E1] := BYTE (E2 /\\ #FF)";
            return self.translate(source, Parts::of([vector, index, value]), span);
        }
        Ok(Process {
            kind: ProcessKind::Assign(vec![self.value_of(target, span)?], vec![value]),
            span,
        })
    }

    fn output_of(&mut self, channel: Expression, span: Span) -> Fallible<Process> {
        if self.at_slice()
            && let Element::Slice {
                vector,
                of_bytes,
                start,
                count,
            } = self.element()?
        {
            let source = match of_bytes {
                true => "VAL []BYTE from RETYPES E1:\nSEQ each = E2 FOR E3\n  E0 ! INT from[each]",
                false => "SEQ each = E2 FOR E3\n  E0 ! E1[each]",
            };
            return self.translate(source, Parts::of([channel, vector, start, count]), span);
        }
        let value = match self.peek() {
            Kind::Any => Expression::new(ExpressionKind::Decimal(0), self.advance()),
            _ => self.word()?,
        };
        Ok(Process {
            kind: ProcessKind::Output(Box::new(channel), vec![Item { count: None, value }]),
            span,
        })
    }

    /// `WAIT NOW AFTER time`, `TIME ? AFTER time`, `TIME ? variable` or `channel ? items`.
    fn occam1_input(&mut self) -> Fallible<Opening> {
        let start = self.span();
        let waits = self.eat_word("WAIT");
        if waits && !self.eat_word("NOW") && !self.eat_word("TIME") {
            return self.expected("`NOW AFTER` and a time");
        }
        let mut specifications = Vec::new();
        let source = if waits || self.eat_word("TIME") {
            specifications.push(self.private_declaration(
                "timer",
                Type {
                    kind: TypeKind::Timer,
                    span: start,
                },
            ));
            self.private("timer", start)
        } else {
            let channel = self.element()?;
            self.value_of(channel, self.since(start))?
        };
        self.expect(if waits { Kind::After } else { Kind::Query })?;
        if waits || self.eat(Kind::After) {
            let item = Input {
                source,
                kind: InputKind::After(self.word()?),
            };
            return Ok((
                Scoped {
                    specifications,
                    item,
                },
                Vec::new(),
            ));
        }
        let targets = self.separated(Kind::Semicolon, |parser| {
            (!parser.eat(Kind::Any))
                .then(|| parser.element())
                .transpose()
        })?;
        let span = self.since(start);
        let arrival = self.private("arrival", span);
        if !matches!(&targets[..], [Some(Element::Word(_))]) {
            specifications.push(self.private_declaration("arrival", int_type(span)));
        }
        let mut first = None;
        let mut rest = Vec::new();
        for target in targets {
            let (value, finish) = self.receive(target, &source, &arrival, span)?;
            let input = Input {
                source: source.clone(),
                kind: InputKind::Items(vec![Item { count: None, value }], None),
            };
            match first {
                None => first = Some(input),
                Some(_) => rest.push(Process {
                    kind: ProcessKind::Input(Box::new(input)),
                    span,
                }),
            }
            rest.extend(finish);
        }
        Ok((
            Scoped {
                specifications,
                item: first.expect("a list has at least one item"),
            },
            rest,
        ))
    }

    /// Where the first word for a target goes, and what is left to do once it is there.
    fn receive(
        &mut self,
        target: Option<Element>,
        channel: &Expression,
        arrival: &Expression,
        span: Span,
    ) -> Fallible<(Expression, Option<Process>)> {
        let finish = match target {
            None => None,
            Some(Element::Word(variable)) => return Ok((variable, None)),
            Some(Element::Slice {
                vector,
                of_bytes,
                start,
                count,
            }) => {
                let index = self.private("each", span);
                let component = match of_bytes {
                    true => Element::Byte { vector, index },
                    false => Element::Word(Expression::new(
                        ExpressionKind::Subscript(Box::new(vector), Box::new(index)),
                        span,
                    )),
                };
                let store = self.store(component, arrival.clone(), span)?;
                let source = "VAL first IS E1:\nVAL count IS E2:\nSEQ\n  VAL each IS first:\n  P0\n  SEQ each = first + 1 FOR count - 1\n    SEQ\n      E0 ? arrival\n      P0";
                Some(self.translate(
                    source,
                    Parts::of([channel.clone(), start, count]).and([store]),
                    span,
                )?)
            }
            Some(byte) => Some(self.store(byte, arrival.clone(), span)?),
        };
        Ok((arrival.clone(), finish))
    }

    pub(in crate::parser) fn occam1_guarded(&mut self) -> Fallible<Scoped<Alternative>> {
        let span = self.line_span();
        let mut condition = None;
        if self.peek() != Kind::Skip && !self.at_input() {
            condition = Some(self.truth()?);
            self.expect(Kind::Ampersand)?;
        }
        let (specifications, input, mut rest) = if self.eat(Kind::Skip) {
            (Vec::new(), None, Vec::new())
        } else {
            let (scoped, rest) = self.occam1_input()?;
            (scoped.specifications, Some(scoped.item), rest)
        };
        rest.push(self.body("a guard")?);
        let guarded = Guarded {
            condition,
            input,
            body: Process::sequence(rest, span),
            span,
        };
        Ok(Scoped {
            specifications,
            item: Alternative::Guarded(Box::new(guarded)),
        })
    }
}
