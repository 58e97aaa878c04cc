//! What to say when something has the wrong type.

use super::Checker;
use super::expression::{Term, needs_rounding};
use super::scope::Meaning;
use super::types::Ty;
use crate::library::{self, Asker};
use crate::syntax::Identifier;
use crate::tree::Scalar;
use crate::{Diagnostic, Span};

impl Checker<'_, '_> {
    pub(super) fn mismatch(&self, wanted: &Ty, found: &Ty, span: Span) -> Diagnostic {
        let error = Diagnostic::error(
            span,
            format!("expected {wanted}, but {} is {found}", self.quote(span)),
        );
        let text = self.session.sources.text(span);
        match (wanted.scalar(), found.scalar()) {
            _ if wanted.to_string() == found.to_string() => {
                error.help("two definitions make two types, even with one name")
            }
            (Some(Scalar::Bool), Some(_)) => {
                error.help("compare it with something, as in `n <> 0`")
            }
            (Some(to), Some(_)) if to.is_real() && text.parse::<i128>().is_ok() => error
                .help(format!("write `{text}.0`"))
                .fix(span, format!("{text}.0")),
            (Some(to), Some(from)) => {
                let rounding = if needs_rounding(from, to) {
                    " ROUND"
                } else {
                    ""
                };
                error.help(format!(
                    "occam converts nothing by itself: write `{wanted}{rounding} (...)`"
                ))
            }
            (Some(Scalar::Byte), None) if text.starts_with('"') => error
                .help("a single character goes in single quotes; send a string one byte at a time"),
            _ => error,
        }
    }

    /// The same where a variable is needed, which no conversion gives.
    pub(super) fn variable_mismatch(&self, wanted: &Ty, found: &Ty, span: Span) -> Diagnostic {
        let mut error = self.mismatch(wanted, found, span);
        error.fixes.clear();
        error
            .help
            .take_if(|_| wanted.to_string() != found.to_string());
        error
    }

    /// Advises converting whichever operand loses nothing by it, or else the one that is a literal.
    pub(super) fn operand_mismatch(&self, operator: &str, left: &Term, right: &Term) -> Diagnostic {
        let range = |term: &Term| {
            let is_literal = term.constant().is_some()
                && !self
                    .session
                    .sources
                    .text(term.span())
                    .starts_with(char::is_alphabetic);
            term.ty
                .scalar()
                .map(|scalar| (scalar.is_real(), !is_literal, scalar.size()))
        };
        let (kept, wrong) = match (range(left), range(right)) {
            (Some(a), Some(b)) if a < b => (right, left),
            _ => (left, right),
        };
        let Diagnostic { help, fixes, .. } = self.mismatch(&kept.ty, &wrong.ty, wrong.span());
        let message = format!("the operands of `{operator}` must have the same type");
        let error = Diagnostic::error(wrong.span(), message).label(wrong.ty.to_string());
        Diagnostic {
            help,
            fixes,
            ..error.also(kept.span(), kept.ty.to_string())
        }
    }

    /// Where a built-in routine is for the wrong one of the real types, advises its counterpart.
    pub(super) fn advise_other_precision(
        &self,
        mut error: Diagnostic,
        routine: Identifier,
        wanted: &Ty,
        found: &Ty,
    ) -> Diagnostic {
        let is_real = |ty: &Ty| ty.scalar().is_some_and(Scalar::is_real);
        let is_built_in = self
            .unit
            .scopes
            .all(routine.symbol)
            .next()
            .is_none_or(|(_, binding)| {
                matches!(binding.meaning, Meaning::Routine(_))
                    && self.session.sources.file(binding.name.span.file).built_in
            });
        if !is_real(wanted) || !is_real(found) || wanted.scalar() == found.scalar() || !is_built_in
        {
            return error;
        }
        let name = self.spelling(routine.symbol);
        let counterparts = [
            format!("D{name}"),
            name.strip_prefix('D').unwrap_or(name).to_owned(),
            name.replace("32", "64"),
            name.replace("64", "32"),
        ];
        let exists = |other: &&String| {
            *other != name && library::predefined(other, Asker::Library).is_some()
        };
        match counterparts.iter().find(exists) {
            Some(other) => {
                error.fixes.clear();
                error
                    .help(format!("`{other}` is the same for the other real type"))
                    .fix(routine.span, other)
            }
            None => error,
        }
    }
}
