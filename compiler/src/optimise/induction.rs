//! How much a value that a loop carries can change from one trip to the next.

use occrun_proto::bytecode::CheckedOp;

use super::facts::Facts;
use super::outline::Origin;
use super::rewrite::Rewriter;
use crate::interval::Interval;
use crate::ir::{Construct, Op, Shape, Value};

/// How many values one search may look at.
const SEARCH: u32 = 32;

/// A search of the source, from what a jump carries back to the value at the start of the trip.
struct Search {
    current: Value,
    /// The age of the oldest value that the loop defines.
    loop_age: usize,
    fuel: u32,
}

/// The most trips of a loop whose value starts within `first`, moves by `step`, and is within
/// `later` whenever the loop goes round again.
pub(super) fn trips(first: Interval, step: Interval, later: Interval) -> u64 {
    let repeats = match step {
        Interval { least: 1.., .. } => (later.most - first.least) / step.least,
        Interval { most: ..0, .. } => (later.least - first.most) / step.most,
        _ => return u64::MAX,
    };
    u64::try_from(repeats.max(0) + 1).unwrap_or(u64::MAX)
}

impl Rewriter<'_> {
    /// Bounds on what one trip adds to the value that a loop of the source carries at a position.
    pub(super) fn step(&mut self, old: &Construct, position: usize) -> Option<Interval> {
        let first = match old.shape {
            Shape::For(_, counter) => counter.index,
            _ => old.carried.first()?.current,
        };
        let mut search = Search {
            current: old.carried.get(position)?.current,
            loop_age: self.source.procedure.graph.age(first),
            fuel: SEARCH,
        };
        let jumps = self.source.outline.jumps(old.label);
        self.widest_step(jumps.iter().map(|jump| jump[position]), &mut search)
    }

    fn widest_step(
        &mut self,
        values: impl Iterator<Item = Value>,
        search: &mut Search,
    ) -> Option<Interval> {
        let mut widest = None;
        for value in values {
            let step = self.distance(value, search)?;
            widest = Some(step.join(widest.unwrap_or(step)));
        }
        widest
    }

    /// Bounds on how far a value is above the one that the search is for.
    fn distance(&mut self, value: Value, search: &mut Search) -> Option<Interval> {
        search.fuel = search.fuel.checked_sub(1)?;
        let (graph, outline) = (&self.source.procedure.graph, self.source.outline);
        let (op, a, b) = match (graph.op(value), outline.origins.get(&value)) {
            _ if value == search.current => return Some(Interval::exactly(0)),
            (Op::Exact(op, a, b), _) | (_, Some(&Origin::Checked(op, a, b))) => (op, a, b),
            (Op::Select(_, a, b), _) => return self.widest_step([a, b].into_iter(), search),
            (_, Some(&Origin::Block(label, position))) => {
                let arrivals = outline.jumps(label).iter().map(|jump| jump[position]);
                return self.widest_step(arrivals, search);
            }
            _ => return None,
        };
        let (distance, amount) = match (op, self.distance(a, search)) {
            (CheckedOp::Multiply, _) | (CheckedOp::Subtract, None) => return None,
            (_, Some(distance)) => (distance, b),
            (CheckedOp::Add, None) => (self.distance(b, search)?, a),
        };
        let amount = if graph.age(amount) < search.loop_age {
            let amount = self.value(amount);
            self.interval(amount)
        } else {
            Facts::default().interval(graph, amount)
        };
        Some(distance.apply(op, amount))
    }
}
