//! Any bytes are decoded, parsed and type-checked, and either pass or get an error that can be shown.
//! They are also indexed and cut into lines, as for an editor.

#![no_main]

use std::path::Path;

use occrun_compiler::{FileId, MemoryFiles, MessageFormat, Options, check, index, inspect, layout};

libfuzzer_sys::fuzz_target!(|source: &[u8]| {
    let files = MemoryFiles::default().with("main.occ", source);
    if let Err(failure) = check(Path::new("main.occ"), &files, &Options::default()) {
        assert!(failure.diagnostics.iter().any(|diagnostic| diagnostic.is_error()));
        failure.render(MessageFormat::Plain);
        failure.render(MessageFormat::Json);
    }
    let found = inspect(Path::new("main.occ"), &files, &Options::default());
    let Some(main) = found.sources.files().first() else { return };
    layout::lines(&main.text, None);
    for (_, definition) in found.index.definitions().take(8) {
        index::comment(&found.sources, definition);
    }
    for offset in [0, main.text.len() as u32 / 2, main.text.len() as u32] {
        found.index.in_scope(FileId(0), offset);
        found.index.other_ends(FileId(0), offset);
        found.index.processors(FileId(0), offset);
    }
});
