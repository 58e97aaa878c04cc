//! Runs each benchmark of `benchmarks.toml` beside its peers, checks every output, and prints the
//! ratios as a Markdown table. It runs in `benches/`.

mod measure;
mod suite;

use std::collections::BTreeSet;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::Parser;

use measure::{Measurement, Shell};
use suite::{Benchmark, Scale, Suite};

#[derive(Parser)]
#[command(about = "Times occrun beside its peers")]
struct Arguments {
    /// The benchmarks or groups to run [default: all]
    names: Vec<String>,
    /// How many times to run each command; the median counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u16).range(1..))]
    runs: u16,
    /// The folder with the occrun binary [default: the one with this binary]
    #[arg(long, value_name = "DIR")]
    bin: Option<PathBuf>,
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
    let mut suite = Suite::read("benchmarks.toml")?;
    suite.select(&arguments.names)?;
    let shell = Shell::new(arguments.bin.clone(), &suite.variables)?;
    let needs: BTreeSet<&String> = suite.benchmark.iter().flat_map(|b| &b.needs).collect();
    for name in needs {
        let command = suite
            .build
            .get(name)
            .ok_or(format!("nothing builds `{name}`"))?;
        shell.run(command)?;
    }
    if !suite.benchmark.is_empty() {
        println!("| benchmark | occrun | memory | peer | peer's time | occrun is | goal |");
        println!("|---|--:|--:|---|--:|---|---|");
    }
    for benchmark in &suite.benchmark {
        compare(&shell, benchmark, arguments.runs)?;
    }
    if !suite.scale.is_empty() {
        println!("\n| size of | from | time | memory | at ten times | time grows | memory grows |");
        println!("|---|--:|--:|--:|--:|--:|--:|");
    }
    let mut scales = suite.scale.iter();
    scales.try_for_each(|scale| grow(&shell, scale, arguments.runs))
}

/// Runs a job at its size and at ten times that.
fn grow(shell: &Shell, scale: &Scale, runs: u16) -> Result<(), String> {
    let measure = |size: u64| -> Result<Measurement, String> {
        let run = |command: &String| Ok(shell.run(&format!("N={size}; {command}"))?.1);
        scale.prepare.as_ref().map(run).transpose()?;
        let results: Result<Vec<Measurement>, String> =
            (0..runs).map(|_| run(&scale.command)).collect();
        Ok(Measurement::median(&results?))
    };
    let (small, large) = (measure(scale.size)?, measure(10 * scale.size)?);
    println!(
        "| {} | {} | {:.3} s | {:.0} MB | {:.3} s, {:.0} MB | {:.1}× | {:.1}× |",
        scale.name,
        scale.size,
        small.seconds,
        small.megabytes,
        large.seconds,
        large.megabytes,
        large.seconds / small.seconds,
        large.megabytes / small.megabytes,
    );
    Ok(())
}

/// Runs the contenders in turn, so that a change in the machine's speed touches them alike.
fn compare(shell: &Shell, benchmark: &Benchmark, runs: u16) -> Result<(), String> {
    let expected = benchmark.expected_output()?;
    let peers = benchmark.peers.iter().map(|peer| &peer.command);
    let commands: Vec<&String> = [&benchmark.command].into_iter().chain(peers).collect();
    let mut results: Vec<Vec<Measurement>> = vec![Vec::new(); commands.len()];
    for _ in 0..runs.max(benchmark.runs) {
        for (command, results) in commands.iter().zip(&mut results) {
            let (output, measurement) = shell.run(command)?;
            if output != expected {
                return Err(format!("`{command}` printed {output:?}, not {expected:?}"));
            }
            results.push(measurement);
        }
    }
    let ours = Measurement::median(&results[0]);
    for (peer, theirs) in benchmark.peers.iter().zip(&results[1..]) {
        let theirs = Measurement::median(theirs);
        let speed = theirs.seconds / ours.seconds;
        let fast_enough = peer.goal.map(|goal| (describe(goal), speed >= goal));
        let limit = benchmark.most_megabytes.filter(|_| peer.goal.is_some());
        let small_enough = limit.map(|most| (format!("{most} MB"), ours.megabytes <= most));
        let verdict = |(goal, met)| format!("{goal}: {}", if met { "met" } else { "**missed**" });
        let goals: Vec<String> = fast_enough
            .into_iter()
            .chain(small_enough)
            .map(verdict)
            .collect();
        println!(
            "| {} | {:.3} s | {:.0} MB | {} | {:.3} s | {} | {} |",
            benchmark.name,
            ours.seconds,
            ours.megabytes,
            peer.name,
            theirs.seconds,
            describe(speed),
            goals.join("; "),
        );
    }
    Ok(())
}

fn describe(speed: f64) -> String {
    match speed {
        10.0.. => format!("{speed:.0}× as fast"),
        1.0.. => format!("{speed:.2}× as fast"),
        _ => format!("{:.2}× its time", 1.0 / speed),
    }
}
