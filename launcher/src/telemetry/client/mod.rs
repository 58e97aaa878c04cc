//! Posts a request by the rules of OTLP/HTTP: what is tried again, when, and where.

mod encoding;
mod proxies;
mod tls;

#[cfg(test)]
mod tests;

use std::io::{ErrorKind, Read};
use std::time::{Duration, Instant, SystemTime};

use occrun_node_daemon::control::VERSION;
use opentelemetry_proto::tonic::collector::trace::v1::ExportTraceServiceRequest;
use ureq::http::header::{CONTENT_TYPE, LOCATION, RETRY_AFTER};
use ureq::http::{HeaderMap, HeaderName, Response};
use ureq::{Agent, Body, ProxyProtocol};

use super::url::Url;
pub(super) use encoding::Encoding;
pub(super) use proxies::Proxies;
pub(super) use tls::Certificates;

/// The pause before each retry. There are few, because the user is waiting for the command to end.
const BACKOFF: [Duration; 2] = [Duration::from_millis(250), Duration::from_secs(1)];
const MOST_REDIRECTS: usize = 5;
const LONGEST_REPLY: u64 = 64 << 10;

pub(super) struct Client {
    pub(super) url: Url,
    pub(super) encoding: Encoding,
    pub(super) headers: HeaderMap,
    /// For the whole export, with its retries and redirects.
    pub(super) timeout: Duration,
    pub(super) certificates: Certificates,
    pub(super) proxies: Proxies,
}

/// Why an attempt failed.
enum Failure {
    Permanent(String),
    /// Another attempt may succeed. The collector may have said how long to wait.
    Transient(String, Option<Duration>),
}

impl Client {
    /// Succeeds if the collector took the request, and gives its complaint if it made one.
    pub(super) fn send(
        &self,
        request: &ExportTraceServiceRequest,
    ) -> Result<Option<String>, String> {
        let (body, deadline) = (self.encoding.encode(request), Instant::now() + self.timeout);
        let mut backoff = BACKOFF.into_iter();
        loop {
            let (why, retry_after) = match self.attempt(&body, deadline) {
                Ok(complaint) => return Ok(complaint),
                Err(Failure::Permanent(why)) => return Err(why),
                Err(Failure::Transient(why, retry_after)) => (why, retry_after),
            };
            let left = deadline.saturating_duration_since(Instant::now());
            match backoff.next().map(|pause| retry_after.unwrap_or(pause)) {
                Some(pause) if pause < left => std::thread::sleep(pause),
                Some(pause) if retry_after.is_some() => {
                    let seconds = pause.as_secs();
                    return Err(format!(
                        "{why}, and asked for a wait of {seconds}s, which is past the timeout"
                    ));
                }
                _ => return Err(why),
            }
        }
    }

    /// Redirects are followed here, because `ureq` would not post the body again.
    fn attempt(&self, body: &[u8], deadline: Instant) -> Result<Option<String>, Failure> {
        let mut url = self.url.clone();
        for _ in 0..=MOST_REDIRECTS {
            let reply = self.post(&url, body, deadline)?;
            let is_redirect = matches!(reply.status().as_u16(), 301 | 302 | 307 | 308);
            let Some(location) = header(&reply, LOCATION).filter(|_| is_redirect) else {
                return judge(reply);
            };
            let refuse = |why| Failure::Permanent(format!("it redirects to {location}, {why}"));
            let next = url
                .join(location)
                .map_err(|_| refuse("which is not a usable URL"))?;
            if url.is_secure() && !next.is_secure() {
                return Err(refuse("which is not encrypted"));
            }
            url = next;
        }
        Err(Failure::Permanent(format!(
            "it redirects more than {MOST_REDIRECTS} times"
        )))
    }

    fn post(&self, url: &Url, body: &[u8], deadline: Instant) -> Result<Response<Body>, Failure> {
        let proxy = self.proxies.choose(url).map_err(Failure::Permanent)?;
        let proxy_is_secure = proxy
            .as_ref()
            .is_some_and(|it| it.protocol() == ProxyProtocol::Https);
        let mut config = Agent::config_builder()
            .user_agent(format!("occrun/{VERSION}"))
            .http_status_as_error(false)
            .max_redirects(0)
            .proxy(proxy)
            .timeout_global(Some(deadline.saturating_duration_since(Instant::now())));
        if url.is_secure() || proxy_is_secure {
            config = config.tls_config(self.certificates.load().map_err(Failure::Permanent)?);
        }
        let mut request = config.build().new_agent().post(&url.0);
        // The headers may be credentials, which a redirect must not take to another server.
        if url.origin() == self.url.origin() {
            for (name, value) in &self.headers {
                request = request.header(name, value);
            }
        }
        let sent = request.content_type(self.encoding.media_type()).send(body);
        sent.map_err(|error| self.classify(error))
    }

    fn classify(&self, error: ureq::Error) -> Failure {
        use ErrorKind::*;
        match error {
            ureq::Error::Timeout(_) => {
                Failure::Permanent(format!("no answer within {:?}", self.timeout))
            }
            ureq::Error::Io(error) => match error.kind() {
                ConnectionRefused | ConnectionReset | ConnectionAborted | BrokenPipe
                | UnexpectedEof | HostUnreachable | NetworkUnreachable => {
                    Failure::Transient(error.to_string(), None)
                }
                _ => Failure::Permanent(error.to_string()),
            },
            ureq::Error::Protocol(error) => Failure::Permanent(format!(
                "it does not speak HTTP/1.1 ({error}); a collector usually does on port 4318"
            )),
            error => Failure::Permanent(error.to_string()),
        }
    }
}

/// What a reply that is no redirect says of the export.
fn judge(mut reply: Response<Body>) -> Result<Option<String>, Failure> {
    // The status decides, so a body that is cut short only says less.
    let mut body = Vec::new();
    let _ = reply
        .body_mut()
        .as_reader()
        .take(LONGEST_REPLY)
        .read_to_end(&mut body);
    let (status, media_type) = (
        reply.status(),
        header(&reply, CONTENT_TYPE).unwrap_or_default(),
    );
    if status.is_success() {
        return Ok(match encoding::partial_success(media_type, &body) {
            (0, reason) if reason.is_empty() => None,
            (0, reason) => Some(format!("warns{}", quote(&reason))),
            (rejected, reason) => Some(format!(
                "rejected {rejected} of its spans{}",
                quote(&reason)
            )),
        });
    }
    let why = format!(
        "it answered {status}{}",
        quote(&encoding::error_message(media_type, &body))
    );
    Err(match status.as_u16() {
        429 | 502 | 503 | 504 => {
            Failure::Transient(why, header(&reply, RETRY_AFTER).and_then(wait))
        }
        _ => Failure::Permanent(why),
    })
}

fn header(reply: &Response<Body>, name: HeaderName) -> Option<&str> {
    reply.headers().get(name)?.to_str().ok()
}

/// `Retry-After` is a number of seconds, or a date.
fn wait(retry_after: &str) -> Option<Duration> {
    retry_after
        .parse()
        .map(Duration::from_secs)
        .ok()
        .or_else(|| {
            let date = httpdate::parse_http_date(retry_after).ok()?;
            Some(date.duration_since(SystemTime::now()).unwrap_or_default())
        })
}

/// A collector's own words after a colon, short and without control characters.
fn quote(text: &str) -> String {
    const LONGEST: usize = 200;
    let printable = text
        .trim()
        .chars()
        .map(|c| if c.is_control() { ' ' } else { c });
    let text: String = printable.take(LONGEST).collect();
    if text.is_empty() {
        text
    } else {
        format!(": {text}")
    }
}
