//! All that occrun stores or sends.
//!
//! - [`bytecode`]: compiled programs, and the images that nodes load.

pub mod bytecode;
