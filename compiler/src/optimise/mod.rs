//! The optimiser. It changes no bit of any result, and no error's kind, values or line.
//!
//! - `rewrite` copies a procedure while it gathers `facts`, and leaves out what they prove needless.
//!   With it, `constructs` puts variables in single assignment and unrolls, `inline` expands calls,
//!   `induction` bounds what loops carry, and `hoist` moves checks out of loops.
//! - `promote` makes variables of the parts of small records and arrays.
//! - `prune` removes what nothing uses.
//! - `vector` describes counted loops as kernels, which run several trips at a time.
//! - `forward` carries in a register what one trip stores and the next loads.
//! - `reals` merges the checks of real results.

mod bounds;
mod constructs;
mod facts;
mod forward;
mod hoist;
mod induction;
mod inline;
mod linear;
mod outline;
mod promote;
mod prune;
mod reals;
mod rewrite;
mod scoped;
mod vector;

use occrun_proto::bytecode::{ErrorMode, FunctionId, Image, Instruction, Remark, Site};

use crate::ir::{Procedure, Statement, walk};
use inline::Callee;
use outline::Outline;
use rewrite::{Stage, rewrite};
use vector::Obstacle;

/// What the optimiser has to tell.
#[derive(Default)]
pub(crate) struct Findings {
    /// One for each innermost loop.
    pub(crate) remarks: Vec<Remark>,
    /// The procedures that it left alone for their size.
    pub(crate) skipped: Vec<FunctionId>,
}

/// Optimises the procedures, and gives `None` for each that nothing needs any longer.
pub(crate) fn optimise(
    procedures: Vec<Procedure>,
    image: &Image,
    sites: &mut Vec<Site>,
    findings: &mut Findings,
) -> Vec<Option<Procedure>> {
    let mut calls = vec![0; procedures.len()];
    for procedure in &procedures {
        for_each_instruction(procedure, |instruction| {
            if let Instruction::Call { function, .. } = instruction {
                calls[function.index()] += 1;
            }
        });
    }

    let remarks = &mut findings.remarks;
    let mut callees: Vec<Callee> = Vec::new();
    for (mut procedure, calls) in procedures.into_iter().zip(calls) {
        let mut outline = Outline::of(&procedure);
        if !outline.is_too_tangled() {
            procedure = rewrite(
                &procedure,
                &outline,
                Stage::Inline(&callees),
                sites,
                remarks,
            );
            prune::prune(&mut procedure);
            if let Some(promoted) = promote::promote(&procedure)
                && let outline = Outline::of(&promoted)
                && !outline.is_too_tangled()
            {
                procedure = rewrite(&promoted, &outline, Stage::Inline(&[]), sites, remarks);
                prune::prune(&mut procedure);
            }
            outline = Outline::of(&procedure);
        }
        callees.push(Callee::new(procedure, outline, calls, &callees));
    }

    let mut needed = vec![false; callees.len()];
    roots(image).for_each(|root| needed[root.index()] = true);
    let mut optimised = Vec::new();
    while let Some(Callee {
        mut procedure,
        outline,
        ..
    }) = callees.pop()
    {
        if !needed[callees.len()] {
            optimised.push(None);
            continue;
        }
        if outline.is_too_tangled() {
            findings.skipped.push(FunctionId(callees.len() as u32));
            vector::vectorise(&mut procedure, Some(Obstacle::Unoptimised), remarks);
        } else {
            procedure = rewrite(&procedure, &outline, Stage::Hoist, sites, remarks);
            prune::prune(&mut procedure);
            // Then no other process can see what this one stores before it next communicates.
            let private = image.usage_checked && !procedure.shared
                || image.error_mode == ErrorMode::Undefined;
            let barred = (!private).then_some(Obstacle::Shared);
            vector::vectorise(&mut procedure, barred, remarks);
            if private {
                forward::forward(&mut procedure);
            }
            reals::merge_checks(&mut procedure.graph, &mut procedure.code, private);
        }
        for_each_instruction(&procedure, |instruction| match instruction {
            Instruction::Call { function, .. } => needed[function.index()] = true,
            Instruction::Par { branches, .. } => branches
                .iter()
                .for_each(|branch| needed[branch.function.index()] = true),
            _ => {}
        });
        optimised.push(Some(procedure));
    }
    optimised.reverse();
    optimised
}

/// The functions that the VM starts.
fn roots(image: &Image) -> impl Iterator<Item = FunctionId> {
    let variants = image.placed.values().flat_map(|par| &par.variants);
    let placements = variants.flat_map(|variant| &variant.placements);
    let entry = image.entry.iter().map(|entry| entry.function);
    entry.chain(placements.map(|placement| placement.function))
}

fn for_each_instruction(procedure: &Procedure, mut visit: impl FnMut(&Instruction)) {
    walk(&procedure.code, &mut |statement| {
        if let Statement::Do(instruction) = statement {
            visit(instruction);
        }
    });
}
