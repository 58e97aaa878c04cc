//! The list of benchmarks.

use std::collections::BTreeMap;

use figment::Figment;
use figment::providers::{Format, Toml};
use serde::Deserialize;

/// `benches/`, from which the list's paths start.
pub(crate) const FOLDER: &str = env!("CARGO_MANIFEST_DIR");

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Suite {
    /// Environment variables for every command.
    pub(crate) variables: BTreeMap<String, String>,
    /// Commands that build peers or inputs, by name.
    pub(crate) build: BTreeMap<String, String>,
    pub(crate) benchmark: Vec<Benchmark>,
    pub(crate) pattern: Vec<Pattern>,
    pub(crate) scale: Vec<Scale>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Benchmark {
    pub(crate) name: String,
    pub(crate) group: String,
    /// The kind of rig that it runs on.
    pub(crate) rig: Option<String>,
    /// Whether its command takes `$FORM`.
    #[serde(default)]
    pub(crate) forms: bool,
    /// What must be built first.
    #[serde(default)]
    pub(crate) needs: Vec<String>,
    pub(crate) command: String,
    /// The file that every command must print. With none, they must print nothing.
    output: Option<String>,
    /// The fewest runs that give a steady figure.
    #[serde(default)]
    pub(crate) runs: u16,
    pub(crate) peers: Vec<Peer>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Peer {
    pub(crate) name: String,
    pub(crate) command: String,
}

/// What a program's messages are made of.
#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub(crate) enum Form {
    /// Values of a fixed size
    Plain,
    /// A variant protocol
    Variant,
    /// Counted arrays
    Counted,
}

impl Form {
    /// What `$FORM` is.
    pub(crate) fn flag(self) -> &'static str {
        match self {
            Form::Plain => "",
            Form::Variant => "-DVARIANT",
            Form::Counted => "-DCOUNTED",
        }
    }

    /// The name of a benchmark's row in this form.
    pub(crate) fn row(self, name: &str) -> String {
        match self {
            Form::Plain => name.into(),
            Form::Variant => format!("{name}, variant"),
            Form::Counted => format!("{name}, counted"),
        }
    }
}

/// A program whose round trips are counted. Its group is `round-trips`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Pattern {
    pub(crate) name: String,
    /// What it does `$N` times.
    pub(crate) unit: String,
    /// The processors of each node, as `rig` takes them.
    pub(crate) map: String,
    /// A command that prints its input.
    pub(crate) input: Option<String>,
    pub(crate) arguments: String,
}

/// A job that is run at two sizes. Its group is `scale`.
#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Scale {
    pub(crate) name: String,
    /// The smaller value of `$N`.
    pub(crate) size: u64,
    /// Makes the input, and is not timed.
    pub(crate) prepare: Option<String>,
    pub(crate) command: String,
}

impl Suite {
    pub(crate) fn read() -> Result<Suite, String> {
        Figment::from(Toml::file_exact(format!("{FOLDER}/benchmarks.toml")))
            .extract()
            .map_err(|error| error.to_string())
    }

    /// Keeps what has one of these names or is in one of these groups; all if none is given.
    pub(crate) fn select(&mut self, names: &[String]) -> Result<(), String> {
        let benchmarks = self.benchmark.iter().flat_map(|b| [&*b.name, &*b.group]);
        let scales = self.scale.iter().flat_map(|s| [&*s.name, "scale"]);
        let patterns = self.pattern.iter().flat_map(|p| [&*p.name, "round-trips"]);
        let known: Vec<&str> = benchmarks.chain(patterns).chain(scales).collect();
        if let Some(name) = names.iter().find(|name| !known.contains(&name.as_str())) {
            return Err(format!(
                "benchmarks.toml has no benchmark or group `{name}`"
            ));
        }
        let wanted = |own: [&str; 2]| names.is_empty() || names.iter().any(|n| own.contains(&&**n));
        self.benchmark.retain(|b| wanted([&b.name, &b.group]));
        self.pattern.retain(|p| wanted([&p.name, "round-trips"]));
        self.scale.retain(|s| wanted([&s.name, "scale"]));
        Ok(())
    }
}

impl Benchmark {
    pub(crate) fn expected_output(&self) -> Result<String, String> {
        let Some(path) = &self.output else {
            return Ok(String::new());
        };
        std::fs::read_to_string(format!("{FOLDER}/{path}"))
            .map_err(|error| format!("{path}: {error}"))
    }
}
