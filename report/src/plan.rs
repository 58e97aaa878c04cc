//! The tables of `occrun plan`.

use std::collections::BTreeMap;

use occrun_proto::bytecode::{Network, ProcessorId};
use occrun_proto::job::NodeId;

use crate::subject::NodeEntry;
use crate::table::table;
use crate::words::runs;

type Mapping = BTreeMap<ProcessorId, NodeId>;

/// Each node with its processors and the bytes of its image, and then each link with its ends.
pub fn tables(
    network: &Network,
    mapping: &Mapping,
    nodes: &[NodeEntry],
    image_sizes: &[usize],
) -> String {
    node_table(mapping, nodes, image_sizes) + &link_table(network, mapping, nodes)
}

fn node_table(mapping: &Mapping, nodes: &[NodeEntry], image_sizes: &[usize]) -> String {
    let mut numbers = vec![Vec::new(); nodes.len()];
    for (processor, node) in mapping {
        numbers[node.index()].push(processor.0);
    }
    let rows = nodes
        .iter()
        .zip(image_sizes)
        .zip(&numbers)
        .map(|((node, size), numbers)| {
            let size = format!("{size} bytes");
            [
                node.name.clone(),
                node.threads.to_string(),
                size,
                Some(runs(numbers).join(", "))
                    .filter(|runs| !runs.is_empty())
                    .unwrap_or("none".into()),
            ]
        });
    table(["node", "threads", "image", "processors"], rows)
}

fn link_table(network: &Network, mapping: &Mapping, nodes: &[NodeEntry]) -> String {
    let home = |end: Option<ProcessorId>| {
        let node = end.and_then(|id| mapping.get(&id));
        node.copied().unwrap_or(NodeId::FIRST)
    };
    let describe = |end: Option<ProcessorId>| {
        let who = end.map_or("unplaced".into(), |id| format!("processor {id}"));
        format!("{who} on {}", nodes[home(end).index()].name)
    };
    let links = &network.links;
    let crossing = links
        .iter()
        .filter(|link| home(link.from) != home(link.to))
        .count();
    let rows = links
        .iter()
        .map(|link| [link.name.clone(), describe(link.from), describe(link.to)]);
    let listed = match links.len() {
        0 => String::new(),
        _ => format!("\n{}", table(["link", "from", "to"], rows)),
    };
    let (processors, links) = (mapping.len(), links.len());
    format!("{listed}\nprocessors: {processors}, links: {links}, links between nodes: {crossing}\n")
}
