//! Draws a laid-out network. The report's script finds things by their `data-` attributes.

use std::fmt::Write;

use super::layout::{CARD_HEIGHT, CARD_WIDTH, Frame, Layout, MARGIN, Path, Point};
use super::{Card, Graph, Marks, Wire};
use crate::stats::{LinkStats, NodeStats, Stats, Time};
use crate::words::{self, counted, percent, share};

const STYLE: &str = include_str!("style.css");

/// The most characters that there is room for.
pub(super) const WIRE_NAME: usize = 16;
const CARD_NAME: usize = 14;
const CARD_DETAIL: usize = 23;
const NODE_NAME: usize = 11;

const CORNER_RADIUS: f64 = 9.0;

/// Text that stays text in XML and HTML, attributes included.
pub(crate) fn escape(text: &str) -> String {
    let mut escaped = String::new();
    for c in text.chars() {
        match c {
            '&' | '<' | '>' | '"' | '\'' => _ = write!(escaped, "&#{};", u32::from(c)),
            '\n' => escaped.push(c),
            _ if c.is_control() => escaped.push(char::REPLACEMENT_CHARACTER),
            _ => escaped.push(c),
        }
    }
    escaped
}

fn cut(text: &str, room: usize) -> String {
    match text.chars().nth(room) {
        Some(_) => escape(&text.chars().take(room - 1).collect::<String>()) + "…",
        None => escape(text),
    }
}

struct Canvas<'a> {
    text: String,
    stats: &'a Stats,
    marks: &'a Marks,
}

pub(super) fn draw(stats: &Stats, marks: &Marks, graph: &Graph<'_>, layout: &Layout) -> String {
    let (width, height, name) = (layout.width, layout.height, escape(&stats.program));
    let text = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" class="network" width="{width:.0}" height="{height:.0}" viewBox="0 0 {width:.0} {height:.0}" aria-label="The network of {name}">
<style>{STYLE}</style>
"#
    );
    let mut canvas = Canvas { text, stats, marks };
    for (&node, &(top, height)) in &layout.lanes {
        canvas.lane(&stats.nodes[node], top, width, height);
    }
    let heaviest = graph
        .wires
        .iter()
        .map(|w| total(w, LinkStats::traffic))
        .max();
    for (wire, path) in graph.wires.iter().zip(&layout.wires) {
        let weight = share(total(wire, LinkStats::traffic), heaviest.unwrap_or(0));
        let crosses = graph.cards[wire.from].node != graph.cards[wire.to].node;
        canvas.wire(wire, path, weight, crosses);
    }
    if layout.has_names {
        for (wire, path) in graph.wires.iter().zip(&layout.wires) {
            canvas.wire_name(wire, path);
        }
    }
    for (card, &frame) in graph.cards.iter().zip(&layout.cards) {
        canvas.card(card, frame);
    }
    canvas.text + "</svg>\n"
}

fn total(wire: &Wire<'_>, part: fn(&LinkStats) -> u64) -> u64 {
    (wire.links.iter().map(|(_, link)| part(link))).fold(0, u64::saturating_add)
}

/// A line through these points with rounded corners, and the corners of its arrowhead.
fn arrow(points: &[Point], thickness: f64) -> (String, String) {
    let text = |(x, y): Point| format!("{x:.1},{y:.1}");
    let distance = |a: Point, b: Point| (b.0 - a.0).hypot(b.1 - a.1).max(0.01);
    let toward = |a: Point, b: Point, length: f64| {
        let part = length / distance(a, b);
        (a.0 + (b.0 - a.0) * part, a.1 + (b.1 - a.1) * part)
    };
    let mut line = format!("M{}", text(points[0]));
    for &[before, corner, after] in points.array_windows() {
        let room = distance(before, corner).min(distance(corner, after)) / 2.0;
        let [from, to] = [before, after].map(|next| toward(corner, next, CORNER_RADIUS.min(room)));
        line += &format!("L{}Q{} {}", text(from), text(corner), text(to));
    }
    let (tip, before) = (points[points.len() - 1], points[points.len() - 2]);
    let base = toward(tip, before, 6.5 + thickness / 2.0);
    let across = (base.0 + (tip.1 - base.1), base.1 - (tip.0 - base.0));
    let wings = [1.0, -1.0].map(|side| text(toward(base, across, side * (2.6 + thickness / 2.0))));
    (
        format!("{line}L{}", text(base)),
        format!("{} {}", text(tip), wings.join(" ")),
    )
}

impl Canvas<'_> {
    fn has_run(&self) -> bool {
        self.stats.run_ns > 0
    }

    fn mark(&self, is_marked: bool) -> &'static str {
        match (is_marked, self.marks.is_fault) {
            (false, _) => "",
            (true, false) => " hot",
            (true, true) => " fault",
        }
    }

    fn lane(&mut self, node: &NodeStats, top: f64, width: f64, height: f64) {
        let (name, threads) = (escape(&node.entry.name), node.entry.threads);
        let busy = share(node.computing_ns, self.stats.run_ns) / f64::from(threads.max(1));
        let busy = self
            .has_run()
            .then(|| format!("{} busy", percent(busy.min(1.0))));
        let (width, x, y) = (width - 2.0 * MARGIN, MARGIN + 12.0, top + 26.0);
        _ = write!(
            self.text,
            r#"<g class="lane" data-node="{name}"><title>{name}</title><rect x="{MARGIN}" y="{top}" width="{width:.0}" height="{height}" rx="10"/><text x="{x}" y="{y}">"#
        );
        // The end of a long name tells it from its fellows as often as the start does.
        let letters: Vec<_> = node.entry.name.chars().collect();
        self.text += &match letters.len() {
            ..=NODE_NAME => name,
            length => {
                let [first, last] = [&letters[..4], &letters[length + 5 - NODE_NAME..]];
                escape(&format!(
                    "{}…{}",
                    String::from_iter(first),
                    String::from_iter(last)
                ))
            }
        };
        for detail in [counted(threads.into(), "thread")].into_iter().chain(busy) {
            _ = write!(self.text, r#"<tspan x="{x}" dy="16">{detail}</tspan>"#);
        }
        self.text += "</text></g>\n";
    }

    fn wire(&mut self, wire: &Wire<'_>, path: &Path, weight: f64, crosses: bool) {
        let thickness = 1.2 + 2.8 * weight.sqrt();
        let (path, head) = arrow(&path.points, thickness);
        let mut title = wire.label();
        if self.has_run() {
            let messages = counted(total(wire, |link| link.messages), "message");
            title += &format!(
                "\n{messages}, {}",
                words::bytes(total(wire, |link| link.bytes))
            );
        }
        let positions = wire.links.iter().map(|(position, _)| *position);
        let mark = self.mark(positions.clone().any(|p| self.marks.links.contains(&p)));
        let positions: Vec<_> = positions.map(|position| position.to_string()).collect();
        _ = writeln!(
            self.text,
            r#"<g class="wire{}{mark}" data-links="{}"><title>{}</title><path class="reach" d="{path}"/><path d="{path}" stroke-width="{thickness:.1}"/><polygon points="{head}"/></g>"#,
            if crosses { " crossing" } else { "" },
            positions.join(" "),
            escape(&title),
        );
    }

    fn wire_name(&mut self, wire: &Wire<'_>, path: &Path) {
        let ((x, y), side) = path.label;
        let anchor = if side > 0.0 { "start" } else { "end" };
        let name = cut(&wire.label(), WIRE_NAME);
        _ = writeln!(
            self.text,
            r#"<text class="name" x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{name}</text>"#
        );
    }

    fn card(&mut self, card: &Card<'_>, Frame { x, y, width, .. }: Frame) {
        let (title, detail) = card.labels();
        let height = CARD_HEIGHT;
        if card.members.is_empty() {
            let (middle, line) = (width / 2.0, height / 2.0 + 4.5);
            _ = writeln!(
                self.text,
                r#"<g class="console" transform="translate({x:.1} {y:.1})"><rect width="{width}" height="{height}" rx="16"/><text x="{middle}" y="{line}" text-anchor="middle">{title}</text></g>"#
            );
            return;
        }
        let ids = card.members.iter().map(|member| member.processor.id);
        let mark = self.mark(ids.clone().any(|id| self.marks.processors.contains(&id)));
        let ids: Vec<_> = ids.map(|id| id.to_string()).collect();
        _ = write!(
            self.text,
            r#"<g class="card{mark}" data-processors="{}" transform="translate({x:.1} {y:.1})"><title>{}</title>"#,
            ids.join(" "),
            escape(&format!("{title}\n{detail}")),
        );
        for offset in [8, 4, 0]
            .into_iter()
            .skip(if ids.len() > 1 { 0 } else { 2 })
        {
            let narrower = width - f64::from(2 * offset);
            _ = write!(
                self.text,
                r#"<rect class="face" x="{offset}" y="{offset}" width="{narrower}" height="{height}" rx="8"/>"#
            );
        }
        let (top, room) = if self.has_run() {
            (20, CARD_NAME)
        } else {
            (25, CARD_NAME + 3)
        };
        _ = write!(
            self.text,
            r#"<text class="title" x="10" y="{top}">{}</text><text class="detail" x="10" y="{}">{}</text>"#,
            cut(&title, room),
            top + 16,
            cut(&detail, CARD_DETAIL),
        );
        if self.has_run() {
            self.bar(Time::mean(card.members.iter().map(|member| &member.time)));
        }
        self.text += "</g>\n";
    }

    fn bar(&mut self, time: Time) {
        let busy = percent(share(time.computing_ns, self.stats.run_ns));
        let (mut x, right) = (10.0, CARD_WIDTH - 10.0);
        _ = write!(
            self.text,
            r#"<text class="busy" x="{right}" y="20" text-anchor="end">{busy}</text>"#
        );
        let whole = time.parts().iter().map(|part| part.1).sum();
        for (name, ns) in time.parts().into_iter().filter(|part| part.1 > 0) {
            let width = (CARD_WIDTH - 20.0) * share(ns, whole);
            _ = write!(
                self.text,
                r#"<rect class="{name}" x="{x:.1}" y="44" width="{width:.1}" height="6"/>"#
            );
            x += width;
        }
    }
}
