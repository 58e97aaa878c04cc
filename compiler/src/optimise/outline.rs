//! What one walk of a procedure finds out: sizes, jumps, and where values come from.

use std::collections::HashMap;

use occrun_proto::bytecode::{CheckedOp, Instruction};

use crate::ir::{Construct, Label, Procedure, Shape, Statement, Value};

/// How many values jumps may carry for each statement before single assignment is not worth it.
const CARRIED_PER_STATEMENT: usize = 64;

/// The measure of some code.
#[derive(Clone, Copy, Default)]
pub(super) struct Extent {
    /// About how many statements it has.
    pub(super) size: usize,
    pub(super) loops: bool,
    pub(super) calls: bool,
    /// It uses a channel, a timer or the scheduler.
    pub(super) communicates: bool,
    /// It has a `PAR`, whose branches know where its locals are.
    pub(super) forks: bool,
}

/// What defines a pinned value.
#[derive(Clone, Copy)]
pub(super) enum Origin {
    Checked(CheckedOp, Value, Value),
    /// What the jumps to a block carry at this position.
    Block(Label, usize),
}

#[derive(Default)]
pub(super) struct Outline {
    pub(super) whole: Extent,
    pub(super) bodies: HashMap<Label, Extent>,
    pub(super) origins: HashMap<Value, Origin>,
    jumps: HashMap<Label, Vec<Vec<Value>>>,
    /// How many values all the jumps would carry in single assignment.
    carried: usize,
}

impl Extent {
    /// Whether it only computes, and runs each statement at most once.
    pub(super) fn is_straight(self) -> bool {
        !(self.loops || self.calls || self.communicates)
    }

    fn include(&mut self, other: Extent) {
        self.size += other.size;
        self.loops |= other.loops;
        self.calls |= other.calls;
        self.communicates |= other.communicates;
        self.forks |= other.forks;
    }
}

impl Outline {
    pub(super) fn of(procedure: &Procedure) -> Outline {
        let mut outline = Outline::default();
        outline.whole = outline.region(&procedure.code);
        outline
    }

    /// Whether optimising it would take more than linear time.
    pub(super) fn is_too_tangled(&self) -> bool {
        self.carried > CARRIED_PER_STATEMENT * self.whole.size
    }

    /// The arguments of each jump to a construct.
    pub(super) fn jumps(&self, label: Label) -> &[Vec<Value>] {
        self.jumps.get(&label).map_or(&[], Vec::as_slice)
    }

    fn region(&mut self, region: &[Statement]) -> Extent {
        let mut extent = Extent::default();
        for statement in region {
            match statement {
                Statement::Get { .. } | Statement::Assume(_) => continue,
                Statement::Do(instruction) => self.instruction(instruction, &mut extent),
                Statement::Construct(construct) => extent.include(self.construct(construct)),
                Statement::Jump { label, arguments } => {
                    let jumps = self.jumps.entry(*label).or_default();
                    jumps.push(arguments.clone());
                }
                _ => (statement.regions()).for_each(|inner| extent.include(self.region(inner))),
            }
            extent.size += 1;
        }
        extent
    }

    fn instruction(&mut self, instruction: &Instruction, extent: &mut Extent) {
        use Instruction as I;
        match *instruction {
            I::Checked {
                op,
                to,
                left,
                right,
                ..
            } => _ = self.origins.insert(to, Origin::Checked(op, left, right)),
            I::Binary { .. } | I::Check { .. } | I::Intrinsic { .. } => {}
            I::Load { .. } | I::Store { .. } | I::Move { .. } | I::Fill { .. } => {}
            I::Call { .. } => extent.calls = true,
            I::Par { .. } | I::PlacedPar { .. } => {
                (extent.forks, extent.communicates) = (true, true)
            }
            _ => extent.communicates = true,
        }
    }

    fn construct(&mut self, construct: &Construct) -> Extent {
        let (label, mut extent) = (construct.label, self.region(&construct.body));
        self.bodies.insert(label, extent);
        self.carried += self.jumps(label).len() * construct.assigned.len();
        if let Shape::Block = construct.shape {
            for (position, carried) in construct.carried.iter().enumerate() {
                let origin = Origin::Block(label, position);
                self.origins.insert(carried.result, origin);
            }
        } else {
            extent.loops = true;
        }
        extent
    }
}
