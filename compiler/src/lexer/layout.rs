//! One file as lines of tokens, with nothing left out: what a formatter needs.
//!
//! Directives are not obeyed, so every branch of an `#IF` is here.

use std::ops::Range;

use super::scanner::Scanner;
use super::{Kind, directive, skip_comment_fold, tabs};
use crate::session::{File, Purpose, Session};
use crate::{Dialect, FileId, MemoryFiles, Options};

/// A file's lines.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Lines {
    /// The dialect that it was read in.
    pub dialect: Dialect,
    /// The columns from one tab stop to the next.
    pub tab_stop: u32,
    /// In order.
    pub lines: Vec<Line>,
}

/// One line, or several that a broken string joins.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Line {
    /// What it holds.
    pub kind: LineKind,
    /// Its bytes, without its end.
    pub range: Range<usize>,
    /// In columns.
    pub indent: u32,
    /// All its text but the blanks. Only a line of code has more than one.
    pub tokens: Vec<Token>,
}

/// The kinds of [`Line`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum LineKind {
    /// Nothing but blanks.
    Blank,
    /// Only a comment.
    Comment,
    /// Tokens, and perhaps a comment.
    Code,
    /// `#INCLUDE` and the like.
    Directive,
    /// `{{{` or `--{{{`
    FoldOpen,
    /// `}}}` or `--}}}`
    FoldClose,
    /// A first line that starts with `#!`, or one inside a fold titled `COMMENT`.
    Hidden,
}

/// A piece of a [`Line`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Token {
    /// What it is.
    pub kind: TokenKind,
    /// Its bytes.
    pub range: Range<usize>,
    /// Where it starts, counted from 0.
    pub column: u32,
    /// Whether a line that ends with it goes on in the next, if that is indented at least as far.
    pub may_break_after: bool,
}

/// The kinds of [`Token`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum TokenKind {
    /// A word that the dialect reserves.
    Keyword,
    /// Any other word.
    Name,
    /// Decimal, hexadecimal or real.
    Number,
    /// `'c'`
    Character,
    /// `"text"`
    String,
    /// An operator or punctuation.
    Symbol,
    /// `##NAME`
    Substitution,
    /// From `--` to the end of the line.
    Comment,
    /// The whole of a directive, a bare fold mark or a hidden line.
    Text,
    /// The rest of a line, from something that is no token.
    Invalid,
}

/// The words that a dialect reserves.
pub fn keywords(dialect: Dialect) -> Vec<&'static str> {
    let reserved = Kind::KEYWORDS
        .iter()
        .filter(|kind| kind.is_reserved_in(dialect));
    reserved.filter_map(|kind| kind.spelling()).collect()
}

/// Cuts up text that [`crate::decode_text`] has given. With no dialect, it detects one.
pub fn lines(text: &str, dialect: Option<Dialect>) -> Lines {
    let dialect = dialect.unwrap_or_else(|| crate::dialect::detect(text));
    let (files, options) = (MemoryFiles::default(), Options::default());
    let mut session = Session::new(&files, &options, Purpose::Syntax);
    session.muted = true;
    let file = File {
        id: FileId(0),
        text: text.into(),
        code_page: false,
    };
    let mut scanner = Scanner::new(&file, dialect, 0);
    let mut lines = Vec::new();
    // The lines that start before this are hidden.
    let mut shown_from = usize::from(text.starts_with("#!"));
    while !scanner.rest().is_empty() {
        let start = offset(&scanner);
        scanner.skip_spaces();
        let indent = scanner.column();
        let kind = if start < shown_from {
            LineKind::Hidden
        } else {
            line_kind(scanner.rest())
        };
        let mut ahead = scanner.clone();
        if kind == LineKind::FoldOpen && ahead.eat("{{{") {
            skip_comment_fold(&mut ahead);
            shown_from = text[..offset(&ahead)].rfind('\n').map_or(0, |at| at + 1);
        }
        let mut tokens = Vec::new();
        while kind == LineKind::Code && !scanner.at_line_end() {
            tokens.push(code_token(&mut scanner, &mut session, dialect));
        }
        let (at, column) = (offset(&scanner), scanner.column());
        let rest = scanner.next_line();
        let length = rest.trim_end_matches([' ', '\t', '\x0C']).len();
        if length > 0 {
            let is_comment = kind != LineKind::Hidden && rest.starts_with("--");
            tokens.push(Token {
                kind: if is_comment {
                    TokenKind::Comment
                } else {
                    TokenKind::Text
                },
                range: at..at + length,
                column,
                may_break_after: false,
            });
        }
        lines.push(Line {
            kind,
            range: start..at + rest.len(),
            indent,
            tokens,
        });
    }
    Lines {
        dialect,
        tab_stop: tabs::tab_stop(text),
        lines,
    }
}

fn offset(scanner: &Scanner) -> usize {
    scanner.here().start as usize
}

fn line_kind(rest: &str) -> LineKind {
    let comment = rest.strip_prefix("--");
    match comment.map_or(rest, |comment| comment.trim_start_matches(' ')) {
        text if text.starts_with("{{{") => LineKind::FoldOpen,
        text if text.starts_with("}}}") => LineKind::FoldClose,
        _ if comment.is_some() => LineKind::Comment,
        text if text.is_empty() || text.starts_with('\n') => LineKind::Blank,
        text if directive::is_directive(text) => LineKind::Directive,
        _ => LineKind::Code,
    }
}

fn code_token(scanner: &mut Scanner, session: &mut Session, dialect: Dialect) -> Token {
    let (start, column, text) = (offset(scanner), scanner.column(), scanner.rest());
    let (kind, may_break_after) = if scanner.eat("##") {
        scanner.word();
        (TokenKind::Substitution, false)
    } else {
        let lexed = scanner.token(session).kind;
        let kind = match lexed {
            Kind::Invalid => TokenKind::Invalid,
            Kind::Name(_) => TokenKind::Name,
            Kind::Decimal(_) | Kind::Hexadecimal(_) | Kind::Real(_) => TokenKind::Number,
            Kind::Character(_) => TokenKind::Character,
            Kind::String(_) => TokenKind::String,
            _ if text.starts_with(char::is_alphabetic) => TokenKind::Keyword,
            _ => TokenKind::Symbol,
        };
        (kind, lexed.continues_line_in(dialect))
    };
    Token {
        kind,
        range: start..offset(scanner),
        column,
        may_break_after,
    }
}
