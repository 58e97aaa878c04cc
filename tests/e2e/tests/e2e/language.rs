//! Runs every program under `tests/language`, whose README gives the conventions.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::path::{Path, PathBuf};
use std::sync::Mutex;

use occrun_e2e::{occrun, repository};

/// A program, and what it must do.
struct Test {
    path: PathBuf,
    source: String,
}

fn programs(folder: &Path, found: &mut Vec<PathBuf>) {
    for entry in std::fs::read_dir(folder).unwrap() {
        let path = entry.unwrap().path();
        if path.is_dir() && !path.ends_with("parts") {
            programs(&path, found);
        } else if path.extension().is_some_and(|end| end == "occ") {
            found.push(path);
        }
    }
}

impl Test {
    fn read(path: PathBuf) -> Test {
        let source = String::from_utf8_lossy(&std::fs::read(&path).unwrap()).into();
        Test { path, source }
    }

    /// The line and text of each comment that starts with `key` and a colon.
    fn comments(&self, key: &str) -> Vec<(usize, &str)> {
        let marker = format!("-- {key}:");
        let lines = (1..).zip(self.source.lines());
        lines
            .filter_map(|(number, line)| Some((number, line.split_once(&marker)?.1.trim())))
            .collect()
    }

    fn beside(&self, extension: &str) -> Option<Vec<u8>> {
        std::fs::read(self.path.with_extension(extension)).ok()
    }

    /// The flags of each way in which it is run.
    fn ways(&self) -> Vec<&'static [&'static str]> {
        let mut ways: Vec<&[&str]> = vec![&[], &["--no-optimise"]];
        let is_placement = |line: &str| line.trim_start().starts_with("PROCESSOR");
        if self.source.lines().any(is_placement) {
            ways.push(&["--nodes", "3"]);
        }
        ways
    }

    fn run(&self, flags: &[&str]) {
        let name = self.path.file_name().unwrap().to_str().unwrap();
        let arguments = self.comments("args");
        let finished = occrun(flags)
            .env("OCCRUN_LOG", "warn,occrun::native=debug")
            .arg(name)
            .args(arguments.iter().flat_map(|line| line.1.split_whitespace()))
            .current_dir(self.path.parent().unwrap())
            .input(self.beside("in").unwrap_or_default())
            .run();
        let faults = self.comments("fails");
        let code = match self.comments("exit").first() {
            Some((_, code)) => code.parse().unwrap(),
            None => i32::from(!faults.is_empty()),
        };
        let words: Vec<&str> = self.comments("says").iter().map(|line| line.1).collect();
        let finished = finished.fails(code, &words);
        for (line, message) in faults {
            let place = format!("--> {name}:{line}:");
            let lines: Vec<&str> = finished.stderr.lines().collect();
            let reports = |pair: &[&str]| pair[0].contains(message) && pair[1].contains(&place);
            assert!(
                lines.windows(2).any(reports),
                "line {line} did not fail with `{message}`:\n{}",
                finished.stderr
            );
        }
        let expected = self.beside("out").unwrap_or_default();
        assert_eq!(finished.stdout, String::from_utf8_lossy(&expected));
        assert_eq!(finished.bytes, expected);
    }
}

#[test]
fn every_program_does_as_it_says() {
    let mut paths = Vec::new();
    programs(&repository("tests/language"), &mut paths);
    let only = std::env::var("ONLY").unwrap_or_default();
    paths.retain(|path| path.to_string_lossy().contains(&only));
    assert!(!paths.is_empty(), "no program's path holds `{only}`");
    let tests: Vec<Test> = paths.into_iter().map(Test::read).collect();
    let runs = tests
        .iter()
        .flat_map(|test| test.ways().into_iter().map(move |flags| (test, flags)));
    let (runs, failed) = (Mutex::new(runs), Mutex::new(Vec::new()));
    let next = || runs.lock().unwrap().next();
    std::thread::scope(|scope| {
        for _ in 0..std::thread::available_parallelism().map_or(2, usize::from) {
            scope.spawn(|| {
                while let Some((test, flags)) = next() {
                    if catch_unwind(AssertUnwindSafe(|| test.run(flags))).is_err() {
                        let run = format!("{} {}", test.path.display(), flags.join(" "));
                        failed.lock().unwrap().push(run);
                    }
                }
            });
        }
    });
    let failed = failed.into_inner().unwrap();
    assert!(failed.is_empty(), "these failed:\n{}", failed.join("\n"));
}
