//! The results of tests, and the JUnit XML that CI services read.

use std::io::{self, Write};
use std::time::Duration;

/// The tests of one file.
pub(super) struct Suite {
    pub(super) name: String,
    pub(super) cases: Vec<Case>,
}

/// One test that has been run.
pub(super) struct Case {
    pub(super) name: String,
    pub(super) line: u32,
    pub(super) time: Duration,
    /// `None` if it passed.
    pub(super) problem: Option<Problem>,
    pub(super) stdout: String,
    pub(super) stderr: String,
}

/// Why a test failed.
pub(super) struct Problem {
    pub(super) kind: &'static str,
    /// One line.
    pub(super) message: String,
    /// All that `occrun run` would have said.
    pub(super) report: String,
}

pub(super) fn write(suites: &[Suite], out: &mut dyn Write) -> io::Result<()> {
    writeln!(out, r#"<?xml version="1.0" encoding="UTF-8"?>"#)?;
    writeln!(
        out,
        r#"<testsuites name="occrun" {}>"#,
        totals(suites.iter().flat_map(|suite| &suite.cases))
    )?;
    for suite in suites {
        let file = escaped(&suite.name);
        writeln!(
            out,
            r#"  <testsuite name="{file}" {}>"#,
            totals(suite.cases.iter())
        )?;
        for case in &suite.cases {
            let (name, line, time) = (escaped(&case.name), case.line, case.time.as_secs_f64());
            writeln!(
                out,
                r#"    <testcase name="{name}" classname="{file}" file="{file}" line="{line}" time="{time:.3}">"#
            )?;
            if let Some(Problem {
                kind,
                message,
                report,
            }) = &case.problem
            {
                let (message, report) = (escaped(message), escaped(report));
                writeln!(
                    out,
                    r#"      <failure type="{kind}" message="{message}">{report}</failure>"#
                )?;
            }
            for (element, text) in [("system-out", &case.stdout), ("system-err", &case.stderr)] {
                if !text.is_empty() {
                    writeln!(out, "      <{element}>{}</{element}>", escaped(text))?;
                }
            }
            writeln!(out, "    </testcase>")?;
        }
        writeln!(out, "  </testsuite>")?;
    }
    writeln!(out, "</testsuites>")
}

fn totals<'c>(cases: impl Iterator<Item = &'c Case> + Clone) -> String {
    let failures = cases.clone().filter(|case| case.problem.is_some()).count();
    let time = cases
        .clone()
        .map(|case| case.time)
        .sum::<Duration>()
        .as_secs_f64();
    format!(
        r#"tests="{}" failures="{failures}" errors="0" time="{time:.3}""#,
        cases.count()
    )
}

/// XML has no way to write most control characters, so each becomes U+FFFD.
fn escaped(text: &str) -> String {
    let mut xml = String::new();
    for character in text.chars() {
        match character {
            '&' => xml += "&amp;",
            '<' => xml += "&lt;",
            '>' => xml += "&gt;",
            '"' => xml += "&quot;",
            '\r' => xml += "&#13;",
            '\t' | '\n' | ' '..='\u{FFFD}' | '\u{10000}'.. => xml.push(character),
            _ => xml.push(char::REPLACEMENT_CHARACTER),
        }
    }
    xml
}
