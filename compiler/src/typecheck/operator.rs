//! KRoC's user-defined operators. Each use becomes a call of the `FUNCTION` that defines it.
//!
//! The innermost definition whose parameters have the types of the operands is the one. The type
//! of the result plays no part. If none fits, one of occam's own operators keeps its meaning.

use std::rc::Rc;

use super::expression::Term;
use super::routine::Signature;
use super::scope::Meaning;
use super::types::Ty;
use super::{Checker, all};
use crate::lexer::foreign_operator;
use crate::session::{Fallible, Reported};
use crate::syntax::{self, ExpressionKind as Syntax, Identifier, Untyped};
use crate::tree::{Argument, Call, ExpressionKind, Scalar};
use crate::{Diagnostic, Span};

/// What an operation has turned out to be.
pub(super) enum Resolution {
    Defined(Term),
    /// No definition fits. Any operand that has been checked in finding that out is here.
    Predefined([Option<Term>; 2]),
}

impl Checker<'_, '_> {
    /// An operation whose symbol has no meaning but what the program gives it.
    pub(super) fn defined_operation(
        &mut self,
        operator: Identifier,
        operands: &[syntax::Expression],
        span: Span,
    ) -> Fallible<Term> {
        let symbol = self.spelling(operator.symbol).to_owned();
        let operands: Vec<_> = operands.iter().collect();
        let checked = match self.resolve(&symbol, &operands, None, false, span)? {
            Resolution::Defined(term) => return Ok(term),
            Resolution::Predefined(checked) => checked,
        };
        if self.session.damage.lost_source {
            return Err(Reported);
        }
        let name = self.session.intern(&format!("\"{symbol}\""));
        if self.unit.scopes.find(name).is_none() {
            let error = foreign_operator(&symbol, operator.span).unwrap_or_else(|| {
                Diagnostic::error(
                    operator.span,
                    format!("the operator `{symbol}` is not defined"),
                )
                .help(format!(
                    "define it, as in `INT FUNCTION \"{symbol}\" (VAL INT a, b) IS ...`"
                ))
            });
            return self.refuse(error);
        }
        let types = all(operands.iter().zip(checked).map(|(operand, checked)| {
            let term = checked.map_or_else(
                || self.value(operand, operand.untyped.map(plain_type).as_ref()),
                Ok,
            )?;
            Ok(term.ty.to_string())
        }))?;
        self.fail(
            operator.span,
            format!("`{symbol}` is not defined for {}", types.join(" and ")),
        )
    }

    /// Looks for the definition of an operation. `is_predefined` says that occam has the symbol too.
    pub(super) fn resolve(
        &mut self,
        symbol: &str,
        operands: &[&syntax::Expression],
        hint: Option<&Ty>,
        is_predefined: bool,
        span: Span,
    ) -> Fallible<Resolution> {
        let mut checked = [None, None];
        if !self.has_operators {
            return Ok(Resolution::Predefined(checked));
        }
        let name = self.session.intern(&format!("\"{symbol}\""));
        let mut has_failed = false;
        let definitions: Vec<(usize, Rc<Signature>)> = self
            .unit
            .scopes
            .all(name)
            .filter_map(|(position, binding)| match &binding.meaning {
                Meaning::Routine(signature) => (signature.parameters.len() == operands.len())
                    .then(|| (position, signature.clone())),
                _ => {
                    has_failed = true;
                    None
                }
            })
            .collect();
        if definitions.is_empty() && !has_failed {
            return Ok(Resolution::Predefined(checked));
        }
        // Literals wait for the parameter that gives them a type, so each operand is checked once.
        for (operand, checked) in operands.iter().zip(&mut checked) {
            if operand
                .untyped
                .is_none_or(|untyped| untyped == Untyped::Truth)
            {
                *checked = Some(self.value(operand, None)?);
            }
        }
        let are_scalars = checked
            .iter()
            .flatten()
            .all(|term| term.ty.scalar().is_some());
        let are_literals = checked.iter().all(Option::is_none);
        let fits = |signature: &Signature, literal_fits: fn(&Ty, Untyped) -> bool| {
            let mut pairs = signature
                .parameters
                .iter()
                .zip(operands.iter().zip(&checked));
            pairs.all(
                |(parameter, (operand, checked))| match (checked, operand.untyped) {
                    (Some(term), _) => parameter.ty.accepts(&term.ty),
                    (None, untyped) => {
                        let is_array =
                            parameter.ty.as_array().is_some() || parameter.ty.as_record().is_some();
                        is_array == is_table(operand)
                            && untyped.is_some_and(|untyped| literal_fits(&parameter.ty, untyped))
                    }
                },
            )
        };
        // Arithmetic on literals alone keeps the type that its context asks for.
        let suits = |signature: &Signature| {
            !(is_predefined && are_literals)
                || hint.is_none_or(|hint| hint.matches(&signature.results[0]))
        };
        let exact = definitions
            .iter()
            .find(|(_, signature)| fits(signature, is_plainly) && suits(signature));
        let may_adapt = !is_predefined || !are_scalars;
        let chosen = exact.or_else(|| {
            definitions
                .iter()
                .find(|(_, signature)| may_adapt && fits(signature, could_be))
        });
        let Some((position, signature)) = chosen.cloned() else {
            return if has_failed {
                Err(Reported)
            } else {
                Ok(Resolution::Predefined(checked))
            };
        };
        self.unit.scopes.mark_used(position);
        let parts = signature.parameters.iter().zip(operands).zip(checked);
        let arguments = all(parts.map(|((parameter, operand), checked)| {
            let value = checked.map_or_else(
                || self.value_of(operand, &parameter.ty),
                |term| Ok(term.expression),
            );
            value.map(Argument::Value)
        }))?;
        self.note_call(&signature.effects, span)?;
        let call = Call {
            callee: signature.callee,
            arguments,
            span,
        };
        self.allow_for_errors(&signature, &call)?;
        Ok(Resolution::Defined(Term::new(
            ExpressionKind::Call(Box::new(call)),
            signature.results[0].clone(),
            span,
        )))
    }
}

/// The type that KRoC gives an undecorated literal as an operand.
fn plain_type(untyped: Untyped) -> Ty {
    match untyped {
        Untyped::Integer => Ty::INT,
        Untyped::Byte => Ty::BYTE,
        Untyped::Real => Ty::of_scalar(Scalar::Real32),
        Untyped::Truth => Ty::BOOL,
    }
}

fn is_plainly(ty: &Ty, untyped: Untyped) -> bool {
    ty.base().matches(&plain_type(untyped))
}

fn could_be(ty: &Ty, untyped: Untyped) -> bool {
    match untyped {
        _ if ty.base().as_record().is_some() => true,
        Untyped::Real => ty.base().scalar().is_some_and(Scalar::is_real),
        _ => ty.base().is_whole_number(),
    }
}

/// Whether an expression of undecorated literals is an array or a record.
fn is_table(expression: &syntax::Expression) -> bool {
    match &expression.kind {
        Syntax::Parenthesised(inner) => is_table(inner),
        kind => matches!(
            kind,
            Syntax::String(_) | Syntax::Table(_) | Syntax::Constructor(..) | Syntax::Segment { .. }
        ),
    }
}
