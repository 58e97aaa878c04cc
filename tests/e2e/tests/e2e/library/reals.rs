//! IEEE arithmetic against exact fractions, and the elementary functions against the system's.

use std::cmp::Ordering;

use num_bigint::BigInt;

use super::{Cases, evaluate};

/// A real type, as the oracles see it.
#[derive(Clone, Copy)]
pub(super) struct Real {
    pub(super) bits: u32,
    pub(super) fraction_bits: u32,
    /// What the names of its functions start with.
    prefix: &'static str,
}

pub(super) const REALS: [Real; 2] = [
    Real {
        bits: 32,
        fraction_bits: 23,
        prefix: "",
    },
    Real {
        bits: 64,
        fraction_bits: 52,
        prefix: "D",
    },
];

impl Real {
    pub(super) fn sign(self) -> u64 {
        1 << (self.bits - 1)
    }

    pub(super) fn infinity(self) -> u64 {
        (self.sign() - 1) >> self.fraction_bits << self.fraction_bits
    }

    /// The least positive value is two to the minus this.
    pub(super) fn scale(self) -> u32 {
        (self.infinity() >> (self.fraction_bits + 1)) as u32 + self.fraction_bits - 1
    }

    /// The value in units of the least. An infinity counts as the next power of two.
    pub(super) fn exact(self, bits: u64) -> BigInt {
        let magnitude = bits & (self.sign() - 1);
        let shift = (magnitude >> self.fraction_bits).saturating_sub(1);
        let units = BigInt::from(magnitude - (shift << self.fraction_bits)) << shift;
        if magnitude == bits { units } else { -units }
    }

    pub(super) fn nearest(self, value: f64) -> u64 {
        match self.bits {
            32 => (value as f32).to_bits().into(),
            _ => value.to_bits(),
        }
    }

    fn value(self, bits: u64) -> f64 {
        match self.bits {
            32 => f32::from_bits(bits as u32).into(),
            _ => f64::from_bits(bits),
        }
    }

    /// A finite value that is not zero: often of few bits, so that results tie, or at an edge.
    pub(super) fn case(self, cases: &mut Cases) -> u64 {
        let (one, unit) = (self.nearest(1.0), 1 << self.fraction_bits);
        let magnitude = match cases.below(5) {
            0 => cases.pick(&[1, 3, unit - 1, unit, one - 1, one + 1, self.infinity() - 1]),
            1 => cases.below(self.infinity() - 1) + 1,
            2 => one + cases.below(60) * unit + cases.below(8) * (unit / 8),
            _ => one - 8 * unit + cases.below(16 * unit),
        };
        magnitude | (cases.below(2) * self.sign())
    }

    /// Rounds `units / divisor` in one of `IEEE32OP`'s modes, by bisecting the bit patterns.
    fn round(self, units: BigInt, divisor: BigInt, mode: u64) -> u64 {
        let negative = units.sign() != divisor.sign();
        let (units, divisor) = (units.magnitude(), divisor.magnitude());
        let scaled = |bits| self.exact(bits).magnitude() * divisor;
        let (mut below, mut above) = (0, self.infinity());
        while above - below > 1 {
            let middle = below + (above - below) / 2;
            *(if scaled(middle) <= *units {
                &mut below
            } else {
                &mut above
            }) = middle;
        }
        let away = match (mode, (units * 2u8).cmp(&(scaled(below) + scaled(above)))) {
            _ if scaled(below) == *units => false,
            (1, Ordering::Equal) => below % 2 == 1,
            (1, half) => half.is_gt(),
            _ => mode == 2 + u64::from(negative),
        };
        (below + u64::from(away)) | (u64::from(negative) * self.sign())
    }
}

#[test]
fn every_operation_rounds_exactly_in_every_mode() {
    for real in REALS {
        let (mut cases, n) = (Cases(3), real.bits);
        let row = |i: u64| {
            [
                real.case(&mut cases),
                real.case(&mut cases),
                i % 4,
                i / 4 % 4,
            ]
        };
        let body = format!(
            "REAL{n} r :\nSEQ\n  error, r := IEEE{n}OP (REAL{n}S[0], ints[2], ints[3], REAL{n}S[1])\n  \
             put (INT error)\n  put.REAL{n} (r)\n  \
             put.REAL{n} (REAL{n}OP (REAL{n}S[0], ints[3], REAL{n}S[1]))"
        );
        for (row @ [x, y, mode, op], actual) in evaluate(&body, &Vec::from_iter((0..3200).map(row)))
        {
            let (x, y, one) = (real.exact(x), real.exact(y), BigInt::from(1));
            let (units, divisor) = match op {
                0 => (x + y, one),
                1 => (x - y, one),
                2 => (x * y, one << real.scale()),
                _ => (x << real.scale(), y),
            };
            let [directed, nearest] = [mode, 1].map(|mode| match units == BigInt::ZERO {
                true => u64::from(mode == 3) * real.sign(),
                false => real.round(units.clone(), divisor.clone(), mode),
            });
            let overflow = [directed, nearest]
                .iter()
                .any(|&r| real.value(r).is_infinite());
            assert_eq!(actual, [overflow.into(), directed, nearest], "{row:X?}");
        }
    }
}

#[test]
fn remainders_and_scaling_are_exact() {
    for real in REALS {
        let (mut cases, n, d) = (Cases(4), real.bits, real.prefix);
        let reach = u64::from(real.scale());
        let row = |_| {
            [
                real.case(&mut cases),
                real.case(&mut cases),
                cases.below(2 * reach),
            ]
        };
        let body = format!(
            "put.REAL{n} (REAL{n}REM (REAL{n}S[0], REAL{n}S[1]))\n\
             put.REAL{n} ({d}SCALEB (REAL{n}S[0], ints[2] - {reach}))"
        );
        for (row @ [x, y, power], actual) in evaluate(&body, &Vec::from_iter((0..1000).map(row))) {
            let (x, y, rest) = (real.exact(x), real.exact(y), real.exact(actual[0]));
            assert_eq!((&x - &rest) % &y, BigInt::ZERO, "{row:X?}");
            let odd = ((&x - &rest) / &y).bit(0);
            let half = (rest.magnitude() * 2u8).cmp(y.magnitude());
            assert!(half.is_lt() || (half.is_eq() && !odd), "{row:X?}");
            assert_eq!(
                actual[1],
                real.round(x << power, BigInt::from(1) << reach, 1),
                "{row:X?}"
            );
        }
    }
}

#[test]
fn elementary_functions_agree_with_the_system_to_two_bits() {
    type Oracle = fn(f64, f64) -> f64;
    let functions: [(&str, Oracle); 17] = [
        ("ALOG (x)", |x, _| x.ln()),
        ("ALOG10 (x)", |x, _| x.log10()),
        ("EXP (x)", |x, _| x.exp()),
        (
            "POWER (x, y)",
            |x, y| if x < 0.0 { f64::NAN } else { x.powf(y) },
        ),
        ("SIN (x)", |x, _| x.sin()),
        ("COS (x)", |x, _| x.cos()),
        ("TAN (x)", |x, _| x.tan()),
        ("ASIN (x)", |x, _| x.asin()),
        ("ACOS (x)", |x, _| x.acos()),
        ("ATAN (x)", |x, _| x.atan()),
        ("ATAN2 (x, y)", |x, y| y.atan2(x)),
        ("SINH (x)", |x, _| x.sinh()),
        ("COSH (x)", |x, _| x.cosh()),
        ("TANH (x)", |x, _| x.tanh()),
        ("ABS (x)", |x, _| x.abs()),
        ("FPINT (x)", |x, _| x.round_ties_even()),
        ("SQRT (size)", |x, _| x.abs().sqrt()),
    ];
    for real in REALS {
        let (mut cases, n, d) = (Cases(5), real.bits, real.prefix);
        let calls = functions.map(|(call, _)| format!("\n  put.REAL{n} ({d}{call})"));
        let body = format!(
            "VAL x IS REAL{n}S[0] :\nVAL y IS REAL{n}S[1] :\nVAL size IS {d}ABS (x) :\nSEQ{}",
            calls.concat()
        );
        let rows = Vec::from_iter((0..2000).map(|_| [(); 2].map(|()| real.case(&mut cases))));
        for ([x, y], results) in evaluate(&body, &rows) {
            let (x, y) = (real.value(x), real.value(y));
            assert_eq!(results.len(), functions.len());
            for ((call, oracle), actual) in functions.into_iter().zip(results) {
                let agrees = match oracle(x, y) {
                    expected if expected.is_nan() => real.value(actual).is_nan(),
                    expected => {
                        real.nearest(expected).abs_diff(actual) <= u64::from(n / 64 * 2 + 1)
                    }
                };
                assert!(
                    agrees,
                    "{d}{call} of {x:e}, {y:e} gave {:e}",
                    real.value(actual)
                );
            }
        }
    }
}
