//! How many round trips a pattern of communication costs.
//!
//! Where the network is slow, a program's time is nearly all round trips. Starting and stopping take
//! some too, so the time of a very short run is taken off.

use crate::measure::{Measurement, Shell};
use crate::rig::Rigs;
use crate::suite::{Form, Pattern};

/// The kind of rig that patterns run on.
pub(crate) const RIG: &str = "delayed";

/// The units in the short run. It is even, because the halo takes two steps at a time.
const FEW: u32 = 4;

pub(crate) fn table(
    shell: &Shell,
    rigs: &Rigs,
    patterns: &[Pattern],
    forms: &[Form],
    units: u32,
    runs: u16,
) -> Result<(), String> {
    let (rig, units) = (rigs.name(RIG), units.next_multiple_of(2));
    println!("| pattern | for | time | a round trip | round trips |");
    println!("|---|---|--:|--:|--:|");
    for pattern in patterns {
        let (said, _) = shell.run(&format!("./rig round-trip {rig}"))?;
        let round_trip: f64 = (said.trim().parse()).map_err(|_| format!("rig said {said:?}"))?;
        for &form in forms {
            let time = |units| seconds(shell, rig, pattern, form, units, runs);
            let each = (time(FEW + units)? - time(FEW)?) / f64::from(units);
            println!(
                "| {} | {} | {:.3} ms | {:.3} ms | {:.2} |",
                form.row(&pattern.name),
                pattern.unit,
                each * 1e3,
                round_trip * 1e3,
                each / round_trip,
            );
        }
    }
    Ok(())
}

/// The median time for this many units. Each run must print what the plain form does in one process.
fn seconds(
    shell: &Shell,
    rig: &str,
    pattern: &Pattern,
    form: Form,
    units: u32,
    runs: u16,
) -> Result<f64, String> {
    let input = pattern.input.as_deref().unwrap_or("true");
    let command = |occrun: &str| format!("N={units}; {input} | {occrun} {}", pattern.arguments);
    let (expected, _) = shell.run(&command("occrun --threads 1"))?;
    let placed = command(&format!(
        "./rig occrun {rig} --map '{}' {}",
        pattern.map,
        form.flag()
    ));
    let results: Result<Vec<_>, _> = (0..runs).map(|_| shell.check(&placed, &expected)).collect();
    Ok(Measurement::median(&results?).seconds)
}
