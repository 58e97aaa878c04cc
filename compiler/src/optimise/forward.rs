//! Carries in a register what one trip of a loop stores and the next loads.
//!
//! In a recurrence such as `x[i] := f (x[i - 1])`, the way through memory would be most of the time
//! that a trip takes.

use occrun_proto::bytecode::{Comparison, Instruction};

use super::facts::Facts;
use super::linear::Linear;
use super::reals::finite_check;
use crate::ir::{Carried, Construct, Counter, Graph, Label, Procedure, Region, Shape, Statement};
use crate::ir::{Value, walk};

pub(super) fn forward(procedure: &mut Procedure) {
    region(
        &mut procedure.graph,
        &mut procedure.labels,
        &mut procedure.code,
    );
}

fn region(graph: &mut Graph, labels: &mut usize, code: &mut Region) {
    for mut statement in std::mem::take(code) {
        (statement.regions_mut()).for_each(|inner| region(graph, labels, inner));
        if let Statement::Construct(construct) = &mut statement
            && let Shape::For(_, counter) = construct.shape
            && let Some((position, address, stored)) = recurrence(graph, construct, counter)
        {
            let Statement::Do(load) = construct.body.remove(position) else {
                unreachable!("it is a load")
            };
            let [initial, result] = [graph.ty(stored); 2].map(|ty| graph.pinned(ty));
            construct.carried.push(Carried {
                initial,
                current: load.writes()[0],
                result,
            });
            if let Some(Statement::Jump { arguments, .. }) = construct.body.last_mut() {
                arguments.push(stored);
            }
            code.push(first_load(graph, Label(*labels), counter, address, initial));
            *labels += 1;
        }
        code.push(statement);
    }
}

/// The position of a load of what the trip before stored last, its address on the first trip, and
/// the value that is stored. Nothing before the load may store, branch or guard it.
fn recurrence(
    graph: &mut Graph,
    construct: &Construct,
    counter: Counter,
) -> Option<(usize, Value, Value)> {
    use Instruction as I;
    let is_plain = |statement: &&Statement| {
        let computes = matches!(statement, Statement::Do(I::Load { .. } | I::Checked { .. }));
        let is_note = matches!(statement, Statement::Let(_) | Statement::Assume(_));
        computes || is_note || finite_check(statement).is_some()
    };
    let (Statement::Jump { label, .. }, body) = construct.body.split_last()? else {
        return None;
    };
    let &Statement::Do(I::Store { value, address, .. }) = body.iter().rfind(|it| !is_plain(it))?
    else {
        return None;
    };
    let mut goes_round = *label == construct.label;
    walk(body, &mut |statement| match statement {
        Statement::Jump { label, .. } => goes_round &= *label != construct.label,
        Statement::Do(instruction) => goes_round &= !instruction.may_block(|_| true),
        _ => {}
    });
    let mut before = Linear::of_address(graph, &Facts::default(), address);
    let (&(index, stride), fixed) = before.terms.split_last()?;
    let is_invariant = |term: &(Value, i128)| graph.age(term.0) < graph.age(counter.index);
    (goes_round && index == counter.index && fixed.iter().all(is_invariant)).then_some(())?;
    before.constant -= stride;
    let wanted = before.build(graph);
    let position = body.iter().take_while(is_plain).position(|statement| {
        matches!(*statement, Statement::Do(I::Load { to, address, .. })
            if address == wanted && graph.ty(to) == graph.ty(value))
    })?;
    before.terms.pop();
    before.add_term(graph, counter.start, stride);
    Some((position, before.build(graph), value))
}

/// A block that loads for the first trip, if there is one.
fn first_load(
    graph: &mut Graph,
    label: Label,
    counter: Counter,
    address: Value,
    to: Value,
) -> Statement {
    let (loaded, unused) = (graph.pinned(graph.ty(to)), graph.int(graph.ty(to), 0));
    let leave = |value| Statement::Jump {
        label,
        arguments: vec![value],
    };
    let skip = Statement::If {
        condition: graph.compare_int(Comparison::Equal, counter.count, 0),
        then: vec![leave(unused)],
    };
    Statement::Construct(Box::new(Construct {
        label,
        shape: Shape::Block,
        assigned: Vec::new(),
        carried: vec![Carried::out(to)],
        body: vec![skip, Statement::load(loaded, address), leave(loaded)],
    }))
}
