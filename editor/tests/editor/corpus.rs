//! The project's own occam files, and seeded edits of them.

use std::path::{Path, PathBuf};

use fastrand::Rng;
use occrun_compiler::decode_text;

pub(crate) fn repository() -> &'static Path {
    Path::new(env!("CARGO_MANIFEST_DIR")).parent().unwrap()
}

/// Every occam file of the project, with its bytes.
pub(crate) fn files() -> Vec<(PathBuf, Vec<u8>)> {
    let (mut folders, mut files) = (vec![repository().to_owned()], Vec::new());
    while let Some(folder) = folders.pop() {
        for entry in folder.read_dir().unwrap() {
            let path = entry.unwrap().path();
            let name = path.file_name().unwrap().to_string_lossy();
            if path.is_dir() && !name.starts_with('.') && name != "target" {
                folders.push(path);
            } else if occrun_editor::is_occam_file(&path) {
                let bytes = std::fs::read(&path).unwrap();
                files.push((path, bytes));
            }
        }
    }
    files.sort();
    assert!(files.len() > 400);
    files
}

/// The programs that are long enough to be worth editing, and short enough to be quick.
pub(crate) fn programs() -> Vec<(PathBuf, String)> {
    let texts = files()
        .into_iter()
        .map(|(path, bytes)| (path, decode_text(&bytes).text));
    texts
        .filter(|(_, text)| (300..5000).contains(&text.len()))
        .collect()
}

/// How many rounds a seeded test makes. `OCCRUN_EDITS` multiplies them.
pub(crate) fn rounds(usual: u64) -> std::ops::Range<u64> {
    0..usual * std::env::var("OCCRUN_EDITS").map_or(1, |factor| factor.parse().unwrap())
}

const TYPED: &str = "(|)|[|]|:|::|;|,|?|??|!|&|*|'|\"|#|##|-|--|_|.|\n|\n  |\n\n|  |\t|\r\n|é|𝕩|\
    \u{A0}|\u{FEFF}|0|1.5|INT |CHAN OF |VAL | IS |SIZE |SEQ|PAR|ALT|IF|CASE|PROC |(VALOF|RESULT |\
    ASM| -- note|\n-- note\n|\n#IF FALSE\n|\n#ELSE\n|\n#ENDIF\n|\n{{{ COMMENT\n|\n}}}\n|*\n*";

/// One edit as a person makes it: the bytes to replace, and what takes their place.
pub(crate) fn edit(text: &str, random: &mut Rng) -> (std::ops::Range<usize>, String) {
    let somewhere = |random: &mut Rng| text.floor_char_boundary(random.usize(..=text.len()));
    let line = |at: usize| {
        let start = text[..at].rfind('\n').map_or(0, |at| at + 1);
        start..text[at..].find('\n').map_or(text.len(), |end| at + end + 1)
    };
    let at = somewhere(random);
    let typed: Vec<_> = TYPED.split('|').collect();
    let typed = typed[random.usize(..typed.len())].to_owned();
    let gap = text[at..].find([' ', '\n']).map_or(at, |gap| at + gap);
    match random.u8(..9) {
        0 | 1 => (at..at, typed),
        2 | 3 => (gap..gap, typed),
        4 => (
            at..text.floor_char_boundary(at + random.usize(1..8)),
            String::new(),
        ),
        5 => (line(at), String::new()),
        6 => (
            line(at).start..line(at).start,
            text[line(somewhere(random))].to_owned(),
        ),
        7 => (
            line(at).start..line(at).end,
            format!("#IF FALSE\n{typed}{}#ENDIF\n{0}", &text[line(at)]),
        ),
        _ => (at..line(at).end, "\n".to_owned()),
    }
}
