//! Finds two parallel processes that use one element, among many whose subscripts are numbers.

use super::access::{Access, Mode};
use super::environment::{Environment, Run, TooManyCases, WHOLE};

/// A box of elements that one process uses.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Claim {
    /// Which branch or replica.
    pub(crate) owner: u32,
    /// Which access, in the caller's numbering.
    pub(crate) access: u32,
    pub(crate) mode: Mode,
    /// Whether it uses these very elements, as opposed to some that are among them.
    pub(crate) exact: bool,
}

/// Two claims that exclude each other.
#[derive(Debug)]
pub(crate) struct Clash {
    /// In the order in which they were made.
    pub(crate) claims: [Claim; 2],
    /// The first element that they share, as far as either narrows it.
    pub(crate) subscripts: Vec<u32>,
}

/// The claims on one name.
#[derive(Debug)]
pub(crate) struct Claims {
    rank: usize,
    claims: Vec<Claim>,
    /// `rank` of them for each claim.
    runs: Vec<Run>,
}

impl Claims {
    /// `rank` is the length of the longest path.
    pub(crate) fn new(rank: usize) -> Self {
        Self {
            rank: rank.max(1),
            claims: Vec::new(),
            runs: Vec::new(),
        }
    }

    /// Claims what `access` touches with the present bindings, and shows `visit` each box.
    pub(crate) fn add(
        &mut self,
        environment: &mut Environment,
        owner: usize,
        (position, access): (usize, &Access),
        mut visit: impl FnMut(&[Run]),
    ) -> Result<(), TooManyCases> {
        let path = &access.region.path;
        environment.for_each(&access.region.context, &mut |environment| {
            let first = self.runs.len();
            let mut exact = true;
            for step in path {
                let Some((run, is_exact)) = environment.run(step) else {
                    self.runs.truncate(first);
                    return Ok(());
                };
                self.runs.push(run);
                exact &= is_exact;
            }
            visit(&self.runs[first..]);
            self.runs.resize(first + self.rank, WHOLE);
            self.claims.push(Claim {
                owner: owner as u32,
                access: position as u32,
                mode: access.mode,
                exact,
            });
            Ok(())
        })
    }

    fn run(&self, claim: u32, dimension: usize) -> Run {
        self.runs[claim as usize * self.rank + dimension]
    }

    pub(crate) fn clash(
        &self,
        environment: &mut Environment,
    ) -> Result<Option<Clash>, TooManyCases> {
        let mut all: Vec<u32> = (0..self.claims.len() as u32).collect();
        let pair = self.search(environment, &mut all, 0)?;
        Ok(pair.map(|(a, b)| {
            let shared = (0..self.rank).map(|d| (self.run(a, d), self.run(b, d)));
            let narrowed = shared.take_while(|runs| *runs != (WHOLE, WHOLE));
            Clash {
                claims: [a.min(b), a.max(b)].map(|claim| self.claims[claim as usize]),
                subscripts: narrowed.map(|(a, b)| a.0.max(b.0)).collect(),
            }
        }))
    }

    /// `group` all meet in the dimensions before `dimension`. If two boxes meet in this one too,
    /// then they do so where one of them starts.
    fn search(
        &self,
        environment: &mut Environment,
        group: &mut [u32],
        dimension: usize,
    ) -> Result<Option<(u32, u32)>, TooManyCases> {
        group.sort_by_key(|&claim| self.run(claim, dimension).0);
        if dimension + 1 == self.rank {
            return Ok(self.search_line(group, dimension));
        }
        let start = |claim: u32| self.run(claim, dimension).0;
        let mut open = Vec::new();
        for starting in group.chunk_by(|&a, &b| start(a) == start(b)) {
            open.retain(|&claim| self.run(claim, dimension).1 > start(starting[0]));
            environment.spend(open.len())?;
            open.extend_from_slice(starting);
            if let Some(pair) = self.search(environment, &mut open, dimension + 1)? {
                return Ok(Some(pair));
            }
        }
        Ok(None)
    }

    /// For each mode it is enough to remember the claim that reaches furthest, and the one of
    /// another owner that does.
    fn search_line(&self, sorted: &[u32], dimension: usize) -> Option<(u32, u32)> {
        let end = |claim: Option<u32>| claim.map_or(0, |claim| self.run(claim, dimension).1);
        let owner = |claim: Option<u32>| claim.map(|claim| self.claims[claim as usize].owner);
        let mut furthest = [[None; 2]; Mode::Port as usize + 1];
        for &claim in sorted {
            let (this, mode) = (Some(claim), self.claims[claim as usize].mode);
            let rival = furthest.iter().flatten().flatten().find(|&&other| {
                owner(Some(other)) != owner(this)
                    && end(Some(other)) > self.run(claim, dimension).0
                    && self.claims[other as usize].mode.excludes(mode)
            });
            if let Some(&rival) = rival {
                return Some((rival, claim));
            }
            let [first, second] = &mut furthest[mode as usize];
            if end(this) > end(*first) {
                if owner(*first) != owner(this) {
                    *second = *first;
                }
                *first = this;
            } else if owner(*first) != owner(this) && end(this) > end(*second) {
                *second = this;
            }
        }
        None
    }
}
