//! Moves checks out of counted loops.
//!
//! A check of something that is linear in the index holds on every trip if it holds on the first
//! and the last. The loop is kept twice: without those checks for when a test before it shows that
//! they all hold, and with them otherwise, so that an error still comes at its own trip and line.

use occrun_proto::bytecode::{BinaryOp, CheckedOp, Comparison, Type};

use super::bounds::keeps_number;
use super::rewrite::Rewriter;
use crate::interval::Interval;
use crate::ir::{Carried, Construct, Counter, Op, Shape, Statement, Trips, Value, wrapping};

/// How deep an expression of the index may be.
const DEPTH: u32 = 6;

/// A loop that is being copied without the checks that can be made before it.
pub(super) struct Hoisting {
    pub(super) index: Value,
    /// The first and last index, as `I64`s.
    ends: [Value; 2],
    /// What must hold before the loop.
    conditions: Vec<Value>,
    /// The loop has branched on its index, so later checks are not meant to hold on every trip.
    guarded: bool,
}

impl<'a> Rewriter<'a> {
    /// Copies a counted loop that has no other inside it, and gives what it hands on.
    pub(super) fn versioned(
        &mut self,
        old: &'a Construct,
        initial: &[Value],
        trips: Trips,
        counter: Counter,
    ) -> Vec<Value> {
        let [first, count] = [counter.start, counter.count].map(|n| self.code.widen(n));
        let end = self.code.add(first, count);
        self.hoisting = Some(Hoisting {
            index: counter.index,
            ends: [first, self.code.offset(end, -1)],
            conditions: Vec::new(),
            guarded: false,
        });
        let fast = self.repeat(old, initial, trips, Some(counter));
        let mut conditions = self.hoisting.take().expect("it was set").conditions;
        conditions.sort_by_key(|&condition| (self.code.age(condition), condition));
        conditions.dedup();
        let both = |a, b| self.code.binary(BinaryOp::And, a, b);
        let Some(condition) = conditions.into_iter().reduce(both) else {
            self.code.push(Statement::Construct(Box::new(fast.0)));
            return fast.1;
        };
        let slow = self.repeat(old, initial, trips, Some(counter));
        let label = self.code.begin();
        let finish = |this: &mut Self, (construct, arguments)| {
            this.code.push(Statement::Construct(Box::new(construct)));
            this.code.push(Statement::Jump { label, arguments });
        };
        self.code.begin_region();
        finish(self, fast);
        self.code.end_if(condition);
        finish(self, slow);
        let result = |&value: &Value| {
            let ty = self.code.ty(value);
            self.code.pinned(ty)
        };
        let outputs: Vec<Value> = initial.iter().map(result).collect();
        let carried = outputs.iter().copied().map(Carried::out).collect();
        let block = self.code.take_construct(Shape::Block, carried);
        self.code.push(Statement::Construct(Box::new(block)));
        outputs
    }

    /// Whether a value is invariant in the loop from which checks are being hoisted.
    fn is_invariant(&self, value: Value) -> bool {
        let hoisting = self.hoisting.as_ref();
        hoisting.is_some_and(|hoisting| self.code.age(value) < self.code.age(hoisting.index))
    }

    pub(super) fn note_branch(&mut self, condition: Value) {
        if let Op::Compare(_, a, b) = self.code.op(condition)
            && self.hoisting.is_some()
            && !self.is_invariant(condition)
            && [a, b].map(|side| self.at_ends(side, DEPTH, &mut Vec::new()).is_some()) == [true; 2]
            && let Some(hoisting) = &mut self.hoisting
        {
            hoisting.guarded = true;
        }
    }

    /// Tries to replace a check by conditions before the loop, which `gather` adds to a list.
    fn hoist(&mut self, gather: impl FnOnce(&mut Self, &mut Vec<Value>) -> Option<()>) -> bool {
        let mut conditions = Vec::new();
        let possible = self.hoisting.as_ref().is_some_and(|loop_| !loop_.guarded)
            && gather(self, &mut conditions).is_some();
        let truth = |&condition: &Value| self.facts.decide(&self.code, condition);
        if !possible || conditions.iter().any(|c| truth(c) == Some(false)) {
            return false;
        }
        conditions.retain(|condition| truth(condition).is_none());
        let hoisting = self.hoisting.as_mut().expect("checks are being hoisted");
        hoisting.conditions.extend(conditions);
        true
    }

    pub(super) fn hoist_check(&mut self, ok: Value) -> bool {
        use Comparison as C;
        self.hoist(|this, conditions| {
            if this.is_invariant(ok) {
                conditions.push(this.code.compare_int(C::NotEqual, ok, 0));
                return Some(());
            }
            let Op::Compare(op, a, b) = this.code.op(ok) else {
                return None;
            };
            // The indices that pass must have no gap between them.
            match op {
                C::Less | C::LessOrEqual => {}
                C::LessUnsigned | C::LessOrEqualUnsigned
                    if this.facts.is_natural(&this.code, b) && this.is_invariant(b) => {}
                _ => return None,
            }
            let (a, b) = (
                this.at_ends(a, DEPTH, conditions)?,
                this.at_ends(b, DEPTH, conditions)?,
            );
            conditions.extend([0, 1].map(|end| this.code.compare(op, a[end], b[end])));
            Some(())
        })
    }

    pub(super) fn hoist_overflow(&mut self, op: CheckedOp, left: Value, right: Value) -> bool {
        self.hoist(|this, conditions| {
            let ends = this.operation_at_ends(op, left, right, DEPTH, conditions)?;
            this.require_fit(ends, this.code.ty(left), conditions);
            Some(())
        })
    }

    fn require_fit(&mut self, ends: [Value; 2], ty: Type, conditions: &mut Vec<Value>) {
        let Interval { least, most } = Interval::of(ty);
        for end in ends {
            let above = self.code.offset(end, -least as i64);
            let (op, span) = (Comparison::LessOrEqualUnsigned, (most - least) as i64);
            conditions.push(self.code.compare_int(op, above, span));
        }
    }

    /// The true values, on the first and last trips, of an integer that is linear in the index.
    /// They are right if the conditions that this adds hold.
    fn at_ends(
        &mut self,
        value: Value,
        depth: u32,
        conditions: &mut Vec<Value>,
    ) -> Option<[Value; 2]> {
        self.code.ty(value).range()?;
        let hoisting = self.hoisting.as_ref()?;
        match self.code.op(value) {
            _ if value == hoisting.index => Some(hoisting.ends),
            _ if self.is_invariant(value) => Some([self.code.widen(value); 2]),
            Op::Convert(_, from) if keeps_number(&self.code, value) => {
                self.at_ends(from, depth, conditions)
            }
            Op::Exact(op, a, b) => {
                self.operation_at_ends(op, a, b, depth.checked_sub(1)?, conditions)
            }
            _ => None,
        }
    }

    /// Its operands are narrower than an `I64`, and a product is made to fit their type, so that
    /// no sum or product at the ends can wrap.
    fn operation_at_ends(
        &mut self,
        op: CheckedOp,
        a: Value,
        b: Value,
        depth: u32,
        conditions: &mut Vec<Value>,
    ) -> Option<[Value; 2]> {
        let (ty, is_product) = (self.code.ty(a), op == CheckedOp::Multiply);
        if ty == Type::I64 || is_product && !self.is_invariant(a) && !self.is_invariant(b) {
            return None;
        }
        let left = self.at_ends(a, depth, conditions)?;
        let right = self.at_ends(b, depth, conditions)?;
        let ends = [0, 1].map(|end| self.code.binary(wrapping(op), left[end], right[end]));
        if is_product {
            for (operand, ends) in [(a, left), (b, right)] {
                if !self.is_invariant(operand) && self.code.op(operand) != Op::Pinned {
                    self.require_fit(ends, ty, conditions);
                }
            }
            self.require_fit(ends, ty, conditions);
        }
        Some(ends)
    }
}
