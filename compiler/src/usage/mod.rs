//! The usage and alias rules of appendix E.
//!
//! One walk over the tree finds what each process does to the names from outside it (`uses`), with
//! subscripts as symbolic `term`s. Each routine is walked once. At a `PAR` (`parallel`), algebra
//! (`disjoint`) clears most pairs of accesses; the rest become an `obligation`, which is settled by
//! going through the indices (`evaluate`, `sweep`) once the calls have fixed its parameters. An
//! abbreviation (`scope`) or a `call` holds a lock on its element, which every access in its scope
//! must respect (`alias`), if need be by a check at run time (`overlap`).

pub(crate) mod access;
mod alias;
mod call;
mod disjoint;
mod ends;
pub(crate) mod evaluate;
mod function;
pub(crate) mod interval;
pub(crate) mod obligation;
mod overlap;
pub(crate) mod parallel;
mod place;
mod placed;
mod scope;
pub(crate) mod sweep;
pub(crate) mod term;
mod unset;
mod uses;
mod walk;

pub use overlap::{OverlapCheck, OverlapChecks};
pub(crate) use walk::{Findings, walk};
