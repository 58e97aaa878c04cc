//! Which inputs and outputs may be the two halves of one communication.
//!
//! A channel is followed out through parameters and abbreviations to each declaration that it may
//! come from, and from there back in. Constant subscripts and tags narrow the answer.

use std::collections::{HashMap, HashSet};

use crate::Span;
use crate::tree::{Direction, Element, ElementKind, NameId, Tag};

/// An input or output.
#[derive(Debug)]
pub(crate) struct Communication {
    pub(crate) direction: Direction,
    pub(crate) line: Span,
    /// Each tag that it sends or takes, and the line of that tag.
    pub(crate) tags: Vec<(Tag, Span)>,
}

/// Some of the channels of a name: subscripts, outermost first, each with its value if known.
#[derive(Debug, Clone, PartialEq, Eq, Hash)]
struct Part {
    name: NameId,
    subscripts: Vec<Option<i64>>,
    /// It is a segment or in a table, so further subscripts do not count from the name's start.
    is_renumbered: bool,
}

impl Part {
    fn of(element: &Element) -> Vec<Self> {
        let renumbered = |part| Self {
            is_renumbered: true,
            ..part
        };
        match &element.kind {
            ElementKind::Name(name) => vec![Self::new(*name, Vec::new())],
            ElementKind::Subscript { array, index } => Self::of(array)
                .iter()
                .map(|part| part.within(&[index.as_int()]))
                .collect(),
            ElementKind::Segment { array, .. } => {
                Self::of(array).into_iter().map(renumbered).collect()
            }
            ElementKind::Table(elements) => {
                elements.iter().flat_map(Self::of).map(renumbered).collect()
            }
            ElementKind::Field { .. } | ElementKind::Value(_) => Vec::new(),
        }
    }

    fn new(name: NameId, subscripts: Vec<Option<i64>>) -> Self {
        Self {
            name,
            subscripts,
            is_renumbered: false,
        }
    }

    fn within(&self, subscripts: &[Option<i64>]) -> Self {
        let mut part = self.clone();
        if !self.is_renumbered {
            part.subscripts.extend(subscripts);
        }
        part
    }

    fn may_overlap(&self, other: &Self) -> bool {
        let mut pairs = self.subscripts.iter().zip(&other.subscripts);
        self.name == other.name && pairs.all(|(a, b)| a == b || a.is_none() || b.is_none())
    }
}

#[derive(Debug, Default)]
pub(super) struct Channels {
    /// What each parameter or abbreviation may stand for.
    actuals: HashMap<NameId, Vec<Part>>,
    /// The same, by the name of the actual.
    aliases: HashMap<NameId, Vec<(Part, NameId)>>,
    communications: Vec<(Part, Span, Communication)>,
}

impl Channels {
    pub(super) fn alias(&mut self, name: NameId, channels: &Element) {
        for part in Part::of(channels) {
            self.aliases
                .entry(part.name)
                .or_default()
                .push((part.clone(), name));
            self.actuals.entry(name).or_default().push(part);
        }
    }

    pub(super) fn add(&mut self, channel: &Element, communication: Communication) {
        for part in Part::of(channel) {
            self.communications.push((
                part,
                channel.span,
                Communication {
                    tags: communication.tags.clone(),
                    ..communication
                },
            ));
        }
    }

    pub(super) fn other_ends(&self, line: Span) -> Vec<Span> {
        let is_here =
            |span: Span| span.file == line.file && span.start <= line.end && line.start <= span.end;
        let mut ends = Vec::new();
        for (part, _, this) in &self.communications {
            let is_whole = is_here(this.line);
            let tags: Vec<_> = this
                .tags
                .iter()
                .filter(|(_, at)| is_whole || is_here(*at))
                .map(|&(tag, _)| tag)
                .collect();
            if !is_whole && tags.is_empty() {
                continue;
            }
            let same = self.same_channels(part);
            let others = self.communications.iter().filter(|(part, _, other)| {
                other.direction != this.direction
                    && (tags.is_empty()
                        || other.tags.is_empty()
                        || other.tags.iter().any(|(tag, _)| tags.contains(tag)))
                    && same.iter().any(|same| same.may_overlap(part))
            });
            ends.extend(others.map(|&(_, channel, _)| channel));
        }
        ends.sort();
        ends.dedup();
        ends
    }

    fn same_channels(&self, part: &Part) -> HashSet<Part> {
        let outer = closure(HashSet::from([part.clone()]), |part| {
            let actuals = self.actuals.get(&part.name).into_iter().flatten();
            actuals
                .map(|actual| actual.within(&part.subscripts))
                .collect()
        });
        closure(outer, |part| {
            let aliases = self.aliases.get(&part.name).into_iter().flatten();
            aliases
                .filter(|(actual, _)| actual.may_overlap(part))
                .map(|(actual, alias)| {
                    let rest = part
                        .subscripts
                        .get(actual.subscripts.len()..)
                        .filter(|_| !actual.is_renumbered);
                    Part::new(*alias, rest.unwrap_or_default().to_vec())
                })
                .collect()
        })
    }
}

/// `parts`, and all that can be reached from them by any number of steps.
fn closure(mut parts: HashSet<Part>, step: impl Fn(&Part) -> Vec<Part>) -> HashSet<Part> {
    let mut waiting: Vec<_> = parts.iter().cloned().collect();
    while let Some(part) = waiting.pop() {
        waiting.extend(
            step(&part)
                .into_iter()
                .filter(|next| parts.insert(next.clone())),
        );
    }
    parts
}
