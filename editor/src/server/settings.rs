//! `-D`, `-I` and `--dialect`, from the command line or the client.

use std::path::{Path, PathBuf};

use occrun_compiler::{Dialect, Options};
use serde_json::Value;

/// How the server compiles.
#[derive(Debug, Clone, Default)]
pub struct Settings {
    /// Each is `NAME` or `NAME=VALUE`.
    pub defines: Vec<String>,
    /// One that is relative starts at the workspace's first folder.
    pub include_dirs: Vec<PathBuf>,
    /// `None` detects it.
    pub dialect: Option<Dialect>,
    /// The folder under which the built-in libraries are written. `None` takes a temporary one.
    pub cache: Option<PathBuf>,
}

impl Settings {
    /// With each setting that the client names replaced. They may be inside an `occrun` object.
    pub(super) fn updated(&self, sent: &Value) -> Result<Self, String> {
        let sent = sent.get("occrun").unwrap_or(sent);
        let mut settings = self.clone();
        match &sent["defines"] {
            Value::Null => {}
            Value::Object(values) => settings.defines = values.iter().map(define).collect(),
            list => settings.defines = strings(list, "defines")?,
        }
        match &sent["includeDirs"] {
            Value::Null => {}
            list => settings.include_dirs = strings(list, "includeDirs")?,
        }
        match &sent["dialect"] {
            Value::Null => {}
            Value::String(name) if name.is_empty() => settings.dialect = None,
            name => settings.dialect = Some(name.as_str().unwrap_or_default().parse()?),
        }
        Ok(settings)
    }

    /// As for `occrun check` on this machine alone.
    pub(super) fn options(&self, root: &Path) -> Options {
        let threads = std::thread::available_parallelism().map_or(1, usize::from);
        let machine = [
            "OCCRUN.NODES=1".to_owned(),
            format!("OCCRUN.THREADS={threads}"),
        ];
        let split = |define: &String| match define.split_once('=') {
            Some((name, value)) => (name.to_owned(), Some(value.to_owned())),
            None => (define.clone(), None),
        };
        Options {
            // Of two with one name, the later holds.
            defines: machine.iter().chain(&self.defines).map(split).collect(),
            include_dirs: self.include_dirs.iter().map(|dir| root.join(dir)).collect(),
            dialect: self.dialect,
            ..Options::default()
        }
    }
}

fn define((name, value): (&String, &Value)) -> String {
    match value {
        Value::Null => name.clone(),
        Value::String(text) => format!("{name}={text}"),
        _ => format!("{name}={}", value.to_string().to_ascii_uppercase()),
    }
}

fn strings<T: for<'a> From<&'a str>>(list: &Value, key: &str) -> Result<Vec<T>, String> {
    // Lua has one empty table for both a list and an object.
    if list.as_object().is_some_and(|object| object.is_empty()) {
        return Ok(Vec::new());
    }
    let items = list.as_array();
    let items = items.and_then(|items| {
        items
            .iter()
            .map(|item| item.as_str().map(T::from))
            .collect()
    });
    items.ok_or_else(|| format!("the setting `{key}` must be a list of strings"))
}
