//! The blocks of loops, and their polls.

use occrun_proto::bytecode::{
    BinaryOp, BlockId, Comparison, Conversion, Instruction, Reg, SiteId, Terminator, Type, UnaryOp,
};

use super::behaviour::Polls;
use super::{Emitter, Target};
use crate::ir::{Construct, Counter};

impl Emitter<'_> {
    fn loop_target(&mut self, construct: &Construct) -> Target {
        let target = self.target(construct);
        for (carried, &to) in construct.carried.iter().zip(&target.registers) {
            let from = self.value(carried.initial);
            self.push(Instruction::Copy { to, from });
        }
        target
    }

    /// Goes on in a new block that polls.
    pub(super) fn poll(&mut self, site: SiteId) {
        let block = self.block();
        self.continue_in(block);
        self.function.blocks[block.index()].poll = Some(site);
    }

    /// Begins a loop at this block. Values that do not change in it go to the end of `preheader`.
    fn enter_loop(&mut self, construct: &Construct, site: SiteId, preheader: BlockId) {
        let behaviour = self.loops[&construct.label];
        if behaviour.polls == Polls::EachTrip {
            self.function.blocks[self.current.index()].poll = Some(site);
        }
        self.schedule.enter_loop(preheader, behaviour);
        let registers = &self.targets[&construct.label].registers;
        for (carried, &reg) in construct.carried.iter().zip(registers) {
            self.schedule.record_here(carried.current, reg);
        }
        self.loop_sites.push(site);
        let within = (!behaviour.blocks).then_some(site);
        self.within.push(within);
        for block in [self.current, self.targets[&construct.label].block] {
            self.function.blocks[block.index()].within = within;
        }
    }

    fn leave_loop(&mut self) {
        self.loop_sites.pop();
        self.within.pop();
        self.schedule.leave_loop();
    }

    pub(super) fn open_loop(&mut self, construct: &Construct, site: SiteId) {
        if self.loops[&construct.label].polls == Polls::Before {
            // The time since the last poll was spent in the loop around this one.
            self.poll(self.loop_sites.last().copied().unwrap_or(site));
        }
        let (head, preheader) = (self.loop_target(construct).block, self.current);
        self.continue_in(head);
        self.enter_loop(construct, site, preheader);
        self.region(&construct.body);
        self.leave_loop();
    }

    fn add(&mut self, to: Reg, left: Reg, right: Reg) {
        let op = BinaryOp::Add;
        self.push(Instruction::Binary {
            op,
            to,
            left,
            right,
        });
    }

    fn compare(&mut self, op: Comparison, left: Reg, right: Reg) -> Reg {
        let to = self.register(Type::I8);
        self.push(Instruction::Compare {
            op,
            to,
            left,
            right,
        });
        to
    }

    /// Goes to `then` if a condition holds, and else on in `otherwise`.
    fn fork(&mut self, condition: Reg, then: BlockId, otherwise: BlockId) {
        self.end(Terminator::Branch {
            condition,
            then,
            otherwise,
        });
        self.current = otherwise;
    }

    /// The test is at the bottom. A loop that never blocks counts in 64 bits, as addresses need;
    /// one that blocks counts in 32, to keep its frame small.
    pub(super) fn counted_loop(&mut self, construct: &Construct, counter: Counter, site: SiteId) {
        let known_count = self.graph.as_int(counter.count);
        if known_count == Some(0) && construct.carried.is_empty() {
            return;
        }
        let behaviour = self.loops[&construct.label];
        let wide = !behaviour.blocks;
        let ty = if wide { Type::I64 } else { Type::I32 };
        let [start, count] = [counter.start, counter.count].map(|n| self.graph.resize(ty, n));
        let (end, one) = (self.graph.add(start, count), self.graph.int(ty, 1));
        let latch = self.loop_target(construct).block;
        let (preheader, head, exit) = (self.block(), self.block(), self.block());
        let (index, from) = (self.register(ty), self.value(start));
        self.push(Instruction::Copy { to: index, from });
        if known_count.is_some_and(|count| count > 0) {
            self.continue_in(preheader);
        } else {
            let empty = self.graph.not(counter.count);
            let empty = self.value(empty);
            self.fork(empty, exit, preheader);
        }
        let outer = self.schedule.enter_scope();
        self.anchor(end);
        let batch = match behaviour.polls {
            Polls::InBatches(trips) => {
                let end = self.value(end);
                let (block, stop) = self.start_batch(index, end, trips as i64);
                Some((block, stop, end))
            }
            _ => None,
        };
        self.continue_in(head);
        self.enter_loop(construct, site, preheader);
        let counted = self.graph.resize(ty, counter.index);
        self.schedule.record_here(counted, index);
        if wide {
            let (op, to) = (Conversion::Narrow, self.define(counter.index));
            let from = index;
            self.push(Instruction::Convert { op, to, from });
        }
        self.region(&construct.body);

        self.current = latch;
        // Cranelift makes better code of `<`, which is right only if the end has not wrapped.
        let bounds = self.graph.as_int(start).zip(self.graph.as_int(end));
        let op = match wide || bounds.is_some_and(|(start, end)| start < end) {
            true => Comparison::Less,
            false => Comparison::NotEqual,
        };
        let one = self.value(one);
        self.add(index, index, one);
        let (mut again, end) = (head, batch.map_or_else(|| self.value(end), |batch| batch.2));
        if let Some((batch, stop, _)) = batch {
            let (more, between) = (self.compare(op, index, stop), self.block());
            self.fork(more, head, between);
            self.function.blocks[between.index()].poll = Some(site);
            // After a batch the index equals `stop`. Copying that ends the index's live range sooner.
            self.push(Instruction::Copy {
                to: index,
                from: stop,
            });
            again = batch;
        }
        let more = self.compare(op, index, end);
        self.fork(more, again, exit);
        self.leave_loop();
        self.schedule.leave_scope(outer);
    }

    /// Gives the block that starts a batch of trips, and the index that the batch stops at.
    fn start_batch(&mut self, index: Reg, end: Reg, length: i64) -> (BlockId, Reg) {
        let length = self.graph.int(Type::I64, length);
        let (length, block) = (self.value(length), self.block());
        self.continue_in(block);
        let [full, stop] = [Type::I64; 2].map(|ty| self.register(ty));
        self.add(full, index, length);
        let condition = self.compare(Comparison::Less, full, end);
        self.push(Instruction::Select {
            to: stop,
            condition,
            then: full,
            otherwise: end,
        });
        let (op, to, from) = (UnaryOp::LoopCopy, stop, stop);
        self.push(Instruction::Unary { op, to, from });
        (block, stop)
    }
}
