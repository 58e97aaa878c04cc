//! The alias rules that are left to run time.

use std::collections::HashMap;

use super::access::{Range, Step};
use crate::Span;
use crate::tree::{
    Constant, Dyadic, Element, ElementKind, Expression, ExpressionKind, NameId, Type,
};

/// The elements that may overlap another which they must not: one that is abbreviated, another
/// actual parameter, another target of an assignment, or another channel of a table.
#[derive(Debug, Default)]
pub struct OverlapChecks(HashMap<(Span, NameId), Vec<OverlapCheck>>);

/// A test that two parts of one array are distinct.
#[derive(Debug, Clone)]
pub struct OverlapCheck {
    /// A `BOOL` that compares their subscripts. The process is invalid if it is true. It may
    /// mention names that the element does not, but only those that its routine or placement has.
    pub overlaps: Expression,
    /// Where the other element is written.
    pub other: Span,
}

impl OverlapChecks {
    pub(super) fn add(&mut self, element: &Element, root: NameId, check: OverlapCheck) {
        let checks = self.0.entry((element.span, root)).or_default();
        if checks.iter().all(|earlier| earlier.other != check.other) {
            checks.push(check);
        }
    }

    /// What to test whenever `element` is evaluated, before it is used. It may be asked of every
    /// element and every part of one, and is nearly always empty.
    pub fn of(&self, element: &Element) -> &[OverlapCheck] {
        if self.0.is_empty() {
            return &[];
        }
        let checks = element
            .root()
            .and_then(|root| self.0.get(&(element.span, root)));
        checks.map_or(&[], Vec::as_slice)
    }
}

/// The subscripts of an element in one dimension. No count means all the rest.
#[derive(Debug, Clone)]
pub(super) struct Extent {
    start: Expression,
    count: Option<Expression>,
}

/// The extents of an element that is part of one name, outermost first.
pub(super) fn extents(element: &Element) -> Vec<Extent> {
    let one = || Some(int(1, element.span));
    let (whole, mut extent) = match &element.kind {
        ElementKind::Subscript { array, index } => (
            array,
            Extent {
                start: (**index).clone(),
                count: one(),
            },
        ),
        ElementKind::Field { record, field } => (
            record,
            Extent {
                start: int(*field as i64, element.span),
                count: one(),
            },
        ),
        ElementKind::Segment {
            array,
            start,
            count,
        } => (
            array,
            Extent {
                start: (**start).clone(),
                count: count.as_deref().cloned(),
            },
        ),
        _ => return Vec::new(),
    };
    let mut outer = extents(whole);
    if matches!(whole.kind, ElementKind::Segment { .. })
        && let Some(window) = outer.pop()
    {
        let rest = window
            .count
            .map(|count| dyadic(Dyadic::WrappingSubtract, count, extent.start.clone()));
        extent.count = extent.count.or(rest);
        extent.start = dyadic(Dyadic::WrappingAdd, window.start, extent.start);
    }
    outer.push(extent);
    outer
}

/// The extents of a path, if its bounds are all constants.
pub(super) fn constant_extents(path: &[Step], span: Span) -> Option<Vec<Extent>> {
    let extent = |step: &Step| {
        let (low, high) = step.iter().find_map(Range::as_constants)?;
        let [low, high] = [low, high].map(|bound| bound.clamp(0, i32::MAX.into()));
        Some(Extent {
            start: int(low, span),
            count: Some(int(high - low, span)),
        })
    };
    path.iter().map(extent).collect()
}

/// A condition that holds when two parts of one array have a component in common. Its arithmetic
/// wraps, so that a subscript which is out of range is reported as that.
pub(super) fn overlap_condition(a: &[Extent], b: &[Extent], span: Span) -> Expression {
    let is_one = |extent: &Extent| extent.count.as_ref().and_then(Expression::as_int) == Some(1);
    let mut conditions = Vec::new();
    for (a, b) in a.iter().zip(b) {
        if is_one(a) && is_one(b) {
            conditions.push(dyadic(Dyadic::Equal, a.start.clone(), b.start.clone()));
            continue;
        }
        for (this, other) in [(a, b), (b, a)] {
            if let Some(count) = &this.count {
                let end = dyadic(Dyadic::WrappingAdd, this.start.clone(), count.clone());
                conditions.push(dyadic(Dyadic::Less, other.start.clone(), end));
            }
        }
    }
    let counts = a.iter().chain(b).filter_map(|extent| extent.count.as_ref());
    for count in counts.filter(|count| count.as_int().is_none()) {
        conditions.push(dyadic(Dyadic::Greater, count.clone(), int(0, span)));
    }
    let all = conditions
        .into_iter()
        .reduce(|all, next| dyadic(Dyadic::And, all, next));
    Expression {
        span,
        ..all.unwrap_or(Expression {
            ty: Type::BOOL,
            ..int(1, span)
        })
    }
}

fn int(value: i64, span: Span) -> Expression {
    Expression {
        kind: ExpressionKind::Constant(Constant::Int(value)),
        ty: Type::INT,
        span,
    }
}

fn dyadic(operator: Dyadic, left: Expression, right: Expression) -> Expression {
    let is_sum = matches!(operator, Dyadic::WrappingAdd | Dyadic::WrappingSubtract);
    Expression {
        ty: if is_sum { Type::INT } else { Type::BOOL },
        span: left.span,
        kind: ExpressionKind::Dyadic(operator, left.into(), right.into()),
    }
}

/// Whether two elements are written alike, and so are the same if evaluated together.
pub(super) fn same_element(a: &Element, b: &Element) -> bool {
    use ElementKind::{Field, Name, Subscript};
    match (&a.kind, &b.kind) {
        (Name(a), Name(b)) => a == b,
        (Subscript { array: a, index: i }, Subscript { array: b, index: j }) => {
            same_element(a, b) && same_value(i, j)
        }
        (
            Field {
                record: a,
                field: i,
            },
            Field {
                record: b,
                field: j,
            },
        ) => i == j && same_element(a, b),
        _ => false,
    }
}

fn same_value(a: &Expression, b: &Expression) -> bool {
    use ExpressionKind::{Constant, Dyadic, Element};
    match (&a.kind, &b.kind) {
        (Constant(a), Constant(b)) => a == b,
        (Element(a), Element(b)) => same_element(a, b),
        (Dyadic(f, a, i), Dyadic(g, b, j)) => f == g && same_value(a, b) && same_value(i, j),
        _ => false,
    }
}
