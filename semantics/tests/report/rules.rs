//! For each rule, a program whose result depends on it.

use occrun_semantics::reference::Semantics;
use occrun_semantics::{Limits, Rule};

use crate::model;

/// What a run writes, then `.` if it terminates, `!` if it aborts or `?` if it deadlocks.
fn run(source: &str) -> (String, Vec<Rule>) {
    let model = model(source);
    let (mut semantics, mut configuration) = Semantics::start(&model, Limits::default());
    semantics.rules = Some(Vec::new());
    while let Some(&next) = semantics.transitions(&configuration).first() {
        semantics.take(&mut configuration, next).unwrap();
    }
    assert!(configuration.doubt().is_none(), "{source}");
    let ending = match configuration.faults().next() {
        Some(_) => "!",
        None if configuration.has_ended() => ".",
        None => "?",
    };
    let screen = String::from_utf8_lossy(&configuration.output[0]);
    (format!("{screen}{ending}"), semantics.rules.unwrap())
}

/// `x` is a variable that holds `'a'`, so that the compiler cannot fold what uses it.
fn with_x(command: &str) -> String {
    let command = command.replace('\n', "\n  ");
    format!("BYTE x:\nSEQ\n  x := 'a'\n  {command}\n")
}

fn if_true(condition: &str) -> String {
    with_x(&format!(
        "IF\n  {condition}\n    screen ! 't'\n  TRUE\n    screen ! 'f'"
    ))
}

/// A program, and what [`run`] gives for it.
fn example(rule: Rule) -> (String, &'static str) {
    let relay = "CHAN OF BYTE c:\nPAR\n  c ! 'm'\n  BYTE y:\n  SEQ\n    c ? y\n    screen ! y";
    let second = |alt: &str| {
        let guards = "    c ? y\n      screen ! 'c'\n    d ? y\n      screen ! y";
        format!("CHAN OF BYTE c, d:\nPAR\n  d ! 'd'\n  BYTE y:\n  {alt}\n{guards}")
    };
    match rule {
        Rule::Number | Rule::Output => ("screen ! 'n'".into(), "n."),
        Rule::Truth | Rule::ChoiceTrue | Rule::If => (if_true("TRUE"), "t."),
        Rule::Constant | Rule::Def => (with_x("VAL k IS x + 1:\nscreen ! k"), "b."),
        Rule::Variable | Rule::Var | Rule::Assignment => (with_x("screen ! x"), "a."),
        Rule::Operator | Rule::OutputValue => (with_x("screen ! (x + 5) - 2"), "d."),
        Rule::Relation => (if_true("x <= 'a'"), "t."),
        Rule::Not | Rule::ChoiceFalse | Rule::ChoiceNext => (if_true("NOT (x = 'a')"), "f."),
        // The right operands would abort if they were evaluated.
        Rule::And => (if_true("(x = 'b') AND ((x * x) = x)"), "f."),
        Rule::Or => (if_true("(x = 'a') OR ((x * x) = x)"), "t."),
        Rule::List | Rule::Proc | Rule::Call => {
            let head = "PROC p (VAL BYTE a, b, BYTE r, CHAN OF BYTE out)";
            let body = "  SEQ\n    out ! a\n    r := b\n:";
            let call = "BYTE r:\nSEQ\n  p (x + 1, x + 2, r, screen)\n  screen ! r";
            (with_x(&format!("{head}\n{body}\n{call}")), "bc.")
        }
        Rule::Function => {
            let function = "BYTE FUNCTION next (VAL BYTE b) IS b + 1:";
            (with_x(&format!("{function}\nscreen ! next (x)")), "b.")
        }
        Rule::Declarations => (with_x("VAL j IS x + 1:\nVAL k IS j + 1:\nscreen ! k"), "c."),
        Rule::SeqStep | Rule::Seq | Rule::SeqNext | Rule::Skip => {
            ("SEQ\n  screen ! '1'\n  SKIP\n  screen ! '2'".into(), "12.")
        }
        // The inner `x` makes a gap in the scope of the outer one.
        Rule::BlockStep | Rule::BlockEnd => {
            let inner = "BYTE x:\nSEQ\n  x := 'i'\n  screen ! x";
            (with_x(&format!("{inner}\nscreen ! x")), "ia.")
        }
        Rule::Chan | Rule::Par | Rule::ParCommunicate | Rule::Input => (relay.into(), "m."),
        Rule::ParStep | Rule::ParEnd => {
            let par = "  PAR\n    a := 'p'\n    b := 'q'";
            let source = format!("BYTE a, b:\nSEQ\n{par}\n  screen ! a\n  screen ! b");
            (source, "pq.")
        }
        // A branch that aborts leaves `c₁; stop`.
        Rule::ParLabelled => {
            let source = "SEQ\n  PAR\n    STOP\n    screen ! 'l'\n  screen ! 'x'";
            (source.into(), "l!")
        }
        Rule::Abbreviation => (with_x("y IS x:\ny := 'y'\nscreen ! x"), "y."),
        Rule::Stop => ("SEQ\n  STOP\n  screen ! 'x'".into(), "!"),
        Rule::IfFailure => (with_x("IF\n  x = 'b'\n    screen ! x"), "!"),
        Rule::WhileTrue | Rule::WhileFalse => {
            let source = "WHILE x < 'd'\n  SEQ\n    screen ! x\n    x := x + 1";
            (with_x(source), "abc.")
        }
        Rule::Guards | Rule::Alt => (second("ALT"), "d."),
        Rule::PriAlt => (second("PRI ALT"), "d."),
        Rule::InputChannel => {
            let input = "  BYTE y:\n  SEQ\n    c[INT (x - '`')] ? y\n    screen ! y";
            let source = format!("[2]CHAN OF BYTE c:\nPAR\n  c[1] ! 'o'\n{input}");
            (with_x(&source), "o.")
        }
        Rule::Replicator => ("SEQ i = 1 FOR 3\n  screen ! '0' + (BYTE i)".into(), "123."),
        Rule::Case => {
            let source = "CASE x\n  'b'\n    STOP\n  'a', 'c'\n    screen ! 'k'";
            (with_x(source), "k.")
        }
        Rule::Variant => {
            let protocol = "PROTOCOL P\n  CASE\n    none\n    some; BYTE\n:\nCHAN OF P c:";
            let variants = "    none\n      STOP\n    BYTE y:\n    some; y\n      screen ! y";
            let source = format!("{protocol}\nPAR\n  c ! some; 'v'\n  c ? CASE\n{variants}");
            (source, "v.")
        }
        Rule::Time | Rule::Delay => {
            let wait = "  t ? now\n  t ? AFTER now PLUS 100";
            let source = format!("TIMER t:\nINT now:\nSEQ\n{wait}\n  screen ! 'w'");
            (source, "w.")
        }
    }
}

#[test]
fn every_rule_gives_its_result() {
    for &rule in Rule::ALL {
        let (source, expected) = example(rule);
        let (result, used) = run(&source);
        assert_eq!(result, expected, "{rule:?}:\n{source}");
        assert!(used.contains(&rule), "{rule:?} is not used by:\n{source}");
    }
}

#[test]
fn a_communication_needs_both_ends() {
    for end in ["c ! x", "c ? x", "ALT\n  c ? x\n    SKIP"] {
        let source = with_x(&format!("CHAN OF BYTE c:\n{end}\nscreen ! x"));
        assert_eq!(run(&source).0, "?", "{end}");
    }
}

/// PAR (iii) to (vi), and their mirror images: each branch may or may not go on.
#[test]
fn either_branch_may_end_at_a_communication() {
    let senders = [("c ! 'm'", "a"), ("SEQ\n    c ! 'm'\n    x := 's'", "s")];
    let receivers = [("c ? y", "m"), ("SEQ\n    c ? y\n    y := y + 1", "n")];
    for (sender, x) in senders {
        for (receiver, y) in receivers {
            for [first, second] in [[sender, receiver], [receiver, sender]] {
                let par = format!("CHAN OF BYTE c:\nPAR\n  {first}\n  {second}");
                let par = par.replace('\n', "\n  ");
                let source = with_x(&format!(
                    "BYTE y:\nSEQ\n  {par}\n  screen ! x\n  screen ! y"
                ));
                assert_eq!(run(&source).0, format!("{x}{y}."), "{source}");
            }
        }
    }
}
