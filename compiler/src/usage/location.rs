//! Elements with their subscripts as terms, and the values of expressions as terms.

use super::access::{Range, Region};
use super::term::{Symbol, Term};
use super::walk::Walker;
use crate::tree::{
    Argument, Call, Callee, Constant, Dyadic, Element, ElementKind, Expression, ExpressionKind,
    Monadic, NameId, NameKind, Type, Visitor,
};

/// Where an element lies in the names that it is made from.
#[derive(Debug, Clone)]
pub(crate) enum Location {
    Name(NameId),
    /// A component or a field.
    Part(Box<Location>, Term),
    Segment(Box<Location>, Range),
    Table(Vec<Location>),
    /// The same elements, counted row by row in an array with these lengths.
    Flattened(Box<Location>, Vec<Term>),
    /// The same elements, in a shape that cannot be followed.
    Opaque(Box<Location>),
    /// A value, which nothing can change.
    Value,
}

impl Location {
    /// Translates a region of this element into a region of each name behind it, for `visit`.
    pub(super) fn project(&self, mut region: Region, visit: &mut impl FnMut(NameId, Region)) {
        match self {
            Self::Value => {}
            Self::Name(name) => visit(*name, region),
            Self::Part(whole, at) => {
                region.path.insert(0, vec![Range::point(at.clone())]);
                whole.project(region, visit);
            }
            Self::Segment(whole, window) => {
                narrow_to(window, &mut region);
                whole.project(region, visit);
            }
            Self::Table(entries) => {
                let step = (!region.path.is_empty()).then(|| region.path.remove(0));
                for (position, entry) in (0..).map(Term::from).zip(entries) {
                    let mut region = region.clone();
                    for Range { low, high } in step.iter().flatten() {
                        region
                            .context
                            .guard(&Term::apply(Dyadic::LessOrEqual, low, &position));
                        region
                            .context
                            .guard(&Term::apply(Dyadic::Less, &position, high));
                    }
                    if region.context.simplify() {
                        entry.project(region, visit);
                    }
                }
            }
            Self::Flattened(whole, lengths) => {
                flatten(lengths, &mut region);
                whole.project(region, visit);
            }
            Self::Opaque(whole) => whole.project(
                Region {
                    path: Vec::new(),
                    ..region
                },
                visit,
            ),
        }
    }
}

/// Translates a region of a segment into a region of the whole array.
fn narrow_to(window: &Range, region: &mut Region) {
    if region.path.is_empty() {
        region.path.push(Vec::new());
    }
    let step = &mut region.path[0];
    for range in step.iter_mut() {
        *range = Range {
            low: range.low.plus(&window.low),
            high: range.high.plus(&window.low),
        };
    }
    // A constant that is outside the window is an error before anything is touched.
    if step.iter().all(|range| range.as_constants().is_none()) {
        step.push(window.clone());
    }
}

/// Translates a region of an array with these lengths into a range of its elements, row by row.
fn flatten(lengths: &[Term], region: &mut Region) {
    let zero = Term::from(0);
    let (mut first, mut last) = (zero.clone(), zero.clone());
    for (dimension, length) in lengths.iter().enumerate() {
        let range = region.path.get(dimension).and_then(|step| step.first());
        let (low, high) = range.map_or((&zero, length), |range| (&range.low, &range.high));
        first = first.times(length).plus(low);
        last = last.times(length).plus(&high.offset(-1));
    }
    region.path = vec![vec![Range {
        low: first,
        high: last.offset(1),
    }]];
}

impl<'p> Walker<'p> {
    pub(super) fn is_value(&self, name: NameId) -> bool {
        matches!(
            self.program[name].kind,
            NameKind::Value | NameKind::ValueParameter | NameKind::Index
        )
    }

    /// Records what finding the element reads, but no use of the element itself.
    pub(super) fn locate(&mut self, element: &'p Element) -> Location {
        match &element.kind {
            ElementKind::Name(name) => {
                self.mention(*name, element.span);
                if self.is_value(*name) {
                    Location::Value
                } else {
                    Location::Name(*name)
                }
            }
            ElementKind::Subscript { array, index } => {
                let whole = self.locate(array);
                self.visit_expression(index);
                match (whole, self.term(index)) {
                    (Location::Value, _) => Location::Value,
                    (whole, at) => Location::Part(whole.into(), at),
                }
            }
            ElementKind::Field { record, field } => {
                Location::Part(self.locate(record).into(), (*field as i64).into())
            }
            ElementKind::Segment {
                array,
                start,
                count,
            } => {
                let whole = self.locate(array);
                self.visit_expression(start);
                count.iter().for_each(|count| self.visit_expression(count));
                let low = self.term(start);
                let high = match count {
                    Some(_) => low.plus(&self.length(element, 0)),
                    None => self.length(array, 0),
                };
                Location::Segment(whole.into(), Range { low, high })
            }
            ElementKind::Table(entries) => {
                Location::Table(entries.iter().map(|entry| self.locate(entry)).collect())
            }
            ElementKind::Value(value) => {
                self.visit_expression(value);
                Location::Value
            }
        }
    }

    /// The value of an integer or `BOOL`, or the address of an array or record.
    pub(super) fn term(&mut self, expression: &Expression) -> Term {
        let is_real = |operand: &Expression| operand.ty.scalar().is_some_and(|ty| ty.is_real());
        match &expression.kind {
            _ if is_real(expression) => Term::unknown(),
            ExpressionKind::Constant(Constant::Int(value)) => (*value).into(),
            ExpressionKind::Constant(Constant::Bytes(table)) => self.environment.address_of(table),
            ExpressionKind::Element(element) => match (&element.kind, element.ty.scalar()) {
                (ElementKind::Name(_) | ElementKind::Value(_), _) | (_, None) => {
                    self.address(element)
                }
                (_, Some(scalar)) => Term::load(scalar, self.address(element)),
            },
            ExpressionKind::Monadic(Monadic::Negate, operand) => self.term(operand).scaled(-1),
            ExpressionKind::Monadic(Monadic::Not, operand) => self.term(operand).negation(),
            ExpressionKind::Monadic(Monadic::BitNot, operand) if operand.ty == Type::INT => {
                self.term(operand).scaled(-1).offset(-1)
            }
            ExpressionKind::Dyadic(operator, left, right)
                if !is_real(left) && (left.ty == Type::INT || !depends_on_width(*operator)) =>
            {
                Term::apply(*operator, &self.term(left), &self.term(right))
            }
            ExpressionKind::Convert(_, operand) => self.term(operand),
            ExpressionKind::Size(array) => self.length(array, 0),
            ExpressionKind::Call(call) => self.result(call),
            _ => Term::unknown(),
        }
    }

    fn address(&mut self, element: &Element) -> Term {
        let mut component = |array: &Element, index: &Expression| {
            let base = self.address(array);
            match array.ty.component().and_then(Type::size) {
                Some(size) if base.is_rigid() => base.plus(&self.term(index).scaled(size.into())),
                _ => Term::unknown(),
            }
        };
        match &element.kind {
            ElementKind::Subscript { array, index } => component(array, index),
            ElementKind::Segment { array, start, .. } => component(array, start),
            ElementKind::Field { record, field } => match &record.ty {
                Type::Record(layout) => self
                    .address(record)
                    .offset(layout.fields[*field].offset.into()),
                _ => Term::unknown(),
            },
            ElementKind::Value(value) => self.term(value),
            ElementKind::Name(name) if self.is_value(*name) => self.symbol(Symbol::Value(*name)),
            ElementKind::Name(name) => self
                .contents
                .get(name)
                .cloned()
                .unwrap_or_else(Term::unknown),
            ElementKind::Table(_) => Term::unknown(),
        }
    }

    pub(super) fn length(&mut self, array: &Element, dimension: usize) -> Term {
        if let Some(length) = known_length(&array.ty, dimension) {
            return length;
        }
        match &array.kind {
            ElementKind::Name(name) => self.symbol(Symbol::Length(*name, dimension)),
            ElementKind::Subscript { array, .. } => self.length(array, dimension + 1),
            ElementKind::Segment { array, .. } if dimension > 0 => self.length(array, dimension),
            ElementKind::Segment {
                count: Some(count), ..
            } => self.term(count),
            ElementKind::Segment { array, start, .. } => {
                self.length(array, 0).minus(&self.term(start))
            }
            ElementKind::Table(entries) if dimension > 0 && !entries.is_empty() => {
                self.length(&entries[0], dimension - 1)
            }
            ElementKind::Value(value) => self.value_length(value, dimension),
            _ => Term::unknown(),
        }
    }

    pub(super) fn value_length(&mut self, array: &Expression, dimension: usize) -> Term {
        match &array.kind {
            ExpressionKind::Element(element) => self.length(element, dimension),
            _ => known_length(&array.ty, dimension).unwrap_or_else(Term::unknown),
        }
    }

    /// The term that a call gives to each value parameter, and to each open length of a parameter.
    pub(super) fn arguments(&mut self, formals: &[NameId], call: &Call) -> Vec<(Symbol, Term)> {
        let mut values = Vec::new();
        for (&formal, argument) in formals.iter().zip(&call.arguments) {
            if let Argument::Value(value) = argument {
                values.push((Symbol::Value(formal), self.term(value)));
            }
            for dimension in open_dimensions(&self.program[formal].ty) {
                let length = match argument {
                    Argument::Value(value) => self.value_length(value, dimension),
                    Argument::Reference(element) => self.length(element, dimension),
                };
                values.push((Symbol::Length(formal, dimension), length));
            }
        }
        values
    }

    pub(super) fn result(&mut self, call: &Call) -> Term {
        let Callee::Routine(routine) = call.callee else {
            return Term::unknown();
        };
        let result = self.summary(routine).result.clone();
        if result.is_unknown() {
            return result;
        }
        let arguments = self.arguments(&self.program[routine].parameters, call);
        result.substitute(&look_up(&arguments))
    }
}

pub(super) fn look_up(values: &[(Symbol, Term)]) -> impl Fn(Symbol) -> Option<Term> {
    |symbol| {
        values
            .iter()
            .find(|(bound, _)| *bound == symbol)
            .map(|(_, value)| value.clone())
    }
}

pub(super) fn open_dimensions(ty: &Type) -> impl Iterator<Item = usize> + use<> {
    let lengths = ty.dimensions().into_iter().enumerate();
    lengths.filter_map(|(dimension, length)| length.is_none().then_some(dimension))
}

pub(super) fn known_length(ty: &Type, dimension: usize) -> Option<Term> {
    ty.dimensions()
        .get(dimension)?
        .map(|length| i64::from(length).into())
}

fn depends_on_width(operator: Dyadic) -> bool {
    use Dyadic::*;
    matches!(
        operator,
        WrappingAdd
            | WrappingSubtract
            | WrappingMultiply
            | BitAnd
            | BitOr
            | BitXor
            | ShiftLeft
            | ShiftRight
            | After
    )
}
