//! Where each card and wire goes. Each node is a lane across the picture, and each wire is routed
//! orthogonally. A channel here is the vertical track in which one wire runs between two columns.

use std::collections::BTreeMap;

use super::Graph;
use super::grid::Grid;

pub(super) const CARD_WIDTH: f64 = 150.0;
pub(super) const CARD_HEIGHT: f64 = 58.0;
pub(super) const MARGIN: f64 = 2.0;
const CONSOLE_WIDTH: f64 = 76.0;
const LANE_PADDING: f64 = 16.0;
const LANE_GAP: f64 = 8.0;

/// The room on the left for the names of nodes.
const GUTTER: f64 = 92.0;

/// The gap between the cards of a column, without and with wires in it.
const ROW_GAPS: [f64; 2] = [14.0, 36.0];

/// How far apart channels are, and the most that they take up side by side.
const CHANNEL_GAP: f64 = 9.0;
const ALL_CHANNELS: f64 = 150.0;

/// The most that the ends on one side of a card are apart.
const PORT_GAP: f64 = 20.0;

/// The least that a wire runs horizontally beside a card.
const STUB: f64 = 22.0;

/// With more wires than this, their names would hide them.
const MOST_NAMED: usize = 32;

pub(super) type Point = (f64, f64);

pub(super) struct Layout {
    pub(super) width: f64,
    pub(super) height: f64,
    /// The top and height of each node that has a card.
    pub(super) lanes: BTreeMap<usize, (f64, f64)>,
    pub(super) cards: Vec<Frame>,
    pub(super) wires: Vec<Path>,
    pub(super) has_names: bool,
}

#[derive(Clone, Copy, Default)]
pub(super) struct Frame {
    pub(super) x: f64,
    pub(super) y: f64,
    pub(super) width: f64,
    column: usize,
    row: usize,
}

#[derive(Clone, Default)]
pub(super) struct Path {
    /// Its start, corners and tip.
    pub(super) points: Vec<Point>,
    /// Where its name goes, and the side of that point, 1 or -1, that the name is on.
    pub(super) label: (Point, f64),
}

/// A wire's end on the side of a card.
#[derive(Clone, Copy, Default)]
struct Port {
    card: usize,
    y: f64,
    /// How many ends share that side.
    crowd: usize,
}

struct Router<'a> {
    graph: &'a Graph<'a>,
    layout: Layout,
    /// The side of a column, 1 or -1, that its own wires loop round.
    outward: f64,
    /// The start and end of each wire that is not vertical.
    ports: Vec<[Port; 2]>,
}

impl Layout {
    pub(super) fn new(graph: &Graph<'_>, grid: &Grid) -> Self {
        let mut router = Router {
            graph,
            layout: Self {
                width: 0.0,
                height: 0.0,
                lanes: BTreeMap::new(),
                cards: vec![Frame::default(); graph.cards.len()],
                wires: vec![Path::default(); graph.wires.len()],
                has_names: graph.wires.len() <= MOST_NAMED,
            },
            outward: if grid.is_mirrored { -1.0 } else { 1.0 },
            ports: vec![[Port::default(); 2]; graph.wires.len()],
        };
        for (column, cards) in grid.columns.iter().enumerate() {
            for (row, &card) in cards.iter().enumerate() {
                let frame = &mut router.layout.cards[card];
                (frame.column, frame.row) = (column, row);
            }
        }
        router.stack(grid);
        router.assign_ports();
        let mut x = MARGIN + GUTTER;
        for (column, cards) in grid.columns.iter().enumerate() {
            x = router.lay_out_column(column, cards, x);
        }
        router.layout.width = (x + LANE_PADDING + MARGIN).max(320.0);
        router.finish_crossings();
        router.layout
    }
}

impl Router<'_> {
    fn ends(&self, wire: usize) -> [Frame; 2] {
        let wire = &self.graph.wires[wire];
        [wire.from, wire.to].map(|card| self.layout.cards[card])
    }

    /// Whether a wire joins a card to the one above or below it.
    fn is_vertical(&self, wire: usize) -> bool {
        let [from, to] = self.ends(wire);
        from.column == to.column && from.row.abs_diff(to.row) == 1
    }

    fn wires_between(&self, left: usize, right: usize) -> Vec<usize> {
        let joins = |&wire: &usize| {
            let [from, to] = self.ends(wire).map(|frame| frame.column);
            (from.min(to), from.max(to)) == (left, right)
        };
        (0..self.graph.wires.len()).filter(joins).collect()
    }

    fn name_width(&self, wire: usize) -> f64 {
        let length = self.graph.wires[wire].label().chars().count();
        match self.layout.has_names {
            true => 5.6 * length.min(super::svg::WIRE_NAME) as f64,
            false => 0.0,
        }
    }

    /// Sets the lanes, and each card's height in them.
    fn stack(&mut self, grid: &Grid) {
        let has_verticals = (0..self.graph.wires.len()).any(|wire| self.is_vertical(wire));
        let gap = ROW_GAPS[usize::from(has_verticals)];
        let (cards, layout) = (&self.graph.cards, &mut self.layout);
        let cells = grid.columns.iter();
        let cells =
            cells.flat_map(|column| column.chunk_by(|&a, &b| cards[a].node == cards[b].node));
        let tall = |cell: &[usize]| cell.len() as f64 * (CARD_HEIGHT + gap) - gap;
        for cell in cells.clone() {
            let (_, height) = layout.lanes.entry(cards[cell[0]].node).or_default();
            *height = height.max(tall(cell) + 2.0 * LANE_PADDING);
        }
        let mut bottom = MARGIN - LANE_GAP;
        for (top, height) in layout.lanes.values_mut() {
            *top = bottom + LANE_GAP;
            bottom = *top + *height;
        }
        layout.height = (bottom + MARGIN).max(0.0);
        for cell in cells {
            let (top, height) = layout.lanes[&cards[cell[0]].node];
            for (row, &card) in cell.iter().enumerate() {
                let top = top + (height - tall(cell)) / 2.0;
                layout.cards[card].y = top + row as f64 * (CARD_HEIGHT + gap);
            }
        }
    }

    /// Spreads the ends on each side of each card, in the order that makes fewest cross.
    fn assign_ports(&mut self) {
        let mut sides = BTreeMap::<(usize, bool), Vec<((i8, f64, f64), usize, usize)>>::new();
        for index in (0..self.graph.wires.len()).filter(|&wire| !self.is_vertical(wire)) {
            let (wire, frames) = (&self.graph.wires[index], self.ends(index));
            for (end, card) in [wire.from, wire.to].into_iter().enumerate() {
                let (own, other) = (frames[end], frames[1 - end]);
                let (drop, position) = (other.y - own.y, index as f64);
                let is_loop = own.column == other.column;
                // Loops nest, so the one to the nearest card has the port that is nearest to it.
                let order = match drop {
                    0.0 if is_loop => (-1, 0.0, 0.0),
                    _ if !is_loop => (0, drop, position),
                    ..0.0 => (-2, -drop, position),
                    _ => (1, -drop, -position),
                };
                let is_right = if is_loop {
                    self.outward > 0.0
                } else {
                    other.column > own.column
                };
                sides
                    .entry((card, is_right))
                    .or_default()
                    .push((order, index, end));
            }
        }
        for ((card, _), mut ends) in sides {
            ends.sort_by(|a, b| a.0.partial_cmp(&b.0).unwrap_or(std::cmp::Ordering::Equal));
            let (crowd, middle) = (ends.len(), self.layout.cards[card].y + CARD_HEIGHT / 2.0);
            let gap = PORT_GAP.min((CARD_HEIGHT - 2.0) / crowd as f64);
            for (position, (_, wire, end)) in ends.into_iter().enumerate() {
                let y = middle + gap * (position as f64 - (crowd - 1) as f64 / 2.0);
                self.ports[wire][end] = Port { card, y, crowd };
            }
        }
    }

    /// Lays out a column with its own wires and the channels after it, and gives where they end.
    fn lay_out_column(&mut self, column: usize, cards: &[usize], mut x: f64) -> f64 {
        let own = self.wires_between(column, column).into_iter();
        let (verticals, loops): (Vec<_>, Vec<_>) = own.partition(|&wire| self.is_vertical(wire));
        let (loops, reach) = self.nest(loops);
        let names = loops.iter().map(|&(wire, _)| self.name_width(wire) + 8.0);
        let room = reach + names.fold(0.0, f64::max);
        let is_console = |&card: &usize| self.graph.cards[card].members.is_empty();
        let width = if cards.iter().all(is_console) {
            CONSOLE_WIDTH
        } else {
            CARD_WIDTH
        };
        if self.outward < 0.0 {
            x += room;
        }
        for &card in cards {
            let frame = &mut self.layout.cards[card];
            (frame.x, frame.width) = (x, width);
        }
        for wire in verticals {
            self.layout.wires[wire] = self.vertical(wire);
        }
        let edge = x + width * (1.0 + self.outward) / 2.0;
        for (wire, out) in loops {
            let ([from, to], far) = (
                self.ports[wire].map(|port| port.y),
                edge + self.outward * out,
            );
            let lower = if from > to { 10.0 } else { -2.0 };
            let lower = if (from - to).abs() < CARD_HEIGHT {
                3.5
            } else {
                lower
            };
            let label = (
                edge + self.outward * (reach + 7.0),
                (from + to) / 2.0 + lower,
            );
            self.layout.wires[wire] = Path {
                points: vec![(edge, from), (far, from), (far, to), (edge, to)],
                label: (label, self.outward),
            };
        }
        x += width + if self.outward > 0.0 { room } else { 0.0 };
        self.route_channels(column, x)
    }

    /// How far each loop stands out, to clear the shorter ones within it, and the farthest.
    fn nest(&self, mut loops: Vec<usize>) -> (Vec<(usize, f64)>, f64) {
        let span = |wire: usize| {
            let [from, to] = self.ports[wire].map(|port| port.y);
            (from.min(to), from.max(to))
        };
        loops.sort_by(|&a, &b| (span(a).1 - span(a).0).total_cmp(&(span(b).1 - span(b).0)));
        let mut depths: Vec<(usize, usize)> = Vec::new();
        for wire in loops {
            let overlaps =
                |other: usize| span(other).0 <= span(wire).1 && span(wire).0 <= span(other).1;
            let inner = depths.iter().filter(|(other, _)| overlaps(*other));
            let depth = inner.map(|(_, depth)| depth + 1).max();
            depths.push((wire, depth.unwrap_or(0)));
        }
        let deepest = depths.iter().map(|&(_, depth)| depth).max();
        let gap = CHANNEL_GAP.min(ALL_CHANNELS / (deepest.unwrap_or(0) + 1) as f64);
        let out = |depth: usize| STUB + gap * depth as f64;
        let loops = depths.into_iter().map(|(wire, depth)| (wire, out(depth)));
        (loops.collect(), deepest.map_or(0.0, out))
    }

    fn vertical(&self, wire: usize) -> Path {
        let [from, to] = self.ends(wire);
        let (start, tip, side) = match from.y < to.y {
            true => (from.y + CARD_HEIGHT, to.y, -1.0),
            false => (from.y, to.y + CARD_HEIGHT, 1.0),
        };
        let x = from.x + from.width / 2.0 + 10.0 * side;
        Path {
            points: vec![(x, start), (x, tip)],
            label: ((x + 9.0 * side, (start + tip) / 2.0 + 3.5), side),
        }
    }

    /// A crossing wire's left end and right end.
    fn sides(&self, wire: usize) -> [Port; 2] {
        let mut ports = self.ports[wire];
        ports.sort_by_key(|port| self.layout.cards[port.card].column);
        ports
    }

    /// Whether a crossing wire is named at its left end, there being more room at that one.
    fn is_named_left(&self, wire: usize) -> bool {
        let [left, right] = self.sides(wire);
        left.crowd < right.crowd
    }

    /// Gives each wire to the next column its corners, and gives where that column may begin.
    fn route_channels(&mut self, column: usize, x: f64) -> f64 {
        let wires = self.wires_between(column, column + 1);
        if wires.is_empty() {
            return x;
        }
        let room = |is_left: bool| {
            let named = wires
                .iter()
                .filter(|&&wire| self.is_named_left(wire) == is_left);
            STUB + named.map(|&wire| self.name_width(wire)).fold(0.0, f64::max)
        };
        let (first, after) = (x + room(true), room(false));
        let heights = |wire: usize| self.sides(wire).map(|port| port.y);
        let mut bent = wires.clone();
        bent.retain(|&wire| heights(wire)[0] != heights(wire)[1]);
        // Of those that go down to the right the lowest turns first, and of the others the highest.
        let order = |wire: usize| match heights(wire) {
            [left, right] if left < right => -left,
            [left, _] => left,
        };
        bent.sort_by(|&a, &b| order(a).total_cmp(&order(b)));
        let gap = CHANNEL_GAP.min(ALL_CHANNELS / bent.len().max(1) as f64);
        for (position, &wire) in bent.iter().enumerate() {
            let channel = first + gap * position as f64;
            self.layout.wires[wire].points = self.ports[wire].map(|port| (channel, port.y)).into();
        }
        first + gap * bent.len().saturating_sub(1) as f64 + after
    }

    /// Joins each crossing wire's corners to its cards, now that they have their positions.
    fn finish_crossings(&mut self) {
        for wire in 0..self.graph.wires.len() {
            let [from, to] = self.ends(wire);
            if from.column == to.column {
                continue;
            }
            let ([left, right], cards) = (self.sides(wire), &self.layout.cards);
            let left = (cards[left.card].x + cards[left.card].width, left.y);
            let right = (cards[right.card].x, right.y);
            let ((x, y), side) = if self.is_named_left(wire) {
                (left, 1.0)
            } else {
                (right, -1.0)
            };
            let (start, tip) = if from.column < to.column {
                (left, right)
            } else {
                (right, left)
            };
            let path = &mut self.layout.wires[wire];
            path.points.insert(0, start);
            path.points.push(tip);
            path.label = ((x + 12.0 * side, y - 5.5), side);
        }
    }
}
