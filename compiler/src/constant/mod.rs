//! Evaluation at compile time.
//!
//! `fold` is the arithmetic. `function` is the one interpreter of constant functions, and so the
//! rule for which functions those are. It is generic in its values: `evaluate` runs it on constants
//! for the type check, and the usage check runs it on terms, whose indices have no value yet.

mod evaluate;
pub(crate) mod fold;
mod function;

pub(crate) use evaluate::evaluate;
pub(crate) use function::{Domain, Variables, function_result};
