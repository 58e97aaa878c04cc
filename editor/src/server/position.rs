//! Between byte offsets and the protocol's positions, which count UTF-16 code units.

use lsp_types::{Position, Range};

/// Where each line of a text starts. A line ends in LF, CRLF or CR.
pub(super) struct LineIndex(Vec<usize>);

impl LineIndex {
    pub(super) fn new(text: &str) -> Self {
        let ends = text.match_indices(['\n', '\r']).map(|(at, _)| at);
        let ends = ends.filter(|&at| !text[at..].starts_with("\r\n"));
        Self(std::iter::once(0).chain(ends.map(|at| at + 1)).collect())
    }

    pub(super) fn position(&self, text: &str, offset: usize) -> Position {
        let offset = text.floor_char_boundary(offset);
        let line = self.0.partition_point(|&start| start <= offset) - 1;
        Position {
            line: line as u32,
            character: utf16_length(&text[self.0[line]..offset]),
        }
    }

    pub(super) fn range(&self, text: &str, bytes: std::ops::Range<usize>) -> Range {
        Range {
            start: self.position(text, bytes.start),
            end: self.position(text, bytes.end),
        }
    }

    /// A position past the end of its line, or of the text, stands for that end.
    pub(super) fn offset(&self, text: &str, position: Position) -> usize {
        let Some(&start) = self.0.get(position.line as usize) else {
            return text.len();
        };
        let mut units = 0;
        let length = text[start..].find(|character: char| {
            units += character.len_utf16();
            units > position.character as usize || matches!(character, '\n' | '\r')
        });
        length.map_or(text.len(), |length| start + length)
    }
}

pub(super) fn utf16_length(text: &str) -> u32 {
    text.encode_utf16().count() as u32
}
