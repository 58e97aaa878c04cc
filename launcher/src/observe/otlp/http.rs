//! One HTTP/1.1 POST, over the TLS that links use already. Only the status of the reply is read.

use std::fmt;
use std::io::{self, BufRead, BufReader, Read, Write};
use std::net::{TcpStream, ToSocketAddrs};
use std::path::{Path, PathBuf};
use std::str::FromStr;
use std::sync::{Arc, mpsc};
use std::time::Duration;

use occrun_node_daemon::control::VERSION;
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::{ClientConfig, ClientConnection, RootCertStore, StreamOwned};

/// Where Debian, Red Hat, SUSE and Alpine keep the certificates that they trust.
const SYSTEM_ROOTS: [&str; 4] = [
    "/etc/ssl/certs/ca-certificates.crt",
    "/etc/pki/tls/certs/ca-bundle.crt",
    "/etc/ssl/ca-bundle.pem",
    "/etc/ssl/cert.pem",
];

/// The statuses after which OTLP has a client try again, and the pauses before it does.
const TRANSIENT: [u16; 4] = [429, 502, 503, 504];
const PAUSES: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(1)];

#[derive(Clone, Debug)]
pub(crate) struct Url {
    pub(super) is_secure: bool,
    /// The host and port as they were written.
    pub(super) authority: String,
    pub(super) host: String,
    pub(super) port: u16,
    pub(super) path: String,
}

impl FromStr for Url {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, Self::Err> {
        const EXPECTED: &str = "expected a URL such as http://localhost:4318";
        let (scheme, rest) = text.split_once("://").ok_or(EXPECTED)?;
        let is_secure = scheme.eq_ignore_ascii_case("https");
        let rest = rest.split(['?', '#']).next().unwrap_or_default();
        let (authority, path) = rest.find('/').map_or((rest, "/"), |at| rest.split_at(at));
        if authority.contains('@') {
            return Err("give credentials in OTEL_EXPORTER_OTLP_HEADERS, not in the URL");
        }
        let (host, port) = match authority
            .rsplit_once(':')
            .filter(|_| !authority.ends_with(']'))
        {
            Some((host, port)) => (host, port.parse().map_err(|_| EXPECTED)?),
            None => (authority, if is_secure { 443 } else { 80 }),
        };
        let is_clean = rest.bytes().all(|byte| byte.is_ascii_graphic());
        if host.is_empty() || !is_clean || !(is_secure || scheme.eq_ignore_ascii_case("http")) {
            return Err(EXPECTED);
        }
        Ok(Self {
            is_secure,
            authority: authority.into(),
            host: host.trim_matches(['[', ']']).into(),
            port,
            path: path.into(),
        })
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let scheme = if self.is_secure { "https" } else { "http" };
        write!(f, "{scheme}://{}{}", self.authority, self.path)
    }
}

#[derive(Clone)]
pub(super) struct Client {
    pub(super) url: Url,
    pub(super) headers: Vec<(String, String)>,
    /// For all of it, retries included.
    pub(super) timeout: Duration,
    /// PEM files: the certificates to trust, and the client's certificate and key.
    pub(super) roots: Option<PathBuf>,
    pub(super) identity: Option<(PathBuf, PathBuf)>,
}

impl Client {
    /// It runs on a thread of its own, because looking up a name has no time limit.
    pub(super) fn post(&self, content_type: &str, body: Vec<u8>) -> Result<(), String> {
        let Url {
            path, authority, ..
        } = &self.url;
        let mut head = format!(
            "POST {path} HTTP/1.1\r\nHost: {authority}\r\nUser-Agent: occrun/{VERSION}\r\n\
             Connection: close\r\nContent-Type: {content_type}\r\nContent-Length: {}\r\n",
            body.len()
        );
        head.extend(self.headers.iter().map(|(k, v)| format!("{k}: {v}\r\n")));
        let request = [head.as_bytes(), b"\r\n", &body].concat();
        let (client, (sender, result)) = (self.clone(), mpsc::channel());
        std::thread::spawn(move || sender.send(client.persist(&request)));
        let result = result.recv_timeout(self.timeout);
        result.unwrap_or_else(|_| Err(format!("no answer within {:?}", self.timeout)))
    }

    fn persist(&self, request: &[u8]) -> Result<(), String> {
        let mut pauses = PAUSES.into_iter();
        loop {
            let (code, line) = self.attempt(request).map_err(|error| error.to_string())?;
            match pauses.next().filter(|_| TRANSIENT.contains(&code)) {
                Some(pause) => std::thread::sleep(pause),
                None if (200..300).contains(&code) => return Ok(()),
                None => return Err(format!("it answered {}", line.escape_debug())),
            }
        }
    }

    fn attempt(&self, request: &[u8]) -> io::Result<(u16, String)> {
        let addresses = (self.url.host.as_str(), self.url.port).to_socket_addrs()?;
        let socket = TcpStream::connect(&addresses.collect::<Vec<_>>()[..])?;
        if !self.url.is_secure {
            return exchange(socket, request);
        }
        let name = ServerName::try_from(self.url.host.clone()).map_err(io::Error::other)?;
        let session = ClientConnection::new(Arc::new(self.tls()?), name);
        let session = session.map_err(io::Error::other)?;
        exchange(StreamOwned::new(session, socket), request)
    }

    fn tls(&self) -> io::Result<ClientConfig> {
        let system = SYSTEM_ROOTS.iter().map(Path::new).find(|p| p.exists());
        let advice = "no certificates are trusted; set OTEL_EXPORTER_OTLP_CERTIFICATE";
        let file = self.roots.as_deref().or(system);
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(certificates(file.ok_or(io::Error::other(advice))?)?);
        #[allow(
            deprecated,
            reason = "the post-quantum provider takes minutes to build"
        )]
        let provider = Arc::new(rustls::crypto::ring::default_provider());
        let config = ClientConfig::builder_with_provider(provider)
            .with_safe_default_protocol_versions()
            .map_err(io::Error::other)?
            .with_root_certificates(roots);
        let Some((chain, key)) = &self.identity else {
            return Ok(config.with_no_client_auth());
        };
        let key = PrivateKeyDer::from_pem_file(key).map_err(|error| unreadable(key, &error))?;
        (config.with_client_auth_cert(certificates(chain)?, key)).map_err(io::Error::other)
    }
}

fn certificates(path: &Path) -> io::Result<Vec<CertificateDer<'static>>> {
    let all = CertificateDer::pem_file_iter(path).and_then(Iterator::collect);
    all.map_err(|error| unreadable(path, &error))
}

fn unreadable(path: &Path, error: &dyn fmt::Display) -> io::Error {
    io::Error::other(format!("cannot read {}: {error}", path.display()))
}

/// The reply's status, as a number and as words.
fn exchange(mut stream: impl Read + Write, request: &[u8]) -> io::Result<(u16, String)> {
    stream.write_all(request)?;
    stream.flush()?;
    let mut line = Vec::new();
    BufReader::new(stream.take(256)).read_until(b'\n', &mut line)?;
    let line = String::from_utf8_lossy(&line);
    let status = line
        .strip_prefix("HTTP/")
        .and_then(|rest| rest.split_once(' '));
    let status = status.and_then(|(_, words)| Some((words.get(..3)?.parse().ok()?, words.trim())));
    let advice = "it does not speak HTTP/1.1; a collector usually does on port 4318";
    let (code, words) = status.ok_or(io::Error::other(advice))?;
    Ok((code, words.into()))
}
