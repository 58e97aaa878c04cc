//! The interpreter of constant functions.
//!
//! A function is constant if its process is made of `SEQ`, `IF`, declarations and assignments to
//! scalar variables, with no replicator or loop.

use std::collections::HashMap;

use crate::tree::{
    Choice, ElementKind, Expression, NameId, Process, ProcessKind, SpecificationKind, ValueProcess,
    Values,
};

/// The value of each name that has been given one.
pub(crate) type Variables<V> = HashMap<NameId, V>;

/// The kind of value that the interpreter computes with. A method gives `None` to abandon the call.
pub(crate) trait Domain {
    type Value: Clone;

    fn variables(&mut self) -> &mut Variables<Self::Value>;

    /// The value of an expression, with the present [`Self::variables`].
    fn value(&mut self, expression: &Expression) -> Option<Self::Value>;

    /// Whether a condition holds, if that is known.
    fn truth(condition: &Self::Value) -> Option<bool>;

    /// The value that is `chosen` if a condition of unknown truth holds, and `otherwise` if not.
    fn select(
        condition: &Self::Value,
        chosen: &Self::Value,
        otherwise: &Self::Value,
    ) -> Option<Self::Value>;

    /// Is asked before each process that does something, so that the domain can bound the work.
    fn step(&mut self) -> Option<()>;

    /// Whether to go on past a process that stops.
    fn stop() -> Option<()>;
}

/// The result of a value process, whose own specifications the caller has put in force.
pub(crate) fn function_result<D: Domain>(domain: &mut D, valof: &ValueProcess) -> Option<D::Value> {
    let Values::List(results) = &valof.results else {
        return None;
    };
    let [result] = results.as_slice() else {
        return None;
    };
    execute(domain, &valof.body)?;
    domain.value(result)
}

fn execute<D: Domain>(domain: &mut D, process: &Process) -> Option<()> {
    if !matches!(process.kind, ProcessKind::Skip) {
        domain.step()?;
    }
    match &process.kind {
        ProcessKind::Skip => Some(()),
        ProcessKind::Stop => D::stop(),
        ProcessKind::Seq(processes) => processes.iter().try_for_each(|next| execute(domain, next)),
        ProcessKind::If(choices) => choose(domain, choices),
        ProcessKind::Block(specifications, body) => {
            for specification in specifications {
                let SpecificationKind::Declare(name) = specification.kind else {
                    return None;
                };
                domain.step()?;
                domain.variables().remove(&name);
            }
            execute(domain, body)
        }
        ProcessKind::Assign {
            targets,
            values: Values::List(values),
        } => {
            let values = values.iter().map(|value| domain.value(value));
            let values: Vec<_> = values.collect::<Option<_>>()?;
            for (target, value) in targets.iter().zip(values) {
                let (ElementKind::Name(name), Some(_)) = (&target.kind, target.ty.scalar()) else {
                    return None;
                };
                domain.variables().insert(*name, value);
            }
            Some(())
        }
        _ => None,
    }
}

/// Runs an `IF`. Each choice whose condition is not known runs on a copy of the variables, and the
/// copies are merged afterwards.
fn choose<D: Domain>(domain: &mut D, choices: &[Choice]) -> Option<()> {
    let mut undecided = Vec::new();
    let mut is_decided = false;
    for choice in choices {
        let Choice::Guarded(condition, body) = choice else {
            return None;
        };
        let condition = domain.value(condition)?;
        match D::truth(&condition) {
            Some(false) => {}
            Some(true) => {
                execute(domain, body)?;
                is_decided = true;
                break;
            }
            None => {
                let before = domain.variables().clone();
                execute(domain, body)?;
                undecided.push((condition, std::mem::replace(domain.variables(), before)));
            }
        }
    }
    if !is_decided {
        // If no choice is true the function has no result, so the last may be taken to be true.
        match undecided.pop() {
            Some((_, last)) => *domain.variables() = last,
            None => D::stop()?,
        }
    }
    for (condition, chosen) in undecided.into_iter().rev() {
        let otherwise = domain.variables();
        let merge =
            |(name, chosen)| Some((name, D::select(&condition, &chosen, otherwise.get(&name)?)?));
        *otherwise = chosen.into_iter().filter_map(merge).collect();
    }
    Some(())
}
