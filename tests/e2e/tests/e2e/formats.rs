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
