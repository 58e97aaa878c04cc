//! The occam compiler: source to placed bytecode. It does no I/O of its own.
//!
//! This crate is internal to occrun, and any release may change it. The public API is the `occrun`
//! package.
//!
//! [`compile()`] runs the whole pipeline. [`check()`] and [`analyse`] are its first two stages.
//! For editors, [`inspect()`] gives an [`index`] of any source, and [`layout`] gives its tokens.
//!
//! | stage | modules | gives |
//! |---|---|---|
//! | read | `session`, `units`, `text`, `dialect`, [`library`] | decoded files, from a [`SourceProvider`] |
//! | parse | `lexer`, `parser` | the `syntax` tree |
//! | type check | `check`, `typecheck`, `constant` | the checked [`tree`] |
//! | analyse | `analysis`, [`usage`], [`placement`], `ownership`, `sharing` | an [`Analysis`] |
//! | generate | `compile`, `lower`, `ir`, `optimise`, `emit` | verified bytecode |
//!
//! The stages share `source`, `diagnostic`, `options`, [`limits`], `interval` and `stack`. No two
//! modules import each other, directly or in a circle.

#![forbid(unsafe_code)]

mod analysis;
mod check;
mod compile;
mod constant;
mod diagnostic;
mod dialect;
mod emit;
pub mod index;
mod inspect;
mod interval;
mod ir;
mod lexer;
pub mod library;
pub mod limits;
mod lower;
mod optimise;
mod options;
mod ownership;
mod parser;
pub mod placement;
mod session;
mod sharing;
mod source;
mod stack;
mod syntax;
mod text;
pub mod tree;
mod typecheck;
mod units;
pub mod usage;

pub use analysis::{Analysis, analyse};
pub use check::{Checked, check, check_syntax};
pub use compile::{Compiled, compile};
pub use diagnostic::{Diagnostic, Edit, Failure, Fix, Label, MessageFormat, Severity};
pub use inspect::{Inspection, inspect};
pub use lexer::layout;
pub use options::{Dialect, Entry, ErrorMode, Options};
pub use source::{FileId, MemoryFiles, Position, SourceFile, SourceMap, SourceProvider, Span};
pub use stack::with_deep_stack;
pub use text::{Decoded, decode_text, look_alike};
