//! The formatter. It works on lines of tokens and not on the syntax tree, so it sees comments,
//! directives and every branch of an `#IF`. The parser only judges the text before and after.
//!
//! - `indentation`: the levels that a file's columns stand for.
//! - `spacing`: the spaces between tokens, and where a line may break.
//! - `statement`: the columns of a statement's tokens, over one line or several.
//! - `printer`: the walk over a file's lines, which gives rows.
//! - `rows`: comments and blank lines, which are placed by the code around them.
//! - `encoding`: the bytes that the text is saved as.

mod encoding;
mod indentation;
mod printer;
mod rows;
mod spacing;
mod statement;

use std::path::Path;

use occrun_compiler::layout::{self, Lines};
use occrun_compiler::{Dialect, Failure, check_syntax, decode_text};

use encoding::Encoding;
use indentation::Scale;
pub(crate) use indentation::directive;

/// Code is broken to fit in this many columns.
const WIDTH: usize = 100;

/// Why a file is left as it is.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    /// It does not parse, even with its indentation mended.
    #[error(transparent)]
    Syntax(#[from] Failure),
    /// It has a zero byte, or is not valid in its own encoding.
    #[error("{0} is not a text file, or its encoding is damaged")]
    NotText(String),
    /// The formatter's last check failed.
    #[error("{0} cannot be formatted without changing its meaning")]
    WouldChange(String),
}

/// Formats a file as it was saved, and keeps its encoding and its kind of line end.
pub fn file(path: &Path, bytes: &[u8], dialect: Option<Dialect>) -> Result<Vec<u8>, Error> {
    let decoded = decode_text(bytes);
    let encoding =
        Encoding::of(bytes, &decoded).ok_or_else(|| Error::NotText(path.display().to_string()))?;
    Ok(encoding.save(&text(path, &decoded.text, dialect)?))
}

/// Formats decoded text. `None` detects the dialect.
pub fn text(path: &Path, text: &str, dialect: Option<Dialect>) -> Result<String, Error> {
    let lines = layout::lines(text, dialect);
    let outcome = read_as(path, text, &lines, dialect);
    // A file that is included has the dialect of its includer, whatever signs it shows itself.
    if outcome.is_err() && dialect.is_none() && lines.dialect != Dialect::Kroc {
        let kroc = Some(Dialect::Kroc);
        return read_as(path, text, &layout::lines(text, kroc), kroc).or(outcome);
    }
    outcome
}

fn read_as(
    path: &Path,
    text: &str,
    lines: &Lines,
    dialect: Option<Dialect>,
) -> Result<String, Error> {
    let name = path.display().to_string();
    // An included file's margin is added to that of its `#INCLUDE`, and so has a meaning.
    let keeps_margin = path
        .extension()
        .is_some_and(|extension| extension.eq_ignore_ascii_case("inc"));
    let attempt = |scale: Scale| {
        // The dialect is detected line by line, so a break may hide the only sign of it.
        [WIDTH, usize::MAX].into_iter().find_map(|width| {
            let formatted = printer::print(text, lines, scale, width);
            let again = layout::lines(&formatted, dialect);
            let is_same = again.dialect == lines.dialect
                && spellings(text, lines).eq(spellings(&formatted, &again));
            (is_same && check_syntax(&name, &formatted, dialect).is_ok()).then_some(formatted)
        })
    };
    match check_syntax(&name, text, dialect) {
        Ok(()) => attempt(Scale::as_written(text, lines, keeps_margin))
            .ok_or_else(|| Error::WouldChange(name.clone())),
        Err(failure) => Scale::guesses(text, lines, keeps_margin)
            .find_map(attempt)
            .ok_or(Error::Syntax(failure)),
    }
}

/// Every token, comment and directive. A string that is broken over lines gives each part.
fn spellings<'t>(text: &'t str, lines: &'t Lines) -> impl Iterator<Item = &'t str> {
    let tokens = lines.lines.iter().flat_map(|line| &line.tokens);
    let parts = tokens.flat_map(|token| text[token.range.clone()].split('\n'));
    parts.map(rows::trim).filter(|part| !part.is_empty())
}
