//! Files as people save them.

use std::path::Path;

use occrun_editor::format::{self, Error};

use super::formatted;

const UNTIDY: &str = "-- café\nSEQ\n    screen!'a'\n    screen!'b'";
const TIDY: &str = "-- café\nSEQ\n  screen ! 'a'\n  screen ! 'b'\n";

fn file(bytes: &[u8]) -> Result<Vec<u8>, Error> {
    format::file(Path::new("test.occ"), bytes, None)
}

#[test]
fn the_encoding_and_the_line_ends_are_kept() {
    let encodings: [fn(&str) -> Vec<u8>; 9] = [
        |text| text.into(),
        |text| format!("\u{FEFF}{text}").into(),
        |text| text.chars().map(|character| character as u8).collect(),
        |text| format!("{text}\x1Arest of the block\n").into(),
        |text| text.encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| text.encode_utf16().flat_map(u16::to_be_bytes).collect(),
        |text| {
            format!("\u{FEFF}{text}")
                .encode_utf16()
                .flat_map(u16::to_le_bytes)
                .collect()
        },
        |text| {
            format!("\u{FEFF}{text}")
                .encode_utf16()
                .flat_map(u16::to_be_bytes)
                .collect()
        },
        |text| {
            format!("\u{FEFF}{text}")
                .chars()
                .flat_map(|c| u32::from(c).to_le_bytes())
                .collect()
        },
    ];
    for (at, encode) in encodings.into_iter().enumerate() {
        for end in ["\n", "\r\n", "\r"] {
            let [untidy, tidy] = [UNTIDY, TIDY].map(|text| encode(&text.replace('\n', end)));
            assert_eq!(file(&untidy).unwrap(), tidy, "encoding {at} with {end:?}");
        }
    }
}

#[test]
fn a_code_page_keeps_the_bytes_that_unicode_takes_for_spaces() {
    let bytes = b"VAL s IS \"\xE9\":  -- \x85\xA0\nSKIP\n";
    assert_eq!(file(bytes).unwrap(), bytes);
}

#[test]
fn mixed_line_ends_become_the_usual_one() {
    let mixed = file(b"SEQ\r\n  SKIP\n  SKIP\r\n").unwrap();
    assert_eq!(mixed, b"SEQ\r\n  SKIP\r\n  SKIP\r\n");
}

#[test]
fn what_is_not_text_is_refused() {
    let lone_surrogate = b"\xFF\xFE-\0-\0\x00\xD8\n\0";
    for bytes in [&b"SKIP -- \0 \n"[..], lone_surrogate, b"\xFF\xFE-\0-\0x"] {
        assert!(matches!(file(bytes), Err(Error::NotText(_))));
    }
}

#[test]
fn even_indentation_is_mended() {
    let tidy = "PROC p ()\n  SEQ\n    SEQ\n      SKIP\n    SKIP\n:\n";
    for levels in [
        ["", "    ", "        ", "            "],
        ["", " ", "  ", "   "],
        ["", "\t", "\t\t", "\t\t\t"],
        ["", "    ", "\t", "\t    "],
        ["", "\t", "        ", "\t\t    "],
        ["", "  ", "\t", "\t  "],
        ["    ", "      ", "\t", "\t  "],
    ] {
        let indent = |line: &str| {
            let code = line.trim_start();
            format!("{}{code}\n", levels[(line.len() - code.len()) / 2])
        };
        let untidy: String = tidy.lines().map(indent).collect();
        assert_eq!(formatted(&untidy), tidy, "{levels:?}");
    }
}

#[test]
fn each_outermost_definition_may_have_its_own_step() {
    assert_eq!(
        formatted("PROC p ()\n    SEQ\n        SKIP\n:\nSEQ\n  p ()\n"),
        "PROC p ()\n  SEQ\n    SKIP\n:\nSEQ\n  p ()\n"
    );
}

#[test]
fn a_line_that_is_out_of_step_is_not_guessed_at() {
    for text in ["SEQ\n  SEQ\n   SKIP\n", "SEQ\n    SEQ\n      SKIP\n"] {
        let error = file(text.as_bytes()).unwrap_err().to_string();
        assert!(error.contains("this line is indented by"), "{error}");
    }
}

#[test]
fn an_included_file_keeps_its_margin() {
    let text = format::text(Path::new("part.inc"), "  VAL  n IS 1 :\n", None);
    assert_eq!(text.unwrap(), "  VAL n IS 1:\n");
}
