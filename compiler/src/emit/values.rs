//! Gives each value that is needed a position in the code.
//!
//! A value is computed where it is first needed, and moved out of loops in which it does not
//! change. But a register that lives across a blocking instruction costs bytes in every frame, so
//! nothing leaves a loop that blocks, and a cheap value is computed again after each such point.

use std::collections::HashMap;

use occrun_proto::bytecode::{BinaryOp, BlockId, Instruction, Reg, UnaryOp};

use super::Emitter;
use super::behaviour::LoopBehaviour;
use crate::ir::{Op, Value, wrapping};

/// The most operations in a value that is computed again rather than kept.
const CHEAP_OPERATIONS: u32 = 10;

/// A region of the code, as a position in [`Schedule::closed`].
#[derive(Clone, Copy, Default)]
pub(super) struct Scope(usize);

/// Where a value has been computed.
#[derive(Clone, Copy)]
struct Computed {
    reg: Reg,
    scope: Scope,
    /// How many loops are around it.
    depth: usize,
    epoch: u64,
}

/// What it takes to compute a value again: some operations on at most one kept value.
#[derive(Clone, Copy)]
struct Recipe {
    operations: u32,
    kept: Option<Value>,
}

struct OpenLoop {
    preheader: BlockId,
    scope: Scope,
    /// The least depth that a value from inside it may move to.
    floor: usize,
    /// Its own copies of integers from outside, if it runs long enough to want them.
    copies: Option<HashMap<Value, Reg>>,
}

#[derive(Default)]
pub(super) struct Schedule {
    computed: Vec<Option<Computed>>,
    recipes: Vec<Recipe>,
    scope: Scope,
    /// For each scope after the outermost, whether it has ended.
    closed: Vec<bool>,
    loops: Vec<OpenLoop>,
    /// How many blocking points have been passed.
    epoch: u64,
}

impl Schedule {
    /// Gives the scope to go back to.
    pub(super) fn enter_scope(&mut self) -> Scope {
        self.closed.push(false);
        std::mem::replace(&mut self.scope, Scope(self.closed.len()))
    }

    pub(super) fn leave_scope(&mut self, outer: Scope) {
        self.closed[self.scope.0 - 1] = true;
        self.scope = outer;
    }

    pub(super) fn enter_loop(&mut self, preheader: BlockId, behaviour: LoopBehaviour) {
        let blocks = behaviour.blocks;
        let floor = if blocks {
            self.loops.len() + 1
        } else {
            self.floor()
        };
        self.loops.push(OpenLoop {
            preheader,
            scope: self.scope,
            floor,
            copies: (behaviour.is_long && !blocks).then(HashMap::new),
        });
        self.epoch += u64::from(blocks);
    }

    pub(super) fn leave_loop(&mut self) {
        self.loops.pop();
    }

    pub(super) fn pass_blocking_point(&mut self) {
        self.epoch += 1;
    }

    pub(super) fn record_here(&mut self, value: Value, reg: Reg) {
        self.place(value, reg, self.loops.len());
    }

    fn floor(&self) -> usize {
        self.loops.last().map_or(0, |inner| inner.floor)
    }

    fn place(&mut self, value: Value, reg: Reg, depth: usize) -> Computed {
        let scope = self
            .loops
            .get(depth)
            .map_or(self.scope, |outside| outside.scope);
        let computed = Computed {
            reg,
            scope,
            depth,
            epoch: self.epoch,
        };
        if self.computed.len() <= value.index() {
            self.computed.resize(value.index() + 1, None);
        }
        self.computed[value.index()] = Some(computed);
        computed
    }

    fn find(&self, value: Value) -> Option<Computed> {
        let computed = (*self.computed.get(value.index())?)?;
        (computed.scope.0 == 0 || !self.closed[computed.scope.0 - 1]).then_some(computed)
    }
}

impl Emitter<'_> {
    /// A register for a value that is about to be set.
    pub(super) fn define(&mut self, value: Value) -> Reg {
        let reg = self.register(self.graph.ty(value));
        self.schedule.record_here(value, reg);
        reg
    }

    /// A register that holds the value here.
    pub(super) fn value(&mut self, value: Value) -> Reg {
        let computed = self.compute(value);
        self.register_in_loop(value, computed, self.schedule.loops.len())
    }

    /// The register by which code inside `depth` loops reads a value.
    fn register_in_loop(&mut self, value: Value, computed: Computed, depth: usize) -> Reg {
        let ty = self.graph.ty(value);
        let is_variable = ty.range().is_some() && self.graph.as_int(value).is_none();
        if computed.depth >= depth || !is_variable {
            return computed.reg;
        }
        let inner = &mut self.schedule.loops[depth - 1];
        let Some(copies) = &mut inner.copies else {
            return computed.reg;
        };
        if self.cold {
            return *copies.get(&value).unwrap_or(&computed.reg);
        }
        *copies.entry(value).or_insert_with(|| {
            let (op, to) = (UnaryOp::LoopCopy, Reg(self.function.registers.len() as u32));
            self.function.registers.push(ty);
            let (preheader, from) = (
                &mut self.function.blocks[inner.preheader.index()],
                computed.reg,
            );
            (preheader.instructions).push(Instruction::Unary { op, to, from });
            to
        })
    }

    pub(super) fn values(&mut self, values: &[Value]) -> Vec<Reg> {
        values.iter().map(|&value| self.value(value)).collect()
    }

    /// Computes a value now, unless it is as cheap to compute where it is needed.
    pub(super) fn anchor(&mut self, value: Value) {
        if !self.is_cheap(value) {
            self.compute(value);
        }
    }

    /// An address as a base and a displacement.
    pub(super) fn displaced(&self, address: Value) -> (Value, i32) {
        let (base, offset) = self.graph.split_offset(address);
        i32::try_from(offset).map_or((address, 0), |offset| (base, offset))
    }

    fn is_cheap(&mut self, value: Value) -> bool {
        while self.schedule.recipes.len() <= value.index() {
            let next = Reg(self.schedule.recipes.len() as u32);
            let keep = Recipe {
                operations: 0,
                kept: Some(next),
            };
            self.schedule
                .recipes
                .push(self.recipe(next).unwrap_or(keep));
        }
        self.schedule.recipes[value.index()].kept != Some(value)
    }

    fn recipe(&self, value: Value) -> Option<Recipe> {
        use BinaryOp::{Divide, DivideUnsigned, Remainder, RemainderUnsigned};
        let op = self.graph.op(value);
        match op {
            Op::Const(_) => {
                return Some(Recipe {
                    operations: 0,
                    kept: None,
                });
            }
            Op::Pinned
            | Op::Binary(Divide | Remainder | DivideUnsigned | RemainderUnsigned, ..) => {
                return None;
            }
            Op::Steady(_) => {}
            _ if self.graph.ty(value).is_real() => return None,
            _ => {}
        }
        let mut recipe = Recipe {
            operations: 1,
            kept: None,
        };
        let mut several = false;
        op.for_each_operand(|operand| {
            let part = self.schedule.recipes[operand.index()];
            several |= recipe.kept.zip(part.kept).is_some_and(|(a, b)| a != b);
            recipe.kept = recipe.kept.or(part.kept);
            recipe.operations += part.operations;
        });
        (!several && recipe.operations <= CHEAP_OPERATIONS).then_some(recipe)
    }

    fn compute(&mut self, value: Value) -> Computed {
        if let Some(computed) = self.schedule.find(value)
            && (computed.epoch == self.schedule.epoch || !self.is_cheap(value))
        {
            return computed;
        }
        let mut depth = self.schedule.floor();
        let to = self.register(self.graph.ty(value));
        let mut operands = Vec::new();
        let mut instruction = self.operation(value, to, &mut |emitter, operand| {
            let computed = emitter.compute(operand);
            depth = depth.max(computed.depth);
            operands.push((operand, computed));
            computed.reg
        });
        instruction.for_each_read_mut(|reg| {
            let found = operands.iter().find(|operand| operand.1.reg == *reg);
            let &(operand, computed) = found.expect("it is an operand");
            *reg = self.register_in_loop(operand, computed, depth);
        });
        let block = self
            .schedule
            .loops
            .get(depth)
            .map_or(self.current, |outside| outside.preheader);
        self.function.blocks[block.index()]
            .instructions
            .push(instruction);
        self.schedule.place(value, to, depth)
    }

    fn operation(
        &mut self,
        value: Value,
        to: Reg,
        operand: &mut dyn FnMut(&mut Self, Value) -> Reg,
    ) -> Instruction {
        use Instruction as I;
        let (base, offset) = self.graph.split_offset(value);
        let local = match self.graph.op(base) {
            Op::Locals => Some(offset as u64),
            Op::Object { offset: start, .. } => start.checked_add_signed(offset),
            _ => None,
        };
        if let Some(offset) = local.filter(|&offset| offset <= self.function.locals) {
            return I::Local { to, offset };
        }
        if let Op::Steady(address) = self.graph.op(value) {
            let (base, offset) = self.displaced(address);
            return I::Load {
                to,
                address: operand(self, base),
                offset,
            };
        }
        match self.graph.op(value).map(|value| operand(self, value)) {
            Op::Const(bits) => I::Const {
                to,
                bits: bits as u64,
            },
            Op::Outer => I::Outer { to, offset: 0 },
            Op::Constant(constant) => I::Constant { to, constant },
            Op::Unary(op, from) => I::Unary { op, to, from },
            Op::Binary(op, left, right) => I::Binary {
                op,
                to,
                left,
                right,
            },
            Op::Exact(op, left, right) => I::Binary {
                op: wrapping(op),
                to,
                left,
                right,
            },
            Op::Compare(op, left, right) => I::Compare {
                op,
                to,
                left,
                right,
            },
            Op::Select(condition, then, otherwise) => I::Select {
                to,
                condition,
                then,
                otherwise,
            },
            Op::Convert(op, from) => I::Convert { op, to, from },
            Op::Pinned | Op::Locals | Op::Object { .. } | Op::Steady(_) => {
                unreachable!(
                    "{value} of `{}` is used outside its region",
                    self.function.name
                )
            }
        }
    }
}
