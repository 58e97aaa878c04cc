//! Tells the index what the check finds. Each of these does nothing unless an index is wanted.

use super::Checker;
use super::describe::{item_texts, named_part, variant_text};
use super::scope::{Meaning, Origin};
use super::types::{Identity, Shape, Ty};
use crate::Span;
use crate::index::{Communication, Definition, DefinitionId, DefinitionKind, ScopeId};
use crate::session::Symbol;
use crate::syntax::{Identifier, Specification, SpecificationKind};
use crate::tree::{Direction, Element, NameId, Tag, Type};

impl Checker<'_, '_> {
    /// Whether a name is spelt out at its place, and was not made by a translation.
    fn is_written(&self, name: Identifier) -> bool {
        self.session.sources.text(name.span) == self.spelling(name.symbol)
    }

    fn definition_of(&self, identity: &Identity) -> Option<DefinitionId> {
        self.index.as_ref()?.find(Identifier {
            symbol: identity.symbol,
            span: identity.span,
        })
    }

    /// Defines a name that is coming into scope, and gives the scope that results.
    pub(super) fn index_binding(
        &mut self,
        name: Identifier,
        meaning: &Meaning,
        origin: Origin,
    ) -> Option<ScopeId> {
        let outer = self.unit.scopes.indexed();
        let id = match self.index.as_ref()?.find(name) {
            Some(id) => id,
            None if self.spelling(name.symbol).ends_with('\'') => return outer,
            None => {
                let mut definition = self.describe(self.spelling(name.symbol), meaning);
                if let Meaning::Object(_, ty) | Meaning::Constant(_, ty) = meaning {
                    definition.ty =
                        named_part(ty).and_then(|identity| self.definition_of(identity));
                }
                self.index.as_mut()?.define(name, definition)
            }
        };
        let index = self.index.as_mut()?;
        let scope = Some(index.extend(outer, id));
        if origin == Origin::Given {
            index.mark(name.span.after(), scope);
        }
        scope
    }

    /// Notes a use of the name that was bound at `bound`.
    pub(super) fn index_use(&mut self, name: Identifier, bound: Span) {
        if self.index.is_some()
            && self.is_written(name)
            && let Some(index) = &mut self.index
            && let Some(id) = index.find(Identifier {
                span: bound,
                ..name
            })
        {
            index.mention(name.span, id);
        }
    }

    pub(super) fn index_predefined(&mut self, name: Identifier, meaning: &Meaning) {
        let (Some(_), Meaning::Routine(signature)) = (&self.index, meaning) else {
            return;
        };
        let span = signature.span.unwrap_or_default();
        if signature.span.is_none() {
            self.index_binding(Identifier { span, ..name }, meaning, Origin::Imported);
        }
        self.index_use(name, span);
    }

    /// Notes a use of a field or a tag.
    pub(super) fn index_member(
        &mut self,
        name: Identifier,
        owner: Option<&Identity>,
        position: usize,
    ) {
        if let Some(owner) = owner.and_then(|owner| self.definition_of(owner))
            && let Some(index) = &mut self.index
            && let Some(&member) = index.definition(owner).members.get(position)
        {
            index.mention(name.span, member);
        }
    }

    /// Notes what is in scope from the start of `at`.
    pub(super) fn index_scope(&mut self, at: Span) {
        if let Some(index) = &mut self.index {
            index.mark(at, self.unit.scopes.indexed());
        }
    }

    /// Completes the definitions that a specification has made: the bindings above `height`.
    pub(super) fn index_specification(&mut self, specification: &Specification, height: usize) {
        if self.index.is_none() {
            return;
        }
        self.index_scope(specification.extent.after());
        for binding in self.unit.scopes.above(height).to_vec() {
            let Some(id) = self
                .index
                .as_ref()
                .and_then(|index| index.find(binding.name))
            else {
                continue;
            };
            if binding.origin == Origin::Imported {
                continue;
            }
            let members = self.members(&specification.kind, &binding.meaning);
            let line = self.session.sources.text(specification.span).to_owned();
            let Some(index) = &mut self.index else { return };
            let members = members
                .into_iter()
                .map(|(name, member)| {
                    index
                        .find(name)
                        .unwrap_or_else(|| index.define(name, member))
                })
                .collect();
            let definition = index.definition(id);
            (definition.extent, definition.members) = (Some(specification.extent), members);
            if definition.kind == DefinitionKind::Unknown {
                definition.detail = line;
            }
        }
    }

    fn members(
        &self,
        written: &SpecificationKind,
        meaning: &Meaning,
    ) -> Vec<(Identifier, Definition)> {
        let member = |name: Identifier, kind, detail| Definition {
            extent: Some(name.span),
            ..Definition::new(self.spelling(name.symbol), kind, detail)
        };
        match (written, meaning) {
            (SpecificationKind::Record { fields, .. }, Meaning::Type(record)) => {
                let types = record.as_record().map_or(&[][..], |(_, types)| types);
                let field = |(&name, ty): (&Identifier, &Ty)| {
                    let definition = member(
                        name,
                        DefinitionKind::Field,
                        format!("{ty} {}", self.spelling(name.symbol)),
                    );
                    (
                        name,
                        Definition {
                            ty: named_part(ty).and_then(|identity| self.definition_of(identity)),
                            ..definition
                        },
                    )
                };
                fields
                    .iter()
                    .flat_map(|(_, names)| names)
                    .zip(types)
                    .map(field)
                    .collect()
            }
            (SpecificationKind::VariantProtocol(_, tags), Meaning::Protocol(protocol)) => {
                let Shape::Variant(variants) = &protocol.shape else {
                    return Vec::new();
                };
                tags.iter()
                    .zip(variants)
                    .map(|(&(name, _), (tag, items)): (_, &(Symbol, _))| {
                        let definition = member(
                            name,
                            DefinitionKind::Tag,
                            variant_text(self.spelling(*tag), items),
                        );
                        (
                            name,
                            Definition {
                                parameters: item_texts(items),
                                ..definition
                            },
                        )
                    })
                    .collect()
            }
            _ => Vec::new(),
        }
    }

    /// Notes that a parameter or abbreviation stands for an element, if that is of channels.
    pub(super) fn index_alias(&mut self, name: NameId, element: &Element) {
        if let Some(index) = &mut self.index
            && matches!(element.ty.base(), Type::Channel(_))
        {
            index.alias(name, element);
        }
    }

    /// Notes an input or output, with the tags that it names and the line of each.
    pub(super) fn index_communication(
        &mut self,
        (channel, ty): (&Element, &Ty),
        direction: Direction,
        line: Span,
        tags: impl Iterator<Item = (Identifier, Span)>,
    ) {
        if let (Some(index), Ty::Channel(protocol)) = (&mut self.index, ty) {
            let tags: Vec<(Tag, Span)> = tags
                .filter_map(|(tag, at)| Some((protocol.variant(tag.symbol)?.0, at)))
                .collect();
            index.communication(
                channel,
                Communication {
                    direction,
                    line,
                    tags,
                },
            );
        }
    }
}
