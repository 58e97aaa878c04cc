use std::path::Path;

use occrun_e2e::{Folder, binary, occrun, program, repository};
use serde_json::{Value, json};

fn framed(messages: &[Value]) -> String {
    let frame = |message: &Value| {
        let text = message.to_string();
        format!("Content-Length: {}\r\n\r\n{text}", text.len())
    };
    messages.iter().map(frame).collect()
}

#[test]
fn it_takes_flags_and_its_status_tells_whether_it_was_shut_down() {
    let folder = Folder::new();
    folder.write("lib/n.inc", "VAL INT n IS ##N + 1:\n");
    let uri = format!("file://{}/a.occ", folder.path().display());
    let text = "#INCLUDE \"n.inc\"\nscreen ! BYTE n\n";
    let session = [
        json!({ "id": 1, "method": "initialize", "params": { "capabilities": {} } }),
        json!({ "method": "textDocument/didOpen", "params": {
            "textDocument": { "uri": uri, "languageId": "occam", "version": 1, "text": text },
        } }),
        json!({ "id": 2, "method": "textDocument/hover", "params": {
            "textDocument": { "uri": uri }, "position": { "line": 1, "character": 14 },
        } }),
        json!({ "id": 3, "method": "shutdown" }),
        json!({ "method": "exit" }),
    ];
    let run = |messages| {
        let server = occrun(["lsp", "--stdio", "-D", "N=41", "-I", "lib"]);
        let server = server
            .current_dir(folder.path())
            .env("XDG_CACHE_HOME", folder.path());
        server.input(framed(messages)).run()
    };
    let replies = run(&session).success();
    assert!(replies.contains("VAL INT n IS 42"), "{replies}");
    run(&session[..3]).fails(1, &["without a shutdown"]);
}

#[test]
#[ignore = "needs Neovim: .ci/steps/editor runs it"]
fn neovim_gets_errors_jumps_renames_and_formats() {
    let folder = Folder::new();
    let header = folder.write("sizes.inc", "VAL INT width IS 6:\n");
    let main = folder.write(
        "main.occ",
        "#USE \"course.lib\"\n#INCLUDE \"sizes.inc\"\nSEQ\n  out.string (\"é𝕩\", width, scren)\n  \
         screen!'*n'\n",
    );
    let bin = Path::new(binary()).parent().unwrap().display();
    let load = |path: &str| format!("luafile {}", repository(path).display());
    program("nvim", ["--headless", "--clean", "-n"])
        .args(["--cmd", &load("editor/clients/neovim/occam.lua")])
        .args([
            "-c",
            &load("tests/e2e/tests/e2e/editor/neovim.lua"),
            "main.occ",
        ])
        .current_dir(folder.path())
        .env("PATH", format!("{bin}:{}", std::env::var("PATH").unwrap()))
        .env("XDG_CACHE_HOME", folder.path())
        .env("XDG_STATE_HOME", folder.path())
        .run()
        .success();
    let [header, main] = [header, main].map(|path| std::fs::read_to_string(path).unwrap());
    assert_eq!(header, "VAL INT field.width IS 6:\n");
    assert!(
        main.ends_with("(\"é𝕩\", field.width, screen)\n  screen ! '*n'\n"),
        "{main}"
    );
}
