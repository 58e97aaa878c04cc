//! The whole pipeline, from source to a verified program.

use std::path::Path;

use occrun_proto::bytecode::{FunctionId, Program, SourceFile, VerifyError};

use crate::emit::{Behaviour, Behaviours, emit};
use crate::lower::{Lowered, lower};
use crate::optimise::{Findings, optimise};
use crate::{
    Analysis, Checked, Diagnostic, Failure, MessageFormat, Options, SourceMap, SourceProvider, tree,
};

/// A program that is ready to run.
#[derive(Debug)]
pub struct Compiled {
    /// The program.
    pub program: Program,
    /// What the user may want to mend.
    pub warnings: Vec<Diagnostic>,
    /// The files that the warnings point into.
    pub sources: SourceMap,
}

impl Compiled {
    /// The text to print for the warnings.
    pub fn render_warnings(&self, format: MessageFormat) -> String {
        let render = |warning: &Diagnostic| warning.render(&self.sources, format);
        self.warnings.iter().map(render).collect()
    }
}

/// Compiles the program at `path`.
pub fn compile(
    path: &Path,
    files: &dyn SourceProvider,
    options: &Options,
) -> Result<Compiled, Failure> {
    let Checked {
        program: mut tree,
        mut warnings,
    } = crate::check(path, files, options)?;
    crate::with_deep_stack(move || {
        let program = crate::analyse(&mut tree).and_then(|mut analysis| {
            warnings.append(&mut analysis.warnings);
            generate(&tree, analysis, options, &mut warnings)
        });
        let sources = tree.sources;
        match program {
            Ok(program) => Ok(Compiled {
                program,
                warnings,
                sources,
            }),
            Err(mut errors) => {
                warnings.append(&mut errors);
                Err(Failure {
                    sources,
                    diagnostics: warnings,
                })
            }
        }
    })
}

fn generate(
    tree: &tree::Program,
    analysis: Analysis,
    options: &Options,
    warnings: &mut Vec<Diagnostic>,
) -> Result<Program, Vec<Diagnostic>> {
    let Lowered {
        procedures,
        mut image,
        mut sites,
        spans,
        ownership,
    } = lower(tree, &analysis, options.error_mode)?;
    let mut findings = Findings::default();
    let procedures = match options.unoptimised {
        true => procedures.into_iter().map(Some).collect(),
        false => optimise(procedures, &image, &mut sites, &mut findings),
    };
    warnings.extend(findings.skipped.iter().map(|function| {
        let message =
            "this is not optimised, as it has too many branches that assign too many variables";
        Diagnostic::warning(spans[function.index()], message).help("split it into smaller routines")
    }));
    let mut behaviours = Behaviours::default();
    for (procedure, id) in procedures.into_iter().zip(0..) {
        let Some(procedure) = procedure else {
            behaviours.push(Behaviour::default());
            continue;
        };
        let (function, behaviour) = emit(procedure, &behaviours);
        behaviours.push(behaviour);
        image.functions.insert(FunctionId(id), function);
    }
    let files = tree.sources.files().iter().map(|file| SourceFile {
        name: file.name.clone(),
        text: file.text.clone(),
        built_in: file.built_in,
    });
    let image = image.slice(true, |_| true);
    let program = Program {
        image,
        network: analysis.network,
        sites,
        files: files.collect(),
        ownership: Some(ownership),
        remarks: findings.remarks,
    };
    match program.verify() {
        Ok(()) => Ok(program),
        Err(VerifyError::TooLarge {
            function, limit, ..
        }) => Err(vec![Diagnostic::error(
            spans[function.index()],
            format!("this is too large: {limit}"),
        )]),
        Err(error) => Err(vec![
            Diagnostic::general(format!("the compiler made invalid bytecode: {error}"))
                .help("this is a fault in occrun, not in the program"),
        ]),
    }
}
