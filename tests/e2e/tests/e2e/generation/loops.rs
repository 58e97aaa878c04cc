//! What `--explain-loops` and the statistics say of loops, and code that is very large.

use occrun_e2e::{Folder, occrun};

/// Each loop, and what is said of it.
const LOOPS: [(&str, &str); 14] = [
    ("a[i] := (b[i] * b[i]) / 7", "vectors"),
    ("a[i] := INT TRUNC DEXP (x[i])", "vectors"),
    ("k := k + b[i]", "vectors"),
    ("x[n] := x[n] + (y[i] / y[b[i]])", "vectors"),
    (
        "IF\n      b[i] < 0\n        a[i] := 0\n      b[i] > k\n        k := b[i]\n      TRUE\n        SKIP",
        "vectors",
    ),
    ("k, a[i] := (k TIMES 5) PLUS 1, k", "vectors"),
    (
        "a[i + 1] := a[i] + 1",
        "a trip uses a component that a near one assigns",
    ),
    ("a[b[i]] := i", "it assigns to a component whose subscript"),
    ("k := (k * k) + b[i]", "a variable passes from trip to trip"),
    ("x[i] := DTAN (y[i])", "DTAN has no vector form"),
    (
        "a[i] := 1 << b[i]",
        "a shift whose count changes has no vector form",
    ),
    ("out ! BYTE b[i]", "it uses a channel"),
    ("a := b", "it copies a whole array"),
    ("WHILE k > i\n      k := k / 2", "it is a WHILE"),
];

#[test]
fn each_innermost_loop_is_explained() {
    for (body, verdict) in LOOPS {
        let source = format!(
            "PROC subject (VAL INT n, INT k, []INT a, VAL []INT b, []REAL64 x, VAL []REAL64 y, CHAN OF BYTE out)
  SEQ i = 0 FOR n
    {body}
:
PROC main (CHAN OF BYTE keyboard, screen)
  [99]INT a, b:
  [99]REAL64 x, y:
  BYTE key:
  INT k:
  SEQ
    keyboard ? key
    k := INT key
    subject (INT key, k, a, b, x, y, screen)
    screen ! BYTE k
:\n"
        );
        let folder = Folder::new();
        let program = folder.write("loop.occ", &source);
        let said = occrun(["check", "--explain-loops"])
            .arg(program)
            .run()
            .success();
        let line = if body.starts_with("WHILE") { 3 } else { 2 };
        let expected = match verdict {
            "vectors" => format!("loop.occ:{line}: vectors\n"),
            _ => format!("loop.occ:{line}: no vectors: {verdict}"),
        };
        assert!(
            said.contains(&expected) && said.lines().count() == 1,
            "{body}: {said}"
        );
    }
}

#[test]
fn statistics_say_whether_a_hot_loop_has_vectors() {
    let folder = Folder::new();
    let source = "PROC main (CHAN OF BYTE screen)
  [9999]INT a:
  SEQ
    SEQ t = 0 FOR 100000
      SEQ i = 0 FOR SIZE a
        a[i] := (i + t) / 3
    screen ! BYTE (a[7] /\\ 63)
:\n";
    let finished = occrun(["--stats=json"])
        .arg(folder.write("hot.occ", source))
        .run();
    let stats = finished.stderr.replace(' ', "");
    assert!(stats.contains(r#""vectors":"vectors""#), "{stats}");
}

/// A routine that the VM cuts into pieces, with values, results and an error that cross them.
#[test]
fn a_very_large_function_keeps_its_results_and_its_errors() {
    const LOOPS: i32 = 400;
    let step = |n| format!("          SEQ i = 0 FOR count\n            sum := (sum >< i) + {n}\n");
    let source = format!(
        "INT, INT FUNCTION large (VAL INT start, count)
  INT sum:
  VALOF
    SEQ
      sum := start
      SEQ twice = 0 FOR 2
        SEQ\n{}    RESULT sum, start
:
INT a, b:
SEQ
  a, b := large (5, 3)
  a, b := large (a - b, 2)
  a, b := large ((MOSTPOS INT) - a, 9)\n",
        String::from_iter((0..LOOPS).map(step))
    );
    let trips = |count| (0..2 * LOOPS).flat_map(move |n| (0..count).map(move |i| (i, n % LOOPS)));
    let large = |start: i32, count| {
        trips(count).try_fold(start, |sum, (i, n)| {
            (sum ^ i).checked_add(n).ok_or((sum ^ i, n))
        })
    };
    let a = large(large(5, 3).unwrap() - 5, 2).unwrap();
    let (left, right) = large(i32::MAX - a, 9).unwrap_err();
    let folder = Folder::new();
    let finished = occrun([folder.write("large.occ", &source)]).run();
    let call = format!("large.occ:{}", source.lines().count());
    finished.fails(1, &[&format!("{left} + {right}"), &call]);
}

#[test]
fn a_routine_that_is_left_unoptimised_says_so() {
    let names: Vec<String> = (0..600).map(|n| format!("v{n}")).collect();
    let arm = |(n, name)| format!("      {n}\n        {name} := 1\n");
    let source = format!(
        "PROC main (CHAN OF BYTE keyboard)\n  INT {}:\n  BYTE key:\n  SEQ\n    keyboard ? key\n    CASE INT key\n{}:\n",
        names.join(", "),
        String::from_iter(names.iter().enumerate().map(arm)),
    );
    let folder = Folder::new();
    let said = occrun(["check"])
        .arg(folder.write("wide.occ", &source))
        .run()
        .stderr;
    assert!(said.contains("this is not optimised"), "{said}");
}

#[test]
fn calls_with_no_loop_let_other_processes_in() {
    let mut source = String::from("PROC p0 (INT x)\n  x := (x TIMES x) PLUS 1\n:\n");
    for n in 0..50 {
        source += &format!(
            "PROC p{} (INT x)\n  SEQ\n    p{n} (x)\n    p{n} (x)\n:\n",
            n + 1
        );
    }
    source += "PRI PAR
  TIMER clock:
  INT now:
  SEQ
    clock ? now
    clock ? AFTER now PLUS 20000
    STOP
  INT x:
  SEQ
    x := 3
    p50 (x)
    ASSERT (x <> 7)\n";
    let folder = Folder::new();
    let finished = occrun(["--threads=1"])
        .arg(folder.write("tree.occ", &source))
        .run();
    finished.fails(1, &["STOP"]);
}
