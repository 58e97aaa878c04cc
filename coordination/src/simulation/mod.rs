//! The protocols of a job under a simulated network.
//!
//! Each seed gives a `program`, from the `generator`, and a schedule for its `world`. The real
//! nodes and coordinator must then do what the `reference` does under plain rendezvous. Only the
//! VM is replaced, by `interpreter`, `scheduler`, `process` and `code`. `timing` runs the same nodes
//! on a network with a modelled delay.

mod code;
mod fuzz;
mod generator;
mod interpreter;
mod process;
mod program;
mod reference;
mod scheduler;
mod timing;
mod world;

use std::collections::BTreeMap;

use fastrand::Rng;

use crate::coordinator::Outcome;
use program::{Program, SCREEN, byte};
use reference::Reference;
use world::World;

/// Compares the end of a job with the end of the plain run, and names its kind.
fn judge(program: &Program, world: &World, outcome: &Outcome, lost: Option<usize>) -> &'static str {
    let mut plain = Reference::new(program);
    plain.run(|_| true);
    let length = plain.printed * program.protocols[SCREEN].bytes();
    let printed: Vec<_> = (0..length).map(|at| byte(SCREEN, at)).collect();
    assert!(printed.starts_with(&world.screen), "too much was printed");
    let unfinished = (0..program.roles.len()).filter(|&role| plain.op(role).is_some());
    let unfinished = unfinished.map(|role| (role, plain.positions[role].unwrap()));
    let unfinished: Vec<_> = unfinished.collect();
    let is_whole = world.screen == printed || lost == Some(0);
    match outcome {
        Outcome::Terminated => {
            assert!(unfinished.is_empty() && is_whole);
            for simulated in &world.interpreter.nodes {
                let is_clear = simulated
                    .protocols
                    .links
                    .views()
                    .all(|link| link.is_console);
                assert!(is_clear, "a link outlived its channel");
            }
            "terminated"
        }
        Outcome::Failed(_, failure) => {
            let role = failure.site.index();
            assert!(plain.is_invalid(role));
            let screen = (SCREEN, occrun_proto::bytecode::Direction::Output);
            let prints = program.ends(role).contains(&screen);
            assert!(!prints || is_whole, "output before the failure was lost");
            "failed"
        }
        Outcome::Deadlock(snapshots) => {
            let processes = snapshots.iter().flat_map(|snapshot| &snapshot.processes);
            let blocked = processes.map(|p| (p.processor() as usize, p.site as usize));
            let mut blocked: Vec<_> = blocked.collect();
            blocked.sort();
            let fault = "the deadlock is false, or at other lines";
            assert_eq!(blocked, unfinished, "{fault}");
            assert!(unfinished.iter().all(|&(role, _)| !plain.is_invalid(role)));
            assert!(!unfinished.is_empty() && is_whole);
            "deadlock"
        }
        Outcome::NodeFailed(node, reason) => {
            assert_eq!(Some(node.index()), lost, "{reason}");
            "node lost"
        }
        other => panic!("the job ended with {other:?}"),
    }
}

/// Names the seed of a schedule that fails.
struct Seed(u64);

impl Drop for Seed {
    fn drop(&mut self) {
        if std::thread::panicking() {
            eprintln!("the schedule that failed has the seed {}", self.0);
        }
    }
}

/// `SCHEDULES` in the environment sets how many are run, and `FIRST_SEED` where they start.
#[test]
fn every_schedule_does_what_plain_rendezvous_does() {
    let setting = |name, usual| std::env::var(name).map_or(usual, |text| text.parse().unwrap());
    let (first, schedules) = (setting("FIRST_SEED", 0), setting("SCHEDULES", 3000));
    let mut kinds: BTreeMap<&str, u64> = BTreeMap::new();
    for seed in (first..first + schedules).map(Seed) {
        let mut rng = Rng::with_seed(seed.0);
        let program = generator::random(&mut rng);
        let loss = (rng.usize(..600), rng.usize(..program.nodes as usize));
        let loss = (rng.usize(..5) == 0).then_some(loss);
        let mut world = World::new(&program, rng);
        let outcome = world.run_job(loss);
        let kind = judge(&program, &world, &outcome, loss.map(|loss| loss.1));
        *kinds.entry(kind).or_default() += 1;
        *kinds.entry("ran ahead").or_default() += u64::from(world.interpreter.ran_ahead);
        *kinds.entry("observed").or_default() += u64::from(world.observations > 0);
    }
    eprintln!("{kinds:?}");
    let endings = ["terminated", "failed", "deadlock", "node lost"];
    for kind in endings.into_iter().chain(["ran ahead", "observed"]) {
        let is_common = kinds[kind] > schedules / 20;
        assert!(is_common, "too few schedules are of the kind `{kind}`");
    }
}
