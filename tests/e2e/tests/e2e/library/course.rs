//! KRoC's course library, and the errors of the predefined routines.

use occrun_e2e::{Finished, Folder, occrun};

fn run(body: &str, input: &str) -> Finished {
    let program = format!(
        "#INCLUDE \"course.module\"\nPROC main (CHAN BYTE in?, out!)\n  \
         [8]BYTE s:\n  INT n, m:\n  BYTE ch:\n  BOOL b:\n  REAL32 x:\n  SEQ\n    {}\n:\n",
        body.trim().replace('\n', "\n    ")
    );
    let folder = Folder::new();
    occrun([folder.write("main.occ", program)])
        .input(input)
        .run()
}

#[test]
fn output() {
    let body = r#"
out.repeat ('-', -1, out!)
out.ch ('a', 2, out!)
out.string ("long", 2, out!)
out.byte (200, 4, out!)
out.int (MOSTNEG INT, 0, out!)
out.hex (255, 0, out!)
out.hex (255, 4, out!)
out.bool (TRUE, 5, out!)
out.yes.no (FALSE, 3, out!)
out.real32 (1.0E-9, 1, 2, out!)
out.real64 (-0.5, 0, 0, out!)
copy.string ("pad", s)
write.string (s, 4, out!)
flush (out!)
pos.int (3, 12, 7, 2, out!)
cursor.left (2, out!)
erase.screen (out!)"#;
    assert_eq!(
        run(body, "").success(),
        " along 200-2147483648#000000FF#0FF TRUE no 0.00-0.5 pad\x1b[12;3H 7\x1b[2D\x1b[2J"
    );
}

#[test]
fn input_is_echoed_edited_and_asked_for_again() {
    let body = r#"
ask.string ("name? ", s, n, 3, in?, out!)
ASSERT ((n = 3) AND equal.string (s, "abc"))
in.int (n, 11, in?, out!)
in.byte (ch, 3, in?, out!)
ask.bool ("?", b, in?, out!)
ASSERT ((n = (-12)) AND (ch = 9) AND b)
file.in.int (n, 10, b, in?)
ASSERT (b AND (n = 77))
file.in.string (s, n, 8, in?)
ASSERT (equal.string (s, "two word"))
file.in.token (s, n, 8, in?)
ASSERT (n = 0)"#;
    let rub = "\x08 \x08";
    assert_eq!(
        run(body, "ax\x7fbcd\n-\n-1x2 256\n9\n?Y\n 77 two words\r\n").success(),
        format!("name? ax{rub}bc\x07\r\n-{rub}\x07-1\x072256{rub}{rub}{rub}\x079?\x07yes\r\n")
    );
}

#[test]
fn a_question_that_can_never_be_answered_stops() {
    run("in.int (n, 10, in?, out!)", "").fails(1, &["STOP"]);
}

#[test]
fn strings_and_random_numbers() {
    // Park and Miller give the seed that follows 10,000 steps from 1.
    let body = r#"
copy.string ("abc", s)
ASSERT ((compare.string (s, "abd") = string.less) AND (compare.string (s, "ab") = string.more))
ASSERT (starts.with.string ("ab", s) AND ends.with.string ("bc", s) AND byte.in.string ('c', s))
ASSERT (NOT (starts.with.string ("b", s) OR ends.with.string ("xabc", s)))
b, n := string.to.int ("2147483648")
ASSERT ((NOT b) AND (n = 0))
n := 0
buffer.set.hex (s, n, 255)
buffer.set.hex (s, n, 0)
buffer.set.int (s, n, -1)
buffer.set.bin8 (s, n, #A0)
ASSERT ((n = 8) AND equal.string (s, "FF0-1101"))
n := 0
buffer.set.real32 (s, n, 0, 0, 0.5)
buffer.set.string (s, n, ",")
buffer.set.real64 (s, n, 1, 1, 2.0)
ASSERT (equal.string (s, "0.5, 2.0"))
m := 1
SEQ i = 0 FOR 10000
  n, m := random (100, m)
ASSERT ((m = 1043618065) AND (n = 65))"#;
    run(body, "").success();
}

#[test]
fn networks_of_small_processes() {
    for (network, expected) in [
        ("squares", " 1 4 9 16 25 36"),
        ("fibonacci", " 0 1 1 2 3 5"),
    ] {
        let body = format!(
            "CHAN INT c:\nPAR\n  {network} (c!)\n  SEQ i = 0 FOR 6\n    SEQ\n      c ? n\n      \
             out ! ' '\n      out.int (n, 0, out!)"
        );
        assert_eq!(run(&body, "").fails(4, &["deadlock"]).stdout, expected);
    }
}

#[test]
fn an_invalid_use_of_a_predefined_routine_is_an_error_at_the_call() {
    for call in [
        "n := LONGADD (MOSTPOS INT, 0, m)",
        "n := LONGSUB (MOSTNEG INT, 0, m)",
        "n, m := LONGDIV (m, 0, 1)",
        "n, m := LONGDIV (0, m, 0)",
        "n := ASHIFTLEFT (m, 31)",
        "n := ASHIFTRIGHT (m, 33)",
        "n := ROTATELEFT (m, -m)",
        "n := FRACMUL (m << 31, MOSTNEG INT)",
        "x := SQRT (REAL32 ROUND (-m))",
        "x := ABS (x)",
        "x := SCALEB (x, 1)",
        "x := DIVBY2 (x)",
        "x := FPINT (x)",
        "n, x := FLOATING.UNPACK (REAL32 ROUND (m - 1))",
        "x := REAL32OP (x, m + 3, x)",
        "INTTOSTRING (n, s, MOSTPOS INT)",
        "REAL32TOSTRING (n, s, x, -m, 0)",
        "ASSERT (m = 0)",
    ] {
        let body = format!("in ? ch\nm, x := INT ch, EXP (100.0)\n{call}");
        run(&body, "\x01").fails(1, &["main.occ:11"]);
    }
}
