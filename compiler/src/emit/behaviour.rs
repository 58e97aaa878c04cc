//! Which code can block, and which loops must poll.

use std::collections::{HashMap, HashSet};

use occrun_proto::bytecode::Instruction;

use crate::ir::{Construct, Label, Statement};

/// The statements that may run between two polls: about a millisecond's worth.
const UNPOLLED_STATEMENTS: u64 = 4 << 20;

/// What running some code may involve.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Behaviour {
    blocks: bool,
    /// The most statements that it runs without a poll.
    work: u64,
}

/// The behaviour of each procedure so far, by function id.
#[derive(Debug, Default)]
pub(crate) struct Behaviours(Vec<Behaviour>);

#[derive(Clone, Copy, Debug)]
pub(super) struct LoopBehaviour {
    pub(super) blocks: bool,
    pub(super) polls: bool,
}

impl Behaviours {
    pub(crate) fn push(&mut self, behaviour: Behaviour) {
        self.0.push(behaviour);
    }

    /// Whether the process may be suspended in this instruction, with its registers in its frame.
    pub(super) fn blocks(&self, instruction: &Instruction) -> bool {
        use Instruction as I;
        match instruction {
            I::Call { function, .. } => self.0[function.index()].blocks,
            I::OutputBytes { .. }
            | I::InputBytes { .. }
            | I::Now { .. }
            | I::Delay { .. }
            | I::AltStart { .. }
            | I::Par { .. }
            | I::Place { .. }
            | I::MemoryMap { .. } => true,
            _ => meets_scheduler(instruction),
        }
    }
}

/// Whether the VM lets other processes in here, so that a loop around it needs no poll.
fn meets_scheduler(instruction: &Instruction) -> bool {
    use Instruction as I;
    matches!(
        instruction,
        I::Output { .. } | I::Input { .. } | I::AltWait { .. } | I::Yield { .. }
    )
}

pub(super) fn study(
    code: &[Statement],
    callees: &Behaviours,
) -> (Behaviour, HashMap<Label, LoopBehaviour>) {
    let mut study = Study {
        callees,
        loops: HashMap::new(),
        jumps: HashSet::new(),
    };
    (study.region(code, None).0, study.loops)
}

struct Study<'a> {
    callees: &'a Behaviours,
    loops: HashMap<Label, LoopBehaviour>,
    /// The targets of the jumps seen so far.
    jumps: HashSet<Label>,
}

impl Study<'_> {
    /// Also tells whether the region meets the scheduler before any jump to `label`.
    fn region(&mut self, region: &[Statement], label: Option<Label>) -> (Behaviour, bool) {
        let mut total = Behaviour::default();
        let mut meets = false;
        for statement in region {
            if let Statement::Do(instruction) = statement {
                let repeated = label.is_some_and(|label| self.jumps.contains(&label));
                meets |= !repeated && meets_scheduler(instruction);
            }
            let part = self.statement(statement);
            total.blocks |= part.blocks;
            total.work = total.work.saturating_add(part.work);
        }
        (total, meets)
    }

    fn statement(&mut self, statement: &Statement) -> Behaviour {
        match statement {
            Statement::Do(Instruction::Call { function, .. }) => self.callees.0[function.index()],
            Statement::Do(instruction) => {
                let bulk = matches!(
                    instruction,
                    Instruction::Move { .. } | Instruction::Fill { .. }
                );
                let work = if bulk { UNPOLLED_STATEMENTS } else { 1 };
                Behaviour {
                    blocks: self.callees.blocks(instruction),
                    work,
                }
            }
            Statement::Construct(construct) => self.construct(construct),
            Statement::Jump { label, .. } => {
                self.jumps.insert(*label);
                Behaviour {
                    blocks: false,
                    work: 1,
                }
            }
            _ => statement.regions().fold(
                Behaviour {
                    blocks: false,
                    work: 1,
                },
                |most, region| {
                    let arm = self.region(region, None).0;
                    Behaviour {
                        blocks: most.blocks || arm.blocks,
                        work: most.work.max(arm.work),
                    }
                },
            ),
        }
    }

    fn construct(&mut self, construct: &Construct) -> Behaviour {
        let (trip, meets) = self.region(&construct.body, Some(construct.label));
        let Some(trips) = construct.shape.trips() else {
            return trip;
        };
        let work = trip.work.saturating_mul(trips.most);
        let long = work > UNPOLLED_STATEMENTS;
        let behaviour = LoopBehaviour {
            blocks: trip.blocks,
            polls: long && !meets,
        };
        self.loops.insert(construct.label, behaviour);
        Behaviour {
            blocks: trip.blocks,
            work: if long { trip.work } else { work },
        }
    }
}
