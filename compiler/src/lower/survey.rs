//! A walk of the whole program that decides where each name can live.

use std::collections::{BTreeMap, HashMap, HashSet};
use std::sync::Arc;

use crate::Analysis;
use crate::tree::{
    Allocation, Alternative, Argument, Call, Callee, Choice, Element, ElementKind, Expression,
    ExpressionKind, Input, InputItem, NameId, NameKind, OutputItem, Par, ParId, Process,
    ProcessKind, Program, Protocol, Replicator, RoutineBody, RoutineId, Specification,
    SpecificationKind, Type, ValueProcess, Values, View,
};

/// The names from outside that some code mentions, and whether it may change each.
pub(super) type Uses = BTreeMap<NameId, bool>;

#[derive(Default)]
pub(super) struct Survey {
    /// The free names of each routine.
    pub(super) free: Vec<Uses>,
    /// The free names of each branch of a `PAR`, apart from its own index.
    pub(super) branches: HashMap<(ParId, usize), Uses>,
    /// Whether the program can call each routine.
    pub(super) called: Vec<bool>,
    /// The formal parameters that their routines may change.
    pub(super) changed: HashSet<NameId>,
    /// The scalars that must be in memory, and be passed by address.
    pub(super) addressed: HashSet<NameId>,
    /// The declared arrays of channels that need a table of their elements' addresses.
    pub(super) tabled: HashSet<NameId>,
    /// The protocols that meet another on some channel, and so must travel as plain bytes.
    pub(super) untyped: HashSet<Arc<Protocol>>,
}

impl Survey {
    pub(super) fn of(program: &Program, analysis: &Analysis) -> Survey {
        let mut walk = Walk {
            program,
            analysis,
            survey: Survey::default(),
            uses: Uses::new(),
            calls: Vec::new(),
            aliases: HashMap::new(),
            exposed: Vec::new(),
        };
        let mut calls = Vec::new();
        for routine in &program.routines {
            match &routine.body {
                RoutineBody::Process(process) => walk.process(process),
                RoutineBody::Function(function) => walk.value_process(function),
            }
            for &parameter in &routine.parameters {
                if walk.uses.remove(&parameter) == Some(true) {
                    walk.survey.changed.insert(parameter);
                }
            }
            let free = walk.take_uses(Uses::new());
            walk.survey.free.push(free);
            calls.push(std::mem::take(&mut walk.calls));
        }
        walk.process(&program.main);
        walk.expose_aliases();
        let mut survey = walk.survey;
        survey.called = vec![false; program.routines.len()];
        while let Some(RoutineId(id)) = walk.calls.pop() {
            survey.called[id as usize] = true;
            walk.calls.append(&mut calls[id as usize]);
        }
        survey
    }
}

struct Walk<'a> {
    program: &'a Program,
    analysis: &'a Analysis,
    survey: Survey,
    /// Of the routine or branch that is being walked.
    uses: Uses,
    calls: Vec<RoutineId>,
    /// For each variable, the others that may be, or contain, or be part of it.
    aliases: HashMap<NameId, Vec<NameId>>,
    /// Variables that may change behind their names' backs.
    exposed: Vec<NameId>,
}

impl Walk<'_> {
    /// A copy in a register is sound only where the alias and usage rules hold, so a variable that
    /// escapes them puts all its aliases in memory.
    fn expose_aliases(&mut self) {
        let names = self.program.names.iter().zip(0..);
        let exempt = names.filter(|(name, _)| name.shared || name.permit_aliases);
        self.exposed.extend(exempt.map(|(_, id)| NameId(id)));
        if !self.program.checks.alias {
            self.exposed.extend(self.aliases.keys());
        }
        while let Some(name) = self.exposed.pop() {
            self.survey.addressed.insert(name);
            self.exposed
                .extend(self.aliases.remove(&name).unwrap_or_default());
        }
    }

    fn take_uses(&mut self, next: Uses) -> Uses {
        std::mem::replace(&mut self.uses, next)
    }

    fn mention(&mut self, name: NameId, changed: bool) {
        *self.uses.entry(name).or_default() |= changed;
    }

    fn process(&mut self, process: &Process) {
        match &process.kind {
            ProcessKind::Skip | ProcessKind::Stop => {}
            ProcessKind::Assign { targets, values } => {
                targets.iter().for_each(|target| self.element(target, true));
                self.values(values);
            }
            ProcessKind::Input(input) => self.input(input),
            ProcessKind::Output { channel, items, .. } => {
                self.element(channel, false);
                for item in items {
                    match item {
                        OutputItem::Value(value) => self.expression(value),
                        OutputItem::Counted { count, array } => {
                            self.expression(count);
                            self.expression(array);
                        }
                    }
                }
            }
            ProcessKind::PortOutput { port, value } => {
                self.element(port, true);
                self.expression(value);
            }
            ProcessKind::Seq(processes) => processes.iter().for_each(|p| self.process(p)),
            ProcessKind::ReplicatedSeq(replicator, body) => {
                self.process(body);
                self.replicator(replicator);
            }
            ProcessKind::If(choices) => choices.iter().for_each(|choice| self.choice(choice)),
            ProcessKind::Case(case) => {
                self.expression(&case.selector);
                let bodies = case.options.iter().map(|option| &option.body);
                bodies
                    .chain(&case.otherwise)
                    .for_each(|body| self.process(body));
            }
            ProcessKind::While(value, body)
            | ProcessKind::Processor {
                number: value,
                body,
            } => {
                self.expression(value);
                self.process(body);
            }
            ProcessKind::Par(par) => self.par(par),
            ProcessKind::Alt { alternatives, .. } => {
                alternatives
                    .iter()
                    .for_each(|alternative| self.alternative(alternative));
            }
            ProcessKind::Call(call) => self.call(call),
            ProcessKind::Block(specifications, body) => {
                self.process(body);
                self.specifications(specifications);
            }
        }
    }

    fn par(&mut self, par: &Par) {
        if let Some(placed) = self.analysis.placed.get(&par.id) {
            let outer = self.take_uses(Uses::new());
            placed
                .bodies
                .iter()
                .for_each(|body| self.process(&body.process));
            self.uses = outer;
            placed.keys.iter().for_each(|key| self.expression(key));
            placed
                .captures
                .iter()
                .for_each(|&name| self.mention(name, false));
            return self.survey.tabled.extend(&placed.captures);
        }
        let mut written = HashSet::new();
        for (position, branch) in par.branches.iter().enumerate() {
            let outer = self.take_uses(Uses::new());
            self.process(branch);
            let mut uses = self.take_uses(outer);
            par.replicator
                .iter()
                .for_each(|replicator| _ = uses.remove(&replicator.index));
            uses.iter()
                .for_each(|(&name, &changed)| self.mention(name, changed));
            if !self.program.checks.usage {
                self.exposed.extend(uses.keys());
            }
            // Of several processes that seem to change a scalar, the usage check has found that
            // at most one does. The others must not hand back copies of it.
            for (&name, &changed) in &uses {
                let is_scalar = self.program[name].ty.scalar().is_some();
                if changed && is_scalar && (par.replicator.is_some() || !written.insert(name)) {
                    self.exposed.push(name);
                }
            }
            self.survey.branches.insert((par.id, position), uses);
        }
        par.replicator
            .iter()
            .for_each(|replicator| self.replicator(replicator));
    }

    /// Comes after the walk of its scope.
    fn replicator(&mut self, replicator: &Replicator) {
        self.uses.remove(&replicator.index);
        let parts = [&replicator.start, &replicator.count]
            .into_iter()
            .chain(&replicator.step);
        parts.for_each(|part| self.expression(part));
    }

    /// Comes after the walk of their scope, so it is known how each name is used.
    fn specifications(&mut self, specifications: &[Specification]) {
        for specification in specifications.iter().rev() {
            match &specification.kind {
                SpecificationKind::Declare(name) => _ = self.uses.remove(name),
                SpecificationKind::Abbreviate {
                    name,
                    element,
                    view,
                    lengths,
                } => {
                    lengths
                        .iter()
                        .for_each(|computed| self.expression(&computed.length));
                    let changed = self.uses.remove(name) == Some(true);
                    self.reference(*name, element, changed);
                    if *view == View::Retyped || self.survey.addressed.contains(name) {
                        self.survey.addressed.extend(element.root());
                    }
                    if *view == View::Retyped && self.program[*name].ty.component().is_some() {
                        self.survey.tabled.extend(element.root());
                    }
                }
                SpecificationKind::Value {
                    name,
                    value,
                    lengths,
                    ..
                } => {
                    lengths
                        .iter()
                        .for_each(|computed| self.expression(&computed.length));
                    self.uses.remove(name);
                    self.expression(value);
                }
                SpecificationKind::Place(name, Allocation::At(address)) => {
                    self.exposed.push(*name);
                    self.expression(address);
                }
                SpecificationKind::Routine(_) | SpecificationKind::Place(..) => {}
            }
        }
    }

    /// An element that gets another name, as an abbreviation or a formal parameter.
    fn reference(&mut self, name: NameId, element: &Element, changed: bool) {
        self.element(element, changed);
        self.as_table(element);
        match (
            self.program[name].ty.base(),
            element.ty.base(),
            element.root(),
        ) {
            (Type::Channel(new), Type::Channel(old), _) if new != old => {
                self.survey.untyped.extend([new.clone(), old.clone()]);
            }
            (Type::Scalar(_) | Type::Record(_), _, Some(root)) => {
                self.aliases.entry(name).or_default().push(root);
                self.aliases.entry(root).or_default().push(name);
            }
            _ => {}
        }
    }

    fn as_table(&mut self, element: &Element) {
        if element.ty.component().is_some() {
            let root = element.root();
            self.survey
                .tabled
                .extend(root.filter(|&id| self.program[id].kind == NameKind::Declared));
        }
    }

    fn choice(&mut self, choice: &Choice) {
        match choice {
            Choice::Guarded(condition, body) => {
                self.expression(condition);
                self.process(body);
            }
            Choice::Nested(choices) => choices.iter().for_each(|choice| self.choice(choice)),
            Choice::Replicated(replicator, choice) => {
                self.choice(choice);
                self.replicator(replicator);
            }
            Choice::Block(specifications, choice) => {
                self.choice(choice);
                self.specifications(specifications);
            }
        }
    }

    fn alternative(&mut self, alternative: &Alternative) {
        match alternative {
            Alternative::Guarded(guarded) => {
                guarded
                    .condition
                    .iter()
                    .for_each(|condition| self.expression(condition));
                guarded.input.iter().for_each(|input| self.input(input));
                self.process(&guarded.body);
            }
            Alternative::Nested { alternatives, .. } => {
                alternatives
                    .iter()
                    .for_each(|alternative| self.alternative(alternative));
            }
            Alternative::Replicated(replicator, alternative) => {
                self.alternative(alternative);
                self.replicator(replicator);
            }
            Alternative::Block(specifications, alternative) => {
                self.alternative(alternative);
                self.specifications(specifications);
            }
        }
    }

    fn input(&mut self, input: &Input) {
        match input {
            Input::Channel {
                channel,
                items,
                during,
            } => {
                self.element(channel, false);
                self.items(items);
                during.iter().for_each(|during| self.process(during));
            }
            Input::Variant { channel, variants } => {
                self.element(channel, false);
                for variant in variants {
                    self.items(&variant.items);
                    variant
                        .during
                        .iter()
                        .chain([&variant.body])
                        .for_each(|p| self.process(p));
                    self.specifications(&variant.specifications);
                }
            }
            Input::Time {
                timer: source,
                target,
            }
            | Input::Port {
                port: source,
                target,
            } => {
                self.element(source, false);
                self.element(target, true);
            }
            Input::Delay { timer, time } => {
                self.element(timer, false);
                self.expression(time);
            }
        }
    }

    fn items(&mut self, items: &[InputItem]) {
        for item in items {
            match item {
                InputItem::Variable(variable) => self.element(variable, true),
                InputItem::Counted { count, array } => {
                    self.element(count, true);
                    self.element(array, true);
                }
            }
        }
    }

    fn call(&mut self, call: &Call) {
        let Callee::Routine(id) = call.callee else {
            for argument in &call.arguments {
                if let Argument::Value(value) = argument {
                    self.expression(value);
                }
            }
            return;
        };
        self.calls.push(id);
        for (&formal, argument) in self.program[id].parameters.iter().zip(&call.arguments) {
            match argument {
                Argument::Value(value) => self.expression(value),
                Argument::Reference(element) => {
                    self.reference(formal, element, self.survey.changed.contains(&formal));
                }
            }
        }
        for (&name, &changed) in &self.survey.free[id.0 as usize] {
            *self.uses.entry(name).or_default() |= changed;
        }
    }

    fn values(&mut self, values: &Values) {
        match values {
            Values::List(list) => list.iter().for_each(|value| self.expression(value)),
            Values::Call(call) => self.call(call),
            Values::ValueProcess(process) => self.value_process(process),
        }
    }

    fn value_process(&mut self, process: &ValueProcess) {
        self.process(&process.body);
        self.values(&process.results);
        self.specifications(&process.specifications);
    }

    fn expression(&mut self, expression: &Expression) {
        use ExpressionKind as E;
        match &expression.kind {
            E::Constant(_) => {}
            E::Element(element) | E::Size(element) | E::BytesIn(element) => {
                self.element(element, false);
            }
            E::Monadic(_, operand) | E::Convert(_, operand) => self.expression(operand),
            E::Dyadic(_, left, right) => {
                self.expression(left);
                self.expression(right);
            }
            E::Table(items) => items.iter().for_each(|item| self.expression(item)),
            E::Call(call) => self.call(call),
            E::ValueProcess(process) => self.value_process(process),
        }
    }

    fn element(&mut self, element: &Element, changed: bool) {
        for check in self.analysis.overlaps.of(element) {
            self.expression(&check.overlaps);
        }
        match &element.kind {
            ElementKind::Name(name) => self.mention(*name, changed),
            ElementKind::Subscript { array, index } => {
                self.element(array, changed);
                self.expression(index);
            }
            ElementKind::Field { record, .. } => self.element(record, changed),
            ElementKind::Segment {
                array,
                start,
                count,
            } => {
                self.element(array, changed);
                [start]
                    .into_iter()
                    .chain(count)
                    .for_each(|bound| self.expression(bound));
            }
            ElementKind::Table(parts) => {
                for part in parts {
                    self.element(part, changed);
                    self.as_table(part);
                }
            }
            ElementKind::Value(value) => self.expression(value),
        }
    }
}
