//! Proto occam and occam 1. The constructions are occam 2's, and are parsed with them; this module
//! translates the declarations and the primitive processes.

mod action;
mod expression;

use std::rc::Rc;

use expression::int_type;

use super::Parser;
use super::translation::{Parts, private_name};
use crate::Span;
use crate::lexer::Kind;
use crate::session::Fallible;
use crate::syntax::{
    Abbreviation, Expression, Formal, Identifier, Mode, Process, ProcessKind, Relation, Replicator,
    Routine, RoutineBody, SimpleProtocol, Specification, SpecificationKind, Type, TypeKind,
};

fn channel_type(span: Span) -> Type {
    Type {
        kind: TypeKind::Channel(Box::new(SimpleProtocol::Value(int_type(span)))),
        span,
    }
}

fn vector_type(length: Option<Expression>, component: Type) -> Type {
    Type {
        span: component.span,
        kind: TypeKind::Array(length.map(Box::new), Box::new(component)),
    }
}

fn abbreviation(mode: Mode, name: Identifier, value: Expression) -> SpecificationKind {
    let abbreviation = Abbreviation {
        mode,
        specifier: None,
        name,
        direction: None,
        relation: Relation::Is,
        value,
    };
    SpecificationKind::Abbreviate(Box::new(abbreviation))
}

impl Parser<'_, '_> {
    pub(super) fn at_occam1_declaration(&self) -> bool {
        matches!(
            self.peek(),
            Kind::Chan | Kind::Proc | Kind::Place | Kind::Use(_)
        ) || matches!(self.word_at(0), Some("VAR" | "DEF"))
    }

    /// A `VAR`, `CHAN`, `DEF` or `PROC`.
    pub(super) fn occam1_declaration(&mut self, into: &mut Vec<Specification>) -> Fallible<()> {
        let span = self.line_span();
        let kinds = if self.eat(Kind::Proc) {
            vec![self.occam1_procedure()?]
        } else {
            let item = match self.word_at(0) {
                Some("VAR") => Self::variable,
                Some(_) => Self::definition,
                None => Self::channel,
            };
            self.advance();
            let kinds = self.separated(Kind::Comma, item)?;
            self.colon()?;
            kinds
        };
        into.extend(kinds.into_iter().map(|kind| Specification::new(kind, span)));
        Ok(())
    }

    fn variable(&mut self) -> Fallible<SpecificationKind> {
        let name = self.identifier()?;
        Ok(SpecificationKind::Declare(
            self.perhaps_vector(int_type(name.span))?,
            vec![name],
        ))
    }

    /// The terminal was reached by placing a channel, as in `CHAN Screen AT 1:`.
    fn channel(&mut self) -> Fallible<SpecificationKind> {
        let name = self.identifier()?;
        let ty = self.perhaps_vector(channel_type(name.span))?;
        if self.eat(Kind::At) {
            self.word()?;
            let word = self.session.spelling(name.symbol).to_ascii_lowercase();
            if word == "screen" || word == "keyboard" {
                return Ok(abbreviation(
                    Mode::Reference,
                    name,
                    self.private(&word, name.span),
                ));
            }
        }
        Ok(SpecificationKind::Declare(ty, vec![name]))
    }

    fn perhaps_vector(&mut self, component: Type) -> Fallible<Type> {
        if !self.eat(Kind::OpenSquare) {
            return Ok(component);
        }
        let of_bytes = self.eat(Kind::Byte);
        let mut length = self.word()?;
        if of_bytes {
            let span = length.span;
            length = self.translate_expression("(E0 + 3) / 4", Parts::of([length]), span)?;
        }
        self.expect(Kind::CloseSquare)?;
        Ok(vector_type(Some(length), component))
    }

    fn definition(&mut self) -> Fallible<SpecificationKind> {
        let name = self.identifier()?;
        self.expect(Kind::Equal)?;
        Ok(abbreviation(Mode::Value, name, self.word()?))
    }

    fn occam1_procedure(&mut self) -> Fallible<SpecificationKind> {
        let name = self.identifier()?;
        let mut last = None;
        let formal = |parser: &mut Self| {
            let span = parser.span();
            if parser.eat(Kind::Chan) {
                last = Some((Mode::Reference, channel_type(span)));
            } else if parser.eat_word("VAR") {
                last = Some((Mode::Reference, int_type(span)));
            } else if parser.eat_word("VALUE") {
                last = Some((Mode::Value, int_type(span)));
            }
            let Some((mode, mut specifier)) = last.clone() else {
                return parser.expected("`VAR`, `VALUE` or `CHAN`");
            };
            let name = parser.identifier()?;
            if parser.eat(Kind::OpenSquare) {
                parser.eat(Kind::Byte);
                parser.expect(Kind::CloseSquare)?;
                specifier = vector_type(None, specifier);
            }
            Ok(Formal {
                mode,
                specifier,
                name,
                direction: None,
            })
        };
        let formals = if self.peek() == Kind::Open {
            self.parenthesised(formal)?
        } else {
            Vec::new()
        };
        // This `=` is not an operator, so the line does not go on after it.
        if self.peek() != Kind::Equal {
            return self.expected("`=`");
        }
        self.position += 1;
        let body = RoutineBody::Process(self.procedure_body(name)?);
        Ok(SpecificationKind::Routine(Rc::new(Routine {
            name,
            inline: false,
            formals,
            body,
            span: self.since(name.span),
        })))
    }

    /// After `index =`: `[start FOR count]`.
    pub(super) fn occam1_replicator(&mut self, index: Identifier) -> Fallible<Replicator> {
        self.expect(Kind::OpenSquare)?;
        let start = self.word()?;
        self.expect(Kind::For)?;
        let count = self.word()?;
        self.expect(Kind::CloseSquare)?;
        Ok(Replicator {
            index,
            start,
            count,
            step: None,
        })
    }

    /// Parses a process. If its own expressions use `NOW`, it reads the clock before them.
    pub(super) fn with_clock(
        &mut self,
        parse: impl FnOnce(&mut Self) -> Fallible<Process>,
    ) -> Fallible<Process> {
        let outer = std::mem::take(&mut self.reads_clock);
        let process = parse(self);
        let reads_clock = std::mem::replace(&mut self.reads_clock, outer);
        let mut process = process?;
        if !reads_clock {
            return Ok(process);
        }
        let span = process.span;
        if let ProcessKind::While(_, body) = &mut process.kind {
            let once = std::mem::replace(&mut **body, Process::skip(span));
            **body = self.translate(
                "SEQ\n  P0\n  clock ? now",
                Parts::default().and([once]),
                span,
            )?;
        }
        self.translate(
            "TIMER clock:\nINT now:\nSEQ\n  clock ? now\n  P0",
            Parts::default().and([process]),
            span,
        )
    }

    /// `type name:` for a private name.
    fn private_declaration(&mut self, word: &str, ty: Type) -> Specification {
        let span = ty.span;
        Specification::new(
            SpecificationKind::Declare(ty, vec![private_name(self.session, word, span)]),
            span,
        )
    }
}
