//! The static semantics: the sets `RI`, `WI`, `INCH` and `OUTCH` of a command, and whether it is
//! well formed.
//!
//! The report has no arrays. Here a member of a set is a name with as many of its subscripts as are
//! known, and a replicator with known bounds stands for its list. That is slow, and is meant for
//! small programs: it is what the compiler's usage check is tested against. The checker has already
//! held each call to `⊨ acts ↑ forms`.

use std::collections::{BTreeSet, HashMap};
use std::fmt;

use occrun_compiler::tree::{
    Alternative, Argument, Call, Callee, Choice, Element, ElementKind, Expression, ExpressionKind,
    Input, InputItem, NameId, OutputItem, Process, ProcessKind, Program, Replicator, RoutineBody,
    Specification, SpecificationKind, ValueProcess, Values, View,
};

use crate::reference::arithmetic;

/// A variable or channel, or a part of one.
#[derive(Debug, Clone, PartialEq, Eq, PartialOrd, Ord)]
pub struct Identifier {
    /// The name that it was declared with.
    pub name: NameId,
    /// Its leading subscripts or fields.
    pub path: Vec<i64>,
    /// Whether further subscripts can be added to `path`.
    is_exact: bool,
}

/// What a command uses.
#[derive(Debug, Clone, Default, PartialEq, Eq)]
pub struct Sets {
    /// `RI`
    pub read: BTreeSet<Identifier>,
    /// `WI`
    pub written: BTreeSet<Identifier>,
    /// `INCH`
    pub inputs: BTreeSet<Identifier>,
    /// `OUTCH`
    pub outputs: BTreeSet<Identifier>,
}

/// The side condition of `c₀ ‖ c₁` that fails.
#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Violation {
    /// `(WI(c₀) ∪ RI(c₀)) ∩ WI(c₁) ≠ ∅`, or the other way round.
    SharedVariable,
    /// `INCH(c₀) ∩ INCH(c₁) ≠ ∅`
    SharedInput,
    /// `OUTCH(c₀) ∩ OUTCH(c₁) ≠ ∅`
    SharedOutput,
    /// `INCH(c) ∩ OUTCH(c) ≠ ∅` for one branch `c`. occam 2.1 does not have this condition.
    BothEnds,
}

/// The sets of the program's outermost process, with the names that it declares left in, and the
/// conditions that fail anywhere in it. `α ⊢ c` if there are none.
pub fn judge(program: &Program) -> (Sets, BTreeSet<Violation>) {
    let mut judge = Judge {
        program,
        sets: Sets::default(),
        numbers: HashMap::new(),
        aliases: HashMap::new(),
        violations: BTreeSet::new(),
    };
    let mut command = &program.main;
    while let ProcessKind::Block(specifications, body) = &command.kind {
        specifications.iter().for_each(|it| judge.declaration(it));
        command = body;
    }
    judge.command(command);
    (judge.sets, judge.violations)
}

impl Identifier {
    /// As the source would write it.
    pub fn text(&self, program: &Program) -> impl fmt::Display {
        let path = self.path.iter().map(|index| format!("[{index}]"));
        program[self.name].text.clone() + &path.collect::<String>()
    }

    fn part(mut self, index: Option<i64>) -> Self {
        self.is_exact &= index.is_some();
        self.path.extend(index.filter(|_| self.is_exact));
        self
    }
}

fn meet(a: &BTreeSet<Identifier>, b: &BTreeSet<Identifier>) -> bool {
    let overlap = |a: &Identifier, b: &Identifier| {
        a.name == b.name && a.path.iter().zip(&b.path).all(|(a, b)| a == b)
    };
    a.iter().any(|a| b.iter().any(|b| overlap(a, b)))
}

impl Sets {
    fn each(&mut self) -> [&mut BTreeSet<Identifier>; 4] {
        [
            &mut self.read,
            &mut self.written,
            &mut self.inputs,
            &mut self.outputs,
        ]
    }

    fn unite(&mut self, mut other: Self) {
        for (own, other) in self.each().into_iter().zip(other.each()) {
            own.append(other);
        }
    }
}

struct Judge<'p> {
    program: &'p Program,
    /// Of the command so far. But for `‖`, every rule takes the union of its parts' sets.
    sets: Sets,
    /// The values that are known.
    numbers: HashMap<NameId, Option<i64>>,
    /// The substitution `[X/X″][chi/chi′]`. A table of channels stands for several.
    aliases: HashMap<NameId, Vec<Identifier>>,
    violations: BTreeSet<Violation>,
}

impl Judge<'_> {
    fn command(&mut self, command: &Process) {
        match &command.kind {
            ProcessKind::Skip | ProcessKind::Stop => {}
            ProcessKind::Assign { targets, values } => {
                self.values(values);
                targets.iter().for_each(|target| self.write(target));
            }
            ProcessKind::Input(input) => self.input(input),
            ProcessKind::Output { channel, items, .. } => {
                let channels = self.identify(channel);
                self.sets.outputs.extend(channels);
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
                self.write(port);
                self.expression(value);
            }
            ProcessKind::Seq(commands) => commands.iter().for_each(|it| self.command(it)),
            ProcessKind::ReplicatedSeq(replicator, body) => {
                self.replicate(replicator, &mut |this| this.command(body));
            }
            ProcessKind::If(choices) => choices.iter().for_each(|it| self.choice(it)),
            ProcessKind::Case(case) => {
                self.expression(&case.selector);
                let bodies = case.options.iter().map(|option| &option.body);
                bodies
                    .chain(&case.otherwise)
                    .for_each(|it| self.command(it));
            }
            ProcessKind::While(condition, body) => {
                self.expression(condition);
                self.command(body);
            }
            ProcessKind::Par(par) => {
                let mut all = Sets::default();
                let mut branches = |this: &mut Self| {
                    (par.branches.iter()).for_each(|it| this.branch(it, &mut all));
                };
                match &par.replicator {
                    Some(replicator) => self.replicate(replicator, &mut branches),
                    None => branches(self),
                }
                self.sets.unite(all);
            }
            ProcessKind::Processor { body, .. } => self.command(body),
            ProcessKind::Alt { alternatives, .. } => {
                alternatives.iter().for_each(|it| self.alternative(it));
            }
            ProcessKind::Call(call) => self.call(call),
            ProcessKind::Block(specifications, body) => {
                self.block(specifications, |this| this.command(body));
            }
        }
    }

    /// `α ⊢ c₀ ‖ c₁`, where `c₀` is the branches so far.
    fn branch(&mut self, command: &Process, others: &mut Sets) {
        let outer = std::mem::take(&mut self.sets);
        self.command(command);
        let own = std::mem::replace(&mut self.sets, outer);
        let changes =
            |a: &Sets, b: &Sets| meet(&a.written, &b.written) || meet(&a.written, &b.read);
        let conditions = [
            (changes(&own, others), Violation::SharedVariable),
            (changes(others, &own), Violation::SharedVariable),
            (meet(&own.inputs, &others.inputs), Violation::SharedInput),
            (meet(&own.outputs, &others.outputs), Violation::SharedOutput),
            (meet(&own.inputs, &own.outputs), Violation::BothEnds),
        ];
        let failed = conditions.into_iter().filter(|(fails, _)| *fails);
        self.violations
            .extend(failed.map(|(_, violation)| violation));
        others.unite(own);
    }

    /// `d; c`. What `d` declares is no one else's, so it leaves the sets.
    fn block(&mut self, specifications: &[Specification], body: impl FnOnce(&mut Self)) {
        specifications.iter().for_each(|it| self.declaration(it));
        body(self);
        for specification in specifications {
            if let SpecificationKind::Declare(name) = specification.kind {
                for set in self.sets.each() {
                    set.retain(|member| member.name != name);
                }
            }
        }
    }

    fn declaration(&mut self, specification: &Specification) {
        match &specification.kind {
            SpecificationKind::Value {
                name, value, view, ..
            } => {
                self.expression(value);
                let number = self.number(value).filter(|_| *view == View::Same);
                self.numbers.insert(*name, number);
            }
            SpecificationKind::Abbreviate {
                name,
                element,
                view,
                ..
            } => {
                let mut parts = self.identify(element);
                parts
                    .iter_mut()
                    .for_each(|it| it.is_exact &= *view == View::Same);
                self.aliases.insert(*name, parts);
            }
            _ => {}
        }
    }

    /// `P (acts)` has the sets of the body of `P`, with the actual parameters put in.
    fn call(&mut self, call: &Call) {
        let routine = match call.callee {
            Callee::Routine(id) => Some(&self.program[id]),
            Callee::Primitive(_) => None,
        };
        let mut actuals = Vec::new();
        for argument in &call.arguments {
            actuals.push(match argument {
                Argument::Value(value) => {
                    self.expression(value);
                    Ok(self.number(value))
                }
                Argument::Reference(element) => Err(self.identify(element)),
            });
        }
        let Some(routine) = routine else {
            return;
        };
        for (&formal, actual) in routine.parameters.iter().zip(actuals) {
            match actual {
                Ok(number) => drop(self.numbers.insert(formal, number)),
                Err(parts) => drop(self.aliases.insert(formal, parts)),
            }
        }
        match &routine.body {
            RoutineBody::Process(body) => self.command(body),
            RoutineBody::Function(body) => self.value_process(body),
        }
    }

    fn replicate(&mut self, replicator: &Replicator, body: &mut dyn FnMut(&mut Self)) {
        let bounds = [&replicator.start, &replicator.count];
        let bounds = bounds.into_iter().chain(&replicator.step);
        bounds.for_each(|bound| self.expression(bound));
        let step = replicator
            .step
            .as_ref()
            .map_or(Some(1), |it| self.number(it));
        let start = self.number(&replicator.start).zip(step);
        // Two replicas of unknown index show any conflict that more would.
        let indices: Vec<Option<i64>> = match start.zip(self.number(&replicator.count)) {
            Some(((start, step), count)) => (0..count).map(|k| Some(start + k * step)).collect(),
            None => vec![None; 2],
        };
        for index in indices {
            self.numbers.insert(replicator.index, index);
            body(self);
        }
    }

    fn choice(&mut self, choice: &Choice) {
        match choice {
            Choice::Guarded(condition, body) => {
                self.expression(condition);
                self.command(body);
            }
            Choice::Nested(choices) => choices.iter().for_each(|it| self.choice(it)),
            Choice::Replicated(replicator, inner) => {
                self.replicate(replicator, &mut |this| this.choice(inner));
            }
            Choice::Block(specifications, inner) => {
                self.block(specifications, |this| this.choice(inner));
            }
        }
    }

    fn alternative(&mut self, alternative: &Alternative) {
        match alternative {
            Alternative::Guarded(guarded) => {
                guarded.condition.iter().for_each(|it| self.expression(it));
                guarded.input.iter().for_each(|it| self.input(it));
                self.command(&guarded.body);
            }
            Alternative::Nested { alternatives, .. } => {
                alternatives.iter().for_each(|it| self.alternative(it));
            }
            Alternative::Replicated(replicator, inner) => {
                self.replicate(replicator, &mut |this| this.alternative(inner));
            }
            Alternative::Block(specifications, inner) => {
                self.block(specifications, |this| this.alternative(inner));
            }
        }
    }

    fn input(&mut self, input: &Input) {
        if let Input::Channel { channel, .. } | Input::Variant { channel, .. } = input {
            let channels = self.identify(channel);
            self.sets.inputs.extend(channels);
        }
        match input {
            Input::Channel { items, during, .. } => self.items(items, during),
            Input::Variant { variants, .. } => {
                for variant in variants {
                    self.block(&variant.specifications, |this| {
                        this.items(&variant.items, &variant.during);
                        this.command(&variant.body);
                    });
                }
            }
            Input::Time { target, .. } => self.write(target),
            Input::Delay { time, .. } => self.expression(time),
            Input::Port { port, target } => {
                [port, target].into_iter().for_each(|it| self.write(it))
            }
        }
    }

    fn items(&mut self, items: &[InputItem], during: &Option<Process>) {
        for item in items {
            match item {
                InputItem::Variable(target) => self.write(target),
                InputItem::Counted { count, array } => {
                    self.write(count);
                    self.write(array);
                }
            }
        }
        during.iter().for_each(|it| self.command(it));
    }

    fn write(&mut self, target: &Element) {
        let parts = self.identify(target);
        self.sets.written.extend(parts);
    }

    fn values(&mut self, values: &Values) {
        match values {
            Values::List(list) => list.iter().for_each(|it| self.expression(it)),
            Values::Call(call) => self.call(call),
            Values::ValueProcess(process) => self.value_process(process),
        }
    }

    fn value_process(&mut self, process: &ValueProcess) {
        self.block(&process.specifications, |this| {
            this.command(&process.body);
            this.values(&process.results);
        });
    }

    /// `RI (a)` and `RI (b)`. A name that stands for a value is in no set.
    fn expression(&mut self, expression: &Expression) {
        match &expression.kind {
            ExpressionKind::Constant(_) => {}
            ExpressionKind::Element(element) => {
                let parts = self.identify(element);
                self.sets.read.extend(parts);
            }
            ExpressionKind::Monadic(_, operand) | ExpressionKind::Convert(_, operand) => {
                self.expression(operand);
            }
            ExpressionKind::Dyadic(_, left, right) => {
                self.expression(left);
                self.expression(right);
            }
            ExpressionKind::Size(array) | ExpressionKind::BytesIn(array) => {
                self.identify(array);
            }
            ExpressionKind::Table(parts) => parts.iter().for_each(|it| self.expression(it)),
            ExpressionKind::Call(call) => self.call(call),
            ExpressionKind::ValueProcess(process) => self.value_process(process),
        }
    }

    /// What an element may stand for. Its subscripts are read.
    fn identify(&mut self, element: &Element) -> Vec<Identifier> {
        let (whole, index) = match &element.kind {
            ElementKind::Name(name) if self.numbers.contains_key(name) => return Vec::new(),
            &ElementKind::Name(name) => {
                let itself = Identifier {
                    name,
                    path: Vec::new(),
                    is_exact: true,
                };
                return self.aliases.get(&name).cloned().unwrap_or(vec![itself]);
            }
            ElementKind::Subscript { array, index } => {
                self.expression(index);
                (self.identify(array), self.number(index))
            }
            ElementKind::Field { record, field } => (self.identify(record), Some(*field as i64)),
            ElementKind::Segment {
                array,
                start,
                count,
            } => {
                std::iter::once(start)
                    .chain(count)
                    .for_each(|it| self.expression(it));
                (self.identify(array), None)
            }
            ElementKind::Table(parts) => (
                parts.iter().flat_map(|it| self.identify(it)).collect(),
                None,
            ),
            ElementKind::Value(value) => {
                self.expression(value);
                return Vec::new();
            }
        };
        whole.into_iter().map(|whole| whole.part(index)).collect()
    }

    fn number(&self, expression: &Expression) -> Option<i64> {
        match &expression.kind {
            ExpressionKind::Element(element) => match element.kind {
                ElementKind::Name(name) => *self.numbers.get(&name)?,
                _ => None,
            },
            ExpressionKind::Dyadic(op, left, right) => {
                let (a, b) = (self.number(left)?, self.number(right)?);
                arithmetic::dyadic(*op, left.ty.scalar()?, a, b).ok()
            }
            _ => expression.as_int(),
        }
    }
}
