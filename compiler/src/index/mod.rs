//! What an editor asks of a source: where names are defined and used, what is in scope, which
//! communications go together, and where a line runs.
//!
//! Offsets are bytes of the decoded text. A cursor at the end of a name is on it.

mod builder;
mod channels;
mod documentation;
mod lines;

use std::collections::HashSet;

pub(crate) use builder::Builder;
use channels::Channels;
pub(crate) use channels::Communication;
pub use documentation::{Predefined, comment, predefined};
use lines::Lines;

use crate::{FileId, Span};

/// One place where a name is specified.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct DefinitionId(pub u32);

/// What a name means.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Definition {
    /// As the source spells it.
    pub name: String,
    /// What sort of thing it is.
    pub kind: DefinitionKind,
    /// The name. A primitive and the console channels of a bare process have none.
    pub span: Option<Span>,
    /// The whole specification, with its closing colon.
    pub extent: Option<Span>,
    /// The routine, record or protocol that it is inside.
    pub parent: Option<DefinitionId>,
    /// Its type and name, or its heading, in occam.
    pub detail: String,
    /// A constant's value, in occam.
    pub value: Option<String>,
    /// A routine's parameters or a tag's items. Each is a part of `detail`.
    pub parameters: Vec<String>,
    /// The data type or protocol that is left when its arrays and `CHAN OF` are taken away.
    pub ty: Option<DefinitionId>,
    /// A record's fields, or a protocol's tags.
    pub members: Vec<DefinitionId>,
}

/// The sorts of [`Definition`].
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum DefinitionKind {
    /// It can be assigned.
    Variable,
    /// A `VAL` or an index, known only at run time.
    Value,
    /// A value known at compile time.
    Constant,
    /// One, or an array of them.
    Channel,
    /// One, or an array of them.
    Timer,
    /// One, or an array of them.
    Port,
    /// A `PROC`.
    Procedure,
    /// A `FUNCTION`.
    Function,
    /// A `DATA TYPE`.
    DataType,
    /// A `PROTOCOL`.
    Protocol,
    /// Of a record.
    Field,
    /// Of a variant protocol.
    Tag,
    /// Its specification has an error.
    Unknown,
}

/// A `PROCESSOR` in the source.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Processor {
    /// Its line.
    pub span: Span,
    /// The numbers that it has, sorted. An error elsewhere may leave them unknown.
    pub numbers: Vec<i64>,
}

/// A name in scope, which stands for itself and for all that were in scope before it.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) struct ScopeId(u32);

#[derive(Debug)]
struct Scope {
    definition: DefinitionId,
    outer: Option<ScopeId>,
}

/// The names, channels and processors of a file and of all that it includes and uses.
#[derive(Debug, Default)]
pub struct Index {
    definitions: Vec<Definition>,
    /// Every use and definition, sorted.
    names: Vec<(Span, DefinitionId)>,
    scopes: Vec<Scope>,
    /// What is in scope at the start of each specification and process, and after each name is
    /// specified. Sorted.
    marks: Vec<(Span, Option<ScopeId>)>,
    directives: Vec<(Span, FileId)>,
    channels: Channels,
    processors: Vec<Processor>,
    lines: Vec<Lines>,
}

impl std::ops::Index<DefinitionId> for Index {
    type Output = Definition;

    fn index(&self, id: DefinitionId) -> &Definition {
        &self.definitions[id.0 as usize]
    }
}

impl Index {
    /// One for each place in the source, even in a file that is included twice.
    pub fn definitions(&self) -> impl Iterator<Item = (DefinitionId, &Definition)> {
        (0..).map(DefinitionId).zip(&self.definitions)
    }

    /// The name at a place, which may be a use or the definition itself.
    pub fn name_at(&self, file: FileId, offset: u32) -> Option<(Span, DefinitionId)> {
        let after = self
            .names
            .partition_point(|(span, _)| (span.file, span.start) <= (file, offset));
        self.names[..after]
            .last()
            .copied()
            .filter(|(span, _)| span.touches(file, offset))
    }

    /// Sorted, and without the definition.
    pub fn uses(&self, id: DefinitionId) -> Vec<Span> {
        let uses = self
            .names
            .iter()
            .filter(|&&(span, used)| used == id && Some(span) != self[id].span);
        uses.map(|&(span, _)| span).collect()
    }

    /// The names that can be used at a place, innermost first.
    pub fn in_scope(&self, file: FileId, offset: u32) -> Vec<DefinitionId> {
        let mut seen = HashSet::new();
        self.bindings(file, offset)
            .filter(|&id| seen.insert(self[id].name.as_str()))
            .collect()
    }

    /// The same, with those that are hidden.
    fn bindings(&self, file: FileId, offset: u32) -> impl Iterator<Item = DefinitionId> {
        let innermost = self.lines.get(file.0 as usize).and_then(|lines| {
            let after = self
                .marks
                .partition_point(|(at, _)| (at.file, at.start) <= (file, offset));
            let mut before = self.marks[..after]
                .iter()
                .rev()
                .take_while(|(at, _)| at.file == file);
            // What is indented further has ended.
            let indent = lines.indent_for_cursor(offset);
            before.find(|(at, _)| lines.indent(at.start) <= indent)?.1
        });
        let scope = |id: ScopeId| &self.scopes[id.0 as usize];
        std::iter::successors(innermost.map(scope), move |inner| inner.outer.map(scope))
            .map(|scope| scope.definition)
    }

    /// On the name in an `#INCLUDE` or `#USE`: that name, and the file that it means.
    pub fn file_at(&self, file: FileId, offset: u32) -> Option<(Span, FileId)> {
        self.directives
            .iter()
            .copied()
            .find(|(span, _)| span.touches(file, offset))
    }

    /// On the line of an input or output: the channel in each communication that may be its
    /// other half. Sorted.
    pub fn other_ends(&self, file: FileId, offset: u32) -> Vec<Span> {
        let line = self
            .lines
            .get(file.0 as usize)
            .map(|lines| lines.line(offset));
        line.map_or_else(Vec::new, |(start, end)| {
            self.channels.other_ends(Span { file, start, end })
        })
    }

    /// The `PROCESSOR`s under which a place runs, directly or through calls.
    pub fn processors(&self, file: FileId, offset: u32) -> Vec<&Processor> {
        let mut found = Vec::new();
        let mut followed = HashSet::new();
        let mut places = vec![(file, offset)];
        while let Some((file, offset)) = places.pop() {
            let around = self.processors.iter().filter(|processor| {
                let lines = &self.lines[processor.span.file.0 as usize];
                Span {
                    end: lines.block_end(processor.span.start),
                    ..processor.span
                }
                .touches(file, offset)
            });
            let processor = around.max_by_key(|processor| processor.span.start);
            let routines = self.definitions().filter_map(|(id, definition)| {
                let is_routine = matches!(
                    definition.kind,
                    DefinitionKind::Procedure | DefinitionKind::Function
                );
                Some((
                    definition
                        .extent
                        .filter(|extent| is_routine && extent.touches(file, offset))?
                        .start,
                    id,
                ))
            });
            match (processor, routines.max()) {
                (_, Some((start, id)))
                    if processor.is_none_or(|processor| processor.span.start < start) =>
                {
                    if followed.insert(id) {
                        places.extend(self.uses(id).iter().map(|call| (call.file, call.start)));
                    }
                }
                _ => found.extend(processor),
            }
        }
        found.sort_by_key(|processor| processor.span);
        found.dedup();
        found
    }
}
