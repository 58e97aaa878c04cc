//! What a program does when every channel is a plain rendezvous.

use std::collections::BTreeSet;

use super::program::{KEYBOARD, MAIN, Op, Program, RoleId, SCREEN};

/// Something that a role has really done, which the plain run may not do before it: at an
/// operation, and for an input on a channel. A plain input counts once it is begun, an `ALT` once
/// it has chosen, and an extended input or a sleep once it is over.
pub(super) type Deed = (RoleId, usize, Option<usize>);

pub(super) struct Reference<'a> {
    program: &'a Program,
    /// The operation that each role is at, once it has started.
    pub(super) positions: Vec<Option<usize>>,
    /// The guards of its `ALT` that each role has input from.
    served: Vec<Vec<usize>>,
    /// The roles that have refused a message.
    refused: BTreeSet<RoleId>,
    /// How many messages the screen has taken.
    pub(super) printed: usize,
}

impl<'a> Reference<'a> {
    pub(super) fn new(program: &'a Program) -> Reference<'a> {
        let mut positions = vec![None; program.roles.len()];
        positions[MAIN] = Some(0);
        Reference {
            program,
            positions,
            served: vec![Vec::new(); program.roles.len()],
            refused: BTreeSet::new(),
            printed: 0,
        }
    }

    pub(super) fn op(&self, role: RoleId) -> Option<&'a Op> {
        self.program.roles[role].get(self.positions[role]?)
    }

    pub(super) fn is_invalid(&self, role: RoleId) -> bool {
        self.refused.contains(&role) || self.op(role) == Some(&Op::Fail)
    }

    /// Goes as far as it can with only the deeds that are allowed.
    pub(super) fn run(&mut self, allowed: impl Fn(Deed) -> bool) {
        while (0..self.positions.len()).fold(false, |any, role| self.step(role, &allowed) | any) {}
    }

    fn step(&mut self, role: RoleId, allowed: &impl Fn(Deed) -> bool) -> bool {
        let (Some(position), Some(op)) = (self.positions[role], self.op(role)) else {
            return false;
        };
        let is_done = match *op {
            Op::Output(SCREEN) => {
                self.printed += 1;
                true
            }
            Op::Input(KEYBOARD) | Op::Compute => true,
            Op::Sleep => allowed((role, position, None)),
            Op::Output(channel) => {
                (0..self.positions.len()).any(|reader| self.accept(reader, channel, allowed))
            }
            Op::Par(_) | Op::Placed(_) => {
                let children = op.children();
                if self.positions[children[0]].is_none() {
                    children.iter().for_each(|&c| self.positions[c] = Some(0));
                    return true;
                }
                children.iter().all(|&child| self.op(child).is_none())
            }
            _ => false,
        };
        self.positions[role] = Some(position + usize::from(is_done));
        is_done
    }

    fn accept(&mut self, role: RoleId, channel: usize, allowed: &impl Fn(Deed) -> bool) -> bool {
        let guards = match self.op(role) {
            Some(Op::Input(guard) | Op::Peek(guard)) => std::slice::from_ref(guard),
            Some(Op::Alternation(guards)) => guards,
            Some(&Op::Refuse(guard)) if guard == channel => {
                self.refused.insert(role);
                return false;
            }
            _ => return false,
        };
        let (served, position) = (&mut self.served[role], self.positions[role].unwrap());
        let is_open = guards.contains(&channel) && !served.contains(&channel);
        if !is_open || !allowed((role, position, Some(channel))) {
            return false;
        }
        served.push(channel);
        if served.len() == guards.len() {
            served.clear();
            self.positions[role] = Some(position + 1);
        }
        true
    }
}
