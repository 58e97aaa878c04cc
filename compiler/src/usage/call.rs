//! Routines and their calls, and appendix E.3.

use std::rc::Rc;

use super::access::{Access, Mode, Terms};
use super::alias::Holder;
use super::location::{Location, look_up};
use super::record::RecordedCall;
use super::scope::Frame;
use super::term::Term;
use super::uses::Uses;
use super::walk::Walker;
use crate::Diagnostic;
use crate::tree::{Argument, Call, NameId, Routine, RoutineBody, RoutineId, Visitor};

/// All that a caller needs to know of a routine.
#[derive(Debug)]
pub(super) struct Summary {
    /// What it does to its parameters and free names.
    uses: Uses,
    pub(super) result: Term,
    /// When it was defined. Its body has already been checked against the locks of before then.
    defined: usize,
}

impl<'p> Walker<'p> {
    pub(super) fn summary(&mut self, id: RoutineId) -> Rc<Summary> {
        if let Some(summary) = &self.summaries[id.0 as usize] {
            return summary.clone();
        }
        let routine = &self.program[id];
        let defined = self.tick();
        let frame = Frame {
            entered: defined,
            routine: Some((id, defined)),
        };
        let outer = std::mem::replace(&mut self.frame, frame);
        routine
            .parameters
            .iter()
            .for_each(|&formal| self.declare(formal));
        let (mut uses, result) = self.collect_uses_with(|this| match &routine.body {
            RoutineBody::Function(valof) => this.value_process(valof),
            RoutineBody::Process(body) => {
                this.visit_process(body);
                Term::unknown()
            }
        });
        self.frame = outer;
        self.check_directions(routine, &uses);
        for &formal in &routine.parameters {
            self.ends.learn(formal, std::iter::once(&uses));
        }
        uses.condense();
        let limit = self
            .obligations
            .condense(&mut uses.pending, &mut self.environment);
        self.errors.extend(limit.err());
        self.summaries[id.0 as usize]
            .insert(Rc::new(Summary {
                uses,
                result,
                defined,
            }))
            .clone()
    }

    /// A routine has only one end of a channel from outside it.
    fn check_directions(&mut self, routine: &Routine, uses: &Uses) {
        /// Any further accesses to an array are not compared.
        const COMPARED: usize = 64;
        for (&name, accesses) in &uses.accesses {
            if !self.program.checks.usage || self.exemption(name).shared {
                continue;
            }
            let ends = |mode: Mode| {
                let is_plain = move |access: &&Access| {
                    let context = &access.region.context;
                    let is_single = access
                        .region
                        .ranges()
                        .all(|range| range.as_point().is_some());
                    access.mode == mode && is_single && context.terms().next().is_none()
                };
                accesses.iter().filter(is_plain).take(COMPARED)
            };
            let mut pairs = ends(Mode::Input).flat_map(|a| ends(Mode::Output).map(move |b| (a, b)));
            let is_channel = |access: &Access| {
                access.region.path.len() == self.program[name].ty.dimensions().len()
            };
            let both = pairs.find(|(a, b)| is_channel(a) && a.region.path == b.region.path);
            if let Some((input, output)) = both {
                let (channel, routine) = (&self.program[name].text, &routine.name);
                let message = format!("`{routine}` uses `{channel}` for both input and output");
                let error = Diagnostic::error(output.span, message).label("output here");
                let help = "a routine has one end of each channel from outside it: declare the channel inside, or use one for each direction";
                self.errors
                    .push(error.also(input.span, "input here").help(help));
            }
        }
    }

    /// A call is checked as the abbreviations that it stands for.
    pub(super) fn call(&mut self, id: RoutineId, call: &'p Call) {
        let (routine, summary) = (&self.program[id], self.summary(id));
        if self.mentions.is_some() {
            routine
                .free_names
                .iter()
                .for_each(|&name| self.mention(name, call.span));
        }
        let locks = self.locks.count();
        let locations = self.pass(call, &routine.parameters, &summary);
        let arguments = self.arguments(&routine.parameters, call);
        if routine.results.is_empty() {
            self.record.calls.push(RecordedCall {
                caller: self.frame.routine.map(|(caller, _)| caller),
                callee: id,
                span: call.span,
                values: arguments.clone(),
                references: locations.clone(),
            });
        }
        let arguments = look_up(&arguments);
        for (&name, accesses) in &summary.uses.accesses {
            let position = routine.parameters.iter().position(|&formal| formal == name);
            for access in accesses {
                let mut access = Access {
                    span: call.span,
                    element: None,
                    ..access.clone()
                };
                access.region.substitute(&arguments);
                match position.map(|position| (&call.arguments[position], &locations[position])) {
                    Some((Argument::Reference(element), location)) => {
                        location.project(
                            std::mem::take(&mut access.region),
                            &mut |root, region| {
                                self.uses.add(
                                    root,
                                    Access {
                                        region,
                                        span: element.span,
                                        ..access
                                    },
                                );
                            },
                        );
                    }
                    _ if access.region.context.simplify() => {
                        self.respect_locks(name, &access, summary.defined);
                        self.uses.add(name, access);
                    }
                    _ => {}
                }
            }
        }
        self.locks.release(locks);
        let pending = summary.uses.pending.iter();
        self.uses
            .pending
            .extend(pending.map(|pending| pending.called(call.span, &arguments)));
    }

    /// Evaluates the arguments and takes their locks.
    fn pass(&mut self, call: &'p Call, formals: &[NameId], summary: &Summary) -> Vec<Location> {
        let mut locations = Vec::new();
        for (&formal, argument) in formals.iter().zip(&call.arguments) {
            let reads = self.collect_uses(|this| {
                locations.push(match argument {
                    Argument::Reference(element) => this.locate(element),
                    Argument::Value(value) => {
                        this.visit_expression(value);
                        Location::Value
                    }
                });
                this.freeze_reads(Holder::Parameter(formal), &[]);
            });
            self.uses.merge(reads);
        }
        for ((&formal, argument), location) in formals.iter().zip(&call.arguments).zip(&locations) {
            if let Argument::Reference(element) = argument {
                let mode = if summary.uses.writes(formal) {
                    Mode::Write
                } else {
                    Mode::Read
                };
                let parts = self.whole(element, location, mode);
                self.take_parts(Holder::Parameter(formal), parts, &[]);
            }
        }
        locations
    }
}
