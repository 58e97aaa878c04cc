//! The usage and alias checks, and placement.
//!
//! A test is an `.occ` file. Those in `legal` compile in silence. The others have
//! a snapshot beside them: of the errors in `illegal`, the warnings in `warnings`, and the
//! placements and links in `plans`.

mod oracle;

use std::fmt::Write;
use std::path::Path;

use occrun_compiler::tree::Program;
use occrun_compiler::{Analysis, Diagnostic, MemoryFiles, MessageFormat, Options};
use occrun_proto::bytecode::{Direction, End, ProcessorId};

fn analyse(name: &str, source: &str) -> (Program, Result<Analysis, Vec<Diagnostic>>) {
    let files = MemoryFiles::default().with(name, source);
    let checked = occrun_compiler::check(Path::new(name), &files, &Options::default());
    let mut program = checked
        .unwrap_or_else(|failure| panic!("{failure}"))
        .program;
    let analysis = occrun_compiler::with_deep_stack(|| occrun_compiler::analyse(&mut program));
    (program, analysis)
}

fn render(program: &Program, diagnostics: &[Diagnostic]) -> String {
    let render =
        |diagnostic: &Diagnostic| diagnostic.render(&program.sources, MessageFormat::Plain);
    diagnostics.iter().map(render).collect()
}

fn accepted(name: &str, source: &str) -> (Program, Analysis) {
    let (program, analysis) = analyse(name, source);
    let analysis = analysis.unwrap_or_else(|errors| panic!("{}", render(&program, &errors)));
    (program, analysis)
}

/// The name and text of each program in a folder.
fn programs(folder: &str) -> Vec<(String, String)> {
    let folder = Path::new(env!("CARGO_MANIFEST_DIR"))
        .join("tests/usage")
        .join(folder);
    let paths = folder
        .read_dir()
        .unwrap()
        .map(|entry| entry.unwrap().path());
    let paths = paths.filter(|path| path.extension().is_some_and(|extension| extension == "occ"));
    let name = |path: &Path| path.file_name().unwrap().to_str().unwrap().to_owned();
    let programs: Vec<_> = paths
        .map(|path| (name(&path), std::fs::read_to_string(path).unwrap()))
        .collect();
    assert!(!programs.is_empty());
    programs
}

fn snapshots(folder: &str, describe: impl Fn(&str, &str) -> String) {
    for (name, source) in programs(folder) {
        insta::with_settings!({snapshot_path => folder, prepend_module_to_snapshot => false, omit_expression => true}, {
            insta::assert_snapshot!(name.trim_end_matches(".occ"), describe(&name, &source));
        });
    }
}

#[test]
fn legal_programs_compile_in_silence() {
    for (name, source) in programs("legal") {
        let (program, analysis) = accepted(&name, &source);
        assert_eq!(render(&program, &analysis.warnings), "");
    }
}

#[test]
fn illegal_programs_are_refused() {
    snapshots("illegal", |name, source| {
        let (program, analysis) = analyse(name, source);
        render(
            &program,
            &analysis
                .err()
                .unwrap_or_else(|| panic!("{name} is accepted")),
        )
    });
}

#[test]
fn reading_an_unset_variable_gets_a_warning() {
    snapshots("warnings", |name, source| {
        let (program, analysis) = accepted(name, source);
        render(&program, &analysis.warnings)
    });
}

#[test]
fn placements_and_links_are_found() {
    snapshots("plans", |name, source| {
        let (program, analysis) = accepted(name, source);
        let mut plan = String::new();
        for par in analysis.placed.values() {
            let captures: Vec<&str> = par
                .captures
                .iter()
                .map(|&name| program[name].text.as_str())
                .collect();
            writeln!(
                plan,
                "PLACED PAR with captures {captures:?} and {} keys",
                par.keys.len()
            )
            .unwrap();
            for variant in &par.variants {
                writeln!(plan, "  variant {:?}", variant.key).unwrap();
                for placement in &variant.placements {
                    let ends: String = placement
                        .ends
                        .iter()
                        .map(|end| end_text(&captures, end))
                        .collect();
                    writeln!(
                        plan,
                        "    processor {} {:?}{ends}",
                        placement.processor, placement.indices
                    )
                    .unwrap();
                }
            }
        }
        let side = |end: Option<ProcessorId>| end.map_or("unplaced".into(), |id| id.to_string());
        for link in &analysis.network.links {
            writeln!(
                plan,
                "{}: {} -> {}",
                link.name,
                side(link.from),
                side(link.to)
            )
            .unwrap();
        }
        plan
    });
}

fn end_text(captures: &[&str], end: &End) -> String {
    let extents = end
        .extents
        .iter()
        .map(|extent| match extent.end - extent.start {
            1 => format!("[{}]", extent.start),
            _ if extent.end == u32::MAX => format!("[{}..]", extent.start),
            _ => format!("[{}..{}]", extent.start, extent.end),
        });
    let mark = if end.direction == Direction::Input {
        '?'
    } else {
        '!'
    };
    format!(
        " {}{}{mark}",
        captures[end.capture as usize],
        extents.collect::<String>()
    )
}

/// Each routine calls the one before it twice, so following calls would take 2⁶⁰ steps.
#[test]
fn calls_are_summarised_and_not_followed() {
    let mut source = "PROC p0 (VAL INT i, []INT a)\n  a[i] := 0\n:\n".to_owned();
    for level in 1..=60 {
        let call = |argument| format!("    p{} ({argument}, a)\n", level - 1);
        source += &format!(
            "PROC p{level} (VAL INT i, []INT a)\n  SEQ\n{}{}:\n",
            call("2 * i"),
            call("(2 * i) + 1")
        );
    }
    accepted(
        "tree.occ",
        &(source + "[8]INT a, b:\nPAR\n  p60 (0, a)\n  p60 (0, b)\n"),
    );
}
