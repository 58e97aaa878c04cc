//! Declarations, and the parameters of a call, which extend the environment in the same way.

use occrun_compiler::Span;
use occrun_compiler::tree::{
    Allocation, Argument, Call, ComputedLength, NameId, Replicator, Specification,
    SpecificationKind, Type, View,
};

use super::Step;
use super::halt::{Fallible, doubt, fault};
use super::store::{CHANNEL, Datum, Location, base_cells, cells};
use crate::Rule;

/// The values of a replicator's index.
#[derive(Clone, Copy)]
pub(super) struct Indices {
    pub(super) start: i64,
    pub(super) count: u32,
    pub(super) step: i64,
}

impl Indices {
    pub(super) fn nth(self, position: u32) -> i64 {
        self.start + i64::from(position) * self.step
    }
}

impl<'p> Step<'_, 'p> {
    /// `ρ[X ↦ n]`
    pub(super) fn bind_number(&mut self, name: NameId, value: i64) {
        self.this.bindings.push((name, Datum::Word(Some(value))));
    }

    pub(super) fn declarations(&mut self, list: &'p [Specification]) -> Fallible<()> {
        if list.len() > 1 {
            self.by(Rule::Declarations);
        }
        list.iter().try_for_each(|one| self.declaration(one))
    }

    fn declaration(&mut self, specification: &'p Specification) -> Fallible<()> {
        let (program, span) = (&self.world.model.program, specification.span);
        let (name, datum) = match &specification.kind {
            SpecificationKind::Declare(name) => return self.declare(*name),
            SpecificationKind::Value {
                name,
                value,
                view: View::Same,
                ..
            } => {
                self.by(Rule::Def);
                let datum = self.datum(value)?;
                (name, self.seen_as(*name, datum, &value.ty, span)?)
            }
            SpecificationKind::Value {
                name,
                value,
                lengths,
                ..
            } => {
                self.by(Rule::Def);
                let location = self.stored(value)?;
                (
                    name,
                    self.retyped(*name, location, &value.ty, lengths, span)?,
                )
            }
            SpecificationKind::Abbreviate {
                name,
                element,
                view,
                lengths,
            } => {
                self.by(Rule::Abbreviation);
                let location = self.locate(element)?;
                let align = program[*name].ty.align();
                if align > element.ty.align() && !location.offset.is_multiple_of(align) {
                    return fault(span, format!("this is not aligned to {align} bytes"));
                }
                let datum = match view {
                    View::Same => {
                        self.seen_as(*name, Datum::Stored(location), &element.ty, span)?
                    }
                    View::Retyped => self.retyped(*name, location, &element.ty, lengths, span)?,
                };
                (name, datum)
            }
            // The checker has already joined each call to its abstraction.
            SpecificationKind::Routine(_) => {
                self.by(Rule::Proc);
                return Ok(());
            }
            SpecificationKind::Place(name, Allocation::At(_)) if program[*name].ty.is_data() => {
                return doubt(span, "variables at placed addresses are not modelled");
            }
            SpecificationKind::Place(..) => return Ok(()),
        };
        self.this.bindings.push((*name, datum));
        Ok(())
    }

    /// `ρ[X ↦ l]` for a new location, or `γ[chi ↦ ch]` for a new channel.
    pub(super) fn declare(&mut self, name: NameId) -> Fallible<()> {
        let ty = &self.world.model.program[name].ty;
        let size = cells(ty).expect("a declaration leaves no length open");
        let location = self.allocate(size, ty)?;
        if let Type::Channel(_) = ty.base() {
            self.by(Rule::Chan);
            let offsets = location.offset..location.offset + size as u32;
            for offset in offsets.step_by(CHANNEL.size() as usize) {
                let channel = Location::identity(self.id, offset);
                let one = Location::new(location.area, offset, ty.base());
                self.write_word(one, CHANNEL, Some(channel.0));
            }
        } else {
            self.by(Rule::Var);
        }
        self.this.bindings.push((name, Datum::Stored(location)));
        Ok(())
    }

    /// What `name` stands for when it abbreviates `datum`.
    fn seen_as(&mut self, name: NameId, datum: Datum, ty: &Type, span: Span) -> Fallible<Datum> {
        let own = &self.world.model.program[name].ty;
        Ok(match datum {
            Datum::Stored(location) => Datum::Stored(self.conform(location, ty, own, span)?),
            word => word,
        })
    }

    /// What `name` stands for when it retypes or reshapes what lies at `location`.
    fn retyped(
        &mut self,
        name: NameId,
        location: Location,
        from: &Type,
        computed: &'p [ComputedLength],
        span: Span,
    ) -> Fallible<Datum> {
        let ty = &self.world.model.program[name].ty;
        let misfit = || fault(span, "the source does not have the size of the new type");
        let mut lengths = ty.dimensions();
        for ComputedLength { dimension, length } in computed {
            let Ok(length) = u32::try_from(self.decide(length)?) else {
                return misfit();
            };
            lengths[*dimension] = Some(length);
        }
        let product = |base: u64, lengths: &mut dyn Iterator<Item = u32>| {
            lengths.fold(base, |size, length| size.saturating_mul(length.into()))
        };
        // Timers and ports take no room, so they are counted.
        let unit = |ty: &Type| base_cells(ty).max((!ty.is_data()).into());
        let size = product(unit(from), &mut self.lengths(location, from).into_iter());
        let fixed = product(unit(ty), &mut lengths.iter().copied().flatten());
        let open = match lengths.contains(&None) {
            true => size.checked_div(fixed).unwrap_or(0),
            false => 1,
        };
        if open * fixed != size {
            return misfit();
        }
        let lengths: Vec<u32> = lengths.iter().map(|it| it.unwrap_or(open as u32)).collect();
        Ok(Datum::Stored(self.shaped(location, ty, &lengths)))
    }

    /// `c[n/X′][X/X″][chi/chi′]`. Binding the formals has the effect of that substitution.
    pub(super) fn pass(&mut self, call: &'p Call, formals: &[NameId]) -> Fallible<()> {
        self.by(Rule::List);
        // An argument may call the same function, or be in the scope of an earlier call of it, so
        // the formals get their names only when all the arguments have been evaluated.
        const UNNAMED: NameId = NameId(u32::MAX);
        let first = self.this.bindings.len();
        for (&formal, argument) in formals.iter().zip(&call.arguments) {
            let (datum, ty, span) = match argument {
                Argument::Value(value) => (self.datum(value)?, &value.ty, value.span),
                Argument::Reference(element) => (self.denote(element)?, &element.ty, element.span),
            };
            let datum = self.seen_as(formal, datum, ty, span)?;
            self.this.bindings.push((UNNAMED, datum));
        }
        for (binding, &formal) in self.this.bindings[first..].iter_mut().zip(formals) {
            binding.0 = formal;
        }
        Ok(())
    }

    pub(super) fn primitive_arguments(&mut self, call: &'p Call) -> Fallible<Vec<i64>> {
        let arguments = call.arguments.iter().map(|argument| match argument {
            Argument::Value(value) => self.decide(value),
            Argument::Reference(_) => unreachable!("a primitive takes only values"),
        });
        arguments.collect()
    }

    pub(super) fn indices(&mut self, replicator: &'p Replicator) -> Fallible<Indices> {
        self.by(Rule::Replicator);
        let start = self.decide(&replicator.start)?;
        let count = self.decide(&replicator.count)?;
        let step = match &replicator.step {
            Some(step) => self.decide(step)?,
            None => 1,
        };
        let span = replicator.start.span.to(replicator.count.span);
        let Ok(count) = u32::try_from(count) else {
            return fault(span, format!("replicator with a negative count, {count}"));
        };
        let indices = Indices { start, count, step };
        if count > 0 && i32::try_from(indices.nth(count - 1)).is_err() {
            let message =
                format!("the index of a replicator from {start} FOR {count} would overflow");
            return fault(span, message);
        }
        Ok(indices)
    }
}
