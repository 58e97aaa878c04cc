//! OpenTelemetry's standard variables.

use std::time::Duration;

use super::http::{Client, Url};

const DEFAULT_ENDPOINT: &str = "http://localhost:4318";
const DEFAULT_TIMEOUT: Duration = Duration::from_secs(10);
const LONGEST_TIMEOUT: Duration = Duration::from_secs(24 * 3600);
const TRACES_PATH: &str = "/v1/traces";

pub(super) struct Settings {
    pub(super) client: Client,
    pub(super) is_json: bool,
    /// Resource attributes. A later one replaces an earlier one.
    pub(super) attributes: Vec<(String, String)>,
    pub(super) trace_id: [u8; 16],
    /// The span that the run is part of.
    pub(super) parent: Option<[u8; 8]>,
}

type Lookup<'a> = &'a dyn Fn(&str) -> Option<String>;

struct Variables<'a>(Lookup<'a>);

/// W3C trace context.
struct Parent {
    trace_id: [u8; 16],
    span_id: [u8; 8],
    is_sampled: bool,
}

impl Settings {
    /// None if no trace is wanted. The trace is `new_id` unless it has a parent.
    pub(super) fn read(
        flag: Option<&Url>,
        lookup: Lookup<'_>,
        new_id: [u8; 16],
    ) -> Result<Option<Self>, String> {
        let variables = Variables(lookup);
        let Some(url) = variables.url(flag)? else {
            return Ok(None);
        };
        let parent = variables.get("TRACEPARENT").and_then(|t| Parent::parse(&t));
        let trace_id = parent.as_ref().map_or(new_id, |parent| parent.trace_id);
        if !variables.is_sampled(trace_id, parent.as_ref())? {
            return Ok(None);
        }
        let is_json = match variables.exporter("PROTOCOL") {
            None => false,
            Some((_, protocol)) if protocol.eq_ignore_ascii_case("http/protobuf") => false,
            Some((_, protocol)) if protocol.eq_ignore_ascii_case("http/json") => true,
            Some((name, protocol)) => {
                return Err(format!(
                    "{name} is `{protocol}`, and occrun speaks http/protobuf and http/json, \
                     which a collector usually takes on port 4318"
                ));
            }
        };
        let timeout = match variables.exporter("TIMEOUT") {
            None => DEFAULT_TIMEOUT,
            Some((name, text)) => match text.parse() {
                Ok(0) => LONGEST_TIMEOUT,
                Ok(millis) => Duration::from_millis(millis).min(LONGEST_TIMEOUT),
                Err(_) => return Err(format!("{name} is `{text}`, not a number of milliseconds")),
            },
        };
        let headers = variables.exporter("HEADERS").map(pairs).transpose()?;
        let name = "OTEL_RESOURCE_ATTRIBUTES";
        let attributes = variables.get(name).map(|text| pairs((name.into(), text)));
        let mut attributes = attributes.transpose()?.unwrap_or_default();
        let service = variables.get("OTEL_SERVICE_NAME");
        attributes.extend(service.map(|name| ("service.name".into(), name)));
        let file = |setting| variables.exporter(setting).map(|(_, path)| path.into());
        let client = Client {
            url,
            headers: headers.unwrap_or_default(),
            timeout,
            roots: file("CERTIFICATE").or(variables.get("SSL_CERT_FILE").map(Into::into)),
            identity: file("CLIENT_CERTIFICATE").zip(file("CLIENT_KEY")),
        };
        Ok(Some(Self {
            client,
            is_json,
            attributes,
            trace_id,
            parent: parent.map(|parent| parent.span_id),
        }))
    }
}

impl Variables<'_> {
    /// An empty variable counts as unset.
    fn get(&self, name: &str) -> Option<String> {
        let value = self.0(name)?.trim().to_owned();
        (!value.is_empty()).then_some(value)
    }

    /// The name and value of a setting's variable: the one for traces, or else the general one.
    fn exporter(&self, setting: &str) -> Option<(String, String)> {
        let names = ["TRACES_", ""].map(|signal| format!("OTEL_EXPORTER_OTLP_{signal}{setting}"));
        (names.into_iter()).find_map(|name| self.get(&name).map(|value| (name, value)))
    }

    fn url(&self, flag: Option<&Url>) -> Result<Option<Url>, String> {
        let is_set = |name, word| {
            let is_word = |item: &str| item.trim().eq_ignore_ascii_case(word);
            self.get(name).map(|list| list.split(',').any(is_word))
        };
        let is_chosen = is_set("OTEL_TRACES_EXPORTER", "otlp");
        let is_off = is_set("OTEL_SDK_DISABLED", "true") == Some(true) || is_chosen == Some(false);
        let base = match (flag, self.exporter("ENDPOINT")) {
            (Some(url), _) if url.path.ends_with(TRACES_PATH) => return Ok(Some(url.clone())),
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
        let path = format!("{}{TRACES_PATH}", base.path.trim_end_matches('/'));
        Ok(Some(Url { path, ..base }))
    }

    fn is_sampled(&self, trace_id: [u8; 16], parent: Option<&Parent>) -> Result<bool, String> {
        let sampler = self.get("OTEL_TRACES_SAMPLER");
        let sampler = sampler.unwrap_or("parentbased_always_on".into());
        let sampler = sampler.to_lowercase();
        match (sampler.strip_prefix("parentbased_"), parent) {
            (Some(_), Some(parent)) => Ok(parent.is_sampled),
            (root, _) => match root.unwrap_or(&sampler) {
                "always_on" => Ok(true),
                "always_off" => Ok(false),
                "traceidratio" => {
                    let ratio = self.get("OTEL_TRACES_SAMPLER_ARG");
                    let ratio = ratio.and_then(|text| text.parse().ok()).unwrap_or(1.0);
                    // Only the last seven bytes of an id are sure to be random.
                    let random = u128::from_be_bytes(trace_id) % (1 << 56);
                    Ok(random as f64 >= (1.0 - ratio) * (1_u64 << 56) as f64)
                }
                _ => Err(format!(
                    "OTEL_TRACES_SAMPLER is `{sampler}`, which occrun lacks"
                )),
            },
        }
    }
}

impl Parent {
    fn parse(text: &str) -> Option<Self> {
        let fields: Vec<_> = text.split('-').collect();
        let field = |index: usize, digits| {
            let field = fields.get(index).filter(|field| field.len() == digits)?;
            u128::from_str_radix(field, 16).ok()
        };
        field(0, 2).filter(|&version| version != 0xff)?;
        Some(Self {
            trace_id: field(1, 32).filter(|&id| id != 0)?.to_be_bytes(),
            span_id: (field(2, 16).filter(|&id| id != 0)? as u64).to_be_bytes(),
            is_sampled: field(3, 2)? & 1 == 1,
        })
    }
}

/// A variable's `key=value,...`. The values may be secrets, so an error does not show them.
fn pairs((name, text): (String, String)) -> Result<Vec<(String, String)>, String> {
    let pair = |item: &str| {
        let (key, value) = item.split_once('=')?;
        let (key, value) = (percent_decoded(key.trim()), percent_decoded(value.trim()));
        let is_clean = !key.is_empty() && !key.chars().chain(value.chars()).any(char::is_control);
        is_clean.then_some((key, value))
    };
    let items = text.split(',').filter(|item| !item.trim().is_empty());
    let pairs: Option<_> = items.map(pair).collect();
    pairs.ok_or(format!("{name} is not a list of key=value"))
}

fn percent_decoded(text: &str) -> String {
    let mut parts = text.split('%');
    let mut bytes = Vec::from(parts.next().unwrap_or_default());
    for part in parts {
        match part.get(..2).map(|digits| u8::from_str_radix(digits, 16)) {
            Some(Ok(byte)) => bytes.extend([byte].into_iter().chain(part[2..].bytes())),
            _ => bytes.extend(b"%".iter().chain(part.as_bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into()
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The URL that a trace would go to, or the warning.
    fn target(flag: Option<&str>, variables: &[(&str, &str)]) -> String {
        let lookup = |name: &str| {
            let found = variables.iter().find(|(known, _)| name.ends_with(known));
            found.map(|(_, value)| value.to_string())
        };
        let flag = flag.map(|url| url.parse().unwrap());
        match Settings::read(flag.as_ref(), &lookup, [0x40; 16]) {
            Ok(settings) => settings.map_or("none".into(), |s| s.client.url.to_string()),
            Err(why) => why,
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
        let ratio = |ratio| [general, ("SAMPLER", "traceidratio"), ("SAMPLER_ARG", ratio)];
        for off in [
            ("SDK_DISABLED", "TRUE"),
            ("TRACES_EXPORTER", "none"),
            ("SAMPLER", "always_off"),
            ("TRACEPARENT", unsampled),
        ] {
            assert_eq!(target(None, &[general, off]), "none", "{off:?}");
        }
        assert_eq!(target(None, &ratio("0.5")), "none");
        assert_eq!(target(None, &ratio("0.9")), "http://a/v1/traces");
    }

    #[test]
    fn a_bad_variable_is_named() {
        let general = ("OTLP_ENDPOINT", "http://a");
        for (name, value) in [
            ("OTLP_PROTOCOL", "grpc"),
            ("OTLP_TIMEOUT", "5s"),
            ("OTLP_HEADERS", "a=b%0D%0Ac: d"),
            ("TRACES_ENDPOINT", "a:4318"),
        ] {
            assert!(target(None, &[general, (name, value)]).contains(name));
        }
    }
}
