//! `occrun fmt` as an edit.

use lsp_types::{DocumentFormattingParams, TextEdit};

use super::Refusal;
use super::documents::{Key, path_of};
use super::position::LineIndex;
use super::workspace::Workspace;
use crate::format;

/// A text that does not parse gets no edit: its errors are already shown.
pub(super) fn format(
    workspace: &Workspace,
    params: &DocumentFormattingParams,
) -> Result<Option<Vec<TextEdit>>, Refusal> {
    let key = Key::of(&path_of(&params.text_document.uri.0));
    let document = workspace
        .documents
        .get(&key)
        .ok_or("the file is not open")?;
    let old = &document.text;
    match format::file(&document.path, old.as_bytes(), workspace.options.dialect) {
        Ok(new) => Ok(Some(edits(old, &String::from_utf8_lossy(&new)))),
        Err(format::Error::Syntax(_)) => Ok(None),
        Err(error) => Err(error.to_string()),
    }
}

/// Only the lines that differ, so that an editor keeps its cursor and its marks.
fn edits(old: &str, new: &str) -> Vec<TextEdit> {
    /// How many lines are searched for the next that both texts have.
    const REACH: usize = 40;
    let index = LineIndex::new(old);
    let [before, after] = [old, new].map(|text| text.split_inclusive('\n').collect::<Vec<_>>());
    let (mut before, mut after) = (&before[..], &after[..]);
    let (mut offset, mut edits) = (0, Vec::new());
    let letters = |line: &str| line.split_whitespace().collect::<String>();
    while !before.is_empty() || !after.is_empty() {
        let is_pair = |&(a, b): &(usize, usize)| matches!((before.get(a), after.get(b)), (Some(a), Some(b)) if letters(a) == letters(b));
        let mut skips = (0..REACH).flat_map(|sum| (0..=sum).map(move |a| (a, sum - a)));
        let (removed, added) = match skips.find(is_pair) {
            Some((0, 0)) => (1, 1),
            found => found.unwrap_or((before.len(), after.len())),
        };
        let old_text = before.split_off(..removed).unwrap_or_default().concat();
        let new_text = after.split_off(..added).unwrap_or_default().concat();
        let range = offset..offset + old_text.len();
        offset = range.end;
        if old_text != new_text {
            let range = index.range(old, range);
            edits.push(TextEdit { range, new_text });
        }
    }
    edits
}
