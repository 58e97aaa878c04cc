//! In an observed job, makes a link of every channel between two processors.
//!
//! Within a node such a channel is otherwise a plain one, which nobody counts. This way a program
//! has the same links, messages and bytes on any number of nodes.

use std::collections::BTreeMap;

use occrun_proto::bytecode::Direction;
use occrun_vm::{Channel, LinkId, Machine};

use super::placement::{Group, Use};
use crate::link::Exchange;

/// Gives the links to unwatch when the group has terminated. It must not have started.
pub(super) fn watch(
    machine: &Machine,
    links: &mut Exchange<Machine>,
    group: &Group,
) -> Vec<LinkId> {
    if links.ledger.is_none() {
        return Vec::new();
    }
    let mut channels: BTreeMap<Channel, Vec<Use>> = BTreeMap::new();
    for used in group.uses(machine) {
        channels.entry(used.channel).or_default().push(used);
    }
    let between_processors = channels.into_iter().filter(|(_, uses)| !is_private(uses));
    let watch = |(channel, uses): (Channel, Vec<Use>)| {
        let name = || group.name(machine, &uses[0]).unwrap_or_default();
        let id = links.watch(machine, channel, name);
        for used in &uses {
            let output = used.direction == Direction::Output;
            links.note(|ledger| ledger.given(id, used.processor, output));
        }
        id
    };
    between_processors.map(watch).collect()
}

/// Whether one processor has both ends.
fn is_private(uses: &[Use]) -> bool {
    uses.iter().all(|used| used.processor == uses[0].processor)
        && uses.iter().any(|used| used.direction != uses[0].direction)
}
