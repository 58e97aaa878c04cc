//! Expressions, conditions and value processes.

use occrun_proto::bytecode::Type;

use super::element::{Place, Storage};
use super::{Lowering, scalar_type};
use crate::ir::{Label, Shape, Value};
use crate::tree::{
    self, Constant, Dyadic, Expression, ExpressionKind, Monadic, ValueProcess, Values,
};

/// A value that has been worked out, and its type.
pub(super) type Operand = (Place, tree::Type);

/// The type of an expression that is known to be a scalar.
pub(super) fn type_of(expression: &Expression) -> Type {
    scalar_type(&expression.ty).expect("the checker allows only a scalar here")
}

impl Lowering<'_> {
    /// The value of a scalar expression.
    pub(super) fn scalar(&mut self, expression: &Expression) -> Value {
        let ty = type_of(expression);
        match &expression.kind {
            ExpressionKind::Constant(Constant::Int(value)) => self.code.int(ty, *value),
            ExpressionKind::Constant(Constant::Real32(x)) => self.code.int(ty, x.to_bits().into()),
            ExpressionKind::Constant(Constant::Real64(x)) => self.code.int(ty, x.to_bits() as i64),
            ExpressionKind::Monadic(..) | ExpressionKind::Dyadic(..) if ty.is_real() => {
                self.real(expression)
            }
            ExpressionKind::Monadic(op, operand) => self.monadic(*op, operand, expression.span),
            ExpressionKind::Dyadic(Dyadic::And | Dyadic::Or, ..) => self.truth(expression),
            ExpressionKind::Dyadic(op, left, right) => {
                let (left, right) = (self.scalar(left), self.scalar(right));
                self.dyadic(*op, left, right, expression.span)
            }
            ExpressionKind::Convert(rounding, operand) => {
                self.conversion(*rounding, operand, expression)
            }
            ExpressionKind::Size(array) => self.element(array).lengths[0],
            ExpressionKind::BytesIn(array) => {
                let lengths = self.element(array).lengths;
                let bytes = self.bytes(&lengths, &array.ty);
                self.code.resize(ty, bytes)
            }
            _ => {
                let place = self.stored(expression);
                self.read(&place, ty)
            }
        }
    }

    /// The value of any expression. A scalar is read at once; an array or record is not copied.
    pub(super) fn operand(&mut self, expression: &Expression) -> Place {
        match expression.ty {
            tree::Type::Scalar(_) => Place::single(Storage::Value(self.scalar(expression))),
            _ => self.stored(expression),
        }
    }

    /// An expression that is not an operation on scalars.
    fn stored(&mut self, expression: &Expression) -> Place {
        match (&expression.kind, &expression.ty) {
            (ExpressionKind::Element(element), _) => self.element(element),
            (ExpressionKind::Call(call), _) => self.call(call).remove(0).0,
            (ExpressionKind::ValueProcess(process), _) => self.value_process(process).remove(0).0,
            (ExpressionKind::Constant(Constant::Bytes(bytes)), ty) => {
                let address = self.constant_bytes(bytes);
                self.place(Storage::Memory(address), ty)
            }
            (ExpressionKind::Table(items), tree::Type::Record(record)) => {
                let start = self.allocate_data(&expression.ty);
                let used: u32 = record
                    .fields
                    .iter()
                    .filter_map(|field| field.ty.size())
                    .sum();
                if used < record.size {
                    self.clear_padding(start, &expression.ty);
                }
                for (item, field) in items.iter().zip(&record.fields) {
                    let address = self.code.offset(start, field.offset.into());
                    let target = self.place(Storage::Memory(address), &field.ty);
                    let source = self.operand(item);
                    self.assign(&target, &source, &field.ty, item.span);
                }
                Place::single(Storage::Memory(start))
            }
            (ExpressionKind::Table(items), ty) => {
                let parts: Vec<_> = items
                    .iter()
                    .map(|item| (self.operand(item), item.span))
                    .collect();
                self.array_of(&parts, ty, expression.span)
            }
            _ => unreachable!("operators give scalars"),
        }
    }

    pub(super) fn values(&mut self, values: &Values) -> Vec<Operand> {
        match values {
            Values::List(list) => list
                .iter()
                .map(|e| (self.operand(e), e.ty.clone()))
                .collect(),
            Values::Call(call) => self.call(call),
            Values::ValueProcess(process) => self.value_process(process),
        }
    }

    /// Its locals stay allocated, since a result may lie in them.
    pub(super) fn value_process(&mut self, process: &ValueProcess) -> Vec<Operand> {
        self.specifications(&process.specifications);
        self.process(&process.body);
        self.values(&process.results)
    }

    fn truth(&mut self, condition: &Expression) -> Value {
        let [no, yes] = [0, 1].map(|truth| self.code.int(Type::I8, truth));
        let result = self.code.variable(no);
        let done = self.code.begin();
        self.jump_when(condition, false, done);
        self.code.set(result, yes);
        self.code.end(Shape::Block);
        self.code.get(result)
    }

    /// Jumps if the condition has the value `truth`, evaluating no more of it than it must.
    pub(super) fn jump_when(&mut self, condition: &Expression, truth: bool, label: Label) {
        match &condition.kind {
            ExpressionKind::Monadic(Monadic::Not, operand) => {
                self.jump_when(operand, !truth, label)
            }
            ExpressionKind::Dyadic(op @ (Dyadic::And | Dyadic::Or), left, right) => {
                if truth == (*op == Dyadic::Or) {
                    self.jump_when(left, truth, label);
                    self.jump_when(right, truth, label);
                } else {
                    let decided = self.code.begin();
                    self.jump_when(left, !truth, decided);
                    self.jump_when(right, truth, label);
                    self.code.end(Shape::Block);
                }
            }
            _ => self.scoped(|this| {
                let value = this.scalar(condition);
                if truth {
                    this.code.jump_if(value, label)
                } else {
                    this.code.jump_unless(value, label)
                }
            }),
        }
    }
}
