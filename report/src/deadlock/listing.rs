//! A row for each process, with those at one line folded together when they are many.

use std::collections::{BTreeMap, BTreeSet, HashMap};

use occrun_proto::job::Activity;

use super::Seen;
use crate::table::table;

/// The rows that fit a screen, with a cycle below them.
const ROWS: usize = 24;

/// The most items in one cell.
const ITEMS: usize = 3;

/// The most characters of a source line.
const SOURCE: usize = 48;

/// The table of processes.
pub(super) fn rows(seen: &[Seen<'_, '_>]) -> String {
    let mut groups: Vec<Vec<&Seen<'_, '_>>> = Vec::new();
    let mut positions = HashMap::new();
    for seen in seen {
        let line = seen.location.map(|at| (at.file, at.line));
        let position = *positions
            .entry((line, seen.process.activity))
            .or_insert(groups.len());
        groups.resize_with(groups.len().max(position + 1), Vec::new);
        groups[position].push(seen);
    }
    // The largest groups are folded first, since the odd one out is often the cause.
    let lengths = || groups.iter().map(Vec::len);
    let rows_with = |most| {
        lengths()
            .map(|n| if n > most { 1 } else { n })
            .sum::<usize>()
    };
    let most = (1..=ROWS)
        .rev()
        .find(|&most| rows_with(most) <= ROWS)
        .unwrap_or(1);
    let rows = groups
        .iter()
        .flat_map(|group| group.chunks(if group.len() > most { group.len() } else { 1 }));
    let mut rows: Vec<_> = rows.collect();
    rows.sort_by_key(|row| row[0].process.processor);
    let rest = rows.split_off(rows.len().min(2 * ROWS));
    let heading = ["processor", "node", "line", "state", "source"];
    let mut text = table(heading, rows.into_iter().map(row));
    if !rest.is_empty() {
        let count: u64 = rest.iter().copied().flatten().map(|seen| seen.count).sum();
        text += &format!("... {count} more, at {} lines\n", rest.len());
    }
    text
}

fn row(group: &[&Seen<'_, '_>]) -> [String; 5] {
    let first = group[0];
    let processors: BTreeSet<_> = group.iter().map(|seen| seen.process.processor).collect();
    let unplaced = processors.contains(&None).then(|| "-".to_owned());
    let numbers = runs(processors.into_iter().flatten().map(i64::from));
    let mut nodes: Vec<_> = Vec::new();
    for seen in group {
        if !nodes.contains(&seen.node) {
            nodes.push(seen.node);
        }
    }
    let mut channels = channels(group.iter().flat_map(|seen| &seen.channels).copied());
    if !channels.is_empty() && group.iter().any(|seen| seen.count > 1) {
        channels += " and others";
    }
    let mut state = match first.process.activity() {
        Activity::Running => "running".into(),
        Activity::Input => format!("input on {channels}"),
        Activity::Output => format!("output on {channels}"),
        Activity::Alt if channels.is_empty() => "ALT with no channel".into(),
        Activity::Alt => format!("ALT on {channels}"),
        Activity::Delay => "waiting for a time".into(),
        Activity::Stopped => "stopped".into(),
    };
    if let Some(routine) = first.routine {
        state += &format!(", in `{routine}`");
    }
    if let count @ 2.. = group.iter().map(|seen| seen.count).sum::<u64>() {
        state = format!("{count} processes: {state}");
    }
    let line = first.location.map_or("", |at| at.text);
    let mut source: String = line.chars().take(SOURCE).collect();
    if source.len() < line.len() {
        source += "...";
    }
    let nodes = few(nodes.into_iter().map(String::from));
    [
        few(unplaced.into_iter().chain(numbers)),
        nodes,
        first.at(),
        state,
        source,
    ]
}

/// Names such as `ring[0..9999]`, for `ring[0]` to `ring[9999]`.
fn channels<'a>(names: impl Iterator<Item = &'a str>) -> String {
    let mut arrays: BTreeMap<&str, BTreeSet<i64>> = BTreeMap::new();
    for name in names {
        let element = name
            .strip_suffix(']')
            .and_then(|name| name.rsplit_once('['));
        let (array, subscript) = element.unwrap_or((name, ""));
        arrays
            .entry(array)
            .or_default()
            .extend(subscript.parse::<i64>());
    }
    few(arrays.into_iter().map(|(array, subscripts)| {
        if subscripts.is_empty() {
            array.into()
        } else {
            format!("{array}[{}]", few(runs(subscripts.into_iter()).into_iter()))
        }
    }))
}

/// Rising numbers, with those that follow each other written as `first..last`.
fn runs(numbers: impl Iterator<Item = i64>) -> Vec<String> {
    let numbers: Vec<_> = numbers.collect();
    let run = |run: &[i64]| match run {
        [first, .., last] => format!("{first}..{last}"),
        _ => run[0].to_string(),
    };
    numbers.chunk_by(|a, b| a + 1 == *b).map(run).collect()
}

fn few(items: impl Iterator<Item = String>) -> String {
    let mut items: Vec<_> = items.collect();
    if items.len() > ITEMS {
        items.splice(ITEMS - 1..items.len() - 1, ["...".into()]);
    }
    items.join(", ")
}
