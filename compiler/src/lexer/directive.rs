//! The lines that start with `#`.

use super::condition::{self, Definition};
use super::scanner::Scanner;
use super::{Kind, Lexer, Token};
use crate::session::{Fallible, Purpose};
use crate::{Diagnostic, Span, limits, units};

/// An `#IF` whose `#ENDIF` is still to come.
pub(super) struct Conditional {
    pub(super) span: Span,
    live: bool,
    /// No later branch can be live: an earlier one was, or the whole `#IF` is in dead text.
    decided: bool,
    had_else: bool,
    column: u32,
    /// Whether `#RELAX` has let the rest of it be indented.
    is_relaxed: bool,
}

impl Conditional {
    pub(super) fn is_live(&self) -> bool {
        self.live
    }
}

/// A continuation line may start with a hexadecimal number or with `##NAME`.
pub(super) fn is_directive(line: &str) -> bool {
    line.strip_prefix('#').is_some_and(|rest| {
        let mut word = rest.bytes().take_while(u8::is_ascii_alphanumeric);
        rest.starts_with(|c: char| c.is_ascii_alphabetic()) && word.any(|c| !c.is_ascii_hexdigit())
    })
}

impl Lexer<'_, '_> {
    /// Obeys a directive, and stays on its line.
    pub(super) fn directive(&mut self, scanner: &mut Scanner, open: &mut Vec<Conditional>) {
        let (start, column) = (scanner.here(), scanner.column());
        scanner.eat("#");
        let word = scanner.word();
        let span = scanner.since(start);
        let live = open.last().is_none_or(Conditional::is_live);
        let obeyed = match word {
            "IF" => {
                let chosen = live && self.condition(scanner, span);
                open.push(Conditional {
                    span,
                    live: chosen,
                    decided: chosen || !live,
                    had_else: false,
                    column,
                    is_relaxed: false,
                });
                Ok(())
            }
            "ELIF" | "ELSE" | "ENDIF" => self.next_branch(word, span, scanner, open),
            "RELAX" => {
                if let Some(conditional) = open.last_mut()
                    && !conditional.is_relaxed
                    && column == conditional.column + 2
                {
                    conditional.is_relaxed = true;
                    scanner.outdent += 2;
                }
                Ok(())
            }
            _ if !live => Ok(()),
            "INCLUDE" => self.include(scanner, column),
            "USE" | "SC" => self.file_name(scanner).map(|(name, span)| {
                let symbol = self.session.intern(name);
                self.start_specification(Kind::Use(symbol), span);
            }),
            "DEFINE" => self.define(scanner),
            "UNDEF" => self
                .defined_name(scanner)
                .map(|name| drop(self.definitions.remove(name))),
            "OPTION" => self.option(scanner),
            "PRAGMA" => self.pragma(scanner),
            "COMMENT" => Ok(()),
            "ERROR" if self.session.purpose == Purpose::Syntax => Ok(()),
            "ERROR" | "WARNING" => {
                let text = scanner.take_while(|c| c != '\n').trim().trim_matches('"');
                if word == "ERROR" {
                    self.fail(span, text)
                } else {
                    self.session.report(Diagnostic::warning(span, text));
                    Ok(())
                }
            }
            "IMPORT" => self.fail(
                span,
                "#IMPORT links code in another language, which occrun cannot do",
            ),
            _ => {
                let help = "the directives are #INCLUDE, #USE, #OPTION, #PRAGMA, #COMMENT, #DEFINE, #UNDEF, #IF, #ELIF, #ELSE, #ENDIF, #ERROR and #WARNING";
                let error = Diagnostic::error(span, format!("there is no directive #{word}"));
                Err(self.session.report(error.help(help)))
            }
        };
        self.session.damage.lost_source |= obeyed.is_err();
    }

    fn fail<T>(&mut self, span: Span, message: impl Into<String>) -> Fallible<T> {
        Err(self.session.report(Diagnostic::error(span, message)))
    }

    fn next_branch(
        &mut self,
        word: &str,
        span: Span,
        scanner: &mut Scanner,
        open: &mut Vec<Conditional>,
    ) -> Fallible<()> {
        let Some(conditional) = open.last_mut() else {
            return self.fail(span, format!("this #{word} has no #IF"));
        };
        if word == "ENDIF" {
            scanner.outdent -= 2 * u32::from(conditional.is_relaxed);
            open.pop();
            return Ok(());
        }
        if conditional.had_else {
            return self.fail(span, format!("#{word} cannot follow #ELSE"));
        }
        conditional.had_else = word == "ELSE";
        conditional.live =
            !conditional.decided && (word == "ELSE" || self.condition(scanner, span));
        conditional.decided |= conditional.live;
        Ok(())
    }

    /// The tokens of the rest of the line, which are not part of the program.
    fn operands(&mut self, scanner: &mut Scanner) -> Vec<Token> {
        let first = self.tokens.len();
        let names = self.session.names.len();
        self.rest_of_line(scanner);
        self.session.names.truncate(names);
        self.tokens.split_off(first)
    }

    fn condition(&mut self, scanner: &mut Scanner, directive: Span) -> bool {
        let tokens = self.operands(scanner);
        let truth = self.evaluating(|lexer| {
            condition::test(lexer.session, &lexer.definitions, &tokens, directive)
        });
        self.session.damage.lost_source |= truth.is_err();
        truth.unwrap_or(false)
    }

    /// Runs something that needs definitions. A file that is read alone may lack them.
    fn evaluating<T>(&mut self, evaluate: impl FnOnce(&mut Self) -> T) -> T {
        let muted = self.session.muted;
        self.session.muted |= self.session.purpose == Purpose::Syntax;
        let value = evaluate(self);
        self.session.muted = muted;
        value
    }

    fn defined_name<'f>(&mut self, scanner: &mut Scanner<'f>) -> Fallible<&'f str> {
        scanner.skip_spaces();
        match scanner.word() {
            "" => self.fail(scanner.here(), "expected a name"),
            name => Ok(name),
        }
    }

    fn define(&mut self, scanner: &mut Scanner) -> Fallible<()> {
        let name = self.defined_name(scanner)?;
        let tokens = self.operands(scanner);
        let value = match tokens.first() {
            None => Definition::Nothing,
            Some(first) => self.evaluating(|lexer| {
                condition::evaluate(lexer.session, &lexer.definitions, &tokens, first.span)
            })?,
        };
        self.definitions.insert(name.to_owned(), value);
        Ok(())
    }

    /// Replaces `##NAME` by its value.
    pub(super) fn substitute(&mut self, scanner: &mut Scanner) {
        let (start, column) = (scanner.here(), scanner.column());
        scanner.eat("##");
        let name = scanner.word();
        let span = scanner.since(start);
        let sources = &self.session.sources;
        let value = match name {
            "LINE" => Some(Definition::Integer(sources.position(span).line.into())),
            "FILE" => Some(Definition::Text(
                sources.file(span.file).name.as_bytes().into(),
            )),
            _ => self.definitions.get(name).cloned(),
        };
        let kinds = value
            .and_then(|value| value.tokens(self.session))
            .unwrap_or_else(|| {
                if self.session.purpose == Purpose::Syntax {
                    return vec![Kind::Decimal(0)];
                }
                let error = Diagnostic::error(span, format!("`{name}` has no value"));
                let help = format!("give it one with `#DEFINE {name} value` or `-D {name}=value`");
                self.session.report(error.help(help));
                vec![Kind::Invalid]
            });
        self.tokens
            .extend(kinds.into_iter().map(|kind| Token { kind, span, column }));
    }

    /// A name in quotes, where an asterisk is not an escape, or a bare one as the oldest tools had.
    fn file_name<'f>(&mut self, scanner: &mut Scanner<'f>) -> Fallible<(&'f str, Span)> {
        scanner.skip_spaces();
        let start = scanner.here();
        let quoted = scanner.eat("\"");
        let name =
            scanner.take_while(|c| c != '"' && c != '\n' && (quoted || c.is_ascii_graphic()));
        if name.is_empty() || quoted && !scanner.eat("\"") || !scanner.at_line_end() {
            let message = "expected one name between straight double quotes";
            return self.fail(scanner.since(start), message);
        }
        let length = name.len() + 2 * usize::from(quoted);
        Ok((
            name,
            Span {
                end: start.start + length as u32,
                ..start
            },
        ))
    }

    fn include(&mut self, scanner: &mut Scanner, column: u32) -> Fallible<()> {
        let (name, span) = self.file_name(scanner)?;
        if self.session.purpose == Purpose::Syntax {
            self.unread_include = Some((column, span));
            return Ok(());
        }
        let Some(file) = units::find_included(self.session, name, span)? else {
            // A KRoC module stands for a header and the `#USE` of a library.
            let symbol = self.session.intern(name);
            self.start_specification(Kind::Use(symbol), span);
            return Ok(());
        };
        if self.including.len() > limits::INCLUDE_DEPTH {
            let error = if self.including.contains(&file.id) {
                format!(
                    "`{name}` includes itself, past the limit of {} nested files",
                    limits::INCLUDE_DEPTH
                )
            } else {
                format!(
                    "#INCLUDE is nested past the limit of {} files",
                    limits::INCLUDE_DEPTH
                )
            };
            return Err(self.session.give_up(Diagnostic::error(span, error)));
        }
        self.file(&file, column, Some(span));
        Ok(())
    }

    /// Starts a line that the parser reads as a specification.
    fn start_specification(&mut self, kind: Kind, span: Span) {
        self.floating.push(self.tokens.len());
        self.tokens.extend([Kind::Line, kind].map(|kind| Token {
            kind,
            span,
            column: 0,
        }));
    }

    fn option(&mut self, scanner: &mut Scanner) -> Fallible<()> {
        let (letters, span) = self.file_name(scanner)?;
        if !self.session.sources.file(span.file).built_in {
            self.session.set_options(letters);
        }
        Ok(())
    }

    fn pragma(&mut self, scanner: &mut Scanner) -> Fallible<()> {
        scanner.skip_spaces();
        let start = scanner.here();
        let word = scanner.word();
        let span = scanner.since(start);
        let kind = match word {
            "SHARED" => Kind::Shared,
            "PERMITALIASES" => Kind::PermitAliases,
            "LINKAGE" | "TRANSLATE" | "COMMENT" | "ASSUMECONSTANT" | "DEFINED" | "UNDEFINED" => {
                return Ok(());
            }
            "EXTERNAL" => {
                return self.fail(
                    span,
                    "#PRAGMA EXTERNAL links code in another language, which occrun cannot do",
                );
            }
            _ => {
                self.session.report(Diagnostic::warning(
                    span,
                    format!("#PRAGMA {word} is ignored"),
                ));
                return Ok(());
            }
        };
        self.start_specification(kind, span);
        self.rest_of_line(scanner);
        Ok(())
    }
}
