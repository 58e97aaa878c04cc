//! Damaged copies of the simulation's own traffic, given to nodes in the middle of a job.

use std::collections::BTreeSet;

use bytes::Bytes;
use fastrand::Rng;
use occrun_proto::job::NodeId;
use occrun_proto::peer::Place;
use prost::Message;

use super::program::Program;
use super::{Node, World};
use crate::link::{FrameError, Lane};

fn mutate(bytes: &mut Vec<u8>, rng: &mut Rng) {
    for _ in 0..rng.usize(1..4) {
        let at = rng.usize(..bytes.len());
        match rng.usize(..5) {
            0 => bytes[at] ^= 1 << rng.u8(..8),
            1 => bytes[at] = rng.u8(..),
            2 => bytes[at..]
                .iter_mut()
                .take(rng.usize(1..9))
                .for_each(|byte| *byte = 0xFF),
            3 => bytes.insert(at, rng.u8(..5)),
            _ => bytes.extend_from_within(at..),
        }
    }
}

fn feed(node: &mut Node, from: NodeId, lane: Lane, mut bytes: Bytes) -> Result<(), FrameError> {
    while let Some(message) = node.links.receive(&node.vm, from, lane, &mut bytes)? {
        let place = Place::decode(&message[..]).unwrap_or_default();
        for loan in place.channels.iter().flat_map(|channel| &channel.loan) {
            // Either may refuse the loan. Neither may panic.
            if node.links.reclaim(&node.vm, from, loan).is_err() {
                let _ = node.links.borrow(&node.vm, from, loan);
            }
        }
    }
    Ok(())
}

/// `FUZZ_CASES` in the environment sets how many jobs are tried.
#[test]
fn damaged_frames_are_refused_without_a_panic() {
    let cases = std::env::var("FUZZ_CASES").map_or(400, |count| count.parse().unwrap());
    let mut refusals = BTreeSet::new();
    for seed in 0..cases {
        let mut rng = Rng::with_seed(seed);
        let program = Program::random(&mut rng);
        // Losing a node leaves the others with their links in every kind of state.
        let mut world = World::new(&program, rng.fork());
        world.run_job(Some((rng.usize(50..600), 0)));
        world.totals.borrow_mut().is_unchecked = true;
        for ((from, to, lane), mut bytes) in std::mem::take(&mut world.recording) {
            mutate(&mut bytes, &mut rng);
            if let Err(error) = feed(
                &mut world.nodes[to],
                NodeId(from as u32),
                lane,
                bytes.into(),
            ) {
                refusals.insert(format!("{error:?}").replace(|c: char| !c.is_alphabetic(), ""));
            }
        }
    }
    assert_eq!(
        Vec::from_iter(refusals),
        ["Kind", "Oversized", "Unexpected"]
    );
}

#[test]
fn an_oversized_frame_is_refused_from_its_header() {
    let program = Program {
        nodes: 2,
        home: 0,
        lengths: vec![],
        roles: vec![],
    };
    let data = [&[1][..], &[0; 20], &u32::MAX.to_le_bytes()].concat();
    let message = [&[4][..], &u32::MAX.to_le_bytes()].concat();
    for header in [data, message] {
        let mut world = World::new(&program, Rng::with_seed(0));
        let result = feed(&mut world.nodes[0], NodeId(1), Lane::Quick, header.into());
        assert_eq!(result, Err(FrameError::Oversized(u32::MAX as usize)));
    }
}
