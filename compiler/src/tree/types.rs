//! Types and protocols, with their layout in memory.

use std::fmt;
use std::sync::Arc;

/// A primitive data type.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub enum Scalar {
    /// One byte, 0 or 1.
    Bool,
    /// Unsigned, 0 to 255.
    Byte,
    /// `INT16`
    Int16,
    /// `INT` and `INT32`
    Int32,
    /// `INT64`
    Int64,
    /// `REAL32`
    Real32,
    /// `REAL64`
    Real64,
}

impl Scalar {
    /// The size in bytes.
    pub fn size(self) -> u32 {
        match self {
            Self::Bool | Self::Byte => 1,
            Self::Int16 => 2,
            Self::Int32 | Self::Real32 => 4,
            Self::Int64 | Self::Real64 => 8,
        }
    }

    /// As on a 32-bit transputer, nothing needs more than word alignment: programs retype any two
    /// adjacent `INT`s to an `INT64`.
    pub fn align(self) -> u32 {
        self.size().min(4)
    }

    /// `REAL32` or `REAL64`.
    pub fn is_real(self) -> bool {
        matches!(self, Self::Real32 | Self::Real64)
    }

    /// The least and greatest values, for any type but a real.
    pub fn range(self) -> Option<(i64, i64)> {
        match self {
            Self::Bool => Some((0, 1)),
            Self::Byte => Some((0, 255)),
            Self::Int16 => Some((i16::MIN.into(), i16::MAX.into())),
            Self::Int32 => Some((i32::MIN.into(), i32::MAX.into())),
            Self::Int64 => Some((i64::MIN, i64::MAX)),
            Self::Real32 | Self::Real64 => None,
        }
    }
}

/// The type of a name, element or expression. Cheap to clone.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum Type {
    /// A primitive data type.
    Scalar(Scalar),
    /// Components side by side, with no padding.
    Array {
        /// `None` when it is known only at run time.
        length: Option<u32>,
        /// The type of each component.
        component: Arc<Type>,
    },
    /// A record, packed or not.
    Record(Arc<Record>),
    /// A channel.
    Channel(Arc<Protocol>),
    /// A timer.
    Timer,
    /// A port that carries the given data type.
    Port(Arc<Type>),
}

impl Type {
    /// `INT`
    pub const INT: Self = Self::Scalar(Scalar::Int32);
    /// `BOOL`
    pub const BOOL: Self = Self::Scalar(Scalar::Bool);
    /// `BYTE`
    pub const BYTE: Self = Self::Scalar(Scalar::Byte);

    /// An array of `component`.
    pub fn array(length: Option<u32>, component: Self) -> Self {
        let component = Arc::new(component);
        Self::Array { length, component }
    }

    /// The primitive type that this is, if it is one.
    pub fn scalar(&self) -> Option<Scalar> {
        match self {
            Self::Scalar(scalar) => Some(*scalar),
            _ => None,
        }
    }

    /// The type of an array's components.
    pub fn component(&self) -> Option<&Self> {
        match self {
            Self::Array { component, .. } => Some(component),
            _ => None,
        }
    }

    /// The type that remains when every array dimension is taken away.
    pub fn base(&self) -> &Self {
        self.component().map_or(self, Self::base)
    }

    /// An array's lengths, outermost first. Empty for any other type.
    pub fn dimensions(&self) -> Vec<Option<u32>> {
        let mut lengths = Vec::new();
        let mut ty = self;
        while let Self::Array { length, component } = ty {
            lengths.push(*length);
            ty = component;
        }
        lengths
    }

    /// Whether it holds values, as opposed to channels, timers or ports.
    pub fn is_data(&self) -> bool {
        matches!(self.base(), Self::Scalar(_) | Self::Record(_))
    }

    /// The size in bytes of data or ports, below 2³¹. `None` for channels, timers and open arrays.
    pub fn size(&self) -> Option<u32> {
        match self {
            Self::Scalar(scalar) => Some(scalar.size()),
            Self::Array { length, component } => component.size()?.checked_mul((*length)?),
            Self::Record(record) => Some(record.size),
            Self::Port(data) => data.size(),
            Self::Channel(_) | Self::Timer => None,
        }
    }

    /// The alignment in bytes of data or ports. The fields of a packed record may lie off theirs.
    pub fn align(&self) -> u32 {
        match self.base() {
            Self::Scalar(scalar) => scalar.align(),
            Self::Record(record) => record.align,
            Self::Port(data) => data.align(),
            _ => 1,
        }
    }
}

/// The layout of a record type.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Record {
    /// The name of its `DATA TYPE`.
    pub name: String,
    /// In the order of their declaration.
    pub fields: Vec<Field>,
    /// In bytes, a multiple of `align`.
    pub size: u32,
    /// In bytes.
    pub align: u32,
}

/// One field of a [`Record`].
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct Field {
    /// As the source spells it.
    pub name: String,
    /// A data type of known size.
    pub ty: Type,
    /// Bytes from the start of the record.
    pub offset: u32,
}

/// What a channel carries.
#[derive(Debug, PartialEq, Eq, Hash)]
pub enum Protocol {
    /// `CHAN OF ANY`: each item has the type of the expression or variable that is written for it.
    Any,
    /// A sequential protocol. A simple protocol has one item.
    Sequential(Vec<ProtocolItem>),
    /// A variant protocol, indexed by [`Tag`].
    Variant(Vec<ProtocolVariant>),
}

/// One case of a variant protocol.
#[derive(Debug, PartialEq, Eq, Hash)]
pub struct ProtocolVariant {
    /// The tag as the source spells it.
    pub name: String,
    /// What follows the tag.
    pub items: Vec<ProtocolItem>,
}

/// One part of a message.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
pub enum ProtocolItem {
    /// A value of a data type of known size.
    Value(Type),
    /// `count::[]component`
    Counted {
        /// `BYTE` or an integer type.
        count: Scalar,
        /// A data type of known size.
        component: Type,
    },
}

/// A variant's position in its protocol. It travels as one byte.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, PartialOrd, Ord)]
pub struct Tag(pub u8);

impl fmt::Display for Scalar {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Bool => "BOOL",
            Self::Byte => "BYTE",
            Self::Int16 => "INT16",
            Self::Int32 => "INT",
            Self::Int64 => "INT64",
            Self::Real32 => "REAL32",
            Self::Real64 => "REAL64",
        })
    }
}

impl fmt::Display for Type {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Scalar(scalar) => scalar.fmt(f),
            Self::Array { length, component } => match length {
                Some(length) => write!(f, "[{length}]{component}"),
                None => write!(f, "[]{component}"),
            },
            Self::Record(record) => f.write_str(&record.name),
            Self::Channel(_) => f.write_str("CHAN"),
            Self::Timer => f.write_str("TIMER"),
            Self::Port(data) => write!(f, "PORT OF {data}"),
        }
    }
}
