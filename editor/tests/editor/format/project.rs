//! What holds for every occam file of the project, and for seeded edits of them.

use std::ffi::OsString;
use std::io;
use std::path::Path;

use fastrand::Rng;
use occrun_compiler::{Options, SourceProvider, check_syntax, compile, decode_text};
use occrun_editor::format::{self, Error};

use crate::corpus;

/// The files on disk, each as it is or formatted.
struct Disk {
    formats: bool,
}

impl SourceProvider for Disk {
    fn read(&self, path: &Path) -> io::Result<Vec<u8>> {
        let bytes = std::fs::read(path)?;
        let formatted = self.formats.then(|| format::file(path, &bytes, None).ok());
        Ok(formatted.flatten().unwrap_or(bytes))
    }

    fn list(&self, folder: &Path) -> Vec<OsString> {
        let entries = folder.read_dir().into_iter().flatten();
        entries.map(|entry| entry.unwrap().file_name()).collect()
    }
}

fn parses(text: &str) -> bool {
    check_syntax("", text, None).is_ok()
}

#[test]
fn every_file_that_parses_is_formatted_and_twice_is_once() {
    let mut count = 0;
    for (path, bytes) in corpus::files() {
        if parses(&decode_text(&bytes).text) {
            let once = format::file(&path, &bytes, None).unwrap_or_else(|error| panic!("{error}"));
            let twice = format::file(&path, &once, None).unwrap();
            assert!(once == twice, "{}", path.display());
            count += 1;
        }
    }
    assert!(count > 300, "only {count} files parse");
}

#[test]
fn every_program_keeps_its_bytecode_but_for_positions() {
    let options = Options {
        defines: ["OCCRUN.NODES", "OCCRUN.THREADS"]
            .map(|name| (name.into(), Some("2".into())))
            .into(),
        ..Options::default()
    };
    let mut count = 0;
    for (path, bytes) in corpus::files() {
        if !parses(&decode_text(&bytes).text) {
            continue;
        }
        let [before, after] = [false, true].map(|formats| {
            let outcome = compile(&path, &Disk { formats }, &options);
            let outcome = outcome.map(|compiled| {
                let mut program = compiled.program;
                program.files.iter_mut().for_each(|file| file.text.clear());
                program
                    .sites
                    .iter_mut()
                    .for_each(|site| (site.start, site.end) = (0, 0));
                // A branch of a PAR is named for its line.
                for function in program.image.functions.values_mut() {
                    function
                        .name
                        .truncate(function.name.find(':').unwrap_or(function.name.len()));
                }
                program.encode()
            });
            outcome.map_err(|failure| failure.diagnostics.len())
        });
        assert!(before == after, "{}", path.display());
        count += usize::from(before.is_ok());
    }
    assert!(count > 100, "only {count} programs compile");
}

#[test]
fn every_program_is_the_same_from_four_spaces_or_a_tab_a_level() {
    let mut count = 0;
    for (path, text) in corpus::programs()
        .into_iter()
        .filter(|(_, text)| parses(text))
    {
        let clean = format::text(&path, &text, None).unwrap();
        // A comment's column is a hint, and hidden text is kept as it is.
        let code = |text: &str| -> Vec<String> {
            let lines = text
                .lines()
                .filter(|line| !line.trim_start().starts_with("--"));
            lines
                .map(|line| line.split("  --").next().unwrap().trim_end().to_owned())
                .collect()
        };
        for level in ["    ", "   ", "\t"]
            .into_iter()
            .filter(|_| !text.contains("{{{"))
        {
            let widen = |line: &str| {
                let indent = line.len() - line.trim_start_matches(' ').len();
                level.repeat(indent / 2) + &line[indent / 2 * 2..]
            };
            let wide: String = clean.split_inclusive('\n').map(widen).collect();
            let mended = format::text(&path, &wide, None).unwrap_or_else(|error| panic!("{error}"));
            assert_eq!(code(&mended), code(&clean), "{}", path.display());
            count += 1;
        }
    }
    assert!(count > 300);
}

#[test]
fn seeded_edits_are_formatted_or_refused_for_their_syntax() {
    let programs = corpus::programs();
    let mut accepted = 0;
    for seed in corpus::rounds(1500) {
        let mut random = Rng::with_seed(seed);
        let (path, mut text) = programs[random.usize(..programs.len())].clone();
        for _ in 0..random.u8(1..3) {
            let (range, typed) = corpus::edit(&text, &mut random);
            text.replace_range(range, &typed);
        }
        match format::file(&path, text.as_bytes(), None) {
            Ok(once) => {
                let twice = format::file(&path, &once, None).unwrap();
                let [once, twice] = [once, twice].map(|bytes| String::from_utf8(bytes).unwrap());
                let differs = once.lines().zip(twice.lines()).find(|(a, b)| a != b);
                assert!(once == twice, "seed {seed}: {differs:?} in\n{once}");
                accepted += 1;
            }
            Err(Error::Syntax(_)) => {}
            Err(error) => panic!("seed {seed}: {error}\n{text}"),
        }
    }
    assert!(accepted > 300, "only {accepted} edits still parse");
}
