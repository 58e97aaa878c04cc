//! The tree of processes: the `PAR`s on the way to each one, with the scope of each branch.
//!
//! A node reports a process's way from its placement, but not how that placement was started. So
//! every way to a `PLACED PAR` is followed from the entry, and each gives candidates.

use std::cell::OnceCell;
use std::collections::{BTreeMap, HashMap, HashSet};
use std::rc::Rc;

use occrun_proto::bytecode::{
    ChannelsId, FileId, FunctionId, Owner, Ownership, Placement, Program, SiteId, Start, TermId,
};
use occrun_proto::job::Step;

use super::claims::{Evaluator, Run, Scope};

/// The steps of the evaluator's budget that it costs to keep a branch or a call.
const BRANCH_COST: u64 = 100;

/// The longest chain of calls and `PAR`s that is followed. A damaged table may have a circle.
const DEPTH: u32 = 1000;

/// A position in [`Tree::branches`]. The program's entry is 0.
pub(super) type BranchId = usize;

/// A position in [`Tree::pars`].
pub(super) type ParId = usize;

/// The position of a branch or placement in its `PAR`, and of a replica among its fellows.
type Position = (u32, u32);

/// Where a site is in the source. A site that inlining has copied has that of its original.
type Span = (FileId, u32, u32);

/// The program's entry, a placement, or one replica of a branch of a `PAR`.
pub(super) struct Branch<'a> {
    pub(super) within: Option<(ParId, Position)>,
    /// The `PAR`s that it may be running.
    pub(super) pars: Vec<ParId>,
    pub(super) function: FunctionId,
    frame: usize,
    runs: OnceCell<Vec<Run>>,
    scope: Rc<Scope<'a>>,
}

/// One run of a `PAR` or `PLACED PAR`.
pub(super) struct Par<'a> {
    pub(super) parent: BranchId,
    /// Those of its branches that have been needed.
    pub(super) branches: BTreeMap<Position, BranchId>,
    kind: ParKind<'a>,
    depth: u32,
    scope: Rc<Scope<'a>>,
}

#[derive(Clone, Copy)]
enum ParKind<'a> {
    Plain(&'a [Owner]),
    Placed {
        placements: &'a [Placement],
        captures: &'a [ChannelsId],
        indices: &'a BTreeMap<FunctionId, Vec<TermId>>,
    },
}

/// One run of a function.
#[derive(Clone)]
struct Frame<'a> {
    depth: u32,
    branch: BranchId,
    function: FunctionId,
    scope: Rc<Scope<'a>>,
}

pub(super) struct Tree<'a> {
    program: &'a Program,
    table: &'a Ownership,
    pub(super) evaluator: Evaluator<'a>,
    pub(super) branches: Vec<Branch<'a>>,
    pub(super) pars: Vec<Par<'a>>,
    /// The placements that each processor may be running.
    pub(super) placements: HashMap<i32, Vec<BranchId>>,
    frames: Vec<Frame<'a>>,
    starts: HashMap<(FunctionId, Span), &'a Start>,
    /// The frame that a call in a frame has led to, or the run of a `PAR`.
    started: HashMap<(usize, SiteId), usize>,
}

impl<'a> Tree<'a> {
    /// There is none for a program without a table of owners.
    pub(super) fn new(program: &'a Program) -> Option<Tree<'a>> {
        let table = program.ownership.as_ref()?;
        let mut tree = Tree {
            program,
            table,
            evaluator: Evaluator::new(table),
            branches: Vec::new(),
            pars: Vec::new(),
            placements: HashMap::new(),
            frames: Vec::new(),
            starts: HashMap::new(),
            started: HashMap::new(),
        };
        for (&function, starts) in &table.starts {
            for start in starts {
                if let Start::Call { site, .. } | Start::Par { site, .. } = start {
                    tree.starts.insert((function, tree.span(*site)?), start);
                }
            }
        }
        tree.add_branch(None, program.image.entry.as_ref()?.function, Rc::default());
        tree.find_placements();
        Some(tree)
    }

    /// The branch that a path leads to.
    pub(super) fn follow(&mut self, root: BranchId, path: &[Step]) -> Option<BranchId> {
        let pars = path.iter().rposition(|step| step.branch.is_some());
        let mut frame = self.branches[root].frame;
        for step in &path[..pars.map_or(0, |last| last + 1)] {
            let sites = &self.program.sites;
            let inlined_at = |site: &SiteId| sites.get(site.index())?.inlined_at;
            let chain: Vec<_> =
                std::iter::successors(Some(SiteId(step.site)), inlined_at).collect();
            for &site in chain.iter().rev() {
                self.evaluator.spend(1).then_some(())?;
                let start = *self
                    .starts
                    .get(&(self.frames[frame].function, self.span(site)?))?;
                frame = match (start, self.start(frame, start)?) {
                    (Start::Par { .. }, par) => {
                        let branch = self.branch(par, (step.branch?, step.replica))?;
                        self.branches[branch].frame
                    }
                    (_, callee) => callee,
                };
            }
        }
        Some(self.frames[frame].branch)
    }

    /// A branch and those that started it, innermost first.
    pub(super) fn lineage(&self, branch: BranchId) -> impl Iterator<Item = BranchId> {
        let parent = |&branch: &BranchId| Some(self.pars[self.branches[branch].within?.0].parent);
        std::iter::successors(Some(branch), parent)
    }

    /// The ends from outside a branch that it may use.
    pub(super) fn runs(&self, id: BranchId) -> &[Run] {
        let Branch {
            within,
            scope,
            runs,
            ..
        } = &self.branches[id];
        runs.get_or_init(|| within.map_or_else(Vec::new, |(par, at)| self.runs_at(par, at, scope)))
    }

    /// The ends that all the branches of a `PAR` may use, without keeping a branch for each.
    pub(super) fn all_runs(&self, par: ParId) -> impl Iterator<Item = (Position, Run)> {
        self.positions(par).flat_map(move |at| {
            let runs = self
                .enter(par, at)
                .map(|(_, scope)| self.runs_at(par, at, &scope));
            runs.into_iter().flatten().map(move |run| (at, run))
        })
    }

    fn runs_at(&self, par: ParId, (position, _): Position, scope: &Rc<Scope<'a>>) -> Vec<Run> {
        match self.pars[par].kind {
            ParKind::Plain(owners) => self
                .evaluator
                .claimed(scope, &owners[position as usize].claims),
            ParKind::Placed {
                placements,
                captures,
                ..
            } => self
                .evaluator
                .given(scope, captures, &placements[position as usize].ends),
        }
    }

    /// The position of each branch of a `PAR`, for as long as the budget lasts.
    fn positions(&self, par: ParId) -> impl Iterator<Item = Position> {
        let Par { kind, scope, .. } = &self.pars[par];
        let replicas = |owner: &Owner| match &owner.replicator {
            Some(replicator) => self.evaluator.value(scope, replicator.count).unwrap_or(0),
            None => 1,
        };
        let counts: Vec<i64> = match kind {
            ParKind::Plain(owners) => owners.iter().map(replicas).collect(),
            ParKind::Placed { placements, .. } => vec![1; placements.len()],
        };
        let all = (0..).zip(counts).flat_map(|(position, count)| {
            (0..count).map(move |replica| (position, replica as u32))
        });
        all.take_while(|_| self.evaluator.spend(1))
    }

    /// The function and the scope of the branch at a position, if there is one.
    fn enter(
        &self,
        par: ParId,
        (position, replica): Position,
    ) -> Option<(FunctionId, Rc<Scope<'a>>)> {
        let Par { kind, scope, .. } = &self.pars[par];
        match kind {
            ParKind::Plain(owners) => {
                let owner = owners.get(position as usize)?;
                let scope = match &owner.replicator {
                    Some(replicator) => self.evaluator.replica(scope, replicator, replica.into()),
                    None => scope.clone(),
                };
                Some((owner.function, scope))
            }
            ParKind::Placed {
                placements,
                indices,
                ..
            } => {
                let placement = placements.get(position as usize)?;
                let values = placement.indices.iter().map(|&index| Some(index.into()));
                let symbols = indices.get(&placement.function)?.iter().copied();
                Some((
                    placement.function,
                    scope.with(symbols.zip(values).collect()),
                ))
            }
        }
    }

    fn branch(&mut self, par: ParId, at: Position) -> Option<BranchId> {
        if let Some(&known) = self.pars[par].branches.get(&at) {
            return Some(known);
        }
        let (function, scope) = self
            .enter(par, at)
            .filter(|_| self.evaluator.spend(BRANCH_COST))?;
        let branch = self.add_branch(Some((par, at)), function, scope);
        self.pars[par].branches.insert(at, branch);
        Some(branch)
    }

    fn add_branch(
        &mut self,
        within: Option<(ParId, Position)>,
        function: FunctionId,
        scope: Rc<Scope<'a>>,
    ) -> BranchId {
        let branch = self.branches.len();
        self.branches.push(Branch {
            within,
            pars: Vec::new(),
            function,
            frame: self.frames.len(),
            runs: OnceCell::new(),
            scope: scope.clone(),
        });
        self.frames.push(Frame {
            depth: within.map_or(0, |(par, _)| self.pars[par].depth + 1),
            branch,
            function,
            scope,
        });
        branch
    }

    fn add_par(&mut self, frame: usize, kind: ParKind<'a>) -> ParId {
        let Frame {
            branch,
            scope,
            depth,
            ..
        } = self.frames[frame].clone();
        self.branches[branch].pars.push(self.pars.len());
        self.pars.push(Par {
            parent: branch,
            branches: BTreeMap::new(),
            kind,
            depth,
            scope,
        });
        self.pars.len() - 1
    }

    /// The frame of a call, or the run of a plain `PAR`, that a frame starts.
    fn start(&mut self, frame: usize, start: &'a Start) -> Option<usize> {
        let (Start::Call { site, .. } | Start::Par { site, .. }) = start else {
            return None;
        };
        if let Some(&known) = self.started.get(&(frame, *site)) {
            return Some(known);
        }
        self.evaluator.spend(BRANCH_COST).then_some(())?;
        let started = match start {
            Start::Call {
                function,
                arguments,
                ..
            } => {
                let Frame {
                    branch,
                    scope,
                    depth,
                    ..
                } = &self.frames[frame];
                self.frames.push(Frame {
                    depth: depth + 1,
                    branch: *branch,
                    function: *function,
                    scope: self.evaluator.call(scope, arguments),
                });
                self.frames.len() - 1
            }
            Start::Par { branches, .. } => self.add_par(frame, ParKind::Plain(branches)),
            Start::Placed { .. } => return None,
        };
        self.started.insert((frame, *site), started);
        Some(started)
    }

    /// Adds every placement that the program can reach, with the calls and `PAR`s on the way.
    fn find_placements(&mut self) {
        let table = self.table;
        let mut placing = HashSet::new();
        let places = |start: &Start, placing: &HashSet<FunctionId>| {
            matches!(start, Start::Placed { .. })
                || start.functions().iter().any(|it| placing.contains(it))
        };
        let mut ways: HashMap<FunctionId, Vec<&Start>> = HashMap::new();
        for (&function, starts) in &table.starts {
            let starts: Vec<_> = starts.iter().filter(|it| places(it, &placing)).collect();
            placing.extend((!starts.is_empty()).then_some(function));
            ways.insert(function, starts);
        }
        // Frames are added as this goes through them.
        let mut frame = 0;
        while let Some(&Frame {
            function, depth, ..
        }) = self.frames.get(frame)
        {
            let starts = ways
                .get(&function)
                .filter(|_| self.evaluator.insist(depth < DEPTH));
            for &start in starts.into_iter().flatten() {
                if let (Start::Par { branches, .. }, Some(par)) = (start, self.start(frame, start))
                {
                    let leads_on =
                        |at: &Position| placing.contains(&branches[at.0 as usize].function);
                    for at in self.positions(par).filter(leads_on).collect::<Vec<_>>() {
                        self.branch(par, at);
                    }
                }
                self.add_placements(frame, start);
            }
            frame += 1;
        }
    }

    /// Adds the placements of each variant that the keys, as far as they are known, may choose.
    fn add_placements(&mut self, frame: usize, start: &'a Start) {
        let Start::Placed {
            par,
            keys,
            captures,
            indices,
        } = start
        else {
            return;
        };
        let scope = &self.frames[frame].scope;
        let keys: Vec<_> = keys
            .iter()
            .map(|&key| self.evaluator.value(scope, key))
            .collect();
        let placed = self.program.image.placed.get(par);
        for variant in placed.into_iter().flat_map(|placed| &placed.variants) {
            let mut pairs = keys.iter().zip(&variant.key);
            if !self.evaluator.spend(1)
                || pairs.any(|(key, &its)| key.is_some_and(|key| key != i64::from(its)))
            {
                continue;
            }
            let placements = &variant.placements;
            let par = self.add_par(
                frame,
                ParKind::Placed {
                    placements,
                    captures,
                    indices,
                },
            );
            for (position, placement) in (0..).zip(placements) {
                let branch = self.branch(par, (position, 0));
                self.placements
                    .entry(placement.processor.0)
                    .or_default()
                    .extend(branch);
            }
        }
    }

    fn span(&self, site: SiteId) -> Option<Span> {
        let site = self.program.sites.get(site.index())?;
        Some((site.file, site.start, site.end))
    }
}
