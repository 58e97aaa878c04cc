//! Removes the loads, results and carried values that nothing uses.

use std::collections::HashMap;

use occrun_proto::bytecode::Instruction;

use crate::ir::{Graph, Label, Op, Procedure, Region, Shape, Statement, Value, walk};

/// Whether an instruction does nothing but give its result.
fn is_removable(instruction: &Instruction) -> bool {
    use Instruction as I;
    matches!(
        instruction,
        I::Load { .. } | I::Binary { .. } | I::Intrinsic { .. }
    )
}

/// The procedure must be in single assignment.
pub(super) fn prune(procedure: &mut Procedure) {
    let graph = &procedure.graph;
    let mut pending = procedure.parameters.clone();
    let mut needs: Vec<Vec<Value>> = vec![Vec::new(); graph.len()];
    let mut results: HashMap<Label, Vec<Value>> = HashMap::new();
    walk(&procedure.code, &mut |statement| match statement {
        Statement::Do(instruction) if is_removable(instruction) => {
            let needs = &mut needs[instruction.writes()[0].index()];
            instruction.for_each_read(|value| needs.push(value));
        }
        Statement::Do(instruction) => {
            instruction.for_each_read(|value| pending.push(value));
            pending.extend(instruction.writes());
        }
        Statement::If {
            condition: value, ..
        }
        | Statement::Switch {
            selector: value, ..
        } => pending.push(*value),
        Statement::Construct(construct) => {
            if let Shape::For(_, counter) = construct.shape {
                pending.extend([counter.index, counter.start, counter.count]);
            }
            for carried in &construct.carried {
                needs[carried.current.index()].push(carried.result);
                needs[carried.result.index()].extend([carried.initial, carried.current]);
            }
            let carried = construct.carried.iter().map(|carried| carried.result);
            results.insert(construct.label, carried.collect());
        }
        Statement::Jump { label, arguments } => {
            for (result, &argument) in results[label].iter().zip(arguments) {
                needs[result.index()].push(argument);
            }
        }
        Statement::Return(values) => pending.extend(values),
        Statement::Fail(fault) => pending.extend(&fault.values),
        Statement::Let(_) | Statement::Assume(_) => {}
        Statement::Get { .. } | Statement::Set { .. } => unreachable!("variables have gone"),
    });
    let mut live = vec![false; graph.len()];
    while let Some(value) = pending.pop() {
        if !std::mem::replace(&mut live[value.index()], true) {
            pending.append(&mut needs[value.index()]);
            (graph.op(value)).for_each_operand(|operand| pending.push(operand));
        }
    }
    let sweep = Sweep {
        computable: computable(graph, &live),
        live,
        results,
    };
    sweep.region(&mut procedure.code);
}

/// Whether each value could still be computed from those that are live.
fn computable(graph: &Graph, live: &[bool]) -> Vec<bool> {
    let mut computable = live.to_vec();
    for value in graph
        .values()
        .filter(|&value| graph.op(value) != Op::Pinned)
    {
        let mut all = true;
        (graph.op(value)).for_each_operand(|operand| all &= computable[operand.index()]);
        computable[value.index()] = all;
    }
    computable
}

struct Sweep {
    live: Vec<bool>,
    computable: Vec<bool>,
    /// The results of each construct, before any were removed.
    results: HashMap<Label, Vec<Value>>,
}

impl Sweep {
    fn region(&self, region: &mut Region) {
        let live = |value: &Value| self.live[value.index()];
        region.retain_mut(|statement| {
            statement.regions_mut().for_each(|inner| self.region(inner));
            match statement {
                Statement::Do(instruction) => return instruction.writes().iter().all(live),
                Statement::Let(value) => return live(value),
                Statement::Assume(condition) => return self.computable[condition.index()],
                Statement::Construct(construct) => {
                    construct.carried.retain(|carried| live(&carried.result));
                }
                Statement::Jump { label, arguments } => {
                    let mut results = self.results[label].iter();
                    arguments.retain(|_| results.next().is_some_and(live));
                }
                _ => {}
            }
            true
        });
    }
}
