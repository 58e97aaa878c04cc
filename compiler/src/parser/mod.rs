//! Tokens to the syntax tree, by recursive descent. This module is the cursor; `layout` has the
//! rules of indentation, and `recovery` makes what it can of a line that does not parse.
//!
//! A function that parses a line starts at its first token, and ends at the [`Kind::Line`] of the
//! first line that is not part of it.

mod assembly;
mod configuration;
mod expression;
mod layout;
mod mistakes;
mod occam1;
mod operator;
mod process;
mod recovery;
mod specification;
mod translation;
mod types;

pub(crate) use mistakes::{is_occam_pi, occam_pi};
use translation::Parts;
pub(crate) use translation::private_name;

use std::collections::{HashMap, HashSet};

use crate::lexer::{self, Kind, Token};
use crate::session::{Fallible, File, Reported, Session, Symbol};
use crate::syntax::{Identifier, Process, Scoped, Unit};
use crate::{Diagnostic, Dialect, Span, limits, stack};

/// The spaces by which a component is indented.
const INDENT: u32 = 2;

/// Parses a file and all that it includes. There is a tree even if errors have been reported.
pub(crate) fn parse(session: &mut Session, file: &File, dialect: Dialect) -> Unit {
    let tokens = lexer::lex(session, file, dialect);
    Parser::new(session, dialect, tokens).unit()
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
    /// How many lines have failed to parse.
    failures: usize,
    /// Whether the component that has just been parsed is such a line.
    was_broken: bool,
    /// The number that each name was last made an abbreviation of, for `ASM`'s `OPR`.
    literals: HashMap<Symbol, u64>,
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
            failures: 0,
            was_broken: false,
            literals: HashMap::new(),
        }
    }

    fn unit(&mut self) -> Unit {
        self.configured = self.names_in_configuration();
        let (mut specifications, mut processes) = (Vec::new(), Vec::new());
        let margin = self.next_indent().unwrap_or(0);
        let (mut has_ended, mut has_gone_on) = (false, false);
        while self.next_indent().is_some() {
            self.start_line(margin);
            if self.at_hardware() {
                let _ = self.recovering(Self::skip_hardware);
                continue;
            }
            if has_ended && !std::mem::replace(&mut has_gone_on, true) {
                let error = self.error_here("the program has already ended");
                let help = "a program is one process: put several under a SEQ or a PAR";
                let _ = self.refuse::<()>(error.help(help));
                self.note_damage();
            }
            if self.at_specification(Context::Process) {
                self.specify(&mut specifications);
            } else {
                let process = self.recovering(|parser| {
                    parser.configuration()?.map_or_else(|| parser.process(), Ok)
                });
                has_ended |= process.is_ok() && !self.was_broken;
                processes.extend(process);
            }
        }
        self.session.has_configuration |= self.configured.is_some();
        Scoped {
            specifications,
            item: (!processes.is_empty()).then(|| Process::one_of(processes)),
        }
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
        kind.continues_line_in(self.dialect)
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
        let after_previous = self.previous().span.after();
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
        // The lexer has reported what it could not read in this line, and one error is enough.
        let mut rest = (0..)
            .map(|ahead| self.peek_at(ahead))
            .take_while(|kind| !matches!(kind, Kind::Line | Kind::End));
        if self.session.muted || rest.any(|kind| kind == Kind::Invalid) {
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
        if let Some((span, text)) = self.repair(wanted) {
            error = error.fix(span, text);
        }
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
        let limit = stack::nesting();
        if self.depth > limit {
            let mut error =
                self.error_here(format!("this is nested past the limit of {limit} levels"));
            if limit < limits::NESTING {
                error = error.help(
                    "the limit is low because the system's limit on memory is: see `ulimit -v`",
                );
            }
            return Err(self.session.give_up(error));
        }
        Ok(())
    }

    fn nested<T>(&mut self, parse: impl FnOnce(&mut Self) -> Fallible<T>) -> Fallible<T> {
        let depth = self.depth;
        let result = self.deepen().and_then(|()| parse(self));
        self.depth = depth;
        result
    }
}
