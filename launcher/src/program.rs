//! Getting a program: compiling its source, or loading what `occrun build` wrote.

use std::ffi::OsString;
use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use occrun_compiler::{ErrorMode, MessageFormat, Options, SourceProvider, limits};
use occrun_proto::bytecode::Program;

use crate::cli;
use crate::exit::{Error, Exit, say};
use crate::plan::NodeShape;

/// A program's file, read before any node is started for it.
pub(crate) struct ProgramFile {
    flags: cli::Source,
    bytes: Vec<u8>,
}

impl cli::Source {
    pub(crate) fn path(&self) -> &Path {
        self.program.as_deref().expect("clap requires a program")
    }

    pub(crate) fn format(&self) -> MessageFormat {
        match self.message_format {
            cli::MessageFormat::Json => MessageFormat::Json,
            cli::MessageFormat::Human if crate::logging::colour() => MessageFormat::Colour,
            cli::MessageFormat::Human => MessageFormat::Plain,
        }
    }

    pub(crate) fn options(&self, nodes: &[NodeShape]) -> Options {
        let split = |define: &String| match define.split_once('=') {
            Some((name, value)) => (name.to_owned(), Some(value.to_owned())),
            None => (define.clone(), None),
        };
        let mut defines: Vec<_> = self.defines.iter().map(split).collect();
        let threads = nodes.iter().map(|node| node.threads as usize).sum();
        for (name, count) in [("OCCRUN.NODES", nodes.len()), ("OCCRUN.THREADS", threads)] {
            if !defines.iter().any(|(defined, _)| defined == name) {
                defines.push((name.into(), Some(count.to_string())));
            }
        }
        Options {
            defines,
            include_dirs: self.include_dirs.clone(),
            error_mode: match self.error_mode {
                None | Some(cli::ErrorMode::Halt) => ErrorMode::Halt,
                Some(cli::ErrorMode::Stop) => ErrorMode::Stop,
                Some(cli::ErrorMode::Undefined) => ErrorMode::Undefined,
            },
            dialect: self.dialect,
            unoptimised: self.no_optimise,
        }
    }
}

impl ProgramFile {
    pub(crate) fn read(flags: &cli::Source) -> Result<Self, Error> {
        let path = flags.path();
        let limit = limits::SOURCE_BYTES + limits::CONSTANT_BYTES * 2;
        let bytes = read_at_most(path, limit)
            .map_err(|error| Error::usage(format!("cannot read {}: {error}", path.display())))?;
        let flags = flags.clone();
        Ok(Self { flags, bytes })
    }

    pub(crate) fn is_compiled(&self) -> bool {
        let extension = self.flags.path().extension();
        Program::is_encoded(&self.bytes) || extension.is_some_and(|e| e == "ocb")
    }

    /// The program for these nodes. Warnings are printed.
    pub(crate) fn program(&self, nodes: &[NodeShape]) -> Result<Program, Error> {
        let (path, format) = (self.flags.path(), self.flags.format());
        if self.is_compiled() {
            return self.load();
        }
        match occrun_compiler::compile(path, self, &self.flags.options(nodes)) {
            Ok(compiled) => {
                say(&compiled.render_warnings(format));
                Ok(compiled.program)
            }
            Err(failure) => Err(Error::rendered(Exit::Compile, failure.render(format))),
        }
    }

    fn load(&self) -> Result<Program, Error> {
        let (flags, path) = (&self.flags, self.flags.path().display());
        let given = [
            ("-D", !flags.defines.is_empty()),
            ("--error-mode", flags.error_mode.is_some()),
            ("--dialect", flags.dialect.is_some()),
            ("--no-optimise", flags.no_optimise),
        ];
        if let Some((flag, _)) = given.iter().find(|(_, is_given)| *is_given) {
            return Err(Error::usage(format!(
                "{path} is already compiled: give {flag} to `occrun build`"
            )));
        }
        Program::decode(&self.bytes)
            .map_err(|error| Error::new(Exit::Compile, format!("cannot load {path}: {error}")))
    }
}

impl SourceProvider for ProgramFile {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        // The program itself may have come from a pipe, which cannot be read again.
        if path == self.flags.path() {
            return Ok(self.bytes.clone());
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
