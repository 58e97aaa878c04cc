//! The view of a job's processes, when it is deadlocked or asked for one.
//!
//! - `listing`: a row for each process, with replicas folded.
//! - `waits`: who waits for whom.
//! - `owners`: which process has the other end of a channel. It finds each process in the `tree` of
//!   `PAR`s, and evaluates the `claims` that the compiler recorded for each branch.

mod claims;
mod listing;
mod owners;
#[cfg(test)]
mod tests;
mod tree;
mod waits;

use std::collections::HashMap;
use std::fmt::Write;

use occrun_proto::bytecode::{Program, SiteId};
use occrun_proto::job::{Activity, Process, Snapshot};

use crate::explain::{Explainer, Location};
use waits::{Wait, Waits};

/// The most lines for a cycle, and for the channels that have lost their other end.
const LINES: usize = 8;

/// A process of the job, or a sample of several that a node did not list one by one.
struct Seen<'a, 'n> {
    process: &'n Process,
    node: &'a str,
    count: u64,
    /// The declared name of each of its channels.
    channels: Vec<&'a str>,
    /// Where it is in the user's own code, and the built-in routine that it has called from there.
    location: Option<Location<'a>>,
    routine: Option<&'a str>,
}

/// Why no process can go on.
pub fn deadlock_report(program: &Program, names: &[String], nodes: &[Snapshot]) -> String {
    report(program, names, nodes, |seen| {
        match seen.iter().map(|seen| seen.count).sum() {
            1 => "error: deadlock: the only process that is left cannot go on".into(),
            count => {
                format!("error: deadlock: none of the {count} processes that are left can go on")
            }
        }
    })
}

/// What each process is doing.
pub fn live_report(program: &Program, names: &[String], nodes: &[Snapshot]) -> String {
    report(program, names, nodes, |seen| {
        let count = |wanted: fn(Activity) -> bool| -> u64 {
            let chosen = seen.iter().filter(|seen| wanted(seen.process.activity()));
            chosen.map(|seen| seen.count).sum()
        };
        let (running, waiting) = (
            count(|a| a == Activity::Running),
            count(|a| a != Activity::Running),
        );
        format!("the job's processes: {running} running, {waiting} waiting")
    })
}

/// The processes of the cycle of waits, in order, or else those whose partners have terminated.
pub(crate) fn culprits<'a>(program: &Program, nodes: &'a [Snapshot]) -> Vec<&'a Process> {
    let (explainer, names) = (Explainer::new(program), vec![String::new(); nodes.len()]);
    let seen = gather(&explainer, &names, nodes);
    let waits = Waits::new(program, nodes, &seen);
    let mut chosen = waits.cycle().unwrap_or(waits.abandoned);
    chosen.dedup_by_key(|wait| wait.process);
    chosen
        .iter()
        .map(|wait| seen[wait.process].process)
        .collect()
}

fn report(
    program: &Program,
    names: &[String],
    nodes: &[Snapshot],
    heading: impl Fn(&[Seen<'_, '_>]) -> String,
) -> String {
    let explainer = Explainer::new(program);
    let seen = gather(&explainer, names, nodes);
    let mut text = heading(&seen) + "\n";
    if seen.is_empty() {
        return text;
    }
    listing::rows(&seen)
        .lines()
        .for_each(|line| _ = writeln!(text, "  {line}"));
    let waits = Waits::new(program, nodes, &seen);
    if let Some(cycle) = waits.cycle() {
        _ = writeln!(text, "a cycle of {} waits:", cycle.len());
        let line = |position: usize| {
            let (wait, next) = (cycle[position], cycle[(position + 1) % cycle.len()]);
            let outputs = seen[wait.process].process.activity() == Activity::Output;
            let towards = if outputs { "to" } else { "from" };
            let doubt = if wait.is_exact { "" } else { ", perhaps" };
            format!(
                "{}{doubt} {towards} {}",
                describe(&seen, wait),
                seen[next.process].title()
            )
        };
        some_lines(&mut text, cycle.len(), line);
    } else if nodes.iter().any(|node| !node.crowds.is_empty()) {
        _ = writeln!(
            text,
            "there is no cycle of waits among the {} processes that were searched",
            seen.len()
        );
    }
    let hopeless = &waits.abandoned;
    if !hopeless.is_empty() {
        text += "the process at the other end has terminated:\n";
        some_lines(&mut text, hopeless.len(), |position| {
            describe(&seen, hopeless[position])
        });
    }
    text
}

fn gather<'a, 'n: 'a>(
    explainer: &'a Explainer,
    names: &'a [String],
    nodes: &'n [Snapshot],
) -> Vec<Seen<'a, 'n>> {
    let homes = nodes.iter().flat_map(|node| &node.names);
    let declared: HashMap<_, _> = homes.map(|channel| (channel.key, &*channel.name)).collect();
    let mut chains = HashMap::new();
    let mut seen = Vec::new();
    for (node, snapshot) in names.iter().zip(nodes) {
        let listed = snapshot.processes.iter().map(|process| (process, 1));
        let crowds = snapshot
            .crowds
            .iter()
            .filter_map(|crowd| Some((crowd.sample.as_ref()?, crowd.count)));
        for (process, count) in listed.chain(crowds) {
            let calls: Vec<_> = process
                .path
                .iter()
                .rev()
                .map(|step| SiteId(step.site))
                .collect();
            let &mut (location, routine) = chains
                .entry((SiteId(process.site), calls))
                .or_insert_with_key(|(site, calls)| users_location(&explainer.chain(*site, calls)));
            let channels = process.channels.iter().map(|channel| {
                let name = declared.get(&channel.key).copied().unwrap_or(&channel.name);
                if name.is_empty() { "a channel" } else { name }
            });
            seen.push(Seen {
                process,
                node,
                count,
                channels: channels.collect(),
                location,
                routine,
            });
        }
    }
    seen.sort_by_key(|seen| seen.process.processor);
    seen
}

/// The innermost location that the user wrote, and the built-in routine that is called there.
fn users_location<'a>(chain: &[Location<'a>]) -> (Option<Location<'a>>, Option<&'a str>) {
    let hidden = chain
        .iter()
        .position(|location| !location.built_in)
        .unwrap_or(0);
    (
        chain.get(hidden).copied(),
        chain[..hidden].last().map(|location| location.routine),
    )
}

impl Seen<'_, '_> {
    fn at(&self) -> String {
        self.location
            .map_or("?".into(), |location| location.to_string())
    }

    /// What tells it from the others in a sentence.
    fn title(&self) -> String {
        let name = match (self.process.processor, self.location) {
            (Some(processor), _) => format!("processor {processor}"),
            (None, Some(location)) if !location.routine.is_empty() => {
                format!("`{}`", location.routine)
            }
            (None, _) => "the process".into(),
        };
        format!("{name} at {}", self.at())
    }
}

fn describe(seen: &[Seen<'_, '_>], wait: Wait) -> String {
    let seen = &seen[wait.process];
    let outputs = seen.process.activity() == Activity::Output;
    let verb = if outputs { "output" } else { "input" };
    format!(
        "{} waits to {verb} on {}",
        seen.title(),
        seen.channels[wait.channel]
    )
}

/// Adds `count` lines, leaving out the middle ones if they are many.
fn some_lines(text: &mut String, count: usize, line: impl Fn(usize) -> String) {
    let omitted = if count > LINES {
        LINES / 2..count - LINES / 4
    } else {
        0..0
    };
    for position in 0..count {
        if !omitted.contains(&position) {
            _ = writeln!(text, "  {}", line(position));
        } else if position == omitted.start {
            _ = writeln!(text, "  ... {} more", omitted.len());
        }
    }
}
