//! Source text to one flat list of tokens, with directives obeyed and included files spliced in.

mod condition;
mod directive;
pub mod layout;
mod scanner;
mod tabs;
mod token;

use std::collections::HashMap;

use condition::Definition;
use directive::Conditional;
use scanner::Scanner;
pub(crate) use token::{Kind, OPERATORS, Token, foreign_operator};

use crate::session::{File, Purpose, Session};
use crate::{Diagnostic, Dialect, FileId, Span};

/// The tokens of a file and all that it includes. The last is [`Kind::End`].
pub(crate) fn lex(session: &mut Session, file: &File, dialect: Dialect) -> Vec<Token> {
    let definitions = condition::predefined(session.options);
    let mut lexer = Lexer {
        session,
        dialect,
        definitions,
        tokens: Vec::new(),
        including: Vec::new(),
        floating: Vec::new(),
        outermost_comment: None,
        unread_include: None,
    };
    lexer.file(file, 0, None);
    lexer.settle_directives(0);
    let span = lexer.tokens.last().map_or(
        Span {
            file: file.id,
            start: 0,
            end: 0,
        },
        |last| Span {
            start: last.span.end,
            ..last.span
        },
    );
    lexer.tokens.push(Token {
        kind: Kind::End,
        span,
        column: 0,
    });
    lexer.tokens
}

struct Lexer<'s, 'a> {
    session: &'s mut Session<'a>,
    dialect: Dialect,
    definitions: HashMap<String, Definition>,
    tokens: Vec<Token>,
    /// The files that are being read, outermost first.
    including: Vec<FileId>,
    /// The [`Kind::Line`]s of directives that will take the indentation of the next line of code.
    floating: Vec<usize>,
    /// The column and place of the least indented comment since the last line of code.
    outermost_comment: Option<(u32, Span)>,
    /// The same for an `#INCLUDE` that has not been followed.
    unread_include: Option<(u32, Span)>,
}

impl Lexer<'_, '_> {
    fn file(&mut self, file: &File, margin: u32, asked_at: Option<Span>) {
        if self.session.charge(file, asked_at).is_err() {
            return;
        }
        self.including.push(file.id);
        let mut scanner = Scanner::new(file, self.dialect, margin);
        let mut conditionals: Vec<Conditional> = Vec::new();
        if scanner.rest().starts_with("#!") {
            scanner.next_line();
        }
        while !scanner.rest().is_empty() && !self.session.has_given_up() {
            let live = conditionals.last().is_none_or(Conditional::is_live);
            if scanner.at_line_end() {
                self.note_comment(&scanner);
            } else if directive::is_directive(scanner.rest()) {
                self.directive(&mut scanner, &mut conditionals);
            } else if scanner.eat("{{{") {
                skip_comment_fold(&mut scanner);
            } else if live && !scanner.rest().starts_with("}}}") {
                self.code(&mut scanner);
            }
            scanner.next_line();
        }
        for open in conditionals {
            self.session.damage.lost_source = true;
            self.session
                .report(Diagnostic::error(open.span, "this #IF has no #ENDIF"));
        }
        self.outermost_comment = None;
        self.including.pop();
    }

    fn code(&mut self, scanner: &mut Scanner) {
        let column = scanner.column();
        // A file that is included at the end of a block must hold the block's last process.
        if let Some((column, span)) = self.unread_include.take().filter(|&(at, _)| at > column) {
            self.settle_directives(column);
            self.tokens
                .extend([Kind::Line, Kind::Skip].map(|kind| Token { kind, span, column }));
        }
        self.settle_directives(column);
        if let Some((_, comment)) = self.outermost_comment.take().filter(|&(at, _)| at < column) {
            let message = "a comment may not be indented less than the line after it";
            self.session.report(Diagnostic::error(comment, message));
        }
        self.tokens.push(Token {
            kind: Kind::Line,
            span: scanner.here(),
            column,
        });
        self.rest_of_line(scanner);
    }

    fn rest_of_line(&mut self, scanner: &mut Scanner) {
        while !scanner.at_line_end() {
            if scanner.rest().starts_with("##") {
                self.substitute(scanner);
            } else {
                let token = scanner.token(self.session);
                if self.session.purpose == Purpose::Index
                    && let Kind::Name(symbol) = token.kind
                {
                    self.session.names.push((symbol, token.span));
                }
                self.tokens.push(token);
            }
        }
    }

    fn settle_directives(&mut self, column: u32) {
        for line in self.floating.drain(..) {
            self.tokens[line].column = column;
        }
    }

    /// Only the manual minds where a comment stands.
    fn note_comment(&mut self, scanner: &Scanner) {
        if self.dialect == Dialect::Occam21
            && scanner.rest().starts_with("--")
            && self
                .outermost_comment
                .is_none_or(|(column, _)| scanner.column() < column)
        {
            let start = scanner.here();
            self.outermost_comment = Some((
                scanner.column(),
                Span {
                    end: start.end + 2,
                    ..start
                },
            ));
        }
    }
}

/// After a fold mark of the INMOS development system, where a fold titled `COMMENT` hid its code.
/// Stops on the last line to be passed over.
fn skip_comment_fold(scanner: &mut Scanner) {
    scanner.skip_spaces();
    let mut depth = usize::from(scanner.word() == "COMMENT");
    while depth > 0 && !scanner.rest().is_empty() {
        scanner.next_line();
        scanner.skip_spaces();
        if scanner.eat("{{{") {
            depth += 1;
        } else if scanner.eat("}}}") {
            depth -= 1;
        }
    }
}
