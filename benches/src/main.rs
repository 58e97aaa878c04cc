//! Runs each benchmark of `benchmarks.toml`, checks every output, and prints the figures as Markdown
//! tables. It is internal to occrun.
//!
//! - `suite`: the list of benchmarks.
//! - `measure`, `rig`: running a command, and the hosts that it may run on.
//! - `compare`, `round_trips`, `scale`: the three kinds of table.

mod compare;
mod measure;
mod rig;
mod round_trips;
mod scale;
mod suite;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use measure::Shell;
use rig::Rigs;
use suite::{Form, Suite};

#[derive(Parser)]
#[command(about = "Times occrun beside its peers")]
struct Arguments {
    /// The benchmarks or groups to run [default: all]
    names: Vec<String>,
    /// How many times to run each command; the median counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// The binary to measure [default: the one beside this binary]
    #[arg(long, value_name = "FILE")]
    occrun: Option<PathBuf>,
    /// The forms of message to try, where a program has several
    #[arg(long, value_delimiter = ',', default_value = "plain,variant,counted")]
    forms: Vec<Form>,
    /// How many units of a pattern to count round trips over
    #[arg(long, default_value_t = 1000, value_parser = clap::value_parser!(u32).range(2..=1_000_000))]
    units: u32,
}

fn main() -> ExitCode {
    match run(&Arguments::parse()) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            eprintln!("error: {error}");
            ExitCode::FAILURE
        }
    }
}

fn run(arguments: &Arguments) -> Result<(), String> {
    let mut suite = Suite::read()?;
    suite.select(&arguments.names)?;
    let shell = Shell::new(arguments.occrun.as_deref(), &suite.variables)?;
    let kinds = suite.benchmark.iter().filter_map(|it| it.rig.as_deref());
    let rigs = Rigs::up(kinds.chain(suite.pattern.first().map(|_| round_trips::RIG)))?;
    let needs: BTreeSet<&String> = suite.benchmark.iter().flat_map(|b| &b.needs).collect();
    for name in needs {
        let command = suite
            .build
            .get(name)
            .ok_or(format!("nothing builds `{name}`"))?;
        shell.run(command)?;
    }
    let Arguments {
        forms, runs, units, ..
    } = arguments;
    for group in suite.benchmark.chunk_by(|a, b| a.group == b.group) {
        compare::table(&shell, &rigs, group, forms, *runs)?;
        println!();
    }
    if !suite.pattern.is_empty() {
        round_trips::table(&shell, &rigs, &suite.pattern, forms, *units, *runs)?;
        println!();
    }
    if !suite.scale.is_empty() {
        scale::table(&shell, &suite.scale, *runs)?;
    }
    Ok(())
}
