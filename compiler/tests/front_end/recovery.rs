//! One syntax error gives one message, and hides no other.

use occrun_compiler::layout::{self, LineKind, TokenKind};
use occrun_compiler::{Entry, Failure, Options, check};

use crate::mangled::PROGRAMS;
use crate::{MAIN, one_file};

fn errors(source: &str, options: &Options) -> Result<(), Failure> {
    let checked = check(MAIN.as_ref(), &one_file(source), options);
    checked.map(drop).map_err(|mut failure| {
        failure
            .diagnostics
            .retain(|diagnostic| diagnostic.is_error());
        failure
    })
}

/// Each program gets a type error in its first line, and then a syntax error in each line in turn.
#[test]
fn a_broken_line_gives_one_error_and_hides_none() {
    let (mut tried, mut wrong) = (0, Vec::new());
    // Some lines after these are not parsed.
    let is_whole = |source: &str| !source.contains("#IF") && !source.contains("NETWORK");
    for source in PROGRAMS
        .iter()
        .filter(|source| source.len() < 4000 && is_whole(source))
    {
        let cut = layout::lines(source, None);
        let options = Options {
            dialect: Some(cut.dialect),
            ..Options::default()
        };
        if errors(source, &options).is_err() {
            continue;
        }
        let planted = match cut.dialect {
            occrun_compiler::Dialect::Occam1 => "DEF planted = unheard.of:\n",
            _ => "VAL INT planted IS TRUE:\n",
        };
        for line in cut
            .lines
            .iter()
            .filter(|line| line.kind == LineKind::Code)
            .step_by(3)
        {
            let mut code = line
                .tokens
                .iter()
                .filter(|token| token.kind != TokenKind::Comment);
            let middle = code.nth(line.tokens.len() / 3).unwrap().range.end;
            for damage in [" | ]", " {"] {
                let broken = [planted, &source[..middle], damage, &source[middle..]].concat();
                let failure = errors(&broken, &options).unwrap_err();
                let first = failure
                    .sources
                    .position(failure.diagnostics[0].labels[0].span)
                    .line;
                tried += 1;
                if failure.diagnostics.len() != 2 || first != 1 {
                    wrong.push(failure.to_string());
                }
            }
        }
    }
    assert!(tried > 500, "{tried}");
    assert!(
        wrong.is_empty(),
        "{} of {tried}:\n{}",
        wrong.len(),
        wrong.join("----\n")
    );
}

#[test]
fn a_library_is_checked_but_is_no_program() {
    let library = Options {
        entry: Entry::MainIfAny,
        ..Options::default()
    };
    for source in [
        "",
        "VAL n IS 3:\n",
        "PROC p (INT x)\n  x := 1\n:\n",
        "PROC p (CHAN OF BYTE a, b, c)\n  a ! 1\n:\n",
    ] {
        errors(source, &library).unwrap();
        errors(source, &Options::default()).unwrap_err();
    }
    let racing = one_file("PROC p (INT x)\n  PAR\n    x := 1\n    x := 2\n:\n");
    crate::compile(&racing, &library).unwrap_err();
}
