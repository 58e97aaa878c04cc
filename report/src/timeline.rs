//! A run's events in order, on the launcher's clock.

use std::collections::{BTreeMap, VecDeque};
use std::ops::Range;

use occrun_proto::observe::{Doer, Occupation};
use rustc_hash::FxHashMap;

use crate::record::{NodeRecord, Record};
use crate::subject::Party;
use crate::words;

/// What every processor did and when, and the messages between them.
pub struct Timeline {
    /// What each processor did, in slices that do not overlap.
    pub(crate) tracks: BTreeMap<Party, Vec<Slice>>,
    /// In order of sending, for each link.
    pub(crate) messages: Vec<Message>,
    /// For each node that dropped events, when it began to.
    pub(crate) cut_off: Vec<Option<u64>>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Slice {
    pub(crate) start: u64,
    pub(crate) end: u64,
    pub(crate) occupation: Occupation,
    pub(crate) site: Option<u32>,
    pub(crate) link: Option<u64>,
}

/// An end is missing if it is the console, or was dropped, or the message was never taken.
pub(crate) struct Message {
    pub(crate) link: u64,
    pub(crate) bytes: u64,
    pub(crate) sent: Option<Moment>,
    pub(crate) received: Option<Moment>,
}

#[derive(Clone, Copy)]
pub(crate) struct Moment {
    node: usize,
    pub(crate) party: Party,
    pub(crate) time: u64,
    pub(crate) site: Option<u32>,
}

/// The half of a timeline that says what each processor did, node by node.
pub struct Tracks(Vec<Vec<(Party, Vec<Slice>)>>);

/// The half of a timeline that pairs outputs with inputs.
pub struct Messages {
    messages: Vec<Message>,
    /// How much later each node's times must be for no message to arrive before it is sent.
    shifts: Vec<u64>,
}

impl Tracks {
    /// From a closed record.
    pub fn new(record: &Record) -> Self {
        Self(record.nodes.iter().map(tracks).collect())
    }
}

impl Messages {
    /// From a closed record.
    pub fn new(record: &Record) -> Self {
        let mut messages = match_messages(record);
        let shifts = align(&mut messages, record.nodes.len());
        Self { messages, shifts }
    }
}

impl Timeline {
    /// Joins the two halves. Each is slow to make, so a caller may make them on two threads.
    pub fn new(record: &Record, Tracks(tracks): Tracks, messages: Messages) -> Self {
        let Messages { messages, shifts } = messages;
        let mut timeline = Self {
            tracks: BTreeMap::new(),
            messages,
            cut_off: Vec::new(),
        };
        for ((node, tracks), shift) in record.nodes.iter().zip(tracks).zip(shifts) {
            let time = |time| node.clock.launcher_time(time).saturating_add(shift);
            timeline.cut_off.push(node.dropped_from.map(time));
            for (party, mut track) in tracks {
                for slice in &mut track {
                    slice.start = slice.start.saturating_add(shift);
                    slice.end = slice.end.saturating_add(shift);
                }
                if let Some(other) = timeline.tracks.remove(&party) {
                    track = flatten([other, track].concat());
                }
                timeline.tracks.insert(party, track);
            }
        }
        timeline
    }

    /// A sentence on the events that nodes dropped, if they dropped any.
    pub fn loss(&self, record: &Record) -> Option<String> {
        let complete = self.cut_off.iter().flatten().min()?;
        let dropped = record.nodes.iter().map(|node| node.dropped);
        Some(format!(
            "the trace is complete for the first {} of the run, and dropped {} after that; \
             --trace-limit keeps more",
            words::time(complete.saturating_sub(record.milestones.started?)),
            words::counted(dropped.fold(0, u64::saturating_add), "event"),
        ))
    }
}

/// What each of a node's processors did.
fn tracks(node: &NodeRecord) -> Vec<(Party, Vec<Slice>)> {
    let mut tracks = FxHashMap::<Option<i32>, Vec<Slice>>::default();
    let mut add = |doer: Doer, start: u64, ns: u64, occupation: Occupation, link: Option<u64>| {
        tracks.entry(doer.processor).or_default().push(Slice {
            start: node.clock.launcher_time(start),
            end: node.clock.launcher_time(start.saturating_add(ns)),
            occupation,
            site: doer.site,
            link,
        });
    };
    for run in node.runs() {
        add(run.doer, run.start, run.ns, Occupation::Computing, None);
    }
    for wait in node.waits().filter(|w| w.occupation != Occupation::Idle) {
        add(wait.doer, wait.start, wait.ns, wait.occupation, wait.link);
    }
    let flat = |(processor, slices): (Option<i32>, _)| (processor.into(), flatten(slices));
    tracks.into_iter().map(flat).collect()
}

/// A message is sent whole but taken an item at a time. It has arrived when its last byte has.
fn match_messages(record: &Record) -> Vec<Message> {
    let mut links = BTreeMap::<u64, [Vec<(Moment, Range<u64>)>; 2]>::new();
    for (index, node) in record.nodes.iter().enumerate() {
        for transfer in node.transfers() {
            let moment = Moment {
                node: index,
                party: transfer.doer.processor.into(),
                time: node.clock.launcher_time(transfer.time),
                site: transfer.doer.site,
            };
            let bytes = transfer.offset..transfer.offset.saturating_add(transfer.bytes);
            let ends = links.entry(transfer.link).or_default();
            ends[usize::from(transfer.output)].push((moment, bytes));
        }
    }
    let mut messages = Vec::new();
    for (link, [mut inputs, mut outputs]) in links {
        inputs.sort_by_key(|(_, bytes)| bytes.start);
        outputs.sort_by_key(|(_, bytes)| bytes.start);
        let name = record.link_names.get(&link).map(String::as_str);
        if outputs.is_empty() && matches!(name, Some("keyboard" | "fs")) {
            messages.extend(inputs.iter().map(|(received, input)| Message {
                link,
                bytes: input.end - input.start,
                sent: None,
                received: Some(*received),
            }));
        }
        let mut inputs = inputs.into_iter().peekable();
        for (sent, output) in outputs {
            while inputs.next_if(|(_, i)| i.end < output.end).is_some() {}
            let input = inputs.peek().filter(|(_, i)| i.start < output.end);
            messages.push(Message {
                link,
                bytes: output.end - output.start,
                sent: Some(sent),
                received: input.map(|&(moment, _)| moment),
            });
        }
    }
    messages
}

/// Gives how much later each node's times must be for no message to arrive before it is sent, and
/// moves the messages. If the clocks wander too much for that, arrivals are delayed one by one.
/// The shifts solve a system of difference constraints, by Bellman-Ford.
fn align(messages: &mut [Message], nodes: usize) -> Vec<u64> {
    let mut leads = FxHashMap::<(usize, usize), i64>::default();
    for (sent, received) in messages.iter().filter_map(|m| m.sent.zip(m.received)) {
        let lead = leads.entry((sent.node, received.node)).or_insert(i64::MIN);
        *lead = (*lead).max(sent.time.wrapping_sub(received.time) as i64);
    }
    leads.retain(|(from, to), _| from != to);
    let mut shifts = vec![0_u64; nodes];
    let mut relax = || {
        let mut has_converged = true;
        for (&(from, to), &lead) in &leads {
            let least = shifts[from].saturating_add_signed(lead);
            has_converged &= shifts[to] >= least;
            shifts[to] = shifts[to].max(least);
        }
        has_converged
    };
    if !(0..=nodes).any(|_| relax()) {
        shifts.fill(0);
    }
    for message in messages {
        for moment in message.sent.iter_mut().chain(&mut message.received) {
            moment.time = moment.time.saturating_add(shifts[moment.node]);
        }
        if let (Some(sent), Some(received)) = (message.sent, &mut message.received) {
            received.time = received.time.max(sent.time.saturating_add(1));
        }
    }
    shifts
}

/// Where a processor's processes did several things at once, it shows the first of computing,
/// output, input and a timer, as the statistics count it.
fn flatten(mut slices: Vec<Slice>) -> Vec<Slice> {
    let rank = |slice: &Slice| match slice.occupation {
        Occupation::Computing => 0,
        Occupation::Output => 1,
        Occupation::Input => 2,
        Occupation::Timer | Occupation::Idle => 3,
    };
    slices.sort_by_key(|slice| slice.start);
    // The slices that have begun, by rank and then by age.
    let (mut flat, mut open) = (Vec::<Slice>::new(), <[VecDeque<usize>; 4]>::default());
    let (mut next, mut now, mut shown) = (0, 0, None);
    loop {
        while let Some(slice) = slices.get(next).filter(|slice| slice.start <= now) {
            open[rank(slice)].push_back(next);
            next += 1;
        }
        let top = open.iter_mut().find_map(|rank| {
            while rank.pop_front_if(|top| slices[*top].end <= now).is_some() {}
            rank.front().copied()
        });
        let coming = slices.get(next).map(|slice| slice.start);
        let Some(top) = top else {
            match coming {
                Some(start) => now = start,
                None => return flat,
            }
            continue;
        };
        let end = slices[top].end.min(coming.unwrap_or(u64::MAX));
        match flat.last_mut().filter(|_| shown == Some(top)) {
            Some(last) => last.end = end,
            None => flat.push(Slice {
                start: now,
                end,
                ..slices[top]
            }),
        }
        (now, shown) = (end, Some(top));
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn computing_hides_the_waits_that_it_overlaps() {
        use Occupation::{Computing, Input, Output};
        let slice = |(start, end, occupation)| Slice {
            start,
            end,
            occupation,
            site: None,
            link: None,
        };
        let given = [
            (0, 10, Input),
            (2, 4, Computing),
            (3, 6, Output),
            (1, 3, Input),
            (12, 13, Input),
        ];
        let flat = [
            (0, 2, Input),
            (2, 4, Computing),
            (4, 6, Output),
            (6, 10, Input),
            (12, 13, Input),
        ];
        assert_eq!(flatten(given.map(slice).into()), flat.map(slice));
    }

    fn aligned(hops: &[(usize, u64, usize, u64)]) -> (Vec<u64>, Vec<(u64, u64)>) {
        let moment = |node, time| Moment {
            node,
            party: Party::Unplaced,
            time,
            site: None,
        };
        let message = |&(from, sent, to, received): &(usize, u64, usize, u64)| Message {
            link: 0,
            bytes: 1,
            sent: Some(moment(from, sent)),
            received: Some(moment(to, received)),
        };
        let mut messages: Vec<_> = hops.iter().map(message).collect();
        let shifts = align(&mut messages, 3);
        let times = |m: &Message| (m.sent.unwrap().time, m.received.unwrap().time);
        (shifts, messages.iter().map(times).collect())
    }

    #[test]
    fn no_message_arrives_before_it_is_sent() {
        let (shifts, times) = aligned(&[(0, 100, 1, 70), (1, 80, 2, 90), (2, 95, 0, 200)]);
        assert_eq!(shifts, [0, 30, 20]);
        assert_eq!(times, [(100, 101), (110, 111), (115, 200)]);
        let (shifts, times) = aligned(&[(0, 100, 1, 70), (1, 300, 0, 290)]);
        assert_eq!((shifts, times), (vec![0; 3], vec![(100, 101), (300, 301)]));
    }
}
