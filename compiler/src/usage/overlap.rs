//! The alias rules that are left to run time.

use std::collections::HashMap;

use crate::Span;
use crate::tree::{Element, Expression, NameId};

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
