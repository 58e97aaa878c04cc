//! Run-time errors and source positions, in the words that a user reads.

use std::fmt::Write;

use occrun_compiler::{Diagnostic, FileId, MessageFormat, Severity, SourceMap, Span};
use occrun_proto::bytecode::{ErrorMode, Failure, FaultKind, Program, Site, SiteId, Value};
use serde_json::json;

/// Explains what the nodes report about a running program.
#[derive(Debug)]
pub struct Explainer {
    sources: SourceMap,
    sites: Vec<Site>,
    error_mode: ErrorMode,
}

/// A line of the source, and the construct on it. It displays as `file:line`.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Location<'a> {
    /// The file's name.
    pub file: &'a str,
    /// Counted from 1.
    pub line: u32,
    /// The whole line, without its indentation.
    pub text: &'a str,
    /// The `PROC` or `FUNCTION`. Empty outside them all.
    pub routine: &'a str,
    /// Whether it is in a built-in library.
    pub built_in: bool,
    /// The construct.
    pub span: Span,
}

impl std::fmt::Display for Location<'_> {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "{}:{}", self.file, self.line)
    }
}

impl Explainer {
    /// The program must have been verified.
    pub fn new(program: &Program) -> Self {
        let mut sources = SourceMap::default();
        for file in &program.files {
            sources.add(file.name.clone(), file.text.clone(), file.built_in);
        }
        Self {
            sources,
            sites: program.sites.clone(),
            error_mode: program.image.error_mode,
        }
    }

    /// Where a site is, or `None` if the program has no such site.
    pub fn location(&self, site: SiteId) -> Option<Location<'_>> {
        let site = self.sites.get(site.index())?;
        let span = Span {
            file: FileId(site.file.0),
            start: site.start,
            end: site.end,
        };
        let file = self.sources.files().get(site.file.index())?;
        let line = file.position(span.start).line;
        Some(Location {
            file: &file.name,
            line,
            text: file.line(line).trim(),
            routine: &site.routine,
            built_in: file.built_in,
            span,
        })
    }

    /// A site and the calls that led to it, innermost first, with inlined calls put back.
    pub fn chain(&self, site: SiteId, calls: &[SiteId]) -> Vec<Location<'_>> {
        let caller = |site: &SiteId| self.sites.get(site.index())?.inlined_at;
        let frames = std::iter::once(&site).chain(calls);
        let sites = frames.flat_map(|&frame| std::iter::successors(Some(frame), caller));
        sites.filter_map(|site| self.location(site)).collect()
    }

    /// The headline of a run-time error, which names the built-in routine that it is in, if any.
    pub fn message(&self, failure: &Failure) -> String {
        let chain = self.chain(failure.site, &failure.calls);
        match split_library(&chain).0.last() {
            Some(called) => format!("in `{}`: {}", called.routine, describe(failure)),
            None => describe(failure),
        }
    }

    /// The text to print for a run-time error on the node of this name, ending in a newline.
    /// In stop mode it is a warning. A fault in a built-in library is shown at the user's call.
    pub fn failure(&self, failure: &Failure, node: Option<&str>, format: MessageFormat) -> String {
        let chain = self.chain(failure.site, &failure.calls);
        let (_, chain) = split_library(&chain);
        let mut diagnostic = Diagnostic::general(self.message(failure));
        if let Some(location) = chain.first() {
            diagnostic = diagnostic.also(location.span, within("in ", location.routine, ""));
        }
        let mut notes = Vec::new();
        match (failure.processor, node) {
            (Some(processor), Some(node)) => {
                notes.push(format!("on processor {processor}, node {node}"));
            }
            (Some(processor), None) => notes.push(format!("on processor {processor}")),
            (None, Some(node)) => notes.push(format!("on node {node}")),
            (None, None) => {}
        }
        notes.extend(calls(chain));
        if self.error_mode == ErrorMode::Stop {
            diagnostic.severity = Severity::Warning;
            notes.push("this process has stopped, and the others go on".into());
        }
        let text = diagnostic.render(&self.sources, format);
        if format == MessageFormat::Json {
            let mut object: serde_json::Value = serde_json::from_str(&text).unwrap_or_default();
            object["processor"] = json!(failure.processor.map(|processor| processor.0));
            object["node"] = json!(node);
            object["notes"] = json!(notes);
            return object.to_string() + "\n";
        }
        let gutter = chain
            .first()
            .map_or(1, |location| location.line.to_string().len());
        notes
            .iter()
            .fold(text.trim_end().to_owned() + "\n", |mut text, note| {
                _ = writeln!(text, "{:gutter$} = note: {note}", "");
                text
            })
    }
}

/// A chain's innermost frames that are in a built-in library, and then the rest.
fn split_library<'c, 'a>(chain: &'c [Location<'a>]) -> (&'c [Location<'a>], &'c [Location<'a>]) {
    let first_own = chain.iter().position(|location| !location.built_in);
    chain.split_at(first_own.unwrap_or(0))
}

fn within(before: &str, routine: &str, after: &str) -> String {
    if routine.is_empty() {
        String::new()
    } else {
        format!("{before}`{routine}`{after}")
    }
}

/// One line for each call. The VM has a frame for each `PAR` too, and those are left out.
fn calls(chain: &[Location<'_>]) -> Vec<String> {
    const SHOWN: usize = 20;
    let is_par = |location: &Location<'_>| {
        let mut words = location.text.split_whitespace();
        matches!(words.next(), Some("PAR" | "PRI" | "PLACED" | "PROCESSOR"))
    };
    let is_program_start =
        |pair: &[Location<'_>]| pair[1].routine.is_empty() && pair[1].text.starts_with("PROC ");
    let pairs = chain
        .windows(2)
        .filter(|pair| !is_par(&pair[1]) && !is_program_start(pair));
    let line = |pair: &[Location<'_>]| {
        format!(
            "called from {}{}: {}",
            within("", pair[1].routine, " at "),
            pair[1],
            pair[1].text
        )
    };
    let mut lines: Vec<String> = pairs.map(line).collect();
    if lines.len() > SHOWN {
        let omitted = lines.len() - SHOWN;
        lines.splice(
            SHOWN / 2..SHOWN / 2 + omitted,
            [format!("{omitted} more calls")],
        );
    }
    lines
}

fn show(value: &Value) -> String {
    match value {
        Value::Integer(value) => value.to_string(),
        // The shortest form of a large whole number would end in zeros that it does not have.
        Value::Real32(value) if (1e7..1e16).contains(&value.abs()) => format!("{value:.1}"),
        Value::Real32(value) => format!("{value:?}"),
        Value::Real64(value) => format!("{value:?}"),
    }
}

/// What went wrong, with the values at fault.
fn describe(failure: &Failure) -> String {
    use FaultKind as K;
    let [a, b, c] = [0, 1, 2].map(|i| failure.values.get(i).map_or_else(|| "?".into(), show));
    let overflow =
        |operator| format!("arithmetic overflow: {a} {operator} {b} does not fit its type");
    match failure.kind {
        K::Stop => "the process reached STOP".into(),
        K::AddOverflow => overflow('+'),
        K::SubtractOverflow => overflow('-'),
        K::MultiplyOverflow => overflow('*'),
        K::DivideOverflow => overflow('/'),
        K::DivideByZero => format!("division of {a} by zero"),
        K::NotFinite if a == "NaN" => "real arithmetic gave a result that is not a number".into(),
        K::NotFinite => "real arithmetic overflow: the result is infinite".into(),
        K::Conversion => format!("conversion overflow: {a} does not fit the new type"),
        K::Shift => format!("shift by {a} places of a value of {b} bits"),
        K::Subscript => format!("subscript {a} of an array of {b}"),
        K::Segment => format!("segment FROM {a} FOR {b} of an array of {c}"),
        K::SizeMismatch => format!("an array of {b} where an array of {a} is needed"),
        K::Count => format!("count of {a} for an array of {b}"),
        K::Replicator if b.starts_with('-') => format!("replicator with a negative count, {b}"),
        K::Replicator => format!("the index of a replicator from {a} FOR {b} would overflow"),
        K::NoChoice => "no choice of this IF is true".into(),
        K::NoOption => format!("no option of this CASE matches {a}"),
        K::NoVariant => format!(
            "this input has no variant for the tag that came, number {a} of its protocol counting from 0"
        ),
        K::Retype => format!("a source of {a} bytes does not fit the new type"),
        K::Alignment => {
            format!("the source is not aligned to the {a} bytes that the new type needs")
        }
        K::Alias => "one variable or channel is used under two names".into(),
        K::Assertion if failure.values.len() == 2 => {
            format!("ASSERT was given FALSE: the left side is {a}, and the right side is {b}")
        }
        K::Assertion => "ASSERT was given FALSE".into(),
        K::Address => format!("address {a} is outside the processor's memory map"),
        K::ChannelShared => "two processes use the same end of a channel at once".into(),
        K::Domain => "an argument is outside the routine's domain".into(),
    }
}
