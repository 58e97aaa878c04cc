//! Types as the source sees them: with names, and with `INT` apart from `INT32`.

use std::collections::HashMap;
use std::fmt;
use std::rc::Rc;
use std::sync::Arc;

use super::UnitId;
use crate::Span;
use crate::session::Symbol;
use crate::syntax::Primitive;
use crate::tree::{self, Scalar, Tag};

#[derive(Debug, Clone)]
pub(super) enum Ty {
    Primitive(Primitive),
    Array(Option<u32>, Rc<Ty>),
    Named(Rc<Named>),
    Channel(Rc<Protocol>),
    Timer,
    Port(Rc<Ty>),
}

/// A `DATA TYPE`.
#[derive(Debug)]
pub(super) struct Named {
    pub(super) identity: Identity,
    pub(super) body: Body,
    pub(super) erased: tree::Type,
    /// How many arrays and records lie inside each other in it.
    pub(super) depth: usize,
}

#[derive(Debug)]
pub(super) enum Body {
    /// Never itself a name for another type: a chain of names is followed when it is defined.
    Like(Ty),
    /// The position and type of each field.
    Record(HashMap<Symbol, usize>, Vec<Ty>),
}

/// Where a type or protocol was defined.
#[derive(Debug)]
pub(super) struct Identity {
    pub(super) name: String,
    pub(super) symbol: Symbol,
    pub(super) span: Span,
    pub(super) unit: UnitId,
    pub(super) serial: u32,
}

impl Identity {
    /// Whether two definitions with the same structure are the same. Besides a definition and
    /// itself, that is so for a header included twice, and for like-named ones in separate units.
    fn matches(&self, other: &Self) -> bool {
        self.span == other.span || self.unit != other.unit && self.name == other.name
    }
}

#[derive(Debug)]
pub(super) struct Protocol {
    /// `None` for a simple protocol that is written out in a channel's type.
    pub(super) identity: Option<Identity>,
    pub(super) shape: Shape,
    pub(super) erased: Arc<tree::Protocol>,
}

#[derive(Debug, Clone)]
pub(super) enum Shape {
    Any,
    Sequential(Vec<Item>),
    /// In the order of their tags.
    Variant(Vec<(Symbol, Vec<Item>)>),
}

#[derive(Debug, Clone)]
pub(super) enum Item {
    Value(Ty),
    /// The types of the count and of each component.
    Counted(Ty, Ty),
}

impl Ty {
    pub(super) const INT: Self = Self::Primitive(Primitive::Int);
    pub(super) const BOOL: Self = Self::Primitive(Primitive::Sized(Scalar::Bool));
    pub(super) const BYTE: Self = Self::Primitive(Primitive::Sized(Scalar::Byte));

    /// The type that a scalar stands for in the signature of a library primitive.
    pub(super) fn of_scalar(scalar: Scalar) -> Self {
        match scalar {
            Scalar::Int32 => Self::INT,
            _ => Self::Primitive(Primitive::Sized(scalar)),
        }
    }

    pub(super) fn array(length: Option<u32>, component: Self) -> Self {
        Self::Array(length, Rc::new(component))
    }

    /// What a named type is another name for. A record is its own.
    pub(super) fn underlying(&self) -> &Self {
        match self {
            Self::Named(named) => match &named.body {
                Body::Like(ty) => ty,
                Body::Record(..) => self,
            },
            _ => self,
        }
    }

    pub(super) fn scalar(&self) -> Option<Scalar> {
        match self.underlying() {
            Self::Primitive(primitive) => Some(primitive.scalar()),
            _ => None,
        }
    }

    /// `BYTE` or an integer type.
    pub(super) fn is_whole_number(&self) -> bool {
        self.scalar()
            .is_some_and(|scalar| scalar != Scalar::Bool && !scalar.is_real())
    }

    pub(super) fn as_array(&self) -> Option<(Option<u32>, &Self)> {
        match self.underlying() {
            Self::Array(length, component) => Some((*length, component)),
            _ => None,
        }
    }

    pub(super) fn as_record(&self) -> Option<(&HashMap<Symbol, usize>, &[Self])> {
        match self.underlying() {
            Self::Named(named) => match &named.body {
                Body::Record(positions, types) => Some((positions, types)),
                Body::Like(_) => None,
            },
            _ => None,
        }
    }

    /// What is left when every dimension is taken away, those of named types too.
    pub(super) fn base(&self) -> &Self {
        self.as_array()
            .map_or(self, |(_, component)| component.base())
    }

    pub(super) fn is_data(&self) -> bool {
        matches!(self.base(), Self::Primitive(_) | Self::Named(_))
    }

    pub(super) fn is_channel(&self) -> bool {
        matches!(self.base(), Self::Channel(_))
    }

    pub(super) fn open_dimensions(&self) -> usize {
        match self {
            Self::Array(length, component) => {
                usize::from(length.is_none()) + component.open_dimensions()
            }
            _ => 0,
        }
    }

    /// The bytes of data or ports, or the number of channels or timers. Open lengths count as 1.
    pub(super) fn extent(&self) -> u64 {
        match self {
            Self::Primitive(primitive) => primitive.scalar().size().into(),
            Self::Array(length, component) => component
                .extent()
                .saturating_mul(length.unwrap_or(1).into()),
            Self::Named(named) => named.erased.size().unwrap_or_default().into(),
            Self::Channel(_) | Self::Timer => 1,
            Self::Port(data) => data.extent(),
        }
    }

    pub(super) fn depth(&self) -> usize {
        match self {
            Self::Array(_, inner) | Self::Port(inner) => inner.depth() + 1,
            Self::Named(named) => named.depth,
            _ => 0,
        }
    }

    /// Whether they are the same type, or may turn out so when their open lengths are known.
    pub(super) fn matches(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Primitive(a), Self::Primitive(b)) => a == b,
            (Self::Array(m, a), Self::Array(n, b)) => {
                (m == n || m.is_none() || n.is_none()) && a.matches(b)
            }
            (Self::Named(a), Self::Named(b)) => {
                a.identity.serial == b.identity.serial
                    || a.identity.matches(&b.identity) && same_layout(&a.erased, &b.erased)
            }
            (Self::Channel(a), Self::Channel(b)) => a.matches(b),
            (Self::Timer, Self::Timer) => true,
            (Self::Port(a), Self::Port(b)) => a.matches(b),
            _ => false,
        }
    }

    /// Whether a formal parameter or abbreviation of this type can stand for an `actual`.
    pub(super) fn accepts(&self, actual: &Self) -> bool {
        match (self, actual) {
            (Self::Array(m, a), Self::Array(n, b)) => {
                (m == n || m.is_none() || n.is_none()) && a.accepts(b)
            }
            // An open length stands for any array of its components, so for a named one too.
            (Self::Array(None, formal), Self::Named(_)) => actual
                .as_array()
                .is_some_and(|(_, component)| formal.accepts(component)),
            (Self::Channel(formal), Self::Channel(_)) if matches!(formal.shape, Shape::Any) => true,
            _ => self.matches(actual),
        }
    }

    /// This type, with any open length that a matching type knows filled in.
    pub(super) fn refined_by(&self, other: &Self) -> Self {
        match (self, other.as_array()) {
            (Self::Array(length, component), Some((known, theirs))) => {
                Self::array(length.or(known), component.refined_by(theirs))
            }
            _ => self.clone(),
        }
    }

    pub(super) fn erase(&self) -> tree::Type {
        match self {
            Self::Primitive(primitive) => tree::Type::Scalar(primitive.scalar()),
            Self::Array(length, component) => tree::Type::array(*length, component.erase()),
            Self::Named(named) => named.erased.clone(),
            Self::Channel(protocol) => tree::Type::Channel(protocol.erased.clone()),
            Self::Timer => tree::Type::Timer,
            Self::Port(data) => tree::Type::Port(Arc::new(data.erase())),
        }
    }
}

/// Looks into one level of record only: records of records can be exponentially larger than their source.
fn same_layout(a: &tree::Type, b: &tree::Type) -> bool {
    let outline = |ty: &tree::Type| (ty.dimensions(), ty.base().scalar(), ty.size());
    let same_field = |(a, b): (&tree::Field, &tree::Field)| {
        a.name == b.name && a.offset == b.offset && outline(&a.ty) == outline(&b.ty)
    };
    outline(a) == outline(b)
        && match (a.base(), b.base()) {
            (tree::Type::Record(a), tree::Type::Record(b)) => {
                a.fields.len() == b.fields.len() && a.fields.iter().zip(&b.fields).all(same_field)
            }
            _ => true,
        }
}

impl Protocol {
    fn matches(&self, other: &Self) -> bool {
        let same_items = |a: &[Item], b: &[Item]| {
            a.len() == b.len() && a.iter().zip(b).all(|(a, b)| a.matches(b))
        };
        let same_identity = match (&self.identity, &other.identity) {
            (Some(a), Some(b)) if a.serial == b.serial => return true,
            (Some(a), Some(b)) => a.matches(b),
            (a, b) => a.is_none() && b.is_none(),
        };
        match (&self.shape, &other.shape) {
            (Shape::Any, Shape::Any) => true,
            (Shape::Sequential(a), Shape::Sequential(b)) => same_identity && same_items(a, b),
            (Shape::Variant(a), Shape::Variant(b)) => {
                same_identity
                    && a.len() == b.len()
                    && a.iter()
                        .zip(b)
                        .all(|(a, b)| a.0 == b.0 && same_items(&a.1, &b.1))
            }
            _ => false,
        }
    }

    /// The number of a tag, and what follows it.
    pub(super) fn variant(&self, tag: Symbol) -> Option<(Tag, &[Item])> {
        let Shape::Variant(variants) = &self.shape else {
            return None;
        };
        let position = variants.iter().position(|(name, _)| *name == tag)?;
        Some((Tag(position as u8), &variants[position].1))
    }
}

impl Item {
    fn matches(&self, other: &Self) -> bool {
        match (self, other) {
            (Self::Value(a), Self::Value(b)) => a.matches(b),
            (Self::Counted(m, a), Self::Counted(n, b)) => m.matches(n) && a.matches(b),
            _ => false,
        }
    }

    pub(super) fn erase(&self) -> tree::ProtocolItem {
        match self {
            Self::Value(ty) => tree::ProtocolItem::Value(ty.erase()),
            Self::Counted(count, component) => tree::ProtocolItem::Counted {
                count: count.scalar().unwrap_or(Scalar::Int32),
                component: component.erase(),
            },
        }
    }
}

impl fmt::Display for Ty {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Primitive(Primitive::Sized(Scalar::Int32)) => f.write_str("INT32"),
            Self::Primitive(primitive) => primitive.scalar().fmt(f),
            Self::Array(Some(length), component) => write!(f, "[{length}]{component}"),
            Self::Array(None, component) => write!(f, "[]{component}"),
            Self::Named(named) => f.write_str(&named.identity.name),
            Self::Channel(protocol) => write!(f, "CHAN OF {protocol}"),
            Self::Timer => f.write_str("TIMER"),
            Self::Port(data) => write!(f, "PORT OF {data}"),
        }
    }
}

impl fmt::Display for Protocol {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match (&self.identity, &self.shape) {
            (Some(identity), _) => f.write_str(&identity.name),
            (None, Shape::Sequential(items)) => items.iter().try_for_each(|item| item.fmt(f)),
            (None, _) => f.write_str("ANY"),
        }
    }
}

impl fmt::Display for Item {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Value(ty) => ty.fmt(f),
            Self::Counted(count, component) => write!(f, "{count}::[]{component}"),
        }
    }
}
