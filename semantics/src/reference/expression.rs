//! Integer and boolean expressions, extended to all of occam 2.1's data.
//!
//! The report's steps of an expression have no label and change no store, so here they are all
//! taken as the premise of one step of the command.

use std::sync::Arc;

use occrun_compiler::Span;
use occrun_compiler::tree::{
    Call, Callee, Constant, Dyadic, Expression, ExpressionKind, Monadic, RoutineBody, Scalar, Type,
    ValueProcess, Values,
};

use super::Step;
use super::arithmetic::{self, Outcome};
use super::configuration::{Control, Frame, Node};
use super::halt::{Fallible, doubt, fault};
use super::store::{Area, Cell, Datum, Location, UNKNOWN, Word, decode, known, same_length};
use crate::Rule;

/// A value that no longer depends on the store.
pub(super) struct Value {
    pub(super) cells: Vec<Cell>,
    pub(super) lengths: Vec<u32>,
}

#[inline]
pub(super) fn scalar_type(ty: &Type) -> Scalar {
    ty.scalar().expect("the checker has made this a scalar")
}

#[inline]
fn valid(outcome: Outcome, span: Span) -> Fallible<Word> {
    outcome.map(Some).or_else(|message| fault(span, message))
}

impl<'p> Step<'_, 'p> {
    /// A scalar on which the next step depends.
    #[inline]
    pub(super) fn decide(&mut self, expression: &'p Expression) -> Fallible<i64> {
        known(self.word(expression)?, expression.span)
    }

    /// The two sides of the comparison that makes a condition false, if one does. An expression has
    /// no effect, so it can be evaluated again.
    pub(super) fn false_comparison(
        &mut self,
        condition: &'p Expression,
    ) -> Fallible<Option<[String; 2]>> {
        match &condition.kind {
            ExpressionKind::Dyadic(Dyadic::And, first, second) => match self.decide(first)? {
                0 => self.false_comparison(first),
                _ => self.false_comparison(second),
            },
            ExpressionKind::Dyadic(op, left, right) if op.is_comparison() => {
                let sides = [self.decide(left)?, self.decide(right)?];
                Ok(Some(
                    sides.map(|side| arithmetic::show(scalar_type(&left.ty), side)),
                ))
            }
            _ => Ok(None),
        }
    }

    /// `⟨a, σ⟩ →* n` and `⟨b, σ⟩ →* t`
    pub(super) fn word(&mut self, expression: &'p Expression) -> Fallible<Word> {
        let span = expression.span;
        match &expression.kind {
            ExpressionKind::Constant(constant) => {
                let is_truth = matches!(expression.ty, Type::Scalar(Scalar::Bool));
                self.by(if is_truth { Rule::Truth } else { Rule::Number });
                Ok(Some(match constant {
                    Constant::Int(value) => *value,
                    Constant::Real32(value) => value.to_bits().into(),
                    Constant::Real64(value) => value.to_bits() as i64,
                    Constant::Bytes(_) => unreachable!("bytes are no scalar"),
                }))
            }
            ExpressionKind::Element(element) => {
                let scope = self.scope();
                let (rule, word) = match self.denote(element)? {
                    Datum::Word(word) => (Rule::Constant, word),
                    Datum::Stored(location) => (
                        Rule::Variable,
                        decode(scalar_type(&element.ty), self.read(location)),
                    ),
                };
                self.by(rule);
                self.close(scope);
                Ok(word)
            }
            ExpressionKind::Dyadic(op @ (Dyadic::And | Dyadic::Or), left, right) => {
                let is_or = *op == Dyadic::Or;
                self.by(if is_or { Rule::Or } else { Rule::And });
                match (self.decide(left)? != 0) == is_or {
                    true => Ok(Some(is_or.into())),
                    false => self.word(right),
                }
            }
            ExpressionKind::Dyadic(op, left, right) => {
                let (a, b) = (self.word(left)?, self.word(right)?);
                self.by(match op.is_comparison() {
                    true => Rule::Relation,
                    false => Rule::Operator,
                });
                let ty = scalar_type(&left.ty);
                match a.zip(b) {
                    Some((a, b)) => valid(arithmetic::dyadic(*op, ty, a, b), span),
                    None if arithmetic::is_total(*op, ty, b) => Ok(None),
                    None => known(None, span).map(Some),
                }
            }
            _ => self.rarer_word(expression),
        }
    }

    fn rarer_word(&mut self, expression: &'p Expression) -> Fallible<Word> {
        let (span, ty) = (expression.span, scalar_type(&expression.ty));
        let scope = self.scope();
        let word = match &expression.kind {
            ExpressionKind::Monadic(op, operand) => {
                self.by(match op {
                    Monadic::Not => Rule::Not,
                    _ => Rule::Operator,
                });
                match self.word(operand)? {
                    None if *op != Monadic::Negate => None,
                    a => valid(arithmetic::monadic(*op, ty, known(a, span)?), span)?,
                }
            }
            ExpressionKind::Convert(rounding, operand) => {
                let from = scalar_type(&operand.ty);
                match self.word(operand)? {
                    None if arithmetic::is_widening(from, ty) => None,
                    a => valid(
                        arithmetic::convert(*rounding, from, ty, known(a, span)?),
                        span,
                    )?,
                }
            }
            ExpressionKind::Size(array) => Some(self.locate(array)?.length.into()),
            ExpressionKind::BytesIn(array) => {
                let location = self.locate(array)?;
                Some(self.size(location, &array.ty) as i64)
            }
            _ => decode(ty, &self.computed(expression)?.cells),
        };
        self.close(scope);
        Ok(word)
    }

    /// Any value. An array or record that is no variable's lasts until the present scope closes.
    pub(super) fn datum(&mut self, expression: &'p Expression) -> Fallible<Datum> {
        let ty = &expression.ty;
        Ok(match &expression.kind {
            _ if ty.scalar().is_some() => Datum::Word(self.word(expression)?),
            ExpressionKind::Element(element) => self.denote(element)?,
            ExpressionKind::Constant(Constant::Bytes(bytes)) => {
                Datum::Stored(Location::new(self.constant(bytes), 0, ty))
            }
            _ => {
                let value = self.computed(expression)?;
                let location = self.hold(&value.cells, ty)?;
                Datum::Stored(self.shaped(location, ty, &value.lengths))
            }
        })
    }

    /// Any value, in the store.
    pub(super) fn stored(&mut self, expression: &'p Expression) -> Fallible<Location> {
        let datum = self.datum(expression)?;
        self.materialise(datum, &expression.ty)
    }

    pub(super) fn materialise(&mut self, datum: Datum, ty: &Type) -> Fallible<Location> {
        match datum {
            Datum::Stored(location) => Ok(location),
            Datum::Word(word) => {
                let location = self.allocate(scalar_type(ty).size().into(), ty)?;
                self.write_word(location, scalar_type(ty), word);
                Ok(location)
            }
        }
    }

    fn constant(&mut self, bytes: &'p Arc<[u8]>) -> Area {
        let entry = self.world.constants.entry(Node(&bytes[..]));
        let index = entry.index();
        entry.or_insert_with(|| bytes.iter().map(|&byte| byte.into()).collect());
        Area::Constant(index as u32)
    }

    fn value(&mut self, expression: &'p Expression) -> Fallible<Value> {
        let (scope, mut cells) = (self.scope(), Vec::new());
        let datum = self.datum(expression)?;
        self.append(datum, &expression.ty, &mut cells);
        let lengths = match datum {
            Datum::Stored(location) => self.lengths(location, &expression.ty),
            Datum::Word(_) => Vec::new(),
        };
        self.close(scope);
        Ok(Value { cells, lengths })
    }

    pub(super) fn values(&mut self, values: &'p Values) -> Fallible<Vec<Value>> {
        match values {
            Values::List(list) => {
                self.by(Rule::List);
                list.iter().map(|item| self.value(item)).collect()
            }
            Values::Call(call) => self.function(call),
            Values::ValueProcess(process) => self.value_process(process),
        }
    }

    /// A table, or the one result of a function or value process.
    fn computed(&mut self, expression: &'p Expression) -> Fallible<Value> {
        let mut results = match &expression.kind {
            ExpressionKind::Table(parts) => return self.table(parts, &expression.ty),
            ExpressionKind::Call(call) => self.function(call)?,
            ExpressionKind::ValueProcess(process) => self.value_process(process)?,
            _ => return self.value(expression),
        };
        Ok(results.swap_remove(0))
    }

    fn table(&mut self, parts: &'p [Expression], ty: &Type) -> Fallible<Value> {
        let (mut cells, mut lengths) = (Vec::new(), Vec::new());
        if let Type::Record(record) = ty {
            cells.resize(record.size as usize, UNKNOWN);
            for (part, field) in parts.iter().zip(&record.fields) {
                let value = self.value(part)?;
                value.fits(&field.ty, part.span)?;
                cells[field.offset as usize..][..value.cells.len()].copy_from_slice(&value.cells);
            }
            return Ok(Value { cells, lengths });
        }
        for (position, part) in parts.iter().enumerate() {
            let mut value = self.value(part)?;
            if position == 0 {
                lengths.clone_from(&value.lengths);
            }
            value.has_lengths(&lengths, part.span)?;
            value.fits(ty.component().unwrap_or(ty), part.span)?;
            cells.append(&mut value.cells);
        }
        lengths.insert(0, parts.len() as u32);
        Ok(Value { cells, lengths })
    }

    fn function(&mut self, call: &'p Call) -> Fallible<Vec<Value>> {
        let id = match call.callee {
            Callee::Routine(id) => id,
            Callee::Primitive(primitive) => {
                let arguments = self.primitive_arguments(call)?;
                let result = arithmetic::primitive(primitive, &arguments);
                let Some((ty, result)) = primitive.result().zip(result) else {
                    return doubt(call.span, "this routine is not modelled");
                };
                let cells = super::store::encode(ty, Some(result)).collect();
                let lengths = Vec::new();
                return Ok(vec![Value { cells, lengths }]);
            }
        };
        let routine = &self.world.model.program[id];
        let RoutineBody::Function(body) = &routine.body else {
            unreachable!("the checker lets no expression call a procedure");
        };
        let scope = self.scope();
        self.pass(call, &routine.parameters)?;
        self.this.frames.push(Frame::Call(Node(call)));
        let results = self.value_process(body)?;
        for (result, ty) in results.iter().zip(&routine.results) {
            result.fits(ty, body.body.span)?;
        }
        self.this.frames.pop();
        self.close(scope);
        Ok(results)
    }

    /// Its body cannot communicate, so it can run to its end while the expression waits.
    fn value_process(&mut self, process: &'p ValueProcess) -> Fallible<Vec<Value>> {
        self.by(Rule::Function);
        let scope = self.scope();
        let rules = self.world.rules.take();
        let results = self.run_to_result(process);
        self.world.rules = rules;
        self.close(scope);
        results
    }

    fn run_to_result(&mut self, process: &'p ValueProcess) -> Fallible<Vec<Value>> {
        self.declarations(&process.specifications)?;
        self.this.frames.push(Frame::Result);
        let body = Control::Run(Node(&process.body));
        let waiting = std::mem::replace(&mut self.this.control, body);
        while let Control::Run(command) = self.this.control {
            self.world.meter.count_step()?;
            self.command(command.0)?;
        }
        if self.this.control != Control::Ended {
            return doubt(process.body.span, "this function does more than compute");
        }
        self.this.control = waiting;
        self.values(&process.results)
    }
}

impl Value {
    pub(super) fn has_lengths(&self, wanted: &[u32], span: Span) -> Fallible<()> {
        let mut pairs = wanted.iter().zip(&self.lengths);
        pairs.try_for_each(|(&wanted, &given)| same_length(wanted, given, span))
    }

    fn fits(&self, ty: &Type, span: Span) -> Fallible<()> {
        let mut pairs = ty.dimensions().into_iter().zip(&self.lengths);
        pairs.try_for_each(|(wanted, &given)| same_length(wanted.unwrap_or(given), given, span))
    }
}
