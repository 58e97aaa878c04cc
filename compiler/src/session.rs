//! What lasts for a whole run of the front end: files, spellings and diagnostics.

use std::collections::{HashMap, HashSet};
use std::io::ErrorKind;
use std::path::{Component, Path, PathBuf};
use std::rc::Rc;

use crate::tree::Checks;
use crate::{
    Diagnostic, Dialect, FileId, Options, Severity, SourceMap, SourceProvider, Span, decode_text,
    limits,
};

/// Stands for an error that is already among the diagnostics.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Reported;

pub(crate) type Fallible<T> = Result<T, Reported>;

/// A spelling. Equal spellings have equal symbols.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash)]
pub(crate) struct Symbol(pub(crate) u32);

/// A file that has been read and decoded.
#[derive(Debug, Clone)]
pub(crate) struct File {
    pub(crate) id: FileId,
    pub(crate) text: Rc<str>,
    /// See [`crate::Decoded::code_page`].
    pub(crate) code_page: bool,
}

/// What the front end is being run for.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub(crate) enum Purpose {
    Compile,
    /// For an editor, which needs the names of the whole file however many errors it has.
    Index,
    /// The syntax of one file, without the files and definitions that it refers to.
    Syntax,
}

/// What syntax errors have made uncertain. The type check keeps quiet about that.
#[derive(Default)]
pub(crate) struct Damage {
    /// Where a scope may have ended that was meant to go on.
    pub(crate) places: Vec<Span>,
    /// The names that a line which does not parse may have been meant to declare.
    pub(crate) names: HashSet<Symbol>,
    /// Some source is missing, and may declare any name.
    pub(crate) lost_source: bool,
}

pub(crate) struct Session<'a> {
    pub(crate) purpose: Purpose,
    pub(crate) damage: Damage,
    /// Set while the parser guesses at lines, whose errors are then not the user's.
    pub(crate) muted: bool,
    /// The name in each `#INCLUDE` and `#USE`, and the file that it means.
    pub(crate) directives: Vec<(Span, FileId)>,
    /// For [`Purpose::Index`]: every name that has been lexed.
    pub(crate) names: Vec<(Symbol, Span)>,
    /// Whether a `CONFIG` has been parsed.
    pub(crate) has_configuration: bool,
    stopped: bool,
    provider: &'a dyn SourceProvider,
    pub(crate) options: &'a Options,
    pub(crate) sources: SourceMap,
    pub(crate) diagnostics: Vec<Diagnostic>,
    pub(crate) checks: Checks,
    /// The string literals, which tokens refer to by position.
    pub(crate) strings: Vec<Rc<[u8]>>,
    errors: usize,
    warnings: usize,
    bytes_lexed: usize,
    files: HashMap<PathBuf, File>,
    paths: HashMap<FileId, PathBuf>,
    symbols: HashMap<Rc<str>, Symbol>,
    spellings: Vec<Rc<str>>,
}

impl<'a> Session<'a> {
    pub(crate) fn new(
        provider: &'a dyn SourceProvider,
        options: &'a Options,
        purpose: Purpose,
    ) -> Self {
        Self {
            purpose,
            damage: Damage::default(),
            muted: false,
            directives: Vec::new(),
            names: Vec::new(),
            has_configuration: false,
            stopped: false,
            provider,
            options,
            sources: SourceMap::default(),
            diagnostics: Vec::new(),
            checks: Checks {
                usage: true,
                alias: true,
            },
            strings: Vec::new(),
            errors: 0,
            warnings: 0,
            bytes_lexed: 0,
            files: HashMap::new(),
            paths: HashMap::new(),
            symbols: HashMap::new(),
            spellings: Vec::new(),
        }
    }

    pub(crate) fn intern(&mut self, spelling: &str) -> Symbol {
        if let Some(&symbol) = self.symbols.get(spelling) {
            return symbol;
        }
        let symbol = Symbol(self.spellings.len() as u32);
        let spelling = Rc::<str>::from(spelling);
        self.spellings.push(spelling.clone());
        self.symbols.insert(spelling, symbol);
        symbol
    }

    pub(crate) fn spelling(&self, symbol: Symbol) -> &str {
        &self.spellings[symbol.0 as usize]
    }

    pub(crate) fn report(&mut self, diagnostic: Diagnostic) -> Reported {
        // A file that is included twice, or a replicated expression, would say the same again.
        let is_error = diagnostic.is_error();
        if self.muted || self.is_silent() || self.diagnostics.contains(&diagnostic) {
            return Reported;
        }
        if !is_error && self.warnings >= limits::WARNINGS {
            return Reported;
        }
        self.diagnostics.push(diagnostic);
        self.warnings += usize::from(!is_error);
        if !is_error && self.warnings == limits::WARNINGS {
            let message = format!("stopped at the limit of {} warnings", limits::WARNINGS);
            self.diagnostics.push(Diagnostic {
                severity: Severity::Warning,
                ..Diagnostic::general(message)
            });
        }
        self.errors += usize::from(is_error);
        if self.is_silent() {
            let message = format!("stopped at the limit of {} errors", limits::ERRORS);
            self.diagnostics.push(Diagnostic::general(message));
        }
        Reported
    }

    /// Reports an error after which nothing more is worth saying.
    pub(crate) fn conclude(&mut self, diagnostic: Diagnostic) -> Reported {
        self.muted = false;
        self.report(diagnostic);
        self.errors = limits::ERRORS;
        Reported
    }

    /// Reports that a limit has been passed, and stops the work.
    pub(crate) fn give_up(&mut self, diagnostic: Diagnostic) -> Reported {
        self.stopped = true;
        self.conclude(diagnostic)
    }

    /// Whether nothing more will be reported.
    pub(crate) fn is_silent(&self) -> bool {
        self.errors >= limits::ERRORS
    }

    pub(crate) fn has_given_up(&self) -> bool {
        self.stopped || self.is_silent() && self.purpose != Purpose::Index
    }

    /// Obeys the letters of an `#OPTION`. Only those that turn checks off mean anything here.
    pub(crate) fn set_options(&mut self, letters: &str) {
        let has = |letter: char| letters.to_ascii_uppercase().contains(letter);
        self.checks.alias &= !has('A');
        // The usage check relies on the alias check.
        self.checks.usage &= !has('N') && !has('A');
    }

    pub(crate) fn dialect_of(&self, file: &File) -> Dialect {
        self.options
            .dialect
            .unwrap_or_else(|| crate::dialect::detect(&file.text))
    }

    pub(crate) fn errors(&self) -> usize {
        self.errors
    }

    /// Counts a file that is about to be lexed against the limit on source.
    pub(crate) fn charge(&mut self, file: &File, asked_at: Option<Span>) -> Fallible<()> {
        /// Bounds how often an empty file can be included.
        const LEAST_CHARGE: usize = 256;
        self.bytes_lexed += file.text.len().max(LEAST_CHARGE);
        if self.bytes_lexed > limits::SOURCE_BYTES {
            return Err(self.too_much_source(asked_at));
        }
        Ok(())
    }

    fn too_much_source(&mut self, asked_at: Option<Span>) -> Reported {
        let limit = limits::SOURCE_BYTES >> 20;
        self.give_up(error_at(
            asked_at,
            format!("the source is past the limit of {limit} MiB"),
        ))
    }

    /// Reads the file that the user named.
    pub(crate) fn open_main(&mut self, path: &Path) -> Fallible<File> {
        match self.provider.read(path) {
            Ok(bytes) => self.add(path, &bytes, None),
            Err(error) => Err(self.unreadable(path, &error, None)),
        }
    }

    pub(crate) fn open_built_in(&mut self, name: &str, text: &str) -> File {
        let name = format!("<built-in>/{name}");
        let file = self
            .files
            .entry(PathBuf::from(&name))
            .or_insert_with(|| File {
                id: self.sources.add(name, text.to_owned(), true),
                text: text.into(),
                code_page: false,
            });
        file.clone()
    }

    /// Finds the first of `names` beside the file that asks, beside the main file, or in an include
    /// folder. Backslashes separate folders, and case matters only if that leaves a choice.
    pub(crate) fn find(&mut self, names: &[String], asked_at: Span) -> Fallible<Option<File>> {
        let Some(asker) = self.paths.get(&asked_at.file) else {
            return Ok(None);
        };
        let beside = [asker, &self.paths[&FileId(0)]].map(|path| path.parent().unwrap_or(path));
        let include_dirs = self.options.include_dirs.iter().map(PathBuf::as_path);
        let mut folders: Vec<_> = beside
            .into_iter()
            .chain(include_dirs)
            .map(Path::to_owned)
            .collect();
        folders.dedup();
        for folder in &folders {
            for name in names {
                let name = PathBuf::from(name.replace('\\', "/"));
                let exact: PathBuf = folder.join(&name).components().collect();
                let mut found = self.open(&exact, asked_at)?;
                if found.is_none()
                    && let Some(path) = self.match_case(folder, &name, asked_at)?
                {
                    found = self.open(&path, asked_at)?;
                }
                if let Some(file) = found {
                    self.directives.push((asked_at, file.id));
                    return Ok(Some(file));
                }
            }
        }
        Ok(None)
    }

    fn match_case(&mut self, folder: &Path, name: &Path, at: Span) -> Fallible<Option<PathBuf>> {
        let mut path = folder.to_owned();
        for component in name.components() {
            let Component::Normal(wanted) = component else {
                if component != Component::CurDir {
                    path.push(component);
                }
                continue;
            };
            let mut found = self.provider.list(&path);
            found.retain(|entry| entry.eq_ignore_ascii_case(wanted));
            found.sort();
            found.dedup();
            match found.as_slice() {
                [] => return Ok(None),
                _ if found.iter().any(|entry| entry == wanted) => path.push(wanted),
                [only] => path.push(only),
                [one, other, ..] => {
                    let [wanted, one, other] = [wanted, one, other].map(|name| name.display());
                    let message = format!("`{wanted}` could mean `{one}` or `{other}`");
                    let help = "spell the name in the case that the file has";
                    return Err(self.report(Diagnostic::error(at, message).help(help)));
                }
            }
        }
        Ok(Some(path))
    }

    fn open(&mut self, path: &Path, asked_at: Span) -> Fallible<Option<File>> {
        if let Some(file) = self.files.get(path) {
            return Ok(Some(file.clone()));
        }
        match self.provider.read(path) {
            Ok(bytes) => self.add(path, &bytes, Some(asked_at)).map(Some),
            Err(error) => match error.kind() {
                ErrorKind::NotFound | ErrorKind::IsADirectory | ErrorKind::NotADirectory => {
                    Ok(None)
                }
                _ => Err(self.unreadable(path, &error, Some(asked_at))),
            },
        }
    }

    fn add(&mut self, path: &Path, bytes: &[u8], asked_at: Option<Span>) -> Fallible<File> {
        if bytes.len() > limits::SOURCE_BYTES {
            return Err(self.too_much_source(asked_at));
        }
        let decoded = decode_text(bytes);
        if let Some((before, _)) = decoded.text.split_once('\0') {
            let line = before.split('\n').count();
            let message = format!(
                "{} is not a text file: it has a zero byte in line {line}",
                path.display()
            );
            return Err(self.report(error_at(asked_at, message)));
        }
        let file = File {
            text: decoded.text.as_str().into(),
            code_page: decoded.code_page,
            id: self
                .sources
                .add(path.display().to_string(), decoded.text, false),
        };
        self.files.insert(path.to_owned(), file.clone());
        self.paths.insert(file.id, path.to_owned());
        Ok(file)
    }

    fn unreadable(&mut self, path: &Path, error: &std::io::Error, at: Option<Span>) -> Reported {
        self.report(error_at(
            at,
            format!("cannot read {}: {error}", path.display()),
        ))
    }
}

fn error_at(span: Option<Span>, message: String) -> Diagnostic {
    match span {
        Some(span) => Diagnostic::error(span, message),
        None => Diagnostic::general(message),
    }
}
