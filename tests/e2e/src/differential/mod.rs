//! Holds the runtime to the reference: whatever `occrun` does with a generated program, in one
//! process, on several threads or across nodes, must be one of the program's [`Outcome`]s.
//! A program that cannot go on must also be reported at the lines where the reference stands.
//!
//! Starting nodes costs more than running a case, so cases that always terminate are run several
//! to a program, before at most one that may not.

mod cast;
mod computation;
mod generator;
mod patterns;
mod reception;
mod shrink;

use std::collections::BTreeSet;
use std::fmt;
use std::io;
use std::ops::Range;
use std::path::Path;
use std::process::{Command, Stdio};
use std::time::Duration;

use occrun_compiler::{MemoryFiles, MessageFormat, Options};
use occrun_semantics::explorer::{Outcome, Schedules, outcomes};
use occrun_semantics::{Limits, Model};

pub use generator::Case;

/// The most cases in one program.
const BATCH: usize = 12;

/// A case with more states than this is left out.
const STATES: u32 = 20_000;

/// How often a program is run to see a disagreement again.
const TRIES: usize = 3;

/// A run of the differential test.
pub struct Campaign<'a> {
    /// The `occrun` to test.
    pub binary: &'a Path,
    /// An existing folder that no other campaign uses.
    pub folder: &'a Path,
    /// How long each disagreement may be shrunk.
    pub shrinking: Duration,
    /// Whether each program runs only once, on several nodes, and not in every setting.
    pub is_brief: bool,
}

/// What a [`Campaign`] has done.
#[derive(Debug, Default, Clone, Copy)]
pub struct Tally {
    /// Cases that were run.
    pub cases: u64,
    /// Those that have more than one outcome.
    pub nondeterministic: u64,
    /// Those that can deadlock.
    pub deadlocking: u64,
    /// Those that can fail.
    pub failing: u64,
    /// Seeds that were left out for having too many states.
    pub too_large: u64,
    /// Runs that the reference does not allow.
    pub disagreements: u64,
}

/// A run that the reference does not allow.
#[derive(Debug)]
pub struct Disagreement {
    /// The seed of the case, or of the last of several that disagree only together.
    pub seed: u64,
    /// The program, as small as it could be made.
    pub source: String,
    /// How it was run, what it did, and what it may do.
    pub account: String,
}

type Outcomes = BTreeSet<Outcome>;

/// What a run of `occrun` shows.
struct Run {
    status: Option<i32>,
    screen: Vec<u8>,
    errors: String,
}

/// The case's outcomes, unless there are too many. The error is the compiler's.
pub fn allowed(case: &Case) -> Result<Option<Outcomes>, String> {
    let files = MemoryFiles::default().with("case.occ", case.source());
    let model = Model::load(Path::new("case.occ"), &files, &Options::default())
        .map_err(|failure| failure.render(MessageFormat::Plain))?;
    let limits = Limits {
        states: STATES,
        ..Limits::default()
    };
    match outcomes(&model, Schedules::Reduced, limits) {
        Ok(all) if all.iter().any(|it| it.is_in_doubt) => Err("it reads an unset variable".into()),
        all => Ok(all.ok()),
    }
}

impl Campaign<'_> {
    /// Tests the cases that have these seeds. `report` hears of each disagreement.
    pub fn run(
        &self,
        seeds: Range<u64>,
        tally: &mut Tally,
        report: &mut dyn FnMut(Disagreement),
    ) -> io::Result<()> {
        let mut batch = Vec::new();
        for seed in seeds {
            let case = Case::generate(seed);
            let outcomes = allowed(&case)
                .map_err(|error| io::Error::other(format!("case {seed} is ill formed: {error}")))?;
            let Some(outcomes) = outcomes else {
                tally.too_large += 1;
                continue;
            };
            tally.count(&outcomes);
            let may_not_end = outcomes.iter().any(|it| !it.terminated);
            batch.push((case, outcomes));
            if may_not_end || batch.len() == BATCH {
                self.test(&std::mem::take(&mut batch), tally, report)?;
            }
        }
        self.test(&batch, tally, report)
    }

    fn test(
        &self,
        batch: &[(Case, Outcomes)],
        tally: &mut Tally,
        report: &mut dyn FnMut(Disagreement),
    ) -> io::Result<()> {
        let Some((last, outcomes)) = batch.last() else {
            return Ok(());
        };
        let may_fail = outcomes.iter().any(|it| !it.faults.is_empty());
        let settings = settings(last.seed, may_fail).into_iter();
        for setting in settings.take(if self.is_brief { 1 } else { usize::MAX }) {
            if let Some(disagreement) = self.compare(batch, &setting)? {
                tally.disagreements += 1;
                report(self.narrow(batch, &setting).unwrap_or(disagreement));
                break;
            }
        }
        Ok(())
    }

    fn compare(
        &self,
        batch: &[(Case, Outcomes)],
        setting: &str,
    ) -> io::Result<Option<Disagreement>> {
        let cases: Vec<Case> = batch.iter().map(|(case, _)| case.clone()).collect();
        let source = generator::program(&cases);
        let run = self.execute(&source, setting)?;
        let (mut screen, mut culprit) = (&run.screen[..], None);
        for (position, (case, outcomes)) in batch.iter().enumerate() {
            let is_allowed = if position + 1 == batch.len() {
                (outcomes.iter()).any(|it| run.ends_as(it, screen, setting.contains("stop")))
            } else {
                let mut rests = outcomes
                    .iter()
                    .map(|it| screen.strip_prefix(&it.screen[..]));
                rests
                    .find_map(|rest| rest)
                    .map(|rest| screen = rest)
                    .is_some()
            };
            if !is_allowed {
                culprit = Some((case.seed, outcomes));
                break;
            }
        }
        Ok(culprit.map(|(seed, outcomes)| {
            let allowed = outcomes.iter().take(6).map(|it| format!("  {it}\n"));
            let account = format!(
                "occrun {setting}\nexits with {:?}; case {seed} writes \"{}\"\n{}\
                 the reference allows {} outcomes, such as:\n{}",
                run.status,
                screen.escape_ascii(),
                run.errors,
                outcomes.len(),
                allowed.collect::<String>()
            );
            Disagreement {
                seed,
                source,
                account,
            }
        }))
    }

    fn execute(&self, source: &str, setting: &str) -> io::Result<Run> {
        std::fs::write(self.folder.join("case.occ"), source)?;
        let output = Command::new(std::path::absolute(self.binary)?)
            .args(setting.split(' '))
            .args(["--timeout", "30", "case.occ"])
            .current_dir(self.folder)
            .stdin(Stdio::null())
            .output()?;
        // The compiler's warnings come first.
        let errors = String::from_utf8_lossy(&output.stderr);
        let paragraphs = errors.split_inclusive("\n\n");
        let errors = paragraphs.filter(|it| !it.starts_with("warning") || it.contains("stopped"));
        Ok(Run {
            status: output.status.code(),
            screen: output.stdout,
            errors: errors.collect(),
        })
    }

    /// One case of the batch that disagrees alone, shrunk.
    fn narrow(&self, batch: &[(Case, Outcomes)], setting: &str) -> Option<Disagreement> {
        let latest = std::cell::RefCell::new(None);
        let disagrees = |case: &Case| {
            let Ok(Some(outcomes)) = allowed(case) else {
                return false;
            };
            let alone = [(case.clone(), outcomes)];
            let found = (0..TRIES).find_map(|_| self.compare(&alone, setting).ok()?);
            found.map(|found| latest.replace(Some(found))).is_some()
        };
        let (case, _) = batch.iter().rev().find(|(case, _)| disagrees(case))?;
        shrink::shrink(case.clone(), self.shrinking, disagrees);
        latest.into_inner()
    }
}

/// The flags of each run of a program. The first is the one in which processes run ahead of links.
fn settings(seed: u64, may_fail: bool) -> [String; 4] {
    let mut random = fastrand::Rng::with_seed(seed);
    let mut nodes = || {
        format!(
            "--nodes {} --threads {}",
            random.u8(2..=4),
            random.u8(1..=2)
        )
    };
    let mut settings = [
        nodes(),
        "--threads 1".to_owned(),
        "--threads 3".to_owned(),
        nodes() + " --no-run-ahead",
    ];
    settings[random.usize(1..4)] += " --error-mode stop";
    // Only if the others go on does it show where a failure has left them.
    if may_fail && random.u8(..4) > 0 {
        settings[0] += " --error-mode stop";
    }
    settings
}

impl Run {
    /// `screen` is the part of the output that the last case wrote.
    fn ends_as(&self, outcome: &Outcome, screen: &[u8], others_go_on: bool) -> bool {
        let is_whole = outcome.screen == screen;
        let is_stuck = is_whole && self.lines_left() == outcome.left;
        match self.status {
            Some(0) => is_whole && outcome.terminated,
            Some(4) => is_stuck && !outcome.terminated && outcome.faults.is_empty(),
            Some(1) if others_go_on => {
                let mut lines = outcome.faults.iter().map(|(line, _)| *line);
                is_stuck && !outcome.faults.is_empty() && lines.all(|line| self.blames(line))
            }
            // The error halts the other processes wherever they are.
            Some(1) => {
                let mut faults = outcome.faults.iter();
                outcome.screen.starts_with(screen)
                    && faults
                        .any(|&(line, heard)| self.blames(line) && screen.len() >= heard as usize)
            }
            _ => false,
        }
    }

    /// The lines in the report's table of the processes that are left.
    fn lines_left(&self) -> BTreeSet<u32> {
        let lines = self.errors.lines();
        let rows = lines.skip_while(|line| !line.starts_with("  processor  node"));
        let rows = rows.take_while(|line| line.starts_with("  "));
        let number = |row: &str| {
            row.split_once("case.occ:")?
                .1
                .split(' ')
                .next()?
                .parse()
                .ok()
        };
        rows.filter_map(number).collect()
    }

    fn blames(&self, line: u32) -> bool {
        self.errors.contains(&format!("--> case.occ:{line}:"))
    }
}

impl Tally {
    fn count(&mut self, outcomes: &Outcomes) {
        let any = |test: fn(&Outcome) -> bool| u64::from(outcomes.iter().any(test));
        self.cases += 1;
        self.nondeterministic += u64::from(outcomes.len() > 1);
        self.deadlocking += any(|it| !it.terminated && it.faults.is_empty());
        self.failing += any(|it| !it.faults.is_empty());
    }
}

impl fmt::Display for Tally {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(
            f,
            "{} programs ({} nondeterministic, {} can deadlock, {} can fail; {} more were too \
             large): {} disagreements",
            self.cases,
            self.nondeterministic,
            self.deadlocking,
            self.failing,
            self.too_large,
            self.disagreements
        )
    }
}
