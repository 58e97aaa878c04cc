//! From the columns that a file has to those that it should have.
//!
//! Indentation is only ever scaled, never guessed line by line: a line that is out of step with
//! its neighbours could belong to either of two levels.

use occrun_compiler::layout::{Line, LineKind, Lines};

/// The columns by which a component is indented.
pub(super) const INDENT: usize = 2;

/// One reading of a file's indentation.
#[derive(Clone, Copy)]
pub(super) struct Scale {
    tab_stop: usize,
    /// The indentation of the outermost lines.
    margin: usize,
    /// What they get.
    new_margin: usize,
    /// The columns of one level. `None` until a line shows it.
    step: Option<usize>,
    /// Whether each outermost definition shows its own step.
    is_guess: bool,
}

impl Scale {
    /// As the compiler reads it.
    pub(super) fn as_written(text: &str, lines: &Lines, keeps_margin: bool) -> Self {
        Self {
            step: Some(INDENT),
            is_guess: false,
            ..Self::guess(text, lines, keeps_margin, lines.tab_stop as usize)
        }
    }

    /// The readings to try on a file that does not parse. Tabs that are taken too wide skip a
    /// level, which never parses, while narrow ones may merge two. So the widest come first.
    pub(super) fn guesses(
        text: &str,
        lines: &Lines,
        keeps_margin: bool,
    ) -> impl Iterator<Item = Self> {
        let count = if text.contains('\t') { 3 } else { 1 };
        let tab_stops = [8, 4, 2].into_iter().take(count);
        tab_stops.map(move |tab_stop| Self::guess(text, lines, keeps_margin, tab_stop))
    }

    fn guess(text: &str, lines: &Lines, keeps_margin: bool, tab_stop: usize) -> Self {
        let code = lines
            .lines
            .iter()
            .filter(|line| line.kind == LineKind::Code || directive(text, line) == Some("INCLUDE"));
        let columns = code.map(|line| indentation(text, line, tab_stop));
        let margin = columns.min().unwrap_or(0);
        Self {
            tab_stop,
            margin,
            new_margin: if keeps_margin { margin } else { 0 },
            step: None,
            is_guess: true,
        }
    }

    /// The indentation that a line was written with.
    pub(super) fn column(&self, text: &str, line: &Line) -> usize {
        indentation(text, line, self.tab_stop)
    }

    /// Notes that a statement starts in a column.
    pub(super) fn learn(&mut self, column: usize) {
        if self.is_guess {
            let depth = column.saturating_sub(self.margin);
            self.step = (depth > 0).then(|| self.step.unwrap_or(depth));
        }
    }

    /// The new indentation of a line.
    pub(super) fn indent(&self, column: usize) -> usize {
        self.new_margin + self.distance(column.saturating_sub(self.margin))
    }

    /// What is not a whole number of levels comes out odd, so that it still does not parse.
    pub(super) fn distance(&self, columns: usize) -> usize {
        let step = self.step.unwrap_or(INDENT);
        columns / step * INDENT + usize::from(!columns.is_multiple_of(step))
    }

    /// Takes the step from before a branch of an `#IF`, which may have held anything.
    pub(super) fn resume(&mut self, before: Self) {
        self.step = before.step.or(self.step);
    }
}

fn indentation(text: &str, line: &Line, tab_stop: usize) -> usize {
    let first = line.tokens.first();
    let blanks = &text[line.range.start..first.map_or(line.range.end, |token| token.range.start)];
    blanks.bytes().fold(0, |column, blank| match blank {
        b'\t' => (column / tab_stop + 1) * tab_stop,
        b' ' => column + 1,
        _ => column,
    })
}

/// The word after the `#`, if the line is a directive.
pub(crate) fn directive<'t>(text: &'t str, line: &Line) -> Option<&'t str> {
    let token = (line.tokens.first()).filter(|_| line.kind == LineKind::Directive)?;
    let mut words = text[token.range.clone()].split(|c: char| !c.is_ascii_alphanumeric());
    words.nth(1)
}
