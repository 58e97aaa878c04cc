//! The first half of the pipeline, from source to the checked tree.

use std::path::Path;

use crate::stack::with_deep_stack;
use crate::{Diagnostic, Failure, Options, SourceProvider, session, tree, typecheck};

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
