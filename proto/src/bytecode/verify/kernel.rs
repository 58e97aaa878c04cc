//! The rules for a kernel: each step uses earlier ones, of the right types.

use super::typing::{binary, conversion, is_integer, typed, unary};
use super::{Rule, require};
use crate::bytecode::kernel::{self, Access, Carry, Kernel, Mask, Operation, Step};
use crate::bytecode::{BinaryOp, Comparison, Conversion, StepId, Type, UnaryOp};

pub(super) fn verify(kernel: &Kernel) -> Rule {
    let lengths = [
        kernel.parameters.len(),
        kernel.steps.len(),
        kernel.stores.len(),
        kernel.carried.len(),
        kernel.carried.iter().map(|carry| carry.terms.len()).sum(),
    ];
    let is_small = lengths.iter().all(|&length| length <= Kernel::MAX_STEPS);
    require(is_small, "the kernel is too large")?;
    typed(kernel.parameters.starts_with(&[Type::I32; 2]))?;
    typed(kernel.parameters.iter().all(|ty| !ty.is_vector()))?;
    for (position, step) in kernel.steps.iter().enumerate() {
        let earlier = &kernel.steps[..position];
        Scope { kernel, earlier }.step(step)?;
    }
    let earlier = &kernel.steps;
    let scope = Scope { kernel, earlier };
    for store in &kernel.stores {
        scope.ty(store.value)?;
        scope.access(store.access).and(scope.mask(store.mask))?;
    }
    kernel.carried.iter().try_for_each(|it| scope.carry(it))
}

struct Scope<'a> {
    kernel: &'a Kernel,
    earlier: &'a [Step],
}

impl Scope<'_> {
    fn ty(&self, step: StepId) -> Result<Type, String> {
        let step = self.earlier.get(step.index());
        let step = step.filter(|step| !matches!(step.operation, Operation::Check(..)));
        Ok(step.ok_or("no such step")?.ty)
    }

    fn parameter(&self, position: u32) -> Result<Type, String> {
        let parameter = self.kernel.parameters.get(position as usize);
        Ok(*parameter.ok_or("no such argument")?)
    }

    fn mask(&self, mask: Mask) -> Rule {
        mask.map_or(Ok(()), |mask| typed(is_integer(self.ty(mask)?)))
    }

    fn access(&self, access: Access) -> Rule {
        let is_near =
            access.offset.unsigned_abs() < 1 << 30 && access.stride.unsigned_abs() < 1 << 24;
        require(is_near, "an access reaches too far")?;
        typed(self.parameter(access.origin)? == Type::ADDRESS)
    }

    fn step(&self, &Step { ty, operation }: &Step) -> Rule {
        use Operation as O;
        typed(!ty.is_vector())?;
        let both = |a, b| Ok::<_, String>(self.ty(a)? == ty && self.ty(b)? == ty);
        typed(match operation {
            O::Argument(position) => self.parameter(position)? == ty,
            O::Const(_) => true,
            O::Index => ty == Type::I32,
            O::Carried(position) => {
                let carry = self.kernel.carried.get(position as usize);
                let carry = carry.ok_or("no such carried value")?;
                let recurs = matches!(carry.rule, kernel::Rule::Recurrence { .. });
                recurs && self.parameter(carry.initial)? == ty
            }
            O::Unary(UnaryOp::LeadingZeros | UnaryOp::CountOnes | UnaryOp::LoopCopy, _) => false,
            O::Unary(op, a) => unary(op, ty, self.ty(a)?),
            O::Binary(op, a, b) => {
                self.ty(a)? == ty && binary(op, ty, self.ty(b)?) && self.is_uniform(op, ty, b)
            }
            O::Exact(_, a, b) => is_integer(ty) && both(a, b)?,
            O::Checked(_, a, b, mask) => {
                self.mask(mask)?;
                is_integer(ty) && both(a, b)?
            }
            O::Compare(op, a, b) => {
                use Comparison::{LessOrEqualUnsigned, LessUnsigned};
                let (a, unsigned) = (
                    self.ty(a)?,
                    [LessUnsigned, LessOrEqualUnsigned].contains(&op),
                );
                ty == Type::I8 && a == self.ty(b)? && !(unsigned && a.is_real())
            }
            O::Select(condition, a, b) => is_integer(self.ty(condition)?) && both(a, b)?,
            O::Convert(op, a) => {
                let from = self.ty(a)?;
                let barred = (Conversion::IntegerToReal, Type::F32, Type::I64);
                conversion(op, ty, from) && (op, ty, from) != barred
            }
            O::Whole(a) => conversion(Conversion::RealToInteger, ty, self.ty(a)?),
            O::Load(access, mask) => return self.access(access).and(self.mask(mask)),
            O::Gather {
                origin,
                position,
                mask,
                ..
            } => {
                self.mask(mask)?;
                self.parameter(origin)? == Type::ADDRESS && is_integer(self.ty(position)?)
            }
            O::Check(ok, mask) => return self.mask(Some(ok)).and(self.mask(mask)),
        })
    }

    /// Whether the right operand is the same on every trip, if the operation needs that.
    fn is_uniform(&self, op: BinaryOp, ty: Type, right: StepId) -> bool {
        use BinaryOp as B;
        let right = self.earlier[right.index()].operation;
        match op {
            B::ShiftLeft | B::ShiftRight => {
                matches!(right, Operation::Const(_) | Operation::Argument(_))
            }
            B::ShiftRightSigned => matches!(right, Operation::Const(_)),
            B::Divide | B::Remainder | B::DivideUnsigned | B::RemainderUnsigned => {
                ty != Type::I64 || matches!(right, Operation::Const(1..0x8000_0000_0000_0000))
            }
            _ => true,
        }
    }

    fn carry(&self, carry: &Carry) -> Rule {
        use kernel::Rule as R;
        let ty = self.parameter(carry.initial)?;
        for &(term, mask) in &carry.terms {
            typed(self.ty(term)? == ty).and(self.mask(mask))?;
        }
        typed(match carry.rule {
            R::Recurrence { .. } => is_integer(ty) && carry.terms.is_empty(),
            R::CheckedSum => is_integer(ty) && ty != Type::I8,
            R::And | R::Or | R::Xor => is_integer(ty),
            R::Sum | R::Minimum | R::Maximum => true,
        })
    }
}
