//! The rules for single instructions: their ids exist, and their registers have the right types.

use super::{Rule, VerifyError, at, require};
use crate::bytecode::{
    BinaryOp, Branch, Comparison, Conversion, Fault, Function, FunctionId, Image, Instruction, Reg,
    Terminator, Type, UnaryOp,
};

pub(super) fn function(
    image: &Image,
    id: FunctionId,
    function: &Function,
) -> Result<(), VerifyError> {
    let typing = Typing { image, function };
    for (index, block) in function.blocks.iter().enumerate() {
        let location = |what: &dyn std::fmt::Display| {
            at(format!(
                "f{} `{}`, block {index}, `{what}`",
                id.0, function.name
            ))
        };
        for instruction in &block.instructions {
            typing
                .instruction(instruction)
                .map_err(|problem| location(instruction)(problem))?;
        }
        typing
            .terminator(&block.terminator)
            .map_err(|problem| location(&block.terminator)(problem))?;
    }
    Ok(())
}

pub(super) fn is_integer(ty: Type) -> bool {
    !ty.is_vector() && !ty.is_real()
}

pub(super) fn typed(holds: bool) -> Rule {
    require(holds, "a register has the wrong type")
}

struct Typing<'a> {
    image: &'a Image,
    function: &'a Function,
}

impl Typing<'_> {
    fn exists(&self, reg: Reg) -> bool {
        reg.index() < self.function.registers.len()
    }

    fn ty(&self, reg: Reg) -> Type {
        self.function.registers[reg.index()]
    }

    fn are(&self, regs: &[Reg], types: &[Type]) -> Rule {
        require(
            regs.len() == types.len(),
            "it has the wrong number of values",
        )?;
        typed(regs.iter().zip(types).all(|(&reg, &ty)| self.ty(reg) == ty))
    }

    fn instruction(&self, instruction: &Instruction) -> Rule {
        use Instruction as I;
        use Type::{I8, I32, I64};
        let mut known = instruction.writes().iter().all(|&reg| self.exists(reg));
        instruction.for_each_read(|reg| known &= self.exists(reg));
        require(known, "no such register")?;
        let ty = |reg| self.ty(reg);
        match *instruction {
            I::Const { to, .. } => typed(!ty(to).is_vector()),
            I::Copy { to, from } => typed(ty(to) == ty(from)),
            I::Unary { op, to, from } => typed(unary(op, ty(to), ty(from))),
            I::Binary {
                op,
                to,
                left,
                right,
            } => typed(ty(to) == ty(left) && binary(op, ty(left), ty(right))),
            I::Checked {
                to, left, right, ..
            } => typed(is_integer(ty(to))).and(self.are(&[left, right], &[ty(to); 2])),
            I::Compare {
                op,
                to,
                left,
                right,
            } => {
                let unsigned = matches!(
                    op,
                    Comparison::LessUnsigned | Comparison::LessOrEqualUnsigned
                );
                typed(if unsigned {
                    is_integer(ty(left))
                } else {
                    !ty(left).is_vector()
                })?;
                self.are(&[to, right], &[I8, ty(left)])
            }
            I::Select {
                to,
                condition,
                then,
                otherwise,
            } => typed(is_integer(ty(condition))).and(self.are(&[then, otherwise], &[ty(to); 2])),
            I::Convert { op, to, from } => typed(conversion(op, ty(to), ty(from))),
            I::Check { ok, ref fault } => typed(is_integer(ty(ok))).and(self.fault(fault)),
            I::Load { address, .. } | I::Store { address, .. } => self.are(&[address], &[I64]),
            I::Move {
                destination,
                source,
                bytes,
            } => self.are(&[destination, source, bytes], &[I64; 3]),
            I::Fill {
                destination,
                value,
                bytes,
            } => self.are(&[destination, value, bytes], &[I64, I8, I64]),
            I::Local { to, offset } => require(offset <= self.function.locals, "no such local")
                .and(self.are(&[to], &[I64])),
            I::Outer { to, .. } | I::MemoryMap { to, .. } => self.are(&[to], &[I64]),
            I::Constant { to, constant } => {
                require(
                    self.image.constants.contains_key(&constant),
                    "no such constant",
                )?;
                self.are(&[to], &[I64])
            }
            I::Call {
                function,
                ref arguments,
                ref results,
                ..
            } => {
                let callee = self
                    .image
                    .functions
                    .get(&function)
                    .ok_or("no such function")?;
                self.are(arguments, &callee.registers[..callee.parameters as usize])?;
                self.are(results, &callee.results)
            }
            I::Intrinsic {
                op,
                to,
                ref arguments,
            } => {
                let (parameters, result) = op.signature();
                self.are(arguments, parameters)
                    .and(self.are(&[to], &[result]))
            }
            I::Kernel {
                ref kernel,
                ref arguments,
                ref results,
            } => {
                super::kernel::verify(kernel)?;
                self.are(arguments, &kernel.parameters)?;
                self.are(results, &kernel.results())
            }
            I::Output { channel, value, .. }
            | I::Input {
                channel, to: value, ..
            } => typed(ty(channel) == I64 && !ty(value).is_vector()),
            I::OutputBytes {
                channel,
                address,
                bytes,
                ..
            }
            | I::InputBytes {
                channel,
                address,
                bytes,
                ..
            } => self.are(&[channel, address, bytes], &[I64; 3]),
            I::Now { to: time, .. }
            | I::Delay { until: time, .. }
            | I::EnableTimer { until: time } => self.are(&[time], &[I32]),
            I::Expect {
                channel, address, ..
            } => self.are(&[channel, address], &[I64, I64]),
            I::Ready { to, channel } | I::IsLink { to, channel } => {
                self.are(&[to, channel], &[I8, I64])
            }
            I::Enable { channel } => self.are(&[channel], &[I64]),
            I::AltStart { .. } | I::Settle { .. } | I::AltWait { .. } | I::Yield { .. } => Ok(()),
            I::Par { ref branches, .. } => branches.iter().try_for_each(|b| self.branch(b)),
            I::PlacedPar { par, captures, .. } => {
                require(self.image.placed.contains_key(&par), "no such PLACED PAR")?;
                self.are(&[captures], &[I64])
            }
        }
    }

    fn branch(&self, branch: &Branch) -> Rule {
        match &branch.replicas {
            None => self.image.process(branch.function, &[]),
            Some(replicas) => {
                self.are(&[replicas.base, replicas.step], &[Type::I32; 2])?;
                self.image.process(branch.function, &[Type::I32])
            }
        }
    }

    fn fault(&self, fault: &Fault) -> Rule {
        require(
            fault.values.len() <= Fault::MAX_VALUES,
            "the fault has too many values",
        )?;
        typed(fault.values.iter().all(|&reg| !self.ty(reg).is_vector()))
    }

    fn terminator(&self, terminator: &Terminator) -> Rule {
        require(
            terminator.reads().iter().all(|&reg| self.exists(reg)),
            "no such register",
        )?;
        let blocks = self.function.blocks.len();
        require(
            terminator.successors().iter().all(|to| to.index() < blocks),
            "no such block",
        )?;
        match terminator {
            Terminator::Jump(_) => Ok(()),
            Terminator::Branch { condition, .. } => typed(is_integer(self.ty(*condition))),
            Terminator::Switch {
                selector, cases, ..
            } => {
                let range = self
                    .ty(*selector)
                    .range()
                    .ok_or("the selector is not an integer")?;
                let mut values: Vec<i64> = cases.iter().map(|case| case.0).collect();
                values.sort_unstable();
                require(
                    values.iter().all(|value| range.contains(value)),
                    "a case is out of range",
                )?;
                require(
                    values.windows(2).all(|pair| pair[0] != pair[1]),
                    "a case is repeated",
                )
            }
            Terminator::Return(values) => self.are(values, &self.function.results),
            Terminator::Fail(fault) => self.fault(fault),
        }
    }
}

pub(super) fn unary(op: UnaryOp, to: Type, from: Type) -> bool {
    match op {
        UnaryOp::Not => to == from && !to.is_real(),
        UnaryOp::Negate => to == from,
        UnaryOp::Abs | UnaryOp::Sqrt | UnaryOp::Nearest | UnaryOp::Truncate => {
            to == from && to.is_real()
        }
        UnaryOp::LeadingZeros | UnaryOp::CountOnes | UnaryOp::LoopCopy => {
            to == from && is_integer(to)
        }
        UnaryOp::Splat => to.is_vector() && to.lane() == from,
        UnaryOp::AnySet => to == Type::I8 && from.is_vector(),
    }
}

pub(super) fn binary(op: BinaryOp, left: Type, right: Type) -> bool {
    use BinaryOp as B;
    match op {
        B::ShiftLeft | B::ShiftRight | B::ShiftRightSigned => !left.is_real() && right == Type::I32,
        _ if left != right => false,
        B::Add | B::Subtract | B::And | B::Or | B::Xor => true,
        B::Multiply => left != Type::I8x16,
        B::Divide => left.is_real() || is_integer(left),
        B::Remainder | B::DivideUnsigned | B::RemainderUnsigned => is_integer(left),
    }
}

pub(super) fn conversion(op: Conversion, to: Type, from: Type) -> bool {
    let integers = is_integer(to) && is_integer(from);
    let word = |ty| matches!(ty, Type::I32 | Type::I64);
    let real = |ty| matches!(ty, Type::F32 | Type::F64);
    match op {
        Conversion::SignExtend | Conversion::ZeroExtend => integers && to.bytes() > from.bytes(),
        Conversion::Narrow => integers && to.bytes() < from.bytes(),
        Conversion::IntegerToReal => real(to) && word(from),
        Conversion::RealToInteger => word(to) && real(from),
        Conversion::RealToReal => real(to) && real(from) && to != from,
        Conversion::Bits => to != from && to.bytes() == from.bytes(),
    }
}
