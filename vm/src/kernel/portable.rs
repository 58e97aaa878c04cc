//! Has Cranelift compile a program on lanes, in vectors of 128 bits.

use cranelift_codegen::ir::condcodes::{FloatCC, IntCC};
use cranelift_codegen::ir::types::{F32X4, F64X2, I8X16, I32, I32X4, I64, I64X2};
use cranelift_codegen::ir::{
    self, Block, Endianness, InstBuilder, MemFlagsData, StackSlotData, StackSlotKind, Value,
};
use cranelift_frontend::{FunctionBuilder, Variable};
use occrun_proto::bytecode::kernel::Access;
use occrun_proto::bytecode::{Comparison, Type};
use rustc_hash::FxHashMap;

use super::lanes::{Arithmetic, Function, Id, Logic, Op, Place, Program, Shift};

const ANYWHERE: MemFlagsData = MemFlagsData::new().with_notrap();

struct Translator<'a, 'b> {
    program: &'a Program,
    builder: &'a mut FunctionBuilder<'b>,
    values: FxHashMap<Id, Value>,
    variables: FxHashMap<Id, Variable>,
    words: Value,
    /// The index of the vector's first trip.
    index: Variable,
    /// A word for lanes that are masked off to touch.
    spare: Value,
    leave: Block,
}

fn integer(bytes: u32) -> ir::Type {
    ir::Type::int_with_byte_size(bytes as u16).expect("it is the size of an integer")
}

fn integers(bytes: u32) -> ir::Type {
    integer(bytes).by(16 / bytes).expect("it fits a vector")
}

fn reals(bytes: u32) -> ir::Type {
    if bytes == 4 { F32X4 } else { F64X2 }
}

/// Fills in a function, whose argument is `words`, from its first block.
pub(crate) fn translate(program: &Program, builder: &mut FunctionBuilder, words: Value) {
    let [test, body, leave] = [(); 3].map(|()| builder.create_block());
    let spare =
        builder.create_sized_stack_slot(StackSlotData::new(StackSlotKind::ExplicitSlot, 8, 3));
    let mut this = Translator {
        program,
        values: FxHashMap::default(),
        variables: FxHashMap::default(),
        words,
        index: builder.declare_var(I64),
        spare: builder.ins().stack_addr(I64, spare, 0),
        leave,
        builder,
    };
    let (start, count) = (this.word(I64, 0), this.word(I64, 1));
    let end = this.builder.ins().iadd(start, count);
    this.builder.def_var(this.index, start);
    this.section(&program.prologue);
    this.builder.ins().jump(test, &[]);

    this.builder.switch_to_block(test);
    let index = this.builder.use_var(this.index);
    let next = this
        .builder
        .ins()
        .iadd_imm_s(index, i64::from(program.lanes()));
    let past = this.builder.ins().icmp(IntCC::SignedGreaterThan, next, end);
    this.builder.ins().brif(past, leave, &[], body, &[]);
    this.builder.switch_to_block(body);
    this.section(&program.body);
    this.builder.def_var(this.index, next);
    this.builder.ins().jump(test, &[]);

    this.builder.switch_to_block(leave);
    this.section(&program.epilogue);
    let done = this.builder.ins().isub(index, start);
    this.builder.ins().store(ANYWHERE, done, words, 0);
    this.builder.ins().return_(&[]);
}

impl Translator<'_, '_> {
    fn section(&mut self, section: &[Id]) {
        for &id in section {
            if let Some(value) = self.effect(id) {
                self.values.insert(id, value);
            }
        }
    }

    /// A word of the arguments. None that the body reads is changed before the epilogue.
    fn word(&mut self, ty: ir::Type, position: u32) -> Value {
        (self.builder.ins()).load(ty, ANYWHERE, self.words, 8 * position as i32)
    }

    fn cast(&mut self, ty: ir::Type, value: Value) -> Value {
        if self.builder.func.dfg.value_type(value) == ty {
            return value;
        }
        let flags = MemFlagsData::new().with_endianness(Endianness::Little);
        self.builder.ins().bitcast(ty, flags, value)
    }

    fn read(&mut self, ty: ir::Type, id: Id) -> Value {
        let value = match self.variables.get(&id) {
            Some(&variable) => self.builder.use_var(variable),
            None => self.values[&id],
        };
        self.cast(ty, value)
    }

    fn lane_of(&mut self, ty: ir::Type, id: Id, position: u32) -> Value {
        let vector = self.read(ty, id);
        self.builder.ins().extractlane(vector, position as u8)
    }

    fn table(&mut self, bytes: Vec<u8>) -> Value {
        let constant = self.builder.func.dfg.constants.insert(bytes.into());
        self.builder.ins().vconst(I8X16, constant)
    }

    fn leave_if(&mut self, condition: Value) {
        let next = self.builder.create_block();
        self.builder
            .ins()
            .brif(condition, self.leave, &[], next, &[]);
        self.builder.switch_to_block(next);
    }

    /// Does any operation, and gives its value if it has one.
    fn effect(&mut self, id: Id) -> Option<Value> {
        match self.program.ops[id] {
            Op::Variable(_) => _ = self.variables.insert(id, self.builder.declare_var(I8X16)),
            Op::Set(variable, value) => {
                let value = self.read(I8X16, value);
                self.builder.def_var(self.variables[&variable], value);
            }
            Op::LeaveIf(mask) => {
                let mask = self.read(I8X16, mask);
                let any = self.builder.ins().vany_true(mask);
                self.leave_if(any);
            }
            Op::Result(position, value) => {
                let value = self.lane_of(I64X2, value, 0);
                (self.builder.ins()).store(ANYWHERE, value, self.words, 8 * position as i32);
            }
            Op::Store(place, ty, mask, value) => self.store(place, ty, mask, value),
            _ => return Some(self.value(id)),
        }
        None
    }

    fn value(&mut self, id: Id) -> Value {
        let (lane, lanes) = (self.program.lane, integers(self.program.lane));
        match self.program.ops[id] {
            Op::Argument(position) => {
                let scalar = self.word(integer(lane), position);
                self.builder.ins().splat(lanes, scalar)
            }
            Op::Const(bits) => self.table(bits.to_le_bytes().repeat(2)),
            Op::Table(ref bytes) => self.table(bytes.clone()),
            Op::Index => {
                let mut index = self.builder.use_var(self.index);
                if lane < 8 {
                    index = self.builder.ins().ireduce(integer(lane), index);
                }
                self.builder.ins().splat(lanes, index)
            }
            Op::Logic(op, a, b) | Op::MaskLogic(op, a, b) => {
                let [a, b] = [a, b].map(|it| self.read(lanes, it));
                match op {
                    Logic::And => self.builder.ins().band(a, b),
                    Logic::Or => self.builder.ins().bor(a, b),
                    Logic::Xor => self.builder.ins().bxor(a, b),
                }
            }
            Op::MaskNot(a) => {
                let a = self.read(lanes, a);
                self.builder.ins().bnot(a)
            }
            Op::Integer(op, bytes, a, b) => self.arithmetic(op, integers(bytes), a, b),
            Op::Real(op, ty, a, b) => self.arithmetic(op, reals(ty.bytes()), a, b),
            Op::WideProduct(signed, a, b) => {
                let [a, b] = [a, b].map(|it| {
                    let words = self.even_words(it);
                    self.widen(signed, words)
                });
                self.builder.ins().imul(a, b)
            }
            Op::Shift(shift, bytes, a, places) => {
                let places = self.builder.ins().iconst(I32, i64::from(places));
                self.shift(shift, integers(bytes), a, places)
            }
            Op::ShiftBy(shift, a, places) => {
                let places = self.lane_of(I32X4, places, 0);
                self.shift(shift, lanes, a, places)
            }
            Op::Function(function, ty, a) => self.function(function, ty, a),
            Op::Compare(op, a, b) => {
                let [a, b] = [a, b].map(|it| self.read(lanes, it));
                match op {
                    Comparison::Equal => self.builder.ins().icmp(IntCC::Equal, a, b),
                    _ => self.builder.ins().icmp(IntCC::SignedLessThan, a, b),
                }
            }
            Op::CompareReals(op, negated, a, b) => {
                let [a, b] = [a, b].map(|it| self.read(reals(lane), it));
                let test = match op {
                    Comparison::Equal => FloatCC::Equal,
                    Comparison::NotEqual => FloatCC::NotEqual,
                    Comparison::Less => FloatCC::LessThan,
                    _ => FloatCC::LessThanOrEqual,
                };
                let holds = self.builder.ins().fcmp(test, a, b);
                if negated {
                    self.builder.ins().bnot(holds)
                } else {
                    holds
                }
            }
            Op::Select(mask, a, b) => {
                let [mask, a, b] = [mask, a, b].map(|it| self.read(lanes, it));
                self.builder.ins().bitselect(mask, a, b)
            }
            Op::Shuffle(a, picks) => {
                let Op::Table(picks) = &self.program.ops[picks] else {
                    unreachable!("the picks are a table")
                };
                self.shuffle(a, picks.clone())
            }
            Op::Lower(bytes, a) => self.shuffle(a, (bytes as u8..).take(16).collect()),
            Op::Load(place, ty, mask) => self.load(place, ty, mask),
            Op::SumInOrder {
                ty,
                start,
                ref terms,
                ..
            } => self.sum_in_order(ty, start, terms),
            ref op => unreachable!("{op:?} has no value at this width"),
        }
    }

    fn arithmetic(&mut self, op: Arithmetic, ty: ir::Type, a: Id, b: Id) -> Value {
        let [a, b] = [a, b].map(|it| self.read(ty, it));
        let ins = self.builder.ins();
        match (op, ty.lane_type().is_float()) {
            (Arithmetic::Add, true) => ins.fadd(a, b),
            (Arithmetic::Add, false) => ins.iadd(a, b),
            (Arithmetic::Subtract, true) => ins.fsub(a, b),
            (Arithmetic::Subtract, false) => ins.isub(a, b),
            (Arithmetic::Multiply, true) => ins.fmul(a, b),
            (Arithmetic::Multiply, false) => ins.imul(a, b),
            (Arithmetic::Divide, _) => ins.fdiv(a, b),
            (Arithmetic::Minimum, true) => ins.fmin(a, b),
            (Arithmetic::Minimum, false) => ins.smin(a, b),
            (Arithmetic::Maximum, true) => ins.fmax(a, b),
            (Arithmetic::Maximum, false) => ins.smax(a, b),
        }
    }

    fn shift(&mut self, shift: Shift, ty: ir::Type, value: Id, places: Value) -> Value {
        let value = self.read(ty, value);
        match shift {
            Shift::Left => self.builder.ins().ishl(value, places),
            Shift::Right => self.builder.ins().ushr(value, places),
            Shift::RightSigned => self.builder.ins().sshr(value, places),
        }
    }

    fn shuffle(&mut self, value: Id, picks: Vec<u8>) -> Value {
        let value = self.read(I8X16, value);
        let picks = self.builder.func.dfg.immediates.push(picks.into());
        self.builder.ins().shuffle(value, value, picks)
    }

    /// The low halves of two lanes of eight bytes, side by side.
    fn even_words(&mut self, value: Id) -> Value {
        let words = self.shuffle(value, [0, 1, 2, 3, 8, 9, 10, 11].repeat(2));
        self.cast(I32X4, words)
    }

    /// The low half of a vector's lanes, at twice their size.
    fn widen(&mut self, signed: bool, value: Value) -> Value {
        match signed {
            true => self.builder.ins().swiden_low(value),
            false => self.builder.ins().uwiden_low(value),
        }
    }

    fn function(&mut self, function: Function, ty: Type, id: Id) -> Value {
        let value = self.read(reals(ty.bytes()), id);
        match function {
            Function::Sqrt => self.builder.ins().sqrt(value),
            Function::Nearest => self.builder.ins().nearest(value),
            Function::Truncate => self.builder.ins().trunc(value),
            Function::ToInteger => self.builder.ins().fcvt_to_sint_sat(I32X4, value),
            Function::FromInteger => {
                let value = self.read(I32X4, id);
                self.builder.ins().fcvt_from_sint(F32X4, value)
            }
            Function::Promote => {
                let words = self.even_words(id);
                let singles = self.cast(F32X4, words);
                self.builder.ins().fvpromote_low(singles)
            }
            Function::Demote => {
                let value = self.read(F64X2, id);
                let singles = self.builder.ins().fvdemote(value);
                let words = self.cast(I32X4, singles);
                self.widen(false, words)
            }
        }
    }

    fn sum_in_order(&mut self, ty: Type, start: Id, terms: &[Id]) -> Value {
        let vector = reals(ty.bytes());
        let mut sum = self.lane_of(vector, start, 0);
        for lane in 0..self.program.lanes() {
            for &term in terms {
                let term = self.lane_of(vector, term, lane * self.program.lane / ty.bytes());
                sum = self.builder.ins().fadd(sum, term);
            }
        }
        let zero = self.builder.ins().fsub(sum, sum);
        let failed = self.builder.ins().fcmp(FloatCC::Unordered, zero, zero);
        self.leave_if(failed);
        self.builder.ins().scalar_to_vector(vector, sum)
    }

    /// The address that a lane goes to.
    fn address(&mut self, place: Place, mask: Option<Id>, lane: u32) -> Value {
        let lanes = integers(self.program.lane);
        let (origin, position, scale, offset) = match place {
            Place::Dense(access) | Place::Same(access) | Place::Strided(access) => {
                let Access {
                    origin,
                    offset,
                    stride,
                } = access;
                let offset = i64::from(offset) + i64::from(lane) * i64::from(stride);
                (origin, self.builder.use_var(self.index), stride, offset)
            }
            Place::Gathered {
                origin,
                position,
                scale,
            } => {
                let position = self.lane_of(lanes, position, lane);
                (
                    origin,
                    self.extend(I64, self.program.lane > 1, position),
                    scale,
                    0,
                )
            }
        };
        let origin = self.word(I64, origin);
        let distance = self.builder.ins().imul_imm_s(position, i64::from(scale));
        let address = self.builder.ins().iadd(origin, distance);
        let address = self.builder.ins().iadd_imm_s(address, offset);
        mask.map_or(address, |mask| {
            let enabled = self.lane_of(lanes, mask, lane);
            self.builder.ins().select(enabled, address, self.spare)
        })
    }

    fn extend(&mut self, to: ir::Type, signed: bool, value: Value) -> Value {
        match signed {
            _ if self.builder.func.dfg.value_type(value) == to => value,
            true => self.builder.ins().sextend(to, value),
            false => self.builder.ins().uextend(to, value),
        }
    }

    fn load(&mut self, place: Place, ty: Type, mask: Option<Id>) -> Value {
        let (size, lane, signed) = (
            ty.bytes(),
            self.program.lane,
            matches!(ty, Type::I16 | Type::I32),
        );
        if let Place::Dense(_) = place {
            let address = self.address(place, None, 0);
            if size == lane {
                return self
                    .builder
                    .ins()
                    .load(integers(lane), ANYWHERE, address, 0);
            }
            let bytes = self.program.lanes() * size;
            let packed = self
                .builder
                .ins()
                .load(integer(bytes), ANYWHERE, address, 0);
            let packed = self.extend(I64, false, packed);
            let packed = self.builder.ins().scalar_to_vector(I64X2, packed);
            let packed = self.cast(integers(size), packed);
            return (0..(lane / size).ilog2()).fold(packed, |it, _| self.widen(signed, it));
        }
        let scalar = |this: &mut Self, position| {
            let address = this.address(place, mask, position);
            let value = this.builder.ins().load(integer(size), ANYWHERE, address, 0);
            this.extend(integer(lane), signed, value)
        };
        let first = scalar(self, 0);
        let mut vector = self.builder.ins().splat(integers(lane), first);
        if mask.is_some() || !matches!(place, Place::Same(_)) {
            for position in 1..self.program.lanes() {
                let value = scalar(self, position);
                vector = self.builder.ins().insertlane(vector, value, position as u8);
            }
        }
        vector
    }

    fn store(&mut self, place: Place, ty: Type, mask: Option<Id>, value: Id) {
        let (size, lane, lanes) = (ty.bytes(), self.program.lane, self.program.lanes());
        let is_dense = matches!(place, Place::Dense(_));
        for position in 0..if is_dense { 1 } else { lanes } {
            let part = match is_dense {
                true if size == lane => self.read(integers(lane), value),
                true => self.lane_of(integers(lanes * size), value, 0),
                false => self.lane_of(integers(size), value, position * lane / size),
            };
            let address = self.address(place, mask, position);
            self.builder.ins().store(ANYWHERE, part, address, 0);
        }
    }
}
