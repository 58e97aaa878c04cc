//! Constructs of other dialects, defined by the occam 2.1 that they stand for.
//!
//! A translation is a piece of source in which `E0`, `E1`, ... stand for expressions and `P0`,
//! `P1`, ... for processes. Its names in lower case are private: no program can spell them.

use super::Parser;
use crate::lexer::{self, Kind};
use crate::session::{Fallible, File, Session};
use crate::syntax::{Expression, ExpressionKind, Identifier, Process};
use crate::{Dialect, Span};

/// What a translation's placeholders stand for.
#[derive(Default)]
pub(super) struct Parts {
    pub(super) expressions: Vec<Expression>,
    pub(super) processes: Vec<Process>,
}

impl Parts {
    pub(super) fn of(expressions: impl Into<Vec<Expression>>) -> Self {
        Self {
            expressions: expressions.into(),
            processes: Vec::new(),
        }
    }

    pub(super) fn and(self, processes: impl Into<Vec<Process>>) -> Self {
        Self {
            processes: processes.into(),
            ..self
        }
    }
}

/// A name that translations can use and programs cannot.
pub(crate) fn private_name(session: &mut Session, word: &str, span: Span) -> Identifier {
    Identifier {
        symbol: session.intern(&format!("{word}'")),
        span,
    }
}

impl<'a> Parser<'_, 'a> {
    pub(super) fn private(&mut self, word: &str, span: Span) -> Expression {
        Expression::new(
            ExpressionKind::Name(private_name(self.session, word, span)),
            span,
        )
    }

    /// The process that `source` is. All of it but the parts seems to be written at `span`.
    pub(super) fn translate(
        &mut self,
        source: &str,
        parts: Parts,
        span: Span,
    ) -> Fallible<Process> {
        self.translate_with(source, parts, span, |parser| parser.process())
    }

    pub(super) fn translate_expression(
        &mut self,
        source: &str,
        parts: Parts,
        span: Span,
    ) -> Fallible<Expression> {
        self.translate_with(source, parts, span, |parser| parser.expression())
    }

    fn translate_with<T>(
        &mut self,
        source: &str,
        parts: Parts,
        span: Span,
        parse: impl FnOnce(&mut Parser<'_, 'a>) -> Fallible<T>,
    ) -> Fallible<T> {
        let file = File {
            id: span.file,
            text: source.into(),
            code_page: false,
        };
        let mut tokens = lexer::lex(self.session, &file, Dialect::Kroc);
        for token in &mut tokens {
            token.span = span;
            if let Kind::Name(symbol) = token.kind
                && self
                    .session
                    .spelling(symbol)
                    .starts_with(|c: char| c.is_ascii_lowercase())
            {
                let word = self.session.spelling(symbol).to_owned();
                token.kind = Kind::Name(private_name(self.session, &word, span).symbol);
            }
        }
        let mut parser = Parser::new(self.session, Dialect::Kroc, tokens);
        parser.parts = Some(parts);
        parser.start_line(0);
        parse(&mut parser)
    }

    /// In a translation, takes a placeholder that starts with `letter`, and gives the part.
    fn placeholder<T: Clone>(
        &mut self,
        letter: char,
        pick: fn(&mut Parts) -> &mut Vec<T>,
        empty: T,
    ) -> Option<T> {
        self.parts.as_ref()?;
        let position: usize = self.word_at(0)?.strip_prefix(letter)?.parse().ok()?;
        let kind = self.peek();
        self.position += 1;
        let is_used_again = self.tokens[self.position..]
            .iter()
            .any(|token| token.kind == kind);
        let part = &mut pick(self.parts.as_mut()?)[position];
        Some(if is_used_again {
            part.clone()
        } else {
            std::mem::replace(part, empty)
        })
    }

    pub(super) fn expression_part(&mut self) -> Option<Expression> {
        let empty = Expression::new(ExpressionKind::Truth(false), self.span());
        self.placeholder('E', |parts| &mut parts.expressions, empty)
    }

    pub(super) fn process_part(&mut self) -> Option<Process> {
        self.placeholder(
            'P',
            |parts| &mut parts.processes,
            Process::skip(self.span()),
        )
    }
}
