//! Copies a procedure, simplifying each value and statement by the facts that hold where it is.

use std::collections::HashMap;

use occrun_proto::bytecode::{
    BinaryOp, CheckedOp, Conversion, Fault, Instruction, Remark, Site, SiteId, Type,
};

use super::constructs::Target;
use super::facts::Facts;
use super::hoist::Hoisting;
use super::inline::{Callee, Inlined};
use super::linear::Linear;
use super::outline::Outline;
use super::scoped::{Mark, Scoped};
use crate::interval::Interval;
use crate::ir::{Builder, Label, Op, Procedure, Region, Statement, Value};

/// Each procedure is rewritten twice. Only the first form is inlined into others.
#[derive(Clone, Copy)]
pub(super) enum Stage<'a> {
    Inline(&'a [Callee]),
    Hoist,
}

/// A procedure that is being copied, and what its names have become.
pub(super) struct Source<'a> {
    pub(super) procedure: &'a Procedure,
    pub(super) outline: &'a Outline,
    pub(super) values: Scoped<Value>,
    pub(super) variables: Scoped<Value>,
    pub(super) targets: HashMap<Label, Target>,
    pub(super) inlined: Option<Inlined>,
}

pub(super) struct Rewriter<'a> {
    pub(super) stage: Stage<'a>,
    pub(super) source: Source<'a>,
    pub(super) code: Builder,
    pub(super) facts: Facts,
    pub(super) sites: &'a mut Vec<Site>,
    pub(super) remarks: &'a mut Vec<Remark>,
    pub(super) hoisting: Option<Hoisting>,
    /// How many loops are around this point.
    pub(super) depth: u32,
    /// The size of the code, with all that has been inlined or unrolled so far.
    pub(super) size: usize,
    pub(super) locals: u64,
}

pub(super) fn rewrite<'a>(
    procedure: &'a Procedure,
    outline: &'a Outline,
    stage: Stage<'a>,
    sites: &'a mut Vec<Site>,
    remarks: &'a mut Vec<Remark>,
) -> Procedure {
    let mut rewriter = Rewriter {
        stage,
        source: Source::new(procedure, outline, None),
        code: Builder::default(),
        facts: Facts::default(),
        sites,
        remarks,
        hoisting: None,
        depth: 0,
        size: outline.whole.size,
        locals: procedure.locals,
    };
    for &parameter in &procedure.parameters {
        let value = rewriter.code.parameter(procedure.graph.ty(parameter));
        rewriter.bind(parameter, value);
    }
    rewriter.region(&procedure.code);
    Procedure {
        name: procedure.name.clone(),
        inline: procedure.inline,
        shared: procedure.shared,
        results: procedure.results.clone(),
        locals: rewriter.locals,
        channels: procedure.channels.clone(),
        ..rewriter.code.finish()
    }
}

impl<'a> Source<'a> {
    pub(super) fn new(
        procedure: &'a Procedure,
        outline: &'a Outline,
        inlined: Option<Inlined>,
    ) -> Self {
        Source {
            procedure,
            outline,
            values: Scoped::default(),
            variables: Scoped::default(),
            targets: HashMap::new(),
            inlined,
        }
    }

    pub(super) fn mark(&self) -> [Mark; 2] {
        [self.values.mark(), self.variables.mark()]
    }

    pub(super) fn restore(&mut self, [values, variables]: [Mark; 2]) {
        self.values.restore(values);
        self.variables.restore(variables);
    }
}

impl<'a> Rewriter<'a> {
    pub(super) fn bind(&mut self, old: Value, new: Value) {
        self.source.values.set(old.index(), new);
    }

    pub(super) fn interval(&self, value: Value) -> Interval {
        self.facts.interval(&self.code, value)
    }

    /// What a value of the source has become.
    pub(super) fn value(&mut self, old: Value) -> Value {
        if let Some(&new) = self.source.values.get(old.index()) {
            return new;
        }
        let graph = &self.source.procedure.graph;
        let locals = self.source.inlined.as_ref().map_or(0, |call| call.locals);
        let new = match graph.op(old) {
            Op::Pinned => unreachable!("{old} is used outside its region"),
            Op::Locals => self.code.local(locals),
            Op::Object { offset, number } => {
                let offset = locals + offset;
                self.code.make(Type::ADDRESS, Op::Object { offset, number })
            }
            op => {
                let op = op.map(|operand| self.value(operand));
                self.make(graph.ty(old), op)
            }
        };
        self.bind(old, new);
        new
    }

    pub(super) fn values(&mut self, old: &[Value]) -> Vec<Value> {
        old.iter().map(|&value| self.value(value)).collect()
    }

    /// The value of an operation, in its simplest form given the facts.
    pub(super) fn make(&mut self, ty: Type, op: Op) -> Value {
        if ty.range().is_none() || matches!(op, Op::Const(_)) {
            return self.code.make(ty, op);
        }
        let op = self.strengthen(op);
        let value = self.code.make(ty, op);
        let bounds = match self.code.op(value) {
            Op::Compare(..) => match self.facts.decide(&self.code, value) {
                Some(truth) => Interval::exactly(truth.into()),
                None => return value,
            },
            _ => self.interval(value),
        };
        if let Some(only) = bounds.exact() {
            return self.code.int(ty, only);
        }
        self.facts.narrow(&self.code, value, bounds);
        value
    }

    /// An integer operation with the same result that is cheaper, or from which more can be proved.
    fn strengthen(&self, op: Op) -> Op {
        let Op::Binary(binary, a, b) = op else {
            return op;
        };
        let exact = match binary {
            BinaryOp::Add => CheckedOp::Add,
            BinaryOp::Subtract => CheckedOp::Subtract,
            BinaryOp::Multiply => CheckedOp::Multiply,
            _ => return Op::Binary(self.unsigned(binary, a, b), a, b),
        };
        match self.facts.fits(&self.code, exact, a, b) {
            true => Op::Exact(exact, a, b),
            false => op,
        }
    }

    fn unsigned(&self, op: BinaryOp, a: Value, b: Value) -> BinaryOp {
        let natural = || self.interval(a).least >= 0 && self.interval(b).least >= 0;
        match op {
            BinaryOp::Divide if natural() => BinaryOp::DivideUnsigned,
            BinaryOp::Remainder if natural() => BinaryOp::RemainderUnsigned,
            _ => op,
        }
    }

    /// Copies statements, as far as control can get.
    pub(super) fn region(&mut self, region: &'a [Statement]) {
        for statement in region {
            if !self.code.is_reachable() {
                break;
            }
            self.statement(statement);
        }
    }

    /// Copies a region that control enters only if a condition holds.
    fn arm(&mut self, region: &'a [Statement], condition: Option<Value>) -> Region {
        let (names, facts) = (self.source.mark(), self.facts.mark());
        if let Some(condition) = condition {
            self.facts.assume(&self.code, condition, true);
        }
        self.code.begin_region();
        self.region(region);
        self.source.restore(names);
        self.facts.restore(facts);
        self.code.end_region()
    }

    fn statement(&mut self, statement: &'a Statement) {
        match statement {
            Statement::Do(instruction) => self.instruction(instruction),
            Statement::Let(value) => {
                let value = self.value(*value);
                self.code.anchor(value);
            }
            Statement::Assume(condition) => {
                let condition = self.value(*condition);
                if self.facts.decide(&self.code, condition).is_none() {
                    self.facts.assume(&self.code, condition, true);
                    self.code.assume(condition);
                }
            }
            Statement::Get { to, variable } => {
                // A part of a record may be read as another type than it was stored as.
                let (ty, value) = (
                    self.source.procedure.graph.ty(*to),
                    self.variable(*variable),
                );
                let value = self.code.convert(Conversion::Bits, ty, value);
                self.bind(*to, value);
            }
            Statement::Set { variable, value } => {
                let value = self.value(*value);
                self.code.anchor(value);
                self.source.variables.set(variable.0, value);
            }
            Statement::If { condition, then } => self.branch(*condition, then),
            Statement::Switch {
                selector,
                cases,
                default,
            } => self.switch(*selector, cases, default),
            Statement::Construct(construct) => self.construct(construct),
            Statement::Jump { label, arguments } => self.jump(*label, arguments),
            Statement::Return(values) => {
                let values = self.values(values);
                match &mut self.source.inlined {
                    Some(call) => call.results = values,
                    None => self.code.push(Statement::Return(values)),
                }
            }
            Statement::Fail(fault) => {
                let fault = Fault {
                    kind: fault.kind,
                    values: self.values(&fault.values),
                    site: self.site(fault.site),
                };
                self.code.push(Statement::Fail(fault));
            }
        }
    }

    fn branch(&mut self, condition: Value, then: &'a [Statement]) {
        let condition = self.value(condition);
        match self.facts.decide(&self.code, condition) {
            Some(true) => self.region(then),
            Some(false) => {}
            None => {
                self.note_branch(condition);
                let then = self.arm(then, Some(condition));
                self.code.push(Statement::If { condition, then });
                self.facts.assume(&self.code, condition, false);
            }
        }
    }

    fn switch(&mut self, selector: Value, cases: &'a [(Vec<i64>, Region)], default: &'a Region) {
        let selector = self.value(selector);
        if let Some(value) = self.code.as_int(selector) {
            let chosen = cases.iter().find(|case| case.0.contains(&value));
            return self.region(chosen.map_or(default, |case| &case.1));
        }
        let copy = |case: &'a (Vec<i64>, Region)| (case.0.clone(), self.arm(&case.1, None));
        let cases = cases.iter().map(copy).collect();
        let default = self.arm(default, None);
        self.code.push(Statement::Switch {
            selector,
            cases,
            default,
        });
    }

    fn instruction(&mut self, old: &Instruction) {
        use Instruction as I;
        let mut new = old.clone();
        new.for_each_read_mut(|value| *value = self.value(*value));
        if let Some(site) = new.site_mut() {
            *site = self.site(*site);
        }
        let results = match new {
            I::Check { ok, ref fault } => return self.check(ok, fault),
            I::Checked {
                op,
                left,
                right,
                site,
                ..
            } => vec![self.checked(op, left, right, site)],
            I::Binary {
                op, left, right, ..
            } => vec![self.divide(op, left, right)],
            I::Move {
                destination,
                source,
                bytes,
            } => return self.code.copy(destination, source, bytes),
            I::Call {
                function,
                ref arguments,
                site,
                ..
            } if self.should_inline(function) => self.inline(function, arguments, site),
            _ => self.keep(new),
        };
        for (&old, new) in old.writes().iter().zip(results) {
            self.bind(old, new);
        }
    }

    /// Runs an instruction whose operands are already rewritten, and gives its new results.
    fn keep(&mut self, mut instruction: Instruction) -> Vec<Value> {
        if let Stage::Hoist = self.stage
            && let Instruction::Load { address, .. } | Instruction::Store { address, .. } =
                &mut instruction
        {
            *address = Linear::of_address(&self.code, &self.facts, *address).build(&mut self.code);
        }
        for result in instruction.writes_mut() {
            *result = self.code.pinned(self.source.procedure.graph.ty(*result));
        }
        let results = instruction.writes().to_vec();
        self.code.run(instruction);
        results
    }

    fn check(&mut self, ok: Value, fault: &Fault) {
        if let Op::Binary(BinaryOp::And, a, b) = self.code.op(ok)
            && self.code.is_truth(ok)
        {
            return [a, b].into_iter().for_each(|part| self.check(part, fault));
        }
        let ok = match self.facts.decide(&self.code, ok) {
            Some(true) => return,
            Some(false) => self.code.int(Type::I8, 0),
            None => ok,
        };
        if self.code.as_int(ok).is_some() || !self.hoist_check(ok) {
            self.code.check(ok, fault.kind, &fault.values, fault.site);
        }
        self.facts.assume(&self.code, ok, true);
    }

    fn checked(&mut self, op: CheckedOp, left: Value, right: Value, site: SiteId) -> Value {
        let (ty, exact) = (self.code.ty(left), Op::Exact(op, left, right));
        if self.facts.fits(&self.code, op, left, right) || self.hoist_overflow(op, left, right) {
            return self.make(ty, exact);
        }
        let bounds = self.interval(left).apply(op, self.interval(right));
        let always_fails = bounds.is_singleton();
        let exact = (!always_fails).then(|| self.code.make(ty, exact));
        if let Some(result) = exact.and_then(|exact| self.facts.result(exact)) {
            return result;
        }
        let result = self.code.define(ty, |to| Instruction::Checked {
            op,
            to,
            left,
            right,
            site,
        });
        if let Some(exact) = exact {
            self.facts.narrow(&self.code, result, bounds);
            self.facts.equate(result, exact);
        }
        result
    }

    fn divide(&mut self, op: BinaryOp, left: Value, right: Value) -> Value {
        let (ty, op) = (self.code.ty(left), self.unsigned(op, left, right));
        let result = self.code.divide(op, left, right);
        let bounds = Interval::binary(op, ty, self.interval(left), self.interval(right));
        if let Some(bounds) = bounds {
            self.facts.narrow(&self.code, result, bounds);
        }
        if op == BinaryOp::RemainderUnsigned && self.interval(right).least >= 0 {
            let mut room = Linear::of(&self.code, &self.facts, &[(right, 1), (result, -1)]);
            room.constant -= 1;
            self.facts.relate(&self.code, room);
        }
        result
    }
}
