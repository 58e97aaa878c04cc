//! The instructions for each operation on registers.

use iced_x86::Mnemonic::{self, *};
use iced_x86::{Code, Register};
use occrun_proto::bytecode::{Comparison, Type};

use super::assembler::emit;
use super::{COUNT, Emitter, INDEX, by_size, low, part, word};
use crate::kernel::lanes::{Arithmetic, Function, Id, Logic, Op, Shift};

/// The rounding controls of `vroundps`, each with the exception for an inexact result turned off.
const TO_NEAREST: u32 = 8;
const TO_ZERO: u32 = 11;

fn integer(op: Arithmetic, bytes: u32) -> Mnemonic {
    let choices = match op {
        Arithmetic::Add => [Vpaddb, Vpaddw, Vpaddd, Vpaddq],
        Arithmetic::Subtract => [Vpsubb, Vpsubw, Vpsubd, Vpsubq],
        Arithmetic::Multiply => [INVALID, Vpmullw, Vpmulld, Vpmullq],
        Arithmetic::Minimum => [INVALID, Vpminsw, Vpminsd, Vpminsq],
        Arithmetic::Maximum => [INVALID, Vpmaxsw, Vpmaxsd, Vpmaxsq],
        Arithmetic::Divide => [INVALID; 4],
    };
    by_size(bytes, choices)
}

/// The one of two mnemonics that is for this type of real.
fn by_real(ty: Type, [single, double]: [Mnemonic; 2]) -> Mnemonic {
    if ty == Type::F32 { single } else { double }
}

fn real(op: Arithmetic) -> [Mnemonic; 2] {
    match op {
        Arithmetic::Add => [Vaddps, Vaddpd],
        Arithmetic::Subtract => [Vsubps, Vsubpd],
        Arithmetic::Multiply => [Vmulps, Vmulpd],
        Arithmetic::Divide => [Vdivps, Vdivpd],
        Arithmetic::Minimum => [Vminps, Vminpd],
        Arithmetic::Maximum => [Vmaxps, Vmaxpd],
    }
}

/// The immediate that names a comparison of integers or of reals. Flipping 4 negates it.
fn predicate(op: Comparison) -> u32 {
    match op {
        Comparison::Equal => 0,
        Comparison::Less | Comparison::LessUnsigned => 1,
        Comparison::LessOrEqual | Comparison::LessOrEqualUnsigned => 2,
        Comparison::NotEqual => 4,
    }
}

impl Emitter<'_> {
    pub(super) fn operation(&mut self, id: Id) {
        let lane = self.program.lane;
        match self.program.ops[id] {
            Op::Const(_) | Op::Table(_) => self.registers.load_constant(id, &mut self.code),
            Op::Variable(_) => {}
            Op::Argument(position) => {
                emit!(self.code, self.broadcast(), self.write(id), word(position))
            }
            Op::Index => self.splat(id, INDEX),
            Op::Count => self.splat(id, COUNT),
            Op::MaskLogic(op, a, b) if self.has_avx512() => {
                let choices = match op {
                    Logic::And => [Kandq, Kandd, Kandw, Kandb],
                    Logic::Or => [Korq, Kord, Korw, Korb],
                    Logic::Xor => [Kxorq, Kxord, Kxorw, Kxorb],
                };
                self.binary(by_size(lane, choices), id, a, b);
            }
            Op::Logic(op, a, b) | Op::MaskLogic(op, a, b) => {
                let mnemonic = match op {
                    Logic::And => self.by_width(Vpand, Vpandq),
                    Logic::Or => self.by_width(Vpor, Vporq),
                    Logic::Xor => self.by_width(Vpxor, Vpxorq),
                };
                self.binary(mnemonic, id, a, b);
            }
            Op::MaskNot(a) => self.not(id, a),
            Op::Integer(op, bytes, a, b) => self.binary(integer(op, bytes), id, a, b),
            Op::WideProduct(true, a, b) => self.binary(Vpmuldq, id, a, b),
            Op::WideProduct(false, a, b) => self.binary(Vpmuludq, id, a, b),
            Op::Shift(shift, bytes, a, places) => {
                let choices = match shift {
                    Shift::Left => [INVALID, Vpsllw, Vpslld, Vpsllq],
                    Shift::Right => [INVALID, Vpsrlw, Vpsrld, Vpsrlq],
                    Shift::RightSigned => [INVALID, Vpsraw, Vpsrad, Vpsraq],
                };
                let a = self.read(a);
                emit!(
                    self.code,
                    by_size(bytes, choices),
                    self.write(id),
                    a,
                    places
                );
            }
            Op::ShiftBy(shift, a, b) => {
                let choices = match shift {
                    Shift::Left => [INVALID, INVALID, Vpsllvd, Vpsllvq],
                    _ => [INVALID, INVALID, Vpsrlvd, Vpsrlvq],
                };
                self.binary(by_size(lane, choices), id, a, b);
            }
            Op::Real(op, ty, a, b) => self.binary(by_real(ty, real(op)), id, a, b),
            Op::Function(function, ty, a) => self.function_of(id, function, ty, a),
            Op::Compare(op, a, b) => self.compare(id, op, a, b),
            Op::CompareReals(op, negated, a, b) => {
                let (a, b, to) = (self.read(a), self.read(b), self.write(id));
                let mnemonic = if lane == 4 { Vcmpps } else { Vcmppd };
                emit!(
                    self.code,
                    mnemonic,
                    to,
                    a,
                    b,
                    predicate(op) ^ (4 * u32::from(negated))
                );
            }
            Op::Select(mask, then, otherwise) => self.select(id, mask, then, otherwise),
            Op::Shuffle(a, picks) => self.binary(Vpshufb, id, a, picks),
            Op::Permute(a, picks, b) => {
                let (a, picks, b, to) =
                    (self.read(a), self.read(picks), self.read(b), self.write(id));
                emit!(self.code, Vmovaps, to, a);
                let mnemonic = by_size(lane, [INVALID, Vpermt2w, Vpermt2d, Vpermt2q]);
                emit!(self.code, mnemonic, to, picks, b);
            }
            Op::Lower(bytes, a) => {
                let (a, to) = (part(self.read(a), 2 * bytes), part(self.write(id), bytes));
                match bytes {
                    32 => emit!(self.code, Vextracti64x4, to, a, 1),
                    16 => emit!(
                        self.code,
                        self.by_width(Vextracti128, Vextracti32x4),
                        to,
                        a,
                        1
                    ),
                    _ => emit!(self.code, Vpsrldq, to, a, bytes),
                }
            }
            Op::Load(place, ty, mask) => self.load(id, place, ty, mask),
            Op::Store(place, ty, mask, value) => self.store(place, ty, mask, value),
            Op::SumInOrder {
                ty,
                start,
                ref terms,
                any,
            } => self.sum_in_order(id, ty, start, terms, any),
            Op::LeaveIf(mask) => {
                let mask = self.read(mask);
                self.test(mask);
                self.code.jump(Code::Jne_rel32_64, self.leave);
            }
            Op::Set(variable, value) => {
                let value = self.read(value);
                self.registers.set(variable, value, &mut self.code);
            }
            Op::Result(position, value) => {
                emit!(self.code, Vmovq, word(position), part(self.read(value), 16));
            }
        }
    }

    fn binary(&mut self, mnemonic: Mnemonic, id: Id, a: Id, b: Id) {
        let (a, b, to) = (self.read(a), self.read(b), self.write(id));
        emit!(self.code, mnemonic, to, a, b);
    }

    pub(super) fn broadcast(&self) -> Mnemonic {
        let choices = [Vpbroadcastb, Vpbroadcastw, Vpbroadcastd, Vpbroadcastq];
        by_size(self.program.lane, choices)
    }

    fn splat(&mut self, id: Id, from: Register) {
        let to = self.write(id);
        self.splat_into(to, from);
    }

    pub(super) fn splat_into(&mut self, to: Register, from: Register) {
        if self.has_avx512() {
            emit!(
                self.code,
                self.broadcast(),
                to,
                low(from, self.program.lane.max(4))
            );
        } else {
            emit!(self.code, Vmovq, part(to, 16), from);
            emit!(self.code, self.broadcast(), to, part(to, 16));
        }
    }

    /// Sets the zero flag if no lane of a mask is set.
    pub(super) fn test(&mut self, mask: Register) {
        let choices = [Kortestq, Kortestd, Kortestw, Kortestb];
        let narrow = by_size(self.program.lane, [Vptest, Vptest, Vtestps, Vtestpd]);
        emit!(
            self.code,
            self.by_width(narrow, by_size(self.program.lane, choices)),
            mask,
            mask
        );
    }

    fn not(&mut self, id: Id, mask: Id) {
        let (mask, to) = (self.read(mask), self.write(id));
        if self.has_avx512() {
            emit!(
                self.code,
                by_size(self.program.lane, [Knotq, Knotd, Knotw, Knotb]),
                to,
                mask
            );
        } else {
            emit!(self.code, Vpcmpeqd, to, to, to);
            emit!(self.code, Vpxor, to, to, mask);
        }
    }

    fn compare(&mut self, id: Id, op: Comparison, a: Id, b: Id) {
        let lane = self.program.lane;
        let choices = match op {
            Comparison::LessUnsigned | Comparison::LessOrEqualUnsigned => {
                [Vpcmpub, Vpcmpuw, Vpcmpud, Vpcmpuq]
            }
            _ if self.has_avx512() => [Vpcmpb, Vpcmpw, Vpcmpd, Vpcmpq],
            Comparison::Equal => {
                return self.binary(
                    by_size(lane, [Vpcmpeqb, Vpcmpeqw, Vpcmpeqd, Vpcmpeqq]),
                    id,
                    a,
                    b,
                );
            }
            _ => {
                return self.binary(
                    by_size(lane, [Vpcmpgtb, Vpcmpgtw, Vpcmpgtd, Vpcmpgtq]),
                    id,
                    b,
                    a,
                );
            }
        };
        let (a, b, to) = (self.read(a), self.read(b), self.write(id));
        emit!(self.code, by_size(lane, choices), to, a, b, predicate(op));
    }

    fn select(&mut self, id: Id, mask: Id, then: Id, otherwise: Id) {
        let [mask, then, otherwise] = [mask, then, otherwise].map(|it| self.read(it));
        let to = self.write(id);
        if self.has_avx512() {
            let choices = [Vpblendmb, Vpblendmw, Vpblendmd, Vpblendmq];
            emit!(self.code, by_size(self.program.lane, choices), to, otherwise, then; if Some(mask));
        } else {
            emit!(self.code, Vpblendvb, to, otherwise, then, mask);
        }
    }

    fn function_of(&mut self, id: Id, function: Function, ty: Type, from: Id) {
        let (from, to) = (self.read(from), self.write(id));
        let half = part(to, self.program.width.bytes() / 2);
        let round = self.by_width(
            by_real(ty, [Vroundps, Vroundpd]),
            by_real(ty, [Vrndscaleps, Vrndscalepd]),
        );
        match function {
            Function::Sqrt => emit!(self.code, by_real(ty, [Vsqrtps, Vsqrtpd]), to, from),
            Function::Nearest => emit!(self.code, round, to, from, TO_NEAREST),
            Function::Truncate => emit!(self.code, round, to, from, TO_ZERO),
            Function::FromInteger => {
                emit!(self.code, by_real(ty, [Vcvtdq2ps, Vcvtqq2pd]), to, from)
            }
            Function::ToInteger => {
                emit!(self.code, by_real(ty, [Vcvttps2dq, Vcvttpd2qq]), to, from)
            }
            Function::Promote => {
                if self.has_avx512() {
                    emit!(self.code, Vpmovqd, half, from);
                } else {
                    // The even words of each half, and then the even quadwords of those.
                    emit!(self.code, Vpshufd, to, from, 0b10_00);
                    emit!(self.code, Vpermq, to, to, 0b10_00);
                }
                emit!(self.code, Vcvtps2pd, to, half);
            }
            Function::Demote => {
                emit!(self.code, Vcvtpd2ps, half, from);
                emit!(self.code, Vpmovzxdq, to, half);
            }
        }
    }

    fn sum_in_order(&mut self, id: Id, ty: Type, start: Id, terms: &[Id], any: Option<Id>) {
        let spill = |&term: &Id| self.registers.memory(term, &mut self.code);
        let terms: Vec<_> = terms.iter().map(spill).collect();
        let (start, any) = (part(self.read(start), 16), any.map(|any| self.read(any)));
        let (sum, done) = (part(self.write(id), 16), self.code.label());
        emit!(self.code, Vmovaps, sum, start);
        if let Some(any) = any {
            self.test(any);
            self.code.jump(Code::Je_rel32_64, done);
        }
        for lane in 0..self.program.lanes() {
            for term in &terms {
                let term = term.plus(lane * self.program.lane);
                emit!(self.code, by_real(ty, [Vaddss, Vaddsd]), sum, sum, term);
            }
        }
        let zero = part(self.registers.scratch, 16);
        emit!(self.code, by_real(ty, [Vsubss, Vsubsd]), zero, sum, sum);
        emit!(self.code, by_real(ty, [Vucomiss, Vucomisd]), zero, zero);
        self.code.jump(Code::Jp_rel32_64, self.leave);
        self.code.bind(done);
    }
}
