//! Any bytes are decoded, parsed and type-checked, and either pass or get an error that can be shown.

#![no_main]

use std::path::Path;

use occrun_compiler::{MemoryFiles, MessageFormat, Options, check};

libfuzzer_sys::fuzz_target!(|source: &[u8]| {
    let files = MemoryFiles::default().with("main.occ", source);
    if let Err(failure) = check(Path::new("main.occ"), &files, &Options::default()) {
        assert!(failure.diagnostics.iter().any(|diagnostic| diagnostic.is_error()));
        failure.render(MessageFormat::Plain);
        failure.render(MessageFormat::Json);
    }
});
