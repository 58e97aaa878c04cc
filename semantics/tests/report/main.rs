//! The reference against the report: its static semantics, each of its rules, and its examples.

mod priority;
mod rules;
mod statics;

use std::path::Path;

use occrun_compiler::{MemoryFiles, MessageFormat, Options};
use occrun_semantics::Model;

/// The error is the compiler's.
fn load(source: &str) -> Result<Model, String> {
    let files = MemoryFiles::default().with("test.occ", source);
    Model::load(Path::new("test.occ"), &files, &Options::default())
        .map_err(|failure| failure.render(MessageFormat::Plain))
}

#[track_caller]
fn model(source: &str) -> Model {
    load(source).unwrap_or_else(|error| panic!("{error}"))
}
