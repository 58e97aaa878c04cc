//! Collects an [`Index`] while the types are checked.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use super::{
    Communication, Definition, DefinitionId, DefinitionKind, Index, Lines, Processor, Scope,
    ScopeId,
};
use crate::Span;
use crate::session::{Session, Symbol};
use crate::syntax::Identifier;
use crate::tree::{Element, NameId};

#[derive(Default)]
pub(crate) struct Builder {
    index: Index,
    places: HashMap<(Span, Symbol), DefinitionId>,
    processors: BTreeMap<Span, BTreeSet<i64>>,
}

impl Definition {
    pub(crate) fn new(name: &str, kind: DefinitionKind, detail: String) -> Self {
        Self {
            name: name.to_owned(),
            kind,
            span: None,
            extent: None,
            parent: None,
            detail,
            value: None,
            parameters: Vec::new(),
            ty: None,
            members: Vec::new(),
        }
    }
}

impl Builder {
    /// The definition that was made by this occurrence of a name.
    pub(crate) fn find(&self, name: Identifier) -> Option<DefinitionId> {
        self.places.get(&(name.span, name.symbol)).copied()
    }

    /// A name with an empty span has no place in the source.
    pub(crate) fn define(&mut self, name: Identifier, mut definition: Definition) -> DefinitionId {
        let id = DefinitionId(self.index.definitions.len() as u32);
        if name.span.start < name.span.end {
            definition.span = Some(name.span);
            self.mention(name.span, id);
        }
        self.index.definitions.push(definition);
        self.places.insert((name.span, name.symbol), id);
        id
    }

    pub(crate) fn definition(&mut self, id: DefinitionId) -> &mut Definition {
        &mut self.index.definitions[id.0 as usize]
    }

    pub(crate) fn mention(&mut self, span: Span, id: DefinitionId) {
        self.index.names.push((span, id));
    }

    /// The scope that `outer` becomes when a name is added to it.
    pub(crate) fn extend(&mut self, outer: Option<ScopeId>, definition: DefinitionId) -> ScopeId {
        self.index.scopes.push(Scope { definition, outer });
        ScopeId(self.index.scopes.len() as u32 - 1)
    }

    /// Notes what is in scope from the start of `at`.
    pub(crate) fn mark(&mut self, at: Span, scope: Option<ScopeId>) {
        self.index.marks.push((at.before(), scope));
    }

    /// Notes that a parameter or abbreviation stands for some channels.
    pub(crate) fn alias(&mut self, name: NameId, channels: &Element) {
        self.index.channels.alias(name, channels);
    }

    pub(crate) fn communication(&mut self, channel: &Element, communication: Communication) {
        self.index.channels.add(channel, communication);
    }

    pub(crate) fn processor(&mut self, line: Span, number: Option<i64>) {
        self.processors.entry(line).or_default().extend(number);
    }

    pub(crate) fn finish(self, session: &Session) -> Index {
        let mut index = self.index;
        index.lines = session
            .sources
            .files()
            .iter()
            .map(|file| Lines::new(&file.text))
            .collect();
        index.directives.clone_from(&session.directives);
        let processor = |(span, numbers): (_, BTreeSet<_>)| Processor {
            span,
            numbers: numbers.into_iter().collect(),
        };
        index.processors = self.processors.into_iter().map(processor).collect();
        index.marks.sort_by_key(|&(at, _)| at);
        index.find_parents();
        index.names.sort();
        index.names.dedup();
        if session.errors() > 0 && !session.has_given_up() {
            index.resolve_the_rest(session);
        }
        index
    }
}

impl Index {
    fn find_parents(&mut self) {
        let mut places: Vec<_> = self
            .definitions()
            .filter_map(|(id, definition)| Some((definition.span?, id)))
            .collect();
        places.sort();
        let mut open: Vec<(Span, DefinitionId)> = Vec::new();
        for (span, id) in places {
            while open
                .pop_if(|(extent, _)| !extent.touches(span.file, span.start))
                .is_some()
            {}
            let definition = &mut self.definitions[id.0 as usize];
            definition.parent = open.last().map(|&(_, parent)| parent);
            use DefinitionKind::*;
            if matches!(definition.kind, Procedure | Function | DataType | Protocol) {
                open.extend(definition.extent.map(|extent| (extent, id)));
            }
        }
    }

    /// The type check leaves a line at its first error. The names that it did not reach mean
    /// whatever is in scope there.
    fn resolve_the_rest(&mut self, session: &Session) {
        let unresolved = session
            .names
            .iter()
            .filter(|(_, span)| self.name_at(span.file, span.start).is_none());
        let found: Vec<_> = unresolved
            .filter_map(|&(symbol, span)| {
                let word = session.spelling(symbol);
                let is_named = |&id: &DefinitionId| self[id].name == word;
                let id = self.bindings(span.file, span.start).find(is_named)?;
                (session.sources.text(span) == word).then_some((span, id))
            })
            .collect();
        self.names.extend(found);
        self.names.sort();
        self.names.dedup();
    }
}
