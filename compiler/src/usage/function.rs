//! The result of a constant function as a term in its parameters, so that a subscript or a
//! processor number may call one on an index.

use super::term::Term;
use super::walk::Walker;
use crate::constant::{self, Domain, Variables};
use crate::tree::{Expression, ValueProcess, Values};

/// Each `IF` copies the variables, so a function that sets more than this is not followed.
const VARIABLES: usize = 16;

impl Walker<'_> {
    /// Unknown unless the function is constant and its result is a scalar.
    pub(super) fn function_result(&mut self, valof: &ValueProcess) -> Term {
        let result = match &valof.results {
            Values::List(results) if results.iter().all(|it| it.ty.scalar().is_some()) => {
                constant::function_result(self, valof)
            }
            _ => None,
        };
        self.contents.clear();
        result.unwrap_or_else(Term::unknown)
    }
}

impl Domain for Walker<'_> {
    type Value = Term;

    fn variables(&mut self) -> &mut Variables<Term> {
        &mut self.contents
    }

    fn value(&mut self, expression: &Expression) -> Option<Term> {
        Some(self.term(expression))
    }

    fn truth(condition: &Term) -> Option<bool> {
        condition.as_constant().map(|value| value != 0)
    }

    /// A condition is 0 or 1, so this is `otherwise + (condition * (chosen - otherwise))`.
    fn select(condition: &Term, chosen: &Term, otherwise: &Term) -> Option<Term> {
        Some(otherwise.plus(&condition.times(&chosen.minus(otherwise))))
    }

    fn step(&mut self) -> Option<()> {
        (self.contents.len() <= VARIABLES).then_some(())
    }

    /// The term need only be right for the arguments with which the function does not stop.
    fn stop() -> Option<()> {
        Some(())
    }
}
