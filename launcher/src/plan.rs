//! Mapping a program to nodes.

use std::collections::BTreeMap;

use occrun_coordination::mapping::{Capacity, Weights, map_processors};
use occrun_proto::bytecode::{ProcessorId, Program};
use occrun_proto::job::NodeId;

use crate::cluster::NodeShape;

/// Where each processor runs, and the code that each node gets.
pub(crate) struct Plan {
    pub(crate) mapping: BTreeMap<ProcessorId, NodeId>,
    pub(crate) images: Vec<Vec<u8>>,
}

impl Plan {
    pub(crate) fn new(program: &Program, nodes: &[NodeShape]) -> Self {
        let capacity =
            |node: &NodeShape| Capacity::new(node.threads, &node.pinned, &program.network);
        let capacities: Vec<_> = nodes.iter().map(capacity).collect();
        let homes = map_processors(&program.network, &capacities, &Weights::default());
        let image = |node| program.image_for(node == 0, |id| homes.get(&id) == Some(&node));
        Self {
            images: (0..nodes.len()).map(|node| image(node).encode()).collect(),
            mapping: homes
                .iter()
                .map(|(&id, &node)| (id, NodeId(node as u32)))
                .collect(),
        }
    }
}
