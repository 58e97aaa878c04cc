//! The report's section 5, and the compiler's usage check against it.

use std::collections::BTreeSet;
use std::path::Path;

use occrun_compiler::{MemoryFiles, MessageFormat, Options};
use occrun_semantics::statics::{Identifier, Violation, judge};

use crate::load;

const NAMES: &str = "\
INT x, y, z:
[4]INT v:
CHAN OF INT c, d:
[4]CHAN OF INT e:
PROC pass (VAL INT a, INT b, CHAN OF INT in, out)
  SEQ
    in ? b
    out ! a
:
";

/// `RI`, `WI`, `INCH` and `OUTCH`, and the conditions that fail.
fn judged(command: &str) -> (String, Vec<Violation>) {
    let files = MemoryFiles::default().with("test.occ", format!("{NAMES}{command}"));
    let checked = occrun_compiler::check(Path::new("test.occ"), &files, &Options::default());
    let program = (checked.map(|checked| checked.program))
        .unwrap_or_else(|failure| panic!("{}", failure.render(MessageFormat::Plain)));
    let (sets, violations) = judge(&program);
    let text = |set: BTreeSet<Identifier>| {
        let names = set.iter().map(|it| it.text(&program).to_string());
        names.collect::<Vec<_>>().join(" ")
    };
    let sets = [sets.read, sets.written, sets.inputs, sets.outputs].map(text);
    (sets.join("|"), violations.into_iter().collect())
}

#[test]
fn each_command_has_the_sets_of_the_tables() {
    for (command, sets) in [
        ("SKIP", "|||"),
        ("STOP", "|||"),
        ("c ? x", "|x|c|"),
        ("c ! x + (y * 2)", "x y|||c"),
        ("x := y - 1", "y|x||"),
        ("SEQ\n  c ? x\n  d ! y", "y|x|c|d"),
        ("PAR\n  c ? x\n  d ! y", "y|x|c|d"),
        (
            "IF\n  NOT (x = 1)\n    c ? y\n  TRUE\n    d ! z",
            "x z|y|c|d",
        ),
        ("WHILE (x < 1) AND (y > 2)\n  c ? z", "x y|z|c|"),
        (
            "ALT\n  c ? x\n    SKIP\n  d ? y\n    e[1] ! z",
            "z|x y|c d|e[1]",
        ),
        ("PRI ALT\n  c ? x\n    SKIP\n  d ? y\n    SKIP", "|x y|c d|"),
        ("pass (x, y, c, d)", "x|y|c|d"),
        ("SEQ i = 1 FOR 2\n  v[i] := 0", "|v[1] v[2]||"),
    ] {
        assert_eq!(judged(command), (sets.into(), vec![]), "{command}");
    }
}

#[test]
fn the_examples_of_ill_formed_commands_are_refused() {
    for (left, right, violation) in [
        ("y := 10", "y := 5", Some(Violation::SharedVariable)),
        ("x := y", "y := 5", Some(Violation::SharedVariable)),
        ("y := 5", "c ! y", Some(Violation::SharedVariable)),
        ("x := y", "z := y", None),
        ("c ? x", "c ? y", Some(Violation::SharedInput)),
        ("c ! 1", "c ! 2", Some(Violation::SharedOutput)),
        ("c ! 1", "c ? x", None),
    ] {
        let command = format!("PAR\n  {left}\n  {right}");
        assert_eq!(judged(&command).1, Vec::from_iter(violation), "{command}");
        let compiled = load(&format!("{NAMES}{command}"));
        assert_eq!(compiled.is_err(), violation.is_some(), "{command}");
    }
    let both = "PAR\n  SEQ\n    c ! 1\n    c ? x\n  SKIP";
    assert_eq!(judged(both).1, [Violation::BothEnds]);
}

#[test]
fn actual_parameters_must_conform_in_nature_and_number() {
    assert!(load(&format!("{NAMES}pass (1 + 2, y, c, d)")).is_ok());
    for actuals in [
        "1, y, c",
        "1, y, c, d, x",
        "1, 2, c, d",
        "c, y, c, d",
        "1, y, x, d",
    ] {
        assert!(
            load(&format!("{NAMES}pass ({actuals})")).is_err(),
            "{actuals}"
        );
    }
}

fn command(random: &mut fastrand::Rng, depth: u32, index: Option<&str>) -> String {
    let mut subscript = || match index.filter(|_| random.bool()) {
        Some(index) => [index.to_owned(), format!("{index} + 1")][random.usize(..2)].clone(),
        None => random.u8(..4).to_string(),
    };
    let (v, e) = (format!("v[{}]", subscript()), format!("e[{}]", subscript()));
    let variable = ["x", "y", "z", &v, &v][random.usize(..5)];
    let channel = ["c", "d", &e, &e][random.usize(..4)];
    let kind = random.u32(..if depth == 0 { 4 } else { 10 });
    let mut part = |index| command(random, depth.saturating_sub(1), index).replace('\n', "\n  ");
    match kind {
        0 => format!("{variable} := 1"),
        1 => format!("{channel} ? {variable}"),
        2 => format!("{channel} ! {variable}"),
        3 => format!("{channel} ! 0"),
        4 => format!("SEQ\n  {}\n  {}", part(index), part(index)),
        5 => format!("WHILE {variable} > 0\n  {}", part(index)),
        6 => format!("PAR i = 0 FOR 2\n  {}", part(Some("i"))),
        _ => format!("PAR\n  {}\n  {}", part(index), part(index)),
    }
}

#[test]
fn the_usage_check_agrees_on_random_commands() {
    let mut random = fastrand::Rng::with_seed(144);
    let mut verdicts = [0; 2];
    for _ in 0..600 {
        let command = command(&mut random, 3, None);
        let (_, violations) = judged(&command);
        let is_legal = violations.iter().all(|&it| it == Violation::BothEnds);
        let compiled = load(&format!("{NAMES}{command}"));
        let said = compiled.as_ref().err().cloned().unwrap_or_default();
        assert_eq!(compiled.is_ok(), is_legal, "{command}\n{said}");
        verdicts[usize::from(is_legal)] += 1;
    }
    assert!(verdicts.iter().all(|&count| count > 100), "{verdicts:?}");
}
