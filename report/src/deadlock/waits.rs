//! Who waits for whom, and the cycle that those waits make.

use std::collections::{HashMap, VecDeque};

use occrun_proto::bytecode::Program;
use occrun_proto::job::{Activity, Snapshot};

use super::Seen;
use super::owners::{Owners, PARTNERS, Partners};

/// A process's wait on one of its channels.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wait {
    /// Positions among the processes, and among that process's channels.
    pub(super) process: usize,
    pub(super) channel: usize,
    /// See [`Partners::is_exact`].
    pub(super) is_exact: bool,
}

pub(super) struct Waits {
    /// For each process, each of its waits with a process that holds up the other end.
    partners: Vec<Vec<(Wait, usize)>>,
    /// Waits on channels whose other end belongs to a process that has terminated.
    pub(super) abandoned: Vec<Wait>,
}

/// The processor that each end of a link was given to, as the nodes report it. It needs no table.
struct Holders {
    ends: HashMap<(u64, bool), i32>,
    processes: HashMap<Option<i32>, Vec<usize>>,
    all_listed: bool,
}

impl Holders {
    fn new(nodes: &[Snapshot], seen: &[Seen<'_, '_>]) -> Holders {
        let ends = nodes.iter().flat_map(|node| &node.ends);
        let mut processes: HashMap<_, Vec<usize>> = HashMap::new();
        for (position, seen) in seen.iter().enumerate() {
            processes
                .entry(seen.process.processor)
                .or_default()
                .push(position);
        }
        Holders {
            ends: ends
                .map(|end| ((end.key, end.output), end.processor))
                .collect(),
            processes,
            all_listed: nodes.iter().all(|node| node.crowds.is_empty()),
        }
    }

    /// The processes of the other processor, which is the answer if no likelier one is among them.
    /// It is never exact: a placement may have passed the end on to one inside it.
    fn partners(
        &self,
        seen: &[Seen<'_, '_>],
        process: usize,
        channel: usize,
        likely: &[usize],
    ) -> Option<Partners> {
        let waiter = seen[process].process;
        let other_end = (
            waiter.channels[channel].key,
            waiter.activity() != Activity::Output,
        );
        let holder = Some(*self.ends.get(&other_end)?);
        if holder == waiter.processor {
            return None;
        }
        let mut processes = likely.to_vec();
        processes.retain(|&partner| seen[partner].process.processor == holder);
        if processes.is_empty() {
            processes.extend(
                self.processes
                    .get(&holder)
                    .into_iter()
                    .flatten()
                    .take(PARTNERS),
            );
        }
        Some(Partners {
            processes,
            is_exact: false,
        })
    }
}

impl Waits {
    pub(super) fn new(program: &Program, nodes: &[Snapshot], seen: &[Seen<'_, '_>]) -> Waits {
        let holders = Holders::new(nodes, seen);
        let owners = Owners::new(program, seen, holders.all_listed);
        let mut waits = Waits {
            partners: vec![Vec::new(); seen.len()],
            abandoned: Vec::new(),
        };
        for (process, waiter) in seen.iter().enumerate() {
            let mut abandoned = Vec::new();
            for (channel, name) in waiter.channels.iter().enumerate() {
                let mut found = owners
                    .as_ref()
                    .and_then(|it| it.partners(process, waiter, name));
                if !found.as_ref().is_some_and(|found| found.is_exact) {
                    let likely = found.as_ref().map_or(&[][..], |found| &found.processes);
                    found = holders.partners(seen, process, channel, likely).or(found);
                }
                let Some(Partners {
                    processes,
                    is_exact,
                }) = found
                else {
                    continue;
                };
                let wait = Wait {
                    process,
                    channel,
                    is_exact,
                };
                if holders.all_listed && processes.is_empty() {
                    abandoned.push(wait);
                }
                waits.partners[process]
                    .extend(processes.into_iter().map(|partner| (wait, partner)));
            }
            // A process that has other guards is not held up by one that is dead.
            if abandoned.len() == waiter.channels.len() {
                waits.abandoned.extend(abandoned);
            }
        }
        waits
    }

    /// The waits of a cycle, each for the process of the next. One of exact waits is preferred.
    pub(super) fn cycle(&self) -> Option<Vec<Wait>> {
        let is_exact = |(wait, _): &(Wait, usize)| wait.is_exact;
        let exact = self
            .partners
            .iter()
            .map(|waits| waits.iter().copied().filter(is_exact).collect());
        find_cycle(&exact.collect::<Vec<_>>()).or_else(|| find_cycle(&self.partners))
    }
}

/// The first cycle that is found, made as short as it can be.
fn find_cycle(partners: &[Vec<(Wait, usize)>]) -> Option<Vec<Wait>> {
    let start = process_on_a_cycle(partners)?;
    let mut reached_by: Vec<Option<Wait>> = vec![None; partners.len()];
    let mut queue = VecDeque::from([start]);
    while reached_by[start].is_none() {
        let process = queue.pop_front()?;
        for &(wait, partner) in &partners[process] {
            if reached_by[partner].is_none() {
                reached_by[partner] = Some(wait);
                queue.push_back(partner);
            }
        }
    }
    let before = |wait: &Wait| reached_by[wait.process].filter(|_| wait.process != start);
    let mut cycle: Vec<_> = std::iter::successors(reached_by[start], before).collect();
    cycle.reverse();
    Some(cycle)
}

fn process_on_a_cycle(partners: &[Vec<(Wait, usize)>]) -> Option<usize> {
    let count = partners.len();
    let (mut tried, mut is_open) = (vec![0; count], vec![false; count]);
    for root in 0..count {
        let mut path = vec![root];
        while let Some(&process) = path.last() {
            let next = partners[process].get(tried[process]);
            is_open[process] = next.is_some();
            tried[process] += 1;
            match next {
                Some(&(_, partner)) if is_open[partner] => return Some(partner),
                Some(&(_, partner)) => path.push(partner),
                None => drop(path.pop()),
            }
        }
    }
    None
}
