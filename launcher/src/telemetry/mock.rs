//! A collector on loopback, for tests.

use std::io::{BufRead, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::mpsc;
use std::time::Instant;

use super::Exporter;

/// An exporter that sees only these variables. `OTEL_` names may be given by their endings.
pub(super) fn exporter(
    flag: Option<&str>,
    variables: &[(&str, &str)],
) -> (Option<Exporter>, String) {
    let lookup = |name: &str| {
        let found = variables.iter().find(|(known, _)| name.ends_with(known));
        found.map(|(_, value)| value.to_string())
    };
    Exporter::with_variables(flag.map(|url| url.parse().unwrap()).as_ref(), &lookup)
}

pub(super) struct Request {
    /// In lower case.
    pub(super) head: String,
    pub(super) body: Vec<u8>,
    pub(super) at: Instant,
}

pub(super) struct Collector {
    pub(super) url: String,
    requests: mpsc::Receiver<Request>,
}

/// `head` is a status and any headers.
pub(super) fn reply(head: &str, body: impl AsRef<[u8]>) -> Vec<u8> {
    let length = body.as_ref().len();
    let head = format!("HTTP/1.1 {head}\r\nContent-Length: {length}\r\n\r\n");
    [head.as_bytes(), body.as_ref()].concat()
}

pub(super) fn read_head(stream: &mut impl BufRead) -> Option<String> {
    let mut head = String::new();
    while stream.read_line(&mut head).ok()? > 2 {}
    Some(head.to_lowercase())
}

impl Collector {
    /// Answers one connection with each reply. An empty reply just closes the connection.
    pub(super) fn new(replies: Vec<Vec<u8>>) -> Self {
        Self::behind("http", replies, |stream| stream)
    }

    /// The same, after `wrap` has had each connection.
    pub(super) fn behind<S: Read + Write>(
        scheme: &str,
        replies: Vec<Vec<u8>>,
        wrap: impl Fn(TcpStream) -> S + Send + 'static,
    ) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let (sender, requests) = mpsc::channel();
        std::thread::spawn(move || {
            for (reply, stream) in replies.iter().zip(listener.incoming()) {
                let mut stream = BufReader::new(wrap(stream.unwrap()));
                let Some(head) = read_head(&mut stream) else {
                    continue;
                };
                let length = head
                    .lines()
                    .find_map(|l| l.strip_prefix("content-length: "));
                let mut body = vec![0; length.unwrap().parse().unwrap()];
                stream.read_exact(&mut body).unwrap();
                let _ = sender.send(Request {
                    head,
                    body,
                    at: Instant::now(),
                });
                stream.get_mut().write_all(reply).unwrap();
                stream.get_mut().flush().unwrap();
            }
        });
        Self { url, requests }
    }

    /// The requests that have come since this was last asked.
    pub(super) fn requests(&self) -> Vec<Request> {
        self.requests.try_iter().collect()
    }
}
