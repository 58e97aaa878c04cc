//! The structure of a file: its definitions, and its folds.

use std::collections::HashMap;

use lsp_types::{
    DocumentSymbol, DocumentSymbolParams, DocumentSymbolResponse, FoldingRange, FoldingRangeKind,
    FoldingRangeParams, Position, SymbolKind,
};
use occrun_compiler::Span;
use occrun_compiler::index::{DefinitionId, DefinitionKind};
use occrun_compiler::layout::{self, Line, LineKind};

use super::hover;
use super::program::Program;
use super::workspace::Workspace;
use crate::format::directive;

/// The definitions of one file, by what they are inside.
type Children = HashMap<Option<DefinitionId>, Vec<(Span, DefinitionId)>>;

/// Routines, types and protocols at any depth, and the other names that are outside them all.
pub(super) fn symbols(
    workspace: &Workspace,
    params: &DocumentSymbolParams,
) -> Option<DocumentSymbolResponse> {
    let place = workspace.place_in(&params.text_document, Position::default())?;
    let index = &place.program.index;
    let here = |span: Option<Span>| span.filter(|span| span.file == place.file);
    let mut children = Children::new();
    for (id, definition) in index.definitions() {
        let parent = definition
            .parent
            .filter(|&parent| here(index[parent].span).is_some());
        let is_listed = parent.is_none()
            || !matches!(
                kind(definition.kind),
                SymbolKind::Variable | SymbolKind::Constant
            );
        if let Some(span) = here(definition.span).filter(|_| is_listed) {
            children.entry(parent).or_default().push((span, id));
        }
    }
    let symbols = under(None, &mut children, &place.program);
    Some(DocumentSymbolResponse::DocumentSymbolList(symbols))
}

#[expect(deprecated, reason = "the field must be named")]
fn under(
    parent: Option<DefinitionId>,
    children: &mut Children,
    program: &Program,
) -> Vec<DocumentSymbol> {
    let mut ids = children.remove(&parent).unwrap_or_default();
    ids.sort_by_key(|&(span, _)| span);
    let symbol = |(span, id): (Span, DefinitionId)| {
        let definition = &program.index[id];
        // A client refuses a name that lies outside its definition.
        let extent = definition
            .extent
            .filter(|e| e.file == span.file && e.start <= span.start);
        DocumentSymbol {
            name: definition.name.clone(),
            detail: hover::declaration(definition)
                .lines()
                .next()
                .map(Into::into),
            kind: kind(definition.kind),
            tags: None,
            deprecated: None,
            range: program.range(extent.unwrap_or(span).to(span)),
            selection_range: program.range(span),
            children: Some(under(Some(id), children, program)).filter(|list| !list.is_empty()),
        }
    };
    ids.into_iter().map(symbol).collect()
}

fn kind(kind: DefinitionKind) -> SymbolKind {
    match kind {
        DefinitionKind::Procedure | DefinitionKind::Function => SymbolKind::Function,
        DefinitionKind::Constant | DefinitionKind::Value => SymbolKind::Constant,
        DefinitionKind::DataType => SymbolKind::Struct,
        DefinitionKind::Protocol => SymbolKind::Interface,
        DefinitionKind::Field => SymbolKind::Field,
        DefinitionKind::Tag => SymbolKind::EnumMember,
        _ => SymbolKind::Variable,
    }
}

/// Each line with others indented under it, each marked fold, each branch of an `#IF`, and each
/// comment of several lines.
pub(super) fn folds(
    workspace: &Workspace,
    params: &FoldingRangeParams,
) -> Option<Vec<FoldingRange>> {
    let place = workspace.place_in(&params.text_document, Position::default())?;
    let (text, source) = (place.text(), place.program.sources.file(place.file));
    let number = |offset: usize| source.position(offset as u32).line - 1;
    let mut folds = Vec::new();
    let mut fold = |start_line: u32, end_line: u32, kind| {
        folds.extend((end_line > start_line).then(|| FoldingRange {
            start_line,
            end_line,
            kind,
            ..FoldingRange::default()
        }));
    };
    let lines = layout::lines(text, Some(place.program.dialect())).lines;
    let (mut blocks, mut marks, mut branches) = (Vec::new(), Vec::new(), Vec::new());
    let (mut last_code, mut continues) = (0, false);
    for line in &lines {
        let here = number(line.range.start);
        match (line.kind, directive(text, line)) {
            (LineKind::Code, _) | (_, Some("INCLUDE")) => {
                if !std::mem::replace(&mut continues, goes_on(text, line)) {
                    while let Some((start, _)) = blocks.pop_if(|(_, indent)| *indent >= line.indent)
                    {
                        fold(start, last_code, None);
                    }
                    blocks.push((here, line.indent));
                }
                last_code = number(line.range.end);
            }
            (LineKind::FoldOpen, _) => marks.push(here),
            (LineKind::FoldClose, _) => {
                fold(
                    marks.pop().unwrap_or(here),
                    here,
                    Some(FoldingRangeKind::Region),
                );
            }
            (_, Some("IF")) => branches.push(here),
            (_, Some(word @ ("ELIF" | "ELSE" | "ENDIF"))) => {
                fold(branches.pop().unwrap_or(here), here.saturating_sub(1), None);
                branches.extend((word != "ENDIF").then_some(here));
            }
            _ => {}
        }
    }
    for (start, _) in blocks {
        fold(start, last_code, None);
    }
    for run in lines.chunk_by(|a, b| a.kind == b.kind) {
        if let [
            first @ Line {
                kind: LineKind::Comment,
                ..
            },
            ..,
            last,
        ] = run
        {
            let kind = Some(FoldingRangeKind::Comment);
            fold(number(first.range.start), number(last.range.start), kind);
        }
    }
    folds.sort_by_key(|fold| fold.start_line);
    Some(folds)
}

/// Whether the next line is more of a list. Such a line starts no fold of its own.
fn goes_on(text: &str, line: &Line) -> bool {
    let mut code = line
        .tokens
        .iter()
        .filter(|token| token.kind != layout::TokenKind::Comment);
    code.next_back()
        .is_some_and(|token| &text[token.range.clone()] == ",")
}
