//! The partial-order reduction loses no outcome and invents none.

use std::path::Path;

use occrun_compiler::{MemoryFiles, Options, with_deep_stack};
use occrun_e2e::differential::Case;
use occrun_semantics::explorer::{Schedules, outcomes};
use occrun_semantics::{Limits, Model};

#[test]
fn fewer_schedules_have_the_same_outcomes() {
    let limits = Limits {
        states: 10_000,
        ..Limits::default()
    };
    let (mut compared, mut nondeterministic) = (0, 0);
    with_deep_stack(|| {
        for seed in 0..100 {
            let files = MemoryFiles::default().with("case.occ", Case::generate(seed).source());
            let model = Model::load(Path::new("case.occ"), &files, &Options::default()).unwrap();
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
