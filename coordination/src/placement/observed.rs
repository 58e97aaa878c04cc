//! In an observed job, makes a link of every channel between two processors.
//!
//! Within a node such a channel is otherwise a plain one, which nobody counts. This way a program
//! has the same links, messages and bytes on any number of nodes. If both its ends stay with
//! this group, the runtime may count them by itself.

use std::collections::BTreeMap;

use occrun_proto::bytecode::Direction;

use super::group::{Group, Use};
use crate::link::Exchange;
use crate::runtime::{LinkId, Runtime};

/// Gives the links to unpin when the group has terminated. It must not have started.
pub(super) fn pin_channels<R: Runtime>(
    runtime: &R,
    links: &mut Exchange<R>,
    group: &Group<R>,
) -> Vec<LinkId> {
    if links.observer().is_none() {
        return Vec::new();
    }
    let mut channels: BTreeMap<R::Word, Vec<Use<R::Word>>> = BTreeMap::new();
    for used in group.uses(runtime) {
        channels.entry(used.word).or_default().push(used);
    }
    let between_processors = channels.into_iter().filter(|(_, uses)| !is_private(uses));
    let pin = |(word, uses): (R::Word, Vec<Use<R::Word>>)| {
        let name = || group.name(runtime, &uses[0]);
        let is_new = runtime.link_of(word).is_none();
        let id = links.pin(runtime, word, name);
        for used in &uses {
            let output = used.direction == Direction::Output;
            (links.observer()).inspect(|observer| observer.given(id, used.processor, output));
        }
        if is_new && has_two_holders(&uses) {
            runtime.bypass(word, id);
        }
        id
    };
    between_processors.map(pin).collect()
}

/// Whether one processor has both ends.
fn is_private<Word>(uses: &[Use<Word>]) -> bool {
    uses.iter().all(|used| used.processor == uses[0].processor)
        && uses.iter().any(|used| used.direction != uses[0].direction)
}

/// Whether each end is with just one processor of the group.
fn has_two_holders<Word>(uses: &[Use<Word>]) -> bool {
    [Direction::Input, Direction::Output].iter().all(|end| {
        let mut holders = uses.iter().filter(|used| used.direction == *end);
        (holders.next()).is_some_and(|first| holders.all(|used| used.processor == first.processor))
    })
}
