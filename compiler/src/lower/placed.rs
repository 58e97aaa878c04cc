//! `PLACED PAR`: the record of captures, and a procedure for each `PROCESSOR`.

use occrun_proto::bytecode::{
    self, Capture, CaptureKind, FunctionId, Instruction, PlacedParId, Type,
};

use super::element::{Place, Storage, unit};
use super::workspace::WORD;
use super::{Lowering, scalar_type};
use crate::Span;
use crate::ir::{Op, Value};
use crate::placement::{Body, PlacedPar, Placement};
use crate::tree::{self, NameId, ParId};

impl Lowering<'_> {
    pub(super) fn placed_par(&mut self, source: ParId, par: &PlacedPar, span: Span) {
        let mut captured: Vec<(String, Place, &tree::Type)> = Vec::new();
        for id in &par.captures {
            let name = &self.program[*id];
            captured.push((name.text.clone(), self.names[id].clone(), &name.ty));
        }
        for key in &par.keys {
            captured.push((
                self.program.sources.text(key.span).into(),
                self.operand(key),
                &key.ty,
            ));
        }
        let (mut words, mut captures) = (Vec::new(), Vec::new());
        for (name, place, ty) in captured {
            words.push(self.address(&place));
            words.extend(place.lengths.iter().map(|&length| self.code.widen(length)));
            let kind = match ty.base() {
                tree::Type::Channel(_) => CaptureKind::Channel,
                tree::Type::Timer => CaptureKind::Value { bytes: 0 },
                _ => CaptureKind::Value { bytes: unit(ty) },
            };
            captures.push(Capture {
                name,
                kind,
                rank: place.lengths.len() as u32,
            });
        }
        let record = self.allocate(words.len() as u64 * WORD);
        for (word, offset) in words.into_iter().zip((0..).step_by(WORD as usize)) {
            let address = self.code.offset(record, offset);
            self.code.store(address, word);
        }
        let keys = (par.captures.len() as u32..captures.len() as u32).collect();
        let functions: Vec<_> = par
            .bodies
            .iter()
            .map(|body| self.placement(body, &par.captures))
            .collect();
        let (variants, site) = (Self::variants(par, &functions), self.site(span));
        let id = PlacedParId(self.output.image.placed.len() as u32);
        self.output.image.placed.insert(
            id,
            bytecode::PlacedPar {
                site,
                captures,
                keys,
                variants,
            },
        );
        self.note_placed(source, id, functions);
        self.code.run(Instruction::PlacedPar {
            par: id,
            captures: record,
            site,
        });
    }

    fn variants(par: &PlacedPar, functions: &[FunctionId]) -> Vec<bytecode::Variant> {
        let placement = |placement: &Placement| bytecode::Placement {
            processor: placement.processor,
            function: functions[placement.body],
            indices: placement.indices.clone(),
            values: par.bodies[placement.body].values.clone(),
            ends: placement.ends.clone(),
        };
        let variants = par.variants.iter().map(|variant| bytecode::Variant {
            key: variant.key.clone(),
            placements: variant.placements.iter().map(placement).collect(),
        });
        variants.collect()
    }

    fn placement(&mut self, body: &Body, captures: &[NameId]) -> FunctionId {
        let line = self.program.sources.position(body.span).line;
        self.procedure(format!("{}:{line}", self.routine), body.span, |this| {
            let mut record = this.code.parameter(Type::ADDRESS);
            for &name in &body.indices {
                let index = this.code.parameter(Type::I32);
                this.names
                    .insert(name, Place::single(Storage::Value(index)));
            }
            for &name in captures {
                let place = this.captured(name, record);
                record = this
                    .code
                    .offset(record, (1 + place.lengths.len() as i64) * WORD as i64);
                this.names.insert(name, place);
            }
            this.process(&body.process);
            Vec::new()
        })
    }

    /// A name whose words of the record start at `entry`. Nothing is read unless it is used.
    fn captured(&mut self, name: NameId, entry: Value) -> Place {
        let ty = &self.program[name].ty;
        let address = self.code.make(Type::ADDRESS, Op::Steady(entry));
        let storage = match (ty, ty.base(), scalar_type(ty)) {
            (_, _, Some(scalar)) => Storage::Value(self.code.make(scalar, Op::Steady(address))),
            (tree::Type::Channel(_), ..) => {
                let address = self.code.make(Type::ADDRESS, Op::Steady(address));
                Storage::Words {
                    address,
                    table: None,
                }
            }
            (_, tree::Type::Channel(_), _) => Storage::Table(address),
            (_, tree::Type::Timer, _) => Storage::Nothing,
            _ => Storage::Memory(address),
        };
        let lengths = self.lengths(name, |this, dimension| {
            let address = this
                .code
                .offset(entry, (1 + dimension as i64) * WORD as i64);
            this.code.make(Type::I32, Op::Steady(address))
        });
        Place { storage, lengths }
    }
}
