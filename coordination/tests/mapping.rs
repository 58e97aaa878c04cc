//! Mapping processors to nodes.

use std::collections::BTreeMap;

use occrun_coordination::mapping::{Capacity, Weights, map_processors};
use occrun_proto::bytecode::{Link, Network, ProcessorId};

fn network(processors: i32, links: impl IntoIterator<Item = (i32, i32)>) -> Network {
    let link = |(from, to)| Link {
        name: "c".into(),
        from: Some(ProcessorId(from)),
        to: Some(ProcessorId(to)),
    };
    Network {
        processors: (0..processors).map(ProcessorId).collect(),
        links: links.into_iter().map(link).collect(),
    }
}

fn nodes(threads: &[u32]) -> Vec<Capacity> {
    threads
        .iter()
        .map(|&threads| Capacity {
            threads,
            pinned: Vec::new(),
        })
        .collect()
}

/// How many processors each node has, and how many links join two nodes.
fn shape(network: &Network, nodes: &[Capacity], weights: &Weights) -> (Vec<usize>, usize) {
    let homes = map_processors(network, nodes, weights);
    assert_eq!(homes.len(), network.processors.len());
    let count = |node| homes.values().filter(|&&home| home == node).count();
    let is_cut = |link: &&Link| homes[&link.from.unwrap()] != homes[&link.to.unwrap()];
    (
        (0..nodes.len()).map(count).collect(),
        network.links.iter().filter(is_cut).count(),
    )
}

#[test]
fn a_ring_is_cut_once_for_each_node_however_it_is_numbered() {
    for stride in [1, 1001] {
        let ring = network(4096, (0..4096).map(|i| (i, (i + stride) % 4096)));
        let (sizes, cut) = shape(&ring, &nodes(&[1; 64]), &Weights::default());
        assert_eq!(sizes, [64; 64]);
        assert!(
            cut <= 64 + usize::from(stride > 1) * 8,
            "{cut} links are cut"
        );
    }
}

#[test]
fn a_grid_is_cut_into_compact_regions() {
    let right = (0..4096).filter(|i| i % 64 < 63).map(|i| (i, i + 1));
    let grid = network(4096, right.chain((0..4032).map(|i| (i, i + 64))));
    let (sizes, cut) = shape(&grid, &nodes(&[1; 64]), &Weights::default());
    assert_eq!(sizes, [64; 64]);
    // Squares cut 896, and rows 4,032.
    assert!(cut <= 1400, "{cut} links are cut");
}

#[test]
fn shares_follow_thread_counts() {
    let farm = network(16, (1..16).map(|worker| (0, worker)));
    assert_eq!(
        shape(&farm, &nodes(&[1, 4, 3]), &Weights::default()).0,
        [2, 8, 6]
    );
}

#[test]
fn few_processors_get_a_node_each() {
    let (sizes, _) = shape(
        &network(3, [(0, 1), (1, 2)]),
        &nodes(&[2; 5]),
        &Weights::default(),
    );
    assert_eq!(sizes, [1, 1, 1, 0, 0]);
}

#[test]
fn a_pinned_processor_stays_and_draws_its_neighbours() {
    let mut nodes = nodes(&[1, 1]);
    nodes[1].pinned = vec![ProcessorId(0), ProcessorId(99)];
    let homes = map_processors(
        &network(4, [(0, 1), (1, 2), (2, 3)]),
        &nodes,
        &Weights::default(),
    );
    assert_eq!(Vec::from_iter(homes.into_values()), [1, 1, 0, 0]);
}

#[test]
fn measured_load_is_balanced_and_heavy_traffic_kept_inside_a_node() {
    let line = network(4, [(0, 1), (1, 2), (2, 3)]);
    let load = BTreeMap::from_iter(
        (0..)
            .map(|id| Some(ProcessorId(id)))
            .zip([300, 100, 100, 100]),
    );
    let homes = map_processors(
        &line,
        &nodes(&[1, 1]),
        &Weights {
            load,
            traffic: Vec::new(),
        },
    );
    assert_eq!(Vec::from_iter(homes.into_values()), [0, 1, 1, 1]);

    let weights = Weights {
        load: BTreeMap::new(),
        traffic: vec![1, 1000, 1],
    };
    let homes = map_processors(&line, &nodes(&[1, 1]), &weights);
    assert_eq!(homes[&ProcessorId(1)], homes[&ProcessorId(2)]);
}
