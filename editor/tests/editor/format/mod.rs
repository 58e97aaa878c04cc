mod project;
mod saved;
mod style;

use std::path::Path;

use occrun_editor::format;

/// Formats a text, and checks that a second run changes nothing.
#[track_caller]
fn formatted(text: &str) -> String {
    let run =
        |text| format::text(Path::new("test.occ"), text, None).unwrap_or_else(|e| panic!("{e}"));
    let once = run(text);
    assert_eq!(run(&once), once, "the second run differs");
    once
}
