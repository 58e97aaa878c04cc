//! Renaming. The result is checked before it is offered, so it cannot change a program's meaning.

use std::collections::{BTreeMap, HashMap};

use lsp_types::{
    PrepareRenameParams, PrepareRenameResult, RenameParams, TextDocumentPositionParams, TextEdit,
    WorkspaceEdit,
};
use occrun_compiler::index::DefinitionId;
use occrun_compiler::layout::{self, TokenKind};
use occrun_compiler::{Dialect, Span, decode_text};

use super::Refusal;
use super::documents::{Documents, Key};
use super::navigation::{Occurrences, occurrences};
use super::program::{Place, Program};
use super::workspace::Workspace;

pub(super) fn prepare(
    workspace: &Workspace,
    params: &PrepareRenameParams,
) -> Result<PrepareRenameResult, Refusal> {
    let (place, span, _) = target(workspace, &params.text_document_position_params)?;
    Ok(PrepareRenameResult::Range(place.program.range(span)))
}

pub(super) fn rename(
    workspace: &Workspace,
    params: &RenameParams,
) -> Result<WorkspaceEdit, Refusal> {
    let (place, _, id) = target(workspace, &params.text_document_position_params)?;
    let (old, new) = (&place.program.index[id].name, &params.new_name);
    check_spelling(new, place.program.dialect())?;
    let found = occurrences(workspace, &place, id, true);
    let renamed = apply(workspace, &found, old, new)?;
    let mut programs = BTreeMap::new();
    let mut files: Vec<&Key> = found.keys().map(|(key, _)| key).collect();
    files.dedup();
    for file in files {
        let users = workspace.users(file.path(), false);
        for program in users.chain([workspace.home(file.path()), place.program.clone()]) {
            programs.insert(program.path().to_owned(), program);
        }
    }
    for (path, before) in programs {
        let after = workspace.inspect(&path, &renamed);
        if errors(&after) > errors(&before)
            || bindings(&after, old, new) != bindings(&before, old, new)
        {
            let path = path.display();
            return Err(format!(
                "renaming `{old}` to `{new}` would change what a name means in {path}"
            ));
        }
    }
    let mut changes: HashMap<_, Vec<_>> = HashMap::new();
    for location in found.into_values() {
        changes.entry(location.uri).or_default().push(TextEdit {
            range: location.range,
            new_text: new.clone(),
        });
    }
    Ok(WorkspaceEdit {
        changes: Some(changes),
        ..WorkspaceEdit::default()
    })
}

fn target(
    workspace: &Workspace,
    at: &TextDocumentPositionParams,
) -> Result<(Place, Span, DefinitionId), Refusal> {
    let place = workspace.place(at);
    let named = place.and_then(|place| place.name().map(|(span, id)| (place, span, id)));
    let (place, span, id) = named.ok_or("there is no declared name here")?;
    let (program, definition) = (&place.program, &place.program.index[id]);
    let is_own = |span: Span| !workspace.library.contains(&program.file(span.file).key);
    if !definition.span.is_some_and(is_own) {
        return Err(format!("`{}` is built in", definition.name));
    }
    Ok((place, span, id))
}

fn check_spelling(name: &str, dialect: Dialect) -> Result<(), Refusal> {
    let lines = layout::lines(name, Some(dialect)).lines;
    let first = lines.first().and_then(|line| line.tokens.first());
    match first
        .filter(|token| token.range == (0..name.len()))
        .map(|token| token.kind)
    {
        Some(TokenKind::Name) => Ok(()),
        Some(TokenKind::Keyword) => Err(format!("`{name}` is a keyword")),
        _ => Err(format!(
            "`{name}` is not a name: one starts with a letter, and has letters, digits and dots"
        )),
    }
}

/// The documents as they would be.
fn apply(
    workspace: &Workspace,
    found: &Occurrences,
    old: &str,
    new: &str,
) -> Result<Documents, Refusal> {
    let mut texts = BTreeMap::new();
    for ((key, offset), location) in found.iter().rev() {
        let (_, text) = texts.entry(key).or_insert_with(|| {
            let bytes = workspace.documents.read(key.path()).unwrap_or_default();
            (&location.uri, decode_text(&bytes).text)
        });
        let range = *offset as usize..*offset as usize + old.len();
        if text.get(range.clone()) != Some(old) {
            return Err(format!("{} has changed", key.path().display()));
        }
        text.replace_range(range, new);
    }
    let mut documents = workspace.documents.clone();
    for (uri, text) in texts.into_values() {
        documents.set(uri.clone(), 0, text);
    }
    Ok(documents)
}

fn errors(program: &Program) -> usize {
    program
        .diagnostics
        .iter()
        .filter(|found| found.is_error())
        .count()
}

/// For each use of either name, in the order of the source, the position of its definition in that
/// order. Renaming moves offsets, but keeps this unless a name is captured.
fn bindings(program: &Program, old: &str, new: &str) -> Vec<Option<usize>> {
    let mut pairs = Vec::new();
    for (id, definition) in program.index.definitions() {
        if definition.name == old || definition.name == new {
            let spans = definition.span.into_iter().chain(program.index.uses(id));
            let own = spans.filter(|&span| !program.is_built_in(span));
            pairs.extend(own.map(|span| (span, definition.span)));
        }
    }
    pairs.sort();
    let rank = |span: Span| pairs.binary_search_by_key(&span, |pair| pair.0).ok();
    pairs.iter().map(|pair| pair.1.and_then(rank)).collect()
}
