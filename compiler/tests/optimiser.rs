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
    assert!(code.contains("Kernel"), "{code}");
}

#[test]
fn a_small_record_is_kept_in_registers() {
    let procedure = "DATA TYPE PAIR
  RECORD
    REAL64 re, im:
:
PAIR FUNCTION square (VAL PAIR z) IS [(z[re] * z[re]) - (z[im] * z[im]), 2.0 * (z[re] * z[im])]:
PROC subject ([]REAL64 x)
  PAIR z:
  SEQ
    z := [x[0], x[1]]
    WHILE z[re] < 100.0
      z := square (z)
    x[0] := z[im]";
    let code = listing(procedure, "x");
    let subject = code
        .split("\nf")
        .find(|function| function.contains("Multiply"));
    let loads = subject.unwrap().matches("F64 = Load").count();
    assert!(loads == 2 || loads == 4, "two for each call:\n{code}");
}
