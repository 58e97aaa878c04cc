//! Errors and warnings, and how they are shown.

use annotate_snippets::{AnnotationKind, Group, Level, Renderer, Snippet};
use serde_json::json;

use crate::{FileId, SourceMap, Span};

/// Whether a [`Diagnostic`] stops the program from compiling.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Severity {
    /// It does.
    Error,
    /// It does not.
    Warning,
}

/// A place that a [`Diagnostic`] points at.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Label {
    /// The place.
    pub span: Span,
    /// The words beside it, which may be none.
    pub text: String,
}

/// A change to the source that does exactly what a [`Diagnostic`]'s help says.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Fix {
    /// What it does, for a menu.
    pub title: String,
    /// They do not overlap.
    pub edits: Vec<Edit>,
}

/// One part of a [`Fix`].
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Edit {
    /// What is replaced. An empty span is a place to insert at.
    pub span: Span,
    /// What replaces it.
    pub text: String,
}

/// What happened, where, and what to do about it.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Diagnostic {
    /// Error or warning.
    pub severity: Severity,
    /// What happened.
    pub message: String,
    /// Where. The first is the fault itself; a fault with no place in the source has none.
    pub labels: Vec<Label>,
    /// What to do.
    pub help: Option<String>,
    /// Alternative ways to mend it.
    pub fixes: Vec<Fix>,
}

/// How diagnostics are written out.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum MessageFormat {
    /// Source lines with marks under them.
    #[default]
    Plain,
    /// The same, in a terminal's colours.
    Colour,
    /// One JSON object a line.
    Json,
}

impl Diagnostic {
    /// An error at `span`.
    pub fn error(span: Span, message: impl Into<String>) -> Self {
        Self::general(message).also(span, "")
    }

    /// A warning at `span`.
    pub fn warning(span: Span, message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Warning,
            ..Self::error(span, message)
        }
    }

    /// An error with no place in the source.
    pub fn general(message: impl Into<String>) -> Self {
        Self {
            severity: Severity::Error,
            message: message.into(),
            labels: Vec::new(),
            help: None,
            fixes: Vec::new(),
        }
    }

    /// Puts words beside the fault itself.
    #[must_use]
    pub fn label(mut self, text: impl Into<String>) -> Self {
        if let Some(first) = self.labels.first_mut() {
            first.text = text.into();
        }
        self
    }

    /// Points at another place too.
    #[must_use]
    pub fn also(mut self, span: Span, text: impl Into<String>) -> Self {
        self.labels.push(Label {
            span,
            text: text.into(),
        });
        self
    }

    /// Says what to do.
    #[must_use]
    pub fn help(mut self, help: impl Into<String>) -> Self {
        self.help = Some(help.into());
        self
    }

    /// Offers to write `text` in the place of `span`.
    #[must_use]
    pub fn fix(mut self, span: Span, text: impl Into<String>) -> Self {
        let text = text.into();
        let title = match text.trim() {
            _ if text.is_empty() => "Delete it".to_owned(),
            "" => "Write a space".to_owned(),
            words if span.start == span.end => format!("Add `{words}`"),
            words => format!("Write `{words}`"),
        };
        self.fixes.push(Fix {
            title,
            edits: vec![Edit { span, text }],
        });
        self
    }

    /// Suggests, as help and as a fix, what the name at fault should have been.
    #[must_use]
    pub(crate) fn suggest(self, name: Option<&str>) -> Self {
        match (name, self.labels.first().map(|label| label.span)) {
            (Some(name), Some(span)) => {
                self.help(format!("did you mean `{name}`?")).fix(span, name)
            }
            _ => self,
        }
    }

    /// Whether it stops the program from compiling.
    pub fn is_error(&self) -> bool {
        self.severity == Severity::Error
    }

    /// The text to print, ending in a newline.
    pub fn render(&self, sources: &SourceMap, format: MessageFormat) -> String {
        match format {
            MessageFormat::Plain => self.annotate(sources, &Renderer::plain()) + "\n\n",
            MessageFormat::Colour => self.annotate(sources, &Renderer::styled()) + "\n\n",
            MessageFormat::Json => self.to_json(sources).to_string() + "\n",
        }
    }

    fn annotate(&self, sources: &SourceMap, renderer: &Renderer) -> String {
        let level = if self.is_error() {
            Level::ERROR
        } else {
            Level::WARNING
        };
        let mut group = Group::with_title(level.primary_title(&self.message));
        let mut files: Vec<FileId> = Vec::new();
        for label in &self.labels {
            if !files.contains(&label.span.file) {
                files.push(label.span.file);
                group = group.element(self.snippet(sources, label.span.file));
            }
        }
        if let Some(help) = &self.help {
            group = group.element(Level::HELP.message(help));
        }
        renderer.render(&[group])
    }

    /// Only the lines from the first label to the last are handed over, so that the cost of a
    /// message does not grow with the size of its file.
    fn snippet<'a>(
        &'a self,
        sources: &'a SourceMap,
        id: FileId,
    ) -> Snippet<'a, annotate_snippets::Annotation<'a>> {
        let file = sources.file(id);
        let text = file.text.as_str();
        let labels = || {
            self.labels
                .iter()
                .enumerate()
                .filter(|(_, label)| label.span.file == id)
        };
        let clamp = |offset: u32| text.floor_char_boundary(offset as usize);
        let first = labels()
            .map(|(_, label)| clamp(label.span.start))
            .min()
            .unwrap_or(0);
        let last = labels()
            .map(|(_, label)| clamp(label.span.end))
            .max()
            .unwrap_or(0)
            .max(first);
        let start = text[..first].rfind('\n').map_or(0, |at| at + 1);
        let end = text[last..].find('\n').map_or(text.len(), |at| last + at);
        let annotations = labels().map(|(position, label)| {
            let kind = if position == 0 {
                AnnotationKind::Primary
            } else {
                AnnotationKind::Context
            };
            let marked = kind.span(clamp(label.span.start) - start..clamp(label.span.end) - start);
            marked.label((!label.text.is_empty()).then_some(label.text.as_str()))
        });
        Snippet::source(&text[start..end])
            .path(&file.name)
            .line_start(file.position(start as u32).line as usize)
            .annotations(annotations)
    }

    fn to_json(&self, sources: &SourceMap) -> serde_json::Value {
        let label = |label: &Label| {
            let file = sources.file(label.span.file);
            let (start, end) = (
                file.position(label.span.start),
                file.position(label.span.end),
            );
            json!({
                "file": file.name,
                "line": start.line,
                "column": start.column,
                "end_line": end.line,
                "end_column": end.column,
                "text": label.text,
            })
        };
        json!({
            "severity": if self.is_error() { "error" } else { "warning" },
            "message": self.message,
            "labels": self.labels.iter().map(label).collect::<Vec<_>>(),
            "help": self.help,
        })
    }
}

/// Why a program does not compile: at least one error, and any warnings.
#[derive(Debug, Clone)]
pub struct Failure {
    /// The files that the diagnostics point into.
    pub sources: SourceMap,
    /// In the order in which they were found, or that of the source if its syntax is wrong.
    pub diagnostics: Vec<Diagnostic>,
}

impl Failure {
    /// The text to print.
    pub fn render(&self, format: MessageFormat) -> String {
        self.diagnostics
            .iter()
            .map(|diagnostic| diagnostic.render(&self.sources, format))
            .collect()
    }
}

impl std::fmt::Display for Failure {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.render(MessageFormat::Plain))
    }
}

impl std::error::Error for Failure {}
