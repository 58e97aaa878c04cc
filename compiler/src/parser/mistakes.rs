//! What a line that does not parse was probably meant to be.

use super::Parser;
use super::expression::dyadic;
use crate::lexer::{Kind, foreign_operator};
use crate::session::Reported;
use crate::{Diagnostic, Span};

impl Parser<'_, '_> {
    /// A line that fails to parse may have a word of occam-pi, or a keyword in the wrong case.
    pub(super) fn likelier_mistake(&mut self) -> Option<Reported> {
        if let Kind::Operator(symbol) = self.peek()
            && let Some(error) = foreign_operator(self.session.spelling(symbol), self.span())
        {
            return Some(self.session.report(error));
        }
        let here = self.position.min(self.tokens.len() - 1);
        let start = self.tokens[..here]
            .iter()
            .rposition(|token| token.kind == Kind::Line)?
            + 1;
        let line = self.tokens[start..]
            .iter()
            .take_while(|token| token.kind != Kind::Line);
        let words = line
            .enumerate()
            .filter_map(|(offset, token)| match token.kind {
                Kind::Name(symbol) => {
                    Some((start + offset, self.session.spelling(symbol), token.span))
                }
                _ => None,
            });
        if let Some((_, word, span)) = words.clone().find(|(_, word, _)| is_occam_pi(word)) {
            let error = occam_pi(span, &format!("`{word}`"));
            return Some(self.session.conclude(error));
        }
        let near = |position: usize| position == start || position == here || position + 1 == here;
        let error =
            words
                .filter(|&(position, ..)| near(position))
                .find_map(|(position, word, span)| {
                    let keyword = word.to_ascii_uppercase();
                    // These are as likely to be the names of variables.
                    let is_plausible_name = matches!(
                        word,
                        "data" | "result" | "size" | "type" | "record" | "port" | "timer"
                    ) || matches!(
                        self.token_at(position + 1).kind,
                        Kind::Becomes | Kind::Query | Kind::Bang
                    );
                    let reserved = Kind::keyword(&keyword)
                        .is_some_and(|kind| kind.is_reserved_in(self.dialect));
                    (reserved && !is_plausible_name).then(|| {
                        Diagnostic::error(span, format!("`{word}` is not a keyword"))
                            .help(format!("keywords are in capitals: write `{keyword}`"))
                            .fix(span, keyword)
                    })
                })?;
        Some(self.session.report(error))
    }

    /// Advice for where the next token is not the `wanted` thing.
    pub(super) fn advice(&self, wanted: &str) -> Option<&'static str> {
        let ends_line = matches!(self.peek_at(1), Kind::Line | Kind::End);
        Some(match (wanted, self.peek()) {
            (_, Kind::Line) if self.continues_line(self.previous().kind) => {
                "a continuation line must be indented at least as far as the first"
            }
            (_, Kind::Line) if self.peek_at(1).continues_line() => BREAK_AFTER,
            ("`(`", Kind::Line) => "with no parameters, write `()`",
            ("`IS`", Kind::Equal | Kind::Becomes) => {
                "a constant is written as in `VAL INT n IS 10:`"
            }
            ("`FOR`", _) => "a replicator has a first value and a count, as in `i = 0 FOR 10`",
            ("`VALOF`", _) => {
                "under a FUNCTION comes VALOF, and under that a process and RESULT; or write `IS expression:`"
            }
            ("a name", Kind::Semicolon) => {
                "name a sequence first, as in `PROTOCOL PAIR IS INT; BYTE:`"
            }
            ("an expression", Kind::Close)
                if super::types::primitive(self.previous().kind).is_some() =>
            {
                "only a literal is followed by its type; a conversion is written as in `INT x`"
            }
            ("a process" | "the end of the line", Kind::For) => {
                "a counted loop is written as in `SEQ i = 0 FOR 10`"
            }
            (_, kind)
                if self.previous().kind == Kind::Line
                    && (dyadic(kind).is_some() || kind == Kind::Comma) =>
            {
                BREAK_AFTER
            }
            ("a process", Kind::Pri) => "PRI comes before PAR or ALT",
            ("the end of the line", Kind::Semicolon) => {
                "each process has a line to itself, with no `;`"
            }
            ("the end of the line" | "a name", Kind::Colon) if ends_line => {
                "a colon ends only a specification"
            }
            _ => return None,
        })
    }

    /// The edit that [`Self::advice`] asks for, where it leaves no doubt.
    pub(super) fn repair(&self, wanted: &str) -> Option<(Span, &'static str)> {
        let ends_line = matches!(self.peek_at(1), Kind::Line | Kind::End);
        match (wanted, self.peek()) {
            ("`(`", Kind::Line) => Some((self.previous().span.after(), " ()")),
            ("`IS`", Kind::Equal | Kind::Becomes)
                if self.previous().span.end < self.span().start =>
            {
                Some((self.span(), "IS"))
            }
            ("the end of the line", Kind::Semicolon | Kind::Colon) if ends_line => {
                Some((self.span(), ""))
            }
            _ => None,
        }
    }

    /// Advice for a line that has just been started, and is not indented as `expected`.
    pub(super) fn indentation_advice(&self, expected: u32) -> &'static str {
        let (span, sources) = (self.span(), &self.session.sources);
        let line = sources.file(span.file).line(sources.position(span).line);
        let follows_specification =
            self.token_at(self.position.saturating_sub(2)).kind == Kind::Colon;
        if line[..line.len() - line.trim_start().len()].contains('\t') {
            "each level is indented by exactly two columns, and this line has a tab"
        } else if follows_specification && self.indent > expected {
            "a process is indented like the specifications before it"
        } else {
            "each level is indented by exactly two spaces"
        }
    }

    /// At an operator that follows a whole operation, whose last operand is `last` if it is dyadic.
    pub(super) fn needs_parentheses(&mut self, operation: Span, last: Option<Span>) -> Reported {
        let sources = &self.session.sources;
        let operator = sources.text(self.span());
        let is_short = |text: &&str| text.len() <= 40 && !text.contains('\n');
        let whole = Some(sources.text(operation)).filter(is_short);
        let ends_after_one = dyadic(self.peek_at(2)).is_none()
            && !matches!(self.peek_at(2), Kind::Open | Kind::OpenSquare);
        let next = match self.peek_at(1) {
            Kind::Name(_) | Kind::Decimal(_) if ends_after_one => {
                sources.text(self.token_at(self.position + 1).span)
            }
            _ => "...",
        };
        let mut forms = vec![format!("({}) {operator} {next}", whole.unwrap_or("..."))];
        let parts = whole.zip(last).and_then(|(whole, last)| {
            whole.split_at_checked(last.start.checked_sub(operation.start)? as usize)
        });
        if let Some((before, last)) = parts.filter(|_| next != "...") {
            forms.push(format!("{before}({last} {operator} {next})"));
        }
        let mut error = self
            .error_here("occam has no operator precedence, so this needs parentheses")
            .help(format!(
                "say which operation comes first: `{}`",
                forms.join("` or `")
            ));
        if whole.is_some() && next != "..." {
            let all = operation.to(self.token_at(self.position + 1).span);
            error = forms
                .into_iter()
                .fold(error, |error, form| error.fix(all, form));
        }
        self.session.report(error)
    }
}

const BREAK_AFTER: &str = "break a long line after an operator or a comma, not before";

/// Whether a word is one of those by which occam-pi goes beyond static occam.
pub(crate) fn is_occam_pi(word: &str) -> bool {
    matches!(
        word,
        "MOBILE"
            | "FORK"
            | "FORKING"
            | "SHARED"
            | "CLAIM"
            | "BARRIER"
            | "SYNC"
            | "ENROLL"
            | "RESIGN"
            | "CLONE"
            | "REC"
            | "RECURSIVE"
            | "EXTENDS"
            | "SUSPEND"
            | "MOBILE.CHAN"
            | "MOBILE.PROC"
    )
}

/// The one message for every feature of occam-pi. Nothing is worth saying after it.
pub(crate) fn occam_pi(span: Span, feature: &str) -> Diagnostic {
    Diagnostic::error(
        span,
        format!("{feature} is occam-pi, which occrun does not run"),
    )
    .help("occrun runs static occam: it has no MOBILE, FORK, SHARED, BARRIER or recursion")
}
