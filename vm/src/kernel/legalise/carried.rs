//! The values that pass from trip to trip.
//!
//! A reduction keeps a part in each lane, and joins them at the end. A sum of reals cannot, since
//! its order shows in its result. A recurrence keeps in each lane its value on that lane's trip.

use occrun_proto::bytecode::Type;
use occrun_proto::bytecode::kernel::{Carry, Rule};

use super::Legaliser;
use crate::kernel::lanes::{Arithmetic, Id, Logic, Op, Shift};
use crate::kernel::ranges::Range;

/// The multiplier and the increment that take a recurrence through some trips at once.
fn leap(multiplier: i64, increment: i64, trips: u32) -> (i64, i64) {
    (0..trips).fold((1, 0), |(times, plus): (i64, i64), _| {
        let plus = plus.wrapping_mul(multiplier).wrapping_add(increment);
        (times.wrapping_mul(multiplier), plus)
    })
}

impl Legaliser<'_> {
    /// The variable of a carried value. With `room`, that which bounds a checked sum.
    pub(super) fn variable(&mut self, position: usize, room: bool) -> Id {
        let op = Op::Variable(2 * position + usize::from(room));
        let id = self.share(op, true);
        self.is_invariant[id] = false;
        id
    }

    fn type_of(&self, carry: &Carry) -> Type {
        self.kernel.parameters[carry.initial as usize]
    }

    /// Whether each lane starts from nothing, and the first value is joined in at the end.
    fn starts_empty(&self, carry: &Carry) -> bool {
        let adds = matches!(carry.rule, Rule::Sum | Rule::CheckedSum | Rule::Xor);
        adds && !self.type_of(carry).is_real()
    }

    pub(super) fn start_carried(&mut self) {
        for (position, carry) in self.kernel.carried.iter().enumerate() {
            let initial = self.make(Op::Argument(carry.initial));
            let first = match carry.rule {
                Rule::Recurrence {
                    multiplier,
                    increment,
                } => {
                    let times = self.table(|lane| leap(multiplier, increment, lane).0 as u64);
                    let plus = self.table(|lane| leap(multiplier, increment, lane).1 as u64);
                    let product = self.multiply(initial, times);
                    self.add(product, plus)
                }
                _ if self.starts_empty(carry) => self.constant(0),
                _ => initial,
            };
            let variable = self.variable(position, false);
            self.push(Op::Set(variable, first), true);
            if carry.rule == Rule::CheckedSum {
                let (room, variable) = (self.room(carry, initial), self.variable(position, true));
                self.push(Op::Set(variable, room), true);
            }
        }
    }

    /// Each lane's share of what a sum can gain or lose and still fit. While the magnitudes of a
    /// lane's terms come to no more, the sum fits after every term.
    fn room(&mut self, carry: &Carry, initial: Id) -> Id {
        let most = self.constant(Range::of(self.type_of(carry)).1);
        let (used, zero) = (self.magnitude(initial), self.constant(0));
        let room = self.subtract(most, used);
        let room = self.extreme(Arithmetic::Maximum, room, zero);
        self.shift(Shift::Right, room, self.program.lanes().ilog2())
    }

    fn join(&mut self, carry: &Carry, a: Id, b: Id) -> Id {
        let (ty, least) = (self.type_of(carry), carry.rule == Rule::Minimum);
        let extreme = match least {
            true => Arithmetic::Minimum,
            false => Arithmetic::Maximum,
        };
        match carry.rule {
            Rule::And => self.logic(Logic::And, a, b),
            Rule::Or => self.logic(Logic::Or, a, b),
            Rule::Xor => self.logic(Logic::Xor, a, b),
            Rule::Minimum | Rule::Maximum if ty.is_real() => self.make(Op::Real(extreme, ty, a, b)),
            Rule::Minimum | Rule::Maximum => self.extreme(extreme, a, b),
            _ => self.add(a, b),
        }
    }

    /// Works out the values after this vector, and gives what sets the variables to them.
    pub(super) fn advance_carried(&mut self) -> Vec<Op> {
        let mut sets = Vec::new();
        for (position, carry) in self.kernel.carried.iter().enumerate() {
            let variable = self.variable(position, false);
            let next = match carry.rule {
                Rule::Recurrence {
                    multiplier,
                    increment,
                } => {
                    let (times, plus) = leap(multiplier, increment, self.program.lanes());
                    let mut product = variable;
                    if times != 1 {
                        let times = self.constant(times.into());
                        product = self.multiply(variable, times);
                    }
                    let plus = self.constant(plus.into());
                    self.add(product, plus)
                }
                Rule::Sum if self.type_of(carry).is_real() => self.sum_in_order(carry, variable),
                _ => self.reduce(carry, variable),
            };
            sets.push(Op::Set(variable, next));
            if carry.rule == Rule::CheckedSum {
                let room = self.variable(position, true);
                sets.push(Op::Set(room, self.spend(carry, room)));
            }
        }
        sets
    }

    /// Each term, with `neutral` in the lanes where it is masked off.
    fn terms(&mut self, carry: &Carry, neutral: Id) -> Vec<Id> {
        let term = |&(term, mask): &_| match (self.number(term), self.enabled(mask)) {
            (term, Some(enabled)) => self.select(enabled, term, neutral),
            (term, None) => term,
        };
        carry.terms.iter().map(term).collect()
    }

    fn reduce(&mut self, carry: &Carry, variable: Id) -> Id {
        let neutral = match self.starts_empty(carry) {
            true => self.constant(0),
            false => self.make(Op::Argument(carry.initial)),
        };
        // The terms are joined first, so that one trip waits for another only once.
        let terms = self.terms(carry, neutral).into_iter().chain([variable]);
        let joined = terms.reduce(|a, b| self.join(carry, a, b));
        joined.unwrap_or(variable)
    }

    fn spend(&mut self, carry: &Carry, mut room: Id) -> Id {
        let zero = self.constant(0);
        for (mut term, &(step, _)) in self.terms(carry, zero).into_iter().zip(&carry.terms) {
            if self.range(step).0 < 0 {
                term = self.magnitude(term);
            }
            room = self.subtract(room, term);
            self.fail_if_negative(room, None);
        }
        room
    }

    fn sum_in_order(&mut self, carry: &Carry, start: Id) -> Id {
        let ty = self.type_of(carry);
        let neutral = self.real_constant(ty, -0.0);
        let terms = self.terms(carry, neutral);
        let masks = carry.terms.iter().map(|term| Some(self.mask(term.1?)));
        let masks: Vec<Id> = masks.collect::<Option<_>>().unwrap_or_default();
        let any = (masks.into_iter()).reduce(|a, b| self.mask_logic(Logic::Or, a, b));
        let sum = Op::SumInOrder {
            ty,
            start,
            terms,
            any,
        };
        self.push(sum, false)
    }

    pub(super) fn finish_carried(&mut self) {
        for (position, carry) in self.kernel.carried.iter().enumerate() {
            let mut result = self.variable(position, false);
            let is_first_lane = matches!(carry.rule, Rule::Recurrence { .. })
                || carry.rule == Rule::Sum && self.type_of(carry).is_real();
            let mut bytes = self.program.width.bytes() / 2;
            while bytes >= self.lane() && !is_first_lane {
                let upper = self.make(Op::Lower(bytes, result));
                result = self.join(carry, result, upper);
                bytes /= 2;
            }
            if self.starts_empty(carry) {
                let initial = self.make(Op::Argument(carry.initial));
                result = self.join(carry, result, initial);
            }
            self.push(Op::Result(1 + position as u32, result), false);
        }
    }
}
