//! Routines and their calls.
//!
//! A routine takes, in order: an address for each result that is not a scalar, its parameters, and
//! its free names. An array's open lengths follow its address. It returns its scalar results, then
//! the new value of each scalar variable that it was given a copy of.

use occrun_proto::bytecode::{FaultKind, Instruction, Type};

use super::element::{Place, Storage};
use super::expression::Operand;
use super::{Lowering, register_type, scalar_type};
use crate::Span;
use crate::ir::Value;
use crate::library::Primitive;
use crate::tree::{
    self, Argument, Call, Callee, Dyadic, Expression, ExpressionKind, NameId, NameKind,
    RoutineBody, RoutineId,
};

/// How a routine is given a parameter or a free name.
#[derive(Clone, Copy)]
enum Passing {
    /// A scalar that it does not change.
    In(Type),
    /// A scalar whose new value it returns. The alias rules make that the same as a reference.
    InOut(Type),
    Memory,
    Words,
    Table,
    Nothing,
}

impl Lowering<'_> {
    /// A routine's parameters and then its free names.
    fn signature(&self, id: RoutineId) -> Vec<(NameId, Passing)> {
        let parameters = self.program[id].parameters.iter();
        let parameters = parameters.map(|name| (*name, self.escapes.changed.contains(name)));
        let free = self.escapes.free[id.0 as usize]
            .iter()
            .map(|(&name, &changed)| (name, changed));
        parameters
            .chain(free)
            .map(|(name, changed)| (name, self.passing(name, changed)))
            .collect()
    }

    fn passing(&self, id: NameId, changed: bool) -> Passing {
        let name = &self.program[id];
        let is_value = matches!(
            name.kind,
            NameKind::Value | NameKind::ValueParameter | NameKind::Index
        );
        let in_place = name.kind == NameKind::Declared && !self.escapes.tabled.contains(&id);
        match (name.ty.base(), scalar_type(&name.ty)) {
            (tree::Type::Timer, _) => Passing::Nothing,
            (tree::Type::Channel(_), _) if name.ty.component().is_none() || in_place => {
                Passing::Words
            }
            (tree::Type::Channel(_), _) => Passing::Table,
            (_, Some(ty)) if is_value => Passing::In(ty),
            (_, Some(ty)) if !self.escapes.addressed.contains(&id) => {
                if changed {
                    Passing::InOut(ty)
                } else {
                    Passing::In(ty)
                }
            }
            _ => Passing::Memory,
        }
    }

    pub(super) fn routine(&mut self, id: RoutineId) {
        let routine = &self.program[id];
        (self.routine, self.routine_id) = (&routine.name, Some(id));
        let function = self.procedure(routine.name.clone(), routine.span, |this| {
            let in_memory = routine.results.iter().filter(|ty| ty.scalar().is_none());
            let addresses: Vec<Value> = in_memory
                .map(|_| this.code.parameter(Type::ADDRESS))
                .collect();
            let mut copies = Vec::new();
            for (name, passing) in this.signature(id) {
                let place = this.formal(name, passing);
                if let Storage::Variable(variable) = place.storage {
                    copies.push(variable);
                }
                this.names.insert(name, place);
            }
            let mut results = this.body(id, addresses);
            results.extend(copies.into_iter().map(|variable| this.code.get(variable)));
            results
        });
        self.output.procedures[function.index()].inline = routine.inline;
        self.functions.insert(id, function);
    }

    fn formal(&mut self, name: NameId, passing: Passing) -> Place {
        let code = &mut self.code;
        let storage = match passing {
            Passing::In(ty) => Storage::Value(code.parameter(ty)),
            Passing::InOut(ty) => {
                let value = code.parameter(ty);
                Storage::Variable(code.variable(value))
            }
            Passing::Memory => Storage::Memory(code.parameter(Type::ADDRESS)),
            Passing::Words => Storage::Words {
                address: code.parameter(Type::ADDRESS),
                table: None,
            },
            Passing::Table => Storage::Table(code.parameter(Type::ADDRESS)),
            Passing::Nothing => Storage::Nothing,
        };
        let lengths = self.lengths(name, |this, _| this.code.parameter(Type::I32));
        Place { storage, lengths }
    }

    /// A name's lengths, with each open one taken from `open`, which is given its dimension.
    pub(super) fn lengths(
        &mut self,
        name: NameId,
        mut open: impl FnMut(&mut Self, usize) -> Value,
    ) -> Vec<Value> {
        let dimensions = self.program[name].ty.dimensions().into_iter().enumerate();
        let length = |(dimension, known): (usize, Option<u32>)| match known {
            Some(length) => self.code.int(Type::I32, length.into()),
            None => {
                let length = open(self, dimension);
                self.code.assume_between(length, 0, i32::MAX.into());
                length
            }
        };
        dimensions.map(length).collect()
    }

    /// Gives the scalar results, and copies the others to their addresses.
    fn body(&mut self, id: RoutineId, addresses: Vec<Value>) -> Vec<Value> {
        let routine = &self.program[id];
        let results = match &routine.body {
            RoutineBody::Function(function) => self.value_process(function),
            RoutineBody::Process(process) => {
                self.process(process);
                Vec::new()
            }
        };
        let mut addresses = addresses.into_iter();
        let mut scalars = Vec::new();
        for ((result, _), ty) in results.iter().zip(&routine.results) {
            if let Some(ty) = scalar_type(ty) {
                scalars.push(self.read(result, ty));
            } else if let Some(address) = addresses.next() {
                let target = self.place(Storage::Memory(address), ty);
                self.assign(&target, result, ty, routine.span);
            }
        }
        scalars
    }

    /// Gives a function's results.
    pub(super) fn call(&mut self, call: &Call) -> Vec<Operand> {
        if let (Callee::Primitive(Primitive::Assert), [Argument::Value(condition)]) =
            (call.callee, &call.arguments[..])
        {
            self.assertion(condition, call.span);
            return Vec::new();
        }
        let actuals = call.arguments.iter().map(|argument| match argument {
            Argument::Value(value) => (self.operand(value), value.span),
            Argument::Reference(element) => (self.element(element), element.span),
        });
        let actuals = actuals.collect();
        match call.callee {
            Callee::Routine(id) => self.call_routine(id, actuals, call.span),
            Callee::Primitive(primitive) => self.primitive(primitive, &actuals, call.span),
        }
    }

    /// A comparison that is false is reported with both its sides.
    fn assertion(&mut self, condition: &Expression, span: Span) {
        match &condition.kind {
            ExpressionKind::Dyadic(Dyadic::And, first, second) if self.is_checked() => {
                self.assertion(first, span);
                self.assertion(second, span);
            }
            ExpressionKind::Dyadic(op, left, right) if op.is_comparison() => {
                let (left, right) = (self.scalar(left), self.scalar(right));
                let holds = self.dyadic(*op, left, right, condition.span);
                self.check(holds, FaultKind::Assertion, &[left, right], span);
            }
            _ => {
                let holds = self.scalar(condition);
                self.check(holds, FaultKind::Assertion, &[], span);
            }
        }
    }

    fn call_routine(
        &mut self,
        id: RoutineId,
        actuals: Vec<(Place, Span)>,
        span: Span,
    ) -> Vec<Operand> {
        let (mut arguments, mut results, mut operands) = (Vec::new(), Vec::new(), Vec::new());
        for ty in &self.program[id].results {
            let storage = if let Some(scalar) = scalar_type(ty) {
                results.push(self.code.pinned(scalar));
                Storage::Value(results[results.len() - 1])
            } else {
                arguments.push(self.allocate_data(ty));
                Storage::Memory(arguments[arguments.len() - 1])
            };
            operands.push((self.place(storage, ty), ty.clone()));
        }
        let mut actuals = actuals.into_iter();
        let mut copies_back = Vec::new();
        for (name, passing) in self.signature(id) {
            let (mut actual, span) = actuals
                .next()
                .unwrap_or_else(|| (self.names[&name].clone(), span));
            let ty = &self.program[name].ty;
            self.conform(&mut actual.lengths, ty, span);
            let argument = self.argument(&actual, passing);
            arguments.extend(argument);
            let open = actual
                .lengths
                .iter()
                .zip(ty.dimensions())
                .filter(|(_, known)| known.is_none());
            arguments.extend(open.map(|(&length, _)| length));
            match (passing, actual.storage, argument.zip(scalar_type(ty))) {
                (Passing::InOut(ty), ..) => {
                    results.push(self.code.pinned(ty));
                    copies_back.push((actual, Storage::Value(results[results.len() - 1]), ty));
                }
                (Passing::Memory, Storage::Variable(_), Some((temporary, ty))) => {
                    copies_back.push((actual, Storage::Memory(temporary), ty));
                }
                _ => {}
            }
        }
        let (function, site) = (self.functions[&id], self.site(span));
        self.note_call(function, site, span);
        self.code.run(Instruction::Call {
            function,
            arguments,
            results,
            site,
        });
        for (actual, copy, ty) in copies_back {
            let value = self.read(&Place::single(copy), ty);
            self.write(&actual, value);
        }
        operands
    }

    fn argument(&mut self, actual: &Place, passing: Passing) -> Option<Value> {
        match passing {
            Passing::In(ty) | Passing::InOut(ty) => Some(self.read(actual, ty)),
            Passing::Memory | Passing::Table => Some(self.address(actual)),
            Passing::Words => Some(self.word(actual)),
            Passing::Nothing => None,
        }
    }

    fn primitive(
        &mut self,
        primitive: Primitive,
        actuals: &[(Place, Span)],
        span: Span,
    ) -> Vec<Operand> {
        let typed = actuals.iter().zip(primitive.parameters());
        let arguments: Vec<Value> = typed
            .map(|((actual, _), ty)| self.read(actual, register_type(ty)))
            .collect();
        let mut result = None;
        match primitive {
            Primitive::Intrinsic(op) => {
                let instruction = |to| Instruction::Intrinsic { op, to, arguments };
                result = Some(self.code.define(op.signature().1, instruction));
            }
            Primitive::Unary(op, _) => result = Some(self.code.unary(op, arguments[0])),
            Primitive::Assert => unreachable!("an assertion is lowered from its expression"),
            Primitive::Require => self.check(arguments[0], FaultKind::Domain, &[], span),
            Primitive::Reschedule => {
                let site = self.site(span);
                self.code.run(Instruction::Yield { site });
            }
        }
        let operand = |(value, ty)| (Place::single(Storage::Value(value)), tree::Type::Scalar(ty));
        result
            .zip(primitive.result())
            .map(operand)
            .into_iter()
            .collect()
    }
}
