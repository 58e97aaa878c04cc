//! Rewrites blocks and loops, so that they carry the variables that they set.
//!
//! This is the conversion to SSA form. What a construct "hands on" is its results, always in one
//! order: the values that its jumps carried before this pass, then the variables that it assigns.

use occrun_proto::bytecode::{CheckedOp, Comparison, Type};

use super::inline::FULL;
use super::linear::Linear;
use super::rewrite::{Rewriter, Stage};
use super::vector::Obstacle;
use crate::interval::Interval;
use crate::ir::{
    Carried, Construct, Counter, Label, Op, Region, Shape, Statement, Trips, Value, Variable,
};

/// A loop is fully unrolled if it has at most this many trips, and this size once unrolled.
const UNROLLED_TRIPS: i64 = 8;
const UNROLLED_SIZE: usize = 160;
/// The largest loop that is versioned: kept once with its checks, and once without.
const HOISTED_SIZE: usize = 400;
/// How many branches and assignments a choice may have if all its arms are to be computed.
const SELECTED_SIZE: usize = 5;

/// A construct that is being rewritten.
pub(super) struct Target {
    label: Label,
    variables: Vec<Variable>,
    /// Which of the values that it hands on are carried.
    positions: Vec<usize>,
    /// What each jump so far has carried.
    arrivals: Vec<Vec<(Value, Interval)>>,
}

impl Target {
    /// Bounds on the values that the jumps so far have carried at a position.
    pub(super) fn bounds(&self, position: usize) -> Option<Interval> {
        let arrivals = self.arrivals.iter().map(|arrival| arrival[position].1);
        arrivals.reduce(Interval::join)
    }
}

impl<'a> Rewriter<'a> {
    pub(super) fn variable(&self, variable: Variable) -> Value {
        let value = self.source.variables.get(variable.0);
        *value.expect("a variable is set where it is declared")
    }

    pub(super) fn jump(&mut self, old: Label, arguments: &[Value]) {
        let mut target = self.source.targets.remove(&old).expect("it is open");
        let carry = |&position: &usize| match arguments.get(position) {
            Some(&argument) => self.value(argument),
            None => self.variable(target.variables[position - arguments.len()]),
        };
        let arguments: Vec<Value> = target.positions.iter().map(carry).collect();
        let arrival = arguments.iter().map(|&value| (value, self.interval(value)));
        target.arrivals.push(arrival.collect());
        let label = target.label;
        self.code.push(Statement::Jump { label, arguments });
        self.source.targets.insert(old, target);
    }

    pub(super) fn construct(&mut self, old: &'a Construct) {
        let outputs = match old.shape {
            Shape::Block => self.block(old),
            Shape::Loop(trips) => {
                let initial = self.initial(old);
                let (construct, _) = self.repeat(old, &initial, trips, None);
                return self.code.push(Statement::Construct(Box::new(construct)));
            }
            Shape::For(trips, counter) => self.counted(old, trips, counter),
        };
        self.hand_on(old, &outputs, |carried| carried.result);
    }

    fn hand_on(&mut self, old: &Construct, values: &[Value], role: impl Fn(&Carried) -> Value) {
        let mut values = values.iter().copied();
        for (carried, value) in old.carried.iter().zip(&mut values) {
            self.bind(role(carried), value);
        }
        for (variable, value) in old.assigned.iter().zip(values) {
            self.source.variables.set(variable.0, value);
        }
    }

    fn initial(&mut self, old: &Construct) -> Vec<Value> {
        let carried = old.carried.iter().map(|carried| carried.initial);
        let mut values: Vec<Value> = carried.map(|value| self.value(value)).collect();
        values.extend(old.assigned.iter().map(|&name| self.variable(name)));
        values
    }

    /// Copies the body of a construct, whose jumps carry the values at these positions.
    fn body(&mut self, old: &'a Construct, positions: Vec<usize>) -> (Construct, Target) {
        let target = Target {
            label: self.code.begin(),
            variables: old.assigned.clone(),
            positions,
            arrivals: Vec::new(),
        };
        self.source.targets.insert(old.label, target);
        self.region(&old.body);
        let target = self.source.targets.remove(&old.label).expect("it is open");
        (self.code.take_construct(Shape::Block, Vec::new()), target)
    }

    /// A new value within these bounds.
    fn bounded(&mut self, ty: Type, bounds: Option<Interval>) -> Value {
        let value = self.code.pinned(ty);
        if let Some(bounds) = bounds {
            self.facts.narrow(&self.code, value, bounds);
        }
        value
    }

    /// Copies a construct's body as a block, and gives what it hands on.
    fn block(&mut self, old: &'a Construct) -> Vec<Value> {
        let (names, facts, age) = (self.source.mark(), self.facts.mark(), self.code.len());
        let count = old.carried.len() + old.assigned.len();
        let (mut new, target) = self.body(old, (0..count).collect());
        self.source.restore(names);
        let ends_here =
            matches!(new.body.last(), Some(Statement::Jump { label, .. }) if *label == new.label);
        let first = match &target.arrivals[..] {
            [] => return self.splice(new.body, Vec::new()),
            [only] if ends_here => {
                new.body.pop();
                return self.splice(new.body, only.iter().map(|value| value.0).collect());
            }
            [first, ..] => first,
        };
        self.facts.restore(facts);
        if ends_here && let Some(outputs) = self.select(&mut new, &target) {
            return self.splice(new.body, outputs);
        }
        let mut outputs = Vec::new();
        for (position, &(value, _)) in first.iter().enumerate() {
            let result = self.bounded(self.code.ty(value), target.bounds(position));
            new.carried.push(Carried::out(result));
            let same = target
                .arrivals
                .iter()
                .all(|other| other[position].0 == value);
            let unchanged = same && self.code.age(value) <= age;
            outputs.push(if unchanged { value } else { result });
        }
        self.code.push(Statement::Construct(Box::new(new)));
        outputs
    }

    fn splice(&mut self, body: Region, outputs: Vec<Value>) -> Vec<Value> {
        body.into_iter()
            .for_each(|statement| self.code.push(statement));
        outputs
    }

    /// If all the jumps to a block come from its last branches, and carry integers that are cheap
    /// to compute, takes those branches out of it and gives the choices.
    fn select(&mut self, block: &mut Construct, target: &Target) -> Option<Vec<Value>> {
        let is_pure =
            |statement: &Statement| matches!(statement, Statement::Let(_) | Statement::Assume(_));
        let (last, earlier) = target.arrivals.split_last()?;
        let (mut kept, mut size) = (block.body.len() - 1, 0);
        let mut conditions = Vec::new();
        while conditions.len() < earlier.len() {
            kept = kept.checked_sub(1)?;
            size += 1;
            match &block.body[kept] {
                Statement::Let(_) => {}
                Statement::Assume(_) => size -= 1,
                Statement::If { condition, then } => match &then[..] {
                    [lets @ .., Statement::Jump { label, .. }]
                        if *label == block.label && lets.iter().all(is_pure) =>
                    {
                        size += lets
                            .iter()
                            .filter(|it| matches!(it, Statement::Let(_)))
                            .count();
                        conditions.push(*condition);
                    }
                    _ => return None,
                },
                _ => return None,
            }
        }
        let differs = |&position: &usize| earlier.iter().any(|a| a[position].0 != last[position].0);
        let is_real = |position: usize| self.code.ty(last[position].0).is_real();
        if size > SELECTED_SIZE || (0..last.len()).filter(differs).any(is_real) {
            return None;
        }
        block.body.truncate(kept);
        let choose = |(position, &(mut chosen, _)): (usize, &(Value, Interval))| {
            for (&condition, arrival) in conditions.iter().zip(earlier.iter().rev()) {
                chosen = self.code.select(condition, arrival[position].0, chosen);
            }
            let bounds = target.bounds(position)?;
            block.body.push(Statement::Let(chosen));
            // The branches knew more than the choice shows, and the next rewriting needs that too.
            if !self.interval(chosen).is_within(bounds) {
                let ty = self.code.ty(chosen);
                let [least, most] =
                    [bounds.least, bounds.most].map(|it| self.code.int(ty, it as i64));
                for (low, high) in [(least, chosen), (chosen, most)] {
                    let holds = self.code.compare(Comparison::LessOrEqual, low, high);
                    block.body.push(Statement::Assume(holds));
                }
            }
            self.facts.narrow(&self.code, chosen, bounds);
            Some(chosen)
        };
        last.iter().enumerate().map(choose).collect()
    }

    fn counted(&mut self, old: &'a Construct, trips: Trips, counter: Counter) -> Vec<Value> {
        let mut values = self.initial(old);
        let counter = Counter {
            start: self.value(counter.start),
            count: self.value(counter.count),
            ..counter
        };
        let body = self.source.outline.bodies[&old.label];
        let is_short = |&count: &i64| {
            let added = count.saturating_sub(1).max(0) as usize * body.size;
            count <= 0
                || count <= UNROLLED_TRIPS
                    && body.is_straight()
                    && added <= UNROLLED_SIZE
                    && self.size <= FULL
        };
        if let Some(count) = self.code.as_int(counter.count).filter(is_short) {
            if count > 0 {
                self.remarks.push(Obstacle::Unrolled.at(trips.site));
            }
            for trip in 0..count {
                if self.code.is_reachable() {
                    values = self.unrolled_trip(old, counter, trip, &values);
                }
            }
            return values;
        }
        if matches!(self.stage, Stage::Hoist) && body.is_straight() && body.size <= HOISTED_SIZE {
            return self.versioned(old, &values, trips, counter);
        }
        let (new, outputs) = self.repeat(old, &values, trips, Some(counter));
        self.code.push(Statement::Construct(Box::new(new)));
        outputs
    }

    fn unrolled_trip(
        &mut self,
        old: &'a Construct,
        counter: Counter,
        trip: i64,
        values: &[Value],
    ) -> Vec<Value> {
        let (names, distance) = (self.source.mark(), self.code.int(Type::I32, trip));
        let index = self.make(
            Type::I32,
            Op::Exact(CheckedOp::Add, counter.start, distance),
        );
        self.bind(counter.index, index);
        self.hand_on(old, values, |carried| carried.current);
        self.size += self.source.outline.bodies[&old.label].size;
        let outputs = self.block(old);
        self.source.restore(names);
        outputs
    }

    /// Copies a loop, and gives it with what it hands on. The counter's bounds are already new.
    pub(super) fn repeat(
        &mut self,
        old: &'a Construct,
        initial: &[Value],
        mut trips: Trips,
        counter: Option<Counter>,
    ) -> (Construct, Vec<Value>) {
        trips.site = self.site(trips.site);
        let (names, facts) = (self.source.mark(), self.facts.mark());
        let counter = counter.map(|counter| self.enter_counter(counter, &mut trips));
        let jumps = self.source.outline.jumps(old.label);
        let changes = |&position: &usize| {
            let carried = old.carried.get(position);
            carried.is_none_or(|carried| jumps.iter().any(|new| new[position] != carried.current))
        };
        let positions: Vec<usize> = (0..initial.len()).filter(changes).collect();
        let (mut currents, mut steps) = (initial.to_vec(), Vec::new());
        for &position in &positions {
            let (first, step) = (initial[position], self.step(old, position));
            let taken = Interval::new(0, i128::from(trips.most.max(1) - 1));
            let bounds = step.map(|step| self.interval(first).plus(step.times(taken)));
            currents[position] = self.bounded(self.code.ty(first), bounds);
            steps.push(step);
        }
        self.hand_on(old, &currents, |carried| carried.current);
        self.depth += 1;
        let (mut new, target) = self.body(old, positions);
        self.depth -= 1;
        self.source.restore(names);
        self.facts.restore(facts);

        let mut outputs = initial.to_vec();
        for (slot, (&position, step)) in target.positions.iter().zip(steps).enumerate() {
            let (first, later) = (self.interval(initial[position]), target.bounds(slot));
            if let Some((step, later)) = step.zip(later) {
                trips.most = trips.most.min(super::induction::trips(first, step, later));
            }
            let bounds = later.map(|later| later.join(first));
            outputs[position] = self.bounded(self.code.ty(initial[position]), bounds);
            new.carried.push(Carried {
                initial: initial[position],
                current: currents[position],
                result: outputs[position],
            });
        }
        new.shape = match counter {
            Some(counter) => Shape::For(trips, counter),
            None => Shape::Loop(trips),
        };
        (new, outputs)
    }

    /// Makes the index of a loop, and states its bounds.
    fn enter_counter(&mut self, counter: Counter, trips: &mut Trips) -> Counter {
        let Counter { start, count, .. } = counter;
        trips.most = trips.most.min(self.interval(count).most.max(0) as u64);
        let index = self.code.pinned(Type::I32);
        self.bind(counter.index, index);
        let (graph, facts) = (&*self.code, &mut self.facts);
        facts.narrow(graph, count, Interval::new(1, i128::MAX));
        let mut rest = Linear::of(graph, facts, &[(start, 1), (count, 1), (index, -1)]);
        rest.constant -= 1;
        facts.relate(graph, rest);
        facts.relate(graph, Linear::of(graph, facts, &[(index, 1), (start, -1)]));
        facts.narrow(
            graph,
            index,
            facts
                .interval(graph, start)
                .join(Interval::exactly(i128::MAX)),
        );
        if let Some(hoisting) = &mut self.hoisting {
            hoisting.index = index;
        }
        Counter { index, ..counter }
    }
}
