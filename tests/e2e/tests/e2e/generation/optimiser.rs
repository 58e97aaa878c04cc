//! The optimiser changes no result and no error.

use occrun_e2e::{Folder, occrun};

use super::{Random, kernels, seeds};

/// Each run-time error of a program in stop mode, with its line and its calls.
fn errors(program: &std::path::Path, flags: &[&str]) -> Vec<String> {
    let finished = occrun(["--error-mode", "stop", "--message-format", "json"])
        .args(flags)
        .arg(program)
        .run()
        .fails(1, &[]);
    let lines = finished.stderr.lines();
    let mut errors: Vec<String> = lines
        .filter(|line| line.contains("this process has stopped"))
        .map(String::from)
        .collect();
    errors.sort();
    errors
}

#[test]
fn random_kernels_end_the_same_way_with_and_without_it() {
    let (mut finished, mut failed) = (0, 0);
    for seed in seeds(0..3) {
        let (folder, source) = (Folder::new(), kernels::program(&mut Random(seed), 40));
        let program = folder.write("kernels.occ", &source);
        let (plain, optimised) = (errors(&program, &["--no-optimise"]), errors(&program, &[]));
        let only_in = |a: &[String], b: &[String]| {
            let extra = a.iter().filter(|error| !b.contains(error));
            extra.cloned().collect::<Vec<_>>().join("\n")
        };
        assert!(
            plain == optimised,
            "{source}\nseed {seed}\nplain:\n{}\noptimised:\n{}",
            only_in(&plain, &optimised),
            only_in(&optimised, &plain),
        );
        let hashes = plain.iter().filter(|error| error.contains("no option"));
        finished += hashes.clone().count();
        failed += plain.len() - hashes.count();
    }
    assert!(
        finished * 5 > failed && failed * 5 > finished,
        "{finished} ran to the end, and {failed} did not"
    );
}
