//! Reals to and from strings, against exact integer arithmetic.

use num_bigint::{BigInt, BigUint};

use super::reals::{REALS, Real};
use super::{Cases, fields, for_each_line, numbers};

fn ten_to(power: i32) -> BigUint {
    BigUint::from(10u8).pow(power.max(0) as u32)
}

/// Whether `text` is the value rounded to nearest, ties to even, at its last digit, or at its
/// ninth or seventeenth if it has more.
fn is_correctly_rounded(real: Real, bits: u64, text: &str) -> bool {
    let text = text.replace(' ', "");
    let (number, exponent) = text.split_once('E').unwrap_or((&text, "0"));
    let (whole, fraction) = number.split_once('.').unwrap_or((number, ""));
    let digits = [whole, fraction].concat();
    let digits = digits.trim_start_matches(['-', '0']);
    let (kept, zeros) = digits.split_at(digits.len().min(if real.bits == 32 { 9 } else { 17 }));
    let power = exponent.parse::<i32>().unwrap() - fraction.len() as i32 + zeros.len() as i32;
    let kept: BigUint = kept.parse().unwrap_or_default();
    let unit = ten_to(power) << real.scale();
    let exact = BigInt::from(real.exact(bits).magnitude() * ten_to(-power));
    let half = ((BigInt::from(&kept * &unit) - exact).magnitude() * 2u8).cmp(&unit);
    text.starts_with('-') == (bits >= real.sign())
        && zeros.bytes().all(|digit| digit == b'0')
        && (half.is_lt() || (half.is_eq() && !kept.bit(0)))
}

#[test]
fn every_format_is_correctly_rounded_and_free_format_reads_back() {
    for real in REALS {
        let (mut cases, n) = (Cases(6), real.bits);
        let row = |_| {
            let value = match cases.below(4) {
                0 => real.nearest(cases.below(4000) as f64 / 16.0),
                1 => real.nearest(10f64.powi(cases.below(50) as i32 - 25)) - cases.below(2),
                2 => real.nearest((cases.below(100) * 10 + 5) as f64 * 100.0),
                _ => real.case(&mut cases),
            };
            [
                value,
                cases.pick(&[0, 0, 1, 3, 12, 30]),
                cases.pick(&[0, 1, 2, 3, 7, 20]),
            ]
        };
        let rows = Vec::from_iter((0..4000).map(row));
        let body = format!(
            "[60]BYTE string :\nINT len :\nREAL{n} back :\nSEQ\n  \
             REAL{n}TOSTRING (len, string, REAL{n}S[0], ints[1], ints[2])\n  \
             STRINGTOREAL{n} (error, back, [string FOR len])\n  put.REAL{n} (back)\n  \
             screen ! '='\n  out.string ([string FOR len], 0, screen)"
        );
        for (line, &[bits, whole, places]) in for_each_line(&body, &fields(&rows)).iter().zip(&rows)
        {
            let (back, text) = line.split_once('=').unwrap();
            let (length, case) = (
                text.len() as u64,
                format!("{bits:X} {whole} {places} {text:?}"),
            );
            match (whole, places) {
                (0, 0) => {
                    assert!(length <= if n == 32 { 15 } else { 24 }, "{case}");
                    assert_eq!(numbers(back), [bits], "{case}");
                    assert_eq!(real.nearest(text.parse().unwrap()), bits, "{case}");
                    continue;
                }
                (0, _) => assert_eq!(length, places + 5 + u64::from(n / 32), "{case}"),
                _ => assert_eq!(length, whole + places + 2, "{case}"),
            }
            if text.contains("Ov") || text.contains("Un") {
                assert!(length < 5 + u64::from(n / 32), "{case}");
            } else {
                assert!(is_correctly_rounded(real, bits, text), "{case}");
            }
        }
    }
}

#[test]
fn strings_at_and_beside_a_midpoint_round_the_right_way() {
    for real in REALS {
        let (mut cases, n) = (Cases(7), real.bits);
        let mut expected = Vec::new();
        let random = Vec::from_iter((0..60).map(|_| real.case(&mut cases) & (real.sign() - 1)));
        for below in [0, real.nearest(1e23), real.infinity() - 1]
            .into_iter()
            .chain(random)
        {
            let places = real.scale() + 2;
            let twice = real.exact(below) + real.exact(below + 1);
            let midpoint = (twice * BigInt::from(10).pow(places)) >> (real.scale() + 1);
            for (nudge, bits) in [(-1_i32, below), (0, below + below % 2), (1, below + 1)] {
                let digits = (&midpoint + nudge).to_string();
                let (first, rest) = digits.split_at(1);
                let exponent = rest.len() as i64 - i64::from(places);
                expected.push((format!("{first}.{rest}E{exponent:+}"), bits));
                let text = format!("-00.00{digits}E{:+}", exponent + 3);
                expected.push((text, bits | real.sign()));
            }
        }
        let body = format!(
            "REAL{n} x :\nSEQ\n  STRINGTOREAL{n} (error, x, text)\n  put (INT error)\n  put.REAL{n} (x)"
        );
        let input = Vec::from_iter(expected.iter().map(|(text, _)| text.clone()));
        for (line, (text, bits)) in for_each_line(&body, &input).iter().zip(expected) {
            assert_eq!(numbers(line), [0, bits], "{text}");
        }
    }
}
