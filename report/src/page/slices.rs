//! The timeline as the page holds it: flat lists of numbers, of a bounded length.

use std::collections::{BTreeMap, HashMap};

use occrun_proto::observe::Occupation;
use serde::Serialize;

use crate::record::Record;
use crate::subject::{Line, Party};
use crate::timeline::{Slice, Timeline};

/// Past this many slices, neighbouring short ones are merged.
const MOST_SLICES: usize = 200_000;
const MOST_MESSAGES: usize = 50_000;

/// Times are nanoseconds from the start of the program.
#[derive(Default, Serialize)]
pub(super) struct Slices {
    end: u64,
    /// For each node, when it began to drop events.
    cut_off: Vec<Option<u64>>,
    /// What a slice was spent on, which slices refer to by position.
    causes: Vec<Cause>,
    /// For each slice: the gap before it, its length, how much of it was computing, and its cause.
    tracks: BTreeMap<String, Vec<[u64; 4]>>,
    /// The sender, when it sent, the receiver, and how long the message took.
    messages: Vec<(Party, u64, Party, u64)>,
}

#[derive(Serialize)]
struct Cause {
    kind: &'static str,
    at: Option<Line>,
    link: Option<String>,
}

impl Slices {
    pub(super) fn new(record: &Record, timeline: &Timeline) -> Self {
        let tracks = timeline.tracks.values();
        let first = tracks.clone().filter_map(|track| track.first());
        let Some(start) = first.map(|slice| slice.start).min() else {
            return Self::default();
        };
        let last = tracks.clone().filter_map(|track| track.last());
        let end = last.map(|slice| slice.end).max().unwrap_or(start);
        let count = |grain| {
            tracks
                .clone()
                .map(|t| merged(t, grain).count())
                .sum::<usize>()
        };
        let mut grains = [0].into_iter().chain((12..62).map(|power| 1 << power));
        let grain = grains.find(|&grain| count(grain) <= MOST_SLICES);
        let since = |time: u64| time.saturating_sub(start);
        let is_cut = timeline.cut_off.iter().any(Option::is_some);
        let run_end = record.run().filter(|_| is_cut).map_or(0, |run| run.end);
        let mut slices = Self {
            end: since(end.max(run_end)),
            cut_off: timeline.cut_off.iter().map(|at| at.map(since)).collect(),
            ..Self::default()
        };
        let mut positions = HashMap::new();
        for (party, track) in &timeline.tracks {
            let (mut numbers, mut now) = (Vec::new(), start);
            for group in merged(track, grain.unwrap_or(u64::MAX)) {
                let length = |slice: &Slice| slice.end - slice.start;
                let computes = |slice: &&Slice| slice.occupation == Occupation::Computing;
                let computing = group.iter().filter(computes).map(length).sum();
                let main = group.iter().max_by_key(|s| (!computes(s), length(s)));
                let main = main.unwrap_or(&group[0]);
                let link = main.link.and_then(|key| record.link_names.get(&key));
                let cause = positions.entry((main.occupation, main.site, link));
                let cause = *cause.or_insert_with(|| {
                    slices.causes.push(Cause::new(record, main, link));
                    slices.causes.len() as u64 - 1
                });
                let (from, to) = (group[0].start, group[group.len() - 1].end);
                numbers.push([from - now, to - from, computing, cause]);
                now = to;
            }
            slices.tracks.insert(party.to_string(), numbers);
        }
        let whole = timeline
            .messages
            .iter()
            .filter_map(|m| m.sent.zip(m.received));
        let message = whole.map(|(a, b)| (a.party, since(a.time), b.party, b.time - a.time));
        slices.messages = message.collect();
        slices.messages.sort_unstable_by_key(|&(_, sent, ..)| sent);
        slices.messages.truncate(MOST_MESSAGES);
        slices
    }
}

impl Cause {
    fn new(record: &Record, slice: &Slice, link: Option<&String>) -> Self {
        let location = slice.site.and_then(|site| record.subject.locate(site, &[]));
        Self {
            kind: match slice.occupation {
                Occupation::Computing => "computing",
                Occupation::Input => "input",
                Occupation::Output => "output",
                Occupation::Timer | Occupation::Idle => "timer",
            },
            at: location.map(Line::from),
            link: link.cloned(),
        }
    }
}

/// Runs of slices that span no more than `grain`, or else a slice alone.
fn merged(mut track: &[Slice], grain: u64) -> impl Iterator<Item = &[Slice]> {
    std::iter::from_fn(move || {
        let start = track.first()?.start;
        let count = track.iter().take_while(|s| s.end - start <= grain).count();
        track.split_off(..count.max(1))
    })
}
