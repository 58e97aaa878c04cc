//! How a file was saved, so that its formatted text is saved in the same way.

use occrun_compiler::Decoded;

const BYTE_ORDER_MARK: &str = "\u{FEFF}";

/// DOS ends a text here. What follows is no part of the program, but is kept.
const CTRL_Z: &str = "\x1A";

#[derive(Clone, Copy, PartialEq)]
enum Form {
    /// Each character is the byte of the same number.
    CodePage,
    Utf8,
    Utf16 {
        big_endian: bool,
    },
    Utf32 {
        big_endian: bool,
    },
}

impl Form {
    fn encode(self, text: &str) -> Vec<u8> {
        fn ordered<const N: usize>(mut little: [u8; N], big_endian: bool) -> [u8; N] {
            if big_endian {
                little.reverse();
            }
            little
        }
        match self {
            Self::CodePage => text.chars().map(|character| character as u8).collect(),
            Self::Utf8 => text.into(),
            Self::Utf16 { big_endian } => (text.encode_utf16())
                .flat_map(|unit| ordered(unit.to_le_bytes(), big_endian))
                .collect(),
            Self::Utf32 { big_endian } => (text.chars())
                .flat_map(|unit| ordered(u32::from(unit).to_le_bytes(), big_endian))
                .collect(),
        }
    }

    /// The offset of each occurrence of a character that takes one code unit.
    fn find(self, bytes: &[u8], character: &str) -> Vec<usize> {
        let wanted = self.encode(character);
        let units = bytes.chunks(wanted.len()).enumerate();
        let found = units.filter(|(_, unit)| *unit == wanted);
        found.map(|(at, _)| at * wanted.len()).collect()
    }
}

pub(super) struct Encoding<'b> {
    form: Form,
    mark: &'b [u8],
    /// The one that most lines have.
    line_end: &'static str,
    /// From a Ctrl-Z on.
    tail: &'b [u8],
}

impl<'b> Encoding<'b> {
    /// `None` if the file is not text, or decoding it lost something.
    pub(super) fn of(bytes: &'b [u8], decoded: &Decoded) -> Option<Self> {
        let forms = [
            Form::Utf32 { big_endian: false },
            Form::Utf32 { big_endian: true },
            Form::Utf16 { big_endian: false },
            Form::Utf16 { big_endian: true },
            Form::Utf8,
        ];
        let is_marked = |form: &Form| bytes.starts_with(&form.encode(BYTE_ORDER_MARK));
        let marked = forms.into_iter().find(is_marked);
        let (mark, bytes) =
            bytes.split_at(marked.map_or(0, |form| form.encode(BYTE_ORDER_MARK).len()));
        let form = match (marked, bytes) {
            _ if decoded.code_page => Form::CodePage,
            (Some(form), _) => form,
            (None, [1..=0x7F, 0, _, 0, ..]) => Form::Utf16 { big_endian: false },
            (None, [0, 1..=0x7F, 0, _, ..]) => Form::Utf16 { big_endian: true },
            (None, _) => Form::Utf8,
        };
        let end = form.find(bytes, CTRL_Z).first().copied();
        let (bytes, tail) = bytes.split_at(end.unwrap_or(bytes.len()));
        let is_damaged = matches!(form, Form::Utf16 { .. } | Form::Utf32 { .. })
            && (!bytes.len().is_multiple_of(form.encode(" ").len())
                || decoded.text.matches('\u{FFFD}').count() != form.find(bytes, "\u{FFFD}").len());
        if is_damaged || decoded.text.contains('\0') {
            return None;
        }
        let lines = decoded.text.matches('\n').count();
        let is_usual = |end| form.find(bytes, end).len() * 2 > lines;
        let line_end = match (is_usual("\r"), is_usual("\n")) {
            (true, true) => "\r\n",
            (true, false) => "\r",
            (false, _) => "\n",
        };
        Some(Self {
            form,
            mark,
            line_end,
            tail,
        })
    }

    pub(super) fn save(&self, text: &str) -> Vec<u8> {
        let text = self.form.encode(&text.replace('\n', self.line_end));
        [self.mark, &text, self.tail].concat()
    }
}
