//! Which node runs each processor.
//!
//! This is graph partitioning with fixed vertices. Each node in turn grows a connected region
//! until it has its share of the load; then processors move or swap while that cuts traffic.

use std::cmp::Reverse;
use std::collections::{BTreeMap, BinaryHeap};
use std::ops::RangeInclusive;

use occrun_proto::bytecode::{Network, ProcessorId};

/// How often every processor is offered a better node.
const REFINING_PASSES: usize = 8;

/// How many processors of another node are tried as the other half of a swap.
const SWAP_CANDIDATES: usize = 64;

/// A node may pass its share by one part in this many, to keep linked processors together.
const SLACK: u64 = 64;

/// What the mapping knows of a node.
#[derive(Debug, Clone, Default)]
pub struct Capacity {
    /// Its share of the load is in proportion to this. Zero counts as one.
    pub threads: u32,
    /// Processors that must run on it. Numbers that the program lacks are ignored, and the first
    /// node to pin a processor has it.
    pub pinned: Vec<ProcessorId>,
}

impl Capacity {
    /// A node that pins those processors of the network whose numbers are in these ranges.
    pub fn new(threads: u32, pinned: &[RangeInclusive<i32>], network: &Network) -> Self {
        let is_pinned = |id: &ProcessorId| pinned.iter().any(|range| range.contains(&id.0));
        let pinned = network
            .processors
            .iter()
            .copied()
            .filter(is_pinned)
            .collect();
        Self { threads, pinned }
    }
}

/// Measurements of a run. The default takes all processors, and all links, to be alike.
#[derive(Debug, Clone, Default)]
pub struct Weights {
    /// The work of each processor, in any unit. `None` is the code outside every placement.
    pub load: BTreeMap<Option<ProcessorId>, u64>,
    /// The traffic on each of [`Network::links`], in any unit.
    pub traffic: Vec<u64>,
}

/// The position in `nodes` of the node that runs each processor. Code outside every placement
/// runs on the first.
pub fn map_processors(
    network: &Network,
    nodes: &[Capacity],
    weights: &Weights,
) -> BTreeMap<ProcessorId, usize> {
    if nodes.len() <= 1 {
        return network.processors.iter().map(|&id| (id, 0)).collect();
    }
    let mut partition = Partition::new(network, nodes, weights);
    partition.grow_regions();
    partition.assign_leftovers();
    partition.refine();
    let homes = partition.home.into_iter().flatten();
    network.processors.iter().copied().zip(homes).collect()
}

/// The vertices are the processors in order, and last the unplaced code.
struct Partition {
    load: Vec<u64>,
    neighbours: Vec<Vec<(usize, i64)>>,
    fixed: Vec<bool>,
    home: Vec<Option<usize>>,
    threads: Vec<u64>,
    node_load: Vec<u64>,
}

impl Partition {
    fn new(network: &Network, nodes: &[Capacity], weights: &Weights) -> Self {
        let ids: Vec<_> = network
            .processors
            .iter()
            .copied()
            .map(Some)
            .chain([None])
            .collect();
        let vertex: BTreeMap<_, _> = ids.iter().copied().zip(0..).collect();
        // Weights are capped so that no sum of them overflows.
        let cap = |weight: u64| weight.min(1 << 42);
        let load = |id: &Option<ProcessorId>| {
            let measured = weights.load.get(id).copied().unwrap_or(0);
            cap(measured).max(id.is_some().into())
        };
        let mut edges = vec![BTreeMap::<usize, i64>::new(); ids.len()];
        for (position, link) in network.links.iter().enumerate() {
            let traffic = cap(weights.traffic.get(position).copied().unwrap_or(1)) as i64;
            if let (Some(&from), Some(&to)) = (vertex.get(&link.from), vertex.get(&link.to))
                && from != to
            {
                *edges[from].entry(to).or_default() += traffic;
                *edges[to].entry(from).or_default() += traffic;
            }
        }
        let mut partition = Self {
            load: ids.iter().map(load).collect(),
            neighbours: edges.into_iter().map(Vec::from_iter).collect(),
            fixed: Vec::new(),
            home: vec![None; ids.len()],
            threads: nodes
                .iter()
                .map(|node| node.threads.max(1).into())
                .collect(),
            node_load: vec![0; nodes.len()],
        };
        partition.assign(ids.len() - 1, 0);
        for (node, capacity) in nodes.iter().enumerate() {
            for &pinned in capacity
                .pinned
                .iter()
                .filter_map(|&id| vertex.get(&Some(id)))
            {
                if partition.home[pinned].is_none() {
                    partition.assign(pinned, node);
                }
            }
        }
        partition.fixed = partition.home.iter().map(Option::is_some).collect();
        partition
    }

    fn assign(&mut self, vertex: usize, node: usize) {
        if let Some(old) = self.home[vertex].replace(node) {
            self.node_load[old] -= self.load[vertex];
        }
        self.node_load[node] += self.load[vertex];
    }

    fn unassigned(&self) -> impl Iterator<Item = usize> {
        (0..self.home.len()).filter(|&vertex| self.home[vertex].is_none())
    }

    /// Load for each thread, scaled to stay an integer.
    fn pressure(&self, node: usize, load: u64) -> u128 {
        (u128::from(load) << 32) / u128::from(self.threads[node])
    }

    /// The node with the least load for each thread once it has `load` more. Ties go to the
    /// emptiest, and then to the first.
    fn lightest(&self, loads: &[u64], load: u64) -> usize {
        let after = |&node: &usize| (self.pressure(node, loads[node] + load), loads[node]);
        (0..loads.len()).min_by_key(after).unwrap_or(0)
    }

    /// The load that each node would have if links did not matter: heaviest first, each to the
    /// lightest node.
    fn shares(&self) -> Vec<u64> {
        let mut loads: Vec<u64> = self.unassigned().map(|vertex| self.load[vertex]).collect();
        loads.sort_unstable_by_key(|&load| Reverse(load));
        let mut shares = self.node_load.clone();
        for load in loads {
            let node = self.lightest(&shares, load);
            shares[node] += load;
        }
        shares
    }

    fn grow_regions(&mut self) {
        let shares = self.shares();
        // A processor that is a large part of a share cannot be left to find room at the end.
        let large = shares.iter().max().map_or(0, |share| share / 4);
        let least = self
            .unassigned()
            .map(|vertex| self.load[vertex])
            .min()
            .unwrap_or(0);
        let is_heavy = |&vertex: &usize| self.load[vertex] > large.max(least);
        let heavy: Vec<usize> = self.unassigned().filter(is_heavy).collect();
        self.spread(heavy.clone());
        self.attach(heavy, &shares);
        for (node, share) in shares.into_iter().enumerate() {
            self.grow(node, share);
        }
    }

    /// Keeps light processors with the heavy ones that they talk to, busiest links first, rather
    /// than use them to even the load.
    fn attach(&mut self, mut joined: Vec<usize>, shares: &[u64]) {
        let mut frontier = BinaryHeap::new();
        loop {
            for member in joined.drain(..) {
                let node = self.home[member].unwrap_or(0);
                let links = self.neighbours[member].iter();
                frontier.extend(links.map(|&(vertex, traffic)| (traffic, vertex, node)));
            }
            let Some((_, vertex, node)) = frontier.pop() else {
                return;
            };
            let most = shares[node] + shares[node] / SLACK;
            if self.home[vertex].is_none() && self.node_load[node] + self.load[vertex] <= most {
                self.assign(vertex, node);
                joined.push(vertex);
            }
        }
    }

    /// Takes next the processor with most traffic to the region, and among equals the one that
    /// was reached first, which keeps a region of a grid compact.
    fn grow(&mut self, node: usize, share: u64) {
        let mut pull = vec![0; self.home.len()];
        let mut frontier = BinaryHeap::new();
        let mut joined: Vec<usize> = (0..self.home.len())
            .filter(|&vertex| self.home[vertex] == Some(node))
            .collect();
        // Starting at the edge of what is left keeps the rest in one piece.
        let mut seeds: Vec<usize> = self.unassigned().collect();
        seeds.sort_by_cached_key(|&vertex| {
            let neighbours = self.neighbours[vertex].iter();
            neighbours.filter(|it| self.home[it.0].is_none()).count()
        });
        let mut seeds = seeds.into_iter();
        let mut reached = 0_usize;
        while self.node_load[node] < share {
            for (vertex, traffic) in joined.drain(..).flat_map(|member| &self.neighbours[member]) {
                pull[*vertex] += traffic;
                reached += 1;
                frontier.push((pull[*vertex], Reverse(reached), *vertex));
            }
            let next = frontier.pop().map(|(_, _, vertex)| vertex);
            let Some(vertex) = next.or_else(|| seeds.next()) else {
                return;
            };
            if self.home[vertex].is_none() && self.node_load[node] + self.load[vertex] <= share {
                self.assign(vertex, node);
                joined.push(vertex);
            }
        }
    }

    fn assign_leftovers(&mut self) {
        self.spread(self.unassigned().collect());
    }

    fn spread(&mut self, mut vertices: Vec<usize>) {
        vertices.sort_by_key(|&vertex| Reverse(self.load[vertex]));
        for vertex in vertices {
            self.assign(vertex, self.lightest(&self.node_load, self.load[vertex]));
        }
    }

    /// The traffic between `vertex` and the processors of `node`.
    fn affinity(&self, vertex: usize, node: usize) -> i64 {
        let there = |(other, _): &&(usize, i64)| self.home[*other] == Some(node);
        self.neighbours[vertex]
            .iter()
            .filter(there)
            .map(|(_, traffic)| traffic)
            .sum()
    }

    fn refine(&mut self) {
        let mut members = vec![Vec::new(); self.threads.len()];
        for _ in 0..REFINING_PASSES {
            let movable: Vec<usize> = (0..self.home.len()).filter(|&v| !self.fixed[v]).collect();
            members.iter_mut().for_each(Vec::clear);
            for &vertex in &movable {
                members[self.home[vertex].unwrap_or(0)].push(vertex);
            }
            let improved = movable
                .iter()
                .filter(|&&vertex| self.improve(vertex, &members));
            if improved.count() == 0 {
                break;
            }
        }
    }

    /// Moves `vertex` to the node that it talks to most, alone or in exchange for another, if that
    /// cuts traffic and leaves the two nodes no worse balanced.
    fn improve(&mut self, vertex: usize, members: &[Vec<usize>]) -> bool {
        let here = self.home[vertex].unwrap_or(0);
        let mut traffic_to = BTreeMap::<usize, i64>::new();
        for &(other, traffic) in &self.neighbours[vertex] {
            *traffic_to.entry(self.home[other].unwrap_or(0)).or_default() += traffic;
        }
        let staying = traffic_to.remove(&here).unwrap_or(0);
        let best = traffic_to
            .into_iter()
            .max_by_key(|&(node, traffic)| (traffic, Reverse(node)));
        let Some((there, gain)) = best.map(|(node, traffic)| (node, traffic - staying)) else {
            return false;
        };
        if gain <= 0 {
            return false;
        }
        if self.stays_balanced(here, there, self.load[vertex], 0) {
            self.assign(vertex, there);
            return true;
        }
        let swap_gain = |other: usize| {
            let between = self.neighbours[vertex].binary_search_by_key(&other, |edge| edge.0);
            let between = between.map_or(0, |edge| self.neighbours[vertex][edge].1);
            gain + self.affinity(other, here) - self.affinity(other, there) - 2 * between
        };
        let partner = (members[there].iter().copied().take(SWAP_CANDIDATES))
            .filter(|&other| self.home[other] == Some(there))
            .filter(|&other| self.stays_balanced(here, there, self.load[vertex], self.load[other]))
            .map(|other| (swap_gain(other), other))
            .max();
        let Some((1.., other)) = partner else {
            return false;
        };
        self.assign(vertex, there);
        self.assign(other, here);
        true
    }

    fn stays_balanced(&self, here: usize, there: usize, going: u64, coming: u64) -> bool {
        let (ours, theirs) = (self.node_load[here], self.node_load[there]);
        let worst = |ours, theirs| self.pressure(here, ours).max(self.pressure(there, theirs));
        let (ours_after, theirs_after) = (ours + coming - going, theirs + going - coming);
        ours_after > 0 && worst(ours_after, theirs_after) <= worst(ours, theirs)
    }
}
