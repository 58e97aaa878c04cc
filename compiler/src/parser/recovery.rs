//! What is made of a line that does not parse.
//!
//! The line becomes a [`Broken`], which has the names that it seems to specify. The lines under it
//! are read as processes, so that their types can be checked. That is a guess, so their syntax
//! errors are not reported.

use super::types::is_base_type;
use super::{INDENT, Parser};
use crate::lexer::Kind;
use crate::session::Fallible;
use crate::syntax::{Broken, Identifier, Process, ProcessKind, Specification, SpecificationKind};

/// Whether a line that starts with this is surely not the rest of the line before.
fn starts_afresh(kind: Kind) -> bool {
    use Kind::*;
    matches!(
        kind,
        Seq | Par
            | Alt
            | If
            | While
            | Case
            | Pri
            | Placed
            | Processor
            | Skip
            | Stop
            | Else
            | Proc
            | Protocol
            | Data
            | Place
            | Valof
            | Colon
            | Use(_)
    )
}

/// Whether the name after this is being specified.
fn introduces(kind: Kind) -> bool {
    use Kind::*;
    is_base_type(kind)
        || matches!(
            kind,
            Proc | Function | Protocol | Type | Val | Any | Seq | Par | Alt | If
        )
}

impl Parser<'_, '_> {
    pub(super) fn note_damage(&mut self) {
        let place = self.span();
        self.session.damage.places.push(place);
    }

    pub(super) fn note_failure(&mut self) {
        self.failures += 1;
        self.note_damage();
    }

    /// Parses a line and what is indented under it. If that fails, passes over them.
    pub(super) fn recovering<T>(
        &mut self,
        parse: impl FnOnce(&mut Self) -> Fallible<T>,
    ) -> Fallible<T> {
        let indent = self.indent;
        let result = self
            .nested(parse)
            .and_then(|parsed| self.end_line().map(|()| parsed));
        self.indent = indent;
        if result.is_err() || self.session.has_given_up() {
            self.pass_over();
        }
        result
    }

    /// Moves to the next line that is indented no further, and past it if it is a closing colon.
    fn pass_over(&mut self) {
        if self.session.has_given_up() {
            self.position = self.tokens.len() - 1;
        }
        while self.peek() != Kind::End {
            let closes_it = self.peek_at(1) == Kind::Colon;
            match self.next_indent() {
                Some(next) if next < self.indent || next == self.indent && !closes_it => break,
                _ => self.position += 1,
            }
        }
        self.note_failure();
    }

    /// Parses a line and what is indented under it. If that fails, gives what can be made of them.
    pub(super) fn salvaging<T>(
        &mut self,
        parse: impl FnOnce(&mut Self) -> Fallible<T>,
    ) -> Result<T, Process> {
        let (start, span) = (self.position, self.span());
        self.attempt(parse).map_err(|broken| {
            let line = span.to(self.token_at(self.line_end(start, false) - 1).span);
            Process::broken(broken, line)
        })
    }

    /// Adds one line's specifications, or what can be made of them.
    pub(super) fn specify(&mut self, into: &mut Vec<Specification>) {
        let (count, first, start) = (into.len(), self.position, self.span());
        if let Err(broken) =
            self.attempt(|parser| parser.nested(|parser| parser.specification(into)))
        {
            into.truncate(count);
            let line = start.to(self.token_at(self.line_end(first, true) - 1).span);
            into.push(Specification::new(SpecificationKind::Broken(broken), line));
        }
        for specification in &mut into[count..] {
            specification.extent = self.since(start);
        }
    }

    fn attempt<T>(
        &mut self,
        parse: impl FnOnce(&mut Self) -> Fallible<T>,
    ) -> Result<T, Box<Broken>> {
        let (start, indent, depth) = (self.position, self.indent, self.depth);
        let result = parse(self).and_then(|parsed| self.end_line().map(|()| parsed));
        result.map_err(|_| {
            (self.indent, self.depth) = (indent, depth);
            self.salvage(start)
        })
    }

    fn salvage(&mut self, start: usize) -> Box<Broken> {
        let reached = std::mem::replace(&mut self.position, start);
        let end = match [reached, reached + 1].map(|at| self.token_at(at).kind) {
            // This semicolon is the mistake, so it continues nothing.
            [Kind::Semicolon, Kind::Line] => reached + 1,
            _ => self.line_end(start, self.at_specification(super::Context::Process)),
        };
        let mut broken = Box::new(self.names_in(start..end));
        self.position = end;
        // A guess inside a guess does not go back, or nested ones would take exponential time.
        let is_rereading = self.session.muted && reached > end + 1;
        if !is_rereading && !self.session.has_given_up() {
            let muted = std::mem::replace(&mut self.session.muted, true);
            let components = self.components(|parser| {
                let process = parser.process()?;
                // With something under it, `f (x)` is a condition and not a call.
                let has_body = parser
                    .next_indent()
                    .is_some_and(|next| next > parser.indent);
                Ok((!has_body || !is_call(&process)).then_some(process))
            });
            self.session.muted = muted;
            broken.components = components.into_iter().flatten().flatten().collect();
        }
        self.pass_over();
        broken
    }

    /// The position after the line at `start`, and after any that seem to continue it.
    fn line_end(&self, start: usize, is_specification: bool) -> usize {
        let physical_end = |from: usize| {
            let is_end = |at: &usize| matches!(self.token_at(*at).kind, Kind::Line | Kind::End);
            (from + 1..).find(is_end).unwrap_or(from)
        };
        let mut end = physical_end(start);
        loop {
            let next = self.token_at(end);
            if next.kind == Kind::End
                || next.column < self.indent
                || !self.continues_line(self.token_at(end - 1).kind)
                || starts_afresh(self.token_at(end + 1).kind)
            {
                return end;
            }
            let further = physical_end(end);
            if !is_specification && self.token_at(further - 1).kind == Kind::Colon {
                return end;
            }
            end = further;
        }
    }

    /// The names that a line seems to specify. Any other that it might is noted as damage.
    fn names_in(&mut self, line: std::ops::Range<usize>) -> Broken {
        let kinds = || line.clone().map(|at| self.token_at(at).kind);
        let is_action = kinds().next_back() != Some(Kind::Colon)
            && kinds()
                .take_while(|&kind| kind != Kind::Open)
                .any(|kind| matches!(kind, Kind::Becomes | Kind::Query | Kind::Bang));
        let mut broken = Broken::default();
        let (mut parentheses, mut brackets) = (0_i32, 0_i32);
        let (mut in_list, mut in_value) = (false, false);
        for at in line {
            let token = self.token_at(at);
            let (before, after) = (
                self.token_at(at.saturating_sub(1)).kind,
                self.token_at(at + 1).kind,
            );
            match token.kind {
                Kind::Open => parentheses += 1,
                Kind::Close => parentheses -= 1,
                Kind::OpenSquare => brackets += 1,
                Kind::CloseSquare => brackets -= 1,
                Kind::Is | Kind::Retypes | Kind::Reshapes | Kind::Becomes | Kind::Equal => {
                    in_value = true
                }
                Kind::String(string) if before == Kind::Function => {
                    broken.specified.push(Identifier {
                        span: token.span,
                        ..self.operator_name(string)
                    });
                }
                Kind::Invalid => {
                    let text = self.session.sources.text(token.span).to_owned();
                    let before = self
                        .session
                        .sources
                        .text(self.token_at(at.saturating_sub(1)).span)
                        .to_owned();
                    for word in format!("{before}{text}")
                        .split(|c: char| !c.is_ascii_alphanumeric() && c != '.' && c != '_')
                    {
                        let symbol = self.session.intern(word);
                        self.session.damage.names.insert(symbol);
                    }
                }
                Kind::Name(symbol) => {
                    if !is_action {
                        self.session.damage.names.insert(symbol);
                    }
                    if in_value || brackets > 0 || matches!(after, Kind::Name(_)) {
                        continue;
                    }
                    in_list = introduces(before)
                        || after == Kind::Is
                        || in_list && matches!(before, Kind::Comma | Kind::Line);
                    let is_inner = parentheses > 0
                        || matches!(before, Kind::Seq | Kind::Par | Kind::Alt | Kind::If);
                    let names = if is_inner {
                        &mut broken.inner
                    } else {
                        &mut broken.specified
                    };
                    names.extend(in_list.then_some(Identifier {
                        symbol,
                        span: token.span,
                    }));
                }
                _ => {}
            }
        }
        broken
    }

    /// Where a definition should end but does not: how far ahead its colon is, if the line that
    /// stands in the way is merely indented too little.
    pub(super) fn distance_to_closing_colon(&self) -> Option<usize> {
        let mut is_outer = false;
        for (ahead, token) in self.tokens[self.position.min(self.tokens.len() - 1)..]
            .iter()
            .enumerate()
        {
            match token.kind {
                Kind::Line if token.column + INDENT <= self.indent && ahead > 0 => return None,
                Kind::Line => is_outer = token.column <= self.indent,
                Kind::Colon if is_outer && self.peek_at(ahead - 1) == Kind::Line => {
                    return (token.column == self.indent).then_some(ahead);
                }
                Kind::Proc | Kind::Function | Kind::Protocol | Kind::Data if is_outer => {
                    return None;
                }
                Kind::Name(symbol)
                    if is_outer
                        && matches!(
                            self.session.spelling(symbol),
                            "NETWORK" | "MAPPING" | "CONFIG"
                        ) =>
                {
                    return None;
                }
                _ => {}
            }
        }
        None
    }
}

fn is_call(process: &Process) -> bool {
    match &process.kind {
        ProcessKind::Block(block) => is_call(&block.item),
        kind => matches!(kind, ProcessKind::Call(..)),
    }
}
