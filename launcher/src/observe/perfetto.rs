//! Writes a trace in Perfetto's protobuf format, as track events.
//!
//! The launcher and each node are a process, and each processor is a track. Only the fields that
//! are used are declared here.

use std::collections::HashMap;
use std::io::{self, Write};

use occrun_proto::observe::Occupation;
use prost::Message as _;

use super::record::Record;
use super::stats::Stats;
use super::subject::{Party, Processor};
use super::timeline::{Moment, Slice, Timeline};
use super::words;

/// The version of the names and annotations, which the first event carries.
const VERSION: u64 = 1;

/// A trace is a run of packets, each as field 1.
const PACKET_TAG: u8 = 0x0a;
const STATE_CLEARED: u32 = 1;
const NEEDS_STATE: u32 = 2;
const SLICE_BEGIN: i32 = 1;
const SLICE_END: i32 = 2;
const INSTANT: i32 = 3;
const EXPLICIT_ORDER: i32 = 3;

#[derive(prost::Message)]
struct TracePacket {
    #[prost(uint64, optional, tag = "8")]
    timestamp: Option<u64>,
    #[prost(uint32, tag = "10")]
    trusted_packet_sequence_id: u32,
    #[prost(message, optional, tag = "11")]
    track_event: Option<TrackEvent>,
    #[prost(message, optional, tag = "12")]
    interned_data: Option<InternedData>,
    #[prost(uint32, tag = "13")]
    sequence_flags: u32,
    #[prost(message, optional, tag = "60")]
    track_descriptor: Option<TrackDescriptor>,
}

#[derive(prost::Message)]
struct TrackDescriptor {
    #[prost(uint64, tag = "1")]
    uuid: u64,
    #[prost(string, tag = "2")]
    name: String,
    #[prost(message, optional, tag = "3")]
    process: Option<ProcessDescriptor>,
    #[prost(uint64, tag = "5")]
    parent_uuid: u64,
    #[prost(int32, tag = "11")]
    child_ordering: i32,
    #[prost(int32, tag = "12")]
    sibling_order_rank: i32,
}

#[derive(prost::Message)]
struct ProcessDescriptor {
    #[prost(int32, tag = "1")]
    pid: i32,
    #[prost(string, tag = "6")]
    process_name: String,
}

#[derive(prost::Message)]
struct TrackEvent {
    #[prost(message, repeated, tag = "4")]
    debug_annotations: Vec<DebugAnnotation>,
    #[prost(int32, tag = "9")]
    kind: i32,
    #[prost(uint64, tag = "10")]
    name_iid: u64,
    #[prost(uint64, tag = "11")]
    track_uuid: u64,
    #[prost(uint64, tag = "34")]
    source_location_iid: u64,
    #[prost(fixed64, optional, tag = "47")]
    flow_ids: Option<u64>,
    #[prost(fixed64, optional, tag = "48")]
    terminating_flow_ids: Option<u64>,
}

#[derive(prost::Message)]
struct DebugAnnotation {
    #[prost(uint64, optional, tag = "3")]
    uint_value: Option<u64>,
    #[prost(string, tag = "10")]
    name: String,
}

#[derive(prost::Message)]
struct InternedData {
    #[prost(message, repeated, tag = "2")]
    event_names: Vec<EventName>,
    #[prost(message, repeated, tag = "4")]
    source_locations: Vec<SourceLocation>,
}

#[derive(prost::Message)]
struct EventName {
    #[prost(uint64, tag = "1")]
    iid: u64,
    #[prost(string, tag = "2")]
    name: String,
}

#[derive(prost::Message)]
struct SourceLocation {
    #[prost(uint64, tag = "1")]
    iid: u64,
    #[prost(string, tag = "2")]
    file_name: String,
    #[prost(string, tag = "3")]
    function_name: String,
    #[prost(uint32, tag = "4")]
    line_number: u32,
}

/// What an event is called, before it is spelt out.
#[derive(Clone, PartialEq, Eq, Hash)]
enum Name {
    Text(String),
    Run(Option<u32>),
    /// A verb, and the key of a link.
    Link(&'static str, Option<u64>),
}

struct Writer<'a> {
    record: &'a Record,
    out: &'a mut dyn Write,
    buffer: Vec<u8>,
    tracks: u64,
    names: HashMap<Name, u64>,
    sites: HashMap<u32, u64>,
    /// What the next packet must define.
    interned: Option<InternedData>,
    flags: u32,
}

pub(super) fn write(
    record: &Record,
    timeline: &Timeline,
    stats: &Stats,
    out: &mut dyn Write,
) -> io::Result<()> {
    let mut writer = Writer {
        record,
        out,
        buffer: Vec::new(),
        tracks: 0,
        names: HashMap::new(),
        sites: HashMap::new(),
        interned: None,
        flags: STATE_CLEARED,
    };
    writer.launcher(stats)?;
    let mut moments = HashMap::<Party, Vec<(Moment, usize, bool)>>::new();
    for (index, message) in timeline.messages.iter().enumerate() {
        for (moment, is_sent) in [(message.sent, true), (message.received, false)] {
            if let Some(moment) = moment {
                let own = moments.entry(moment.party).or_default();
                own.push((moment, index, is_sent));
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
            let track = writer.track(process, name)?;
            let slices = timeline.tracks.get(&processor.id).map_or(&[][..], |s| s);
            let moments = moments.remove(&processor.id).unwrap_or_default();
            writer.processor(track, slices, moments, timeline)?;
        }
    }
    Ok(())
}

fn annotation(name: &str, value: u64) -> DebugAnnotation {
    DebugAnnotation {
        uint_value: Some(value),
        name: name.into(),
    }
}

impl Writer<'_> {
    fn launcher(&mut self, stats: &Stats) -> io::Result<()> {
        let process = self.process(1, "occrun".into())?;
        let track = self.track(process, "program".into())?;
        let mut begin = self.event(SLICE_BEGIN, track, Name::Text(stats.program.clone()), None);
        begin.debug_annotations = vec![
            annotation("trace_version", VERSION),
            annotation("exit_status", stats.exit as u64),
        ];
        self.emit(0, begin)?;
        self.end(track, self.record.ended)?;
        // Phases that overlap go on tracks of their own.
        let mut lanes: Vec<(u64, u64)> = Vec::new();
        for phase in &self.record.phases {
            let free = lanes.iter().position(|&(_, end)| end <= phase.start);
            let track = match free {
                Some(lane) => lanes.remove(lane).0,
                None => self.track(process, "phases".into())?,
            };
            lanes.insert(free.unwrap_or(lanes.len()), (track, phase.end));
            let begin = self.event(SLICE_BEGIN, track, Name::Text(phase.name.into()), None);
            self.emit(phase.start, begin)?;
            self.end(track, phase.end)?;
        }
        Ok(())
    }

    fn node(&mut self, index: usize, name: &str, cut_off: Option<u64>) -> io::Result<u64> {
        let process = self.process(index as i32 + 2, name.into())?;
        let (track, node) = (
            self.track(process, "job".into())?,
            &self.record.nodes[index],
        );
        if let Some(load) = node.load() {
            let begin = self.event(SLICE_BEGIN, track, Name::Text(load.name.into()), None);
            self.emit(load.start, begin)?;
            self.end(track, load.end)?;
        }
        if let Some(start) = cut_off {
            let name = format!("dropped {}", words::counted(node.dropped, "event"));
            let mut begin = self.event(SLICE_BEGIN, track, Name::Text(name), None);
            begin.debug_annotations = vec![annotation("dropped", node.dropped)];
            self.emit(start, begin)?;
            self.end(track, node.clock.launcher_time(node.observed).max(start))?;
        }
        Ok(process)
    }

    /// Each moment comes with its message's position, and whether it is the sending.
    fn processor(
        &mut self,
        track: u64,
        slices: &[Slice],
        mut moments: Vec<(Moment, usize, bool)>,
        timeline: &Timeline,
    ) -> io::Result<()> {
        moments.sort_by_key(|(moment, ..)| moment.time);
        let mut moments = moments.into_iter().peekable();
        let mut until = |writer: &mut Self, limit: u64| {
            while let Some((moment, index, is_sent)) = moments.next_if(|m| m.0.time < limit) {
                let message = &timeline.messages[index];
                let verb = if is_sent { "send" } else { "receive" };
                let name = Name::Link(verb, Some(message.link));
                let mut event = writer.event(INSTANT, track, name, moment.site);
                let flow = message.sent.and(message.received).map(|_| index as u64 + 1);
                event.flow_ids = flow.filter(|_| is_sent);
                event.terminating_flow_ids = flow.filter(|_| !is_sent);
                event.debug_annotations = vec![annotation("bytes", message.bytes)];
                writer.emit(moment.time, event)?;
            }
            io::Result::Ok(())
        };
        for slice in slices {
            until(self, slice.start)?;
            let name = match slice.occupation {
                Occupation::Computing => Name::Run(slice.site),
                Occupation::Output => Name::Link("wait to output", slice.link),
                Occupation::Input if slice.link.is_none() => Name::Link("wait in ALT", None),
                Occupation::Input => Name::Link("wait to input", slice.link),
                Occupation::Timer | Occupation::Idle => Name::Link("wait for timer", None),
            };
            let begin = self.event(SLICE_BEGIN, track, name, slice.site);
            self.emit(slice.start, begin)?;
            until(self, slice.end)?;
            self.end(track, slice.end)?;
        }
        until(self, u64::MAX)
    }

    fn process(&mut self, pid: i32, process_name: String) -> io::Result<u64> {
        self.describe(TrackDescriptor {
            process: Some(ProcessDescriptor { pid, process_name }),
            child_ordering: EXPLICIT_ORDER,
            ..TrackDescriptor::default()
        })
    }

    fn track(&mut self, parent_uuid: u64, name: String) -> io::Result<u64> {
        self.describe(TrackDescriptor {
            name,
            parent_uuid,
            sibling_order_rank: self.tracks as i32,
            ..TrackDescriptor::default()
        })
    }

    fn describe(&mut self, track: TrackDescriptor) -> io::Result<u64> {
        self.tracks += 1;
        let uuid = self.tracks;
        self.packet(TracePacket {
            track_descriptor: Some(TrackDescriptor { uuid, ..track }),
            ..TracePacket::default()
        })?;
        Ok(uuid)
    }

    fn event(&mut self, kind: i32, track_uuid: u64, name: Name, site: Option<u32>) -> TrackEvent {
        TrackEvent {
            kind,
            track_uuid,
            name_iid: self.intern_name(name),
            source_location_iid: site.map_or(0, |site| self.intern_site(site)),
            ..TrackEvent::default()
        }
    }

    fn intern_name(&mut self, name: Name) -> u64 {
        let (record, iid) = (self.record, self.names.len() as u64 + 1);
        *self.names.entry(name).or_insert_with_key(|name| {
            let name = match name {
                Name::Text(text) => text.clone(),
                Name::Run(site) => {
                    let place = site.and_then(|site| record.subject.locate(site, &[]));
                    let routine = place.map_or("", |place| place.routine);
                    format!("run {routine}").trim_end().into()
                }
                Name::Link(verb, key) => match key.and_then(|key| record.link_names.get(&key)) {
                    Some(link) => format!("{verb} {link}"),
                    None => (*verb).into(),
                },
            };
            let interned = self.interned.get_or_insert_default();
            interned.event_names.push(EventName { iid, name });
            iid
        })
    }

    /// Gives 0, which is left out of an event, for a site that the program lacks.
    fn intern_site(&mut self, site: u32) -> u64 {
        let iid = self.sites.len() as u64 + 1;
        *self.sites.entry(site).or_insert_with(|| {
            let Some(place) = self.record.subject.locate(site, &[]) else {
                return 0;
            };
            let interned = self.interned.get_or_insert_default();
            interned.source_locations.push(SourceLocation {
                iid,
                file_name: place.file.into(),
                function_name: place.routine.into(),
                line_number: place.line,
            });
            iid
        })
    }

    fn end(&mut self, track_uuid: u64, time: u64) -> io::Result<()> {
        let event = TrackEvent {
            kind: SLICE_END,
            track_uuid,
            ..TrackEvent::default()
        };
        self.emit(time, event)
    }

    fn emit(&mut self, time: u64, event: TrackEvent) -> io::Result<()> {
        self.packet(TracePacket {
            timestamp: Some(time),
            track_event: Some(event),
            ..TracePacket::default()
        })
    }

    fn packet(&mut self, mut packet: TracePacket) -> io::Result<()> {
        packet.trusted_packet_sequence_id = 1;
        packet.sequence_flags = std::mem::replace(&mut self.flags, NEEDS_STATE);
        packet.interned_data = self.interned.take();
        self.buffer.clear();
        self.buffer.push(PACKET_TAG);
        packet.encode_length_delimited(&mut self.buffer)?;
        self.out.write_all(&self.buffer)
    }
}
