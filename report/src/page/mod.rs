//! One web page that holds all of a run. The network is drawn here; the script builds the rest
//! from JSON, and only ever as text.

mod slices;

use occrun_proto::bytecode::SiteId;
use occrun_proto::job::{Activity, Process};
use serde::Serialize;

use crate::drawing::{self, Marks, escape};
use crate::outcome::Ending;
use crate::record::Record;
use crate::stats::Stats;
use crate::subject::{Line, Party};
use crate::timeline::Timeline;
use crate::words;

const PAGE: &str = include_str!("page.html");
const STYLE: &str = include_str!("style.css");
const SCRIPTS: [&str; 4] = [
    include_str!("page.js"),
    include_str!("source.js"),
    include_str!("tables.js"),
    include_str!("timeline.js"),
];

#[derive(Serialize)]
struct Data<'a> {
    stats: &'a Stats,
    /// How the run ended, in a word or two and in full.
    outcome: &'static str,
    message: String,
    culprits: Vec<Culprit>,
    files: Vec<File<'a>>,
    timeline: slices::Slices,
    loss: Option<String>,
}

#[derive(Serialize)]
struct File<'a> {
    name: &'a str,
    text: &'a str,
}

/// A process that failed, or is part of a deadlock.
#[derive(Serialize)]
struct Culprit {
    processor: Party,
    at: Option<Line>,
    /// What it does there: `fails`, or `waits to output`.
    doing: &'static str,
    /// The positions of the links that it waits on.
    links: Vec<usize>,
}

/// The whole page. `message` is what the user was told of how the run ended.
pub fn html(
    record: &Record,
    timeline: &Timeline,
    stats: &Stats,
    ending: Ending,
    message: &str,
) -> String {
    let culprits = culprits(record, stats, ending);
    let marks = match &stats.bottleneck {
        Some(found) if culprits.is_empty() => Marks {
            processors: found.processors.clone(),
            ..Marks::default()
        },
        _ => Marks {
            processors: culprits.iter().map(|culprit| culprit.processor).collect(),
            links: culprits.iter().flat_map(|c| &c.links).copied().collect(),
            is_fault: true,
        },
    };
    let was_run = |name: &str| stats.lines.iter().any(|line| line.location.file == name);
    let files = record.subject.compiled().into_iter().flat_map(|p| &p.files);
    let files = files.filter(|file| !file.built_in || was_run(&file.name));
    let data = Data {
        stats,
        outcome: ending.label(),
        message: words::plain(message),
        culprits,
        files: (files.map(|file| File {
            name: &file.name,
            text: &file.text,
        }))
        .collect(),
        timeline: slices::Slices::new(record, timeline),
        loss: timeline.loss(record),
    };
    // Only `<` can end a script element, and it occurs in JSON only within strings.
    let data = serde_json::to_string(&data).unwrap_or_default();
    let part = |name| match name {
        "title" => escape(&stats.program),
        "style" => STYLE.into(),
        "network" => drawing::svg(stats, &marks),
        "data" => data.replace('<', "\\u003c"),
        "script" => SCRIPTS.join("\n"),
        text => text.to_owned(),
    };
    PAGE.split('$').map(part).collect()
}

fn culprits(record: &Record, stats: &Stats, ending: Ending) -> Vec<Culprit> {
    let subject = &record.subject;
    if let Some(failure) = &record.failure {
        let location = subject.locate(failure.site.0, &failure.calls);
        return vec![Culprit {
            processor: failure.processor.map(|id| id.0).into(),
            at: location.map(Line::from),
            doing: "fails",
            links: Vec::new(),
        }];
    }
    let Some(program) = subject.compiled().filter(|_| ending == Ending::Deadlock) else {
        return Vec::new();
    };
    let snapshots: Vec<_> = record.nodes.iter().map(|n| n.snapshot.clone()).collect();
    let culprit = |process: &Process| {
        let (processor, outputs) = (
            process.processor.into(),
            process.activity() == Activity::Output,
        );
        let keys = process.channels.iter().map(|channel| channel.key);
        let names: Vec<_> = keys.filter_map(|key| record.link_names.get(&key)).collect();
        let links = stats.links.iter().enumerate().filter(|(_, link)| {
            let end = if outputs {
                link.route.from
            } else {
                link.route.to
            };
            end == processor && names.contains(&&link.route.name)
        });
        let calls: Vec<_> = process
            .path
            .iter()
            .rev()
            .map(|step| SiteId(step.site))
            .collect();
        Culprit {
            processor,
            at: subject.locate(process.site, &calls).map(Line::from),
            doing: match process.activity() {
                Activity::Output => "waits to output",
                Activity::Input => "waits to input",
                Activity::Alt => "waits in an ALT",
                _ => "has stopped",
            },
            links: links.map(|(position, _)| position).collect(),
        }
    };
    let processes = crate::deadlock::culprits(program, &snapshots);
    processes.into_iter().map(culprit).collect()
}
