//! What the flag and OpenTelemetry's standard variables ask for.

use std::time::Duration;

use ureq::http::{HeaderMap, HeaderName};

use super::client::{Certificates, Client, Encoding, Proxies};
use super::sampling::Trace;
use super::url::Url;
use super::variables::{Variables, pairs};

const DEFAULT_ENDPOINT: &str = "http://localhost:4318";
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(24 * 3600);

pub(super) struct Settings {
    pub(super) client: Client,
    /// Resource attributes. A later one replaces an earlier one.
    pub(super) attributes: Vec<(String, String)>,
    pub(super) trace: Trace,
}

impl Settings {
    /// None if no trace is wanted.
    pub(super) fn read(
        flag: Option<&Url>,
        variables: &mut Variables<'_>,
    ) -> Result<Option<Self>, String> {
        let Some(url) = endpoint(flag, variables)? else {
            return Ok(None);
        };
        let Some(trace) = Trace::sampled(variables) else {
            return Ok(None);
        };
        let attributes = variables.first(&["OTEL_RESOURCE_ATTRIBUTES"]).map(pairs);
        let mut attributes = attributes.transpose()?.unwrap_or_default();
        let service = variables.get("OTEL_SERVICE_NAME");
        attributes.extend(service.map(|name| ("service.name".into(), name)));
        let file = |setting| variables.exporter(setting).map(|(_, path)| path.into());
        let certificates = Certificates {
            roots: file("CERTIFICATE").or(variables.get("SSL_CERT_FILE").map(Into::into)),
            identity: file("CLIENT_CERTIFICATE").zip(file("CLIENT_KEY")),
        };
        let client = Client {
            url,
            encoding: encoding(variables)?,
            headers: headers(variables)?,
            timeout: timeout(variables),
            certificates,
            proxies: Proxies::read(variables),
        };
        Ok(Some(Self {
            client,
            attributes,
            trace,
        }))
    }
}

fn endpoint(flag: Option<&Url>, variables: &Variables<'_>) -> Result<Option<Url>, String> {
    let lists = |name, word| {
        let is_word = |item: &str| item.trim().eq_ignore_ascii_case(word);
        variables.get(name).map(|list| list.split(',').any(is_word))
    };
    let is_chosen = lists("OTEL_TRACES_EXPORTER", "otlp");
    let is_off = lists("OTEL_SDK_DISABLED", "true") == Some(true) || is_chosen == Some(false);
    let base = match (flag, variables.exporter("ENDPOINT")) {
        (Some(url), _) if url.has_traces_path() => return Ok(Some(url.clone())),
        (Some(url), _) => url.clone(),
        _ if is_off => return Ok(None),
        (_, Some((name, text))) => match text.parse() {
            Ok(url) if name.contains("TRACES") => return Ok(Some(url)),
            Ok(url) => url,
            Err(why) => return Err(format!("{name}: {why}")),
        },
        _ if is_chosen.is_some() => DEFAULT_ENDPOINT.parse()?,
        _ => return Ok(None),
    };
    Ok(Some(base.for_traces()?))
}

fn encoding(variables: &Variables<'_>) -> Result<Encoding, String> {
    match variables.exporter("PROTOCOL") {
        None => Ok(Encoding::Protobuf),
        Some((_, text)) if text.eq_ignore_ascii_case("http/protobuf") => Ok(Encoding::Protobuf),
        Some((_, text)) if text.eq_ignore_ascii_case("http/json") => Ok(Encoding::Json),
        Some((name, text)) => Err(format!(
            "{name} is `{text}`, and occrun speaks http/protobuf and http/json, \
             which a collector usually takes on port 4318"
        )),
    }
}

fn headers(variables: &Variables<'_>) -> Result<HeaderMap, String> {
    let Some((name, text)) = variables.exporter("HEADERS") else {
        return Ok(HeaderMap::new());
    };
    let header = |(key, value): (String, String)| {
        Some((HeaderName::try_from(key).ok()?, value.try_into().ok()?))
    };
    let headers: Option<_> = pairs((name.clone(), text))?
        .into_iter()
        .map(header)
        .collect();
    headers.ok_or(format!("{name} has a key that cannot name an HTTP header"))
}

fn timeout(variables: &mut Variables<'_>) -> Duration {
    let Some((name, text)) = variables.exporter("TIMEOUT") else {
        return DEFAULT_TIMEOUT;
    };
    match text.parse() {
        Ok(0) => LONGEST_TIMEOUT,
        Ok(millis) => Duration::from_millis(millis).min(LONGEST_TIMEOUT),
        Err(_) => {
            let default = DEFAULT_TIMEOUT.as_millis();
            variables.warn(format!(
                "{name} is `{text}`, not a number of milliseconds; using {default}"
            ));
            DEFAULT_TIMEOUT
        }
    }
}

#[cfg(test)]
mod tests {
    use crate::telemetry::mock::exporter;

    /// The URL that a trace would go to, or the warning.
    fn target(flag: Option<&str>, variables: &[(&str, &str)]) -> String {
        match exporter(flag, variables) {
            (Some(exporter), _) => exporter.settings.client.url.to_string(),
            (None, warnings) if warnings.is_empty() => "none".into(),
            (None, warnings) => warnings,
        }
    }

    #[test]
    fn the_variables_choose_the_endpoint() {
        let general = ("OTLP_ENDPOINT", "http://a:1/otel/");
        let own = ("TRACES_ENDPOINT", "https://[::1]");
        assert_eq!(target(None, &[]), "none");
        assert_eq!(target(None, &[("OTLP_ENDPOINT", "")]), "none");
        assert_eq!(target(None, &[general]), "http://a:1/otel/v1/traces");
        assert_eq!(target(None, &[general, own]), "https://[::1]/");
        assert_eq!(target(Some("http://b"), &[own]), "http://b/v1/traces");
        assert_eq!(
            target(Some("http://b/v1/traces"), &[]),
            "http://b/v1/traces"
        );
        let chosen = target(None, &[("TRACES_EXPORTER", "otlp")]);
        assert_eq!(chosen, "http://localhost:4318/v1/traces");
    }

    #[test]
    fn the_variables_can_turn_it_off() {
        let general = ("OTLP_ENDPOINT", "http://a");
        let unsampled = "00-000000000000000000000000000000ab-00000000000000cd-00";
        let parent = (
            "TRACEPARENT",
            "00-80808080808080808080808080808080-00000000000000cd-01",
        );
        let ratio = |ratio| {
            [
                general,
                parent,
                ("SAMPLER", "traceidratio"),
                ("SAMPLER_ARG", ratio),
            ]
        };
        for off in [
            ("SDK_DISABLED", "TRUE"),
            ("TRACES_EXPORTER", "none"),
            ("SAMPLER", "always_off"),
            ("TRACEPARENT", unsampled),
        ] {
            assert_eq!(target(None, &[general, off]), "none", "{off:?}");
        }
        assert_eq!(target(None, &ratio("0.1")), "none");
        assert_eq!(target(None, &ratio("0.9")), "http://a/v1/traces");
    }

    #[test]
    fn a_bad_variable_is_named() {
        let general = ("OTLP_ENDPOINT", "http://a");
        for (name, value) in [
            ("OTLP_PROTOCOL", "grpc"),
            ("OTLP_HEADERS", "a b=c"),
            ("OTLP_HEADERS", "a=b%0D%0Ac: d"),
            ("TRACES_ENDPOINT", "a:4318"),
        ] {
            assert!(target(None, &[general, (name, value)]).contains(name));
        }
    }
}
