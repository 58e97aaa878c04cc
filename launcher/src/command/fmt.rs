//! `occrun fmt`.

use std::fs::{self, File};
use std::io::{self, Read, Write};
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::{Path, PathBuf};

use occrun_compiler::{Dialect, MessageFormat, limits};
use occrun_editor::{format, is_occam_file};

use super::exit::{Exit, Failure, print, say};
use super::{cli, logging};

/// Goes on after a file that fails, and ends with the gravest status.
pub(super) fn fmt(flags: &cli::Fmt) -> Result<(), Failure> {
    let mut exit = Exit::Success;
    let mut report = |failure: Failure| {
        say(&failure.text);
        if failure.exit.code() > exit.code() {
            exit = failure.exit;
        }
    };
    let mut files = Vec::new();
    for path in &flags.paths {
        collect(path, &mut files).unwrap_or_else(&mut report);
    }
    for path in &files {
        format_one(path, flags).unwrap_or_else(&mut report);
    }
    match exit {
        Exit::Success => Ok(()),
        _ => Err(Failure::rendered(exit, "")),
    }
}

/// A file, or the occam files under a folder. Hidden names and links in a folder are passed over.
fn collect(path: &Path, files: &mut Vec<PathBuf>) -> Result<(), Failure> {
    if path == "-" || !path.is_dir() {
        files.push(path.into());
        return Ok(());
    }
    let entries = fs::read_dir(path).and_then(Iterator::collect::<io::Result<Vec<_>>>);
    let mut entries = entries.map_err(|error| cannot("read", path, &error))?;
    entries.retain(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."));
    entries.sort_by_key(fs::DirEntry::file_name);
    for entry in entries {
        let path = entry.path();
        let is_occam = is_occam_file(&path);
        if (entry.file_type()).is_ok_and(|kind| kind.is_dir() || kind.is_file() && is_occam) {
            collect(&path, files)?;
        }
    }
    Ok(())
}

fn format_one(path: &Path, flags: &cli::Fmt) -> Result<(), Failure> {
    let is_input = path == "-";
    let name = if is_input { Path::new("<stdin>") } else { path };
    let bytes = match is_input {
        true => read(io::stdin()),
        false => File::open(path).and_then(read),
    };
    let bytes = bytes.map_err(|error| cannot("read", name, &error))?;
    let formatted = formatted(name, &bytes, flags.dialect)?;
    match (flags.check, is_input) {
        (false, true) => print(formatted),
        _ if formatted == bytes => Ok(()),
        (false, false) => replace(path, &formatted).map_err(|error| cannot("write", path, &error)),
        (true, _) => {
            print(format!("{}\n", name.display()))?;
            Err(Failure::rendered(Exit::RunTime, ""))
        }
    }
}

fn read(source: impl Read) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    let limit = limits::SOURCE_BYTES;
    if source.take(limit as u64 + 1).read_to_end(&mut bytes)? > limit {
        let message = format!("it is past the limit of {} MiB", limit >> 20);
        return Err(io::Error::other(message));
    }
    Ok(bytes)
}

fn formatted(name: &Path, bytes: &[u8], dialect: Option<Dialect>) -> Result<Vec<u8>, Failure> {
    format::file(name, bytes, dialect).map_err(|error| match error {
        format::Error::Syntax(failure) if logging::colour() => {
            Failure::rendered(Exit::Compile, failure.render(MessageFormat::Colour))
        }
        format::Error::Syntax(failure) => Failure::rendered(Exit::Compile, failure.to_string()),
        _ => Failure::new(Exit::Compile, error),
    })
}

/// Writes beside the file and renames, so that the file is always whole. A link's target is what
/// is replaced, and it keeps its owner and its permissions.
fn replace(path: &Path, contents: &[u8]) -> io::Result<()> {
    let path = path.canonicalize()?;
    let old = path.metadata()?;
    if !old.is_file() {
        return Err(io::Error::other("it is not a regular file"));
    }
    if old.permissions().readonly() {
        return Err(io::Error::other("it is read-only"));
    }
    // A rename asks only for the folder's permission.
    File::options().append(true).open(&path)?;
    let mut new = tempfile::NamedTempFile::new_in(path.parent().unwrap_or(&path))?;
    new.write_all(contents)?;
    // Only root may give a file away, but its group can often be kept.
    let _ = fchown(&new, Some(old.uid()), Some(old.gid()))
        .or_else(|_| fchown(&new, None, Some(old.gid())));
    new.as_file().set_permissions(old.permissions())?;
    new.as_file().sync_all()?;
    new.persist(&path)?;
    Ok(())
}

fn cannot(verb: &str, path: &Path, error: &io::Error) -> Failure {
    Failure::usage(format!("cannot {verb} {}: {error}", path.display()))
}
