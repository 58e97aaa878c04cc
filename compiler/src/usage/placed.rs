//! The walk over a `PLACED PAR`, which leaves a template of its placements.

use std::collections::BTreeSet;

use super::access::{Binder, Mode, Terms, free_symbols};
use super::obligation::Question;
use super::template::{Body, BodyTemplate, Template};
use super::term::{Symbol, Term};
use super::uses::Uses;
use super::walk::Walker;
use crate::interval::Interval;
use crate::tree::{NameId, Par, Process, ProcessKind, Replicator, Type, Visitor};
use crate::{Diagnostic, Span};

/// A `PROCESSOR`. The specifications and replicators around it are added as the walk leaves them.
struct Found<'p> {
    span: Span,
    number: Term,
    number_span: Span,
    /// Innermost first.
    replicators: Vec<(&'p Replicator, Binder)>,
    process: Process,
    uses: Uses,
    mentions: Vec<(NameId, Span)>,
}

impl<'p> Walker<'p> {
    pub(super) fn placed(&mut self, par: &'p Par, span: Span) {
        let entered = self.tick();
        let outer = std::mem::replace(&mut self.frame.entered, entered);
        let mut found = self.processors(par);
        self.frame.entered = outer;
        let mut captures = BTreeSet::new();
        for processor in &mut found {
            processor
                .mentions
                .retain(|(name, _)| self.declared[name.0 as usize] < entered);
            processor
                .mentions
                .iter()
                .for_each(|&(name, span)| self.check_capture(name, span));
            captures.extend(processor.mentions.iter().map(|(name, _)| *name));
        }
        let captures = Vec::from_iter(captures);
        let bodies = found
            .into_iter()
            .map(|found| self.leave_processor(found, &captures))
            .collect();
        let template = Template {
            id: par.id,
            captures,
            bodies,
        };
        let symbols = template.symbols();
        let pending = self
            .obligations
            .raise(Question::Placements(template), span, symbols);
        self.uses.pending.push(pending);
    }

    fn processors(&mut self, par: &'p Par) -> Vec<Found<'p>> {
        let replicator = par
            .replicator
            .as_ref()
            .map(|replicator| (replicator, self.bind(replicator)));
        let mut found: Vec<_> = par
            .branches
            .iter()
            .flat_map(|branch| self.branch(branch))
            .collect();
        if let Some(replicator) = replicator {
            self.environment.unbind();
            found
                .iter_mut()
                .for_each(|processor| processor.replicators.push(replicator.clone()));
        }
        found
    }

    fn branch(&mut self, branch: &'p Process) -> Vec<Found<'p>> {
        match &branch.kind {
            ProcessKind::Par(par) => self.processors(par),
            ProcessKind::Processor { number, body } => {
                let (mentions, uses) =
                    self.mentioned_by(|this| this.collect_uses(|this| this.visit_process(body)));
                self.collect_uses(|this| this.visit_expression(number));
                vec![Found {
                    span: branch.span,
                    number: self.term(number),
                    number_span: number.span,
                    replicators: Vec::new(),
                    process: (**body).clone(),
                    uses,
                    mentions,
                }]
            }
            ProcessKind::Block(specifications, inner) => {
                let (mentions, scope) = self.mentioned_by(|this| this.open(specifications));
                let mut found = self.branch(inner);
                let mut bodies: Vec<_> = found
                    .iter_mut()
                    .map(|processor| &mut processor.uses)
                    .collect();
                let outside = self.close(scope, &mut bodies);
                let outside = |symbol| outside.get(&symbol).cloned();
                for processor in &mut found {
                    processor.number = processor.number.substitute(&outside);
                    processor
                        .replicators
                        .iter_mut()
                        .for_each(|(_, binder)| binder.substitute(&outside));
                    processor.mentions.extend(&mentions);
                    let body = std::mem::replace(&mut processor.process.kind, ProcessKind::Skip);
                    let body = Process {
                        kind: body,
                        span: processor.process.span,
                    };
                    processor.process.kind =
                        ProcessKind::Block(specifications.clone(), body.into());
                }
                found
            }
            _ => {
                let message = "each branch of a PLACED PAR is a PROCESSOR or another PLACED PAR";
                self.errors.push(Diagnostic::error(branch.span, message));
                Vec::new()
            }
        }
    }

    /// Only values and channels can go to another node.
    fn check_capture(&mut self, id: NameId, span: Span) {
        let name = &self.program[id];
        let text = &name.text;
        let (what, help) = match name.ty.base() {
            _ if self.is_value(id) => return,
            Type::Channel(_) => return,
            Type::Timer => (
                "timer",
                "each processor has its own clock: declare the timer inside the PROCESSOR".into(),
            ),
            Type::Port(_) => (
                "port",
                "each processor has its own memory: declare the port inside the PROCESSOR".into(),
            ),
            _ => (
                "variable",
                format!(
                    "processors share no memory: declare it inside the PROCESSOR, send it over a channel, or give each a copy with `VAL {text}.value IS {text}:` above the PLACED PAR"
                ),
            ),
        };
        let message = format!("the {what} `{text}` is used in a placement but declared outside it");
        let error = Diagnostic::error(span, message).label("used on a processor here");
        self.errors
            .push(error.also(name.span, "declared here").help(help));
    }

    /// Whether it is the index of a loop with too many turns to have a variant for each.
    fn is_long_loop_index(&self, symbol: Symbol) -> bool {
        const TURNS: u128 = 4096;
        let values = self.environment.value(&symbol.into());
        values != Interval::ANY && values.most.abs_diff(values.least) > TURNS
    }

    /// Hands a processor's uses to the code around the `PLACED PAR`.
    fn leave_processor(&mut self, found: Found<'p>, captures: &[NameId]) -> BodyTemplate {
        let Found {
            span,
            number,
            number_span,
            replicators,
            process,
            mut uses,
            mentions,
        } = found;
        uses.accesses.values_mut().for_each(|accesses| {
            accesses.retain(|access| matches!(access.mode, Mode::Input | Mode::Output));
        });
        // Keep only the guards that bear on which processor or which channel this is. Any other
        // would make a needless variant for each turn of an enclosing loop.
        let mut identity = free_symbols([&number].into_iter(), &[]);
        identity.extend(replicators.iter().map(|(_, binder)| binder.index));
        for region in uses.regions() {
            let mut guards = std::mem::take(&mut region.context.guards);
            guards.retain(|guard| {
                let mut matters = |symbol| identity.contains(&symbol) || region.mentions(symbol);
                let is_costly = guard
                    .any_symbol(&mut |symbol| !matters(symbol) && self.is_long_loop_index(symbol));
                guard.any_symbol(&mut matters) && !is_costly || guard.as_constant().is_some()
            });
            region.context.guards = guards;
        }
        let position = |name: &NameId| captures.binary_search(name).ok().map(|at| at as u32);
        let mut ends = Vec::new();
        for (name, accesses) in &uses.accesses {
            let capture = position(name).into_iter();
            ends.extend(
                capture.flat_map(|capture| {
                    accesses.iter().map(move |access| (capture, access.clone()))
                }),
            );
        }
        for region in uses.regions() {
            region.processor.get_or_insert_with(|| number.clone());
        }
        uses.pending
            .iter_mut()
            .for_each(|pending| self.obligations.set_processor(pending, &number));
        replicators
            .iter()
            .for_each(|(_, binder)| uses.replicate(binder));
        self.uses.merge(uses);
        let values = mentions.iter().filter(|(name, _)| self.is_value(*name));
        let values: BTreeSet<u32> = values.filter_map(|(name, _)| position(name)).collect();
        let replicators = replicators.into_iter().rev();
        let (indices, binders) = replicators
            .map(|(replicator, binder)| {
                (
                    replicator.index,
                    (binder, replicator.start.span.to(replicator.count.span)),
                )
            })
            .unzip();
        let body = Body {
            span,
            indices,
            process,
            values: values.into_iter().collect(),
        };
        BodyTemplate {
            body,
            number,
            number_span,
            binders,
            ends,
        }
    }
}
