//! What the user is told of how a job ended, and the exit status that goes with it.

use occrun_compiler::MessageFormat;

use super::exit::{Exit, Failure};
use crate::Outcome;

/// `None` if the job succeeded or was cancelled, of which it is for the caller to speak.
pub(super) fn describe(outcome: &Outcome, format: MessageFormat) -> Option<Failure> {
    Some(match outcome {
        Outcome::Terminated | Outcome::Cancelled => return None,
        Outcome::Exited(status) => Failure::rendered(Exit::Program(*status), ""),
        Outcome::Failed(fault) => Failure::rendered(Exit::RunTime, fault.render(format)),
        Outcome::Deadlock {
            snapshot,
            follows_fault,
        } => {
            let exit = match follows_fault {
                true => Exit::RunTime,
                false => Exit::Deadlock,
            };
            Failure::rendered(exit, format!("{snapshot}\n"))
        }
        Outcome::TimedOut { snapshot, .. } => {
            let mut failure = Failure::new(Exit::Timeout, outcome);
            failure
                .text
                .extend(snapshot.as_ref().map(|view| format!("{view}\n")));
            failure
        }
        Outcome::NodeFailed { .. } | Outcome::LinkFailed(_) | Outcome::Suspended(_) => {
            Failure::node(outcome)
        }
        Outcome::OutputFailed(error) => Failure::output(error),
    })
}
