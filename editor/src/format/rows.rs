//! The lines of the result. Comments and directives take their places from the code around them.

use std::borrow::Cow;

use super::indentation::INDENT;

/// The least space between code and its comment.
const GAP: usize = 2;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Kind {
    Blank,
    Code,
    /// An `#INCLUDE`, whose indentation has a meaning.
    Include,
    /// A comment or a fold mark on a line of its own.
    Comment,
    /// One that was written under the comment at the end of the line above.
    CommentGoesOn,
    Directive,
    /// An `#ELIF`, `#ELSE`, `#RELAX` or `#ENDIF`, with the row of its `#IF`.
    Branch(usize),
    /// Text that the compiler passes over.
    Verbatim,
}

pub(super) struct Row<'t> {
    kind: Kind,
    /// Final for code. For the rest it is only what the author's indentation scales to.
    indent: usize,
    text: Cow<'t, str>,
    /// At the end of a line of code. Empty if there is none.
    pub(super) comment: &'t str,
}

impl<'t> Row<'t> {
    pub(super) fn new(kind: Kind, indent: usize, text: impl Into<Cow<'t, str>>) -> Self {
        Self {
            kind,
            indent,
            text: text.into(),
            comment: "",
        }
    }

    fn is_code(&self) -> bool {
        matches!(self.kind, Kind::Code | Kind::Include)
    }

    fn end(&self) -> usize {
        self.indent + width_of(&self.text)
    }
}

/// Without the blanks that the compiler passes over. Others may be bytes of some code page.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches([' ', '\t', '\x0C'])
}

pub(super) fn width_of(text: &str) -> usize {
    text.chars().count()
}

/// The text of the file.
pub(super) fn join(mut rows: Vec<Row>, width: usize) -> String {
    indent_comments(&mut rows);
    let mut text = String::new();
    let mut after_blank = false;
    let has_comment = |row: &Row| !row.comment.is_empty() || row.kind == Kind::CommentGoesOn;
    for run in rows.chunk_by(|above, below| has_comment(above) && has_comment(below)) {
        let shared = shared_column(run, width);
        let mut column = 0;
        for row in run {
            if row.kind == Kind::Blank {
                after_blank = !text.is_empty();
                continue;
            }
            if std::mem::take(&mut after_blank) {
                text.push('\n');
            }
            let indent = match row.kind {
                Kind::CommentGoesOn => column.max(row.indent),
                _ => row.indent,
            };
            text.extend(std::iter::repeat_n(' ', indent));
            text.push_str(&row.text);
            if !row.comment.is_empty() {
                column = shared.unwrap_or(row.end() + GAP);
                text.extend(std::iter::repeat_n(' ', column - row.end()));
                text.push_str(row.comment);
            }
            text.push('\n');
        }
    }
    text
}

/// The column in which the comments of neighbouring lines line up, if they all fit there.
fn shared_column(run: &[Row], width: usize) -> Option<usize> {
    let code = run.iter().filter(|row| row.kind == Kind::Code);
    let column = code.clone().map(Row::end).max()? + GAP;
    let longest = code.map(|row| width_of(row.comment)).max()?;
    (column + longest <= width).then_some(column)
}

/// A comment belongs to the next line of code, unless it was written at a level that has just
/// ended. It is never indented less than that line, which the manual forbids.
fn indent_comments(rows: &mut [Row]) {
    let mut next = 0;
    let mut nexts = vec![0; rows.len()];
    for (row, slot) in rows.iter().zip(&mut nexts).rev() {
        if row.is_code() {
            next = row.indent;
        }
        *slot = next;
    }
    let (mut previous, mut goes_on) = (0, false);
    for (at, next) in nexts.into_iter().enumerate() {
        let written = rows[at].indent;
        let levels = written.min(previous).saturating_sub(next) / INDENT;
        if rows[at].kind == Kind::CommentGoesOn && !(goes_on && written > previous.max(next)) {
            rows[at].kind = Kind::Comment;
        }
        goes_on = matches!(rows[at].kind, Kind::Code | Kind::CommentGoesOn);
        rows[at].indent = match rows[at].kind {
            Kind::Code | Kind::Include => {
                previous = written;
                written
            }
            Kind::Blank | Kind::Verbatim => 0,
            Kind::Directive if written == 0 => 0,
            Kind::Branch(start) => rows[start].indent,
            Kind::Comment | Kind::CommentGoesOn | Kind::Directive => next + levels * INDENT,
        };
    }
}
