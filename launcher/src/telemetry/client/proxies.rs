//! Chooses the proxy for a URL. `ureq` on its own would use `https_proxy` for `http` too.

use ureq::{Proxy, ProxyProtocol};

use crate::telemetry::url::Url;
use crate::telemetry::variables::Variables;

pub(in crate::telemetry) struct Proxies {
    /// A variable's name and value.
    http: Option<(String, String)>,
    https: Option<(String, String)>,
    no_proxy: String,
    /// Whether a loopback address is reached directly. Only tests turn this off.
    pub(super) bypasses_loopback: bool,
}

impl Proxies {
    pub(in crate::telemetry) fn read(variables: &Variables<'_>) -> Self {
        let no_proxy = variables.first(&["no_proxy", "NO_PROXY"]);
        Self {
            http: variables.first(&["http_proxy", "HTTP_PROXY", "all_proxy", "ALL_PROXY"]),
            https: variables.first(&["https_proxy", "HTTPS_PROXY", "all_proxy", "ALL_PROXY"]),
            no_proxy: no_proxy.unwrap_or_default().1,
            bypasses_loopback: true,
        }
    }

    /// An error does not show the variable's value, which may hold a password.
    pub(super) fn choose(&self, url: &Url) -> Result<Option<Proxy>, String> {
        let variable = if url.is_secure() {
            &self.https
        } else {
            &self.http
        };
        let is_direct = || (self.bypasses_loopback && url.is_loopback()) || self.exempts(url);
        let Some((name, text)) = variable.as_ref().filter(|_| !is_direct()) else {
            return Ok(None);
        };
        match Proxy::new(text) {
            Ok(proxy) if matches!(proxy.protocol(), ProxyProtocol::Http | ProxyProtocol::Https) => {
                Ok(Some(proxy))
            }
            _ => Err(format!("{name} is not the URL of an HTTP proxy")),
        }
    }

    /// As with curl, a name in `no_proxy` covers its subdomains.
    fn exempts(&self, url: &Url) -> bool {
        let host = url.0.host().unwrap_or_default().trim_matches(['[', ']']);
        let host = format!(".{}", host.to_lowercase());
        self.no_proxy
            .to_lowercase()
            .split(',')
            .map(str::trim)
            .any(|entry| {
                let domain = entry.trim_start_matches(['*', '.']);
                entry == "*" || (!domain.is_empty() && host.ends_with(&format!(".{domain}")))
            })
    }
}

#[cfg(test)]
mod tests {
    use crate::telemetry::mock::exporter;

    /// The proxy's host, or `direct`, or the error. Nothing is contacted.
    fn route(url: &str, variables: &[(&str, &str)]) -> String {
        let client = exporter(Some(url), variables).0.unwrap().settings.client;
        match client.proxies.choose(&client.url) {
            Ok(proxy) => proxy.map_or("direct".into(), |proxy| proxy.host().into()),
            Err(why) => why,
        }
    }

    #[test]
    fn the_scheme_and_the_exemptions_choose_the_proxy() {
        let (secure, all) = (("HTTPS_PROXY", "http://secure:1"), ("all_proxy", "all:1"));
        assert_eq!(route("https://a.test", &[secure, all]), "secure");
        assert_eq!(route("http://a.test", &[secure, all]), "all");
        assert_eq!(route("http://a.test", &[secure]), "direct");
        for local in ["http://localhost:1", "http://127.0.0.2", "http://[::1]"] {
            assert_eq!(route(local, &[all]), "direct");
        }
        let exempt = ("NO_PROXY", "other, Lab.test,");
        assert_eq!(route("http://a.lab.test", &[all, exempt]), "direct");
        assert_eq!(route("http://slab.test", &[all, exempt]), "all");
        assert_eq!(route("http://a.test", &[all, ("no_proxy", "*")]), "direct");
        let refusal = route("http://a.test", &[("all_proxy", "socks5://u:secret@a:1")]);
        assert_eq!(refusal, "all_proxy is not the URL of an HTTP proxy");
    }
}
