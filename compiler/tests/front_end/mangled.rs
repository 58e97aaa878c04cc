//! Damaged programs get a diagnostic or compile, and never cause a panic.

use std::sync::LazyLock;

use occrun_compiler::{Dialect, FileId, MessageFormat, Options};
use proptest::prelude::*;
use proptest::sample::{Index, select};
use proptest::test_runner::RngSeed;

use crate::{MAIN, compile, one_file, programs};

pub(crate) static PROGRAMS: LazyLock<Vec<String>> = LazyLock::new(|| {
    let folders = [
        "../tests/programs",
        "../tests/language/dialects",
        "../benches/programs",
        "tests/front_end/refused",
    ];
    let text = std::fs::read_to_string(concat!(
        env!("CARGO_MANIFEST_DIR"),
        "/../tests/programs/text.inc"
    ))
    .unwrap();
    let paths = folders.into_iter().flat_map(programs);
    let sources = paths.map(|path| {
        std::fs::read_to_string(path)
            .unwrap()
            .replace("#INCLUDE \"text.inc\"", &text)
    });
    // The short ones are mostly refused already, so they test little but the first error.
    sources.filter(|source| source.len() > 150).collect()
});

const WORDS: &[&str] = &[
    "0",
    "1",
    "-1",
    "#7FFFFFFF",
    "#80000000",
    "255(BYTE)",
    "1.5",
    "TRUE",
    "\"\"",
    "[]",
    "(",
    ")",
    "[",
    "]",
    ":",
    "::",
    ";",
    ",",
    "?",
    "??",
    "!",
    "&",
    "*",
    "'",
    "\"",
    "#",
    "\n",
    "  ",
    "\t",
    "é",
    "\u{A0}",
    "INT",
    "INT64",
    "BYTE",
    "REAL32",
    "CHAN",
    "ANY",
    "TIMER",
    "VAL",
    "IS",
    "RETYPES",
    "RESHAPES",
    "FROM",
    "FOR",
    "SIZE",
    "SEQ",
    "PAR",
    "PLACED PAR",
    "ALT",
    "IF",
    "CASE",
    "SKIP",
    "STOP",
];

/// Each piece is a word or any other single character.
fn pieces(source: &str) -> Vec<&str> {
    let mut rest = source;
    std::iter::from_fn(|| {
        let word = rest
            .find(|c: char| !c.is_ascii_alphanumeric() && c != '.')
            .unwrap_or(rest.len());
        let piece;
        (piece, rest) = rest.split_at(word.max(rest.chars().next()?.len_utf8()));
        Some(piece)
    })
    .collect()
}

#[derive(Debug, Clone, Copy)]
enum Damage {
    Delete,
    Insert,
    Replace,
    /// Puts another word of the program in a word's place, which often still parses.
    Confuse,
    DeleteLine,
    CopyLine,
    Truncate,
}

fn mangle(source: &str, (damage, here, there): (Damage, Index, Index)) -> String {
    use Damage::*;
    let mut parts = match damage {
        DeleteLine | CopyLine => source.split_inclusive('\n').collect(),
        _ => pieces(source),
    };
    let is_word =
        |at: &usize| parts[*at].starts_with(|c: char| c.is_ascii_lowercase() || c.is_ascii_digit());
    let words: Vec<_> = (0..parts.len()).filter(is_word).collect();
    if words.is_empty() {
        return source.to_owned();
    }
    let at = here.index(parts.len());
    match damage {
        Delete | DeleteLine => drop(parts.remove(at)),
        Insert => parts.insert(at, *there.get(WORDS)),
        Replace => parts[*here.get(&words)] = *there.get(WORDS),
        Confuse => parts[*here.get(&words)] = parts[*there.get(&words)],
        CopyLine => parts.insert(at, *there.get(&parts)),
        Truncate => parts.truncate(at),
    }
    parts.concat()
}

fn mangled_program() -> impl Strategy<Value = String> {
    use Damage::*;
    let damage = select(
        &[
            Delete, Insert, Replace, Replace, Confuse, Confuse, Confuse, DeleteLine, CopyLine,
            Truncate,
        ][..],
    );
    let damages = proptest::collection::vec((damage, any::<Index>(), any::<Index>()), 1..3);
    (any::<Index>(), damages).prop_map(|(program, damages)| {
        damages
            .into_iter()
            .fold(program.get(&PROGRAMS).clone(), |source, damage| {
                mangle(&source, damage)
            })
    })
}

/// `PROPTEST_CASES` and `PROPTEST_RNG_SEED` make a longer or another run.
fn config() -> ProptestConfig {
    let mut config = ProptestConfig {
        failure_persistence: None,
        ..ProptestConfig::default()
    };
    if config.rng_seed == RngSeed::Random {
        (config.rng_seed, config.cases) = (RngSeed::Fixed(1), config.cases.max(1000));
    }
    config
}

proptest! {
    #![proptest_config(config())]

    #[test]
    fn mangled_source_never_panics(
        source in mangled_program(),
        dialect in proptest::option::weighted(0.1, select(&[Dialect::Occam1, Dialect::Draft, Dialect::Occam21, Dialect::Kroc][..])),
    ) {
        let (files, options) = (one_file(source.clone()), Options { dialect, ..Options::default() });
        let index = occrun_compiler::inspect(MAIN.as_ref(), &files, &options).index;
        let (file, offset) = (FileId(0), source.len() as u32 / 2);
        let _ = (index.in_scope(file, offset), index.other_ends(file, offset), index.processors(file, offset));
        if let Err(failure) = compile(&files, &options) {
            prop_assert!(failure.diagnostics.iter().any(|diagnostic| diagnostic.is_error()));
            let text = failure.render(MessageFormat::Plain) + &failure.render(MessageFormat::Json);
            prop_assert!(!text.contains("a fault in occrun"), "{text}");
        }
    }
}
