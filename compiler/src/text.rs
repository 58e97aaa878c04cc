//! Turns a text file, as some editor or system saved it, into plain Unicode with `\n` line ends.

/// The text of a file.
#[derive(Debug, Clone, PartialEq, Eq)]
pub struct Decoded {
    /// With no byte-order mark, no carriage returns and nothing from a DOS Ctrl-Z on.
    pub text: String,
    /// The file was in some 8-bit code page. Nothing says which, so each byte became the character
    /// of the same number, as in Latin-1.
    pub code_page: bool,
}

/// Decodes UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, or else an 8-bit code page.
pub fn decode_text(bytes: &[u8]) -> Decoded {
    let mut code_page = false;
    let mut text = match bytes {
        [0xFF, 0xFE, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0, 0, 0xFE, 0xFF, ..] => utf32(bytes, u32::from_be_bytes),
        [0xFF, 0xFE, ..] | [1..=0x7F, 0, _, 0, ..] => utf16(bytes, u16::from_le_bytes),
        [0xFE, 0xFF, ..] | [0, 1..=0x7F, 0, _, ..] => utf16(bytes, u16::from_be_bytes),
        _ => {
            let bytes = bytes.strip_prefix(b"\xEF\xBB\xBF").unwrap_or(bytes);
            let end = bytes.iter().position(|&byte| byte == CTRL_Z as u8);
            let bytes = &bytes[..end.unwrap_or(bytes.len())];
            String::from_utf8(bytes.to_vec()).unwrap_or_else(|_| {
                code_page = true;
                bytes.iter().copied().map(char::from).collect()
            })
        }
    };
    text.truncate(text.find(CTRL_Z).unwrap_or(text.len()));
    // Block devices and tapes pad a file with zeros.
    text.truncate(text.trim_end_matches('\0').len());
    if text.contains(['\r', BYTE_ORDER_MARK]) {
        // A file that was converted twice has CR CR LF, and files joined by `cat` have several marks.
        text = text
            .replace("\r\r\n", "\n")
            .replace("\r\n", "\n")
            .replace('\r', "\n");
        text = text
            .trim_start_matches(BYTE_ORDER_MARK)
            .replace("\n\u{FEFF}", "\n");
    }
    Decoded { text, code_page }
}

const CTRL_Z: char = '\x1A';
const BYTE_ORDER_MARK: char = '\u{FEFF}';

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> String {
    char::decode_utf16(bytes.as_chunks().0.iter().copied().map(unit))
        .map(|decoded| decoded.unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> String {
    let units = bytes.as_chunks().0.iter().copied().map(unit);
    units
        .map(|unit| char::from_u32(unit).unwrap_or(char::REPLACEMENT_CHARACTER))
        .collect()
}

/// Names a character that a word processor or a PDF puts in the place of a plain one, and says what
/// to write instead.
pub fn look_alike(character: char) -> Option<(&'static str, &'static str)> {
    describe(character).map(|(name, help, _)| (name, help))
}

/// The text that a [`look_alike`] stands for, where there is no doubt.
pub(crate) fn plain_form(character: char) -> Option<&'static str> {
    describe(character)?.2
}

fn describe(character: char) -> Option<(&'static str, &'static str, Option<&'static str>)> {
    Some(match character {
        '\u{A0}' | '\u{202F}' => ("a no-break space", "write an ordinary space", Some(" ")),
        '\u{2000}'..='\u{200A}' | '\u{3000}' => {
            ("a typographic space", "write an ordinary space", Some(" "))
        }
        '\u{200B}'..='\u{200F}' | '\u{2060}' | '\u{FEFF}' | '\u{AD}' => {
            ("an invisible character", "delete it", Some(""))
        }
        '“' | '”' | '„' | '\u{93}' | '\u{94}' => {
            ("a curly quote", "write a straight quote: \"", Some("\""))
        }
        '‘' | '’' | '´' | '`' | '\u{91}' | '\u{92}' => {
            ("a curly quote", "write a straight quote: '", Some("'"))
        }
        '‐'..='―' | '−' | '\u{96}' | '\u{97}' => (
            "a typographic dash",
            "write `-`, or `--` to start a comment",
            None,
        ),
        '\u{FB00}'..='\u{FB06}' => ("a ligature", "write its letters one by one", None),
        _ => return None,
    })
}
