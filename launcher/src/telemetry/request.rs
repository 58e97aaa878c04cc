//! Joins the launcher's spans and the nodes' measurements into one OTLP request.
//!
//! The launcher and each node are a resource. A span of the launcher that names a node, and is not
//! its `connection`, stands for that node's part of the job and moves to its resource.

use std::time::{SystemTime, UNIX_EPOCH};

use occrun_node_daemon::control::VERSION;
use occrun_report::record::{NodeSummary, Record};
use occrun_report::words;
use opentelemetry::Value;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::common::v1::{InstrumentationScope, KeyValue};
use opentelemetry_proto::tonic::resource::v1::Resource;
use opentelemetry_proto::tonic::trace::v1::span::SpanKind;
use opentelemetry_proto::tonic::trace::v1::status::StatusCode;
use opentelemetry_proto::tonic::trace::v1::{ResourceSpans, ScopeSpans, Span, SpanFlags, Status};
use opentelemetry_sdk::trace::{IdGenerator, RandomIdGenerator, SpanData};

use super::settings::Settings;

/// What is known of a run besides its spans.
pub(super) struct Run<'a> {
    pub(super) record: &'a Record,
    /// The moment from which the record's times count.
    pub(super) began_at: SystemTime,
    pub(super) exit: i32,
    pub(super) message: &'a str,
}

/// `spans` are in order of starting, so the first is the root.
pub(super) fn build(
    spans: Vec<SpanData>,
    run: &Run<'_>,
    settings: &Settings,
) -> ExportTraceServiceRequest {
    let trace_id = settings.trace.id.to_bytes();
    let in_trace = |span: SpanData| Span {
        trace_id: trace_id.into(),
        ..span.into()
    };
    let mut spans: Vec<_> = spans.into_iter().map(in_trace).collect();
    if let Some(root) = spans.first_mut() {
        run.describe(root);
        if let Some(parent) = settings.trace.parent {
            root.parent_span_id = parent.to_bytes().into();
            root.flags |= SpanFlags::ContextIsRemoteMask as u32;
        }
    }
    run.split_upload(&mut spans);
    let mut resource_spans = Vec::new();
    for node in run.record.node_summaries() {
        let name = attribute("occrun.node", node.entry.name.clone());
        let is_its = |span: &Span| span.name != "connection" && span.attributes.contains(&name);
        if let Some(position) = spans.iter().position(is_its) {
            let own = run.node_spans(&node, spans.remove(position));
            let process = node.origin.map(|it| (it.host.as_str(), it.process_id));
            resource_spans.push(resource(&node.entry.name, process, own, settings));
        }
    }
    let system = rustix::system::uname();
    let host = system.nodename().to_string_lossy();
    let process = Some((&*host, std::process::id()));
    resource_spans.insert(0, resource("launcher", process, spans, settings));
    ExportTraceServiceRequest { resource_spans }
}

impl Run<'_> {
    fn describe(&self, root: &mut Span) {
        root.name = "occrun".into();
        let nodes = self.record.node_summaries().len();
        set(&mut root.attributes, "occrun.nodes", nodes as i64);
        set(
            &mut root.attributes,
            "process.exit.code",
            i64::from(self.exit),
        );
        let first_line = self.message.lines().next().unwrap_or_default();
        root.status = (self.exit != 0).then(|| error(words::plain(first_line)));
    }

    /// The launcher cannot see when an upload ends and loading begins. The nodes report it later.
    fn split_upload(&self, spans: &mut Vec<Span>) {
        let load = self.record.phases().iter().find(|it| it.name == "load");
        let position = spans.iter().position(|span| span.name == "upload");
        let (Some(load), Some(position)) = (load, position) else {
            return;
        };
        let upload = &mut spans[position];
        let load = Span {
            name: load.name.into(),
            span_id: new_span_id(),
            start_time_unix_nano: self.time_within(upload, load.start),
            ..upload.clone()
        };
        upload.end_time_unix_nano = load.start_time_unix_nano;
        spans.insert(position + 1, load);
    }

    /// A node's `job`, and under it the phases that the node timed itself.
    fn node_spans(&self, node: &NodeSummary<'_>, mut job: Span) -> Vec<Span> {
        job.name = "job".into();
        job.kind = SpanKind::Server.into();
        job.status = node.was_lost.then(|| error("the node was lost".into()));
        let attributes = &mut job.attributes;
        set(attributes, "occrun.threads", i64::from(node.entry.threads));
        set(
            attributes,
            "occrun.processors",
            words::runs(&node.processors).join(", "),
        );
        set(attributes, "occrun.cpu_ns", node.cpu_ns as i64);
        let phases = node.phases.iter().map(|phase| Span {
            trace_id: job.trace_id.clone(),
            span_id: new_span_id(),
            parent_span_id: job.span_id.clone(),
            flags: job.flags,
            name: phase.name.into(),
            kind: SpanKind::Internal.into(),
            start_time_unix_nano: self.time_within(&job, phase.start),
            end_time_unix_nano: self.time_within(&job, phase.end),
            ..Span::default()
        });
        [job.clone()].into_iter().chain(phases).collect()
    }

    /// A time of the record, as Unix time. A node's clock is known only to within a round trip, so
    /// the time is moved into the span that must contain it.
    fn time_within(&self, span: &Span, time: u64) -> u64 {
        let began = self.began_at.duration_since(UNIX_EPOCH).unwrap_or_default();
        let time = (began.as_nanos() as u64).saturating_add(time);
        time.max(span.start_time_unix_nano)
            .min(span.end_time_unix_nano)
    }
}

/// `process` is a host's name and a process id.
fn resource(
    instance: &str,
    process: Option<(&str, u32)>,
    spans: Vec<Span>,
    settings: &Settings,
) -> ResourceSpans {
    let mut attributes = vec![
        attribute("service.name", "occrun"),
        attribute("service.version", VERSION),
        attribute("service.instance.id", instance.to_owned()),
    ];
    if let Some((host, id)) = process {
        attributes.push(attribute("host.name", host.to_owned()));
        attributes.push(attribute("process.pid", i64::from(id)));
    }
    for (key, value) in &settings.attributes {
        set(&mut attributes, key, value.clone());
    }
    let scope = Some(InstrumentationScope {
        name: "occrun".into(),
        version: VERSION.into(),
        ..InstrumentationScope::default()
    });
    ResourceSpans {
        resource: Some(Resource {
            attributes,
            ..Resource::default()
        }),
        scope_spans: vec![ScopeSpans {
            scope,
            spans,
            ..ScopeSpans::default()
        }],
        ..ResourceSpans::default()
    }
}

fn attribute(key: &str, value: impl Into<Value>) -> KeyValue {
    KeyValue {
        key: key.into(),
        value: Some(value.into().into()),
        ..KeyValue::default()
    }
}

fn set(attributes: &mut Vec<KeyValue>, key: &str, value: impl Into<Value>) {
    attributes.retain(|attribute| attribute.key != key);
    attributes.push(attribute(key, value));
}

fn error(message: String) -> Status {
    let code = StatusCode::Error.into();
    Status { message, code }
}

fn new_span_id() -> Vec<u8> {
    RandomIdGenerator::default().new_span_id().to_bytes().into()
}
