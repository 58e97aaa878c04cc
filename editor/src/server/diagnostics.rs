//! Errors and warnings, and their quick fixes.

use std::collections::{BTreeMap, HashMap};
use std::rc::Rc;

use lsp_types::{
    CodeAction, CodeActionKind, CodeActionParams, CodeActionResponse, Diagnostic,
    DiagnosticRelatedInformation, DiagnosticSeverity, Message, PublishDiagnosticsParams, Uri,
    WorkspaceEdit,
};
use occrun_compiler::{self as compiler, FileId, Span};

use super::documents::Key;
use super::program::Program;
use super::workspace::Workspace;

/// What the client shows for one file.
#[derive(PartialEq)]
struct Shown {
    uri: Uri,
    /// Of the document, if it is open. Each edit is answered, even if nothing else has changed.
    revision: Option<u64>,
    diagnostics: Vec<Diagnostic>,
}

/// What the client has been told.
#[derive(Default)]
pub(super) struct Published {
    files: BTreeMap<Key, Shown>,
    /// Held so that the workspace keeps them.
    programs: Vec<Rc<Program>>,
}

impl Published {
    /// Has the next update tell of every open file.
    pub(super) fn repeat(&mut self) {
        self.files
            .values_mut()
            .for_each(|shown| shown.revision = None);
    }

    /// Checks the program of each open file, and gives what the client has yet to hear.
    pub(super) fn update(&mut self, workspace: &Workspace) -> Vec<PublishDiagnosticsParams> {
        let documents = &workspace.documents;
        let shown = |key: &Key, uri: &Uri| Shown {
            uri: uri.clone(),
            revision: documents.get(key).map(|document| document.revision),
            diagnostics: Vec::new(),
        };
        let mut files = BTreeMap::new();
        self.programs.clear();
        for (key, document) in documents.all() {
            files.insert(key.clone(), shown(key, &document.uri));
            // A library may use names that no program can, so alone it would show false errors.
            if !workspace.library.contains(key) {
                self.programs.push(workspace.home(&document.path));
            }
        }
        workspace.release_programs();
        for program in &self.programs {
            for found in &program.diagnostics {
                let (id, diagnostic) = convert(program, found);
                let file = program.file(id);
                let entry = files.entry(file.key.clone());
                let list = &mut entry
                    .or_insert_with(|| shown(&file.key, &file.uri))
                    .diagnostics;
                if !list.contains(&diagnostic) {
                    list.push(diagnostic);
                }
            }
        }
        let old = std::mem::replace(&mut self.files, files);
        let is_gone = |(key, shown): &(&Key, &Shown)| {
            self.files.get(key).is_none_or(|new| new.uri != shown.uri)
        };
        let cleared = old
            .iter()
            .filter(is_gone)
            .map(|(_, shown)| PublishDiagnosticsParams {
                uri: shown.uri.clone(),
                version: None,
                diagnostics: Vec::new(),
            });
        let changed = self
            .files
            .iter()
            .filter(|(key, shown)| old.get(key) != Some(shown));
        let changed = changed.map(|(key, shown)| PublishDiagnosticsParams {
            uri: shown.uri.clone(),
            version: documents.get(key).map(|document| document.version),
            diagnostics: shown.diagnostics.clone(),
        });
        cleared.chain(changed).collect()
    }
}

/// It is shown at its first label in the user's own files, or else at the top of the main file.
fn convert(program: &Program, found: &compiler::Diagnostic) -> (FileId, Diagnostic) {
    let main = (found.labels.iter()).position(|label| !program.is_built_in(label.span));
    let span = main.map_or(Span::default(), |at| found.labels[at].span);
    let mut message = found.message.clone();
    if let Some(label) = main
        .map(|at| &found.labels[at].text)
        .filter(|text| !text.is_empty())
    {
        message += &format!("\n{label}");
    }
    if let Some(help) = &found.help {
        message += &format!("\nhelp: {help}");
    }
    let others = found
        .labels
        .iter()
        .enumerate()
        .filter(|&(at, _)| Some(at) != main);
    let related = others.map(|(_, label)| DiagnosticRelatedInformation {
        location: program.location(label.span),
        message: if label.text.is_empty() {
            &found.message
        } else {
            &label.text
        }
        .clone(),
    });
    let diagnostic = Diagnostic {
        range: program.range(span),
        severity: Some(match found.is_error() {
            true => DiagnosticSeverity::Error,
            false => DiagnosticSeverity::Warning,
        }),
        code: None,
        code_description: None,
        source: Some("occrun".into()),
        message: Message::String(message),
        tags: None,
        related_information: Some(related.collect::<Vec<_>>()).filter(|list| !list.is_empty()),
        data: None,
    };
    (span.file, diagnostic)
}

/// The fixes of the diagnostics on the lines of the range.
pub(super) fn quick_fixes(
    workspace: &Workspace,
    params: &CodeActionParams,
) -> Option<Vec<CodeActionResponse>> {
    let place = workspace.place_in(&params.text_document, params.range.start)?;
    let program = &place.program;
    let is_wanted = |kinds: &Vec<_>| kinds.contains(&CodeActionKind::QuickFix);
    let mut actions = Vec::new();
    for found in program
        .diagnostics
        .iter()
        .filter(|found| !found.fixes.is_empty())
    {
        let (file, diagnostic) = convert(program, found);
        let is_near = diagnostic.range.start.line <= params.range.end.line
            && params.range.start.line <= diagnostic.range.end.line;
        if file != place.file || !is_near || !params.context.only.as_ref().is_none_or(is_wanted) {
            continue;
        }
        for fix in &found.fixes {
            let mut changes: HashMap<_, Vec<_>> = HashMap::new();
            for edit in &fix.edits {
                let edits = changes
                    .entry(program.file(edit.span.file).uri.clone())
                    .or_default();
                edits.push(program.edit(edit.span, &edit.text));
            }
            actions.push(CodeActionResponse::CodeAction(CodeAction {
                title: fix.title.clone(),
                kind: Some(CodeActionKind::QuickFix),
                diagnostics: Some(vec![diagnostic.clone()]),
                is_preferred: Some(found.fixes.len() == 1),
                edit: Some(WorkspaceEdit {
                    changes: Some(changes),
                    ..WorkspaceEdit::default()
                }),
                ..CodeAction::default()
            }));
        }
    }
    Some(actions)
}
