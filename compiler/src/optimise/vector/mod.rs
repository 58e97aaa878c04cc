//! Describes an innermost counted loop as a kernel, for the VM to run in vectors.
//!
//! The kernel does the first trips, and stops short of any in which a check would fail. The loop
//! itself stays for the rest, so an error is raised by the same code as without vectors.
//!
//! - `flatten` turns a trip's branches into masks, with `conditions` to combine them and
//!   `elementary` to spell out the elementary functions.
//! - `carried` finds how each value passes from trip to trip.
//! - `accesses` finds where loads and stores go, and the test that they do not collide.
//! - `describe` writes the kernel, and `call` the code that runs it.

mod accesses;
mod call;
mod carried;
mod conditions;
mod describe;
mod elementary;
mod flatten;

use std::collections::HashSet;

use occrun_proto::bytecode::{Instruction, Remark, SiteId};

use crate::ir::{Construct, Counter, Graph, Procedure, Region, Shape, Statement, walk};

/// Fewer trips than this do not repay the call of a kernel.
const FEWEST_TRIPS: i64 = 8;

/// Why a loop has no vectors.
#[derive(Clone, Copy, Debug, PartialEq, Eq, thiserror::Error)]
pub(super) enum Obstacle {
    #[error("its routine is too large to optimise")]
    Unoptimised,
    #[error("it is short, so its trips are written out one by one")]
    Unrolled,
    #[error("another process may see its variables, as they are shared, placed or unchecked")]
    Shared,
    #[error("it is a WHILE, so its trips are not counted before it starts")]
    Uncounted,
    #[error("it has fewer than {FEWEST_TRIPS} trips")]
    FewTrips,
    #[error("its body is too long")]
    Long,
    #[error("it may end before its last trip")]
    Leaves,
    #[error("it uses a channel, a timer or a PAR")]
    Communicates,
    #[error("it calls a routine that is not inlined")]
    Calls,
    #[error("it copies a whole array or a large record")]
    Copies,
    #[error("{0} has no vector form")]
    Operation(&'static str),
    #[error("a variable passes from trip to trip, other than as a sum, a maximum or a minimum")]
    Carries,
    #[error("it assigns to a component whose subscript does not move in fixed steps")]
    Scatters,
    #[error("a trip uses a component that a near one assigns")]
    Depends,
    #[error("it reads at a computed subscript, which may be of a component that it assigns")]
    MayDepend,
    #[error("its components lie apart, and it does too little with them to gain")]
    Sparse,
    #[error("it computes nothing that is used")]
    Idle,
}

impl Obstacle {
    pub(super) fn at(self, site: SiteId) -> Remark {
        let obstacle = Some(self.to_string());
        Remark { site, obstacle }
    }
}

struct Vectoriser<'a> {
    graph: &'a mut Graph,
    labels: &'a mut usize,
    /// What rules out every loop of the procedure, if anything.
    barred: Option<Obstacle>,
    remarks: &'a mut Vec<Remark>,
    /// A loop that comes again is the copy that has every check, and seldom runs.
    seen: HashSet<SiteId>,
}

/// Adds a remark for each innermost loop.
pub(super) fn vectorise(
    procedure: &mut Procedure,
    barred: Option<Obstacle>,
    remarks: &mut Vec<Remark>,
) {
    let mut vectoriser = Vectoriser {
        graph: &mut procedure.graph,
        labels: &mut procedure.labels,
        barred,
        remarks,
        seen: HashSet::new(),
    };
    vectoriser.region(&mut procedure.code);
}

/// Whether a loop is the one by which an `ALT` waits.
fn is_alternation(construct: &Construct) -> bool {
    let mut waits = false;
    walk(&construct.body, &mut |statement| {
        waits |= matches!(statement, Statement::Do(Instruction::AltWait { .. }));
    });
    waits
}

impl Vectoriser<'_> {
    /// Tells whether the region has a loop.
    fn region(&mut self, region: &mut Region) -> bool {
        let mut has_loop = false;
        for mut statement in std::mem::take(region) {
            let inner = statement.regions_mut().map(|inner| self.region(inner));
            let is_innermost = inner.filter(|&has_loop| has_loop).count() == 0;
            has_loop |= !is_innermost;
            if let Statement::Construct(construct) = &mut statement
                && let Some(trips) = construct.shape.trips()
            {
                has_loop = true;
                if is_innermost && self.seen.insert(trips.site) && !is_alternation(construct) {
                    let outcome = self.innermost(construct).map(|it| region.push(it));
                    self.remarks.push(Remark {
                        site: trips.site,
                        obstacle: outcome.err().map(|obstacle| obstacle.to_string()),
                    });
                }
            }
            region.push(statement);
        }
        has_loop
    }

    /// Gives what goes before a loop, and leaves the loop only the trips that that does not do.
    fn innermost(&mut self, construct: &mut Construct) -> Result<Statement, Obstacle> {
        self.barred.map_or(Ok(()), Err)?;
        let Shape::For(trips, counter) = construct.shape else {
            return Err(Obstacle::Uncounted);
        };
        let mut trip = flatten::flatten(self.graph, construct, counter)?;
        if trips.most < FEWEST_TRIPS as u64 {
            return Err(Obstacle::FewTrips);
        }
        if let Some(fill) = call::fill(&mut trip, trips) {
            let count = self.graph.int(self.graph.ty(counter.count), 0);
            construct.shape = Shape::For(trips, Counter { count, ..counter });
            return Ok(Statement::Do(fill));
        }
        let carried = carried::analyse(&mut trip)?;
        let mut conditions = accesses::independence(&mut trip)?;
        conditions.extend(carried.iter().filter_map(|carry| carry.precondition));
        let described = describe::describe(&mut trip, &carried)?;
        call::call(&mut trip, self.labels, construct, described, conditions)
    }
}
