//! Multiple-length arithmetic, shifts and bit routines, against 128-bit arithmetic.

use super::{Cases, evaluate, for_each_line, numbers};

/// Triples of words, half of them at edges, and a count from 0 to 64.
fn rows() -> Vec<[u64; 4]> {
    let mut cases = Cases(1);
    let edges = [
        0,
        1,
        2,
        0x7FFF_FFFF,
        0x8000_0000,
        0x8000_0001,
        0xFFFF_FFFE,
        0xFFFF_FFFF,
    ];
    let word = |cases: &mut Cases| match cases.below(4) {
        0 | 1 => cases.pick(&edges),
        2 => cases.bits() >> 32,
        _ => cases.bits() >> (32 + cases.below(32)),
    };
    let row = |i: u64| [word(&mut cases), word(&mut cases), word(&mut cases), i % 65];
    (0..4000).map(row).collect()
}

fn signed(word: u64) -> i128 {
    (word as i32).into()
}

/// Calls a function with `results` results on each row for which the oracle has an answer.
fn check(call: &str, results: usize, oracle: impl Fn([u64; 4]) -> Option<Vec<i128>>) {
    let names = ["x", "y", "z"][..results].to_vec();
    let puts: String = names
        .iter()
        .map(|name| format!("\n  put ({name})"))
        .collect();
    let names = names.join(", ");
    let body = format!(
        "VAL a IS ints[0] :\nVAL b IS ints[1] :\nVAL c IS ints[2] :\nVAL n IS ints[3] :\n\
         INT {names} :\nSEQ\n  {names} := {call}{puts}"
    );
    let mut rows = rows();
    rows.retain(|&row| oracle(row).is_some());
    assert!(rows.len() > 500, "{call}");
    for (row, actual) in evaluate(&body, &rows) {
        let expected = oracle(row).unwrap().into_iter();
        let expected: Vec<u64> = expected.map(|word| (word as u32).into()).collect();
        assert_eq!(actual, expected, "{call} of {row:X?}");
    }
}

fn fitting(value: i128) -> Option<Vec<i128>> {
    i32::try_from(value).ok().map(|_| vec![value])
}

fn pair(value: i128) -> Option<Vec<i128>> {
    Some(vec![value >> 32, value])
}

fn joined(high: u64, low: u64) -> i128 {
    (high << 32 | low).into()
}

#[test]
fn long_arithmetic() {
    let wide = |row: [u64; 4]| row.map(i128::from);
    check("LONGADD (a, b, c)", 1, |[a, b, c, _]| {
        fitting(signed(a) + signed(b) + signed(c & 1))
    });
    check("LONGSUB (a, b, c)", 1, |[a, b, c, _]| {
        fitting(signed(a) - signed(b) - signed(c & 1))
    });
    check("LONGSUM (a, b, c)", 2, |[a, b, c, _]| {
        pair((a + b + (c & 1)).into())
    });
    check("LONGDIFF (a, b, c)", 2, |row| {
        let [a, b, c, _] = wide(row);
        Some(vec![(a < b + (c & 1)).into(), a - b - (c & 1)])
    });
    check("LONGPROD (a, b, c)", 2, |[a, b, c, _]| {
        pair((a * b + c).into())
    });
    check("LONGDIV (a, b, c)", 2, |[a, b, c, _]| {
        (a < c).then(|| vec![joined(a, b) / c as i128, joined(a, b) % c as i128])
    });
    check("FRACMUL (a, b)", 1, |[a, b, ..]| {
        let product = signed(a) * signed(b);
        let (floor, rest) = (product >> 31, product.rem_euclid(1 << 31));
        fitting(floor + i128::from((rest, floor & 1) > (1 << 30, 0)))
    });
}

#[test]
fn shifts_and_rotations() {
    check("SHIFTRIGHT (a, b, n)", 2, |[a, b, _, n]| {
        pair(joined(a, b) >> n)
    });
    check("SHIFTLEFT (a, b, n)", 2, |[a, b, _, n]| {
        pair(joined(a, b) << n)
    });
    check("NORMALISE (a, b)", 3, |[a, b, ..]| {
        let places = (0..64).find(|n| joined(a, b) << n >= 1 << 63).unwrap_or(64);
        Some([vec![places], pair(joined(a, b) << places)?].concat())
    });
    let short = |n: u64| (n <= 32).then_some(n as u32);
    check("ASHIFTRIGHT (a, n)", 1, |[a, .., n]| {
        fitting(signed(a) >> short(n)?)
    });
    check("ASHIFTLEFT (a, n)", 1, |[a, .., n]| {
        fitting(signed(a) << short(n)?)
    });
    let word = |value: u32| Some(vec![value.into()]);
    check("ROTATERIGHT (a, n)", 1, |[a, .., n]| {
        word((a as u32).rotate_right(short(n)?))
    });
    check("ROTATELEFT (a, n)", 1, |[a, .., n]| {
        word((a as u32).rotate_left(short(n)?))
    });
}

#[test]
fn bits_and_cyclic_redundancy() {
    check("BITCOUNT (a, n)", 1, |[a, .., n]| {
        fitting((a.count_ones() + n as u32).into())
    });
    check("BITREVWORD (a)", 1, |[a, ..]| {
        Some(vec![(a as u32).reverse_bits().into()])
    });
    check("BITREVNBITS (a, n)", 1, |[a, .., n]| {
        (n <= 32).then(|| vec![(0..n).fold(0, |bits, i| bits << 1 | signed(a >> i & 1))])
    });
    // The remainder of polynomials over GF(2), by long division.
    let remainder = |dividend: i128, generator: u64| {
        let step =
            |rest: i128, i: u32| rest ^ ((rest >> (32 + i) & 1) * (joined(1, generator) << i));
        Some(vec![(0..32).rev().fold(dividend, step)])
    };
    check("CRCWORD (a, b, c)", 1, |[a, b, c, _]| {
        remainder(joined(b, a), c)
    });
    check("CRCBYTE (a, b, c)", 1, |[a, b, c, _]| {
        remainder(joined(b, a) >> 24, c)
    });
}

#[test]
fn integers_of_every_width_to_and_from_strings() {
    let mut cases = Cases(2);
    let edges = [15, 16, 31, 32, 63, 64].map(|bits| 1i128 << bits);
    let edges = edges.iter().flat_map(|edge| [edge - 1, *edge, edge + 1]);
    let random = (0..300).map(|_| i128::from(cases.bits()) << 6 >> cases.below(71));
    let values: Vec<i128> = edges.chain(random).flat_map(|n| [n, -n]).collect();
    for bits in [16, 32, 64] {
        let low = |n: i128| n << (128 - bits) >> (128 - bits);
        for kind in ["INT", "HEX"] {
            let body = format!(
                "INT{bits} n :\n[20]BYTE back :\nINT len :\nSEQ\n  \
                 STRINGTO{kind}{bits} (error, n, text)\n  {kind}{bits}TOSTRING (len, back, n)\n  \
                 put (INT error)\n  put.64 (INT64 n)\n  screen ! '='\n  \
                 out.string ([back FOR len], 0, screen)"
            );
            let case = |n: i128| match kind {
                "INT" => (n.to_string(), low(n) != n, low(n), low(n).to_string()),
                _ => {
                    let (n, width) = (n.abs(), bits / 4);
                    let back = format!("{:0width$X}", n % (1 << bits));
                    (format!("{n:X}"), n >> bits != 0, low(n), back)
                }
            };
            let expected: Vec<_> = values.iter().map(|&n| case(n)).collect();
            let input: Vec<_> = expected.iter().map(|case| case.0.clone()).collect();
            for (line, (text, error, n, back)) in for_each_line(&body, &input).iter().zip(expected)
            {
                let (read, written) = line.split_once('=').unwrap();
                assert_eq!(
                    numbers(read),
                    [error.into(), n as u64],
                    "{kind}{bits} {text}"
                );
                assert_eq!(written, back);
            }
        }
    }
}
