//! Which column each card is in.
//!
//! It is the card's distance from the console, so a wire joins the same column or the next, and
//! never has to pass behind a card.

use std::collections::VecDeque;

use super::Graph;

/// The cards of each column, from the top. Those of one node are together.
pub(super) struct Grid {
    pub(super) columns: Vec<Vec<usize>>,
    /// Whether the console is on the right, so that more flows to the right than to the left.
    pub(super) is_mirrored: bool,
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
