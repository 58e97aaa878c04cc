//! The first half of the pipeline, from source to the checked tree.

use std::path::Path;

use crate::session::{Purpose, Reported, Session};
use crate::stack::with_deep_stack;
use crate::{
    Diagnostic, Dialect, Failure, MemoryFiles, Options, SourceProvider, parser, tree, typecheck,
};

/// A program that obeys the rules of syntax, scope and type.
#[derive(Debug)]
pub struct Checked {
    /// The program.
    pub program: tree::Program,
    /// They point into [`tree::Program::sources`].
    pub warnings: Vec<Diagnostic>,
}

/// Reads, parses and type-checks the program at `path`. The usage and alias rules come later.
pub fn check(
    path: &Path,
    files: &dyn SourceProvider,
    options: &Options,
) -> Result<Checked, Failure> {
    with_deep_stack(|| {
        let mut session = Session::new(files, options, Purpose::Compile);
        let file = session.open_main(path);
        match file.and_then(|file| typecheck::check(&mut session, &file, None)) {
            Ok(program) => Ok(Checked {
                program,
                warnings: session.diagnostics,
            }),
            Err(Reported) => Err(failure(session)),
        }
    })
}

/// Checks only the syntax of one text. What it includes or leaves to `-D` is taken on trust.
pub fn check_syntax(name: &str, text: &str, dialect: Option<Dialect>) -> Result<(), Failure> {
    let files = MemoryFiles::default().with(name, text);
    let options = Options {
        dialect,
        ..Options::default()
    };
    with_deep_stack(|| {
        let mut session = Session::new(&files, &options, Purpose::Syntax);
        if let Ok(file) = session.open_main(Path::new(name)) {
            let dialect = session.dialect_of(&file);
            parser::parse(&mut session, &file, dialect);
        }
        match session.errors() {
            0 => Ok(()),
            _ => Err(failure(session)),
        }
    })
}

fn failure(session: Session) -> Failure {
    Failure {
        sources: session.sources,
        diagnostics: session.diagnostics,
    }
}
