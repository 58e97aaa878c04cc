//! One client's messages, from `initialize` to `shutdown`.

use std::panic::{AssertUnwindSafe, catch_unwind};

use lsp_server::{ErrorCode, Message, Notification, Request, Response};
use lsp_types as lsp;
use serde_json::{Value, json};

use super::diagnostics::{self, Published};
use super::documents::path_of;
use super::program::panic_message;
use super::workspace::Workspace;
use super::{
    FrontEnd, Refusal, Settings, completion, formatting, hover, navigation, outline, rename,
    signature,
};

#[derive(Clone, Copy, PartialEq)]
enum Phase {
    New,
    Serving,
    ShutDown,
}

type Answer = Result<Value, (ErrorCode, String)>;

pub(super) struct Session {
    phase: Phase,
    workspace: Workspace,
    published: Published,
    /// Something has changed since the diagnostics were last published.
    is_stale: bool,
    /// The client can be asked to report changes to files.
    can_watch: bool,
    outbox: Vec<Message>,
}

impl Session {
    pub(super) fn new(settings: Settings, front_end: FrontEnd) -> Self {
        Self {
            phase: Phase::New,
            workspace: Workspace::new(settings, front_end),
            published: Published::default(),
            is_stale: false,
            can_watch: false,
            outbox: Vec::new(),
        }
    }

    pub(super) fn is_shut_down(&self) -> bool {
        self.phase == Phase::ShutDown
    }

    /// What to send when no message is waiting. So a burst of edits is checked once.
    pub(super) fn idle(&mut self) -> Vec<Message> {
        self.publish();
        std::mem::take(&mut self.outbox)
    }

    /// What to send in reply.
    pub(super) fn handle(&mut self, message: Message) -> Vec<Message> {
        match message {
            Message::Request(Request { id, method, params }) => {
                self.publish();
                let answer = self.guarded(|session| session.answer(&method, params));
                let answer = answer.unwrap_or_else(|fault| Err((ErrorCode::InternalError, fault)));
                self.outbox.push(Message::Response(match answer {
                    Ok(result) => Response::new_ok(id, result),
                    Err((code, message)) => Response::new_err(id, code as i32, message),
                }));
            }
            Message::Notification(note) if self.phase == Phase::Serving => {
                let outcome = self.guarded(|session| session.note(&note.method, note.params));
                let fault = outcome.flatten().err();
                (self.outbox)
                    .extend(fault.map(|fault| complaint(&format!("{}: {fault}", note.method))));
            }
            Message::Notification(_) | Message::Response(_) => {}
        }
        std::mem::take(&mut self.outbox)
    }

    /// A panic fails one message. Only caches can be left half made, and those are checked on use.
    fn guarded<T>(&mut self, work: impl FnOnce(&mut Self) -> T) -> Result<T, String> {
        catch_unwind(AssertUnwindSafe(|| work(self))).map_err(panic_message)
    }

    fn publish(&mut self) {
        if !std::mem::take(&mut self.is_stale) || self.phase != Phase::Serving {
            return;
        }
        match self.guarded(|session| session.published.update(&session.workspace)) {
            Ok(changes) => self.outbox.extend(changes.into_iter().map(|change| {
                Notification::new("textDocument/publishDiagnostics".into(), change).into()
            })),
            Err(fault) => self.outbox.push(complaint(&fault)),
        }
    }

    fn answer(&mut self, method: &str, params: Value) -> Answer {
        let refuse = |code, message: &str| Err((code, message.to_owned()));
        match (self.phase, method) {
            (Phase::New, "initialize") => Ok(self.initialize(&params)),
            (Phase::New, _) => refuse(ErrorCode::ServerNotInitialized, "send `initialize` first"),
            (Phase::ShutDown, _) => refuse(ErrorCode::InvalidRequest, "the server has shut down"),
            (_, "initialize") => refuse(ErrorCode::InvalidRequest, "it is already initialised"),
            (_, "shutdown") => {
                self.phase = Phase::ShutDown;
                Ok(Value::Null)
            }
            _ => route(&self.workspace, method, params),
        }
    }

    /// It reads only the fields that it needs, so that no client is refused for the others.
    fn initialize(&mut self, params: &Value) -> Value {
        self.phase = Phase::Serving;
        let folders = params["workspaceFolders"].as_array().into_iter().flatten();
        let uris = folders
            .map(|folder| &folder["uri"])
            .chain([&params["rootUri"]]);
        self.workspace.folders = uris.filter_map(Value::as_str).map(path_of).collect();
        let watching = &params["capabilities"]["workspace"]["didChangeWatchedFiles"];
        self.can_watch = watching["dynamicRegistration"] == true;
        let fault = self
            .workspace
            .configure(&params["initializationOptions"])
            .err();
        self.outbox.extend(fault.as_deref().map(complaint));
        json!({
            "serverInfo": { "name": "occrun", "version": env!("CARGO_PKG_VERSION") },
            "capabilities": {
                "textDocumentSync": {
                    "openClose": true,
                    "change": lsp::TextDocumentSyncKind::Incremental,
                    "save": true,
                },
                "hoverProvider": true,
                "definitionProvider": true,
                "implementationProvider": true,
                "referencesProvider": true,
                "documentHighlightProvider": true,
                "renameProvider": { "prepareProvider": true },
                "completionProvider": { "triggerCharacters": [".", "[", "#", "\""] },
                "signatureHelpProvider": { "triggerCharacters": ["(", ",", ";"] },
                "documentSymbolProvider": true,
                "foldingRangeProvider": true,
                "documentFormattingProvider": true,
                "codeActionProvider": { "codeActionKinds": [lsp::CodeActionKind::QuickFix] },
                "inlayHintProvider": true,
            },
        })
    }

    fn note(&mut self, method: &str, params: Value) -> Result<(), String> {
        fn read<T: serde::de::DeserializeOwned>(params: Value) -> Result<T, String> {
            serde_json::from_value(params).map_err(|error| error.to_string())
        }
        let workspace = &mut self.workspace;
        match method {
            "initialized" if self.can_watch => self.outbox.push(watch_files()),
            "textDocument/didOpen" => {
                let params: lsp::DidOpenTextDocumentParams = read(params)?;
                workspace.documents.open(params.text_document);
                workspace.forget_disk();
            }
            "textDocument/didChange" => workspace.documents.change(read(params)?),
            "textDocument/didClose" => {
                let params: lsp::DidCloseTextDocumentParams = read(params)?;
                workspace.documents.close(&params.text_document.uri);
                workspace.forget_disk();
            }
            "textDocument/didSave" | "workspace/didChangeWatchedFiles" => workspace.forget_disk(),
            "workspace/didChangeConfiguration" => {
                workspace.configure(&params["settings"])?;
                self.published.repeat();
            }
            _ => return Ok(()),
        }
        self.is_stale = true;
        Ok(())
    }
}

fn route(workspace: &Workspace, method: &str, params: Value) -> Answer {
    fn call<R: lsp::Request>(
        handler: fn(&Workspace, R::Params) -> Result<R::Result, Refusal>,
        workspace: &Workspace,
        params: Value,
    ) -> Answer {
        let params = serde_json::from_value(params);
        let params = params.map_err(|error| (ErrorCode::InvalidParams, error.to_string()))?;
        let result = handler(workspace, params).map_err(|why| (ErrorCode::RequestFailed, why))?;
        Ok(json!(result))
    }
    macro_rules! routes {
        ($($request:ident => $handler:expr,)*) => {
            $(if method == <lsp::$request as lsp::Request>::METHOD.as_str() {
                return call::<lsp::$request>($handler, workspace, params);
            })*
        };
    }
    routes! {
        HoverRequest => |w, p| Ok(hover::hover(w, &p)),
        InlayHintRequest => |w, p| Ok(hover::inlay_hints(w, &p)),
        DefinitionRequest => |w, p| Ok(navigation::definition(w, &p)),
        ImplementationRequest => |w, p| Ok(navigation::other_ends(w, &p)),
        ReferencesRequest => |w, p| Ok(navigation::references(w, &p)),
        DocumentHighlightRequest => |w, p| Ok(navigation::highlights(w, &p)),
        PrepareRenameRequest => |w, p| rename::prepare(w, &p).map(Some),
        RenameRequest => |w, p| rename::rename(w, &p).map(Some),
        CompletionRequest => |w, p| Ok(completion::complete(w, &p)),
        SignatureHelpRequest => |w, p| Ok(signature::help(w, &p)),
        DocumentSymbolRequest => |w, p| Ok(outline::symbols(w, &p)),
        FoldingRangeRequest => |w, p| Ok(outline::folds(w, &p)),
        DocumentFormattingRequest => |w, p| formatting::format(w, &p),
        CodeActionRequest => |w, p| Ok(diagnostics::quick_fixes(w, &p)),
    }
    Err((ErrorCode::MethodNotFound, format!("there is no {method}")))
}

fn watch_files() -> Message {
    let registration = json!({
        "id": "occam-files",
        "method": "workspace/didChangeWatchedFiles",
        "registerOptions": { "watchers": [{ "globPattern": "**/*.{occ,inc,pgm,module}" }] },
    });
    let params = json!({ "registrations": [registration] });
    Request::new(0.into(), "client/registerCapability".into(), params).into()
}

/// An error for the user to see.
pub(super) fn complaint(message: &str) -> Message {
    let params =
        json!({ "type": lsp::MessageType::Error, "message": format!("occrun: {message}") });
    Notification::new("window/showMessage".into(), params).into()
}
