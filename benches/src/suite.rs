//! The list of benchmarks.

use std::collections::BTreeMap;

use figment::Figment;
use figment::providers::{Format, Toml};
use serde::Deserialize;

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Suite {
    /// Environment variables for every command.
    pub(crate) variables: BTreeMap<String, String>,
    /// Commands that build peers or inputs, by name.
    pub(crate) build: BTreeMap<String, String>,
    benchmark: Vec<Benchmark>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Benchmark {
    pub(crate) name: String,
    group: String,
    /// What must be built first.
    #[serde(default)]
    pub(crate) needs: Vec<String>,
    pub(crate) command: String,
    /// The file that every command must print. With none, they must print nothing.
    output: Option<String>,
    /// The fewest runs that give a steady figure.
    #[serde(default)]
    pub(crate) runs: u16,
    pub(crate) most_megabytes: Option<f64>,
    pub(crate) peers: Vec<Peer>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub(crate) struct Peer {
    pub(crate) name: String,
    pub(crate) command: String,
    /// The least that the peer's time over occrun's should be.
    pub(crate) goal: Option<f64>,
}

impl Suite {
    pub(crate) fn read(path: &str) -> Result<Suite, String> {
        Figment::from(Toml::file_exact(path))
            .extract()
            .map_err(|error| error.to_string())
    }

    /// The benchmarks with these names or in these groups; all of them if none is given.
    pub(crate) fn select(&self, names: &[String]) -> Result<Vec<&Benchmark>, String> {
        let answers = |b: &Benchmark, name: &String| [&b.name, &b.group].contains(&name);
        if let Some(name) = names
            .iter()
            .find(|n| !self.benchmark.iter().any(|b| answers(b, n)))
        {
            return Err(format!(
                "benchmarks.toml has no benchmark or group `{name}`"
            ));
        }
        let wanted = |b: &&Benchmark| names.is_empty() || names.iter().any(|name| answers(b, name));
        Ok(self.benchmark.iter().filter(wanted).collect())
    }
}

impl Benchmark {
    pub(crate) fn expected_output(&self) -> Result<String, String> {
        let Some(path) = &self.output else {
            return Ok(String::new());
        };
        std::fs::read_to_string(path).map_err(|error| format!("{path}: {error}"))
    }
}
