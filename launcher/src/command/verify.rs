//! `occrun verify`: exploring every schedule of a program, and telling what was found.

use std::io::{self, BufWriter, Write};
use std::time::Duration;

use indicatif::{HumanBytes, HumanCount, ProgressBar};
use occrun_compiler::{Diagnostic, MessageFormat, with_deep_stack};
use occrun_semantics::explorer::{self, Output, Schedules, Verdict};
use occrun_semantics::reference::{Doubt, Fault};
use occrun_semantics::steps::{self, Ending};
use occrun_semantics::{Limit, Limits, Model, Progress};

use super::cli::Verify;
use super::exit::{Exit, Failure, print, say};
use super::target;
use crate::program::compile_error;
use crate::{Cluster, Error};

pub(super) fn verify(flags: &Verify) -> Result<(), Failure> {
    let model = flags.load()?;
    let report = Report {
        flags,
        model: &model,
    };
    with_deep_stack(|| match flags.steps {
        true => report.steps(),
        false => report.explore(),
    })
}

impl Verify {
    fn load(&self) -> Result<Model, Failure> {
        let (path, format) = (self.source.path(), target::message_format(&self.source));
        let source = target::source(&self.source)?;
        if source.is_compiled() {
            let path = path.display();
            return Err(Failure::usage(format!(
                "{path} is already compiled: give `occrun verify` its source"
            )));
        }
        let cluster = Cluster::builder().threads(1).build()?;
        // Only a program that could run is verified.
        target::compile(&source, &cluster, format)?;
        let options = source.options(&cluster.expected_nodes());
        let mut model = Model::load(path, &source.files(), &options)
            .map_err(|failure| Failure::explain(compile_error(failure), format))?;
        if let Some(path) = &self.input {
            let input = read_input(path, self.max_memory.0);
            model.keyboard = input.map_err(|cause| Error::read(path, cause))?;
        }
        Ok(model)
    }

    fn limits(&self) -> Limits {
        Limits {
            states: self.max_states,
            memory: self.max_memory.0,
            time: self.timeout.0,
        }
    }
}

fn read_input(path: &std::path::Path, limit: u64) -> io::Result<Vec<u8>> {
    use io::Read;
    let (limit, mut bytes) = (limit.min(1 << 30), Vec::new());
    match path.to_str() {
        Some("-") => io::stdin().take(limit + 1).read_to_end(&mut bytes)?,
        _ => (std::fs::File::open(path)?.take(limit + 1)).read_to_end(&mut bytes)?,
    };
    match bytes.len() as u64 > limit {
        true => Err(io::Error::other(format!(
            "it is longer than {}",
            HumanBytes(limit)
        ))),
        false => Ok(bytes),
    }
}

struct Report<'a> {
    flags: &'a Verify,
    model: &'a Model,
}

impl Report<'_> {
    fn explore(&self) -> Result<(), Failure> {
        let schedules = match self.model.is_disjoint() && !self.flags.no_reduction {
            true => Schedules::Reduced,
            false => Schedules::All,
        };
        let mut display = Display::new();
        let (verdict, progress) = explorer::verify(
            self.model,
            schedules,
            self.flags.limits(),
            &mut |progress| display.show(progress),
        );
        display.bar.finish_and_clear();
        let length = self.flags.trace_length;
        let (exit, word, text) = match verdict {
            Verdict::Proven { output, can_end } => {
                (Exit::Success, "proven", self.proven(&output, can_end))
            }
            Verdict::Deadlock(trace) => {
                let text = format!("deadlock is possible, {}", trace.render(self.model, length));
                (Exit::Deadlock, "deadlock", text)
            }
            Verdict::Error(fault, trace) => {
                let trace = trace.render(self.model, length);
                let text = format!("{}the error is possible, {trace}", self.fault(&fault));
                (Exit::RunTime, "error", text)
            }
            Verdict::Unfinished(limit) => (Exit::NotProven, "not proven", self.unfinished(limit)),
            Verdict::Undecided(doubt) => (Exit::NotProven, "not proven", self.undecided(&doubt)),
        };
        print(match target::message_format(&self.flags.source) {
            MessageFormat::Json => {
                let (states, steps) = (progress.states, progress.steps);
                let object = serde_json::json!(
                    {"verdict": word, "report": text, "states": states, "steps": steps}
                );
                format!("{object}\n")
            }
            _ => format!("{text}{}\n", effort(progress)),
        })?;
        conclude(exit)
    }

    fn steps(&self) -> Result<(), Failure> {
        let mut out = BufWriter::new(io::stdout().lock());
        let ending = steps::print(self.model, self.flags.limits(), self.flags.seed, &mut out);
        let (exit, text) = match ending.map_err(|error| Failure::output(&error))? {
            Ending::Terminated => (Exit::Success, "the program has terminated\n".into()),
            Ending::Aborted(fault) => (Exit::RunTime, self.fault(&fault) + "abortion\n"),
            Ending::Deadlock(waits) => (Exit::Deadlock, format!("deadlock:\n{waits}")),
            Ending::Lost(doubt) => (Exit::NotProven, self.doubt(&doubt)),
            Ending::Limit(limit) => {
                let text = format!("the run is cut short by {}\n", self.limit(limit));
                (Exit::NotProven, text)
            }
        };
        let written = out.write_all(text.as_bytes()).and_then(|()| out.flush());
        written.map_err(|error| Failure::output(&error))?;
        conclude(exit)
    }

    fn proven(&self, output: &Output, can_end: bool) -> String {
        let mut text = "proven: no deadlock and no run-time error, under any schedule\n".to_owned();
        text += match output {
            Output::Same(_) => "the output is the same under every schedule\n",
            Output::Differs => "the output differs from one schedule to another\n",
            Output::Endless => "the output can go on for ever, so it was compared only in part\n",
        };
        if !can_end {
            text += "the program never terminates\n";
        }
        if self.model.program.console.keyboard.is_some() {
            text += &match &self.flags.input {
                Some(path) => format!("the keyboard's input was {}\n", path.display()),
                None => "the keyboard's input was empty: --input FILE gives it some\n".into(),
            };
        }
        text
    }

    fn unfinished(&self, limit: Limit) -> String {
        format!(
            "not proven: the search reached {}, and had found nothing wrong\n\
             raise the limit, or verify a smaller instance of the program\n",
            self.limit(limit)
        )
    }

    fn undecided(&self, doubt: &Doubt) -> String {
        self.doubt(doubt)
            + "not proven: nothing goes wrong, as far as each process could be followed\n"
    }

    fn limit(&self, limit: Limit) -> String {
        let flags = self.flags;
        match limit {
            Limit::States => format!("--max-states {}", flags.max_states),
            Limit::Memory => format!("--max-memory {}", HumanBytes(flags.max_memory.0)),
            Limit::Time => format!("--timeout {:?}", flags.timeout.0),
        }
    }

    fn fault(&self, fault: &Fault) -> String {
        self.render(&Diagnostic::error(fault.span, &fault.message))
    }

    fn doubt(&self, doubt: &Doubt) -> String {
        let message = format!("a process cannot be followed further: {}", doubt.reason);
        self.render(&Diagnostic::warning(doubt.span, message))
    }

    fn render(&self, diagnostic: &Diagnostic) -> String {
        diagnostic.render(&self.model.program.sources, MessageFormat::Plain)
    }
}

/// The report has been printed already.
fn conclude(exit: Exit) -> Result<(), Failure> {
    match exit {
        Exit::Success => Ok(()),
        _ => Err(Failure::rendered(exit, "")),
    }
}

fn effort(progress: Progress) -> String {
    let states = match progress.states {
        0 | 1 => "one run".into(),
        states => format!("{} states", HumanCount(states.into())),
    };
    let (steps, seconds) = (HumanCount(progress.steps), progress.elapsed.as_secs_f64());
    format!("explored {states}, {steps} steps, in {seconds:.2} s")
}

/// One changing line on a terminal, and a line now and then anywhere else.
struct Display {
    bar: ProgressBar,
    next: Duration,
}

impl Display {
    fn new() -> Self {
        Self {
            bar: ProgressBar::new_spinner(),
            next: Duration::from_secs(1),
        }
    }

    fn show(&mut self, progress: Progress) {
        if progress.elapsed < self.next {
            return;
        }
        let (open, memory) = (
            HumanCount(progress.open.into()),
            HumanBytes(progress.memory),
        );
        let text = match progress.states {
            0 | 1 => effort(progress),
            _ => format!("{}; {open} states are open; {memory}", effort(progress)),
        };
        if self.bar.is_hidden() {
            say(&format!("{text}\n"));
            self.next = progress.elapsed + Duration::from_secs(5);
        } else {
            self.bar.set_message(text);
            self.next = progress.elapsed + Duration::from_millis(100);
        }
    }
}
