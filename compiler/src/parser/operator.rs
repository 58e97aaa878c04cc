//! KRoC's user-defined operators: their definitions, and the symbols that have no other meaning.

use super::Parser;
use super::expression::{dyadic, monadic};
use crate::lexer::{Kind, OPERATORS};
use crate::session::Fallible;
use crate::syntax::{Expression, ExpressionKind, Identifier};
use crate::{Diagnostic, Dialect};

impl Parser<'_, '_> {
    /// The string that stands for a `FUNCTION`'s name where it defines an operator. The name is that
    /// string with its quotes, which no other name can be.
    pub(super) fn operator_name(&mut self, string: u32) -> Identifier {
        let text = String::from_utf8_lossy(&self.session.strings[string as usize]).into_owned();
        let kind = Kind::symbol(&text).or_else(|| Kind::keyword(&text));
        let spelling = match kind {
            Some(Kind::Rem) => "\\",
            Some(Kind::BitAnd) => "/\\",
            Some(Kind::BitOr) => "\\/",
            Some(Kind::BitNot) => "~",
            _ => &text,
        };
        Identifier {
            symbol: self.session.intern(&format!("\"{spelling}\"")),
            span: self.span(),
        }
    }

    /// Refuses the definition of an operator that does not exist, or has other operands.
    pub(super) fn check_operator(
        &mut self,
        name: Identifier,
        operands: usize,
        results: usize,
    ) -> Fallible<()> {
        let text = self.session.spelling(name.symbol).trim_matches('"');
        let kind = Kind::symbol(text).or_else(|| Kind::keyword(text));
        let is_free = text == "??" || OPERATORS.contains(&text);
        let error = |message| Diagnostic::error(name.span, message);
        let error = match (
            is_free || kind.and_then(monadic).is_some(),
            is_free || kind.and_then(dyadic).is_some(),
            operands,
        ) {
            (false, false, _) => error(format!("there is no operator `{text}`")).help(format!(
                "a FUNCTION can define any of occam's own, and ?? {}",
                OPERATORS.join(" ")
            )),
            _ if results != 1 => error("an operator has one result".to_owned()),
            (true, _, 1) | (_, true, 2) => return Ok(()),
            (true, true, _) => error(format!("`{text}` takes one operand or two")),
            (true, false, _) => error(format!("`{text}` takes one operand")),
            (false, true, _) => error(format!("`{text}` takes two operands")),
        };
        Err(self.session.report(error))
    }

    /// Whether a symbol comes next that means only what a program defines.
    pub(super) fn at_defined_operator(&self) -> bool {
        matches!(self.peek(), Kind::Operator(_))
            || self.peek() == Kind::DoubleQuery && self.dialect == Dialect::Kroc
    }

    /// From such a symbol on, with the operand before it if there is one.
    pub(super) fn defined_operation(
        &mut self,
        left: Option<Expression>,
    ) -> Fallible<ExpressionKind> {
        let symbol = match self.peek() {
            Kind::Operator(symbol) => symbol,
            _ => self.session.intern("??"),
        };
        let operator = Identifier {
            symbol,
            span: self.advance(),
        };
        Ok(ExpressionKind::Operator(
            operator,
            left.into_iter().chain([self.operand()?]).collect(),
        ))
    }
}
