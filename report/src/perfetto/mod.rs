//! Writes a trace that Perfetto opens, as track events.
//!
//! The launcher and each node are a process, and each processor is a track.

mod packets;

use std::io::{self, Write};
use std::ops::Range;

use occrun_proto::observe::Occupation;
use rustc_hash::FxHashMap;

use crate::record::Record;
use crate::stats::Stats;
use crate::subject::{Party, Processor};
use crate::timeline::{Message, Slice, Timeline};
use crate::words;
use packets::{
    Definition, Event, EventName, Flow, InternedData, Kind, Packets, ProcessDescriptor,
    SourceLocation, TrackDescriptor,
};

/// The version of the names and annotations, which the first event carries.
const VERSION: u64 = 1;

const EXPLICIT_ORDER: i32 = 3;

/// What an event is called, before it is spelt out.
#[derive(Clone, Copy, PartialEq, Eq, Hash)]
enum Name {
    Run(Option<u32>),
    /// A wait, and the key of its link.
    Wait(Occupation, Option<u64>),
    Send(u64),
    Receive(u64),
}

/// One end of a message.
struct Mark {
    time: u64,
    /// The message's position in the timeline.
    message: usize,
    site: Option<u32>,
    is_sent: bool,
}

struct Writer<'a> {
    record: &'a Record,
    packets: Packets<'a>,
    /// How many tracks and names have been defined. Each is numbered from 1.
    tracks: u64,
    defined_names: u64,
    names: FxHashMap<Name, u64>,
    sites: FxHashMap<u32, u64>,
}

/// Writes the whole trace to `out`.
pub fn write(
    record: &Record,
    timeline: &Timeline,
    stats: &Stats,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut writer = Writer {
        record,
        packets: Packets::new(out),
        tracks: 0,
        defined_names: 0,
        names: FxHashMap::default(),
        sites: FxHashMap::default(),
    };
    writer.launcher(stats)?;
    let mut marks = FxHashMap::<Party, Vec<Mark>>::default();
    for (index, message) in timeline.messages.iter().enumerate() {
        for (moment, is_sent) in [(&message.sent, true), (&message.received, false)] {
            if let Some(moment) = moment {
                marks.entry(moment.party).or_default().push(Mark {
                    time: moment.time,
                    message: index,
                    site: moment.site,
                    is_sent,
                });
            }
        }
    }
    let unplaced = Processor::unnamed(Party::Unplaced, 0);
    for (index, node) in record.subject.nodes.iter().enumerate() {
        let process = writer.node(index, &node.name, timeline.cut_off[index])?;
        let all = [&unplaced].into_iter().chain(&record.subject.processors);
        for processor in all.filter(|processor| processor.node == index) {
            let name = match processor.id {
                Party::Unplaced => "unplaced".into(),
                _ => words::processors(&[processor]),
            };
            let track = writer.track(process, name);
            let slices = timeline.tracks.get(&processor.id).map_or(&[][..], |s| s);
            let marks = marks.remove(&processor.id).unwrap_or_default();
            writer.processor(track, slices, marks, timeline)?;
        }
    }
    writer.packets.flush()
}

impl Writer<'_> {
    fn launcher(&mut self, stats: &Stats) -> io::Result<()> {
        let process = self.process(1, "occrun".into());
        let track = self.track(process, "program".into());
        let facts = [
            ("trace_version", VERSION),
            ("exit_status", stats.exit as u64),
        ];
        self.span(track, &stats.program, 0..self.record.ended, &facts)?;
        // Phases that overlap go on tracks of their own.
        let mut lanes: Vec<(u64, u64)> = Vec::new();
        for phase in &self.record.phases {
            let free = lanes.iter().position(|&(_, end)| end <= phase.start);
            let track = match free {
                Some(lane) => lanes.remove(lane).0,
                None => self.track(process, "phases".into()),
            };
            lanes.insert(free.unwrap_or(lanes.len()), (track, phase.end));
            self.span(track, phase.name, phase.start..phase.end, &[])?;
        }
        Ok(())
    }

    fn node(&mut self, index: usize, name: &str, cut_off: Option<u64>) -> io::Result<u64> {
        let process = self.process(index as i32 + 2, name.into());
        let (track, node) = (self.track(process, "job".into()), &self.record.nodes[index]);
        if let Some(load) = node.load() {
            self.span(track, load.name, load.start..load.end, &[])?;
        }
        if let Some(start) = cut_off {
            let name = format!("dropped {}", words::counted(node.dropped, "event"));
            let end = node.clock.launcher_time(node.observed).max(start);
            self.span(track, &name, start..end, &[("dropped", node.dropped)])?;
        }
        Ok(process)
    }

    fn span(
        &mut self,
        track: u64,
        name: &str,
        time: Range<u64>,
        annotations: &[(&'static str, u64)],
    ) -> io::Result<()> {
        let begin = Event {
            kind: Kind::Begin,
            track,
            name: self.define_name(name.into()),
            annotations,
            ..Event::default()
        };
        self.packets.event(time.start, &begin)?;
        self.end(track, time.end)
    }

    fn processor(
        &mut self,
        track: u64,
        slices: &[Slice],
        mut marks: Vec<Mark>,
        timeline: &Timeline,
    ) -> io::Result<()> {
        marks.sort_by_key(|mark| mark.time);
        let mut marks = marks.iter().peekable();
        let mut until = |writer: &mut Self, limit: u64| {
            while let Some(mark) = marks.next_if(|mark| mark.time < limit) {
                writer.mark(track, mark, &timeline.messages[mark.message])?;
            }
            io::Result::Ok(())
        };
        for slice in slices {
            until(self, slice.start)?;
            let name = match slice.occupation {
                Occupation::Computing => Name::Run(slice.site),
                wait => Name::Wait(wait, slice.link),
            };
            let begin = Event {
                kind: Kind::Begin,
                track,
                name: self.name(name),
                location: self.location(slice.site),
                ..Event::default()
            };
            self.packets.event(slice.start, &begin)?;
            until(self, slice.end)?;
            self.end(track, slice.end)?;
        }
        until(self, u64::MAX)
    }

    fn mark(&mut self, track: u64, mark: &Mark, message: &Message) -> io::Result<()> {
        let arrow = mark.message as u64 + 1;
        let (name, flow) = match mark.is_sent {
            true => (Name::Send(message.link), Flow::Start(arrow)),
            false => (Name::Receive(message.link), Flow::Finish(arrow)),
        };
        let event = Event {
            kind: Kind::Instant,
            track,
            name: self.name(name),
            location: self.location(mark.site),
            flow: (message.sent.is_some() && message.received.is_some()).then_some(flow),
            annotations: &[("bytes", message.bytes)],
        };
        self.packets.event(mark.time, &event)
    }

    fn end(&mut self, track: u64, time: u64) -> io::Result<()> {
        let event = Event {
            kind: Kind::End,
            track,
            ..Event::default()
        };
        self.packets.event(time, &event)
    }

    fn process(&mut self, pid: i32, process_name: String) -> u64 {
        self.describe(TrackDescriptor {
            process: Some(ProcessDescriptor { pid, process_name }),
            child_ordering: EXPLICIT_ORDER,
            ..TrackDescriptor::default()
        })
    }

    fn track(&mut self, parent_uuid: u64, name: String) -> u64 {
        self.describe(TrackDescriptor {
            name,
            parent_uuid,
            sibling_order_rank: self.tracks as i32,
            ..TrackDescriptor::default()
        })
    }

    fn describe(&mut self, track: TrackDescriptor) -> u64 {
        self.tracks += 1;
        let uuid = self.tracks;
        self.packets.define(&Definition {
            track_descriptor: Some(TrackDescriptor { uuid, ..track }),
            interned_data: None,
        });
        uuid
    }

    fn name(&mut self, name: Name) -> u64 {
        if let Some(&iid) = self.names.get(&name) {
            return iid;
        }
        let iid = self.define_name(name.spell(self.record));
        self.names.insert(name, iid);
        iid
    }

    fn define_name(&mut self, name: String) -> u64 {
        self.defined_names += 1;
        let iid = self.defined_names;
        self.intern(InternedData {
            event_names: vec![EventName { iid, name }],
            ..InternedData::default()
        });
        iid
    }

    /// Gives 0 for a site that the program lacks.
    fn location(&mut self, site: Option<u32>) -> u64 {
        let Some(site) = site else { return 0 };
        if let Some(&iid) = self.sites.get(&site) {
            return iid;
        }
        let iid = self.record.subject.locate(site, &[]).map_or(0, |location| {
            let iid = self.sites.len() as u64 + 1;
            self.intern(InternedData {
                source_locations: vec![SourceLocation {
                    iid,
                    file_name: location.file.into(),
                    function_name: location.routine.into(),
                    line_number: location.line,
                }],
                ..InternedData::default()
            });
            iid
        });
        self.sites.insert(site, iid);
        iid
    }

    fn intern(&mut self, data: InternedData) {
        self.packets.define(&Definition {
            interned_data: Some(data),
            track_descriptor: None,
        });
    }
}

impl Name {
    fn spell(self, record: &Record) -> String {
        let (verb, key) = match self {
            Name::Run(site) => {
                let location = site.and_then(|site| record.subject.locate(site, &[]));
                let routine = location.map_or("", |location| location.routine);
                return format!("run {routine}").trim_end().into();
            }
            Name::Wait(Occupation::Output, key) => ("wait to output", key),
            Name::Wait(Occupation::Input, None) => ("wait in ALT", None),
            Name::Wait(Occupation::Input, key) => ("wait to input", key),
            Name::Wait(..) => ("wait for timer", None),
            Name::Send(key) => ("send", Some(key)),
            Name::Receive(key) => ("receive", Some(key)),
        };
        match key.and_then(|key| record.link_names.get(&key)) {
            Some(link) => format!("{verb} {link}"),
            None => verb.into(),
        }
    }
}
