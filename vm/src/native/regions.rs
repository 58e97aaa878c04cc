//! Groups a function's segments into the pieces that become native functions.
//!
//! A piece starts wherever a process can resume, and wherever paths from two pieces meet, so each
//! has one way in. Going from piece to piece passes registers through the frame. To spare a loop
//! that, a piece also takes copies of the small pieces that it leads to within the loop.
//!
//! Cranelift's time and memory grow faster than the size of a function, so a piece also ends when it
//! is large.

use std::collections::BTreeMap;

use occrun_proto::bytecode::{Function, Instruction};

use super::flow::{End, Flow, Segment, SegmentId};

/// How many instructions a piece may copy from others. Each segment counts for a few more.
const COPY_BUDGET: usize = 120;
const SEGMENT_COST: usize = 4;
/// The size at which a piece ends, unless that would cut a loop that is smaller than this.
const LARGE: usize = 2000;

fn cost(segment: &Segment) -> usize {
    segment.body.len() + SEGMENT_COST
}

/// Whether a function is best compiled in several pieces, even if it never blocks.
pub(super) fn is_large(function: &Function) -> bool {
    let blocks = function.blocks.iter();
    let costs = blocks.map(|block| block.instructions.len() + SEGMENT_COST);
    costs.sum::<usize>() > 2 * LARGE
}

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
        let (size, segments) = owned.entry(owners[id]).or_default();
        *size += cost(&flow.segments[id]);
        segments.push(id);
    }
    let in_loop = in_loop(flow, usize::MAX);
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
    let in_small_loop = in_loop(flow, LARGE);
    loop {
        let mut owners = vec![NONE; flow.segments.len()];
        let mut sizes = vec![0; flow.segments.len()];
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
                let has_room = |&owner: &SegmentId| sizes[owner] < LARGE || in_small_loop[id];
                agree(&owners, id).filter(has_room).unwrap_or(id)
            };
            sizes[owners[id]] += cost(&flow.segments[id]);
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

/// Whether each segment lies, in order, between the head of a loop and a jump back to it. Only
/// loops up to a size count.
fn in_loop(flow: &Flow, most: usize) -> Vec<bool> {
    // How much code comes before each segment.
    let (mut rank, mut total) = (vec![0; flow.segments.len()], 0);
    for &id in &flow.order {
        rank[id] = total;
        total += cost(&flow.segments[id]);
    }
    let mut inside = vec![false; flow.segments.len()];
    let mut loop_end = None;
    for &id in &flow.order {
        let before = flow.segments[id].predecessors.iter().map(|&p| rank[p]);
        let near = before.filter(|&end| end.saturating_sub(rank[id]) <= most);
        loop_end = loop_end.max(near.max());
        inside[id] = loop_end >= Some(rank[id]);
    }
    inside
}
