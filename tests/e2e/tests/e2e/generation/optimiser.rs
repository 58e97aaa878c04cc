//! The optimiser changes no result and no error, and does what the docs say.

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

/// The bytecode of a procedure, in a program that gives it arguments that are not known.
fn listing(procedure: &str, arguments: &str) -> String {
    let folder = Folder::new();
    let call = format!("    subject ({arguments})\n");
    let source = format!(
        "{procedure}\n:\nPROC main (CHAN OF BYTE keyboard, screen)
  [999]INT a, b:
  [999]REAL64 x, y:
  BYTE key:
  SEQ
    keyboard ? key\n{}:\n",
        call.repeat(2)
    );
    let program = folder.write("subject.occ", source);
    occrun(["build", "--listing"]).arg(program).run().success()
}

#[test]
fn subscripts_within_a_replicator_are_not_checked() {
    let code = |last| {
        let procedure = format!(
            "PROC subject ([]INT a)
  SEQ i = 0 FOR SIZE a
    SEQ j = i + 1 FOR (SIZE a) - (i + {last})
      a[i], a[j] := a[j], a[i]"
        );
        listing(&procedure, "[a FOR INT key]")
    };
    assert!(!code(1).contains("Subscript"), "{}", code(1));
    assert!(code(0).contains("Subscript"), "{}", code(0));
}

#[test]
fn a_simple_loop_over_open_arrays_uses_vectors() {
    let procedure = "PROC subject (VAL []REAL64 x, []REAL64 y)
  SEQ i = 0 FOR SIZE x
    y[i] := y[i] + (3.0 * x[i])";
    let code = listing(procedure, "[x FOR INT key], [y FROM INT key]");
    assert!(code.contains("F64x2"), "{code}");
}
