//! The view of a job's processes, when it is deadlocked or asked for one.

use occrun_compiler::Explainer;
use occrun_proto::bytecode::{Program, SiteId};
use occrun_proto::job::Snapshot;

/// Why no process can go on.
pub(crate) fn deadlock_report(program: &Program, names: &[String], nodes: &[Snapshot]) -> String {
    format!("error: deadlock\n{}", live_report(program, names, nodes))
}

/// What each process is doing.
pub(crate) fn live_report(program: &Program, names: &[String], nodes: &[Snapshot]) -> String {
    let (explainer, mut text) = (Explainer::new(program), String::new());
    for (name, snapshot) in names.iter().zip(nodes) {
        for process in &snapshot.processes {
            let place = explainer.location(SiteId(process.site));
            text += &format!("  {name}: {:?} at {place:?}\n", process.activity());
        }
    }
    text
}
