//! Which registers hold a value from one segment to another.

use occrun_proto::bytecode::{Function, Instruction, Reg};

use super::flow::{End, Flow, Segment, SegmentId};

pub(super) struct Liveness<'a> {
    /// For a register that is only ever set to one constant or fixed address, that instruction.
    /// It is done again at each use, so the register is never live.
    fixed: Vec<Option<&'a Instruction>>,
    /// Whether a register is used outside the segment that sets it.
    crosses: Vec<bool>,
    /// The registers live at the start of each segment, without its incoming ones.
    pub(super) live_in: Vec<Vec<Reg>>,
}

/// One use of a register, in the order that a segment makes them.
pub(super) enum Use {
    Read(Reg),
    Write(Reg),
}

pub(super) fn for_each_use(segment: &Segment, mut visit: impl FnMut(Use)) {
    segment
        .incoming()
        .iter()
        .for_each(|&reg| visit(Use::Write(reg)));
    for instruction in segment.body {
        instruction.for_each_read(|reg| visit(Use::Read(reg)));
        instruction
            .writes()
            .iter()
            .for_each(|&reg| visit(Use::Write(reg)));
    }
    match segment.end {
        End::Suspend(instruction) => instruction.for_each_read(|reg| visit(Use::Read(reg))),
        End::Terminator(end) => end.reads().iter().for_each(|&reg| visit(Use::Read(reg))),
    }
}

fn fixed_registers(function: &Function) -> Vec<Option<&Instruction>> {
    use Instruction as I;
    let mut fixed = vec![None; function.registers.len()];
    let mut set = vec![false; function.registers.len()];
    set[..function.parameters as usize].fill(true);
    for instruction in function.blocks.iter().flat_map(|block| &block.instructions) {
        let repeatable = matches!(
            instruction,
            I::Const { .. } | I::Local { .. } | I::Outer { .. } | I::Constant { .. }
        );
        for reg in instruction.writes() {
            let first = !std::mem::replace(&mut set[reg.index()], true);
            fixed[reg.index()] = (first && repeatable).then_some(instruction);
        }
    }
    fixed
}

impl<'a> Liveness<'a> {
    /// Walks back from each read to the writes that reach it, which costs no more than the result's
    /// size.
    pub(super) fn new(function: &'a Function, flow: &Flow) -> Liveness<'a> {
        let registers = function.registers.len();
        let fixed = fixed_registers(function);
        let mut readers: Vec<Vec<SegmentId>> = vec![Vec::new(); registers];
        let mut writers: Vec<Vec<SegmentId>> = vec![Vec::new(); registers];
        let mut crosses = vec![false; registers];
        for &id in &flow.order {
            flow.segments[id]
                .incoming()
                .iter()
                .for_each(|reg| crosses[reg.index()] = true);
            for_each_use(&flow.segments[id], |used| match used {
                Use::Read(reg) if writers[reg.index()].last() != Some(&id) => {
                    readers[reg.index()].push(id);
                }
                Use::Read(_) => {}
                Use::Write(reg) => writers[reg.index()].push(id),
            });
        }

        let mut live_in: Vec<Vec<Reg>> = vec![Vec::new(); flow.segments.len()];
        let mut written_by = vec![None; flow.segments.len()];
        for (reg, mut pending) in (0..).map(Reg).zip(readers) {
            if fixed[reg.index()].is_some() {
                continue;
            }
            crosses[reg.index()] |= !pending.is_empty();
            writers[reg.index()]
                .iter()
                .for_each(|&id| written_by[id] = Some(reg));
            while let Some(id) = pending.pop() {
                if live_in[id].last() != Some(&reg) {
                    live_in[id].push(reg);
                    let before = flow.segments[id].predecessors.iter();
                    pending.extend(before.filter(|&&id| written_by[id] != Some(reg)));
                }
            }
        }
        Liveness {
            fixed,
            crosses,
            live_in,
        }
    }

    pub(super) fn fixed(&self, reg: Reg) -> Option<&'a Instruction> {
        self.fixed[reg.index()]
    }

    pub(super) fn crosses(&self, reg: Reg) -> bool {
        self.crosses[reg.index()]
    }
}
