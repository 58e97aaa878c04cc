//! The front end as an editor needs it: all that can be known of a source, with its errors.

use std::path::Path;

use crate::index::{Builder, Index};
use crate::session::{Purpose, Reported, Session};
use crate::{
    Diagnostic, Entry, Options, SourceMap, SourceProvider, analyse, typecheck, with_deep_stack,
};

/// What is known of a file and of all that it includes and uses.
#[derive(Debug)]
pub struct Inspection {
    /// Empty if the file cannot be read.
    pub sources: SourceMap,
    /// Errors and warnings. Those of usage and placement come only when there are no other errors.
    pub diagnostics: Vec<Diagnostic>,
    /// Its names, channels and processors.
    pub index: Index,
}

/// Checks the program or library at `path` as far as it can be checked.
pub fn inspect(path: &Path, files: &dyn SourceProvider, options: &Options) -> Inspection {
    let options = Options {
        entry: Entry::MainIfAny,
        ..options.clone()
    };
    with_deep_stack(|| {
        let mut session = Session::new(files, &options, Purpose::Index);
        let mut builder = Builder::default();
        let file = session.open_main(path);
        match file.and_then(|file| typecheck::check(&mut session, &file, Some(&mut builder))) {
            Err(Reported) => {}
            Ok(mut program) => {
                match analyse(&mut program) {
                    Err(errors) => session.diagnostics.extend(errors),
                    Ok(analysis) => {
                        session.diagnostics.extend(analysis.warnings);
                        for par in analysis.placed.values() {
                            for placement in
                                par.variants.iter().flat_map(|variant| &variant.placements)
                            {
                                builder.processor(
                                    par.bodies[placement.body].span,
                                    Some(placement.processor.0.into()),
                                );
                            }
                        }
                    }
                }
                session.sources = program.sources;
            }
        }
        Inspection {
            index: builder.finish(&session),
            sources: session.sources,
            diagnostics: session.diagnostics,
        }
    })
}
