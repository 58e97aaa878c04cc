//! Translates constants, addresses, and the instructions that read and write memory.

use std::mem::offset_of;

use cranelift_codegen::ir::immediates::{Ieee32, Ieee64};
use cranelift_codegen::ir::types::{F32, F64, I8, I8X16, I16, I32, I64};
use cranelift_codegen::ir::{self, InstBuilder, MemFlagsData, Value};
use occrun_proto::bytecode::{Instruction, Reg};

use super::helpers;
use super::translate::Translator;
use crate::frame::Header;

/// Copies and fills up to this size are done in line.
pub(super) const MOST_INLINE_BYTES: u64 = 96;

/// For memory that is there, at any alignment.
const ANYWHERE: MemFlagsData = MemFlagsData::new().with_notrap();

/// Covers `bytes` bytes with the fewest loads or stores: the type and offset of each.
fn chunks(bytes: u64) -> Vec<(ir::Type, i32)> {
    let (mut chunks, mut offset) = (Vec::new(), 0);
    for ty in [I8X16, I64, I32, I16, I8] {
        while offset + u64::from(ty.bytes()) <= bytes {
            chunks.push((ty, offset as i32));
            offset += u64::from(ty.bytes());
        }
    }
    chunks
}

impl Translator<'_, '_> {
    /// The value of an instruction whose result is the same throughout a call.
    pub(super) fn constant(&mut self, instruction: &Instruction) -> Option<Value> {
        Some(match *instruction {
            Instruction::Const { to, bits } => match self.type_of(to) {
                F32 => self.builder.ins().f32const(Ieee32::with_bits(bits as u32)),
                F64 => self.builder.ins().f64const(Ieee64::with_bits(bits)),
                ty => self
                    .builder
                    .ins()
                    .iconst(ty, (bits & u64::MAX >> (64 - ty.bits())) as i64),
            },
            Instruction::Local { offset, .. } => self.frame_address(self.unit.locals + offset),
            Instruction::Outer { offset, .. } => {
                let flags = MemFlagsData::trusted().with_readonly().with_can_move();
                let up = offset_of!(Header, up) as i32;
                let parent = self.builder.ins().load(I64, flags, self.frame, up);
                self.builder
                    .ins()
                    .iadd_imm_s(parent, self.layout.header.wrapping_add(offset) as i64)
            }
            Instruction::Constant { constant, .. } => {
                self.word(self.symbols.constants[&constant].as_ptr() as u64)
            }
            _ => return None,
        })
    }

    pub(super) fn frame_address(&mut self, offset: u64) -> Value {
        self.builder.ins().iadd_imm_s(self.frame, offset as i64)
    }

    pub(super) fn load_frame(&mut self, ty: ir::Type, offset: u64) -> Value {
        let address = self.frame_address(offset);
        self.get(ty, address, 0)
    }

    pub(super) fn store_frame(&mut self, value: Value, offset: u64) {
        let address = self.frame_address(offset);
        self.put(value, address, 0);
    }

    pub(super) fn get(&mut self, ty: ir::Type, address: Value, offset: i32) -> Value {
        self.builder.ins().load(ty, ANYWHERE, address, offset)
    }

    pub(super) fn put(&mut self, value: Value, address: Value, offset: i32) {
        self.builder.ins().store(ANYWHERE, value, address, offset);
    }

    pub(super) fn load(&mut self, to: Reg, address: Reg, offset: i32) -> Value {
        let address = self.read(address);
        self.get(self.type_of(to), address, offset)
    }

    pub(super) fn store(&mut self, value: Reg, address: Reg, offset: i32) {
        let (value, address) = (self.read(value), self.read(address));
        self.put(value, address, offset);
    }

    /// Loads it all before it stores any, so the ranges may overlap.
    pub(super) fn copy_inline(&mut self, destination: Value, source: Value, bytes: u64) {
        let load = |(ty, offset)| (self.get(ty, source, offset), offset);
        let parts: Vec<(Value, i32)> = chunks(bytes).into_iter().map(load).collect();
        parts
            .into_iter()
            .for_each(|(value, offset)| self.put(value, destination, offset));
    }

    pub(super) fn move_bytes(&mut self, destination: Reg, source: Reg, bytes: Reg) {
        let arguments = [destination, source, bytes].map(|reg| self.read(reg));
        match self.known(arguments[2]) {
            Some(bytes @ ..=MOST_INLINE_BYTES) => {
                self.copy_inline(arguments[0], arguments[1], bytes)
            }
            _ => drop(self.call_rust(helpers::move_bytes as *const (), &arguments)),
        }
    }

    pub(super) fn fill_bytes(&mut self, destination: Reg, value: Reg, bytes: Reg) {
        let [destination, byte, bytes] = [destination, value, bytes].map(|reg| self.read(reg));
        let value = self.bits_of(byte);
        let Some(bytes @ ..=MOST_INLINE_BYTES) = self.known(bytes) else {
            self.call_rust(
                helpers::fill_bytes as *const (),
                &[destination, value, bytes],
            );
            return;
        };
        let word = self.builder.ins().imul_imm_u(value, 0x0101_0101_0101_0101);
        for (ty, offset) in chunks(bytes) {
            let part = match ty {
                I8X16 => self.builder.ins().splat(ty, byte),
                I64 => word,
                _ => self.builder.ins().ireduce(ty, word),
            };
            self.put(part, destination, offset);
        }
    }
}
