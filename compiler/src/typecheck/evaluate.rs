//! Calls of simple functions where a constant is required, as in `[words (100)]INT buffer:`.
//!
//! Elsewhere a call is left to run time even if its parameters are constant, so that whether a
//! program compiles does not depend on how much of it the compiler can work out.

use super::{Checker, element, fold};
use crate::tree::{
    Argument, Call, Callee, Constant, Dyadic, Element, ElementKind, Expression, ExpressionKind,
    NameId, ProcessKind, RoutineBody, SpecificationKind, Type, ValueProcess, Values, View,
};

/// The operations in one evaluation. Calls multiply, and this bounds their depth too.
const STEPS: usize = 4096;

struct Evaluation<'c, 's, 'a> {
    checker: &'c Checker<'s, 'a>,
    /// The parameters and abbreviations of the calls in progress.
    values: Vec<(NameId, Constant)>,
    steps: usize,
}

impl Checker<'_, '_> {
    /// The value of an expression made of constants and of functions whose process is `SKIP`.
    pub(super) fn evaluate(&self, expression: &Expression) -> Option<Constant> {
        let mut evaluation = Evaluation {
            checker: self,
            values: Vec::new(),
            steps: 0,
        };
        evaluation.expression(expression)
    }

    /// Replaces an expression by its value, if [`Self::evaluate`] finds one.
    pub(super) fn make_constant(&self, expression: &mut Expression) {
        if let Some(constant) = self.evaluate(expression) {
            expression.kind = ExpressionKind::Constant(constant);
        }
    }
}

impl Evaluation<'_, '_, '_> {
    fn expression(&mut self, expression: &Expression) -> Option<Constant> {
        self.steps += 1;
        if self.steps > STEPS {
            return None;
        }
        match &expression.kind {
            ExpressionKind::Constant(constant) => Some(constant.clone()),
            ExpressionKind::Element(element) => self.element(element),
            ExpressionKind::Monadic(operator, operand) => {
                fold::monadic(*operator, &self.operand(operand)?, operand.ty.scalar()?).ok()
            }
            ExpressionKind::Dyadic(operator, left, right) => {
                match (operator, self.operand(left)?) {
                    (Dyadic::And, decided @ Constant::Int(0))
                    | (Dyadic::Or, decided @ Constant::Int(1)) => Some(decided),
                    (_, first) => {
                        fold::dyadic(*operator, &first, &self.operand(right)?, left.ty.scalar()?)
                            .ok()
                    }
                }
            }
            ExpressionKind::Convert(rounding, operand) => {
                fold::convert(&self.operand(operand)?, expression.ty.scalar()?, *rounding).ok()
            }
            ExpressionKind::Size(array) => self.measure(array, array.ty.component()?.size()?),
            ExpressionKind::BytesIn(array) => self.measure(array, 1),
            ExpressionKind::Call(call) => self.call(call),
            ExpressionKind::ValueProcess(value_process) => self.value_process(value_process),
            ExpressionKind::Table(_) => None,
        }
    }

    fn operand(&mut self, expression: &Expression) -> Option<Constant> {
        self.expression(expression).filter(fold::is_ordinary)
    }

    fn measure(&mut self, array: &Element, unit: u32) -> Option<Constant> {
        let Constant::Bytes(bytes) = self.element(array)? else {
            return None;
        };
        Some(Constant::Int(
            (bytes.len() as i64).checked_div(unit.into())?,
        ))
    }

    fn element(&mut self, element: &Element) -> Option<Constant> {
        match &element.kind {
            ElementKind::Name(name) => match self.values.iter().rfind(|(bound, _)| bound == name) {
                Some((_, value)) => Some(value.clone()),
                None => self.checker.facts[name.0 as usize].value.clone(),
            },
            ElementKind::Value(expression) => self.expression(expression),
            ElementKind::Subscript { array, index } => {
                let Constant::Int(index) = self.expression(index)? else {
                    return None;
                };
                let offset = u32::try_from(index).ok()?.checked_mul(element.ty.size()?)?;
                self.part(array, offset, &element.ty)
            }
            ElementKind::Field { record, field } => self.part(
                record,
                element::field_offset(&record.ty, *field),
                &element.ty,
            ),
            ElementKind::Segment { .. } | ElementKind::Table(_) => None,
        }
    }

    fn part(&mut self, whole: &Element, offset: u32, ty: &Type) -> Option<Constant> {
        let Constant::Bytes(bytes) = self.element(whole)? else {
            return None;
        };
        let part = bytes.get(offset as usize..)?.get(..ty.size()? as usize)?;
        self.steps += part.len() / 64;
        fold::from_bytes(part.into(), ty)
    }

    fn call(&mut self, call: &Call) -> Option<Constant> {
        let Callee::Routine(id) = call.callee else {
            return None;
        };
        let routine = &self.checker.routines[id.0 as usize];
        let RoutineBody::Function(body) = &routine.body else {
            return None;
        };
        let arguments = call.arguments.iter().map(|argument| match argument {
            Argument::Value(value) => self.expression(value),
            Argument::Reference(_) => None,
        });
        let arguments: Vec<_> = arguments.collect::<Option<_>>()?;
        let outer = self.values.len();
        self.values
            .extend(routine.parameters.iter().copied().zip(arguments));
        let result = self.value_process(body);
        self.values.truncate(outer);
        result
    }

    fn value_process(&mut self, value_process: &ValueProcess) -> Option<Constant> {
        let (ProcessKind::Skip, Values::List(results)) =
            (&value_process.body.kind, &value_process.results)
        else {
            return None;
        };
        for specification in &value_process.specifications {
            match &specification.kind {
                SpecificationKind::Value {
                    name,
                    value,
                    view: View::Same,
                    ..
                } => {
                    let value = self.expression(value)?;
                    self.values.push((*name, value));
                }
                SpecificationKind::Routine(_) => self.steps += 1,
                _ => return None,
            }
        }
        self.expression(results.first()?)
    }
}
