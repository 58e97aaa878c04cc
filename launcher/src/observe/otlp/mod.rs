//! Exports a run as one distributed trace, in OTLP over HTTP.
//!
//! Nodes report their spans with their observations, so only the launcher needs to reach the
//! collector, and all spans are on one clock.

mod environment;
mod http;
mod messages;

use std::time::UNIX_EPOCH;

use occrun_node_daemon::control::VERSION;
use prost::Message as _;
use ring::rand::{SystemRandom, generate};

pub(crate) use http::Url;

use super::record::{NodeRecord, Record};
use super::words;
use crate::exit::{Error, say};
use environment::Settings;
use messages::{KeyValue, Request, Resource, ResourceSpans, Scope, ScopeSpans, Span, Status};

pub(super) struct Exporter(Settings);

/// Makes the spans of one trace.
struct Trace<'a> {
    id: [u8; 16],
    record: &'a Record,
}

fn random<const N: usize>() -> [u8; N] {
    generate(&SystemRandom::new()).map_or([1; N], |bytes| bytes.expose())
}

impl Exporter {
    /// None unless the flag or the variables ask for a trace. Telemetry never stops a run, so a
    /// bad variable is only a warning.
    pub(super) fn new(flag: Option<&Url>) -> Option<Self> {
        let settings = Settings::read(flag, &|name| std::env::var(name).ok(), random());
        let warn = |why| say(&format!("warning: no trace will be exported: {why}\n"));
        settings.map_err(warn).ok()?.map(Self)
    }

    pub(super) fn export(&self, record: &Record, ending: &Error) -> Result<(), String> {
        let (settings, id) = (&self.0, self.0.trace_id);
        let trace = Trace { id, record };
        let (root, spans) = trace.launcher(settings.parent, ending);
        let host = rustix::system::uname();
        let host = host.nodename().to_string_lossy();
        let launcher = self.resource("launcher", &host, std::process::id(), spans);
        let nodes = record.nodes.iter().enumerate().map(|(index, node)| {
            let origin = node.origin.clone().unwrap_or_default();
            let spans = trace.node(index, node, &root);
            let name = &record.subject.nodes[index].name;
            self.resource(name, &origin.host, origin.process_id, spans)
        });
        let request = Request {
            resource_spans: [launcher].into_iter().chain(nodes).collect(),
        };
        let (kind, body) = match settings.is_json {
            true => (
                "application/json",
                serde_json::to_vec(&request).unwrap_or_default(),
            ),
            false => ("application/x-protobuf", request.encode_to_vec()),
        };
        let url = &settings.client.url;
        let sent = settings.client.post(kind, body);
        sent.map_err(|why| format!("cannot export the trace to {url}: {why}"))
    }

    fn resource(&self, instance: &str, host: &str, pid: u32, spans: Vec<Span>) -> ResourceSpans {
        let mut attributes = vec![
            KeyValue::text("service.name", "occrun"),
            KeyValue::text("service.version", VERSION),
            KeyValue::text("service.instance.id", instance),
        ];
        if pid != 0 {
            attributes.push(KeyValue::text("host.name", host));
            attributes.push(KeyValue::number("process.pid", pid.into()));
        }
        for (key, value) in &self.0.attributes {
            attributes.retain(|attribute| attribute.key != *key);
            attributes.push(KeyValue::text(key, value));
        }
        let (name, version) = ("occrun".into(), VERSION.into());
        let scope = Some(Scope { name, version });
        ResourceSpans {
            resource: Some(Resource { attributes }),
            scope_spans: vec![ScopeSpans { scope, spans }],
        }
    }
}

impl Trace<'_> {
    fn span(&self, name: &str, parent: &[u8], start: u64, end: u64) -> Span {
        let began = self.record.began_at.duration_since(UNIX_EPOCH);
        let began = began.unwrap_or_default().as_nanos() as u64;
        Span {
            trace_id: self.id.into(),
            span_id: random::<8>().into(),
            parent_span_id: parent.into(),
            name: name.into(),
            kind: messages::INTERNAL,
            start_time_unix_nano: began.saturating_add(start),
            end_time_unix_nano: began.saturating_add(end.max(start)),
            ..Span::default()
        }
    }

    /// The root's id, and the launcher's spans.
    fn launcher(&self, parent: Option<[u8; 8]>, ending: &Error) -> (Vec<u8>, Vec<Span>) {
        let (record, parent) = (self.record, parent.map_or(Vec::new(), Vec::from));
        let mut root = self.span("occrun", &parent, 0, record.ended);
        root.attributes = vec![
            KeyValue::text("occrun.program", &record.subject.program),
            KeyValue::number("occrun.nodes", record.nodes.len() as u64),
            KeyValue::number("process.exit.code", ending.exit.code() as u64),
        ];
        root.status = (ending.exit.code() != 0).then(|| Status {
            message: words::plain(ending.text.lines().next().unwrap_or_default()),
            code: messages::ERROR,
        });
        let id = root.span_id.clone();
        let phases = record.phases.iter();
        let phases = phases.map(|phase| self.span(phase.name, &id, phase.start, phase.end));
        let spans = [root].into_iter().chain(phases).collect();
        (id, spans)
    }

    fn node(&self, index: usize, node: &NodeRecord, root: &[u8]) -> Vec<Span> {
        let (record, entry) = (self.record, &self.record.subject.nodes[index]);
        let start = record.milestones.uploading.unwrap_or(0);
        let end = node.stopped.unwrap_or(record.ended);
        let within = |time: u64| time.max(start).min(end);
        let mut job = self.span("job", root, start, end);
        let processors = record.subject.processors.iter().filter(|p| p.node == index);
        let numbers: Vec<_> = processors.filter_map(|p| p.id.number()).collect();
        job.kind = messages::SERVER;
        job.attributes = vec![
            KeyValue::text("occrun.node", &entry.name),
            KeyValue::number("occrun.threads", entry.threads.into()),
            KeyValue::text("occrun.processors", &words::runs(&numbers).join(", ")),
            KeyValue::number("occrun.cpu_ns", node.cpu_ns),
        ];
        job.status = node.stopped.is_none().then(|| Status {
            message: "the node was lost".into(),
            code: messages::ERROR,
        });
        let load = node.load().map(|load| ("load", load.start, load.end));
        let halted = node.clock.launcher_time(node.observed);
        let run = record
            .milestones
            .started
            .map(|start| ("run", start, halted));
        let step = |(name, start, end)| self.span(name, &job.span_id, within(start), within(end));
        let steps: Vec<_> = load.into_iter().chain(run).map(step).collect();
        [job].into_iter().chain(steps).collect()
    }
}
