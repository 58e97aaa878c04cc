//! Gives values their registers, in straight code.
//!
//! What lasts from one section to another has one home throughout: a register if there are enough,
//! and else memory. The other registers go to whatever is needed next, and when there are too few
//! the value that is needed last is spilled.

use std::cmp::Reverse;

use iced_x86::Mnemonic::{Kmovq, Vmovaps};
use iced_x86::Register;

use super::assembler::{Assembler, Memory, emit};
use super::part;
use crate::kernel::lanes::{Id, Op, Program, Width};

/// The most registers that one operation reads and writes.
const OPERANDS: usize = 4;
/// The frame starts with a word that masked-off lanes may touch, and room for one vector.
const SCRATCH_BYTES: u32 = 192;

#[derive(Clone, Default)]
struct Value {
    register: Option<Register>,
    /// Memory that holds it, or for a variable will.
    memory: Option<Memory>,
    /// It is in a mask register.
    is_mask: bool,
    is_needed: bool,
    /// Sections after the prologue use it.
    lasts: bool,
    /// It keeps its register throughout.
    is_pinned: bool,
    /// The positions in this section that have yet to read it, last first.
    uses: Vec<usize>,
}

pub(super) struct Registers {
    values: Vec<Value>,
    /// The registers that are not pinned, and what each holds.
    pool: Vec<(Register, Option<Id>)>,
    /// Those that the operation at hand has read or written.
    busy: Vec<Register>,
    /// It is free between operations.
    pub(super) scratch: Register,
    position: usize,
    frame_bytes: u32,
    vector_bytes: u32,
}

impl Registers {
    /// Also emits the constants.
    pub(super) fn new(program: &Program, code: &mut Assembler) -> Registers {
        let (bytes, has_masks) = (program.width.bytes(), program.width == Width::Avx512);
        let mut values = vec![Value::default(); program.ops.len()];
        for (id, op) in program.ops.iter().enumerate().rev() {
            use Op::{LeaveIf, Result, Set, Store, Variable};
            values[id].is_mask = has_masks && op.is_mask();
            values[id].is_needed |= matches!(
                op,
                LeaveIf(_) | Store(..) | Set(..) | Result(..) | Variable(_)
            );
            if values[id].is_needed {
                (op.operands().into_iter()).for_each(|it| values[it].is_needed = true);
            }
            let data = match op {
                Op::Const(bits) => bits.to_le_bytes().repeat(bytes as usize / 8),
                Op::Table(data) => data.clone(),
                _ => continue,
            };
            values[id].memory = Some(Memory::at(Register::RIP, code.position() as i64));
            code.data(&data);
        }
        let vector = |number: u32| part(Register::XMM0 + number, bytes);
        let vectors = (1..if has_masks { 32 } else { 16 }).map(vector);
        let mut this = Registers {
            values,
            pool: vectors.map(|register| (register, None)).collect(),
            busy: Vec::new(),
            scratch: vector(0),
            position: 0,
            frame_bytes: SCRATCH_BYTES,
            vector_bytes: bytes,
        };
        this.choose_homes(program);
        let masks = (1..8u32).map(|number| (Register::K0 + number, None));
        this.pool.extend(masks);
        this
    }

    fn choose_homes(&mut self, program: &Program) {
        let mut reads = vec![0; self.values.len()];
        let partial = program.partial.iter().flatten();
        let later = partial.chain(&program.epilogue).map(|id| (id, 1));
        for (&id, weight) in program.body.iter().map(|id| (id, 16)).chain(later) {
            for operand in program.ops[id].operands() {
                reads[operand] += if self.is_needed(id) { weight } else { 0 };
            }
        }
        let is_variable = |id: Id| matches!(program.ops[id], Op::Variable(_));
        let mut lasting = program.prologue.clone();
        lasting.retain(|&id| reads[id] > 0 || is_variable(id));
        lasting.sort_by_key(|&id| Reverse((is_variable(id), reads[id])));
        lasting.iter().for_each(|&id| self.values[id].lasts = true);
        let pressure = self.pressure(program);
        for id in lasting {
            let kept = if is_variable(id) { 0 } else { pressure };
            if self.pool.len() > OPERANDS + kept && !self.values[id].is_mask {
                self.values[id].register = self.pool.pop().map(|entry| entry.0);
                self.values[id].is_pinned = true;
            } else if is_variable(id) {
                self.values[id].memory = Some(self.slot());
            }
        }
    }

    /// The most vectors that the body keeps at once, besides those that last.
    fn pressure(&self, program: &Program) -> usize {
        let (mut live, mut count, mut most) = (vec![false; self.values.len()], 0, 0);
        for &id in program.body.iter().rev().filter(|&&id| self.is_needed(id)) {
            count -= usize::from(live[id]);
            most = most.max(count);
            for operand in program.ops[id].operands() {
                let Value { lasts, is_mask, .. } = self.values[operand];
                if !lasts && !is_mask && !std::mem::replace(&mut live[operand], true) {
                    count += 1;
                }
            }
        }
        most
    }

    pub(super) fn frame_bytes(&self) -> u32 {
        self.frame_bytes
    }

    pub(super) fn is_needed(&self, id: Id) -> bool {
        self.values[id].is_needed
    }

    fn slot(&mut self) -> Memory {
        self.frame_bytes += self.vector_bytes;
        Memory::at(Register::RSP, self.frame_bytes - self.vector_bytes)
    }

    pub(super) fn begin(&mut self, program: &Program, section: &[Id]) {
        self.values.iter_mut().for_each(|value| value.uses.clear());
        for (position, &id) in section.iter().enumerate().rev() {
            for operand in program.ops[id].operands() {
                if self.is_needed(id) {
                    self.values[operand].uses.push(position);
                }
            }
        }
        self.position = 0;
    }

    /// Ends an operation, and frees the registers that nothing more in the section needs.
    pub(super) fn advance(&mut self, id: Id, code: &mut Assembler) {
        if self.values[id].lasts && !self.values[id].is_pinned {
            self.memory(id, code);
        }
        self.position += 1;
        self.busy.clear();
        for (_, held) in &mut self.pool {
            let Some(value) = held.map(|id| &mut self.values[id]) else {
                continue;
            };
            while value.uses.pop_if(|at| *at < self.position).is_some() {}
            if value.uses.is_empty() {
                (value.register, *held) = (None, None);
            }
        }
    }

    /// Memory that holds a value.
    pub(super) fn memory(&mut self, id: Id, code: &mut Assembler) -> Memory {
        let Value {
            register, memory, ..
        } = self.values[id];
        if let Some(memory) = memory {
            return memory;
        }
        let (slot, register) = (self.slot(), register.expect("a value is somewhere"));
        emit!(
            code,
            if register.is_k() { Kmovq } else { Vmovaps },
            slot,
            register
        );
        // Another section may be the first to run, and a variable changes.
        if !self.values[id].is_pinned {
            self.values[id].memory = Some(slot);
        }
        slot
    }

    pub(super) fn read(&mut self, id: Id, code: &mut Assembler) -> Register {
        let was_held = self.values[id].register.is_some();
        let register = self.write(id, code);
        if !was_held {
            let memory = self.memory(id, code);
            emit!(
                code,
                if register.is_k() { Kmovq } else { Vmovaps },
                register,
                memory
            );
        }
        register
    }

    pub(super) fn write(&mut self, id: Id, code: &mut Assembler) -> Register {
        let register = self.values[id].register.unwrap_or_else(|| {
            let suits = |&at: &usize| {
                let register = self.pool[at].0;
                register.is_k() == self.values[id].is_mask && !self.busy.contains(&register)
            };
            let next_use = |&at: &usize| {
                let uses = self.pool[at].1.and_then(|it| self.values[it].uses.last());
                (uses.copied().unwrap_or(usize::MAX), Reverse(at))
            };
            let chosen = (0..self.pool.len()).filter(suits).max_by_key(next_use);
            let chosen = chosen.expect("there are registers for one operation");
            if let Some(spilled) = self.pool[chosen].1.replace(id) {
                self.memory(spilled, code);
                self.values[spilled].register = None;
            }
            self.pool[chosen].0
        });
        self.values[id].register = Some(register);
        self.busy.push(register);
        register
    }

    /// Copies a vector to the home of a variable.
    pub(super) fn set(&mut self, variable: Id, from: Register, code: &mut Assembler) {
        match self.values[variable] {
            Value {
                register: Some(home),
                is_pinned: true,
                ..
            } => emit!(code, Vmovaps, home, from),
            _ => emit!(code, Vmovaps, self.memory(variable, code), from),
        }
    }

    /// Fills the register of a constant that has one for good.
    pub(super) fn load_constant(&self, id: Id, code: &mut Assembler) {
        if let Value {
            register: Some(register),
            memory: Some(memory),
            ..
        } = self.values[id]
        {
            emit!(code, Vmovaps, register, memory);
        }
    }
}
