//! The client, against collectors on loopback.

use std::io::{BufReader, Write};
use std::net::TcpListener;
use std::sync::Arc;

use opentelemetry_proto::tonic::trace::v1::ResourceSpans;
use rustls::server::WebPkiClientVerifier;
use rustls::{RootCertStore, ServerConfig, ServerConnection, StreamOwned};

use super::*;
use crate::telemetry::mock::{Collector, exporter, read_head, reply};

fn client(url: &str, variables: &[(&str, &str)]) -> Client {
    exporter(Some(url), variables).0.unwrap().settings.client
}

fn request() -> ExportTraceServiceRequest {
    let resource_spans = vec![ResourceSpans::default()];
    ExportTraceServiceRequest { resource_spans }
}

fn send(url: &str, variables: &[(&str, &str)]) -> Result<Option<String>, String> {
    client(url, variables).send(&request())
}

fn ok() -> Vec<u8> {
    reply("200 OK", "")
}

fn redirect(status: u16, location: &str) -> Vec<u8> {
    reply(&format!("{status} Moved\r\nLocation: {location}"), "")
}

#[test]
fn a_dropped_connection_is_tried_again() {
    let collector = Collector::new(vec![Vec::new(), ok()]);
    assert_eq!(send(&collector.url, &[]), Ok(None));
    assert_eq!(collector.requests().len(), 2);
}

#[test]
fn a_refused_connection_is_tried_again() {
    // A connected socket keeps its port for this test, and nothing listens there.
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let socket = std::net::TcpStream::connect(listener.local_addr().unwrap()).unwrap();
    let began = Instant::now();
    let why = send(&format!("http://{}", socket.local_addr().unwrap()), &[]).unwrap_err();
    assert!(why.contains("refused"), "{why}");
    assert!(began.elapsed() >= BACKOFF[0] + BACKOFF[1]);
}

#[test]
fn retry_after_is_obeyed_within_the_timeout() {
    let collector = Collector::new(vec![reply("429 Slow\r\nRetry-After: 1", ""), ok()]);
    assert_eq!(send(&collector.url, &[]), Ok(None));
    let requests = collector.requests();
    assert!(requests[1].at - requests[0].at >= Duration::from_secs(1));

    let date = httpdate::fmt_http_date(SystemTime::now() + Duration::from_secs(3600));
    for wait in [&date, "3600", "18446744073709551615"] {
        let busy = reply(&format!("503 Busy\r\nRetry-After: {wait}"), "");
        let why = send(&Collector::new(vec![busy, ok()]).url, &[]).unwrap_err();
        assert!(
            why.contains("503") && why.contains("past the timeout"),
            "{why}"
        );
    }
}

#[test]
fn a_redirect_is_posted_again_and_headers_stay_with_their_server() {
    let other = Collector::new(vec![ok()]);
    let first = Collector::new(vec![redirect(308, "/new"), redirect(307, &other.url)]);
    assert_eq!(
        send(&first.url, &[("OTLP_HEADERS", "x-key=secret")]),
        Ok(None)
    );
    let (first, other) = (first.requests(), other.requests());
    assert!(first[1].head.starts_with("post /new ") && first[1].head.contains("x-key: secret"));
    assert!(other[0].head.starts_with("post / ") && !other[0].head.contains("x-key"));
    assert_eq!(other[0].body, Encoding::Protobuf.encode(&request()));

    let endless = Collector::new(vec![redirect(302, "/"); 10]);
    assert_eq!(
        send(&endless.url, &[]).unwrap_err(),
        "it redirects more than 5 times"
    );
}

#[test]
fn a_proxy_carries_the_request() {
    let (tunnels, opened) = std::sync::mpsc::channel();
    let proxy = Collector::behind("http", vec![ok()], move |mut stream| {
        tunnels
            .send(read_head(&mut BufReader::new(&stream)).unwrap())
            .unwrap();
        stream.write_all(b"HTTP/1.1 200 OK\r\n\r\n").unwrap();
        stream
    });
    let collector = Collector::new(vec![ok()]);
    let mut client = client(&collector.url, &[("http_proxy", &proxy.url)]);
    client.proxies.bypasses_loopback = false;
    assert_eq!(client.send(&request()), Ok(None));
    assert!(
        opened
            .try_recv()
            .unwrap()
            .starts_with(&collector.url.replace("http://", "connect "))
    );
    assert_eq!((proxy.requests().len(), collector.requests().len()), (1, 0));
}

#[test]
fn the_collectors_own_words_are_shown() {
    let told = |status: &str, media_type: &str, body: &[u8]| {
        let head = format!("{status}\r\nContent-Type: {media_type}");
        send(&Collector::new(vec![reply(&head, body), ok()]).url, &[])
    };
    let (protobuf, json) = ("application/x-protobuf", "application/json; charset=utf-8");
    let partial = Ok(Some("rejected 3 of its spans: old".into()));
    let warning = Ok(Some("warns: old".into()));
    assert_eq!(told("200 OK", protobuf, b"\x0a\x05\x12\x03old"), warning);
    assert_eq!(
        told("200 OK", protobuf, b"\x0a\x07\x08\x03\x12\x03old"),
        partial
    );
    let body = br#"{"partialSuccess":{"rejectedSpans":"3","errorMessage":"old"}}"#;
    assert_eq!(told("200 OK", json, body), partial);
    assert_eq!(told("200 OK", json, br#"{"partialSuccess":{}}"#), Ok(None));
    assert_eq!(told("200 OK", protobuf, b"\x0a\x00"), Ok(None));

    let refusal = Err("it answered 400 Bad Request: no id".into());
    assert_eq!(told("400 No", protobuf, b"\x08\x03\x12\x05no id"), refusal);
    assert_eq!(
        told("400 No", json, br#"{"code":3,"message":"no id"}"#),
        refusal
    );
    assert_eq!(told("400 No", "text/plain", b"no\x1bid\n"), refusal);
}

#[test]
fn a_silent_or_foreign_server_is_an_error() {
    let silent = TcpListener::bind("127.0.0.1:0").unwrap();
    let url = format!("http://{}", silent.local_addr().unwrap());
    assert_eq!(
        send(&url, &[("OTLP_TIMEOUT", "50")]).unwrap_err(),
        "no answer within 50ms"
    );
    let grpc = Collector::new(vec![b"\0\0\0\x04\0\0\0\0\0".into()]);
    let why = send(&grpc.url, &[]).unwrap_err();
    assert!(why.contains("port 4318"), "{why}");
}

#[test]
fn tls_1_2_works_and_certificates_are_checked() {
    let folder = tempfile::tempdir().unwrap();
    let identity = |name: &str| {
        let made = rcgen::generate_simple_self_signed(["127.0.0.1".into()]).unwrap();
        let save = |extension, pem| {
            let path = folder.path().join(name).with_extension(extension);
            std::fs::write(&path, pem).unwrap();
            path.to_str().unwrap().to_owned()
        };
        (
            save("crt", made.cert.pem()),
            save("key", made.signing_key.serialize_pem()),
            made,
        )
    };
    let (server_crt, server_key, server) = identity("server");
    let (client_crt, client_key, client) = identity("client");
    let mut roots = RootCertStore::empty();
    roots.add(client.cert.der().clone()).unwrap();
    let verifier = WebPkiClientVerifier::builder_with_provider(roots.into(), tls::provider());
    let config = ServerConfig::builder_with_provider(tls::provider())
        .with_protocol_versions(&[&rustls::version::TLS12])
        .unwrap()
        .with_client_cert_verifier(verifier.build().unwrap())
        .with_single_cert(
            vec![server.cert.der().clone()],
            server.signing_key.serialize_der().try_into().unwrap(),
        );
    let (config, plain) = (Arc::new(config.unwrap()), Collector::new(vec![ok()]));
    let replies = vec![ok(), redirect(307, &plain.url), ok()];
    let collector = Collector::behind("https", replies, move |stream| {
        StreamOwned::new(ServerConnection::new(config.clone()).unwrap(), stream)
    });
    let send = |roots: &str, key: &str| {
        let files = [
            ("OTLP_CERTIFICATE", roots),
            ("CLIENT_CERTIFICATE", &client_crt),
            ("CLIENT_KEY", key),
        ];
        send(&collector.url, &files)
    };
    assert_eq!(send(&server_crt, &client_key), Ok(None));
    for (roots, key, expected) in [
        (&server_crt, &client_key, "not encrypted"),
        (&client_crt, &client_key, "invalid peer certificate"),
        (&server_crt, &server_key, "as the key of"),
    ] {
        let why = send(roots, key).unwrap_err();
        assert!(why.contains(expected), "{why}");
    }
    assert_eq!((collector.requests().len(), plain.requests().len()), (2, 0));
}
