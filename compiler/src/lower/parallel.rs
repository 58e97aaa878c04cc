//! `PAR` and `PRI PAR`.
//!
//! A branch reaches its parent's locals directly. Whatever else it needs, the parent first stores
//! in a slot among its locals.

use std::collections::HashMap;

use occrun_proto::bytecode::{Branch, Instruction, Owner, Replicas, Start, Type};

use super::Lowering;
use super::element::{Place, Storage};
use super::process::Indices;
use crate::Span;
use crate::ir::{Op, Value, Variable};
use crate::tree::{Expression, NameId, Par, ParKind, ProcessKind};

/// How a branch gets one of its parent's values.
#[derive(Clone, Copy)]
enum Capture {
    /// An operation that means the same in any procedure, plus a constant.
    Fixed(Type, Op, i64),
    /// The contents of this offset in the parent's locals.
    Slot(Type, u64),
}

/// What the branches of one `PAR` take from their parent.
#[derive(Default)]
struct Captures {
    values: HashMap<Value, Capture>,
    /// The variables that a branch changes, with the slots that they come back in.
    lent: Vec<(Variable, Type, u64)>,
    branches: Vec<Branch>,
    /// The channel ends that each of `branches` takes.
    owners: Vec<Owner>,
}

impl Lowering<'_> {
    pub(super) fn par(&mut self, par: &Par, span: Span) {
        if let Some(placed) = self.analysis.placed.get(&par.id) {
            return self.placed_par(par.id, placed, span);
        }
        if par.replicator.is_none() && par.branches.len() < 2 {
            return par.branches.iter().for_each(|branch| self.process(branch));
        }
        let mut captures = Captures::default();
        self.branches(par, &mut captures);
        let (prioritised, site) = (par.kind == ParKind::Priority, self.site(span));
        self.starts.push(Start::Par {
            site,
            branches: captures.owners,
        });
        self.code.run(Instruction::Par {
            branches: captures.branches,
            prioritised,
            site,
        });
        for (variable, ty, slot) in captures.lent {
            let address = self.code.local(slot);
            let value = self.code.load(ty, address);
            self.code.set(variable, value);
        }
    }

    /// A plain `PAR` directly inside another adds its branches to the outer one's.
    fn branches(&mut self, par: &Par, captures: &mut Captures) {
        let indices = par
            .replicator
            .as_ref()
            .map(|replicator| self.indices(replicator));
        let merges = |inner: &Par| {
            let is_constant = |part: &Expression| part.as_int().is_some();
            let mut parts = inner
                .replicator
                .iter()
                .flat_map(|r| r.step.iter().chain([&r.start]));
            [par.kind, inner.kind] == [ParKind::Plain; 2]
                && indices.is_none()
                && parts.all(is_constant)
        };
        for (position, branch) in par.branches.iter().enumerate() {
            match &branch.kind {
                ProcessKind::Par(inner) if merges(inner) => self.branches(inner, captures),
                _ => self.branch(par, position, indices, captures),
            }
        }
    }

    fn branch(
        &mut self,
        par: &Par,
        position: usize,
        indices: Option<Indices>,
        captures: &mut Captures,
    ) {
        let (mut kept, mut lent) = (Vec::new(), Vec::new());
        for (&name, &changed) in &self.escapes.branches[&(par.id, position)] {
            let mut place = self.names[&name].clone();
            if let Storage::Variable(variable) = place.storage {
                let value = self.code.get(variable);
                if changed {
                    let (ty, slot) = (self.code.ty(value), self.slot(value));
                    captures.lent.push((variable, ty, slot));
                    lent.push((name, ty, slot));
                    continue;
                }
                place.storage = Storage::Value(value);
            }
            place.storage.map(|value| self.capture(value, captures));
            place
                .lengths
                .iter()
                .for_each(|&length| _ = self.capture(length, captures));
            kept.push((name, place));
        }
        let replicas = indices.map(|indices| Replicas {
            base: indices.start,
            step: indices.step,
            count: self
                .code
                .as_int(indices.count)
                .map_or(0, |count| count.max(0) as u32),
        });
        let bounds = indices.and_then(|indices| self.bounds(indices));
        let process = &par.branches[position];
        let line = self.program.sources.position(process.span).line;
        let function = self.procedure(format!("{}:{line}", self.routine), process.span, |this| {
            if let Some(replicator) = &par.replicator {
                let index = this.code.parameter(Type::I32);
                bounds
                    .into_iter()
                    .for_each(|(least, most)| this.code.assume_between(index, least, most));
                this.names
                    .insert(replicator.index, Place::single(Storage::Value(index)));
            }
            kept.into_iter()
                .for_each(|(name, place)| this.bind_captured(name, &place, captures));
            let borrowed: Vec<_> = lent.into_iter().map(|lent| this.borrow(lent)).collect();
            this.process(process);
            for (variable, address) in borrowed {
                let value = this.code.get(variable);
                this.code.store(address, value);
            }
            Vec::new()
        });
        captures.owners.push(self.owner(par.id, position, function));
        captures.branches.push(Branch { function, replicas });
    }

    /// The least and greatest index, if they are constant and there are any.
    fn bounds(&self, Indices { start, count, step }: Indices) -> Option<(i64, i64)> {
        let (first, count) = (self.code.as_int(start)?, self.code.as_int(count)?);
        let last = first + (count - 1) * self.code.as_int(step)?;
        (count > 0).then_some((first.min(last), first.max(last)))
    }

    /// Stores a value among the locals, and gives its offset.
    fn slot(&mut self, value: Value) -> u64 {
        let slot = self.workspace.allocate(self.code.ty(value).bytes().into());
        let address = self.code.local(slot);
        self.code.store(address, value);
        slot
    }

    /// In the parent: makes a value available to the branches.
    fn capture(&mut self, value: Value, captures: &mut Captures) -> Value {
        let (ty, (base, offset)) = (self.code.ty(value), self.code.split_offset(value));
        captures
            .values
            .entry(value)
            .or_insert_with(|| match self.code.op(base) {
                op @ (Op::Const(_) | Op::Constant(_)) => Capture::Fixed(ty, op, offset),
                Op::Locals => Capture::Fixed(ty, Op::Outer, offset),
                _ => Capture::Slot(ty, self.slot(value)),
            });
        value
    }

    fn outer(&mut self, offset: u64) -> Value {
        let base = self.code.make(Type::ADDRESS, Op::Outer);
        self.code.offset(base, offset as i64)
    }

    /// In a branch: one of the parent's values.
    fn captured_value(&mut self, value: Value, captures: &Captures) -> Value {
        match captures.values[&value] {
            Capture::Fixed(ty, op, 0) => self.code.make(ty, op),
            Capture::Fixed(ty, op, offset) => {
                let base = self.code.make(ty, op);
                self.code.offset(base, offset)
            }
            Capture::Slot(ty, slot) => {
                let address = self.outer(slot);
                self.code.make(ty, Op::Steady(address))
            }
        }
    }

    fn bind_captured(&mut self, name: NameId, place: &Place, captures: &Captures) {
        let storage = place
            .storage
            .map(|value| self.captured_value(value, captures));
        let lengths = self.lengths(name, |this, dimension| {
            this.captured_value(place.lengths[dimension], captures)
        });
        self.names.insert(name, Place { storage, lengths });
    }

    /// No other branch may use a variable that this one changes, so this one can work on a copy
    /// in a register. Gives the copy, and the address that it goes back to.
    fn borrow(&mut self, (name, ty, slot): (NameId, Type, u64)) -> (Variable, Value) {
        let address = self.outer(slot);
        let value = self.code.load(ty, address);
        let variable = self.code.variable(value);
        self.names
            .insert(name, Place::single(Storage::Variable(variable)));
        (variable, address)
    }
}
