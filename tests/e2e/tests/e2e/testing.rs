//! `occrun test`, and the libraries' tests that it runs.

use occrun_e2e::{Folder, Occrun, occrun, repository};

fn sample(flags: &[&str]) -> Occrun {
    occrun(["test", "sample.occ"])
        .args(flags)
        .current_dir(repository("tests/testing"))
}

#[track_caller]
fn holds(text: &str, parts: &[&str]) {
    for part in parts {
        assert!(text.contains(part), "`{part}` is not in:\n{text}");
    }
}

#[test]
fn the_libraries_pass_their_own_tests() {
    for flags in [&[][..], &["--no-optimise"]] {
        let output = occrun(["test"])
            .arg(repository("tests/libraries"))
            .args(flags)
            .run()
            .success();
        holds(&output, &["strings.occ", "real64.occ", " passed, 0 failed"]);
    }
}

#[test]
fn each_test_runs_by_itself_and_each_failure_is_explained() {
    let folder = Folder::new();
    let junit = folder.path().join("results.xml");
    let run = sample(&["-f", "first", "-f", "afresh", "--filter", "bad", "--junit"]).arg(&junit);
    holds(
        &run.run().fails(1, &[]).stdout,
        &[
            "test.starts.afresh ... ok",
            "test.bad.sum ... FAILED",
            "the left side is 2, and the right side is 3",
            "sample.occ:18",
            "<&\u{1}>",
            "sample.occ:21",
            "deadlock",
            "2 passed, 3 failed, 2 filtered out",
        ],
    );
    holds(
        &std::fs::read_to_string(junit).unwrap(),
        &[
            r#"<testsuite name="sample.occ" tests="5" failures="3""#,
            r#"<testcase name="test.bad.deadlock" classname="sample.occ" file="sample.occ" line="23""#,
            r#"<failure type="deadlock""#,
            "<system-out>&lt;&amp;\u{FFFD}&gt;</system-out>",
        ],
    );
    let stopping = sample(&["-f", "sum", "--error-mode", "stop"])
        .run()
        .fails(1, &[]);
    holds(&stopping.stdout, &["the left side is 2"]);
}

#[test]
fn a_test_has_a_time_limit_and_may_use_nodes() {
    let late = sample(&["-f", "endless", "--timeout", "0.5"])
        .run()
        .fails(1, &[]);
    holds(&late.stdout, &["timed out after 500ms"]);
    sample(&["-f", "placed"]).run().fails(1, &[]);
    holds(
        &sample(&["-f", "placed", "--nodes", "2"]).run().success(),
        &["1 passed"],
    );
}

#[test]
fn a_run_that_could_test_nothing_is_refused() {
    assert_eq!(sample(&["--list"]).run().success().lines().count(), 7);
    sample(&["-f", "absent"]).run().fails(2, &["`absent`"]);
    sample(&["--error-mode", "undefined"])
        .run()
        .fails(2, &["ASSERT"]);
    let folder = Folder::new();
    let library = folder.write("library.occ", "PROC twice (INT n)\n  n := n + n\n:\n");
    occrun(["test"])
        .arg(&library)
        .run()
        .fails(2, &["there is no test"]);
    occrun(["check"]).arg(&library).run().success();
    occrun([&library]).run().fails(3, &["twice"]);
    let wrong = folder.write("wrong.occ", "PROC test.a ()\n  n := 1\n:\n");
    occrun(["test"])
        .arg(wrong)
        .run()
        .fails(3, &["`n` is not declared"]);
}
