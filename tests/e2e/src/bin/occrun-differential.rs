//! Runs the differential test on a range of seeds, and keeps each program that disagrees.

use std::path::Path;
use std::process::ExitCode;
use std::time::Duration;

use occrun_e2e::differential::{Campaign, Case, Tally};

const USAGE: &str = "\
usage: occrun-differential [--brief] OCCRUN FOLDER FIRST COUNT [SECONDS]
         tests COUNT seeds, and shrinks each disagreement for SECONDS (60) into FOLDER;
         with --brief each program runs once, on several nodes, and not in every setting
       occrun-differential SEED
         prints a generated program";

/// The tally is printed after this many seeds.
const STRETCH: u64 = 500;

fn main() -> ExitCode {
    let mut arguments: Vec<String> = std::env::args().skip(1).collect();
    let is_brief = arguments.extract_if(.., |word| word == "--brief").count() > 0;
    let (paths, numbers) = arguments.split_at(if arguments.len() > 2 { 2 } else { 0 });
    let numbers: Option<Vec<u64>> = numbers.iter().map(|word| word.parse().ok()).collect();
    let result = match (paths, numbers.as_deref()) {
        ([], Some(&[seed])) => {
            print!("{}", Case::generate(seed).source());
            Ok(true)
        }
        ([binary, folder], Some(&[first, count, ref seconds @ ..])) if seconds.len() < 2 => {
            let campaign = Campaign {
                binary: Path::new(binary),
                folder: Path::new(folder),
                shrinking: Duration::from_secs(seconds.first().copied().unwrap_or(60)),
                is_brief,
            };
            run(&campaign, first, first.saturating_add(count))
        }
        _ => Err(std::io::Error::other(USAGE)),
    };
    match result {
        Ok(agrees) => ExitCode::from(u8::from(!agrees)),
        Err(error) => {
            eprintln!("{error}");
            ExitCode::from(2)
        }
    }
}

fn run(campaign: &Campaign, first: u64, end: u64) -> std::io::Result<bool> {
    std::fs::create_dir_all(campaign.folder)?;
    let mut tally = Tally::default();
    for start in (first..end).step_by(STRETCH as usize) {
        let seeds = start..end.min(start.saturating_add(STRETCH));
        campaign.run(seeds, &mut tally, &mut |found| {
            let path = campaign.folder.join(format!("{}.occ", found.seed));
            println!("{}: {}", path.display(), found.account);
            if let Err(error) = std::fs::write(&path, found.source) {
                eprintln!("cannot write {}: {error}", path.display());
            }
        })?;
        println!("{tally}");
    }
    Ok(tally.disagreements == 0)
}
