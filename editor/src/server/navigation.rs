//! Going to a definition, to its uses, and to the other end of a channel.

use std::collections::BTreeMap;

use lsp_types::{
    Definition, DefinitionParams, DefinitionResponse, DocumentHighlight, DocumentHighlightParams,
    ImplementationParams, ImplementationResponse, Location, ReferenceParams,
};
use occrun_compiler::Span;
use occrun_compiler::index::DefinitionId;

use super::documents::Key;
use super::program::{Place, Program};
use super::workspace::Workspace;

/// Of a name, or of the file that a directive names. On a `!` or `?` it is the channel's other end.
pub(super) fn definition(
    workspace: &Workspace,
    params: &DefinitionParams,
) -> Option<DefinitionResponse> {
    let place = workspace.place(&params.text_document_position_params)?;
    let program = &place.program;
    let (before, after) = place.text().split_at(place.offset as usize);
    let locations = if let Some((_, id)) = place.name() {
        vec![program.location(program.index[id].span?)]
    } else if let Some((_, file)) = program.index.file_at(place.file, place.offset) {
        vec![program.location(Span {
            file,
            ..Span::default()
        })]
    } else if after.starts_with(['!', '?']) || before.ends_with(['!', '?']) {
        ends(workspace, &place)
    } else {
        return None;
    };
    Some(DefinitionResponse::Definition(Definition::LocationList(
        locations,
    )))
}

/// From an output to each input that may take it, and the other way.
pub(super) fn other_ends(
    workspace: &Workspace,
    params: &ImplementationParams,
) -> Option<ImplementationResponse> {
    let place = workspace.place(&params.text_document_position_params)?;
    let locations = Definition::LocationList(ends(workspace, &place));
    Some(ImplementationResponse::Definition(locations))
}

fn ends(workspace: &Workspace, place: &Place) -> Vec<Location> {
    let mut found = Occurrences::new();
    for place in workspace.in_use(place) {
        let spans = place.program.index.other_ends(place.file, place.offset);
        add(&mut found, &place.program, spans);
    }
    found.into_values().collect()
}

pub(super) fn references(workspace: &Workspace, params: &ReferenceParams) -> Option<Vec<Location>> {
    let place = workspace.place(&params.text_document_position_params)?;
    let (_, id) = place.name()?;
    let found = occurrences(workspace, &place, id, params.context.include_declaration);
    Some(found.into_values().collect())
}

pub(super) fn highlights(
    workspace: &Workspace,
    params: &DocumentHighlightParams,
) -> Option<Vec<DocumentHighlight>> {
    let place = workspace.place(&params.text_document_position_params)?;
    let (program, (_, id)) = (&place.program, place.name()?);
    let spans = program.index[id]
        .span
        .into_iter()
        .chain(program.index.uses(id));
    let highlight = |span| DocumentHighlight {
        range: program.range(span),
        kind: None,
    };
    Some(
        spans
            .filter(|span| span.file == place.file)
            .map(highlight)
            .collect(),
    )
}

/// By file and offset, so that what several programs share comes once.
pub(super) type Occurrences = BTreeMap<(Key, u32), Location>;

fn add(found: &mut Occurrences, program: &Program, spans: impl IntoIterator<Item = Span>) {
    for span in spans {
        let key = (program.file(span.file).key.clone(), span.start);
        found.entry(key).or_insert_with(|| program.location(span));
    }
}

/// The uses of a definition in every program that has it.
pub(super) fn occurrences(
    workspace: &Workspace,
    place: &Place,
    id: DefinitionId,
    with_definition: bool,
) -> Occurrences {
    let (program, mut found) = (&place.program, Occurrences::new());
    add(&mut found, program, program.index.uses(id));
    let Some(span) = program.index[id].span else {
        return found;
    };
    add(&mut found, program, with_definition.then_some(span));
    let defined = Place {
        program: program.clone(),
        file: span.file,
        offset: span.start,
    };
    for place in workspace.everywhere(&defined) {
        if let Some((_, id)) = place.name() {
            add(&mut found, &place.program, place.program.index.uses(id));
        }
    }
    found
}
