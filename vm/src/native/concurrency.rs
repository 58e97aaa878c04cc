//! Translates the instructions that may suspend a process, and the ends of blocking functions.
//!
//! While its worker runs alone, a process meets its partner, starts and joins branches, and
//! switches to the next process right here, with plain loads and stores. Otherwise, and in every
//! uncommon case, it leaves its arguments in its header and returns a request.
//!
//! In an image with a `PRI PAR` the queue is that of the running level, and a change of level takes
//! a call of a helper.

use std::mem::offset_of;

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::types::{I8, I16, I32, I64};
use cranelift_codegen::ir::{Block, InstBuilder, Value};
use occrun_proto::bytecode::{Branch, FunctionId, Instruction, Reg};

use super::code::{RETURN_DRY, RETURN_POINTS};
use super::flow::SegmentId;
use super::helpers::{self, ANSWER, CURRENT, piece_signature};
use super::layout::{RESULT_BYTES, Role, UnitId};
use super::memory::MOST_INLINE_BYTES;
use super::translate::Translator;
use crate::context::{Context, Guards, Local};
use crate::frame::{Header, Transfer};
use crate::level::Level;
use crate::rendezvous::{LINK_TAG, OUTPUT_TAG, TAG_MASK};
use crate::run_queue::RunQueue;

const NEXT: i32 = offset_of!(Header, next) as i32;
const RESUME: i32 = offset_of!(Header, resume) as i32;
const DATA: i32 = offset_of!(Header, data) as i32;
const UP: i32 = offset_of!(Header, up) as i32;
const TAG: i32 = size_of::<Header>() as i32;
const ADDRESS: i32 = offset_of!(Transfer, address) as i32;
const BYTES: i32 = offset_of!(Transfer, bytes) as i32;
const HEAD: i32 = offset_of!(RunQueue, head) as i32;
const TAIL: i32 = offset_of!(RunQueue, tail) as i32;
const LEVEL: i32 = offset_of!(Context, level) as i32;
const GUARDS: usize = offset_of!(Context, local) + offset_of!(Local, guards);
const GUARDS_BASE: i32 = (GUARDS + offset_of!(Guards, base)) as i32;
const GUARDS_TOP: i32 = (GUARDS + offset_of!(Guards, top)) as i32;
const GUARDS_END: i32 = (GUARDS + offset_of!(Guards, end)) as i32;

/// A `PAR` of up to this many branches, none replicated, is started in line.
const MOST_INLINE_BRANCHES: usize = 8;

/// What an `ALT` may spend on scans before it waits, which is about what a wait costs. A guard
/// counts as its entry's eight bytes, and the switch of process as [`SCAN_COST`].
const PATIENCE: i64 = 200;
const SCAN_COST: i64 = 16;

/// One side of a communication.
#[derive(Clone, Copy)]
enum Message {
    OutputWord(Value),
    InputWord(Reg),
    Bytes {
        outputs: bool,
        address: Value,
        bytes: Value,
    },
}

impl Message {
    fn outputs(self) -> bool {
        matches!(
            self,
            Message::OutputWord(_) | Message::Bytes { outputs: true, .. }
        )
    }
}

impl Translator<'_, '_> {
    /// Ends a segment with an instruction that `next` resumes.
    pub(super) fn suspend(&mut self, instruction: &Instruction, next: SegmentId) {
        use Instruction as I;
        match *instruction {
            I::Output { channel, value, .. } => {
                let value = self.read(value);
                self.communicate(channel, Message::OutputWord(value), false, next);
            }
            I::Input {
                channel, to, hold, ..
            } => {
                self.communicate(channel, Message::InputWord(to), hold, next);
            }
            I::OutputBytes {
                channel,
                address,
                bytes,
                ..
            }
            | I::InputBytes {
                channel,
                address,
                bytes,
                ..
            } => {
                let outputs = matches!(instruction, I::OutputBytes { .. });
                let hold = matches!(instruction, I::InputBytes { hold: true, .. });
                let (address, bytes) = (self.read(address), self.read(bytes));
                self.communicate(
                    channel,
                    Message::Bytes {
                        outputs,
                        address,
                        bytes,
                    },
                    hold,
                    next,
                );
            }
            I::AltStart { .. } | I::Settle { .. } => {
                if matches!(instruction, I::AltStart { .. }) {
                    let nothing = self.word(0);
                    self.store_frame(nothing, self.unit.patience);
                }
                let slow = self.mode();
                self.seldom(slow, true, |this| {
                    this.request(next);
                    false
                });
                self.go_to(next);
            }
            I::Call {
                function,
                ref arguments,
                ..
            } => self.call_blocking(function, arguments, next),
            I::Par {
                ref branches,
                prioritised,
                ..
            } => self.par(branches, prioritised, next),
            I::Delay {
                until: argument, ..
            }
            | I::PlacedPar {
                captures: argument, ..
            } => {
                let argument = self.read(argument);
                self.put(argument, self.frame, DATA);
                self.request(next);
            }
            I::AltWait { .. } => {
                self.clear(self.frame, DATA);
                self.prepare(next);
                self.give_way();
                self.return_point(self.symbols.points[&(self.id, next)]);
            }
            _ => self.request(next),
        }
    }

    /// At the start of a piece, sets the registers that the instruction before it gives.
    pub(super) fn collect_results(&mut self, entry: SegmentId) {
        let segment = &self.unit.flow.segments[entry];
        for (position, &reg) in (0..).zip(segment.incoming()) {
            let offset = match segment.resumes {
                Some(Instruction::Call { .. }) => {
                    self.unit.below + self.layout.header + RESULT_BYTES * position
                }
                _ => DATA as u64,
            };
            let value = self.load_frame(self.type_of(reg), offset);
            self.write(reg, value);
        }
    }

    fn clear(&mut self, address: Value, offset: i32) {
        let zero = self.word(0);
        self.put(zero, address, offset);
    }

    /// Not zero if the worker must be asked.
    fn mode(&mut self) -> Value {
        let context = self.context();
        self.get(I16, context, offset_of!(Context, attention) as i32)
    }

    fn set_resume(&mut self, frame: Value, unit: UnitId, segment: SegmentId) {
        let piece = self.piece(unit, segment);
        let address = self.builder.ins().func_addr(I64, piece);
        self.put(address, frame, RESUME);
    }

    /// Leaves the frame ready to resume at a segment.
    fn prepare(&mut self, next: SegmentId) {
        self.save_registers(next);
        self.set_resume(self.frame, self.id, next);
    }

    fn request(&mut self, next: SegmentId) {
        self.prepare(next);
        self.return_point(self.symbols.points[&(self.id, next)]);
    }

    fn return_point(&mut self, point: usize) {
        let context = self.context();
        self.put(self.frame, context, CURRENT);
        self.return_code(RETURN_POINTS + point as u32);
    }

    fn return_code(&mut self, code: u32) {
        let code = self.builder.ins().iconst(I32, i64::from(code));
        self.builder.ins().return_(&[code]);
    }

    fn resume(&mut self, frame: Value) {
        let code = self.get(I64, frame, RESUME);
        let signature = self.builder.import_signature(piece_signature());
        self.builder
            .ins()
            .return_call_indirect(signature, code, &[frame]);
    }

    /// The address of the run queue, which is also the tag of the running process if it has one.
    fn queue(&mut self) -> Value {
        let context = self.context();
        match self.symbols.prioritised {
            true => self.get(I64, context, LEVEL),
            false => context,
        }
    }

    /// Goes to `target` if a frame is of another level than the running process.
    fn leave_if_foreign(&mut self, frame: Value, target: Block) {
        let (mine, theirs) = (self.queue(), self.get(I64, frame, TAG));
        let differs = self.builder.ins().icmp(IntCC::NotEqual, mine, theirs);
        self.leave_if(differs, true, target);
    }

    fn enqueue(&mut self, queue: Value, frame: Value) {
        let tail = self.get(I64, queue, TAIL);
        self.clear(frame, NEXT);
        self.put(frame, tail, NEXT);
        self.put(frame, queue, TAIL);
    }

    /// Ends the block by switching to the first process in the run queue.
    fn switch(&mut self) {
        let queue = self.queue();
        let first = self.get(I64, queue, HEAD);
        self.seldom(first, false, |this| {
            if this.symbols.prioritised {
                let (context, dry) = (this.context(), this.cold_block());
                let first = this.call_rust(helpers::next_level as *const (), &[context, queue]);
                this.leave_if(first, false, dry);
                this.resume(first);
                this.builder.switch_to_block(dry);
            }
            this.return_code(RETURN_DRY);
            false
        });
        let second = self.get(I64, first, NEXT);
        self.put(second, queue, HEAD);
        let more = self.builder.create_block();
        self.leave_if(second, true, more);
        self.put(queue, queue, TAIL);
        self.resume(first);
        self.builder.switch_to_block(more);
        self.resume(first);
    }

    fn communicate(&mut self, channel: Reg, message: Message, hold: bool, next: SegmentId) {
        let channel = self.read(channel);
        if !hold {
            let ask = self.cold_block();
            self.meet_inline(channel, message, next, ask);
            self.builder.switch_to_block(ask);
        }
        self.describe(channel, message);
        self.request(next);
    }

    /// Puts a communication in the header, for a partner or the worker to complete.
    fn describe(&mut self, channel: Value, message: Message) {
        self.put(channel, self.frame, NEXT);
        match message {
            Message::OutputWord(value) => self.put(value, self.frame, DATA),
            Message::InputWord(_) => {}
            Message::Bytes { address, bytes, .. } => {
                let transfer = self.frame_address(self.unit.below);
                self.put(address, transfer, ADDRESS);
                self.put(bytes, transfer, BYTES);
                self.put(transfer, self.frame, DATA);
            }
        }
    }

    /// The rendezvous of a worker that runs alone. It goes to `ask` for what it cannot do.
    fn meet_inline(&mut self, channel: Value, message: Message, next: SegmentId, ask: Block) {
        let (mine, theirs) = if message.outputs() {
            (OUTPUT_TAG, 0)
        } else {
            (0, OUTPUT_TAG)
        };
        let slow = self.mode();
        self.leave_if(slow, true, ask);
        if let Message::Bytes { address, bytes, .. } = message {
            self.leave_if(bytes, false, ask);
            self.leave_if(address, false, ask);
        }
        let (word, second) = (self.get(I64, channel, 0), self.builder.create_block());
        self.leave_if(word, true, second);
        self.describe(channel, message);
        self.prepare(next);
        let me = self.frame_address(mine as u64);
        self.put(me, channel, 0);
        self.switch();

        self.builder.switch_to_block(second);
        let partner = self.builder.ins().iadd_imm_s(word, -(theirs as i64));
        let other = self.builder.ins().band_imm_u(partner, TAG_MASK as i64);
        self.leave_if(other, true, ask);
        let mut received = None;
        match message {
            Message::OutputWord(value) => self.put(value, partner, DATA),
            Message::InputWord(to) => {
                received = Some((to, self.get(self.type_of(to), partner, DATA)));
            }
            Message::Bytes {
                outputs,
                address,
                bytes,
            } => {
                let Some(size @ ..=MOST_INLINE_BYTES) = self.known(bytes) else {
                    self.builder.ins().jump(ask, &[]);
                    return;
                };
                let transfer = self.get(I64, partner, DATA);
                let (buffer, wanted) = (
                    self.get(I64, transfer, ADDRESS),
                    self.get(I64, transfer, BYTES),
                );
                let same = self.builder.ins().icmp(IntCC::Equal, wanted, bytes);
                self.leave_if(same, false, ask);
                self.leave_if(buffer, false, ask);
                let (destination, source) = if outputs {
                    (buffer, address)
                } else {
                    (address, buffer)
                };
                self.copy_inline(destination, source, size);
            }
        }
        self.clear(channel, 0);
        let mut queue = self.context();
        if self.symbols.prioritised {
            queue = self.get(I64, partner, TAG);
            let is_listed = self.get(I8, queue, offset_of!(Level, is_listed) as i32);
            self.seldom(is_listed, false, |this| {
                received.inspect(|&(_, value)| this.put(value, this.frame, DATA));
                this.prepare(next);
                let arguments = [this.context(), this.frame, partner];
                let first = this.call_rust(helpers::wake_across as *const (), &arguments);
                this.resume(first);
                false
            });
        }
        match received {
            Some((to, value)) if self.has_segment(next) => self.write(to, value),
            Some((_, value)) => self.put(value, self.frame, DATA),
            None => {}
        }
        self.enqueue(queue, partner);
        self.go_to(next);
    }

    /// Lets the processes in the run queue go first, and then has an `ALT` scan its guards again.
    /// One of them is likely to make a guard ready, and a scan costs far less than a wait. It
    /// carries on in a new block if the `ALT` must wait after all.
    fn give_way(&mut self) {
        let (context, wait) = (self.context(), self.builder.create_block());
        let slow = self.mode();
        self.leave_if(slow, true, wait);
        let queue = self.queue();
        let first = self.get(I64, queue, HEAD);
        self.leave_if(first, false, wait);
        let spent = self.load_frame(I64, self.unit.patience);
        let condition = IntCC::UnsignedGreaterThanOrEqual;
        let exhausted = self.builder.ins().icmp_imm_u(condition, spent, PATIENCE);
        self.leave_if(exhausted, true, wait);

        let base = self.get(I64, context, GUARDS_BASE);
        let top = self.get(I64, context, GUARDS_TOP);
        self.put(base, context, GUARDS_TOP);
        let cost = self.builder.ins().isub(top, base);
        let cost = self.builder.ins().iadd_imm_s(cost, SCAN_COST);
        let spent = self.builder.ins().iadd(spent, cost);
        self.store_frame(spent, self.unit.patience);
        self.enqueue(queue, self.frame);
        self.switch();
        self.builder.switch_to_block(wait);
    }

    pub(super) fn ready(&mut self, channel: Reg) -> Value {
        let channel = self.read(channel);
        let word = self.get(I64, channel, 0);
        let tag = self.builder.declare_var(I64);
        self.builder.def_var(tag, word);
        let link = self.builder.ins().band_imm_u(word, LINK_TAG as i64);
        self.seldom(link, true, |this| {
            this.call_rare(this.symbols.stubs.link_ready, channel, channel);
            let context = this.context();
            let answer = this.get(I64, context, ANSWER);
            let answer = this.builder.ins().imul_imm_u(answer, OUTPUT_TAG as i64);
            this.builder.def_var(tag, answer);
            true
        });
        let tag = self.builder.use_var(tag);
        let output = self.builder.ins().band_imm_u(tag, OUTPUT_TAG as i64);
        self.builder.ins().icmp_imm_u(IntCC::NotEqual, output, 0)
    }

    pub(super) fn is_link(&mut self, channel: Reg) -> Value {
        let channel = self.read(channel);
        let word = self.get(I64, channel, 0);
        let link = self.builder.ins().band_imm_u(word, LINK_TAG as i64);
        self.builder.ins().icmp_imm_u(IntCC::NotEqual, link, 0)
    }

    pub(super) fn expect(&mut self, channel: Reg, address: Reg, clauses: u8) {
        let (channel, address) = (self.read(channel), self.read(address));
        let word = self.get(I64, channel, 0);
        let link = self.builder.ins().band_imm_u(word, LINK_TAG as i64);
        self.seldom(link, true, |this| {
            let count = this.word(u64::from(clauses) << 56);
            let channel = this.builder.ins().bor(channel, count);
            this.call_rare(this.symbols.stubs.expect, channel, address);
            true
        });
    }

    pub(super) fn enable_channel(&mut self, channel: Reg) {
        let channel = self.read(channel);
        self.push_guard(channel);
    }

    pub(super) fn enable_timer(&mut self, until: Reg) {
        let until = self.read(until);
        let time = self.bits_of(until);
        let time = self.builder.ins().ishl_imm_u(time, 32);
        let guard = self.builder.ins().bor_imm_u(time, Guards::TIMER as i64);
        self.push_guard(guard);
    }

    fn push_guard(&mut self, guard: Value) {
        let context = self.context();
        let (top, end) = (
            self.get(I64, context, GUARDS_TOP),
            self.get(I64, context, GUARDS_END),
        );
        let full = self.builder.ins().icmp(IntCC::Equal, top, end);
        self.seldom(full, true, |this| {
            this.call_rare(this.symbols.stubs.grow_guards, top, top);
            true
        });
        let top = self.get(I64, context, GUARDS_TOP);
        self.put(guard, top, 0);
        let top = self.builder.ins().iadd_imm_s(top, 8);
        self.put(top, context, GUARDS_TOP);
    }

    /// Makes the frame at an offset the start of a unit, below this one.
    fn new_frame(&mut self, unit: UnitId, offset: u64) -> Value {
        let frame = self.frame_address(offset);
        self.put(self.frame, frame, UP);
        self.set_resume(frame, unit, 0);
        if self.symbols.prioritised {
            let tag = self.get(I64, self.frame, TAG);
            self.put(tag, frame, TAG);
        }
        frame
    }

    fn call_blocking(&mut self, function: FunctionId, arguments: &[Reg], next: SegmentId) {
        let callee = self.layout.callee(function);
        for (home, &argument) in self
            .layout
            .unit(callee)
            .parameter_homes()
            .iter()
            .zip(arguments)
        {
            if let Some(home) = home {
                let value = self.read(argument);
                self.store_frame(value, self.unit.below + home.offset);
            }
        }
        self.prepare(next);
        let frame = self.new_frame(callee, self.unit.below);
        let start = self.piece(callee, 0);
        self.builder.ins().return_call(start, &[frame]);
    }

    pub(super) fn return_to_caller(&mut self, results: &[Value]) {
        for (position, &value) in (0..).zip(results) {
            self.store_frame(value, self.layout.header + RESULT_BYTES * position);
        }
        let caller = self.get(I64, self.frame, UP);
        self.resume(caller);
    }

    fn par(&mut self, branches: &[Branch], prioritised: bool, next: SegmentId) {
        let frames = self.layout.branches(branches, self.unit.below);
        let simple = branches.iter().all(|branch| branch.replicas.is_none());
        if let [(first, _, offset), rest @ ..] = &frames[..]
            && simple
            && frames.len() <= MOST_INLINE_BRANCHES
            && !prioritised
        {
            let (slow, ask) = (self.mode(), self.cold_block());
            self.leave_if(slow, true, ask);
            self.prepare(next);
            let count = self.word(frames.len() as u64);
            self.put(count, self.frame, DATA);
            for &(unit, _, offset) in rest {
                let frame = self.new_frame(unit, offset);
                let queue = self.queue();
                self.enqueue(queue, frame);
            }
            let (frame, start) = (self.new_frame(*first, *offset), self.piece(*first, 0));
            self.builder.ins().return_call(start, &[frame]);
            self.builder.switch_to_block(ask);
        }
        for (branch, &(_, count, offset)) in branches.iter().zip(&frames) {
            if let (Some(replicas), 1..) = (&branch.replicas, count) {
                let (base, step) = (self.read(replicas.base), self.read(replicas.step));
                self.store_frame(base, offset + DATA as u64);
                self.store_frame(step, offset + DATA as u64 + 4);
            }
        }
        self.clear(self.frame, DATA);
        self.request(next);
    }

    /// Ends a branch or a root.
    pub(super) fn terminate(&mut self) {
        if self.unit.role == Role::Branch {
            let (slow, ask, last) = (self.mode(), self.cold_block(), self.builder.create_block());
            self.leave_if(slow, true, ask);
            let parent = self.get(I64, self.frame, UP);
            if self.symbols.prioritised {
                self.leave_if_foreign(parent, ask);
            }
            self.clear(self.frame, RESUME);
            let count = self.get(I64, parent, DATA);
            let count = self.builder.ins().iadd_imm_s(count, -1);
            self.put(count, parent, DATA);
            self.leave_if(count, false, last);
            self.switch();
            self.builder.switch_to_block(last);
            self.resume(parent);
            self.builder.switch_to_block(ask);
        }
        // It may have to settle first, and a snapshot must not then look for it in its last call.
        self.set_resume(self.frame, self.id, 0);
        self.return_point(self.symbols.ends[self.id.0]);
    }
}
