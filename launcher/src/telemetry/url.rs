//! The address of a collector.

use std::fmt;
use std::net::IpAddr;
use std::str::FromStr;

use ureq::http::Uri;

const EXPECTED: &str = "expected a URL such as http://localhost:4318";
const TRACES_PATH: &str = "/v1/traces";

/// An `http` or `https` URL with a host, and without credentials.
#[derive(Clone, Debug)]
pub(crate) struct Url(pub(super) Uri);

impl FromStr for Url {
    type Err = &'static str;

    /// A query or a fragment is dropped.
    fn from_str(text: &str) -> Result<Self, Self::Err> {
        Self::with_query(text.split(['?', '#']).next().unwrap_or_default())
    }
}

impl fmt::Display for Url {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.0.fmt(f)
    }
}

impl Url {
    fn with_query(text: &str) -> Result<Self, &'static str> {
        let uri: Uri = text.parse().map_err(|_| EXPECTED)?;
        let authority = uri.authority().ok_or(EXPECTED)?;
        if authority.as_str().contains('@') {
            return Err("give credentials in OTEL_EXPORTER_OTLP_HEADERS, not in the URL");
        }
        let has_bad_port = authority.as_str() != authority.host() && authority.port().is_none();
        let is_http = matches!(uri.scheme_str(), Some("http" | "https"));
        if authority.host().is_empty() || has_bad_port || !is_http {
            return Err(EXPECTED);
        }
        Ok(Self(uri))
    }

    pub(super) fn is_secure(&self) -> bool {
        self.0.scheme_str() == Some("https")
    }

    pub(super) fn is_loopback(&self) -> bool {
        let host = self.0.host().unwrap_or_default().trim_matches(['[', ']']);
        host.eq_ignore_ascii_case("localhost")
            || host.parse().is_ok_and(|ip: IpAddr| ip.is_loopback())
    }

    pub(super) fn has_traces_path(&self) -> bool {
        self.0.path().ends_with(TRACES_PATH)
    }

    /// Where a collector at this base URL takes traces.
    pub(super) fn for_traces(&self) -> Result<Self, &'static str> {
        format!("{}{TRACES_PATH}", self.to_string().trim_end_matches('/')).parse()
    }

    /// The scheme, host and port.
    pub(super) fn origin(&self) -> String {
        let authority = self.0.authority().map_or("", |it| it.as_str());
        format!("{}://{authority}", self.scheme())
    }

    /// Resolves the `Location` of a redirect, which may be relative.
    pub(super) fn join(&self, location: &str) -> Result<Self, &'static str> {
        let folder = self.0.path().rsplit_once('/').unwrap_or_default().0;
        let first_segment = location.split(['/', '?']).next().unwrap_or_default();
        Self::with_query(&match location {
            _ if first_segment.contains(':') => location.into(),
            _ if location.starts_with("//") => format!("{}:{location}", self.scheme()),
            _ if location.starts_with('/') => self.origin() + location,
            _ => format!("{}{folder}/{location}", self.origin()),
        })
    }

    fn scheme(&self) -> &str {
        self.0.scheme_str().unwrap_or_default()
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_whole_http_url_is_taken() {
        for bad in [
            "nowhere",
            "a:4318",
            "ftp://a",
            "http://",
            "http://:1",
            "http://a:x",
            "http://a:65536",
            "http://a/b c",
        ] {
            assert_eq!(bad.parse::<Url>().unwrap_err(), EXPECTED, "{bad}");
        }
        assert!(
            "http://u:p@a"
                .parse::<Url>()
                .unwrap_err()
                .contains("credentials")
        );
        assert_eq!(
            "HTTPS://[::1]:1/a?b#c".parse::<Url>().unwrap().to_string(),
            "https://[::1]:1/a"
        );
    }

    #[test]
    fn a_location_may_be_relative() {
        let base: Url = "https://a:1/v1/traces".parse().unwrap();
        let joined = ["http://b/c", "//b/c", "/c?to=http://d", "c"]
            .map(|it| base.join(it).unwrap().to_string());
        assert_eq!(
            joined,
            [
                "http://b/c",
                "https://b/c",
                "https://a:1/c?to=http://d",
                "https://a:1/v1/c"
            ]
        );
    }
}
