//! What a name is, and on which processors a line runs.

use std::collections::BTreeSet;

use lsp_types::{
    Contents, Hover, HoverParams, InlayHint, InlayHintParams, Label, MarkupContent, MarkupKind,
};
use occrun_compiler::Span;
use occrun_compiler::index::{self, Definition, DefinitionKind};
use occrun_compiler::layout::{self, LineKind};

use super::program::{Place, Program};
use super::workspace::Workspace;

pub(super) fn hover(workspace: &Workspace, params: &HoverParams) -> Option<Hover> {
    let place = workspace.place(&params.text_document_position_params)?;
    let (program, name) = (&place.program, place.name());
    let mut parts = Vec::new();
    if let Some((_, id)) = name {
        let definition = &program.index[id];
        parts.push(format!("```occam\n{}\n```", declaration(definition)));
        parts.extend(comment(program, definition).map(|comment| comment.value));
        let ty = definition.ty.filter(|&ty| ty != id);
        parts.extend(ty.map(|ty| format!("```occam\n{}\n```", program.index[ty].detail)));
    }
    let places: Vec<_> = workspace.in_use(&place).collect();
    parts
        .extend(processors(&places, place.offset).map(|them| format!("This line runs on {them}.")));
    (!parts.is_empty()).then(|| Hover {
        contents: Contents::MarkupContent(markdown(parts.join("\n\n"))),
        range: name.map(|(span, _)| program.range(span)),
    })
}

/// As occam, with a constant's value.
pub(super) fn declaration(definition: &Definition) -> String {
    match &definition.value {
        Some(value) => format!("{} IS {value}", definition.detail),
        None => definition.detail.clone(),
    }
}

pub(super) fn comment(program: &Program, definition: &Definition) -> Option<MarkupContent> {
    index::comment(&program.sources, definition).map(|text| prose(&text))
}

fn markdown(value: String) -> MarkupContent {
    MarkupContent {
        kind: MarkupKind::Markdown,
        value,
    }
}

/// A comment is plain text, in which `*n` and `a<b` mean nothing special.
pub(super) fn prose(text: &str) -> MarkupContent {
    let mut escaped = String::new();
    let mut is_code = false;
    for character in text.chars() {
        is_code ^= character == '`';
        if !is_code && "*<\\".contains(character) {
            escaped.push('\\');
        }
        escaped.push(character);
    }
    markdown(escaped)
}

/// The processors of each `PROC`, and of each `PROCESSOR` whose number is not written out.
pub(super) fn inlay_hints(
    workspace: &Workspace,
    params: &InlayHintParams,
) -> Option<Vec<InlayHint>> {
    let place = workspace.place_in(&params.text_document, params.range.start)?;
    let (program, text) = (&place.program, place.text());
    let wanted = place.offset..=program.offset(place.file, params.range.end);
    let procedures = program
        .index
        .definitions()
        .filter(|(_, d)| d.kind == DefinitionKind::Procedure);
    let names = procedures.filter_map(|(_, definition)| definition.span);
    let mut offsets: Vec<u32> = names
        .filter(|s| s.file == place.file)
        .map(|s| s.start)
        .collect();
    for line in layout::lines(text, Some(program.dialect())).lines {
        if let (LineKind::Code, [first, number, ..]) = (line.kind, &line.tokens[..])
            && &text[first.range.clone()] == "PROCESSOR"
            && line.tokens[1..]
                .iter()
                .any(|token| token.kind == layout::TokenKind::Name)
        {
            offsets.push(number.range.start as u32);
        }
    }
    offsets.sort_unstable();
    let places: Vec<_> = workspace.in_use(&place).collect();
    let hint = |start: u32| {
        let line = text[start as usize..].lines().next().unwrap_or_default();
        let end = start + line.len() as u32;
        Some(InlayHint {
            position: program
                .range(Span {
                    file: place.file,
                    start,
                    end,
                })
                .end,
            label: Label::String(format!("on {}", processors(&places, start)?)),
            kind: None,
            text_edits: None,
            tooltip: None,
            padding_left: Some(true),
            padding_right: None,
            data: None,
        })
    };
    Some(
        offsets
            .into_iter()
            .filter(|at| wanted.contains(at))
            .filter_map(hint)
            .collect(),
    )
}

/// In words, for an offset in the file that `places` are all in.
fn processors(places: &[Place], offset: u32) -> Option<String> {
    let each = places.iter().flat_map(|place| {
        let found = place.program.index.processors(place.file, offset);
        found
            .into_iter()
            .map(|processor| (&place.program, processor))
    });
    let each: Vec<_> = each.collect();
    let numbers: BTreeSet<i64> = each.iter().flat_map(|(_, p)| &p.numbers).copied().collect();
    let numbers: Vec<i64> = numbers.into_iter().collect();
    Some(match numbers[..] {
        // They are worked out only when the program has no error.
        [] => each
            .first()
            .map(|(program, p)| format!("`{}`", program.sources.text(p.span)))?,
        [only] => format!("processor {only}"),
        _ => format!("processors {}", runs(&numbers)),
    })
}

/// As in `0 to 3, 7, 8`.
fn runs(numbers: &[i64]) -> String {
    const SHOWN: usize = 12;
    let runs = numbers.chunk_by(|a, b| a + 1 == *b);
    let mut words: Vec<String> = (runs.clone().take(SHOWN))
        .map(|run| match run {
            [first, _, .., last] => format!("{first} to {last}"),
            _ => run
                .iter()
                .map(i64::to_string)
                .collect::<Vec<_>>()
                .join(", "),
        })
        .collect();
    if runs.count() > SHOWN {
        words.push(format!("... ({} in all)", numbers.len()));
    }
    words.join(", ")
}
