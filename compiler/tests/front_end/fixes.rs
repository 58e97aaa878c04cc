//! A fix makes the program that its help describes.

use occrun_compiler::Options;

use crate::{compile, one_file};

#[test]
fn the_first_fix_mends_the_program() {
    let cases = [
        ("INT x\nx := 1\n", "INT x:\nx := 1\n"),
        ("INT x:\nx = 1\n", "INT x:\nx := 1\n"),
        ("INT total:\ntotla := 1\n", "INT total:\ntotal := 1\n"),
        ("BOOL b:\nb := 1 == 2\n", "BOOL b:\nb := 1 = 2\n"),
        ("BOOL b:\nb := 1 != 2\n", "BOOL b:\nb := 1 <> 2\n"),
        ("INT x:\nx := 1 + 2 * 3\n", "INT x:\nx := (1 + 2) * 3\n"),
        ("REAL32 x:\nx := 2 * x\n", "REAL32 x:\nx := 2.0 * x\n"),
        ("REAL64 x:\nx := SQRT (x)\n", "REAL64 x:\nx := DSQRT (x)\n"),
        (
            "REAL32 x:\nx := DSIN (1.0)\n",
            "REAL32 x:\nx := SIN (1.0)\n",
        ),
        ("VAL x IS 1.5:\nSKIP\n", "VAL x IS 1.5(REAL32):\nSKIP\n"),
        ("n IS 3:\nSKIP\n", "VAL n IS 3:\nSKIP\n"),
        ("VAL INT n = 3:\nSKIP\n", "VAL INT n IS 3:\nSKIP\n"),
        ("seq\n  SKIP\n", "SEQ\n  SKIP\n"),
        ("INT x:\nx :=\u{A0}1\n", "INT x:\nx := 1\n"),
        (
            "PROC p ()\n  SKIP -- done\np ()\n",
            "PROC p ()\n  SKIP -- done\n:\np ()\n",
        ),
        ("PROC p ()\n  SKIP\n:\np\n", "PROC p ()\n  SKIP\n:\np ()\n"),
        ("flush (screen)\n", "#USE \"course.lib\"\nflush (screen)\n"),
    ];
    for (wrong, right) in cases {
        let failure = compile(&one_file(wrong), &Options::default()).unwrap_err();
        let fix = failure
            .diagnostics
            .iter()
            .flat_map(|error| &error.fixes)
            .next();
        let mut mended = wrong.to_owned();
        for edit in fix
            .unwrap_or_else(|| panic!("{failure}"))
            .edits
            .iter()
            .rev()
        {
            mended.replace_range(edit.span.start as usize..edit.span.end as usize, &edit.text);
        }
        assert_eq!(mended, right);
        compile(&one_file(mended), &Options::default()).unwrap();
    }
}
