//! What the compiler says of one main file and all that it names.

use std::any::Any;
use std::cell::{Cell, OnceCell};
use std::ffi::OsString;
use std::io;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::rc::Rc;
use std::sync::{Mutex, PoisonError};

use lsp_types::{Location, Position, Range, TextEdit, Uri};
use occrun_compiler::index::{DefinitionId, Index};
use occrun_compiler::{
    Diagnostic, Dialect, FileId, Options, SourceFile, SourceMap, SourceProvider, Span, decode_text,
    layout,
};

use super::FrontEnd;
use super::documents::{self, Documents, Key, Stamp};
use super::library::{self, Library};
use super::position::LineIndex;

pub(super) struct Program {
    pub(super) sources: SourceMap,
    pub(super) diagnostics: Vec<Diagnostic>,
    pub(super) index: Index,
    /// Indexed like `sources`. There is always a first.
    files: Vec<File>,
    /// Of each path that the compiler tried, found or not.
    stamps: Vec<(PathBuf, Stamp)>,
    dialect: OnceCell<Dialect>,
}

pub(super) struct File {
    pub(super) key: Key,
    pub(super) uri: Uri,
    lines: LineIndex,
    /// The client's text starts with a byte-order mark, which the compiler's lacks.
    has_mark: bool,
    /// For a built-in file: it is known to be on disk.
    is_written: Cell<bool>,
}

/// A position in a program.
#[derive(Clone)]
pub(super) struct Place {
    pub(super) program: Rc<Program>,
    pub(super) file: FileId,
    pub(super) offset: u32,
}

impl Place {
    /// The name that is here, and its definition.
    pub(super) fn name(&self) -> Option<(Span, DefinitionId)> {
        self.program.index.name_at(self.file, self.offset)
    }

    /// The text of the whole file.
    pub(super) fn text(&self) -> &str {
        &self.program.sources.file(self.file).text
    }

    /// The same position in another program, if that has the file.
    pub(super) fn in_program(&self, program: Rc<Program>) -> Option<Self> {
        Some(Self {
            file: program.find(&self.program.file(self.file).key)?,
            offset: self.offset,
            program,
        })
    }
}

impl Program {
    /// If the compiler panics, the program has that as its one error.
    pub(super) fn inspect(
        path: &Path,
        documents: &Documents,
        options: &Options,
        library: &Library,
        front_end: FrontEnd,
    ) -> Self {
        let provider = Provider {
            documents,
            stamps: Mutex::default(),
        };
        let inspect = AssertUnwindSafe(|| front_end(path, &provider, options));
        let (mut sources, diagnostics, index) = match catch_unwind(inspect) {
            Ok(found) => (found.sources, found.diagnostics, found.index),
            Err(panic) => {
                let error = Diagnostic::general(panic_message(panic));
                (SourceMap::default(), vec![error], Index::default())
            }
        };
        if sources.files().is_empty() {
            let text = decode_text(&provider.read(path).unwrap_or_default()).text;
            sources.add(path.display().to_string(), text, false);
        }
        let stamps = (provider.stamps.into_inner()).unwrap_or_else(PoisonError::into_inner);
        let file = |source: &SourceFile| {
            // A name loses the bytes of its path that are not UTF-8.
            let mut paths = stamps.iter().map(|(path, _)| path);
            let path = match paths.find(|path| path.to_string_lossy() == source.name) {
                Some(path) if !source.built_in => path.clone(),
                _ => library.path(source),
            };
            let key = Key::of(&path);
            File {
                uri: documents.uri(&path),
                lines: LineIndex::new(&source.text),
                has_mark: (documents.get(&key))
                    .is_some_and(|open| open.text.starts_with('\u{FEFF}')),
                is_written: Cell::new(!source.built_in),
                key,
            }
        };
        Self {
            files: sources.files().iter().map(file).collect(),
            sources,
            diagnostics,
            index,
            stamps,
            dialect: options.dialect.map(OnceCell::from).unwrap_or_default(),
        }
    }

    /// Whether every file is still as it was.
    pub(super) fn is_current(&self, documents: &Documents) -> bool {
        (self.stamps.iter()).all(|(path, stamp)| documents.stamp(path) == *stamp)
    }

    /// The path of the main file.
    pub(super) fn path(&self) -> &Path {
        &self.stamps[0].0
    }

    /// That of the main file.
    pub(super) fn dialect(&self) -> Dialect {
        let detect = || layout::lines(&self.sources.file(FileId(0)).text, None).dialect;
        *self.dialect.get_or_init(detect)
    }

    pub(super) fn find(&self, key: &Key) -> Option<FileId> {
        let at = self.files.iter().position(|file| file.key == *key)?;
        Some(FileId(at as u32))
    }

    pub(super) fn file(&self, id: FileId) -> &File {
        &self.files[id.0 as usize]
    }

    pub(super) fn is_built_in(&self, span: Span) -> bool {
        self.sources.file(span.file).built_in
    }

    pub(super) fn offset(&self, id: FileId, mut position: Position) -> u32 {
        let file = self.file(id);
        let mark = u32::from(file.has_mark && position.line == 0);
        position.character = position.character.saturating_sub(mark);
        file.lines.offset(&self.sources.file(id).text, position) as u32
    }

    pub(super) fn range(&self, span: Span) -> Range {
        let (file, text) = (self.file(span.file), &self.sources.file(span.file).text);
        let mut range = (file.lines).range(text, span.start as usize..span.end as usize);
        for position in [&mut range.start, &mut range.end] {
            position.character += u32::from(file.has_mark && position.line == 0);
        }
        range
    }

    pub(super) fn edit(&self, span: Span, text: impl Into<String>) -> TextEdit {
        TextEdit {
            range: self.range(span),
            new_text: text.into(),
        }
    }

    /// A location that the client can open.
    pub(super) fn location(&self, span: Span) -> Location {
        let file = self.file(span.file);
        if !file.is_written.get() {
            let written = library::write(file.key.path(), &self.sources.file(span.file).text);
            file.is_written.set(written.is_ok());
        }
        Location {
            uri: file.uri.clone(),
            range: self.range(span),
        }
    }
}

pub(super) fn panic_message(panic: Box<dyn Any + Send>) -> String {
    let text = panic.downcast_ref::<String>().map(String::as_str);
    let text = text.or(panic.downcast_ref::<&str>().copied());
    format!("a fault in occrun itself: {}", text.unwrap_or("a panic"))
}

struct Provider<'d> {
    documents: &'d Documents,
    stamps: Mutex<Vec<(PathBuf, Stamp)>>,
}

impl SourceProvider for Provider<'_> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let mut stamps = self.stamps.lock().unwrap_or_else(PoisonError::into_inner);
        stamps.push((path.into(), self.documents.stamp(path)));
        self.documents.read(path)
    }

    fn list(&self, folder: &Path) -> Vec<OsString> {
        documents::list(folder)
    }
}
