//! Random programs, and what they do when every channel is a plain rendezvous.
//!
//! A program is some sequential roles. Each channel has one writer and one reader, and an `ALT`
//! takes one message from each of its guards in any order, so every schedule ends in one state.

use fastrand::Rng;

pub(super) const SCREEN: usize = 0;
pub(super) const KEYBOARD: usize = 1;

#[derive(Clone, Debug, PartialEq)]
pub(super) enum Op {
    Output(usize),
    Input(usize),
    /// An extended input: look at the message, then take it.
    Peek(usize),
    /// Input once from each of these.
    Alternation(Vec<usize>),
    /// Wait for a timer.
    Sleep,
    Fail,
    /// Go on as a placement on this node, until the matching `Leave`.
    Enter(u32),
    Leave,
}

#[derive(Debug)]
pub(super) struct Program {
    pub(super) nodes: u32,
    /// The node where the channels are declared and the roles start.
    pub(super) home: u32,
    /// The length of every message of each channel.
    pub(super) lengths: Vec<usize>,
    pub(super) roles: Vec<Vec<Op>>,
}

/// The byte at an offset of a channel's stream. It is never the console's mark.
pub(super) fn byte(channel: usize, offset: usize) -> u8 {
    ((offset * 7 + offset / 251 + channel * 31) % 251) as u8
}

impl Program {
    pub(super) fn random(rng: &mut Rng) -> Program {
        let (nodes, count) = (rng.u32(1..=5), rng.usize(2..=5));
        let home = if rng.bool() { 0 } else { rng.u32(..nodes) };
        let mut program = Program {
            nodes,
            home,
            lengths: vec![3, 1],
            roles: vec![vec![]; count],
        };
        let ends: Vec<_> = (0..rng.usize(1..8))
            .map(|_| {
                program.lengths.push([1, 4, 20, 150][rng.usize(..4)]);
                let writer = rng.usize(..count);
                (writer, (writer + rng.usize(1..count)) % count)
            })
            .collect();
        // Any one order of communications, given to both ends, is free of deadlock.
        for _ in 0..rng.usize(5..40) {
            let position = rng.usize(..ends.len());
            let ((writer, reader), channel) = (ends[position], position + 2);
            for _ in 0..[1, 1, 2, 6][rng.usize(..4)] {
                program.roles[writer].push(Op::Output(channel));
                add_input(&mut program.roles[reader], channel, rng);
            }
            match rng.usize(..12) {
                0 => program.roles[rng.usize(..count)].push(Op::Sleep),
                1 | 2 if home == 0 => program.roles[0].push(Op::Output(SCREEN)),
                3 if home == 0 => program.roles[1].push(Op::Input(KEYBOARD)),
                _ => {}
            }
        }
        if rng.bool() {
            damage(&mut program.roles[rng.usize(..count)], rng);
        }
        for role in &mut program.roles {
            *role = scatter(role, nodes, 3, rng);
        }
        program
    }

    /// The ends that the placement starting at an `Enter` uses: each a channel, and whether it
    /// is output on.
    pub(super) fn ends(&self, role: usize, enter: usize) -> Vec<(usize, bool)> {
        let (mut ends, mut depth) = (Vec::new(), 0);
        for op in &self.roles[role][enter..] {
            match op {
                Op::Output(channel) => ends.push((*channel, true)),
                Op::Input(channel) | Op::Peek(channel) => ends.push((*channel, false)),
                Op::Alternation(channels) => ends.extend(channels.iter().map(|&c| (c, false))),
                Op::Enter(_) => depth += 1,
                Op::Leave if depth == 1 => break,
                Op::Leave => depth -= 1,
                Op::Sleep | Op::Fail => {}
            }
        }
        ends.sort();
        ends.dedup();
        ends
    }
}

fn add_input(role: &mut Vec<Op>, channel: usize, rng: &mut Rng) {
    match (rng.usize(..8), role.last_mut()) {
        (0..4, Some(Op::Alternation(guards))) if !guards.contains(&channel) => guards.push(channel),
        (0, _) => role.push(Op::Alternation(vec![channel])),
        (1, _) => role.push(Op::Peek(channel)),
        _ => role.push(Op::Input(channel)),
    }
}

/// Makes a change that may well lead to deadlock or failure.
fn damage(role: &mut Vec<Op>, rng: &mut Rng) {
    if role.is_empty() {
        return;
    }
    let (one, other) = (rng.usize(..role.len()), rng.usize(..role.len()));
    match rng.usize(..4) {
        0 => drop(role.remove(one)),
        1 => role.insert(one, Op::Fail),
        _ => role.swap(one, other),
    }
}

/// Cuts a role into runs, and makes most of them placements, nested to a depth.
fn scatter(mut ops: &[Op], nodes: u32, depth: u32, rng: &mut Rng) -> Vec<Op> {
    let mut scattered = Vec::new();
    while let Some((run, rest)) = ops.split_at_checked(rng.usize(1..=ops.len().max(1))) {
        if depth > 0 && rng.u32(..4) < depth {
            scattered.push(Op::Enter(rng.u32(..nodes)));
            scattered.extend(scatter(run, nodes, depth - 1, rng));
            scattered.push(Op::Leave);
        } else {
            scattered.extend_from_slice(run);
        }
        ops = rest;
    }
    scattered
}

/// The program under plain rendezvous.
pub(super) struct Reference<'a> {
    program: &'a Program,
    /// The operation that each role is at.
    pub(super) positions: Vec<usize>,
    /// The guards of its `ALT` that each role has input from.
    served: Vec<Vec<usize>>,
    /// How many messages each channel has carried.
    pub(super) messages: Vec<usize>,
}

impl<'a> Reference<'a> {
    pub(super) fn new(program: &'a Program) -> Reference<'a> {
        let (roles, channels) = (program.roles.len(), program.lengths.len());
        let served = vec![Vec::new(); roles];
        Reference {
            program,
            positions: vec![0; roles],
            served,
            messages: vec![0; channels],
        }
    }

    pub(super) fn op(&self, role: usize) -> Option<&'a Op> {
        self.program.roles[role].get(self.positions[role])
    }

    /// Goes as far as it can without any channel carrying more messages than `limit` gives it.
    pub(super) fn run(&mut self, limit: impl Fn(usize) -> usize) {
        while (0..self.positions.len()).any(|role| self.step(role, &limit)) {}
    }

    fn step(&mut self, role: usize, limit: &impl Fn(usize) -> usize) -> bool {
        match self.op(role) {
            Some(&Op::Output(SCREEN)) => self.messages[SCREEN] += 1,
            Some(Op::Input(KEYBOARD) | Op::Sleep | Op::Enter(_) | Op::Leave) => {}
            Some(&Op::Output(channel)) if self.messages[channel] < limit(channel) => {
                if !(0..self.positions.len()).any(|reader| self.accept(reader, channel)) {
                    return false;
                }
                self.messages[channel] += 1;
            }
            _ => return false,
        }
        self.positions[role] += 1;
        true
    }

    fn accept(&mut self, role: usize, channel: usize) -> bool {
        let guards = match self.op(role) {
            Some(Op::Input(guard) | Op::Peek(guard)) => std::slice::from_ref(guard),
            Some(Op::Alternation(guards)) => guards,
            _ => return false,
        };
        let served = &mut self.served[role];
        if !guards.contains(&channel) || served.contains(&channel) {
            return false;
        }
        served.push(channel);
        if served.len() == guards.len() {
            served.clear();
            self.positions[role] += 1;
        }
        true
    }
}
