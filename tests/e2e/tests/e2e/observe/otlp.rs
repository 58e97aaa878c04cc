//! `--otlp`, with a receiver on loopback.

use std::collections::BTreeSet;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::TcpListener;
use std::sync::mpsc;

use serde_json::Value;

use super::trace::nested;
use super::{PIPELINE, items, observed};

/// Answers one request with each status. Gives its URL, and the head and body of each request.
fn receiver(statuses: &'static [&str]) -> (String, mpsc::Receiver<(String, Vec<u8>)>) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", listener.local_addr().unwrap());
    let (sender, requests) = mpsc::channel();
    std::thread::spawn(move || {
        for (status, stream) in statuses.iter().zip(listener.incoming()) {
            let (mut stream, mut head) = (BufReader::new(stream.unwrap()), String::new());
            while stream.read_line(&mut head).unwrap() > 2 {}
            let lower = head.to_lowercase();
            let length = lower
                .lines()
                .find_map(|l| l.strip_prefix("content-length: "));
            let mut body = vec![0; length.unwrap().parse().unwrap()];
            stream.read_exact(&mut body).unwrap();
            sender.send((head, body)).unwrap();
            let reply = format!("HTTP/1.1 {status}\r\nContent-Length: 0\r\n\r\n");
            stream.get_mut().write_all(reply.as_bytes()).unwrap();
        }
    });
    (url, requests)
}

#[test]
fn three_nodes_make_one_trace() {
    let (url, requests) = receiver(&["503 Busy", "200 OK"]);
    let run = observed(["--nodes=3", "-DITEMS=2", "--otlp", &url, PIPELINE]);
    let run = run.env("OTEL_EXPORTER_OTLP_TIMEOUT", "100000").run();
    assert_eq!(run.fails(0, &[]).stderr, "");
    let (head, body) = requests.try_iter().nth(1).unwrap();
    assert!(head.starts_with("POST /v1/traces ") && head.contains("application/x-protobuf"));
    let mut names: Vec<_> = (nested(&body, &[1]).into_iter())
        .map(|resource| String::from_utf8(nested(resource, &[2, 2, 5]).join(&b' ')).unwrap())
        .collect();
    assert_eq!(names[0].matches(" connection").count(), 3);
    names[0] = names[0].replace(" connection", "");
    let launcher = "occrun connect compile upload load link run stop";
    assert_eq!(
        names,
        [launcher, "job load run", "job load run", "job load run"]
    );
    let all = |field| BTreeSet::from_iter(nested(&body, &[1, 2, 2, field]));
    assert_eq!((all(1).len(), all(2).len()), (1, 20));
    assert!(all(4).is_subset(&all(2)));
    assert_eq!(
        nested(&body, &[1, 2, 2, 4]).len(),
        19,
        "one span has no parent"
    );
}

#[test]
fn the_standard_variables_are_obeyed() {
    let (url, requests) = receiver(&["200 OK"]);
    let (trace, parent) = ("0123456789abcdef0123456789abcdef", "00000000000000ab");
    let run = observed(["--nodes=2", "tests/programs/deadlock.occ"])
        .env("OTEL_EXPORTER_OTLP_ENDPOINT", format!("{url}/base/"))
        .env("OTEL_EXPORTER_OTLP_PROTOCOL", "http/json")
        .env("OTEL_EXPORTER_OTLP_HEADERS", "x-team=a%20b")
        .env("OTEL_SERVICE_NAME", "sums")
        .env("OTEL_RESOURCE_ATTRIBUTES", "lab=north")
        .env("TRACEPARENT", format!("00-{trace}-{parent}-01"));
    run.run().fails(4, &[]);
    let (head, body) = requests.try_recv().unwrap();
    assert!(head.starts_with("POST /base/v1/traces ") && head.contains("\r\nx-team: a b\r\n"));
    let request: Value = serde_json::from_slice(&body).unwrap();
    for resource in items(&request["resourceSpans"]) {
        let attributes = items(&resource["resource"]["attributes"]);
        let value = |key| &attributes.iter().find(|a| a["key"] == key).unwrap()["value"];
        assert_eq!(value("service.name")["stringValue"], "sums");
        assert_eq!(value("lab")["stringValue"], "north");
    }
    let root = &request["resourceSpans"][0]["scopeSpans"][0]["spans"][0];
    assert_eq!([&root["traceId"], &root["parentSpanId"]], [trace, parent]);
    assert_eq!(root["status"]["code"], 2);
}

#[test]
fn a_collector_that_refuses_or_hangs_costs_only_a_warning() {
    let run = |url: &str| observed(["-DITEMS=1", "--otlp", url, PIPELINE]);
    let (url, _requests) = receiver(&["401 Unauthorized"]);
    run(&url).run().fails(0, &["warning: cannot export", "401"]);
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let hanging = run(&format!("http://{}", silent.local_addr().unwrap()));
    let hanging = hanging.env("OTEL_EXPORTER_OTLP_TIMEOUT", "50").run();
    hanging.fails(0, &["no answer within 50ms"]);
    run("nowhere").run().fails(2, &["expected a URL"]);
}
