//! What the command line lets a program see and do on the host.

use std::collections::BTreeMap;
use std::ffi::{OsStr, OsString};
use std::os::unix::ffi::{OsStrExt, OsStringExt};
use std::path::{Path, PathBuf};

use clap::{Args, ValueHint};

use super::folders::Folders;
use crate::exit::Error;

#[derive(Debug, Default, Args)]
#[command(next_help_heading = "Host services (hostio.lib)")]
pub(crate) struct HostFlags {
    /// Let the program use files in this folder, as well as in the working folder
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub(super) allow_dir: Vec<PathBuf>,
    /// Let the program run any command, with so.system
    #[arg(long)]
    pub(super) allow_system: bool,
    /// Let so.getenv see this variable, with its present value or the one given
    #[arg(long, value_name = "NAME[=VALUE]")]
    pub(super) env: Vec<OsString>,
    /// The program's arguments, for so.commandline
    #[arg(last = true, value_name = "ARGS")]
    pub(super) arguments: Vec<OsString>,
}

/// [`HostFlags`], checked and looked up.
pub(crate) struct Grants {
    pub(super) folders: Folders,
    pub(super) system: bool,
    pub(super) environment: BTreeMap<Vec<u8>, Vec<u8>>,
    pub(super) short_command_line: Vec<u8>,
    pub(super) whole_command_line: Vec<u8>,
}

impl Grants {
    pub(crate) fn new(flags: &HostFlags, working: &Path, program: &Path) -> Result<Self, Error> {
        // A working folder that has been deleted matters only to a program that opens files.
        let mut folders = vec![working.canonicalize().unwrap_or_else(|_| working.into())];
        for folder in &flags.allow_dir {
            let found = folder.read_dir().and_then(|_| folder.canonicalize());
            folders.push(found.map_err(|error| {
                Error::usage(format!("--allow-dir {}: {error}", folder.display()))
            })?);
        }
        let arguments = || flags.arguments.iter().map(OsString::as_os_str);
        let command = [OsStr::new("occrun"), program.as_os_str()];
        Ok(Self {
            folders: Folders(folders),
            system: flags.allow_system,
            environment: flags.env.iter().filter_map(|flag| variable(flag)).collect(),
            short_command_line: join(arguments()),
            whole_command_line: join(command.into_iter().chain(arguments())),
        })
    }
}

fn variable(flag: &OsStr) -> Option<(Vec<u8>, Vec<u8>)> {
    let mut parts = flag.as_bytes().splitn(2, |&byte| byte == b'=');
    let name = parts.next()?.to_vec();
    let given = parts.next().map(<[u8]>::to_vec);
    Some((
        name,
        given.or_else(|| Some(std::env::var_os(flag)?.into_vec()))?,
    ))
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
