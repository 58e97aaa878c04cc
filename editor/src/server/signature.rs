//! The parameters of the call that is being typed, or the items of a tagged message.

use lsp_types::{
    ActiveParameter, Documentation, MarkupContent, ParameterInformation, ParameterInformationLabel,
    SignatureHelp, SignatureHelpParams, SignatureInformation,
};
use occrun_compiler::index::{self, DefinitionId, DefinitionKind};

use super::cursor::{self, Word};
use super::hover;
use super::position::utf16_length;
use super::program::Place;
use super::workspace::Workspace;

pub(super) fn help(workspace: &Workspace, params: &SignatureHelpParams) -> Option<SignatureHelp> {
    let place = workspace.place(&params.text_document_position_params)?;
    let words = cursor::statement(&place, place.offset as usize);
    call(&place, &words).or_else(|| message(&place, &words))
}

/// The innermost call that is still open.
fn call(place: &Place, words: &[Word]) -> Option<SignatureHelp> {
    let (mut depth, mut commas) = (0_usize, 0);
    for pair in words.windows(2).rev() {
        match pair[1].text {
            ")" | "]" => depth += 1,
            "(" | "[" if depth > 0 => depth -= 1,
            "," if depth == 0 => commas += 1,
            "(" if let Some(help) = routine(place, pair[0], commas) => return Some(help),
            "(" | "[" => commas = 0,
            _ => {}
        }
    }
    None
}

fn routine(place: &Place, name: Word, active: u32) -> Option<SignatureHelp> {
    let program = &place.program;
    if let Some(id) = cursor::resolve(place, name) {
        let kind = program.index[id].kind;
        let is_routine = matches!(kind, DefinitionKind::Procedure | DefinitionKind::Function);
        return is_routine.then(|| defined(place, id, active));
    }
    // A predefined routine is loaded only once a call of it parses.
    let routines = index::predefined(Some(program.dialect()));
    let routine = routines.iter().find(|routine| routine.name == name.text)?;
    let (_, list) = routine.detail.strip_suffix(')')?.split_once('(')?;
    let parameters = list.split(", ").filter(|parameter| !parameter.is_empty());
    let comment = routine.comment.as_deref().map(hover::prose);
    Some(describe(&routine.detail, parameters, comment, active))
}

/// An input or output that is past its tag.
fn message(place: &Place, words: &[Word]) -> Option<SignatureHelp> {
    let mark = words
        .iter()
        .position(|word| matches!(word.text, "!" | "?" | "??"))?;
    let mut parts = words[mark..].split(|word| word.text == ";");
    let tag = parts.next()?.last()?.text;
    let mut tags = cursor::members(place, &words[..mark]).iter();
    let &id = tags.find(|&&id| place.program.index[id].name == tag)?;
    Some(defined(place, id, parts.count().checked_sub(1)? as u32))
}

fn defined(place: &Place, id: DefinitionId, active: u32) -> SignatureHelp {
    let definition = &place.program.index[id];
    let parameters = definition.parameters.iter().map(String::as_str);
    let comment = hover::comment(&place.program, definition);
    describe(&definition.detail, parameters, comment, active)
}

fn describe<'p>(
    label: &str,
    parameters: impl Iterator<Item = &'p str>,
    comment: Option<MarkupContent>,
    active: u32,
) -> SignatureHelp {
    // By position, since one parameter's text may be part of another's, or of the result type.
    let mut end = label.find(['(', ';']).unwrap_or(0);
    let parameter = |text: &str| {
        let start = end + label[end..].find(text)?;
        end = start + text.len();
        let [start, end] = [start, end].map(|at| utf16_length(&label[..at]));
        Some(ParameterInformation {
            label: ParameterInformationLabel::Tuple((start, end)),
            documentation: None,
        })
    };
    SignatureHelp {
        signatures: vec![SignatureInformation {
            label: label.to_owned(),
            documentation: comment.map(Documentation::MarkupContent),
            parameters: Some(parameters.filter_map(parameter).collect()),
            active_parameter: None,
        }],
        active_signature: Some(0),
        active_parameter: Some(ActiveParameter::Int(active)),
    }
}
