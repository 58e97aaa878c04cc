//! Makes every link's declaration stand outside the `PLACED PAR` that it serves.
//!
//! The specifications between two levels of a `PLACED PAR` are repeated in each placement below
//! them. That is right for abbreviations and routines, but a channel must exist once. So a level
//! that has a declaration above an inner `PLACED PAR` becomes a plain `PAR`.

use crate::tree::{
    Element, Expression, Par, ParId, ParKind, Process, ProcessKind, Program, Role,
    SpecificationKind, VisitorMut,
};

pub(crate) fn hoist_links(program: &mut Program) {
    // The type check numbers its `PAR`s up from zero, so new ones are numbered down from the top.
    let mut hoister = Hoister {
        next: ParId(u32::MAX),
    };
    for routine in &mut program.routines {
        hoister.walk_routine_body(&mut routine.body);
    }
    hoister.visit_process(&mut program.main);
}

struct Hoister {
    /// The id of the next `PAR` that is added.
    next: ParId,
}

impl VisitorMut for Hoister {
    fn visit_par(&mut self, par: &mut Par) {
        self.walk_par(par);
        let flattens = |branch| can_flatten(branch, false);
        if par.kind == ParKind::Placed && !par.branches.iter().all(flattens) {
            par.kind = ParKind::Plain;
            for branch in &mut par.branches {
                enclose(branch, &mut self.next);
            }
        }
    }

    // An expression or an element never holds a `PAR`.
    fn visit_expression(&mut self, _: &mut Expression) {}

    fn visit_element(&mut self, _: &mut Element, _: Role) {}
}

/// Whether a branch can be merged into its `PLACED PAR` without repeating a declaration.
fn can_flatten(branch: &Process, below_declaration: bool) -> bool {
    match &branch.kind {
        ProcessKind::Block(specifications, inner) => {
            let mut kinds = specifications
                .iter()
                .map(|specification| &specification.kind);
            let declares = kinds.any(|kind| matches!(kind, SpecificationKind::Declare(_)));
            can_flatten(inner, below_declaration || declares)
        }
        ProcessKind::Par(par) => par.kind == ParKind::Placed && !below_declaration,
        _ => true,
    }
}

/// Gives a `PROCESSOR` that has lost its `PLACED PAR` one of its own.
fn enclose(branch: &mut Process, next: &mut ParId) {
    let mut inner = &*branch;
    while let ProcessKind::Block(_, body) = &inner.kind {
        inner = body;
    }
    if matches!(inner.kind, ProcessKind::Processor { .. }) {
        let kind = std::mem::replace(&mut branch.kind, ProcessKind::Skip);
        let branches = vec![Process {
            kind,
            span: branch.span,
        }];
        let par = Par {
            id: *next,
            kind: ParKind::Placed,
            replicator: None,
            branches,
        };
        branch.kind = ProcessKind::Par(par.into());
        next.0 -= 1;
    }
}
