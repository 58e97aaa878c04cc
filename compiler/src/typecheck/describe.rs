//! Names and constants in occam's own words, for an editor to show.

use super::Checker;
use super::routine::Signature;
use super::scope::Meaning;
use super::types::{Body, Identity, Item, Shape, Ty};
use crate::constant::fold;
use crate::index::{Definition, DefinitionKind as Kind};
use crate::tree::{Callee, Constant, Direction, NameId, NameKind, Scalar, Type};

impl Checker<'_, '_> {
    pub(super) fn describe(&self, name: &str, meaning: &Meaning) -> Definition {
        let (kind, detail) = match meaning {
            Meaning::Unknown => (Kind::Unknown, name.to_owned()),
            Meaning::Object(id, ty) => {
                let kind = match ty.base() {
                    Ty::Channel(_) => Kind::Channel,
                    Ty::Timer => Kind::Timer,
                    Ty::Port(_) => Kind::Port,
                    _ if self.is_value(*id) => Kind::Value,
                    _ => Kind::Variable,
                };
                let value = self.facts[id.0 as usize]
                    .value
                    .as_ref()
                    .map(|value| literal(value, &ty.erase()));
                let kind = if value.is_some() {
                    Kind::Constant
                } else {
                    kind
                };
                return Definition {
                    value,
                    ..Definition::new(name, kind, self.object(name, *id, ty))
                };
            }
            Meaning::Constant(constant, ty) => {
                let value = Some(literal(constant, &ty.erase()));
                return Definition {
                    value,
                    ..Definition::new(name, Kind::Constant, format!("VAL {ty} {name}"))
                };
            }
            Meaning::Type(ty) => (Kind::DataType, self.data_type_text(name, ty)),
            Meaning::Protocol(protocol) => {
                let body = match &protocol.shape {
                    Shape::Any => " IS ANY".to_owned(),
                    Shape::Sequential(items) => format!(" IS {}", item_texts(items).join("; ")),
                    Shape::Variant(variants) => {
                        variants
                            .iter()
                            .fold("\n  CASE".to_owned(), |text, (tag, items)| {
                                format!("{text}\n    {}", variant_text(self.spelling(*tag), items))
                            })
                    }
                };
                (Kind::Protocol, format!("PROTOCOL {name}{body}"))
            }
            Meaning::Routine(signature) => {
                let kind = if signature.results.is_empty() {
                    Kind::Procedure
                } else {
                    Kind::Function
                };
                let (detail, parameters) = self.heading(name, signature);
                return Definition {
                    parameters,
                    ..Definition::new(name, kind, detail)
                };
            }
            Meaning::Template(template) => {
                let text = self.session.sources.text(template.routine.span);
                (
                    Kind::Procedure,
                    format!("PROC {}", text.lines().next().unwrap_or(name)),
                )
            }
        };
        Definition::new(name, kind, detail)
    }

    fn is_value(&self, id: NameId) -> bool {
        matches!(
            self.name(id).kind,
            NameKind::Value | NameKind::ValueParameter | NameKind::Index
        )
    }

    fn object(&self, name: &str, id: NameId, ty: &Ty) -> String {
        let mode = if self.is_value(id) { "VAL " } else { "" };
        let mark = match self.name(id).direction {
            Some(Direction::Input) => "?",
            Some(Direction::Output) => "!",
            None => "",
        };
        format!("{mode}{ty} {name}{mark}")
    }

    fn heading(&self, name: &str, signature: &Signature) -> (String, Vec<String>) {
        if let Callee::Primitive(primitive) = signature.callee {
            return primitive.heading(name);
        }
        let parameters: Vec<_> = signature
            .parameters
            .iter()
            .filter_map(|parameter| {
                let id = parameter.name?;
                Some(self.object(&self.name(id).text, id, &parameter.ty))
            })
            .collect();
        let results: Vec<_> = signature.results.iter().map(Ty::to_string).collect();
        let kind = if results.is_empty() {
            "PROC".to_owned()
        } else {
            format!("{} FUNCTION", results.join(", "))
        };
        (
            format!("{kind} {name} ({})", parameters.join(", ")),
            parameters,
        )
    }

    fn data_type_text(&self, name: &str, ty: &Ty) -> String {
        match (ty, ty.erase()) {
            (Ty::Named(named), Type::Record(record)) if matches!(named.body, Body::Record(..)) => {
                let types = ty.as_record().map_or(&[][..], |(_, types)| types);
                let fields = record.fields.iter().zip(types);
                fields.fold(
                    format!("DATA TYPE {name}\n  RECORD"),
                    |text, (field, ty)| format!("{text}\n    {ty} {}:", field.name),
                )
            }
            _ => format!("DATA TYPE {name} IS {}", ty.underlying()),
        }
    }
}

/// The data type or protocol that is left when arrays and `CHAN OF` are taken away.
pub(super) fn named_part(ty: &Ty) -> Option<&Identity> {
    match ty {
        Ty::Array(_, inner) | Ty::Port(inner) => named_part(inner),
        Ty::Named(named) => Some(&named.identity),
        Ty::Channel(protocol) => protocol
            .identity
            .as_ref()
            .or_else(|| match &protocol.shape {
                Shape::Sequential(items) => items
                    .iter()
                    .find_map(|(Item::Value(ty) | Item::Counted(_, ty))| named_part(ty)),
                _ => None,
            }),
        Ty::Primitive(_) | Ty::Timer => None,
    }
}

pub(super) fn item_texts(items: &[Item]) -> Vec<String> {
    items.iter().map(Item::to_string).collect()
}

pub(super) fn variant_text(tag: &str, items: &[Item]) -> String {
    items
        .iter()
        .fold(tag.to_owned(), |text, item| format!("{text}; {item}"))
}

pub(super) fn literal(constant: &Constant, ty: &Type) -> String {
    /// A long table is cut short after about this many characters.
    const ROOM: usize = 200;
    let mut text = String::new();
    write_literal(&mut text, constant, ty, ROOM);
    text
}

fn write_literal(text: &mut String, constant: &Constant, ty: &Type, room: usize) {
    let real = |shortest: String| match shortest.split_once('e') {
        None => shortest,
        Some((digits, exponent)) => {
            let point = if digits.contains('.') { "" } else { ".0" };
            let sign = if exponent.starts_with('-') { "" } else { "+" };
            format!("{digits}{point}E{sign}{exponent}")
        }
    };
    *text += &match (constant, ty.scalar()) {
        (Constant::Int(value), Some(Scalar::Bool)) => {
            if *value == 0 { "FALSE" } else { "TRUE" }.to_owned()
        }
        (Constant::Int(value), Some(Scalar::Byte)) => format!("'{}'", character(*value as u8)),
        (Constant::Int(value), _) => value.to_string(),
        (Constant::Real32(value), _) => real(format!("{value:?}")),
        (Constant::Real64(value), _) => real(format!("{value:?}")),
        (Constant::Bytes(bytes), _) if ty.component() == Some(&Type::BYTE) => {
            let shown: String = bytes.iter().take(room).copied().map(character).collect();
            format!(
                "\"{shown}\"{}",
                if bytes.len() > room { " ..." } else { "" }
            )
        }
        (Constant::Bytes(bytes), _) => return write_table(text, bytes, ty, room),
    };
}

fn write_table(text: &mut String, bytes: &[u8], ty: &Type, room: usize) {
    let part = |position: usize| match ty {
        Type::Record(record) => record
            .fields
            .get(position)
            .map(|field| (field.offset as usize, &field.ty)),
        Type::Array { length, component } if position < (*length)? as usize => {
            Some((position * component.size()? as usize, &**component))
        }
        _ => None,
    };
    text.push('[');
    for (position, (offset, ty)) in (0..).map_while(part).enumerate() {
        *text += if position > 0 { ", " } else { "" };
        let bytes = ty
            .size()
            .and_then(|size| bytes.get(offset..offset + size as usize));
        match bytes
            .filter(|_| text.len() < room)
            .and_then(|bytes| fold::from_bytes(bytes.into(), ty))
        {
            Some(constant) => write_literal(text, &constant, ty, room),
            None => {
                *text += "...";
                break;
            }
        }
    }
    text.push(']');
}

fn character(byte: u8) -> String {
    match byte {
        b'\n' => "*n".to_owned(),
        b'\r' => "*c".to_owned(),
        b'\t' => "*t".to_owned(),
        b'*' | b'\'' | b'"' => format!("*{}", char::from(byte)),
        b' '..=b'~' => char::from(byte).to_string(),
        _ => format!("*#{byte:02X}"),
    }
}
