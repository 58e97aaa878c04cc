//! The toolset's configuration language, as `.pgm` files have it.
//!
//! Each `NODE` becomes a processor number and `CONFIG` becomes the program. occrun finds links and
//! maps processors itself, so what describes the hardware is passed over.

use std::collections::HashSet;

use super::Parser;
use crate::Dialect;
use crate::lexer::Kind;
use crate::session::{Fallible, Symbol};
use crate::syntax::{
    Identifier, Primitive, Process, ProcessKind, SpecificationKind, Type, TypeKind,
};

impl Parser<'_, '_> {
    /// Whether the line is `word`, perhaps with a name after it.
    fn at_heading(&self, word: &str) -> bool {
        let end = if self.word_at(1).is_some() { 2 } else { 1 };
        self.word_at(0) == Some(word) && self.peek_at(end) == Kind::Line
    }

    pub(super) fn at_hardware(&self) -> bool {
        self.at_heading("NETWORK") || self.at_heading("MAPPING")
    }

    /// Passes over a `NETWORK` or `MAPPING`.
    pub(super) fn skip_hardware(&mut self) -> Fallible<()> {
        let heading = self.identifier()?;
        self.extension(heading.span, "a description of hardware", Dialect::Toolset);
        while self.peek() != Kind::End
            && self.next_indent().is_none_or(|indent| indent > self.indent)
        {
            self.position += 1;
        }
        self.closing_colon(heading);
        Ok(())
    }

    /// The body of a `CONFIG`, if one comes next.
    pub(super) fn configuration(&mut self) -> Fallible<Option<Process>> {
        if !self.at_heading("CONFIG") {
            return Ok(None);
        }
        let heading = self.identifier()?;
        self.extension(heading.span, "CONFIG", Dialect::Toolset);
        self.position += usize::from(!self.at_line_end());
        let mut body = self.body("CONFIG")?;
        self.closing_colon(heading);
        mark_placed(&mut body);
        Ok(Some(body))
    }

    /// The names from the `CONFIG` on, if the file has one.
    pub(super) fn names_in_configuration(&mut self) -> Option<HashSet<Symbol>> {
        let word = Kind::Name(self.session.intern("CONFIG"));
        let start =
            self.tokens
                .windows(4)
                .position(|line| match [0, 1, 2, 3].map(|at| line[at].kind) {
                    [Kind::Line, first, Kind::Line, _]
                    | [Kind::Line, first, Kind::Name(_), Kind::Line] => first == word,
                    _ => false,
                })?;
        let names = self.tokens[start..]
            .iter()
            .filter_map(|token| match token.kind {
                Kind::Name(symbol) => Some(symbol),
                _ => None,
            });
        Some(names.collect())
    }

    /// Turns a declaration of `NODE`s into one of numbers, leaving out those that only describe
    /// hardware. Gives `None` for `ARC`s and `EDGE`s.
    pub(super) fn declaration(
        &self,
        mut ty: Type,
        mut names: Vec<Identifier>,
    ) -> Option<SpecificationKind> {
        let Some(configured) = &self.configured else {
            return Some(SpecificationKind::Declare(ty, names));
        };
        if self.number_nodes(&mut ty) {
            names.retain(|name| configured.contains(&name.symbol));
            return Some(SpecificationKind::Nodes(ty, names));
        }
        let is_wiring = matches!(self.base_name(&mut ty), Some("ARC" | "EDGE"));
        (!is_wiring).then_some(SpecificationKind::Declare(ty, names))
    }

    /// If a type is of `NODE`s, makes it of `INT`s, which are then values.
    pub(super) fn number_nodes(&self, ty: &mut Type) -> bool {
        let is_node = self.configured.is_some() && self.base_name(ty) == Some("NODE");
        if is_node {
            base_of(ty).kind = TypeKind::Primitive(Primitive::Int);
        }
        is_node
    }

    fn base_name(&self, ty: &mut Type) -> Option<&str> {
        match base_of(ty).kind {
            TypeKind::Named(name) => Some(self.session.spelling(name.symbol)),
            _ => None,
        }
    }
}

fn base_of(ty: &mut Type) -> &mut Type {
    match ty.kind {
        TypeKind::Array(_, ref mut component) => base_of(component),
        _ => ty,
    }
}

/// Makes each `PAR` of placements a `PLACED PAR`, and tells whether the process is a placement.
fn mark_placed(process: &mut Process) -> bool {
    match &mut process.kind {
        ProcessKind::Processor(..) => true,
        ProcessKind::Block(block) => mark_placed(&mut block.item),
        ProcessKind::Par(kind, construction) => {
            let others = construction
                .components
                .iter_mut()
                .map(mark_placed)
                .filter(|placed| !placed)
                .count();
            *kind = if others == 0 {
                crate::tree::ParKind::Placed
            } else {
                crate::tree::ParKind::Plain
            };
            others == 0
        }
        _ => false,
    }
}
