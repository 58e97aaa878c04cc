//! Small records and arrays, which are handled a scalar at a time so that the optimiser can keep
//! them in registers.

use occrun_proto::bytecode::Type;

use super::{Lowering, scalar_type};
use crate::ir::{Op, Value};
use crate::tree;

/// The most bytes in a small record or array.
const SMALL_BYTES: u32 = 128;

/// A scalar of an aggregate, or some of its padding.
pub(super) struct Leaf {
    offset: u32,
    ty: Type,
    is_padding: bool,
}

fn pad(leaves: &mut Vec<Leaf>, end: u32) {
    let mut offset = leaves
        .last()
        .map_or(0, |last| last.offset + last.ty.bytes());
    while offset < end {
        let fits = |ty: &Type| offset.is_multiple_of(ty.bytes()) && offset + ty.bytes() <= end;
        let ty = [Type::I32, Type::I16]
            .into_iter()
            .find(fits)
            .unwrap_or(Type::I8);
        leaves.push(Leaf {
            offset,
            ty,
            is_padding: true,
        });
        offset += ty.bytes();
    }
}

fn gather(ty: &tree::Type, offset: u32, leaves: &mut Vec<Leaf>) -> Option<()> {
    if let tree::Type::Record(record) = ty {
        let mut fields: Vec<_> = record.fields.iter().collect();
        fields.sort_by_key(|field| field.offset);
        return (fields.iter()).try_for_each(|it| gather(&it.ty, offset + it.offset, leaves));
    } else if let Some(component) = ty.component() {
        let mut offsets = (offset..offset + ty.size()?).step_by(component.size()?.max(1) as usize);
        return offsets.try_for_each(|offset| gather(component, offset, leaves));
    }
    pad(leaves, offset);
    leaves.push(Leaf {
        offset,
        ty: scalar_type(ty)?,
        is_padding: false,
    });
    Some(())
}

/// All the bytes of a small aggregate, in order. Text is not small: it is best moved whole.
pub(super) fn leaves(ty: &tree::Type) -> Option<Vec<Leaf>> {
    let (size, mut leaves) = (ty.size().filter(|&size| size <= SMALL_BYTES)?, Vec::new());
    gather(ty, 0, &mut leaves)?;
    pad(&mut leaves, size);
    (ty.scalar().is_none() && leaves.len() as u32 <= (size / 4 + 3).min(16)).then_some(leaves)
}

impl Lowering<'_> {
    /// The address of data of a known size, which lasts until the end of the current process.
    pub(super) fn allocate_data(&mut self, ty: &tree::Type) -> Value {
        let bytes = ty.size().unwrap_or(0).into();
        if leaves(ty).is_none() {
            return self.allocate(bytes);
        }
        self.objects += 1;
        let (offset, number) = (self.workspace.allocate(bytes), self.objects);
        self.code.make(Type::ADDRESS, Op::Object { offset, number })
    }

    /// Copies between ranges that may overlap.
    pub(super) fn copy_leaves(&mut self, destination: Value, source: Value, leaves: &[Leaf]) {
        let pieces = leaves.iter().map(|leaf| (leaf.ty, leaf.offset.into()));
        self.code.copy_pieces(destination, source, pieces);
    }

    /// Sets the padding of a record to zero, and perhaps its fields too.
    pub(super) fn clear_padding(&mut self, record: Value, ty: &tree::Type) {
        let Some(leaves) = leaves(ty) else {
            return self.clear(record, ty.size().unwrap_or(0).into());
        };
        for leaf in leaves.iter().filter(|leaf| leaf.is_padding) {
            let address = self.code.offset(record, leaf.offset.into());
            let zero = self.code.int(leaf.ty, 0);
            self.code.store(address, zero);
        }
    }
}
