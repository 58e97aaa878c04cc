//! The optimiser does what the docs say. `tests/e2e` checks that it changes no result.

use std::path::Path;

use occrun_compiler::{MemoryFiles, Options, compile};

/// The bytecode of a procedure, in a program that gives it arguments that are not known.
fn listing(procedure: &str, arguments: &str) -> String {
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
    let files = MemoryFiles::default().with("subject.occ", source);
    let compiled = compile(Path::new("subject.occ"), &files, &Options::default());
    compiled.unwrap().program.image.to_string()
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
