//! The instructions for loads and stores.
//!
//! Lanes that do not lie side by side are moved one at a time, which is as fast as a gather on most
//! processors and much faster on some. A lane that is masked off goes to a spare word of the frame.

use iced_x86::Mnemonic::{self, *};
use iced_x86::{Code, Register};
use occrun_proto::bytecode::Type;
use occrun_proto::bytecode::kernel::Access;

use super::assembler::{Memory, Operand, emit};
use super::{Emitter, INDEX, ORIGINS, SCRATCH, by_size, low, part, word};
use crate::kernel::lanes::{Id, Place};

/// The address of the first lane, that of the lane at hand, and a bit for each lane of a mask.
const FIRST: Register = SCRATCH[0];
const LANE: Register = SCRATCH[1];
const BITS: Register = SCRATCH[2];

/// Where a lane that is masked off goes.
const SPARE: Register = Register::RSP;
/// Where in the frame a vector is put for its lanes to be read.
const BUFFER: i32 = 64;

/// What loads a vector of a type into wider lanes.
fn widening(ty: Type, lane: u32) -> Mnemonic {
    let choices = match ty {
        Type::I8 => [INVALID, Vpmovzxbw, Vpmovzxbd, Vpmovzxbq],
        Type::I16 => [INVALID, INVALID, Vpmovsxwd, Vpmovsxwq],
        Type::I32 => [INVALID, INVALID, INVALID, Vpmovsxdq],
        _ => [INVALID, INVALID, INVALID, Vpmovzxdq],
    };
    by_size(lane, choices)
}

/// What stores lanes as a narrower type, with AVX-512.
fn narrowing(ty: Type, lane: u32) -> Mnemonic {
    let choices = match ty.bytes() {
        1 => [INVALID, Vpmovwb, Vpmovdb, Vpmovqb],
        2 => [INVALID, INVALID, Vpmovdw, Vpmovqw],
        _ => [INVALID, INVALID, INVALID, Vpmovqd],
    };
    by_size(lane, choices)
}

impl Emitter<'_> {
    /// A register that holds an origin: its own, or else `FIRST`.
    fn origin(&mut self, origin: u32) -> Register {
        if let Some(position) = self.origins.iter().position(|&held| held == origin) {
            return ORIGINS[position];
        }
        emit!(self.code, Mov, FIRST, word(origin));
        FIRST
    }

    /// The address of an access on the vector's first trip. It does not depend on `LANE`.
    pub(super) fn address(&mut self, access: Access) -> Memory {
        let origin = self.origin(access.origin);
        match access.stride {
            0 => Memory::at(origin, access.offset),
            scale @ (1 | 2 | 4 | 8) => {
                Memory::at(origin, access.offset).indexed(INDEX, scale as u32)
            }
            stride => {
                emit!(self.code, Imul, LANE, INDEX, stride);
                emit!(
                    self.code,
                    Lea,
                    FIRST,
                    Memory::at(origin, 0).indexed(LANE, 1)
                );
                Memory::at(FIRST, access.offset)
            }
        }
    }

    /// What moves whole lanes between a register and memory, under a mask of AVX-512.
    fn moving(&self) -> Mnemonic {
        let choices = [Vmovdqu8, Vmovdqu16, Vmovdqu32, Vmovdqu64];
        self.by_width(Vmovdqu, by_size(self.program.lane, choices))
    }

    /// The same under a mask of AVX2.
    fn masked_moving(&self) -> Mnemonic {
        by_size(
            self.program.lane,
            [INVALID, INVALID, Vpmaskmovd, Vpmaskmovq],
        )
    }

    /// Loads a scalar, extended as its type says.
    fn load_scalar(&mut self, ty: Type, from: Memory) {
        let (from, word) = (from.sized(ty.bytes()), low(LANE, 4));
        match ty {
            Type::I8 => emit!(self.code, Movzx, word, from),
            Type::I16 => emit!(self.code, Movsx, LANE, from),
            Type::I32 => emit!(self.code, Movsxd, LANE, from),
            Type::F32 => emit!(self.code, Mov, word, from),
            _ => emit!(self.code, Mov, LANE, from),
        }
    }

    /// Puts a mask in `BITS`.
    fn mask_bits(&mut self, mask: Option<Register>) {
        match mask {
            Some(mask) if self.has_avx512() => emit!(self.code, Kmovq, BITS, mask),
            Some(mask) => emit!(self.code, Vpmovmskb, low(BITS, 4), mask),
            None => {}
        }
    }

    /// The address itself if a lane's bit is set, and else the spare word.
    fn if_enabled(&mut self, address: Memory, lane: u32) -> Memory {
        let bits_per_lane = if self.has_avx512() {
            1
        } else {
            self.program.lane
        };
        emit!(self.code, Lea, LANE, address);
        emit!(self.code, Bt, BITS, lane * bits_per_lane);
        emit!(self.code, Cmovae, LANE, SPARE);
        Memory::at(LANE, 0)
    }

    pub(super) fn load(&mut self, id: Id, place: Place, ty: Type, mask: Option<Id>) {
        let (mask, lane) = (mask.map(|mask| self.read(mask)), self.program.lane);
        match place {
            Place::Dense(access) => {
                let (to, from) = (self.write(id), self.address(access));
                match mask {
                    Some(mask) if !self.has_avx512() => {
                        emit!(self.code, self.masked_moving(), to, mask, from);
                    }
                    _ if ty.bytes() == lane => emit!(self.code, self.moving(), to, from; if mask),
                    _ => emit!(self.code, widening(ty, lane), to, from; if mask),
                }
            }
            Place::Same(access) => {
                let (to, from, done) = (self.write(id), self.address(access), self.code.label());
                if let Some(mask) = mask {
                    self.test(mask);
                    self.code.jump(Code::Je_rel32_64, done);
                }
                if ty.bytes() == lane {
                    emit!(self.code, self.broadcast(), to, from);
                } else {
                    self.load_scalar(ty, from);
                    self.splat_into(to, LANE);
                }
                self.code.bind(done);
            }
            Place::Strided(access) => {
                let (to, first) = (self.write(id), self.address(access));
                let address = |_: &mut Self, at: u32| first.plus(at as i32 * access.stride);
                self.load_lanes(to, ty, mask, address);
            }
            Place::Gathered {
                origin,
                position,
                scale,
            } => {
                let positions = Memory::at(Register::RSP, BUFFER);
                emit!(self.code, Vmovaps, positions, self.read(position));
                let (to, origin) = (self.write(id), self.origin(origin));
                let integer = by_size(lane, [Type::I8, Type::I16, Type::I32, Type::I64]);
                self.load_lanes(to, ty, mask, |this, at| {
                    this.load_scalar(integer, positions.plus(at * lane));
                    if let 1 | 2 | 4 | 8 = scale {
                        return Memory::at(origin, 0).indexed(LANE, scale as u32);
                    }
                    emit!(this.code, Imul, LANE, LANE, scale);
                    Memory::at(origin, 0).indexed(LANE, 1)
                });
            }
        }
    }

    /// Fills a vector sixteen bytes at a time.
    fn load_lanes(
        &mut self,
        to: Register,
        ty: Type,
        mask: Option<Register>,
        mut address: impl FnMut(&mut Self, u32) -> Memory,
    ) {
        let (lane, together) = (self.program.lane, 16 / self.program.lane);
        let insert = by_size(lane, [Vpinsrb, Vpinsrw, Vpinsrd, Vpinsrq]);
        let start = if lane == 8 { Vmovq } else { Vmovd };
        self.mask_bits(mask);
        for at in 0..self.program.lanes() {
            let (group, within) = (at / together, at % together);
            let piece = part(
                if group == 0 {
                    to
                } else {
                    self.registers.scratch
                },
                16,
            );
            let mut from = address(self, at);
            if mask.is_some() {
                from = self.if_enabled(from, at);
            }
            let from = if ty.bytes() == lane && (lane >= 4 || within > 0) {
                Operand::from(from)
            } else {
                self.load_scalar(ty, from);
                low(LANE, lane.max(4)).into()
            };
            match within {
                0 => emit!(self.code, start, piece, from),
                _ => emit!(self.code, insert, piece, piece, from, within),
            }
            if group > 0 && within == together - 1 {
                emit!(
                    self.code,
                    self.by_width(Vinserti128, Vinserti32x4),
                    to,
                    to,
                    piece,
                    group
                );
            }
        }
    }

    pub(super) fn store(&mut self, place: Place, ty: Type, mask: Option<Id>, value: Id) {
        let (mask, value) = (mask.map(|mask| self.read(mask)), self.read(value));
        let (size, lane) = (ty.bytes(), self.program.lane);
        let access = match place {
            Place::Dense(access) => return self.store_dense(access, ty, mask, value),
            Place::Strided(access) => access,
            _ => unreachable!("a store moves with the index"),
        };
        let (first, lanes) = (self.address(access), Memory::at(Register::RSP, BUFFER));
        let scalar = part(self.registers.scratch, 16);
        emit!(self.code, Vmovaps, lanes, value);
        self.mask_bits(mask);
        for at in 0..self.program.lanes() {
            let mut to = first.plus(at as i32 * access.stride);
            if mask.is_some() {
                to = self.if_enabled(to, at);
            }
            emit!(
                self.code,
                if size == 8 { Vmovq } else { Vmovd },
                scalar,
                lanes.plus(at * lane)
            );
            self.store_low(to, scalar, size);
        }
    }

    fn store_low(&mut self, to: Memory, from: Register, bytes: u32) {
        match bytes {
            1 => emit!(self.code, Vpextrb, to, from, 0),
            2 => emit!(self.code, Vpextrw, to, from, 0),
            4 => emit!(self.code, Vmovd, to, from),
            _ => emit!(self.code, Vmovq, to, from),
        }
    }

    fn store_dense(&mut self, access: Access, ty: Type, mask: Option<Register>, value: Register) {
        let (to, lane) = (self.address(access), self.program.lane);
        match mask {
            Some(mask) if !self.has_avx512() => {
                emit!(self.code, self.masked_moving(), to, mask, value)
            }
            _ if ty.bytes() == lane => emit!(self.code, self.moving(), to, value; if mask),
            _ if self.has_avx512() => emit!(self.code, narrowing(ty, lane), to, value; if mask),
            _ => {
                let (upper, bytes) = (part(self.registers.scratch, 16), 16 / lane * ty.bytes());
                emit!(self.code, Vextracti128, upper, value, 1);
                self.store_low(to, part(value, 16), bytes);
                self.store_low(to.plus(bytes), upper, bytes);
            }
        }
    }
}
