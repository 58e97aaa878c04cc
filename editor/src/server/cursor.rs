//! The statement that is being typed, as tokens, since it seldom parses yet.

use occrun_compiler::index::DefinitionId;
use occrun_compiler::layout::{self, LineKind, TokenKind};

use super::program::Place;

#[derive(Clone, Copy)]
pub(super) struct Word<'t> {
    pub(super) kind: TokenKind,
    pub(super) text: &'t str,
    pub(super) offset: u32,
}

/// The tokens from the start of the statement to `end`. A comment that `end` is in is the last.
pub(super) fn statement(place: &Place, end: usize) -> Vec<Word<'_>> {
    let text = &place.text()[..end];
    let mut words: Vec<Word> = Vec::new();
    let mut continues = false;
    for line in layout::lines(text, Some(place.program.dialect())).lines {
        let is_last = line.range.end == end;
        if line.kind != LineKind::Code && !is_last {
            continue;
        }
        if !continues {
            words.clear();
        }
        for token in line
            .tokens
            .iter()
            .filter(|token| is_last || token.kind != TokenKind::Comment)
        {
            continues = token.may_break_after;
            words.push(Word {
                kind: token.kind,
                text: &text[token.range.clone()],
                offset: token.range.start as u32,
            });
        }
    }
    if text.ends_with('\n') && !continues {
        words.clear();
    }
    words
}

/// What a name of the statement stands for.
pub(super) fn resolve(place: &Place, name: Word) -> Option<DefinitionId> {
    let index = &place.program.index;
    let known = index.name_at(place.file, name.offset).map(|(_, id)| id);
    let in_scope = || {
        let mut visible = index.in_scope(place.file, name.offset).into_iter();
        visible.find(|&id| index[id].name == name.text)
    };
    (name.kind == TokenKind::Name).then(|| known.or_else(in_scope))?
}

/// The tags or fields of the channel or record that `words` end with, as in `a[i][part]`.
pub(super) fn members<'p>(place: &'p Place, words: &[Word]) -> &'p [DefinitionId] {
    let index = &place.program.index;
    let members = |id: DefinitionId| index[id].ty.map_or(&[][..], |ty| &index[ty].members);
    let (mut depth, mut subscripts) = (0, Vec::<&Word>::new());
    for (at, word) in words.iter().enumerate().rev() {
        match word.text {
            "]" => depth += 1,
            "[" if depth > 0 => {
                depth -= 1;
                subscripts.extend(words.get(at + 1).filter(|_| depth == 0));
            }
            _ if depth > 0 => {}
            _ => {
                let outermost = resolve(place, *word).map_or(&[][..], members);
                return subscripts
                    .iter()
                    .rev()
                    .fold(outermost, |fields, subscript| {
                        let field = fields.iter().find(|&&id| index[id].name == subscript.text);
                        field.map_or(fields, |&id| members(id))
                    });
            }
        }
    }
    &[]
}
