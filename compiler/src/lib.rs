//! The occam compiler: source to placed bytecode. It does no I/O of its own.
//!
//! [`check`] reads a program through a [`SourceProvider`] and gives the [`tree`] that all later
//! passes work on, or [`Diagnostic`]s.

mod analysis;
mod compile;
mod diagnostic;
mod dialect;
mod emit;
mod explain;
mod ir;
mod lexer;
pub mod library;
pub mod limits;
mod lower;
pub mod mapping;
mod optimise;
mod options;
mod parser;
pub mod placement;
mod session;
mod source;
mod syntax;
mod text;
pub mod tree;
mod typecheck;
mod units;
pub mod usage;

use std::path::Path;

pub use analysis::{Analysis, analyse};
pub use compile::{Compiled, compile};
pub use diagnostic::{Diagnostic, Failure, Label, MessageFormat, Severity};
pub use explain::{Explainer, Location};
pub use options::{Dialect, ErrorMode, Options};
pub use source::{FileId, MemoryFiles, Position, SourceFile, SourceMap, SourceProvider, Span};
pub use text::{Decoded, decode_text, look_alike};

/// A program that obeys the rules of syntax, scope and type.
#[derive(Debug)]
pub struct Checked {
    /// The program.
    pub program: tree::Program,
    /// They point into [`tree::Program::sources`].
    pub warnings: Vec<Diagnostic>,
}

/// Reads, parses and type-checks the program at `path`. The usage and alias rules come later.
pub fn check(
    path: &Path,
    files: &dyn SourceProvider,
    options: &Options,
) -> Result<Checked, Failure> {
    with_deep_stack(|| {
        let mut session = session::Session::new(files, options);
        let file = session.open_main(path);
        match file.and_then(|file| typecheck::check(&mut session, &file)) {
            Ok(program) => Ok(Checked {
                program,
                warnings: session.diagnostics,
            }),
            Err(session::Reported) => Err(Failure {
                sources: session.sources,
                diagnostics: session.diagnostics,
            }),
        }
    })
}

/// Runs a pass on a stack that is deep enough for any tree within [`limits::NESTING`].
pub fn with_deep_stack<T: Send>(pass: impl FnOnce() -> T + Send) -> T {
    /// Address space only: a page is not backed by memory until it is touched.
    const STACK_BYTES: usize = 256 << 20;
    std::thread::scope(|scope| {
        std::thread::Builder::new()
            .name("compiler".into())
            .stack_size(STACK_BYTES)
            .spawn_scoped(scope, pass)
            .expect("the system can start one more thread")
            .join()
            .unwrap_or_else(|panic| std::panic::resume_unwind(panic))
    })
}
