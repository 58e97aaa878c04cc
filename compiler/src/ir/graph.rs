//! The values of a procedure.

use std::collections::HashMap;

use occrun_proto::bytecode::{
    BinaryOp, CheckedOp, Comparison, ConstantId, Conversion, Reg, Type, UnaryOp,
};

use super::Value;

/// How a value is computed. All but `Pinned` can be computed anywhere that their operands exist.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Op {
    /// A parameter, or a value that a statement defines.
    Pinned,
    /// An integer within the range of its type, or the bits of a real.
    Const(i64),
    /// The address of the locals.
    Locals,
    /// The address of a small record or array among the locals. Nothing reaches it but through
    /// this, and the number tells it from others that overlay it.
    Object {
        offset: u64,
        number: u32,
    },
    /// The address of the parent's locals.
    Outer,
    Constant(ConstantId),
    /// The contents of an address that can be read, and does not change, while the procedure runs.
    Steady(Value),
    Unary(UnaryOp, Value),
    /// It divides integers only by a constant that cannot make it trap.
    Binary(BinaryOp, Value, Value),
    /// Arithmetic that is known not to overflow wherever its result is used.
    Exact(CheckedOp, Value, Value),
    Compare(Comparison, Value, Value),
    Select(Value, Value, Value),
    Convert(Conversion, Value),
}

impl Op {
    /// The same operation on other operands.
    pub(crate) fn map(self, mut f: impl FnMut(Value) -> Value) -> Op {
        match self {
            Op::Pinned | Op::Const(_) | Op::Constant(_) => self,
            Op::Locals | Op::Object { .. } | Op::Outer => self,
            Op::Steady(a) => Op::Steady(f(a)),
            Op::Unary(op, a) => Op::Unary(op, f(a)),
            Op::Convert(op, a) => Op::Convert(op, f(a)),
            Op::Binary(op, a, b) => Op::Binary(op, f(a), f(b)),
            Op::Exact(op, a, b) => Op::Exact(op, f(a), f(b)),
            Op::Compare(op, a, b) => Op::Compare(op, f(a), f(b)),
            Op::Select(a, b, c) => Op::Select(f(a), f(b), f(c)),
        }
    }

    pub(crate) fn for_each_operand(self, mut visit: impl FnMut(Value)) {
        self.map(|operand| {
            visit(operand);
            operand
        });
    }
}

/// Values, each after its operands. Equal operations on equal operands are one value.
#[derive(Clone, Debug, Default)]
pub(crate) struct Graph {
    nodes: Vec<(Type, Op)>,
    ages: Vec<u32>,
    shared: HashMap<(Type, Op), Value>,
}

impl Graph {
    pub(crate) fn len(&self) -> usize {
        self.nodes.len()
    }

    pub(crate) fn ty(&self, value: Value) -> Type {
        self.nodes[value.index()].0
    }

    pub(crate) fn op(&self, value: Value) -> Op {
        self.nodes[value.index()].1
    }

    /// A new value, for a statement to define.
    pub(crate) fn pinned(&mut self, ty: Type) -> Value {
        self.insert(ty, Op::Pinned)
    }

    fn insert(&mut self, ty: Type, op: Op) -> Value {
        let value = Reg(self.nodes.len() as u32);
        let mut age = if op == Op::Pinned { value.0 + 1 } else { 0 };
        op.for_each_operand(|operand| age = age.max(self.ages[operand.index()]));
        self.nodes.push((ty, op));
        self.ages.push(age);
        value
    }

    pub(crate) fn values(&self) -> impl Iterator<Item = Value> {
        (0..self.nodes.len() as u32).map(Reg)
    }

    /// The number of values in the graph just after the newest pinned value that this one depends
    /// on was made. A value whose age is less than that of a loop's index is loop-invariant.
    pub(crate) fn age(&self, value: Value) -> usize {
        self.ages[value.index()] as usize
    }

    /// The value of an operation, in its simplest form.
    pub(crate) fn make(&mut self, ty: Type, op: Op) -> Value {
        let op = self.ordered(ty, op);
        if let Some(&value) = self.shared.get(&(ty, op)) {
            return value;
        }
        let value = self.fold(ty, op).unwrap_or_else(|| self.insert(ty, op));
        self.shared.insert((ty, op), value);
        value
    }

    /// A constant from the low bits of `bits`.
    pub(crate) fn int(&mut self, ty: Type, bits: i64) -> Value {
        let value = match ty {
            Type::I8 => (bits as u8).into(),
            Type::I16 => (bits as i16).into(),
            Type::I32 => (bits as i32).into(),
            Type::F32 => (bits as u32).into(),
            _ => bits,
        };
        self.make(ty, Op::Const(value))
    }

    /// The nearest real of this type.
    pub(crate) fn real(&mut self, ty: Type, value: f64) -> Value {
        match ty {
            Type::F32 => self.int(ty, (value as f32).to_bits().into()),
            _ => self.int(ty, value.to_bits() as i64),
        }
    }

    /// The value of an integer constant.
    pub(crate) fn as_int(&self, value: Value) -> Option<i64> {
        match self.nodes[value.index()] {
            (ty, Op::Const(value)) if !ty.is_real() => Some(value),
            _ => None,
        }
    }

    /// The value of a real constant.
    pub(crate) fn as_real(&self, value: Value) -> Option<f64> {
        match self.nodes[value.index()] {
            (Type::F32, Op::Const(bits)) => Some(f32::from_bits(bits as u32).into()),
            (Type::F64, Op::Const(bits)) => Some(f64::from_bits(bits as u64)),
            _ => None,
        }
    }

    pub(crate) fn unary(&mut self, op: UnaryOp, from: Value) -> Value {
        self.make(self.ty(from), Op::Unary(op, from))
    }

    pub(crate) fn binary(&mut self, op: BinaryOp, left: Value, right: Value) -> Value {
        self.make(self.ty(left), Op::Binary(op, left, right))
    }

    /// An integer operation whose right operand is a constant.
    pub(crate) fn with_int(&mut self, op: BinaryOp, left: Value, right: i64) -> Value {
        use BinaryOp::{ShiftLeft, ShiftRight, ShiftRightSigned};
        let is_shift = matches!(op, ShiftLeft | ShiftRight | ShiftRightSigned);
        let right = self.int(if is_shift { Type::I32 } else { self.ty(left) }, right);
        self.binary(op, left, right)
    }

    pub(crate) fn add(&mut self, left: Value, right: Value) -> Value {
        self.binary(BinaryOp::Add, left, right)
    }

    /// An integer or an address, plus a constant.
    pub(crate) fn offset(&mut self, value: Value, offset: i64) -> Value {
        self.with_int(BinaryOp::Add, value, offset)
    }

    /// Splits a value into a base and a constant offset, which may be zero.
    pub(crate) fn split_offset(&self, value: Value) -> (Value, i64) {
        match self.op(value) {
            Op::Binary(BinaryOp::Add, base, offset) => self
                .as_int(offset)
                .map_or((value, 0), |offset| (base, offset)),
            _ => (value, 0),
        }
    }

    pub(crate) fn compare(&mut self, op: Comparison, left: Value, right: Value) -> Value {
        self.make(Type::I8, Op::Compare(op, left, right))
    }

    /// Compares an integer with a constant.
    pub(crate) fn compare_int(&mut self, op: Comparison, left: Value, right: i64) -> Value {
        let right = self.int(self.ty(left), right);
        self.compare(op, left, right)
    }

    /// The opposite of a condition.
    pub(crate) fn not(&mut self, condition: Value) -> Value {
        self.compare_int(Comparison::Equal, condition, 0)
    }

    pub(crate) fn select(&mut self, condition: Value, then: Value, otherwise: Value) -> Value {
        self.make(self.ty(then), Op::Select(condition, then, otherwise))
    }

    pub(crate) fn convert(&mut self, op: Conversion, to: Type, from: Value) -> Value {
        self.make(to, Op::Convert(op, from))
    }

    /// An integer as another type: the same number if that fits, else its low bits.
    pub(crate) fn resize(&mut self, to: Type, value: Value) -> Value {
        let op = match self.ty(value) {
            from if from.bytes() > to.bytes() => Conversion::Narrow,
            Type::I8 => Conversion::ZeroExtend,
            _ => Conversion::SignExtend,
        };
        self.convert(op, to, value)
    }

    /// An integer as an `I64`.
    pub(crate) fn widen(&mut self, value: Value) -> Value {
        self.resize(Type::I64, value)
    }

    /// Whether a real is neither infinite nor a NaN.
    pub(crate) fn is_finite(&mut self, value: Value) -> Value {
        let zero = self.binary(BinaryOp::Subtract, value, value);
        self.is_number(zero)
    }

    /// Whether a real is other than a NaN.
    pub(crate) fn is_number(&mut self, value: Value) -> Value {
        self.compare(Comparison::Equal, value, value)
    }
}
