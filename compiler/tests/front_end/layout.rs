//! The tokens and the syntax check that a formatter uses.

use occrun_compiler::check_syntax;
use occrun_compiler::layout::{LineKind, lines};

use crate::mangled::PROGRAMS;

#[test]
fn the_tokens_hold_all_but_the_blanks() {
    let solid = |text: &str| text.split_whitespace().collect::<String>();
    for source in PROGRAMS.iter() {
        let tokens = lines(source, None)
            .lines
            .into_iter()
            .flat_map(|line| line.tokens);
        let joined: String = tokens.map(|token| &source[token.range]).collect();
        assert_eq!(solid(&joined), solid(source));
    }
}

#[test]
fn each_line_has_its_kind() {
    use LineKind::*;
    let source =
        "#!x\n--{{{ a\n#IF FALSE\nx ! \"a*\n *b\" -- c\n#ENDIF\n\n{{{ COMMENT\n$\n}}}\n-- d\n";
    let kinds: Vec<_> = lines(source, None)
        .lines
        .iter()
        .map(|line| line.kind)
        .collect();
    assert_eq!(
        kinds,
        [
            Hidden, FoldOpen, Directive, Code, Directive, Blank, FoldOpen, Hidden, FoldClose,
            Comment
        ]
    );
}

#[test]
fn syntax_is_checked_without_other_files_or_definitions() {
    let source = "#USE \"absent\"\nVAL n IS ##N:\n#IF N > 1\n#ENDIF\nPROC p ()\n  #INCLUDE \"body.inc\"\n:\n";
    check_syntax("a.occ", source, None).unwrap();
    check_syntax("a.occ", "SEQ\n  x := (1\n", None).unwrap_err();
}
