//! The lexer, the preprocessor, the parser and the type checker.
//!
//! A test of a message is an `.occ` file under `refused` or `warned`, with a snapshot beside it.
//! `INSTA_UPDATE=always` writes the snapshots. A first line `-- args: --dialect NAME` picks a dialect.

mod files;
mod fixes;
mod index;
mod layout;
mod limits;
mod mangled;
mod recovery;

use std::path::{Path, PathBuf};

use occrun_compiler::{Compiled, Failure, MemoryFiles, MessageFormat, Options};

const MAIN: &str = "main.occ";

fn compile(files: &MemoryFiles, options: &Options) -> Result<Compiled, Failure> {
    occrun_compiler::compile(Path::new(MAIN), files, options)
}

fn one_file(source: impl Into<Vec<u8>>) -> MemoryFiles {
    MemoryFiles::default().with(MAIN, source)
}

/// Every `.occ` file under a folder, which is relative to this crate.
fn programs(folder: impl AsRef<Path>) -> Vec<PathBuf> {
    let entries = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join(folder)
        .read_dir()
        .unwrap();
    let mut paths: Vec<_> = entries.map(|entry| entry.unwrap().path()).collect();
    paths.sort();
    let found = paths.into_iter().flat_map(|path| match path.extension() {
        _ if path.is_dir() => programs(path),
        Some(extension) if extension == "occ" => vec![path],
        _ => Vec::new(),
    });
    found.collect()
}

fn snapshots(folder: &str, describe: fn(Result<Compiled, Failure>) -> Option<String>) {
    let paths = programs(Path::new("tests/front_end").join(folder));
    assert!(!paths.is_empty());
    for path in paths {
        let source = std::fs::read_to_string(&path).unwrap();
        let dialect = source
            .lines()
            .next()
            .and_then(|line| line.strip_prefix("-- args: --dialect "));
        let options = Options {
            dialect: dialect.map(|name| name.parse().unwrap()),
            ..Options::default()
        };
        let name = Path::new(path.file_name().unwrap());
        let files = MemoryFiles::default().with(name, source);
        let message = describe(occrun_compiler::compile(name, &files, &options));
        let message = message.unwrap_or_else(|| panic!("{} is not {folder}", path.display()));
        insta::with_settings!({snapshot_path => path.parent().unwrap(), prepend_module_to_snapshot => false, omit_expression => true}, {
            insta::assert_snapshot!(name.file_stem().unwrap().to_str().unwrap(), message);
        });
    }
}

#[test]
fn illegal_forms_are_refused() {
    snapshots("refused", |result| {
        result.err().map(|failure| failure.to_string())
    });
}

#[test]
fn doubtful_forms_are_warned_of() {
    snapshots("warned", |result| {
        Some(result.ok()?.render_warnings(MessageFormat::Plain)).filter(|text| !text.is_empty())
    });
}

#[test]
fn json_has_one_object_a_line_with_every_place() {
    let failure = compile(&one_file("INT a, a:\nb := 1\n"), &Options::default()).unwrap_err();
    let lines = failure.render(MessageFormat::Json);
    let objects: Vec<serde_json::Value> = lines.lines().map(|line| line.parse().unwrap()).collect();
    let place = |line, column: u32, text| serde_json::json!({"file": MAIN, "line": line, "column": column, "end_line": line, "end_column": column + 1, "text": text});
    let error = |message, labels| serde_json::json!({"severity": "error", "message": message, "labels": labels, "help": null});
    assert_eq!(
        objects,
        [
            error(
                "the name `a` appears twice",
                vec![place(1, 8, "again here"), place(1, 5, "first here")]
            ),
            error("`b` is not declared", vec![place(2, 1, "")]),
        ]
    );
}
