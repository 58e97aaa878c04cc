//! Files that a release has written must open in every later one. `tests/formats` has a sample of
//! each version, which is never written again.

use occrun_e2e::{occrun, repository};

#[test]
fn programs_of_version_1_still_run() {
    for name in ["farm", "heat"] {
        let expected = repository(format!("tests/programs/{name}.out"));
        let expected = std::fs::read_to_string(expected).unwrap();
        let program = repository(format!("tests/formats/{name}-1.ocb"));
        assert_eq!(occrun(["--nodes=2"]).arg(program).run().success(), expected);
    }
    let failing = occrun([repository("tests/formats/overflow-1.ocb")]);
    failing.run().fails(1, &["overflow", "overflow.occ:"]);
}

/// `NAME-VERSION.ocb` prints `NAME.out`, or else reports the deadlock in `NAME-VERSION.err`.
#[test]
fn every_sample_means_what_it_did() {
    let folder = repository("tests/formats");
    let read = |name: String| std::fs::read_to_string(folder.join(name)).ok();
    let mut unchecked = Vec::new();
    for entry in std::fs::read_dir(&folder).unwrap() {
        let file = entry.unwrap().file_name().into_string().unwrap();
        let Some(stem) = file.strip_suffix(".ocb") else {
            continue;
        };
        let (name, _) = stem.rsplit_once('-').unwrap();
        let run = || occrun([folder.join(&file)]).run();
        match (read(format!("{name}.out")), read(format!("{stem}.err"))) {
            (Some(expected), _) => assert_eq!(run().success(), expected, "{file}"),
            (_, Some(expected)) => {
                // Version 1 has no table of owners, so its waits may be marked as inexact.
                let report = run().fails(4, &[]).stderr;
                let is_first = stem.ends_with("-1");
                let report = if is_first {
                    report.replace(", perhaps", "")
                } else {
                    report
                };
                assert_eq!(report, expected, "{file}");
            }
            _ => unchecked.push(stem.to_owned()),
        }
    }
    unchecked.sort();
    assert_eq!(unchecked, ["farm-1", "heat-1", "overflow-1"]);
}
