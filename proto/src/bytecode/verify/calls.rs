//! The rules that concern the graph of calls and `PAR`s as a whole.

use std::collections::{BTreeSet, HashMap};

use super::{MAX_CALL_DEPTH, MAX_WORKSPACE_BYTES, VerifyError};
use super::{at, require, too_large, workspace_limit};
use crate::bytecode::{Function, FunctionId, Image, Instruction};

/// More than the VM adds to any frame, apart from its registers.
const FRAME_OVERHEAD: u64 = 64;

/// What a function's callers need to know of it.
#[derive(Clone, Copy, Default)]
struct Summary {
    depth: u32,
    /// At least the bytes that it and all below it need.
    workspace: u64,
    /// The greatest offset among its `Outer` instructions.
    outer: Option<u64>,
}

fn instructions(function: &Function) -> impl Iterator<Item = &Instruction> {
    function.blocks.iter().flat_map(|block| &block.instructions)
}

/// The functions in the image that this one may start.
fn callees(image: &Image, function: &Function) -> BTreeSet<FunctionId> {
    let mut callees = BTreeSet::new();
    let mut placed = BTreeSet::new();
    for instruction in instructions(function) {
        match instruction {
            Instruction::Call { function, .. } => callees.extend([*function]),
            Instruction::Par { branches, .. } => {
                callees.extend(branches.iter().map(|b| b.function))
            }
            Instruction::PlacedPar { par, .. } => placed.extend([par]),
            _ => {}
        }
    }
    let variants = placed
        .into_iter()
        .flat_map(|par| &image.placed[par].variants);
    let placements = variants
        .flat_map(|variant| &variant.placements)
        .map(|p| p.function);
    callees.extend(placements.filter(|id| image.functions.contains_key(id)));
    callees
}

/// Expects every id in the image to have been checked.
pub(super) fn verify(image: &Image) -> Result<(), VerifyError> {
    let mut waiting_for = HashMap::new();
    let mut callers: HashMap<FunctionId, Vec<FunctionId>> = HashMap::new();
    let mut ready = Vec::new();
    let mut graph = HashMap::new();
    for (&id, function) in &image.functions {
        let callees = callees(image, function);
        callees
            .iter()
            .for_each(|&callee| callers.entry(callee).or_default().push(id));
        waiting_for.insert(id, callees.len());
        ready.extend(callees.is_empty().then_some(id));
        graph.insert(id, callees);
    }
    let mut summaries = HashMap::new();
    while let Some(id) = ready.pop() {
        let summary = summarise(image, id, &graph[&id], &summaries)?;
        summaries.insert(id, summary);
        for caller in callers.remove(&id).unwrap_or_default() {
            let count = waiting_for
                .entry(caller)
                .and_modify(|count| *count -= 1)
                .or_default();
            ready.extend((*count == 0).then_some(caller));
        }
    }
    if let Some((id, function)) = image
        .functions
        .iter()
        .find(|(id, _)| !summaries.contains_key(id))
    {
        return Err(at(format!("f{} `{}`", id.0, function.name))(
            "it leads to recursion".into(),
        ));
    }
    let variants = image.placed.values().flat_map(|par| &par.variants);
    let placements = variants
        .flat_map(|variant| &variant.placements)
        .map(|p| p.function);
    for id in placements.chain(image.entry.iter().map(|entry| entry.function)) {
        let alone = summaries
            .get(&id)
            .is_none_or(|summary| summary.outer.is_none());
        require(alone, "only a branch has outer locals").map_err(at(format_args!("f{}", id.0)))?;
    }
    Ok(())
}

fn summarise(
    image: &Image,
    id: FunctionId,
    callees: &BTreeSet<FunctionId>,
    known: &HashMap<FunctionId, Summary>,
) -> Result<Summary, VerifyError> {
    let function = &image.functions[&id];
    let here = || at(format!("f{} `{}`", id.0, function.name));
    let depth = 1 + callees
        .iter()
        .map(|callee| known[callee].depth)
        .max()
        .unwrap_or(0);
    let mut below = 0;
    let mut outer = None;
    for instruction in instructions(function) {
        match instruction {
            Instruction::Outer { offset, .. } => outer = outer.max(Some(*offset)),
            Instruction::Call {
                function: callee, ..
            } => {
                if known[callee].outer.is_some() {
                    return Err(here()("it calls a function that has outer locals".into()));
                }
                below = below.max(known[callee].workspace);
            }
            Instruction::Par { branches, .. } => {
                let mut together = 0u64;
                for branch in branches {
                    let summary = known[&branch.function];
                    if summary.outer > Some(function.locals) {
                        return Err(here()("a branch reaches outside its locals".into()));
                    }
                    let count = branch
                        .replicas
                        .as_ref()
                        .map_or(1, |replicas| replicas.count);
                    together =
                        together.saturating_add(summary.workspace.saturating_mul(count.into()));
                }
                below = below.max(together);
            }
            _ => {}
        }
    }
    let registers: u64 = function
        .registers
        .iter()
        .map(|ty| u64::from(ty.bytes()))
        .sum();
    let workspace = below.saturating_add(function.locals + registers + FRAME_OVERHEAD);
    if workspace > MAX_WORKSPACE_BYTES {
        return Err(too_large(id, function, workspace_limit()));
    }
    if depth > MAX_CALL_DEPTH {
        let limit = format!("the limit on nested calls is {MAX_CALL_DEPTH}");
        return Err(too_large(id, function, limit));
    }
    Ok(Summary {
        depth,
        workspace,
        outer,
    })
}
