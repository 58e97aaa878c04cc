//! A program that is ready to be interpreted.

use std::path::Path;

use occrun_compiler::tree::Program;
use occrun_compiler::usage::OverlapChecks;
use occrun_compiler::{Checked, Failure, Options, SourceProvider, Span};

/// A checked program, and its keyboard input. Work on it inside
/// [`occrun_compiler::with_deep_stack`].
#[derive(Debug)]
pub struct Model {
    /// The program.
    pub program: Program,
    /// What the keyboard gives before it gives `#FF` for ever.
    pub keyboard: Vec<u8>,
    pub(crate) overlaps: OverlapChecks,
}

impl Model {
    /// Reads the program at `path`, and holds it to all the compiler's static rules.
    pub fn load(
        path: &Path,
        files: &dyn SourceProvider,
        options: &Options,
    ) -> Result<Self, Failure> {
        let Checked {
            mut program,
            mut warnings,
        } = occrun_compiler::check(path, files, options)?;
        match occrun_compiler::with_deep_stack(|| occrun_compiler::analyse(&mut program)) {
            Ok(analysis) => Ok(Self {
                program,
                keyboard: Vec::new(),
                overlaps: analysis.overlaps,
            }),
            Err(mut errors) => {
                warnings.append(&mut errors);
                Err(Failure {
                    sources: program.sources,
                    diagnostics: warnings,
                })
            }
        }
    }

    /// Whether the usage rules keep parallel processes from sharing a variable or a channel's end.
    pub fn is_disjoint(&self) -> bool {
        let checks = self.program.checks;
        let mut names = self.program.names.iter();
        checks.usage
            && checks.alias
            && !names
                .any(|name| (name.shared || name.permit_aliases) && !self.is_built_in(name.span))
    }

    pub(crate) fn is_built_in(&self, span: Span) -> bool {
        self.program.sources.file(span.file).built_in
    }

    pub(crate) fn line(&self, span: Span) -> u32 {
        self.program.sources.position(span).line
    }

    /// `file:line`
    pub(crate) fn location(&self, span: Span) -> String {
        let file = self.program.sources.file(span.file);
        format!("{}:{}", file.name, self.line(span))
    }

    /// The line on which `span` starts.
    pub(crate) fn source(&self, span: Span) -> &str {
        let file = self.program.sources.file(span.file);
        file.line(self.line(span)).trim()
    }
}
