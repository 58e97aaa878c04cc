//! The walk over processes and expressions that records each use of a name.

use std::collections::{HashMap, HashSet};
use std::rc::Rc;

use super::OverlapChecks;
use super::access::{Access, Binder, Mode, Region};
use super::alias::{Exemption, Locks};
use super::call::Summary;
use super::ends::Ends;
use super::evaluate::Evaluator;
use super::obligation::Obligations;
use super::place::Place;
use super::scope::{Definition, Frame};
use super::term::{Symbol, Term};
use super::unset::Early;
use super::uses::Uses;
use crate::tree::*;
use crate::{Diagnostic, Span};

/// What the walk leaves behind.
#[derive(Debug)]
pub(crate) struct Findings {
    pub(crate) errors: Vec<Diagnostic>,
    pub(crate) warnings: Vec<Diagnostic>,
    pub(crate) overlaps: OverlapChecks,
    pub(crate) obligations: Obligations,
    pub(crate) evaluator: Evaluator,
}

pub(super) struct Walker<'p> {
    pub(super) program: &'p Program,
    /// Of the process so far.
    pub(super) uses: Uses,
    /// Indexed by [`RoutineId`].
    pub(super) summaries: Vec<Option<Rc<Summary>>>,
    /// Holds bounds on each index in scope.
    pub(super) evaluator: Evaluator,
    pub(super) obligations: Obligations,
    pub(super) locks: Locks,
    pub(super) ends: Ends,
    /// What [`Access::element`] refers to.
    pub(super) elements: Vec<&'p Element>,
    /// Counts declarations, locks and frames, to tell which came first.
    pub(super) clock: usize,
    /// When each name was declared.
    pub(super) declared: Vec<usize>,
    pub(super) frame: Frame,
    /// What the symbols of abbreviations stand for.
    pub(super) definitions: HashMap<Symbol, Definition>,
    /// The pragmas that abbreviations inherit.
    pub(super) exemptions: HashMap<NameId, Exemption>,
    /// What variables hold, while a function's result is being worked out.
    pub(super) contents: HashMap<NameId, Term>,
    /// Each name that is met, while something wants to know.
    pub(super) mentions: Option<Vec<(NameId, Span)>>,
    pub(super) overlaps: OverlapChecks,
    /// The names of `PLACE ... AT`, which may be set under another name.
    pub(super) placed_at: HashSet<NameId>,
    pub(super) errors: Vec<Diagnostic>,
    pub(super) warnings: Vec<Diagnostic>,
}

pub(crate) fn walk(program: &Program) -> Findings {
    let mut walker = Walker {
        program,
        uses: Uses::default(),
        summaries: vec![None; program.routines.len()],
        evaluator: Evaluator::default(),
        obligations: Obligations::default(),
        locks: Locks::default(),
        ends: Ends::default(),
        elements: Vec::new(),
        clock: 0,
        declared: vec![0; program.names.len()],
        frame: Frame::default(),
        definitions: HashMap::new(),
        exemptions: HashMap::new(),
        contents: HashMap::new(),
        mentions: None,
        overlaps: OverlapChecks::default(),
        placed_at: HashSet::new(),
        errors: Vec::new(),
        warnings: Vec::new(),
    };
    let mut uses = walker.gather(|walker| walker.process(&program.main));
    for channel in uses.accesses.keys().copied().collect::<Vec<_>>() {
        walker.retire(channel, &mut uses);
    }
    let Walker {
        mut errors,
        warnings,
        overlaps,
        mut obligations,
        mut evaluator,
        ends,
        ..
    } = walker;
    errors.extend(ends.errors());
    errors.extend(obligations.settle(uses.pending, &mut evaluator).err());
    Findings {
        errors,
        warnings,
        overlaps,
        obligations,
        evaluator,
    }
}

impl<'p> Walker<'p> {
    pub(super) fn tick(&mut self) -> usize {
        self.clock += 1;
        self.clock
    }

    /// The uses that `walk` records, apart from those so far.
    pub(super) fn gather(&mut self, walk: impl FnOnce(&mut Self)) -> Uses {
        self.gather_with(walk).0
    }

    pub(super) fn gather_with<T>(&mut self, walk: impl FnOnce(&mut Self) -> T) -> (Uses, T) {
        let earlier = std::mem::take(&mut self.uses);
        let result = walk(self);
        (std::mem::replace(&mut self.uses, earlier), result)
    }

    /// The names that `walk` meets, directly or in what it calls.
    pub(super) fn mentioned_by<T>(
        &mut self,
        walk: impl FnOnce(&mut Self) -> T,
    ) -> (Vec<(NameId, Span)>, T) {
        let outer = self.mentions.replace(Vec::new());
        let result = walk(self);
        let mut inner = std::mem::replace(&mut self.mentions, outer).unwrap_or_default();
        inner.sort_by_key(|(name, _)| *name);
        inner.dedup_by_key(|(name, _)| *name);
        inner
            .iter()
            .for_each(|&(name, span)| self.mention(name, span));
        (inner, result)
    }

    pub(super) fn mention(&mut self, name: NameId, span: Span) {
        if let Some(mentions) = &mut self.mentions {
            mentions.push((name, span));
        }
    }

    pub(super) fn process(&mut self, process: &'p Process) {
        match &process.kind {
            ProcessKind::Skip | ProcessKind::Stop => {}
            ProcessKind::Assign { targets, values } => {
                self.values(values);
                self.assign(targets);
            }
            ProcessKind::Input(input) => self.input(input),
            ProcessKind::Output { channel, items, .. } => {
                self.touch(channel, Mode::Output);
                for item in items {
                    let (OutputItem::Value(value) | OutputItem::Counted { array: value, .. }) =
                        item;
                    if let OutputItem::Counted { count, .. } = item {
                        self.expression(count);
                    }
                    self.expression(value);
                }
            }
            ProcessKind::PortOutput { port, value } => {
                self.touch(port, Mode::Port);
                self.expression(value);
            }
            ProcessKind::Seq(processes) => processes.iter().for_each(|next| self.process(next)),
            ProcessKind::ReplicatedSeq(replicator, body) => {
                self.replicated(replicator, |this| this.process(body));
            }
            ProcessKind::If(choices) => self.choices(choices),
            ProcessKind::Case(case) => self.case(case),
            ProcessKind::While(condition, body) => {
                self.expression(condition);
                let mut uses = self.gather(|this| this.process(body));
                uses.repeat();
                self.uses.merge(uses);
            }
            ProcessKind::Par(par) if par.kind == ParKind::Placed => self.placed(par, process.span),
            ProcessKind::Par(par) => self.parallel(par, process.span),
            ProcessKind::Processor { body, .. } => self.process(body),
            ProcessKind::Alt { alternatives, .. } => {
                alternatives
                    .iter()
                    .for_each(|alternative| self.alternative(alternative));
            }
            ProcessKind::Call(call) => self.call(call),
            ProcessKind::Block(specifications, body) => {
                self.block(specifications, |this| this.process(body));
            }
        }
    }

    /// Brings an index into scope. The caller unbinds it from the evaluator.
    pub(super) fn bind(&mut self, replicator: &'p Replicator) -> Binder {
        let mut value = |expression: &'p Expression| {
            self.expression(expression);
            self.term(expression)
        };
        let binder = Binder {
            index: Symbol::Value(replicator.index),
            start: value(&replicator.start),
            count: value(&replicator.count),
            step: replicator.step.as_ref().map_or(1.into(), value),
        };
        self.declare(replicator.index);
        self.evaluator
            .bind(binder.index, self.evaluator.indices(&binder));
        binder
    }

    fn replicated(&mut self, replicator: &'p Replicator, body: impl FnOnce(&mut Self)) {
        let binder = self.bind(replicator);
        let mut uses = self.gather(body);
        self.evaluator.unbind();
        uses.replicate(&binder);
        uses.repeat();
        self.uses.merge(uses);
    }

    fn guarded(&mut self, conditions: &[Term], body: impl FnOnce(&mut Self)) {
        let mut conjuncts = Vec::new();
        conditions
            .iter()
            .for_each(|condition| split(condition, &mut conjuncts));

        let mut uses = self.gather(body);
        conjuncts.iter().for_each(|condition| uses.guard(condition));
        uses.make_optional();
        self.uses.merge(uses);
    }

    fn choices(&mut self, choices: &'p [Choice]) {
        let mut known = Vec::new();
        for (position, choice) in choices.iter().enumerate() {
            let Choice::Guarded(condition, body) = choice else {
                self.guarded(&known, |this| this.choice(choice));
                continue;
            };
            match position {
                0 => self.expression(condition),
                _ => self.guarded(&known, |this| this.expression(condition)),
            }
            let holds = self.term(condition);
            known.insert(0, holds.clone());
            self.guarded(&known, |this| this.process(body));
            // What follows a `TRUE` choice is still held to the rules.
            known[0] = if holds.as_constant().is_some() {
                Term::unknown()
            } else {
                holds.negation()
            };
            known.retain(Term::is_rigid);
            known.truncate(super::access::GUARDS);
        }
    }

    fn choice(&mut self, choice: &'p Choice) {
        match choice {
            Choice::Guarded(..) => self.choices(std::slice::from_ref(choice)),
            Choice::Nested(choices) => self.choices(choices),
            Choice::Replicated(replicator, inner) => {
                self.replicated(replicator, |this| this.choice(inner))
            }
            Choice::Block(specifications, inner) => {
                self.block(specifications, |this| this.choice(inner))
            }
        }
    }

    fn case(&mut self, case: &'p Case) {
        self.expression(&case.selector);
        let selector = self.term(&case.selector);
        let mut unmatched = Vec::new();
        for option in &case.options {
            let matches = option.values.iter().fold(Term::from(0), |any, &value| {
                any.plus(&Term::apply(Dyadic::Equal, &selector, &value.into()))
            });
            unmatched.push(matches.negation());
            self.guarded(&[matches], |this| this.process(&option.body));
        }
        if let Some(otherwise) = &case.otherwise {
            self.guarded(&unmatched, |this| this.process(otherwise));
        }
    }

    fn alternative(&mut self, alternative: &'p Alternative) {
        match alternative {
            Alternative::Guarded(guarded) => {
                guarded
                    .condition
                    .iter()
                    .for_each(|condition| self.expression(condition));
                let condition = guarded
                    .condition
                    .as_ref()
                    .map(|condition| self.term(condition));
                self.guarded(condition.as_slice(), |this| {
                    guarded.input.iter().for_each(|input| this.input(input));
                    this.process(&guarded.body);
                });
            }
            Alternative::Nested { alternatives, .. } => {
                alternatives
                    .iter()
                    .for_each(|inner| self.alternative(inner));
            }
            Alternative::Replicated(replicator, inner) => {
                self.replicated(replicator, |this| this.alternative(inner));
            }
            Alternative::Block(specifications, inner) => {
                self.block(specifications, |this| this.alternative(inner));
            }
        }
    }

    fn input(&mut self, input: &'p Input) {
        match input {
            Input::Channel {
                channel,
                items,
                during,
            } => {
                self.touch(channel, Mode::Input);
                self.receive(items);
                during.iter().for_each(|process| self.process(process));
            }
            Input::Variant { channel, variants } => {
                self.touch(channel, Mode::Input);
                for variant in variants {
                    self.block(&variant.specifications, |this| {
                        this.receive(&variant.items);
                        variant
                            .during
                            .iter()
                            .for_each(|process| this.process(process));
                        this.guarded(&[], |this| this.process(&variant.body));
                    });
                }
            }
            Input::Time { timer, target } => {
                self.locate(timer);
                self.touch(target, Mode::Write);
            }
            Input::Delay { timer, time } => {
                self.locate(timer);
                self.expression(time);
            }
            Input::Port { port, target } => {
                self.touch(port, Mode::Port);
                self.touch(target, Mode::Write);
            }
        }
    }

    fn receive(&mut self, items: &'p [InputItem]) {
        for item in items {
            let (InputItem::Variable(target) | InputItem::Counted { array: target, .. }) = item;
            if let InputItem::Counted { count, .. } = item {
                self.touch(count, Mode::Write);
            }
            self.touch(target, Mode::Write);
        }
    }

    fn values(&mut self, values: &'p Values) {
        match values {
            Values::List(list) => list.iter().for_each(|value| self.expression(value)),
            Values::Call(call) => self.call(call),
            Values::ValueProcess(valof) => self.inline_value_process(valof),
        }
    }

    fn inline_value_process(&mut self, valof: &'p ValueProcess) {
        let mut uses = self.gather(|this| drop(this.value_process(valof)));
        // Their subscripts may mention the value process's own names.
        uses.accesses
            .values_mut()
            .flatten()
            .for_each(|access| access.element = None);
        self.uses.merge(uses);
    }

    /// Gives the result as a term.
    pub(super) fn value_process(&mut self, valof: &'p ValueProcess) -> Term {
        let scope = self.open(&valof.specifications);
        let mut uses = self.gather(|this| {
            this.process(&valof.body);
            this.values(&valof.results);
        });
        let result = self.function_result(valof);
        let outside = self.close(scope, &mut [&mut uses]);
        self.uses.merge(uses);
        result.substitute(&|symbol| outside.get(&symbol).cloned())
    }

    pub(super) fn expression(&mut self, expression: &'p Expression) {
        match &expression.kind {
            ExpressionKind::Constant(_) => {}
            ExpressionKind::Element(element) => self.touch(element, Mode::Read),
            ExpressionKind::Monadic(_, operand) | ExpressionKind::Convert(_, operand) => {
                self.expression(operand);
            }
            ExpressionKind::Dyadic(Dyadic::And | Dyadic::Or, left, right) => {
                self.expression(left);
                self.guarded(&[], |this| this.expression(right));
            }
            ExpressionKind::Dyadic(_, left, right) => {
                self.expression(left);
                self.expression(right);
            }
            ExpressionKind::Size(array) | ExpressionKind::BytesIn(array) => {
                drop(self.locate(array))
            }
            ExpressionKind::Table(values) => values.iter().for_each(|value| self.expression(value)),
            ExpressionKind::Call(call) => self.call(call),
            ExpressionKind::ValueProcess(valof) => self.inline_value_process(valof),
        }
    }

    /// Records a use of a whole element.
    pub(super) fn touch(&mut self, element: &'p Element, mode: Mode) {
        for (name, access) in self.accesses(element, mode) {
            self.respect_locks(name, &access, 0);
            self.uses.add(name, access);
        }
    }

    /// What using a whole element would do. Only what its subscripts read is recorded.
    pub(super) fn accesses(&mut self, element: &'p Element, mode: Mode) -> Vec<(NameId, Access)> {
        let place = self.locate(element);
        self.whole(element, &place, mode)
    }

    pub(super) fn whole(
        &mut self,
        element: &'p Element,
        place: &Place,
        mode: Mode,
    ) -> Vec<(NameId, Access)> {
        if let (ElementKind::Table(entries), Place::Table(places)) = (&element.kind, place) {
            let entries = entries.iter().zip(places);
            return entries
                .flat_map(|(entry, place)| self.whole(entry, place, mode))
                .collect();
        }
        let position = element.root().map(|_| self.elements.len());
        self.elements.push(element);
        let mut accesses = Vec::new();
        place.project(Region::default(), &mut |name, region| {
            let span = element.span;
            let early = if mode == Mode::Read {
                Early::Always
            } else {
                Early::No
            };
            accesses.push((
                name,
                Access {
                    mode,
                    region,
                    span,
                    origin: span,
                    element: position,
                    early,
                },
            ));
        });
        accesses
    }
}

/// Adds the parts of a conjunction that can be known, so that a variable in one does not hide
/// the others.
fn split(condition: &Term, conjuncts: &mut Vec<Term>) {
    match condition.operands_of(Dyadic::And) {
        Some((left, right)) if condition.constant_part() == 0 => {
            split(left, conjuncts);
            split(right, conjuncts);
        }
        _ if condition.is_rigid() && condition.as_constant() != Some(1) => {
            conjuncts.push(condition.clone());
        }
        _ => {}
    }
}
