//! cluster.toml: its tables, and where in it a mistake lies.

use std::collections::BTreeSet;
use std::path::{Path, PathBuf};

use figment::Figment;
use figment::error::Kind as Problem;
use figment::providers::{Format, Toml};
use serde::Deserialize;
use toml_edit::ImDocument;

use super::text::{error_at, find_file};
use super::values::{Address, Count, Name, PortRange, ProcessorRange, Threads, is_destination};
use super::{Kind, Member};
use crate::error::Error;

/// `[[node]]`
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[node]] table")]
pub(super) struct NodeTable {
    name: Option<Name>,
    #[serde(default)]
    local: bool,
    ssh: Option<String>,
    address: Option<Address>,
    threads: Option<Threads>,
    #[serde(default)]
    processors: Vec<ProcessorRange>,
    advertise: Option<String>,
    ports: Option<PortRange>,
}

/// `[[group]]`
#[derive(Debug, Deserialize)]
#[serde(deny_unknown_fields, expecting = "a [[group]] table")]
pub(super) struct GroupTable {
    name: Option<Name>,
    dns: Address,
    count: Option<Count>,
    threads: Option<Threads>,
}

/// A file that is valid TOML.
pub(super) struct ClusterFile<'a> {
    path: &'a Path,
    document: ImDocument<&'a str>,
}

impl<'a> ClusterFile<'a> {
    pub(super) fn parse(path: &'a Path, text: &'a str) -> Result<Self, Error> {
        let document = ImDocument::parse(text).map_err(|error| {
            let line = line_of(text, error.span().map_or(0, |span| span.start));
            error_at(
                path,
                text,
                line,
                &error.message().trim().replace('\n', ": "),
            )
        })?;
        Ok(Self { path, document })
    }

    pub(super) fn figment(&self) -> Figment {
        Figment::from(Toml::string(self.document.raw()))
    }

    /// A path that the file gives, which is relative to the file's own folder.
    pub(super) fn resolve(&self, path: &Path) -> PathBuf {
        match (path.strip_prefix("~"), std::env::home_dir()) {
            (Ok(rest), Some(home)) => find_file(&home, rest),
            _ => find_file(&self.path.with_file_name(""), path),
        }
    }

    pub(super) fn members(
        &self,
        nodes: &[NodeTable],
        groups: &[GroupTable],
    ) -> Result<Vec<Member>, Error> {
        let (mut members, mut names) = (Vec::<Member>::new(), BTreeSet::new());
        for (index, table) in nodes.iter().enumerate() {
            let at = |key, message: &str| self.error(&["node", &index.to_string(), key], message);
            let member = table.member(index).map_err(|(key, why)| at(key, why))?;
            if !names.insert(member.name.clone()) {
                let advice = "give each node its own `name`";
                return Err(at(
                    "name",
                    &format!("two nodes are named `{}`; {advice}", member.name),
                ));
            }
            if let Some(message) = members.iter().find_map(|other| shared_pin(other, &member)) {
                return Err(at("processors", &message));
            }
            members.push(member);
        }
        for table in groups {
            let count = table.count.map(|count| count.0);
            let name = table.name.as_ref().map_or(&table.dns.host, |name| &name.0);
            members.push(Member {
                threads: table.threads.map(|threads| threads.0),
                ..Member::new(name, Kind::Group(table.dns.clone(), count))
            });
        }
        if members.is_empty() {
            let path = self.path.display();
            return Err(Error::config(format!(
                "{path} has no [[node]] or [[group]]"
            )));
        }
        Ok(members)
    }

    pub(super) fn explain(&self, error: &figment::Error) -> Error {
        let path: Vec<&str> = error.path.iter().map(String::as_str).collect();
        let key = path.iter().rfind(|step| step.parse::<usize>().is_err());
        let key = key.copied().unwrap_or_default();
        let message = match &error.kind {
            Problem::UnknownField(name, known) => {
                format!(
                    "unknown key `{name}`; the keys here are {}",
                    known.join(", ")
                )
            }
            Problem::MissingField(name) => format!("this [[{key}]] needs the key `{name}`"),
            Problem::InvalidType(..) if matches!(path[..], ["node" | "group"]) => {
                format!("`{key}` is a list of tables: write [[{key}]]")
            }
            problem => format!("bad value for `{key}`: {problem}"),
        };
        self.error(&path, &message)
    }

    /// An error at the last of these keys and indices that the file has.
    fn error(&self, path: &[&str], message: &str) -> Error {
        let (mut item, mut offset) = (self.document.as_item(), 0);
        for &step in path {
            let key = item.as_table_like().and_then(|table| table.key(step));
            let inner = item
                .get(step)
                .or_else(|| item.get(step.parse::<usize>().ok()?));
            let Some(inner) = inner else { break };
            let span = key.and_then(|key| key.span()).or_else(|| inner.span());
            (item, offset) = (inner, span.map_or(offset, |span| span.start));
        }
        let text = self.document.raw();
        error_at(self.path, text, line_of(text, offset), message)
    }
}

impl NodeTable {
    /// The node, or the key at fault and why.
    fn member(&self, index: usize) -> Result<Member, (&'static str, &'static str)> {
        let (kind, name) = match (self.local, &self.ssh, &self.address) {
            (true, None, None) => (Kind::Local, format!("node{index}")),
            (false, Some(host), None) if !is_destination(host) => {
                return Err((
                    "ssh",
                    "`ssh` must be a destination, such as me@lab.example.org",
                ));
            }
            (false, Some(host), None) => (Kind::Ssh(host.clone()), host.clone()),
            (false, None, Some(address)) => (Kind::Daemon(address.clone()), address.to_string()),
            _ => {
                return Err((
                    "",
                    "a node needs exactly one of `local = true`, `ssh` and `address`",
                ));
            }
        };
        Ok(Member {
            threads: self.threads.map(|threads| threads.0),
            pinned: self.processors.clone(),
            advertise: self.advertise.clone(),
            ports: self.ports.clone(),
            ..Member::new(self.name.clone().map_or(name, |name| name.0), kind)
        })
    }
}

fn shared_pin(first: &Member, second: &Member) -> Option<String> {
    let pairs = first
        .pinned
        .iter()
        .flat_map(|a| second.pinned.iter().map(move |b| (&a.0, &b.0)));
    let mut overlaps = pairs.map(|(a, b)| *a.start().max(b.start())..=*a.end().min(b.end()));
    let processor = *overlaps.find(|overlap| !overlap.is_empty())?.start();
    let (first, second) = (&first.name, &second.name);
    Some(format!(
        "`processors` pins processor {processor} to both `{first}` and `{second}`"
    ))
}

fn line_of(text: &str, offset: usize) -> usize {
    let before = text.trim_end().bytes().take(offset);
    before.filter(|&byte| byte == b'\n').count()
}
