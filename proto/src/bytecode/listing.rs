//! Bytecode as text, for people who work on the compiler or the VM.

use std::fmt::{self, Display, Formatter};

use super::{Branch, Fault, Function, Image, Instruction, Kernel, Reg, Terminator};

impl Display for Image {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        if let Some(entry) = &self.entry {
            writeln!(f, "entry f{} {:?}", entry.function.0, entry.channels)?;
        }
        for (id, bytes) in &self.constants {
            let shown = bytes[..bytes.len().min(48)].escape_ascii();
            writeln!(f, "constant c{}: {} bytes \"{shown}\"", id.0, bytes.len())?;
        }
        for (id, par) in &self.placed {
            let names: Vec<_> = par.captures.iter().map(|capture| &capture.name).collect();
            writeln!(f, "placed p{} captures {names:?} keys {:?}", id.0, par.keys)?;
            for variant in &par.variants {
                for p in &variant.placements {
                    let (key, function) = (&variant.key, p.function.0);
                    writeln!(
                        f,
                        "  {key:?} processor {}: f{function} {:?}",
                        p.processor, p.indices
                    )?;
                }
            }
        }
        self.functions
            .iter()
            .try_for_each(|(id, function)| write!(f, "\nf{} {function}", id.0))
    }
}

impl Display for Function {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let typed = |regs: &mut dyn Iterator<Item = Reg>| {
            let one = |reg: Reg| match self.registers.get(reg.index()) {
                Some(ty) => format!("{reg}:{ty:?}"),
                None => format!("{reg}:?"),
            };
            regs.map(one).collect::<Vec<_>>().join(", ")
        };
        let parameters = typed(&mut (0..self.parameters).map(Reg));
        writeln!(
            f,
            "{} ({parameters}) -> {:?}, locals {}",
            self.name, self.results, self.locals
        )?;
        for (id, block) in self.blocks.iter().enumerate() {
            writeln!(
                f,
                "  b{id}:{}",
                if block.poll.is_some() { " poll" } else { "" }
            )?;
            for instruction in &block.instructions {
                match typed(&mut instruction.writes().iter().copied()).as_str() {
                    "" => writeln!(f, "    {instruction}")?,
                    written => writeln!(f, "    {written} = {instruction}")?,
                }
                if let Instruction::Kernel { kernel, .. } = instruction {
                    write!(f, "{kernel}")?;
                }
            }
            writeln!(f, "    {}", block.terminator)?;
        }
        Ok(())
    }
}

impl Display for Kernel {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        let steps = self.steps.iter().zip(0..);
        let steps = steps.map(|(step, id)| format!("s{id}:{:?} = {:?}", step.ty, step.operation));
        let stores = self.stores.iter().map(|store| format!("{store:?}"));
        let carried = self.carried.iter().map(|carry| format!("{carry:?}"));
        let mut lines = steps.chain(stores).chain(carried);
        lines.try_for_each(|line| writeln!(f, "      {}", line.replace("StepId", "s")))
    }
}

impl Display for Reg {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "r{}", self.0)
    }
}

/// Shows the operation and the registers that it reads.
impl Display for Instruction {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        use Instruction as I;
        let flag = |on: &bool, word| if *on { word } else { "" };
        match self {
            I::Const { bits, .. } => write!(f, "Const {}", *bits as i64),
            I::Copy { .. } => write!(f, "Copy"),
            I::Unary { op, .. } => write!(f, "{op:?}"),
            I::Binary { op, .. } => write!(f, "{op:?}"),
            I::Checked { op, .. } => write!(f, "Checked{op:?}"),
            I::Compare { op, .. } => write!(f, "{op:?}"),
            I::Select { .. } => write!(f, "Select"),
            I::Convert { op, .. } => write!(f, "{op:?}"),
            I::Check { ok, fault } => return write!(f, "Check {ok} else {fault}"),
            I::Load {
                address, offset, ..
            } => return write!(f, "Load [{address}{offset:+}]"),
            I::Store {
                value,
                address,
                offset,
            } => {
                return write!(f, "Store [{address}{offset:+}] {value}");
            }
            I::Move { .. } => write!(f, "Move"),
            I::Fill { .. } => write!(f, "Fill"),
            I::Local { offset, .. } => write!(f, "Local {offset}"),
            I::Outer { offset, .. } => write!(f, "Outer {offset}"),
            I::Constant { constant, .. } => write!(f, "Constant c{}", constant.0),
            I::Call { function, .. } => write!(f, "Call f{}", function.0),
            I::Intrinsic { op, .. } => write!(f, "Intrinsic {op:?}"),
            I::Kernel { .. } => write!(f, "Kernel"),
            I::Output { more, .. } => write!(f, "Output{}", flag(more, " more")),
            I::Input { hold, .. } => write!(f, "Input{}", flag(hold, " hold")),
            I::OutputBytes { more, .. } => write!(f, "OutputBytes{}", flag(more, " more")),
            I::InputBytes { hold, .. } => write!(f, "InputBytes{}", flag(hold, " hold")),
            I::Now { .. } => write!(f, "Now"),
            I::Delay { .. } => write!(f, "Delay"),
            I::AltStart {
                runs_ahead: false, ..
            } => write!(f, "AltStart"),
            I::AltStart { .. } => write!(f, "AltStart ahead"),
            I::Settle { .. } => write!(f, "Settle"),
            I::IsLink { .. } => write!(f, "IsLink"),
            I::Expect { clauses, .. } => write!(f, "Expect {clauses}"),
            I::Ready { .. } => write!(f, "Ready"),
            I::Enable { .. } => write!(f, "Enable"),
            I::EnableTimer { .. } => write!(f, "EnableTimer"),
            I::AltWait { .. } => write!(f, "AltWait"),
            I::Par {
                branches,
                prioritised,
                ..
            } => {
                write!(f, "Par{}", flag(prioritised, " prioritised"))?;
                return branches
                    .iter()
                    .try_for_each(|branch| write!(f, " {branch}"));
            }
            I::PlacedPar { par, .. } => write!(f, "Place p{}", par.0),
            I::Yield { .. } => write!(f, "Yield"),
            I::MemoryMap { .. } => write!(f, "MemoryMap"),
        }?;
        let mut reads = Vec::new();
        self.for_each_read(|reg| reads.push(reg));
        list(f, &reads)
    }
}

impl Display for Branch {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "f{}", self.function.0)?;
        match &self.replicas {
            Some(replicas) => {
                write!(
                    f,
                    "({} for {} step {})",
                    replicas.base, replicas.count, replicas.step
                )
            }
            None => Ok(()),
        }
    }
}

impl Display for Fault {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        write!(f, "{:?}", self.kind)?;
        list(f, &self.values)
    }
}

impl Display for Terminator {
    fn fmt(&self, f: &mut Formatter<'_>) -> fmt::Result {
        match self {
            Terminator::Jump(to) => write!(f, "Jump b{}", to.0),
            Terminator::Branch {
                condition,
                then,
                otherwise,
            } => {
                write!(f, "Branch {condition} b{} b{}", then.0, otherwise.0)
            }
            Terminator::Switch {
                selector,
                cases,
                default,
            } => {
                write!(f, "Switch {selector}")?;
                cases
                    .iter()
                    .try_for_each(|(value, to)| write!(f, " {value}:b{}", to.0))?;
                write!(f, " else b{}", default.0)
            }
            Terminator::Return(values) => write!(f, "Return").and_then(|()| list(f, values)),
            Terminator::Fail(fault) => write!(f, "Fail {fault}"),
        }
    }
}

fn list(f: &mut Formatter<'_>, regs: &[Reg]) -> fmt::Result {
    regs.iter().try_for_each(|reg| write!(f, " {reg}"))
}
