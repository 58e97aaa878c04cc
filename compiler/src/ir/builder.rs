//! Writes a procedure, statement by statement.

use std::collections::BTreeSet;
use std::ops::{Deref, DerefMut};

use occrun_proto::bytecode::{BinaryOp, Comparison, Fault, FaultKind, Instruction, SiteId, Type};

use super::{Carried, Construct, Graph, Label, Op, Procedure, Region, Shape, Statement};
use super::{Value, Variable};

/// The longest copy that becomes loads and stores.
const SHORT_COPY: i64 = 32;

/// A region that is being written.
#[derive(Default)]
struct Draft {
    statements: Region,
    /// Control cannot get here, so further statements are dropped.
    closed: bool,
}

/// A construct that is being written.
struct Open {
    label: Label,
    assigned: BTreeSet<Variable>,
}

/// A procedure that is being written. It dereferences to the graph of its values.
#[derive(Default)]
pub(crate) struct Builder {
    procedure: Procedure,
    draft: Draft,
    outer_drafts: Vec<Draft>,
    open: Vec<Open>,
    /// How many constructs were open where each variable was declared.
    variable_depths: Vec<usize>,
    /// How many jumps there are to each label.
    jumps: Vec<u32>,
    prologue: Region,
}

impl Deref for Builder {
    type Target = Graph;

    fn deref(&self) -> &Graph {
        &self.procedure.graph
    }
}

impl DerefMut for Builder {
    fn deref_mut(&mut self) -> &mut Graph {
        &mut self.procedure.graph
    }
}

impl Builder {
    pub(crate) fn parameter(&mut self, ty: Type) -> Value {
        let value = self.pinned(ty);
        self.procedure.parameters.push(value);
        value
    }

    /// Gives the code and its values. The caller fills in the rest.
    pub(crate) fn finish(mut self) -> Procedure {
        self.prologue.append(&mut self.draft.statements);
        Procedure {
            code: self.prologue,
            labels: self.jumps.len(),
            ..self.procedure
        }
    }

    pub(crate) fn is_reachable(&self) -> bool {
        !self.draft.closed
    }

    pub(crate) fn push(&mut self, statement: Statement) {
        if self.draft.closed {
            return;
        }
        self.draft.closed = match &statement {
            Statement::Jump { label, .. } => {
                self.jumps[label.0] += 1;
                true
            }
            Statement::Return(_) | Statement::Fail(_) | Statement::Switch { .. } => true,
            Statement::Construct(construct) => match construct.shape {
                Shape::Block => self.jumps[construct.label.0] == 0,
                Shape::Loop(_) => true,
                Shape::For(..) => false,
            },
            _ => false,
        };
        self.draft.statements.push(statement);
    }

    pub(crate) fn run(&mut self, instruction: Instruction) {
        self.push(Statement::Do(instruction));
    }

    /// Runs an instruction that defines one value.
    pub(crate) fn define(
        &mut self,
        ty: Type,
        instruction: impl FnOnce(Value) -> Instruction,
    ) -> Value {
        let to = self.pinned(ty);
        self.run(instruction(to));
        to
    }

    /// Marks this as a good place to compute a value.
    pub(crate) fn anchor(&mut self, value: Value) -> Value {
        if !matches!(self.op(value), Op::Pinned | Op::Const(_)) {
            self.push(Statement::Let(value));
        }
        value
    }

    /// States a condition that holds, for the optimiser.
    pub(crate) fn assume(&mut self, condition: Value) {
        self.push(Statement::Assume(condition));
    }

    /// States the range of an integer, for the optimiser.
    pub(crate) fn assume_between(&mut self, value: Value, least: i64, most: i64) {
        let ty = self.ty(value);
        let [least, most] = [least, most].map(|bound| self.int(ty, bound));
        for (left, right) in [(least, value), (value, most)] {
            let condition = self.compare(Comparison::LessOrEqual, left, right);
            self.assume(condition);
        }
    }

    pub(crate) fn check(&mut self, ok: Value, kind: FaultKind, values: &[Value], site: SiteId) {
        let fault = Fault {
            kind,
            values: values.to_vec(),
            site,
        };
        match self.as_int(ok) {
            Some(0) => self.push(Statement::Fail(fault)),
            Some(_) => {}
            None => self.run(Instruction::Check { ok, fault }),
        }
    }

    /// An integer quotient or remainder whose divisor has been checked.
    pub(crate) fn divide(&mut self, op: BinaryOp, left: Value, right: Value) -> Value {
        match self.as_int(right) {
            Some(1.. | ..-1) => self.binary(op, left, right),
            _ => self.define(self.ty(left), |to| Instruction::Binary {
                op,
                to,
                left,
                right,
            }),
        }
    }

    /// The address of a byte of the locals.
    pub(crate) fn local(&mut self, offset: u64) -> Value {
        let base = self.make(Type::ADDRESS, Op::Locals);
        self.offset(base, offset as i64)
    }

    pub(crate) fn load(&mut self, ty: Type, address: Value) -> Value {
        let to = self.pinned(ty);
        self.push(Statement::load(to, address));
        to
    }

    pub(crate) fn store(&mut self, address: Value, value: Value) {
        self.push(Statement::store(address, value));
    }

    /// Copies bytes between ranges that may overlap.
    pub(crate) fn copy(&mut self, destination: Value, source: Value, bytes: Value) {
        let Some(length @ 0..=SHORT_COPY) = self.as_int(bytes) else {
            return self.run(Instruction::Move {
                destination,
                source,
                bytes,
            });
        };
        let (mut pieces, mut done) = (Vec::new(), 0);
        for ty in [Type::I64, Type::I32, Type::I16, Type::I8] {
            while done + i64::from(ty.bytes()) <= length {
                pieces.push((ty, done));
                done += i64::from(ty.bytes());
            }
        }
        self.copy_pieces(destination, source, pieces.into_iter());
    }

    /// Copies the scalars of these types at these offsets. It loads them all before it stores any.
    pub(crate) fn copy_pieces(
        &mut self,
        destination: Value,
        source: Value,
        pieces: impl Iterator<Item = (Type, i64)>,
    ) {
        let load = |(ty, offset)| {
            let from = self.offset(source, offset);
            (self.offset(destination, offset), self.load(ty, from))
        };
        for (to, piece) in pieces.map(load).collect::<Vec<_>>() {
            self.store(to, piece);
        }
    }

    /// A variable for the rest of this region.
    pub(crate) fn variable(&mut self, value: Value) -> Variable {
        let variable = self.declare(self.ty(value), self.open.len());
        self.set(variable, value);
        variable
    }

    /// A variable that is zero when the procedure starts, and lasts until it ends.
    pub(crate) fn lasting_variable(&mut self, ty: Type) -> Variable {
        let (variable, value) = (self.declare(ty, 0), self.int(ty, 0));
        self.prologue.push(Statement::Set { variable, value });
        variable
    }

    fn declare(&mut self, ty: Type, depth: usize) -> Variable {
        self.procedure.variables.push(ty);
        self.variable_depths.push(depth);
        Variable(self.variable_depths.len() - 1)
    }

    pub(crate) fn get(&mut self, variable: Variable) -> Value {
        let to = self
            .procedure
            .graph
            .pinned(self.procedure.variables[variable.0]);
        self.push(Statement::Get { to, variable });
        to
    }

    pub(crate) fn set(&mut self, variable: Variable, value: Value) {
        for open in self.open[self.variable_depths[variable.0]..]
            .iter_mut()
            .rev()
        {
            if !open.assigned.insert(variable) {
                break;
            }
        }
        self.push(Statement::Set { variable, value });
    }

    pub(crate) fn begin_region(&mut self) {
        let inner = Draft {
            statements: Vec::new(),
            closed: self.draft.closed,
        };
        self.outer_drafts
            .push(std::mem::replace(&mut self.draft, inner));
    }

    /// Control must have left the region.
    pub(crate) fn end_region(&mut self) -> Region {
        debug_assert!(self.draft.closed, "control runs off the end of a region");
        let outer = self.outer_drafts.pop().expect("a region is open");
        std::mem::replace(&mut self.draft, outer).statements
    }

    /// Ends a region, which runs if the condition holds.
    pub(crate) fn end_if(&mut self, condition: Value) {
        let then = self.end_region();
        self.push(Statement::If { condition, then });
    }

    pub(crate) fn jump(&mut self, label: Label) {
        self.push(Statement::Jump {
            label,
            arguments: Vec::new(),
        });
    }

    pub(crate) fn jump_if(&mut self, condition: Value, label: Label) {
        match self.as_int(condition) {
            Some(0) => {}
            Some(_) => self.jump(label),
            None => {
                self.begin_region();
                self.jump(label);
                self.end_if(condition);
            }
        }
    }

    pub(crate) fn jump_unless(&mut self, condition: Value, label: Label) {
        let opposite = self.not(condition);
        self.jump_if(opposite, label);
    }

    /// Begins a construct, whose shape is given at its end.
    pub(crate) fn begin(&mut self) -> Label {
        let label = Label(self.jumps.len());
        self.jumps.push(0);
        self.open.push(Open {
            label,
            assigned: BTreeSet::new(),
        });
        self.begin_region();
        label
    }

    /// Ends a construct that carries nothing, with a jump to it if control gets this far.
    pub(crate) fn end(&mut self, shape: Shape) {
        self.jump(self.open.last().expect("a construct is open").label);
        let construct = self.take_construct(shape, Vec::new());
        self.push(Statement::Construct(Box::new(construct)));
    }

    /// Ends a construct that control has left, without adding it to the code.
    pub(crate) fn take_construct(&mut self, shape: Shape, carried: Vec<Carried>) -> Construct {
        let Open { label, assigned } = self.open.pop().expect("a construct is open");
        let assigned = assigned.into_iter().collect();
        Construct {
            label,
            shape,
            assigned,
            carried,
            body: self.end_region(),
        }
    }
}
