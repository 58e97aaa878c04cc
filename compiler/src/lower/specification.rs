//! Declarations, abbreviations, retypings and allocations.

use occrun_proto::bytecode::{BinaryOp, Comparison, Conversion, FaultKind, Instruction, Type};

use super::element::{Place, Storage, unit};
use super::workspace::WORD;
use super::{Lowering, scalar_type};
use crate::Span;
use crate::ir::Value;
use crate::tree::{
    self, Allocation, ComputedLength, Element, Expression, NameId, Specification,
    SpecificationKind, View,
};

/// The bytes that one step of a placed address covers.
const PLACED_WORD: u64 = 4;

impl Lowering<'_> {
    pub(super) fn specifications(&mut self, specifications: &[Specification]) {
        for Specification { kind, span } in specifications {
            let (name, place) = match kind {
                SpecificationKind::Declare(name) => (name, self.declare(*name)),
                SpecificationKind::Abbreviate {
                    name,
                    element,
                    view,
                    lengths,
                } => (name, self.abbreviate(*name, element, *view, lengths, *span)),
                SpecificationKind::Value {
                    name,
                    value,
                    view,
                    lengths,
                } => (name, self.name_value(*name, value, *view, lengths, *span)),
                SpecificationKind::Place(name, Allocation::At(address)) => {
                    (name, self.place_at(*name, address))
                }
                SpecificationKind::Routine(_) | SpecificationKind::Place(..) => continue,
            };
            self.names.insert(*name, place);
        }
    }

    fn declare(&mut self, name: NameId) -> Place {
        let ty = &self.program[name].ty;
        let storage = match (ty.base(), scalar_type(ty)) {
            (tree::Type::Timer, _) => Storage::Nothing,
            (tree::Type::Channel(_), _) => self.declare_channels(name),
            (_, Some(scalar)) if !self.escapes.addressed.contains(&name) => {
                let zero = self.code.int(scalar, 0);
                Storage::Variable(self.code.variable(zero))
            }
            _ => Storage::Memory(self.allocate_data(ty)),
        };
        self.place(storage, ty)
    }

    fn declare_channels(&mut self, id: NameId) -> Storage {
        let name = &self.program[id];
        let site = self.site(name.span);
        let dimensions = name.ty.dimensions().into_iter().flatten().collect();
        let (offset, bytes) = self
            .workspace
            .allocate_channels(&name.text, site, dimensions);
        let address = self.code.local(offset);
        self.clear(address, bytes);
        if name.ty.component().is_none() || !self.escapes.tabled.contains(&id) {
            return Storage::Words {
                address,
                table: None,
            };
        }
        let table = (self.workspace.allocate(bytes) - offset) as i64;
        let [start, count] = [0, bytes / WORD].map(|n| self.code.int(Type::I32, n as i64));
        self.repeat(start, count, name.span, |this, index| {
            let index = this.code.widen(index);
            let distance = this.code.with_int(BinaryOp::Multiply, index, WORD as i64);
            let word = this.code.add(address, distance);
            let entry = this.code.offset(word, table);
            this.code.store(entry, word);
        });
        Storage::Words {
            address,
            table: Some(table),
        }
    }

    /// Sets bytes to zero.
    pub(super) fn clear(&mut self, destination: Value, bytes: u64) {
        let [value, word] = [Type::I8, Type::I64].map(|ty| self.code.int(ty, 0));
        if bytes == WORD {
            return self.code.store(destination, word);
        }
        let bytes = self.code.int(Type::I64, bytes as i64);
        self.code.run(Instruction::Fill {
            destination,
            value,
            bytes,
        });
    }

    fn abbreviate(
        &mut self,
        name: NameId,
        element: &Element,
        view: View,
        computed: &[ComputedLength],
        span: Span,
    ) -> Place {
        let ty = &self.program[name].ty;
        let mut place = self.element(element);
        if view == View::Same {
            self.conform(&mut place.lengths, ty, span);
            return place;
        }
        let lengths = self.retyped_lengths(&place.lengths, &element.ty, ty, computed, span);
        let storage = match ty.base() {
            tree::Type::Timer => Storage::Nothing,
            tree::Type::Channel(_) if lengths.is_empty() => Storage::Words {
                address: self.word(&place),
                table: None,
            },
            tree::Type::Channel(_) => Storage::Table(self.address(&place)),
            _ => {
                let address = self.address(&place);
                if ty.align() > element.ty.align() {
                    let excess =
                        self.code
                            .with_int(BinaryOp::And, address, (ty.align() - 1).into());
                    let aligned = self.code.not(excess);
                    let alignment = self.code.int(Type::I32, ty.align().into());
                    self.check(aligned, FaultKind::Alignment, &[alignment], span);
                }
                Storage::Memory(address)
            }
        };
        Place { storage, lengths }
    }

    fn name_value(
        &mut self,
        name: NameId,
        value: &Expression,
        view: View,
        computed: &[ComputedLength],
        span: Span,
    ) -> Place {
        let ty = &self.program[name].ty;
        let mut place = self.operand(value);
        match view {
            View::Same => self.conform(&mut place.lengths, ty, span),
            View::Retyped => {
                place.lengths = self.retyped_lengths(&place.lengths, &value.ty, ty, computed, span)
            }
        }
        place.storage = match scalar_type(ty) {
            Some(scalar) => {
                let bits = self.read(&place, scalar);
                let value = self.code.convert(Conversion::Bits, scalar, bits);
                Storage::Value(self.code.anchor(value))
            }
            None => Storage::Memory(self.address(&place)),
        };
        place
    }

    /// The lengths of `new` when it has the size of an `old` of these lengths.
    fn retyped_lengths(
        &mut self,
        lengths: &[Value],
        old: &tree::Type,
        new: &tree::Type,
        computed: &[ComputedLength],
        span: Span,
    ) -> Vec<Value> {
        let bytes = self.bytes(lengths, old);
        let known = |length: Option<u32>| Some(self.code.int(Type::I32, length?.into()));
        let mut dimensions: Vec<_> = new.dimensions().into_iter().map(known).collect();
        for ComputedLength { dimension, length } in computed {
            dimensions[*dimension] = Some(self.scalar(length));
        }
        let mut fixed = self.code.int(Type::I64, unit(new) as i64);
        for &length in dimensions.iter().flatten() {
            // With both below 2³² the product cannot wrap.
            let natural = self
                .code
                .compare_int(Comparison::LessUnsigned, length, 1 << 31);
            self.require(natural, FaultKind::Retype, &[bytes], span);
            let small = self
                .code
                .compare_int(Comparison::LessUnsigned, fixed, 1 << 32);
            self.require(small, FaultKind::Retype, &[bytes], span);
            let length = self.code.widen(length);
            fixed = self.code.binary(BinaryOp::Multiply, fixed, length);
        }
        let open = if dimensions.contains(&None) {
            let empty = self.code.compare_int(Comparison::Equal, fixed, 0);
            let empty = self.code.widen(empty);
            let divisor = self.code.add(fixed, empty);
            self.code.binary(BinaryOp::DivideUnsigned, bytes, divisor)
        } else {
            self.code.int(Type::I64, 1)
        };
        let covered = self.code.binary(BinaryOp::Multiply, open, fixed);
        let exact = self.code.compare(Comparison::Equal, covered, bytes);
        self.require(exact, FaultKind::Retype, &[bytes], span);
        let length =
            |given: Option<Value>| given.unwrap_or_else(|| self.code.resize(Type::I32, open));
        dimensions.into_iter().map(length).collect()
    }

    /// Moves a variable or port into the processor's memory map.
    fn place_at(&mut self, name: NameId, address: &Expression) -> Place {
        let ty = &self.program[name].ty;
        let Some(size) = ty.size() else {
            return self.names[&name].clone();
        };
        let (words, site) = (self.scalar(address), self.site(address.span));
        let room = (Instruction::MEMORY_MAP_BYTES + PLACED_WORD).saturating_sub(size.into());
        let inside =
            self.code
                .compare_int(Comparison::LessUnsigned, words, (room / PLACED_WORD) as i64);
        self.require(inside, FaultKind::Address, &[words], address.span);
        let map = self
            .code
            .define(Type::ADDRESS, |to| Instruction::MemoryMap { to, site });
        let words = self.code.widen(words);
        let distance = self
            .code
            .with_int(BinaryOp::Multiply, words, PLACED_WORD as i64);
        let address = self.code.add(map, distance);
        self.place(Storage::Memory(address), ty)
    }
}
