//! What a program may see and do through the iserver.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::OsStrExt;
use std::path::{Path, PathBuf};

use super::commands::Commands;
use super::folders::Folders;
use crate::error::Error;

/// What the caller allows.
#[derive(Debug, Default)]
pub(crate) struct Permissions {
    /// `None` is this process's own.
    pub(crate) working_folder: Option<PathBuf>,
    pub(crate) folders: Vec<PathBuf>,
    pub(crate) system: bool,
    pub(crate) environment: BTreeMap<Vec<u8>, Vec<u8>>,
    pub(crate) arguments: Vec<OsString>,
}

/// [`Permissions`], with their folders found.
pub(crate) struct Grants {
    pub(super) folders: Folders,
    pub(super) system: bool,
    pub(crate) commands: Commands,
    pub(super) environment: BTreeMap<Vec<u8>, Vec<u8>>,
    pub(super) short_command_line: Vec<u8>,
    pub(super) whole_command_line: Vec<u8>,
}

impl Grants {
    pub(crate) fn new(permissions: Permissions, program: &Path) -> Result<Self, Error> {
        let working = match permissions.working_folder {
            Some(folder) => find(folder)?,
            // A working folder that has been deleted matters only to a program that opens files.
            None => std::fs::canonicalize(".").unwrap_or_else(|_| ".".into()),
        };
        let others = permissions.folders.into_iter().map(find);
        let folders: Result<_, _> = [Ok(working)].into_iter().chain(others).collect();
        let arguments = || permissions.arguments.iter().map(OsString::as_os_str);
        let command = [OsStr::new("occrun"), program.as_os_str()];
        Ok(Self {
            folders: Folders(folders?),
            system: permissions.system,
            commands: Commands::default(),
            environment: permissions.environment,
            short_command_line: join(arguments()),
            whole_command_line: join(command.into_iter().chain(arguments())),
        })
    }
}

fn find(path: PathBuf) -> Result<PathBuf, Error> {
    let found = path.read_dir().and_then(|_| path.canonicalize());
    found.map_err(|cause| Error::Folder { path, cause })
}

/// Quotes a word that could not otherwise be told from its neighbours.
fn join<'a>(words: impl Iterator<Item = &'a OsStr>) -> Vec<u8> {
    let quoted = words.map(OsStr::as_bytes).map(|word| {
        let is_plain = !word.is_empty() && !word.contains(&b' ');
        let quote: &[u8] = if is_plain { b"" } else { b"\"" };
        [quote, word, quote].concat()
    });
    quoted.collect::<Vec<_>>().join(&b' ')
}
