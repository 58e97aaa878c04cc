//! Parts of an array that the branches of a `PAR` choose at run time.
//!
//! If the subscripts of one element cannot change while the `PAR` runs, another branch can evaluate
//! them too, and test that its own element is distinct.

use super::access::Access;
use super::overlap::{OverlapCheck, extents, overlap_condition};
use super::uses::Uses;
use super::walk::Walker;
use crate::tree::{
    Call, Callee, Element, ElementKind, Expression, ExpressionKind, NameId, Role, Visitor,
};

/// The most pairs of accesses to one name that a run compares.
const PAIRS: usize = 64;

/// A `PAR` whose branches have been walked.
pub(super) struct Branches<'a> {
    /// By the walk's clock.
    pub(super) started: usize,
    pub(super) uses: &'a [Uses],
}

impl Walker<'_> {
    /// Run-time tests that keep the accesses of different branches apart, each with the element
    /// that makes it. There are none unless every pair can be compared.
    pub(super) fn comparisons(
        &self,
        name: NameId,
        accesses: &[(usize, Access)],
        branches: &Branches<'_>,
    ) -> Option<Vec<(Element, OverlapCheck)>> {
        let part = |access: &Access| {
            let element = self.elements[access.element?];
            let is_part = !matches!(element.kind, ElementKind::Name(_));
            (is_part && element.root() == Some(name) && element.ty.is_data()).then_some(element)
        };
        let mut checks = Vec::new();
        for (position, (branch, first)) in accesses.iter().enumerate().take(PAIRS) {
            let rivals = accesses[position..].iter();
            let rivals =
                rivals.filter(|(other, it)| other != branch && first.mode.excludes(it.mode));
            for (_, second) in rivals {
                let (a, b) = (part(first)?, part(second)?);
                let mut orders = [(b, a), (a, b)].into_iter();
                let (element, rival) = orders.find(|(_, rival)| self.is_fixed(rival, branches))?;
                let check = OverlapCheck {
                    overlaps: overlap_condition(&extents(element), &extents(rival), element.span),
                    other: rival.span,
                };
                checks.push((element.clone(), check));
                (checks.len() <= PAIRS).then_some(())?;
            }
        }
        (accesses.len() <= PAIRS).then_some(checks)
    }

    fn is_fixed(&self, element: &Element, branches: &Branches<'_>) -> bool {
        let mut subscripts = Subscripts {
            walker: self,
            branches,
            are_fixed: true,
        };
        subscripts.visit_element(element, Role::Reference);
        subscripts.are_fixed
    }
}

/// A walk of what an element's subscripts read.
struct Subscripts<'a, 'p> {
    walker: &'a Walker<'p>,
    branches: &'a Branches<'a>,
    are_fixed: bool,
}

impl Visitor<'_> for Subscripts<'_, '_> {
    fn visit_element(&mut self, element: &Element, role: Role) {
        if let ElementKind::Name(name) = element.kind {
            let exemption = self.walker.exemption(name);
            let may_change = exemption.shared
                || exemption.permit_aliases
                || self.branches.uses.iter().any(|uses| uses.writes(name));
            self.are_fixed &= self.walker.declared[name.0 as usize] < self.branches.started
                && !(role == Role::Read && may_change);
        }
        self.walk_element(element, role);
    }

    fn visit_expression(&mut self, expression: &Expression) {
        self.are_fixed &= !matches!(expression.kind, ExpressionKind::ValueProcess(_));
        self.walk_expression(expression);
    }

    fn visit_call(&mut self, call: &Call) {
        if let Callee::Routine(id) = call.callee {
            self.are_fixed &= self.walker.program[id].free_names.is_empty();
        }
        self.walk_call(call);
    }
}
