//! Makes every link's declaration stand outside the `PLACED PAR` that it serves.
//!
//! The specifications between two levels of a `PLACED PAR` are repeated in each placement below
//! them. That is right for abbreviations and routines, but a channel must exist once. So a level
//! that has a declaration above an inner `PLACED PAR` becomes a plain `PAR`.

use crate::tree::{
    Alternative, Choice, Input, Par, ParId, ParKind, Process, ProcessKind, Program, RoutineBody,
    SpecificationKind,
};

pub(crate) fn hoist_links(program: &mut Program) {
    // The front end counts up from zero, so new constructs count down.
    let mut next = ParId(u32::MAX);
    for routine in &mut program.routines {
        if let RoutineBody::Process(body) = &mut routine.body {
            process(body, &mut next);
        }
    }
    process(&mut program.main, &mut next);
}

fn process(this: &mut Process, next: &mut ParId) {
    match &mut this.kind {
        ProcessKind::Seq(processes) => processes.iter_mut().for_each(|inner| process(inner, next)),
        ProcessKind::ReplicatedSeq(_, body)
        | ProcessKind::While(_, body)
        | ProcessKind::Processor { body, .. }
        | ProcessKind::Block(_, body) => process(body, next),
        ProcessKind::If(choices) => choices.iter_mut().for_each(|inner| choice(inner, next)),
        ProcessKind::Case(case) => {
            let bodies = case.options.iter_mut().map(|option| &mut option.body);
            bodies
                .chain(&mut case.otherwise)
                .for_each(|body| process(body, next));
        }
        ProcessKind::Alt { alternatives, .. } => {
            alternatives
                .iter_mut()
                .for_each(|inner| alternative(inner, next));
        }
        ProcessKind::Input(inner) => input(inner, next),
        ProcessKind::Par(par) => {
            par.branches
                .iter_mut()
                .for_each(|branch| process(branch, next));
            if par.kind == ParKind::Placed
                && par
                    .branches
                    .iter()
                    .any(|branch| !can_flatten(branch, false))
            {
                par.kind = ParKind::Plain;
                par.branches
                    .iter_mut()
                    .for_each(|branch| enclose(branch, next));
            }
        }
        ProcessKind::Skip
        | ProcessKind::Stop
        | ProcessKind::Assign { .. }
        | ProcessKind::Output { .. }
        | ProcessKind::PortOutput { .. }
        | ProcessKind::Call(_) => {}
    }
}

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

fn choice(this: &mut Choice, next: &mut ParId) {
    match this {
        Choice::Guarded(_, body) => process(body, next),
        Choice::Nested(choices) => choices.iter_mut().for_each(|inner| choice(inner, next)),
        Choice::Replicated(_, inner) | Choice::Block(_, inner) => choice(inner, next),
    }
}

fn alternative(this: &mut Alternative, next: &mut ParId) {
    match this {
        Alternative::Guarded(guarded) => {
            guarded
                .input
                .iter_mut()
                .for_each(|inner| input(inner, next));
            process(&mut guarded.body, next);
        }
        Alternative::Nested { alternatives, .. } => {
            alternatives
                .iter_mut()
                .for_each(|inner| alternative(inner, next));
        }
        Alternative::Replicated(_, inner) | Alternative::Block(_, inner) => {
            alternative(inner, next)
        }
    }
}

fn input(this: &mut Input, next: &mut ParId) {
    match this {
        Input::Channel { during, .. } => during.iter_mut().for_each(|body| process(body, next)),
        Input::Variant { variants, .. } => {
            for variant in variants {
                variant
                    .during
                    .iter_mut()
                    .chain([&mut variant.body])
                    .for_each(|body| process(body, next));
            }
        }
        Input::Time { .. } | Input::Delay { .. } | Input::Port { .. } => {}
    }
}
