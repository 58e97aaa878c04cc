//! The examples size themselves to the cluster, and their results do not depend on its size.

use occrun_e2e::{Finished, occrun, repository};

fn at_every_size(example: &str, defines: &[&str]) -> Finished {
    let run = |flags: &[&str]| {
        let path = repository("examples").join(example);
        let finished = occrun(flags).args(defines).arg(path).run().fails(0, &[]);
        assert!(!finished.stderr.contains("warning"), "{}", finished.stderr);
        finished
    };
    let alone = run(&["--threads", "1"]);
    assert!(run(&["--nodes", "3", "--threads", "2"]).bytes == alone.bytes);
    alone
}

#[test]
fn the_farm_draws_a_symmetric_set() {
    let Finished {
        stdout: picture,
        stderr,
        ..
    } = at_every_size("farm.occ", &[]);
    assert_eq!(stderr, "nodes: 1, rows drawn by each worker: 26\n");
    assert_eq!(picture.lines().count(), 26);
    assert!(picture.lines().eq(picture.lines().rev()) && picture.contains("@@@@@@@@"));
}

#[test]
fn the_sweep_finds_the_percolation_threshold() {
    let csv = at_every_size("sweep.occ", &["-DTRIALS=200"]).stdout;
    let numbers = |row: &str| {
        row.split(',')
            .map(|n| n.parse().unwrap())
            .collect::<Vec<u32>>()
    };
    let mut rows = csv.lines().skip(1).map(numbers);
    let threshold = rows.find(|row| 2 * row[2] > row[1]).unwrap()[0];
    assert!((59..=60).contains(&threshold), "{csv}");
}

#[test]
fn the_coral_is_a_picture() {
    let picture = at_every_size("coral.occ", &["-DSIDE=40", "-DSTEPS=200"]).bytes;
    let pixels = picture.strip_prefix(b"P5\n40 40\n254\n").unwrap();
    assert_eq!(pixels.len(), 40 * 40);
    assert!(pixels.iter().any(|&grey| grey < 150) && pixels.iter().any(|&grey| grey > 230));
}

#[test]
fn the_pipeline_counts_primes() {
    let count = at_every_size("pipeline.occ", &["-DBLOCKS=10"]).stdout;
    assert_eq!(count, "78498 primes below 1000000\n");
}
