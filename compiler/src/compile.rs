//! The whole pipeline, from source to a verified program.

use std::path::Path;

use occrun_proto::bytecode::Program;

use crate::{Diagnostic, Failure, MessageFormat, Options, SourceMap, SourceProvider};

/// A program that is ready to run.
#[derive(Debug)]
pub struct Compiled {
    /// The program.
    pub program: Program,
    /// What the user may want to mend.
    pub warnings: Vec<Diagnostic>,
    /// The files that the warnings point into.
    pub sources: SourceMap,
}

impl Compiled {
    /// The text to print for the warnings.
    pub fn render_warnings(&self, format: MessageFormat) -> String {
        let render = |warning: &Diagnostic| warning.render(&self.sources, format);
        self.warnings.iter().map(render).collect()
    }
}

/// Compiles the program at `path`.
pub fn compile(
    path: &Path,
    files: &dyn SourceProvider,
    options: &Options,
) -> Result<Compiled, Failure> {
    let checked = crate::check(path, files, options)?;
    Err(Failure {
        sources: checked.program.sources,
        diagnostics: vec![Diagnostic::general("there is no code generator")],
    })
}
