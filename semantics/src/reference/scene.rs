//! The names by which a user knows the processes and channels of a configuration.

use std::fmt::Write;

use occrun_compiler::Span;
use occrun_compiler::tree::{Callee, NameKind, Process, ProcessKind};

use super::configuration::{Channel, Frame, Thread};
use super::store::{Area, CHANNEL, Datum, cells};
use super::{Step, ThreadId};
use crate::Model;

/// A process at a point in the source.
#[derive(Debug, Clone)]
pub struct Actor {
    /// What it calls, or where it starts, with the indices of the `PAR`s around it.
    pub name: String,
    /// Where it is.
    pub span: Span,
    pub(crate) thread: ThreadId,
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

    pub(crate) fn channel(&self, channel: Channel) -> String {
        let (owner, offset) = channel.declaration();
        let mut bindings = (self.thread)(owner).bindings.iter().rev();
        let declared = bindings.find_map(|&(name, datum)| {
            let (name, Datum::Stored(location)) = (&self.model.program[name], datum) else {
                return None;
            };
            let distance = offset.checked_sub(location.offset)?;
            (matches!(name.kind, NameKind::Declared | NameKind::Console)
                && location.area == Area::Thread(owner)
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
}
