//! Where each card and wire goes.
//!
//! Each node is a lane across the picture. A card's column is its distance from the console, so a
//! wire joins the same column or the next, and never passes behind a card.

use std::collections::{BTreeMap, VecDeque};

use super::Graph;

pub(super) const CARD_WIDTH: f64 = 150.0;
pub(super) const CARD_HEIGHT: f64 = 58.0;
pub(super) const MARGIN: f64 = 6.0;
const COLUMN_GAP: f64 = 128.0;
const ROW_GAP: f64 = 16.0;
const LANE_HEAD: f64 = 34.0;
const LANE_PADDING: f64 = 16.0;
const LANE_GAP: f64 = 10.0;

/// The level part of a wire, which its name stands on.
const STUB: f64 = 68.0;

/// The most that the ends on one side of a card are apart.
const PORT_GAP: f64 = 20.0;

pub(super) type Point = (f64, f64);

/// The cards of each column, from the top.
pub(super) struct Grid {
    columns: Vec<Vec<usize>>,
    /// Whether the console is on the right, so that more flows to the right than to the left.
    is_mirrored: bool,
}

pub(super) struct Layout {
    pub(super) width: f64,
    pub(super) height: f64,
    /// The top and height of each node that has a card.
    pub(super) lanes: BTreeMap<usize, (f64, f64)>,
    /// Top left corners.
    pub(super) cards: Vec<Point>,
    pub(super) wires: Vec<Curve>,
}

pub(super) struct Curve {
    /// The start, then the ends and controls of a cubic curve, then the tip. The first and last
    /// parts are level.
    pub(super) points: [Point; 6],
    /// 1 if it arrives going right, and otherwise -1.
    pub(super) heading: f64,
    /// Where its name goes, and the side of that point that the name is on.
    pub(super) label: (Point, f64),
}

impl Grid {
    pub(super) fn new(graph: &Graph<'_>) -> Self {
        let count = graph.cards.len();
        let (mut neighbours, mut is_fed) = (vec![Vec::new(); count], vec![false; count]);
        for wire in &graph.wires {
            neighbours[wire.from].push(wire.to);
            neighbours[wire.to].push(wire.from);
            is_fed[wire.to] = true;
        }
        let is_console = |card: usize| graph.cards[card].members.is_empty();
        let mut roots: Vec<_> = (0..count).collect();
        roots.sort_by_key(|&card| (!is_console(card), is_fed[card]));
        let (mut depths, mut columns) = (vec![None; count], Vec::<Vec<usize>>::new());
        for root in roots {
            let mut queue = VecDeque::from([(root, 0)]);
            while let Some((card, depth)) = queue.pop_front() {
                if depths[card].is_none() {
                    depths[card] = Some(depth);
                    columns.resize_with(columns.len().max(depth + 1), Vec::new);
                    columns[depth].push(card);
                    neighbours[card].sort_unstable();
                    queue.extend(neighbours[card].iter().map(|&next| (next, depth + 1)));
                }
            }
        }
        for column in &mut columns {
            column.sort_by_key(|&card| graph.cards[card].node);
        }
        let wires = graph.wires.iter();
        let flow = wires.map(|wire| depths[wire.to].cmp(&depths[wire.from]) as i64);
        // The screen's one link must not turn a farm round.
        let is_mirrored = flow.sum::<i64>() < -1;
        if is_mirrored {
            columns.reverse();
        }
        Self {
            columns,
            is_mirrored,
        }
    }

    pub(super) fn size(&self) -> (usize, usize) {
        let rows = self.columns.iter().map(Vec::len).max();
        (self.columns.len(), rows.unwrap_or(0))
    }
}

impl Layout {
    pub(super) fn new(graph: &Graph<'_>, grid: &Grid) -> Self {
        let same_lane = |a: &usize, b: &usize| graph.cards[*a].node == graph.cards[*b].node;
        let stack = |cards: usize| cards as f64 * (CARD_HEIGHT + ROW_GAP) - ROW_GAP;
        let mut lanes = BTreeMap::<usize, (f64, f64)>::new();
        for cell in grid.columns.iter().flat_map(|c| c.chunk_by(same_lane)) {
            let (_, height) = lanes.entry(graph.cards[cell[0]].node).or_default();
            *height = height.max(LANE_HEAD + stack(cell.len()) + LANE_PADDING);
        }
        let mut bottom = MARGIN - LANE_GAP;
        for (top, height) in lanes.values_mut() {
            *top = bottom + LANE_GAP;
            bottom = *top + *height;
        }
        let mut cards = vec![(0.0, 0.0); graph.cards.len()];
        for (index, column) in grid.columns.iter().enumerate() {
            for cell in column.chunk_by(same_lane) {
                let (top, height) = lanes[&graph.cards[cell[0]].node];
                let top = top + (LANE_HEAD + height - LANE_PADDING - stack(cell.len())) / 2.0;
                for (row, &card) in cell.iter().enumerate() {
                    let x = index as f64 * (CARD_WIDTH + COLUMN_GAP);
                    cards[card] = (x, top + row as f64 * (CARD_HEIGHT + ROW_GAP));
                }
            }
        }
        let mut layout = Self {
            width: 0.0,
            height: (bottom + MARGIN).max(0.0),
            lanes,
            wires: route(graph, &cards, if grid.is_mirrored { -1.0 } else { 1.0 }),
            cards,
        };
        layout.frame(graph);
        layout
    }

    /// Sets the width, and moves everything into it.
    fn frame(&mut self, graph: &Graph<'_>) {
        let edges = self.cards.iter().flat_map(|&(x, _)| [x, x + CARD_WIDTH]);
        let names = self.wires.iter().zip(&graph.wires).map(|(curve, wire)| {
            let ((x, _), side) = curve.label;
            x + side * 6.0 * wire.label().chars().count().min(super::svg::WIRE_NAME) as f64
        });
        let (left, right) = (edges.chain(names)).fold((0.0, 0.0), |(l, r), x| (x.min(l), x.max(r)));
        self.width = (right - left + 2.0 * (MARGIN + LANE_PADDING)).max(320.0);
        let shift = (self.width - right - left) / 2.0;
        let curves = self.wires.iter_mut();
        let points = curves.flat_map(|curve| curve.points.iter_mut().chain([&mut curve.label.0]));
        for (x, _) in points.chain(&mut self.cards) {
            *x += shift;
        }
    }
}

/// `outward` is the side of a column, 1 or -1, that its own wires loop round.
fn route(graph: &Graph<'_>, cards: &[Point], outward: f64) -> Vec<Curve> {
    let side = |card: usize, other: usize| match cards[other].0 - cards[card].0 {
        0.0 => outward,
        across => across.signum(),
    };
    let mut sides = BTreeMap::<(usize, bool), Vec<(f64, usize, usize)>>::new();
    for (index, wire) in graph.wires.iter().enumerate() {
        for (end, card, other) in [(0, wire.from, wire.to), (1, wire.to, wire.from)] {
            let drop = cards[other].1 - cards[card].1;
            // Loops nest: the nearer a card, the nearer to it is the end that leads there.
            let order = match cards[other].0 == cards[card].0 && drop != 0.0 {
                true => drop.signum() * (1e9 - index as f64 / 1e4) - drop,
                false => drop,
            };
            let ends = sides.entry((card, side(card, other) > 0.0)).or_default();
            ends.push((order, index, end));
        }
    }
    // Each end's place, and how many ends share its side of the card.
    let mut ports = vec![[((0.0, 0.0), 0); 2]; graph.wires.len()];
    for ((card, is_right), mut ends) in sides {
        ends.sort_by(|a, b| a.0.total_cmp(&b.0));
        let gap = PORT_GAP.min((CARD_HEIGHT - 10.0) / ends.len() as f64);
        let x = cards[card].0 + if is_right { CARD_WIDTH } else { 0.0 };
        let top = cards[card].1 + (CARD_HEIGHT - gap * (ends.len() - 1) as f64) / 2.0;
        for (position, &(_, wire, end)) in ends.iter().enumerate() {
            ports[wire][end] = ((x, top + gap * position as f64), ends.len());
        }
    }
    let curves = graph.wires.iter().zip(ports);
    let curves = curves.map(|(wire, [(from, leaving), (to, arriving)])| {
        let heading = -side(wire.to, wire.from);
        match from.0 == to.0 {
            true => arc(from, to, heading, wire.from > wire.to),
            false => crossing(from, to, heading, leaving <= arriving),
        }
    });
    curves.collect()
}

/// A wire within a column. One that goes back is named lower, to clear the one that it is next to.
fn arc(from: Point, to: Point, heading: f64, goes_back: bool) -> Curve {
    let reach = (22.0 + 3.4 * (to.1 - from.1).abs().sqrt()).min(COLUMN_GAP * 0.7);
    let (near, far) = (from.0 - heading * 10.0, from.0 - heading * (10.0 + reach));
    let lower = if goes_back { 10.0 } else { -2.0 };
    let label = (
        near - heading * (0.75 * reach + 6.0),
        (from.1 + to.1) / 2.0 + lower,
    );
    Curve {
        points: [
            from,
            (near, from.1),
            (far, from.1),
            (far, to.1),
            (near, to.1),
            to,
        ],
        heading,
        label: (label, -heading),
    }
}

/// A wire to the next column. It is named at the end where there is more room.
fn crossing(from: Point, to: Point, heading: f64, is_named_first: bool) -> Curve {
    let (first, last) = if is_named_first {
        (STUB, 10.0)
    } else {
        (0.0, STUB)
    };
    let (start, end) = (from.0 + heading * first, to.0 - heading * last);
    let middle = (start + end) / 2.0;
    let label = match is_named_first {
        true => ((from.0 + heading * 13.0, from.1 - 6.0), heading),
        false => ((to.0 - heading * 13.0, to.1 - 6.0), -heading),
    };
    Curve {
        points: [
            from,
            (start, from.1),
            (middle, from.1),
            (middle, to.1),
            (end, to.1),
            to,
        ],
        heading,
        label,
    }
}
