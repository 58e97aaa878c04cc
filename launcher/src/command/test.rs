//! `occrun test`: each test is compiled as a program of its own, and run as a job of its own.

use std::io::{self, Write};
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex};
use std::time::Instant;

use occrun_compiler::{Entry, MessageFormat};

use super::destination::Destination;
use super::exit::{Exit, Failure, print};
use super::junit::{self, Case, Problem, Suite};
use super::{cli, ending, target};
use crate::console::lock;
use crate::program::compile_error;
use crate::{Cluster, Event, JobBuilder, Outcome, Source};

/// How much of what a test writes to each stream is kept.
const KEPT_BYTES: usize = 1 << 20;

struct File {
    source: Source,
    tests: Vec<Test>,
}

struct Test {
    /// Among all the tests of its file.
    number: usize,
    name: String,
    line: u32,
}

pub(super) fn test(flags: &cli::Test) -> Result<(), Failure> {
    let compiling = &flags.target.source;
    if matches!(compiling.error_mode, Some(cli::ErrorMode::Undefined)) {
        return Err(Failure::usage(
            "--error-mode undefined leaves out every ASSERT, so no test could fail",
        ));
    }
    let cluster = target::cluster(&flags.target.cluster)?;
    let [junit] = Destination::check([("--junit", &flags.junit)], compiling.path())?;
    let (files, left_out) = collect(flags, &cluster)?;
    if flags.list {
        let tests = files
            .iter()
            .flat_map(|file| file.tests.iter().map(move |test| (file, test)));
        let line = |(file, test): (&File, &Test)| {
            format!(
                "{}:{}: {}\n",
                file.source.path().display(),
                test.line,
                test.name
            )
        };
        return print(tests.map(line).collect::<String>());
    }
    let mut suites = Vec::new();
    for file in &files {
        let name = file.source.path().display().to_string();
        print(format!("{name}\n"))?;
        let mut cases = Vec::new();
        for test in &file.tests {
            print(format!("  {} ... ", test.name))?;
            let case =
                run(&file.source, test, flags, &cluster).inspect_err(|_| drop(print("\n")))?;
            print(if case.problem.is_some() {
                "FAILED\n"
            } else {
                "ok\n"
            })?;
            cases.push(case);
        }
        suites.push(Suite { name, cases });
    }
    let (summary, failed) = summarise(&suites, left_out);
    let unwritten = junit.and_then(|file| file.write(|out| junit::write(&suites, out)));
    print(summary)?;
    match unwritten {
        Some(failure) => Err(failure),
        None if failed > 0 => Err(Failure::rendered(Exit::RunTime, "")),
        None => Ok(()),
    }
}

/// The tests to run, and how many the filter leaves out. Every file compiles before any test runs.
fn collect(flags: &cli::Test, cluster: &Cluster) -> Result<(Vec<File>, usize), Failure> {
    let compiling = &flags.target.source;
    let format = target::message_format(compiling);
    let mut paths = Vec::new();
    for path in compiling.program.iter().chain(&flags.more) {
        match path.is_dir() {
            true => search(path, &mut paths)?,
            false => paths.push(path.clone()),
        }
    }
    let (mut files, mut left_out) = (Vec::new(), 0);
    for path in &paths {
        let source = target::source_at(path, compiling)?.entry(Entry::Tests);
        if source.is_compiled() {
            return Err(Failure::usage(format!(
                "{} is compiled, and tests are found in source",
                path.display()
            )));
        }
        target::compile(&source, cluster, format)?;
        let options = source.options(&cluster.expected_nodes());
        let checked = occrun_compiler::check(path, &source.files(), &options);
        let program = checked
            .map_err(|failure| Failure::explain(compile_error(failure), format))?
            .program;
        let tests = program
            .tests
            .iter()
            .enumerate()
            .map(|(number, &span)| Test {
                number,
                name: program.sources.text(span).to_owned(),
                line: program.sources.position(span).line,
            });
        let is_wanted = |test: &Test| {
            flags.filter.is_empty() || flags.filter.iter().any(|text| test.name.contains(text))
        };
        let tests: Vec<_> = tests.filter(is_wanted).collect();
        left_out += program.tests.len() - tests.len();
        if !tests.is_empty() {
            files.push(File { source, tests });
        }
    }
    match (files.is_empty(), left_out) {
        (false, _) => Ok((files, left_out)),
        (true, 0) => Err(Failure::usage(
            "there is no test: a test is an outermost PROC with no parameters, whose name starts with `test.`",
        )),
        (true, _) => Err(Failure::usage(format!(
            "no test's name holds `{}`; --list names them",
            flags.filter.join("` or `")
        ))),
    }
}

/// Adds the occam files under a folder that seem to define a test, in the order of their names.
fn search(folder: &Path, found: &mut Vec<PathBuf>) -> Result<(), Failure> {
    let entries: io::Result<Vec<_>> = folder.read_dir().and_then(Iterator::collect);
    let mut entries = entries.map_err(|cause| crate::Error::read(folder, cause))?;
    entries.sort_by_key(std::fs::DirEntry::path);
    for entry in entries
        .iter()
        .filter(|entry| !entry.file_name().as_encoded_bytes().starts_with(b"."))
    {
        let path = entry.path();
        if entry.file_type().is_ok_and(|kind| kind.is_dir()) {
            search(&path, found)?;
        } else if path
            .extension()
            .is_some_and(|end| end.eq_ignore_ascii_case("occ"))
        {
            let bytes = std::fs::read(&path).map_err(|cause| crate::Error::read(&path, cause))?;
            let defines_test = |line: &str| {
                let mut words = line.split_whitespace().skip_while(|&word| word == "INLINE");
                words.next() == Some("PROC")
                    && words.next().is_some_and(|name| name.starts_with("test."))
            };
            if occrun_compiler::decode_text(&bytes)
                .text
                .lines()
                .any(defines_test)
            {
                found.push(path);
            }
        }
    }
    Ok(())
}

/// Fails only if the test could not be started.
fn run(
    source: &Source,
    test: &Test,
    flags: &cli::Test,
    cluster: &Cluster,
) -> Result<Case, Failure> {
    let program = source
        .clone()
        .entry(Entry::Test(test.number))
        .compile(cluster);
    let program = program
        .map_err(|error| Failure::explain(error, target::message_format(&flags.target.source)))?;
    let (stdout, stderr) = (Kept::default(), Kept::default());
    let stopped = Arc::<Mutex<Vec<crate::Fault>>>::default();
    let faults = stopped.clone();
    let job = JobBuilder::new(&program)
        .timeout(flags.timeout.0)
        .stdout(stdout.clone())
        .stderr(stderr.clone())
        .on_event(move |event| {
            if let Event::ProcessStopped(fault) = event {
                lock(&faults).push(fault.clone());
            }
        });
    let started = Instant::now();
    let outcome = job.start(cluster)?.wait()?;
    let time = started.elapsed();
    let stopped = lock(&stopped);
    let problem = ending::describe(&outcome, MessageFormat::Plain)
        .filter(|_| !outcome.is_success())
        .map(|failure| {
            let (kind, message) = match (&outcome, stopped.first()) {
                (Outcome::Failed(fault), _) | (_, Some(fault)) => ("error", fault.message()),
                (Outcome::Deadlock { .. }, _) => ("deadlock", "deadlock".to_owned()),
                (Outcome::TimedOut { .. }, _) => ("timeout", outcome.to_string()),
                (Outcome::Exited(_), _) => ("exit", outcome.to_string()),
                _ => ("node", outcome.to_string()),
            };
            let earlier = stopped
                .iter()
                .map(|fault| fault.render(MessageFormat::Plain));
            let last = if failure.text.is_empty() {
                format!("{message}\n")
            } else {
                failure.text
            };
            Problem {
                kind,
                message,
                report: earlier.chain([last]).collect(),
            }
        });
    Ok(Case {
        name: test.name.clone(),
        line: test.line,
        time,
        problem,
        stdout: stdout.text(),
        stderr: stderr.text(),
    })
}

/// What each failed test reported and wrote, then the totals. Also gives how many failed.
fn summarise(suites: &[Suite], left_out: usize) -> (String, usize) {
    let (mut text, mut passed, mut failed) = (String::new(), 0, 0);
    for (suite, case) in suites
        .iter()
        .flat_map(|suite| suite.cases.iter().map(move |case| (suite, case)))
    {
        let Some(problem) = &case.problem else {
            passed += 1;
            continue;
        };
        failed += 1;
        text += &format!(
            "\n{} failed ({}:{})\n{}\n",
            case.name,
            suite.name,
            case.line,
            problem.report.trim_end()
        );
        for (stream, written) in [("screen", &case.stdout), ("error channel", &case.stderr)] {
            if !written.is_empty() {
                text += &format!("It wrote to its {stream}:\n{}\n", written.trim_end());
            }
        }
    }
    text += &format!("\n{passed} passed, {failed} failed");
    if left_out > 0 {
        text += &format!(", {left_out} filtered out");
    }
    (text + "\n", failed)
}

/// The start of a stream, and how long the whole was.
#[derive(Clone, Default)]
struct Kept(Arc<Mutex<(Vec<u8>, usize)>>);

impl Kept {
    fn text(&self) -> String {
        let (bytes, length) = &*lock(&self.0);
        let text = String::from_utf8_lossy(bytes);
        match length - bytes.len() {
            0 => text.into(),
            more => format!("{text}\n... and {more} more bytes\n"),
        }
    }
}

impl Write for Kept {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let (kept, length) = &mut *lock(&self.0);
        kept.extend(&bytes[..bytes.len().min(KEPT_BYTES - kept.len())]);
        *length += bytes.len();
        Ok(bytes.len())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
