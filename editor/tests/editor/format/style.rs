//! The style. Each `NAME.before` in `cases/` formats to `NAME.after`.

use std::path::Path;

use occrun_compiler::{Dialect, check_syntax};
use occrun_editor::format;

use super::formatted;

#[test]
fn each_case_gives_its_result() {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR")).join("tests/editor/format/cases");
    let paths = folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let cases: Vec<_> = paths
        .filter(|path| path.extension().unwrap() == "before")
        .collect();
    assert!(!cases.is_empty());
    for path in cases {
        let [before, after] = [&path, &path.with_extension("after")]
            .map(|path| std::fs::read_to_string(path).unwrap());
        assert_eq!(formatted(&before), after, "{}", path.display());
    }
}

#[test]
fn lines_that_relax_has_moved_in_are_moved_back() {
    let text = "PROC p ()\n  #IF TRUE\n    #RELAX\n    SKIP\n  #ENDIF\n:\n";
    let plain = "PROC p ()\n  #IF TRUE\n  #RELAX\n  SKIP\n  #ENDIF\n:\n";
    assert_eq!(formatted(text), plain);
}

#[test]
fn a_long_line_is_broken_only_where_the_manual_allows() {
    let sum = ["(first.value + second.value)"; 12].join(" AND ");
    let text = format!(
        "ALT\n  ({sum}) & in ? {}\n    out ! f ({})\n",
        ["count::items"; 12].join("; "),
        ["[table FROM start FOR (REAL32 ROUND count)]"; 9].join(", "),
    );
    let broken = formatted(&text);
    assert!(broken.lines().all(|line| line.len() <= 100), "{broken}");
    check_syntax("test.occ", &broken, Some(Dialect::Occam21)).unwrap();
}

#[test]
fn a_break_never_changes_the_detected_dialect() {
    let names: Vec<_> = (0..20).map(|n| format!("parameter{n}")).collect();
    let text = format!("PROC p (VALUE {}) =\n  SKIP:\nSKIP\n", names.join(", "));
    check_syntax("test.occ", &formatted(&text), None).unwrap();
}

#[test]
fn a_file_that_only_looks_like_an_old_dialect_is_formatted() {
    let text = "INLINE PROC long_name ()\n  SKIP\n:\n";
    assert!(check_syntax("test.occ", text, None).is_err());
    assert_eq!(formatted(text), text);
}

#[test]
fn a_huge_table_on_one_line_is_filled_into_rows() {
    let text = format!("VAL t IS [{}]:\n", ["12345"; 50_000].join(","));
    let broken = format::text(Path::new("test.occ"), &text, None).unwrap();
    assert_eq!(broken.lines().count(), 50_000_usize.div_ceil(13));
}
