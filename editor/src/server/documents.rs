//! The texts that the client has open, which hide the files on disk.

use std::collections::BTreeMap;
use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::os::unix::ffi::OsStringExt;
use std::path::{Component, Path, PathBuf};
use std::time::SystemTime;

use lsp_types::{
    DidChangeTextDocumentParams, TextDocumentContentChangeEvent as Change, TextDocumentItem, Uri,
};
use occrun_compiler::limits;
use percent_encoding::{AsciiSet, NON_ALPHANUMERIC, percent_decode_str, percent_encode};

use super::position::LineIndex;

/// A path with its links resolved, so that one file has one key however it is reached.
#[derive(Clone, PartialEq, Eq, PartialOrd, Ord)]
pub(super) struct Key(PathBuf);

impl Key {
    /// The file need not have been saved yet.
    pub(super) fn of(path: &Path) -> Self {
        let unsaved = || Some(path.parent()?.canonicalize().ok()?.join(path.file_name()?));
        let resolved = path.canonicalize().ok().or_else(unsaved);
        Self(resolved.unwrap_or_else(|| without_dots(path)))
    }

    pub(super) fn path(&self) -> &Path {
        &self.0
    }
}

/// Differs whenever a file's contents may.
#[derive(PartialEq)]
pub(super) enum Stamp {
    Open(u64),
    Saved(Option<SystemTime>, u64),
    Missing,
}

#[derive(Clone)]
pub(super) struct Document {
    /// As the client spells it.
    pub(super) uri: Uri,
    pub(super) path: PathBuf,
    pub(super) version: i32,
    pub(super) text: String,
    /// No other state of any document has had this number.
    pub(super) revision: u64,
}

#[derive(Clone, Default)]
pub(super) struct Documents {
    open: BTreeMap<Key, Document>,
    revisions: u64,
}

impl Documents {
    pub(super) fn open(&mut self, item: TextDocumentItem) {
        self.set(item.uri, item.version, item.text);
    }

    pub(super) fn set(&mut self, uri: Uri, version: i32, text: String) {
        self.revisions += 1;
        let document = Document {
            path: path_of(&uri.0),
            uri,
            version,
            text,
            revision: self.revisions,
        };
        self.open.insert(Key::of(&document.path), document);
    }

    pub(super) fn change(&mut self, params: DidChangeTextDocumentParams) {
        let uri = params.text_document.text_document_identifier.uri;
        let mut text = self.close(&uri).map(|old| old.text).unwrap_or_default();
        for change in params.content_changes {
            match change {
                Change::TextDocumentContentChangeWholeDocument(whole) => text = whole.text,
                Change::TextDocumentContentChangePartial(part) => {
                    let lines = LineIndex::new(&text);
                    let [start, end] =
                        [part.range.start, part.range.end].map(|at| lines.offset(&text, at));
                    text.replace_range(start..end.max(start), &part.text);
                }
            }
        }
        self.set(uri, params.text_document.version, text);
    }

    /// By its URI first, since its key changes if a link on its path does.
    pub(super) fn close(&mut self, uri: &Uri) -> Option<Document> {
        let found = self.open.iter().find(|(_, document)| document.uri == *uri);
        let key = found.map_or_else(|| Key::of(&path_of(&uri.0)), |(key, _)| key.clone());
        self.open.remove(&key)
    }

    pub(super) fn get(&self, key: &Key) -> Option<&Document> {
        self.open.get(key)
    }

    pub(super) fn all(&self) -> impl Iterator<Item = (&Key, &Document)> {
        self.open.iter()
    }

    pub(super) fn stamp(&self, path: &Path) -> Stamp {
        match (self.get(&Key::of(path)), path.metadata()) {
            (Some(document), _) => Stamp::Open(document.revision),
            (None, Ok(file)) => Stamp::Saved(file.modified().ok(), file.len()),
            (None, Err(_)) => Stamp::Missing,
        }
    }

    pub(super) fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        if let Some(document) = self.get(&Key::of(path)) {
            // The compiler takes CR CR LF for one line end, and the protocol for two.
            return Ok(document.text.replace("\r\n", "\n").into());
        }
        // A pipe or a terminal could keep the server waiting for ever.
        if !path.metadata()?.is_file() {
            return Err(io::ErrorKind::NotFound.into());
        }
        let mut bytes = Vec::new();
        let mut file = File::open(path)?.take(limits::SOURCE_BYTES as u64 + 1);
        file.read_to_end(&mut bytes)?;
        Ok(bytes)
    }

    pub(super) fn uri(&self, path: &Path) -> Uri {
        let (key, plain) = (Key::of(path), without_dots(path));
        match self.get(&key) {
            Some(document) => document.uri.clone(),
            None if Key::of(&plain) == key => uri_of(&plain),
            None => uri_of(key.path()),
        }
    }
}

/// The names in a folder.
pub(super) fn list(folder: &Path) -> Vec<OsString> {
    let entries = std::fs::read_dir(Path::new(".").join(folder));
    let entries = entries.into_iter().flatten().flatten();
    entries.map(|entry| entry.file_name()).collect()
}

/// A URI that names no file, such as `untitled:1`, stands for itself.
pub(super) fn path_of(uri: &str) -> PathBuf {
    let Some(rest) = uri.strip_prefix("file:") else {
        return uri.into();
    };
    let path = match rest.strip_prefix("//") {
        Some(with_host) => &with_host[with_host.find('/').unwrap_or(0)..],
        None => rest,
    };
    OsString::from_vec(percent_decode_str(path).collect()).into()
}

fn uri_of(path: &Path) -> Uri {
    const ESCAPED: &AsciiSet = &NON_ALPHANUMERIC
        .remove(b'/')
        .remove(b'.')
        .remove(b'-')
        .remove(b'_')
        .remove(b'~');
    let path = std::path::absolute(path).unwrap_or_else(|_| path.into());
    let escaped = percent_encode(path.as_os_str().as_encoded_bytes(), ESCAPED);
    Uri(format!("file://{escaped}"))
}

fn without_dots(path: &Path) -> PathBuf {
    let mut plain = PathBuf::new();
    for component in path.components() {
        if component != Component::ParentDir || !plain.pop() {
            plain.push(component);
        }
    }
    plain
}
