//! The server lives through faults, bad messages and any text.

use std::io::Write;
use std::path::Path;

use fastrand::Rng;
use occrun_compiler::{Inspection, Options, SourceProvider};
use serde_json::json;

use super::{Client, PROJECT};
use crate::corpus;

const METHODS: [&str; 14] = [
    "hover",
    "definition",
    "implementation",
    "references",
    "documentHighlight",
    "prepareRename",
    "rename",
    "completion",
    "signatureHelp",
    "documentSymbol",
    "foldingRange",
    "formatting",
    "codeAction",
    "inlayHint",
];

#[test]
fn a_panic_in_the_compiler_is_an_error_until_the_next_edit() {
    fn faulty(path: &Path, files: &dyn SourceProvider, options: &Options) -> Inspection {
        assert!(
            !files.read(path).unwrap().starts_with(b"STOP"),
            "out of order"
        );
        occrun_compiler::inspect(path, files, options)
    }
    let mut client = Client::with(&[("a.occ", "STOP\n")], json!(null), faulty);
    assert_eq!(
        client.errors("a.occ"),
        [": a fault in occrun itself: out of order"]
    );
    assert_eq!(client.ask("hover", "a.occ", "^STOP"), json!(null));
    client.replace("a.occ", "STOP", "x := 1");
    assert_eq!(client.errors("a.occ"), ["x: `x` is not declared"]);
}

#[test]
fn bad_messages_are_answered_and_the_session_goes_on() {
    let mut client = Client::new(&PROJECT);
    client
        .to_server
        .write_all(b"Content-Length: 2\r\n\r\n{]")
        .unwrap();
    client.notify("textDocument/didChange", json!({}));
    assert!(
        client
            .request("textDocument/hover", json!({}))
            .unwrap_err()
            .contains("missing field")
    );
    assert_eq!(client.complaints.len(), 2);
    for uri in [
        client.uri("main.occ"),
        client.uri("absent.occ"),
        "untitled:1".into(),
    ] {
        let far =
            json!({ "textDocument": { "uri": uri }, "position": { "line": 99, "character": 99 } });
        assert_eq!(client.request("textDocument/hover", far), Ok(json!(null)));
    }
    client.request("shutdown", json!(null)).unwrap();
    assert!(
        client
            .ask_with("hover", "main.occ", "^sum", json!({}))
            .is_err()
    );
    client.notify("exit", json!(null));
    assert!(client.server.join().unwrap());
}

#[test]
fn seeded_edits_cause_no_fault() {
    let programs = corpus::programs();
    for seed in corpus::rounds(40) {
        let mut random = Rng::with_seed(seed);
        let (path, text) = &programs[random.usize(..programs.len())];
        let options = json!({ "includeDirs": [path.parent()] });
        let mut client = Client::with(&[("a.occ", text)], options, occrun_compiler::inspect);
        for _ in 0..5 {
            let (range, typed) = corpus::edit(&client.text("a.occ"), &mut random);
            let offset = range.start + typed.len();
            client.splice("a.occ", range, &typed.replace('\r', " "));
            let mut said = vec![json!(client.diagnostics("a.occ")).to_string()];
            for method in METHODS {
                let answer =
                    client.ask_at(method, "a.occ", offset, json!({ "newName": "renamed" }));
                said.extend(answer.err());
            }
            said.append(&mut client.complaints);
            let fault = said
                .iter()
                .find(|words| words.contains("a fault in occrun"));
            assert_eq!(fault, None, "seed {seed}:\n{}", client.text("a.occ"));
        }
    }
}
