//! `occrun check` and `occrun build`.

use std::path::Path;

use occrun_compiler::Entry;

use super::exit::{Failure, print};
use super::{cli, target};
use crate::Program;

/// A file with nothing to run is checked as a library.
pub(super) fn check(flags: &cli::Check) -> Result<(), Failure> {
    let program = compile(&flags.target, Entry::MainIfAny)?;
    if flags.explain_loops {
        print(occrun_report::loops::explain(program.bytecode()))?;
    }
    Ok(())
}

fn compile(flags: &cli::Target, entry: Entry) -> Result<Program, Failure> {
    let cluster = target::cluster(&flags.cluster)?;
    let source = target::source(&flags.source)?.entry(entry);
    target::compile(&source, &cluster, target::message_format(&flags.source))
}

pub(super) fn build(flags: &cli::Build) -> Result<(), Failure> {
    let source = flags.target.source.path();
    let default = Path::new(source.file_name().unwrap_or_default()).with_extension("ocb");
    let output = flags.output.clone().or((!flags.listing).then_some(default));
    let program = compile(&flags.target, Entry::Main)?;
    if let Some(output) = output {
        let name = output.display();
        if output
            .canonicalize()
            .is_ok_and(|path| source.canonicalize().ok() == Some(path))
        {
            return Err(Failure::usage(format!(
                "{name} is the program itself; name another with -o"
            )));
        }
        std::fs::write(&output, program.to_bytes())
            .map_err(|error| Failure::unwritten(&error, format!("cannot write {name}")))?;
    }
    if flags.listing {
        print(program.bytecode().image.to_string())?;
    }
    Ok(())
}
