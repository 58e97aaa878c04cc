//! The programs of the simulation: trees of sequential roles, joined by channels.
//!
//! Each channel has one writer and one reader at a time, and an `ALT` takes one message from each
//! of its guards in any order. So every schedule of a program ends in the same state.

use std::collections::BTreeSet;

use occrun_proto::bytecode::Direction;

pub(super) const SCREEN: usize = 0;
pub(super) const KEYBOARD: usize = 1;

/// A position in [`Program::roles`]. It is also the role's processor, if it is a placement.
pub(super) type RoleId = usize;

/// The role that is the program's entry.
pub(super) const MAIN: RoleId = 0;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Op {
    Output(usize),
    Input(usize),
    /// An input that refuses its message in the middle, if the protocol lets it, and is then invalid.
    Refuse(usize),
    /// An extended input: look at the message, then take it.
    Peek(usize),
    /// Input once from each of these.
    Alternation(Vec<usize>),
    /// As a farmer does: input once from the first of each pair, in any order, and answer on the
    /// second. Its end depends on that order if a partner fails, so only `timing` uses it.
    Serve(Vec<[usize; 2]>),
    /// Compute, which nobody can see.
    Compute,
    /// Wait for a timer.
    Sleep,
    Fail,
    Par(Vec<RoleId>),
    /// A `PLACED PAR`, with the node of each placement.
    Placed(Vec<(RoleId, u32)>),
}

/// What the messages of a channel are made of.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Protocol {
    /// One item of this many bytes.
    Simple(usize),
    /// This many bytes, which the two ends cut into items as each likes.
    Any(usize),
    /// A tag, a count, and an array of this many bytes.
    Variant(usize),
}

/// The sizes of a variant protocol's tag and count.
pub(super) const SCALARS: [usize; 2] = [1, 4];

impl Protocol {
    pub(super) fn bytes(self) -> usize {
        match self {
            Protocol::Simple(bytes) | Protocol::Any(bytes) => bytes,
            Protocol::Variant(bytes) => SCALARS.iter().sum::<usize>() + bytes,
        }
    }
}

#[derive(Debug, Default)]
pub(super) struct Program {
    pub(super) nodes: u32,
    /// The role that declares the channels. If it is not [`MAIN`], the console is not used.
    pub(super) home: RoleId,
    pub(super) protocols: Vec<Protocol>,
    pub(super) roles: Vec<Vec<Op>>,
}

/// The byte at an offset of a channel's stream. It is never the console's mark.
pub(super) fn byte(channel: usize, offset: usize) -> u8 {
    ((offset * 7 + offset / 251 + channel * 31) % 251) as u8
}

impl Op {
    pub(super) fn children(&self) -> Vec<RoleId> {
        match self {
            Op::Par(roles) => roles.clone(),
            Op::Placed(roles) => roles.iter().map(|role| role.0).collect(),
            _ => Vec::new(),
        }
    }

    /// The channels of an `ALT`'s guards.
    pub(super) fn guards(&self) -> Option<Vec<usize>> {
        match self {
            Op::Alternation(guards) => Some(guards.clone()),
            Op::Serve(pairs) => Some(pairs.iter().map(|pair| pair[0]).collect()),
            _ => None,
        }
    }

    pub(super) fn ends(&self) -> Vec<(usize, Direction)> {
        match *self {
            Op::Output(channel) => vec![(channel, Direction::Output)],
            Op::Input(c) | Op::Refuse(c) | Op::Peek(c) => vec![(c, Direction::Input)],
            Op::Serve(ref pairs) => {
                let ends =
                    |&[up, down]: &[usize; 2]| [(up, Direction::Input), (down, Direction::Output)];
                pairs.iter().flat_map(ends).collect()
            }
            Op::Alternation(ref guards) => guards.iter().map(|&c| (c, Direction::Input)).collect(),
            _ => Vec::new(),
        }
    }
}

impl Program {
    /// A program with just its console, and an entry that does nothing yet.
    pub(super) fn new(nodes: u32) -> Program {
        Program {
            nodes,
            home: MAIN,
            protocols: vec![Protocol::Any(3), Protocol::Simple(1)],
            roles: vec![Vec::new()],
        }
    }

    pub(super) fn add_channel(&mut self, protocol: Protocol) -> usize {
        self.protocols.push(protocol);
        self.protocols.len() - 1
    }

    pub(super) fn add_role(&mut self, ops: Vec<Op>) -> RoleId {
        self.roles.push(ops);
        self.roles.len() - 1
    }

    /// The ends that a role and all below it take from outside.
    pub(super) fn ends(&self, role: RoleId) -> BTreeSet<(usize, Direction)> {
        let of = |op: &Op| {
            let below = op.children().into_iter().flat_map(|child| self.ends(child));
            below.chain(op.ends()).collect::<Vec<_>>()
        };
        let ops = self.roles[role].iter().filter(|_| role != self.home);
        ops.flat_map(of).collect()
    }
}
