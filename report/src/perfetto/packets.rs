//! Perfetto's protobuf format. Only the fields that are used are declared here.

use std::io::{self, Write};

use occrun_proto::observe::varint;
use prost::Message as _;

/// The types of field: a number, eight bytes, and a length with that many bytes.
const VARINT: u64 = 0;
const FIXED: u64 = 1;
const NESTED: u64 = 2;

/// A trace is a run of packets, each as this field.
const PACKET: u64 = 1;
const SEQUENCE: u32 = 1;
const STATE_CLEARED: u32 = 1;
const NEEDS_STATE: u32 = 2;

/// Packets are written out when they fill this many bytes.
const BATCH: usize = 256 << 10;

/// A `TracePacket` that describes a track, or gives numbers to names.
#[derive(prost::Message)]
pub(super) struct Definition {
    #[prost(message, optional, tag = "12")]
    pub(super) interned_data: Option<InternedData>,
    #[prost(message, optional, tag = "60")]
    pub(super) track_descriptor: Option<TrackDescriptor>,
}

#[derive(prost::Message)]
pub(super) struct TrackDescriptor {
    #[prost(uint64, tag = "1")]
    pub(super) uuid: u64,
    #[prost(string, tag = "2")]
    pub(super) name: String,
    #[prost(message, optional, tag = "3")]
    pub(super) process: Option<ProcessDescriptor>,
    #[prost(uint64, tag = "5")]
    pub(super) parent_uuid: u64,
    #[prost(int32, tag = "11")]
    pub(super) child_ordering: i32,
    #[prost(int32, tag = "12")]
    pub(super) sibling_order_rank: i32,
}

#[derive(prost::Message)]
pub(super) struct ProcessDescriptor {
    #[prost(int32, tag = "1")]
    pub(super) pid: i32,
    #[prost(string, tag = "6")]
    pub(super) process_name: String,
}

#[derive(prost::Message)]
pub(super) struct InternedData {
    #[prost(message, repeated, tag = "2")]
    pub(super) event_names: Vec<EventName>,
    #[prost(message, repeated, tag = "4")]
    pub(super) source_locations: Vec<SourceLocation>,
}

#[derive(prost::Message)]
pub(super) struct EventName {
    #[prost(uint64, tag = "1")]
    pub(super) iid: u64,
    #[prost(string, tag = "2")]
    pub(super) name: String,
}

#[derive(prost::Message)]
pub(super) struct SourceLocation {
    #[prost(uint64, tag = "1")]
    pub(super) iid: u64,
    #[prost(string, tag = "2")]
    pub(super) file_name: String,
    #[prost(string, tag = "3")]
    pub(super) function_name: String,
    #[prost(uint32, tag = "4")]
    pub(super) line_number: u32,
}

#[derive(Clone, Copy, Default)]
pub(super) enum Kind {
    Begin = 1,
    #[default]
    End = 2,
    Instant = 3,
}

/// The end of an arrow, with the arrow's number.
#[derive(Clone, Copy)]
pub(super) enum Flow {
    Start(u64),
    Finish(u64),
}

/// A `TrackEvent`.
#[derive(Default)]
pub(super) struct Event<'a> {
    pub(super) kind: Kind,
    pub(super) track: u64,
    /// The numbers of its name and its source location, or 0 for none.
    pub(super) name: u64,
    pub(super) location: u64,
    pub(super) flow: Option<Flow>,
    pub(super) annotations: &'a [(&'static str, u64)],
}

pub(super) struct Packets<'a> {
    out: &'a mut dyn Write,
    bytes: Vec<u8>,
    flags: u32,
}

impl<'a> Packets<'a> {
    pub(super) fn new(out: &'a mut dyn Write) -> Self {
        Self {
            out,
            bytes: Vec::new(),
            flags: STATE_CLEARED,
        }
    }

    pub(super) fn define(&mut self, definition: &Definition) {
        self.packet(|packet| packet.bytes.extend(definition.encode_to_vec()));
    }

    /// A trace has millions of events, so they are encoded in one pass with no allocation.
    pub(super) fn event(&mut self, time: u64, event: &Event<'_>) -> io::Result<()> {
        self.packet(|packet| {
            packet.number(8, time);
            packet.nested(11, |fields| fields.track_event(event));
        });
        if self.bytes.len() >= BATCH {
            self.flush()?;
        }
        Ok(())
    }

    pub(super) fn flush(&mut self) -> io::Result<()> {
        self.out.write_all(&self.bytes)?;
        self.bytes.clear();
        Ok(())
    }

    fn packet(&mut self, contents: impl FnOnce(&mut Self)) {
        let flags = std::mem::replace(&mut self.flags, NEEDS_STATE);
        self.nested(PACKET, |packet| {
            packet.number(10, SEQUENCE.into());
            packet.number(13, flags.into());
            contents(packet);
        });
    }

    fn track_event(&mut self, event: &Event<'_>) {
        self.number(9, event.kind as u64);
        self.number(11, event.track);
        if event.name != 0 {
            self.number(10, event.name);
        }
        if event.location != 0 {
            self.number(34, event.location);
        }
        match event.flow {
            Some(Flow::Start(id)) => self.fixed(47, id),
            Some(Flow::Finish(id)) => self.fixed(48, id),
            None => {}
        }
        for &(name, value) in event.annotations {
            self.nested(4, |annotation| {
                annotation.number(3, value);
                annotation.nested(10, |text| text.bytes.extend_from_slice(name.as_bytes()));
            });
        }
    }

    #[inline(always)]
    fn number(&mut self, field: u64, value: u64) {
        varint(&mut self.bytes, field << 3 | VARINT);
        varint(&mut self.bytes, value);
    }

    fn fixed(&mut self, field: u64, value: u64) {
        varint(&mut self.bytes, field << 3 | FIXED);
        self.bytes.extend_from_slice(&value.to_le_bytes());
    }

    #[inline(always)]
    fn nested(&mut self, field: u64, contents: impl FnOnce(&mut Self)) {
        varint(&mut self.bytes, field << 3 | NESTED);
        let at = self.bytes.len();
        self.bytes.push(0);
        contents(self);
        match self.bytes.len() - at - 1 {
            length @ ..0x80 => self.bytes[at] = length as u8,
            length => {
                let mut prefix = Vec::new();
                varint(&mut prefix, length as u64);
                self.bytes.splice(at..=at, prefix);
            }
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[derive(prost::Message)]
    struct Trace {
        #[prost(message, repeated, tag = "1")]
        packets: Vec<Definition>,
    }

    #[test]
    fn packets_of_any_length_are_read_back() {
        let names: Vec<_> = (100..140).chain([20_000]).map(|n| "x".repeat(n)).collect();
        let mut file = Vec::new();
        let mut packets = Packets::new(&mut file);
        for name in &names {
            packets.define(&Definition {
                track_descriptor: Some(TrackDescriptor {
                    name: name.clone(),
                    ..TrackDescriptor::default()
                }),
                interned_data: None,
            });
        }
        packets.flush().unwrap();
        let read = Trace::decode(&file[..]).unwrap().packets.into_iter();
        let read: Vec<_> = read.map(|p| p.track_descriptor.unwrap().name).collect();
        assert_eq!(read, names);
    }
}
