//! The unlabelled steps of commands, and conditional commands.

use std::rc::Rc;

use occrun_compiler::library::Primitive;
use occrun_compiler::tree::{
    Argument, Call, Callee, Choice, Element, Par, Process, ProcessKind, RoutineBody, Values,
};

use super::configuration::{Control, Frame, Node, Thread, ThreadId};
use super::halt::{Fallible, doubt, fault};
use super::store::Datum;
use super::{Event, Step};
use crate::{Limit, Rule};

impl<'p> Step<'_, 'p> {
    /// One step of a command that is yet to be evaluated.
    pub(super) fn command(&mut self, command: &'p Process) -> Fallible<()> {
        match &command.kind {
            ProcessKind::Skip => {
                self.by(Rule::Skip);
                self.end();
            }
            ProcessKind::Stop => {
                self.by(Rule::Stop);
                return fault(command.span, "the process reached STOP");
            }
            ProcessKind::Assign { targets, values } => {
                self.assign(targets, values)?;
                self.by(Rule::Assignment);
                self.end();
            }
            ProcessKind::Seq(commands) => {
                self.by(Rule::Seq);
                if !self.sequence(commands) {
                    self.end();
                }
            }
            ProcessKind::ReplicatedSeq(replicator, body) => {
                let indices = self.indices(replicator)?;
                match indices.count.checked_sub(1) {
                    None => self.end(),
                    Some(left) => {
                        self.open_block();
                        self.bind_number(replicator.index, indices.start);
                        let (body, step) = (Node(&**body), indices.step as i32);
                        self.this.frames.push(Frame::Replicas { body, left, step });
                        self.run(body.0);
                    }
                }
            }
            ProcessKind::If(choices) => {
                let scope = self.scope();
                let Some(chosen) = self.first_true(choices)? else {
                    self.by(Rule::IfFailure);
                    return fault(command.span, "no choice of this IF is true");
                };
                self.by(Rule::If);
                if self.scope() != scope {
                    self.this.frames.push(Frame::Block(scope));
                }
                self.run(chosen);
            }
            ProcessKind::Case(case) => {
                let selector = self.decide(&case.selector)?;
                self.by(Rule::Case);
                let mut options = case.options.iter();
                let option = options.find(|option| option.values.contains(&selector));
                match option.map(|it| &it.body).or(case.otherwise.as_ref()) {
                    Some(body) => self.run(body),
                    None => {
                        let message = format!("no option of this CASE matches {selector}");
                        return fault(command.span, message);
                    }
                }
            }
            ProcessKind::While(condition, body) => {
                if self.decide(condition)? != 0 {
                    self.by(Rule::WhileTrue);
                    self.this.frames.push(Frame::then(command));
                    self.run(body);
                } else {
                    self.by(Rule::WhileFalse);
                    self.end();
                }
            }
            ProcessKind::Block(specifications, body) => {
                self.open_block();
                self.declarations(specifications)?;
                self.run(body);
            }
            ProcessKind::Call(call) => self.call(call)?,
            ProcessKind::Par(par) => self.parallel(par)?,
            // Where a process runs is no part of its meaning.
            ProcessKind::Processor { body, .. } => return self.command(body),
            ProcessKind::Input(input) => self.input(input, command.span)?,
            ProcessKind::Output {
                channel,
                tag,
                items,
            } => self.output(command, channel, *tag, items)?,
            ProcessKind::PortOutput { .. } => return doubt(command.span, "ports are not modelled"),
            ProcessKind::Alt {
                priority,
                alternatives,
            } => self.alternation(command.span, *priority, alternatives)?,
        }
        Ok(())
    }

    pub(super) fn run(&mut self, command: &'p Process) {
        self.this.control = Control::Run(Node(command));
    }

    pub(super) fn open_block(&mut self) {
        let scope = self.scope();
        self.this.frames.push(Frame::Block(scope));
    }

    /// Starts `c₀; c₁ …`. False if the list is empty.
    fn sequence(&mut self, commands: &'p [Process]) -> bool {
        let Some((first, rest)) = commands.split_first() else {
            return false;
        };
        if !rest.is_empty() {
            self.this.frames.push(Frame::Then(Node(rest)));
        }
        self.run(first);
        true
    }

    /// The running command has become `σ`. The rules of what surrounds it say what follows.
    pub(super) fn end(&mut self) {
        while let Some(frame) = self.this.frames.pop() {
            match frame {
                Frame::Then(rest) => {
                    self.by(Rule::SeqNext);
                    self.sequence(rest.0);
                    return;
                }
                Frame::Replicas { left: 0, .. } | Frame::Call(_) => {}
                Frame::Replicas { body, left, step } => {
                    self.by(Rule::SeqNext);
                    if let Some((_, Datum::Word(Some(index)))) = self.this.bindings.last_mut() {
                        *index += i64::from(step);
                    }
                    let left = left - 1;
                    self.this.frames.push(Frame::Replicas { body, left, step });
                    return self.run(body.0);
                }
                Frame::Block(scope) => {
                    self.by(Rule::BlockEnd);
                    self.close(scope);
                }
                Frame::Release(sender) => self.release(sender),
                Frame::Result => break,
            }
        }
        self.this.control = Control::Ended;
    }

    fn assign(&mut self, targets: &'p [Element], values: &'p Values) -> Fallible<()> {
        let scope = self.scope();
        if let ([target], Values::List(values)) = (targets, values)
            && let Some(ty) = target.ty.scalar()
        {
            let word = self.word(&values[0])?;
            let location = self.locate(target)?;
            self.write_word(location, ty, word);
        } else {
            let values = self.values(values)?;
            let mut locations = Vec::new();
            for (target, value) in targets.iter().zip(&values) {
                let location = self.locate(target)?;
                value.has_lengths(&self.lengths(location, &target.ty), target.span)?;
                locations.push(location);
            }
            for (location, value) in locations.into_iter().zip(values) {
                self.write(location, &value.cells);
            }
        }
        self.close(scope);
        Ok(())
    }

    /// `⟨cc₀ [] cc₁ …, σ⟩ →* ⟨c, σ⟩ | failure`. What the chosen command needs stays bound.
    fn first_true(&mut self, choices: &'p [Choice]) -> Fallible<Option<&'p Process>> {
        for (position, choice) in choices.iter().enumerate() {
            if position > 0 {
                self.by(Rule::ChoiceNext);
            }
            if let Some(chosen) = self.choice(choice)? {
                return Ok(Some(chosen));
            }
        }
        Ok(None)
    }

    fn choice(&mut self, choice: &'p Choice) -> Fallible<Option<&'p Process>> {
        let scope = self.scope();
        let mut chosen = None;
        match choice {
            Choice::Guarded(condition, body) => {
                chosen = (self.decide(condition)? != 0).then_some(body);
                self.by(chosen.map_or(Rule::ChoiceFalse, |_| Rule::ChoiceTrue));
            }
            Choice::Nested(choices) => chosen = self.first_true(choices)?,
            Choice::Block(specifications, inner) => {
                self.declarations(specifications)?;
                chosen = self.choice(inner)?;
            }
            Choice::Replicated(replicator, inner) => {
                let indices = self.indices(replicator)?;
                for position in 0..indices.count {
                    self.world.meter.count_step()?;
                    self.close(scope);
                    self.bind_number(replicator.index, indices.nth(position));
                    chosen = self.choice(inner)?;
                    if chosen.is_some() {
                        break;
                    }
                }
            }
        }
        if chosen.is_none() {
            self.close(scope);
        }
        Ok(chosen)
    }

    fn call(&mut self, call: &'p Call) -> Fallible<()> {
        match call.callee {
            Callee::Routine(id) => {
                let routine = &self.world.model.program[id];
                let RoutineBody::Process(body) = &routine.body else {
                    unreachable!("the checker lets no process call a function");
                };
                self.open_block();
                self.pass(call, &routine.parameters)?;
                self.by(Rule::Call);
                self.this.frames.push(Frame::Call(Node(call)));
                self.run(body);
            }
            Callee::Primitive(primitive) => {
                self.by(Rule::Call);
                match (primitive, &self.primitive_arguments(call)?[..]) {
                    (Primitive::Assert, [0]) => {
                        let sides = match &call.arguments[..] {
                            [Argument::Value(condition)] => self.false_comparison(condition)?,
                            _ => None,
                        };
                        let detail = sides.map(|[a, b]| {
                            format!(": the left side is {a}, and the right side is {b}")
                        });
                        return fault(
                            call.span,
                            format!("ASSERT was given FALSE{}", detail.unwrap_or_default()),
                        );
                    }
                    (Primitive::Require, [0]) => {
                        return fault(call.span, "an argument is outside the routine's domain");
                    }
                    (Primitive::Assert | Primitive::Require | Primitive::Reschedule, _) => {
                        self.end();
                    }
                    _ => return doubt(call.span, "this routine is not modelled"),
                }
            }
        }
        Ok(())
    }

    /// `PRI PAR` is `PAR` here: priority only takes schedules away.
    fn parallel(&mut self, par: &'p Par) -> Fallible<()> {
        self.by(Rule::Par);
        let replicas = match &par.replicator {
            Some(replicator) => Some((replicator.index, self.indices(replicator)?)),
            None => None,
        };
        let count = replicas.map_or(par.branches.len() as u32, |(_, indices)| indices.count);
        if count == 0 {
            self.end();
            return Ok(());
        }
        let first = self.family(count)?;
        for position in 0..count {
            let index = replicas.map(|(name, indices)| (name, indices.nth(position)));
            let branch = Node(&par.branches[index.map_or(position as usize, |_| 0)]);
            let binding = index.map(|(name, value)| (name, Datum::Word(Some(value))));
            let id = ThreadId(first + position);
            self.rest.threads[id.index()] = Some(Rc::new(Thread {
                control: Control::Run(branch),
                frames: Vec::new(),
                bindings: binding.into_iter().collect(),
                store: Vec::new(),
                parent: Some(self.id),
                origin: branch,
                replica: index.map(|(_, value)| value as i32),
                heard: self.this.heard,
            }));
            self.world.woken.push(id);
            self.record(|step| Event::Order(step.id, id));
        }
        self.this.control = Control::Join(count);
        Ok(())
    }

    /// The first of the ids that this thread gives to `count` branches, whenever it does.
    fn family(&mut self, count: u32) -> Fallible<u32> {
        /// What a small thread takes.
        const THREAD_BYTES: u64 = 512;
        let world = &mut *self.world;
        let first = match world.families.get(&(self.id, count)) {
            Some(&first) => first,
            None => {
                let first = world.thread_ids;
                world.thread_ids = first.checked_add(count).ok_or(Limit::Memory)?;
                (world.meter).afford(u64::from(world.thread_ids) * THREAD_BYTES)?;
                world.families.insert((self.id, count), first);
                first
            }
        };
        let slots = self.rest.threads.len().max((first + count) as usize);
        self.rest.threads.resize(slots, None);
        Ok(first)
    }
}
