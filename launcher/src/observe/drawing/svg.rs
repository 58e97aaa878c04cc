//! Draws a laid-out network. The report's script finds things by their `data-` attributes.

use std::fmt::Write;

use super::layout::{CARD_HEIGHT, CARD_WIDTH, Curve, Layout, MARGIN, Point};
use super::{Card, Graph, Marks, Wire};
use crate::observe::stats::{LinkStats, NodeStats, Stats, Time};
use crate::observe::words::{self, counted, percent, share};

const STYLE: &str = include_str!("style.css");

/// The most characters that there is room for.
pub(super) const WIRE_NAME: usize = 16;
const CARD_NAME: usize = 14;
const CARD_DETAIL: usize = 23;

/// With more wires than this, their names would hide them.
const MOST_NAMED: usize = 28;

/// Text that stays text in XML and HTML, attributes included.
pub(in crate::observe) fn escape(text: &str) -> String {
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
    for (wire, curve) in graph.wires.iter().zip(&layout.wires) {
        let weight = share(total(wire, LinkStats::traffic), heaviest.unwrap_or(0));
        let crosses = graph.cards[wire.from].node != graph.cards[wire.to].node;
        canvas.wire(wire, curve, weight, crosses);
    }
    if graph.wires.len() <= MOST_NAMED {
        for (wire, curve) in graph.wires.iter().zip(&layout.wires) {
            canvas.wire_name(wire, curve);
        }
    }
    for (card, &corner) in graph.cards.iter().zip(&layout.cards) {
        canvas.card(card, corner);
    }
    canvas.text + "</svg>\n"
}

fn total(wire: &Wire<'_>, part: fn(&LinkStats) -> u64) -> u64 {
    (wire.links.iter().map(|(_, link)| part(link))).fold(0, u64::saturating_add)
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
        let mut detail = counted(threads.into(), "thread");
        if self.has_run() {
            let busy = share(node.computing_ns, self.stats.run_ns) / f64::from(threads.max(1));
            detail += &format!(", {} busy", percent(busy.min(1.0)));
        }
        let (width, x, y) = (width - 2.0 * MARGIN, MARGIN + 14.0, top + 22.0);
        _ = writeln!(
            self.text,
            r#"<g class="lane" data-node="{name}"><rect x="{MARGIN}" y="{top}" width="{width:.0}" height="{height}" rx="12"/><text x="{x}" y="{y}">{name}<tspan dx="8">{detail}</tspan></text></g>"#
        );
    }

    fn wire(&mut self, wire: &Wire<'_>, curve: &Curve, weight: f64, crosses: bool) {
        let (thickness, heading) = (1.2 + 3.8 * weight.sqrt(), curve.heading);
        let (tip, length, half) = (
            curve.points[5],
            7.0 + thickness / 2.0,
            3.0 + thickness / 2.0,
        );
        let base = (tip.0 - heading * length, tip.1);
        let point = |(x, y): Point| format!("{x:.1},{y:.1}");
        let [a, b, c, d, e, tip] = curve.points.map(point);
        let path = format!("M{a}L{b}C{c} {d} {e}L{}", point(base));
        let [upper, lower] = [-half, half].map(|side| point((base.0, base.1 + side)));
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
            r#"<g class="wire{}{mark}" data-links="{}"><title>{}</title><path class="reach" d="{path}"/><path d="{path}" stroke-width="{thickness:.1}"/><polygon points="{tip} {upper} {lower}"/></g>"#,
            if crosses { " crossing" } else { "" },
            positions.join(" "),
            escape(&title),
        );
    }

    fn wire_name(&mut self, wire: &Wire<'_>, curve: &Curve) {
        let ((x, y), side) = curve.label;
        let anchor = if side > 0.0 { "start" } else { "end" };
        let name = cut(&wire.label(), WIRE_NAME);
        _ = writeln!(
            self.text,
            r#"<text class="name" x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{name}</text>"#
        );
    }

    fn card(&mut self, card: &Card<'_>, (x, y): Point) {
        let (title, detail) = card.labels();
        let (width, height) = (CARD_WIDTH, CARD_HEIGHT);
        if card.members.is_empty() {
            let (middle, line) = (width / 2.0, height / 2.0 + 4.5);
            _ = writeln!(
                self.text,
                r#"<g class="console" transform="translate({x:.1} {y:.1})"><rect width="{width}" height="{height}" rx="22"/><text x="{middle}" y="{line}" text-anchor="middle">{title}</text></g>"#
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
