//! Translates one piece of a function: its registers, its control flow, its calls and its checks.

use std::collections::{HashMap, HashSet};
use std::mem::offset_of;

use cranelift_codegen::ir::types::{self, I8, I32, I64};
use cranelift_codegen::ir::{
    self, Block, FuncRef, InstBuilder, InstructionData, MemFlagsData, Opcode, TrapCode, Value,
};
use cranelift_frontend::{FunctionBuilder, Switch, Variable};
use cranelift_jit::JITModule;
use cranelift_module::{FuncId, Module};
use occrun_proto::bytecode::{
    BlockId, Fault, FaultKind, FunctionId, Instruction, Reg, SiteId, Terminator, Type,
};

use super::code::{FAULT_BIAS, Safepoint};
use super::flow::{End, SegmentId};
use super::helpers::{self, call_rust};
use super::layout::{Layout, Role, Unit, UnitId};
use super::link::Symbols;
use super::liveness::{Use, for_each_use};
use crate::context::{Context, NO_LOOP};

pub(super) fn native_type(ty: Type) -> ir::Type {
    match ty {
        Type::I8 => types::I8,
        Type::I16 => types::I16,
        Type::I32 => types::I32,
        Type::I64 => types::I64,
        Type::F32 => types::F32,
        Type::F64 => types::F64,
        Type::I8x16 => types::I8X16,
        Type::I16x8 => types::I16X8,
        Type::I32x4 => types::I32X4,
        Type::I64x2 => types::I64X2,
        Type::F32x4 => types::F32X4,
        Type::F64x2 => types::F64X2,
    }
}

pub(super) struct Translator<'t, 'b> {
    pub(super) builder: &'t mut FunctionBuilder<'b>,
    pub(super) layout: &'t Layout<'t>,
    pub(super) symbols: &'t mut Symbols,
    pub(super) id: UnitId,
    pub(super) unit: &'t Unit<'t>,
    pub(super) frame: Value,
    pub(super) module: &'t mut JITModule,
    /// Where kernels find their arguments and leave their results.
    pub(super) kernel_words: Option<ir::StackSlot>,
    /// The block of each segment of this piece.
    blocks: HashMap<SegmentId, Block>,
    /// The registers that this piece may set, whose homes may be out of date.
    changed: HashSet<Reg>,
    /// The registers that cross segments.
    variables: HashMap<Reg, Variable>,
    /// The other registers, which are set before they are read in the segment at hand.
    values: HashMap<Reg, Value>,
    functions: HashMap<FuncId, FuncRef>,
    /// The segment at hand seldom runs.
    cold: bool,
}

/// Emits the piece of a unit that starts at `entry`. The builder is in the function's first block.
pub(super) fn translate(
    module: &mut JITModule,
    builder: &mut FunctionBuilder,
    arguments: &[Value],
    layout: &Layout,
    symbols: &mut Symbols,
    id: UnitId,
    entry: SegmentId,
) {
    let unit = layout.unit(id);
    let segments = &unit.pieces[&entry];
    let (mut used, mut changed) = (HashSet::new(), HashSet::new());
    for &segment in segments {
        for_each_use(&unit.flow.segments[segment], |access| match access {
            Use::Read(reg) => drop(used.insert(reg)),
            Use::Write(reg) => drop(changed.insert(reg)),
        });
    }
    used.extend(&changed);
    let blocks = segments
        .iter()
        .map(|&segment| (segment, builder.create_block()))
        .collect();
    let mut translator = Translator {
        builder,
        layout,
        symbols,
        id,
        unit,
        frame: arguments[0],
        module,
        kernel_words: None,
        blocks,
        changed,
        variables: HashMap::new(),
        values: HashMap::new(),
        functions: HashMap::new(),
        cold: false,
    };
    if unit.role == Role::Plain {
        (0..)
            .map(Reg)
            .zip(&arguments[1..])
            .for_each(|(reg, &value)| translator.write(reg, value));
    } else {
        for &reg in unit.liveness.live_in[entry]
            .iter()
            .filter(|reg| used.contains(reg))
        {
            let value = translator.load_frame(translator.type_of(reg), unit.homes[&reg].offset);
            translator.write(reg, value);
        }
        translator.collect_results(entry);
    }
    translator.go_to(entry);
    segments
        .iter()
        .for_each(|&segment| translator.segment(segment));
}

impl Translator<'_, '_> {
    pub(super) fn type_of(&self, reg: Reg) -> ir::Type {
        native_type(self.unit.function.registers[reg.index()])
    }

    fn variable(&mut self, reg: Reg) -> Variable {
        let ty = self.type_of(reg);
        *self
            .variables
            .entry(reg)
            .or_insert_with(|| self.builder.declare_var(ty))
    }

    pub(super) fn read(&mut self, reg: Reg) -> Value {
        if let Some(value) = self
            .unit
            .liveness
            .fixed(reg)
            .and_then(|fixed| self.constant(fixed))
        {
            return value;
        }
        if self.unit.liveness.crosses(reg) {
            let variable = self.variable(reg);
            return self.builder.use_var(variable);
        }
        self.values[&reg]
    }

    pub(super) fn read_all(&mut self, registers: &[Reg]) -> Vec<Value> {
        registers.iter().map(|&reg| self.read(reg)).collect()
    }

    pub(super) fn write(&mut self, reg: Reg, value: Value) {
        if self.unit.liveness.crosses(reg) {
            let variable = self.variable(reg);
            self.builder.def_var(variable, value);
        } else {
            self.values.insert(reg, value);
        }
    }

    /// The bits of a value that is an integer constant.
    pub(super) fn known(&self, value: Value) -> Option<u64> {
        let dfg = &self.builder.func.dfg;
        match dfg.insts[dfg.value_def(value).inst()?] {
            InstructionData::UnaryImm {
                opcode: Opcode::Iconst,
                imm,
            } => Some(imm.bits() as u64),
            _ => None,
        }
    }

    pub(super) fn word(&mut self, bits: u64) -> Value {
        self.builder.ins().iconst(I64, bits as i64)
    }

    pub(super) fn context(&mut self) -> Value {
        self.builder.ins().get_pinned_reg(I64)
    }

    pub(super) fn function(&mut self, id: FuncId) -> FuncRef {
        let import = || self.module.declare_func_in_func(id, self.builder.func);
        *self.functions.entry(id).or_insert_with(import)
    }

    pub(super) fn piece(&mut self, unit: UnitId, segment: SegmentId) -> FuncRef {
        self.function(self.symbols.pieces[&(unit, segment)])
    }

    pub(super) fn call_rust(&mut self, function: *const (), arguments: &[Value]) -> Value {
        call_rust(
            self.builder,
            self.module.isa().default_call_conv(),
            function,
            arguments,
        )
    }

    /// Calls a stub that keeps every register.
    pub(super) fn call_rare(&mut self, stub: FuncId, first: Value, second: Value) {
        let stub = self.function(stub);
        self.builder.ins().call(stub, &[first, second]);
    }

    pub(super) fn cold_block(&mut self) -> Block {
        let block = self.builder.create_block();
        self.builder.set_cold_block(block);
        block
    }

    /// Goes to `target` if `condition` is as `when` says, and carries on in a new block if not.
    pub(super) fn leave_if(&mut self, condition: Value, when: bool, target: Block) {
        let next = self.builder.create_block();
        let (then, otherwise) = if when { (target, next) } else { (next, target) };
        self.builder
            .ins()
            .brif(condition, then, &[], otherwise, &[]);
        self.builder.seal_block(next);
        self.builder.switch_to_block(next);
    }

    /// Emits `rare` out of line, to run when `condition` is as `when` says. It carries on after if
    /// `rare` gives true.
    pub(super) fn seldom(
        &mut self,
        condition: Value,
        when: bool,
        rare: impl FnOnce(&mut Self) -> bool,
    ) {
        let (cold, next) = (self.cold_block(), self.builder.create_block());
        // Cranelift moves nothing out of a loop from after a branch whose second target leaves it.
        let condition = if when {
            condition
        } else {
            self.opposite(condition)
        };
        self.builder.ins().brif(condition, cold, &[], next, &[]);
        if self.cold {
            self.builder.set_cold_block(next);
        }
        self.builder.seal_block(cold);
        self.builder.switch_to_block(cold);
        if rare(self) {
            self.builder.ins().jump(next, &[]);
        }
        self.builder.seal_block(next);
        self.builder.switch_to_block(next);
    }

    fn safepoint(&mut self, site: SiteId, fault: Option<(FaultKind, Vec<Type>)>) -> Value {
        let (plain, offset) = (self.unit.role == Role::Plain, self.unit.below);
        self.symbols.safepoints.push(Safepoint {
            site,
            plain,
            offset,
            fault,
        });
        self.word(self.symbols.safepoints.len() as u64 - 1)
    }

    /// Ends the block with a failure.
    pub(super) fn fail(&mut self, kind: FaultKind, site: SiteId, values: &[(Type, Value)]) {
        let safepoint = self.safepoint(
            site,
            Some((kind, values.iter().map(|value| value.0).collect())),
        );
        let mut arguments = vec![self.context(), safepoint, self.frame];
        for &(_, value) in values {
            let bits = self.bits_of(value);
            arguments.push(self.builder.ins().iadd_imm_s(bits, FAULT_BIAS));
        }
        arguments.resize(3 + Fault::MAX_VALUES, safepoint);
        self.call_rust(helpers::fail as *const (), &arguments);
        self.builder.ins().trap(TrapCode::unwrap_user(1));
    }

    pub(super) fn raise(&mut self, fault: &Fault) {
        let types = &self.unit.function.registers;
        let values: Vec<_> = fault
            .values
            .iter()
            .map(|&r| (types[r.index()], self.read(r)))
            .collect();
        self.fail(fault.kind, fault.site, &values);
    }

    /// Brings up to date the homes of the registers that are live at the start of a segment.
    pub(super) fn save_registers(&mut self, segment: SegmentId) {
        for &reg in &self.unit.liveness.live_in[segment] {
            if self.changed.contains(&reg) {
                let value = self.read(reg);
                self.store_frame(value, self.unit.homes[&reg].offset);
            }
        }
    }

    pub(super) fn has_segment(&self, segment: SegmentId) -> bool {
        self.blocks.contains_key(&segment)
    }

    /// Ends the block by going to a segment, in this piece or another.
    pub(super) fn go_to(&mut self, segment: SegmentId) {
        if let Some(&block) = self.blocks.get(&segment) {
            self.builder.ins().jump(block, &[]);
        } else {
            self.save_registers(segment);
            let piece = self.piece(self.id, segment);
            self.builder.ins().return_call(piece, &[self.frame]);
        }
    }

    fn is_cold(&self, segment: SegmentId) -> bool {
        let blocks = &self.unit.function.blocks;
        let start = |block: &_| {
            let index = blocks.element_offset(block).expect("it is one of them");
            self.unit.flow.start(BlockId(index as u32))
        };
        blocks[blocks.partition_point(|block| start(block) <= segment) - 1].cold
    }

    fn segment(&mut self, id: SegmentId) {
        let segment = &self.unit.flow.segments[id];
        self.builder.switch_to_block(self.blocks[&id]);
        self.values.clear();
        self.cold = self.is_cold(id);
        if self.cold {
            self.builder.set_cold_block(self.blocks[&id]);
        }
        // A jump says where it goes, so that a loop's head need not on every trip.
        let segments = &self.unit.flow.segments;
        let jumps =
            |id: SegmentId| matches!(segments[id].end, End::Terminator(Terminator::Jump(_)));
        let is_news = |&from: &SegmentId| segments[from].within != segment.within && !jumps(from);
        if segment.predecessors.iter().any(is_news) {
            self.note_loop(segment.within);
        }
        if let Some(site) = segment.poll {
            self.poll(site);
        }
        segment
            .body
            .iter()
            .for_each(|instruction| self.instruction(instruction));
        if jumps(id) && segments[segment.successors[0]].within != segment.within {
            self.note_loop(segments[segment.successors[0]].within);
        }
        match segment.end {
            End::Suspend(instruction) => self.suspend(instruction, id + 1),
            End::Terminator(terminator) => self.terminator(terminator),
        }
    }

    fn note_loop(&mut self, within: Option<SiteId>) {
        if self.symbols.profiled {
            let site = within.map_or(NO_LOOP, |site| site.0);
            let site = self.builder.ins().iconst(I32, i64::from(site));
            let (context, offset) = (self.context(), offset_of!(Context, within) as i32);
            // An aligned store of a word is atomic on every target, and this needs no ordering.
            (self.builder.ins()).store(MemFlagsData::trusted(), site, context, offset);
        }
    }

    fn poll(&mut self, site: SiteId) {
        let context = self.context();
        let flag = self
            .builder
            .ins()
            .iadd_imm_s(context, offset_of!(Context, attention) as i64);
        let attention = self
            .builder
            .ins()
            .atomic_load(I8, MemFlagsData::trusted(), flag);
        self.seldom(attention, true, |this| {
            let safepoint = this.safepoint(site, None);
            this.call_rare(this.symbols.stubs.poll, safepoint, this.frame);
            true
        });
    }

    fn instruction(&mut self, instruction: &Instruction) {
        use Instruction as I;
        match instruction {
            I::Check { ok, fault } => {
                let ok = self.read(*ok);
                self.seldom(ok, false, |this| {
                    this.raise(fault);
                    false
                });
            }
            I::Store {
                value,
                address,
                offset,
            } => self.store(*value, *address, *offset),
            I::Move {
                destination,
                source,
                bytes,
            } => self.move_bytes(*destination, *source, *bytes),
            I::Fill {
                destination,
                value,
                bytes,
            } => self.fill_bytes(*destination, *value, *bytes),
            I::Call {
                function,
                arguments,
                results,
                site,
            } => {
                self.call_plain(*function, arguments, results, *site);
            }
            I::Expect {
                channel,
                address,
                clauses,
            } => self.expect(*channel, *address, *clauses),
            I::Kernel {
                kernel,
                arguments,
                results,
            } => self.kernel(kernel, arguments, results),
            I::Enable { channel } => self.enable_channel(*channel),
            I::EnableTimer { until } => self.enable_timer(*until),
            _ => {
                if let &[to] = instruction.writes()
                    && self.unit.liveness.fixed(to).is_none()
                    && let Some(value) = self.value(instruction)
                {
                    self.write(to, value);
                }
            }
        }
    }

    /// The result of an instruction that sets one register.
    fn value(&mut self, instruction: &Instruction) -> Option<Value> {
        use Instruction as I;
        Some(match *instruction {
            I::Copy { from, .. } => self.read(from),
            I::Unary { op, to, from } => self.unary(op, to, from),
            I::Binary {
                op, left, right, ..
            } => self.binary(op, left, right),
            I::Checked {
                op,
                left,
                right,
                site,
                ..
            } => self.checked(op, left, right, site),
            I::Compare {
                op, left, right, ..
            } => self.compare(op, left, right),
            I::Convert { op, to, from } => self.convert(op, to, from),
            I::Intrinsic {
                op,
                to,
                ref arguments,
            } => self.intrinsic(op, to, arguments),
            I::Load {
                to,
                address,
                offset,
            } => self.load(to, address, offset),
            I::Ready { channel, .. } => self.ready(channel),
            I::IsLink { channel, .. } => self.is_link(channel),
            I::Select {
                condition,
                then,
                otherwise,
                ..
            } => {
                let [condition, then, otherwise] =
                    [condition, then, otherwise].map(|r| self.read(r));
                self.builder.ins().select(condition, then, otherwise)
            }
            _ => return self.constant(instruction),
        })
    }

    fn call_plain(
        &mut self,
        function: FunctionId,
        arguments: &[Reg],
        results: &[Reg],
        site: SiteId,
    ) {
        let safepoint = self.safepoint(site, None);
        let safepoint = self.builder.ins().ireduce(I32, safepoint);
        self.store_frame(safepoint, self.unit.below);
        let mut values = vec![self.frame_address(self.unit.below)];
        values.extend(self.read_all(arguments));
        let callee = self.piece(self.layout.callee(function), 0);
        let call = self.builder.ins().call(callee, &values);
        let values = self.builder.inst_results(call).to_vec();
        results
            .iter()
            .zip(values)
            .for_each(|(&reg, value)| self.write(reg, value));
    }

    fn terminator(&mut self, terminator: &Terminator) {
        // Blocks that leave for other pieces, to be filled in once this one is ended.
        let mut exits: Vec<(Block, SegmentId)> = Vec::new();
        let mut target = |this: &mut Self, block: BlockId| {
            let segment = this.unit.flow.start(block);
            this.blocks.get(&segment).copied().unwrap_or_else(|| {
                let exit = this.builder.create_block();
                exits.push((exit, segment));
                exit
            })
        };
        match terminator {
            Terminator::Jump(block) => self.go_to(self.unit.flow.start(*block)),
            Terminator::Branch {
                condition,
                then,
                otherwise,
            } => {
                let condition = self.read(*condition);
                let (then, otherwise) = (target(self, *then), target(self, *otherwise));
                self.builder
                    .ins()
                    .brif(condition, then, &[], otherwise, &[]);
            }
            Terminator::Switch {
                selector,
                cases,
                default,
            } => {
                let mask = u64::MAX >> (64 - self.type_of(*selector).bits());
                let mut switch = Switch::new();
                for &(value, block) in cases {
                    switch.set_entry((value as u64 & mask).into(), target(self, block));
                }
                let (selector, default) = (self.read(*selector), target(self, *default));
                switch.emit(self.builder, selector, default);
            }
            Terminator::Return(results) => {
                let results = self.read_all(results);
                match self.unit.role {
                    Role::Plain => drop(self.builder.ins().return_(&results)),
                    Role::Called => self.return_to_caller(&results),
                    Role::Branch | Role::Root => self.terminate(),
                }
            }
            Terminator::Fail(fault) => {
                let cold = self.cold_block();
                self.builder.ins().jump(cold, &[]);
                self.builder.switch_to_block(cold);
                self.raise(fault);
            }
        }
        for (block, segment) in exits {
            self.builder.switch_to_block(block);
            self.go_to(segment);
        }
    }
}
