//! `/healthz`, `/readyz` and `/metrics`: one request a connection, of which only the first line
//! matters. It needs no key, so it changes nothing and says nothing of any program.

use std::io;
use std::sync::Arc;
use std::time::Duration;

use tokio::io::{AsyncBufReadExt, AsyncReadExt, AsyncWriteExt, BufReader};
use tokio::net::{TcpListener, TcpStream};
use tokio::task::AbortHandle;

use super::{Shared, metrics};

const MAX_REQUEST_BYTES: u64 = 8 << 10;
const MAX_CLIENTS: usize = 64;
const CLIENT_LIMIT: Duration = Duration::from_secs(5);

pub(super) async fn serve(listener: TcpListener, shared: Arc<Shared>) {
    let mut clients: Vec<AbortHandle> = Vec::new();
    loop {
        let Ok((stream, _)) = listener.accept().await else {
            // Out of descriptors, most likely.
            tokio::time::sleep(Duration::from_millis(100)).await;
            continue;
        };
        clients.retain(|client| !client.is_finished());
        if clients.len() == MAX_CLIENTS {
            // The oldest goes, so that idle connections cannot fail a liveness probe.
            clients.remove(0).abort();
        }
        let response = tokio::time::timeout(CLIENT_LIMIT, respond(stream, shared.clone()));
        clients.push(tokio::spawn(response).abort_handle());
    }
}

async fn respond(mut stream: TcpStream, shared: Arc<Shared>) -> io::Result<()> {
    let mut lines = BufReader::new((&mut stream).take(MAX_REQUEST_BYTES)).lines();
    let request = lines.next_line().await?.unwrap_or_default();
    // Closing with headers unread would reset the connection.
    while lines
        .next_line()
        .await?
        .is_some_and(|line| !line.is_empty())
    {}
    let mut words = request.split([' ', '?']);
    let (method, path) = (words.next().unwrap_or(""), words.next().unwrap_or(""));
    let (status, body) = match path {
        _ if !matches!(method, "GET" | "HEAD") => ("405 Method Not Allowed", String::new()),
        "/readyz" if shared.admission.load().draining => {
            ("503 Service Unavailable", "draining\n".into())
        }
        "/healthz" | "/readyz" => ("200 OK", "ok\n".into()),
        "/metrics" => ("200 OK", metrics::render(&shared)),
        _ => (
            "404 Not Found",
            "try /healthz, /readyz or /metrics\n".into(),
        ),
    };
    let response = format!(
        "HTTP/1.1 {status}\r\nContent-Type: text/plain; version=0.0.4; charset=utf-8\r\n\
         Content-Length: {}\r\nAllow: GET, HEAD\r\nConnection: close\r\n\r\n{}",
        body.len(),
        if method == "HEAD" { "" } else { &body },
    );
    stream.write_all(response.as_bytes()).await
}
