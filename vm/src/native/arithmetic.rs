//! Translates the instructions that compute a value from registers.

use cranelift_codegen::ir::condcodes::{CondCode, FloatCC, IntCC};
use cranelift_codegen::ir::types::{I8, I64, I64X2};
use cranelift_codegen::ir::{self, Endianness, InstBuilder, InstructionData, MemFlagsData, Value};
use occrun_proto::bytecode::{
    BinaryOp, CheckedOp, Comparison, Conversion, FaultKind, Intrinsic, Reg, SiteId, Type, UnaryOp,
};

use super::translate::Translator;

impl Translator<'_, '_> {
    fn is_real(&self, reg: Reg) -> bool {
        self.type_of(reg).lane_type().is_float()
    }

    fn value_type(&self, value: Value) -> ir::Type {
        self.builder.func.dfg.value_type(value)
    }

    fn bitcast(&mut self, to: ir::Type, value: Value) -> Value {
        if self.value_type(value) == to {
            return value;
        }
        let flags = MemFlagsData::new().with_endianness(Endianness::Little);
        self.builder.ins().bitcast(to, flags, value)
    }

    /// A scalar's bits, in the low bytes of a word.
    pub(super) fn bits_of(&mut self, value: Value) -> Value {
        let ty = self.value_type(value).as_int();
        let bits = self.bitcast(ty, value);
        if ty == I64 {
            bits
        } else {
            self.builder.ins().uextend(I64, bits)
        }
    }

    pub(super) fn unary(&mut self, op: UnaryOp, to: Reg, from: Reg) -> Value {
        let (real, ty) = (self.is_real(from), self.type_of(to));
        let mut value = self.read(from);
        if op == UnaryOp::AnySet {
            value = self.bitcast(I64X2, value);
        }
        if op == UnaryOp::LoopCopy {
            // Cranelift neither moves nor sees through an instruction with two results.
            let zero = self.builder.ins().iconst(ty, 0);
            return self.builder.ins().uadd_overflow(value, zero).0;
        }
        let ins = self.builder.ins();
        match op {
            UnaryOp::Not => ins.bnot(value),
            UnaryOp::Negate if real => ins.fneg(value),
            UnaryOp::Negate => ins.ineg(value),
            UnaryOp::Abs => ins.fabs(value),
            UnaryOp::Sqrt => ins.sqrt(value),
            UnaryOp::Nearest => ins.nearest(value),
            UnaryOp::Truncate => ins.trunc(value),
            UnaryOp::LeadingZeros => ins.clz(value),
            UnaryOp::CountOnes => ins.popcnt(value),
            UnaryOp::Splat => ins.splat(ty, value),
            UnaryOp::AnySet => ins.vany_true(value),
            UnaryOp::LoopCopy => unreachable!("it has been done"),
        }
    }

    pub(super) fn binary(&mut self, op: BinaryOp, left: Reg, right: Reg) -> Value {
        let real = self.is_real(left);
        let (left, right) = (self.read(left), self.read(right));
        let ins = self.builder.ins();
        match op {
            BinaryOp::Add if real => ins.fadd(left, right),
            BinaryOp::Add => ins.iadd(left, right),
            BinaryOp::Subtract if real => ins.fsub(left, right),
            BinaryOp::Subtract => ins.isub(left, right),
            BinaryOp::Multiply if real => ins.fmul(left, right),
            BinaryOp::Multiply => ins.imul(left, right),
            BinaryOp::Divide if real => ins.fdiv(left, right),
            BinaryOp::Divide => ins.sdiv(left, right),
            BinaryOp::Remainder => ins.srem(left, right),
            BinaryOp::DivideUnsigned => ins.udiv(left, right),
            BinaryOp::RemainderUnsigned => ins.urem(left, right),
            BinaryOp::And => ins.band(left, right),
            BinaryOp::Or => ins.bor(left, right),
            BinaryOp::Xor => ins.bxor(left, right),
            BinaryOp::ShiftLeft => ins.ishl(left, right),
            BinaryOp::ShiftRight => ins.ushr(left, right),
            BinaryOp::ShiftRightSigned => ins.sshr(left, right),
        }
    }

    pub(super) fn checked(&mut self, op: CheckedOp, left: Reg, right: Reg, site: SiteId) -> Value {
        let ty = self.unit.function.registers[left.index()];
        let (left, right) = (self.read(left), self.read(right));
        let by_constant = match (self.known(left), self.known(right)) {
            (_, Some(bits)) => self.checked_step(op, ty, left, bits),
            (Some(bits), _) if op != CheckedOp::Subtract => self.checked_step(op, ty, right, bits),
            _ => None,
        };
        let (result, overflowed) = by_constant.unwrap_or_else(|| {
            let ins = self.builder.ins();
            match (op, ty) {
                (CheckedOp::Add, Type::I8) => ins.uadd_overflow(left, right),
                (CheckedOp::Subtract, Type::I8) => ins.usub_overflow(left, right),
                (CheckedOp::Multiply, Type::I8) => ins.umul_overflow(left, right),
                (CheckedOp::Add, _) => ins.sadd_overflow(left, right),
                (CheckedOp::Subtract, _) => ins.ssub_overflow(left, right),
                (CheckedOp::Multiply, _) => ins.smul_overflow(left, right),
            }
        });
        self.seldom(overflowed, true, |this| {
            let kind = match op {
                CheckedOp::Add => FaultKind::AddOverflow,
                CheckedOp::Subtract => FaultKind::SubtractOverflow,
                CheckedOp::Multiply => FaultKind::MultiplyOverflow,
            };
            this.fail(kind, site, &[(ty, left), (ty, right)]);
            false
        });
        result
    }

    /// Arithmetic on an `I32` and a constant, which tests the other operand against its limits.
    /// A comparison fuses with its branch, which Cranelift's overflow flags do not.
    fn checked_step(
        &mut self,
        op: CheckedOp,
        ty: Type,
        left: Value,
        bits: u64,
    ) -> Option<(Value, Value)> {
        let step = match (op, ty) {
            (CheckedOp::Add, Type::I32) => i64::from(bits as i32),
            (CheckedOp::Subtract, Type::I32) => -i64::from(bits as i32),
            (CheckedOp::Multiply, Type::I32) if bits as i32 > 1 => {
                let [least, most] = [i32::MIN, i32::MAX].map(|end| i64::from(end / bits as i32));
                let above = self.builder.ins().iadd_imm_s(left, -least);
                let test = IntCC::UnsignedGreaterThan;
                let overflowed = self.builder.ins().icmp_imm_u(test, above, most - least);
                return Some((self.builder.ins().imul_imm_s(left, bits as i64), overflowed));
            }
            _ => return None,
        };
        let (test, bound) = match step {
            0.. => (IntCC::SignedGreaterThan, i32::MAX),
            _ => (IntCC::SignedLessThan, i32::MIN),
        };
        let overflowed = self
            .builder
            .ins()
            .icmp_imm_s(test, left, i64::from(bound) - step);
        Some((
            self.builder.ins().iadd_imm_s(left, i64::from(step as i32)),
            overflowed,
        ))
    }

    /// Whether an integer is zero, as a comparison that can fuse with a branch.
    pub(super) fn opposite(&mut self, condition: Value) -> Value {
        let dfg = &self.builder.func.dfg;
        let definition = dfg.value_def(condition).inst().map(|inst| dfg.insts[inst]);
        let ins = self.builder.ins();
        match definition {
            Some(InstructionData::IntCompare { cond, args, .. }) => {
                ins.icmp(cond.complement(), args[0], args[1])
            }
            Some(InstructionData::FloatCompare { cond, args, .. }) => {
                ins.fcmp(cond.complement(), args[0], args[1])
            }
            _ => ins.icmp_imm_s(IntCC::Equal, condition, 0),
        }
    }

    pub(super) fn compare(&mut self, op: Comparison, left: Reg, right: Reg) -> Value {
        let (real, unsigned) = (self.is_real(left), self.type_of(left) == I8);
        let (left, right) = (self.read(left), self.read(right));
        if op == Comparison::Equal && self.known(right) == Some(0) {
            return self.opposite(left);
        }
        let (integers, reals) = match op {
            Comparison::Equal => (IntCC::Equal, FloatCC::Equal),
            Comparison::NotEqual => (IntCC::NotEqual, FloatCC::NotEqual),
            Comparison::Less => (IntCC::SignedLessThan, FloatCC::LessThan),
            Comparison::LessOrEqual => (IntCC::SignedLessThanOrEqual, FloatCC::LessThanOrEqual),
            Comparison::LessUnsigned => (IntCC::UnsignedLessThan, FloatCC::LessThan),
            Comparison::LessOrEqualUnsigned => {
                (IntCC::UnsignedLessThanOrEqual, FloatCC::LessThanOrEqual)
            }
        };
        // Each of these takes one branch, where a test for equality takes two.
        let reals = match reals {
            FloatCC::Equal if left == right => FloatCC::Ordered,
            FloatCC::NotEqual if left == right => FloatCC::Unordered,
            other => other,
        };
        match (real, unsigned) {
            (true, _) => self.builder.ins().fcmp(reals, left, right),
            (_, true) => self.builder.ins().icmp(integers.unsigned(), left, right),
            _ => self.builder.ins().icmp(integers, left, right),
        }
    }

    pub(super) fn convert(&mut self, op: Conversion, to: Reg, from: Reg) -> Value {
        let (to, source, value) = (self.type_of(to), self.type_of(from), self.read(from));
        match op {
            _ if to == source => value,
            Conversion::Bits => self.bitcast(to, value),
            Conversion::SignExtend => self.builder.ins().sextend(to, value),
            Conversion::ZeroExtend => self.builder.ins().uextend(to, value),
            Conversion::Narrow => self.builder.ins().ireduce(to, value),
            Conversion::IntegerToReal => self.builder.ins().fcvt_from_sint(to, value),
            Conversion::RealToInteger => self.builder.ins().fcvt_to_sint_sat(to, value),
            Conversion::RealToReal if to.bits() > source.bits() => {
                self.builder.ins().fpromote(to, value)
            }
            Conversion::RealToReal => self.builder.ins().fdemote(to, value),
        }
    }

    pub(super) fn intrinsic(&mut self, op: Intrinsic, to: Reg, arguments: &[Reg]) -> Value {
        let mut words = Vec::new();
        for value in self.read_all(arguments) {
            words.push(self.bits_of(value));
        }
        words.resize(4, self.word(0));
        let mut bits = self.call_rust(op.function() as *const (), &words);
        let ty = self.type_of(to);
        if ty.bytes() < 8 {
            bits = self.builder.ins().ireduce(ty.as_int(), bits);
        }
        self.bitcast(ty, bits)
    }
}
