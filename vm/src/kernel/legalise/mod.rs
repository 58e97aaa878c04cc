//! Turns a kernel into a program on lanes, with only the operations that a width has.
//!
//! A step is translated where it is first needed, and what is the same on every trip goes to the
//! prologue. Checks are gathered into one way out, which comes before any store, and before any
//! load that they may guard.

mod carried;
mod integers;
mod masks;
mod memory;
mod reals;

use occrun_proto::bytecode::kernel::{Kernel, Mask, Operation, Step};
use occrun_proto::bytecode::{Comparison, StepId};
use rustc_hash::FxHashMap;

use super::lanes::{Arithmetic, Id, Logic, Op, Program, Width};
use super::ranges::{self, Range};

/// What has been made of the body at hand.
#[derive(Default)]
struct Body {
    code: Vec<Id>,
    shared: FxHashMap<Op, Id>,
    numbers: FxHashMap<StepId, Id>,
    masks: FxHashMap<StepId, Id>,
    /// In a partial vector, the lanes that have a trip.
    active: Option<Id>,
    /// The lanes that have failed a check since the last way out.
    failed: Option<Id>,
    /// The same, as the signs of integers.
    overflowed: Option<Id>,
    /// One of those checks may be all that keeps a load in bounds.
    guards: bool,
}

struct Legaliser<'a> {
    kernel: &'a Kernel,
    ranges: Vec<Range>,
    program: Program,
    invariants: FxHashMap<Op, Id>,
    /// Whether each operation is the same on every trip.
    is_invariant: Vec<bool>,
    body: Body,
}

/// The kernel must have been verified.
pub(crate) fn legalise(kernel: &Kernel, width: Width) -> Program {
    let ranges = ranges::ranges(kernel);
    let mut this = Legaliser {
        kernel,
        program: Program {
            width,
            lane: ranges::lane_bytes(kernel, &ranges),
            ops: Vec::new(),
            prologue: Vec::new(),
            body: Vec::new(),
            partial: None,
            epilogue: Vec::new(),
            aligned: None,
        },
        ranges,
        invariants: FxHashMap::default(),
        is_invariant: Vec::new(),
        body: Body::default(),
    };
    this.start_carried();
    this.program.body = this.trips();
    if this.is_partial_cheap() {
        let (positions, count) = (this.positions(), this.make(Op::Count));
        this.body.active = Some(this.compare(Comparison::Less, positions, count));
        this.program.partial = Some(this.trips());
        this.program.aligned = this.access_to_align();
    }
    this.finish_carried();
    this.program.epilogue = this.body.code;
    this.program
}

impl Legaliser<'_> {
    fn lane(&self) -> u32 {
        self.program.lane
    }

    fn bits(&self) -> u32 {
        8 * self.lane()
    }

    fn has_avx512(&self) -> bool {
        self.program.width == Width::Avx512
    }

    fn range(&self, step: StepId) -> Range {
        self.ranges[step.index()]
    }

    fn push(&mut self, op: Op, is_invariant: bool) -> Id {
        let id = self.program.ops.len();
        self.program.ops.push(op);
        self.is_invariant.push(is_invariant);
        match is_invariant {
            true => self.program.prologue.push(id),
            false => self.body.code.push(id),
        }
        id
    }

    /// The result of an operation with no effect.
    fn make(&mut self, op: Op) -> Id {
        let varies = matches!(op, Op::Index | Op::Count | Op::Load(..))
            || op.operands().iter().any(|&id| !self.is_invariant[id]);
        self.share(op, !varies)
    }

    fn share(&mut self, op: Op, is_invariant: bool) -> Id {
        if let Some(&id) = self.invariants.get(&op).or(self.body.shared.get(&op)) {
            return id;
        }
        let id = self.push(op.clone(), is_invariant);
        match is_invariant {
            true => self.invariants.insert(op, id),
            false => self.body.shared.insert(op, id),
        };
        id
    }

    /// The low bytes of a number, in every lane.
    fn constant(&mut self, value: i128) -> Id {
        let ones = u64::MAX >> (64 - self.bits());
        self.make(Op::Const((value as u64 & ones) * (u64::MAX / ones)))
    }

    /// A vector with the low bytes of a number for each lane.
    fn table(&mut self, mut value: impl FnMut(u32) -> u64) -> Id {
        let lane = self.lane() as usize;
        let lanes = (0..self.program.lanes()).map(|position| value(position).to_le_bytes());
        let bytes = lanes.flat_map(|bytes| bytes.into_iter().take(lane));
        self.make(Op::Table(bytes.collect()))
    }

    /// The position of each lane.
    fn positions(&mut self) -> Id {
        self.table(u64::from)
    }

    fn logic(&mut self, op: Logic, a: Id, b: Id) -> Id {
        self.make(Op::Logic(op, a, b))
    }

    fn with_bits(&mut self, op: Logic, a: Id, bits: i128) -> Id {
        let bits = self.constant(bits);
        self.logic(op, a, bits)
    }

    fn add(&mut self, a: Id, b: Id) -> Id {
        self.make(Op::Integer(Arithmetic::Add, self.lane(), a, b))
    }

    fn subtract(&mut self, a: Id, b: Id) -> Id {
        self.make(Op::Integer(Arithmetic::Subtract, self.lane(), a, b))
    }

    fn negate(&mut self, a: Id) -> Id {
        let zero = self.constant(0);
        self.subtract(zero, a)
    }

    /// The code of one vector of trips.
    fn trips(&mut self) -> Vec<Id> {
        for (step, id) in self.kernel.steps.iter().zip((0..).map(StepId)) {
            match step.operation {
                Operation::Checked(..) => _ = self.number(id),
                Operation::Check(ok, mask) => {
                    let ok = self.mask(ok);
                    let failed = self.not(ok);
                    self.fail(failed, mask);
                    self.body.guards = true;
                }
                _ => {}
            }
        }
        let mut effects = self.stores();
        effects.extend(self.advance_carried());
        self.leave_if_failed();
        for effect in effects {
            self.push(effect, false);
        }
        std::mem::take(&mut self.body).code
    }

    /// Notes the lanes in which a check fails.
    fn fail(&mut self, mut failed: Id, mask: Mask) {
        if let Some(mask) = mask {
            let mask = self.mask(mask);
            failed = self.mask_logic(Logic::And, failed, mask);
        }
        self.body.failed = Some(match self.body.failed {
            Some(earlier) => self.mask_logic(Logic::Or, earlier, failed),
            None => failed,
        });
    }

    /// Notes a check that fails in each lane where an integer is negative.
    fn fail_if_negative(&mut self, signs: Id, mask: Mask) {
        if mask.is_some() {
            let failed = self.is_negative(signs);
            return self.fail(failed, mask);
        }
        self.body.overflowed = Some(match self.body.overflowed {
            Some(earlier) => self.logic(Logic::Or, earlier, signs),
            None => signs,
        });
    }

    fn leave_if_failed(&mut self) {
        if let Some(signs) = self.body.overflowed.take() {
            let failed = self.is_negative(signs);
            self.fail(failed, None);
        }
        if let Some(failed) = self.body.failed.take() {
            let failed = self.if_active(failed);
            self.push(Op::LeaveIf(failed), false);
        }
        self.body.guards = false;
    }

    /// The value of a step in each lane.
    fn number(&mut self, id: StepId) -> Id {
        use Operation as O;
        if let Some(&number) = self.body.numbers.get(&id) {
            return number;
        }
        let Step { ty, operation } = self.kernel.steps[id.index()];
        let number = match operation {
            O::Argument(position) => self.make(Op::Argument(position)),
            O::Const(bits) if ty.is_real() => self.constant(bits.into()),
            O::Const(_) => self.constant(self.range(id).0),
            O::Index => {
                let (first, positions) = (self.make(Op::Index), self.positions());
                self.add(first, positions)
            }
            O::Carried(position) => {
                let variable = self.variable(position as usize, false);
                self.wrap(ty, variable)
            }
            O::Compare(..) => {
                let (mask, one, zero) = (self.mask(id), self.constant(1), self.constant(0));
                self.select(mask, one, zero)
            }
            O::Select(condition, a, b) if let Some(op) = self.as_extreme(condition, a, b) => {
                let (a, b) = (self.number(a), self.number(b));
                self.extreme(op, a, b)
            }
            O::Select(condition, a, b) => {
                let (a, b, condition) = (self.number(a), self.number(b), self.mask(condition));
                self.select(condition, a, b)
            }
            O::Unary(op, a) if ty.is_real() => self.real_unary(op, ty, a),
            O::Unary(op, a) => self.integer_unary(op, ty, a),
            O::Binary(op, a, b) if ty.is_real() => self.real_binary(op, ty, a, b),
            O::Binary(op, a, b) => self.integer_binary(op, id, a, b),
            O::Exact(op, a, b) => self.arithmetic(op, a, b),
            O::Checked(op, a, b, mask) => self.checked(op, a, b, mask),
            O::Convert(op, a) => self.convert(op, ty, a),
            O::Whole(a) => self.real_to_integer(ty, a, false),
            O::Load(access, mask) => self.load(id, access, mask),
            O::Gather {
                origin,
                position,
                scale,
                mask,
            } => self.gather(ty, origin, position, scale, mask),
            O::Check(..) => unreachable!("nothing uses the value of a check"),
        };
        self.body.numbers.insert(id, number);
        number
    }
}
