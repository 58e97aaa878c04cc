//! `SIZE` and `BYTESIN`.

use super::Checker;
use super::expression::Term;
use super::scope::Meaning;
use super::types::Ty;
use crate::Span;
use crate::session::Fallible;
use crate::syntax::{ExpressionKind as Syntax, Measured};
use crate::tree::ExpressionKind;

impl Checker<'_, '_> {
    /// The type of what is measured, and the thing itself unless it is a type.
    fn measured(&mut self, measured: &Measured) -> Fallible<(Ty, Option<Term>)> {
        let operand = match measured {
            Measured::Type(ty) => return Ok((self.data_type(ty)?, None)),
            Measured::Operand(operand) => operand,
        };
        let mut inner = &**operand;
        while let Syntax::Parenthesised(enclosed) = &inner.kind {
            inner = enclosed;
        }
        if let Syntax::Name(name) = inner.kind
            && let Meaning::Type(ty) = self.look_up(name)?
        {
            return Ok((ty, None));
        }
        // Every component has the same size, so it does not matter which a subscript chooses.
        let outer = self.unit.unevaluated;
        self.unit.unevaluated |= matches!(inner.kind, Syntax::Subscript(..));
        let term = self.term(inner, None);
        self.unit.unevaluated = outer;
        let term = term?;
        Ok((term.ty.clone(), Some(term)))
    }

    pub(super) fn size(&mut self, measured: &Measured, span: Span) -> Fallible<Term> {
        let (ty, term) = self.measured(measured)?;
        match (ty.as_array(), term) {
            (Some((Some(length), _)), _) => Ok(Term::int(length.into(), span)),
            (Some(_), Some(term)) => Ok(Term::new(
                ExpressionKind::Size(Box::new(term.into_element())),
                Ty::INT,
                span,
            )),
            _ => self.fail(span, format!("SIZE applies to an array, not to {ty}")),
        }
    }

    pub(super) fn bytes_in(&mut self, measured: &Measured, span: Span) -> Fallible<Term> {
        match self.measured(measured)? {
            (ty, _) if !ty.is_data() => {
                self.fail(span, format!("BYTESIN applies to data, not to {ty}"))
            }
            (ty, Some(term)) if ty.open_dimensions() > 0 => Ok(Term::new(
                ExpressionKind::BytesIn(Box::new(term.into_element())),
                Ty::INT,
                span,
            )),
            (ty, _) => Ok(Term::int(ty.extent() as i64, span)),
        }
    }
}
