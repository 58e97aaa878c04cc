//! The usage and alias rules of the manual's appendix E.
//!
//! One `walk` of the tree (`visit`) finds what each process does to the names from outside it
//! (`uses`, `access`). An element becomes a `location` whose subscripts are symbolic `term`s. Each
//! routine is walked once, and a `call` substitutes its arguments into that summary.
//!
//! At a `PAR` (`parallel`), algebra (`disjoint`) shows most pairs of accesses to be distinct. The
//! rest become an `obligation`. Once the calls have fixed its parameters, that is checked by going
//! through the indices (`environment`, `bounds`) and sorting the elements (`sweep`). Subscripts that
//! only a run knows are compared then, if they are `fixed` during the `PAR`.
//!
//! An abbreviation (`scope`) or a call holds a lock on its element, which every access in its scope
//! must respect (`alias`, `ends`), if need be by a check at run time (`overlap`).
//!
//! A `PLACED PAR` (`placed`) leaves a `template` for placement to expand.
//!
//! The walk keeps a `record` of the channel ends of each branch, for reports of deadlock.

pub(crate) mod access;
mod alias;
mod bounds;
mod call;
mod disjoint;
mod ends;
pub(crate) mod environment;
mod fixed;
mod function;
pub(crate) mod location;
pub(crate) mod obligation;
mod overlap;
pub(crate) mod parallel;
mod placed;
pub(crate) mod record;
mod scope;
pub(crate) mod sweep;
pub(crate) mod template;
pub(crate) mod term;
mod unset;
mod uses;
mod visit;
mod walk;

pub use overlap::{OverlapCheck, OverlapChecks};
pub(crate) use walk::{Findings, walk};
