//! Damaged copies of the simulation's own traffic, given to nodes in the middle of a job.

use std::collections::BTreeSet;

use fastrand::Rng;
use occrun_proto::job::{NodeId, from_job::Message};

use super::generator;
use super::interpreter::SimulatedNode;
use super::program::Program;
use super::world::World;
use crate::link::Lane;

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..bytes.len());
        match rng.usize(..5) {
            0 => bytes[at] ^= 1 << rng.u8(..8),
            1 => bytes[at] = rng.u8(..),
            2 => (bytes[at..].iter_mut().take(rng.usize(1..9))).for_each(|byte| *byte = 0xFF),
            3 => bytes.insert(at, rng.u8(..5)),
            _ => bytes.extend_from_within(at..),
        }
    }
}

/// Gives the reason why the node gave up the job, if it did.
fn feed(simulated: &mut SimulatedNode, from: usize, lane: Lane, bytes: Vec<u8>) -> Option<String> {
    (simulated.protocols).receive(&simulated.vm, NodeId(from as u32), lane, bytes.into());
    (simulated.protocols.drain_reports()).find_map(|report| match report.message {
        Some(Message::Aborted(aborted)) => Some(aborted.reason),
        _ => None,
    })
}

/// `FUZZ_CASES` in the environment sets how many jobs are tried.
#[test]
fn damaged_frames_are_refused_without_a_panic() {
    let cases = std::env::var("FUZZ_CASES").map_or(1000, |count| count.parse().unwrap());
    let mut refusals = BTreeSet::new();
    for seed in 0..cases {
        let mut rng = Rng::with_seed(seed);
        let program = generator::random(&mut rng);
        // Losing a node leaves the others with their links in every kind of state.
        let mut world = World::new(&program, rng.fork());
        world.run_job(Some((rng.usize(50..600), 0)));
        world.interpreter.totals.borrow_mut().is_unchecked = true;
        for ((from, to, lane), mut bytes) in std::mem::take(&mut world.recording) {
            mutate(&mut bytes, &mut rng);
            refusals.extend(feed(&mut world.interpreter.nodes[to], from, lane, bytes));
        }
    }
    let kinds = ["unknown kind", "oversized", "does not fit", "damaged"];
    for kind in kinds.into_iter().chain(["does not have", "does not match"]) {
        assert!(refusals.iter().any(|text| text.contains(kind)), "{kind}");
    }
}

#[test]
fn an_oversized_frame_is_refused_from_its_header() {
    let program = Program::new(2);
    let data = [&[1][..], &[0; 20], &u32::MAX.to_le_bytes()].concat();
    let message = [&[4][..], &u32::MAX.to_le_bytes()].concat();
    for header in [data, message] {
        let mut world = World::new(&program, Rng::with_seed(0));
        let refusal = feed(&mut world.interpreter.nodes[0], 1, Lane::Quick, header);
        let expected = "node 1 sent an oversized frame of 4294967295 bytes";
        assert_eq!(refusal.as_deref(), Some(expected));
    }
}
