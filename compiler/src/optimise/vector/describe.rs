//! Writes a flattened trip as a kernel of the bytecode.

use std::collections::{BTreeMap, HashMap};

use occrun_proto::bytecode::kernel::{self, Access, Kernel, Mask, Operation, Rule, Step, Store};
use occrun_proto::bytecode::{BinaryOp, CheckedOp, Comparison, Conversion, StepId, Type, UnaryOp};

use super::Obstacle;
use super::accesses::Address;
use super::carried::Carry;
use super::flatten::{Action, Effect, Trip};
use crate::ir::{Op, Value};
use crate::optimise::reals::zero_if_finite;

/// How many operations it takes to repay a load, and a store, whose lanes lie apart.
const SPARSE_LOAD: usize = 2;
const SPARSE_STORE: usize = 10;
/// The same for a gather, which also has a subscript to load and to check.
const GATHER: usize = 7;
/// How many operations a division or a square root counts as.
const SLOW_OPERATION: usize = 6;

/// A kernel, and what to give it after the index, the count and the carried values.
pub(super) struct Described {
    pub(super) kernel: Kernel,
    pub(super) invariants: Vec<Value>,
}

struct Describer<'t, 'g> {
    trip: &'t mut Trip<'g>,
    kernel: Kernel,
    invariants: Vec<Value>,
    steps: HashMap<Value, StepId>,
}

pub(super) fn describe(trip: &mut Trip, carried: &[Carry]) -> Result<Described, Obstacle> {
    let types = trip.passed.iter().map(|it| trip.graph.ty(it.current));
    let mut this = Describer {
        kernel: Kernel {
            parameters: [Type::I32; 2].into_iter().chain(types).collect(),
            ..Kernel::default()
        },
        trip,
        invariants: Vec::new(),
        steps: HashMap::new(),
    };
    for (position, carry) in carried.iter().enumerate() {
        if let Rule::Recurrence { .. } = carry.rule {
            let current = this.trip.passed[position].current;
            this.define(current, Operation::Carried(position as u32));
        }
    }
    this.effects(carried)?;
    for cell in this.trip.stores.clone() {
        let address = this.trip.address(cell.address);
        let store = Store {
            access: this.access(address),
            value: this.step(cell.value)?,
            mask: this.mask(cell.written)?,
        };
        this.kernel.stores.push(store);
    }
    for (carry, initial) in carried.iter().zip(2..) {
        let terms = carry.terms.iter();
        let terms = terms.map(|term| Ok((this.step(term.value)?, this.mask(term.mask)?)));
        let (rule, terms) = (carry.rule, terms.collect::<Result<_, Obstacle>>()?);
        this.kernel.carried.push(kernel::Carry {
            initial,
            rule,
            terms,
        });
    }
    judge(&this.kernel)?;
    Ok(Described {
        kernel: this.kernel,
        invariants: this.invariants,
    })
}

/// Refuses a kernel that is too large, or would be no faster than its loop.
fn judge(kernel: &Kernel) -> Result<(), Obstacle> {
    use Operation as O;
    let is_sparse = |access: Access, ty: Type| ![0, ty.bytes() as i32].contains(&access.stride);
    let stores = kernel.stores.iter();
    let sparse = stores.filter(|store| is_sparse(store.access, kernel.ty(store.value)));
    let (mut cost, mut work) = (SPARSE_STORE * sparse.count(), 0);
    for step in &kernel.steps {
        match step.operation {
            O::Load(access, _) if is_sparse(access, step.ty) => cost += SPARSE_LOAD,
            O::Gather { .. } => cost += GATHER,
            O::Argument(_) | O::Const(_) | O::Index | O::Carried(_) => {}
            O::Binary(BinaryOp::Divide, ..) | O::Unary(UnaryOp::Sqrt, _) => work += SLOW_OPERATION,
            _ => work += 1,
        }
    }
    let terms = kernel.carried.iter().map(|carry| carry.terms.len()).sum();
    let sizes = [kernel.steps.len(), kernel.parameters.len(), terms];
    match () {
        () if sizes.iter().any(|&size| size > Kernel::MAX_STEPS) => Err(Obstacle::Long),
        () if kernel.stores.is_empty() && kernel.carried.is_empty() => Err(Obstacle::Idle),
        () if work < cost => Err(Obstacle::Sparse),
        () => Ok(()),
    }
}

impl Describer<'_, '_> {
    fn push(&mut self, ty: Type, operation: Operation) -> StepId {
        self.kernel.steps.push(Step { ty, operation });
        StepId(self.kernel.steps.len() as u32 - 1)
    }

    fn define(&mut self, value: Value, operation: Operation) -> StepId {
        let step = self.push(self.trip.graph.ty(value), operation);
        self.steps.insert(value, step);
        step
    }

    /// The position of an invariant among the arguments.
    fn argument(&mut self, value: Value) -> u32 {
        let known = self.invariants.iter().position(|&it| it == value);
        let position = known.unwrap_or_else(|| {
            self.kernel.parameters.push(self.trip.graph.ty(value));
            self.invariants.push(value);
            self.invariants.len() - 1
        });
        (2 + self.trip.passed.len() + position) as u32
    }

    fn mask(&mut self, mask: Value) -> Result<Mask, Obstacle> {
        match self.trip.graph.as_int(mask) {
            Some(1) => Ok(None),
            _ => self.step(mask).map(Some),
        }
    }

    /// Accesses that differ by a constant share an origin.
    fn access(&mut self, mut address: Address) -> Access {
        let offset = (address.origin.constant % (1 << 29)) as i32;
        address.origin.constant -= i128::from(offset);
        let origin = address.origin.build(self.trip.graph);
        Access {
            origin: self.argument(origin),
            offset,
            stride: address.scale as i32,
        }
    }

    /// Reals guard no memory, so one check at the end does for all that share a mask and a type.
    fn effects(&mut self, carried: &[Carry]) -> Result<(), Obstacle> {
        let mut reals: BTreeMap<(Value, u32), Vec<Value>> = BTreeMap::new();
        let sums = carried.iter().filter(|carry| carry.rule == Rule::Sum);
        let terms: Vec<_> = sums.flat_map(|carry| &carry.terms).collect();
        for effect in self.trip.effects.clone() {
            match effect.action {
                Action::Finite(real) => {
                    let bytes = self.trip.graph.ty(real).bytes();
                    reals.entry((effect.mask, bytes)).or_default().push(real);
                }
                _ => self.effect(effect)?,
            }
        }
        for ((mask, _), reals) in reals {
            let summed = terms.iter().filter(|term| term.mask == mask);
            let summed: Vec<Value> = summed.map(|term| term.value).collect();
            if let Some(zero) = zero_if_finite(self.trip.graph, &reals, &summed) {
                let ok = self.trip.graph.is_number(zero);
                let check = Operation::Check(self.step(ok)?, self.mask(mask)?);
                self.push(Type::I8, check);
            }
        }
        Ok(())
    }

    fn effect(&mut self, effect: Effect) -> Result<(), Obstacle> {
        let mask = self.mask(effect.mask)?;
        let operation = match effect.action {
            Action::Load(_, address) => match self.trip.address(address) {
                address if address.position == self.trip.counter.index => {
                    Operation::Load(self.access(address), mask)
                }
                address => {
                    let origin = address.origin.build(self.trip.graph);
                    Operation::Gather {
                        origin: self.argument(origin),
                        position: self.step(address.position)?,
                        scale: address.scale as i32,
                        mask,
                    }
                }
            },
            Action::Checked(op, a, b) => {
                let is_swapped = op != CheckedOp::Subtract && self.trip.graph.as_int(a).is_some();
                let (a, b) = if is_swapped { (b, a) } else { (a, b) };
                Operation::Checked(op, self.step(a)?, self.step(b)?, mask)
            }
            Action::Divide(op, a, b) => self.binary(op, a, b)?,
            Action::Check(ok) | Action::Finite(ok) => {
                let check = Operation::Check(self.step(ok)?, mask);
                self.push(Type::I8, check);
                return Ok(());
            }
        };
        self.define(effect.result, operation);
        Ok(())
    }

    fn binary(&mut self, op: BinaryOp, a: Value, b: Value) -> Result<Operation, Obstacle> {
        use BinaryOp as B;
        let (ty, constant) = (self.trip.graph.ty(a), self.trip.graph.as_int(b));
        let right = match op {
            B::ShiftLeft | B::ShiftRight | B::ShiftRightSigned if constant.is_none() => {
                if !self.trip.is_invariant(b) || op == B::ShiftRightSigned {
                    return Err(Obstacle::Operation("a shift whose count changes"));
                }
                let count = Operation::Argument(self.argument(b));
                self.push(Type::I32, count)
            }
            B::Divide | B::Remainder | B::DivideUnsigned | B::RemainderUnsigned
                if ty == Type::I64 && constant <= Some(0) =>
            {
                let name = "division of an INT64 by other than a positive constant";
                return Err(Obstacle::Operation(name));
            }
            _ => self.step(b)?,
        };
        Ok(Operation::Binary(op, self.step(a)?, right))
    }

    /// Whether a real is checked against a limit. Lowering does that before each conversion of a
    /// rounded real, or in the undefined error mode before none.
    fn is_bounded(&self, real: Value) -> bool {
        let graph = &self.trip.graph;
        self.trip.effects.iter().any(|effect| {
            matches!(effect.action, Action::Check(ok)
                if matches!(graph.op(ok), Op::Compare(Comparison::Less, whole, _) if whole == real))
        })
    }

    fn step(&mut self, value: Value) -> Result<StepId, Obstacle> {
        if let Some(&step) = self.steps.get(&value) {
            return Ok(step);
        }
        let (ty, is_invariant) = (self.trip.graph.ty(value), self.trip.is_invariant(value));
        let operation = match self.trip.graph.op(value) {
            Op::Const(bits) => Operation::Const(bits as u64),
            // The VM can tell the range of these from how they are made.
            Op::Convert(op @ (Conversion::SignExtend | Conversion::ZeroExtend), a) => {
                Operation::Convert(op, self.step(a)?)
            }
            _ if is_invariant && self.trip.conditions.is_truth(self.trip.graph, value) => {
                let argument = Operation::Argument(self.argument(value));
                let [argument, zero] = [argument, Operation::Const(0)].map(|it| self.push(ty, it));
                Operation::Compare(Comparison::NotEqual, argument, zero)
            }
            _ if is_invariant => Operation::Argument(self.argument(value)),
            _ if value == self.trip.counter.index => Operation::Index,
            Op::Unary(UnaryOp::CountOnes, _) => return Err(Obstacle::Operation("counting bits")),
            Op::Unary(UnaryOp::LeadingZeros, _) => {
                return Err(Obstacle::Operation("finding the top bit of an integer"));
            }
            Op::Convert(Conversion::IntegerToReal, a)
                if (ty, self.trip.graph.ty(a)) == (Type::F32, Type::I64) =>
            {
                return Err(Obstacle::Operation("conversion of an INT64 to a REAL32"));
            }
            Op::Convert(Conversion::RealToInteger, a) if self.is_bounded(a) => {
                Operation::Whole(self.step(a)?)
            }
            Op::Unary(op, a) => Operation::Unary(op, self.step(a)?),
            Op::Convert(op, a) => Operation::Convert(op, self.step(a)?),
            Op::Binary(op, a, b) => self.binary(op, a, b)?,
            Op::Exact(op, a, b) => Operation::Exact(op, self.step(a)?, self.step(b)?),
            Op::Compare(op, a, b) => Operation::Compare(op, self.step(a)?, self.step(b)?),
            Op::Select(c, a, b) => Operation::Select(self.step(c)?, self.step(a)?, self.step(b)?),
            Op::Steady(_) => return Err(Obstacle::Operation("reading a table of channels")),
            _ => return Err(Obstacle::Carries),
        };
        Ok(self.define(value, operation))
    }
}
