//! Rename, completion, signature help and formatting.

use serde_json::{Value, json};

use super::{Client, PROJECT};

fn rename(client: &mut Client, name: &str, near: &str, new: &str) -> Result<Value, String> {
    client.ask_with("rename", name, near, json!({ "newName": new }))
}

#[test]
fn rename_changes_every_file() {
    let mut client = Client::new(&[PROJECT[2], PROJECT[1], PROJECT[0]]);
    assert_eq!(
        client.ask("prepareRename", "worker.occ", "wi^dth")["start"]["character"],
        20
    );
    let edit = rename(&mut client, "worker.occ", "wi^dth", "field.width").unwrap();
    client.apply_all(&edit);
    for (name, text) in PROJECT {
        assert_eq!(client.text(name), text.replace("width", "field.width"));
        assert_eq!(client.errors(name), [""; 0]);
    }
}

#[test]
fn rename_leaves_other_names_of_that_spelling() {
    let text = "INT x:  -- x\nSEQ\n  x := 1\n  INT y, x:\n  x, y := 2, 3\n  x := x + 1\n";
    let mut client = Client::new(&[("a.occ", text)]);
    let edit = rename(&mut client, "a.occ", "INT ^x", "y").unwrap();
    client.apply_all(&edit);
    let renamed = "INT y:  -- x\nSEQ\n  y := 1\n  INT y, x:\n  x, y := 2, 3\n  y := y + 1\n";
    assert_eq!(client.text("a.occ"), renamed);
}

#[test]
fn a_rename_that_would_change_the_meaning_is_refused() {
    let mut client = Client::new(&PROJECT);
    for (near, new, reason) in [
        ("INT ^sum:", "width", "would change what a name means"),
        ("; ^width", "a", "would change what a name means"),
        ("INT ^sum:", "SEQ", "is a keyword"),
        ("INT ^sum:", "two words", "is not a name"),
        ("INT ^sum:", "", "is not a name"),
        ("^out.int", "print", "is built in"),
        ("^SEQ", "a", "no declared name"),
    ] {
        let refusal = rename(&mut client, "main.occ", near, new).unwrap_err();
        assert!(refusal.contains(reason), "{new}: {refusal}");
    }
}

fn labels(items: &Value) -> Vec<&str> {
    items
        .as_array()
        .unwrap()
        .iter()
        .map(|item| item["label"].as_str().unwrap())
        .collect()
}

/// The completions at the end of a line that takes the place of another.
fn complete(client: &mut Client, old: &str, typed: &str) -> Value {
    client.replace("main.occ", old, typed);
    client.ask("completion", "main.occ", &format!("{typed}^\n"))
}

#[test]
fn completion_offers_what_is_in_scope_and_replaces_a_dotted_name() {
    let mut client = Client::new(&PROJECT);
    let items = complete(&mut client, "jobs ! quit", "out.st");
    let offered = labels(&items);
    assert_eq!(offered[0], "sum");
    for wanted in ["width", "worker", "out.string", "SEQ", "SQRT"] {
        assert_eq!(
            offered.iter().filter(|label| **label == wanted).count(),
            1,
            "{wanted}"
        );
    }
    assert!(!offered.contains(&"a"));
    let item = &items[offered
        .iter()
        .position(|label| *label == "out.string")
        .unwrap()];
    assert_eq!(item["additionalTextEdits"], json!(null));
    client.apply("main.occ", &json!([item["textEdit"]]));
    assert!(client.text("main.occ").contains("  out.string\n"));
}

#[test]
fn completion_adds_the_directive_that_a_library_routine_needs() {
    let mut client = Client::new(&[("main.occ", "SKIP\n")]);
    let items = complete(&mut client, "SKIP", "out.i");
    let item = &items[labels(&items)
        .iter()
        .position(|label| *label == "out.int")
        .unwrap()];
    client.apply("main.occ", &item["additionalTextEdits"]);
    assert_eq!(client.text("main.occ"), "#USE \"course.lib\"\nout.i\n");
}

#[test]
fn completion_knows_tags_fields_directives_and_comments() {
    let at = |typed| complete(&mut Client::new(&PROJECT), "jobs ! quit", typed);
    assert_eq!(labels(&at("jobs ! ")), ["add", "quit"]);
    assert_eq!(labels(&at("jobs ? CASE q")), ["add", "quit"]);
    assert_eq!(labels(&at("#INC"))[0], "INCLUDE");
    assert_eq!(labels(&at("#INCLUDE \"shared/k")), ["kinds.inc"]);
    assert!(labels(&at("#USE \"ho")).contains(&"hostio.lib"));
    for silent in ["SKIP -- su", "-- su", "out.string (\"su", "sum := 1."] {
        assert_eq!(at(silent), json!([]), "{silent}");
    }
    let records = "DATA TYPE point\n  RECORD\n    INT x, y:\n:\nDATA TYPE line\n  RECORD\n    \
                   point from, to:\n:\n[2]line lines:\nSKIP\n";
    let at = |typed| complete(&mut Client::new(&[("main.occ", records)]), "SKIP", typed);
    assert_eq!(labels(&at("lines[0]["))[..2], ["from", "to"]);
    assert_eq!(labels(&at("lines[0][to]["))[..2], ["x", "y"]);
}

#[test]
fn signature_help_marks_the_parameter_that_is_being_typed() {
    for (typed, wanted) in [
        ("worker (", "CHAN OF JOB in"),
        ("worker ([a, b][f (1, 2)], ", "CHAN OF INT out"),
        (
            "worker (jobs,  -- next\n                (1 + ",
            "CHAN OF INT out",
        ),
        ("out.string (\"a, (b\", 0, ", "CHAN OF BYTE out!"),
        ("out.int (INT ROUND SQRT (", "VAL REAL32 X"),
        ("jobs ! add; 1; ", "INT"),
        ("worker (jobs, sums)", ""),
    ] {
        let mut client = Client::new(&PROJECT);
        client.replace("main.occ", "jobs ! quit", typed);
        let help = client.ask("signatureHelp", "main.occ", &format!("{typed}^\n"));
        let active = help["activeParameter"].as_u64().map(|active| {
            let signature = &help["signatures"][0];
            let range = &signature["parameters"][active as usize]["label"];
            let [start, end] = [0, 1].map(|end| range[end].as_u64().unwrap() as usize);
            &signature["label"].as_str().unwrap()[start..end]
        });
        assert_eq!(active.unwrap_or_default(), wanted, "{typed}");
    }
}

#[test]
fn formatting_edits_only_the_lines_that_change() {
    let text = "-- 𝕩\r\nSEQ\r\n\r\n\r\n\tscreen!'a'\r\n\r\n\tSKIP";
    let mut client = Client::new(&[("a.occ", text)]);
    let edits = client.ask("formatting", "a.occ", "^--");
    assert_eq!(edits[0]["range"]["start"]["line"], 3);
    client.apply("a.occ", &edits);
    assert_eq!(
        client.text("a.occ"),
        "-- 𝕩\r\nSEQ\r\n\r\n  screen ! 'a'\r\n\r\n  SKIP\r\n"
    );
    assert_eq!(client.ask("formatting", "a.occ", "^--"), json!([]));
    client.replace("a.occ", "'a'", "(");
    assert_eq!(client.ask("formatting", "a.occ", "^--"), json!(null));
}
