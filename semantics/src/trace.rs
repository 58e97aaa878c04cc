//! A run as a user reads it: messages between processes, at source lines.

use std::collections::HashSet;
use std::fmt::Write;

use occrun_compiler::Span;
use occrun_compiler::tree::{
    Callee, NameKind, Process, ProcessKind, Protocol, ProtocolItem, Scalar, Type,
};

use crate::Model;
use crate::reference::arithmetic::{escape, show};
use crate::reference::communication::{protocol, protocol_items};
use crate::reference::configuration::{Channel, Control, Frame, Thread};
use crate::reference::store::{Area, CHANNEL, Cell, Datum, cells, decode};
use crate::reference::{Configuration, Step, ThreadId};

/// A process at a place in the source.
#[derive(Debug, Clone)]
pub struct Actor {
    /// What it calls, or where it starts, with the indices of the `PAR`s around it.
    pub name: String,
    /// Where it is.
    pub span: Span,
    pub(crate) thread: ThreadId,
}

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

/// The threads of a configuration, perhaps in the middle of a step.
pub(crate) struct Scene<'a, 'p> {
    pub(crate) model: &'a Model,
    pub(crate) thread: &'a dyn Fn(ThreadId) -> &'a Thread<'p>,
}

impl<'a, 'p> Scene<'a, 'p> {
    /// A thread and those that started it, innermost first.
    fn ancestry(&self, id: ThreadId) -> impl Iterator<Item = &'a Thread<'p>> {
        let thread = self.thread;
        std::iter::successors(Some(thread(id)), move |it| it.parent.map(thread))
    }

    /// `span`, or if that is in a library, the user's call that led there.
    pub(crate) fn in_user_source(&self, id: ThreadId, span: Span) -> Span {
        let frames = self.ancestry(id).flat_map(|it| it.frames.iter().rev());
        let calls = frames.filter_map(|frame| match frame {
            Frame::Call(call) => Some(call.span),
            _ => None,
        });
        let mut chain = std::iter::once(span).chain(calls);
        chain
            .find(|&it| !self.model.is_built_in(it))
            .unwrap_or(span)
    }

    pub(crate) fn actor(&self, thread: ThreadId, span: Span) -> Actor {
        let origin = (self.thread)(thread).origin.0;
        let mut name = self.routine(origin).unwrap_or_else(|| match thread {
            ThreadId::MAIN => "program".into(),
            _ => format!("branch@{}", self.model.line(origin.span)),
        });
        let indices: Vec<i32> = self.ancestry(thread).filter_map(|it| it.replica).collect();
        for index in indices.iter().rev() {
            _ = write!(name, "[{index}]");
        }
        let span = self.in_user_source(thread, span);
        Actor { name, span, thread }
    }

    /// The procedure that is all of `process`.
    fn routine(&self, process: &Process) -> Option<String> {
        match &process.kind {
            ProcessKind::Block(_, body) | ProcessKind::Processor { body, .. } => self.routine(body),
            ProcessKind::Call(call) => match call.callee {
                Callee::Routine(id) => Some(self.model.program[id].name.clone()),
                Callee::Primitive(_) => None,
            },
            _ => None,
        }
    }

    fn channel(&self, channel: Channel) -> String {
        let (owner, offset) = channel.declaration();
        let mut bindings = (self.thread)(owner).bindings.iter().rev();
        let declared = bindings.find_map(|&(name, datum)| {
            let (name, Datum::Stored(place)) = (&self.model.program[name], datum) else {
                return None;
            };
            let distance = offset.checked_sub(place.offset)?;
            (matches!(name.kind, NameKind::Declared | NameKind::Console)
                && place.area == Area::Thread(owner)
                && u64::from(distance) < cells(&name.ty)?)
            .then_some((name, distance / CHANNEL.size()))
        });
        let Some((name, mut position)) = declared else {
            return "a channel".into();
        };
        let mut subscripts = String::new();
        for length in name.ty.dimensions().into_iter().flatten().rev() {
            subscripts.insert_str(0, &format!("[{}]", position % length));
            position /= length;
        }
        name.text.clone() + &subscripts
    }
}

impl<'p> Step<'_, 'p> {
    pub(crate) fn in_scene<T>(&self, look: impl FnOnce(&Scene<'_, 'p>) -> T) -> T {
        look(&Scene {
            model: self.world.model,
            thread: &|id| self.thread(id),
        })
    }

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

/// A run that goes wrong.
#[derive(Debug)]
pub struct Trace {
    /// In order. None is an [`Event::Order`]. For an error, only those that lead to it.
    pub events: Vec<Event>,
    /// Whether there were others before them.
    pub is_partial: bool,
    /// The process that fails, or all that wait, each with what it waits for.
    pub last: Vec<(Actor, String)>,
}

impl Trace {
    /// `failed` is the thread whose error ends the run, unless it ends in deadlock.
    pub(crate) fn new(
        model: &Model,
        log: Log,
        end: &Configuration,
        failed: Option<ThreadId>,
    ) -> Self {
        let mut events = match failed {
            Some(thread) => causes(log.events, thread),
            None => log.events,
        };
        events.retain(|event| !matches!(event, Event::Order(..)));
        Self {
            events,
            is_partial: log.skip > 0,
            last: situation(model, end, failed),
        }
    }

    /// The last `length` lines of it, and where it ends.
    pub fn render(&self, model: &Model, length: usize) -> String {
        let lines = joined(&self.events);
        let omitted = lines.len().saturating_sub(length);
        let rows = lines[omitted..].iter().map(|event| match event {
            Event::Message {
                sender,
                receiver,
                channel,
                text,
            } => {
                let [from, to] = [sender, receiver].map(|actor| {
                    let actor = actor.as_ref();
                    actor.map_or("console".into(), |actor| actor.describe(model))
                });
                [from, format!("-> {to}"), format!("{channel} ! {text}")]
            }
            Event::Choice { actor, is_timeout } => [
                actor.describe(model),
                if *is_timeout {
                    "   times out"
                } else {
                    "   chooses"
                }
                .into(),
                model.source(actor.span).into(),
            ],
            Event::Order(..) => Default::default(),
        });
        let mut text = match (self.is_partial, omitted) {
            _ if lines.is_empty() && !self.is_partial => "before any message:\n".to_owned(),
            (false, 0) => "after these messages:\n".into(),
            (false, _) => format!("after {omitted} earlier messages, and these:\n"),
            (true, _) => "after many earlier messages, and these:\n".into(),
        };
        if !lines.is_empty() {
            text += &table(rows.collect());
            text += "then:\n";
        }
        let last = self.last.iter().take(length).map(|(actor, what)| {
            let source = model.source(actor.span).into();
            [actor.describe(model), what.clone(), source]
        });
        text += &table(last.collect());
        if self.last.len() > length {
            _ = writeln!(text, "  and {} more processes", self.last.len() - length);
        }
        text
    }
}

impl Actor {
    fn describe(&self, model: &Model) -> String {
        match self.span.file == model.program.main.span.file {
            true => format!("{} (line {})", self.name, model.line(self.span)),
            false => format!("{} ({})", self.name, model.location(self.span)),
        }
    }
}

/// Where the `failed` thread is, or else every thread that is not waiting for its branches.
pub(crate) fn situation(
    model: &Model,
    configuration: &Configuration,
    failed: Option<ThreadId>,
) -> Vec<(Actor, String)> {
    let scene = Scene {
        model,
        thread: &|id| configuration.thread(id),
    };
    let threads = configuration.live();
    let threads = threads.filter(|(id, _)| failed.is_none_or(|failed| failed == *id));
    let describe = |(id, thread): (ThreadId, &Thread)| {
        let waits = |verb, channel| format!("waits to {verb} {}", scene.channel(channel));
        let (span, what) = match &thread.control {
            Control::Output(offer) => (offer.output.span, waits("output on", offer.channel)),
            Control::Input(request) => (request.span, waits("input from", request.channel)),
            Control::Held(span) => (*span, "waits for an extended input to end".into()),
            Control::Alternation(alternation) => {
                const SHOWN: usize = 4;
                let names = alternation.channels().map(|it| scene.channel(it));
                let mut names: Vec<String> = names.take(SHOWN + 1).collect();
                names.iter_mut().skip(SHOWN).for_each(|it| *it = "…".into());
                let what = match names.is_empty() {
                    true => "waits with no guard enabled".into(),
                    false => format!("waits for any of {}", names.join(", ")),
                };
                (alternation.span, what)
            }
            Control::Aborted(fault) => (fault.span, "fails".into()),
            _ => return None,
        };
        Some((scene.actor(id, span), what))
    };
    threads.filter_map(describe).collect()
}

/// The events without which `thread` would not be where it is.
fn causes(events: Vec<Event>, thread: ThreadId) -> Vec<Event> {
    let mut relevant = HashSet::from([thread]);
    let matters = |event: &Event| match event {
        Event::Message {
            sender, receiver, ..
        } => {
            let threads = || sender.iter().chain(receiver).map(|actor| actor.thread);
            let matters = threads().any(|thread| relevant.contains(&thread));
            relevant.extend(threads().filter(|_| matters));
            matters
        }
        Event::Choice { actor, .. } => relevant.contains(&actor.thread),
        Event::Order(before, after) => relevant.contains(after) && relevant.insert(*before),
    };
    let mut causes: Vec<Event> = events.into_iter().rev().filter(matters).collect();
    causes.reverse();
    causes
}

/// Makes one string of each run of bytes that a process writes to the console.
fn joined(events: &[Event]) -> Vec<Event> {
    let mut lines: Vec<Event> = Vec::new();
    for event in events {
        if let Some((thread, channel, byte)) = written(event)
            && let Some(last) = lines.last_mut()
            && let Some((_, _, string)) =
                written(last).filter(|it| (it.0, it.1) == (thread, channel))
        {
            let string = format!("\"{string}{byte}\"");
            if let Event::Message { text, .. } = last {
                *text = string;
            }
        } else {
            lines.push(event.clone());
        }
    }
    lines
}

/// Who writes to which channel of the console, and what stands between the quotes.
fn written(event: &Event) -> Option<(ThreadId, &str, &str)> {
    match event {
        Event::Message {
            sender: Some(sender),
            receiver: None,
            channel,
            text,
        } if text.starts_with(['\'', '"']) => {
            Some((sender.thread, channel, &text[1..text.len() - 1]))
        }
        _ => None,
    }
}

pub(crate) fn table(rows: Vec<[String; 3]>) -> String {
    let width = |column: usize| rows.iter().map(|row| row[column].chars().count()).max();
    let (first, second) = (width(0).unwrap_or(0), width(1).unwrap_or(0));
    let line = |[a, b, c]: &[String; 3]| format!("  {a:first$}  {b:second$}  {c}\n");
    rows.iter().map(line).collect()
}
