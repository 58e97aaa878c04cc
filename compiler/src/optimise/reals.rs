//! Merges the checks that real results are finite.
//!
//! An overflow need only be noticed before the process does something that shows. Until then its
//! checks are put off, and one test covers them all. If that fails they are made one by one, so
//! the error is the first, at its own line.

use occrun_proto::bytecode::{BinaryOp, Conversion, Fault, FaultKind, Instruction, UnaryOp};

use crate::ir::{Graph, Op, Region, Statement, Value};

/// Each check that is put off keeps its value in a register.
const MOST_MERGED: usize = 10;
/// How many products of a test may wait for each other.
const CHAIN: usize = 4;
/// How far below a value to look for another.
const DEPTH: u32 = 5;

/// The fault of a check that a real is finite.
pub(super) fn finite_check(statement: &Statement) -> Option<&Fault> {
    match statement {
        Statement::Do(Instruction::Check { fault, .. }) if fault.kind == FaultKind::NotFinite => {
            Some(fault)
        }
        _ => None,
    }
}

/// Whether `whole` cannot be finite unless `part` is.
fn shows(graph: &Graph, whole: Value, part: Value, depth: u32) -> bool {
    use BinaryOp::{Add, Divide, Multiply, Subtract};
    let below = |operand| depth > 0 && shows(graph, operand, part, depth - 1);
    match graph.op(whole) {
        _ if whole == part => true,
        Op::Binary(Add | Subtract | Multiply, a, b) => below(a) || below(b),
        Op::Binary(Divide, a, _)
        | Op::Unary(UnaryOp::Negate | UnaryOp::Abs | UnaryOp::Sqrt, a)
        | Op::Convert(Conversion::RealToReal, a) => below(a),
        _ => false,
    }
}

/// A zero if all these reals, of one type, are finite, and else not a number. Those of `tested` are
/// tested elsewhere, and if that leaves nothing to test it gives nothing.
pub(super) fn zero_if_finite(
    graph: &mut Graph,
    values: &[Value],
    tested: &[Value],
) -> Option<Value> {
    let is_shown = |part: &Value| {
        let mut others = values.iter().filter(|&whole| whole != part).chain(tested);
        others.any(|&whole| shows(graph, whole, *part, DEPTH))
    };
    let roots: Vec<Value> = values.iter().copied().filter(|v| !is_shown(v)).collect();
    let chain = |values: &[Value]| {
        let zero = graph.binary(BinaryOp::Subtract, values[0], values[0]);
        let scale = |zero, &value| graph.binary(BinaryOp::Multiply, zero, value);
        values[1..].iter().fold(zero, scale)
    };
    let zeros: Vec<Value> = roots.chunks(CHAIN).map(chain).collect();
    (zeros.into_iter()).reduce(|a, b| graph.binary(BinaryOp::Multiply, a, b))
}

/// With `private`, a store does not show.
pub(super) fn merge_checks(graph: &mut Graph, region: &mut Region, private: bool) {
    let mut pending: Vec<Fault> = Vec::new();
    for mut statement in std::mem::take(region) {
        if let Some(fault) = finite_check(&statement) {
            let differs = |other: &Fault| graph.ty(other.values[0]) != graph.ty(fault.values[0]);
            if pending.len() == MOST_MERGED || pending.first().is_some_and(differs) {
                flush(graph, &mut pending, region);
            }
            pending.push(fault.clone());
            continue;
        }
        match &mut statement {
            Statement::Let(_) | Statement::Assume(_) | Statement::Do(Instruction::Load { .. }) => {}
            Statement::Do(Instruction::Store { .. }) if private => {}
            other => {
                flush(graph, &mut pending, region);
                (other.regions_mut()).for_each(|inner| merge_checks(graph, inner, private));
            }
        }
        region.push(statement);
    }
}

fn flush(graph: &mut Graph, pending: &mut Vec<Fault>, region: &mut Region) {
    let values: Vec<Value> = pending.iter().map(|fault| fault.values[0]).collect();
    let (Some(last), Some(zero)) = (pending.pop(), zero_if_finite(graph, &values, &[])) else {
        return;
    };
    let ok = graph.is_number(zero);
    if pending.is_empty() {
        return region.push(Statement::Do(Instruction::Check { ok, fault: last }));
    }
    let check = |fault: Fault| {
        let ok = graph.is_finite(fault.values[0]);
        Statement::Do(Instruction::Check { ok, fault })
    };
    let mut then: Region = pending.drain(..).map(check).collect();
    then.push(Statement::Fail(last));
    let condition = graph.not(ok);
    region.push(Statement::If { condition, then });
}
