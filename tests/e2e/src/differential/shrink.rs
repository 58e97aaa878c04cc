//! Makes a program smaller while it still shows something.

use std::time::{Duration, Instant};

use super::Case;
use super::computation::Code;

/// Takes out lines, each with all that is indented below it, for as long as `shows` holds of what
/// is left and there is time.
pub(super) fn shrink(mut case: Case, time: Duration, shows: impl Fn(&Case) -> bool) -> Case {
    let start = Instant::now();
    loop {
        let size = case.lines.concat().len();
        let mut at = 1;
        while at + 1 < case.lines.len() && start.elapsed() < time {
            let smaller = simplifications(&case.lines, at).into_iter();
            let mut smaller = smaller.map(|lines| Case { lines, ..case });
            match smaller.find(&shows) {
                Some(found) => case = found,
                None => at += 1,
            }
        }
        if case.lines.concat().len() == size {
            return case;
        }
    }
}

/// Without the construct at line `at`, with `SKIP` in its place, and with its parts in its place.
fn simplifications(lines: &[String], at: usize) -> Vec<Code> {
    let indentation = |line: &String| line.len() - line.trim_start().len();
    let depth = indentation(&lines[at]);
    let below = lines[at + 1..]
        .iter()
        .take_while(|it| indentation(it) > depth);
    let parts: Code = below.map(|line| line[2..].to_owned()).collect();
    let end = at + 1 + parts.len();
    let mut replacements = vec![Vec::new()];
    if lines[at].len() > depth + 4 || !parts.is_empty() {
        replacements.push(vec![format!("{:depth$}SKIP", "")]);
    }
    replacements.extend((!parts.is_empty()).then_some(parts));
    let replace = |new: Code| [&lines[..at], &new, &lines[end..]].concat();
    replacements.into_iter().map(replace).collect()
}
