//! The usage check against brute force, on random subscripts.

use std::collections::HashMap;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

/// `(((a * i) + (b * j)) + c) \ modulus`, where `i` is a `PAR`'s index and `j` a `SEQ`'s inside it.
#[derive(Debug, Clone)]
struct Subscript {
    a: i32,
    b: i32,
    c: i32,
    modulus: Option<i32>,
}

impl Subscript {
    fn text(&self) -> String {
        let Self { a, b, c, modulus } = self;
        let sum = format!("((({a}) * i) + (({b}) * j)) + {c}");
        modulus.map_or(sum.clone(), |modulus| format!("({sum}) \\ {modulus}"))
    }

    fn value(&self, i: i32, j: i32) -> i32 {
        let sum = self.a * i + self.b * j + self.c;
        self.modulus.map_or(sum, |modulus| sum % modulus)
    }
}

fn subscript() -> impl Strategy<Value = Subscript> {
    let modulus = prop::option::weighted(0.3, 2..9);
    (-3..7, -1..3, 30..40, modulus).prop_map(|(a, b, c, modulus)| Subscript { a, b, c, modulus })
}

proptest! {
    #![proptest_config(Config { cases: 1500, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() })]

    #[test]
    fn a_par_is_refused_exactly_when_two_replicas_share_a_component(
        (replicas, turns) in (1..6, 1..4),
        uses in prop::collection::vec((any::<bool>(), subscript(), subscript(), 1..3), 1..4),
        through_call: bool,
    ) {
        let mut body = String::new();
        let mut users = HashMap::<_, Vec<(i32, bool)>>::new();
        for (writes, row, column, width) in &uses {
            let element = format!("[m[{}] FROM {} FOR {width}]", row.text(), column.text());
            let local = format!("[x FOR {width}]");
            let (to, from) = if *writes { (element, local) } else { (local, element) };
            body += &format!("      {to} := {from}\n");
            for (i, j, k) in (0..replicas).flat_map(|i| (0..turns).flat_map(move |j| (0..*width).map(move |k| (i, j, k)))) {
                users.entry((row.value(i, j), column.value(i, j) + k)).or_default().push((i, *writes));
            }
        }
        let shared = users.values().any(|users| {
            users.iter().any(|(writer, writes)| *writes && users.iter().any(|(other, _)| other != writer))
        });
        let work = format!("  [2]INT x:\n  SEQ j = 0 FOR {turns}\n    SEQ\n{body}");
        let source = if through_call {
            format!("PROC p (VAL INT i, [][]INT m)\n{work}:\n[99][99]INT m:\nPAR i = 0 FOR {replicas}\n  p (i, m)\n")
        } else {
            format!("[99][99]INT m:\nPAR i = 0 FOR {replicas}\n{work}")
        };
        prop_assert_eq!(crate::analyse("random.occ", &source).1.is_err(), shared, "{}", source);
    }
}
