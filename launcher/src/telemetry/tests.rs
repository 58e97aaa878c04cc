//! From `tracing` spans to what a collector receives.

use std::time::{Instant, SystemTime};

use occrun_proto::job::NodeId;
use occrun_proto::observe::{Observation, Origin};
use occrun_report::record::Record;
use occrun_report::subject::{NodeEntry, Subject};
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use opentelemetry_proto::tonic::trace::v1::Span;
use prost::Message;
use serde_json::{Value, json};
use tracing::{Level, info_span};
use tracing_subscriber::prelude::*;

use super::mock::{Collector, exporter, reply};

/// Acts out a deadlocked run on one node, whose clock is an hour ahead. Gives the warnings, and the
/// body that the collector got.
fn exported(variables: &[(&str, &str)]) -> (String, Vec<u8>) {
    const AHEAD: u64 = 3_600_000_000_000;
    let collector = Collector::new(vec![reply("200 OK", "")]);
    let (exporter, warnings) = exporter(Some(&collector.url), variables);
    let exporter = exporter.unwrap();
    let _default =
        tracing::subscriber::set_default(tracing_subscriber::registry().with(exporter.layer()));
    let (began_at, began, id) = (SystemTime::now(), Instant::now(), NodeId(0));
    let now = || began.elapsed().as_nanos() as u64;
    let pause = || std::thread::sleep(std::time::Duration::from_millis(2));
    let mut record = Record::new(Subject::default());
    record.set_nodes(vec![NodeEntry {
        name: "a".into(),
        threads: 2,
        reach: None,
    }]);

    let _root = info_span!("job", occrun.program = "p.occ").entered();
    info_span!("connect").in_scope(|| drop(info_span!("connection", occrun.node = "a")));
    drop(info_span!(target: "occrun_node_daemon", "foreign"));
    let (node, upload) = (info_span!("node", occrun.node = "a"), info_span!("upload"));
    record.uploading(now());
    pause();
    let origin = Some(Origin {
        host: "far".into(),
        process_id: 7,
        load_end: now() + AHEAD,
        load_ns: 1_000_000,
    });
    drop(upload);
    record.started(now());
    info_span!("run").in_scope(pause);
    let (time, observation) = (
        now(),
        Observation {
            origin,
            ..Observation::default()
        },
    );
    record.observed(
        id,
        Some(time),
        Observation {
            now: time + AHEAD,
            ..observation
        },
        time,
    );
    record.stopped(id, now());
    drop(node);
    record.close(now());
    let message = "\x1b[1merror\x1b[0m: deadlock\nmore\n";
    exporter.export(&record, began_at, 4, message).unwrap();
    (warnings, collector.requests().remove(0).body)
}

#[test]
fn the_launchers_spans_and_a_nodes_times_make_one_trace() {
    let request = ExportTraceServiceRequest::decode(&exported(&[]).1[..]).unwrap();
    let [launcher, node] = [0, 1].map(|i| &request.resource_spans[i].scope_spans[0].spans);
    let all = || launcher.iter().chain(node);
    let parent = |span: &Span| all().find(|it| it.span_id == span.parent_span_id);
    let tree = |spans: &[Span]| {
        let edge = |span| format!("{}>{}", parent(span).map_or("", |it| &it.name), span.name);
        spans.iter().map(edge).collect::<Vec<_>>().join(" ")
    };
    assert_eq!(
        tree(launcher),
        ">occrun occrun>connect connect>connection occrun>upload occrun>load occrun>run"
    );
    assert_eq!(tree(node), "occrun>job job>load job>run");
    for span in all() {
        let outer = parent(span).unwrap_or(span);
        assert_eq!(span.trace_id, launcher[0].trace_id);
        assert!(outer.start_time_unix_nano <= span.start_time_unix_nano);
        assert!(span.end_time_unix_nano <= outer.end_time_unix_nano);
    }
    assert_eq!(
        launcher[3].end_time_unix_nano,
        launcher[4].start_time_unix_nano
    );
    assert_eq!(
        node[1].end_time_unix_nano - node[1].start_time_unix_nano,
        1_000_000
    );
}

#[test]
fn json_carries_the_parent_the_resources_and_the_ending() {
    let (trace, parent) = ("0123456789abcdef0123456789abcdef", "00000000000000ab");
    let (warnings, body) = exported(&[
        ("OTLP_PROTOCOL", "http/json"),
        ("SERVICE_NAME", "sums"),
        ("TRACEPARENT", &format!("00-{trace}-{parent}-01")),
    ]);
    let resources = &serde_json::from_slice::<Value>(&body).unwrap()["resourceSpans"];
    let root = &resources[0]["scopeSpans"][0]["spans"][0];
    assert_eq!([&root["traceId"], &root["parentSpanId"]], [trace, parent]);
    assert_eq!(
        root["status"],
        json!({"code": 2, "message": "error: deadlock"})
    );
    let value = |owner: &Value, key: &str| {
        let mut attributes = owner["attributes"].as_array().unwrap().iter();
        attributes.find(|it| it["key"] == key).unwrap()["value"].clone()
    };
    assert_eq!(value(root, "occrun.program")["stringValue"], "p.occ");
    assert_eq!(value(root, "process.exit.code")["intValue"], "4");
    let node = &resources[1]["resource"];
    assert_eq!(value(node, "service.name")["stringValue"], "sums");
    assert_eq!(value(node, "host.name")["stringValue"], "far");
    assert_eq!(warnings, "");
}

#[test]
fn a_bad_timeout_or_sampler_is_a_warning_and_the_trace_still_goes() {
    for variables in [
        &[("OTLP_TIMEOUT", "5s")][..],
        &[("TRACES_SAMPLER", "xray")],
        &[("SAMPLER_ARG", "-1"), ("TRACES_SAMPLER", "traceidratio")],
    ] {
        let ((warnings, body), (name, value)) = (exported(variables), variables[0]);
        assert!(
            warnings.contains(&format!("{name} is `{value}`")),
            "{warnings}"
        );
        assert!(warnings.contains("; using ") && !body.is_empty());
    }
}

/// The status line is shown only while no log is being written.
#[test]
fn the_layer_enables_no_event() {
    let exporter = exporter(Some("http://127.0.0.1"), &[]).0.unwrap();
    let subscriber = tracing_subscriber::registry().with(exporter.layer());
    assert!(!tracing::subscriber::with_default(
        subscriber,
        || tracing::enabled!(Level::INFO)
    ));
}
