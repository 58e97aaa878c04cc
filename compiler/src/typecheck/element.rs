//! Names, subscripts, fields and segments, and which of them are variables.

use super::Checker;
use super::describe::named_part;
use super::expression::Term;
use super::scope::{Meaning, closest};
use super::types::Ty;
use crate::constant::fold;
use crate::session::Fallible;
use crate::syntax::{self, ExpressionKind as Syntax, Identifier};
use crate::tree::{
    Constant, Direction, Element, ElementKind, Expression, ExpressionKind, NameKind, Type,
};
use crate::{Diagnostic, Span};

impl Term {
    pub(super) fn of_element(kind: ElementKind, ty: Ty, span: Span) -> Self {
        Self {
            expression: read(Element {
                kind,
                ty: ty.erase(),
                span,
            }),
            ty,
        }
    }

    pub(super) fn into_element(self) -> Element {
        match self.expression.kind {
            ExpressionKind::Element(element) => *element,
            _ => {
                let (ty, span) = (self.expression.ty.clone(), self.span());
                Element {
                    kind: ElementKind::Value(Box::new(self.expression)),
                    ty,
                    span,
                }
            }
        }
    }
}

/// The value of an element.
pub(super) fn read(element: Element) -> Expression {
    let (ty, span) = (element.ty.clone(), element.span);
    Expression {
        kind: ExpressionKind::Element(Box::new(element)),
        ty,
        span,
    }
}

pub(super) fn field_offset(record: &Type, position: usize) -> u32 {
    match record {
        Type::Record(record) => record.fields[position].offset,
        _ => unreachable!("only a record has fields"),
    }
}

/// The name that an element starts with, if it is written as a name with subscripts and segments.
pub(super) fn written_root(expression: &syntax::Expression) -> Option<Identifier> {
    match &expression.kind {
        Syntax::Name(name) => Some(*name),
        Syntax::Subscript(whole, _)
        | Syntax::Segment { array: whole, .. }
        | Syntax::Directed(whole, _) => written_root(whole),
        _ => None,
    }
}

/// The `?` or `!` that is written on an element.
pub(super) fn written_direction(expression: &syntax::Expression) -> Option<Direction> {
    match &expression.kind {
        Syntax::Directed(_, direction) => Some(*direction),
        Syntax::Segment { array: inner, .. } | Syntax::Constructor(_, inner) => {
            written_direction(inner)
        }
        Syntax::Table(components) => components.iter().find_map(written_direction),
        _ => None,
    }
}

impl Checker<'_, '_> {
    pub(super) fn named(&mut self, name: Identifier) -> Fallible<Term> {
        match self.look_up(name)? {
            Meaning::Constant(constant, ty) => Ok(Term::of_constant(constant, ty, name.span)),
            Meaning::Object(id, ty) => {
                self.note_mention(id);
                Ok(Term::of_element(ElementKind::Name(id), ty, name.span))
            }
            other => self.not_a(name, &other, "a value, variable or channel"),
        }
    }

    /// A variable that is being assigned or input to.
    pub(super) fn target(&mut self, expression: &syntax::Expression) -> Fallible<(Element, Ty)> {
        let term = self.term(expression, None)?;
        if !term.ty.is_data() {
            return self.fail(
                expression.span,
                format!(
                    "{} is {}, not a variable",
                    self.quote(expression.span),
                    term.ty
                ),
            );
        }
        let ty = term.ty.clone();
        let variable = self.reference(expression, term)?;
        self.note_write(&variable)?;
        Ok((variable, ty))
    }

    /// The variable, channel, timer or port that `written` is, given its checked form.
    pub(super) fn reference(
        &mut self,
        written: &syntax::Expression,
        term: Term,
    ) -> Fallible<Element> {
        match self.why_not_a_variable(written, &term) {
            Some(error) => self.refuse(error),
            None => Ok(term.into_element()),
        }
    }

    pub(super) fn why_not_a_variable(
        &mut self,
        written: &syntax::Expression,
        term: &Term,
    ) -> Option<Diagnostic> {
        if !term.ty.is_data() {
            return None;
        }
        let Some(root) = written_root(written) else {
            let message = format!(
                "{} is a value, but a variable is needed here",
                self.quote(written.span)
            );
            return Some(Diagnostic::error(written.span, message));
        };
        let binding = self.unit.scopes.find(root.symbol)?.clone();
        let what = match binding.meaning {
            Meaning::Object(id, _) => match self.name(id).kind {
                NameKind::Value => "a VAL abbreviation",
                NameKind::ValueParameter => "a VAL parameter",
                NameKind::Index => "the index of a replicator",
                _ => return None,
            },
            _ => "a constant",
        };
        let message = format!(
            "`{}` is {what}, but a variable is needed here",
            self.spelling(root.symbol)
        );
        Some(Diagnostic::error(written.span, message).also(binding.name.span, "specified here"))
    }

    pub(super) fn directed(
        &mut self,
        channel: &syntax::Expression,
        direction: Direction,
    ) -> Fallible<Term> {
        let term = self.term(channel, None)?;
        match &term.expression.kind {
            ExpressionKind::Element(element) if term.ty.is_channel() => {
                self.note_direction(element, direction)?
            }
            _ => {
                return self.fail(
                    channel.span,
                    format!("only a channel has a direction, and this is {}", term.ty),
                );
            }
        }
        Ok(term)
    }

    /// The position and type of a field. `record` is where something of type `ty` is written.
    pub(super) fn field(
        &mut self,
        ty: &Ty,
        field: Identifier,
        record: Span,
    ) -> Fallible<(usize, Ty)> {
        let Some((positions, types)) = ty.as_record() else {
            return self.fail(record, format!("{ty} is not a record type"));
        };
        if let Some(&position) = positions.get(&field.symbol) {
            self.index_member(field, named_part(ty.underlying()), position);
            return Ok((position, types[position].clone()));
        }
        let mut names: Vec<_> = positions
            .iter()
            .map(|(&name, &position)| (position, self.spelling(name)))
            .collect();
        names.sort_unstable();
        let name = self.spelling(field.symbol);
        let error = Diagnostic::error(field.span, format!("{ty} has no field `{name}`"));
        let error = error.suggest(closest(name, names.into_iter().map(|(_, name)| name)));
        self.refuse(error)
    }

    pub(super) fn subscript(
        &mut self,
        whole: &syntax::Expression,
        index: &syntax::Expression,
        hint: Option<&Ty>,
        span: Span,
    ) -> Fallible<Term> {
        let hint = hint
            .filter(|_| written_root(whole).is_none())
            .map(|hint| Ty::array(None, hint.clone()));
        let whole = self.term(whole, hint.as_ref())?;
        if whole.ty.as_record().is_some() {
            let Syntax::Name(name) = index.kind else {
                return self.fail(
                    index.span,
                    format!(
                        "{} is a record, so its subscript is the name of a field",
                        whole.ty
                    ),
                );
            };
            let (field, ty) = self.field(&whole.ty, name, whole.span())?;
            if let Some(part) = self.constant_part(
                &whole,
                field_offset(&whole.expression.ty, field).into(),
                &ty,
                span,
            )? {
                return Ok(part);
            }
            return Ok(Term::of_element(
                ElementKind::Field {
                    record: Box::new(whole.into_element()),
                    field,
                },
                ty,
                span,
            ));
        }
        let (length, ty) = self.array_parts(&whole)?;
        let index = self.value_of(index, &Ty::INT)?;
        if let Some(position) = index.as_int() {
            if position < 0 || length.is_some_and(|length| position >= length.into()) {
                let message = format!("subscript {position} is outside {}", an_array_of(length));
                self.invalid(
                    Diagnostic::error(index.span, message).help("components are numbered from 0"),
                )?;
            } else if let Some(part) =
                self.constant_part(&whole, position as u64 * ty.extent(), &ty, span)?
            {
                return Ok(part);
            }
        }
        let kind = ElementKind::Subscript {
            array: Box::new(whole.into_element()),
            index: Box::new(index),
        };
        Ok(Term::of_element(kind, ty, span))
    }

    pub(super) fn segment(
        &mut self,
        array: &syntax::Expression,
        start: Option<&syntax::Expression>,
        count: Option<&syntax::Expression>,
        hint: Option<&Ty>,
        span: Span,
    ) -> Fallible<Term> {
        let open_hint = hint.map(|hint| {
            hint.as_array().map_or(hint.clone(), |(_, component)| {
                Ty::array(None, component.clone())
            })
        });
        let array = self.term(array, open_hint.as_ref())?;
        let (length, component) = self.array_parts(&array)?;
        let start = start.map_or(Ok(Term::int(0, span).expression), |start| {
            self.value_of(start, &Ty::INT)
        })?;
        let count = count
            .map(|count| self.value_of(count, &Ty::INT))
            .transpose()?;
        let first = start.as_int();
        let taken = match &count {
            Some(count) => count.as_int(),
            None => length
                .zip(first)
                .map(|(length, first)| i64::from(length) - first),
        };
        let (least_first, least_taken) = (first.unwrap_or(0), taken.unwrap_or(0));
        let end = length.map_or(i32::MAX.into(), i64::from);
        let is_valid = least_first >= 0 && least_taken >= 0 && least_first + least_taken <= end;
        if !is_valid {
            let from = first.map_or(String::new(), |first| format!(" from {first}"));
            let of = count
                .as_ref()
                .and(taken)
                .map_or(String::new(), |taken| format!(" for {taken}"));
            self.invalid(Diagnostic::error(
                span,
                format!("a segment{from}{of} is outside {}", an_array_of(length)),
            ))?;
        }
        let ty = self.array_type(
            taken.filter(|_| is_valid).map(|taken| taken as u32),
            component.clone(),
            span,
        )?;
        if let (Some(first), Some(_), true) = (first, taken, is_valid)
            && let Some(part) =
                self.constant_part(&array, first as u64 * component.extent(), &ty, span)?
        {
            return Ok(part);
        }
        let array = Box::new(array.into_element());
        Ok(Term::of_element(
            ElementKind::Segment {
                array,
                start: Box::new(start),
                count: count.map(Box::new),
            },
            ty,
            span,
        ))
    }

    /// The length and component type of something that must be an array.
    pub(super) fn array_parts(&mut self, array: &Term) -> Fallible<(Option<u32>, Ty)> {
        match array.ty.as_array() {
            Some((length, component)) => Ok((length, component.clone())),
            None => self.fail(
                array.span(),
                format!("{} is {}, not an array", self.quote(array.span()), array.ty),
            ),
        }
    }

    /// The part of type `ty` at `offset` in a constant array or record.
    fn constant_part(
        &mut self,
        whole: &Term,
        offset: u64,
        ty: &Ty,
        span: Span,
    ) -> Fallible<Option<Term>> {
        let Some(Constant::Bytes(bytes)) = whole.constant() else {
            return Ok(None);
        };
        let part = &bytes[offset as usize..][..ty.extent() as usize];
        self.charge_constant(part.len(), span)?;
        Ok(fold::from_bytes(part.into(), &ty.erase())
            .map(|part| Term::of_constant(part, ty.clone(), span)))
    }
}

fn an_array_of(length: Option<u32>) -> String {
    length.map_or("any array".to_owned(), |length| {
        format!("an array of {length}")
    })
}
