//! Literals, tables, record literals and array constructors.

use super::expression::{Term, default_type};
use super::scope::{Meaning, Origin};
use super::types::Ty;
use super::{Checker, all, count, element};
use crate::constant::fold;
use crate::session::Fallible;
use crate::syntax::{self, ExpressionKind as Syntax};
use crate::tree::{self, Constant, ElementKind, ExpressionKind, Scalar};
use crate::{Diagnostic, Span, limits};

impl Checker<'_, '_> {
    /// A number, character, truth value or string. Only a decimal number can be `negated`.
    pub(super) fn literal(
        &mut self,
        literal: &syntax::Expression,
        hint: Option<&Ty>,
        negated: bool,
    ) -> Fallible<Term> {
        let span = literal.span;
        let hinted = |suits: &dyn Fn(&Ty) -> bool| hint.filter(|hint| suits(hint)).cloned();
        let whole_number = |default: Ty| hinted(&Ty::is_whole_number).unwrap_or(default);
        let (constant, ty) = match &literal.kind {
            Syntax::Truth(truth) => {
                let ty = hinted(&|hint| hint.scalar() == Some(Scalar::Bool));
                (Constant::Int((*truth).into()), ty.unwrap_or(Ty::BOOL))
            }
            Syntax::Character(byte) => (Constant::Int((*byte).into()), whole_number(Ty::BYTE)),
            Syntax::Decimal(value) | Syntax::Hexadecimal(value) => {
                let ty = whole_number(Ty::INT);
                let scalar = ty.scalar().unwrap_or(Scalar::Int32);
                let value = if negated {
                    -i128::from(*value)
                } else {
                    i128::from(*value)
                };
                // A hexadecimal literal is a pattern of bits, which may set the sign.
                let is_pattern = matches!(literal.kind, Syntax::Hexadecimal(_))
                    && value >> (scalar.size() * 8) == 0;
                if !is_pattern && !fold::fits(value, scalar) {
                    let (least, most) = scalar.range().unwrap_or_default();
                    let error = Diagnostic::error(
                        span,
                        format!("{} does not fit in {ty}", self.quote(span)),
                    );
                    return self.refuse(error.help(format!("{ty} holds {least} to {most}")));
                }
                (Constant::Int(fold::wrap(value, scalar)), ty)
            }
            Syntax::Real(text) => {
                let spelling = self.spelling(*text).to_owned();
                return self.real(&spelling, hint, span);
            }
            Syntax::String(bytes) => {
                let length = Some(bytes.len() as u32);
                let component = hint.and_then(Ty::as_array).map(|(_, component)| component);
                let component =
                    component.filter(|component| component.scalar() == Some(Scalar::Byte));
                let ty = Ty::array(length, component.cloned().unwrap_or(Ty::BYTE));
                (Constant::Bytes(bytes[..].into()), named_like(ty, hint))
            }
            _ => unreachable!("only literals are passed here"),
        };
        Ok(Term::of_constant(constant, ty, span))
    }

    fn real(&mut self, text: &str, hint: Option<&Ty>, span: Span) -> Fallible<Term> {
        let (value, ty) = match hint.map(|hint| (hint.scalar(), hint)) {
            Some((Some(Scalar::Real32), ty)) => (text.parse().map(Constant::Real32), ty),
            Some((Some(Scalar::Real64), ty)) => (text.parse().map(Constant::Real64), ty),
            Some((_, other)) => {
                return self.fail(
                    span,
                    format!("expected {other}, but `{text}` is a real number"),
                );
            }
            None => {
                let error =
                    Diagnostic::error(span, format!("nothing says which real type `{text}` has"));
                let [single, double] = [32, 64].map(|bits| format!("{text}(REAL{bits})"));
                let error = error.help(format!("write `{single}` or `{double}`"));
                return self.refuse(error.fix(span, single).fix(span, double));
            }
        };
        match value.ok().filter(fold::is_ordinary) {
            Some(value) => Ok(Term::of_constant(value, ty.clone(), span)),
            None => self.fail(span, format!("`{text}` does not fit in {ty}")),
        }
    }

    /// The negation of a decimal literal, whose magnitude alone may be too big for its type.
    pub(super) fn negative_literal(
        &mut self,
        operand: &syntax::Expression,
        hint: Option<&Ty>,
    ) -> Fallible<Option<Term>> {
        let (literal, ty) = match &operand.kind {
            Syntax::Decimal(_) => (operand, hint.cloned()),
            Syntax::Decorated(literal, ty) if matches!(literal.kind, Syntax::Decimal(_)) => {
                (&**literal, Some(self.data_type(ty)?))
            }
            _ => return Ok(None),
        };
        if ty
            .as_ref()
            .is_some_and(|ty| !ty.is_whole_number() || ty.scalar() == Some(Scalar::Byte))
        {
            return Ok(None);
        }
        self.literal(literal, ty.as_ref(), true).map(Some)
    }

    pub(super) fn table(
        &mut self,
        components: &[syntax::Expression],
        hint: Option<&Ty>,
        span: Span,
    ) -> Fallible<Term> {
        if let Some((ty, (_, fields))) = hint.and_then(|hint| Some((hint, hint.as_record()?))) {
            if fields.len() != components.len() {
                let (fields, values) = (
                    count(fields.len(), "field"),
                    count(components.len(), "value"),
                );
                return self.fail(span, format!("{ty} has {fields}, but this has {values}"));
            }
            let values = all(components
                .iter()
                .zip(fields)
                .map(|(value, ty)| self.value_of(value, ty)))?;
            return self.assemble(values, ty.clone(), span);
        }
        let component_hint = component_hint(hint)
            .or_else(|| default_type(components.iter().map(|component| component.untyped).max()?));
        // The first component that has a type of its own gives it to the rest.
        let leader = components
            .iter()
            .position(|component| component.untyped.is_none())
            .unwrap_or(0);
        let Some(first) = components.get(leader) else {
            return self.array(Vec::new(), hint, span);
        };
        let first = self.term(first, component_hint.as_ref())?;
        let others = components
            .iter()
            .enumerate()
            .filter(|(position, _)| *position != leader);
        let mut terms = all(others.map(|(_, component)| self.term(component, Some(&first.ty))))?;
        terms.insert(leader, first);
        self.array(terms, hint, span)
    }

    /// An array of values or of channels, from its components.
    fn array(&mut self, components: Vec<Term>, hint: Option<&Ty>, span: Span) -> Fallible<Term> {
        let first = components.first().map(|first| first.ty.clone());
        let Some(mut component_type) =
            first.or_else(|| component_hint(hint).filter(|ty| ty.open_dimensions() == 0))
        else {
            let error = Diagnostic::error(span, "nothing says which type this empty table has");
            return self.refuse(error.help("give it a specifier, as in `VAL []INT none IS []:`"));
        };
        for component in &components {
            if !component_type.matches(&component.ty) {
                let error = Diagnostic::error(
                    component.span(),
                    "the components of a table must have the same type",
                );
                let error = error.label(component.ty.to_string());
                return self.refuse(error.also(components[0].span(), components[0].ty.to_string()));
            }
            if component_type.open_dimensions() > 0 {
                component_type = component_type.refined_by(&component.ty);
            }
        }
        let ty = self.array_type(Some(components.len() as u32), component_type, span)?;
        if ty.is_channel() {
            let channels = components.into_iter().map(Term::into_element).collect();
            return Ok(Term::of_element(ElementKind::Table(channels), ty, span));
        }
        if !ty.is_data() {
            return self.fail(
                span,
                "a table holds values or channels, not timers or ports",
            );
        }
        self.assemble(
            components.into_iter().map(|term| term.expression).collect(),
            named_like(ty, hint),
            span,
        )
    }

    /// An array or record from its parts, as one constant if they all are.
    fn assemble(&mut self, parts: Vec<tree::Expression>, ty: Ty, span: Span) -> Fallible<Term> {
        if !parts
            .iter()
            .all(|part| matches!(part.kind, ExpressionKind::Constant(_)))
        {
            return Ok(Term::new(ExpressionKind::Table(parts), ty, span));
        }
        let erased = ty.erase();
        let size = ty.extent() as usize;
        self.charge_constant(size, span)?;
        let mut bytes = Vec::with_capacity(size);
        for (position, part) in parts.iter().enumerate() {
            if ty.as_record().is_some() {
                bytes.resize(element::field_offset(&erased, position) as usize, 0);
            }
            if let ExpressionKind::Constant(constant) = &part.kind {
                bytes.extend_from_slice(&fold::to_bytes(constant, &part.ty));
            }
        }
        bytes.resize(size, 0);
        Ok(Term::of_constant(Constant::Bytes(bytes.into()), ty, span))
    }

    pub(super) fn charge_constant(&mut self, bytes: usize, span: Span) -> Fallible<()> {
        self.constant_bytes += bytes;
        if self.constant_bytes > limits::CONSTANT_BYTES {
            let message = format!(
                "the constant tables are past the limit of {} MiB",
                limits::CONSTANT_BYTES >> 20
            );
            return Err(self.session.give_up(Diagnostic::error(span, message)));
        }
        Ok(())
    }

    /// `[i = start FOR count | component]`. Constants and channels are written out as a table;
    /// other values are computed by a loop.
    pub(super) fn constructor(
        &mut self,
        replicator: &syntax::Replicator,
        component: &syntax::Expression,
        hint: Option<&Ty>,
        span: Span,
    ) -> Fallible<Term> {
        let inner_hint = component_hint(hint);
        let ((checked, general), frame) = self.in_frame(None, |checker| {
            let replicator = checker.replicator(replicator);
            (replicator, checker.term(component, inner_hint.as_ref()))
        });
        let (mut checked, general) = (checked?, general?);
        self.make_constant(&mut checked.count);
        self.check_replicator_count(&checked.count)?;
        let length = self.known(&checked.count, "the count of an array constructor")?;
        let step = checked
            .step
            .as_ref()
            .map_or(Some(1), tree::Expression::as_int);
        let indices = checked.start.as_int().zip(step);
        let is_channel = general.ty.is_channel();
        if let Some((start, step)) =
            indices.filter(|_| is_channel || frame.mentions.is_empty() && is_operation(component))
        {
            self.expand(component.span, length as usize)?;
            let mut components = Vec::new();
            for index in (0..length).map(|position| start + position * step) {
                if !fold::fits(index.into(), Scalar::Int32) {
                    return self.fail(replicator.index.span, "this index overflows INT");
                }
                components.push(self.in_scope(|checker| {
                    let index = Meaning::Constant(Constant::Int(index), Ty::INT);
                    checker.bind_as(replicator.index, index, Origin::Given);
                    checker.term(component, Some(&general.ty))
                })?);
            }
            return self.array(
                components,
                hint.or(Some(&Ty::array(None, general.ty.clone()))),
                span,
            );
        }
        if !general.ty.is_data() || general.ty.open_dimensions() > 0 {
            return self.fail(
                span,
                "this array constructor needs a constant start, and components of a known size",
            );
        }
        frame
            .mentions
            .iter()
            .for_each(|&name| self.note_mention(name));
        let ty = self.array_type(Some(length as u32), general.ty, span)?;
        let filled = self.filling_loop(checked, general.expression, &ty, span);
        Ok(Term::new(
            ExpressionKind::ValueProcess(Box::new(filled)),
            named_like(ty, hint),
            span,
        ))
    }

    /// A value process that gives the array of `component` for each index.
    fn filling_loop(
        &mut self,
        replicator: tree::Replicator,
        component: tree::Expression,
        ty: &Ty,
        span: Span,
    ) -> tree::ValueProcess {
        let (array, declare_array) = self.temporary(ty, span);
        let (next, declare_next) = self.temporary(&Ty::INT, span);
        let int = |value| Term::int(value, span).expression;
        let position = Box::new(element::read(next.clone()));
        let kind = ElementKind::Subscript {
            array: Box::new(array.clone()),
            index: position.clone(),
        };
        let target = tree::Element {
            kind,
            ty: component.ty.clone(),
            span,
        };
        let successor =
            ExpressionKind::Dyadic(tree::Dyadic::WrappingAdd, position, Box::new(int(1)));
        let step = tree::Process::sequence(
            vec![
                tree::Process::assignment(target, component),
                tree::Process::assignment(
                    next.clone(),
                    Term::new(successor, Ty::INT, span).expression,
                ),
            ],
            span,
        );
        let repeat = tree::Process {
            kind: tree::ProcessKind::ReplicatedSeq(Box::new(replicator), Box::new(step)),
            span,
        };
        tree::ValueProcess {
            specifications: vec![declare_array, declare_next],
            body: tree::Process::sequence(
                vec![tree::Process::assignment(next, int(0)), repeat],
                span,
            ),
            results: tree::Values::List(vec![element::read(array)]),
        }
    }
}

/// Whether it is made only of names, literals and operators, and so is constant if its names are.
fn is_operation(expression: &syntax::Expression) -> bool {
    match &expression.kind {
        Syntax::Call(..) | Syntax::Operator(..) | Syntax::ValueProcess(_) => false,
        Syntax::Table(components) => components.iter().all(is_operation),
        Syntax::Subscript(a, b) | Syntax::Dyadic(_, a, b) => is_operation(a) && is_operation(b),
        Syntax::Constructor(_, inner)
        | Syntax::Decorated(inner, _)
        | Syntax::Parenthesised(inner)
        | Syntax::Segment { array: inner, .. }
        | Syntax::Monadic(_, inner)
        | Syntax::Convert(_, _, inner) => is_operation(inner),
        _ => true,
    }
}

/// The hint for a table's components. A hint that is no array reaches down to the literals.
fn component_hint(hint: Option<&Ty>) -> Option<Ty> {
    hint.map(|hint| {
        hint.as_array()
            .map_or(hint, |(_, component)| component)
            .clone()
    })
}

/// The named type that the context wants, if it is a name for `ty`.
fn named_like(ty: Ty, hint: Option<&Ty>) -> Ty {
    match hint {
        Some(named @ Ty::Named(_)) if named.underlying().matches(&ty) => named.clone(),
        _ => ty,
    }
}
