//! A run as a user reads it: messages between processes, at source lines.

use std::collections::HashSet;
use std::fmt::Write;

use crate::Model;
use crate::reference::configuration::{Control, Thread};
use crate::reference::{Actor, Configuration, Event, Log, Scene, ThreadId};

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
