//! The compiler's errors and warnings, and lines of a program's source.

use std::fmt;
use std::sync::Arc;

use occrun_compiler::{MessageFormat, SourceMap};

/// A line of a program's source. It displays as `file:line`.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Location {
    /// The file's name, as the compiler was given it.
    pub file: String,
    /// Counted from 1.
    pub line: u32,
}

impl fmt::Display for Location {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

/// An error or a warning from the compiler. It displays with the source lines at fault.
#[derive(Clone)]
pub struct Diagnostic {
    inner: occrun_compiler::Diagnostic,
    sources: Arc<SourceMap>,
}

impl Diagnostic {
    pub(crate) fn all(found: Vec<occrun_compiler::Diagnostic>, sources: SourceMap) -> Vec<Self> {
        let sources = Arc::new(sources);
        let wrap = |inner| Self {
            inner,
            sources: sources.clone(),
        };
        found.into_iter().map(wrap).collect()
    }

    /// Whether it stops the program from compiling.
    pub fn is_error(&self) -> bool {
        self.inner.is_error()
    }

    /// What is wrong.
    pub fn message(&self) -> &str {
        &self.inner.message
    }

    /// Where, unless it concerns the program as a whole.
    pub fn location(&self) -> Option<Location> {
        let label = self.inner.labels.first()?;
        Some(Location {
            file: self.sources.file(label.span.file).name.clone(),
            line: self.sources.position(label.span).line,
        })
    }

    /// What to do about it.
    pub fn help(&self) -> Option<&str> {
        self.inner.help.as_deref()
    }

    pub(crate) fn render(&self, format: MessageFormat) -> String {
        self.inner.render(&self.sources, format)
    }
}

impl fmt::Display for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(self.render(MessageFormat::Plain).trim_end())
    }
}

impl fmt::Debug for Diagnostic {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Diagnostic")
            .field("is_error", &self.is_error())
            .field("message", &self.message())
            .field("location", &self.location())
            .finish_non_exhaustive()
    }
}
