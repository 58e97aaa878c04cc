//! Random programs: farms, halos, broadcasts, buffers and tangles, scattered over nodes.
//!
//! Any one order of communications, given to both ends, is free of deadlock. Half the programs
//! are then damaged, so that they may well deadlock or fail.

use fastrand::Rng;

use super::program::{KEYBOARD, MAIN, Op, Program, Protocol, SCREEN};

struct Generator<'r> {
    rng: &'r mut Rng,
    program: Program,
    /// The operations of each sequential process.
    lanes: Vec<Vec<Op>>,
    /// The channel from each process to each other, once it is used.
    channels: Vec<Vec<Vec<usize>>>,
    /// The processes that share a node, whatever the others do.
    together: Vec<usize>,
    has_console: bool,
}

pub(super) fn random(rng: &mut Rng) -> Program {
    let (nodes, count) = (rng.u32(1..=5), rng.usize(2..=6));
    let mut generator = Generator {
        program: Program::new(nodes),
        lanes: vec![Vec::new(); count],
        channels: vec![vec![Vec::new(); count]; count],
        together: Vec::new(),
        has_console: rng.bool(),
        rng,
    };
    for _ in 0..generator.rng.usize(1..5) {
        let pattern = generator.rng.usize(..8);
        let mut order: Vec<usize> = (0..count).collect();
        generator.rng.shuffle(&mut order);
        for _ in 0..generator.rng.usize(1..7) {
            generator.round(pattern, &order);
        }
    }
    if generator.rng.bool() {
        generator.damage();
    }
    generator.finish()
}

impl Generator<'_> {
    fn round(&mut self, pattern: usize, order: &[usize]) {
        let (first, rest) = (order[0], &order[1..]);
        match pattern {
            0 => self.farm(first, rest),
            1 => self.halo(order),
            2 => {
                rest.iter().for_each(|&other| self.pass(first, other));
                rest.iter().for_each(|&other| self.pass(other, first));
            }
            3 => order.windows(2).for_each(|two| self.pass(two[0], two[1])),
            4 | 5 if rest.len() >= 4 => self.join(order),
            _ => (0..4).for_each(|_| self.tangle()),
        }
        let lane = self.rng.usize(..order.len());
        match self.rng.usize(..8) {
            0 | 1 => self.lanes[lane].push(Op::Sleep),
            2 => self.lanes[lane].push(Op::Compute),
            3 | 4 if self.has_console => self.lanes[0].push(Op::Output(SCREEN)),
            5 if self.has_console => self.lanes[1].push(Op::Input(KEYBOARD)),
            _ => {}
        }
    }

    fn farm(&mut self, farmer: usize, workers: &[usize]) {
        let replies: Vec<_> = workers.iter().map(|&w| self.channel(w, farmer)).collect();
        for (&worker, &reply) in workers.iter().zip(&replies) {
            self.lanes[worker].push(Op::Output(reply));
        }
        self.lanes[farmer].push(Op::Alternation(replies));
        workers.iter().for_each(|&worker| self.pass(farmer, worker));
    }

    /// Each process exchanges with its neighbours in a `PAR`.
    fn halo(&mut self, order: &[usize]) {
        let mut branches = vec![Vec::new(); self.lanes.len()];
        for two in order.windows(2) {
            for (from, to) in [(two[0], two[1]), (two[1], two[0])] {
                let channel = self.channel(from, to);
                branches[from].push(self.program.add_role(vec![Op::Output(channel)]));
                branches[to].push(self.program.add_role(vec![Op::Input(channel)]));
            }
        }
        for (lane, branches) in self.lanes.iter_mut().zip(branches) {
            lane.push(Op::Par(branches));
        }
    }

    /// Two processes each output to a slow partner and then tell a neighbour, which so comes to
    /// have two debts when it deals with yet another.
    fn join(&mut self, order: &[usize]) {
        let (neighbour, other) = (order[0], order[order.len() - 1]);
        for (teller, partner) in [(order[1], order[3]), (order[2], order[4])] {
            if self.rng.bool() {
                self.lanes[partner].push(Op::Sleep);
            }
            self.pass(teller, partner);
            self.pass(teller, neighbour);
        }
        match self.rng.bool() {
            true => self.pass(neighbour, other),
            false => self.pass(other, neighbour),
        }
        self.lanes[other].push(Op::Sleep);
        self.together = order[..3].to_vec();
    }

    fn tangle(&mut self) {
        let count = self.lanes.len();
        let from = self.rng.usize(..count);
        let to = (from + self.rng.usize(1..count)) % count;
        for _ in 0..[1, 1, 2, 6][self.rng.usize(..4)] {
            self.pass(from, to);
        }
    }

    /// One of up to two channels between two processes.
    fn channel(&mut self, from: usize, to: usize) -> usize {
        let position = usize::from(self.rng.usize(..4) == 0);
        while self.channels[from][to].len() <= position {
            let kind = [Protocol::Simple, Protocol::Any, Protocol::Variant][self.rng.usize(..3)];
            let protocol = kind([1, 4, 20, 150][self.rng.usize(..4)]);
            self.channels[from][to].push(self.program.add_channel(protocol));
        }
        self.channels[from][to][position]
    }

    fn pass(&mut self, from: usize, to: usize) {
        let channel = self.channel(from, to);
        self.lanes[from].push(Op::Output(channel));
        let lane = &mut self.lanes[to];
        match (self.rng.usize(..12), lane.last_mut()) {
            (0..4, Some(Op::Alternation(all))) if !all.contains(&channel) => all.push(channel),
            (0 | 1, _) => lane.push(Op::Alternation(vec![channel])),
            (2, _) => lane.push(Op::Peek(channel)),
            _ => lane.push(Op::Input(channel)),
        }
    }

    fn damage(&mut self) {
        let lane = self.rng.usize(..self.lanes.len());
        let ops = &mut self.lanes[lane];
        if ops.is_empty() {
            return;
        }
        let (one, other) = (self.rng.usize(..ops.len()), self.rng.usize(..ops.len()));
        let is_variant = |c: usize| matches!(self.program.protocols[c], Protocol::Variant(_));
        let refusable = (one..ops.len()).find_map(|at| match ops[at] {
            Op::Input(channel) if is_variant(channel) => Some((at, channel)),
            _ => None,
        });
        match (self.rng.usize(..6), refusable) {
            (0, _) => drop(ops.remove(one)),
            (1, _) => ops.insert(one, Op::Fail),
            (2 | 3, Some((at, channel))) => ops[at] = Op::Refuse(channel),
            _ => ops.swap(one, other),
        }
    }

    /// Cuts operations into runs, and makes some of them placements, nested to a depth.
    fn scatter(&mut self, mut ops: &[Op], depth: u32) -> Vec<Op> {
        let mut scattered = Vec::new();
        while let Some((run, rest)) = ops.split_at_checked(self.rng.usize(1..=ops.len().max(1))) {
            if depth > 0 && self.rng.u32(..4) < depth {
                let inner = self.scatter(run, depth - 1);
                scattered.push(Op::Placed(vec![self.placement(inner)]));
            } else {
                scattered.extend_from_slice(run);
            }
            ops = rest;
        }
        scattered
    }

    fn placement(&mut self, ops: Vec<Op>) -> (usize, u32) {
        let node = self.rng.u32(..self.program.nodes);
        (self.program.add_role(ops), node)
    }

    fn finish(mut self) -> Program {
        let mut placements = Vec::new();
        let shared = self.rng.u32(..self.program.nodes);
        for (position, lane) in std::mem::take(&mut self.lanes).into_iter().enumerate() {
            if self.together.contains(&position) {
                placements.push((self.program.add_role(lane), shared));
                continue;
            }
            let depth = [0, 0, 1, 3][self.rng.usize(..4)];
            let ops = self.scatter(&lane, depth);
            placements.push(self.placement(ops));
        }
        let mut all = Op::Placed(placements);
        if self.rng.usize(..4) == 0 {
            all = Op::Par(all.children());
        }
        if !self.has_console {
            let home = self.placement(vec![all]);
            (self.program.home, all) = (home.0, Op::Placed(vec![home]));
        }
        self.program.roles[MAIN].push(all);
        self.program
    }
}
