//! Tokens to the syntax tree, by recursive descent. This module is the cursor and the layout rules.
//!
//! A function that parses a line starts at its first token, and ends at the [`Kind::Line`] of the
//! first line that is not part of it. After an error the parser resumes at the next line that is
//! indented no further, so one run reports several.

mod assembly;
mod configuration;
mod expression;
mod mistakes;
mod occam1;
mod process;
mod specification;
mod translation;
mod types;

pub(crate) use mistakes::{is_occam_pi, occam_pi};
use translation::Parts;
pub(crate) use translation::private_name;

use std::collections::HashSet;

use crate::lexer::{self, Kind, Token};
use crate::session::{Fallible, File, Reported, Session, Symbol};
use crate::syntax::{Identifier, Scoped, Specification, Unit};
use crate::{Diagnostic, Dialect, Span, limits};

/// The spaces by which a component is indented.
const INDENT: u32 = 2;

/// Parses a file and all that it includes.
pub(crate) fn parse(session: &mut Session, file: &File, dialect: Dialect) -> Fallible<Unit> {
    let errors = session.errors();
    let tokens = lexer::lex(session, file, dialect);
    let unit = Parser::new(session, dialect, tokens).unit();
    if session.errors() > errors || session.has_given_up() {
        Err(Reported)
    } else {
        Ok(unit)
    }
}

struct Parser<'s, 'a> {
    session: &'s mut Session<'a>,
    dialect: Dialect,
    tokens: Vec<Token>,
    position: usize,
    /// The indentation of the line being parsed, or of its first if it has been broken.
    indent: u32,
    depth: usize,
    /// Set while a translation is being parsed.
    parts: Option<Parts>,
    /// If the file has a `CONFIG`, which makes `NODE`, `ARC` and `EDGE` types: the names in it.
    configured: Option<HashSet<Symbol>>,
    /// In occam 1: the process being parsed has used `NOW`.
    reads_clock: bool,
    /// How many `PROC`s are open that a colon at the end of a process could close.
    closable: usize,
    /// By how much the last line that was reported for its indentation was out.
    wrong_step: Option<u32>,
}

/// What a line holds if it is not a specification, which decides how some mistakes are read.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Context {
    /// A line that starts like `INT x` can only be a declaration that lacks its colon.
    Process,
    /// Such a line can be a conversion.
    Expression,
}

impl<'s, 'a> Parser<'s, 'a> {
    fn new(session: &'s mut Session<'a>, dialect: Dialect, tokens: Vec<Token>) -> Self {
        Self {
            session,
            dialect,
            tokens,
            position: 0,
            indent: 0,
            depth: 0,
            parts: None,
            configured: None,
            reads_clock: false,
            closable: 0,
            wrong_step: None,
        }
    }

    fn unit(&mut self) -> Unit {
        self.configured = self.names_in_configuration();
        let mut unit = Scoped {
            specifications: Vec::new(),
            item: None,
        };
        let margin = self.next_indent().unwrap_or(0);
        let mut had_process = false;
        while self.next_indent().is_some() {
            self.start_line(margin);
            let _ = self.recovering(|parser| {
                if parser.skip_hardware()? {
                    return Ok(());
                }
                if had_process {
                    let error = parser.error_here("the program has already ended");
                    let help = "a program is one process: put several under a SEQ or a PAR";
                    return parser.refuse(error.help(help));
                }
                if parser.at_specification(Context::Process) {
                    return parser.specification(&mut unit.specifications);
                }
                unit.item = Some(
                    parser
                        .configuration()?
                        .map_or_else(|| parser.process(), Ok)?,
                );
                had_process = true;
                Ok(())
            });
        }
        unit
    }

    fn token_at(&self, position: usize) -> Token {
        self.tokens[position.min(self.tokens.len() - 1)]
    }

    fn peek(&self) -> Kind {
        self.peek_at(0)
    }

    fn peek_at(&self, ahead: usize) -> Kind {
        self.token_at(self.position + ahead).kind
    }

    fn span(&self) -> Span {
        self.token_at(self.position).span
    }

    fn previous(&self) -> Token {
        self.token_at(self.position.saturating_sub(1))
    }

    /// From `start` to the end of the last token taken.
    fn since(&self, start: Span) -> Span {
        start.to(self.previous().span)
    }

    /// Takes a token, and the line break after it if that is one where a line may be broken.
    fn advance(&mut self) -> Span {
        let token = self.token_at(self.position);
        self.position += 1;
        if let Some(indent) = self.next_indent()
            && indent >= self.indent
            && self.continues_line(token.kind)
        {
            self.position += 1;
        }
        token.span
    }

    fn continues_line(&self, kind: Kind) -> bool {
        kind.continues_line()
            || self.dialect != Dialect::Occam21 && kind.continues_line_in_practice()
    }

    fn eat(&mut self, kind: Kind) -> bool {
        let found = self.peek() == kind;
        if found {
            self.advance();
        }
        found
    }

    fn expect(&mut self, kind: Kind) -> Fallible<()> {
        if self.eat(kind) {
            return Ok(());
        }
        self.expected(&format!("`{}`", kind.spelling().unwrap_or_default()))
    }

    /// The spelling of a token that is a name.
    fn word_at(&self, ahead: usize) -> Option<&str> {
        match self.peek_at(ahead) {
            Kind::Name(symbol) => Some(self.session.spelling(symbol)),
            _ => None,
        }
    }

    /// Takes a word that an extension gives a meaning without reserving it.
    fn eat_word(&mut self, word: &str) -> bool {
        let found = self.word_at(0) == Some(word);
        self.position += usize::from(found);
        found
    }

    fn identifier(&mut self) -> Fallible<Identifier> {
        match self.peek() {
            Kind::Name(symbol) => Ok(Identifier {
                symbol,
                span: self.advance(),
            }),
            kind => match kind.spelling().filter(|word| Kind::keyword(word).is_some()) {
                Some(word) => self.fail(format!("`{word}` is a keyword, so it cannot be a name")),
                None => self.expected("a name"),
            },
        }
    }

    fn separated<T>(
        &mut self,
        separator: Kind,
        mut item: impl FnMut(&mut Self) -> Fallible<T>,
    ) -> Fallible<Vec<T>> {
        let mut items = vec![item(self)?];
        while self.eat(separator) {
            items.push(item(self)?);
        }
        Ok(items)
    }

    /// Zero or more items between parentheses.
    fn parenthesised<T>(&mut self, item: impl FnMut(&mut Self) -> Fallible<T>) -> Fallible<Vec<T>> {
        self.expect(Kind::Open)?;
        if self.eat(Kind::Close) {
            return Ok(Vec::new());
        }
        let items = self.separated(Kind::Comma, item)?;
        if !self.eat(Kind::Close) {
            return self.expected("`,` or `)`");
        }
        Ok(items)
    }

    fn at_line_end(&self) -> bool {
        let closes_procedure = self.closable > 0 && self.peek() == Kind::Colon;
        matches!(
            self.peek_at(closes_procedure.into()),
            Kind::Line | Kind::End
        )
    }

    fn error_here(&self, message: impl Into<String>) -> Diagnostic {
        let previous = self.previous().span;
        let after_previous = Span {
            start: previous.end,
            ..previous
        };
        Diagnostic::error(
            if self.at_line_end() {
                after_previous
            } else {
                self.span()
            },
            message,
        )
    }

    fn fail<T>(&mut self, message: impl Into<String>) -> Fallible<T> {
        self.refuse(self.error_here(message))
    }

    fn refuse<T>(&mut self, error: Diagnostic) -> Fallible<T> {
        if self.peek() == Kind::Invalid {
            return Err(Reported);
        }
        Err(self
            .likelier_mistake()
            .unwrap_or_else(|| self.session.report(error)))
    }

    fn expected<T>(&mut self, wanted: &str) -> Fallible<T> {
        let found = match self.peek() {
            Kind::Line | Kind::End => "the end of the line".to_owned(),
            _ => format!("`{}`", self.session.sources.text(self.span())),
        };
        let mut error = self.error_here(format!("expected {wanted}, found {found}"));
        error.help = self.advice(wanted).map(str::to_owned);
        self.refuse(error)
    }

    /// Refuses an extension when the manual's language has been asked for.
    fn extension(&mut self, span: Span, what: &str, owner: Dialect) {
        let has_it = match owner {
            Dialect::Toolset => self.dialect != Dialect::Occam21,
            _ => self.dialect == owner,
        };
        if !has_it {
            let message = format!("{what} belongs to {owner}, not to {}", self.dialect);
            self.session.report(Diagnostic::error(span, message));
        }
    }

    /// Counts one more level of nesting, until [`Self::nested`] returns.
    fn deepen(&mut self) -> Fallible<()> {
        self.depth += 1;
        if self.depth > limits::NESTING {
            let message = format!(
                "this is nested past the limit of {} levels",
                limits::NESTING
            );
            return Err(self.session.give_up(self.error_here(message)));
        }
        Ok(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Fallible<T>) -> Fallible<T> {
        let depth = self.depth;
        let result = self.deepen().and_then(|()| parse(self));
        self.depth = depth;
        result
    }

    /// At the end of a line, the indentation of the next.
    fn next_indent(&self) -> Option<u32> {
        let token = self.token_at(self.position);
        (token.kind == Kind::Line).then_some(token.column)
    }

    /// Moves into the next line, which should be indented by `expected`.
    fn start_line(&mut self, expected: u32) {
        self.indent = self.token_at(self.position).column;
        self.position += 1;
        let excess = self.indent.wrapping_sub(expected);
        // A file that indents every level by four has made one mistake. One that starts with an operator has made another.
        let is_explained = self.peek() == Kind::Invalid
            || self.at_stray_operator()
            || self.wrong_step == Some(excess);
        if excess != 0 && !is_explained {
            self.wrong_step = Some(excess);
            let message = format!(
                "this line is indented by {}, but should be by {expected}",
                self.indent
            );
            let error =
                Diagnostic::error(self.span(), message).help(self.indentation_advice(expected));
            self.session.report(error);
        }
    }

    /// Whether the line starts with something that can only follow an operand.
    fn at_stray_operator(&self) -> bool {
        let kind = self.peek();
        // A word may be an instruction of transputer code, and a minus sign may be monadic.
        let is_symbol = kind
            .spelling()
            .is_some_and(|text| Kind::symbol(text).is_some());
        is_symbol && kind != Kind::Subtract && expression::dyadic(kind).is_some()
            || kind == Kind::Comma
    }

    fn end_line(&mut self) -> Fallible<()> {
        if self.at_line_end() {
            Ok(())
        } else {
            self.expected("the end of the line")
        }
    }

    /// Parses a line and what is indented under it. If that fails, passes over them.
    fn recovering<T>(&mut self, parse: impl FnOnce(&mut Self) -> Fallible<T>) -> Fallible<T> {
        let indent = self.indent;
        let result = self
            .nested(parse)
            .and_then(|parsed| self.end_line().map(|()| parsed));
        if self.session.has_given_up() {
            self.position = self.tokens.len() - 1;
        }
        while result.is_err() && self.peek() != Kind::End {
            let closes_it = self.peek_at(1) == Kind::Colon;
            match self.next_indent() {
                Some(next) if next < indent || next == indent && !closes_it => break,
                _ => self.position += 1,
            }
        }
        self.indent = indent;
        result
    }

    /// The lines that are indented under this one. Any that fails is left out.
    fn components<T>(
        &mut self,
        mut parse: impl FnMut(&mut Self) -> Fallible<T>,
    ) -> Fallible<Vec<T>> {
        self.end_line()?;
        let parent = self.indent;
        let mut accepted = parent + INDENT;
        let mut components = Vec::new();
        while let Some(indent) = self.next_indent().filter(|&indent| indent > parent) {
            // A run of lines with the same wrong indentation is one mistake.
            self.start_line(if indent == accepted {
                indent
            } else {
                parent + INDENT
            });
            accepted = indent;
            components.extend(self.recovering(&mut parse));
        }
        self.indent = parent;
        Ok(components)
    }

    /// From one to `most` components, where `owner` names what takes them.
    fn some_components<T>(
        &mut self,
        owner: &str,
        most: usize,
        mut parse: impl FnMut(&mut Self) -> Fallible<T>,
    ) -> Fallible<Vec<T>> {
        self.end_line()?;
        if self
            .next_indent()
            .is_none_or(|indent| indent <= self.indent)
        {
            let error = self.error_here(format!("{owner} needs something indented under it"));
            return self
                .refuse(error.help("indent it by two more spaces; to do nothing, write SKIP"));
        }
        let mut count = 0;
        let components = self.components(|parser| {
            let start = parser.span();
            let component = parse(parser)?;
            count += 1;
            if count == most + 1 {
                let allowed = if most == 1 {
                    "one component"
                } else {
                    "two components"
                };
                let error = Diagnostic::error(start, format!("{owner} takes only {allowed}"));
                parser.session.report(
                    error
                        .label("this is one more")
                        .help("put several processes under a SEQ"),
                );
            }
            Ok(component)
        })?;
        if components.is_empty() {
            Err(Reported)
        } else {
            Ok(components)
        }
    }

    fn one_component<T>(
        &mut self,
        owner: &str,
        parse: impl FnMut(&mut Self) -> Fallible<T>,
    ) -> Fallible<T> {
        Ok(self.some_components(owner, 1, parse)?.swap_remove(0))
    }

    /// Any specifications, each on its own line, and then what they are for.
    fn scoped<T>(
        &mut self,
        context: Context,
        item: impl FnOnce(&mut Self) -> Fallible<T>,
    ) -> Fallible<Scoped<T>> {
        let indent = self.indent;
        let mut specifications: Vec<Specification> = Vec::new();
        while self.at_specification(context) {
            let start = self.span();
            let parsed = self.recovering(|parser| parser.specification(&mut specifications));
            let next = self.next_indent().filter(|&next| next + INDENT > indent);
            if next.is_none() || self.peek_at(1) == Kind::Colon {
                parsed?;
                let span = specifications.last().map_or(start, |last| last.span);
                let error = Diagnostic::error(span, "nothing follows this specification");
                let help = "the process that it is for comes next, at the same indentation";
                return Err(self.session.report(error.help(help)));
            }
            self.start_line(if next == Some(self.indent) {
                self.indent
            } else {
                indent
            });
        }
        Ok(Scoped {
            specifications,
            item: item(self)?,
        })
    }
}
