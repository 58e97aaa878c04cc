//! Source past each stated limit is refused with a message that names it.

use occrun_compiler::{MemoryFiles, Options, limits};

use crate::{compile, one_file};

fn assert_refused(files: &MemoryFiles, words: &str) {
    let failure = compile(files, &Options::default()).unwrap_err();
    let last = &failure.diagnostics.last().unwrap().message;
    assert!(last.contains(words), "{last}");
}

/// Each way in which source can nest, `depth` levels deep.
fn nestings(depth: usize) -> [String; 7] {
    let repeat = |text: &str| text.repeat(depth);
    let indented = |line: &str| {
        (0..depth)
            .map(|level| format!("{}{line}\n", "  ".repeat(level)))
            .collect::<String>()
    };
    let assign = |value: String| format!("[1]INT a:\nSEQ\n  a[0] := 0\n  a[0] := {value}\n");
    [
        indented("SEQ"),
        indented("PAR"),
        indented("IF"),
        assign(format!("{}a[0]{}", repeat("(1 + "), repeat(")"))),
        assign(format!("INT ({}TRUE)", repeat("(a[0] = 0) AND "))),
        format!("{}INT a:\nSKIP\n", repeat("[1]")),
        format!("#IF {}TRUE\n#ENDIF\nSKIP\n", repeat("NOT ")),
    ]
}

#[test]
fn nesting() {
    for source in nestings(limits::NESTING - 10) {
        let result = compile(&one_file(source), &Options::default());
        assert_eq!(result.err().map(|failure| failure.diagnostics), None);
    }
    for source in nestings(limits::NESTING + 1) {
        assert_refused(&one_file(source), "limit of 1000 levels");
    }
}

#[test]
fn size() {
    assert_refused(
        &one_file(vec![b' '; limits::SOURCE_BYTES + 1]),
        "limit of 64 MiB",
    );
}

/// Files that each ask for the next with `directive`, `times` over.
fn chain(directive: &str, length: usize, times: usize, last: &str) -> MemoryFiles {
    let ask = |next: usize| format!("{directive} \"{next}.occ\"\n").repeat(times);
    let files = one_file(ask(1) + "SKIP\n").with(format!("{length}.occ"), last);
    (1..length).fold(files, |files, file| {
        files.with(format!("{file}.occ"), ask(file + 1))
    })
}

#[test]
fn size_through_includes_that_multiply() {
    let comment = "-".repeat(1 << 20);
    assert_refused(&chain("#INCLUDE", 40, 2, &comment), "limit of 64 MiB");
}

#[test]
fn include_depth() {
    for directive in ["#INCLUDE", "#USE"] {
        let deepest = chain(directive, limits::INCLUDE_DEPTH, 1, "");
        assert!(compile(&deepest, &Options::default()).is_ok());
        assert_refused(
            &chain(directive, limits::INCLUDE_DEPTH + 1, 1, ""),
            "limit of 64 files",
        );
    }
}

#[test]
fn constant_tables_that_double() {
    let doublings = "VAL t IS [t, t]:\n".repeat(40);
    assert_refused(
        &one_file(format!("VAL t IS [1]:\n{doublings}SKIP\n")),
        "limit of 256 MiB",
    );
}

#[test]
fn tags() {
    let protocol = |tags: usize| {
        let tags: String = (0..tags).map(|tag| format!("    tag{tag}\n")).collect();
        one_file(format!("PROTOCOL P\n  CASE\n{tags}:\nSKIP\n"))
    };
    assert!(compile(&protocol(256), &Options::default()).is_ok());
    assert_refused(&protocol(257), "limit of 256 tags");
}

#[test]
fn errors_and_warnings() {
    assert_refused(
        &one_file(format!("SEQ\n{}", "  screen ! TRUE\n".repeat(1000))),
        "limit of 50 errors",
    );
    let unused = one_file("INT x:\n".repeat(1000) + "SKIP\n");
    let warnings = compile(&unused, &Options::default()).unwrap().warnings;
    assert_eq!(warnings.len(), limits::WARNINGS + 1);
}
