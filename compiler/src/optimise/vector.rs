//! Runs a counted loop several trips at a time, if each trip does the same arithmetic on the next
//! components of some arrays.
//!
//! A test before the loop shows that no trip depends on another. The vector code works out whether
//! any of its checks would have failed. If so it makes them again lane by lane, in order, to raise
//! the very error that the scalar loop would have. That loop stays, for the trips left over.

use std::collections::HashMap;

use occrun_proto::bytecode::{
    BinaryOp, CheckedOp, Comparison, Conversion, Fault, FaultKind, Instruction, Type, UnaryOp,
};

use super::facts::Facts;
use super::linear::Linear;
use super::reals::{finite_check, zero_if_finite};
use crate::ir::{
    Construct, Counter, Graph, Label, Op, Procedure, Region, Shape, Statement, Trips, Value,
    wrapping,
};

const VECTOR_BYTES: i64 = 16;
/// The vectors that one trip may keep in registers until its checks are made.
const KEPT_VECTORS: i64 = 8;
/// The size of the vector code of one trip, and of the scalar loop that it may be made from.
const MOST_STATEMENTS: usize = 96;
/// The fewest bytes that a call of the VM's fill is worth.
const LONG_FILL: i64 = 256;

/// The memory that a load or store goes through.
#[derive(Clone)]
struct Access {
    /// Its address if the index were zero.
    origin: Linear,
    /// It is at the next component on each trip, rather than always at the same one.
    moves: bool,
    stores: bool,
}

/// A loop that may be made of vectors.
struct Plan<'a> {
    body: &'a [Statement],
    trips: Trips,
    counter: Counter,
    /// The size of every value that changes from trip to trip.
    bytes: i64,
    /// In the order of the body.
    accesses: Vec<Access>,
}

struct Vectoriser<'a> {
    graph: &'a mut Graph,
    labels: &'a mut usize,
    /// Where failed checks put their operands, after the other locals.
    scratch: u64,
    locals: &'a mut u64,
}

/// One trip of a vector loop, as it is written.
#[derive(Default)]
struct Trip {
    code: Region,
    /// What each scalar has become, in the vector at hand.
    vectors: HashMap<Value, Value>,
    /// What has been loaded from each address, and not stored over since.
    loaded: HashMap<(Value, Type), Value>,
    /// The operands of every check, in order.
    kept: Vec<Value>,
    /// The reals that must be finite.
    reals: Vec<Value>,
    /// Integers whose top bits tell of overflow.
    overflows: Vec<Value>,
}

pub(super) fn vectorise(procedure: &mut Procedure) {
    let mut vectoriser = Vectoriser {
        graph: &mut procedure.graph,
        labels: &mut procedure.labels,
        scratch: procedure.locals.next_multiple_of(8),
        locals: &mut procedure.locals,
    };
    vectoriser.region(&mut procedure.code);
}

/// The values that a statement's check would report.
fn checked_operands(statement: &Statement) -> Vec<Value> {
    match statement {
        Statement::Do(Instruction::Checked { left, right, .. }) => vec![*left, *right],
        _ => finite_check(statement).map_or(Vec::new(), |fault| fault.values.clone()),
    }
}

impl<'a> Plan<'a> {
    fn new(graph: &Graph, construct: &'a Construct) -> Option<Plan<'a>> {
        let Shape::For(trips, counter) = construct.shape else {
            return None;
        };
        let [body @ .., Statement::Jump { label, .. }] = &construct.body[..] else {
            return None;
        };
        let mut plan = Plan {
            body,
            trips,
            counter,
            bytes: 0,
            accesses: Vec::new(),
        };
        for statement in body {
            match *statement {
                Statement::Do(Instruction::Load { to, address, .. }) => {
                    plan.add(graph, address, graph.ty(to), false)?;
                }
                Statement::Do(Instruction::Store { value, address, .. }) => {
                    plan.add(graph, address, graph.ty(value), true)?;
                }
                Statement::Do(Instruction::Checked { .. }) => {}
                Statement::Let(_) | Statement::Assume(_) => {}
                _ => _ = finite_check(statement)?,
            }
        }
        let simple = *label == construct.label && construct.carried.is_empty();
        let worthwhile = plan.accesses.iter().any(|access| access.stores)
            && trips.most as i64 * plan.bytes >= 2 * VECTOR_BYTES
            && body.len() <= MOST_STATEMENTS;
        (simple && worthwhile).then_some(plan)
    }

    fn add(&mut self, graph: &Graph, address: Value, ty: Type, stores: bool) -> Option<()> {
        let bytes = i64::from(ty.bytes());
        let mut origin = Linear::of_address(graph, &Facts::default(), address);
        let step = (self.counter.index, i128::from(bytes));
        let moves = origin.terms.pop_if(|last| *last == step).is_some();
        let mut terms = origin.terms.iter();
        let valid = terms.all(|term| self.is_invariant(graph, term.0))
            && (moves || !stores)
            && [0, bytes].contains(&std::mem::replace(&mut self.bytes, bytes));
        let access = Access {
            origin,
            moves,
            stores,
        };
        valid.then(|| self.accesses.push(access))
    }

    fn is_invariant(&self, graph: &Graph, value: Value) -> bool {
        graph.age(value) < graph.age(self.counter.index)
    }

    fn lanes(&self) -> i64 {
        VECTOR_BYTES / self.bytes
    }

    /// How many vectors one trip of the main loop does.
    fn width(&self) -> i64 {
        let kept = self.body.iter().flat_map(checked_operands).count() as i64;
        let limits = [
            KEPT_VECTORS / kept.max(1),
            (MOST_STATEMENTS / self.body.len()) as i64,
            self.trips.most as i64 / self.lanes(),
        ];
        limits.into_iter().fold(i64::MAX, i64::min).max(1)
    }

    /// The address of an access when the index is `beyond` past a value.
    fn address(&self, graph: &mut Graph, access: &Access, index: Value, beyond: i64) -> Value {
        let mut address = access.origin.clone();
        if access.moves {
            address.add_term(graph, index, self.bytes.into());
            address.constant += i128::from(beyond * self.bytes);
        }
        address.build(graph)
    }
}

impl Vectoriser<'_> {
    fn region(&mut self, region: &mut Region) {
        for mut statement in std::mem::take(region) {
            statement.regions_mut().for_each(|inner| self.region(inner));
            if let Statement::Construct(construct) = &mut statement
                && let Some(plan) = Plan::new(self.graph, construct)
            {
                if let Some(fill) = self.fill(&plan) {
                    region.push(Statement::Do(fill));
                    continue;
                }
                if let Some((loops, rest)) = self.loops(&plan) {
                    region.extend(loops);
                    construct.shape = rest;
                }
            }
            region.push(statement);
        }
    }

    /// A long loop that only sets bytes to one value, as one instruction.
    fn fill(&mut self, plan: &Plan<'_>) -> Option<Instruction> {
        let mut effects = plan.body.iter().filter(|s| matches!(s, Statement::Do(_)));
        let (Statement::Do(Instruction::Store { value, .. }), None) =
            (effects.next()?, effects.next())
        else {
            return None;
        };
        let value = match self.graph.op(*value) {
            _ if plan.trips.most as i64 * plan.bytes < LONG_FILL => return None,
            Op::Const(0) => self.graph.int(Type::I8, 0),
            _ if plan.bytes == 1 && plan.is_invariant(self.graph, *value) => *value,
            _ => return None,
        };
        let count = self.graph.widen(plan.counter.count);
        Some(Instruction::Fill {
            destination: plan.address(self.graph, &plan.accesses[0], plan.counter.start, 0),
            value,
            bytes: self.graph.with_int(BinaryOp::Multiply, count, plan.bytes),
        })
    }

    /// The vector loops, and the shape of the scalar one that follows them.
    fn loops(&mut self, plan: &Plan<'_>) -> Option<(Region, Shape)> {
        let (width, lanes) = (plan.width(), plan.lanes());
        let independent = self.independent(plan, width)?;
        let Counter { start, count, .. } = plan.counter;
        let narrow = match self.graph.as_int(count) {
            Some(count) => count / lanes % width,
            None => (width > 1).into(),
        };
        let zero = self.graph.int(Type::I32, 0);
        let mut rest = self.graph.select(independent, count, zero);
        let (mut loops, mut done) = (Vec::new(), zero);
        for width in [width, narrow].into_iter().filter(|&width| width > 0) {
            let stride = width * lanes;
            let counter = Counter {
                index: self.graph.pinned(Type::I32),
                start: self.graph.add(start, done),
                count: self.graph.with_int(BinaryOp::DivideUnsigned, rest, stride),
                stride,
            };
            let trips = Trips {
                most: plan.trips.most / stride as u64,
                ..plan.trips
            };
            let body = self.trip(plan, counter.index, width)?;
            loops.push(self.repeat(trips, counter, body));
            let covered = (self.graph).with_int(BinaryOp::Multiply, counter.count, stride);
            done = self.graph.add(done, covered);
            rest = self.graph.binary(BinaryOp::Subtract, rest, covered);
        }
        let counter = Counter {
            start: self.graph.add(start, done),
            count: self.graph.binary(BinaryOp::Subtract, count, done),
            ..plan.counter
        };
        Some((loops, Shape::For(plan.trips, counter)))
    }

    fn repeat(&mut self, trips: Trips, counter: Counter, mut body: Region) -> Statement {
        let (label, arguments) = (Label(*self.labels), Vec::new());
        *self.labels += 1;
        body.push(Statement::Jump { label, arguments });
        Statement::Construct(Box::new(Construct {
            label,
            shape: Shape::For(trips, counter),
            assigned: Vec::new(),
            carried: Vec::new(),
            body,
        }))
    }

    /// The condition that each store is either at the very place of another access, or beyond the
    /// reach of one trip from it. An access that does not move must be outside all of the store.
    fn independent(&mut self, plan: &Plan<'_>, width: i64) -> Option<Value> {
        let (graph, reach) = (&mut *self.graph, (width + 1) * VECTOR_BYTES);
        let mut conditions = Vec::new();
        for (position, store) in plan.accesses.iter().enumerate() {
            let others = plan.accesses.iter().enumerate();
            let others = others.filter(|other| other.0 < position || !other.1.stores);
            for (_, other) in others.filter(|_| store.stores) {
                let mut gap = other.origin.plus(graph, &store.origin, -1)?;
                conditions.push(if other.moves {
                    let gap = gap.build(graph);
                    let (same, shifted) = (graph.not(gap), graph.offset(gap, reach));
                    let near = graph.compare_int(Comparison::LessUnsigned, shifted, 2 * reach);
                    let far = graph.not(near);
                    graph.binary(BinaryOp::Or, same, far)
                } else {
                    gap.add_term(graph, plan.counter.start, (-plan.bytes).into());
                    gap.constant += i128::from(plan.bytes);
                    let (gap, count) = (gap.build(graph), graph.widen(plan.counter.count));
                    let span = graph.with_int(BinaryOp::Multiply, count, plan.bytes);
                    let span = graph.offset(span, plan.bytes);
                    graph.compare(Comparison::LessOrEqualUnsigned, span, gap)
                });
            }
        }
        conditions.sort_by_key(|&condition| (graph.age(condition), condition));
        conditions.dedup();
        let mut all = graph.int(Type::I8, 1);
        for condition in conditions {
            all = match (graph.as_int(all), graph.as_int(condition)) {
                (_, Some(0)) => return None,
                (_, Some(_)) => all,
                (Some(_), None) => condition,
                (None, None) => graph.binary(BinaryOp::And, all, condition),
            };
        }
        Some(all)
    }

    /// The code that does `width` vectors from an index.
    fn trip(&mut self, plan: &Plan<'_>, index: Value, width: i64) -> Option<Region> {
        let mut trip = Trip::default();
        for beyond in (0..width).map(|vector| vector * plan.lanes()) {
            trip.vectors.clear();
            let mut accesses = plan.accesses.iter();
            for statement in plan.body {
                match statement {
                    Statement::Do(
                        instruction @ (Instruction::Load { .. } | Instruction::Store { .. }),
                    ) => {
                        let access = accesses.next()?;
                        let address = plan.address(self.graph, access, index, beyond);
                        self.transfer(plan, &mut trip, instruction, access, address)?;
                    }
                    _ => self.check(plan, &mut trip, statement)?,
                }
            }
        }
        if let Some(condition) = self.any_failed(plan, &trip) {
            let then = self.replay(plan, &trip.kept, width);
            trip.code.push(Statement::If { condition, then });
        }
        Some(trip.code)
    }

    fn transfer(
        &mut self,
        plan: &Plan<'_>,
        trip: &mut Trip,
        instruction: &Instruction,
        access: &Access,
        address: Value,
    ) -> Option<()> {
        if let Instruction::Store { value, .. } = *instruction {
            let value = self.vector(plan, trip, value)?;
            trip.code.push(Statement::store(address, value));
            // Only an access at the very same place can see it, but that may be under any name.
            let reloaded = |pair: &[Access]| pair[0].stores && !pair[1].stores;
            if plan.accesses.windows(2).any(reloaded) {
                trip.loaded.clear();
            }
            return Some(());
        }
        let scalar = instruction.writes()[0];
        let (lane, ty) = (self.graph.ty(scalar), self.graph.ty(scalar).vector());
        let vector = *trip.loaded.entry((address, ty)).or_insert_with(|| {
            let to = self.graph.pinned(if access.moves { ty } else { lane });
            trip.code.push(Statement::load(to, address));
            match access.moves {
                true => to,
                false => self.graph.make(ty, Op::Unary(UnaryOp::Splat, to)),
            }
        });
        trip.vectors.insert(scalar, vector);
        Some(())
    }

    /// Notes what a statement checks, if anything.
    fn check(&mut self, plan: &Plan<'_>, trip: &mut Trip, statement: &Statement) -> Option<()> {
        let operands = checked_operands(statement).into_iter();
        let operands = operands.map(|operand| self.vector(plan, trip, operand));
        let operands: Vec<Value> = operands.collect::<Option<_>>()?;
        trip.kept.extend(&operands);
        let (&Statement::Do(Instruction::Checked { op, to, .. }), &[a, b]) =
            (statement, &operands[..])
        else {
            trip.reals.extend(operands);
            return Some(());
        };
        if op == CheckedOp::Multiply || plan.bytes == 1 {
            return None;
        }
        let result = self.graph.binary(wrapping(op), a, b);
        let turned = self.graph.binary(BinaryOp::Xor, result, a);
        let other = if op == CheckedOp::Add { result } else { a };
        let unlike = self.graph.binary(BinaryOp::Xor, other, b);
        let overflow = self.graph.binary(BinaryOp::And, turned, unlike);
        trip.overflows.push(overflow);
        trip.vectors.insert(to, result);
        Some(())
    }

    /// The vector that holds a scalar's value on successive trips, if there can be one.
    fn vector(&mut self, plan: &Plan<'_>, trip: &mut Trip, scalar: Value) -> Option<Value> {
        use BinaryOp as B;
        if let Some(&vector) = trip.vectors.get(&scalar) {
            return Some(vector);
        }
        let lane = self.graph.ty(scalar);
        let op = match self.graph.op(scalar) {
            Op::Exact(op, a, b) => Op::Binary(wrapping(op), a, b),
            op => op,
        };
        let op = match op {
            _ if i64::from(lane.bytes()) != plan.bytes => return None,
            _ if plan.is_invariant(self.graph, scalar) => Op::Unary(UnaryOp::Splat, scalar),
            Op::Binary(op @ (B::ShiftLeft | B::ShiftRight), a, places) => {
                plan.is_invariant(self.graph, places).then_some(())?;
                Op::Binary(op, self.vector(plan, trip, a)?, places)
            }
            Op::Binary(B::Multiply, ..) if lane == Type::I8 => return None,
            Op::Binary(B::Divide, ..) if !lane.is_real() => return None,
            Op::Binary(
                op @ (B::Add | B::Subtract | B::Multiply | B::Divide | B::And | B::Or | B::Xor),
                a,
                b,
            ) => Op::Binary(op, self.vector(plan, trip, a)?, self.vector(plan, trip, b)?),
            Op::Unary(op @ (UnaryOp::Not | UnaryOp::Negate | UnaryOp::Abs | UnaryOp::Sqrt), a) => {
                Op::Unary(op, self.vector(plan, trip, a)?)
            }
            Op::Convert(Conversion::Bits, a) => {
                Op::Convert(Conversion::Bits, self.vector(plan, trip, a)?)
            }
            _ => return None,
        };
        let vector = self.graph.make(lane.vector(), op);
        trip.vectors.insert(scalar, vector);
        Some(vector)
    }

    /// The condition that a check of the trip has failed in some lane.
    fn any_failed(&mut self, plan: &Plan<'_>, trip: &Trip) -> Option<Value> {
        let graph = &mut *self.graph;
        // A zero may be negative, and the difference of two is not.
        let real = zero_if_finite(graph, &trip.reals)
            .map(|zero| graph.binary(BinaryOp::Subtract, zero, zero));
        let either = |a, b| graph.binary(BinaryOp::Or, a, b);
        let integer = (trip.overflows.iter().copied().reduce(either))
            .map(|any| graph.with_int(BinaryOp::ShiftRight, any, 8 * plan.bytes - 1));
        let any_set = |bits| graph.make(Type::I8, Op::Unary(UnaryOp::AnySet, bits));
        let failures: Vec<Value> = real.into_iter().chain(integer).map(any_set).collect();
        (failures.into_iter()).reduce(|a, b| graph.binary(BinaryOp::Or, a, b))
    }

    /// Makes the checks of a trip again with scalars. One of them fails.
    fn replay(&mut self, plan: &Plan<'_>, kept: &[Value], width: i64) -> Region {
        let mut code = Vec::new();
        let locals = self.graph.make(Type::ADDRESS, Op::Locals);
        let scratch = self.graph.offset(locals, self.scratch as i64);
        let bytes = kept.len() as u64 * VECTOR_BYTES as u64;
        *self.locals = (*self.locals).max(self.scratch + bytes);
        // Each operand has a row, with a component for each scalar trip.
        let (operands, row) = (kept.len() / width as usize, width * VECTOR_BYTES);
        for (position, &vector) in kept.iter().enumerate() {
            let (column, operand) = ((position / operands) as i64, (position % operands) as i64);
            let offset = operand * row + column * VECTOR_BYTES;
            code.push(Statement::store(self.graph.offset(scratch, offset), vector));
        }
        let most = width * plan.lanes();
        let counter = Counter {
            index: self.graph.pinned(Type::I32),
            start: self.graph.int(Type::I32, 0),
            count: self.graph.int(Type::I32, most),
            stride: 1,
        };
        let index = self.graph.widen(counter.index);
        let offset = self.graph.with_int(BinaryOp::Multiply, index, plan.bytes);
        let (mut body, mut address) = (Vec::new(), self.graph.add(scratch, offset));
        for statement in plan.body {
            let mut values = checked_operands(statement);
            for value in &mut values {
                *value = self.graph.pinned(self.graph.ty(*value));
                body.push(Statement::load(*value, address));
                address = self.graph.offset(address, row);
            }
            body.extend(self.with_operands(statement, values).map(Statement::Do));
        }
        let trips = Trips {
            most: most as u64,
            ..plan.trips
        };
        code.push(self.repeat(trips, counter, body));
        code.push(Statement::Fail(Fault {
            kind: FaultKind::Stop,
            values: Vec::new(),
            site: trips.site,
        }));
        code
    }

    /// The same check of other values.
    fn with_operands(&mut self, check: &Statement, values: Vec<Value>) -> Option<Instruction> {
        if let Statement::Do(Instruction::Checked { op, site, .. }) = *check {
            return Some(Instruction::Checked {
                op,
                to: self.graph.pinned(self.graph.ty(values[0])),
                left: values[0],
                right: values[1],
                site,
            });
        }
        let fault = finite_check(check)?;
        Some(Instruction::Check {
            ok: self.graph.is_finite(values[0]),
            fault: Fault { values, ..*fault },
        })
    }
}
