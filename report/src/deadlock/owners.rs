//! Which processes hold up the other end of a channel, by the compiler's table of owners.

use std::cell::OnceCell;
use std::collections::{HashMap, HashSet};

use occrun_proto::bytecode::{
    Channels, ChannelsId, Direction, FunctionId, Program, SiteId, Terminator,
};
use occrun_proto::job::Activity;

use super::Seen;
use super::claims::{ChannelEnd, RunIndex};
use super::tree::{BranchId, ParId, Tree};

/// The most processes that one wait is taken to be for.
pub(super) const PARTNERS: usize = 4;

/// The most claims on one end that are looked at in one `PAR`.
const CLAIMS: usize = 64;

/// Whom a wait on one channel is for.
#[derive(Debug)]
pub(super) struct Partners {
    /// Positions among the processes. There is none if the end's owner has terminated.
    pub(super) processes: Vec<usize>,
    /// The other end cannot be used until each of them has gone on, or ever if there is none. So a
    /// cycle of exact waits, each on its process's only channel, is a deadlock whatever else runs.
    /// Otherwise they are only some of the processes that may have the end.
    pub(super) is_exact: bool,
}

/// The processes of one moment, each at its branch of the tree.
pub(super) struct Owners<'a> {
    program: &'a Program,
    tree: Tree<'a>,
    /// The declarations, by name.
    declared: HashMap<&'a str, Vec<(ChannelsId, &'a [u32])>>,
    /// The branch of each process, if it was found.
    homes: Vec<Option<BranchId>>,
    /// The first few processes that each live branch is, or has started.
    live: HashMap<BranchId, Vec<usize>>,
    /// The branches that a process may be in, where it could be in several.
    doubtful: HashSet<BranchId>,
    /// Every process of the job is listed, and has its branch.
    is_complete: bool,
    /// For each `PAR`, what its live branches claim, and what all its branches do.
    live_claims: Vec<OnceCell<RunIndex<BranchId>>>,
    all_claims: Vec<OnceCell<RunIndex<(u32, u32)>>>,
    sites: HashMap<FunctionId, HashSet<SiteId>>,
}

impl<'a> Owners<'a> {
    /// There are none for a program without a table of owners.
    pub(super) fn new(
        program: &'a Program,
        seen: &[Seen<'_, '_>],
        all_listed: bool,
    ) -> Option<Owners<'a>> {
        let mut owners = Owners {
            program,
            tree: Tree::new(program)?,
            declared: HashMap::new(),
            homes: Vec::new(),
            live: HashMap::new(),
            doubtful: HashSet::new(),
            is_complete: false,
            live_claims: Vec::new(),
            all_claims: Vec::new(),
            sites: HashMap::new(),
        };
        for (id, channels) in (0..).zip(&program.ownership.as_ref()?.channels) {
            if let Channels::Declared { name, dimensions } = channels {
                owners
                    .declared
                    .entry(name)
                    .or_default()
                    .push((ChannelsId(id), dimensions));
            }
        }
        for (process, seen) in seen.iter().enumerate() {
            let home = owners.locate(seen);
            for branch in home.into_iter().flat_map(|home| owners.tree.lineage(home)) {
                let processes = owners.live.entry(branch).or_default();
                processes.extend((processes.len() < PARTNERS).then_some(process));
            }
            owners.homes.push(home);
        }
        owners.is_complete = all_listed && owners.homes.iter().all(Option::is_some);
        owners
            .live_claims
            .resize_with(owners.tree.pars.len(), OnceCell::new);
        owners
            .all_claims
            .resize_with(owners.tree.pars.len(), OnceCell::new);
        Some(owners)
    }

    /// Whom a process waits for on the channel of this name, unless the table does not say.
    ///
    /// The owner of the other end is another branch of a `PAR` that the process is in, or is inside
    /// such a branch.
    pub(super) fn partners(
        &self,
        process: usize,
        seen: &Seen<'_, '_>,
        name: &str,
    ) -> Option<Partners> {
        let home = self.homes[process]?;
        let ends = self.own_ends(home, seen, name);
        let mut end = *ends.first()?;
        end.direction = match end.direction {
            Direction::Input => Direction::Output,
            Direction::Output => Direction::Input,
        };
        let lineage = self.tree.lineage(home);
        let around: Vec<_> = lineage
            .filter_map(|it| self.tree.branches[it].within)
            .collect();
        let is_own = |par: ParId, at| around.contains(&(par, at));
        let mut is_exact = ends.len() == 1;
        let is_other = |branch: BranchId| {
            self.tree.branches[branch]
                .within
                .is_none_or(|(par, at)| !is_own(par, at))
        };
        let mut owners = self.claimants(around.iter().map(|it| it.0), end, is_other, &mut is_exact);
        if owners.is_empty() {
            let had_owner = |&(par, _): &(ParId, _)| {
                let all = || RunIndex::new(self.tree.all_runs(par).map(|(at, run)| (run, at)));
                let mut claimants = self.all_claims[par].get_or_init(all).claimants(end);
                claimants.any(|(at, _)| !is_own(par, at))
            };
            (self.is_complete && !self.tree.evaluator.gave_up() && around.iter().any(had_owner))
                .then_some(())?;
        }
        let mut involved: Vec<_> = self.tree.lineage(home).collect();
        let mut processes = Vec::new();
        while let Some(owner) = owners.pop().filter(|_| processes.len() < PARTNERS) {
            involved.push(owner);
            let pars = &self.tree.branches[owner].pars;
            let first = self.live[&owner][0];
            if self.homes[first] == Some(owner) {
                processes.push(first);
                continue;
            }
            // If no branch of its `PAR` has the end, the owner can use it only after all have ended.
            let inner = self.claimants(pars.iter().copied(), end, |_| true, &mut is_exact);
            if inner.is_empty() {
                processes.extend(&self.live[&owner]);
            }
            owners.extend(inner.into_iter().rev());
        }
        // The entry is where every process is, so no doubt about one attaches to it.
        is_exact &= !self.tree.evaluator.gave_up()
            && !involved
                .iter()
                .any(|it| *it != 0 && self.doubtful.contains(it))
            && (!processes.is_empty() || self.doubtful.is_empty());
        Some(Partners {
            processes,
            is_exact,
        })
    }

    /// The live branches of some `PAR`s that claim an end. Clears `is_exact` if there are several,
    /// or if one that is not listed may have it.
    fn claimants(
        &self,
        pars: impl Iterator<Item = ParId>,
        end: ChannelEnd,
        is_wanted: impl Fn(BranchId) -> bool,
        is_exact: &mut bool,
    ) -> Vec<BranchId> {
        let mut found = Vec::new();
        for par in pars {
            let index = self.live_claims[par].get_or_init(|| {
                let branches = self.tree.pars[par].branches.values();
                let live = branches.filter(|branch| self.live.contains_key(branch));
                RunIndex::new(live.flat_map(|&branch| {
                    self.tree
                        .runs(branch)
                        .iter()
                        .map(move |run| (run.clone(), branch))
                }))
            });
            found.extend(
                index
                    .claimants(end)
                    .filter(|(branch, _)| is_wanted(*branch))
                    .take(CLAIMS),
            );
        }
        let is_sole = self.program.image.usage_checked && found.iter().any(|(_, precise)| *precise);
        *is_exact &= is_sole || self.is_complete && found.len() < CLAIMS;
        found.retain(|(_, is_precise)| *is_precise || !is_sole);
        let mut branches: Vec<_> = found.into_iter().map(|(branch, _)| branch).collect();
        branches.sort_unstable();
        branches.dedup();
        *is_exact &= branches.len() <= 1;
        branches
    }

    /// The ends among a branch's claims that go by a name such as `ring[2]`.
    fn own_ends(&self, branch: BranchId, seen: &Seen<'_, '_>, name: &str) -> Vec<ChannelEnd> {
        let direction = match seen.process.activity() {
            Activity::Output => Direction::Output,
            _ => Direction::Input,
        };
        let mut parts = name.split(['[', ']']).filter(|part| !part.is_empty());
        let declarations = parts.next().and_then(|array| self.declared.get(array));
        let subscripts: Vec<u64> = parts.filter_map(|part| part.parse().ok()).collect();
        let end = |&(declared, dimensions): &(ChannelsId, &[u32])| {
            (dimensions.len() == subscripts.len()).then_some(())?;
            let element =
                dimensions
                    .iter()
                    .zip(&subscripts)
                    .try_fold(0u64, |row, (&length, &at)| {
                        (at < length.into()).then_some(())?;
                        row.checked_mul(length.into())?.checked_add(at)
                    })?;
            Some(ChannelEnd {
                declared,
                direction,
                element,
            })
        };
        let ends = declarations.into_iter().flatten().filter_map(end);
        ends.filter(|&end| self.tree.runs(branch).iter().any(|run| run.holds(end)))
            .collect()
    }

    /// The branch that a process is. Of the placements that have its processor's number, it is in
    /// one that has its code and, if any does, one that has its channels.
    fn locate(&mut self, seen: &Seen<'_, '_>) -> Option<BranchId> {
        let process = seen.process;
        let Some(processor) = process.processor else {
            return self.tree.follow(0, &process.path);
        };
        let roots = self.tree.placements.get(&processor)?.clone();
        if let [root] = roots[..] {
            return self.tree.follow(root, &process.path);
        }
        let outermost = SiteId(process.path.first().map_or(process.site, |step| step.site));
        let mut candidates = Vec::new();
        for root in roots {
            self.tree.evaluator.spend(10).then_some(())?;
            if let Some(home) = self.tree.follow(root, &process.path) {
                let has_code = self
                    .sites_of(self.tree.branches[root].function)
                    .contains(&outermost);
                let has_channels = seen
                    .channels
                    .iter()
                    .any(|name| !self.own_ends(home, seen, name).is_empty());
                candidates.push(((has_code, has_channels), home));
            }
        }
        let best = candidates.iter().map(|(fit, _)| *fit).max()?;
        candidates.retain(|(fit, _)| *fit == best);
        if candidates.len() > 1 {
            let branches = candidates
                .iter()
                .flat_map(|(_, home)| self.tree.lineage(*home));
            self.doubtful.extend(branches);
        }
        Some(candidates[0].1)
    }

    /// Every site at which a process can be in a function.
    fn sites_of(&mut self, function: FunctionId) -> &HashSet<SiteId> {
        self.sites.entry(function).or_insert_with(|| {
            let blocks = self
                .program
                .image
                .functions
                .get(&function)
                .into_iter()
                .flat_map(|it| &it.blocks);
            let sites = blocks.flat_map(|block| {
                let failure = match &block.terminator {
                    Terminator::Fail(fault) => Some(fault.site),
                    _ => None,
                };
                block
                    .instructions
                    .iter()
                    .filter_map(|it| it.site())
                    .chain(block.poll)
                    .chain(failure)
            });
            sites.collect()
        })
    }
}
