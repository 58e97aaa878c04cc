//! Indentation: which lines are the components of which.

use super::{Context, INDENT, Parser, expression};
use crate::Diagnostic;
use crate::lexer::Kind;
use crate::session::{Fallible, Reported};
use crate::syntax::{Process, Scoped, Specification};

impl Parser<'_, '_> {
    /// At the end of a line, the indentation of the next.
    pub(super) fn next_indent(&self) -> Option<u32> {
        let token = self.token_at(self.position);
        (token.kind == Kind::Line).then_some(token.column)
    }

    /// Moves into the next line, which should be indented by `expected`.
    pub(super) fn start_line(&mut self, expected: u32) {
        self.indent = self.token_at(self.position).column;
        self.position += 1;
        let excess = self.indent.wrapping_sub(expected);
        // A file that indents every level by four has made one mistake. One that starts with an operator has made another.
        let is_explained = self.peek() == Kind::Invalid
            || self.at_stray_operator()
            || self.wrong_step == Some(excess);
        if excess != 0 {
            self.note_damage();
        }
        if excess != 0 && !is_explained && !self.session.muted {
            self.wrong_step = Some(excess);
            let message = format!(
                "this line is indented by {}, but should be by {expected}",
                self.indent
            );
            let error =
                Diagnostic::error(self.span(), message).help(self.indentation_advice(expected));
            self.session.report(error);
        }
    }

    /// Whether the line starts with something that can only follow an operand.
    fn at_stray_operator(&self) -> bool {
        let kind = self.peek();
        // A word may be an instruction of transputer code, and a minus sign may be monadic.
        let is_symbol = kind
            .spelling()
            .is_some_and(|text| Kind::symbol(text).is_some());
        is_symbol && kind != Kind::Subtract && expression::dyadic(kind).is_some()
            || kind == Kind::Comma
    }

    pub(super) fn end_line(&mut self) -> Fallible<()> {
        if self.at_line_end() {
            Ok(())
        } else {
            self.expected("the end of the line")
        }
    }

    /// The lines that are indented under this one. Any that fails is left out.
    pub(super) fn components<T>(
        &mut self,
        mut parse: impl FnMut(&mut Self) -> Fallible<T>,
    ) -> Fallible<Vec<T>> {
        self.end_line()?;
        let parent = self.indent;
        let mut accepted = parent + INDENT;
        let mut components = Vec::new();
        while let Some(indent) = self.next_indent().filter(|&indent| indent > parent) {
            // A run of lines with the same wrong indentation is one mistake.
            self.start_line(if indent == accepted {
                indent
            } else {
                parent + INDENT
            });
            accepted = indent;
            components.extend(self.recovering(&mut parse));
        }
        self.indent = parent;
        Ok(components)
    }

    /// From one to `most` components, where `owner` names what takes them.
    pub(super) fn some_components<T>(
        &mut self,
        owner: &str,
        most: usize,
        mut parse: impl FnMut(&mut Self) -> Fallible<T>,
    ) -> Fallible<Vec<T>> {
        self.end_line()?;
        if self
            .next_indent()
            .is_none_or(|indent| indent <= self.indent)
        {
            let error = self.error_here(format!("{owner} needs something indented under it"));
            return self
                .refuse(error.help("indent it by two more spaces; to do nothing, write SKIP"));
        }
        let mut count = 0;
        let components = self.components(|parser| {
            let start = parser.span();
            parser.was_broken = false;
            let component = parse(parser)?;
            count += usize::from(!parser.was_broken);
            if count == most + 1 && !parser.was_broken {
                parser.session.damage.places.push(start);
                let allowed = if most == 1 {
                    "one component"
                } else {
                    "two components"
                };
                let error = Diagnostic::error(start, format!("{owner} takes only {allowed}"));
                parser.session.report(
                    error
                        .label("this is one more")
                        .help("put several processes under a SEQ"),
                );
            }
            Ok(component)
        })?;
        if components.is_empty() {
            Err(Reported)
        } else {
            Ok(components)
        }
    }

    pub(super) fn one_component<T>(
        &mut self,
        owner: &str,
        parse: impl FnMut(&mut Self) -> Fallible<T>,
    ) -> Fallible<T> {
        Ok(self.some_components(owner, 1, parse)?.swap_remove(0))
    }

    /// Any specifications, each on its own line, and then what they are for. If that does not
    /// parse, `broken` makes a stand-in for it.
    pub(super) fn scoped<T>(
        &mut self,
        context: Context,
        item: impl FnOnce(&mut Self) -> Fallible<T>,
        broken: impl FnOnce(Process) -> T,
    ) -> Scoped<T> {
        let mut specifications = Vec::new();
        let item = match self.specifications(context, &mut specifications) {
            Ok(()) => self.salvaging(item),
            Err(Reported) => Err(Process::broken(
                Box::default(),
                self.previous().span.after(),
            )),
        };
        self.was_broken = item.is_err();
        Scoped {
            specifications,
            item: item.unwrap_or_else(broken),
        }
    }

    /// Goes as far as the line that the specifications are for, and fails if there is none.
    pub(super) fn specifications(
        &mut self,
        context: Context,
        into: &mut Vec<Specification>,
    ) -> Fallible<()> {
        let indent = self.indent;
        while self.at_specification(context) {
            let (start, failures) = (self.span(), self.failures);
            self.specify(into);
            let next = self.next_indent().filter(|&next| next + INDENT > indent);
            if next.is_none() || self.peek_at(1) == Kind::Colon {
                if self.failures == failures {
                    let span = into.last().map_or(start, |last| last.span);
                    let error = Diagnostic::error(span, "nothing follows this specification");
                    let help = "the process that it is for comes next, at the same indentation";
                    self.session.report(error.help(help));
                }
                self.note_failure();
                return Err(Reported);
            }
            self.start_line(if next == Some(self.indent) {
                self.indent
            } else {
                indent
            });
        }
        Ok(())
    }
}
