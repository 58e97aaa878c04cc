//! Calls, and the lists of values that assignments and results take.

use super::console::carries_sp;
use super::describe::literal;
use super::expression::Term;
use super::routine::{Parameter, Signature, takes_procedure};
use super::scope::Meaning;
use super::specification::Prelude;
use super::types::Ty;
use super::{Checker, all, count, element};
use crate::library::Primitive;
use crate::session::{Fallible, Reported};
use crate::syntax::{self, ExpressionKind as Syntax, Identifier};
use crate::tree::{
    Argument, Call, Callee, Direction, Element, Expression, ExpressionKind, Process, ProcessKind,
    Values,
};
use crate::{Diagnostic, Dialect, Entry, Span};

impl Checker<'_, '_> {
    pub(super) fn procedure_call(
        &mut self,
        name: Identifier,
        arguments: &[syntax::Expression],
        span: Span,
    ) -> Fallible<ProcessKind> {
        let mut prelude = Prelude::default();
        let mut passed: Vec<_> = arguments.iter().collect();
        let signature = match self.look_up(name)? {
            Meaning::Routine(signature) if signature.results.is_empty() => signature,
            Meaning::Template(template) => {
                let formals = &template.routine.formals;
                self.check_count(
                    name,
                    Some(template.routine.name.span),
                    formals.len(),
                    arguments.len(),
                    span,
                )?;
                let mut formals = formals.iter();
                passed.retain(|_| !formals.next().is_some_and(takes_procedure));
                self.instantiate(&template, arguments, span, &mut prelude)?
            }
            other => return self.not_a(name, &other, "a PROC"),
        };
        let mut call = self.call(name, &signature, &passed, span, &mut prelude)?;
        if let (Callee::Primitive(Primitive::Assert), [Argument::Value(condition)]) =
            (call.callee, &mut call.arguments[..])
            && condition.as_int() == Some(0)
        {
            self.false_assertion(&arguments[0], condition)?;
        }
        Ok(prelude
            .around(Process {
                kind: ProcessKind::Call(call),
                span,
            })
            .kind)
    }

    /// Refuses an assertion that is known to be false, unless a test is to fail on it. Then it gets
    /// back the comparison that folding took away, so that the run can show both sides.
    fn false_assertion(
        &mut self,
        mut written: &syntax::Expression,
        condition: &mut Expression,
    ) -> Fallible<()> {
        while let Syntax::Parenthesised(inner) = &written.kind {
            written = inner;
        }
        let mut error = Diagnostic::error(condition.span, "this assertion is false");
        if let Syntax::Dyadic(operator, left, right) = &written.kind
            && operator.is_comparison()
        {
            let (left, right) = self.operands(*operator, left, right, None, [None, None])?;
            let [a, b] =
                [&left, &right].map(|side| Some(literal(side.constant()?, &side.expression.ty)));
            if let Some((a, b)) = a.zip(b) {
                error = error.label(format!("the left side is {a}, and the right side is {b}"));
            }
            condition.kind = ExpressionKind::Dyadic(
                *operator,
                Box::new(left.expression),
                Box::new(right.expression),
            );
        }
        match self.session.options.entry {
            Entry::Main | Entry::MainIfAny => self.refuse(error),
            Entry::Tests | Entry::Test(_) => Ok(()),
        }
    }

    fn check_count(
        &mut self,
        name: Identifier,
        heading: Option<Span>,
        formals: usize,
        actuals: usize,
        span: Span,
    ) -> Fallible<()> {
        if formals == actuals {
            return Ok(());
        }
        let message = format!(
            "`{}` takes {}, but is given {actuals}",
            self.spelling(name.symbol),
            count(formals, "parameter")
        );
        let error = Diagnostic::error(span, message);
        self.refuse(
            heading
                .into_iter()
                .fold(error, |error, heading| error.also(heading, "defined here")),
        )
    }

    /// `prelude` receives any variables that the call needs around it.
    fn call(
        &mut self,
        name: Identifier,
        signature: &Signature,
        arguments: &[&syntax::Expression],
        span: Span,
        prelude: &mut Prelude,
    ) -> Fallible<Call> {
        self.check_count(
            name,
            signature.span,
            signature.parameters.len(),
            arguments.len(),
            span,
        )?;
        let pairs = signature.parameters.iter().zip(arguments);
        let arguments =
            all(pairs.map(|(parameter, actual)| self.argument(name, parameter, actual, prelude)))?;
        self.note_call(&signature.effects, span)?;
        Ok(Call {
            callee: signature.callee,
            arguments,
            span,
        })
    }

    fn argument(
        &mut self,
        routine: Identifier,
        parameter: &Parameter,
        actual: &syntax::Expression,
        prelude: &mut Prelude,
    ) -> Fallible<Argument> {
        let term = self.term(actual, Some(&parameter.ty))?;
        let formal = parameter.name.map(|name| self.name(name).span);
        let with_formal = |error: Diagnostic| {
            formal.into_iter().fold(error, |error, formal| {
                error.also(formal, "for this parameter")
            })
        };
        if !self.may_stand_for(&parameter.ty, &term.ty) {
            let mismatch = if parameter.by_value {
                Self::mismatch
            } else {
                Self::variable_mismatch
            };
            let error = with_formal(mismatch(self, &parameter.ty, &term.ty, actual.span));
            return self.refuse(self.advise_other_precision(
                error,
                routine,
                &parameter.ty,
                &term.ty,
            ));
        }
        let Some(name) = parameter.name.filter(|_| !parameter.by_value) else {
            return Ok(Argument::Value(term.expression));
        };
        let facts = self.facts(name);
        let (written, inputs, outputs) = (facts.written, facts.inputs, facts.outputs);
        if let Some(error) = self.why_not_a_variable(actual, &term) {
            // The 2.0 draft passes a value to any parameter that is only read.
            if self.unit.dialect == Dialect::Draft && !written && term.ty.open_dimensions() == 0 {
                return Ok(Argument::Reference(self.copy(term, prelude)));
            }
            return self
                .refuse(with_formal(error).help("a parameter that takes a value is marked VAL"));
        }
        let element = term.into_element();
        self.index_alias(name, &element);
        if carries_sp(&self.name(name).ty) || self.facts(name).reaches_host {
            for origin in self.origins(&element) {
                self.facts(origin).reaches_host = true;
            }
        }
        if written {
            self.note_write(&element)?;
        }
        for (direction, used) in [(Direction::Input, inputs), (Direction::Output, outputs)] {
            if !used {
                continue;
            }
            if element::written_direction(actual).is_some_and(|marked| marked != direction) {
                let wanted = if direction == Direction::Input {
                    "inputs from"
                } else {
                    "outputs to"
                };
                let message = format!("this is marked as the other end, but the PROC {wanted} it");
                return self.refuse(with_formal(Diagnostic::error(actual.span, message)));
            }
            self.note_direction(&element, direction)?;
        }
        Ok(Argument::Reference(element))
    }

    /// Whether a formal parameter or an abbreviation can stand for an actual. The toolset let a
    /// `CHAN OF ANY` be given any protocol.
    pub(super) fn may_stand_for(&self, formal: &Ty, actual: &Ty) -> bool {
        formal.accepts(actual)
            || self.unit.dialect != Dialect::Occam21
                && actual.is_channel()
                && actual.accepts(formal)
    }

    /// A new variable that holds a value.
    fn copy(&mut self, value: Term, prelude: &mut Prelude) -> Element {
        let (variable, declaration) = self.temporary(&value.ty, value.span());
        prelude.push(declaration.kind, declaration.span);
        prelude.initialise(variable.clone(), value.expression);
        variable
    }

    /// A call or value process, with any number of results.
    fn results(&mut self, expression: &syntax::Expression) -> Fallible<(Values, Vec<Ty>)> {
        let span = expression.span;
        let (name, arguments) = match &expression.kind {
            Syntax::Call(name, arguments) => (*name, arguments),
            Syntax::ValueProcess(written) => {
                let (value_process, types) = self.value_process(written, None)?;
                return Ok((Values::ValueProcess(Box::new(value_process)), types));
            }
            _ => unreachable!("only calls and value processes are passed here"),
        };
        match (self.look_up(name)?, &arguments[..]) {
            (Meaning::Routine(signature), _) if !signature.results.is_empty() => {
                let arguments: Vec<_> = arguments.iter().collect();
                let call =
                    self.call(name, &signature, &arguments, span, &mut Prelude::default())?;
                self.allow_for_errors(&signature, &call)?;
                Ok((Values::Call(Box::new(call)), signature.results.clone()))
            }
            (Meaning::Type(ty), [operand]) => {
                let converted = self.convert(ty, None, operand, span)?;
                Ok((Values::List(vec![converted.expression]), vec![converted.ty]))
            }
            (Meaning::Object(_, ty) | Meaning::Constant(_, ty), _) if ty.as_array().is_some() => {
                let error = Diagnostic::error(
                    span,
                    format!("{} is an array, not a FUNCTION", self.quote(name.span)),
                );
                self.refuse(error.help("a subscript goes in square brackets"))
            }
            (other, _) => self.not_a(name, &other, "a FUNCTION"),
        }
    }

    /// A function with an error has no value to make a constant of, and that is no error of its caller's.
    pub(super) fn allow_for_errors(&mut self, signature: &Signature, call: &Call) -> Fallible<()> {
        self.failures += usize::from(signature.has_errors);
        let is_constant = |argument: &Argument| matches!(argument, Argument::Value(value) if self.evaluate(value).is_some());
        if signature.has_errors && call.arguments.iter().all(is_constant) {
            return Err(Reported);
        }
        Ok(())
    }

    /// A call or value process as an operand.
    pub(super) fn single_result(&mut self, expression: &syntax::Expression) -> Fallible<Term> {
        let span = expression.span;
        let (values, mut types) = self.results(expression)?;
        if types.len() != 1 {
            let error = Diagnostic::error(
                span,
                format!(
                    "this gives {}, but one is needed here",
                    count(types.len(), "result")
                ),
            );
            return self
                .refuse(error.help("assign them to as many variables, as in `a, b := f (x)`"));
        }
        let kind = match values {
            Values::Call(call) => ExpressionKind::Call(call),
            Values::ValueProcess(value_process) => ExpressionKind::ValueProcess(value_process),
            Values::List(mut converted) => converted.swap_remove(0).kind,
        };
        Ok(Term::new(kind, types.swap_remove(0), span))
    }

    /// An expression list and its types, which must be `wanted` if that is given. `noun` says what
    /// each of the wanted types belongs to.
    pub(super) fn values(
        &mut self,
        expressions: &[syntax::Expression],
        wanted: Option<&[Ty]>,
        noun: &str,
    ) -> Fallible<(Values, Vec<Ty>)> {
        let span = expressions[0]
            .span
            .to(expressions[expressions.len() - 1].span);
        let wrong_count = |checker: &mut Self, wanted: usize, found: usize| {
            let verb = if wanted == 1 { "is" } else { "are" };
            checker.fail(
                span,
                format!(
                    "there {verb} {}, but this gives {}",
                    count(wanted, noun),
                    count(found, "value")
                ),
            )
        };
        if let [only] = expressions
            && matches!(only.kind, Syntax::Call(..) | Syntax::ValueProcess(_))
            && wanted.is_none_or(|wanted| wanted.len() > 1)
        {
            let (values, types) = self.results(only)?;
            if let Some(wanted) = wanted {
                if wanted.len() != types.len() {
                    return wrong_count(self, wanted.len(), types.len());
                }
                if let Some(at) = wanted
                    .iter()
                    .zip(&types)
                    .position(|(wanted, found)| !wanted.matches(found))
                {
                    return self.fail(
                        span,
                        format!(
                            "expected {}, but result {} of this is {}",
                            wanted[at],
                            at + 1,
                            types[at]
                        ),
                    );
                }
            }
            let single =
                |kind| Values::List(vec![Term::new(kind, types[0].clone(), span).expression]);
            let values = match values {
                Values::Call(call) if types.len() == 1 => single(ExpressionKind::Call(call)),
                Values::ValueProcess(inner) if types.len() == 1 => {
                    single(ExpressionKind::ValueProcess(inner))
                }
                several => several,
            };
            return Ok((values, types));
        }
        let Some(wanted) = wanted else {
            let terms = all(expressions
                .iter()
                .map(|expression| self.value(expression, None)))?;
            let (values, types) = terms
                .into_iter()
                .map(|term| (term.expression, term.ty))
                .unzip();
            return Ok((Values::List(values), types));
        };
        if wanted.len() != expressions.len() {
            return wrong_count(self, wanted.len(), expressions.len());
        }
        let values = all(expressions
            .iter()
            .zip(wanted)
            .map(|(expression, ty)| self.value_of(expression, ty)))?;
        Ok((Values::List(values), wanted.to_vec()))
    }
}
