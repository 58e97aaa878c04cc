//! Errors as you type, their fixes, and the settings.

use serde_json::json;

use super::{Client, PROJECT};

#[test]
fn errors_come_and_go_with_each_edit() {
    let mut client = Client::new(&PROJECT);
    assert_eq!(client.errors("main.occ"), [""; 0]);
    client.replace("main.occ", "? sum", "? total");
    assert_eq!(
        client.errors("main.occ"),
        ["total: `total` is not declared"]
    );
    client.replace("main.occ", "worker (jobs, sums)", "worker (jobs,");
    assert_eq!(client.errors("main.occ").len(), 2);
    client.replace("main.occ", "? total", "? sum");
    client.replace("main.occ", "worker (jobs,", "worker (jobs, sums)");
    assert_eq!(client.errors("main.occ"), [""; 0]);
}

#[test]
fn a_usage_error_points_at_both_places() {
    let mut client = Client::new(&[("a.occ", "INT x:\nPAR\n  x := 1\n  x := 2\n")]);
    let found = client.diagnostics("a.occ");
    assert!(
        found[0]["message"].as_str().unwrap().contains("PAR"),
        "{found:?}"
    );
    let other = json!([found[0]["relatedInformation"][0]["location"]]);
    assert_eq!(found[0]["range"]["start"]["line"], 3);
    assert_eq!(client.places(&other), ["a.occ: «x» := 1"]);
}

#[test]
fn quick_fixes_mend_the_program() {
    let good = "INT total:\nSEQ\n  total := 1\n  screen ! BYTE total\n";
    for (right, wrong) in [
        ("BYTE total", "BYTE totla"),
        ("total:", "total"),
        (":=", "="),
    ] {
        let mut client = Client::new(&[("a.occ", &good.replace(right, wrong))]);
        let actions = client.ask("codeAction", "a.occ", "^INT");
        assert_eq!(actions[0]["kind"], "quickfix", "{wrong}");
        client.apply_all(&actions[0]["edit"]);
        assert_eq!(client.text("a.occ"), good);
        assert_eq!(client.ask("codeAction", "a.occ", "^INT"), json!([]));
    }
}

#[test]
fn positions_count_utf16_units_whatever_the_line_ends() {
    let text = "\u{FEFF}VAL s IS \"é𝕩\":  -- 日本\r\nVAL t IS [\"𝕩𝕩\", s, u]:\r\nSKIP";
    let mut client = Client::new(&[("a.occ", text)]);
    assert_eq!(client.errors("a.occ"), ["u: `u` is not declared"]);
    let found = client.find("definition", "a.occ", ", ^s");
    assert_eq!(found, ["a.occ: \u{FEFF}VAL «s» IS \"é𝕩\":  -- 日本"]);
    client.replace("a.occ", ", s, u", "");
    assert_eq!(client.errors("a.occ"), [""; 0]);
}

#[test]
fn an_included_file_is_checked_inside_the_file_that_includes_it() {
    let main = "INT count:\nSEQ\n  #INCLUDE \"parts/body.inc\"\n";
    let mut client = Client::new(&[
        ("parts/body.inc", "count := 1\ncount := TRUE\n"),
        ("main.occ", main),
    ]);
    let errors = client.errors("parts/body.inc");
    assert!(
        matches!(&errors[..], [only] if only.starts_with("TRUE:")),
        "{errors:?}"
    );
    let found = client.find("definition", "parts/body.inc", "^count");
    assert_eq!(found, ["main.occ: INT «count»:"]);
}

#[test]
fn an_edit_of_a_header_shows_in_its_users_until_it_is_closed_unsaved() {
    let mut client = Client::new(&PROJECT);
    client.open("shared/kinds.inc");
    client.replace("shared/kinds.inc", "width", "height");
    assert!(
        client
            .errors("main.occ")
            .contains(&"width: `width` is not declared".into())
    );
    assert_eq!(client.errors("worker.occ").len(), 1);
    client.close("shared/kinds.inc");
    assert_eq!(client.errors("main.occ"), [""; 0]);
    assert_eq!(client.errors("worker.occ"), [""; 0]);
}

#[test]
fn a_file_that_appears_on_disk_is_noticed_and_closing_clears_the_errors() {
    let mut client = Client::new(&[("a.occ", "#INCLUDE \"b.inc\"\nSKIP\n")]);
    assert_eq!(client.errors("a.occ").len(), 1);
    client.save("b.inc", "VAL n IS m:\n");
    client.notify("workspace/didChangeWatchedFiles", json!({ "changes": [] }));
    assert_eq!(client.errors("a.occ"), [""; 0]);
    assert_eq!(client.errors("b.inc").len(), 1);
    client.close("a.occ");
    assert_eq!(client.errors("b.inc"), [""; 0]);
}

#[test]
fn the_settings_give_defines_and_include_folders() {
    let files = [
        (
            "a.occ",
            "#INCLUDE \"b.inc\"\nVAL INT n IS ##N + ##OCCRUN.NODES:\nSKIP\n",
        ),
        ("lib/b.inc", ""),
    ];
    let options = json!({ "defines": ["N=4"], "includeDirs": ["lib"] });
    let mut client = Client::with(&files, options, occrun_compiler::inspect);
    let mut configure = |settings| {
        client.notify(
            "workspace/didChangeConfiguration",
            json!({ "settings": settings }),
        );
        let hover = client.ask("hover", "a.occ", "INT ^n")["contents"]["value"].to_string();
        (
            client.errors("a.occ").len(),
            hover.contains("IS 5"),
            client.complaints.len(),
        )
    };
    assert_eq!(configure(json!({})), (0, true, 0));
    assert_eq!(
        configure(json!({ "occrun": { "defines": { "N": 7 } } })),
        (0, false, 0)
    );
    assert_eq!(
        configure(json!({ "defines": ["N=4"], "includeDirs": "lib" })),
        (0, false, 1)
    );
    assert_eq!(configure(json!({ "includeDirs": [] })).0, 1);
}
