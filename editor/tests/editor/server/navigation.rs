//! Hover, definitions, references, channel ends, processors, the outline and folds.

use serde_json::{Value, json};

use super::{Client, PROJECT};

fn hover(client: &mut Client, name: &str, near: &str) -> String {
    let text = &client.ask("hover", name, near)["contents"]["value"];
    text.as_str().unwrap_or_default().to_owned()
}

#[test]
fn hover_shows_a_type_a_protocol_a_value_and_a_comment() {
    let mut client = Client::new(&PROJECT);
    for (near, wanted) in [
        ("? ^sum", "INT sum"),
        ("^jobs ! quit", "CHAN OF JOB jobs"),
        ("^jobs ! quit", "add; INT; INT"),
        ("; wid^th", "VAL INT width IS 6"),
        (
            "^worker (jobs",
            "PROC worker (CHAN OF JOB in, CHAN OF INT out)",
        ),
        ("^worker (jobs", "Adds until it is told to quit."),
        ("out.^int", "PROC out.int ("),
    ] {
        let text = hover(&mut client, "main.occ", near);
        assert!(text.contains(wanted), "{near}: {text}");
    }
    assert_eq!(hover(&mut client, "main.occ", "^PROC"), "");
}

#[test]
fn definitions_are_found_through_directives() {
    let mut client = Client::new(&PROJECT);
    for (near, wanted) in [
        ("? ^sum", "main.occ: INT «sum»:"),
        ("! ^quit", "kinds.inc: «quit»"),
        (
            "^worker (jobs",
            "worker.occ: PROC «worker» (CHAN OF JOB in, CHAN OF INT out)",
        ),
        ("\"shared/^kinds", "kinds.inc: «»VAL INT width IS 2 * 3:"),
    ] {
        assert_eq!(client.find("definition", "main.occ", near), [wanted]);
    }
}

#[test]
fn a_built_in_library_opens_as_a_read_only_file_and_leads_on() {
    let mut client = Client::new(&PROJECT);
    let found = client.ask("definition", "main.occ", "^out.int");
    assert!(client.places(&found)[0].starts_with("output.occ: PROC «out.int» ("));
    let name = found[0]["uri"]
        .as_str()
        .unwrap()
        .replace(&client.uri(""), "");
    assert!(
        client
            .path(&name)
            .metadata()
            .unwrap()
            .permissions()
            .readonly()
    );
    client.open(&name);
    assert_eq!(client.diagnostics(&name), [json!(null); 0]);
    assert!(client.find("definition", &name, "^INTTOSTRING")[0].contains("PROC «INTTOSTRING»"));
    let uses = client.find("references", &name, "PROC ^out.int");
    assert!(
        uses.contains(&"main.occ: «out.int» (sum, width, screen)".into()),
        "{uses:?}"
    );
    assert!(
        uses.iter()
            .filter(|place| place.starts_with("output.occ"))
            .count()
            > 1
    );
}

#[test]
fn references_reach_programs_that_are_not_open() {
    let other = (
        "deep/other.occ",
        "#INCLUDE \"../shared/kinds.inc\"\n[width]INT a:\nSKIP\n",
    );
    let unrelated = ("unrelated.occ", "VAL width IS 1:\n[width]INT a:\nSKIP\n");
    let mut client = Client::new(&[PROJECT[2], PROJECT[0], PROJECT[1], other, unrelated]);
    assert_eq!(
        client.find("references", "worker.occ", "^width"),
        [
            "other.occ: [«width»]INT a:",
            "main.occ: jobs ! add; «width»; 2",
            "main.occ: out.int (sum, «width», screen)",
            "main.occ: PROCESSOR «width» + 1",
            "kinds.inc: VAL INT «width» IS 2 * 3:",
            "worker.occ: out ! (a + b) + «width»",
        ]
    );
    let here = client.ask("documentHighlight", "worker.occ", "(^a +");
    assert_eq!(here.as_array().unwrap().len(), 3);
}

#[test]
fn an_output_leads_to_its_input_and_back() {
    let mut client = Client::new(&PROJECT);
    let quit = ["worker.occ: «in» ? CASE quit"];
    assert_eq!(
        client.find("implementation", "main.occ", "^jobs ! quit"),
        quit
    );
    for near in ["jobs ^! quit", "jobs !^ quit"] {
        assert_eq!(client.find("definition", "main.occ", near), quit);
    }
    client.close("main.occ");
    client.open("worker.occ");
    let found = client.find("implementation", "worker.occ", "^out !");
    assert_eq!(found, ["main.occ: «sums» ? sum"]);
}

#[test]
fn a_line_shows_its_processors() {
    let mut client = Client::new(&PROJECT);
    assert!(hover(&mut client, "main.occ", "^SEQ").ends_with("runs on processor 0."));
    assert!(hover(&mut client, "worker.occ", "^out !").ends_with("runs on processor 7."));
    let ring = "PROC cell ()\n  SKIP\n:\nPLACED PAR\n  PLACED PAR i = 0 FOR 4\n    PROCESSOR i\n      \
                cell ()\n  PROCESSOR 9\n    cell ()\n";
    let mut client = Client::new(&[("a.occ", ring)]);
    assert_eq!(
        hover(&mut client, "a.occ", "^SKIP"),
        "This line runs on processors 0 to 3, 9."
    );
    let hints = client.ask("inlayHint", "a.occ", "^PROC");
    let hint = |hint: &Value| (hint["position"]["line"].clone(), hint["label"].clone());
    assert_eq!(
        json!(
            hints
                .as_array()
                .unwrap()
                .iter()
                .map(hint)
                .collect::<Vec<_>>()
        ),
        json!([[0, "on processors 0 to 3, 9"], [5, "on processors 0 to 3"]])
    );
}

#[test]
fn names_are_found_in_half_written_source() {
    let mut client = Client::new(&PROJECT);
    client.replace("main.occ", "jobs ! quit", "jobs ! (");
    client.replace(
        "main.occ",
        "worker (jobs, sums)\n:\n",
        "worker (jobs, sums)\n    PROCESSOR",
    );
    assert_eq!(
        client.find("definition", "main.occ", "? ^sum"),
        ["main.occ: INT «sum»:"]
    );
    assert!(hover(&mut client, "main.occ", "(^jobs, sums").contains("CHAN OF JOB jobs"));
}

#[test]
fn the_outline_nests_definitions() {
    fn names(symbols: &Value) -> String {
        let name = |symbol: &Value| match &symbol["children"] {
            Value::Null => symbol["name"].as_str().unwrap().to_owned(),
            children => format!("{}({})", symbol["name"].as_str().unwrap(), names(children)),
        };
        symbols
            .as_array()
            .unwrap()
            .iter()
            .map(name)
            .collect::<Vec<_>>()
            .join(" ")
    }
    let text = format!(
        "{}DATA TYPE point\n  RECORD\n    INT x:\n:\nPROC outer (INT n)\n  INT local:\n  \
         INT FUNCTION inner () IS 1:\n  n := \n:\n",
        PROJECT[1].1
    );
    let symbols = Client::new(&[("a.occ", &text)]).ask("documentSymbol", "a.occ", "^VAL");
    assert_eq!(names(&symbols), "width JOB(add quit) point(x) outer(inner)");
    assert_eq!(
        symbols[3]["range"]["end"],
        json!({ "line": 14, "character": 1 })
    );
}

#[test]
fn blocks_marks_branches_and_comments_fold() {
    let text = "-- one\n-- two\n--{{{ part\nPROC p (INT a,\n        b)\n  SEQ\n#IF TRUE\n    SKIP\n\
                #ELSE\n    STOP\n#ENDIF\n:\n--}}}\n";
    let folds = Client::new(&[("a.occ", text)]).ask("foldingRange", "a.occ", "^--");
    let fold = |fold: &Value| json!([fold["startLine"], fold["endLine"], fold["kind"]]);
    assert_eq!(
        json!(
            folds
                .as_array()
                .unwrap()
                .iter()
                .map(fold)
                .collect::<Vec<_>>()
        ),
        json!([
            [0, 1, "comment"],
            [2, 12, "region"],
            [3, 9, null],
            [5, 9, null],
            [6, 7, null],
            [8, 9, null]
        ])
    );
}
