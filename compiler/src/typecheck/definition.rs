//! Types as they are written, and the definitions of data types and protocols.

use std::collections::HashMap;
use std::rc::Rc;
use std::sync::Arc;

use super::scope::Meaning;
use super::types::{Body, Identity, Item, Named, Protocol, Shape, Ty};
use super::{Checker, all};
use crate::session::Fallible;
use crate::syntax::{self, Identifier, SimpleProtocol, TypeKind};
use crate::{Diagnostic, Dialect, Span, limits, tree};

/// A tag travels as one byte.
const MOST_TAGS: usize = 256;

impl Checker<'_, '_> {
    /// A type whose lengths may be open.
    pub(super) fn specifier(&mut self, ty: &syntax::Type) -> Fallible<Ty> {
        match &ty.kind {
            TypeKind::Primitive(primitive) => Ok(Ty::Primitive(*primitive)),
            TypeKind::Named(name) => match self.look_up(*name)? {
                Meaning::Type(ty) => Ok(ty),
                other => self.not_a(*name, &other, "a type"),
            },
            TypeKind::Array(length, component) => {
                let length = length
                    .as_ref()
                    .map(|length| {
                        let length = self.value_of(length, &Ty::INT)?;
                        self.length(&length)
                    })
                    .transpose();
                let component = self.specifier(component)?;
                self.array_type(length?, component, ty.span)
            }
            TypeKind::Channel(protocol) => self.channel_protocol(protocol).map(Ty::Channel),
            TypeKind::Timer => Ok(Ty::Timer),
            TypeKind::Port(data) => Ok(Ty::Port(Rc::new(self.data_type(data)?))),
            TypeKind::Procedure(_) => self.fail(
                ty.span,
                "only a parameter or an abbreviation can have a PROC type",
            ),
        }
    }

    pub(super) fn length(&mut self, length: &tree::Expression) -> Fallible<u32> {
        let value = self.known(length, "the length of an array")?;
        u32::try_from(value).or_else(|_| {
            self.fail(
                length.span,
                format!("an array cannot have {value} components"),
            )
        })
    }

    pub(super) fn array_type(
        &mut self,
        length: Option<u32>,
        component: Ty,
        span: Span,
    ) -> Fallible<Ty> {
        let ty = Ty::array(length, component);
        self.within_limits(ty.extent(), ty.depth(), span)?;
        Ok(ty)
    }

    fn within_limits(&mut self, extent: u64, depth: usize, span: Span) -> Fallible<()> {
        if extent > limits::OBJECT_BYTES {
            let limit = limits::OBJECT_BYTES;
            return self.fail(
                span,
                format!(
                    "this is past the limit of {limit} bytes or channels in one array or record"
                ),
            );
        }
        if depth > limits::NESTING {
            return self.fail(
                span,
                format!(
                    "this type is nested past the limit of {} levels",
                    limits::NESTING
                ),
            );
        }
        Ok(())
    }

    /// A type whose lengths are all given.
    pub(super) fn sized_type(&mut self, written: &syntax::Type) -> Fallible<Ty> {
        let ty = self.specifier(written)?;
        if ty.open_dimensions() > 0 {
            let error = Diagnostic::error(written.span, "this array needs a length");
            return self.refuse(
                error.help("only a parameter or an abbreviation can leave its length open"),
            );
        }
        let lengths = std::iter::successors(ty.as_array(), |(_, component)| component.as_array());
        if self.unit.dialect != Dialect::Kroc
            && lengths.into_iter().any(|(length, _)| length == Some(0))
        {
            return self.fail(written.span, "an array must have at least one component");
        }
        Ok(ty)
    }

    /// A data type whose lengths are all given.
    pub(super) fn data_type(&mut self, written: &syntax::Type) -> Fallible<Ty> {
        let ty = self.sized_type(written)?;
        if !ty.is_data() {
            return self.fail(
                written.span,
                format!("a data type is needed here, and {ty} is not one"),
            );
        }
        Ok(ty)
    }

    fn identity(&mut self, name: Identifier) -> Identity {
        self.definitions += 1;
        Identity {
            name: self.spelling(name.symbol).to_owned(),
            symbol: name.symbol,
            span: name.span,
            unit: self.unit.id,
            serial: self.definitions,
        }
    }

    pub(super) fn named_type(
        &mut self,
        name: Identifier,
        like: &syntax::Type,
    ) -> Fallible<Meaning> {
        let like = self.data_type(like)?;
        let (erased, depth) = (like.erase(), like.depth());
        let body = Body::Like(like.underlying().clone());
        Ok(Meaning::Type(Ty::Named(Rc::new(Named {
            identity: self.identity(name),
            body,
            erased,
            depth,
        }))))
    }

    /// Fields lie in the order of their declaration, each aligned unless the record is packed.
    pub(super) fn record_type(
        &mut self,
        name: Identifier,
        packed: bool,
        declarations: &[(syntax::Type, Vec<Identifier>)],
    ) -> Fallible<Meaning> {
        let declared = all(declarations.iter().map(|(ty, _)| self.data_type(ty)))?;
        self.distinct(declarations.iter().flat_map(|(_, names)| names), "field")?;
        let (mut positions, mut types, mut fields) = (HashMap::new(), Vec::new(), Vec::new());
        let (mut size, mut align, mut depth) = (0_u64, 1, 1);
        for (ty, (_, names)) in declared.iter().zip(declarations) {
            let erased = ty.erase();
            align = align.max(erased.align());
            depth = depth.max(ty.depth() + 1);
            for field in names {
                size = size.next_multiple_of(if packed { 1 } else { erased.align().into() });
                positions.insert(field.symbol, types.len());
                types.push(ty.clone());
                fields.push(tree::Field {
                    name: self.spelling(field.symbol).to_owned(),
                    ty: erased.clone(),
                    offset: size as u32,
                });
                size += ty.extent();
            }
        }
        if packed {
            // There is no padding at the end either, so an array of them may be less aligned.
            align = align.min(1 << (size | 4).trailing_zeros());
        }
        size = size.next_multiple_of(align.into());
        self.within_limits(size, depth, name.span)?;
        let identity = self.identity(name);
        let erased = tree::Type::Record(Arc::new(tree::Record {
            name: identity.name.clone(),
            fields,
            size: size as u32,
            align,
        }));
        let body = Body::Record(positions, types);
        Ok(Meaning::Type(Ty::Named(Rc::new(Named {
            identity,
            body,
            erased,
            depth,
        }))))
    }

    /// Refuses a list that has one name twice. `what` says what the names are.
    pub(super) fn distinct<'n>(
        &mut self,
        names: impl Iterator<Item = &'n Identifier>,
        what: &str,
    ) -> Fallible<()> {
        let mut seen = HashMap::new();
        for name in names {
            if let Some(first) = seen.insert(name.symbol, name.span) {
                let error = Diagnostic::error(
                    name.span,
                    format!("the {what} `{}` appears twice", self.spelling(name.symbol)),
                );
                return self.refuse(error.label("again here").also(first, "first here"));
            }
        }
        Ok(())
    }

    fn channel_protocol(&mut self, written: &SimpleProtocol) -> Fallible<Rc<Protocol>> {
        if let SimpleProtocol::Value(syntax::Type {
            kind: TypeKind::Named(name),
            ..
        }) = written
            && let Meaning::Protocol(protocol) = self.look_up(*name)?
        {
            return Ok(protocol);
        }
        let shape = self.shape(std::slice::from_ref(written))?;
        Ok(self.protocol(None, shape))
    }

    pub(super) fn protocol(&mut self, name: Option<Identifier>, shape: Shape) -> Rc<Protocol> {
        let erase = |items: &[Item]| items.iter().map(Item::erase).collect();
        let erased = Arc::new(match &shape {
            Shape::Any => tree::Protocol::Any,
            Shape::Sequential(items) => tree::Protocol::Sequential(erase(items)),
            Shape::Variant(variants) => {
                let variant = |(tag, items): &(_, Vec<Item>)| tree::ProtocolVariant {
                    name: self.spelling(*tag).to_owned(),
                    items: erase(items),
                };
                tree::Protocol::Variant(variants.iter().map(variant).collect())
            }
        });
        Rc::new(Protocol {
            identity: name.map(|name| self.identity(name)),
            shape,
            erased,
        })
    }

    fn shape(&mut self, written: &[SimpleProtocol]) -> Fallible<Shape> {
        match written {
            [SimpleProtocol::Any(_)] => Ok(Shape::Any),
            _ => self.protocol_items(written).map(Shape::Sequential),
        }
    }

    fn protocol_items(&mut self, written: &[SimpleProtocol]) -> Fallible<Vec<Item>> {
        all(written.iter().map(|item| match item {
            SimpleProtocol::Any(span) => self.fail(
                *span,
                "ANY is a whole protocol, and cannot be a part of one",
            ),
            SimpleProtocol::Value(ty) => self.data_type(ty).map(Item::Value),
            SimpleProtocol::Counted(written, component) => {
                let count = self.data_type(written)?;
                if !count.is_whole_number() {
                    return self.fail(
                        written.span,
                        format!("a count is a BYTE or an integer, not {count}"),
                    );
                }
                Ok(Item::Counted(count, self.data_type(component)?))
            }
        }))
    }

    pub(super) fn named_protocol(
        &mut self,
        name: Identifier,
        items: &[SimpleProtocol],
    ) -> Fallible<Meaning> {
        let shape = self.shape(items)?;
        Ok(Meaning::Protocol(self.protocol(Some(name), shape)))
    }

    pub(super) fn variant_protocol(
        &mut self,
        name: Identifier,
        variants: &[(Identifier, Vec<SimpleProtocol>)],
    ) -> Fallible<Meaning> {
        if let Some((tag, _)) = variants.get(MOST_TAGS) {
            return self.fail(
                tag.span,
                format!("this is past the limit of {MOST_TAGS} tags in a protocol"),
            );
        }
        self.distinct(variants.iter().map(|(tag, _)| tag), "tag")?;
        let variants = all(variants
            .iter()
            .map(|(tag, items)| Ok((tag.symbol, self.protocol_items(items)?))))?;
        Ok(Meaning::Protocol(
            self.protocol(Some(name), Shape::Variant(variants)),
        ))
    }
}
