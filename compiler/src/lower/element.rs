//! Elements: where variables, channels, timers and their parts are.

use occrun_proto::bytecode::{BinaryOp, Comparison, FaultKind, Type};

use super::aggregate::leaves;
use super::workspace::WORD;
use super::{Lowering, scalar_type};
use crate::ir::{Value, Variable};
use crate::tree::{self, Element, ElementKind, Expression};
use crate::{Diagnostic, Span};

/// Where something is, and how long.
#[derive(Clone, Debug)]
pub(super) struct Place {
    pub(super) storage: Storage,
    /// The `I32` length of each dimension, outermost first.
    pub(super) lengths: Vec<Value>,
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Storage {
    /// A scalar that does not change.
    Value(Value),
    /// A scalar whose address is not needed.
    Variable(Variable),
    /// Data or ports at an address.
    Memory(Value),
    /// Channel words side by side. If they have a table, `table` is how far after them it lies.
    Words { address: Value, table: Option<i64> },
    /// The address of a table of the addresses of channel words.
    Table(Value),
    /// Timers, which have no state.
    Nothing,
}

impl Storage {
    /// The same kind of storage, with its value or address changed.
    pub(super) fn map(self, change: impl FnOnce(Value) -> Value) -> Storage {
        match self {
            Storage::Value(value) => Storage::Value(change(value)),
            Storage::Memory(address) => Storage::Memory(change(address)),
            Storage::Words { address, table } => Storage::Words {
                address: change(address),
                table,
            },
            Storage::Table(address) => Storage::Table(change(address)),
            Storage::Variable(_) | Storage::Nothing => self,
        }
    }
}

impl Place {
    /// Something that is not an array.
    pub(super) fn single(storage: Storage) -> Place {
        Place {
            storage,
            lengths: Vec::new(),
        }
    }
}

/// The bytes between the innermost components of an array. A timer counts as one, so that arrays
/// of timers can be reshaped.
pub(super) fn unit(ty: &tree::Type) -> u64 {
    match ty.base() {
        tree::Type::Channel(_) => WORD,
        base => base.size().map_or(1, u64::from),
    }
}

impl Lowering<'_> {
    pub(super) fn element(&mut self, element: &Element) -> Place {
        let place = match &element.kind {
            ElementKind::Name(name) => self.names[name].clone(),
            ElementKind::Subscript { array, index } => self.subscript(array, index, element.span),
            ElementKind::Field { record, field } => {
                let whole = self.element(record);
                let tree::Type::Record(layout) = &record.ty else {
                    unreachable!("only a record has fields")
                };
                let offset = layout.fields[*field].offset.into();
                let storage = whole
                    .storage
                    .map(|address| self.code.offset(address, offset));
                self.place(storage, &element.ty)
            }
            ElementKind::Segment {
                array,
                start,
                count,
            } => self.segment(array, start, count.as_deref(), element.span),
            ElementKind::Table(parts) => {
                let parts: Vec<_> = parts
                    .iter()
                    .map(|part| (self.element(part), part.span))
                    .collect();
                self.array_of(&parts, &element.ty, element.span)
            }
            ElementKind::Value(value) => self.operand(value),
        };
        for check in self.analysis.overlaps.of(element) {
            if self.is_checked() {
                let overlaps = self.scalar(&check.overlaps);
                let distinct = self.code.not(overlaps);
                self.check(distinct, FaultKind::Alias, &[], element.span);
            }
        }
        place
    }

    /// Storage of a type whose lengths are all known.
    pub(super) fn place(&mut self, storage: Storage, ty: &tree::Type) -> Place {
        let lengths = ty.dimensions().into_iter();
        let lengths = lengths.map(|length| self.code.int(Type::I32, length.unwrap_or(0).into()));
        Place {
            storage,
            lengths: lengths.collect(),
        }
    }

    fn subscript(&mut self, array: &Element, index: &Expression, span: Span) -> Place {
        let mut place = self.element(array);
        let index = self.scalar(index);
        let length = place.lengths.remove(0);
        let inside = self.code.compare(Comparison::LessUnsigned, index, length);
        self.require(inside, FaultKind::Subscript, &[index, length], span);
        place.storage = self.advance(place.storage, index, &place.lengths, &array.ty);
        if let (Storage::Table(entry), []) = (place.storage, &place.lengths[..]) {
            let address = self.code.load(Type::ADDRESS, entry);
            place.storage = Storage::Words {
                address,
                table: None,
            };
        }
        place
    }

    fn segment(
        &mut self,
        array: &Element,
        start: &Expression,
        count: Option<&Expression>,
        span: Span,
    ) -> Place {
        let mut place = self.element(array);
        let (start, length) = (self.scalar(start), place.lengths[0]);
        let rest = self.code.binary(BinaryOp::Subtract, length, start);
        let count = count.map_or(rest, |count| self.scalar(count));
        for (bound, limit) in [(start, length), (count, rest)] {
            let inside = self
                .code
                .compare(Comparison::LessOrEqualUnsigned, bound, limit);
            self.require(inside, FaultKind::Segment, &[start, count, length], span);
        }
        self.code.assume_between(count, 0, i32::MAX.into());
        place.storage = self.advance(place.storage, start, &place.lengths[1..], &array.ty);
        place.lengths[0] = count;
        place
    }

    /// Moves past `count` components, each with these lengths.
    fn advance(
        &mut self,
        storage: Storage,
        count: Value,
        lengths: &[Value],
        ty: &tree::Type,
    ) -> Storage {
        let (count, stride) = (self.code.widen(count), self.bytes(lengths, ty));
        let distance = self.code.binary(BinaryOp::Multiply, count, stride);
        storage.map(|address| self.code.add(address, distance))
    }

    /// The `I64` size of an array of these lengths whose innermost components are those of `ty`.
    pub(super) fn bytes(&mut self, lengths: &[Value], ty: &tree::Type) -> Value {
        let unit = self.code.int(Type::I64, unit(ty) as i64);
        lengths.iter().rev().fold(unit, |bytes, &length| {
            let length = self.code.widen(length);
            self.code.binary(BinaryOp::Multiply, length, bytes)
        })
    }

    /// A new array of type `ty` that holds copies of data, or the addresses of channels.
    pub(super) fn array_of(
        &mut self,
        parts: &[(Place, Span)],
        ty: &tree::Type,
        span: Span,
    ) -> Place {
        let component = ty.component().unwrap_or(ty);
        let mut lengths = Vec::new();
        for (dimension, known) in component.dimensions().into_iter().enumerate() {
            let mut found = parts
                .iter()
                .filter_map(|part| self.code.as_int(part.0.lengths[dimension]));
            let length = known
                .map(i64::from)
                .or_else(|| found.next())
                .unwrap_or_else(|| {
                    let message = "the size of this table is not known until the program runs";
                    let help = "give its components fixed lengths, as in `[a FOR 4]`";
                    self.errors
                        .push(Diagnostic::error(span, message).help(help));
                    0
                });
            lengths.push(self.code.int(Type::I32, length));
        }
        let bytes = self.bytes(&lengths, ty);
        let stride = self.code.as_int(bytes).unwrap_or(0);
        let start = match leaves(ty) {
            Some(_) => self.allocate_data(ty),
            None => self.allocate((stride as u64).saturating_mul(parts.len() as u64)),
        };
        for ((part, span), position) in parts.iter().zip(0..) {
            let address = self.code.offset(start, stride.wrapping_mul(position));
            let slot = Place {
                storage: Storage::Memory(address),
                lengths: lengths.clone(),
            };
            match part.storage {
                Storage::Nothing => self.match_lengths(&lengths, &part.lengths, *span),
                Storage::Words { address: word, .. } if lengths.is_empty() => {
                    self.code.store(address, word);
                }
                _ => self.assign(&slot, part, component, *span),
            }
        }
        lengths.insert(0, self.code.int(Type::I32, parts.len() as i64));
        let storage = match ty.base() {
            tree::Type::Channel(_) => Storage::Table(start),
            tree::Type::Timer => Storage::Nothing,
            _ => Storage::Memory(start),
        };
        Place { storage, lengths }
    }

    pub(super) fn match_lengths(&mut self, wanted: &[Value], given: &[Value], span: Span) {
        for (&wanted, &given) in wanted.iter().zip(given) {
            let same = self.code.compare(Comparison::Equal, wanted, given);
            self.require(same, FaultKind::SizeMismatch, &[wanted, given], span);
        }
    }

    /// Checks each length that `ty` fixes, and from then on takes it as known.
    pub(super) fn conform(&mut self, lengths: &mut [Value], ty: &tree::Type, span: Span) {
        for (length, fixed) in lengths.iter_mut().zip(ty.dimensions()) {
            if let Some(fixed) = fixed {
                let fixed = self.code.int(Type::I32, fixed.into());
                self.match_lengths(&[fixed], &[*length], span);
                *length = fixed;
            }
        }
    }

    pub(super) fn read(&mut self, place: &Place, ty: Type) -> Value {
        match place.storage {
            Storage::Value(value) => value,
            Storage::Variable(variable) => self.code.get(variable),
            _ => {
                let address = self.address(place);
                self.code.load(ty, address)
            }
        }
    }

    pub(super) fn write(&mut self, place: &Place, value: Value) {
        match place.storage {
            Storage::Variable(variable) => self.code.set(variable, value),
            _ => {
                let address = self.address(place);
                self.code.store(address, value);
            }
        }
    }

    /// Copies a value of type `ty`.
    pub(super) fn assign(&mut self, target: &Place, source: &Place, ty: &tree::Type, span: Span) {
        if let Some(ty) = scalar_type(ty) {
            let value = self.read(source, ty);
            return self.write(target, value);
        }
        self.match_lengths(&target.lengths, &source.lengths, span);
        let known = |(&a, &b): (&Value, &Value)| if self.code.as_int(a).is_some() { a } else { b };
        let lengths: Vec<Value> = target
            .lengths
            .iter()
            .zip(&source.lengths)
            .map(known)
            .collect();
        let bytes = self.bytes(&lengths, ty);
        let (destination, source) = (self.address(target), self.address(source));
        match leaves(ty) {
            Some(leaves) => self.copy_leaves(destination, source, &leaves),
            None => self.code.copy(destination, source, bytes),
        }
    }

    /// The address of data, or of a table of channels. A scalar that has none is copied to a
    /// temporary, and a single channel gets a table of one.
    pub(super) fn address(&mut self, place: &Place) -> Value {
        let value = match place.storage {
            Storage::Memory(address) | Storage::Table(address) => return address,
            Storage::Words {
                address,
                table: Some(table),
            } => return self.code.offset(address, table),
            Storage::Nothing => return self.code.int(Type::ADDRESS, 0),
            Storage::Words {
                address: value,
                table: None,
            }
            | Storage::Value(value) => value,
            Storage::Variable(variable) => self.code.get(variable),
        };
        let address = self.allocate(self.code.ty(value).bytes().into());
        self.code.store(address, value);
        address
    }

    /// The address of a single channel's word, or of the first of several side by side.
    pub(super) fn word(&mut self, place: &Place) -> Value {
        match place.storage {
            Storage::Words { address, .. } => address,
            _ => self.read(place, Type::ADDRESS),
        }
    }
}
