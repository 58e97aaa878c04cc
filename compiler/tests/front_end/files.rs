//! Files as they were really saved, and how `#INCLUDE` and `#USE` find them.

use occrun_compiler::{MemoryFiles, Options};

use crate::{MAIN, compile, one_file};

const CLEAN: &str = "\
-- Counts to nine, in a café.
PROC main (CHAN OF BYTE screen)
  --{{{ the digits
  SEQ i = 0 FOR 2
    SEQ
      SEQ j = 0 FOR 5
        VAL digits IS \"01234*
                      *56789\":
        IF
          TRUE
            screen ! digits[(i * 5) + j]
  --}}}
:
";

/// The code of a program, without its source or the places in that.
fn code(files: &MemoryFiles, options: &Options) -> String {
    let compiled = compile(files, options).unwrap_or_else(|failure| panic!("{failure}"));
    assert_eq!(compiled.warnings, []);
    format!("{:?}", compiled.program.image)
}

fn with_tabs(width: usize) -> Vec<u8> {
    let line = |line: &str| {
        let indent = line.len() - line.trim_start().len();
        "\t".repeat(indent / width) + &line[indent / width * width..] + "\n"
    };
    CLEAN.lines().map(line).collect::<String>().into()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn every_way_of_saving_gives_the_same_code() {
    let marked = format!("\u{FEFF}{CLEAN}");
    let dos = CLEAN.replace('\n', "\r\n");
    let code_page = |accent| {
        dos.chars()
            .map(|c| if c == 'é' { accent } else { c as u8 })
            .collect()
    };
    let variants: [(&str, Vec<u8>); _] = [
        ("CRLF", dos.clone().into()),
        ("CR", CLEAN.replace('\n', "\r").into()),
        ("tabs of 8", with_tabs(8)),
        ("tabs of 4", with_tabs(4)),
        ("a tab a level", with_tabs(2)),
        ("a byte-order mark", marked.clone().into()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("UTF-16 with no mark", utf16(&dos, u16::to_le_bytes)),
        ("Latin-1", code_page(0xE9)),
        ("code page 437", code_page(0x82)),
        ("Ctrl-Z", format!("{dos}\x1Aleft in the block").into()),
        ("zeros at the end", format!("{CLEAN}\0\0\0").into()),
        ("form feeds", CLEAN.replace("PROC", "\x0C\n\x0CPROC").into()),
        ("no final newline", CLEAN.trim_end().into()),
        ("spaces at line ends", CLEAN.replace('\n', " \t\n").into()),
        (
            "bare fold marks",
            CLEAN.replace("--{", "{").replace("--}", "}").into(),
        ),
        (
            "an interpreter line",
            format!("#!/usr/bin/env occrun\n{CLEAN}").into(),
        ),
    ];
    let options = Options::default();
    let clean = code(&one_file(CLEAN), &options);
    for (name, bytes) in variants {
        assert_eq!(code(&one_file(bytes), &options), clean, "{name}");
    }
}

#[test]
fn a_file_is_found_however_its_name_is_written() {
    let options = Options {
        include_dirs: vec!["my libraries".into()],
        ..Options::default()
    };
    let unit = "PROC greet (CHAN OF BYTE out)\n  out ! '!'\n:\n";
    for (directive, path) in [
        ("#INCLUDE \"greet.inc\"", "greet.inc"),
        ("#INCLUDE \"greet.inc\" -- why", "GREET.INC"),
        (
            "#INCLUDE \"old disk\\src\\greet.inc\"",
            "OLD DISK/SRC/Greet.inc",
        ),
        ("#INCLUDE \".\\greet.inc\"", "greet.inc"),
        ("#INCLUDE \"greet.inc\"", "my libraries/greet.inc"),
        ("#USE \"greet\"", "greet.occ"),
        ("#USE \"greet.occ\"", "my libraries/GREET.OCC"),
        ("#USE greet", "greet.occ"),
        ("#USE \"greet.tco\"", "greet.occ"),
        ("#USE \"GREET.T8H\"", "greet.occ"),
        ("#USE \"greet.c4h\"", "greet.occ"),
        ("#USE \"greet.lku\"", "greet.occ"),
        ("#USE \"greet.lib\"", "greet.occ"),
    ] {
        let files = one_file(format!("{directive}\ngreet (screen)\n")).with(path, unit);
        let compiled = compile(&files, &options).unwrap_or_else(|failure| panic!("{failure}"));
        assert_eq!(compiled.sources.files()[1].name, path);
    }
}

#[test]
fn an_included_file_takes_the_indentation_of_its_directive() {
    let options = Options::default();
    let split = one_file("SEQ\n  SEQ\n    #INCLUDE \"body.inc\"\n")
        .with("body.inc", "SEQ i = 0 FOR 2\n  screen ! 'a'\n");
    let whole = one_file("SEQ\n  SEQ\n    SEQ i = 0 FOR 2\n      screen ! 'a'\n");
    assert_eq!(code(&split, &options), code(&whole, &options));
}

#[test]
fn what_is_ambiguous_is_named() {
    let refusal = |files| {
        compile(&files, &Options::default())
            .unwrap_err()
            .to_string()
    };
    let twins = one_file("#INCLUDE \"a.inc\"\nSKIP\n")
        .with("A.INC", "")
        .with("A.inc", "");
    assert!(refusal(twins).contains("`a.inc` could mean `A.INC` or `A.inc`"));
    assert!(refusal(one_file(*b"\x7FELF\0\x01")).contains(&format!("{MAIN} is not a text file")));
    assert!(refusal(one_file(*b"screen ! \x91a\x92\n")).contains("a curly quote"));
}
