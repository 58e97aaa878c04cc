//! The walk over a file's lines.

use occrun_compiler::layout::{Line, LineKind, Lines, TokenKind};

use super::indentation::{Scale, directive};
use super::rows::{self, Kind, Row, trim};
use super::spacing::Spacer;
use super::statement::Statement;

/// The formatted text, on one reading of the indentation.
pub(super) fn print(text: &str, lines: &Lines, scale: Scale, width: usize) -> String {
    let mut printer = Printer {
        text,
        width,
        state: State {
            scale,
            statement: Statement::default(),
            spacer: Spacer::default(),
            assembly: None,
        },
        conditionals: Vec::new(),
        rows: Vec::new(),
        comment_column: None,
    };
    for line in &lines.lines {
        printer.line(line);
    }
    rows::join(printer.rows, width)
}

/// What a line of code leaves for the next. Each branch of an `#IF` starts with the same.
#[derive(Clone)]
struct State<'t> {
    scale: Scale,
    statement: Statement,
    spacer: Spacer<'t>,
    /// The indentation of the `ASM` or `GUY` whose instructions these are.
    assembly: Option<usize>,
}

/// An `#IF` whose `#ENDIF` is still to come.
struct Conditional<'t> {
    row: usize,
    column: u32,
    /// Whether `#RELAX` has let the rest of it be two columns further in.
    is_relaxed: bool,
    before: State<'t>,
    /// Each branch so far has ended in the middle of a statement.
    all_continue: bool,
    has_else: bool,
}

struct Printer<'t> {
    text: &'t str,
    width: usize,
    state: State<'t>,
    conditionals: Vec<Conditional<'t>>,
    rows: Vec<Row<'t>>,
    /// Where the comment at the end of the last line was written.
    comment_column: Option<u32>,
}

impl<'t> Printer<'t> {
    fn line(&mut self, line: &Line) {
        let whole = &self.text[line.range.clone()];
        let column = self.column(line);
        let comment_column = self.comment_column.take();
        let kind = match line.kind {
            LineKind::Code => return self.code(line, column),
            LineKind::Hidden => return self.rows.push(Row::new(Kind::Verbatim, 0, whole)),
            LineKind::Blank => Kind::Blank,
            LineKind::Directive => self.directive(line),
            LineKind::Comment if comment_column == Some(line.indent) => {
                self.comment_column = comment_column;
                Kind::CommentGoesOn
            }
            LineKind::Comment | LineKind::FoldOpen | LineKind::FoldClose => Kind::Comment,
        };
        let indent = self.state.scale.indent(column);
        self.rows.push(Row::new(kind, indent, trim(whole)));
    }

    /// The column that the compiler takes a line to start in.
    fn column(&self, line: &Line) -> usize {
        let relaxed = self.conditionals.iter().filter(|open| open.is_relaxed);
        let written = self.state.scale.column(self.text, line);
        written.saturating_sub(2 * relaxed.count())
    }

    fn directive(&mut self, line: &Line) -> Kind {
        match directive(self.text, line).unwrap_or_default() {
            // Its indentation is that of the file's text, which may also end the statement.
            "INCLUDE" => {
                let column = self.column(line);
                if self.state.scale.indent(column) > 0 && !self.state.statement.continues {
                    self.state.scale.learn(column);
                }
                self.state.statement.abandon();
                Kind::Include
            }
            "IF" => {
                self.conditionals.push(Conditional {
                    row: self.rows.len(),
                    column: line.indent,
                    is_relaxed: false,
                    before: self.state.clone(),
                    all_continue: true,
                    has_else: false,
                });
                Kind::Directive
            }
            word @ ("ELIF" | "ELSE") if let Some(open) = self.conditionals.last_mut() => {
                open.all_continue &= self.state.statement.continues;
                open.has_else = word == "ELSE";
                self.state = open.before.clone();
                Kind::Branch(open.row)
            }
            // In line with its `#IF` it has no effect, and the lines after it move back to match.
            "RELAX" if let Some(open) = self.conditionals.last_mut() => {
                open.is_relaxed |= line.indent == open.column + 2;
                Kind::Branch(open.row)
            }
            "ENDIF" if let Some(open) = self.conditionals.pop() => {
                let (state, before) = (&mut self.state, open.before);
                state.scale.resume(before.scale);
                let all_continue = open.all_continue && open.has_else && state.statement.continues;
                if !before.statement.continues && !all_continue {
                    state.statement.resume(&before.statement);
                    state.spacer = before.spacer;
                }
                Kind::Branch(open.row)
            }
            _ => Kind::Directive,
        }
    }

    fn code(&mut self, line: &Line, column: usize) {
        let (text, state) = (self.text, &mut self.state);
        let (tokens, comment) = match line.tokens.split_last() {
            Some((last, code)) if last.kind == TokenKind::Comment => (code, Some(last)),
            _ => (&line.tokens[..], None),
        };
        let first = tokens
            .first()
            .map_or("", |token| &text[token.range.clone()]);
        let indent = if state.statement.continues {
            state.statement.continuation()
        } else {
            let indent = state.statement.start(first, column, &mut state.scale);
            state.assembly = state.assembly.filter(|&outer| indent > outer);
            state.spacer.start(state.assembly.is_some());
            if matches!((first, tokens.len()), ("ASM" | "GUY", 1)) {
                state.assembly = Some(indent);
            }
            indent
        };
        let pieces = state.spacer.pieces(text, tokens);
        let is_occam = tokens.iter().all(|token| token.kind != TokenKind::Invalid);
        let Some(last) = pieces.last().filter(|_| is_occam) else {
            // A branch that is not compiled may hold any text.
            state.statement.abandon();
            let parts = text[line.range.clone()].split('\n').map(trim);
            self.rows
                .extend(parts.map(|part| Row::new(Kind::Code, indent, part)));
            return;
        };
        let rows = state.statement.lay_out(&pieces, indent, self.width);
        state.statement.end_line(last);
        let row = |(indent, code): (usize, String)| Row::new(Kind::Code, indent, code);
        self.rows.extend(rows.into_iter().map(row));
        if let (Some(comment), Some(row)) = (comment, self.rows.last_mut()) {
            row.comment = trim(&text[comment.range.clone()]);
            self.comment_column = Some(comment.column);
        }
    }
}
