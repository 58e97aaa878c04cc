//! The code before a loop that gives its first trips to a kernel, or all of them to a fill.

use occrun_proto::bytecode::kernel::Rule;
use occrun_proto::bytecode::{BinaryOp, Comparison, Instruction, Kernel, Type};

use super::describe::Described;
use super::flatten::{Passed, Trip};
use super::{FEWEST_TRIPS, Obstacle};
use crate::ir::{Carried, Construct, Counter, Graph, Label, Op, Region, Shape, Statement};
use crate::ir::{Trips, Value};

/// The fewest bytes that a call of the VM's fill is worth.
const LONG_FILL: u64 = 256;
/// About how many steps a kernel does between two polls.
const BATCH_STEPS: usize = 1 << 19;

/// A long loop that only sets bytes to one value, as one instruction.
pub(super) fn fill(trip: &mut Trip, trips: Trips) -> Option<Instruction> {
    let (&[cell], [], []) = (&trip.stores[..], &trip.effects[..], &trip.passed[..]) else {
        return None;
    };
    let (mut address, bytes) = (
        trip.address(cell.address),
        trip.graph.ty(cell.value).bytes(),
    );
    let is_whole = trip.graph.as_int(cell.written) == Some(1)
        && (address.position, address.scale) == (trip.counter.index, bytes.into())
        && trips.most * u64::from(bytes) >= LONG_FILL;
    let value = match trip.graph.op(cell.value) {
        _ if !is_whole => return None,
        Op::Const(0) => trip.graph.int(Type::I8, 0),
        _ if bytes == 1 && trip.is_invariant(cell.value) => cell.value,
        _ => return None,
    };
    (address.origin).add_term(trip.graph, trip.counter.start, address.scale);
    let count = trip.graph.widen(trip.counter.count);
    Some(Instruction::Fill {
        destination: address.origin.build(trip.graph),
        value,
        bytes: (trip.graph).with_int(BinaryOp::Multiply, count, bytes.into()),
    })
}

fn construct(label: Label, shape: Shape, carried: Vec<Carried>, body: Region) -> Statement {
    Statement::Construct(Box::new(Construct {
        label,
        shape,
        assigned: Vec::new(),
        carried,
        body,
    }))
}

/// New values of the same types as these.
fn alike(graph: &mut Graph, values: &[Value]) -> Vec<Value> {
    values
        .iter()
        .map(|&it| graph.pinned(graph.ty(it)))
        .collect()
}

/// Gives a block that runs the kernel if the conditions hold, and has the loop go on from there.
///
/// The block carries out the count of trips done, and then what the loop carries.
pub(super) fn call(
    trip: &mut Trip,
    labels: &mut usize,
    scalar: &mut Construct,
    described: Described,
    mut conditions: Vec<Value>,
) -> Result<Statement, Obstacle> {
    let (trips, counter) = (scalar.shape.trips().expect("it is a loop"), trip.counter);
    let (done, repeat) = (Label(*labels), Label(*labels + 1));
    *labels += 2;
    let none = trip.graph.int(Type::I32, 0);
    let initial = scalar.carried.iter().map(|carried| carried.initial);
    let initial: Vec<Value> = [none].into_iter().chain(initial).collect();
    let skip_unless = |trip: &mut Trip, conditions: &[Value]| {
        let all = trip.all(conditions);
        let (condition, arguments) = (trip.graph.not(all), initial.clone());
        let then = vec![Statement::Jump {
            label: done,
            arguments,
        }];
        match trip.graph.as_int(condition) {
            Some(0) => Ok(None),
            Some(_) => Err(Obstacle::Depends),
            None => Ok(Some(Statement::If { condition, then })),
        }
    };
    let is_few = (trip.graph).compare_int(Comparison::Less, counter.count, FEWEST_TRIPS);
    let is_many = trip.graph.not(is_few);
    let mut body = Vec::from_iter(skip_unless(trip, &[is_many])?);
    let homes = trip
        .passed
        .iter()
        .filter_map(|it| Some((it.initial, it.home?)));
    body.extend(homes.map(|(initial, home)| Statement::load(initial, home)));
    conditions.sort_by_key(|&condition| (trip.graph.age(condition), condition));
    conditions.dedup();
    body.extend(skip_unless(trip, &conditions)?);
    body.push(batches(trip, trips, [done, repeat], described));

    let results = alike(trip.graph, &initial);
    for (carried, &result) in scalar.carried.iter_mut().zip(&results[1..]) {
        carried.initial = result;
    }
    let rest = Counter {
        start: trip.graph.add(counter.start, results[0]),
        count: (trip.graph).binary(BinaryOp::Subtract, counter.count, results[0]),
        ..counter
    };
    scalar.shape = Shape::For(trips, rest);
    let carried = results.into_iter().map(Carried::out).collect();
    Ok(construct(done, Shape::Block, carried, body))
}

/// A loop that gives the kernel a batch of trips at a time, so that it can poll between them. It
/// goes on while the kernel makes headway, since a checked sum may stop only to take new bounds.
fn batches(
    trip: &mut Trip,
    trips: Trips,
    [done, repeat]: [Label; 2],
    described: Described,
) -> Statement {
    let Described {
        mut kernel,
        invariants,
    } = described;
    let (graph, counter) = (&mut *trip.graph, trip.counter);
    let batch =
        (BATCH_STEPS / kernel.steps.len().max(8)).next_multiple_of(Kernel::MOST_LANES as usize);
    kernel.most_trips = trips.most.min(batch as u64) as u32;
    let mut rules = kernel.carried.iter().map(|carry| carry.rule);
    let repeats = trips.most > batch as u64 || rules.any(|rule| rule == Rule::CheckedSum);

    let passed = trip.passed.iter().map(|passed| passed.initial);
    let initial: Vec<Value> = [graph.int(Type::I32, 0)]
        .into_iter()
        .chain(passed)
        .collect();
    let mut current = if repeats {
        alike(graph, &initial)
    } else {
        initial.clone()
    };
    let carry = |(&initial, &current)| Carried {
        initial,
        current,
        result: graph.pinned(graph.ty(initial)),
    };
    let carried = initial
        .iter()
        .zip(&current)
        .filter(|_| repeats)
        .map(carry)
        .collect();
    let so_far = current.remove(0);
    let mut count = graph.binary(BinaryOp::Subtract, counter.count, so_far);
    if trips.most > batch as u64 {
        let batch = graph.int(Type::I32, batch as i64);
        let is_last = graph.compare(Comparison::Less, count, batch);
        count = graph.select(is_last, count, batch);
    }
    let arguments = [
        vec![graph.add(counter.start, so_far), count],
        current,
        invariants,
    ]
    .concat();
    let mut next = alike(graph, &initial);
    let mut body = vec![Statement::Do(Instruction::Kernel {
        kernel: Box::new(kernel),
        arguments,
        results: next.clone(),
    })];
    let stalled = graph.compare_int(Comparison::Less, next[0], Kernel::MOST_LANES);
    next[0] = graph.add(so_far, next[0]);
    let rest = graph.binary(BinaryOp::Subtract, counter.count, next[0]);
    let is_few = graph.compare_int(Comparison::Less, rest, FEWEST_TRIPS);
    let then = leave(&trip.passed, done, &next);
    let most = if repeats {
        let condition = graph.binary(BinaryOp::Or, stalled, is_few);
        body.push(Statement::If { condition, then });
        body.push(Statement::Jump {
            label: repeat,
            arguments: next,
        });
        trips.most / Kernel::MOST_LANES as u64 + 1
    } else {
        body.extend(then);
        1
    };
    construct(repeat, Shape::Loop(Trips { most, ..trips }), carried, body)
}

/// Puts back what lives in memory, and leaves with the rest.
fn leave(passed: &[Passed], label: Label, values: &[Value]) -> Region {
    let (mut code, mut arguments) = (Vec::new(), vec![values[0]]);
    for (passed, &value) in passed.iter().zip(&values[1..]) {
        match passed.home {
            Some(home) => code.push(Statement::store(home, value)),
            None => arguments.push(value),
        }
    }
    code.push(Statement::Jump { label, arguments });
    code
}
