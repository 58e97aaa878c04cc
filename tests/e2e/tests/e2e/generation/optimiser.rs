//! The optimiser changes no result and no error, at any width of vector.

use std::path::Path;

use occrun_e2e::{Folder, occrun};

use super::{Random, kernels, lanes, seeds};

const SWITCH: &str = "OCCRUN_VECTOR_BITS";

/// The widths that this machine has.
fn widths() -> Vec<&'static str> {
    #[cfg(target_arch = "x86_64")]
    let wider = [
        is_x86_feature_detected!("avx2"),
        is_x86_feature_detected!("avx512vl"),
    ];
    #[cfg(not(target_arch = "x86_64"))]
    let wider = [false; 2];
    ["128", "256", "512"][..1 + wider.iter().filter(|&&has| has).count()].to_vec()
}

/// Each run-time error of a program in stop mode, with its line and its calls; and how many kernels
/// were compiled. With no width it is not optimised.
fn errors(program: &Path, width: Option<&str>) -> (Vec<String>, usize) {
    let finished = occrun(["--error-mode", "stop", "--message-format", "json"])
        .args(width.is_none().then_some("--no-optimise"))
        .env(SWITCH, width.unwrap_or("0"))
        .env("OCCRUN_LOG", "occrun::kernel=debug")
        .arg(program)
        .run()
        .fails(1, &[]);
    assert!(
        !finished.stderr.contains("has no vectors"),
        "{}",
        finished.stderr
    );
    let lines = finished.stderr.lines();
    let mut errors: Vec<String> = lines
        .filter(|line| line.contains("this process has stopped"))
        .map(String::from)
        .collect();
    errors.sort();
    let compiled = format!("lanes in {} bits", width.unwrap_or("no"));
    (errors, finished.stderr.matches(&compiled).count())
}

/// Runs each program in every way. Gives the fewest kernels that a width compiled in all.
fn compare(programs: impl Iterator<Item = (u64, String)>) -> usize {
    let (mut finished, mut failed, mut kernels) = (0, 0, vec![0; widths().len()]);
    for (seed, source) in programs {
        let folder = Folder::new();
        let program = folder.write("kernels.occ", &source);
        let plain = errors(&program, None).0;
        let only_in = |a: &[String], b: &[String]| {
            let extra = a.iter().filter(|error| !b.contains(error));
            extra.cloned().collect::<Vec<_>>().join("\n")
        };
        for (width, kernels) in widths().into_iter().zip(&mut kernels) {
            let (optimised, compiled) = errors(&program, Some(width));
            assert!(
                plain == optimised,
                "{source}\nseed {seed}, {width} bits\nplain:\n{}\noptimised:\n{}",
                only_in(&plain, &optimised),
                only_in(&optimised, &plain),
            );
            *kernels += compiled;
        }
        let hashes = plain.iter().filter(|error| error.contains("no option"));
        finished += hashes.clone().count();
        failed += plain.len() - hashes.count();
    }
    assert!(
        finished * 5 > failed && failed * 5 > finished,
        "{finished} ran to the end, and {failed} did not"
    );
    kernels.into_iter().min().unwrap()
}

#[test]
fn random_kernels_end_the_same_way_with_and_without_it() {
    compare(seeds(0..3).map(|seed| (seed, kernels::program(&mut Random(seed), 40))));
}

#[test]
fn random_kernels_of_mixed_types_end_the_same_way_at_every_width() {
    const LOOPS: usize = 40;
    let seeds = seeds(0..16);
    let loops = LOOPS * seeds.clone().count();
    let kernels = compare(seeds.map(|seed| (seed, lanes::program(&mut Random(seed), LOOPS))));
    assert!(
        2 * kernels > loops,
        "{kernels} of {loops} loops had vectors"
    );
}

#[test]
fn elementary_functions_give_the_same_bits_in_vectors() {
    let program = Folder::new();
    let program = program.write("elementary.occ", include_str!("elementary.occ"));
    let plain = errors(&program, None).0;
    assert_eq!(
        plain.iter().filter(|it| it.contains("no option")).count(),
        5
    );
    for width in widths() {
        let (optimised, kernels) = errors(&program, Some(width));
        assert_eq!(plain, optimised, "{width} bits");
        assert!(kernels >= 4, "{kernels} kernels at {width} bits");
    }
}

#[test]
fn a_width_that_does_not_exist_is_refused() {
    let folder = Folder::new();
    let finished = occrun([folder.write("skip.occ", "SKIP\n")])
        .env(SWITCH, "100")
        .run();
    let message = "OCCRUN_VECTOR_BITS is \"100\"; it may be 0, 128, 256 or 512";
    assert!(finished.stderr.contains(message), "{}", finished.stderr);
}
