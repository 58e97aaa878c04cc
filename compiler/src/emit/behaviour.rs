//! Which code can block, and which loops must poll.

use std::collections::{HashMap, HashSet};

use occrun_proto::bytecode::{FunctionId, Instruction};

use crate::ir::{Construct, Label, Shape, Statement};

/// The most statements that may run between two polls: about a millisecond's worth.
const UNPOLLED_STATEMENTS: u64 = 4 << 20;
/// The statements in a batch of trips: enough to make the cost of its one poll negligible.
const BATCH_STATEMENTS: u64 = 1 << 16;
/// A loop whose trip may run more statements than this polls on every trip, at little cost.
const SHORT_TRIP: u64 = 256;
/// A loop of at most this many trips gets no copies of the values that it reads from outside.
const FEW_TRIPS: u64 = 8;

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
    /// It may make many trips.
    pub(super) is_long: bool,
    pub(super) polls: Polls,
}

/// When a loop lets other processes in.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Polls {
    Never,
    /// Once, before it starts.
    Before,
    /// After each batch of this many trips, and after the last.
    InBatches(u64),
    EachTrip,
}

impl Behaviours {
    pub(crate) fn push(&mut self, behaviour: Behaviour) {
        self.0.push(behaviour);
    }

    /// Whether a call takes so long that it polls first. Calls can take any time with no loop.
    pub(super) fn is_long(&self, callee: FunctionId) -> bool {
        self.0[callee.index()].work > BATCH_STATEMENTS
    }

    /// Whether the process may be suspended in this instruction, with its registers in its frame.
    pub(super) fn blocks(&self, instruction: &Instruction) -> bool {
        instruction.may_block(|callee| self.0[callee.index()].blocks)
    }
}

/// What a procedure may do, and what each of its loops may.
pub(super) fn analyse(
    code: &[Statement],
    callees: &Behaviours,
) -> (Behaviour, HashMap<Label, LoopBehaviour>) {
    let mut analysis = PollAnalysis {
        callees,
        loops: HashMap::new(),
        jumps: HashSet::new(),
        depths: HashMap::new(),
        outermost: usize::MAX,
    };
    (analysis.region(code, None).0, analysis.loops)
}

struct PollAnalysis<'a> {
    callees: &'a Behaviours,
    loops: HashMap<Label, LoopBehaviour>,
    /// The targets of the jumps seen so far.
    jumps: HashSet<Label>,
    /// How many constructs are around each one that is open.
    depths: HashMap<Label, usize>,
    /// The least depth that the construct at hand has jumped to.
    outermost: usize,
}

impl PollAnalysis<'_> {
    /// Also tells whether the region has an instruction that polls before any jump to `label`.
    fn region(&mut self, region: &[Statement], label: Option<Label>) -> (Behaviour, bool) {
        let mut total = Behaviour::default();
        let mut polls_itself = false;
        for statement in region {
            if let Statement::Do(instruction) = statement {
                let repeated = label.is_some_and(|label| self.jumps.contains(&label));
                polls_itself |= !repeated && instruction.polls();
            }
            let part = self.statement(statement);
            total.blocks |= part.blocks;
            total.work = total.work.saturating_add(part.work);
        }
        (total, polls_itself)
    }

    fn statement(&mut self, statement: &Statement) -> Behaviour {
        match statement {
            &Statement::Do(Instruction::Call { function, .. }) => {
                let callee = self.callees.0[function.index()];
                let work = if self.callees.is_long(function) {
                    1
                } else {
                    callee.work
                };
                Behaviour { work, ..callee }
            }
            Statement::Do(instruction) => {
                let work = match instruction {
                    Instruction::Move { .. } | Instruction::Fill { .. } => UNPOLLED_STATEMENTS,
                    // A vector does several trips, and a step is less than a statement.
                    Instruction::Kernel { kernel, .. } => {
                        u64::from(kernel.most_trips) * kernel.steps.len() as u64 / 8 + 1
                    }
                    _ => 1,
                };
                Behaviour {
                    blocks: self.callees.blocks(instruction),
                    work,
                }
            }
            Statement::Construct(construct) => self.construct(construct),
            Statement::Jump { label, .. } => {
                self.jumps.insert(*label);
                self.outermost = self.outermost.min(self.depths[label]);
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
        let depth = self.depths.len();
        self.depths.insert(construct.label, depth);
        let earlier = std::mem::replace(&mut self.outermost, depth);
        let (trip, polls_itself) = self.region(&construct.body, Some(construct.label));
        let leaves_early = self.outermost < depth;
        self.outermost = self.outermost.min(earlier);
        self.depths.remove(&construct.label);
        let Some(trips) = construct.shape.trips() else {
            return trip;
        };
        let total = trip.work.saturating_mul(trips.most);
        let is_tight = !trip.blocks && trip.work <= SHORT_TRIP;
        let (polls, work) = match construct.shape {
            _ if polls_itself => (Polls::Never, trip.work),
            _ if total <= BATCH_STATEMENTS => (Polls::Never, total),
            Shape::For(..) if is_tight => (
                Polls::InBatches(BATCH_STATEMENTS / trip.work),
                if leaves_early { BATCH_STATEMENTS } else { 1 },
            ),
            _ if is_tight && total <= UNPOLLED_STATEMENTS => (Polls::Before, 1),
            _ => (Polls::EachTrip, trip.work),
        };
        let (blocks, is_long) = (trip.blocks, trips.most > FEW_TRIPS);
        let behaviour = LoopBehaviour {
            blocks,
            is_long,
            polls,
        };
        self.loops.insert(construct.label, behaviour);
        Behaviour { blocks, work }
    }
}
