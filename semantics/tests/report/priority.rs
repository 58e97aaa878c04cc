//! `ALT` and `PRIALT`, by the report's refusal and acceptance sets.

use occrun_semantics::reference::Semantics;
use occrun_semantics::{Limits, Rule};

use crate::model;

/// The report's example: `(PRIALT c0 ? x → … [] c1 ? x → …) ‖ other`, beside a branch that offers
/// `c1`. Gives the guards that can be chosen once `other` has got as far as it can.
fn choices(alt: &str, other: &str) -> String {
    let guards = "    c0 ? x\n      screen ! '0'\n    c1 ? x\n      screen ! '1'";
    let model = model(&format!(
        "CHAN OF INT c0, c1, never:\nPAR\n  c1 ! 1\n  INT y:\n  {other}\n  INT x:\n  {alt}\n{guards}"
    ));
    let (mut semantics, mut configuration) = Semantics::start(&model, Limits::default());
    // Takes every step but the choice.
    loop {
        let mut transitions = semantics.transitions(&configuration).into_iter();
        let Some(after) = transitions.find_map(|transition| {
            let mut after = configuration.clone();
            semantics.rules = Some(Vec::new());
            semantics.take(&mut after, transition).unwrap();
            let used = semantics.rules.take().unwrap();
            (!used.contains(&Rule::Alt) && !used.contains(&Rule::PriAlt)).then_some(after)
        }) else {
            break;
        };
        configuration = after;
    }
    let mut chosen = Vec::new();
    for choice in semantics.transitions(&configuration) {
        let (mut after, mut next) = (configuration.clone(), Some(choice));
        while let Some(transition) = next {
            semantics.take(&mut after, transition).unwrap();
            next = semantics.transitions(&after).first().copied();
        }
        chosen.extend(&after.output[0]);
    }
    String::from_utf8(chosen).unwrap()
}

#[test]
fn a_later_guard_is_chosen_only_if_the_earlier_ones_are_refused() {
    let offering = [
        "c0 ! 0",
        "SEQ\n    c0 ! 0\n    SKIP",
        "PAR\n    never ? y\n    c0 ! 0",
    ];
    for other in offering {
        assert_eq!(choices("PRI ALT", other), "0", "{other}");
        assert_eq!(choices("ALT", other), "01", "{other}");
    }
    let refusing = [
        "SKIP",
        "STOP",
        "y := 1",
        "never ? y",
        "never ! 0",
        "SEQ\n    never ? y\n    c0 ! 0",
        "SEQ\n    STOP\n    c0 ! 0",
    ];
    for other in refusing {
        assert_eq!(choices("PRI ALT", other), "1", "{other}");
        assert_eq!(choices("ALT", other), "1", "{other}");
    }
}
