use std::fs::{self, Permissions};
use std::os::unix::fs::{MetadataExt, PermissionsExt, symlink};

use occrun_e2e::{Folder, binary, occrun, program};

const UNTIDY: &str = "SEQ\r\n    screen!'a'";
const TIDY: &str = "SEQ\r\n  screen ! 'a'\r\n";
const BROKEN: &str = "SEQ\n    screen!\n";

#[test]
fn standard_input_goes_to_standard_output() {
    for arguments in [&["fmt"][..], &["fmt", "-"]] {
        assert_eq!(occrun(arguments).input(UNTIDY).run().success(), TIDY);
    }
    let refused = occrun(["fmt"]).input(BROKEN).run();
    assert_eq!(refused.fails(3, &["<stdin>:2"]).stdout, "");
    occrun(["fmt", "--check"]).input(TIDY).run().success();
    occrun(["fmt", "--check"]).input(UNTIDY).run().fails(1, &[]);
}

#[test]
fn check_lists_the_untidy_files_of_a_folder_and_changes_none() {
    let folder = Folder::new();
    for name in ["a.occ", "deep/b.INC", "notes.txt", ".hidden/c.occ"] {
        folder.write(name, UNTIDY);
    }
    folder.write("tidy.occ", TIDY);
    let fmt = |arguments: &[&str]| occrun(arguments).current_dir(folder.path()).run();
    for _ in 0..2 {
        let listed = fmt(&["fmt", "--check", "."]).fails(1, &[]).stdout;
        assert_eq!(listed, "./a.occ\n./deep/b.INC\n");
    }
    fmt(&["fmt", "."]).success();
    assert_eq!(fmt(&["fmt", "--check", "."]).success(), "");
    assert_eq!(
        fs::read_to_string(folder.path().join("notes.txt")).unwrap(),
        UNTIDY
    );
}

#[test]
fn a_file_that_does_not_parse_is_untouched_and_the_others_are_formatted() {
    let folder = Folder::new();
    let (broken, untidy) = (folder.write("a.occ", BROKEN), folder.write("b.occ", UNTIDY));
    let run = occrun(["fmt"])
        .args([&broken, &folder.path().join("absent.occ"), &untidy])
        .run();
    run.fails(
        3,
        &[
            "expected an expression",
            "a.occ:2",
            "cannot read",
            "absent.occ",
        ],
    );
    assert_eq!(fs::read_to_string(broken).unwrap(), BROKEN);
    assert_eq!(fs::read_to_string(untidy).unwrap(), TIDY);
}

#[test]
fn links_and_permissions_survive_and_a_tidy_file_is_not_written() {
    let folder = Folder::new();
    let (file, link) = (
        folder.write("real/a.occ", UNTIDY),
        folder.path().join("link.occ"),
    );
    fs::set_permissions(&file, Permissions::from_mode(0o751)).unwrap();
    symlink("real/a.occ", &link).unwrap();
    occrun(["fmt"]).arg(&link).run().success();
    assert!(link.is_symlink());
    assert_eq!(fs::read_to_string(&file).unwrap(), TIDY);
    let written = file.metadata().unwrap();
    assert_eq!(written.mode() & 0o7777, 0o751);
    occrun(["fmt"]).arg(&link).run().success();
    assert_eq!(file.metadata().unwrap().ino(), written.ino());
}

#[test]
fn a_write_that_fails_leaves_the_file_whole_and_nothing_else() {
    let folder = Folder::new();
    let long = format!("SEQ\n{}", "    SKIP\n".repeat(1000));
    let file = folder.write("a.occ", &long);
    let limited = "trap '' XFSZ; ulimit -f 1; exec \"$0\" fmt \"$1\"";
    let run = program("sh", ["-c", limited, binary()]).arg(&file).run();
    run.fails(2, &["cannot write", "a.occ"]);
    fs::set_permissions(&file, Permissions::from_mode(0o444)).unwrap();
    occrun(["fmt"]).arg(&file).run().fails(2, &["read-only"]);
    assert_eq!(fs::read_to_string(file).unwrap(), long);
    assert_eq!(folder.path().read_dir().unwrap().count(), 1);
}
