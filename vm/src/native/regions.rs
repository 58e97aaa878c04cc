//! Groups a function's segments into the pieces that become native functions.
//!
//! A piece starts wherever a process can resume, and wherever paths from two pieces meet, so each
//! has one way in. Going from piece to piece passes registers through the frame. To spare a loop
//! that, a piece also takes copies of the small pieces that it leads to within the loop.

use std::collections::BTreeMap;

use occrun_proto::bytecode::Instruction;

use super::flow::{End, Flow, SegmentId};

/// How many instructions a piece may copy from others. Each segment counts for a few more.
const COPY_BUDGET: usize = 120;
const SEGMENT_COST: usize = 4;

/// Whether native code may complete a suspending instruction without the worker, and go straight on.
fn may_go_on(instruction: &Instruction) -> bool {
    use Instruction as I;
    matches!(
        instruction,
        I::Output { .. }
            | I::Input { .. }
            | I::OutputBytes { .. }
            | I::InputBytes { .. }
            | I::AltStart { .. }
            | I::Settle { .. }
    )
}

/// The segments of each piece, by the segment that it starts at.
pub(super) fn pieces(flow: &Flow) -> BTreeMap<SegmentId, Vec<SegmentId>> {
    let owners = owners(flow);
    let mut owned: BTreeMap<SegmentId, (usize, Vec<SegmentId>)> = BTreeMap::new();
    for &id in &flow.order {
        let (cost, segments) = owned.entry(owners[id]).or_default();
        *cost += flow.segments[id].body.len() + SEGMENT_COST;
        segments.push(id);
    }
    let in_loop = in_loop(flow);
    let grow = |entry: SegmentId| {
        let (mut segments, mut taken) = (owned[&entry].1.clone(), vec![entry]);
        let (mut budget, mut next) = (COPY_BUDGET, 0);
        while let Some(segment) = segments.get(next).map(|&id| &flow.segments[id]) {
            next += 1;
            if matches!(segment.end, End::Suspend(instruction) if !may_go_on(instruction)) {
                continue;
            }
            for &target in segment.successors.iter().filter(|&&target| in_loop[target]) {
                if let Some((cost, more)) = owned.get(&target)
                    && *cost <= budget
                    && !taken.contains(&target)
                {
                    budget -= cost;
                    taken.push(target);
                    segments.extend(more);
                }
            }
        }
        (entry, segments)
    };
    owned.keys().copied().map(grow).collect()
}

/// For each segment that can be reached, the start of the one piece that it belongs to.
fn owners(flow: &Flow) -> Vec<SegmentId> {
    const NONE: SegmentId = SegmentId::MAX;
    let mut starts: Vec<bool> = flow.segments.iter().map(|s| s.resumes.is_some()).collect();
    starts[0] = true;
    loop {
        let mut owners = vec![NONE; flow.segments.len()];
        let agree = |owners: &[SegmentId], id: SegmentId| {
            let before = flow.segments[id].predecessors.iter().map(|&p| owners[p]);
            let mut known = before.filter(|&owner| owner != NONE);
            known
                .next()
                .filter(|&first| known.all(|owner| owner == first))
        };
        for &id in &flow.order {
            owners[id] = if starts[id] {
                id
            } else {
                agree(&owners, id).unwrap_or(id)
            };
        }
        // The back edges of loops had no owner yet, and may disagree.
        let mut is_stable = true;
        for &id in &flow.order {
            if owners[id] != id && agree(&owners, id).is_none() {
                (starts[id], is_stable) = (true, false);
            }
        }
        if is_stable {
            return owners;
        }
    }
}

/// Whether each segment lies, in order, between the head of a loop and a jump back to it.
fn in_loop(flow: &Flow) -> Vec<bool> {
    let mut rank = vec![0; flow.segments.len()];
    flow.order
        .iter()
        .enumerate()
        .for_each(|(position, &id)| rank[id] = position);
    let mut inside = vec![false; flow.segments.len()];
    let mut loop_end = None;
    for &id in &flow.order {
        let latest = flow.segments[id]
            .predecessors
            .iter()
            .map(|&p| rank[p])
            .max();
        loop_end = loop_end.max(latest);
        inside[id] = loop_end >= Some(rank[id]);
    }
    inside
}
