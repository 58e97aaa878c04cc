//! Who waits for whom, and the cycle that those waits make.

use std::collections::{HashMap, VecDeque};

use occrun_proto::bytecode::Image;
use occrun_proto::job::{Activity, Snapshot};

use super::Seen;
use super::rehearsal::{End, Origin, Rehearsal, UserId};

/// The most processes that one wait is taken to be for.
const PARTNERS: usize = 4;

/// A process's wait on one of its channels.
#[derive(Clone, Copy, Debug)]
pub(super) struct Wait {
    /// Positions among the processes, and among that process's channels.
    pub(super) process: usize,
    pub(super) channel: usize,
}

pub(super) struct Waits {
    /// For each process, each of its channels with a process that holds up the other end.
    partners: Vec<Vec<(usize, usize)>>,
    /// Waits on channels whose other end belongs to a process that has terminated.
    pub(super) abandoned: Vec<Wait>,
}

/// The blocked processes among those of the rehearsal.
struct Cast<'a> {
    rehearsal: Rehearsal<'a>,
    owners: HashMap<End, Vec<UserId>>,
    /// The first few blocked processes that each user is, or has started.
    blocked: Vec<Vec<usize>>,
}

impl Waits {
    pub(super) fn new(image: &Image, nodes: &[Snapshot], seen: &[Seen<'_, '_>]) -> Waits {
        let mut cast = Cast::new(Rehearsal::new(image));
        let parts: Vec<_> = seen.iter().map(|process| cast.part_of(process)).collect();
        for (process, part) in parts.iter().enumerate() {
            part.iter().for_each(|&(user, _)| cast.block(user, process));
        }
        let is_complete =
            nodes.iter().all(|node| node.crowds.is_empty()) && parts.iter().all(Option::is_some);
        let ends = nodes.iter().flat_map(|node| &node.ends);
        let holders: HashMap<_, _> = ends
            .map(|end| ((end.key, end.output), end.processor))
            .collect();
        let mut on_processor: HashMap<_, Vec<usize>> = HashMap::new();
        for (position, seen) in seen.iter().enumerate() {
            on_processor
                .entry(seen.process.processor)
                .or_default()
                .push(position);
        }

        let mut waits = Waits {
            partners: vec![Vec::new(); seen.len()],
            abandoned: Vec::new(),
        };
        for (process, (seen, part)) in seen.iter().zip(&parts).enumerate() {
            let output = seen.process.activity() == Activity::Output;
            let mut abandoned = Vec::new();
            for (channel, name) in seen.channels.iter().enumerate() {
                let found = part
                    .as_ref()
                    .and_then(|(user, words)| cast.partners(*user, words.get(*name)?, !output));
                // Failing that, the processor that was given the other end is known for certain.
                let found = found.or_else(|| {
                    let key = seen.process.channels[channel].key;
                    let holder = Some(*holders.get(&(key, !output))?);
                    let processes = on_processor.get(&holder).map_or(&[][..], Vec::as_slice);
                    let is_other = holder != seen.process.processor;
                    is_other.then(|| processes.iter().take(PARTNERS).copied().collect())
                });
                if is_complete && found.as_ref().is_some_and(Vec::is_empty) {
                    abandoned.push(Wait { process, channel });
                }
                let partners = found
                    .into_iter()
                    .flatten()
                    .map(|partner| (channel, partner));
                waits.partners[process].extend(partners);
            }
            // A process that has other guards is not held up by one that is dead.
            if abandoned.len() == seen.channels.len() {
                waits.abandoned.extend(abandoned);
            }
        }
        waits
    }

    /// The waits of a cycle, each for the process of the next. It is the first that is found,
    /// made as short as it can be.
    pub(super) fn cycle(&self) -> Option<Vec<Wait>> {
        let start = self.process_on_a_cycle()?;
        let mut reached_by: Vec<Option<Wait>> = vec![None; self.partners.len()];
        let mut queue = VecDeque::from([start]);
        while reached_by[start].is_none() {
            let process = queue.pop_front()?;
            for &(channel, partner) in &self.partners[process] {
                if reached_by[partner].is_none() {
                    reached_by[partner] = Some(Wait { process, channel });
                    queue.push_back(partner);
                }
            }
        }
        let before = |wait: &Wait| reached_by[wait.process].filter(|_| wait.process != start);
        let mut cycle: Vec<_> = std::iter::successors(reached_by[start], before).collect();
        cycle.reverse();
        Some(cycle)
    }

    fn process_on_a_cycle(&self) -> Option<usize> {
        let count = self.partners.len();
        let (mut tried, mut is_open) = (vec![0; count], vec![false; count]);
        for root in 0..count {
            let mut path = vec![root];
            while let Some(&process) = path.last() {
                let next = self.partners[process].get(tried[process]);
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
}

/// The words of a user's channels at the ends that it waits at, by name.
type Words = HashMap<String, Vec<u64>>;

impl<'a> Cast<'a> {
    fn new(rehearsal: Rehearsal<'a>) -> Cast<'a> {
        let mut owners: HashMap<End, Vec<UserId>> = HashMap::new();
        for (id, user) in rehearsal.users.iter().enumerate() {
            user.ends
                .iter()
                .for_each(|&end| owners.entry(end).or_default().push(id));
        }
        Cast {
            blocked: vec![Vec::new(); rehearsal.users.len()],
            rehearsal,
            owners,
        }
    }

    /// The user that a process is. Several placements may have its processor's number.
    fn part_of(&self, seen: &Seen<'_, '_>) -> Option<(UserId, Words)> {
        let roots = match seen.process.processor {
            Some(processor) => Vec::from_iter(self.rehearsal.placements.get(&processor)?.clone()),
            None => vec![0],
        };
        let output = seen.process.activity() == Activity::Output;
        let follow = |root| {
            let mut origins = seen.process.path.iter().filter_map(|step| {
                Some(Origin {
                    site: step.site,
                    branch: step.branch?,
                    replica: step.replica,
                })
            });
            let child = |user, origin| self.rehearsal.children.get(&(user, origin)).copied();
            let user = origins.try_fold(root, child)?;
            let mut words = Words::new();
            for end in self.rehearsal.users[user]
                .ends
                .iter()
                .filter(|end| end.output == output)
            {
                words
                    .entry(self.rehearsal.name(end.word).unwrap_or_default())
                    .or_default()
                    .push(end.word);
            }
            Some((user, words))
        };
        let fits =
            |(_, words): &(_, Words)| seen.channels.iter().any(|name| words.contains_key(*name));
        roots.into_iter().rev().filter_map(follow).max_by_key(fits)
    }

    /// A user and those that started it, innermost first.
    fn lineage(&self, user: UserId) -> impl Iterator<Item = UserId> {
        std::iter::successors(Some(user), |&user| {
            Some(self.rehearsal.users[user].parent?.0)
        })
    }

    fn block(&mut self, user: UserId, process: usize) {
        for user in self.lineage(user).collect::<Vec<_>>() {
            if self.blocked[user].len() < PARTNERS {
                self.blocked[user].push(process);
            }
        }
    }

    /// The blocked processes that hold up an end of these words, unless its owner is unknown.
    /// The owner is in another branch of one of the `PAR`s that the waiter is in.
    fn partners(&self, waiter: UserId, words: &[u64], output: bool) -> Option<Vec<usize>> {
        let par = |user: UserId| {
            self.rehearsal.users[user]
                .parent
                .map(|(parent, origin)| (parent, origin.site))
        };
        let own: Vec<_> = self.lineage(waiter).collect();
        let owners = words
            .iter()
            .filter_map(|&word| self.owners.get(&End { word, output }));
        let mut found: Option<Vec<usize>> = None;
        for &owner in owners.flatten().take(16) {
            let apart: Vec<_> = self
                .lineage(owner)
                .take_while(|user| !own.contains(user))
                .collect();
            if apart
                .last()
                .is_some_and(|&branch| own.iter().any(|&user| par(user) == par(branch)))
            {
                let nearest = apart
                    .iter()
                    .map(|&user| &self.blocked[user])
                    .find(|b| !b.is_empty());
                found
                    .get_or_insert_default()
                    .extend(nearest.into_iter().flatten());
            }
        }
        found
    }
}
