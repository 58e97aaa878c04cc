//! occrun's time beside its peers'.

use crate::measure::{Measurement, Shell};
use crate::rig::Rigs;
use crate::suite::{Benchmark, Form};

/// Prints a group's rows, and then its mean and its worst against the first peer of each.
pub(crate) fn table(
    shell: &Shell,
    rigs: &Rigs,
    group: &[Benchmark],
    forms: &[Form],
    runs: u16,
) -> Result<(), String> {
    println!("| benchmark | occrun | slowest run | memory | peer | peer's time | occrun is |");
    println!("|---|--:|--:|--:|---|--:|---|");
    let mut speeds = Vec::new();
    for benchmark in group {
        let forms = if benchmark.forms {
            forms
        } else {
            &[Form::Plain]
        };
        speeds.push((
            compare(shell, rigs, benchmark, forms, runs)?,
            &benchmark.name,
        ));
    }
    let worst = speeds.iter().min_by(|a, b| a.0.total_cmp(&b.0));
    if let Some((worst, name)) = worst.filter(|_| speeds.len() > 1) {
        let logarithms: f64 = speeds.iter().map(|(speed, _)| speed.ln()).sum();
        let mean = describe((logarithms / speeds.len() as f64).exp());
        let (group, worst) = (&group[0].group, describe(*worst));
        println!("\n{group}: the geometric mean is {mean}, and the worst {worst} ({name}).");
    }
    Ok(())
}

/// Runs the contenders in turn, so that a change in the machine's speed touches them alike. Gives
/// the first peer's time over occrun's in its slowest form.
fn compare(
    shell: &Shell,
    rigs: &Rigs,
    benchmark: &Benchmark,
    forms: &[Form],
    runs: u16,
) -> Result<f64, String> {
    let expected = benchmark.expected_output()?;
    let rig = benchmark.rig.as_ref().map_or("", |kind| rigs.name(kind));
    let in_form = |form: &Form| format!("FORM={}; {}", form.flag(), benchmark.command);
    let peers = benchmark.peers.iter().map(|peer| peer.command.clone());
    let commands: Vec<String> = forms.iter().map(in_form).chain(peers).collect();
    let mut results: Vec<Vec<Measurement>> = vec![Vec::new(); commands.len()];
    for _ in 0..runs.max(benchmark.runs) {
        for (command, results) in commands.iter().zip(&mut results) {
            results.push(shell.check(&format!("RIG={rig}; {command}"), &expected)?);
        }
    }
    let (ours, theirs) = results.split_at(forms.len());
    let mut speeds = Vec::new();
    for (form, ours) in forms.iter().zip(ours) {
        let slowest = ours.iter().map(|run| run.seconds).fold(0.0, f64::max);
        let ours = Measurement::median(ours);
        let theirs = theirs.iter().map(|runs| Measurement::median(runs).seconds);
        speeds.extend(theirs.clone().next().map(|first| first / ours.seconds));
        for (peer, theirs) in benchmark.peers.iter().zip(theirs) {
            println!(
                "| {} | {:.3} s | {slowest:.3} s | {:.0} MB | {} | {theirs:.3} s | {} |",
                form.row(&benchmark.name),
                ours.seconds,
                ours.megabytes,
                peer.name,
                describe(theirs / ours.seconds),
            );
        }
    }
    (speeds.into_iter().reduce(f64::min)).ok_or(format!("{} has no peer", benchmark.name))
}

fn describe(speed: f64) -> String {
    match speed {
        10.0.. => format!("{speed:.0}× as fast"),
        1.0.. => format!("{speed:.2}× as fast"),
        _ => format!("{:.2}× its time", 1.0 / speed),
    }
}
