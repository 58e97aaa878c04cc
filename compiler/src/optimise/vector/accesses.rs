//! Where a trip's loads and stores go, and whether trips that run side by side could collide.
//!
//! A kernel makes the loads of a whole vector before any of its stores. So a load must not read
//! what an earlier trip of that vector stores, nor what its own trip has stored under another name.

use std::collections::BTreeMap;

use occrun_proto::bytecode::{BinaryOp, Comparison, Kernel, Type};

use super::Obstacle;
use super::flatten::{Action, Effect, Trip};
use crate::interval::Interval;
use crate::ir::{Graph, Op, Value};
use crate::optimise::facts::Facts;
use crate::optimise::linear::Linear;

/// The longest stride, and the furthest that a gather may reach without a check to bound it.
const FAR: i128 = 1 << 20;

/// An address, as a part that does not change and a multiple of one that does.
#[derive(Clone)]
pub(super) struct Address {
    pub(super) origin: Linear,
    /// The loop's index, unless it is a gather.
    pub(super) position: Value,
    pub(super) scale: i128,
}

/// The memory that a load or a store goes through.
struct Stream {
    name: Value,
    address: Address,
    bytes: i128,
    /// The least and the greatest position, as `I64`s, if they are known.
    ends: Option<[Value; 2]>,
}

fn greatest_common_divisor(a: i128, b: i128) -> i128 {
    if b == 0 {
        a.abs()
    } else {
        greatest_common_divisor(b, a % b)
    }
}

impl Trip<'_> {
    /// Takes out of a sum the terms that change from trip to trip.
    fn split(&self, sum: &mut Linear) -> Vec<(Value, i128)> {
        let fixed = sum.terms.partition_point(|term| self.is_invariant(term.0));
        sum.terms.split_off(fixed)
    }

    pub(super) fn address(&mut self, address: Value) -> Address {
        let mut origin = Linear::of_address(self.graph, &Facts::default(), address);
        let (position, scale) = match self.split(&mut origin)[..] {
            [] => (self.counter.index, 0),
            [(position, scale)] if scale.abs() < FAR => (position, scale),
            ref terms => {
                let factors = terms.iter().map(|term| term.1);
                let scale = factors.fold(FAR, greatest_common_divisor);
                let terms = terms.iter().map(|&(value, factor)| (value, factor / scale));
                let sum = Linear {
                    terms: terms.collect(),
                    constant: 0,
                };
                (sum.build(self.graph), scale)
            }
        };
        Address {
            origin,
            position,
            scale,
        }
    }

    /// `guards` are the effects that come first, and `mask` tells on which trips it is used.
    fn stream(&mut self, name: Value, ty: Type, guards: &[Effect], mask: Value) -> Stream {
        let address = self.address(name);
        let ends = if address.position == self.counter.index {
            let [first, count] =
                [self.counter.start, self.counter.count].map(|n| self.graph.widen(n));
            let end = self.graph.add(first, count);
            Some([first, self.graph.offset(end, -1)])
        } else {
            let mut guards = guards.iter();
            let checked = guards.find_map(|&it| self.checked_ends(it, address.position, mask));
            let Interval { least, most } = bounds(self.graph, address.position, 6);
            let known = [least, most].map(|end| self.graph.int(Type::I64, end as i64));
            checked.or((most - least < FAR).then_some(known))
        };
        Stream {
            name,
            address,
            bytes: ty.bytes().into(),
            ends,
        }
    }

    /// The ends that a check of a subscript puts on a position.
    fn checked_ends(&mut self, guard: Effect, position: Value, mask: Value) -> Option<[Value; 2]> {
        let Action::Check(ok) = guard.action else {
            return None;
        };
        let Op::Compare(Comparison::LessUnsigned, subscript, length) = self.graph.op(ok) else {
            return None;
        };
        let mut rest = Linear::of(self.graph, &Facts::default(), &[(subscript, 1)]);
        let applies = self.split(&mut rest) == [(position, 1)]
            && self.is_invariant(length)
            && self.conditions.implies(self.graph, mask, guard.mask);
        applies.then(|| {
            let first = Linear::default()
                .plus(self.graph, &rest, -1)?
                .build(self.graph);
            let length = self.graph.widen(length);
            let end = self.graph.add(first, length);
            Some([first, self.graph.offset(end, -1)])
        })?
    }

    /// The first byte of a stream, and the one after its last, from where another's origin is.
    fn extent(&mut self, stream: &Stream, from: &Linear) -> Option<[Value; 2]> {
        let (mut ends, scale) = (stream.ends?, stream.address.scale);
        if scale < 0 {
            ends.reverse();
        }
        let origin = stream
            .address
            .origin
            .plus(self.graph, from, -1)?
            .build(self.graph);
        let [first, last] = ends.map(|end| {
            let distance = self.graph.with_int(BinaryOp::Multiply, end, scale as i64);
            self.graph.add(origin, distance)
        });
        Some([first, self.graph.offset(last, stream.bytes as i64)])
    }
}

/// Bounds on an integer, from the operations that make it.
fn bounds(graph: &Graph, value: Value, depth: u32) -> Interval {
    Interval::derive(graph, value, |operand| match depth {
        0 => Interval::of(graph.ty(operand)),
        _ => bounds(graph, operand, depth - 1),
    })
}

/// The tests that are to be made before a loop.
#[derive(Default)]
struct Tests {
    conditions: Vec<Value>,
    /// For a distance between origins and a stride: the open range that the distance must be
    /// outside, before it is widened for the trips behind, and whether it is for those ahead too.
    gaps: BTreeMap<(Value, i128), (i128, i128, bool)>,
}

impl Tests {
    /// Keeps a stream off what a store has written from `nearest` trips before it and back.
    fn separate(
        &mut self,
        trip: &mut Trip,
        store: &Stream,
        other: &Stream,
        nearest: i64,
    ) -> Result<(), Obstacle> {
        let (stride, origin) = (store.address.scale, &store.address.origin);
        if other.address.position != trip.counter.index || other.address.scale != stride {
            let extents = trip.extent(store, origin).zip(trip.extent(other, origin));
            let ([first, end], [other_first, other_end]) = extents.ok_or(Obstacle::MayDepend)?;
            let before = trip
                .graph
                .compare(Comparison::LessOrEqual, end, other_first);
            let after = trip
                .graph
                .compare(Comparison::LessOrEqual, other_end, first);
            self.conditions.push(trip.any(&[before, after]));
            return Ok(());
        }
        // Counted in the direction that the streams go.
        let (sign, stride) = (if stride < 0 { -1 } else { 1 }, stride.abs());
        let gap = other.address.origin.plus(trip.graph, origin, -1);
        let gap = gap.and_then(|gap| Linear::default().plus(trip.graph, &gap, sign));
        let mut gap = gap.ok_or(Obstacle::Depends)?;
        let (behind, ahead) = match sign {
            1 => (other.bytes, store.bytes),
            _ => (store.bytes, other.bytes),
        };
        let constant = std::mem::take(&mut gap.constant);
        let (low, high) = (-behind - constant, ahead - constant);
        if gap.terms.is_empty() {
            let most = trip.graph.as_int(trip.counter.count).unwrap_or(i64::MAX);
            let lanes = most.min(Kernel::MOST_LANES);
            let collides = |back: i64| (low + 1..high).contains(&(i128::from(back) * stride));
            let safe = !(nearest.max(1 - lanes)..lanes).any(collides);
            return safe.then_some(()).ok_or(Obstacle::Depends);
        }
        let high = high - i128::from(nearest.max(0)) * stride;
        let key = (gap.build(trip.graph), stride);
        let hull = self.gaps.entry(key).or_insert((low, high, false));
        *hull = (hull.0.min(low), hull.1.max(high), hull.2 || nearest < 0);
        Ok(())
    }

    fn finish(mut self, trip: &mut Trip) -> Vec<Value> {
        let graph = &mut *trip.graph;
        let count = graph.widen(trip.counter.count);
        let most = graph.int(Type::I64, Kernel::MOST_LANES);
        let is_short = graph.compare(Comparison::Less, count, most);
        let lanes = graph.select(is_short, count, most);
        let others = graph.offset(lanes, -1);
        for ((gap, stride), (low, high, both_ways)) in self.gaps {
            let reach = graph.with_int(BinaryOp::Multiply, others, stride as i64);
            let span = graph.with_int(BinaryOp::Multiply, reach, 1 + i64::from(both_ways));
            let span = graph.offset(span, (high - low - 1) as i64);
            let above = graph.add(gap, reach);
            let above = graph.offset(above, (-low - 1) as i64);
            (self.conditions).push(graph.compare(Comparison::LessOrEqualUnsigned, span, above));
        }
        self.conditions
    }
}

/// The conditions under which no two trips collide.
pub(super) fn independence(trip: &mut Trip) -> Result<Vec<Value>, Obstacle> {
    let (always, effects) = (trip.all(&[]), trip.effects.clone());
    let moving = trip.stores.iter().map(|cell| (cell.address, cell.value));
    let fixed = (trip.passed.iter()).filter_map(|it| Some((it.home?, it.current)));
    let (mut stores, mut tests) = (Vec::<Stream>::new(), Tests::default());
    for (position, (address, value)) in moving
        .chain(fixed)
        .collect::<Vec<_>>()
        .into_iter()
        .enumerate()
    {
        let store = trip.stream(address, trip.graph.ty(value), &[], always);
        if store.address.position != trip.counter.index {
            return Err(Obstacle::Scatters);
        } else if position < trip.stores.len() && store.address.scale.abs() < store.bytes {
            return Err(Obstacle::Depends);
        }
        for earlier in &stores {
            tests.separate(trip, earlier, &store, i64::MIN)?;
        }
        stores.push(store);
    }
    for (position, effect) in effects.iter().enumerate() {
        let Action::Load(ty, address) = effect.action else {
            continue;
        };
        let load = trip.stream(address, ty, &effects[..position], effect.mask);
        for (position, store) in stores.iter().enumerate() {
            let is_own = store.name == load.name && store.bytes == load.bytes;
            let comes_first = position >= effect.stores_before && position < trip.stores.len();
            tests.separate(trip, store, &load, (is_own || comes_first).into())?;
        }
    }
    Ok(tests.finish(trip))
}
