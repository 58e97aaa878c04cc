//! The sequential processes, and replicators.

use occrun_proto::bytecode::{BinaryOp, Comparison, FaultKind, Type};

use super::Lowering;
use super::aggregate::leaves;
use super::element::{Place, Storage, unit};
use crate::ir::{Counter, Label, Shape, Statement, Trips, Value};
use crate::tree::{
    self, Case, Choice, Dyadic, Element, Expression, ExpressionKind, NameId, Process, ProcessKind,
    Replicator, Values,
};
use crate::{Diagnostic, Span};

/// The checked parts of a replicator, each an `I32`.
#[derive(Clone, Copy)]
pub(super) struct Indices {
    pub(super) start: Value,
    pub(super) count: Value,
    pub(super) step: Value,
}

impl Lowering<'_> {
    pub(super) fn process(&mut self, process: &Process) {
        let span = process.span;
        self.scoped(|this| match &process.kind {
            ProcessKind::Skip => {}
            ProcessKind::Stop => this.fail(FaultKind::Stop, &[], span),
            ProcessKind::Assign { targets, values } => this.assignment(targets, values, span),
            ProcessKind::Input(input) => this.input(input, span),
            ProcessKind::Output {
                channel,
                tag,
                items,
            } => this.output(channel, *tag, items, span),
            ProcessKind::PortOutput { port, value } => {
                let (source, port) = (this.operand(value), this.port(port));
                this.assign(&port, &source, &value.ty, span);
            }
            ProcessKind::Seq(processes) => processes.iter().for_each(|p| this.process(p)),
            ProcessKind::ReplicatedSeq(replicator, body) => {
                this.replicate(replicator, |this| this.process(body));
            }
            ProcessKind::If(choices) => {
                let done = this.code.begin();
                choices.iter().for_each(|choice| this.choice(choice, done));
                this.fail(FaultKind::NoChoice, &[], span);
                this.code.end(Shape::Block);
            }
            ProcessKind::Case(case) => this.case(case, span),
            ProcessKind::While(condition, body) => {
                let done = this.code.begin();
                this.code.begin();
                this.jump_when(condition, false, done);
                this.process(body);
                this.end_open_loop(span);
                this.code.end(Shape::Block);
            }
            ProcessKind::Par(par) => this.par(par, span),
            ProcessKind::Processor { body, .. } => this.process(body),
            ProcessKind::Alt {
                priority,
                alternatives,
            } => this.alt(*priority, alternatives, span),
            ProcessKind::Call(call) => _ = this.call(call),
            ProcessKind::Block(specifications, body) => {
                this.specifications(specifications);
                this.process(body);
            }
        });
    }

    /// Ends a loop that may go round any number of times.
    pub(super) fn end_open_loop(&mut self, span: Span) {
        let site = self.site(span);
        self.code.end(Shape::Loop(Trips {
            site,
            most: u64::MAX,
        }));
    }

    /// The memory behind a single port.
    pub(super) fn port(&mut self, port: &Element) -> Place {
        let storage = self.element(port).storage;
        match &port.ty {
            tree::Type::Port(data) => self.place(storage, data),
            _ => Place::single(storage),
        }
    }

    fn assignment(&mut self, targets: &[Element], values: &Values, span: Span) {
        let mut sources = self.values(values);
        let places: Vec<Place> = targets.iter().map(|target| self.element(target)).collect();
        // An array or record that an earlier target may overwrite is saved first.
        for (position, (source, ty)) in sources.iter_mut().enumerate() {
            if ty.scalar().is_none()
                && self.may_be_overwritten(values, position, &targets[..position])
            {
                *source = self.save(source, ty, &places[position], &targets[position]);
            }
        }
        for (place, (source, ty)) in places.iter().zip(&sources) {
            self.assign(place, source, ty, span);
        }
    }

    fn may_be_overwritten(&self, values: &Values, position: usize, earlier: &[Element]) -> bool {
        let root = match values {
            Values::Call(_) => return false,
            Values::ValueProcess(_) => None,
            Values::List(list) => match &list[position].kind {
                ExpressionKind::Element(element) => element.root(),
                ExpressionKind::ValueProcess(_) => None,
                _ => return false,
            },
        };
        let exposed =
            |name: Option<NameId>| name.is_none_or(|id| self.escapes.addressed.contains(&id));
        earlier
            .iter()
            .any(|target| exposed(root) || exposed(target.root()) || target.root() == root)
    }

    /// A copy of a value that is bound for `target`. Its room is that of the target's whole
    /// variable if neither has a known size.
    fn save(&mut self, source: &Place, ty: &tree::Type, place: &Place, target: &Element) -> Place {
        self.match_lengths(&place.lengths, &source.lengths, target.span);
        let whole = target.root().and_then(|root| self.program[root].ty.size());
        let Some(room) = ty.size().or(target.ty.size()).or(whole) else {
            self.errors.push(
                Diagnostic::error(
                    target.span,
                    "this assignment needs a temporary of unknown size",
                )
                .help("assign the arrays one at a time, or give one side a fixed length"),
            );
            return source.clone();
        };
        let address = match leaves(ty) {
            Some(_) => self.allocate_data(ty),
            None => self.allocate(u64::from(room).max(unit(ty))),
        };
        let copy = Place {
            storage: Storage::Memory(address),
            lengths: source.lengths.clone(),
        };
        self.assign(&copy, source, ty, target.span);
        copy
    }

    /// Goes on to what follows unless it is chosen.
    fn choice(&mut self, choice: &Choice, done: Label) {
        self.scoped(|this| match choice {
            Choice::Guarded(condition, body) => this.guarded(condition, body, done),
            Choice::Nested(choices) => choices.iter().for_each(|choice| this.choice(choice, done)),
            Choice::Replicated(replicator, choice) => {
                this.replicate(replicator, |this| this.choice(choice, done));
            }
            Choice::Block(specifications, choice) => {
                this.specifications(specifications);
                this.choice(choice, done);
            }
        });
    }

    fn guarded(&mut self, condition: &Expression, body: &Process, done: Label) {
        let compound = matches!(
            condition.kind,
            ExpressionKind::Dyadic(Dyadic::And | Dyadic::Or, ..)
        );
        if compound || condition.as_int().is_some() {
            let next = self.code.begin();
            self.jump_when(condition, false, next);
            self.process(body);
            self.code.jump(done);
            self.code.end(Shape::Block);
        } else {
            let condition = self.scalar(condition);
            self.code.begin_region();
            self.process(body);
            self.code.jump(done);
            self.code.end_if(condition);
        }
    }

    fn case(&mut self, case: &Case, span: Span) {
        let selector = self.scalar(&case.selector);
        let done = self.code.begin();
        let mut arm = |body: Option<&Process>| {
            self.code.begin_region();
            match body {
                Some(body) => self.process(body),
                None => self.fail(FaultKind::NoOption, &[selector], span),
            }
            self.code.jump(done);
            self.code.end_region()
        };
        let options = case.options.iter();
        let cases = options
            .map(|option| (option.values.clone(), arm(Some(&option.body))))
            .collect();
        let default = arm(case.otherwise.as_ref());
        self.code.push(Statement::Switch {
            selector,
            cases,
            default,
        });
        self.code.end(Shape::Block);
    }

    pub(super) fn indices(&mut self, replicator: &Replicator) -> Indices {
        let (start, count) = (
            self.scalar(&replicator.start),
            self.scalar(&replicator.count),
        );
        let step = replicator.step.as_ref().map(|step| self.scalar(step));
        let code = &mut self.code;
        let [zero, one] = [0, 1].map(|n| code.int(Type::I32, n));
        let step = step.unwrap_or(one);
        let natural = code.compare(Comparison::LessOrEqual, zero, count);
        let [first, number, stride] = [start, count, step].map(|part| code.widen(part));
        let steps = code.offset(number, -1);
        let distance = code.binary(BinaryOp::Multiply, steps, stride);
        let last = code.add(first, distance);
        let fits = if step == one {
            code.compare_int(Comparison::LessOrEqual, last, i32::MAX.into())
        } else {
            let above = code.offset(last, -i64::from(i32::MIN));
            let fits = code.compare_int(Comparison::LessOrEqualUnsigned, above, u32::MAX.into());
            let empty = code.not(count);
            code.binary(BinaryOp::Or, fits, empty)
        };
        let span = replicator.start.span.to(replicator.count.span);
        for ok in [natural, fits] {
            self.require(ok, FaultKind::Replicator, &[start, count], span);
        }
        Indices { start, count, step }
    }

    /// Gives a replicator's index the value that comes `position` steps after the first.
    pub(super) fn bind_index(&mut self, name: NameId, indices: Indices, position: Value) {
        let distance = self.code.binary(BinaryOp::Multiply, position, indices.step);
        let index = self.code.add(indices.start, distance);
        self.names
            .insert(name, Place::single(Storage::Value(index)));
    }

    /// Lowers `body` once, in a loop over the replicator's indices.
    pub(super) fn replicate(&mut self, replicator: &Replicator, body: impl FnOnce(&mut Self)) {
        let mut indices = self.indices(replicator);
        let mut first = self.code.int(Type::I32, 0);
        if self.code.as_int(indices.step) == Some(1) {
            std::mem::swap(&mut first, &mut indices.start);
        }
        self.repeat(
            first,
            indices.count,
            self.program[replicator.index].span,
            |this, position| {
                this.bind_index(replicator.index, indices, position);
                body(this);
            },
        );
    }

    /// A loop that gives `body` each of `count` integers from `start`.
    pub(super) fn repeat(
        &mut self,
        start: Value,
        count: Value,
        span: Span,
        body: impl FnOnce(&mut Self, Value),
    ) {
        let index = self.code.pinned(Type::I32);
        self.code.begin();
        body(self, index);
        let most = self.code.as_int(count).unwrap_or(i32::MAX.into()) as u64;
        let trips = Trips {
            site: self.site(span),
            most,
        };
        self.code.end(Shape::For(
            trips,
            Counter {
                index,
                start,
                count,
            },
        ));
    }
}
