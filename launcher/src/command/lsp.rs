//! `occrun lsp`.

use std::io::{self, BufReader};
use std::path::PathBuf;

use occrun_editor::server::{self, Settings};

use super::cli;
use super::exit::{Exit, Failure};

pub(super) fn serve(flags: cli::Lsp) -> Result<(), Failure> {
    let folder = |name| {
        std::env::var_os(name)
            .map(PathBuf::from)
            .filter(|path| path.is_absolute())
    };
    let absolute = |dir: PathBuf| std::path::absolute(&dir).unwrap_or(dir);
    let settings = Settings {
        defines: flags.defines,
        include_dirs: flags.include_dirs.into_iter().map(absolute).collect(),
        dialect: flags.dialect,
        cache: folder("XDG_CACHE_HOME").or_else(|| Some(folder("HOME")?.join(".cache"))),
    };
    let input = BufReader::new(io::stdin());
    match server::serve(input, io::stdout(), settings, occrun_compiler::inspect) {
        Ok(true) => Ok(()),
        Ok(false) => Err(Failure::new(
            Exit::RunTime,
            "the editor left without a shutdown",
        )),
        Err(error) => Err(Failure::output(&error)),
    }
}
