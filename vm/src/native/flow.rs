//! A function's control flow, cut at each instruction that may suspend the process.

use occrun_proto::bytecode::{BlockId, Function, FunctionId, Instruction, Reg, SiteId, Terminator};

/// A position in [`Flow::segments`].
pub(super) type SegmentId = usize;

/// A part of a block that runs without suspending.
pub(super) struct Segment<'a> {
    /// The instruction that the process comes here from, perhaps after being suspended.
    pub(super) resumes: Option<&'a Instruction>,
    pub(super) poll: Option<SiteId>,
    pub(super) within: Option<SiteId>,
    pub(super) body: &'a [Instruction],
    pub(super) end: End<'a>,
    pub(super) successors: Vec<SegmentId>,
    /// Only those that can be reached.
    pub(super) predecessors: Vec<SegmentId>,
}

#[derive(Clone, Copy)]
pub(super) enum End<'a> {
    /// The next segment resumes this instruction.
    Suspend(&'a Instruction),
    Terminator(&'a Terminator),
}

impl Segment<'_> {
    /// The registers that the instruction before has set.
    pub(super) fn incoming(&self) -> &[Reg] {
        self.resumes.map(Instruction::writes).unwrap_or_default()
    }
}

pub(super) struct Flow<'a> {
    pub(super) segments: Vec<Segment<'a>>,
    /// The segments that can be reached, in reverse postorder.
    pub(super) order: Vec<SegmentId>,
    starts: Vec<SegmentId>,
}

impl<'a> Flow<'a> {
    pub(super) fn new(function: &'a Function, blocks: impl Fn(FunctionId) -> bool) -> Flow<'a> {
        let mut flow = Flow {
            segments: Vec::new(),
            order: Vec::new(),
            starts: Vec::new(),
        };
        for block in &function.blocks {
            flow.starts.push(flow.segments.len());
            let (mut rest, mut resumes, mut poll) = (&block.instructions[..], None, block.poll);
            loop {
                let cut = rest
                    .iter()
                    .position(|instruction| instruction.may_block(&blocks));
                let (body, tail) = rest.split_at(cut.unwrap_or(rest.len()));
                flow.segments.push(Segment {
                    resumes,
                    poll: poll.take(),
                    within: block.within,
                    body,
                    end: tail
                        .first()
                        .map_or(End::Terminator(&block.terminator), End::Suspend),
                    successors: Vec::new(),
                    predecessors: Vec::new(),
                });
                let Some((instruction, after)) = tail.split_first() else {
                    break;
                };
                (rest, resumes) = (after, Some(instruction));
            }
        }
        for id in 0..flow.segments.len() {
            flow.segments[id].successors = match flow.segments[id].end {
                End::Suspend(_) => vec![id + 1],
                End::Terminator(end) => end.successors().iter().map(|&b| flow.start(b)).collect(),
            };
        }
        flow.order = postorder(0, flow.segments.len(), |id| &flow.segments[id].successors);
        flow.order.reverse();
        for &id in &flow.order {
            for successor in flow.segments[id].successors.clone() {
                flow.segments[successor].predecessors.push(id);
            }
        }
        flow
    }

    pub(super) fn start(&self, block: BlockId) -> SegmentId {
        self.starts[block.index()]
    }
}

/// The nodes that can be reached from `root`, each after those that it leads to but for cycles.
pub(super) fn postorder<'g>(
    root: usize,
    nodes: usize,
    successors: impl Fn(usize) -> &'g [usize],
) -> Vec<usize> {
    let (mut order, mut seen) = (Vec::new(), vec![false; nodes]);
    let mut path = vec![(root, successors(root).iter())];
    seen[root] = true;
    while let Some((node, rest)) = path.last_mut() {
        match rest.rfind(|&&next| !seen[next]) {
            Some(&next) => {
                seen[next] = true;
                path.push((next, successors(next).iter()));
            }
            None => {
                order.push(*node);
                path.pop();
            }
        }
    }
    order
}
