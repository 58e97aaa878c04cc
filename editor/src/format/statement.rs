//! Places the tokens of a statement: one line of the language, with those that continue it.
//!
//! The author's line breaks are kept, and more are added where a line is too long. A column depends
//! only on what comes before it, so a second run finds the added breaks and changes nothing.

use super::indentation::{INDENT, Scale};
use super::rows::{trim, width_of};
use super::spacing::{Break, Piece};

/// Past this column, the items of a list are no longer lined up under the first.
const LAST_ALIGNED_COLUMN: usize = 60;

#[derive(Clone)]
struct Bracket {
    column: usize,
    /// Where a line that goes on inside it starts.
    continuation: usize,
    /// Its first token is still to come.
    is_empty: bool,
    opens_list: bool,
    value_process: Option<ValueProcess>,
}

/// The lines of a value process are indented from its first token, wherever that stands.
#[derive(Clone)]
struct ValueProcess {
    /// Of the statement that it is part of.
    outer_indent: usize,
    /// The new column of its second line.
    indent: usize,
    /// The column that its second line was written in.
    written: Option<usize>,
}

/// The statement that is being placed, and those that it is inside.
#[derive(Clone, Default)]
pub(super) struct Statement {
    indent: usize,
    brackets: Vec<Bracket>,
    /// Nothing can be indented under it, so a continuation need not stand out from that.
    is_simple: bool,
    /// The next line is part of it.
    pub(super) continues: bool,
}

/// A place at which a long line could be broken.
struct Candidate {
    /// How many pieces come before it.
    pieces: usize,
    column: usize,
    continuation: usize,
    rank: (usize, Break),
}

impl Statement {
    /// Starts a statement that was written in `column`, and gives its indentation.
    pub(super) fn start(&mut self, first: &str, column: usize, scale: &mut Scale) -> usize {
        let Some(bracket) = self.brackets.last_mut() else {
            scale.learn(column);
            (self.indent, self.is_simple) = (scale.indent(column), false);
            return self.indent;
        };
        if first == ")" {
            return bracket.column;
        }
        if let Some(inner) = &mut bracket.value_process {
            let written = *inner.written.get_or_insert(column);
            let distance = scale.distance(column.abs_diff(written));
            self.indent = match column < written {
                true => inner.indent.saturating_sub(distance),
                false => inner.indent + distance,
            };
        }
        self.is_simple = false;
        self.indent
    }

    /// Ends a line whose last piece is `last`.
    pub(super) fn end_line(&mut self, last: &Piece) {
        self.continues = last.continues;
        if self.continues {
            return;
        }
        // Only a value process leaves a bracket open, or else text that is never compiled.
        let outer_indent = self.indent;
        match self.brackets.last_mut() {
            Some(bracket) if bracket.value_process.is_some() => {}
            Some(bracket) if !bracket.opens_list => {
                let depth = if last.text == ":" { 0 } else { INDENT };
                bracket.value_process = Some(ValueProcess {
                    outer_indent,
                    indent: bracket.continuation + depth,
                    written: None,
                });
            }
            _ => self.abandon(),
        }
    }

    /// Ends the statement, whatever is still open in it.
    pub(super) fn abandon(&mut self) {
        let inner = (self.brackets.iter()).rposition(|bracket| bracket.value_process.is_some());
        self.brackets.truncate(inner.map_or(0, |at| at + 1));
        self.continues = false;
    }

    /// After a branch of an `#IF`, which may not be compiled: keeps only what was open before it.
    pub(super) fn resume(&mut self, before: &Self) {
        self.brackets.truncate(before.brackets.len());
        self.abandon();
    }

    /// The indentation of a line that continues the statement.
    pub(super) fn continuation(&self) -> usize {
        match self.brackets.last() {
            Some(bracket) if bracket.value_process.is_none() => bracket.continuation,
            _ if self.is_simple => self.indent + INDENT,
            _ => self.indent + 2 * INDENT,
        }
    }

    /// Lays out the pieces of one line from `indent` on. Gives each row's indentation and text.
    pub(super) fn lay_out(
        &mut self,
        mut pieces: &[Piece],
        indent: usize,
        width: usize,
    ) -> Vec<(usize, String)> {
        let mut rows = Vec::new();
        let (mut row, mut column) = ((indent, String::new()), indent);
        while !pieces.is_empty() {
            let (count, breaks) = self.next_run(pieces, column, row.1.is_empty(), width);
            for piece in pieces.split_off(..count).unwrap_or_default() {
                if piece.space_before && !row.1.is_empty() {
                    row.1.push(' ');
                    column += 1;
                }
                self.place(piece, column, row.1.is_empty());
                // Each part of a broken string starts under the opening quote.
                let start = column;
                for (at, part) in piece.text.split('\n').map(trim).enumerate() {
                    if at > 0 {
                        rows.push(std::mem::replace(&mut row, (start, String::new())));
                    }
                    row.1.push_str(part);
                    column = start + width_of(part);
                }
            }
            if breaks {
                column = self.continuation();
                rows.push(std::mem::replace(&mut row, (column, String::new())));
            }
        }
        rows.push(row);
        rows
    }

    /// How many pieces go on this row, and whether the line must then be broken.
    fn next_run(
        &self,
        pieces: &[Piece],
        mut column: usize,
        starts_row: bool,
        width: usize,
    ) -> (usize, bool) {
        let mut trial = self.clone();
        let mut candidates = Vec::new();
        let mut count = 0;
        for piece in pieces {
            let is_first = starts_row && count == 0;
            column += usize::from(piece.space_before && !is_first);
            trial.place(piece, column, is_first);
            column += width_of(piece.text.lines().next().map_or("", trim));
            count += 1;
            // What lies this far on cannot change the choice.
            if piece.text.contains('\n') || column / 2 > width && !candidates.is_empty() {
                break;
            }
            let continuation = trial.continuation();
            if let Some(kind) = piece.break_after
                && count < pieces.len()
                && continuation < column
            {
                candidates.push(Candidate {
                    pieces: count,
                    column,
                    continuation,
                    rank: (trial.brackets.len(), kind),
                });
            }
        }
        match choose(&candidates, column, width).filter(|_| column > width) {
            Some(candidate) => (candidate.pieces, true),
            None => (count, false),
        }
    }

    fn place(&mut self, piece: &Piece, column: usize, starts_row: bool) {
        if let Some(bracket) = self.brackets.last_mut()
            && std::mem::take(&mut bracket.is_empty)
            && (starts_row || !bracket.opens_list || column <= LAST_ALIGNED_COLUMN)
        {
            bracket.continuation = column;
        }
        match piece.text {
            "(" | "[" => {
                let is_inside = (self.brackets.last()).is_some_and(|b| b.value_process.is_none());
                self.brackets.push(Bracket {
                    column,
                    continuation: self.continuation() + if is_inside { INDENT } else { 0 },
                    is_empty: true,
                    opens_list: piece.opens_list,
                    value_process: None,
                });
            }
            ")" | "]" => {
                if let Some(inner) = self.brackets.pop().and_then(|b| b.value_process) {
                    (self.indent, self.is_simple) = (inner.outer_indent, false);
                }
            }
            ":=" | "IS" | "RETYPES" | "RESHAPES" => self.is_simple = true,
            _ => {}
        }
    }
}

/// The break for a line that would end in column `end`: the outermost that fills half of the line
/// or lets the rest fit, else the last that fits, else the first.
fn choose(candidates: &[Candidate], end: usize, width: usize) -> Option<&Candidate> {
    let mut fitting = candidates.iter().rev().filter(|at| at.column <= width);
    let is_worthwhile =
        |at: &&Candidate| at.column >= width / 2 || at.continuation + end - at.column - 1 <= width;
    let best = fitting
        .clone()
        .filter(is_worthwhile)
        .min_by_key(|at| at.rank);
    best.or_else(|| fitting.next()).or(candidates.first())
}
