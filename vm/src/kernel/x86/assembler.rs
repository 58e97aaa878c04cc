//! Encodes instructions from their mnemonics and operands, and links jumps.

use std::sync::LazyLock;

use iced_x86::{
    Code, Encoder, EncodingKind, Instruction, Mnemonic, OpCodeOperandKind, OpKind, Register,
};
use rustc_hash::FxHashMap;

/// The encodings of each mnemonic, shortest kind first.
static CODES: LazyLock<FxHashMap<Mnemonic, Vec<Code>>> = LazyLock::new(|| {
    let mut codes = FxHashMap::<_, Vec<_>>::default();
    Code::values().for_each(|code| codes.entry(code.mnemonic()).or_default().push(code));
    codes
});

#[derive(Clone, Copy, Debug)]
pub(super) struct Memory {
    base: Register,
    index: Register,
    scale: u32,
    displacement: i64,
    /// How many bytes it is, where the other operands do not say.
    bytes: Option<u32>,
}

impl Memory {
    /// With `RIP`, the displacement is a position in the code.
    pub(super) fn at(base: Register, displacement: impl Into<i64>) -> Memory {
        Memory {
            base,
            index: Register::None,
            scale: 1,
            displacement: displacement.into(),
            bytes: None,
        }
    }

    pub(super) fn indexed(self, index: Register, scale: u32) -> Memory {
        Memory {
            index,
            scale,
            ..self
        }
    }

    pub(super) fn plus(mut self, bytes: impl Into<i64>) -> Memory {
        self.displacement += bytes.into();
        self
    }

    pub(super) fn sized(mut self, bytes: u32) -> Memory {
        self.bytes = Some(bytes);
        self
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) enum Operand {
    Register(Register),
    Memory(Memory),
    Immediate(i64),
}

impl From<Register> for Operand {
    fn from(register: Register) -> Self {
        Operand::Register(register)
    }
}

impl From<Memory> for Operand {
    fn from(memory: Memory) -> Self {
        Operand::Memory(memory)
    }
}

impl From<i32> for Operand {
    fn from(value: i32) -> Self {
        Operand::Immediate(value.into())
    }
}

impl From<u32> for Operand {
    fn from(value: u32) -> Self {
        Operand::Immediate(value.into())
    }
}

/// Emits one instruction. After `if`, the mask register that it works under, if any.
macro_rules! emit {
    ($assembler:expr, $mnemonic:expr $(, $operand:expr)* $(; if $mask:expr)?) => {{
        let (mnemonic, operands) = ($mnemonic, [$($operand.into()),*]);
        $assembler.emit(mnemonic, &operands, None$(.or($mask))?)
    }};
}
pub(super) use emit;

/// How an operand is encoded in a position of this kind, if it can be.
fn encoding(kind: OpCodeOperandKind, operand: Operand) -> Option<OpKind> {
    use OpCodeOperandKind as K;
    match operand {
        Operand::Register(register) => match kind {
            K::r32_reg | K::r32_rm | K::r32_or_mem => register.is_gpr32(),
            K::r64_reg | K::r64_rm | K::r64_or_mem | K::r64_opcode => register.is_gpr64(),
            K::k_reg | K::k_rm | K::k_vvvv | K::k_or_mem => register.is_k(),
            K::xmm_reg | K::xmm_rm | K::xmm_vvvv | K::xmm_or_mem => register.is_xmm(),
            K::ymm_reg | K::ymm_rm | K::ymm_vvvv | K::ymm_or_mem | K::ymm_is4 => register.is_ymm(),
            K::zmm_reg | K::zmm_rm | K::zmm_vvvv | K::zmm_or_mem => register.is_zmm(),
            _ => false,
        }
        .then_some(OpKind::Register),
        Operand::Memory(_) => {
            matches!(
                kind,
                K::r8_or_mem | K::r16_or_mem | K::r32_or_mem | K::r64_or_mem | K::mem
            ) || matches!(
                kind,
                K::k_or_mem | K::xmm_or_mem | K::ymm_or_mem | K::zmm_or_mem
            )
        }
        .then_some(OpKind::Memory),
        Operand::Immediate(_) => match kind {
            K::imm8 => Some(OpKind::Immediate8),
            K::imm32sex64 => Some(OpKind::Immediate32to64),
            _ => None,
        },
    }
}

/// The instruction with this code, if it takes these operands.
fn instruction(code: Code, operands: &[Operand], mask: Option<Register>) -> Option<Instruction> {
    let info = code.op_code();
    let is_high = |operand: &Operand| matches!(operand, Operand::Register(it) if it.is_vector_register() && it.number() >= 16);
    let needs_evex = mask.is_some() || operands.iter().any(is_high);
    let is_usable = info.mode64()
        && info.operand_size() != 16
        && info.op_kinds().len() == operands.len()
        && (!needs_evex || info.encoding() == EncodingKind::EVEX);
    let mut instruction = is_usable.then(Instruction::default)?;
    instruction.set_code(code);
    instruction.set_op_mask(mask.unwrap_or(Register::None));
    for ((&operand, &kind), position) in operands.iter().zip(info.op_kinds()).zip(0..) {
        instruction.set_op_kind(position, encoding(kind, operand)?);
        match operand {
            Operand::Register(register) => instruction.set_op_register(position, register),
            Operand::Immediate(value) => instruction.set_immediate_i64(position, value),
            Operand::Memory(memory) => {
                let size = info.memory_size().size() as u32;
                memory.bytes.is_none_or(|it| it == size).then_some(())?;
                instruction.set_memory_base(memory.base);
                instruction.set_memory_index(memory.index);
                instruction.set_memory_index_scale(memory.scale);
                instruction.set_memory_displacement64(memory.displacement as u64);
                // The encoder widens a displacement that does not fit one byte.
                instruction.set_memory_displ_size(if memory.base == Register::RIP { 8 } else { 1 });
            }
        }
    }
    Some(instruction)
}

#[derive(Clone, Copy)]
pub(super) struct Label(usize);

pub(super) struct Assembler {
    encoder: Encoder,
    position: usize,
    labels: Vec<usize>,
    /// Where each jump ends, and its target.
    jumps: Vec<(usize, Label)>,
}

impl Assembler {
    pub(super) fn new() -> Assembler {
        Assembler {
            encoder: Encoder::new(64),
            position: 0,
            labels: Vec::new(),
            jumps: Vec::new(),
        }
    }

    pub(super) fn position(&self) -> usize {
        self.position
    }

    pub(super) fn data(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.encoder.write_u8(byte));
        self.position += bytes.len();
    }

    fn encode(&mut self, instruction: &Instruction) {
        let length = self.encoder.encode(instruction, self.position as u64);
        self.position += length.expect("the operands suit the instruction");
    }

    pub(super) fn emit(
        &mut self,
        mnemonic: Mnemonic,
        operands: &[Operand],
        mask: Option<Register>,
    ) {
        let found = (CODES[&mnemonic].iter()).find_map(|&code| instruction(code, operands, mask));
        let mut found = found.unwrap_or_else(|| unreachable!("no {mnemonic:?} of {operands:?}"));
        // A masked load then does not wait for what its register held.
        let loads = matches!(operands, [Operand::Register(_), Operand::Memory(_)]);
        found.set_zeroing_masking(mask.is_some() && loads);
        self.encode(&found);
    }

    pub(super) fn label(&mut self) -> Label {
        self.labels.push(0);
        Label(self.labels.len() - 1)
    }

    pub(super) fn bind(&mut self, label: Label) {
        self.labels[label.0] = self.position;
    }

    /// A jump whose code has a displacement of four bytes.
    pub(super) fn jump(&mut self, code: Code, label: Label) {
        self.encode(&Instruction::with_branch(code, 0).expect("it is a jump"));
        self.jumps.push((self.position, label));
    }

    pub(super) fn finish(mut self) -> Vec<u8> {
        let mut bytes = self.encoder.take_buffer();
        for (end, label) in self.jumps {
            let distance = self.labels[label.0] as i32 - end as i32;
            bytes[end - 4..end].copy_from_slice(&distance.to_le_bytes());
        }
        bytes
    }
}
