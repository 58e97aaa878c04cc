//! The kinds of value that settings have. Each reads the same from a flag, a variable or a file.

use std::fmt;
use std::io;
use std::net::{IpAddr, SocketAddr};
use std::ops::RangeInclusive;
use std::str::FromStr;
use std::time::Duration;

use occrun_node_daemon::control::{DEFAULT_PORT, Ports};
use serde::de::{self, Deserialize, Deserializer, Visitor};

/// The most nodes in a job.
pub(crate) const MAX_NODES: u32 = 4096;

const MAX_THREADS: u32 = 1024;
const YEAR_SECONDS: f64 = 365.0 * 86_400.0;

/// A count of worker threads.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Threads(pub(crate) u32);

impl FromStr for Threads {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let count = text.parse().ok().filter(|n| (1..=MAX_THREADS).contains(n));
        let expected = || format!("expected a number of threads from 1 to {MAX_THREADS}");
        count.map(Self).ok_or_else(expected)
    }
}

/// A count of nodes.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Count(pub(crate) u32);

impl FromStr for Count {
    type Err = String;

    fn from_str(text: &str) -> Result<Self, String> {
        let count = text.parse().ok().filter(|n| (1..=MAX_NODES).contains(n));
        let expected = || format!("expected a number of nodes from 1 to {MAX_NODES}");
        count.map(Self).ok_or_else(expected)
    }
}

/// What messages call a node.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Name(pub(crate) String);

impl FromStr for Name {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let fits = !text.trim().is_empty() && !text.contains(char::is_control);
        fits.then(|| Self(text.into()))
            .ok_or("expected a name, on one line")
    }
}

/// A length of time, in seconds unless it has a unit.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Seconds(pub(crate) Duration);

impl FromStr for Seconds {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let seconds = with_unit(text, |unit| match unit {
            "ms" => Some(0.001),
            "" | "s" => Some(1.0),
            "m" | "min" => Some(60.0),
            "h" => Some(3600.0),
            "d" => Some(86_400.0),
            _ => None,
        });
        (seconds.filter(|seconds| (0.001..=YEAR_SECONDS).contains(seconds)))
            .map(|seconds| Self(Duration::from_secs_f64(seconds)))
            .ok_or("expected a time from 1ms to 365d, such as 30, 500ms, 1.5s, 10m or 2h")
    }
}

/// How long a node or link may be silent. Below 200 ms, ordinary scheduling delays would be taken
/// for partitions.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct PartitionLimit(pub(crate) Duration);

impl FromStr for PartitionLimit {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let allowed = Duration::from_millis(200)..=Duration::from_secs(6 * 3600);
        match text.parse() {
            Ok(Seconds(limit)) if allowed.contains(&limit) => Ok(Self(limit)),
            _ => Err("expected a time from 200ms to 6h, such as 30s"),
        }
    }
}

/// An amount of memory. Every unit is a power of 1024.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Bytes(pub(crate) u64);

impl FromStr for Bytes {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let bytes = with_unit(text, |unit| {
            let prefix = unit.trim_end_matches('b').trim_end_matches('i');
            let power = ["", "k", "m", "g", "t"].iter().position(|&p| p == prefix)?;
            Some(1024_f64.powi(power as i32))
        });
        (bytes.filter(|&bytes| bytes >= f64::from(1 << 20)))
            .map(|bytes| Self(bytes as u64))
            .ok_or("expected a size of at least 1M, such as 512M or 4G")
    }
}

fn with_unit(text: &str, scale: impl Fn(&str) -> Option<f64>) -> Option<f64> {
    let (number, unit) = text.split_at(text.find(char::is_alphabetic).unwrap_or(text.len()));
    Some(number.trim().parse::<f64>().ok()? * scale(&unit.trim().to_lowercase())?)
}

/// `N` or `FIRST-LAST`.
fn range<T: FromStr + PartialOrd>(text: &str) -> Option<RangeInclusive<T>> {
    let text = text.trim();
    let dash = text.match_indices('-').map(|(at, _)| at).find(|&at| at > 0);
    let (first, last) = dash.map_or((text, text), |at| (&text[..at], &text[at + 1..]));
    let range = first.trim().parse().ok()?..=last.trim().parse().ok()?;
    (!range.is_empty()).then_some(range)
}

/// UDP ports.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct PortRange(pub(crate) Ports);

impl FromStr for PortRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let ports = range(text).filter(|ports: &Ports| *ports.start() > 0);
        ports
            .map(Self)
            .ok_or("expected a port, or a range such as 7401-7416")
    }
}

impl fmt::Display for PortRange {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{}-{}", self.0.start(), self.0.end())
    }
}

/// Processor numbers.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct ProcessorRange(pub(crate) RangeInclusive<i32>);

impl FromStr for ProcessorRange {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let expected = "expected a processor number, or a range such as \"10-19\"";
        range(text).map(Self).ok_or(expected)
    }
}

/// A host name or an IP address, and a port.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Address {
    pub(crate) host: String,
    pub(crate) port: u16,
}

impl FromStr for Address {
    type Err = &'static str;

    fn from_str(text: &str) -> Result<Self, &'static str> {
        let expected = "expected HOST or HOST:PORT, such as big.example.org:7400 or [::1]:7400";
        let (host, port) = match text.rsplit_once(':') {
            Some((host, port)) if text.parse::<IpAddr>().is_err() && !text.ends_with(']') => {
                (host, port.parse().map_err(|_| expected)?)
            }
            _ => (text, DEFAULT_PORT),
        };
        let bracketed = host
            .strip_prefix('[')
            .and_then(|host| host.strip_suffix(']'));
        let host = bracketed.unwrap_or(host).to_owned();
        let fits = |c: char| c.is_alphanumeric() || ".-_:%".contains(c);
        let valid = !host.is_empty() && host.chars().all(fits);
        valid.then_some(Self { host, port }).ok_or(expected)
    }
}

impl fmt::Display for Address {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        if self.host.contains(':') {
            write!(f, "[{}]:{}", self.host, self.port)
        } else {
            write!(f, "{}:{}", self.host, self.port)
        }
    }
}

impl Address {
    /// Its addresses, each once, in the resolver's order. There is at least one.
    pub(crate) async fn resolve(&self) -> io::Result<Vec<SocketAddr>> {
        let failed = |why: &dyn fmt::Display| {
            io::Error::other(format!("cannot find the host `{}`: {why}", self.host))
        };
        let found = tokio::net::lookup_host((self.host.as_str(), self.port)).await;
        let mut addresses = Vec::new();
        for address in found.map_err(|error| failed(&error))? {
            if !addresses.contains(&address) {
                addresses.push(address);
            }
        }
        if addresses.is_empty() {
            return Err(failed(&"it has no address"));
        }
        Ok(addresses)
    }
}

/// Whether ssh would take this as a host, and not as an option.
pub(super) fn is_destination(text: &str) -> bool {
    let fits = |c: char| c.is_alphanumeric() || c == ' ' || c.is_ascii_graphic();
    !text.is_empty() && !text.starts_with('-') && text.chars().all(fits)
}

/// The IP addresses of an advertised host, if there is one.
pub(crate) async fn resolve_advertised(host: Option<&str>) -> io::Result<Vec<IpAddr>> {
    let Some(host) = host else {
        return Ok(Vec::new());
    };
    let host = host.trim_start_matches('[').trim_end_matches(']').into();
    let addresses = Address { host, port: 0 }.resolve().await?;
    Ok(addresses.iter().map(SocketAddr::ip).collect())
}

/// A command and its first arguments: a list, or one string that is split at spaces.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct CommandLine {
    pub(crate) program: String,
    pub(crate) arguments: Vec<String>,
}

impl CommandLine {
    pub(crate) fn command(&self) -> tokio::process::Command {
        let mut command = tokio::process::Command::new(&self.program);
        command.args(&self.arguments);
        command
    }
}

impl<'de> Deserialize<'de> for CommandLine {
    fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
        #[derive(serde::Deserialize)]
        #[serde(
            untagged,
            expecting = "expected a command, as a string or a list of strings"
        )]
        enum Written {
            Line(String),
            Words(Vec<String>),
        }
        let mut arguments = match Written::deserialize(deserializer)? {
            Written::Line(line) => line.split_whitespace().map(String::from).collect(),
            Written::Words(words) => words,
        };
        if arguments.is_empty() {
            return Err(de::Error::custom("the command is empty"));
        }
        let program = arguments.remove(0);
        Ok(Self { program, arguments })
    }
}

/// Takes a string or a number as its text.
struct Text;

impl Visitor<'_> for Text {
    type Value = String;

    fn expecting(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("a string or a number")
    }

    fn visit_str<E>(self, text: &str) -> Result<String, E> {
        Ok(text.into())
    }

    fn visit_i64<E>(self, number: i64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_u64<E>(self, number: u64) -> Result<String, E> {
        Ok(number.to_string())
    }

    fn visit_f64<E>(self, number: f64) -> Result<String, E> {
        Ok(number.to_string())
    }
}

macro_rules! deserialize_from_text {
    ($($name:ident),*) => {$(
        impl<'de> Deserialize<'de> for $name {
            fn deserialize<D: Deserializer<'de>>(deserializer: D) -> Result<Self, D::Error> {
                deserializer.deserialize_any(Text)?.parse().map_err(de::Error::custom)
            }
        }
    )*};
}

deserialize_from_text!(
    Count,
    Name,
    Threads,
    Seconds,
    PartitionLimit,
    PortRange,
    ProcessorRange,
    Address
);

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn times_and_sizes_have_units() {
        let millis = |text: &str| text.parse().ok().map(|Seconds(time)| time.as_millis());
        let good = ["30", "500ms", "1.5 s", "2m"].map(millis);
        assert_eq!(good, [30_000, 500, 1500, 120_000].map(Some));
        assert_eq!(
            ["", "0", "-1", "inf", "NaN", "1e99", "5x"].map(millis),
            [None; 7]
        );
        let megabytes = |text: &str| text.parse().ok().map(|Bytes(bytes)| bytes >> 20);
        assert_eq!(
            ["64M", "64MB", "64Mi", "65536kib"].map(megabytes),
            [Some(64); 4]
        );
        assert_eq!(["64", "M", "-1G"].map(megabytes), [None; 3]);
    }

    #[test]
    fn ranges_may_be_negative_but_not_backward() {
        let ranges = ["7", "10-19", "-3--1", "-2"].map(range::<i32>);
        assert_eq!(ranges, [7..=7, 10..=19, -3..=-1, -2..=-2].map(Some));
        assert!(
            ["9-1", "1-", "", "a"]
                .iter()
                .all(|text| range::<i32>(text).is_none())
        );
    }

    #[test]
    fn addresses_have_a_default_port() {
        let shown = |text: &str| text.parse::<Address>().map(|address| address.to_string());
        let good = ["big", "big:1", "::1", "[::1]", "[::1]:2"].map(|text| shown(text).unwrap());
        assert_eq!(
            good,
            ["big:7400", "big:1", "[::1]:7400", "[::1]:7400", "[::1]:2"]
        );
        assert!(
            ["", ":1", "big:", "big:99999", "udp://big:1"]
                .iter()
                .all(|t| shown(t).is_err())
        );
    }
}
