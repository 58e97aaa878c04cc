//! How time and memory grow with the size of a job.

use crate::measure::{Measurement, Shell};
use crate::suite::Scale;

pub(crate) fn table(shell: &Shell, scales: &[Scale], runs: u16) -> Result<(), String> {
    println!("| size of | from | time | memory | at ten times | time grows | memory grows |");
    println!("|---|--:|--:|--:|--:|--:|--:|");
    scales.iter().try_for_each(|scale| grow(shell, scale, runs))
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
