//! What the optimiser made of each innermost loop.

use std::collections::{BTreeMap, BTreeSet};

use occrun_proto::bytecode::Program;

use crate::explain::Explainer;
use crate::subject::Line;

/// The verdict on the loop that starts on each line of the user's source. A loop of a routine that
/// is inlined has a copy at each call, and they may fare differently.
pub(crate) fn verdicts(program: &Program, explainer: &Explainer) -> BTreeMap<Line, String> {
    let mut lines: BTreeMap<Line, BTreeSet<String>> = BTreeMap::new();
    for remark in &program.remarks {
        if let Some(location) = explainer.location(remark.site).filter(|it| !it.built_in) {
            let verdicts = lines.entry(location.into()).or_default();
            verdicts.insert(remark.to_string());
        }
    }
    let join = |verdicts| Vec::from_iter(verdicts).join("; in another copy, ");
    (lines.into_iter())
        .map(|(line, verdicts)| (line, join(verdicts)))
        .collect()
}

/// A line of text for each innermost loop, in the order of the source.
pub fn explain(program: &Program) -> String {
    let verdicts = verdicts(program, &Explainer::new(program));
    if verdicts.is_empty() {
        return "the optimiser has looked at no loop of this program\n".into();
    }
    let show = |(Line { file, line }, verdict)| format!("{file}:{line}: {verdict}\n");
    verdicts.into_iter().map(show).collect()
}
