//! Emits a program on lanes as x86 code, for AVX2 or AVX-512.
//!
//! The constants come first, then the function. It does a partial vector to align its main access,
//! whole vectors while they fit, and a partial one to finish.

mod arithmetic;
mod assembler;
mod memory;
mod registers;

use iced_x86::Mnemonic::{Add, And, Cmp, Lea, Mov, Neg, Pop, Push, Ret, Shr, Sub, Vzeroupper};
use iced_x86::Register::{self, R8, R9, R12, R13, R14, R15, RBP, RBX, RSP};
use iced_x86::{Code, Mnemonic};

use super::MachineCode;
use super::lanes::{Id, Op, Place, Program, Width};
use assembler::{Assembler, Label, Memory, emit};
use registers::Registers;

/// The address of the arguments and results.
const WORDS: Register = Register::RDI;
/// The index of the vector's first trip, and the one after the last trip of all.
const INDEX: Register = Register::RAX;
const END: Register = Register::RDX;
/// How many trips a partial vector has.
const COUNT: Register = Register::RCX;
/// These are free between operations.
const SCRATCH: [Register; 3] = [Register::R10, Register::R11, Register::RSI];
/// These hold the origins of accesses. The function must restore all but the first two.
const ORIGINS: [Register; 7] = [R8, R9, RBX, R12, R13, R14, R15];

/// The most stack that a kernel takes. There is that much to spare below any native frame.
const MOST_FRAME_BYTES: u32 = 64 << 10;
/// The fewest vectors for which it pays to align them.
const ALIGNED_VECTORS: u32 = 12;

struct Emitter<'a> {
    program: &'a Program,
    code: Assembler,
    registers: Registers,
    /// The argument that each register of [`ORIGINS`] holds.
    origins: Vec<u32>,
    /// Where the loop ends, with no trace of the vector at hand.
    leave: Label,
}

pub(super) fn assemble(program: &Program) -> Option<MachineCode> {
    let mut code = Assembler::new();
    let mut this = Emitter {
        program,
        registers: Registers::new(program, &mut code),
        origins: origins(program),
        leave: code.label(),
        code,
    };
    let entry = this.code.position();
    let saved = &ORIGINS[2..this.origins.len().max(2)];
    for &register in saved.iter().chain(&[RBP]) {
        emit!(this.code, Push, register);
    }
    emit!(this.code, Mov, RBP, RSP);
    emit!(this.code, Sub, RSP, 0);
    let frame_size = this.code.position() - 4;
    emit!(this.code, And, RSP, -64);
    this.function();
    emit!(this.code, Vzeroupper);
    emit!(this.code, Mov, RSP, RBP);
    for &register in saved.iter().chain(&[RBP]).rev() {
        emit!(this.code, Pop, register);
    }
    emit!(this.code, Ret);
    let (mut bytes, frame) = (this.code.finish(), this.registers.frame_bytes());
    bytes[frame_size..][..4].copy_from_slice(&frame.to_le_bytes());
    (frame <= MOST_FRAME_BYTES).then_some(MachineCode { bytes, entry })
}

/// The arguments that are worth a register, as the origins of accesses.
fn origins(program: &Program) -> Vec<u32> {
    let mut origins = Vec::new();
    for &id in &program.body {
        if let Op::Load(place, ..) | Op::Store(place, ..) = program.ops[id] {
            let origin = match place {
                Place::Dense(it) | Place::Same(it) | Place::Strided(it) => it.origin,
                Place::Gathered { origin, .. } => origin,
            };
            if origins.len() < ORIGINS.len() && !origins.contains(&origin) {
                origins.push(origin);
            }
        }
    }
    origins
}

fn word(position: u32) -> Memory {
    Memory::at(WORDS, 8 * position)
}

/// The one of four things that is for parts of 1, 2, 4 or 8 bytes.
fn by_size<T: Copy>(bytes: u32, choices: [T; 4]) -> T {
    choices[bytes.ilog2() as usize]
}

/// The low four bytes of a general register, or all eight.
fn low(register: Register, bytes: u32) -> Register {
    match bytes {
        4 => Register::EAX + register.number() as u32,
        _ => register,
    }
}

/// The low bytes of a vector register: at least sixteen.
fn part(register: Register, bytes: u32) -> Register {
    let first = match bytes {
        64 => Register::ZMM0,
        32 => Register::YMM0,
        _ => Register::XMM0,
    };
    first + register.number() as u32
}

impl Emitter<'_> {
    fn has_avx512(&self) -> bool {
        self.program.width == Width::Avx512
    }

    /// The one of two mnemonics that is for this width.
    fn by_width(&self, avx2: Mnemonic, avx512: Mnemonic) -> Mnemonic {
        if self.has_avx512() { avx512 } else { avx2 }
    }

    fn function(&mut self) {
        let (program, lanes) = (self.program, self.program.lanes());
        emit!(self.code, Mov, INDEX, word(0));
        emit!(self.code, Mov, END, word(1));
        emit!(self.code, Add, END, INDEX);
        for (register, &origin) in ORIGINS.into_iter().zip(&self.origins) {
            emit!(self.code, Mov, register, word(origin));
        }
        self.section(&program.prologue);
        let [test, whole, partial] = [(); 3].map(|()| self.code.label());
        if let Some(access) = program.aligned {
            emit!(
                self.code,
                Lea,
                COUNT,
                Memory::at(INDEX, ALIGNED_VECTORS * lanes)
            );
            emit!(self.code, Cmp, COUNT, END);
            self.code.jump(Code::Jg_rel32_64, test);
            let address = self.address(access);
            emit!(self.code, Lea, COUNT, address);
            emit!(self.code, Neg, COUNT);
            emit!(self.code, Shr, COUNT, program.lane.ilog2());
            emit!(self.code, And, COUNT, lanes - 1);
            self.code.jump(Code::Jne_rel32_64, partial);
        }
        self.code.jump(Code::Jmp_rel32_64, test);
        // Nothing runs these bytes, which align the loop.
        let padding = self.code.position().next_multiple_of(64) - self.code.position();
        self.code.data(&vec![0xCC; padding]);
        self.code.bind(whole);
        self.section(&program.body);
        emit!(self.code, Add, INDEX, lanes);
        self.code.bind(test);
        emit!(self.code, Lea, COUNT, Memory::at(INDEX, lanes));
        emit!(self.code, Cmp, COUNT, END);
        self.code.jump(Code::Jle_rel32_64, whole);
        if let Some(section) = &program.partial {
            emit!(self.code, Mov, COUNT, END);
            emit!(self.code, Sub, COUNT, INDEX);
            self.code.jump(Code::Je_rel32_64, self.leave);
            self.code.bind(partial);
            self.section(section);
            emit!(self.code, Add, INDEX, COUNT);
            emit!(self.code, Cmp, INDEX, END);
            self.code.jump(Code::Jl_rel32_64, test);
        }
        self.code.bind(self.leave);
        self.section(&program.epilogue);
        emit!(self.code, Sub, INDEX, word(0));
        emit!(self.code, Mov, word(0), INDEX);
    }

    fn section(&mut self, section: &[Id]) {
        self.registers.begin(self.program, section);
        for &id in section {
            if self.registers.is_needed(id) {
                self.operation(id);
            }
            self.registers.advance(id, &mut self.code);
        }
    }

    /// A register that holds a value until this operation ends.
    fn read(&mut self, id: Id) -> Register {
        self.registers.read(id, &mut self.code)
    }

    /// A register for an operation's result. It is none of those that have been read for it.
    fn write(&mut self, id: Id) -> Register {
        self.registers.write(id, &mut self.code)
    }
}
