//! Integers and memory that are only partly known.

use std::collections::BTreeMap;

use occrun_proto::bytecode::{
    BinaryOp, CheckedOp, Comparison, Conversion, Instruction, Reg, Type, UnaryOp,
};

/// The bits of an integer, filled out with zeros, if they are known.
pub(super) type Value = Option<u64>;

/// The number that the bits of an integer stand for.
pub(super) fn signed(ty: Type, bits: u64) -> i64 {
    match ty {
        Type::I16 => (bits as i16).into(),
        Type::I32 => (bits as i32).into(),
        _ => bits as i64,
    }
}

/// The result of the integer arithmetic that subscripts and addresses are made of.
pub(super) fn evaluate(instruction: &Instruction, types: &[Type], registers: &[Value]) -> Value {
    use Instruction as I;
    let bits = |reg: Reg| registers[reg.index()];
    let number = |reg: Reg| Some(signed(types[reg.index()], bits(reg)?));
    let ty = types[instruction.writes().first()?.index()];
    ty.range()?;
    let width = 8 * ty.bytes();
    let result = match *instruction {
        I::Const { bits, .. } => bits as i64,
        I::Copy { from, .. }
        | I::Unary {
            op: UnaryOp::Settle,
            from,
            ..
        } => number(from)?,
        I::Unary {
            op: UnaryOp::Not,
            from,
            ..
        } => !number(from)?,
        I::Unary {
            op: UnaryOp::Negate,
            from,
            ..
        } => number(from)?.wrapping_neg(),
        I::Convert {
            op: Conversion::SignExtend,
            from,
            ..
        } => number(from)?,
        I::Convert {
            op: Conversion::ZeroExtend | Conversion::Narrow,
            from,
            ..
        } => bits(from)? as i64,
        I::Select {
            condition,
            then,
            otherwise,
            ..
        } => number(if bits(condition)? != 0 {
            then
        } else {
            otherwise
        })?,
        I::Checked {
            op, left, right, ..
        } => match op {
            CheckedOp::Add => number(left)?.checked_add(number(right)?)?,
            CheckedOp::Subtract => number(left)?.checked_sub(number(right)?)?,
            CheckedOp::Multiply => number(left)?.checked_mul(number(right)?)?,
        },
        I::Compare {
            op, left, right, ..
        } => i64::from(match op {
            Comparison::Equal => bits(left)? == bits(right)?,
            Comparison::NotEqual => bits(left)? != bits(right)?,
            Comparison::Less => number(left)? < number(right)?,
            Comparison::LessOrEqual => number(left)? <= number(right)?,
            Comparison::LessUnsigned => bits(left)? < bits(right)?,
            Comparison::LessOrEqualUnsigned => bits(left)? <= bits(right)?,
        }),
        I::Binary {
            op, left, right, ..
        } => {
            let (a, b) = (number(left)?, number(right)?);
            match op {
                BinaryOp::Add => a.wrapping_add(b),
                BinaryOp::Subtract => a.wrapping_sub(b),
                BinaryOp::Multiply => a.wrapping_mul(b),
                BinaryOp::Divide => a.checked_div(b)?,
                BinaryOp::Remainder => a.checked_rem(b)?,
                BinaryOp::DivideUnsigned => bits(left)?.checked_div(bits(right)?)? as i64,
                BinaryOp::RemainderUnsigned => bits(left)?.checked_rem(bits(right)?)? as i64,
                BinaryOp::And => a & b,
                BinaryOp::Or => a | b,
                BinaryOp::Xor => a ^ b,
                BinaryOp::ShiftLeft => a << (b as u32 % width),
                BinaryOp::ShiftRight => (bits(left)? >> (b as u32 % width)) as i64,
                BinaryOp::ShiftRightSigned => a >> (b as u32 % width),
            }
        }
        _ => return None,
    };
    Some(result as u64 & u64::MAX >> (64 - width))
}

/// What is known of memory: the integers last stored, and the constants.
#[derive(Default)]
pub(super) struct Memory<'a> {
    cells: BTreeMap<u64, (Type, u64)>,
    constants: BTreeMap<u64, &'a [u8]>,
    reserved: u64,
}

impl<'a> Memory<'a> {
    /// Gives an address that is far from all others.
    pub(super) fn reserve(&mut self, bytes: u64) -> u64 {
        let address = self.reserved.wrapping_add(1 << 16) & !7;
        self.reserved = address.wrapping_add(bytes);
        address
    }

    pub(super) fn add_constant(&mut self, bytes: &'a [u8]) -> u64 {
        let address = self.reserve(bytes.len() as u64);
        self.constants.insert(address, bytes);
        address
    }

    pub(super) fn load(&self, address: Value, ty: Type) -> Value {
        let address = address?;
        ty.range()?;
        if let Some(&(stored, bits)) = self.cells.get(&address) {
            return (stored == ty).then_some(bits);
        }
        let (start, constant) = self.constants.range(..=address).next_back()?;
        let bytes = constant
            .get((address - start) as usize..)?
            .get(..ty.bytes() as usize)?;
        Some(
            bytes
                .iter()
                .rev()
                .fold(0, |bits, &byte| bits << 8 | u64::from(byte)),
        )
    }

    pub(super) fn store(&mut self, address: Value, ty: Type, value: Value) {
        self.copy(address, None, Some(ty.bytes().into()));
        self.cells.extend(address.zip(value.map(|bits| (ty, bits))));
    }

    /// Copies what is known of some bytes, which is nothing if there is no source.
    pub(super) fn copy(&mut self, to: Value, from: Value, bytes: Value) {
        let Some((to, bytes)) = to.zip(bytes) else {
            return;
        };
        let range = |start: u64| start..start.saturating_add(bytes);
        let copies = from.into_iter().flat_map(|from| {
            let cells = self.cells.range(range(from));
            cells.map(move |(&address, &cell)| (to.wrapping_add(address - from), cell))
        });
        let copies: Vec<_> = copies.collect();
        self.cells.extract_if(range(to), |_, _| true).for_each(drop);
        self.cells.extend(copies);
    }
}
