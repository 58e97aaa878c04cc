//! The partial-order reduction loses no outcome and invents none.

use occrun_compiler::with_deep_stack;
use occrun_semantics::Limits;
use occrun_semantics::differential::Case;
use occrun_semantics::explorer::{Schedules, outcomes};

use crate::model;

#[test]
fn fewer_schedules_have_the_same_outcomes() {
    let limits = Limits {
        states: 10_000,
        ..Limits::default()
    };
    let (mut compared, mut nondeterministic) = (0, 0);
    with_deep_stack(|| {
        for seed in 0..100 {
            let model = model(&Case::generate(seed).source());
            let Ok(all) = outcomes(&model, Schedules::All, limits) else {
                continue;
            };
            let reduced = outcomes(&model, Schedules::Reduced, limits).unwrap();
            assert_eq!(reduced, all, "seed {seed}");
            compared += 1;
            nondeterministic += usize::from(all.len() > 1);
        }
    });
    assert!(
        compared >= 10 && nondeterministic >= 1,
        "{compared}, {nondeterministic}"
    );
}
