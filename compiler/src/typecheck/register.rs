//! The values of transputer code, which knows only words.

use super::expression::Term;
use super::types::Ty;
use super::{Checker, element};
use crate::Span;
use crate::session::Fallible;
use crate::syntax;
use crate::tree::{
    Dyadic, ExpressionKind, NameKind, Process, Rounding, Scalar, Specification, SpecificationKind,
    ValueProcess, Values, View,
};

impl Checker<'_, '_> {
    /// A value that goes into or out of a transputer register, whose high bits are dropped.
    pub(super) fn word(
        &mut self,
        operand: &syntax::Expression,
        wanted: &Ty,
        span: Span,
    ) -> Fallible<Term> {
        let mut operand = self.value(operand, None)?;
        if operand.ty.scalar() == Some(Scalar::Real32) {
            operand = self.same_bits(operand, &Ty::INT);
        }
        if wanted.scalar() == Some(Scalar::Real32) && operand.ty.scalar() == Some(Scalar::Int32) {
            return Ok(self.same_bits(operand, wanted));
        }
        let fits = |ty: &Ty| {
            ty.scalar()
                .filter(|scalar| !scalar.is_real() && scalar.size() <= 4)
        };
        let (Some(from), Some(to)) = (fits(&operand.ty), fits(wanted)) else {
            let ty = if fits(wanted).is_none() {
                wanted
            } else {
                &operand.ty
            };
            return self.fail(
                span,
                format!("a register holds a primitive value of up to 32 bits, not {ty}"),
            );
        };
        if from == to {
            return Ok(operand.seen_as(wanted.clone(), span));
        }
        let mut value = operand.expression;
        if let Some((least, most)) = to.range().filter(|_| to != Scalar::Int32) {
            for (operator, right) in [
                (Dyadic::WrappingSubtract, least),
                (Dyadic::BitAnd, most - least),
                (Dyadic::WrappingAdd, least),
            ] {
                let kind = ExpressionKind::Dyadic(
                    operator,
                    Box::new(value),
                    Box::new(Term::int(right, span).expression),
                );
                value = Term::new(kind, Ty::INT, span).expression;
            }
        }
        Ok(Term::new(
            ExpressionKind::Convert(Rounding::Round, Box::new(value)),
            wanted.clone(),
            span,
        ))
    }

    fn same_bits(&mut self, value: Term, ty: &Ty) -> Term {
        let span = value.span();
        let name = crate::parser::private_name(self.session, "word", span);
        let name = self.new_name(name, NameKind::Value, ty);
        let kind = SpecificationKind::Value {
            name,
            value: value.expression,
            view: View::Retyped,
            lengths: Vec::new(),
        };
        let retyping = ValueProcess {
            specifications: vec![Specification { kind, span }],
            body: Process::skip(span),
            results: Values::List(vec![element::read(self.whole(name, span))]),
        };
        Term::new(
            ExpressionKind::ValueProcess(Box::new(retyping)),
            ty.clone(),
            span,
        )
    }
}
