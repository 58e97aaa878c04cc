//! The statistics as a few short tables.

use std::cmp::Reverse;

use super::{LinkStats, ProcessorStats, Stats, Time, grouped};
use crate::table::columns;
use crate::words::{self, array_name, counted, percent, share};

/// Past this many rows replicas are folded, and then the least busy are left out.
const MOST_ROWS: usize = 16;
const MOST_LINES: usize = 5;
const WIDEST_SOURCE: usize = 60;

impl Stats {
    /// The tables of `--stats`, with bold headings if `colour`.
    pub fn table(&self, colour: bool) -> String {
        let bold = |text: &str| match colour {
            true => format!("\x1b[1m{text}\x1b[0m"),
            false => text.into(),
        };
        let threads = self.nodes.iter().map(|n| u64::from(n.entry.threads)).sum();
        let mut text = format!(
            "\n{} ran for {} on {} with {}\n",
            self.program,
            words::time(self.run_ns),
            counted(self.nodes.len() as u64, "node"),
            counted(threads, "thread"),
        );
        for table in [self.processor_table(), self.link_table(), self.line_table()] {
            if let Some((heading, rows)) = table.split_once('\n').filter(|(_, r)| !r.is_empty()) {
                text += &format!("\n{}\n{rows}", bold(heading));
            }
        }
        let sentences = self.bottleneck.iter().map(|found| bold(&found.sentence));
        text.extend(sentences.map(|sentence| format!("\n{sentence}\n")));
        text
    }

    fn processor_table(&self) -> String {
        let blamed = self.bottleneck.as_ref().map(|found| &found.processors[..]);
        let folds = self.processors.len() > MOST_ROWS;
        let groups = grouped(&self.processors, |&ProcessorStats { processor, .. }| {
            let stays_apart = !folds || blamed == Some(&[processor.id]);
            (
                processor.node,
                processor.kind(),
                stays_apart.then_some(processor.id),
            )
        });
        let time = |group: &[&ProcessorStats]| Time::mean(group.iter().map(|p| &p.time));
        let (groups, rest) = busiest(groups, |group| time(group).computing_ns);
        let row = |group: &Vec<&ProcessorStats>| {
            let first = &group[0].processor;
            let numbers = words::parties(group.iter().map(|p| p.processor.id));
            let name = format!("{numbers} {}", first.name.as_deref().unwrap_or_default());
            let shares = time(group)
                .parts()
                .map(|(_, ns)| percent(share(ns, self.run_ns)));
            let node = self.nodes[first.node].entry.name.clone();
            [name, node].into_iter().chain(shares).collect()
        };
        let parts = Time::default().parts().map(|(name, _)| name);
        let heading = [&["processor", "node"], &parts[..]].concat();
        columns(&heading, 2..8, groups.iter().map(row)) + &more(rest, "processor")
    }

    fn link_table(&self) -> String {
        let folds = self.links.len() > MOST_ROWS;
        let groups = grouped(self.links.iter().enumerate(), |&(position, link)| {
            (array_name(&link.route.name), (!folds).then_some(position))
        });
        let sum = |group: &[(usize, &LinkStats)], part: fn(&LinkStats) -> u64| {
            (group.iter().map(|(_, link)| part(link))).fold(0, u64::saturating_add)
        };
        let (groups, rest) = busiest(groups, |group| sum(group, LinkStats::traffic));
        let row = |group: &Vec<(usize, &LinkStats)>| {
            let name = match &group[..] {
                [(_, only)] => only.route.name.clone(),
                all => format!("{} ×{}", array_name(&all[0].1.route.name), all.len()),
            };
            let blocked = |part| words::time(sum(group, part) / group.len() as u64);
            vec![
                name,
                words::parties(group.iter().map(|(_, link)| link.route.from)),
                words::parties(group.iter().map(|(_, link)| link.route.to)),
                words::count(sum(group, |link| link.messages)),
                words::bytes(sum(group, |link| link.bytes)),
                blocked(|link| link.output_blocked_ns),
                blocked(|link| link.input_blocked_ns),
            ]
        };
        let heading = [
            "link",
            "from",
            "to",
            "messages",
            "bytes",
            "sender blocked",
            "receiver blocked",
        ];
        columns(&heading, 3..7, groups.iter().map(row)) + &more(rest, "link")
    }

    fn line_table(&self) -> String {
        let all = self.lines.iter().map(|line| line.computing_ns);
        let total = all.fold(0, u64::saturating_add);
        let hot = self
            .lines
            .iter()
            .filter(|line| share(line.computing_ns, total) >= 0.005);
        let rows = hot.take(MOST_LINES).map(|line| {
            let printable = line
                .text
                .chars()
                .map(|c| if c.is_control() { ' ' } else { c });
            let mut text: String = printable.take(WIDEST_SOURCE).collect();
            text.extend(line.text.chars().nth(WIDEST_SOURCE).map(|_| '…'));
            let part = percent(share(line.computing_ns, total));
            vec![line.location.to_string(), part, line.routine.clone(), text]
        });
        columns(&["line", "computing", "in", "source"], 1..2, rows)
    }
}

/// The groups that there is room for, in their order, and how many members the others have.
fn busiest<T>(groups: Vec<Vec<T>>, load: impl Fn(&[T]) -> u64) -> (Vec<Vec<T>>, usize) {
    let mut groups: Vec<_> = groups.into_iter().enumerate().collect();
    groups.sort_by_cached_key(|(_, group)| Reverse(load(group)));
    let rest = groups.split_off(MOST_ROWS.min(groups.len()));
    groups.sort_by_key(|(position, _)| *position);
    let kept = groups.into_iter().map(|(_, group)| group).collect();
    (kept, rest.iter().map(|(_, group)| group.len()).sum())
}

fn more(count: usize, noun: &str) -> String {
    match count {
        0 => String::new(),
        _ => format!(
            "and {}\n",
            counted(count as u64, &format!("less busy {noun}"))
        ),
    }
}
