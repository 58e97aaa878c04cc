//! Tells a file's dialect from its text.
//!
//! An older dialect is chosen only on a positive sign of it. Trying each in turn would let a wrong
//! occam 2.1 program through wherever an older dialect is more lenient.

use crate::Dialect;

/// How many lines show each kind of sign.
#[derive(Default)]
struct Signs {
    /// `VAR`, `DEF`, `PROC p =` or a replicator in brackets.
    occam1: usize,
    /// A data type, an abbreviation or a heading with no `=`, which occam 1 lacks.
    typed: usize,
    /// A channel with no protocol, which both older dialects have.
    bare_channel: usize,
    /// Something that only the draft has.
    draft: usize,
    /// Something that came after the draft.
    later: usize,
    /// An `#INCLUDE` or `#USE`, whose file has names that are not seen here.
    directives: usize,
    underscores: usize,
    dots: usize,
}

/// The dialect that a file shows signs of. KRoC's includes occam 2.1 and the toolset's.
pub(crate) fn detect(text: &str) -> Dialect {
    let mut signs = Signs::default();
    let mut words = Vec::new();
    for line in text.lines() {
        split(line, &mut words);
        signs.read(&words);
    }
    let is_untyped = signs.typed == 0 && signs.later == 0 && signs.bare_channel > 0;
    let names_look_draft = signs.underscores > 0 && signs.dots + signs.directives == 0;
    if signs.occam1 > signs.typed + signs.later || is_untyped {
        Dialect::Occam1
    } else if signs.later == 0 && (signs.draft + signs.bare_channel > 0 || names_look_draft) {
        Dialect::Draft
    } else {
        Dialect::Kroc
    }
}

fn is_name_part(byte: u8) -> bool {
    byte.is_ascii_alphanumeric() || byte == b'.' || byte == b'_'
}

/// Cuts a line into words and single symbols. Quoted text is one word, and a comment is none.
fn split<'t>(line: &'t str, words: &mut Vec<&'t [u8]>) {
    words.clear();
    let mut rest = line.as_bytes().trim_ascii_start();
    while let Some(&first) = rest
        .first()
        .filter(|_| !rest.starts_with(b"--") && !rest.starts_with(b"{{{"))
    {
        let mut length = 1;
        if is_name_part(first) {
            length = rest.iter().take_while(|&&byte| is_name_part(byte)).count();
        } else if first == b'"' || first == b'\'' {
            while let Some(&byte) = rest.get(length) {
                length += if byte == b'*' { 2 } else { 1 };
                if byte == first {
                    break;
                }
            }
        }
        let (word, after) = rest.split_at(length.min(rest.len()));
        words.push(word);
        rest = after.trim_ascii_start();
    }
}

fn is_data_type(word: &[u8]) -> bool {
    matches!(
        word,
        b"INT" | b"INT16" | b"INT32" | b"INT64" | b"BOOL" | b"BYTE" | b"REAL32" | b"REAL64"
    )
}

fn is_name(word: &[u8]) -> bool {
    word[0].is_ascii_alphabetic()
}

impl Signs {
    fn read(&mut self, line: &[&[u8]]) {
        let has_bracketed_replicator = line.last() == Some(&&b"]"[..])
            && line
                .windows(4)
                .any(|words| matches!(words, [b"SEQ" | b"PAR" | b"ALT" | b"IF", _, b"=", b"["]));
        self.occam1 += usize::from(match line {
            [b"VAR" | b"DEF" | b"VALUE", name, ..] => {
                is_name(name) && !matches!(*name, b"IS" | b"FUNCTION")
            }
            [b"PROC", .., b"="] | [b"WAIT", b"NOW", ..] | [.., b"?" | b"!", b"ANY"] => true,
            _ => has_bracketed_replicator,
        });
        let is_typed = |word: &&[u8]| {
            matches!(*word, b"VAL" | b"IS" | b"TIMER") || is_data_type(word) && *word != b"BYTE"
        };
        self.typed += usize::from(
            line.iter().any(is_typed)
                || matches!(
                    line,
                    [b"PROC", .., b")"] | [b"BYTE", .., b":"] | [b"[", .., b"BYTE", _, b":"]
                ),
        );
        self.draft += usize::from(match line {
            [b"PLACE", _, b"IN", array, ..] => !matches!(*array, b"WORKSPACE" | b"VECSPACE"),
            [b"WORKSPACE", .., b":"] => true,
            _ => false,
        });
        self.directives += usize::from(matches!(line, [b"#", b"USE" | b"INCLUDE", ..]));
        for start in 0..line.len() {
            match &line[start..] {
                [b"CHAN", name, b":" | b"," | b")" | b"[" | b"IS" | b"AT", ..]
                    if is_name(name) && *name != b"OF" =>
                {
                    self.bare_channel += 1
                }
                [b"CHAN", b"," | b")", ..] | [b"PROC", b"(", ..] => self.draft += 1,
                [b"CHAN", _, _, ..]
                | [
                    b"FUNCTION" | b"PROTOCOL" | b"VALOF" | b"CASE" | b"INITIAL" | b"STEP",
                    _,
                    ..,
                ]
                | [b"DATA", b"TYPE", ..] => {
                    self.later += 1;
                }
                [ty, b"PORT", ..] if is_data_type(ty) => self.draft += 1,
                [b",", _, b"IS", ..]
                | [
                    b"LongAdd" | b"LongSum" | b"LongSub" | b"LongDiff" | b"LongProd" | b"LongDiv",
                    b"(",
                    ..,
                ] => {
                    self.draft += 1;
                }
                [word, ..] if is_name(word) => {
                    self.underscores += usize::from(word.contains(&b'_'));
                    self.dots += usize::from(word.contains(&b'.'));
                }
                [word, ..] if word[0] != b'"' && word[0] != b'\'' => {
                    let suffix = word.rsplit(|&byte| byte == b'_').next().unwrap_or_default();
                    self.draft += usize::from(suffix.len() < word.len() && is_data_type(suffix));
                }
                _ => {}
            }
        }
    }
}
