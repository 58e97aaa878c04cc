//! What routines and value processes do to the names outside them. This gives each routine its free
//! names, keeps functions free of side effects, and holds channels to their direction marks.

use super::Checker;
use crate::session::{Fallible, Symbol};
use crate::tree::{Constant, Direction, Element, ElementKind, NameId};
use crate::{Diagnostic, Span};

/// What is known of a name beyond its declaration.
#[derive(Debug, Default)]
pub(super) struct Facts {
    /// How many frames enclose its declaration.
    depth: usize,
    /// For an abbreviation, the declared names and parameters that it is finally a part of.
    pub(super) origins: Option<Vec<NameId>>,
    /// For a `VAL` abbreviation, its value if that follows from calls of constant functions.
    pub(super) value: Option<Constant>,
    pub(super) mentioned: bool,
    pub(super) written: bool,
    pub(super) inputs: bool,
    pub(super) outputs: bool,
    /// It is passed as a `CHAN OF SP`, whatever its own protocol.
    pub(super) reaches_host: bool,
}

impl Facts {
    pub(super) fn at_depth(depth: usize) -> Self {
        Self {
            depth,
            ..Self::default()
        }
    }
}

/// A routine or a value process that is being checked, or what it was found to do.
#[derive(Debug, Default)]
pub(super) struct Frame {
    /// `None` for a value process.
    pub(super) routine: Option<Symbol>,
    /// The names from outside that it mentions.
    pub(super) mentions: Vec<NameId>,
    /// The variables from outside that it changes.
    pub(super) writes: Vec<NameId>,
    /// The first thing in it that no function may do.
    pub(super) interaction: Option<(&'static str, Span)>,
}

/// The names that an element is a part of: several for a table of channels.
pub(super) fn roots(element: &Element) -> Vec<NameId> {
    match &element.kind {
        ElementKind::Name(name) => vec![*name],
        ElementKind::Subscript { array: whole, .. }
        | ElementKind::Segment { array: whole, .. }
        | ElementKind::Field { record: whole, .. } => roots(whole),
        ElementKind::Table(elements) => elements.iter().flat_map(roots).collect(),
        ElementKind::Value(_) => Vec::new(),
    }
}

impl Checker<'_, '_> {
    pub(super) fn facts(&mut self, name: NameId) -> &mut Facts {
        &mut self.facts[name.0 as usize]
    }

    /// The declared names and parameters behind an element.
    pub(super) fn origins(&mut self, element: &Element) -> Vec<NameId> {
        let mut origins = Vec::new();
        for root in roots(element) {
            origins.extend_from_slice(self.facts(root).origins.as_deref().unwrap_or(&[root]));
        }
        origins.sort_unstable();
        origins.dedup();
        origins
    }

    /// The innermost frame, if the name is from outside it.
    fn frame_inside(&mut self, name: NameId) -> Option<&mut Frame> {
        let is_outside = self.facts(name).depth < self.unit.frames.len();
        self.unit.frames.last_mut().filter(|_| is_outside)
    }

    /// Runs `check` inside a new frame, and gives what it did.
    pub(super) fn in_frame<T>(
        &mut self,
        routine: Option<Symbol>,
        check: impl FnOnce(&mut Self) -> T,
    ) -> (T, Frame) {
        self.unit.frames.push(Frame {
            routine,
            ..Frame::default()
        });
        let result = self.in_scope(check);
        let mut frame = self.unit.frames.pop().unwrap_or_default();
        for names in [&mut frame.mentions, &mut frame.writes] {
            names.sort_unstable();
            names.dedup();
        }
        (result, frame)
    }

    pub(super) fn note_mention(&mut self, name: NameId) {
        self.facts(name).mentioned = true;
        if let Some(frame) = self.frame_inside(name) {
            frame.mentions.push(name);
        }
    }

    /// Runs `check`, and forgets the names that it mentions if its result `is_constant`.
    pub(super) fn unless_folded<T>(
        &mut self,
        check: impl FnOnce(&mut Self) -> Fallible<T>,
        is_constant: fn(&T) -> bool,
    ) -> Fallible<T> {
        let before = self
            .unit
            .frames
            .last()
            .map_or(0, |frame| frame.mentions.len());
        let result = check(self)?;
        if let Some(frame) = self.unit.frames.last_mut().filter(|_| is_constant(&result)) {
            frame.mentions.truncate(before);
        }
        Ok(result)
    }

    pub(super) fn note_write(&mut self, variable: &Element) -> Fallible<()> {
        let origins = self.origins(variable);
        origins
            .into_iter()
            .try_for_each(|origin| self.note_write_of(origin, variable.span))
    }

    fn note_write_of(&mut self, name: NameId, span: Span) -> Fallible<()> {
        self.facts(name).written = true;
        match self.frame_inside(name) {
            Some(frame) if frame.routine.is_some() => frame.writes.push(name),
            Some(_) => {
                let name = self.name(name);
                let message = format!(
                    "a FUNCTION or VALOF cannot change `{}`, which is declared outside it",
                    name.text
                );
                let error = Diagnostic::error(span, message).also(name.span, "declared here");
                return self.refuse(error.help("give the new value as a result, or use a PROC"));
            }
            None => {}
        }
        Ok(())
    }

    /// Notes an input, an output, a `PAR` or an `ALT`. `what` names it for a message.
    pub(super) fn note_interaction(&mut self, what: &'static str, span: Span) {
        match self.unit.frames.last_mut() {
            Some(frame) if frame.routine.is_some() => {
                _ = frame.interaction.get_or_insert((what, span))
            }
            Some(_) => {
                let error =
                    Diagnostic::error(span, format!("a FUNCTION or VALOF cannot have {what}"));
                self.session
                    .report(error.help("only a PROC can communicate or run processes in parallel"));
            }
            None => {}
        }
    }

    /// Takes on what a routine that is called here does.
    pub(super) fn note_call(&mut self, callee: &Frame, span: Span) -> Fallible<()> {
        callee
            .mentions
            .iter()
            .for_each(|&name| self.note_mention(name));
        callee
            .writes
            .iter()
            .try_for_each(|&name| self.note_write_of(name, span))?;
        if let Some((what, at)) = callee.interaction {
            if self
                .unit
                .frames
                .last()
                .is_some_and(|frame| frame.routine.is_none())
            {
                let error = Diagnostic::error(
                    span,
                    format!("a FUNCTION or VALOF cannot call a PROC that has {what}"),
                );
                return self.refuse(error.also(at, "it is here"));
            }
            self.note_interaction(what, at);
        }
        Ok(())
    }

    /// Notes that one end of some channels is used.
    pub(super) fn note_direction(
        &mut self,
        channel: &Element,
        direction: Direction,
    ) -> Fallible<()> {
        for origin in self.origins(channel) {
            let facts = self.facts(origin);
            *(if direction == Direction::Input {
                &mut facts.inputs
            } else {
                &mut facts.outputs
            }) = true;
        }
        let mut names = roots(channel).into_iter().map(|root| self.name(root));
        match names.find(|name| name.direction.is_some_and(|marked| marked != direction)) {
            None => Ok(()),
            Some(name) => {
                let (allowed, used) = match direction {
                    Direction::Input => ("output", "input"),
                    Direction::Output => ("input", "output"),
                };
                let message = format!(
                    "`{}` is only for {allowed}, but this uses it for {used}",
                    name.text
                );
                let mut error = Diagnostic::error(channel.span, message);
                if name.span.end > name.span.start {
                    error = error.also(name.span, "marked here");
                }
                self.refuse(error)
            }
        }
    }
}
