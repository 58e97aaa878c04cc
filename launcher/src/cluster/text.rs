//! Hosts files as people save them, and messages that point into one.

use std::io::Read;
use std::path::{Path, PathBuf};

use occrun_compiler::{decode_text, look_alike};

use crate::error::{BadLine, ConfigError, Error};

/// Far more than the largest cluster needs, so that naming the wrong file reads little of it.
const MAX_BYTES: u64 = 16 << 20;

/// The file's text, without page breaks and fold marks. Each line keeps its number.
pub(super) fn read(path: &Path) -> Result<String, Error> {
    let (name, mut bytes) = (path.display(), Vec::new());
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| Error::read(path, error))?;
    let text = decode_text(&bytes).text;
    if bytes.len() as u64 > MAX_BYTES || text.contains('\0') {
        return Err(Error::config(format!(
            "{name} is not a cluster.toml or a hostfile"
        )));
    }
    Ok(text.split('\n').map(tidy).collect::<Vec<_>>().join("\n"))
}

fn tidy(line: &str) -> String {
    // A DOS code page has symbols where ASCII has control codes, and TOML allows none of those.
    let line = line.replace(|c: char| c.is_ascii_control() && c != '\t', " ");
    let start = line.trim_start().trim_start_matches("--").trim_start();
    if start.starts_with("{{{") || start.starts_with("}}}") {
        return String::new();
    }
    line
}

/// An error at a line of a hosts file, counted from 0.
pub(super) fn error_at(path: &Path, text: &str, line: usize, message: &str) -> Error {
    let source = text.lines().nth(line).unwrap_or_default();
    Error::Config(ConfigError {
        message: message.into(),
        line: Some(Box::new(BadLine {
            path: path.into(),
            number: line + 1,
            text: source.into(),
            help: advice(source),
        })),
    })
}

/// What is wrong with a line that may look right.
fn advice(line: &str) -> Option<String> {
    let setting = line.split('#').next()?;
    let named = setting
        .chars()
        .filter(|c| !c.is_ascii())
        .find_map(|character| {
            let (name, help) = look_alike(character)?;
            Some(format!(
                "this line has {name} (U+{:04X}); {help}",
                u32::from(character)
            ))
        });
    let is_escape = setting.contains('\\') && setting.contains('"');
    named.or(is_escape.then(|| "between double quotes `\\` begins an escape; write `/`".into()))
}

/// The file that `written` means in `folder`, though it may have backslashes or the wrong case.
pub(super) fn find_file(folder: &Path, written: &Path) -> PathBuf {
    let exact = folder.join(written);
    if exact.exists() {
        return exact;
    }
    let slashed = PathBuf::from(written.to_string_lossy().replace('\\', "/"));
    let descend = |path: PathBuf, step: &std::ffi::OsStr| {
        if path.join(step).exists() {
            return Some(path.join(step));
        }
        let entries = std::fs::read_dir(Path::new(".").join(&path)).ok()?;
        let names = entries.flatten().map(|entry| entry.file_name());
        let mut alike = names.filter(|name| name.eq_ignore_ascii_case(step));
        let only = alike.next().filter(|_| alike.next().is_none())?;
        Some(path.join(only))
    };
    let found = slashed.iter().try_fold(folder.to_owned(), descend);
    found.unwrap_or(exact)
}
