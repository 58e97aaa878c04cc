//! The names, keywords and files that could come next.

use std::collections::HashSet;
use std::path::Path;

use lsp_types::{
    CompletionItem, CompletionItemKind as Kind, CompletionItemTextEdit, CompletionParams,
    CompletionResponse, Documentation,
};
use occrun_compiler::index::{self, DefinitionId, DefinitionKind};
use occrun_compiler::layout::{self, TokenKind};
use occrun_compiler::{Span, library};

use super::cursor::{self, Word};
use super::program::Place;
use super::workspace::Workspace;
use super::{documents, hover};
use crate::is_occam_file;

const DIRECTIVES: [&str; 13] = [
    "INCLUDE", "USE", "IF", "ELIF", "ELSE", "ENDIF", "DEFINE", "UNDEF", "OPTION", "PRAGMA",
    "COMMENT", "ERROR", "WARNING",
];

pub(super) fn complete(
    workspace: &Workspace,
    params: &CompletionParams,
) -> Option<CompletionResponse> {
    let place = workspace.place(&params.text_document_position_params)?;
    let before = &place.text()[..place.offset as usize];
    let line = before.rsplit('\n').next().unwrap_or_default().trim_start();
    let stem = line.trim_end_matches(|c: char| c.is_ascii_alphanumeric() || c == '.' || c == '_');
    let mut typed = &line[stem.len()..];
    let mut items = match line.split_once('"') {
        Some((directive, name))
            if matches!(directive.trim_end(), "#INCLUDE" | "#USE") && !name.contains('"') =>
        {
            let (folder, name) = name.rsplit_once('/').unwrap_or(("", name));
            typed = name;
            files(workspace, &place, folder)
        }
        _ if stem == "#" => DIRECTIVES
            .iter()
            .map(|word| item(word, Kind::Keyword))
            .collect(),
        _ if typed.starts_with(|c: char| !c.is_ascii_alphabetic()) => Vec::new(),
        _ => code(
            &place,
            &cursor::statement(&place, before.len() - typed.len()),
        ),
    };
    let mut seen = HashSet::new();
    items.retain(|item| seen.insert(item.label.clone()));
    // A name has dots, which an editor would not take for part of a word.
    let replaced = Span {
        file: place.file,
        start: place.offset - typed.len() as u32,
        end: place.offset,
    };
    for (at, item) in items.iter_mut().enumerate() {
        let edit = place.program.edit(replaced, &item.label);
        item.text_edit = Some(CompletionItemTextEdit::TextEdit(edit));
        item.sort_text = Some(format!("{at:05}"));
    }
    Some(CompletionResponse::CompletionItemList(items))
}

/// The likeliest first.
fn code(place: &Place, words: &[Word]) -> Vec<CompletionItem> {
    let program = &place.program;
    let members = match words {
        [.., last]
            if matches!(
                last.kind,
                TokenKind::Comment | TokenKind::Text | TokenKind::Invalid
            ) =>
        {
            return Vec::new();
        }
        [channel @ .., _, last] if last.text == "CASE" => cursor::members(place, channel),
        [element @ .., last] if matches!(last.text, "!" | "[") => cursor::members(place, element),
        _ => &[],
    };
    let is_subscript = words.last().is_some_and(|word| word.text == "[");
    let fits =
        |id: &&DefinitionId| (program.index[**id].kind == DefinitionKind::Field) == is_subscript;
    let mut items: Vec<_> = members
        .iter()
        .filter(fits)
        .map(|&id| name(place, id))
        .collect();
    // Only a tag can start a message of a variant protocol.
    if !items.is_empty() && !is_subscript {
        return items;
    }
    let in_scope = program.index.in_scope(place.file, place.offset);
    items.extend(in_scope.into_iter().map(|id| name(place, id)));
    let keywords = layout::keywords(program.dialect());
    items.extend(keywords.into_iter().map(|word| item(word, Kind::Keyword)));
    let text = place.text();
    let top = if text.starts_with("#!") {
        text.find('\n').map_or(0, |at| at + 1)
    } else {
        0
    };
    let top = Span {
        file: place.file,
        start: top as u32,
        end: top as u32,
    };
    items.extend(
        index::predefined(Some(program.dialect()))
            .iter()
            .map(|routine| CompletionItem {
                detail: Some(routine.detail.clone()),
                documentation: (routine.comment.as_deref())
                    .map(|text| Documentation::MarkupContent(hover::prose(text))),
                additional_text_edits: (routine.unit)
                    .map(|unit| vec![program.edit(top, format!("#USE \"{unit}\"\n"))]),
                ..item(routine.name, Kind::Function)
            }),
    );
    items
}

fn name(place: &Place, id: DefinitionId) -> CompletionItem {
    let definition = &place.program.index[id];
    let kind = match definition.kind {
        DefinitionKind::Procedure | DefinitionKind::Function => Kind::Function,
        DefinitionKind::Constant | DefinitionKind::Value => Kind::Constant,
        DefinitionKind::DataType => Kind::Struct,
        DefinitionKind::Protocol => Kind::Interface,
        DefinitionKind::Field => Kind::Field,
        DefinitionKind::Tag => Kind::EnumMember,
        _ => Kind::Variable,
    };
    CompletionItem {
        detail: Some(hover::declaration(definition)),
        documentation: hover::comment(&place.program, definition).map(Documentation::MarkupContent),
        ..item(&definition.name, kind)
    }
}

/// What a directive could name in `folder`.
fn files(workspace: &Workspace, place: &Place, folder: &str) -> Vec<CompletionItem> {
    let beside = place.program.file(place.file).key.path().parent();
    let include_dirs = workspace
        .options
        .include_dirs
        .iter()
        .map(|dir| dir.as_path());
    let names = beside
        .into_iter()
        .chain(include_dirs)
        .flat_map(|dir| documents::list(&dir.join(folder)));
    let mut names: Vec<_> = names
        .filter(|name| is_occam_file(Path::new(name)))
        .collect();
    names.sort();
    let own = names
        .iter()
        .map(|name| item(&name.to_string_lossy(), Kind::File));
    let built_in = library::UNITS.iter().filter(|_| folder.is_empty());
    own.chain(built_in.map(|(name, _)| item(name, Kind::Module)))
        .collect()
}

fn item(label: &str, kind: Kind) -> CompletionItem {
    CompletionItem {
        label: label.to_owned(),
        kind: Some(kind),
        ..CompletionItem::default()
    }
}
