//! The value of an expression where a constant is required, as in `[words (100)]INT buffer:`.
//!
//! Elsewhere a call is left to run time even if its parameters are constant, so that whether a
//! program compiles does not depend on how much of it the compiler can work out.

use super::{Domain, Variables, fold, function_result};
use crate::tree::{
    Argument, Call, Callee, Constant, Dyadic, Element, ElementKind, Expression, ExpressionKind,
    NameId, Routine, RoutineBody, SpecificationKind, Type, ValueProcess, View,
};

/// The operations in one evaluation. Calls multiply, and this bounds their depth too.
const STEPS: usize = 4096;

/// The value of an expression made of constants, calls of constant functions among `routines`, and
/// names for which `value_of` has a value.
pub(crate) fn evaluate(
    expression: &Expression,
    routines: &[Routine],
    value_of: &dyn Fn(NameId) -> Option<Constant>,
) -> Option<Constant> {
    let mut evaluation = Evaluation {
        routines,
        value_of,
        variables: Variables::new(),
        steps: 0,
    };
    evaluation.expression(expression)
}

struct Evaluation<'a> {
    routines: &'a [Routine],
    value_of: &'a dyn Fn(NameId) -> Option<Constant>,
    /// One table serves all the calls in progress, since occam has no recursion.
    variables: Variables<Constant>,
    steps: usize,
}

impl Domain for Evaluation<'_> {
    type Value = Constant;

    fn variables(&mut self) -> &mut Variables<Constant> {
        &mut self.variables
    }

    fn value(&mut self, expression: &Expression) -> Option<Constant> {
        self.expression(expression)
    }

    fn truth(condition: &Constant) -> Option<bool> {
        Some(*condition != Constant::Int(0))
    }

    fn select(condition: &Constant, chosen: &Constant, otherwise: &Constant) -> Option<Constant> {
        Some(
            if Self::truth(condition)? {
                chosen
            } else {
                otherwise
            }
            .clone(),
        )
    }

    fn step(&mut self) -> Option<()> {
        self.steps += 1;
        (self.steps <= STEPS).then_some(())
    }

    /// A function that stops has no value.
    fn stop() -> Option<()> {
        None
    }
}

impl Evaluation<'_> {
    fn expression(&mut self, expression: &Expression) -> Option<Constant> {
        self.step()?;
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
            ElementKind::Name(name) => self
                .variables
                .get(name)
                .cloned()
                .or_else(|| (self.value_of)(*name)),
            ElementKind::Value(expression) => self.expression(expression),
            ElementKind::Subscript { array, index } => {
                let offset = self.bytes_of(array, index)?;
                self.part(array, offset, element.ty.size(), &element.ty)
            }
            ElementKind::Field { record, field } => {
                let Type::Record(layout) = &record.ty else {
                    return None;
                };
                self.part(
                    record,
                    layout.fields[*field].offset,
                    element.ty.size(),
                    &element.ty,
                )
            }
            ElementKind::Segment {
                array,
                start,
                count,
            } => {
                let offset = self.bytes_of(array, start)?;
                let size = match count {
                    Some(count) => Some(self.bytes_of(array, count)?),
                    None => None,
                };
                self.part(array, offset, size, &element.ty)
            }
            ElementKind::Table(_) => None,
        }
    }

    /// The size of `count` components of an array.
    fn bytes_of(&mut self, array: &Element, count: &Expression) -> Option<u32> {
        let Constant::Int(count) = self.expression(count)? else {
            return None;
        };
        u32::try_from(count)
            .ok()?
            .checked_mul(array.ty.component()?.size()?)
    }

    /// With no `size`, the part goes on to the end of the whole.
    fn part(
        &mut self,
        whole: &Element,
        offset: u32,
        size: Option<u32>,
        ty: &Type,
    ) -> Option<Constant> {
        let Constant::Bytes(bytes) = self.element(whole)? else {
            return None;
        };
        let rest = bytes.get(offset as usize..)?;
        let part = rest.get(..size.map_or(rest.len(), |size| size as usize))?;
        self.steps += part.len() / 64;
        fold::from_bytes(part.into(), ty)
    }

    fn call(&mut self, call: &Call) -> Option<Constant> {
        let Callee::Routine(id) = call.callee else {
            return None;
        };
        let routine = &self.routines[id.0 as usize];
        let RoutineBody::Function(body) = &routine.body else {
            return None;
        };
        let arguments = call.arguments.iter().map(|argument| match argument {
            Argument::Value(value) => self.expression(value),
            Argument::Reference(_) => None,
        });
        let arguments: Vec<_> = arguments.collect::<Option<_>>()?;
        self.variables
            .extend(routine.parameters.iter().copied().zip(arguments));
        self.value_process(body)
    }

    fn value_process(&mut self, value_process: &ValueProcess) -> Option<Constant> {
        for specification in &value_process.specifications {
            match &specification.kind {
                SpecificationKind::Value {
                    name,
                    value,
                    view: View::Same,
                    ..
                } => {
                    let value = self.expression(value)?;
                    self.variables.insert(*name, value);
                }
                SpecificationKind::Declare(name) => {
                    self.step()?;
                    self.variables.remove(name);
                }
                SpecificationKind::Routine(_) => self.step()?,
                _ => return None,
            }
        }
        function_result(self, value_process)
    }
}
