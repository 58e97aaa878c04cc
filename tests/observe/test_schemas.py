"""Traces and spans, read with the schemas that Perfetto and OpenTelemetry publish."""

import threading
from collections import Counter, defaultdict
from http.server import BaseHTTPRequestHandler, HTTPServer
from pathlib import Path

from opentelemetry.proto.collector.trace.v1.trace_service_pb2 import ExportTraceServiceRequest
from perfetto.protos.perfetto.trace.perfetto_trace_pb2 import Trace, TrackEvent

PIPELINE = "tests/observe/pipeline.occ"


def parse(schema, data):
    message = schema.FromString(data)
    size = message.ByteSize()
    message.DiscardUnknownFields()
    assert message.ByteSize() == size, "a field is not in the schema"
    return message


def check_pipeline(path, items):
    packets = parse(Trace, path.read_bytes()).packet
    tracks = {p.track_descriptor.uuid for p in packets if p.HasField("track_descriptor")}
    names = {name.iid: name.name for p in packets for name in p.interned_data.event_names}
    events = [(p.timestamp, p.track_event) for p in packets if p.HasField("track_event")]
    depths = defaultdict(int)
    sent, received = {}, {}
    for time, event in sorted(events, key=lambda pair: pair[0]):
        assert event.track_uuid in tracks
        step = {TrackEvent.TYPE_SLICE_BEGIN: 1, TrackEvent.TYPE_SLICE_END: -1}.get(event.type, 0)
        depths[event.track_uuid] += step
        assert depths[event.track_uuid] >= 0
        sent.update({flow: (time, names[event.name_iid]) for flow in event.flow_ids})
        received.update({flow: time for flow in event.terminating_flow_ids})
    assert not any(depths.values())
    assert sent.keys() == received.keys()
    assert all(time < received[flow] for flow, (time, _) in sent.items())
    counts = Counter(name for _, name in sent.values())
    assert [counts[f"send {link}"] for link in ("raw", "fed", "ground")] == [items] * 3
    assert {"compile", "connect", "upload", "load", "run", "run grind"} <= set(names.values())


def test_a_trace_has_an_arrow_for_each_message(occrun, tmp_path):
    trace = tmp_path / "run.pftrace"
    occrun("--nodes=3", "-DITEMS=25", "--trace", trace, PIPELINE)
    check_pipeline(trace, 25)


def test_the_stored_trace_still_opens():
    check_pipeline(Path(__file__).with_name("pipeline.pftrace"), 3)


def test_three_nodes_export_one_trace(occrun):
    bodies = []

    class Receiver(BaseHTTPRequestHandler):
        def do_POST(self):
            bodies.append(self.rfile.read(int(self.headers["Content-Length"])))
            self.send_response(200)
            self.send_header("Content-Length", "0")
            self.end_headers()

    with HTTPServer(("127.0.0.1", 0), Receiver) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        url = f"http://127.0.0.1:{server.server_port}"
        occrun("--nodes=3", "-DITEMS=2", "--otlp", url, PIPELINE)
        server.shutdown()
    resources = [r for body in bodies for r in parse(ExportTraceServiceRequest, body).resource_spans]
    spans = [span for r in resources for scope in r.scope_spans for span in scope.spans]
    assert len(resources) == 4
    assert len({span.trace_id for span in spans}) == 1
    ids = {span.span_id for span in spans}
    assert [span.name for span in spans if span.parent_span_id not in ids] == ["occrun"]
