//! Getting a program: compiling its source, or loading what `occrun build` wrote.

use std::ffi::OsString;
use std::fmt;
use std::fs::File;
use std::io::{self, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use occrun_compiler::{Entry, Options, SourceProvider, limits};
use occrun_proto::bytecode;

use crate::cluster::{Cluster, NodeShape};
use crate::diagnostic::Diagnostic;
use crate::error::Error;

/// A program's main file, and how to compile it.
///
/// The file holds occam, or a compiled program from [`Program::to_bytes`] or `occrun build`.
/// Nothing checks the addresses in such a file, so it never runs in the caller's process: it needs a
/// [`node_binary`](crate::ClusterBuilder::node_binary) on any cluster but standing daemons.
#[derive(Clone)]
#[must_use]
pub struct Source {
    path: PathBuf,
    bytes: Vec<u8>,
    defines: Vec<(String, Option<String>)>,
    include_dirs: Vec<PathBuf>,
    error_mode: Option<ErrorMode>,
    dialect: Option<Dialect>,
    optimise: bool,
    toolset_options: String,
    entry: Entry,
}

/// What a run-time error does.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum ErrorMode {
    /// The whole program ends.
    #[default]
    Halt,
    /// The failing process stops, and the others go on.
    Stop,
    /// Checks that guard no memory are left out.
    Undefined,
}

/// A version of the language.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Dialect {
    /// Proto occam and occam 1.
    Occam1,
    /// The preliminary definition of occam 2.
    Draft,
    /// occam 2.1 exactly as its manual has it.
    Occam21,
    /// occam 2.1 with the INMOS toolset's additions.
    Toolset,
    /// The toolset's language with KRoC's static conveniences.
    Kroc,
}

/// Each public dialect, and the compiler's.
pub(crate) const DIALECTS: [(Dialect, occrun_compiler::Dialect); 5] = [
    (Dialect::Occam1, occrun_compiler::Dialect::Occam1),
    (Dialect::Draft, occrun_compiler::Dialect::Draft),
    (Dialect::Occam21, occrun_compiler::Dialect::Occam21),
    (Dialect::Toolset, occrun_compiler::Dialect::Toolset),
    (Dialect::Kroc, occrun_compiler::Dialect::Kroc),
];

impl Source {
    /// Reads the file.
    ///
    /// # Errors
    ///
    /// [`Error::Read`].
    pub fn read(path: impl AsRef<Path>) -> Result<Self, Error> {
        let path = path.as_ref();
        let bytes = read_at_most(path, limits::SOURCE_BYTES + limits::CONSTANT_BYTES * 2);
        Ok(Self::new(
            path,
            bytes.map_err(|cause| Error::read(path, cause))?,
        ))
    }

    /// Takes the contents from memory. `path` names them in messages, and `#INCLUDE` and `#USE`
    /// look in its folder first.
    pub fn new(path: impl Into<PathBuf>, contents: impl Into<Vec<u8>>) -> Self {
        Self {
            path: path.into(),
            bytes: contents.into(),
            defines: Vec::new(),
            include_dirs: Vec::new(),
            error_mode: None,
            dialect: None,
            optimise: true,
            toolset_options: String::new(),
            entry: Entry::Main,
        }
    }

    /// Defines a name for the preprocessor, with a value or without.
    pub fn define(mut self, name: impl Into<String>, value: Option<&str>) -> Self {
        self.defines.push((name.into(), value.map(String::from)));
        self
    }

    /// Adds a folder for `#INCLUDE` and `#USE` to look in.
    pub fn include_dir(mut self, folder: impl Into<PathBuf>) -> Self {
        self.include_dirs.push(folder.into());
        self
    }

    /// Sets what a run-time error does.
    pub fn error_mode(mut self, mode: ErrorMode) -> Self {
        self.error_mode = Some(mode);
        self
    }

    /// Sets the dialect, which is otherwise detected.
    pub fn dialect(mut self, dialect: Dialect) -> Self {
        self.dialect = Some(dialect);
        self
    }

    /// Reads the program as if it started with `#OPTION` and these letters of the INMOS toolset:
    /// `N` turns the usage check off, and `A` the alias check too.
    pub fn option(mut self, letters: &str) -> Self {
        self.toolset_options += letters;
        self
    }

    pub(crate) fn entry(mut self, entry: Entry) -> Self {
        self.entry = entry;
        self
    }

    /// Turns the optimiser on, as it is by default, or off. The results are the same.
    pub fn optimise(mut self, optimise: bool) -> Self {
        self.optimise = optimise;
        self
    }

    /// Compiles the program, or loads it if it is compiled already. It then runs on any cluster.
    ///
    /// `cluster` gives the values of `OCCRUN.NODES` and `OCCRUN.THREADS`. No node is contacted, so
    /// one whose threads are not set is taken to be like this machine. To use what the nodes really
    /// have, start the job with [`JobBuilder::from_source`](crate::JobBuilder::from_source).
    ///
    /// # Errors
    ///
    /// [`Error::Compile`], [`Error::Load`] or [`Error::AlreadyCompiled`].
    pub fn compile(&self, cluster: &Cluster) -> Result<Program, Error> {
        self.compile_for(&cluster.expected_nodes())
    }

    pub(crate) fn compile_for(&self, nodes: &[NodeShape]) -> Result<Program, Error> {
        let (bytecode, warnings) = if self.is_compiled() {
            (self.load()?, Vec::new())
        } else {
            let compiled =
                occrun_compiler::compile(&self.path, &self.files(), &self.options(nodes))
                    .map_err(compile_error)?;
            let warnings = Diagnostic::all(compiled.warnings, compiled.sources);
            (compiled.program, warnings)
        };
        Ok(Program(Arc::new(Compiled {
            path: self.path.clone(),
            bytecode,
            is_stored: self.is_compiled(),
            warnings,
        })))
    }

    pub(crate) fn path(&self) -> &Path {
        &self.path
    }

    pub(crate) fn is_compiled(&self) -> bool {
        bytecode::Program::is_encoded(&self.bytes)
            || self.path.extension().is_some_and(|e| e == "ocb")
    }

    pub(crate) fn files(&self) -> impl SourceProvider {
        Files(self)
    }

    pub(crate) fn options(&self, nodes: &[NodeShape]) -> Options {
        let mut defines = self.defines.clone();
        let threads = nodes.iter().map(|node| node.threads as usize).sum();
        for (name, count) in [("OCCRUN.NODES", nodes.len()), ("OCCRUN.THREADS", threads)] {
            if !defines.iter().any(|(defined, _)| defined == name) {
                defines.push((name.into(), Some(count.to_string())));
            }
        }
        let dialect = DIALECTS.iter().find(|pair| Some(pair.0) == self.dialect);
        Options {
            defines,
            include_dirs: self.include_dirs.clone(),
            error_mode: match self.error_mode.unwrap_or_default() {
                ErrorMode::Halt => bytecode::ErrorMode::Halt,
                ErrorMode::Stop => bytecode::ErrorMode::Stop,
                ErrorMode::Undefined => bytecode::ErrorMode::Undefined,
            },
            dialect: dialect.map(|pair| pair.1),
            unoptimised: !self.optimise,
            toolset_options: self.toolset_options.clone(),
            entry: self.entry.clone(),
        }
    }

    fn load(&self) -> Result<bytecode::Program, Error> {
        let path = self.path.clone();
        let given = [
            ("define", !self.defines.is_empty()),
            ("error_mode", self.error_mode.is_some()),
            ("dialect", self.dialect.is_some()),
            ("optimise", !self.optimise),
            ("option", !self.toolset_options.is_empty()),
        ];
        if let Some(&(setting, _)) = given.iter().find(|(_, is_given)| *is_given) {
            return Err(Error::AlreadyCompiled { path, setting });
        }
        bytecode::Program::decode(&self.bytes).map_err(|error| Error::Load {
            path,
            cause: error.to_string(),
        })
    }
}

impl fmt::Debug for Source {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Source")
            .field("path", &self.path)
            .finish_non_exhaustive()
    }
}

pub(crate) fn compile_error(failure: occrun_compiler::Failure) -> Error {
    Error::Compile(Diagnostic::all(failure.diagnostics, failure.sources))
}

/// A compiled program. A clone shares it.
#[derive(Clone)]
pub struct Program(Arc<Compiled>);

struct Compiled {
    path: PathBuf,
    bytecode: bytecode::Program,
    is_stored: bool,
    warnings: Vec<Diagnostic>,
}

impl Program {
    /// What the compiler warned of.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }

    /// The contents of a `.ocb` file, which a [`Source`] of this release or any later one loads.
    pub fn to_bytes(&self) -> Vec<u8> {
        self.0.bytecode.encode()
    }

    pub(crate) fn path(&self) -> &Path {
        &self.0.path
    }

    /// Whether it was loaded from a `.ocb` file, and not compiled by this process.
    pub(crate) fn is_stored(&self) -> bool {
        self.0.is_stored
    }

    pub(crate) fn bytecode(&self) -> &bytecode::Program {
        &self.0.bytecode
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Program")
            .field("path", &self.0.path)
            .finish_non_exhaustive()
    }
}

/// The main file from memory, and all others from the file system.
struct Files<'a>(&'a Source);

impl SourceProvider for Files<'_> {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        if path == self.0.path {
            return Ok(self.0.bytes.clone());
        }
        read_at_most(path, limits::SOURCE_BYTES + 1)
    }

    fn list(&self, folder: &Path) -> Vec<OsString> {
        let entries = std::fs::read_dir(Path::new(".").join(folder));
        let entries = entries.into_iter().flatten().flatten();
        entries.map(|entry| entry.file_name()).collect()
    }
}

fn read_at_most(path: &Path, limit: usize) -> io::Result<Vec<u8>> {
    let mut bytes = Vec::new();
    File::open(path)?
        .take(limit as u64)
        .read_to_end(&mut bytes)?;
    Ok(bytes)
}
