//! The result of a function as a term, so that a subscript or a processor number may call one.

use super::term::Term;
use super::walk::Walker;
use crate::tree::{
    Choice, ElementKind, Process, ProcessKind, SpecificationKind, ValueProcess, Values,
};

/// A function with more variables than this is not followed.
const VARIABLES: usize = 16;

impl Walker<'_> {
    /// Known for a body made of `SEQ`, `IF` and assignments to scalar variables.
    pub(super) fn function_result(&mut self, valof: &ValueProcess) -> Term {
        let result = match &valof.results {
            Values::List(results) if results.len() == 1 && results[0].ty.scalar().is_some() => {
                self.execute(&valof.body).map(|()| self.term(&results[0]))
            }
            _ => None,
        };
        self.contents.clear();
        result.unwrap_or_else(Term::unknown)
    }

    fn execute(&mut self, process: &Process) -> Option<()> {
        match &process.kind {
            ProcessKind::Skip | ProcessKind::Stop => Some(()),
            ProcessKind::Seq(processes) => processes.iter().try_for_each(|next| self.execute(next)),
            ProcessKind::If(choices) => self.execute_choices(choices),
            ProcessKind::Block(specifications, body) => {
                let mut kinds = specifications
                    .iter()
                    .map(|specification| &specification.kind);
                kinds
                    .all(|kind| matches!(kind, SpecificationKind::Declare(_)))
                    .then_some(())?;
                self.execute(body)
            }
            ProcessKind::Assign {
                targets,
                values: Values::List(values),
            } => {
                let values: Vec<Term> = values.iter().map(|value| self.term(value)).collect();
                for (target, value) in targets.iter().zip(values) {
                    let ElementKind::Name(name) = target.kind else {
                        return None;
                    };
                    target.ty.scalar()?;
                    self.contents.insert(name, value);
                }
                (self.contents.len() <= VARIABLES).then_some(())
            }
            _ => None,
        }
    }

    /// Afterwards a variable holds `otherwise + (condition * (chosen - otherwise))`.
    fn execute_choices(&mut self, choices: &[Choice]) -> Option<()> {
        let before = self.contents.clone();
        let mut last_first = choices.iter().rev();
        // If no choice is true the function stops, so the last condition may be taken to hold.
        let Choice::Guarded(_, last) = last_first.next()? else {
            return None;
        };
        self.execute(last)?;
        for choice in last_first {
            let Choice::Guarded(condition, body) = choice else {
                return None;
            };
            let otherwise = std::mem::replace(&mut self.contents, before.clone());
            let condition = self.term(condition);
            self.execute(body)?;
            for (name, chosen) in &mut self.contents {
                let otherwise = otherwise.get(name).cloned().unwrap_or_else(Term::unknown);
                *chosen = otherwise.plus(&condition.times(&chosen.minus(&otherwise)));
            }
        }
        Some(())
    }
}
