//! The log of a run: its messages and choices.

use occrun_compiler::Span;
use occrun_compiler::tree::{Process, ProcessKind, Protocol, ProtocolItem, Scalar, Type};

use super::arithmetic::{escape, show};
use super::communication::{protocol, protocol_items};
use super::configuration::{Channel, Control};
use super::store::{Cell, decode};
use super::{Actor, Step, ThreadId};

/// Something that a process does with another, or that it chooses to do.
#[derive(Debug, Clone)]
pub enum Event {
    /// A communication. `None` is the console.
    Message {
        /// Who outputs.
        sender: Option<Actor>,
        /// Who inputs.
        receiver: Option<Actor>,
        /// As it is declared, with its subscripts.
        channel: String,
        /// The values.
        text: String,
    },
    /// An `ALT` takes a guard that has no channel.
    Choice {
        /// Who, at which guard.
        actor: Actor,
        /// Whether the guard is a delay.
        is_timeout: bool,
    },
    /// The first thread starts the second, or ends before it goes on.
    Order(ThreadId, ThreadId),
}

/// The events of a run, after the first `skip`.
#[derive(Debug, Default)]
pub(crate) struct Log {
    pub(crate) skip: usize,
    pub(crate) seen: usize,
    pub(crate) events: Vec<Event>,
}

impl Log {
    pub(crate) fn wants_next(&mut self) -> bool {
        self.seen += 1;
        self.seen > self.skip
    }
}

impl Step<'_, '_> {
    /// The message that `sender` offers, or else that the keyboard has `typed`.
    pub(crate) fn message(
        &self,
        channel: Channel,
        sender: Option<ThreadId>,
        receiver: Option<(ThreadId, Span)>,
        typed: &[Cell],
    ) -> Event {
        let offer = sender.and_then(|id| match &self.thread(id).control {
            Control::Output(offer) => Some((id, offer)),
            _ => None,
        });
        self.in_scene(|scene| Event::Message {
            sender: offer.map(|(id, offer)| scene.actor(id, offer.output.span)),
            receiver: receiver.map(|(id, span)| scene.actor(id, span)),
            channel: scene.channel(channel),
            text: match offer {
                Some((_, offer)) => message_text(&offer.output, &offer.message)
                    .unwrap_or_else(|| format!("{} bytes", offer.message.len())),
                None => value_text(&Type::BYTE, &typed[typed.len() - 1..]),
            },
        })
    }

    pub(crate) fn guard_event(&self, span: Span, is_timeout: bool) -> Event {
        let actor = self.in_scene(|scene| scene.actor(self.id, span));
        Event::Choice { actor, is_timeout }
    }
}

/// `None` if the protocol does not tell.
fn message_text(output: &Process, mut message: &[Cell]) -> Option<String> {
    let ProcessKind::Output { channel, tag, .. } = &output.kind else {
        return None;
    };
    let mut parts = Vec::new();
    if let (Protocol::Variant(variants), Some(tag)) = (protocol(channel), tag) {
        parts.push(variants[usize::from(tag.0)].name.clone());
        message.split_off_first()?;
    }
    for item in protocol_items(channel, *tag) {
        let (prefix, ty) = match item {
            ProtocolItem::Value(ty) => (String::new(), ty.clone()),
            ProtocolItem::Counted { count, component } => {
                let count = decode(*count, message.split_off(..count.size() as usize)?)?;
                let ty = Type::array(Some(count.try_into().ok()?), component.clone());
                (format!("{count}::"), ty)
            }
        };
        parts.push(prefix + &value_text(&ty, message.split_off(..ty.size()? as usize)?));
    }
    message.is_empty().then(|| parts.join("; "))
}

fn value_text(ty: &Type, cells: &[Cell]) -> String {
    const SHOWN: usize = 4;
    const SHOWN_BYTES: usize = 32;
    let part = |ty: &Type, offset: usize| value_text(ty, &cells[offset..]);
    match ty {
        Type::Scalar(scalar) => decode(*scalar, cells).map_or("?".into(), |it| show(*scalar, it)),
        Type::Array { length, component } => {
            let length = length.unwrap_or(0) as usize;
            let more = |shown| if length > shown { "…" } else { "" };
            if component.scalar() == Some(Scalar::Byte) {
                let bytes = cells[..length.min(SHOWN_BYTES)].iter();
                let bytes: Vec<u8> = bytes.map(|&it| it.try_into().unwrap_or(b'?')).collect();
                return format!("\"{}{}\"", escape(&bytes), more(SHOWN_BYTES));
            }
            let size = component.size().unwrap_or(0) as usize;
            let parts = (0..length.min(SHOWN)).map(|at| part(component, at * size));
            format!("[{}{}]", Vec::from_iter(parts).join(", "), more(SHOWN))
        }
        Type::Record(record) => {
            let parts = record
                .fields
                .iter()
                .map(|it| part(&it.ty, it.offset as usize));
            format!("[{}]", Vec::from_iter(parts).join(", "))
        }
        _ => String::new(),
    }
}
