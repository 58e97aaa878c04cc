//! The comments that describe names, and the names of the built-in libraries.

use std::collections::HashSet;

use super::Definition;
use crate::layout::{self, TokenKind};
use crate::library::{self, Asker, Source};
use crate::{Dialect, SourceMap};

/// A routine of the built-in libraries.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Predefined {
    /// Its name.
    pub name: &'static str,
    /// Its heading.
    pub detail: String,
    /// What its source says of it.
    pub comment: Option<String>,
    /// The `#USE` that it needs, if any.
    pub unit: Option<&'static str>,
}

/// The comment that is above a definition, at the end of its line, or under its heading.
pub fn comment(sources: &SourceMap, definition: &Definition) -> Option<String> {
    let (span, extent) = (definition.span?, definition.extent);
    let text = &sources.file(span.file).text;
    let Some(extent) = extent else {
        // A parameter or an index has only what is beside it.
        return beside(text, span.start as usize);
    };
    let lines = text[extent.start as usize..extent.end as usize].lines();
    let under = lines
        .skip_while(|line| line.trim_end().ends_with(','))
        .skip(1);
    above(text, extent.start as usize)
        .or_else(|| beside(text, span.start as usize))
        .or_else(|| joined(under.map_while(words).collect()))
}

/// The routines that a program can call with no definition of its own, sorted by name.
pub fn predefined(dialect: Option<Dialect>) -> Vec<Predefined> {
    let asker = Asker::Program(dialect.unwrap_or(Dialect::Kroc));
    let routines = |source: &'static Source, unit: Option<&'static str>| {
        source.routines().map(move |(name, detail)| {
            let offset = name.as_ptr().addr() - source.text.as_ptr().addr();
            Predefined {
                name,
                detail,
                comment: above(source.text, offset),
                unit,
            }
        })
    };
    let (mut all, mut seen) = (Vec::new(), HashSet::new());
    for name in library::predefined_names() {
        match library::predefined(name, asker) {
            Some(library::Predefined::Primitive(primitive)) => {
                all.push(Predefined {
                    name,
                    detail: primitive.heading(name).0,
                    comment: None,
                    unit: None,
                });
            }
            Some(library::Predefined::Source(source)) if seen.insert(source.name) => {
                let meaning = Some(library::Predefined::Source(source));
                all.extend(
                    routines(source, None)
                        .filter(|routine| library::predefined(routine.name, asker) == meaning),
                );
            }
            _ => {}
        }
    }
    for &(unit, sources) in library::UNITS {
        all.extend(
            sources
                .iter()
                .flat_map(|source| routines(source, Some(unit))),
        );
    }
    all.sort_by_key(|routine| routine.name);
    all.dedup_by_key(|routine| routine.name);
    all
}

fn above(text: &str, offset: usize) -> Option<String> {
    let before = text[..text[..offset].rfind('\n')?].rsplit('\n');
    let mut lines: Vec<_> = before.map_while(words).collect();
    lines.reverse();
    joined(lines)
}

fn beside(text: &str, offset: usize) -> Option<String> {
    let line = text[offset..].lines().next()?;
    let last = layout::lines(line, Some(Dialect::Kroc))
        .lines
        .pop()?
        .tokens
        .pop()?;
    let comment = (last.kind == TokenKind::Comment).then(|| &line[last.range])?;
    joined(vec![words(comment)?])
}

/// What a line says if it is a comment, without the marks of folds and of KRoC's OccamDoc.
fn words(line: &str) -> Option<&str> {
    let text = line.trim().strip_prefix("--")?;
    let text = text.trim_start_matches(['-', '*']).trim();
    (!text.starts_with("}}}")).then(|| text.trim_start_matches("{{{").trim_start())
}

fn joined(lines: Vec<&str>) -> Option<String> {
    Some(lines.join("\n").trim().to_owned()).filter(|text| !text.is_empty())
}
