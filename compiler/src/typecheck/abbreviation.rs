//! `IS`, `RETYPES` and `RESHAPES`.

use super::expression::Term;
use super::scope::Meaning;
use super::specification::Prelude;
use super::types::Ty;
use super::{Checker, effects, element};
use crate::constant::fold;
use crate::session::Fallible;
use crate::syntax::{self, Abbreviation, Mode, Relation, TypeKind};
use crate::tree::{
    ComputedLength, Element, ElementKind, ExpressionKind, NameId, NameKind, SpecificationKind,
    Type, View,
};
use crate::{Diagnostic, Dialect, Span};

impl Checker<'_, '_> {
    pub(super) fn abbreviate(
        &mut self,
        abbreviation: &Abbreviation,
        span: Span,
        prelude: &mut Prelude,
    ) -> Fallible<Meaning> {
        let Abbreviation {
            mode,
            specifier,
            relation,
            value,
            ..
        } = abbreviation;
        if let Some(meaning) = self.abbreviated_procedure(abbreviation)? {
            return Ok(meaning);
        }
        let mut lengths = Vec::new();
        let specified = specifier
            .as_ref()
            .map(|ty| match relation {
                Relation::Is => self.specifier(ty),
                _ => self.retyping_specifier(ty, 0, &mut lengths),
            })
            .transpose()?;
        let hint = match (relation, &specified) {
            (Relation::Is, Some(ty)) => Some(ty),
            (Relation::Reshapes, Some(ty)) => Some(ty.base()),
            _ => None,
        };
        let term = self.term(value, hint)?;
        let ty = match (relation, specified) {
            (Relation::Is, None) => term.ty.clone(),
            (Relation::Is, Some(ty)) if self.may_stand_for(&ty, &term.ty) => {
                ty.refined_by(&term.ty)
            }
            (Relation::Is, Some(ty)) => {
                let mismatch = if *mode == Mode::Reference {
                    Self::variable_mismatch
                } else {
                    Self::mismatch
                };
                return self.refuse(mismatch(self, &ty, &term.ty, value.span));
            }
            (_, Some(ty)) => self.retyped(ty, lengths.len(), &term, *relation, span)?,
            (_, None) => {
                return self.fail(
                    span,
                    "RETYPES and RESHAPES need the new type before the name",
                );
            }
        };
        let changes_protocol = ty.is_channel() && !ty.matches(&term.ty);
        let view = if *relation == Relation::Is && !changes_protocol {
            View::Same
        } else {
            View::Retyped
        };
        if !ty.is_data() && *mode != Mode::Reference {
            return self.fail(
                span,
                format!("{ty} has no value, so it is abbreviated without VAL or INITIAL"),
            );
        }
        if abbreviation.direction.is_some() && !ty.is_channel() {
            return self.fail(
                abbreviation.name.span,
                format!("only a channel has a direction, and this is {ty}"),
            );
        }
        match (mode, self.why_not_a_variable(value, &term)) {
            (Mode::Initial, _) => self.initial(abbreviation, term, ty, span, prelude),
            (Mode::Reference, None) => {
                let element = term.into_element();
                let name = self.name_for_element(abbreviation, &element, &ty, span)?;
                prelude.push(
                    SpecificationKind::Abbreviate {
                        name,
                        element,
                        view,
                        lengths,
                    },
                    span,
                );
                Ok(Meaning::Object(name, ty))
            }
            // The 2.0 draft needs no VAL to name a value.
            (Mode::Reference, Some(error)) if self.unit.dialect != Dialect::Draft => self.refuse(
                error
                    .help("to name a value, start the line with VAL")
                    .fix(span.before(), "VAL "),
            ),
            _ => {
                let bytes = term
                    .constant()
                    .filter(|_| lengths.is_empty())
                    .map(|constant| fold::to_bytes(constant, &term.expression.ty));
                if let Some(constant) = bytes.and_then(|bytes| fold::from_bytes(bytes, &ty.erase()))
                {
                    return Ok(Meaning::Constant(constant, ty));
                }
                let name = self.new_name(abbreviation.name, NameKind::Value, &ty);
                if view == View::Same {
                    self.facts(name).value = self.evaluate(&term.expression);
                }
                prelude.push(
                    SpecificationKind::Value {
                        name,
                        value: term.expression,
                        view,
                        lengths,
                    },
                    span,
                );
                Ok(Meaning::Object(name, ty))
            }
        }
    }

    fn initial(
        &mut self,
        abbreviation: &Abbreviation,
        value: Term,
        ty: Ty,
        span: Span,
        prelude: &mut Prelude,
    ) -> Fallible<Meaning> {
        if abbreviation.relation != Relation::Is || ty.open_dimensions() > 0 {
            return self.fail(
                span,
                "INITIAL takes IS, and a value whose size is known at compile time",
            );
        }
        let name = self.new_name(abbreviation.name, NameKind::Declared, &ty);
        prelude.push(SpecificationKind::Declare(name), span);
        prelude.initialise(self.whole(name, abbreviation.name.span), value.expression);
        Ok(Meaning::Object(name, ty))
    }

    fn name_for_element(
        &mut self,
        abbreviation: &Abbreviation,
        element: &Element,
        ty: &Ty,
        span: Span,
    ) -> Fallible<NameId> {
        let written = element::written_direction(&abbreviation.value);
        if let Some(direction) = abbreviation.direction {
            if written.is_some_and(|written| written != direction) {
                return self.fail(
                    span,
                    "the two sides of this abbreviation are marked as different ends",
                );
            }
            self.note_direction(element, direction)?;
        }
        let roots = effects::roots(element);
        let inherited = roots.iter().find_map(|&root| self.name(root).direction);
        let name = self.new_name(abbreviation.name, NameKind::Reference, ty);
        self.names[name.0 as usize].direction = abbreviation.direction.or(written).or(inherited);
        self.facts(name).origins = Some(self.origins(element));
        self.index_alias(name, element);
        Ok(name)
    }

    /// A specifier whose lengths need not be constant. Those that are not go in `computed`.
    fn retyping_specifier(
        &mut self,
        ty: &syntax::Type,
        dimension: usize,
        computed: &mut Vec<ComputedLength>,
    ) -> Fallible<Ty> {
        let TypeKind::Array(length, component) = &ty.kind else {
            return self.specifier(ty);
        };
        let mut known = None;
        if let Some(length) = length {
            let mut length = self.value_of(length, &Ty::INT)?;
            self.make_constant(&mut length);
            match length.as_int() {
                Some(_) => known = Some(self.length(&length)?),
                None => computed.push(ComputedLength { dimension, length }),
            }
        }
        let component = self.retyping_specifier(component, dimension + 1, computed)?;
        self.array_type(known, component, ty.span)
    }

    /// The type of a name that retypes or reshapes `old`, with its open length worked out if it can be.
    fn retyped(
        &mut self,
        new: Ty,
        computed: usize,
        old: &Term,
        relation: Relation,
        span: Span,
    ) -> Fallible<Ty> {
        let same_kind = match (new.base(), old.ty.base()) {
            (Ty::Channel(_), Ty::Channel(_)) | (Ty::Port(_), Ty::Port(_)) => true,
            (Ty::Timer, Ty::Timer) => relation == Relation::Reshapes,
            _ => new.is_data() && old.ty.is_data(),
        };
        if relation == Relation::Reshapes {
            let are_arrays = new.as_array().is_some() && old.ty.as_array().is_some();
            if !are_arrays || !new.base().matches(old.ty.base()) {
                let error =
                    Diagnostic::error(span, format!("{} cannot be reshaped as {new}", old.ty));
                return self.refuse(error.help(
                    "RESHAPES changes only an array's dimensions; RETYPES changes its type",
                ));
            }
        } else if !same_kind {
            return self.fail(span, format!("{} cannot be retyped as {new}", old.ty));
        }
        if new.open_dimensions() > computed + 1 {
            return self.fail(span, "only one length can be left open here");
        }
        self.check_alignment(&new, old)?;
        if old.ty.open_dimensions() > 0 || computed > 0 {
            return Ok(new);
        }
        let (have, each) = (old.ty.extent(), new.extent());
        let unit = if new.is_channel() || matches!(new.base(), Ty::Timer) {
            "components"
        } else {
            "bytes"
        };
        match new.open_dimensions() {
            0 if have == each => Ok(new),
            0 => self.fail(
                span,
                format!(
                    "the sizes differ: {new} has {each} {unit}, but {} has {have}",
                    old.ty
                ),
            ),
            _ if each > 0 && have % each == 0 => Ok(with_length(&new, (have / each) as u32)),
            _ => self.fail(
                span,
                format!(
                    "{} has {have} {unit}, which is not a multiple of the {each} that {new} needs",
                    old.ty
                ),
            ),
        }
    }

    /// Refuses a part of a declared variable that is known to lie off the alignment of its new type.
    fn check_alignment(&mut self, new: &Ty, old: &Term) -> Fallible<()> {
        let ExpressionKind::Element(element) = &old.expression.kind else {
            return Ok(());
        };
        let align = u64::from(new.erase().align());
        let is_declared = element
            .root()
            .is_some_and(|root| self.name(root).kind == NameKind::Declared);
        match constant_offset(element) {
            Some(offset) if is_declared && offset % align != 0 => {
                let message = format!(
                    "this starts at byte {offset} of its variable, but {new} must start at a multiple of {align}"
                );
                self.refuse(
                    Diagnostic::error(old.span(), message)
                        .help("copy the bytes to a variable of the new type instead"),
                )
            }
            _ => Ok(()),
        }
    }
}

/// A type with its one open length set.
fn with_length(ty: &Ty, length: u32) -> Ty {
    match ty {
        Ty::Array(known, component) => {
            Ty::array(known.or(Some(length)), with_length(component, length))
        }
        _ => ty.clone(),
    }
}

/// The bytes from the start of an element's name to the element.
fn constant_offset(element: &Element) -> Option<u64> {
    match &element.kind {
        ElementKind::Name(_) => Some(0),
        ElementKind::Subscript {
            array,
            index: start,
        }
        | ElementKind::Segment { array, start, .. } => {
            let size = array.ty.component().and_then(Type::size)?;
            Some(constant_offset(array)? + u64::try_from(start.as_int()?).ok()? * u64::from(size))
        }
        ElementKind::Field { record, field } => {
            Some(constant_offset(record)? + u64::from(element::field_offset(&record.ty, *field)))
        }
        ElementKind::Table(_) | ElementKind::Value(_) => None,
    }
}
