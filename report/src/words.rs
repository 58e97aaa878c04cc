//! Formats times, sizes, counts and lists of processors for people to read.

use crate::subject::{Party, Processor};

/// Three figures and a unit.
fn scaled(mut value: f64, units: &[&str]) -> String {
    let mut unit = 0;
    while value >= 999.5 && unit + 1 < units.len() {
        (value, unit) = (value / 1000.0, unit + 1);
    }
    let decimals = match value {
        _ if unit == 0 => 0,
        99.95.. => 0,
        9.995.. => 1,
        _ => 2,
    };
    format!("{value:.decimals$}{}", units[unit])
}

pub(crate) fn time(ns: u64) -> String {
    match ns {
        0 => "0".into(),
        _ => scaled(ns as f64, &[" ns", " µs", " ms", " s"]),
    }
}

pub(crate) fn bytes(bytes: u64) -> String {
    scaled(bytes as f64, &[" B", " kB", " MB", " GB", " TB"])
}

/// With commas between the thousands.
pub(crate) fn count(count: u64) -> String {
    match count {
        0..1000 => count.to_string(),
        _ => format!("{},{:03}", self::count(count / 1000), count % 1000),
    }
}

pub(crate) fn counted(number: u64, noun: &str) -> String {
    let ending = if number == 1 { "" } else { "s" };
    format!("{} {noun}{ending}", count(number))
}

pub(crate) fn share(part: u64, whole: u64) -> f64 {
    part as f64 / whole.max(1) as f64
}

pub(crate) fn percent(share: f64) -> String {
    format!("{:.0}%", 100.0 * share)
}

/// Ascending numbers, with consecutive ones written as a range: `0`, `10-19`.
pub fn runs(numbers: &[i32]) -> Vec<String> {
    let fold = |run: &[i32]| match run {
        [first, .., last] => format!("{first}-{last}"),
        _ => run[0].to_string(),
    };
    let runs = numbers.chunk_by(|a, b| a.checked_add(1) == Some(*b));
    runs.map(fold).collect()
}

/// `3`, `1-4, 9` or `unplaced`. A long list is cut short.
pub(crate) fn parties(parties: impl IntoIterator<Item = Party>) -> String {
    let mut parties: Vec<_> = parties.into_iter().collect();
    parties.sort();
    parties.dedup();
    let numbers: Vec<_> = parties.iter().filter_map(|party| party.number()).collect();
    let others = parties.iter().filter(|party| party.number().is_none());
    let mut items: Vec<_> = others.map(Party::to_string).chain(runs(&numbers)).collect();
    if items.len() > 3 {
        items.splice(2.., ["…".into()]);
    }
    items.join(", ")
}

/// `processor 2 (slow)`, `processors 1-4 (worker)` or `the unplaced code`.
pub(crate) fn processors(group: &[&Processor]) -> String {
    let numbers = parties(group.iter().map(|processor| processor.id));
    let same = group.iter().all(|other| other.is_like(group[0]));
    let name = group.first().and_then(|first| first.name.as_ref());
    let name = name.filter(|_| same).map(|name| format!(" ({name})"));
    match group {
        [only] if only.id == Party::Unplaced => "the unplaced code".into(),
        [_] => format!("processor {numbers}{}", name.unwrap_or_default()),
        _ => format!("processors {numbers}{}", name.unwrap_or_default()),
    }
}

/// The name of a channel without its subscripts.
pub(crate) fn array_name(name: &str) -> &str {
    name.split('[').next().unwrap_or(name)
}

/// Text without the escape sequences that colour it on a terminal.
pub fn plain(text: &str) -> String {
    let mut parts = text.split("\x1b[");
    let first = parts.next().unwrap_or_default();
    let rest = parts.map(|part| part.split_once('m').map_or(part, |(_, rest)| rest));
    [first].into_iter().chain(rest).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn quantities_have_three_figures() {
        let times = [0, 999, 1_500, 999_600, 12_340_000, 7_200_000_000_000].map(time);
        assert_eq!(
            times,
            ["0", "999 ns", "1.50 µs", "1.00 ms", "12.3 ms", "7200 s"]
        );
        assert_eq!([12, 1_002_003].map(count), ["12", "1,002,003"]);
        assert_eq!(runs(&[-1, 0, 1, 5, i32::MAX]), ["-1-1", "5", "2147483647"]);
    }
}
