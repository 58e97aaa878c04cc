//! A client that talks to the server over pipes, about files in a folder of its own.

use std::collections::HashMap;
use std::io::{BufReader, PipeWriter};
use std::path::PathBuf;
use std::sync::mpsc::{self, Receiver};
use std::thread::JoinHandle;
use std::time::Duration;

use lsp_server::{Message, Notification, Request};
use occrun_editor::server::{FrontEnd, Settings, serve};
use serde_json::{Value, json};
use tempfile::TempDir;

pub(crate) struct Client {
    folder: TempDir,
    pub(crate) to_server: PipeWriter,
    from_server: Receiver<Message>,
    pub(crate) server: JoinHandle<bool>,
    diagnostics: HashMap<String, Vec<Value>>,
    /// What the server has asked to be shown.
    pub(crate) complaints: Vec<String>,
    /// The open documents.
    texts: HashMap<String, String>,
    version: i32,
}

impl Client {
    /// With these files on disk, and the first of them open.
    pub(crate) fn new(files: &[(&str, &str)]) -> Self {
        Self::with(files, json!(null), occrun_compiler::inspect)
    }

    pub(crate) fn with(files: &[(&str, &str)], options: Value, front_end: FrontEnd) -> Self {
        let (input, to_server) = std::io::pipe().unwrap();
        let (replies, output) = std::io::pipe().unwrap();
        let (sender, from_server) = mpsc::channel();
        std::thread::spawn(move || {
            let mut replies = BufReader::new(replies);
            while let Ok(Some(message)) = Message::read(&mut replies) {
                let _ = sender.send(message);
            }
        });
        let folder = TempDir::with_prefix("é a").unwrap();
        let cache = Some(folder.path().join(".cache"));
        let settings = Settings {
            cache,
            ..Settings::default()
        };
        let run = move || serve(BufReader::new(input), output, settings, front_end).unwrap();
        let mut client = Self {
            folder,
            to_server,
            from_server,
            server: std::thread::spawn(run),
            diagnostics: HashMap::new(),
            complaints: Vec::new(),
            texts: HashMap::new(),
            version: 0,
        };
        for (name, text) in files {
            client.save(name, text);
        }
        let params = json!({ "rootUri": client.uri(""), "initializationOptions": options });
        client.request("initialize", params).unwrap();
        client.notify("initialized", json!({}));
        if let Some((name, _)) = files.first() {
            client.open(name);
        }
        client
    }

    pub(crate) fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub(crate) fn uri(&self, name: &str) -> String {
        format!("file://{}", self.path(name).display()).replace("é ", "%C3%A9%20")
    }

    fn name(&self, uri: &Value) -> String {
        let name = uri.as_str().unwrap().strip_prefix(&self.uri(""));
        name.unwrap_or_else(|| panic!("{uri}")).to_owned()
    }

    pub(crate) fn save(&self, name: &str, text: &str) {
        std::fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        std::fs::write(self.path(name), text).unwrap();
    }

    pub(crate) fn text(&self, name: &str) -> String {
        let open = self.texts.get(name).cloned();
        open.unwrap_or_else(|| std::fs::read_to_string(self.path(name)).unwrap())
    }

    pub(crate) fn notify(&mut self, method: &str, params: Value) {
        let message = Message::from(Notification::new(method.into(), params));
        message.write(&mut self.to_server).unwrap();
    }

    /// The result, or the error's message.
    pub(crate) fn request(&mut self, method: &str, params: Value) -> Result<Value, String> {
        let message = Message::from(Request::new(1.into(), method.into(), params));
        message.write(&mut self.to_server).unwrap();
        loop {
            match self
                .from_server
                .recv_timeout(Duration::from_secs(120))
                .unwrap()
            {
                Message::Response(reply) => return reply.response_result.map_err(|e| e.message),
                Message::Notification(Notification { params, .. }) => {
                    match &params["diagnostics"] {
                        Value::Array(list) => {
                            self.diagnostics
                                .insert(self.name(&params["uri"]), list.clone());
                        }
                        _ => self
                            .complaints
                            .push(params["message"].as_str().unwrap().into()),
                    }
                }
                Message::Request(request) => panic!("{request:?}"),
            }
        }
    }

    pub(crate) fn open(&mut self, name: &str) {
        let text = self.text(name);
        let item =
            json!({ "uri": self.uri(name), "languageId": "occam", "version": 0, "text": text });
        self.notify("textDocument/didOpen", json!({ "textDocument": item }));
        self.texts.insert(name.into(), text);
    }

    pub(crate) fn close(&mut self, name: &str) {
        self.texts.remove(name);
        let params = json!({ "textDocument": { "uri": self.uri(name) } });
        self.notify("textDocument/didClose", params);
    }

    /// Replaces some bytes of an open document.
    pub(crate) fn splice(&mut self, name: &str, bytes: std::ops::Range<usize>, new: &str) {
        let text = self.texts.get_mut(name).unwrap();
        let range =
            json!({ "start": position(text, bytes.start), "end": position(text, bytes.end) });
        text.replace_range(bytes, new);
        self.version += 1;
        let document = json!({ "uri": self.uri(name), "version": self.version });
        let changes = json!([{ "range": range, "text": new }]);
        let params = json!({ "textDocument": document, "contentChanges": changes });
        self.notify("textDocument/didChange", params);
    }

    pub(crate) fn replace(&mut self, name: &str, old: &str, new: &str) {
        let start = self.text(name).find(old).unwrap();
        self.splice(name, start..start + old.len(), new);
    }

    /// Asks about the place that `^` marks in the first occurrence of `near`.
    pub(crate) fn ask(&mut self, method: &str, name: &str, near: &str) -> Value {
        self.ask_with(method, name, near, json!({})).unwrap()
    }

    pub(crate) fn ask_with(
        &mut self,
        method: &str,
        name: &str,
        near: &str,
        more: Value,
    ) -> Result<Value, String> {
        let start = self.text(name).find(&near.replace('^', "")).expect(near);
        self.ask_at(method, name, start + near.find('^').unwrap(), more)
    }

    /// A request with a range gets one from the place to the end.
    pub(crate) fn ask_at(
        &mut self,
        method: &str,
        name: &str,
        offset: usize,
        mut more: Value,
    ) -> Result<Value, String> {
        let text = self.text(name);
        more["textDocument"] = json!({ "uri": self.uri(name) });
        more["position"] = position(&text, offset);
        more["range"] = json!({ "start": more["position"], "end": position(&text, text.len()) });
        more["context"] = json!({
            "includeDeclaration": true, "diagnostics": [], "triggerKind": 1, "isRetrigger": false,
        });
        more["options"] = json!({ "tabSize": 4, "insertSpaces": false });
        self.request(&format!("textDocument/{method}"), more)
    }

    /// Those that stand now. The server publishes them before it answers any request.
    pub(crate) fn diagnostics(&mut self, name: &str) -> Vec<Value> {
        self.request("nothing", json!(null)).unwrap_err();
        self.diagnostics.get(name).cloned().unwrap_or_default()
    }

    /// Each error's text in the file, and the first line of its message.
    pub(crate) fn errors(&mut self, name: &str) -> Vec<String> {
        let (all, text) = (self.diagnostics(name), self.text(name));
        let describe = |error: &Value| {
            let message = error["message"].as_str().unwrap().lines().next().unwrap();
            format!("{}: {message}", &text[bytes(&text, &error["range"])])
        };
        all.iter()
            .filter(|found| found["severity"] == 1)
            .map(describe)
            .collect()
    }

    /// Each location as its file's name and its line, with brackets round the range.
    pub(crate) fn places(&self, locations: &Value) -> Vec<String> {
        let describe = |location: &Value| {
            let name = self.name(&location["uri"]);
            let mut text = self.text(&name);
            let range = bytes(&text, &location["range"]);
            text.insert(range.end, '»');
            text.insert(range.start, '«');
            let line = text.lines().find(|line| line.contains('«')).unwrap();
            format!("{}: {}", name.rsplit('/').next().unwrap(), line.trim())
        };
        locations
            .as_array()
            .expect("a list")
            .iter()
            .map(describe)
            .collect()
    }

    /// Asks for locations, and describes them.
    pub(crate) fn find(&mut self, method: &str, name: &str, near: &str) -> Vec<String> {
        let locations = self.ask(method, name, near);
        self.places(&locations)
    }

    /// Applies text edits to a document, or to a file that is not open.
    pub(crate) fn apply(&mut self, name: &str, edits: &Value) {
        if !self.texts.contains_key(name) {
            self.open(name);
        }
        let text = self.text(name);
        let mut edits: Vec<_> = edits.as_array().unwrap().iter().collect();
        edits.sort_by_key(|edit| bytes(&text, &edit["range"]).start);
        for edit in edits.into_iter().rev() {
            self.splice(
                name,
                bytes(&text, &edit["range"]),
                edit["newText"].as_str().unwrap(),
            );
        }
    }

    pub(crate) fn apply_all(&mut self, workspace_edit: &Value) {
        for (uri, edits) in workspace_edit["changes"].as_object().unwrap() {
            self.apply(&self.name(&json!(uri)), edits);
        }
    }
}

fn position(text: &str, offset: usize) -> Value {
    let line = text[..offset].rsplit('\n').next().unwrap();
    json!({ "line": text[..offset].matches('\n').count(), "character": line.encode_utf16().count() })
}

fn bytes(text: &str, range: &Value) -> std::ops::Range<usize> {
    let [start, end] = ["start", "end"].map(|end| {
        let mut offsets = (0..=text.len()).filter(|&at| text.is_char_boundary(at));
        let lines = text
            .split_inclusive('\n')
            .take(range[end]["line"].as_u64().unwrap() as usize);
        let first: usize = lines.map(str::len).sum();
        offsets
            .find(|&at| at >= first && position(text, at) == range[end])
            .expect("a position in the text")
    });
    start..end
}
