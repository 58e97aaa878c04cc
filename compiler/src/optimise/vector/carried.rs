//! Finds how a value passes from trip to trip: as a reduction, or as a linear recurrence.

use std::collections::HashMap;

use occrun_proto::bytecode::kernel::Rule;
use occrun_proto::bytecode::{BinaryOp, CheckedOp, Comparison, Conversion, Type, UnaryOp};

use super::Obstacle;
use super::conditions::Form;
use super::flatten::{Action, Effect, Passed, Trip};
use crate::ir::{Op, Value, wrapping};

/// The most terms of one reduction in a trip.
const MOST_TERMS: usize = 32;

/// What becomes of one of [`Trip::passed`].
pub(super) struct Carry {
    pub(super) rule: Rule,
    pub(super) terms: Vec<Term>,
    /// What must hold of it before the loop.
    pub(super) precondition: Option<Value>,
}

/// One step of a reduction.
#[derive(Clone, Copy, PartialEq)]
pub(super) struct Term {
    pub(super) value: Value,
    pub(super) mask: Value,
    rule: Rule,
    /// The reduction just after it.
    result: Value,
}

/// A search from what a trip passes on, back to what it was passed.
struct Search<'t, 'g> {
    trip: &'t mut Trip<'g>,
    current: Value,
    /// The effect that defines each pinned value.
    definitions: HashMap<Value, Effect>,
    dependents: HashMap<Value, bool>,
    terms: HashMap<Value, Vec<Term>>,
    affine: HashMap<Value, (i64, i64)>,
}

/// Also takes out of the trip the checks that a reduction makes itself, and adds those that it needs.
pub(super) fn analyse(trip: &mut Trip) -> Result<Vec<Carry>, Obstacle> {
    let mut carried: Vec<Carry> = Vec::new();
    for position in 0..trip.passed.len() {
        let passed = trip.passed[position];
        let defines = |it: &&Effect| !matches!(it.action, Action::Check(_) | Action::Finite(_));
        let definitions = trip.effects.iter().filter(defines);
        let mut search = Search {
            current: passed.current,
            definitions: definitions.map(|effect| (effect.result, *effect)).collect(),
            trip,
            dependents: HashMap::new(),
            terms: HashMap::new(),
            affine: HashMap::new(),
        };
        let carry = search.reduction(passed).or_else(|| {
            let (multiplier, increment) = search.affine(passed.next)?;
            Some(Carry {
                rule: Rule::Recurrence {
                    multiplier,
                    increment,
                },
                terms: Vec::new(),
                precondition: None,
            })
        });
        carried.push(carry.ok_or(Obstacle::Carries)?);
    }
    Ok(carried)
}

impl Search<'_, '_> {
    /// The operation that gives a value, and whether it is checked.
    fn operation(&self, value: Value) -> Option<(BinaryOp, Value, Value, bool)> {
        let action = self.definitions.get(&value).map(|effect| effect.action);
        match (self.trip.graph.op(value), action) {
            (Op::Binary(op, a, b), _) => Some((op, a, b, false)),
            (Op::Exact(op, a, b), _) => Some((wrapping(op), a, b, false)),
            (_, Some(Action::Checked(op, a, b))) => Some((wrapping(op), a, b, true)),
            _ => None,
        }
    }

    fn depends(&mut self, value: Value) -> bool {
        if value == self.current || self.trip.is_invariant(value) {
            return value == self.current;
        } else if let Some(&known) = self.dependents.get(&value) {
            return known;
        }
        let effect = self.definitions.get(&value).copied();
        let mut depends = effect.is_some_and(|effect| self.effect_depends(effect));
        (self.trip.graph.op(value)).for_each_operand(|it| depends = depends || self.depends(it));
        self.dependents.insert(value, depends);
        depends
    }

    fn effect_depends(&mut self, effect: Effect) -> bool {
        self.depends(effect.mask)
            || match effect.action {
                Action::Load(_, a) | Action::Check(a) | Action::Finite(a) => self.depends(a),
                Action::Checked(_, a, b) | Action::Divide(_, a, b) => {
                    self.depends(a) || self.depends(b)
                }
            }
    }

    /// The multiplier and the increment by which an integer follows from the current value.
    fn affine(&mut self, value: Value) -> Option<(i64, i64)> {
        self.trip.graph.ty(value).range()?;
        if value == self.current {
            return Some((1, 0));
        } else if let Some(constant) = self.trip.graph.as_int(value) {
            return Some((0, constant));
        } else if let Some(&known) = self.affine.get(&value) {
            return Some(known);
        }
        let (op, a, b, _) = self.operation(value)?;
        let ((a, b), (c, d)) = (self.affine(a)?, self.affine(b)?);
        let affine = match op {
            BinaryOp::Add => (a.wrapping_add(c), b.wrapping_add(d)),
            BinaryOp::Subtract => (a.wrapping_sub(c), b.wrapping_sub(d)),
            BinaryOp::Multiply if c == 0 => (a.wrapping_mul(d), b.wrapping_mul(d)),
            BinaryOp::Multiply if a == 0 => (c.wrapping_mul(b), d.wrapping_mul(b)),
            _ => return None,
        };
        self.affine.insert(value, affine);
        Some(affine)
    }

    fn reduction(&mut self, passed: Passed) -> Option<Carry> {
        let terms = self.terms(passed.next)?;
        let join = |a, b| match (a?, b) {
            (Rule::Sum, Rule::CheckedSum) | (Rule::CheckedSum, Rule::Sum) => Some(Rule::CheckedSum),
            (a, b) => (a == b).then_some(a),
        };
        let first = terms.first().map_or(Rule::Maximum, |term| term.rule);
        let rule = terms.iter().map(|term| term.rule).fold(Some(first), join)?;
        let stores = self.trip.stores.iter();
        let mut uses: Vec<Value> = stores
            .flat_map(|it| [it.address, it.value, it.written])
            .collect();
        let others = (self.trip.passed.iter()).filter(|other| other.current != passed.current);
        uses.extend(others.map(|other| other.next));
        if uses.into_iter().any(|value| self.depends(value)) {
            return None;
        }
        let mut kept = Vec::new();
        for effect in self.trip.effects.clone() {
            if !self.effect_depends(effect) {
                kept.push(effect);
            } else if !self.is_covered(effect, rule, &terms) {
                return None;
            }
        }
        self.trip.effects = kept;
        let mut carry = Carry {
            rule,
            terms,
            precondition: None,
        };
        if self.trip.graph.ty(passed.current).is_real() && rule != Rule::Sum {
            self.require_order(passed, &mut carry);
        }
        Some(carry)
    }

    /// Whether an effect only checks a sum just after a term, on trips that take that term.
    fn is_covered(&mut self, effect: Effect, rule: Rule, terms: &[Term]) -> bool {
        let own = terms.iter().filter(|term| term.result == effect.result);
        let taken = self
            .trip
            .any(&own.map(|term| term.mask).collect::<Vec<_>>());
        let is_made = matches!(
            (effect.action, rule),
            (
                Action::Checked(CheckedOp::Add | CheckedOp::Subtract, ..),
                Rule::CheckedSum
            ) | (Action::Finite(_), Rule::Sum)
        );
        is_made && (self.trip.conditions).implies(self.trip.graph, effect.mask, taken)
    }

    /// Which of two reals is the greater depends on their order only for a NaN, or for zeros of
    /// both signs. Those are left to the scalar loop.
    fn require_order(&mut self, passed: Passed, carry: &mut Carry) {
        let is_ordered = |trip: &mut Trip, real: Value| {
            let number = trip.graph.is_number(real);
            let (bits, sign) = match (trip.graph.op(real), trip.graph.ty(real)) {
                (Op::Unary(UnaryOp::Abs, _), _) => return number,
                (_, Type::F32) => (Type::I32, i32::MIN.into()),
                _ => (Type::I64, i64::MIN),
            };
            let bits = trip.graph.convert(Conversion::Bits, bits, real);
            let other = trip.graph.compare_int(Comparison::NotEqual, bits, sign);
            trip.all(&[number, other])
        };
        carry.precondition = Some(is_ordered(self.trip, passed.initial));
        for term in &carry.terms {
            let ok = is_ordered(self.trip, term.value);
            self.trip.effects.push(Effect {
                action: Action::Check(ok),
                mask: term.mask,
                result: ok,
                stores_before: 0,
            });
        }
    }

    /// The steps from the current value to this one.
    fn terms(&mut self, value: Value) -> Option<Vec<Term>> {
        if value == self.current {
            return Some(Vec::new());
        } else if let Some(known) = self.terms.get(&value) {
            return Some(known.clone());
        }
        self.depends(value).then_some(())?;
        let terms = match self.trip.graph.op(value) {
            Op::Select(condition, a, b) => {
                let condition = self.trip.truth(condition);
                self.choice(value, condition, a, b)?
            }
            _ => self.arithmetic(value)?,
        };
        self.terms.insert(value, terms.clone());
        (terms.len() <= MOST_TERMS).then_some(terms)
    }

    fn then(
        &mut self,
        before: Value,
        rule: Rule,
        value: Value,
        result: Value,
    ) -> Option<Vec<Term>> {
        (!self.depends(value)).then_some(())?;
        let (mut terms, mask) = (self.terms(before)?, self.trip.all(&[]));
        terms.push(Term {
            value,
            mask,
            rule,
            result,
        });
        Some(terms)
    }

    fn arithmetic(&mut self, result: Value) -> Option<Vec<Term>> {
        let ((op, a, b, is_checked), ty) = (self.operation(result)?, self.trip.graph.ty(result));
        let rule = match op {
            BinaryOp::Add | BinaryOp::Subtract if !is_checked => Rule::Sum,
            BinaryOp::Add | BinaryOp::Subtract if ty != Type::I8 => Rule::CheckedSum,
            BinaryOp::And => Rule::And,
            BinaryOp::Or => Rule::Or,
            BinaryOp::Xor => Rule::Xor,
            _ => return None,
        };
        let (before, term) = match op {
            BinaryOp::Subtract => (a, self.trip.graph.unary(UnaryOp::Negate, b)),
            _ if self.depends(a) => (a, b),
            _ => (b, a),
        };
        self.then(before, rule, term, result)
    }

    /// The steps to `result`, which is `a` if a condition holds and else `b`.
    fn choice(&mut self, result: Value, condition: Value, a: Value, b: Value) -> Option<Vec<Term>> {
        if !self.depends(condition) {
            let (mut first, mut second) = (self.terms(a)?, self.terms(b)?);
            let shared = first
                .iter()
                .zip(&second)
                .take_while(|(x, y)| x == y)
                .count();
            let otherwise = self.trip.graph.not(condition);
            for (terms, condition) in [(&mut first, condition), (&mut second, otherwise)] {
                for term in &mut terms[shared..] {
                    term.mask = self.trip.all(&[condition, term.mask]);
                }
            }
            first.extend(&second[shared..]);
            return Some(first);
        }
        let (is_and, mut outer, mut inner) =
            match self.trip.conditions.form(self.trip.graph, condition) {
                Form::Not(opposite) => return self.choice(result, opposite, b, a),
                Form::Atom => return self.extreme(result, condition, a, b),
                Form::And(x, y) => (true, x, y),
                Form::Or(x, y) => (false, x, y),
            };
        if self.depends(outer) {
            (outer, inner) = (inner, outer);
        }
        (!self.depends(outer)).then_some(())?;
        let inner = self.trip.graph.select(inner, a, b);
        let (a, b) = if is_and { (inner, b) } else { (a, inner) };
        self.choice(result, outer, a, b)
    }

    fn extreme(
        &mut self,
        result: Value,
        condition: Value,
        a: Value,
        b: Value,
    ) -> Option<Vec<Term>> {
        let rule = match self.trip.graph.op(condition) {
            Op::Compare(Comparison::Less | Comparison::LessOrEqual, low, high) => match (low, high)
            {
                pair if pair == (a, b) => Rule::Minimum,
                pair if pair == (b, a) => Rule::Maximum,
                _ => return None,
            },
            _ => return None,
        };
        let (before, term) = if self.depends(a) { (a, b) } else { (b, a) };
        self.then(before, rule, term, result)
    }
}
