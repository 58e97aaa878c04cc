//! The usage and alias rules of appendix E.

mod overlap;

pub use overlap::{OverlapCheck, OverlapChecks};
