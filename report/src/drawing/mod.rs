//! The network as a picture. Replicas are folded here, `grid` and `layout` arrange what is left, and
//! `svg` draws it. Graphviz does its own layout.

mod grid;
mod layout;
mod svg;

use std::collections::HashMap;
use std::fmt::Write;

pub(crate) use svg::escape;

use crate::stats::{LinkStats, ProcessorStats, Stats, grouped};
use crate::subject::Party;
use crate::words::{self, array_name};

/// A picture with more columns or more cards in one than this is folded, if it can be.
const MOST_COLUMNS: usize = 7;
const MOST_ROWS: usize = 12;

/// What the picture calls attention to.
#[derive(Default)]
pub struct Marks {
    pub(crate) processors: Vec<Party>,
    /// Positions among the links.
    pub(crate) links: Vec<usize>,
    /// Whether they are at fault, and not just the busiest.
    pub(crate) is_fault: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Folding {
    None,
    Replicas,
    Nodes,
}

/// A box in the picture: one processor, or several folded together. The console's has no members.
struct Card<'a> {
    node: usize,
    members: Vec<&'a ProcessorStats>,
}

/// The links from one card to another, with their positions.
struct Wire<'a> {
    from: usize,
    to: usize,
    links: Vec<(usize, &'a LinkStats)>,
}

struct Graph<'a> {
    cards: Vec<Card<'a>>,
    wires: Vec<Wire<'a>>,
}

impl<'a> Graph<'a> {
    fn new(stats: &'a Stats, marks: &Marks, folding: Folding) -> Self {
        let groups = grouped(
            &stats.processors,
            |&ProcessorStats { processor, .. }| {
                let stands_out =
                    marks.processors.len() <= 3 && marks.processors.contains(&processor.id);
                let own = (folding == Folding::None || stands_out).then_some(processor.id);
                let kind = (folding != Folding::Nodes).then_some(processor.kind());
                (processor.node, kind, own)
            },
        );
        let card = |members: Vec<&'a ProcessorStats>| Card {
            node: members[0].processor.node,
            members,
        };
        let mut cards: Vec<_> = groups.into_iter().map(card).collect();
        let mut card_of = HashMap::from([(Party::Console, cards.len())]);
        for (index, card) in cards.iter().enumerate() {
            card_of.extend(card.members.iter().map(|m| (m.processor.id, index)));
        }
        if stats.links.iter().any(LinkStats::is_console) {
            let members = Vec::new();
            cards.push(Card { node: 0, members });
        }
        let ends = |link: &LinkStats| {
            Some((
                *card_of.get(&link.route.from)?,
                *card_of.get(&link.route.to)?,
            ))
        };
        let groups = grouped(stats.links.iter().enumerate(), |(_, link)| ends(link));
        let wire = |links: Vec<(usize, &'a LinkStats)>| {
            let (from, to) = ends(links[0].1)?;
            Some(Wire { from, to, links })
        };
        let wires = groups.into_iter().filter_map(wire).collect();
        Self { cards, wires }
    }
}

impl Card<'_> {
    /// Its name, and what comes under that.
    fn labels(&self) -> (String, String) {
        let processors: Vec<_> = self.members.iter().map(|m| &m.processor).collect();
        let numbers = words::parties(processors.iter().map(|processor| processor.id));
        let Some(first) = processors.first() else {
            return ("console".into(), String::new());
        };
        let is_alike = processors.iter().all(|other| other.is_like(first));
        let line = first.placed_at.as_ref().filter(|_| is_alike);
        match (first.name.as_ref().filter(|_| is_alike), processors.len()) {
            (_, 1) if first.id == Party::Unplaced => (numbers, "in no PROCESSOR".into()),
            (Some(name), 1) => (name.clone(), format!("processor {numbers}")),
            (Some(name), count) => (format!("{name} ×{count}"), numbers),
            (None, 1) => (
                format!("processor {numbers}"),
                line.map(ToString::to_string).unwrap_or_default(),
            ),
            (None, count) => (format!("{count} processors"), numbers),
        }
    }
}

impl Wire<'_> {
    fn label(&self) -> String {
        let names = self.links.iter().map(|(_, link)| link.route.name.as_str());
        let label = |names: Vec<&str>| match names[..] {
            [only] => only.to_owned(),
            _ => format!("{} ×{}", array_name(names[0]), names.len()),
        };
        let arrays = grouped(names, |name| array_name(name)).into_iter();
        arrays.map(label).collect::<Vec<_>>().join(", ")
    }
}

/// The least folded picture that is small enough to read.
pub fn svg(stats: &Stats, marks: &Marks) -> String {
    let draft = |folding| {
        let graph = Graph::new(stats, marks, folding);
        (grid::Grid::new(&graph), graph)
    };
    let mut best = draft(Folding::None);
    // Different code is folded together only when the picture would be useless otherwise.
    for (folding, slack) in [(Folding::Replicas, 1), (Folding::Nodes, 3)] {
        let (columns, rows) = best.0.size();
        if columns > slack * MOST_COLUMNS || rows > slack * MOST_ROWS {
            best = draft(folding);
        }
    }
    svg::draw(
        stats,
        marks,
        &best.1,
        &layout::Layout::new(&best.1, &best.0),
    )
}

/// Every processor and link, for Graphviz.
pub fn dot(stats: &Stats) -> String {
    let quoted = |text: &str| {
        let text = text.replace('\\', "\\\\").replace('"', "\\\"");
        format!("\"{}\"", text.replace('\n', "\\n"))
    };
    let mut text = format!("digraph {} {{\n  rankdir=LR;\n", quoted(&stats.program));
    text += "  node [shape=box, style=rounded];\n";
    if stats.links.iter().any(LinkStats::is_console) {
        text += "  \"console\" [shape=ellipse];\n";
    }
    for group in grouped(&stats.processors, |stats| stats.processor.node) {
        let node = group[0].processor.node;
        let name = quoted(&stats.nodes[node].entry.name);
        _ = writeln!(text, "  subgraph cluster_{node} {{\n    label={name};");
        for member in group {
            let members = vec![member];
            let (title, detail) = Card { node, members }.labels();
            let label = quoted(&format!("{title}\n{detail}"));
            _ = writeln!(text, "    \"{}\" [label={label}];", member.processor.id);
        }
        text += "  }\n";
    }
    for LinkStats { route, .. } in &stats.links {
        let (from, to, name) = (route.from, route.to, quoted(&route.name));
        _ = writeln!(text, "  \"{from}\" -> \"{to}\" [label={name}];");
    }
    text + "}\n"
}
